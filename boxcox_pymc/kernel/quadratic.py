"""A stand-in for a potential that is costly, or that the kernel does not know.

It is a quadratic in the other parameters, whose terms are polynomials in γ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..model.coordinates import Matrix
from ..support.arrays import Floats
from .compiling import inner
from .sparse import Sparse, row_times

OfPoint = Callable[[Floats, float], Floats]

_STEP = 0.01  # in posterior SDs


class Points(NamedTuple):
    """In standard units: rows of the coefficients, log baseline and any groups; each row's γ."""

    values: Matrix
    gamma: Floats


class Potential(NamedTuple):
    """A part of the log density: its value at each point, and its slopes in their `values`."""

    value: Callable[[Points], Floats]
    slopes: Callable[[Points], Matrix]

    @classmethod
    def point_by_point(cls, value: OfPoint, slopes: OfPoint) -> "Potential":
        """From functions of one point's values and γ."""
        return cls(
            lambda points: np.array([*map(value, *points)]),
            lambda points: np.array([*map(slopes, *points)]),
        )


class Quadratic(NamedTuple):
    """Σ_n tⁿ z'M_n z / 2, where z = (values − `centre`, 1) and t = (γ − `middle`) / `half`."""

    centre: Floats = np.empty(0)
    matrices: Floats = np.empty((0, 1, 1))
    middle: float = 0.0
    half: float = 1.0

    @classmethod
    def like(cls, potential: Potential, nodes: Points, sds: Floats) -> "Quadratic":
        """Match a potential's value, slopes and curvature at some points, each with its own γ."""
        centre, size = nodes.values.mean(axis=0), len(sds)
        steps = np.vstack([np.zeros(size), np.diag(_STEP * sds)])
        around = (nodes.values[:, None] + steps).reshape(-1, size)
        all_slopes = potential.slopes(Points(around, nodes.gamma.repeat(size + 1)))
        levels, at_nodes = potential.value(nodes), []
        for node, level, slopes in zip(
            nodes.values, levels - levels[0], np.split(all_slopes, len(levels)), strict=True
        ):
            hessian = (slopes[1:] - slopes[0]) / (_STEP * sds[:, None])
            own = np.block([[(hessian + hessian.T) / 2, slopes[:1].T], [slopes[0], 2 * level]])
            to_node = np.eye(size + 1)
            to_node[:-1, -1] = centre - node
            at_nodes.append(to_node.T @ own @ to_node)
        middle, half = nodes.gamma.mean(), np.ptp(nodes.gamma) / 2 or 1.0
        powers = np.vander((nodes.gamma - middle) / half, increasing=True)
        return cls(centre, np.tensordot(np.linalg.pinv(powers), at_nodes, 1), middle, half)

    def __bool__(self) -> bool:
        return len(self.matrices) > 0

    def at(self, points: Points) -> Floats:
        """Its value at each."""
        z = np.column_stack([points.values - self.centre, np.ones(len(points.gamma))])
        forms = [(z @ own * z).sum(axis=1) / 2 for own in self.matrices]
        return polyval((points.gamma - self.middle) / self.half, forms, tensor=False)


class Terms(NamedTuple):
    """A `Quadratic`, laid out for the kernel."""

    centre: Floats
    matrices: Sparse  # one below another
    middle: float
    half: float

    @classmethod
    def of(cls, own: Quadratic) -> "Terms":
        """A user's potential leaves most of each matrix 0."""
        matrices = own.matrices.reshape(-1, len(own.centre) + 1)
        return cls(own.centre, Sparse.of(matrices), own.middle, own.half)


@inner
def add_quadratic(
    own: Terms, values: Floats, gamma: float, slopes: Floats, z: Floats
) -> tuple[float, float]:
    """`Quadratic.at`, and its slope in log γ. `z` is room to work in."""
    size, t = len(own.centre), (gamma - own.middle) / own.half
    for k in range(size):
        z[k] = values[k] - own.centre[k]
    z[size] = 1.0
    total, in_t, power, power_slope = 0.0, 0.0, 1.0, 0.0
    for first in range(0, len(own.matrices.first_span) - 1, size + 1):
        form = 0.0
        for k in range(size + 1):
            slope = row_times(own.matrices, first + k, z)
            form += slope * z[k] / 2
            if k < size:
                slopes[k] += power * slope
        total, in_t = total + power * form, in_t + power_slope * form
        power, power_slope = power * t, power_slope * t + power
    return total, in_t * gamma / own.half
