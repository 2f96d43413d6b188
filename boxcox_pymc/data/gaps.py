"""Find missing values, and say what leaving their rows out would do to the answer."""

import ast
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from ..formula.allow_list import is_listed
from ..formula.expression import Expression
from ..support.arrays import Bools, Floats
from ..support.errors import DataError, DataWarning, counted, named_rows, warn
from .columns import each_column, is_missing, tidy

# The rows that lack a value, by column or expression.
Missing = dict[str, Bools]

DROPPED = "dropped"  # the start of that line of the printed fit
_REPAIRS = ("np.where", "np.maximum", "np.minimum", "np.clip")
_SURPRISING = 1e-3


def find_gaps(frame: pd.DataFrame) -> Missing:
    """The missing cells of each column that has any."""
    found = {name: is_missing(column).to_numpy() for name, column in frame.items()}
    return {name: rows for name, rows in found.items() if rows.any()}


def empty_rows(frame: pd.DataFrame) -> Bools:
    """The rows without any value, which spreadsheets leave."""
    rows = np.ones(len(frame), bool)
    for _, column in frame.items():  # only the candidates are read, since text is slow to look at
        rows[rows] = is_missing(column[rows]).to_numpy()
    return rows


def made_gaps(
    frame: pd.DataFrame, expressions: Iterable[Expression]
) -> Iterator[tuple[Expression, Bools]]:
    """Where a transform gives NaN or ±∞, as ``np.log(0)`` does, even if an outer one hides it."""
    for part in (part for whole in expressions for part in _numeric_parts(whole)):
        values = part.evaluate(frame)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            yield part, ~np.isfinite(values.to_numpy())


def any_gap(gaps: Missing, frame: pd.DataFrame) -> Bools:
    """The rows with a gap in any column."""
    return np.any([np.zeros(len(frame), bool), *gaps.values()], axis=0)


def describe_gaps(gaps: Missing, frame: pd.DataFrame) -> str:
    """Count the gaps by column, and name the first rows."""
    rows = any_gap(gaps, frame)
    return (
        f"Values are missing or not finite in {counted(int(rows.sum()), 'row')} ({_tally(gaps)}): "
        f"{named_rows(frame.index, rows)}."
    )


def where_known(expression: Expression, frame: pd.DataFrame) -> Floats:
    """An expression's values in a frame with gaps. What is wrong with it is reported later."""
    known = ~any_gap(find_gaps(frame[expression.columns]), frame)
    values = np.full(len(frame), np.nan)
    used = each_column(frame.loc[known, expression.columns], tidy).reset_index(drop=True)
    with suppress(ValueError, TypeError):
        values[known] = expression.evaluate(used).astype(float)
    return values


def report_gaps(
    gaps: Missing, frame: pd.DataFrame, events: Floats, remedies: list[str], missing: str | None
) -> str:
    """Refuse the gaps, or warn that their rows are dropped and say so for the printed fit.

    `events` is 1, 0, or NaN if unknown.
    """
    dropped, facts = any_gap(gaps, frame), describe_gaps(gaps, frame)
    if dropped.all():
        raise DataError(f"{facts} No complete row is left: fill or omit these.")
    for kind, flag in {"censored row": 0, "event": 1}.items():
        may_be = (events == flag) | (np.isnan(events) & dropped)
        # By chance, the only few may be among the dropped.
        if (events == 1 - flag).any() and (may_be <= dropped).all() and may_be.sum() >= 5:
            raise DataError(
                f"{facts} Dropping them would leave no {kind}, and so ruin the answer. "
                f"{' '.join(remedies)}"
            )
    bias = _bias(dropped, events)
    if missing != "drop":
        drop = "To leave those rows out, pass missing='drop'." if missing else "Or drop those rows."
        raise DataError(" ".join([facts, *remedies, bias or drop]))
    rows = f"{counted(int(dropped.sum()), 'row')} with missing values ({_tally(gaps)})"
    done = f"Dropped {rows}; {(~dropped).sum():,} remain."
    warn(" ".join([done, bias, *remedies]) if bias else done, DataWarning)
    return f"{DROPPED} {rows}"


def _bias(dropped: Bools, events: Floats) -> str:
    """Say so if the rows with gaps have far more, or far fewer, events than the others."""
    from scipy.stats import fisher_exact

    table = [[int((events[rows] == flag).sum()) for flag in (1, 0)] for rows in (dropped, ~dropped)]
    if not all(map(any, table)):
        return ""
    lost, kept = (ended / (ended + censored) for ended, censored in table)
    # The share of events among the rest is what dropping changes.
    shift = abs(lost - kept) * dropped.mean() / max(min(kept, 1 - kept), 1e-9)
    if shift < 0.02 or fisher_exact(table).pvalue > _SURPRISING:
        return ""
    return (
        f"Of the rows with gaps, {1 - lost:.0%} are censored, against {1 - kept:.0%} of the "
        "others, so a fit without them may well be biased."
    )


def _tally(gaps: Missing) -> str:
    return ", ".join(f"{rows.sum():,} in {name!r}" for name, rows in gaps.items())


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
