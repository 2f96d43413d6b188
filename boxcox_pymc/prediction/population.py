"""Whom an answer is about: a population's members and weights, and when patients entered."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data.cleaning import complete
from ..data.cohort import Cohort
from ..data.columns import is_missing, tidy, widened
from ..data.follow_up import read_time
from ..data.frames import select
from ..data.outcome import Outcome, Rows
from ..data.roles import Roles
from ..data.stays import Stays
from ..data.weighting import counts_units
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import counted
from .paths import CovariatePath, Paths

_ROUNDING = 0.01  # of a band's person-time
UNITS = 200  # random groups of subjects, whose weights vary as much as the subjects' own would


@dataclass(frozen=True)
class Population:
    """Subjects, as each transition's table of them, and what is `known` of them as `Patients`.

    `missed` is the share of a table's people who are left out, since they joined a later band.
    """

    tables: list[Any]
    name: str = ""
    known: dict[str, Any] = field(default_factory=dict)
    missed: float = 0.0

    @classmethod
    def fitted(cls, cohorts: list[Cohort], resampled: bool) -> "Population":
        """The fitted subjects as they entered, in the order of the first cohort.

        They are a sample, so each draw may weigh them afresh, as in the Bayesian bootstrap.
        """
        cohort, outcome, tables = cohorts[0], cohorts[0].rows.outcome, list[pd.DataFrame]()
        for own in cohorts:
            rows = own.rows.outcome
            first = rows.first_and_last_rows()[0][rows.positions_of(outcome.subjects)]
            tables.append(_imputed_alike(own.frame.iloc[first], tables))
        first = outcome.first_and_last_rows()[0]
        if not cohort.outcome.has_subjects:
            found, first = cls._of_cells(cohort, tables, [own.rows for own in cohorts])
        else:
            name = _named(outcome.subject_weight, "fitted subject", cohort.roles.sampling_weights)
            known = {"weight": outcome.subject_weight, "entry": outcome.entry[first]}
            found = cls(tables, name, known)
        if resampled and cohort.outcome.has_time:
            clusters = [cohort.rows.cluster, *cohort.rows.groups.values(), cohort.sampling_units]
            unit = next(own for own in clusters if own is not None)[first]
            found.known.update(_sampling(unit, cohort.roles, found.known["weight"]))
        return found

    @classmethod
    def of_stays(cls, stays: Stays, cohorts: list[Cohort], resampled: bool) -> "Population":
        """The same for a multi-state process."""
        frame, course, roles = stays.frame.iloc[stays.first.index], stays.first, cohorts[0].roles
        weight, entry = (course[name].to_numpy(np.float64) for name in ("weight", "start"))
        known = {"weight": weight, "entry": entry}
        if resampled:
            cluster = next(filter(None, [*(own[0] for own in roles.groups), roles.cluster]), None)
            known |= _sampling(frame[cluster] if cluster else course["subject"], roles, weight)
        name = _named(weight, "fitted subject", roles.sampling_weights)
        return cls([frame] * len(cohorts), name, known)

    @classmethod
    def at_risk(cls, cohort: Cohort) -> "Population":
        """The fitted rows, each over its own time at risk."""
        outcome = cohort.rows.outcome
        known = {"weight": outcome.sizes, "entry": outcome.entry, "exit": outcome.exit}
        return cls([cohort.frame], known=known)

    @classmethod
    def read(cls, cohorts: list[Cohort], subjects: Any) -> "Population":
        """Subjects taken as given. Columns of the model's weights, entries and ids count."""
        first = cohorts[0]
        if isinstance(subjects, CovariatePath):
            count = len(next(Paths.read(first, subjects, [{}])))
            return cls([subjects] * len(cohorts), counted(count, "subject"))
        frame, weight, sampled = subjects, np.ones(len(complete(subjects[[]]))), None
        if not first.outcome.has_subjects and set(first.formula.outcome_columns) <= set(frame):
            new = [own.held_out(frame, np.empty(0)) for own in cohorts]
            return cls._of_cells(first, [own.frame for own in new], [own.rows for own in new])[0]
        for name in set(frame) & {first.roles.weights, first.roles.sampling_weights}:
            Roles(weights=name).read_weights(complete(select(frame, [name])))
            weight, sampled = frame[name].to_numpy(np.float64), first.roles.sampling_weights
        kept, known = weight > 0, {"weight": weight, **entries(cohorts, frame)}
        for name in {cohort.roles.id for cohort in cohorts} & set(frame):
            # A subject's later rows go. One who enters twice, as in a resample, counts twice.
            times = pd.Series(known.get("entry", 0 * weight))
            earliest = times.groupby(frame[name].factorize()[0]).transform("min")
            kept &= (times == earliest).to_numpy() | is_missing(frame[name]).to_numpy()
        known = {name: values[kept] for name, values in known.items()}
        return cls([frame[kept]] * len(cohorts), _named(weight[kept], "subject", sampled), known)

    @classmethod
    def _of_cells(
        cls, cohort: Cohort, tables: list[Any], rows: list[Rows]
    ) -> tuple["Population", Ints]:
        """Those who start each stratum's first band, and those cells. Later ones hold survivors."""
        outcome, stratum = rows[0].outcome, rows[0].stratum
        if not cohort.outcome.has_time:
            name = f"{counted(len(stratum), 'cell')}, weighted by person-time"
            return cls(tables, name, {"weight": outcome.at_risk}), np.arange(len(stratum))
        opens = pd.Series(outcome.entry).groupby(stratum).transform("min").to_numpy()
        kept = outcome.entry == opens
        # At a constant hazard x per band, the mean number at risk is (1 − e^−x) / x of the first.
        events = sum(own.outcome.count for own in rows) if len(rows) > 1 else outcome.count
        spent = np.maximum(events / outcome.size, 1e-300)
        starters = outcome.sizes * spent / -np.expm1(-spent)
        # An open band has no width, and so does not tell how many were at risk.
        stop = cohort.formula.stop.evaluate(tables[0]).to_numpy(np.float64)  # type: ignore[union-attr]
        joined = _joined(outcome, starters, np.exp(-spent), ~kept & np.isfinite(stop))
        name = (
            f"{counted(int(kept.sum()), 'cell')} of the first band of time, weighted by the number "
            "of people who started it"
        )
        missed = joined / (joined + starters[kept].sum())
        known = {"weight": starters[kept], "entry": opens[kept]}
        return cls([table[kept] for table in tables], name, known, missed), np.flatnonzero(kept)


