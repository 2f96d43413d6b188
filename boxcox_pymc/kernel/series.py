"""Sum the hazard over all the intervals that a row outlives, at a cost that does not grow with J.

That sum is a smooth function of η, so it has a short Chebyshev series. The rows enter through
their moments, and a few nodes then stand for them all. Rows outside the range on which the series
holds, such as those near the constraint, are summed term by term.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.hazard import NEGLIGIBLE_GAMMA
from ..support.arrays import Floats
from .compiling import allocating, inner
from .problem import Problem
from .rates import BY_LOGARITHM, is_whole_power, rates
from .wall import Point

_VALUE, _SLOPE, _GAMMA_SLOPE = range(3)
_MOST_HALVINGS = 4


class Series(NamedTuple):
    """It has `terms` terms in x = (η − middle) × scale, and holds from `low` to `high`."""

    terms: int
    low: float
    high: float
    middle: float
    scale: float
    at_nodes: Floats  # (3, interval, node): hazard × width, and its two slopes
    coefficients: Floats  # (2, interval, term): of the sum over earlier intervals, and its slope
    moments: Floats  # (interval, term): Σ weight × T(x) over the rows that end there


@allocating
def expand(point: Point, problem: Problem) -> Series:
    """Choose the range, and narrow it until the series converges."""
    nodes, gamma = int(math.sqrt(len(problem.cosines))), point.gamma
    at_nodes = np.empty((3, len(point.phi), nodes))
    coefficients, moments = np.empty((2, len(point.phi), nodes)), np.zeros((len(point.phi), nodes))
    exact = gamma == 0 or is_whole_power(problem.gamma)
    low, centre, high, kink = _range(point, problem) if nodes else (0.0, 0.0, -1.0, 0.0)
    for _ in range(_MOST_HALVINGS if nodes and (exact or low <= high) else 0):
        middle, half = (low + high) / 2, max((high - low) / 2, 1e-9 * (1 + abs(centre)))
        if exact:  # a polynomial above the kink, or at γ = 0 a constant times exp(η)
            low, high = kink, math.inf
            middle, half = (kink + 1 / gamma, 1 / gamma) if gamma > 0 else (0.0, 0.0)
        _interpolate(middle, half, point, problem, at_nodes, coefficients)
        terms = nodes if exact else _terms_needed(at_nodes, coefficients, problem)
        if exact or terms < nodes:
            scale = 1 / half if half else 0.0
            return Series(terms, low, high, middle, scale, at_nodes, coefficients, moments)
        low, high = (low + centre) / 2, (high + centre) / 2
    return Series(0, 0.0, -1.0, 0.0, 0.0, at_nodes, coefficients, moments)


@inner
def add_rows(
    series: Series, j: int, eta: Floats, weight: Floats, out: Floats, work: Floats, tally: bool
) -> int:
    """Add rows that end in interval j to its moments, and take their slopes in η from `out`.

    With `tally` it takes their values instead. Returns how many lie outside the range.
    """
    twice_x, current, previous = work[0], work[1], work[2]
    outside = 0
    for i in range(len(eta)):
        inside = (eta[i] >= series.low) & (eta[i] <= series.high)
        x = (eta[i] - series.middle) * series.scale if inside else 0.0
        current[i] = weight[i] if inside else 0.0
        twice_x[i], previous[i] = 2 * x, current[i] * x
        outside += not inside
    own, moments = series.coefficients[_VALUE if tally else _SLOPE, j], series.moments[j]
    for m in range(0, series.terms, 4):  # four at a time, which spares most loads and stores
        c0, c1, c2, c3 = own[m], own[m + 1], own[m + 2], own[m + 3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(eta)):
            t0 = current[i]
            t1 = twice_x[i] * t0 - previous[i]
            t2 = twice_x[i] * t1 - t0
            t3 = twice_x[i] * t2 - t1
            current[i], previous[i] = twice_x[i] * t3 - t2, t3
            s0, s1, s2, s3 = s0 + t0, s1 + t1, s2 + t2, s3 + t3
            out[i] -= c0 * t0 + c1 * t1 + c2 * t2 + c3 * t3
        for k, total in enumerate((s0, s1, s2, s3)):
            moments[m + k] += 0.0 if tally else total
    return outside


@inner
def add_outsider(
    first: int, j: int, eta: float, weight: float, point: Point, problem: Problem, gradient: Floats
) -> tuple[float, float]:
    """One row's sum over intervals `first` to j − 1, term by term, and its slope in η."""
    phi, lower, upper = point.phi[first:j], problem.lower[first:], problem.upper[first:]
    phi_slopes = gradient[len(point.beta) + first :]
    value = eta_slope = gamma_slope = 0.0
    for m in range(len(phi)):
        hazard, slope, in_gamma = rates(point.gamma, phi[m] + eta, BY_LOGARITHM)
        exposure = weight * (upper[m] - lower[m])
        value += exposure * hazard
        eta_slope += exposure * slope
        gamma_slope += exposure * in_gamma
        phi_slopes[m] -= exposure * slope
    gradient[-1] -= gamma_slope
    return value, eta_slope


