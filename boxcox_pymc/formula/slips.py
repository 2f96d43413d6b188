"""Formulas that run, but do not say what their writer meant."""

import ast
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..support.arrays import Bools
from ..support.errors import DataError, DataWarning, listed, warn
from .parsing import Expression, Formula


def refuse_sums_of_conditions(formula: Formula) -> None:
    """R counts the true ones in ``(a > 1) + (b > 1)``, but NumPy reads that ``+`` as "or"."""
    for whole in [*formula.factors, formula.event]:
        for node in ast.walk(whole.tree):
            match node:
                case ast.BinOp(left=ast.Compare(), op=ast.Add(), right=ast.Compare()):
                    raise DataError(
                        f"In '{whole.part(node)}', + means 'or' and does not count. To count, "
                        "write 1 * (...) + 1 * (...); for 'or', write (...) | (...)."
                    )


def check_event_codes(formula: Formula, frame: pd.DataFrame, event: Bools) -> None:
    """Catch ``status != 'alive'`` where the data has ``'Alive'``."""
    for name, codes in _compared_codes(formula.event):
        present = frame[name].unique().tolist()
        absent = [code for code in codes if code not in present]
        fact = f"The event compares {name!r} with {listed(absent)}, but it holds {listed(present)}"
        if absent and event.all() and len(present) > 1:
            raise DataError(
                f"{fact}, so every row counts as an event. Correct the value; if no row is "
                "censored, list the codes of events with .isin([...])."
            )
        if any(isinstance(code, str) for code in absent):
            warn(f"{fact}. Check the spelling.", DataWarning)


def _compared_codes(event: Expression) -> Iterator[tuple[str, list[Any]]]:
    for node in ast.walk(event.tree):
        match node:
            case ast.Compare(left=column, ops=[ast.Eq() | ast.NotEq()], comparators=codes):
                pass
            case ast.Call(
                func=ast.Attribute(value=column, attr="isin"),
                args=[ast.List(elts=codes) | ast.Tuple(elts=codes)],
            ):
                pass
            case _:
                continue
        if (name := event.part(column).column) is not None:
            yield name, [code.value for code in codes if isinstance(code, ast.Constant)]
