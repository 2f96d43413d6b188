"""`Coordinates.theta`, compiled: the density and its gradient in x."""

import math

import numpy as np

from ..model.coordinates import LOG_BASELINE_SD
from ..support.arrays import Floats
from .compiling import allocating
from .native import call


@allocating
def density_at(x: Floats, chart: Floats, kernel: tuple[int, int, int], gradient: Floats) -> float:
    """Fill in the gradient, and return the value.

    `chart` is a buffer of the coordinates. `kernel` has the addresses of the native density and of
    the packed problem, and the latter's length.
    """
    at, d = chart.view(np.int64), len(x)
    centre, factor = chart[at[0] : at[1]], chart[at[1] : at[2]].reshape(-1, d)
    stiffness, pull = chart[at[2] : at[3]], chart[at[3] : at[4]]
    spread = factor[LOG_BASELINE_SD, -1]
    tightening = math.expm1(-2 * spread * x[-1])
    y, theta, value = x.copy(), np.empty(len(centre)), 0.0
    for b in range(len(stiffness)):
        precision = 1 + stiffness[b] * tightening
        y[b] = x[b] / math.sqrt(precision) - pull[b] * tightening / precision
        value -= math.log(precision) / 2
    for a in range(len(theta)):
        total = centre[a]
        for b in range(d):
            total += factor[a, b] * y[b]
        theta[a] = total

    slopes = np.zeros((3, len(theta) + 1))
    point, out = np.int64(theta.ctypes.data), np.int64(slopes.ctypes.data)
    call(kernel[0], (point, len(theta), kernel[1], kernel[2], out, 1))
    for b in range(d):
        gradient[b] = 0.0
    for a in range(len(theta)):  # which also keeps θ alive through the call
        slope = slopes[0, a] + slopes[1, a] + slopes[2, a]
        for b in range(d):
            gradient[b] += slope * factor[a, b]
    in_tightening = 0.0
    for b in range(len(stiffness)):
        precision = 1 + stiffness[b] * tightening
        root, share = math.sqrt(precision), stiffness[b] / (2 * precision)
        in_tightening -= gradient[b] * (x[b] / root * share + pull[b] / precision**2) + share
        gradient[b] /= root
    gradient[-1] -= 2 * spread * (tightening + 1) * in_tightening
    return value + slopes[0, -1] + slopes[1, -1] + slopes[2, -1]
