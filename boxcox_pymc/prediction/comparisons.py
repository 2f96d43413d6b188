"""Which values of each covariate a table or a figure of effects compares."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns import is_category, widened
from ..formula.quantiles import beside_a_spike, weighted_quantiles
from ..support.arrays import Floats
from ..support.errors import DataError, is_number, listed
from . import arguments

# Each column's values, of which the first is the reference.
Comparisons = dict[str, list[Any]]

_TAILS = (0.25, 0.1, 0.05, 0.01, 0.0)
_CURVE_TAIL, _CURVE_POINTS = 0.005, 14
_PROBES = 200


def read_comparisons(
    change: Any, cohort: Cohort, known: list[str], fixed: list[Any]
) -> Comparisons:
    """The user's values, or the usual ones for the columns that they name, or for all not `fixed`.

    Of the `known` columns, those that only another transition reads are left out.
    """
    own = arguments.settable([cohort])
    if change is None:
        fixed = [*cohort.strata, *(name for name in fixed if isinstance(name, str))]
        change = [name for name in cohort.formula.covariate_columns if name not in fixed]
    names = [change] if isinstance(change, str) else change
    if sets := [name for name in cohort.roles.sets if name in names and name not in own]:
        raise DataError(
            f"The strata of {listed(sets)} are small, and share a baseline. For each one's own "
            f"multiplier, see frailties({':'.join(cohort.roles.sets)!r}) of that fit."
        )
    if not isinstance(names, list | tuple):
        return {n: values for n, values in arguments.read_series(change, known).items() if n in own}
    for name in names:
        arguments.require_settable(name, known)
    return {name: _usual_values(cohort, name) for name in names if name in own}


def along_a_curve(cohort: Cohort, name: str, reference: Any) -> Comparisons:
    """Values over all but a measurement's outermost rows, and closer where it is common."""
    arguments.require_settable(name, arguments.settable([cohort]))
    column = observed(cohort, name)
    if _is_coded_by_level(cohort, name) or column.dtype.kind not in "iuf":
        raise DataError(
            f"A dose–response curve needs a number, and this model does not read {name!r} as one. "
            f"Use plot_effects({name!r})."
        )
    if reference is not None and not is_number(reference):
        raise DataError(f"reference must be one value of {name!r}, not {reference!r}.")
    values = np.unique(column)
    if len(values) > _CURVE_POINTS:
        shares = np.linspace(_CURVE_TAIL, 1 - _CURVE_TAIL, _CURVE_POINTS)
        x = column.to_numpy(np.float64)
        common = weighted_quantiles(x, beside_a_spike(x, row_shares(cohort)), shares)
        values = np.union1d(common, np.linspace(common[0], common[-1], 2 * _CURVE_POINTS))
    if reference is None:
        [reference] = _quantiles(cohort, column, np.array([0.5]))
    return {name: [reference, *values.tolist()]}


def observed(cohort: Cohort, name: str) -> pd.Series:
    """A column of the fitted rows."""
    return widened(cohort.frame[[name]])[name]


def row_shares(cohort: Cohort) -> Floats:
    """What each row counts for in a distribution: a subject counts once, and a cell by its time."""
    outcome = cohort.rows.outcome
    shares, mean = cohort.outcome.shares(outcome), outcome.subject_weight.mean()
    return shares / (min(mean, 1) if cohort.roles.sampling_weights is None else mean)


def _usual_values(cohort: Cohort, name: str) -> list[Any]:
    """A factor's levels, or a measurement's quartiles: wider, until the model tells them apart."""
    column = observed(cohort, name)
    if _is_coded_by_level(cohort, name):
        levels = column.drop_duplicates().sort_values().tolist()
        designs = _designs(cohort, name, levels)
        coded = designs[:, (designs != designs[0]).any(axis=0)].any(axis=1)
        return [levels.pop(int(np.argmin(coded))), *levels]  # the formula's reference is all 0
    if column.nunique() > 2:
        bare = all(f.column for f in cohort.formula.factors.values() if name in f.columns)
        for tail in _TAILS:
            pair = _quantiles(cohort, column, np.array([tail, 1 - tail]))
            if pair[0] != pair[1] and (bare or not np.array_equal(*_designs(cohort, name, pair))):
                return pair
    return column.agg(["min", "max"]).tolist()


def _is_coded_by_level(cohort: Cohort, name: str) -> bool:
    wrapped = [part.column for part in cohort.formula.explicit_categories]
    return is_category(cohort.frame[name]) or name in [*wrapped, *cohort.strata]


def _quantiles(cohort: Cohort, column: pd.Series, shares: Floats) -> list[Any]:
    if column.dtype.kind in "mM":  # dates and durations, of which we take observed ones
        ranks, seen = pd.factorize(column, sort=True)
        return seen[weighted_quantiles(ranks, row_shares(cohort), shares).astype(int)].tolist()
    found = weighted_quantiles(column.to_numpy(np.float64), row_shares(cohort), shares).tolist()
    whole = column.dtype.kind == "i"
    return [
        round(value) if whole and abs(value - round(value)) < 1e-5 else value for value in found
    ]


def _designs(cohort: Cohort, name: str, values: list[Any]) -> Floats:
    """For each value, the design of some rows that are set to it, in one line."""
    probes = np.linspace(0, len(cohort.frame) - 1, max(_PROBES // len(values), 2)).astype(int)
    frame = cohort.frame.iloc[np.tile(probes, len(values))].copy()
    frame[name] = pd.Series(values).repeat(len(probes)).array
    return cohort.schema.encode(frame)[0].reshape(len(values), -1)
