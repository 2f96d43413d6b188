"""Operators as an analyst means them, whatever the types of the columns.

NumPy adds booleans as "or", lets integers wrap round, and reads ``^`` and ``~`` bit by bit.
"""

import ast
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..support.errors import DataError

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
_LOGIC: dict[type, np.ufunc] = {
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.BitXor: np.logical_xor,
    ast.Invert: np.logical_not,
}
_KEEP_BOOLEANS = (operator.mul, pd.Series.mul, np.multiply, np.maximum, np.minimum, np.invert)
_METHODS = {"add", "radd", "sub", "rsub", "mul", "rmul", "pow", "rpow"}
_LARGEST_EXACT = 2.0**53

# formulaic's own exp10 is x**10.
CORRECTED = {"exp10": lambda x: 10.0**x}


def meant_by(node: ast.AST, code: str, whole: str) -> Callable[..., Any] | None:
    """The function to run in place of an operator or a call, on the expressions inside it.

    For a call, the first of those is the function itself. Errors quote the node's `code`, or that
    of the `whole` expression.
    """
    match node:
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in OPERATORS:
            return partial(_as_numbers, OPERATORS[type(op)])
        case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
            return partial(_refuse_caret, whole)
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _LOGIC:
            return partial(_as_conditions, _LOGIC[type(op)], code, whole)
        case ast.Call():
            return partial(_call, code)
    return None


def _call(code: str, function: Any, /, *values: Any, **options: Any) -> Any:
    """Call any function, and take care with those that do arithmetic."""
    if isinstance(function, np.ufunc) and len(values) > function.nin:
        raise DataError(
            f"In '{code}', NumPy takes the last argument for a place to write to. Nest the "
            "calls, as in np.maximum(a, np.maximum(b, c)); for a base, write np.log2(x)."
        )
    if isinstance(function, np.ufunc) or (function is pow and not options):
        return _as_numbers(function, *values, **options)
    if function in (np.prod, np.diff):
        columns, *rest = values
        return _as_numbers(lambda stacked: function(stacked, *rest, **options), np.asarray(columns))
    if isinstance(column := getattr(function, "__self__", None), pd.Series):
        if function.__name__ in _METHODS and len(values) == 1:
            return _as_numbers(function.__func__, column, *values, **options)
        if function.__name__ in ("map", "replace", "apply"):
            # Scores given to a category's labels are numbers, where pandas would keep a category.
            plain = column.astype(object) if column.dtype == "category" else column
            result = function.__func__(plain, *values, **options)
            return result.infer_objects() if hasattr(result, "infer_objects") else result
    return function(*values, **options)


def _kind(value: Any) -> str:
    return getattr(value, "dtype", np.dtype(type(value))).kind


def _cast(value: Any, dtype: type) -> Any:
    return value.astype(dtype) if hasattr(value, "astype") else dtype(value)


def _as_numbers(function: Callable[..., Any], *values: Any, **options: Any) -> Any:
    """Booleans count as 0 and 1. Whole numbers stay whole while that is exact, as labels need."""
    kinds = [_kind(value) for value in values]
    if set(kinds) == {"b"} and (function in _KEEP_BOOLEANS or "bitwise" in function.__name__):
        return function(*values, **options)
    whole = [_cast(v, int) if k in "biu" else v for v, k in zip(values, kinds, strict=True)]
    if not set(kinds) <= set("biu") or "bitwise" in function.__name__:
        return function(*whole, **options)
    rough = function(*(np.float64(v) if np.ndim(v) == 0 else _cast(v, float) for v in whole))
    plain = np.asarray(rough)
    if np.all((np.abs(plain) < _LARGEST_EXACT) & (plain == np.floor(plain))):
        try:
            exact = function(*whole, **options)
        except ValueError:  # a negative power
            return rough
        return exact if np.array_equal(exact, rough) else rough
    return rough


def _as_conditions(function: np.ufunc, code: str, whole: str, *values: Any) -> Any:
    if all(np.isin(value, [0, 1]).all() for value in values):
        result = function(*(_cast(value, bool) for value in values))
        counts = function is not np.logical_not and any(_kind(value) == "i" for value in values)
        return _cast(result, int) if counts else result
    if function is np.logical_xor:
        _refuse_caret(whole)
    raise DataError(
        f"In '{code}', &, | and ~ would work on the bits of numbers other than 0 and 1. Make "
        "each side a condition in brackets, as in (nodes > 0) & (age < 50)."
    )


def _refuse_caret(whole: str, *values: Any) -> None:
    power = whole.replace(" ^ ", "**")
    raise DataError(f"In '{whole}', ^ is Python's exclusive or, not a power. Write {power}.")
