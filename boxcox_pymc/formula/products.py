"""How products and shrink() take a measurement, so that no origin or mistyped value decides."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..support.arrays import Floats
from .curve import Curve, is_measured
from .parsing import Formula
from .terms import covariate_of, kind_of_term


def learn_origins(
    formula: Formula, values: Mapping[str, Any], weights: Floats, curves: Iterable[str]
) -> list[tuple[int, str, float]]:
    """Products x:z that become x (z − mean), each as its term's number, x, and that mean.

    As written they hold mean × x, which x's own coefficient must undo. It cannot if x is a curve,
    and a shrunk product would be scaled by it. For x:y:z the mean is y's times z's.
    """
    factors, shrunk = formula.factors, {term for block in formula.right.shrunk for term in block}
    mains = {term.factors[0].expr for term in formula.terms if len(term.factors) == 1}
    written = {x: covariate_of(factors[x]) for x in curves if kind_of_term(factors[x].tree)}
    bent = {written.get(x, factors[x]).code: x for x in curves}
    found = []
    for number, term in enumerate(formula.terms):
        codes = [own.expr for own in term.factors]
        for x in codes if len(codes) > 1 else ():
            main = bent.get(factors[x].code, x if term in shrunk and x in mains else None)
            others = [values[z] for z in codes if z != x]
            if main and all(map(_has_an_origin, others)):
                means = [np.average(z, weights=weights) for z in others]
                found.append((number, main, float(np.prod(means))))
    return found


def learn_drawn_in(
    formula: Formula, values: Mapping[str, Any], curves: Mapping[str, Curve]
) -> dict[str, list[float]]:
    """The factors that hold the covariate of one of some curves, each with its `Curve.near`.

    A tail absorbs a mistyped value, which would still decide any product with the plain covariate.
    A far group that is too large to be such slips stays as it is.
    """
    factors = formula.factors
    plain = {n: (covariate_of(f) if kind_of_term(f.tree) else f).code for n, f in factors.items()}
    kept = {x: own for x, own in curves.items() if own.reach and not own.has_group(values[x])}
    near = {plain[x]: own.near for x, own in kept.items()}
    return {n: near[code] for n, code in plain.items() if code in near}


def drawn_in(x: Floats, low: float, high: float, reach: float) -> Floats:
    """x itself between two limits, and past them a logarithm."""
    near = x.clip(low, high)
    return near + np.sign(x - near) * reach * np.log1p(np.abs(x - near) / reach)


def _has_an_origin(values: Any) -> bool:
    """Whether it is a number but no indicator. Two calendar years are as far from 0 as many."""
    return is_measured(values) and (len(own := np.unique(values)) > 2 or own[0] > 0)
