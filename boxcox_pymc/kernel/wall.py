"""`model/constraint.py`, compiled: θ → feasible parameters, and their gradient back to θ.

The likelihood and the prior give their gradients in (β, φ, log σ, frailty SD, log γ), where
φ_j = (λ_j^γ − 1)/γ.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.coordinates import FREE_FRAILTY_SD
from ..model.hazard import NEGLIGIBLE_GAMMA
from ..support.arrays import Floats, Ints
from . import shortlist
from .compiling import allocating, inner
from .design import linear_predictor, row_predictor
from .free_gamma import gamma_at, log_gamma_slope
from .problem import ESTIMATED, Problem
from .ramps import sigmoid, softplus

_NO_ROW = -1


class Point(NamedTuple):
    """The model's parameters at one θ."""

    gamma: float
    gamma_slope: float  # of log γ in u
    frailty_sd: float
    beta: Floats
    eta: Floats  # empty unless it was needed to find the walls
    phi: Floats
    power: Floats  # λ^γ
    log_baseline: Floats
    lowest_row: Ints  # that sets each interval's wall
    clearance: Floats  # under lifting, (v − wall) / w
    strain: float  # under shrinking, t = log(largest −γη / λ^γ) / w
    strained: int  # the interval that has it, whose `lowest_row` is the row


@allocating
def locate(theta: Floats, problem: Problem) -> Point:
    """Map θ to parameters that satisfy the constraint."""
    p, intervals = len(problem.beta_sd), len(problem.lower)
    gamma, gamma_slope = problem.gamma, 0.0
    if gamma == ESTIMATED:
        gamma = max(gamma_at(theta[-1]), NEGLIGIBLE_GAMMA)
        gamma_slope = math.exp(log_gamma_slope(theta[-1])) / gamma
    beta, v = theta[:p].copy(), theta[p : p + intervals]
    from_shortlist = gamma > 0 and shortlist.applies(beta, problem)
    eta = np.empty(len(problem.exit) if gamma > 0 and not from_shortlist else 0)
    row, lowest = np.empty(intervals, np.int64), np.empty(intervals)
    if from_shortlist:
        shortlist.find_walls(beta, problem, row, lowest)
    else:
        linear_predictor(beta, problem, 0, eta)
        _find_walls(eta, problem, row, lowest)
    phi, power = np.empty(intervals), np.empty(intervals)
    log_baseline, clearance = np.empty(intervals), np.empty(intervals)
    strain, strained = -math.inf, 0
    for j in range(intervals):
        if problem.shrinking or gamma == 0:
            log_baseline[j], power[j], clearance[j] = v[j], math.exp(gamma * v[j]), math.inf
            phi[j] = math.expm1(gamma * v[j]) / gamma if gamma > 0 else v[j]
        else:
            lifted = _lift(v[j], lowest[j], gamma, problem.softness[j])
            phi[j], power[j], log_baseline[j], clearance[j] = lifted
    if problem.shrinking and gamma > 0:
        largest, strained = _largest_strain(eta, power, row, lowest, problem)
        strain = math.log(gamma * largest) / problem.shrinking
        scale = math.exp(-problem.shrinking * softplus(strain))
        for k in range(p):
            beta[k] *= scale
        for i in range(len(eta) if scale != 1 else 0):
            eta[i] *= scale
    w = problem.frailty_softness
    scalars = gamma, gamma_slope, max(w * softplus(theta[FREE_FRAILTY_SD] / w), 1e-100)
    return Point(*scalars, beta, eta, phi, power, log_baseline, row, clearance, strain, strained)


@inner
def add_log_baseline_slope(slope: float, j: int, point: Point, gradient: Floats) -> None:
    """Add a slope in log λ_j to a gradient."""
    gradient[len(point.beta) + j] += slope / point.power[j]
    gradient[-1] += slope * (point.phi[j] / point.power[j] - point.log_baseline[j])


@inner
def log_jacobian(point: Point, problem: Problem, gradient: Floats) -> float:
    """The log Jacobian of (β, v) → (β, λ). `pull_back` adds the slope of the wall's part."""
    total, share = 0.0, 0.0 if problem.shrinking else point.gamma
    for j in range(len(point.phi)):
        total += (1 - share) * point.log_baseline[j] - softplus(-point.clearance[j])
        add_log_baseline_slope(1 - share, j, point, gradient)
        gradient[-1] -= share * point.log_baseline[j]
    return total - (len(point.beta) * problem.shrinking + 1) * softplus(point.strain)


