"""The few smallest or largest of many draws, without sorting them all."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..support.arrays import Floats
from .compiling import entry_point, inner

_MOST_TRIES, _MOST_BANDS = 100, 30
_USUAL_BAND, _WIDEST_BAND = 24, 96  # draws


@entry_point
def mean_and_limits(draws: Floats, rank: int) -> Floats:
    """For each row: its mean, and its values of `rank` and the next from below and from above.

    Each is sought in a narrow band, first where it was in the row before, which is the time before.
    A row that is not finite, or has too many ties there, gets NaN.
    """
    out, work = np.full((len(draws), 5), np.nan), np.empty((2, _WIDEST_BAND))
    guesses, widths = np.full(2, -1.96), np.full(2, 0.05)  # in SDs
    for i in range(len(draws)):
        if i > 0 and _are_equal(draws[i], draws[i - 1]):  # as a hazard is between its steps
            for a in range(5):
                out[i, a] = out[i - 1, a]
            continue
        out[i, 0], sd = moments(draws[i])
        for side in range(2 if math.isfinite(sd) else 0):
            sign = 1.0 - 2 * side
            centre = sign * out[i, 0] + guesses[side] * sd
            outer, following, half = _pair(draws[i], sign, rank, centre, widths[side] * sd, work)
            out[i, 1 + 2 * side], out[i, 2 + 2 * side] = sign * outer, sign * following
            if half > 0:
                guesses[side], widths[side] = (outer - sign * out[i, 0]) / sd, half / sd
    return out


@inner
def _are_equal(row: Floats, other: Floats) -> bool:
    differences = row[0] != other[0]
    for d in range(0 if differences else len(row)):
        differences |= row[d] != other[d]
    return not differences


@inner
def _pair(
    row: Floats, sign: float, rank: int, centre: float, half: float, work: Floats
) -> tuple[float, float, float]:
    """sign × row at `rank` and the next, from a band that is moved until it holds few others.

    Also returns the half-width that would have suited.
    """
    for _ in range(_MOST_BANDS):
        low, high, below, kept = centre - half, centre + half, 0, 0
        for d in range(len(row)):
            below += sign * row[d] < low
            kept += sign * row[d] <= high
        kept, place = kept - below, rank - below
        if place < 0 or place + 1 >= kept:
            centre, half = low if place < 0 else high, 2 * half
        elif low == high:
            return low, high, 0.0
        elif kept > _WIDEST_BAND:
            centre, half = low + 2 * half * (place + 1) / kept, half / 4
        else:
            _gather(row, sign, low, high, work[0])
            _order(work[0][:kept], work[1][: place + 2])
            return work[1, place], work[1, place + 1], half * min(_USUAL_BAND / kept, 2)
    return np.nan, np.nan, 0.0


@inner
def _gather(row: Floats, sign: float, low: float, high: float, found: Floats) -> None:
    """Put the values of sign × row from `low` to `high` into `found`."""
    kept = 0
    for start in range(0, len(row), 64):
        run, bits = row[start : start + 64], np.int64(0)
        for d in range(len(run)):  # this vectorises, as a branch would not
            bits |= np.int64((sign * run[d] >= low) & (sign * run[d] <= high)) << d
        while bits:
            found[kept] = sign * run[trailing_zeros(bits)]
            kept, bits = kept + 1, bits & (bits - 1)


@inner
def moments(values: Floats) -> tuple[float, float]:
    """The mean and SD."""
    total = squares = 0.0
    for d in range(len(values)):
        total += values[d]
    mean = total / len(values)
    for d in range(len(values)):
        squares += (values[d] - mean) ** 2
    return mean, math.sqrt(squares / len(values))


@inner
def smallest(
    values: Floats, count: int, mean: float, sd: float, guess: float, work: Floats
) -> float:
    """Put the `count` smallest of the values in order into `work[1]`.

    A threshold that lets just enough through is sought from `guess`, in SDs from the mean. It is
    returned, to be the next row's guess.
    """
    found, ordered = work[0], work[1]
    low, high, step = -math.inf, math.inf, 0.05
    for _ in range(_MOST_TRIES):
        threshold = mean + guess * sd
        kept = 0
        for d in range(len(values)):
            kept += values[d] <= threshold
        if count <= kept <= count + count // 4 + 8 or (sd == 0 and kept >= count):
            break
        low, high = (guess, high) if kept < count else (low, guess)
        step *= 2
        guess = (
            low + step
            if high == math.inf
            else high - step
            if low == -math.inf
            else (low + high) / 2
        )
    else:  # many are tied
        threshold = mean + high * sd if high < math.inf else math.inf

    kept = 0
    for d in range(len(values)):  # without a branch, which could not be predicted
        found[np.uint64(kept)] = values[d]
        kept += values[d] <= threshold
    _order(found[:kept], ordered[:count])
    return guess if abs(guess) < 10 else -1.9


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
