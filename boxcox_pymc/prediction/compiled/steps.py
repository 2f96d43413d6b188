"""Hazards that are constant in pieces, as the compiled walks read them."""

from typing import NamedTuple

import numpy as np

from ...kernel import hazard
from ...kernel.compiling import entry_point, inner
from ...kernel.vector_math import exp, log
from ...support.arrays import Floats, Ints

# No time is survived at this hazard, and its products with any time stay finite.
HUGE, TINY, FOREVER = 1e100, 1e-200, 1e200


class Standard(NamedTuple):
    """Draws as `kernel/hazard.py` takes them: h = `unit` × g(φ_j + `scale` × η).

    Each draw's unit is its mean baseline, so that no digits are lost in any unit of time.
    """

    gamma: Floats
    is_polynomial: bool
    unit: Floats
    scale: Floats
    phi: Floats  # (interval, draw)


class Steps(NamedTuple):
    """Each patient's hazard of each transition, from each of their `starts` until the next.

    It is an amount × a row of `table` × a row of `tails`, so that many pieces can share a row.
    While it wanes, it moves towards another such product. The first row of each table is 1.
    """

    starts: Floats  # (patient, piece), padded with ∞
    table: Floats  # (row, draw)
    tails: Floats
    rows: Ints  # (patient, piece, transition, 4): in `table` and `tails`, and the same once waned
    amounts: Floats  # (patient, piece, transition, 3): the amount, and the share waned at each end


@entry_point
def hazards(standard: Standard, interval: Ints, eta: Floats, row: Ints, out: Floats) -> None:
    """Equation 2.1 for pairs of an interval and a row of `eta`, as (pair, draw)."""
    gamma, is_polynomial, unit, scale, phi = standard
    s = np.empty(len(gamma))
    for pair in range(len(row)):
        level, effect, own = phi[interval[pair]], eta[row[pair]], out[pair]
        for d in range(len(gamma)):
            s[d] = level[d] + effect[d] * scale[d]
        hazard.hazards(gamma, is_polynomial, s, own)
        for d in range(len(gamma)):
            own[d] = min(unit[d] * own[d], HUGE)


@inner
def add_rate(steps: Steps, i: int, k: int, transition: int, kept: float, out: Floats) -> None:
    """out = `kept` × out + one hazard. While that wanes, it is the piece's mean of h^(1−w) h₀^w."""
    rows, amounts = steps.rows[i, k, transition], steps.amounts[i, k, transition]
    own, tail, amount = steps.table[rows[0]], steps.tails[rows[1]], amounts[0]
    if amounts[2] == 0 or amount == 0:
        for d in range(len(out)):
            out[d] = kept * out[d] + amount * own[d] * tail[d]
        return
    other, other_tail = steps.table[rows[2]], steps.tails[rows[3]]
    middle, half = (amounts[1] + amounts[2]) / 2, (amounts[2] - amounts[1]) / 2
    for d in range(len(out)):
        rate = max(own[d] * tail[d], TINY)
        change = log(max(other[d] * other_tail[d], TINY) / rate)
        square = (half * change) ** 2  # for sinh(x) / x
        out[d] = kept * out[d] + rate * exp(middle * change) * (1 + square / 6 * (1 + square / 20))


@inner
def total_rate(steps: Steps, i: int, k: int, out: Floats) -> None:
    """The sum over the transitions."""
    for transition in range(steps.rows.shape[2]):
        add_rate(steps, i, k, transition, 1.0 * (transition > 0), out)
