"""`prediction/curves.py`, compiled: walk each patient's pieces, and add up a quantity."""

import numpy as np

from ..support.arrays import Floats
from .compiling import entry_point, inner
from .vector_math import exp, expm1, log, log1p

QUANTITIES = ("survival", "hazard", "risk", "rmst", "cumulative_hazard")
_SURVIVAL, _HAZARD, _RISK, _RMST, _CUMULATIVE_HAZARD = range(5)
_TILE = 512  # draws whose totals at 100 times stay in the cache
# Rows of the working array. Within a piece, the quantity is BEFORE + SCALE × SHAPE, and SHAPE is
# a function of the time since the piece began. The others describe that beginning.
_BEFORE, _SCALE, _SHAPE, _STRIDE, _SPENT, _RATE, _ALIVE, _WEIGHT, _VARIANCE = range(9)


@entry_point
def add_curves(
    quantity: int,
    starts: Floats,
    rates: Floats,
    focus: Floats,
    variance: Floats,
    since: Floats,
    given: float,
    counts: Floats,
    times: Floats,
    totals: Floats,
    weights: Floats,
) -> None:
    """Write the patients' quantity at sorted `times` to `totals`, which is (row, time, draw).

    With `counts`, as (patient, 1 or draw), they are added to one row. Patients then weigh their
    count times their chance of being alive, and `weights` gets the sum of that: at each time for
    the hazard, and else in its row 0.
    """
    work, frail, pooled = np.zeros((9, _TILE)), len(variance) > 0, len(counts) > 0
    steady = quantity == _HAZARD and not (frail or pooled)  # it owes nothing to survival
    for first in range(0, rates.shape[2], _TILE):
        size = min(_TILE, rates.shape[2] - first)
        for d in range(size if frail else 0):
            work[_VARIANCE, d] = variance[first + d]
        for i in range(len(starts)):
            _survive_to_given(starts[i], rates[i], first, size, since[i], given, frail, work)
            for d in range(size):
                work[_WEIGHT, d] = counts[i, min(first + d, counts.shape[1] - 1)] if pooled else 1.0
            for d in range(size if pooled and since[i] < given else 0):
                work[_WEIGHT, d] *= exp(-work[_SHAPE, d])
            for d in range(size):
                work[_ALIVE, d], work[_BEFORE, d] = 1.0, given if quantity == _RMST else 0.0
            for d in range(size if pooled and quantity != _HAZARD else 0):
                weights[0, first + d] += work[_WEIGHT, d]
            t = 0
            for k in range(starts.shape[1]):
                begin, own = max(starts[i, k], given), rates[i, k][first : first + size]
                end = starts[i, k + 1] if k + 1 < starts.shape[1] else np.inf
                if t == len(times) or end < given:
                    continue
                _open_piece(quantity, own, focus[i, k][first:], work)
                opened, stride = t, -1.0
                while t < len(times) and times[t] <= end:
                    step = times[t] - times[t - 1] if t > opened and not frail else -1.0
                    if not steady:
                        elapsed = times[t] - begin
                        stride = _advance(quantity, elapsed, step, stride, size, frail, work)
                    out = totals[0 if pooled else i, t][first : first + size]
                    if quantity == _HAZARD:
                        _add_hazard(frail, pooled, work, out, weights[t if pooled else 0][first:])
                    else:
                        _add(pooled, work, out)
                    t += 1
                if t < len(times) and not steady:
                    _close_piece(quantity, own, end - begin, frail, work)


@inner
def _survive_to_given(
    starts: Floats,
    rates: Floats,
    first: int,
    size: int,
    since: float,
    given: float,
    frail: bool,
    work: Floats,
) -> None:
    """The hazard spent before `given`, and in SHAPE minus the log of surviving it."""
    spent, shape, variance = work[_SPENT], work[_SHAPE], work[_VARIANCE]
    for d in range(size):
        spent[d] = 0.0
    for k in range(len(starts)):
        end = min(starts[k + 1], given) if k + 1 < len(starts) else given
        width, own = end - max(starts[k], since), rates[k][first:]
        for d in range(size if width > 0 else 0):
            spent[d] += width * own[d]
    for d in range(size):
        shape[d] = spent[d]
    for d in range(size if frail else 0):
        shape[d] = log1p(variance[d] * spent[d]) / variance[d]


