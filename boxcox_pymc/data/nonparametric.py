"""Estimates that need no model, for rows at risk on (entry, exit]."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, listed, named_rows
from .cohort import Cohort
from .columns import is_missing
from .frames import as_frame
from .outcome import Outcome

_MOST_GROUPS = 8
_MOST_ITERATIONS, _ROUGH_ITERATIONS = 20_000, 100
_MOST_VISITS = 400
_TICK_ROUNDING = 1e-14


def life_table(
    entry: Floats, exit: Floats, event: Bools, weight: Floats | None = None
) -> pd.DataFrame:
    """Kaplan–Meier, and Nelson–Aalen with its 95% interval, from first entry to last exit."""
    weight = np.ones(len(exit)) if weight is None else weight
    times = np.unique([entry.min(), *np.unique(exit[event]), exit.max()])
    deaths = np.bincount(np.searchsorted(times, exit[event]), weight[event], len(times))
    at_risk = np.maximum(weight_at_risk(entry, exit, weight, times), np.maximum(deaths, 1e-100))
    total = np.cumsum(deaths / at_risk)
    error = np.sqrt(np.cumsum(deaths / at_risk**2.0))
    spread = np.exp(ndtri(0.975) * error / np.maximum(total, 1e-300))
    estimates = {"kaplan_meier": np.cumprod(1 - deaths / at_risk), "nelson_aalen": total}
    return pd.DataFrame(estimates | {"lower": total / spread, "upper": total * spread}, times)


def aalen_johansen(
    entry: Floats, exit: Floats, events: list[Bools], weight: Floats
) -> pd.DataFrame:
    """The cumulative incidence of each cause, given each one's events."""
    overall = life_table(entry, exit, np.any(events, axis=0), weight)
    times, alive = overall.index.to_numpy(), overall["kaplan_meier"].shift(fill_value=1.0)
    at_risk = np.maximum(weight_at_risk(entry, exit, weight, times), 1e-100)
    deaths = [np.bincount(np.searchsorted(times, exit[e]), weight[e], len(times)) for e in events]
    return pd.DataFrame(np.cumsum(deaths * alive.to_numpy() / at_risk, axis=1).T, times)


def turnbull(outcome: Outcome, members: Bools) -> pd.Series:
    """Turnbull's (1976) estimate of survival, by EM, at the ends of the spans where it falls."""
    right, event = outcome.right[members], outcome.event[members]
    exact = event & ~outcome.windowed[members]
    left = np.where(exact, np.nextafter(right, -1), outcome.left[members])
    right, weight = np.where(event, right, np.inf), outcome.weight[members]
    ends, lefts = np.unique(right), np.unique(left)
    starts = lefts[np.searchsorted(lefts, ends) - 1]
    innermost = starts >= np.append(-np.inf, ends[:-1])
    starts, ends = starts[innermost], ends[innermost]
    spans = np.array([np.searchsorted(starts, left), np.searchsorted(ends, right, "right")])
    (first, last), which = np.unique(spans, axis=1, return_inverse=True)
    shares = np.bincount(which.ravel(), weight / weight.sum()).astype(np.float64)
    mass = np.full(len(ends), 1 / len(ends))
    for _ in range(_MOST_ITERATIONS):
        growth = _growth(mass, first, last, shares, 1e-300)
        mass *= growth
        if growth.max() < 1 + 1e-6:  # which bounds the distance to the greatest likelihood
            break
    after = np.clip(1 - np.cumsum(mass), 0, 1)
    times = np.append(0, np.column_stack([np.maximum(starts, 0), ends]))
    curve = pd.Series(np.repeat(np.append(1, after), 2)[:-1], times)
    return curve[np.isfinite(times)]


