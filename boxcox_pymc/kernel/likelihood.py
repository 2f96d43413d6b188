"""Equation 2.2 and its gradient, a chunk of rows at a time.

Each helper adds its slope in η_i to `slopes`, and returns its value, its slope in φ_j and its
slope in log γ. With `tally`, it takes its value from `slopes` instead, which so gives each row's
cumulative hazard.
"""

import numpy as np

from ..support.arrays import Floats
from . import series as chebyshev
from .compiling import allocating, inner, scalar
from .coupling import integrate_frailty, open_windows
from .design import CHUNK, add_slopes, linear_predictor
from .problem import Problem
from .rates import BY_CUBE_ROOT, BY_LOGARITHM, BY_PRODUCTS, is_whole_power, rates
from .series import Series
from .vector_math import ABOVE_MINUS_ONE, exp, log1p
from .wall import Point

Span = tuple[Floats, Floats, float, float]


@allocating
def log_likelihood(point: Point, problem: Problem, gradient: Floats) -> float:
    """Equation 2.2: Σ log hazard at each event − Σ hazard × time at risk.

    With frailty or windows the second sum is another function of the cumulative hazards. A first
    sweep tallies them, and that function's slopes then weigh the rows in the second.
    """
    series = chebyshev.expand(point, problem)
    coupled = len(problem.cluster) > 0 or len(problem.opens) > 0
    tallied, unused = np.empty(len(problem.exit) if coupled else 0), np.zeros(len(gradient))
    weight, total = problem.weight, 0.0
    work, by_cluster = np.empty((7, CHUNK)), np.zeros(len(problem.cluster_events))
    for sweep in range(0 if coupled else 1, 2):
        out = (tallied, unused) if sweep == 0 else (tallied[:0], gradient)
        logs, spent = _sweep(point, problem, series, weight, work, *out)
        if sweep == 1:
            total += logs - (0.0 if coupled else spent)
        elif len(problem.cluster):
            total, weight = (
                integrate_frailty(point.frailty_sd, tallied, by_cluster, problem, gradient),
                tallied,
            )
        else:
            total, weight = open_windows(tallied, problem), tallied
    return total


@inner
def _sweep(
    point: Point,
    problem: Problem,
    series: Series,
    weight: Floats,
    work: Floats,
    tallied: Floats,
    gradient: Floats,
) -> tuple[float, float]:
    """The two sums. `weight` applies to the second, whose terms fill `tallied` if it has room."""
    n, p, gamma, tally = len(problem.exit), len(point.beta), point.gamma, len(tallied) > 0
    slopes, risk, ones = work[3], work[4], work[5]
    for i in range(min(n, CHUNK)):
        ones[i] = 1.0
    logs = spent = 0.0
    for start in range(0, n, CHUNK):
        stop = min(start + CHUNK, n)
        # If it can, η waits until now, so that these rows are fetched from memory only once.
        eta = point.eta[start:stop] if len(point.eta) else work[6][: stop - start]
        if len(point.eta) == 0:
            linear_predictor(point.beta, problem, start, eta)
        counts = problem.weight[start:stop] if len(problem.weight) else ones
        weights = weight[start:stop] if len(weight) else ones
        for i in range(len(eta)):
            slopes[i] = 0.0
        if gamma == 0:
            for i in range(len(eta)):
                risk[i] = weights[i] * exp(eta[i])
            weights = risk
        opening = 0  # the first interval of the stratum
        for j in range(len(point.phi)):
            opening = j if problem.lower[j] == 0 else opening
            first, phi = max(problem.first_row[j], start) - start, point.phi[j]
            last = min(problem.first_row[j] + problem.events[j], stop) - start
            if first < last and not tally:
                own = eta[first:last], counts[first:], slopes[first:]
                value, phi_slope, gamma_slope = _log_hazards(gamma, phi, *own)
                logs += value
                gradient[p + j] += phi_slope
                gradient[-1] += gamma_slope
            last = min(problem.end_of_risk[j], stop) - start
            if first < last:
                own = eta[first:last], weights[first:], slopes[first:]
                times = problem.entry[start + first :], problem.exit[start + first :]
                span = times[0], times[1], problem.lower[j], problem.upper[j]
                if gamma == 0:
                    terms = _proportional(exp(phi), span, *own)
                elif is_whole_power(problem.gamma):
                    terms = _spend(gamma, phi, span, BY_PRODUCTS, tally, *own)
                elif problem.gamma == 0.75:
                    terms = _spend(gamma, phi, span, BY_CUBE_ROOT, tally, *own)
                else:
                    terms = _spend(gamma, phi, span, BY_LOGARITHM, tally, *own)
                value, phi_slope, gamma_slope = terms
                spent += value
                gradient[p + j] -= phi_slope
                gradient[-1] -= gamma_slope
                if len(problem.cosines) and j > opening:
                    spent += _outlived(
                        opening, j, point, problem, series, work, gradient, tally, *own
                    )
        for i in range(len(eta) if tally else 0):
            tallied[start + i] = -slopes[i]
        if not tally:
            add_slopes(slopes[: len(eta)], problem, start, gradient)
    if len(problem.cosines) and not tally:
        spent += chebyshev.total(series, point, problem, work[0], gradient)
    return logs, spent


