"""The few draws around a quantile, found without sorting. It nearly halves a large prediction."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ...kernel.compiling import entry_point, inner
from ...support.arrays import Floats, Ints

_USUAL_BAND, _WIDEST_BAND = 32, 64  # draws
_MOST_TRIES = 12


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
    for i in range(len(draws)):
        row = draws[i]
        means[i], sd = _mean_and_sd(row)
        for a in range(len(ranks) if 0 < sd < math.inf else 0):
            centre, half = centres[a], halves[a]
            for _ in range(_MOST_TRIES):
                below, within = _mark(row, means[i] + sd * (centre - half), 2 * sd * half, marks)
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
def _mark(row: Floats, low: float, width: float, marks: Any) -> tuple[int, int]:
    """Mark the draws in a band, and count those below it and within it."""
    high, below, within = low + width, 0, 0
    for d in range(len(row)):
        value = row[d]
        marks[d] = inside = (value >= low) & (value <= high)
        below, within = below + (value < low), within + inside
    return below, within


@inner
def _gather(row: Floats, words: Ints, band: Floats) -> None:
    """Copy the marked draws. Each of the `words` has eight marks."""
    count = 0
    for w, marks in enumerate(words):
        while marks:
            band[count] = row[8 * w + trailing_zeros(marks) // 8]
            count, marks = count + 1, marks & (marks - 1)