def events_by_visit(outcome: Outcome, members: Ints) -> tuple[Floats, Floats]:
    """The visits, and how many of the events are likely to lie between each and the one before.

    Each event is shared out over its window by steps towards Turnbull's estimate. They need not
    converge, since they only place the cuts.
    """
    left, right, event = outcome.left[members], outcome.right[members], outcome.event[members]
    visits = np.union1d(left[left > 0], right[event])
    visits = visits[np.linspace(0, len(visits) - 1, min(len(visits), _MOST_VISITS)).astype(int)]
    last = np.where(event, np.searchsorted(visits, right), len(visits))
    first = np.minimum(np.searchsorted(visits, left, "right"), last)
    spans, which = np.unique(first * (len(visits) + 1) + last, return_inverse=True)
    first, last = np.divmod(spans, len(visits) + 1)
    weight = np.bincount(which, outcome.weight[members]).astype(np.float64)
    mass = np.ones(len(visits) + 1)
    for _ in range(_ROUGH_ITERATIONS):
        mass *= _growth(mass, first, last + 1, weight, 1e-12 * mass.sum()).clip(0)
    events = weight * (last < len(visits))
    return visits, (mass * _growth(mass, first, last + 1, events, 1e-12 * mass.sum()).clip(0))[:-1]


def _growth(mass: Floats, first: Ints, end: Ints, weight: Floats, least: float) -> Floats:
    """The factors of one EM step, which shares each window's weight over ``mass[first:end]``."""
    below = np.append(0, np.cumsum(mass))
    shares = weight / np.maximum(below[end] - below[first], least)
    return _sum_over_ranges(first, end, shares, len(mass))


def _sum_over_ranges(first: Ints, end: Ints, values: Floats, size: int) -> Floats:
    """At each position, the sum of the values whose range [first, end) holds it."""
    steps = np.bincount(first, values, size + 1) - np.bincount(end, values, size + 1)
    return np.cumsum(steps)[:-1]


