"""How large a misfit is: where a group's fitted risk is furthest from its observed risk."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..data.nonparametric import number_at_risk
from ..data.outcome import Outcome
from ..support.arrays import Floats, Ints
from ..support.errors import number
from .advice_terms import Subgroups
from .regression import GAMMA
from .sums import Sums

_LARGE_MISS = 0.05  # in risk
_LARGE_SHARE, _ERRORS_IF_RARE = 0.5, 4.0  # of a small risk, which could never miss by that much
_LARGE_RATIO = 1.2  # of rates, in a table without a time axis and so without risks
_LEAST_AT_RISK = 0.1  # of the most that a group ever has; an estimate from fewer is mostly noise
# A group with few of the events, or one of many, must miss by more standard errors than the worst
# of many tries would by chance.
_SMALL_GROUP, _MANY_GROUPS, _ERRORS, _ERRORS_IF_SMALL = 0.05, 12, 1.0, 3.0


@dataclass(frozen=True)
class Move:
    """What a remedy adds to η: (step, column) coefficients, and a value for each bin."""

    by_step: Floats
    by_bin: Floats


def last_well_followed(outcome: Outcome) -> float:
    """The last time at which a fair share of the cohort is at risk."""
    times = np.unique(outcome.exit)
    numbers = number_at_risk(outcome.entry, outcome.exit, outcome.sizes, times)
    return times[numbers >= _LEAST_AT_RISK * numbers.max()][-1]


def largest_misses(
    sums: Sums, remedies: Sequence[tuple[Move, Sequence[Subgroups]]], horizon: float
) -> list[str]:
    """For each remedy, any large miss among its groups of which it would mend a good part."""
    tables = [[np.zeros((len(g.labels), 5, len(sums.steps))) for g in own] for _, own in remedies]
    for batch in sums.bins:
        steps, columns = sums.steps[:, batch.bins], sums.columns(batch)
        parts = batch.at_risk, batch.expected, batch.expected * batch.share, batch.residuals
        as_fitted = [part.T @ steps.T for part in parts]
        slope, bent = batch.slope.T @ steps.T, (batch.slope * batch.bend).T @ steps.T
        for (move, groupings), own in zip(remedies, tables, strict=True):
            mended = slope * (columns @ move.by_step.T) + bent * move.by_step[:, GAMMA]
            mended += batch.slope.T @ (steps * move.by_bin[batch.bins]).T
            by_row = np.hstack([*as_fitted, mended])
            for groups, table in zip(groupings, own, strict=True):
                table += (_members(groups, batch.rows) @ by_row).reshape(table.shape)
    found = []
    for (_, groupings), own in zip(remedies, tables, strict=True):
        misses = (_largest(sums, *pair, horizon) for pair in zip(groupings, own, strict=True))
        found.append(max(misses, key=lambda miss: miss[0])[1])
    return found


def _members(groups: Subgroups, rows: Ints) -> sparse.csc_array:
    entries = np.ones(len(rows)), groups.of_row[rows], np.arange(len(rows) + 1)
    return sparse.csc_array(entries, (len(groups.labels), len(rows)))


def _largest(sums: Sums, groups: Subgroups, table: Floats, horizon: float) -> tuple[float, str]:
    """A miss's size, of which 1 is just large, and in words its group, its time and both risks.

    Both risks come from rates among those at risk, so censoring and late entry do no harm.
    """
    cohort, outcome = sums.draws.model.cohort, sums.draws.model.cohort.rows.outcome
    at_risk, expected, shared, residual, mended = np.moveaxis(table, 1, 0)
    edges = np.array([outcome.entry.min(), *sums.edges, outcome.exit.max()])
    numbers = at_risk / np.maximum(np.diff(edges), 1e-300)
    counted = numbers > _LEAST_AT_RISK * numbers.max(axis=1, keepdims=True)
    counted &= edges[1:] <= horizon
    each = counted / np.maximum(numbers, 1e-300)  # what one event adds to the cumulative hazard
    share = np.where(expected > 0, shared / np.maximum(expected, 1e-300), 1).clip(1e-10)
    fitted, error = np.cumsum(each * expected, 1), np.cumsum(each**2 * expected / share, 1) ** 0.5
    observed = (fitted + np.cumsum(each * residual / share, axis=1)).clip(0)
    freed = (fitted + np.cumsum(each * mended, axis=1)).clip(0)
    small = (expected + residual).sum(axis=1, keepdims=True) < _SMALL_GROUP * expected.sum()
    small |= len(groups.labels) > _MANY_GROUPS
    real = np.abs(observed - fitted) > np.where(small, _ERRORS_IF_SMALL, _ERRORS) * error

    if cohort.outcome.has_time:
        fitted, observed, freed = (-np.expm1(-own) for own in (fitted, observed, freed))
        large = np.maximum(_LARGE_SHARE * fitted, _ERRORS_IF_RARE * error).clip(1e-300, _LARGE_MISS)
        miss, mend = ((own - fitted) / large for own in (observed, freed))
    else:
        logs = np.log(np.maximum([fitted, observed, freed], 1e-300))
        miss, mend = (logs[1:] - logs[0]) / np.log(_LARGE_RATIO)
    sizes = np.abs(miss) * (real & (mend * np.sign(miss) > np.maximum(np.abs(miss) / 4, 0.5)))
    at = group, step = np.unravel_index(sizes.argmax(), sizes.shape)
    if not sizes[at] >= 1:
        return 0.0, ""
    excess = cohort.rows.background is not None
    if not cohort.outcome.has_time:
        what, form = "excess rate" if excess else "rate", ".3g"
    else:
        ends = edges[[counted[group].argmax(), step + 1]]
        start, end = ends.round(max(2 - int(np.floor(np.log10(ends[1] - ends[0]))), 0))
        span = f"from {number(start)} to {number(end)}" if start else f"up to {number(end)}"
        what = f"{'net ' * excess}risk {span} (in {cohort.formula.time_label})"
        form = ".0%" if abs(observed[at] - fitted[at]) >= _LARGE_MISS else ".2%"
    both = f"the fitted {what} is {fitted[at]:{form}}, but the data show {observed[at]:{form}}"
    return float(sizes[at]), f"{groups.labels[group]}, {both}"