def _imputed_alike(table: pd.DataFrame, earlier: list[pd.DataFrame]) -> pd.DataFrame:
    """Causes that were imputed apart fill a gap differently, but a subject has only one value."""
    for other in earlier:
        for name in table.columns.intersection(other.columns):
            ours, theirs = table[name], other[name]
            # A column with other values was coded afresh for this cause, and stays.
            if not ours.equals(theirs) and set(ours) == set(theirs):
                table = table.assign(**{name: theirs.astype(ours.dtype).array})
    return table


def _sampling(units: Any, roles: Roles, weight: Floats) -> dict[str, Any]:
    """The units that were sampled, and how far each row's weight moves with its unit's.

    A row that counts k independent subjects varies as their sum would, by √k.
    """
    unit = pd.factorize(units)[0]
    is_count = roles.by_cell or counts_units(roles)
    whole = (roles.design_based and not is_count) or (unit.max() + 1 < len(unit))
    sway = weight if whole else np.minimum(weight, np.sqrt(weight))
    merged = np.random.default_rng(0).permutation(unit.max() + 1)[unit] % UNITS
    return {"unit": merged, "sway": sway}


def _joined(cells: Outcome, starters: Floats, surviving: Floats, later: Bools) -> float:
    """About how many join where the mean number at risk grows, as a closed cohort's cannot."""
    before = pd.DataFrame({"at_risk": cells.sizes, "people": starters * surviving})
    after = pd.DataFrame({"at_risk": cells.sizes, "people": starters})[later]
    before, after = before.groupby(cells.exit).sum(), after.groupby(cells.entry[later]).sum()
    grows = (after / before)["at_risk"] > 1 + _ROUNDING
    return float((after - before)["people"][grows].clip(lower=0).sum())


def entries(cohorts: list[Cohort], patients: Any) -> dict[str, Floats]:
    """The patients' own times of entry, if they have the outcome's columns for it."""
    for start in () if isinstance(patients, CovariatePath) else (c.outcome.entry for c in cohorts):
        if start and start.columns and set(start.columns) <= set(patients):
            used = complete(select(patients, start.columns)).apply(tidy)
            return {"entry": read_time(start, widened(used))}
    return {}


def frailty_entries(cohort: Cohort, starts: Floats, given: float) -> Floats:
    """When the frailty starts for patients whose paths have these `starts`, but who have no entry.

    In the likelihood a frailty has its prior at entry. That is taken to be the entry which most
    clusters share, or else the time from which the answer runs.
    """
    usual, opens = cohort.span.usual_entry, cohort.span.first.min()
    return np.where(starts > opens, starts, max(given, opens) if usual is None else usual)


def _named(weight: Floats, noun: str, sampling_weights: str | None) -> str:
    if sampling_weights is None:
        return counted(round(weight.sum()), noun)
    return f"{counted(len(weight), noun)}, weighted by {sampling_weights!r}"
