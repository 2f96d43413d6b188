"""What a term is to a model; and the calls ``s()`` and ``tv()``, read without running anything."""

import ast
from dataclasses import dataclass, field

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.errors import DataError
from .arithmetic import OPERATORS
from .curve import DEFAULT_KNOTS
from .expression import Expression

_MOST_KNOTS = 100
_OPTIONS = {"s": {"k", "by", "ends"}, "tv": {"cuts"}}
_USAGE = {
    "s": (
        "s(x) or s(x, k=8), for a curve in one measurement on k knots, or s(x, by=g) for one in "
        "each level of g"
    ),
    "tv": "tv(x) for an effect that drifts, or tv(x, cuts=[365]) for one that steps at given times",
}


@dataclass(frozen=True)
class Term:
    """Coefficients that are held back together, by their positions: all that fitting knows of them.

    The `penalised` ones are N(0, σ²) with a σ of their own, and the `tails` N(0, 1), in standard
    units. They add to the term's straight `columns`, which have the prior of any covariate. They
    are a basis, which no summary lists, unless they are `covariates` in their own right.
    """

    name: str
    columns: Ints
    penalised: Ints
    tails: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    covariates: bool = False

    @property
    def basis(self) -> Ints:
        """The coefficients whose columns come scaled, and mean nothing one by one."""
        return self.tails if self.covariates else np.append(self.penalised, self.tails)


def kind_of_term(node: ast.AST) -> str | None:
    """``"s"`` or ``"tv"``, if this is a call of one."""
    match node:
        case ast.Call(func=ast.Name(id="s" | "tv" as kind)):
            return kind
    return None


def covariate_of(term: Expression) -> Expression:
    """The x of ``s(x)`` or ``tv(x)``."""
    return term.arguments_of("s", "tv")[0]


def name_of(term: Expression) -> str:
    """The term without its options, as summaries show it."""
    return f"{kind_of_term(term.tree)}({covariate_of(term).code})"


def option_of(term: Expression, name: str) -> ast.expr | None:
    """What a call is given as `name`."""
    return next((own.value for own in getattr(term.tree, "keywords", []) if own.arg == name), None)


def shape_of(term: Expression) -> tuple[int, bool]:
    """A curve's number of knots, and whether its ends are flat."""
    k, ends = option_of(term, "k") or ast.Constant(DEFAULT_KNOTS), option_of(term, "ends")
    if type(count := getattr(k, "value", None)) is not int or not 2 <= count <= _MOST_KNOTS:
        raise DataError(
            f"In '{term}', k is the number of knots. Give a whole number of 2 or more, or none; "
            f"the limit is {_MOST_KNOTS}."
        )
    if ends and getattr(ends, "value", None) != "flat":
        raise DataError(
            f"In '{term}', write ends='flat', or leave it out for a curve that goes on."
        )
    return count, ends is not None


def cuts_of(term: Expression) -> Floats | None:
    """The times at which ``tv(x, cuts=...)`` steps."""
    if (node := option_of(term, "cuts")) is None:
        return None
    cuts = np.array([_number(own) for own in getattr(node, "elts", [node])])
    if not (len(cuts) and np.isfinite(cuts).all() and (np.diff(cuts, prepend=0) > 0).all()):
        raise DataError(
            f"In '{term}', cuts must be positive, increasing times, written out as numbers: "
            f"tv({covariate_of(term).code}, cuts=[365, 730]). Leave out 0 and the end of follow-up."
        )
    return cuts


def check_term(whole: Expression) -> None:
    """Refuse a call of s() or tv() that has no meaning."""
    for node in ast.walk(whole.tree):
        if not isinstance(node, ast.Call) or (kind := kind_of_term(node)) is None:
            continue
        term = whole.part(node)
        if len(node.args) != 1 or not {k.arg for k in node.keywords} <= _OPTIONS[kind]:
            raise DataError(f"'{term}' is not understood. Write {_USAGE[kind]}.")
        x, by = covariate_of(term), option_of(term, "by")
        if not x.columns or isinstance(x.tree, ast.Starred) or (by and not term.part(by).columns):
            raise DataError(f"'{term}' names no column. Write {_USAGE[kind]}.")
        if node is not whole.tree:
            raise DataError(
                f"{kind}() is a term of its own, and cannot stand inside '{whole}'. Transforms go "
                "inside it, as in s(np.log(x)), and a curve that drifts is s(x) + tv(x)."
            )
        if kind == "tv" and isinstance(x.tree, ast.BinOp):
            raise DataError(
                f"'{term}' takes one covariate. Give each its own, as in tv(a) + tv(b), or for "
                f"arithmetic write tv(I({x.code}))."
            )
        (shape_of if kind == "s" else cuts_of)(term)


def _number(node: ast.expr) -> float:
    """The value of the likes of ``2 * 365.25``, and NaN for anything else."""
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
            with np.errstate(all="ignore"):
                return OPERATORS[type(op)](np.float64(_number(left)), _number(right))
    return np.nan
