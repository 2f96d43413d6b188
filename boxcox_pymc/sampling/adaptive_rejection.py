"""Gilks and Wild's (1992) adaptive rejection sampling from a log-concave density.

The caller evaluates the density, because Numba cannot keep on disk what takes a function as an
argument. It calls `start`, and `add`s one tangent. It then adds one at each `next_probe`, and one
at each draw from `propose` that the density does not accept.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernel.compiling import allocating
from ..support.arrays import Floats, Ints

_CAPACITY = 32
# Beyond a point this far below the highest, a log-concave density has no mass that a float holds.
_NEGLIGIBLE = 700.0


class Hull(NamedTuple):
    """Tangents to the log density, in order of x, and the range that they cover."""

    x: Floats
    value: Floats
    slope: Floats
    size: Ints  # one number, held in an array so that it can change
    bounds: Floats
    step: Floats  # how far to step out on each side
    edges: Floats  # where one tangent hands over to the next
    mass: Floats


@allocating
def new_hull() -> Hull:
    """Room for one hull, to be used again and again."""
    n = _CAPACITY
    size = np.zeros(1, np.int64)
    return Hull(
        np.empty(n),
        np.empty(n),
        np.empty(n),
        size,
        np.empty(2),
        np.empty(2),
        np.empty(n + 1),
        np.empty(n),
    )


@allocating
def start(hull: Hull, lower: float, upper: float, scale: float) -> None:
    """Forget the last density. The next lives on [lower, upper] and is about `scale` wide."""
    hull.size[0] = 0
    hull.bounds[0], hull.bounds[1] = lower, upper
    hull.step[0] = hull.step[1] = scale


@allocating
def add(hull: Hull, x: float, value: float, slope: float) -> None:
    """Add a tangent, or end the range at x if the density there is negligible."""
    size, best = hull.size[0], 0
    for i in range(size):
        best = i if hull.value[i] > hull.value[best] else best
    if size and not (value > hull.value[best] - _NEGLIGIBLE and math.isfinite(slope)):
        side = 1 if x > hull.x[best] else 0
        # Halving finds the mass soon; proposals alone would creep in from the new bound.
        hull.bounds[side], hull.step[side] = x, abs(x - hull.x[best]) / 2
    elif size < _CAPACITY:
        i = size
        while i and hull.x[i - 1] > x:
            hull.x[i], hull.value[i], hull.slope[i] = (
                hull.x[i - 1],
                hull.value[i - 1],
                hull.slope[i - 1],
            )
            i -= 1
        hull.x[i], hull.value[i], hull.slope[i] = x, value, slope
        hull.size[0] += 1


@allocating
def next_probe(hull: Hull) -> float:
    """Where to add a tangent so that both tails fall away; NaN once they do."""
    for side in range(2):
        outermost, outwards = side * (hull.size[0] - 1), 2 * side - 1
        x = hull.x[outermost] + outwards * hull.step[side]
        falls = -outwards * hull.slope[outermost] * hull.step[side] > 0.3
        if not falls and hull.bounds[0] < x < hull.bounds[1]:
            hull.step[side] *= 4
            return x
    return math.nan


@allocating
def propose(hull: Hull, rng: np.random.Generator) -> tuple[float, float]:
    """A draw from the envelope, and the level that the log density must reach to accept it."""
    size, edges = hull.size[0], hull.edges
    edges[0], edges[size] = hull.bounds[0], hull.bounds[1]
    for i in range(1, size):
        edges[i] = min(max(_crossing(hull, i), edges[0]), edges[size])
    highest = -math.inf
    for i in range(size):
        hull.mass[i] = _tangent(hull, i, edges[i + 1] if hull.slope[i] > 0 else edges[i])
        highest = max(highest, hull.mass[i])
    total = 0.0
    for i in range(size):
        steepness = max(abs(hull.slope[i]), 1e-150)
        spread = -math.expm1(-steepness * (edges[i + 1] - edges[i])) / steepness
        total += math.exp(hull.mass[i] - highest) * spread
        hull.mass[i] = total

    i, wanted = 0, rng.random() * total
    while i < size - 1 and hull.mass[i] <= wanted:
        i += 1
    steepness = max(abs(hull.slope[i]), 1e-150)
    drop = math.expm1(-steepness * (edges[i + 1] - edges[i]))
    downhill = -math.log1p(rng.random() * drop) / steepness
    x = edges[i + 1] - downhill if hull.slope[i] > 0 else edges[i] + downhill
    return x, _tangent(hull, i, x) + math.log1p(-rng.random())


@allocating
def squeeze(hull: Hull, x: float) -> float:
    """The chord under the log density at x, which spares many evaluations."""
    for i in range(1, hull.size[0]):
        if hull.x[i - 1] <= x < hull.x[i]:
            share = (x - hull.x[i - 1]) / (hull.x[i] - hull.x[i - 1])
            return (1 - share) * hull.value[i - 1] + share * hull.value[i]
    return -math.inf


@allocating
def _tangent(hull: Hull, i: int, x: float) -> float:
    return hull.value[i] + hull.slope[i] * (x - hull.x[i])


@allocating
def _crossing(hull: Hull, i: int) -> float:
    """Where tangents i − 1 and i meet. Each lies above the density, so rounding does no harm."""
    left, right = hull.x[i - 1], hull.x[i]
    turn = hull.slope[i - 1] - hull.slope[i]
    if not turn > 0:
        return (left + right) / 2
    return min(max(left + (_tangent(hull, i, left) - hull.value[i - 1]) / turn, left), right)
