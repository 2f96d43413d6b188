"""`prediction/curves.py`, compiled: each piece's hazard, and a walk through the pieces."""

import numpy as np

from ...kernel.compiling import entry_point, inner
from ...kernel.hazard import hazards_by_draw
from ...kernel.vector_math import exp, expm1, log1p
from ...support.arrays import Floats, Ints

# The first five need only −log S. "incidence" is the risk of one cause among several.
QUANTITIES = (
    *("hazard", "events", "cumulative_hazard", "survival", "risk"),
    *("incidence", "time_lost", "rmst"),
)
_HAZARD, _EVENTS, _CUMULATIVE_HAZARD, _SURVIVAL, _RISK, _INCIDENCE, _TIME_LOST, _RMST = range(8)
# The walk's state: −log S, the survivors' mean frailty, S, the incidence, and an area.
_SPENT, _FRAILTY, _ALIVE, _ENDED, _AREA = range(5)
# A step, for one who begins it alive: −log S, the risk of any cause and of the focus, and an area.
_STEP, _DYING, _ENDING, _GAINED = range(5, 9)
_SAME_WIDTH = 1e-12  # as a share; evenly spaced times differ by their rounding
# No time is survived at this hazard, and sums and products of it stay finite.
HUGE, TINY = 1e100, 1e-200


@entry_point
def hazards(
    gamma: Floats, degree: int, unit: Floats, phi: Floats, interval: Ints, eta: Floats, row: Ints
) -> Floats:
    """Equation 2.1 for pairs of an interval and a row of `eta`, as (pair, draw)."""
    out, s = np.empty((len(row), len(gamma))), np.empty(len(gamma))
    for pair in range(len(row)):
        level, effect, own = phi[interval[pair]], eta[row[pair]], out[pair]
        for d in range(len(gamma)):
            s[d] = level[d] + effect[d]
        hazards_by_draw(gamma, degree, s, own)
        for d in range(len(gamma)):
            own[d] = min(unit[d] * own[d], HUGE)
    return out


@entry_point
def walk(
    quantity: int,
    starts: Floats,
    rates: Floats,
    focus: Floats,
    variance: Floats,
    entry: Floats,
    given: Floats,
    times: Floats,
    weights: Floats,
) -> Floats:
    """One of `QUANTITIES` at sorted `times`, as (patient, time, draw). The rest is as in `Curves`.

    `variance` is 0 without frailty, and `focus` is `rates` without competing causes. If there are
    `weights`, as (patient, 1 or time, draw), the result has one row: the patients' weighted sum.
    """
    summed, draws = len(weights) > 0, len(variance)
    out = np.zeros((1, len(times), draws)) if summed else np.empty((len(starts), len(times), draws))
    state, value = np.empty((9, draws)), np.empty(draws)
    frail, last = variance[0] > 0 and quantity != _EVENTS, starts.shape[1] - 1
    has_memory = frail or quantity != _HAZARD
    for i in range(len(starts)):
        now, k = min(entry[i], given[i]) if frail else given[i], 0
        piece, width = -1, 0.0  # of the step that `state` holds
        _restart(state)
        for d in range(draws):
            state[_FRAILTY, d] = 1.0
        for t in range(len(times)):
            while has_memory and now < times[t]:
                while k < last and starts[i, k + 1] <= now:
                    k += 1
                end = min(times[t], starts[i, k + 1]) if k < last else times[t]
                end = min(end, given[i]) if now < given[i] else end
                end = min(end, entry[i]) if now < entry[i] else end
                thins = frail and now >= entry[i]
                if thins or k != piece or not abs(end - now - width) < _SAME_WIDTH * width:
                    piece, width = k, end - now
                    _step(quantity, rates[i, k], focus[i, k], variance, thins, width, state)
                _advance(quantity, width, state)
                if (now := end) == given[i]:
                    _restart(state)
            while k < last and starts[i, k + 1] < times[t]:
                k += 1
            _read(quantity, focus[i, k], given[i], state, value if summed else out[i, t])
            if summed:
                _add(weights[i, min(t, weights.shape[1] - 1)], value, out[0, t])
    return out


@inner
def _add(weight: Floats, value: Floats, total: Floats) -> None:
    for d in range(len(total)):
        total[d] += weight[d] * value[d]


@inner
def _restart(state: Floats) -> None:
    for d in range(state.shape[1]):
        state[_SPENT, d] = state[_ENDED, d] = state[_AREA, d] = 0.0
        state[_ALIVE, d] = 1.0


@inner
def _step(
    quantity: int,
    rate: Floats,
    focus: Floats,
    variance: Floats,
    thins: bool,
    width: float,
    state: Floats,
) -> None:
    """What happens in `width` at a constant hazard. `thins` says whether the frailty is at work."""
    frailty, step = state[_FRAILTY], state[_STEP]
    dying, ending, gained = state[_DYING], state[_ENDING], state[_GAINED]
    for d in range(len(rate)):
        step[d] = rate[d] * frailty[d] * width
    for d in range(len(rate) if thins else 0):
        step[d] = log1p(variance[d] * step[d]) / variance[d]
    for d in range(len(rate) if quantity > _RISK else 0):
        dying[d] = -expm1(-step[d])
        ending[d] = focus[d] / max(rate[d], TINY) * dying[d]
    for d in range(len(rate) if quantity > _INCIDENCE else 0):
        own, decay = max(rate[d], TINY), thins * variance[d] - 1
        lived = expm1(decay * step[d]) / (decay * own * frailty[d]) if rate[d] > TINY else width
        gained[d] = lived if quantity == _RMST else focus[d] / own * max(width - lived, 0.0)
    for d in range(len(rate) if thins else 0):
        frailty[d] /= 1 + variance[d] * rate[d] * frailty[d] * width


@inner
def _advance(quantity: int, width: float, state: Floats) -> None:
    """Take that step."""
    spent, alive, ended, area = state[_SPENT], state[_ALIVE], state[_ENDED], state[_AREA]
    step, dying, ending, gained = state[_STEP], state[_DYING], state[_ENDING], state[_GAINED]
    for d in range(len(step) if _HAZARD < quantity <= _RISK else 0):
        spent[d] += step[d]
    for d in range(len(step) if quantity > _INCIDENCE else 0):
        area[d] += alive[d] * gained[d] + (ended[d] * width if quantity == _TIME_LOST else 0.0)
    for d in range(len(step) if quantity > _RISK else 0):
        ended[d], alive[d] = ended[d] + alive[d] * ending[d], alive[d] - alive[d] * dying[d]


@inner
def _read(quantity: int, focus: Floats, given: float, state: Floats, out: Floats) -> None:
    if quantity == _HAZARD:
        for d in range(len(out)):
            out[d] = focus[d] * state[_FRAILTY, d]
    elif quantity == _SURVIVAL:
        for d in range(len(out)):
            out[d] = exp(-state[_SPENT, d])
    elif quantity == _RISK:
        for d in range(len(out)):
            out[d] = -expm1(-state[_SPENT, d])
    else:
        own = state[_SPENT if quantity < _RISK else _ENDED if quantity == _INCIDENCE else _AREA]
        for d in range(len(out)):
            out[d] = own[d] + (given if quantity == _RMST else 0.0)