@inner
def pull_back(point: Point, problem: Problem, gradient: Floats, is_jacobian: bool) -> None:
    """Turn a gradient into one in θ, in place."""
    if point.gamma > 0 and problem.shrinking:
        _through_shrinking(point, problem, gradient, is_jacobian)
    elif point.gamma > 0:
        _through_lifting(point, problem, gradient, is_jacobian)
    gradient[-1] *= point.gamma_slope


@inner
def _find_walls(eta: Floats, problem: Problem, rows: Ints, lowest: Floats) -> None:
    """For each interval, the row with the lowest η that needs a hazard there, and min(0, η)."""
    for stratum in range(len(problem.first_interval) - 1):
        first, last = problem.first_interval[stratum], problem.first_interval[stratum + 1]
        row, value = _NO_ROW, 0.0
        for j in range(first, last):
            if len(eta) and (problem.floor or j == first):
                start = problem.first_row[j]
                stop = start + problem.events[j] if problem.floor else problem.first_row[last]
                row, value = _lowest(eta, start, stop)
            rows[j], lowest[j] = row, value


@inner
def _lowest(eta: Floats, start: int, stop: int) -> tuple[int, float]:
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


@inner
def _lift(v: float, lowest: float, gamma: float, w: float) -> tuple[float, float, float, float]:
    """φ, λ^γ, log λ and the clearance."""
    clearance = (v - (-1 / gamma - lowest)) / w
    phi = v + w * softplus(-clearance)
    power = 1 + gamma * phi
    if power > 0.5:
        return phi, power, math.log1p(gamma * phi) / gamma, clearance
    power = max(gamma * (w * softplus(clearance) - lowest), 1e-300)
    return phi, power, math.log(power) / gamma, clearance


@inner
def _through_lifting(point: Point, problem: Problem, gradient: Floats, is_jacobian: bool) -> None:
    p, n, intervals = len(point.beta), len(problem.exit), len(point.phi)
    wall_slope = 0.0
    for j in range(intervals):
        slope, row = gradient[p + j], point.lowest_row[j]
        through_wall = sigmoid(-point.clearance[j])
        own = through_wall / problem.softness[j] if is_jacobian else 0.0
        gradient[p + j] = slope * sigmoid(point.clearance[j]) + own
        wall_slope += slope * through_wall - own
        if j + 1 == intervals or point.lowest_row[j + 1] != row:  # once for each wall
            gradient[-1] += wall_slope / point.gamma
            for k in range(p if row != _NO_ROW else 0):
                gradient[k] -= wall_slope * problem.columns[k * n + row]
            wall_slope = 0.0


@inner
def _largest_strain(
    eta: Floats, power: Floats, row: Ints, lowest: Floats, problem: Problem
) -> tuple[float, int]:
    """The largest −η / λ^γ, and its interval. A window that has it is written into `row`."""
    largest, interval = 0.0, 0
    for j in range(len(power)):
        if -lowest[j] > largest * power[j]:
            largest, interval = -lowest[j] / power[j], j
    for last in range(len(power) if problem.floor and len(problem.opens) else 0):
        for i in range(problem.first_row[last], problem.first_row[last + 1]):
            if problem.opens[i] >= 0 and -eta[i] > largest * power[last]:
                highest = last  # a window needs a hazard in just one of its intervals
                for j in range(problem.opens[i], last):
                    highest = j if power[j] > power[highest] else highest
                if -eta[i] > largest * power[highest]:
                    largest, interval, row[highest] = -eta[i] / power[highest], highest, i
    return largest, interval


@inner
def _through_shrinking(point: Point, problem: Problem, gradient: Floats, is_jacobian: bool) -> None:
    p, n, w = len(point.beta), len(problem.exit), problem.shrinking
    for j in range(len(point.phi)):
        slope = gradient[p + j]
        gradient[p + j] = slope * point.power[j]
        gradient[-1] += slope * (point.log_baseline[j] * point.power[j] - point.phi[j])
    if point.strain == -math.inf:
        return
    outward = p + 1 / w if is_jacobian else 0.0
    for k in range(p):
        outward += gradient[k] * point.beta[k]
    slope = -outward * sigmoid(point.strain)  # in the log of the strain
    row, scale = point.lowest_row[point.strained], math.exp(-w * softplus(point.strain))
    eta = row_predictor(point.beta, problem, row)
    for k in range(p):
        gradient[k] = scale * (gradient[k] + slope * problem.columns[k * n + row] / eta)
    gradient[p + point.strained] -= slope * point.gamma
    gradient[-1] += slope * (1 - point.gamma * point.log_baseline[point.strained])
