"""Check what a prediction is asked for: its times, shares and changes."""

from collections.abc import Callable, Mapping, Set
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from ..data.cohort import Cohort
from ..support.arrays import Floats
from ..support.errors import DataError, is_number, listed, nearest, number
from .measures import Measure

_DEFAULT_STEPS = 100


def read_given(given: Any) -> float:
    """The time that patients are known to have survived to."""
    if not (is_number(given) and given >= 0):
        raise DataError(f"given must be one time of 0 or more, not {given!r}.")
    return float(given)


def read_times(times: Any, given: float, follow_up: float, endless: bool = False) -> Floats:
    """The times asked for; by default, even steps from `given` to the end of follow-up."""
    if times is None:
        if given >= follow_up:
            raise DataError(f"given={given:g} is past the end of follow-up, so say which times=.")
        return np.linspace(given, follow_up, _DEFAULT_STEPS + 1)
    values = _numbers("times", times)
    if not ((np.isfinite(values) | endless) & (values >= 0)).all():
        raise DataError(f"times must be finite and 0 or more, not {listed(values, 10)}.")
    if (values < given).any():
        raise DataError(
            f"times {listed(values[values < given])} come before given={given:g}. Times stay on "
            f"the original clock: for a further span s, ask for {given:g} + s."
        )
    return values


def read_discount(discount: Any, measure: Measure, cohort: Cohort) -> float:
    """From a yearly rate to the δ by which time t counts exp(−δt)."""
    if discount is None:
        return 0.0
    if measure.quantity not in ("rmst", "time_lost", "time_in_state"):
        raise DataError("discount= is for amounts of time, such as 'rmst' and 'time_lost'.")
    if not (is_number(discount) and 0 <= discount < 1):
        raise DataError(
            f"discount must be a yearly rate from 0 to below 1, such as 0.035, not {discount!r}."
        )
    if cohort.units_in_a_year is None:
        raise DataError(
            "discount= is a yearly rate, so it needs the unit of the times. Fit with "
            "time_unit='days', 'weeks', 'months' or 'years'."
        )
    if (first := cohort.span.first.min()) > 0.1 * cohort.span.last.max():
        raise DataError(
            f"discount= counts from time 0, and nobody was followed before {number(first)}, as on "
            "the age scale. Fit the time since entry, with age as a covariate."
        )
    return float(np.log1p(discount) / cohort.units_in_a_year)


def read_shares(q: Any) -> Floats:
    """The shares of patients for which quantiles are wanted."""
    values = _numbers("q", q)
    if not ((values > 0) & (values < 1)).all():
        raise DataError(
            f"q must lie between 0 and 1, such as 0.5 for the median, not {listed(values)}."
        )
    return values


def require_time_axis(
    cohort: Cohort, measure: Measure | None, times: Any = None, given: float = 0
) -> None:
    """Refuse a question about time for a table that has none. It can still give rates."""
    about_time = measure is None or measure.quantity != "hazard" or times is not None or given
    if about_time and not cohort.outcome.has_time:
        raise DataError(
            "Rate(events, person_time) has no time axis, so it cannot answer a question about "
            "time. Use effects(), or hazard(cells) without times= for rates. If the cells lie in "
            "bands of time, fit Rate(start, stop, events, person_time)."
        )


def settable(cohorts: list[Cohort]) -> list[str]:
    """The columns that a fitted hazard depends on."""
    names = (name for own in cohorts for name in [*own.formula.covariate_columns, *own.strata])
    return list(dict.fromkeys(names))


def require_settable(name: Any, known: list[str]) -> None:
    """Refuse a column that no prediction depends on."""
    if name not in known:
        raise DataError(
            f"{name!r} is not a covariate or stratum of this model, so changing it does "
            f"nothing. Choose from {listed(nearest(name, known) or known, 20) or 'none'}."
        )


def read_series(change: Any, known: list[str]) -> dict[str, list[Any]]:
    """Each column's reference, and the values to compare with it."""
    example = "such as {'age': [50, 30, 70]}, where the first is the reference"
    return _read_lists(change, known, "two or more values", example, lambda count: count > 1)


def read_pairs(change: Any, known: list[str]) -> dict[str, list[Any]]:
    """The two values of each column that a contrast compares."""
    example = "such as {'treated': (0, 1)}, which compares the second with the first"
    return _read_lists(change, known, "a pair of values", example, lambda count: count == 2)


def read_values(values: Any, known: list[str]) -> dict[str, list[Any]]:
    """The values to set each column to, in turn. Without any, subjects stay as they are."""
    if values is None or (isinstance(values, Mapping) and not values):
        return {}
    return _read_lists(values, known, "a list of values", "such as {'treated': [0, 1]}", bool)


def read_setting(change: Any, known: list[str]) -> dict[str, Any]:
    """One value for each column."""
    lists = _read_lists(change, known, "one value", "such as {'smokes': 0}", lambda n: n == 1)
    return {name: value for name, [value] in lists.items()}


def _read_lists(
    change: Any, known: list[str], need: str, example: str, fits: Callable[[int], bool]
) -> dict[str, list[Any]]:
    if not isinstance(change, Mapping) or not change:
        raise DataError(f"Give a dict of columns, each with {need}, {example}.")
    lists = {}
    for name, values in change.items():
        require_settable(name, known)
        lists[name] = own = list(values) if is_list_like(values) else [values]
        if isinstance(values, Set | Mapping) or not fits(len(own)) or any(map(is_list_like, own)):
            raise DataError(f"{name!r} needs {need}, {example}; it has {values!r}.")
    return lists


def _numbers(name: str, values: Any) -> Floats:
    array = np.atleast_1d(values)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or array.size == 0:
        raise DataError(f"{name} must be a number or a list of numbers, not {values!r}.")
    return array.astype(np.float64)
