"""From the user's table to a tidy, complete frame of the columns that a model uses."""

import ast
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..formula.allow_list import is_listed
from ..formula.expression import Expression
from ..formula.parsing import Formula
from ..support.arrays import Bools
from ..support.errors import DataError, DataWarning, counted, named_rows, warn
from . import columns
from .frames import select
from .roles import Roles

_REPAIRS = ("np.where", "np.maximum", "np.minimum", "np.clip")


def clean(data: pd.DataFrame, formula: Formula, roles: Roles, missing: str) -> pd.DataFrame:
    """Select, complete and tidy the columns that the model uses."""
    names = dict.fromkeys([*formula.outcome_columns, *formula.covariate_columns, *roles.columns])
    frame = _without_empty_rows(data, select(data, list(names)))
    if len(frame) == 0:
        raise DataError("The data has no rows. Check the filter or the file that produced it.")
    frame = frame[roles.counted_rows(frame)]
    ends = formula.outcome_columns if formula.interval_censored else []
    frame = read_open_ends(frame, ends)
    gaps = find_gaps(frame.drop(columns=ends))
    if ends and (neither := frame[ends].isna().all(axis=1).to_numpy()).any():
        gaps[" and ".join(ends)] = neither

    dropped = [_drop_or_refuse(frame, gaps, missing)]
    categories = {part.column for part in formula.explicit_categories} | set(roles.labels)
    frame = _tidy(frame[~any_gap(gaps, frame)], formula, categories)

    expressions = list(formula.factors.values()) if ends else formula.expressions
    made = find_made_gaps(columns.as_numbers(frame), expressions)
    dropped.append(_drop_or_refuse(frame, made, missing))
    if made:
        frame = _tidy(frame[~any_gap(made, frame)], formula, categories)
    if any(dropped):
        warn(
            f"Dropped {counted(sum(dropped), 'row')} with missing values "
            f"({_tally(gaps | made)}); {len(frame):,} remain.",
            DataWarning,
        )
    return frame


def complete(frame: pd.DataFrame) -> pd.DataFrame:
    """Return new data as it is, unless it is empty or has missing values."""
    if len(frame) == 0:
        raise DataError("The new data has no rows. Check the filter that produced it.")
    if gaps := find_gaps(frame):
        raise DataError(f"{describe_gaps(gaps, frame)} Fill them in or drop those rows.")
    return frame


def read_open_ends(frame: pd.DataFrame, ends: Sequence[str]) -> pd.DataFrame:
    """Make floats of the ends of censoring intervals, where a missing value has a meaning."""
    frame = frame.copy(deep=False)
    for name in ends:
        present = ~columns.is_missing(frame[name]).to_numpy(bool)
        known = columns.tidy(frame[name][present]) if present.any() else pd.Series([], dtype=float)
        if columns.is_category(known):
            columns.refuse_disguised_values(known)
        if (kind := columns.kind_of(known)) != "numbers":
            raise DataError(f"The time {name!r} holds {kind}. Give the time since the origin.")
        values = np.full(len(frame), np.nan, np.float32 if known.dtype == np.float32 else float)
        values[present] = known
        frame[name] = values
    return frame


def find_gaps(frame: pd.DataFrame) -> dict[str, Bools]:
    """The missing cells of each column that has any."""
    found = {name: columns.is_missing(column).to_numpy(bool) for name, column in frame.items()}
    return {name: rows for name, rows in found.items() if rows.any()}


def find_made_gaps(frame: pd.DataFrame, expressions: Sequence[Expression]) -> dict[str, Bools]:
    """Where a transform gives NaN or ±∞, as ``np.log(0)`` does, even if an outer one hides it."""
    gaps = {}
    for part in (part for whole in expressions for part in _numeric_parts(whole)):
        values = part.evaluate(frame)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            gaps[str(part)] = ~np.isfinite(values.to_numpy())
    return gaps


def _numeric_parts(expression: Expression) -> Iterator[Expression]:
    """The outermost pieces that are computed row by row, inside splines and comparisons too."""
    tree = expression.tree
    if expression.column is not None or not expression.columns:
        return
    hides = any(isinstance(node, ast.Compare) for node in ast.walk(tree))
    repairs = isinstance(tree, ast.Call) and ast.unparse(tree.func) in _REPAIRS
    stateful = expression.stateful_calls or expression.arguments_of("C")
    if not stateful and (repairs or not hides or not is_listed(expression)):
        yield expression
    elif isinstance(tree, ast.Call | ast.Compare | ast.BinOp | ast.UnaryOp):
        operands = tree.args[:1] if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
        for operand in operands:
            if isinstance(operand, ast.expr):
                yield from _numeric_parts(expression.part(operand))


def any_gap(gaps: Mapping[str, Bools], frame: pd.DataFrame) -> Bools:
    """The rows with a gap in any column."""
    return np.any([np.zeros(len(frame), bool), *gaps.values()], axis=0)


def describe_gaps(gaps: Mapping[str, Bools], frame: pd.DataFrame) -> str:
    """Count the gaps by column, and name the first rows."""
    rows = any_gap(gaps, frame)
    return (
        f"Values are missing or not finite in {counted(int(rows.sum()), 'row')} ({_tally(gaps)}): "
        f"{named_rows(frame.index, rows)}."
    )


def _tally(gaps: Mapping[str, Bools]) -> str:
    return ", ".join(f"{rows.sum():,} in {name!r}" for name, rows in gaps.items())


def _without_empty_rows(data: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Ignore rows that are empty in every column of the table, as spreadsheets leave them."""
    if len(gaps := find_gaps(frame)) < frame.shape[1]:
        return frame
    empty = np.all(list(gaps.values()), axis=0)
    blank = data[empty].map(lambda cell: isinstance(cell, str) and not cell.strip())
    empty[empty] = (data[empty].isna().to_numpy() | blank.to_numpy(bool)).all(axis=1)
    return frame[~empty]


def _drop_or_refuse(frame: pd.DataFrame, gaps: Mapping[str, Bools], missing: str) -> int:
    """The number of rows to drop, if dropping is allowed and leaves any."""
    count = int(any_gap(gaps, frame).sum())
    if count == len(frame):
        raise DataError(
            f"{describe_gaps(gaps, frame)} No complete row is left: fill or omit these."
        )
    if count and missing == "raise":
        raise DataError(
            f"{describe_gaps(gaps, frame)} Fill or correct them, or pass missing='drop' to leave "
            "those rows out."
        )
    return count


def _tidy(
    frame: pd.DataFrame, formula: Formula, categories: Collection[str | None]
) -> pd.DataFrame:
    compared = _compared_with_text(formula)
    tidied = frame.copy(deep=False)
    for name, raw in frame.items():
        tidied[name] = column = columns.tidy(raw, labels=name in categories)
        if columns.is_category(column):
            if not columns.is_category(raw) and name not in categories:
                columns.refuse_disguised_values(column, compared_with_text=name in compared)
            columns.refuse_near_duplicates(column)
    return tidied


def _compared_with_text(formula: Formula) -> set[str | None]:
    """Columns used as in ``stage == '2'``, whose author knows that they hold text."""
    return {
        whole.part(node.left).column
        for whole in formula.expressions
        for node in ast.walk(whole.tree)
        if isinstance(node, ast.Compare)
        and isinstance(node.comparators[0], ast.Constant)
        and isinstance(node.comparators[0].value, str)
    }
