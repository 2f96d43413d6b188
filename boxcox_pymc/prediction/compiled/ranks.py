"""The few draws around a quantile, found without sorting. It nearly halves a large prediction."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ...kernel.compiling import entry_point, inner
from ...support.arrays import Floats, Ints

MOST_DRAWS = 2**16 - 1  # since they are counted in 16 bits
_USUAL_BAND, _WIDEST_BAND = 16, 32  # draws
_MOST_TRIES = 20
_LEVELS_IN_AN_SD, _HIGHEST_LEVEL = 4000.0, np.int32(32_000)


@entry_point
def around_ranks(draws: Floats, ranks: Ints, guesses: Floats) -> tuple[Floats, Floats, Ints]:
    """Each row's mean; and for each rank a band that holds it and the next, with its place there.

    Bands are in SDs from the mean. They start at the `guesses`, and then where they were in the row
    before. Counts prove each one. The place is −1 if none is found, as among ties or infinities.
    """
    shape, means = (len(draws), len(ranks)), np.empty(len(draws))
    bands, places = np.full((*shape, _WIDEST_BAND), np.inf), np.full(shape, -1)
    centres, halves = guesses.copy(), np.full(len(ranks), _USUAL_BAND / draws.shape[1])
    marks = np.zeros(8 * math.ceil(draws.shape[1] / 8), np.uint8)
    levels = np.empty(draws.shape[1], np.int16)  # in the draws' order, and quicker to compare
    for i in range(len(draws)):
        row = draws[i]
        means[i], sd = _mean_and_sd(row)
        if not 1e-300 < sd < math.inf:
            continue
        mean, scale = means[i], _LEVELS_IN_AN_SD / sd
        for d in range(len(row)):
            levels[d] = _level((row[d] - mean) * scale)
        for a in range(len(ranks)):
            centre, half = centres[a], halves[a]
            for _ in range(_MOST_TRIES):
                low = _level((centre - half) * _LEVELS_IN_AN_SD)
                below, within = _mark(
                    levels, low, _level((centre + half) * _LEVELS_IN_AN_SD), marks
                )
                place = ranks[a] - below
                centre += half * min(max(2 * (place + 1) / max(within, 1) - 1, -4), 4)
                half *= min(_USUAL_BAND / max(within, 1), 2)
                if 0 <= place < within - 1 < _WIDEST_BAND:
                    _gather(row, marks.view(np.int64), bands[i, a])
                    places[i, a], centres[a], halves[a] = place, centre, half
                    break
    return means, bands, places


@inner
def _mean_and_sd(row: Floats) -> tuple[float, float]:
    first, total, squares = row[0], 0.0, 0.0
    for d in range(len(row)):
        total += row[d] - first
        squares += (row[d] - first) ** 2
    return first + total / len(row), math.sqrt(squares / len(row) - (total / len(row)) ** 2)


@inner
def _level(value: float) -> Any:
    return np.int16(min(max(np.int32(value), -_HIGHEST_LEVEL), _HIGHEST_LEVEL))


@inner
def _mark(levels: Any, low: Any, high: Any, marks: Any) -> tuple[Any, Any]:
    """Mark the draws in a band, and count those below it and within it."""
    below, within = np.uint16(0), np.uint16(0)
    for d in range(len(levels)):
        value = levels[d]
        marks[d] = inside = (value >= low) & (value <= high)
        below, within = np.uint16(below + (value < low)), np.uint16(within + inside)
    return np.int64(below), np.int64(within)


@inner
def _gather(row: Floats, words: Ints, band: Floats) -> None:
    """Copy the marked draws. Each of the `words` has eight marks."""
    count = 0
    for w, marks in enumerate(words):
        while marks:
            band[count] = row[8 * w + trailing_zeros(marks) // 8]
            count, marks = count + 1, marks & (marks - 1)