@inner
def _log_hazards(
    gamma: float, phi: float, eta: Floats, weight: Floats, slopes: Floats
) -> tuple[float, float, float]:
    value = phi_slope = gamma_slope = 0.0
    if gamma == 0:
        for i in range(len(eta)):
            value += weight[i] * (phi + eta[i])
            phi_slope += weight[i]
            slopes[i] += weight[i]
        return value, phi_slope, 0.0
    for i in range(len(eta)):
        excess = max(gamma * (phi + eta[i]), ABOVE_MINUS_ONE)
        slope = weight[i] / (1 + excess)
        value += weight[i] * log1p(excess)
        gamma_slope += excess * slope
        phi_slope += slope
        slopes[i] += slope
    return value / gamma, phi_slope, (gamma_slope - value) / gamma


@inner
def _spend(
    gamma: float,
    phi: float,
    span: Span,
    way: int,
    tally: bool,
    eta: Floats,
    weight: Floats,
    slopes: Floats,
) -> tuple[float, float, float]:
    """Hazard × time at risk in one interval, for γ above 0."""
    entry, exit, lower, upper = span
    value = phi_slope = gamma_slope = 0.0
    for i in range(len(eta)):
        exposure = weight[i] * _exposure(entry[i], exit[i], lower, upper)
        hazard, slope, in_gamma = rates(gamma, phi + eta[i], way)
        value += exposure * hazard
        phi_slope += exposure * slope
        if way == BY_LOGARITHM:
            gamma_slope += exposure * in_gamma
        slopes[i] -= exposure * (hazard if tally else slope)
    return value, phi_slope, gamma_slope


@inner
def _proportional(
    baseline: float, span: Span, eta: Floats, risk: Floats, slopes: Floats
) -> tuple[float, float, float]:
    """Hazard × time at risk in one interval at γ = 0, where it is its own slope."""
    entry, exit, lower, upper = span
    value = 0.0
    for i in range(len(eta)):
        spent = _exposure(entry[i], exit[i], lower, upper) * baseline * risk[i]
        value += spent
        slopes[i] -= spent
    return value, value, 0.0


@inner
def _outlived(
    opening: int,
    j: int,
    point: Point,
    problem: Problem,
    series: Series,
    work: Floats,
    gradient: Floats,
    tally: bool,
    eta: Floats,
    weight: Floats,
    slopes: Floats,
) -> float:
    """The intervals before j: by the series, and for the rows outside its range term by term."""
    spent, outside = 0.0, chebyshev.add_rows(series, j, eta, weight, slopes, work, tally)
    for i in range(len(eta) if outside else 0):
        if not series.low <= eta[i] <= series.high:
            own = chebyshev.add_outsider(opening, j, eta[i], weight[i], point, problem, gradient)
            spent += own[0]
            slopes[i] -= own[0] if tally else own[1]
    return spent


@scalar
def _exposure(entry: float, exit: float, lower: float, upper: float) -> float:
    return max(min(exit, upper) - max(entry, lower), 0.0)
