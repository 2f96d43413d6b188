"""What printing and predicting need to know of the fitted rows, with nothing about any one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from .columns import as_numbers, factorized, is_category, widened
from .outcome import Outcome, Rows
from .schema import Schema
from .strata import members_of

_ENOUGH_AT_RISK, _A_HANDFUL = 10, 3
_ROUNDING = 0.02  # of the number at risk in a band


@dataclass(frozen=True)
class Counts:
    """The size of the data. Counts of subjects and events follow ``weights=``, but no other."""

    rows: int
    distinct_subjects: int
    subjects: float
    events: float
    windowed: float
    person_time: float
    frailties: int
    groups: dict[str, int]
    sampling_units: int


@dataclass(frozen=True)
class Span:
    """Each stratum's first entry, first time with ten at risk, and last time.

    `well_followed` is 0 where people are at risk from 0. `usual_entry` is the one that most of a
    frailty's clusters share, if there is one, and `enters_late` whether any of them enters after 0.
    """

    first: Floats
    well_followed: Floats
    last: Floats
    first_event: float
    usual_entry: float | None
    enters_late: bool

    @classmethod
    def of(cls, rows: Rows, seen: Outcome) -> "Span":
        """`seen` is the follow-up without sampling weights."""
        times = np.array([seen.entry, seen.right, seen.sizes])
        strata = [_span_of(*times[:, members]) for _, members in members_of(rows.stratum)]
        first, well_followed, last = np.transpose(strata)
        units = seen.subject if rows.cluster is None else rows.cluster
        entries = pd.Series(seen.entry).groupby(units).min()
        median = float(entries.median())
        usual = median if (entries == median).mean() > 0.5 else None
        first_event = float(seen.exit[seen.event].min())
        return cls(first, well_followed, last, first_event, usual, bool(entries.any()))


def _span_of(entry: Floats, right: Floats, size: Floats) -> tuple[float, float, float]:
    """One mistyped entry of 0 is not follow-up from 0, but a handful are. Ten may never be."""
    if size[entry == 0].sum() >= min(_A_HANDFUL, size.sum() / 2):
        return 0.0, 0.0, right.max()
    times, which = np.unique(np.append(entry, right), return_inverse=True)
    at_risk = np.bincount(which, np.append(size, -size)).cumsum()
    enough = at_risk >= min(_ENOUGH_AT_RISK, at_risk.max()) * (1 - 1e-9)
    return times[0], times[enough.argmax()], right.max()


def changing_covariates(schema: Schema, frame: pd.DataFrame, outcome: Outcome) -> list[str]:
    """The covariates and strata that change within subjects, or with a table's bands."""
    formula, roles = schema.formula, schema.roles
    names = list(dict.fromkeys([*formula.covariate_columns, *roles.strata, *roles.sets]))
    if formula.person_time and formula.start and formula.stop:
        # An open band has no width, and so does not tell how many were at risk.
        closed = np.isfinite(formula.stop.evaluate(widened(frame)).to_numpy(np.float64))
        return [name for name in names if _moves(frame[name], outcome, closed)]
    if len(outcome.subjects) == len(frame):
        return []
    first = outcome.first_and_last_rows()[0][outcome.subject]
    return [name for name in names if ((codes := factorized(frame[name])[0]) != codes[first]).any()]


def _moves(column: pd.Series, cells: Outcome, closed: np.ndarray) -> bool:
    """Whether people pass from one value to another, as they do with attained age.

    Then a value's number at risk grows while the whole does not, or no first value lasts.
    """
    codes, first_band = factorized(column)[0], cells.entry == cells.entry.min()
    if set(codes[first_band]).isdisjoint(codes[~first_band]):
        return bool(np.ptp(cells.entry))
    by_band = [cells.entry[closed], cells.exit[closed], codes[closed]]
    at_risk = pd.Series(cells.sizes[closed]).groupby(by_band).sum().unstack(fill_value=0.0)
    starts, stops = (at_risk.index.get_level_values(n).to_numpy() for n in (0, 1))
    if (starts[1:] < stops[:-1]).any():  # strata with bands of their own
        return False
    growth, whole = np.diff(at_risk.to_numpy(), axis=0), at_risk.sum(axis=1).to_numpy()[:-1]
    arrived = growth.clip(min=0).sum(axis=1) > _ROUNDING * whole
    nobody_joins = (growth.sum(axis=1) <= _ROUNDING * whole).all()
    return bool(nobody_joins and arrived.any())


def fingerprint(frame: pd.DataFrame) -> str:
    """A hash of a tidy frame's values, whatever their rows' order and labels.

    Single precision forgives the last digit, which a text file may lose.
    """
    hashes = {}
    for name, column in sorted(as_numbers(frame).items()):
        values, codes = column, slice(None)
        if is_category(column):  # which a text file may give back as numbers, or in another order
            values, codes = pd.Series(column.cat.categories.map(str)), column.cat.codes
        numbers = pd.to_numeric(values, errors="coerce").astype(np.float64)
        if is_category(column) and numbers.isna().any():
            hashes[name] = pd.util.hash_array(values.to_numpy(object))[codes]
        else:
            single = np.nan_to_num(numbers, nan=np.inf).clip(-1e38, 1e38).astype(np.float32)
            hashes[name] = pd.util.hash_array(single + 0)[codes]
    total = pd.util.hash_pandas_object(pd.DataFrame(hashes), index=False).to_numpy().sum()
    return f"{total:016x}"
