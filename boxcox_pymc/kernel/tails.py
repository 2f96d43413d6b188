"""The few smallest or largest of many draws, without sorting them all."""

import math

import numpy as np

from ..support.arrays import Floats, Ints
from .compiling import entry_point, inner

_MOST_TRIES = 100


@entry_point
def mean_and_limits(draws: Floats, rank: int) -> Floats:
    """For each row: its mean, and its values of `rank` and the next from below and from above.

    A row that is not finite gets NaN. The draws that were extreme in the row before, which is the
    time before, are tried first.
    """
    out, work = np.full((len(draws), 5), np.nan), np.empty((2, draws.shape[1] + 1))
    count = min(rank + rank // 2 + 8, draws.shape[1])
    suspects, values = np.empty((2, count), np.int64), np.empty(count)
    for i in range(len(draws)):
        row, total = draws[i], 0.0
        for d in range(len(row)):
            total += row[d]
        if not math.isfinite(total):
            continue
        out[i, 0] = total / len(row)
        for side in range(2):
            sign, known = 1.0 - 2 * side, i > 0 and math.isfinite(out[i - 1, 0])
            if not (known and _are_the_smallest(row, sign, suspects[side], rank + 1, values)):
                _round_up(row, sign, suspects[side], values, work)
            out[i, 1 + 2 * side], out[i, 2 + 2 * side] = (
                sign * values[rank],
                sign * values[rank + 1],
            )
    return out


@inner
def _are_the_smallest(row: Floats, sign: float, suspects: Ints, rank: int, values: Floats) -> bool:
    """Sort the suspects, which were nearly in order, and see that no other is below that rank."""
    for a in range(len(suspects)):
        value, suspect, b = sign * row[np.uint64(suspects[a])], suspects[a], a
        while b > 0 and values[b - 1] > value:
            values[b], suspects[b] = values[b - 1], suspects[b - 1]
            b -= 1
        values[b], suspects[b] = value, suspect
    limit, below = values[rank], 0
    for d in range(len(row)):
        below += sign * row[d] < limit
    for a in range(rank):
        below -= values[a] < limit
    return below == 0


@inner
def _round_up(row: Floats, sign: float, suspects: Ints, values: Floats, work: Floats) -> None:
    """Find the smallest afresh, and put them in order."""
    mean, sd = moments(row)
    smallest(row, sign, len(values), mean, sd, -1.8, work)
    for a in range(len(values)):
        values[a], suspects[a] = work[1, a], -1
    for d in range(len(row)):
        value = sign * row[d]
        if value < values[-1] or (value == values[-1] and suspects[-1] < 0):
            low, high = 0, len(values) - 1
            while low < high:  # the first place of this value that is still free
                middle = (low + high) // 2
                taken = values[middle] < value or (
                    values[middle] == value and suspects[middle] >= 0
                )
                low, high = (middle + 1, high) if taken else (low, middle)
            suspects[low] = d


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
    values: Floats, sign: float, count: int, mean: float, sd: float, guess: float, work: Floats
) -> float:
    """Put the `count` smallest of sign × values in order into `work[1]`.

    A threshold that lets just enough through is sought from `guess`, in SDs from the mean. It is
    returned, to be the next row's guess.
    """
    found, ordered = work[0], work[1]
    low, high, step = -math.inf, math.inf, 0.05
    for _ in range(_MOST_TRIES):
        threshold = sign * mean + guess * sd
        kept = 0
        for d in range(len(values)):
            kept += sign * values[d] <= threshold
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
        threshold = sign * mean + high * sd if high < math.inf else math.inf

    kept = 0
    for d in range(len(values)):  # without a branch, which could not be predicted
        found[np.uint64(kept)] = sign * values[d]
        kept += sign * values[d] <= threshold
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
