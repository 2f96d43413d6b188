"""Refuse the far values that would decide a fit, and that no curve's tail can absorb."""

import re

import numpy as np
import pandas as pd

from ..formula.expression import as_code
from ..formula.layout import FEWEST_VALUES
from ..formula.parsing import Formula
from ..support.errors import DataError, named_rows, number
from .categories import declared_labels
from .roles import Roles

_NINES = re.compile(r"-?9+(\.9+)?|-1")
_LONE = 0.01  # of the rows
_FAR_AMONG_FEW, _FAR_IN_TIME = 5, 20  # times the range of the other values


def refuse_far_values(tidy: pd.DataFrame, formula: Formula, roles: Roles, times: bool) -> None:
    """Look at each end of the covariates, and perhaps of the `times`. ``I(x)`` is meant."""
    meant = declared_labels(formula, roles) | {name for name, _, _ in formula.comparisons}
    exits = [formula.stop] if times and formula.stop else []
    written = [*formula.factors.values(), *exits]
    meant |= {n for own in written for n in own.columns if own.code.startswith("I(")}
    plain = {own.column for own in written}
    for name in dict.fromkeys(name for own in written for name in own.columns):
        if name not in meant and (column := tidy[name]).dtype.kind in "if":
            is_time = name in plain and name in {own.column for own in exits}
            for value in (column.min(), column.max()):
                _refuse(column, value, name in plain, is_time)


def _refuse(column: pd.Series, value: float, is_plain: bool, is_time: bool) -> None:
    rest = column[~(rows := column == value)]
    low, high, text = rest.min(), rest.max(), str(value).removesuffix(".0")
    if not 0 < high - low < (gap := max(low - value, value - high)) < np.inf:
        return
    is_lone, times = rows.mean() <= _LONE and is_plain, gap / (high - low)
    # One digit may well be a dose or a count, and 99 beside 95 a year.
    apart = gap > abs(value) / 10 and (abs(value) >= 10 or times > 3)
    if _NINES.fullmatch(text) and rows.sum() > 1 and apart:
        cause = "a code for a missing value. Replace it with NaN, or read the file with na_values="
    elif is_lone and is_time and value > high and times > _FAR_IN_TIME:
        cause = "another unit, and would outweigh the others' time at risk. Correct it"
    elif is_lone and not is_time and times > _FAR_AMONG_FEW and rest.nunique() < FEWEST_VALUES:
        cause = "a slip, and would decide its effect. Correct it"
    else:
        return
    raise DataError(
        f"Column {column.name!r} is {value:.7g} in {named_rows(column.index, rows)}, and otherwise "
        f"from {number(low)} to {number(high)}, so that looks like {cause}. If it is a real value, "
        f"write I({as_code(str(column.name))}) in the formula."
    )
