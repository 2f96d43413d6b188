"""Equation 2.1 for many draws at once: the accelerator of scores and predictions.

Small jobs stay with NumPy, so that opening a file and predicting from it compiles nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from ..model.draws import Draws
from ..model.hazard import NEGLIGIBLE_GAMMA
from ..support.arrays import Bools, Floats, Ints
from .compiling import entry_point, inner
from .draw_series import DrawSeries, add_between, covers
from .rates import BY_LOGARITHM, BY_PRODUCTS, is_whole_power, rates
from .vector_math import ABOVE_MINUS_ONE, exp, log, log1p

# Hazards × draws from which compiled code repays a few seconds of compiling, once.
WORTH_COMPILING = 30_000_000
_PROPORTIONAL, _WHOLE, _GENERAL = range(3)


class Levels(NamedTuple):
    """Each draw's baseline, in units of its own mean so that no digits are lost."""

    kind: int
    gamma: Floats
    unit: Floats
    eta_scale: Floats  # 1 / unit^γ
    phi: Floats  # (interval, draw); λ itself at γ = 0

    @classmethod
    def of(cls, draws: Draws) -> "Levels":
        """Prepare a model's draws."""
        gamma = np.maximum(np.broadcast_to(draws.gamma, len(draws)), NEGLIGIBLE_GAMMA)
        unit, kind = draws.baseline.mean(axis=0), _GENERAL
        if (gamma == NEGLIGIBLE_GAMMA).all():
            return cls(_PROPORTIONAL, gamma, unit, np.ones(len(draws)), draws.baseline / unit)
        if (gamma == gamma[0]).all() and is_whole_power.py_func(gamma[0]):  # type: ignore[attr-defined]
            kind = _WHOLE
        return cls(kind, gamma, unit, unit**-gamma, boxcox(draws.baseline / unit, gamma))


@entry_point
def piece_hazards(
    levels: Levels, eta: Floats, stretch: Ints, interval: Ints, mirrored: bool
) -> Floats:
    """The hazard of each (patient, piece, draw). `mirrored` turns negative ones positive."""
    out, effect = np.empty((*stretch.shape, eta.shape[1])), np.empty(eta.shape[1])
    for i in range(len(out)):
        for k in range(out.shape[1]):
            if k == 0 or stretch[i, k] != stretch[i, k - 1]:
                _effect(levels, eta[stretch[i, k]], effect)
            _hazard(levels, levels.phi[interval[i, k]], effect, mirrored, out[i, k])
    return out


@entry_point
def row_terms(
    levels: Levels,
    series: DrawSeries,
    eta: Floats,
    span: Floats,
    intervals: Ints,
    edges: Floats,
    event: Bools,
) -> tuple[Floats, Floats]:
    """The hazard that each (row, draw) spends over its span, and the log hazard of its event.

    `span` holds the rows' entries and exits, `intervals` those that these lie in, and `edges` the
    intervals' lower and upper ends.
    """
    spent, logs = np.zeros(eta.shape), np.zeros(eta.shape)
    effect, hazard = np.empty(eta.shape[1]), np.empty(eta.shape[1])
    log_unit, work = np.empty(eta.shape[1]), np.empty((3, eta.shape[1]))
    # The series repays a row that outlives this many intervals. A logarithm costs about 8 terms.
    fewest = 1 + series.coefficients.shape[1] // (8 if levels.kind == _GENERAL else 1)
    for d in range(len(log_unit)):
        log_unit[d] = log(levels.unit[d])
    for i in range(len(eta)):
        _effect(levels, eta[i], effect)
        last = intervals[1, i]
        first_whole = intervals[0, i] + (span[0, i] > edges[0, intervals[0, i]])
        if by_series := last - first_whole >= fewest and covers(series, eta[i], work[0]):
            add_between(series, first_whole, last, work, spent[i])
        for j in range(intervals[0, i], last + 1):
            if by_series and first_whole <= j < last:
                continue
            exposure, own = min(span[1, i], edges[1, j]) - max(span[0, i], edges[0, j]), spent[i]
            _hazard(levels, levels.phi[j], effect, False, hazard)
            for d in range(len(hazard)):
                own[d] += exposure * hazard[d]
        if event[i]:
            _log_hazard(levels, levels.phi[last], effect, eta[i], log_unit, logs[i])
    return spent, logs


@entry_point
def add_frailty_factor(
    logs: Floats, spent: Floats, own: Floats, others: Floats, rest: Floats, variance: Floats
) -> None:
    """`Pointwise._add_frailty_factor`, for subjects with `own` events."""
    for i in range(len(logs)):
        out, hazard, theirs = logs[i], spent[i], rest[i]
        for d in range(len(variance)):
            share = variance[d] * hazard[d] / (1 + variance[d] * theirs[d])
            out[d] -= (1 / variance[d] + others[i] + own[i]) * log1p(share)
        for k in range(int(own[i])):
            for d in range(len(variance)):
                out[d] += log((1 + variance[d] * (others[i] + k)) / (1 + variance[d] * theirs[d]))


@inner
def _effect(levels: Levels, eta: Floats, out: Floats) -> None:
    """η in the levels' units, or exp(η) at γ = 0."""
    if levels.kind == _PROPORTIONAL:
        for d in range(len(out)):
            out[d] = exp(eta[d])
    else:
        for d in range(len(out)):
            out[d] = eta[d] * levels.eta_scale[d]


@inner
def _hazard(levels: Levels, phi: Floats, effect: Floats, mirrored: bool, out: Floats) -> None:
    gamma, unit, fixed = levels.gamma, levels.unit, levels.gamma[0]
    if levels.kind == _PROPORTIONAL:
        for d in range(len(out)):
            out[d] = unit[d] * phi[d] * effect[d]
    elif levels.kind == _WHOLE and not mirrored:
        for d in range(len(out)):
            out[d] = unit[d] * rates(fixed, phi[d] + effect[d], BY_PRODUCTS)[0]
    else:
        for d in range(len(out)):
            s = phi[d] + effect[d]
            s = max(s, -2 / gamma[d] - s) if mirrored else s
            out[d] = unit[d] * rates(gamma[d], s, BY_LOGARITHM)[0]


@inner
def _log_hazard(
    levels: Levels, phi: Floats, effect: Floats, eta: Floats, log_unit: Floats, out: Floats
) -> None:
    if levels.kind == _PROPORTIONAL:
        for d in range(len(out)):
            out[d] = log_unit[d] + log(phi[d]) + eta[d]
    else:
        for d in range(len(out)):
            excess = levels.gamma[d] * (phi[d] + effect[d])
            log_rate = log1p(max(excess, ABOVE_MINUS_ONE)) / levels.gamma[d]
            out[d] = log_unit[d] + log_rate if excess > -1 else -np.inf
