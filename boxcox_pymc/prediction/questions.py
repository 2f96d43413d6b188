"""Check what a prediction is asked for: its times, shares and changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.cohort import Cohort
from ..support.arrays import Floats
from ..support.errors import DataError, is_number, listed, nearest

_DEFAULT_STEPS = 100


def read_given(given: Any) -> float:
    """The time that patients are known to have survived to."""
    if given is not None and not (is_number(given) and given >= 0):
        raise DataError(f"given must be one time of 0 or more, not {given!r}.")
    return float(given or 0)


def read_times(times: Any, given: float, follow_up: float) -> Floats:
    """The times asked for; by default, even steps from `given` to the end of follow-up."""
    if times is None:
        if given >= follow_up:
            raise DataError(f"given={given:g} is past the end of follow-up, so say which times=.")
        return np.linspace(given, follow_up, _DEFAULT_STEPS + 1)
    values = _numbers("times", times)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(f"times must be finite and 0 or more, not {listed(values, 10)}.")
    if (values < given).any():
        raise DataError(
            f"times {listed(values[values < given])} come before given={given:g}. Times stay on "
            f"the original clock: for a further span s, ask for {given:g} + s."
        )
    return values


def read_shares(q: Any) -> Floats:
    """The shares of patients for which quantiles are wanted."""
    values = _numbers("q", q)
    if not ((values > 0) & (values < 1)).all():
        raise DataError(
            f"q must lie between 0 and 1, such as 0.5 for the median, not {listed(values)}."
        )
    return values


def read_changes(change: Any, cohort: Cohort) -> tuple[dict[str, Any], dict[str, Any]]:
    """The two settings of the columns that a contrast compares."""
    example = "such as {'treated': (0, 1)}, which compares the second with the first"
    if not isinstance(change, Mapping) or not change:
        raise DataError(f"A contrast needs a dict of columns and pairs of values, {example}.")
    known = [*cohort.formula.covariate_columns, *cohort.strata]
    for name, pair in change.items():
        if name not in known:
            raise DataError(
                f"{name!r} is not a covariate or stratum of this model, so changing it does "
                f"nothing. Choose from {listed(nearest(name, known) or known, 20) or 'none'}."
            )
        if not isinstance(pair, tuple | list | np.ndarray) or np.shape(pair) != (2,):
            raise DataError(f"{name!r} needs a pair of values, {example}; it has {pair!r}.")
    return {n: pair[0] for n, pair in change.items()}, {n: pair[1] for n, pair in change.items()}


def _numbers(name: str, values: Any) -> Floats:
    array = np.atleast_1d(values)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or array.size == 0:
        raise DataError(f"{name} must be a number or a list of numbers, not {values!r}.")
    return array.astype(np.float64)