@inner
def _open_piece(quantity: int, rates: Floats, focus: Floats, work: Floats) -> None:
    """RATE, the survivors' hazard, which a frailty lowers as hazard is spent; and SCALE."""
    rate, scale, alive = work[_RATE], work[_SCALE], work[_ALIVE]
    spent, variance = work[_SPENT], work[_VARIANCE]
    for d in range(len(rates)):
        rate[d] = max(rates[d], 1e-200)
    for d in range(len(rates) if variance[0] else 0):
        rate[d] /= 1 + variance[d] * spent[d]
    if quantity == _RMST:
        for d in range(len(rates)):
            scale[d] = alive[d] / (rate[d] * (variance[d] - 1))
    elif quantity == _RISK:
        for d in range(len(rates)):
            scale[d] = -alive[d] * focus[d] / max(rates[d], 1e-200)
    elif quantity == _HAZARD:
        for d in range(len(rates)):
            scale[d] = focus[d] / (1 + variance[d] * spent[d])
    else:
        for d in range(len(rates)):
            scale[d] = alive[d] if quantity == _SURVIVAL else 1.0


@inner
def _advance(
    quantity: int, elapsed: float, step: float, stride: float, size: int, frail: bool, work: Floats
) -> float:
    """Move SHAPE to the next time: by a `step` if there is one, and otherwise afresh.

    Equal steps share their exponential, which STRIDE holds for the step that is returned.
    """
    shape, further = work[_SHAPE], work[_STRIDE]
    afresh = step < 0 or quantity == _CUMULATIVE_HAZARD
    if afresh or abs(step - stride) > 1e-13 * step:
        _shape(
            quantity,
            elapsed if afresh else step,
            frail,
            work,
            (shape if afresh else further)[:size],
        )
        stride = step
    if not afresh and quantity <= _HAZARD:
        for d in range(size):
            shape[d] *= further[d]
    elif not afresh:
        for d in range(size):
            shape[d] += further[d] * (1 + shape[d])
    return stride


@inner
def _shape(quantity: int, elapsed: float, frail: bool, work: Floats, out: Floats) -> None:
    """With x = −log of surviving so long: exp(−x), its integral's expm1, or x itself."""
    rate, variance = work[_RATE], work[_VARIANCE]
    for d in range(len(out)):
        out[d] = rate[d] * elapsed
    for d in range(len(out) if frail else 0):
        out[d] = log1p(variance[d] * out[d]) / variance[d]
    if quantity <= _HAZARD:
        for d in range(len(out)):
            out[d] = exp(-out[d])
    elif quantity <= _RMST:
        for d in range(len(out)):
            out[d] = expm1(((quantity == _RMST) * variance[d] - 1) * out[d])


@inner
def _add(pooled: bool, work: Floats, out: Floats) -> None:
    weight, before, scale, shape = work[_WEIGHT], work[_BEFORE], work[_SCALE], work[_SHAPE]
    if pooled:
        for d in range(len(out)):
            out[d] += weight[d] * (before[d] + scale[d] * shape[d])
    else:
        for d in range(len(out)):
            out[d] = before[d] + scale[d] * shape[d]


@inner
def _add_hazard(frail: bool, pooled: bool, work: Floats, out: Floats, at_risk: Floats) -> None:
    weight, alive, scale, shape = work[_WEIGHT], work[_ALIVE], work[_SCALE], work[_SHAPE]
    hazard, variance = work[_STRIDE] if frail else scale, work[_VARIANCE]
    for d in range(len(out) if frail else 0):
        hazard[d] = scale[d] * exp(variance[d] * log(shape[d]))
    if pooled:
        for d in range(len(out)):
            share = weight[d] * alive[d] * shape[d]
            at_risk[d] += share
            out[d] += share * hazard[d]
    else:
        for d in range(len(out)):
            out[d] = hazard[d]


@inner
def _close_piece(quantity: int, rates: Floats, width: float, frail: bool, work: Floats) -> None:
    shape, before, scale = work[_SHAPE][: len(rates)], work[_BEFORE], work[_SCALE]
    alive, spent = work[_ALIVE], work[_SPENT]
    _shape(quantity, width, frail, work, shape)
    for d in range(len(rates) if quantity > _HAZARD else 0):
        before[d] += scale[d] * shape[d]
    plain = quantity <= _HAZARD or quantity == _CUMULATIVE_HAZARD or not frail
    if not plain:
        _shape(_SURVIVAL, width, frail, work, shape)
    offset = 1.0 if plain and quantity > _HAZARD else 0.0  # exp from expm1
    for d in range(len(rates)):
        alive[d] *= shape[d] + offset
        spent[d] += rates[d] * width
