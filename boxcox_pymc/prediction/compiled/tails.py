"""The draws at an interval's limits, without sorting: it halves a large prediction's time."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ...kernel.compiling import entry_point, inner
from ...support.arrays import Floats

_MOST_BANDS = 30
_USUAL_BAND, _WIDEST_BAND = 24, 96  # draws


@entry_point
def mean_and_limits(draws: Floats, rank: int) -> Floats:
    """For each row: its mean, and its values of `rank` and the next from below and from above.

    Each is sought in a narrow band, first where it was in the row before, which is the time before.
    A row that is not finite, or has too many ties there, gets NaN.
    """
    out = np.full((len(draws), 5), np.nan)
    guesses, widths = np.full(2, -1.96), np.full(2, 0.05)  # in SDs
    rough = np.empty(draws.shape[1], np.float32)
    inside = np.zeros(8 * math.ceil(len(rough) / 8), np.uint8)
    work = rough, inside, np.empty(_WIDEST_BAND), np.empty(_WIDEST_BAND)
    for i in range(len(draws)):
        if _is_constant(draws[i]):  # as survival is at time 0
            for a in range(5):
                out[i, a] = draws[i, 0]
            continue
        shift, sd = _roughly(draws[i], rough)
        out[i, 0] = draws[i, 0] + shift
        for side in range(2 if 0 < sd < math.inf else 0):
            sign = 1.0 - 2 * side
            band = sign * shift + guesses[side] * sd, widths[side] * sd
            outer, following, half = _pair(draws[i], sign, rank, band, work)
            out[i, 1 + 2 * side], out[i, 2 + 2 * side] = sign * outer, sign * following
            if half > 0:
                guesses[side], widths[side] = (outer - sign * out[i, 0]) / sd, half / sd
    return out


@inner
def _is_constant(row: Floats) -> bool:
    differences = row[0] != row[-1]
    for d in range(0 if differences else len(row)):
        differences |= row[d] != row[0]
    return not differences


@inner
def _roughly(row: Floats, rough: Any) -> tuple[float, float]:
    """The mean and SD of the row less its first value, which goes to `rough` in single precision.

    Rounding keeps the order, so bands can be counted there, twice as many values at a time.
    """
    first, total, squares = row[0], 0.0, 0.0
    for d in range(len(row)):
        rough[d] = excess = row[d] - first
        total += excess
        squares += excess * excess
    return total / len(row), math.sqrt(squares / len(row) - (total / len(row)) ** 2)


@inner
def _pair(
    row: Floats, sign: float, rank: int, band: tuple[float, float], work: tuple[Any, ...]
) -> tuple[float, float, float]:
    """sign × row at `rank` and the next, from a band that is moved until it holds few others.

    Also returns the half-width that would have suited.
    """
    (centre, half), (rough, inside, found, ordered) = band, work
    for _ in range(_MOST_BANDS):
        below, within = _mark(rough, sign, centre - half, centre + half, inside)
        place = rank - below
        if place < 0 or place + 1 >= within:
            centre, half = centre - half if place < 0 else centre + half, 2 * half
        elif within > _WIDEST_BAND:
            centre, half = centre + half * (2 * (place + 1) / within - 1), half / 4
        else:
            _gather(row, sign, inside, found)
            _order(found[:within], ordered[: place + 2])
            return ordered[place], ordered[place + 1], half * min(_USUAL_BAND / within, 2)
    return np.nan, np.nan, 0.0


@inner
def _mark(rough: Any, sign: float, low: float, high: float, inside: Any) -> tuple[int, int]:
    """Mark where sign × `rough` is in a band, and count the values below it and within it."""
    turn, start, end = np.float32(sign), np.float32(low), np.float32(high)
    below = reached = np.int32(0)
    for d in range(len(rough)):
        below = np.int32(below + (turn * rough[d] < start))
        reached = np.int32(reached + (turn * rough[d] <= end))
        inside[d] = (turn * rough[d] >= start) & (turn * rough[d] <= end)
    return int(below), int(reached - below)


@inner
def _gather(row: Floats, sign: float, inside: Any, found: Floats) -> None:
    """Put the marked values of sign × row into `found`, reading eight marks at a time."""
    kept, words = 0, inside.view(np.int64)
    for w in range(len(words)):
        bits = words[w]
        while bits:
            found[kept] = sign * row[8 * w + (trailing_zeros(bits) >> 3)]
            kept, bits = kept + 1, bits & (bits - 1)


@inner
def _order(found: Floats, ordered: Floats) -> None:
    """The first few in order. Counting those below each value vectorises, as sorting does not."""
    for a in range(len(ordered)):
        ordered[a] = np.nan
    last = np.nan
    for a in range(len(found)):
        if found[a] != last:
            last, below = found[a], 0
            for b in range(len(found)):
                below += found[b] < last
            if below < len(ordered):
                ordered[below] = last
    for a in range(1, len(ordered)):  # ties leave gaps
        ordered[a] = ordered[a - 1] if math.isnan(ordered[a]) else ordered[a]
