"""The truncated prior (equations 2.4 to 2.6) and its gradient."""

import math

from ..model.coordinates import FREE_FRAILTY_SD, LOG_BASELINE_SD
from ..model.hazard import WALK_LEVEL_SD
from ..support.arrays import Floats
from .compiling import inner, scalar
from .problem import NOT_TRUNCATED, Problem
from .wall import Point, add_log_baseline_slope

_LOG_SQRT_2_PI = 0.5 * math.log(2 * math.pi)


@inner
def log_prior(theta: Floats, point: Point, problem: Problem, gradient: Floats) -> float:
    """Equation 2.4: normal coefficients and the baseline's prior, over c where one is truncated."""
    total, beta = 0.0, point.beta
    for k in range(len(beta)):
        value, slope = _log_normal(beta[k] - problem.beta_mean[k], problem.beta_sd[k])
        total += value
        gradient[k] += slope
    if len(problem.walk):
        total += _log_walk(theta[LOG_BASELINE_SD], point, problem, gradient)
    else:
        total += _log_gammas(point, problem, gradient)
    if len(problem.cluster):
        total -= point.frailty_sd
        gradient[FREE_FRAILTY_SD] -= 1
    if problem.truncated != NOT_TRUNCATED and point.gamma > 0:
        total -= _log_mass_inside(beta, point, problem, gradient)
    return total


@inner
def _log_gammas(point: Point, problem: Problem, gradient: Floats) -> float:
    """`equations.log_gamma_prior`."""
    shape, rate = problem.baseline_shape, problem.baseline_rate
    total = len(point.phi) * (shape * math.log(rate) - math.lgamma(shape))
    for j in range(len(point.phi)):
        baseline = math.exp(point.log_baseline[j])
        total += (shape - 1) * point.log_baseline[j] - rate * baseline
        add_log_baseline_slope(shape - 1 - rate * baseline, j, point, gradient)
    return total


@inner
def _log_walk(log_sd: float, point: Point, problem: Problem, gradient: Floats) -> float:
    """`equations.log_walk_prior`, with σ ~ Gamma(2, 1)."""
    logs, sd = point.log_baseline, math.exp(log_sd)
    total = log_sd - sd
    gradient[LOG_BASELINE_SD] += 1 - sd
    for stratum in range(len(problem.first_interval) - 1):
        first, last = problem.first_interval[stratum], problem.first_interval[stratum + 1]
        level = 0.0
        for j in range(first, last):
            level += logs[j]
        value, level_slope = _log_normal(level / (last - first), WALK_LEVEL_SD)
        total += value - level
        for j in range(first, last):
            add_log_baseline_slope(level_slope / (last - first) - 1, j, point, gradient)
        for j in range(first + 1, last):
            step = logs[j] - logs[j - 1]
            value, slope = _log_normal(step, sd * math.sqrt(problem.walk[j]))
            total += value
            gradient[LOG_BASELINE_SD] -= 1 + slope * step
            add_log_baseline_slope(slope, j, point, gradient)
            add_log_baseline_slope(-slope, j - 1, point, gradient)
    return total


@scalar
def _log_normal(x: float, sd: float) -> tuple[float, float]:
    z = x / sd
    return -(z * z / 2 + math.log(sd) + _LOG_SQRT_2_PI), -z / sd


@inner
def _log_mass_inside(beta: Floats, point: Point, problem: Problem, gradient: Floats) -> float:
    """Equation 2.6: log Φ(h/σ), which is log c less the normal's own constant."""
    k, n, p = problem.truncated, len(problem.exit), len(beta)
    column = problem.columns[k * n :]
    # h + β_k = min_ij (λ_j^γ/γ + η_i) / z_ik
    room, row, interval = math.inf, 0, 0
    for stratum in range(len(problem.first_interval) - 1):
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
