"""The truncated prior (equations 2.4 to 2.6) and its gradient in (β, φ, log γ)."""

import math

from ..support.arrays import Floats
from .compiling import inner, scalar
from .problem import NOT_TRUNCATED, Problem
from .wall import Point, add_log_baseline_slope

_LOG_SQRT_2_PI = 0.5 * math.log(2 * math.pi)


@inner
def log_prior(beta: Floats, point: Point, problem: Problem, gradient: Floats) -> float:
    """Equation 2.4: normal coefficients and Gamma baselines, over c where one is truncated."""
    total, p = 0.0, len(beta)
    for k in range(p):
        sd = problem.beta_sd[k]
        z = (beta[k] - problem.beta_mean[k]) / sd
        total -= z * z / 2 + math.log(sd) + _LOG_SQRT_2_PI
        gradient[k] -= z / sd

    shape, rate = problem.baseline_shape, problem.baseline_rate
    total += len(point.phi) * (shape * math.log(rate) - math.lgamma(shape))
    for j in range(len(point.phi)):
        baseline = math.exp(point.log_baseline[j])
        total += (shape - 1) * point.log_baseline[j] - rate * baseline
        add_log_baseline_slope(shape - 1 - rate * baseline, j, point, p, gradient)

    if problem.truncated != NOT_TRUNCATED and point.gamma > 0:
        total -= _log_mass_inside(beta, point, problem, gradient)
    return total


@inner
def _log_mass_inside(beta: Floats, point: Point, problem: Problem, gradient: Floats) -> float:
    """Equation 2.6: log Φ(h/σ), which is log c less the normal's own constant."""
    k, n, p = problem.truncated, len(problem.exit), len(beta)
    column = problem.columns[k * n :]
    # h + β_k = min_ij (λ_j^γ/γ + η_i) / z_ik
    room, row, interval = math.inf, 0, 0
    for stratum in range(len(point.lowest_row)):
        first, last = problem.first_interval[stratum], problem.first_interval[stratum + 1]
        lowest = first
        for j in range(first, last):
            lowest = j if point.power[j] < point.power[lowest] else lowest
        level = point.power[lowest] / point.gamma
        for i in range(problem.first_row[first], problem.first_row[last]):
            if level + point.eta[i] < room * column[i]:
                room, row, interval = (level + point.eta[i]) / column[i], i, lowest

    z = (room - beta[k]) / problem.beta_sd[k]
    log_mass = _log_normal_cdf(z)
    slope = math.exp(-z * z / 2 - _LOG_SQRT_2_PI - log_mass) / (problem.beta_sd[k] * column[row])
    gradient[p + interval] -= slope
    for other in range(p):
        if other != k:
            gradient[other] -= slope * problem.columns[other * n + row]
    return log_mass


@scalar
def _log_normal_cdf(z: float) -> float:
    if z > -35:
        return math.log(math.erfc(-z / math.sqrt(2)) / 2)
    # erfc would soon underflow; Mills' ratio has a series in 1/z².
    q = 1 / (z * z)
    series = math.log1p(q * (-1 + q * (3 + q * (-15 + q * 105))))
    return -z * z / 2 - math.log(-z) - _LOG_SQRT_2_PI + series
