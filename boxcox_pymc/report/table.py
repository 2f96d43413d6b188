"""The columns of an article's main table, as text. The first level is the reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns import is_category, widened
from ..data.labels import positions
from ..prediction.intervals import median_and_interval
from ..prediction.process import Process
from ..support.arrays import Floats
from ..support.errors import number
from . import numbers

Columns = dict[str, list[str]]


def counts(
    cohorts: Sequence[Cohort], name: str, levels: Sequence[Any], process: Process
) -> Columns:
    """What was seen at each level, on average over any imputations. A measurement has no levels."""
    totals = np.zeros((3, len(levels)))
    for cohort in cohorts:
        column, seen = widened(cohort.frame[[name]])[name], cohort.seen
        level = positions(column, levels)
        if (level < 0).any() and not is_category(column) and column.nunique() > 10:
            return {}
        for own in range(len(levels)):
            rows = level == own
            people = seen.subject_weight[np.unique(seen.subject[rows])]
            totals[:, own] += people.sum(), seen.counts[rows].sum(), seen.at_risk[rows].sum()
    subjects, events, time = totals / len(cohorts)
    scale, unit = numbers.rate_unit(min(own.event_rate for own in process.cohorts), process.timed)
    year = process.timed.units_in_a_year
    found = {
        "Subjects": [f"{own:,.0f}" for own in subjects],
        "Events": [f"{own:,.0f}" for own in events],
        "Person-years" if year else "Person-time": list(map(_amount, time / (year or 1))),
        f"Rate {unit}": [
            _amount(scale * e / t) if t else "" for e, t in zip(events, time, strict=True)
        ],
    }
    if not cohorts[0].outcome.has_subjects:
        del found["Subjects"]
    return found


def ratios(effects: pd.DataFrame, prob: float) -> Columns:
    """From the table of effects."""
    limits = effects[["ratio", "ratio_lower", "ratio_upper"]].to_numpy(float).T
    name = f"{effects.attrs['name']} ratio ({100 * prob:g}% interval)"
    return {name: ["1 (reference)", *numbers.with_intervals(limits, True)]}


def risks(
    draws: Floats, what: str, time: float, cohort: Cohort, prob: float, final: bool
) -> Columns:
    """From risks by (level, draw). Only a `final` state has a number needed to treat."""
    unit = (cohort.time_unit or "").removesuffix("s" if time == 1 else "")
    when = "in the end" if np.isinf(time) else f"at {number(time)} {unit}".rstrip()
    own = median_and_interval(100 * draws, prob).T
    gaps = median_and_interval(100 * (draws[1:] - draws[0]), prob).T
    needed = [needed_to_treat(*gap / 100) if final else "" for gap in gaps.T]
    return {
        f"{what} {when}, %": numbers.with_intervals(own, False),
        f"Difference {when}, %": ["0 (reference)", *numbers.with_intervals(gaps, False)],
        f"Number needed to treat {when}": ["", *needed],
    }


def footnotes(cohort: Cohort) -> list[str]:
    """Where the counts are not of what the model is."""
    said = {
        "Events and rates are of all causes, but not the ratio.": cohort.roles.background,
        "Counts and rates are as sampled, without the weights.": cohort.roles.sampling_weights,
    }
    rough = "Person-time and rates take each event at the middle of its window, unlike the model."
    notes = [note for note, role in said.items() if role is not None]
    return notes + [rough] * bool(cohort.counts.windowed) + cohort.notes


def needed_to_treat(difference: float, lower: float, upper: float) -> str:
    """After Altman (1998): where the difference may be zero, the interval passes through ∞."""

    def count(gap: float) -> str:
        return f"{np.ceil(round(1 / abs(gap), 6)):,.0f}" if gap else "∞"

    def named(gap: float) -> str:
        return ("NNTB " if gap < 0 else "NNTH ") * bool(gap) + count(gap)

    if lower < 0 < upper:
        return f"{named(difference)} ({named(lower)} to ∞ to {named(upper)})"
    far, near = sorted([lower, upper], key=abs, reverse=True)
    return f"{named(difference)} ({count(far)} to {count(near)})"


def joined(parts: Sequence[tuple[dict[str, Any], str, Sequence[Any], Columns]]) -> pd.DataFrame:
    """The rows of each transition and covariate, after the columns that name them."""
    alone, tables = len({covariate for _, covariate, _, _ in parts}) == 1, []
    for names, covariate, levels, columns in parts:
        whose: dict[str, Any] = {name.capitalize(): str(own) for name, own in names.items()}
        whose |= {} if alone else {"Covariate": covariate}
        header = covariate if alone and covariate not in [*columns, *whose] else "Level"
        tables.append(pd.DataFrame(whose | {header: list(map(numbers.written, levels))} | columns))
    widest = max(tables, key=lambda own: own.shape[1])
    whole = pd.concat(tables, ignore_index=True).fillna("")
    return whole[list(dict.fromkeys([*widest, *whole]))]


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.1f}" if value >= 10 else f"{value:.3g}"