def pohar_perme(cohort: Cohort, members: Bools) -> pd.DataFrame:
    """Net survival after Pohar Perme, Stare and Estève (2012), with its 95% interval.

    Each patient counts by the inverse of their expected survival since they entered. That is exact
    at the nodes of a fine grid, and interpolated between them.
    """
    table, outcome = cohort.roles.life_table, cohort.rows.outcome
    assert table is not None
    origin = outcome.entry[outcome.first_and_last_rows()[0]][outcome.subject][members]
    entry, exit, counts, weight = (
        values[members] for values in (outcome.entry, outcome.exit, outcome.count, outcome.weight)
    )
    people = table._people(cohort.frame[members], origin)
    weight = weight * np.exp(table._cumulative(people, origin, entry))
    times = np.union1d(entry, exit)
    nodes = np.linspace(times[0], times[-1], np.clip(2 * 10**7 // len(exit), 64, 512))
    arriving, leaving = np.searchsorted(times, entry), np.searchsorted(times, exit)
    at_risk, arrived = np.zeros(len(times)), np.bincount(arriving, weight, len(times))
    for start, stop in pairwise(nodes):
        rows = np.flatnonzero((entry < stop) & (exit > start))
        since, until = np.maximum(entry[rows], start), np.minimum(exit[rows], stop)
        growth = weight[rows] * np.expm1(table._cumulative(people[rows], since, until))
        low, high = np.searchsorted(times, [start, stop], "right")
        first = np.maximum(arriving[rows] + 1, low) - low
        end = np.minimum(leaving[rows] + 1, high) - low
        # Between two nodes, each weight is a line in time.
        slope = growth / (until - since)
        level = weight[rows] - slope * (since - start)
        levels, slopes = (_sum_over_ranges(first, end, own, high - low) for own in (level, slope))
        at_risk[low:high] = levels + slopes * (times[low:high] - start)
        weight[rows] += growth
    at_risk[0] = arrived[0]
    left, deaths, squares = (
        np.bincount(leaving, values, len(times))
        for values in (weight, weight * counts, weight**2 * counts)
    )
    staying = at_risk - left + np.append(0, arrived[1:])
    anyone = _risk_sets(entry, exit)[1] > 0
    # While nobody comes or goes, the weights' sum grows by the population's hazard.
    expected = np.divide(at_risk[1:], staying[:-1], out=np.ones(len(times) - 1), where=anyone)
    at_risk = np.maximum(at_risk, np.maximum(deaths, 1e-100))
    survival = np.cumprod((1 - deaths / at_risk) * np.append(1, expected))
    spread = np.exp(ndtri(0.975) * np.sqrt(np.cumsum(squares / at_risk**2)))
    limits = {"lower": survival / spread, "upper": survival * spread}
    return pd.DataFrame({"net_survival": survival} | limits, times)


def number_at_risk(entry: Floats, exit: Floats, weight: Floats, times: Floats) -> Floats:
    """Those at risk at the first exit from each time on, as ``summary(survfit, times)`` has it.

    So those who enter at a landmark are at risk at it. A time that passes an exit only by
    rounding, as an axis's tick may, is that exit's.
    """
    exits = np.append(np.unique(exit), np.inf)
    following = np.searchsorted(exits, times - _TICK_ROUNDING * np.abs(times))
    return weight_at_risk(entry, exit, weight, exits[following]) * (following < len(exits) - 1)


def weight_at_risk(entry: Floats, exit: Floats, weight: Floats, times: Floats) -> Floats:
    """Those who have entered and not left. Rows that enter at 0 are at risk at 0."""

    def before(edges: Floats, times: Floats) -> Floats:
        order = np.argsort(edges)
        return np.append(0, np.cumsum(weight[order]))[np.searchsorted(edges[order], times)]

    return before(entry, np.maximum(times, np.finfo(float).tiny)) - before(exit, times)


def stretches_with_few_at_risk(entry: Floats, exit: Floats, fewest: int) -> Floats:
    """(start, stop) of the time until `fewest` rows are at risk, and of later gaps with none."""
    changes, counts = _risk_sets(np.append(entry, 0.0), np.append(exit, 0.0))
    few = (counts == 0) | (np.maximum.accumulate(counts) < min(fewest, counts.max()))
    edges = np.flatnonzero(np.diff(few, prepend=False, append=False))
    return changes[edges].reshape(-1, 2)


def time_with_anyone_at_risk(entry: Floats, exit: Floats, times: Floats) -> Floats:
    """How much of the time up to each of `times` had at least one row at risk."""
    changes, counts = _risk_sets(entry, exit)
    return np.interp(times, changes, np.append(0, np.cumsum(np.diff(changes) * (counts > 0))))


def _risk_sets(entry: Floats, exit: Floats) -> tuple[Floats, Floats]:
    """The times at which the number of rows at risk changes, and that number in between."""
    changes = np.union1d(entry, exit)
    return changes, weight_at_risk(entry, exit, np.ones(len(exit)), changes[1:])


def read_by(cohort: Cohort, by: Any) -> pd.Series:
    """A value for each row, from a column of the model or from the user."""
    frame = cohort.frame
    if isinstance(by, str):
        if by not in frame:
            raise DataError(
                f"by={by!r} is not among the model's columns, {listed(frame.columns, 20)}, and "
                f"a fit keeps no others. Pass its values in place of its name: by=data[{by!r}]."
            )
        by = frame[by]
    elif isinstance(by, pd.Series) and not by.index.equals(frame.index):
        if not by.index.is_unique:
            raise DataError("by= has a repeated index that is not the fitted rows'. Pass an array.")
        by = by.reindex(frame.index)
    if np.shape(by) != (len(frame),):
        raise DataError(
            f"by= takes one column's name, or one value for each of the {len(frame):,} rows. To "
            "group by two columns, join their values into one."
        )
    if (missing := is_missing(values := as_frame({"by": by})["by"])).any():
        raise DataError(f"by= has no value for {named_rows(frame.index, missing)}. Fill them in.")
    return values.rename(getattr(by, "name", None))


def read_groups(cohort: Cohort, by: Any) -> dict[str, Bools]:
    """Each group's name and rows. `by` is a column of the model, or a value for each row."""
    if by is None:
        return {"all": np.ones(len(cohort.frame), bool)}
    values = read_by(cohort, by)
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) > _MOST_GROUPS:
        raise DataError(
            f"by= makes {len(levels):,} groups; a figure can show {_MOST_GROUPS}. Bin it, for "
            "example with pd.qcut(values, 3)."
        )
    prefix = "" if values.name in (None, "") else f"{values.name} = "
    return {f"{prefix}{level}": codes == number for number, level in enumerate(levels)}
