"""`prediction/curves.py`, compiled: walk each patient's pieces, and add up a quantity."""

import numpy as np

from ..support.arrays import Floats
from .compiling import entry_point, inner
from .vector_math import exp, expm1, log1p

QUANTITIES = ("survival", "risk", "rmst", "hazard", "cumulative_hazard")
_SURVIVAL, _RISK, _RMST, _HAZARD, _CUMULATIVE_HAZARD = range(5)
_TILE = 256  # draws whose totals at 100 times stay in the cache
# The rows of the working array, which describe the start of the current piece.
_SPENT, _RATE, _ALIVE, _BEFORE, _SCALE, _WEIGHT, _FURTHER, _VARIANCE = range(8)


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
    """Add the patients' quantity at sorted `times` to `totals`, which is (row, time, draw).

    With `counts` there is one row. Patients then weigh their count times their chance of being
    alive, and `weights` gets the sum of that: at each time for the hazard, and else in its row 0.
    """
    work = np.zeros((8, _TILE))
    for first in range(0, rates.shape[2], _TILE):
        last = min(first + _TILE, rates.shape[2])
        size, frail, pooled = last - first, len(variance) > 0, len(counts) > 0
        for d in range(size if frail else 0):
            work[_VARIANCE, d] = variance[first + d]
        for i in range(len(starts)):
            _survive_to_given(starts[i], rates[i], first, size, since[i], given, frail, work)
            for d in range(size):
                work[_WEIGHT, d] = counts[i] * exp(-work[_FURTHER, d]) if pooled else 1.0
                work[_ALIVE, d], work[_BEFORE, d] = 1.0, given if quantity == _RMST else 0.0
            for d in range(size if pooled and quantity != _HAZARD else 0):
                weights[0, first + d] += work[_WEIGHT, d]
            t = 0
            for k in range(starts.shape[1]):
                begin = max(starts[i, k], given)
                end = starts[i, k + 1] if k + 1 < starts.shape[1] else np.inf
                if t == len(times) or end < given:
                    continue
                _open_piece(quantity, rates[i, k, first:last], focus[i, k, first:last], frail, work)
                while t < len(times) and times[t] <= end:
                    _spend(times[t] - begin, size, frail, work)
                    out = totals[0 if pooled else i, t, first:last]
                    _add(
                        quantity, frail, work, out, weights[t if pooled else 0, first:last], pooled
                    )
                    t += 1
                if t < len(times):
                    _spend(end - begin, size, frail, work)
                    _close_piece(quantity, rates[i, k, first:last], end - begin, work)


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
    """The hazard spent before `given`, and in `_FURTHER` minus the log of surviving it."""
    spent, further, variance = work[_SPENT], work[_FURTHER], work[_VARIANCE]
    for d in range(size):
        spent[d] = 0.0
    for k in range(len(starts)):
        end = min(starts[k + 1], given) if k + 1 < len(starts) else given
        width, own = end - max(starts[k], since), rates[k, first:]
        for d in range(size if width > 0 else 0):
            spent[d] += width * own[d]
    for d in range(size):
        further[d] = log1p(variance[d] * spent[d]) / variance[d] if frail else spent[d]


@inner
def _open_piece(quantity: int, rates: Floats, focus: Floats, frail: bool, work: Floats) -> None:
    """The survivors' hazard as the piece starts, and the factor on what the piece adds."""
    rate, scale, alive, variance = work[_RATE], work[_SCALE], work[_ALIVE], work[_VARIANCE]
    for d in range(len(rates)):
        rate[d] = max(rates[d], 1e-200)
    for d in range(len(rates) if frail else 0):
        rate[d] /= 1 + variance[d] * work[_SPENT, d]
    if quantity == _RMST:
        for d in range(len(rates)):
            scale[d] = alive[d] / (rate[d] * (variance[d] - 1))
    elif quantity == _RISK:
        for d in range(len(rates)):
            scale[d] = -alive[d] * focus[d] / max(rates[d], 1e-200)
    elif quantity == _HAZARD:
        for d in range(len(rates)):
            scale[d] = focus[d] / (1 + variance[d] * work[_SPENT, d])


@inner
def _spend(elapsed: float, size: int, frail: bool, work: Floats) -> None:
    """Minus the log of surviving so far into the piece."""
    further, rate, variance = work[_FURTHER], work[_RATE], work[_VARIANCE]
    if frail:
        for d in range(size):
            further[d] = log1p(variance[d] * rate[d] * elapsed) / variance[d]
    else:
        for d in range(size):
            further[d] = rate[d] * elapsed


@inner
def _add(
    quantity: int, frail: bool, work: Floats, out: Floats, at_risk: Floats, pooled: bool
) -> None:
    further, weight, alive = work[_FURTHER], work[_WEIGHT], work[_ALIVE]
    before, scale, variance = work[_BEFORE], work[_SCALE], work[_VARIANCE]
    if quantity == _SURVIVAL:
        for d in range(len(out)):
            out[d] += weight[d] * alive[d] * exp(-further[d])
    elif quantity == _CUMULATIVE_HAZARD:
        for d in range(len(out)):
            out[d] += weight[d] * (before[d] + further[d])
    elif quantity == _HAZARD and not (pooled or frail):
        for d in range(len(out)):
            out[d] += scale[d]
    elif quantity == _HAZARD:
        for d in range(len(out)):
            share = weight[d] * alive[d] * exp(-further[d]) if pooled else 1.0
            at_risk[d] += share
            out[d] += share * scale[d] * (exp(-variance[d] * further[d]) if frail else 1.0)
    else:
        lifted = quantity == _RMST
        for d in range(len(out)):
            gain = scale[d] * expm1((lifted * variance[d] - 1) * further[d])
            out[d] += weight[d] * (before[d] + gain)


@inner
def _close_piece(quantity: int, rates: Floats, width: float, work: Floats) -> None:
    further, before, scale = work[_FURTHER], work[_BEFORE], work[_SCALE]
    alive, spent, variance, lifted = work[_ALIVE], work[_SPENT], work[_VARIANCE], quantity == _RMST
    if quantity in (_RISK, _RMST):
        for d in range(len(rates)):
            before[d] += scale[d] * expm1((lifted * variance[d] - 1) * further[d])
    else:
        for d in range(len(rates)):
            before[d] += further[d]
    for d in range(len(rates)):
        alive[d] *= exp(-further[d])
        spent[d] += rates[d] * width
