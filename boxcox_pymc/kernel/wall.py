"""The change of variables that keeps every θ inside constraint 2.3.

    wall = −1/γ − min(0, min_i η_i)
    φ_j  = v_j + w_j softplus((wall − v_j) / w_j),   where φ_j = (λ_j^γ − 1)/γ

Far from the wall φ = v, so the kinks of the minimum do no harm. Each stratum has its own wall.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.hazard import NEGLIGIBLE_GAMMA
from ..support.arrays import Floats, Ints
from .compiling import inner
from .free_gamma import gamma_at, log_gamma_slope
from .problem import ESTIMATED, Problem
from .ramps import sigmoid, softplus

CHUNK = 1024  # rows whose working arrays fit in the processor's nearest cache
_NO_ROW = -1


class Point(NamedTuple):
    """The model's parameters at one θ."""

    gamma: float
    gamma_slope: float  # of log γ in u
    eta: Floats  # empty at γ = 0, where there is no wall to find
    phi: Floats
    power: Floats  # λ^γ
    log_baseline: Floats
    clearance: Floats  # (v − wall) / w
    lowest_row: Ints  # that sets each stratum's wall


@inner
def locate(theta: Floats, problem: Problem) -> Point:
    """Map θ to parameters that satisfy the constraint."""
    p, intervals, strata = len(problem.beta_sd), len(problem.lower), len(problem.first_interval) - 1
    gamma, gamma_slope = problem.gamma, 0.0
    if gamma == ESTIMATED:
        gamma = max(gamma_at(theta[-1]), NEGLIGIBLE_GAMMA)
        gamma_slope = math.exp(log_gamma_slope(theta[-1])) / gamma
    eta = linear_predictor(theta[:p], problem, 0, len(problem.exit) if gamma > 0 else 0)
    phi, power = np.empty(intervals), np.empty(intervals)
    log_baseline, clearance = np.empty(intervals), np.empty(intervals)
    lowest_row = np.empty(strata, np.int64)
    for stratum in range(strata):
        first, last = problem.first_interval[stratum], problem.first_interval[stratum + 1]
        row, lowest = _NO_ROW, 0.0
        if gamma > 0:
            row, lowest = _lowest(eta, problem.first_row[first], problem.first_row[last])
        lowest_row[stratum] = row
        wall = -1 / gamma - lowest  # −∞ at γ = 0
        for j in range(first, last):
            v, w = theta[p + j], problem.softness[j]
            clearance[j] = (v - wall) / w
            phi[j] = v + w * softplus(-clearance[j])
            power[j] = 1 + gamma * phi[j]
            if power[j] > 0.5:
                log_baseline[j] = math.log1p(gamma * phi[j]) / gamma if gamma > 0 else v
            else:  # measured from the wall, a small λ^γ keeps its digits
                power[j] = max(gamma * (w * softplus(clearance[j]) - lowest), 1e-300)
                log_baseline[j] = math.log(power[j]) / gamma
    return Point(gamma, gamma_slope, eta, phi, power, log_baseline, clearance, lowest_row)


@inner
def add_log_baseline_slope(slope: float, j: int, point: Point, p: int, gradient: Floats) -> None:
    """Add a slope in log λ_j to a gradient in (β, φ, log γ)."""
    gradient[p + j] += slope / point.power[j]
    gradient[-1] += slope * (point.phi[j] / point.power[j] - point.log_baseline[j])


@inner
def log_jacobian(point: Point, problem: Problem, gradient: Floats) -> float:
    """Σ log sigmoid((v_j − wall) / w_j) + (1 − γ) Σ log λ_j; `pull_back` has the first's slope."""
    total, p = 0.0, len(problem.beta_sd)
    for j in range(len(point.phi)):
        total += (1 - point.gamma) * point.log_baseline[j] - softplus(-point.clearance[j])
        add_log_baseline_slope(1 - point.gamma, j, point, p, gradient)
        gradient[-1] -= point.gamma * point.log_baseline[j]
    return total


@inner
def pull_back(point: Point, problem: Problem, gradient: Floats, is_jacobian: bool) -> None:
    """Turn a gradient in (β, φ, log γ) into one in (β, v, u), in place."""
    if point.gamma == 0:
        return
    p, n = len(problem.beta_sd), len(problem.exit)
    for stratum in range(len(point.lowest_row)):
        wall_slope = 0.0
        for j in range(problem.first_interval[stratum], problem.first_interval[stratum + 1]):
            slope = gradient[p + j]
            through_wall = sigmoid(-point.clearance[j])
            own = through_wall / problem.softness[j] if is_jacobian else 0.0
            gradient[p + j] = slope * sigmoid(point.clearance[j]) + own
            wall_slope += slope * through_wall - own
        gradient[-1] += wall_slope / point.gamma
        if point.lowest_row[stratum] != _NO_ROW:
            for k in range(p):
                gradient[k] -= wall_slope * problem.columns[k * n + point.lowest_row[stratum]]
    gradient[-1] *= point.gamma_slope


@inner
def linear_predictor(beta: Floats, problem: Problem, first: int, last: int) -> Floats:
    """η for a range of rows."""
    eta, n = np.empty(last - first), len(problem.exit)
    for start in range(0, len(eta), CHUNK):
        part = eta[start : start + CHUNK]
        for i in range(len(part)):
            part[i] = 0.0
        for k in range(len(beta)):
            column, coefficient = problem.columns[k * n + first + start :], beta[k]
            for i in range(len(part)):
                part[i] += coefficient * column[i]
    return eta


@inner
def _lowest(eta: Floats, start: int, stop: int) -> tuple[int, float]:
    """The row with the lowest η and that η, if it is below 0."""
    row, lowest = _NO_ROW, 0.0
    for first in range(start, stop, 64):
        part = eta[first : min(first + 64, stop)]
        below = 0
        for i in range(len(part)):  # counting vectorises, and it is nearly always 0
            below += part[i] < lowest
        for i in range(len(part) if below else 0):
            if part[i] < lowest:
                row, lowest = first + i, part[i]
    return row, lowest