@inner
def total(
    series: Series, point: Point, problem: Problem, weights: Floats, gradient: Floats
) -> float:
    """The sum over the rows that were added, whose slopes in φ and log γ leave `gradient`.

    `weights` is room for those with which the nodes stand for the rows that outlive an interval.
    """
    nodes, value = series.moments.shape[1], 0.0
    for stratum in range(len(problem.first_interval) - 1):
        for n in range(nodes):
            weights[n] = 0.0
        first, last = problem.first_interval[stratum], problem.first_interval[stratum + 1]
        for j in range(last - 2, first - 1, -1):
            for m in range(series.terms):
                moment = series.moments[j + 1, m] * (2 if m else 1) / nodes
                for n in range(nodes):
                    weights[n] += moment * problem.cosines[m * nodes + n]
            for n in range(nodes if series.terms else 0):
                value += weights[n] * series.at_nodes[_VALUE, j, n]
                gradient[len(point.beta) + j] -= weights[n] * series.at_nodes[_SLOPE, j, n]
                gradient[-1] -= weights[n] * series.at_nodes[_GAMMA_SLOPE, j, n]
    return value


@inner
def _range(point: Point, problem: Problem) -> tuple[float, float, float, float]:
    """The bulk of η, kept well clear of the kink where a hazard reaches 0; and that kink."""
    p, lowest_phi = len(point.beta), math.inf
    for phi in point.phi:
        lowest_phi = min(lowest_phi, phi)
    kink = -1 / point.gamma - lowest_phi
    count = len(problem.probe) // max(p, 1)
    low, centre, high = 0.0 if p == 0 else math.inf, 0.0, 0.0 if p == 0 else -math.inf
    for i in range(count):
        eta = 0.0
        for k in range(p):
            eta += problem.probe[i * p + k] * point.beta[k]
        low, centre, high = min(low, eta), centre + eta / count, max(high, eta)
    room = centre - kink
    return max(low, centre - room * 2 / 3), centre, min(high, centre + 2 * room), kink


@inner
def _interpolate(
    middle: float, half: float, point: Point, problem: Problem, at_nodes: Floats, out: Floats
) -> None:
    """Evaluate each interval at the nodes, and add up the coefficients of the earlier ones."""
    nodes, gamma = at_nodes.shape[2], max(point.gamma, NEGLIGIBLE_GAMMA)
    for j in range(len(point.phi)):
        width = problem.upper[j] - problem.lower[j] if problem.upper[j] < math.inf else 0.0
        values, slopes, gamma_slopes = at_nodes[0, j], at_nodes[1, j], at_nodes[2, j]
        x = problem.cosines[nodes:]
        for n in range(nodes):
            hazard, slope, in_gamma = rates(
                gamma, point.phi[j] + middle + half * x[n], BY_LOGARITHM
            )
            values[n], slopes[n], gamma_slopes[n] = width * hazard, width * slope, width * in_gamma
    for part in range(2):
        for j in range(len(point.phi)):
            earlier = at_nodes[part, max(j - 1, 0)]
            for m in range(nodes):
                dot, cosines = 0.0, problem.cosines[m * nodes :]
                for n in range(nodes):
                    dot += earlier[n] * cosines[n]
                term = dot * (2 if m else 1) / nodes
                out[part, j, m] = out[part, j - 1, m] + term if problem.lower[j] > 0 else 0.0


@inner
def _terms_needed(at_nodes: Floats, coefficients: Floats, problem: Problem) -> int:
    """A multiple of 4, beyond which every term is negligible beside the sum's smallest value."""
    nodes, needed, smallest = at_nodes.shape[2], 1, 0.0
    for j in range(1, at_nodes.shape[1]):
        smallest = smallest + at_nodes[_VALUE, j - 1, nodes - 1] if problem.lower[j] > 0 else 0.0
        for m in range(needed, nodes):
            if not abs(coefficients[_VALUE, j, m]) <= problem.tolerance * smallest:
                needed = m + 1
    return (needed + 3) // 4 * 4
