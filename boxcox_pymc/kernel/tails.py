"""The few smallest or largest of many draws, without sorting them all."""

import math

import numpy as np

from ..support.arrays import Floats
from .compiling import entry_point, inner

_MOST_TRIES = 100


@entry_point
def mean_and_limits(draws: Floats, rank: int) -> Floats:
    """For each row: its mean, and its values of `rank` and the next from below and from above.

    A row that is not finite gets NaN.
    """
    out, work = np.empty((len(draws), 5)), np.empty((2, draws.shape[1] + 1))
    guesses = np.full(2, -1.9)
    for i in range(len(draws)):
        mean, sd = moments(draws[i])
        out[i, 0] = mean
        for side in range(2):
            sign = 1.0 - 2 * side
            if not math.isfinite(sd):
                out[i, 1 + 2 * side] = out[i, 2 + 2 * side] = np.nan
                continue
            guesses[side] = smallest(draws[i], sign, rank + 2, mean, sd, guesses[side], work)
            out[i, 1 + 2 * side], out[i, 2 + 2 * side] = (
                sign * work[1, rank],
                sign * work[1, rank + 1],
            )
    return out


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
