"""Equation 2.2 and its gradient, in one pass over the rows.

On the Box–Cox scale s = φ_j + η_i, the hazard is (1 + γs)^(1/γ). Each helper adds its slope in
η_i to `slopes`, and returns its value, its slope in φ_j and its slope in log γ.
"""

import numpy as np

from ..support.arrays import Floats
from .compiling import inner, scalar
from .problem import Problem
from .vector_math import ABOVE_MINUS_ONE, exp, log1p
from .wall import CHUNK, Point, linear_predictor


@inner
def log_likelihood(beta: Floats, point: Point, problem: Problem, gradient: Floats) -> float:
    """Equation 2.2: Σ log hazard at each event − Σ hazard × time at risk."""
    n, p, gamma = len(problem.exit), len(problem.beta_sd), point.gamma
    slopes, risk = np.empty(CHUNK), np.empty(CHUNK)
    total = 0.0
    for start in range(0, n, CHUNK):
        stop = min(start + CHUNK, n)
        # At γ = 0, η can wait until now, so that these rows are fetched from memory only once.
        eta = point.eta[start:stop] if gamma > 0 else linear_predictor(beta, problem, start, stop)
        for i in range(len(eta)):
            slopes[i] = 0.0
        for i in range(len(eta) if gamma == 0 else 0):
            risk[i] = exp(eta[i])
        for j in range(len(point.phi)):
            first = max(problem.first_row[j], start) - start
            phi, own = point.phi[j], slopes[first:]

            last = min(problem.first_row[j] + problem.events[j], stop) - start
            logs, logs_phi, logs_gamma = 0.0, 0.0, 0.0
            if first < last:
                logs, logs_phi, logs_gamma = _log_hazards(gamma, phi, eta[first:last], own)

            last = min(problem.end_of_risk[j], stop) - start
            spent, spent_phi, spent_gamma = 0.0, 0.0, 0.0
            if first < last:
                span = (
                    problem.entry[start + first :],
                    problem.exit[start + first :],
                    problem.lower[j],
                    problem.upper[j],
                )
                if gamma == 0:
                    spent = spent_phi = _proportional(exp(phi), risk[first:last], span, own)
                elif problem.gamma == 1 or problem.gamma == 0.5 or problem.gamma == 0.25:
                    spent, spent_phi = _whole_power(gamma, phi, eta[first:last], span, own)
                else:
                    spent, spent_phi, spent_gamma = _general(gamma, phi, eta[first:last], span, own)

            total += logs - spent
            gradient[p + j] += logs_phi - spent_phi
            gradient[-1] += logs_gamma - spent_gamma
        for k in range(p):
            gradient[k] += _dot(slopes, problem.columns[k * n + start : k * n + stop])
    return total


Span = tuple[Floats, Floats, float, float]


@scalar
def _exposure(entry: float, exit: float, lower: float, upper: float) -> float:
    return max(min(exit, upper) - max(entry, lower), 0.0)


@inner
def _log_hazards(
    gamma: float, phi: float, eta: Floats, slopes: Floats
) -> tuple[float, float, float]:
    value = phi_slope = gamma_slope = 0.0
    if gamma == 0:
        for i in range(len(eta)):
            value += phi + eta[i]
            slopes[i] += 1.0
        return value, float(len(eta)), 0.0
    for i in range(len(eta)):
        excess = max(gamma * (phi + eta[i]), ABOVE_MINUS_ONE)
        slope = 1 / (1 + excess)
        value += log1p(excess)
        gamma_slope += excess * slope
        phi_slope += slope
        slopes[i] += slope
    return value / gamma, phi_slope, (gamma_slope - value) / gamma


@inner
def _general(
    gamma: float, phi: float, eta: Floats, span: Span, slopes: Floats
) -> tuple[float, float, float]:
    """Hazard × time at risk, for any γ above 0."""
    entry, exit, lower, upper = span
    value = phi_slope = gamma_slope = 0.0
    inverse = 1 / gamma
    for i in range(len(eta)):
        excess = max(gamma * (phi + eta[i]), ABOVE_MINUS_ONE)
        log_power = log1p(excess)
        slope = _exposure(entry[i], exit[i], lower, upper) * exp(log_power * (inverse - 1))
        spent = slope * (1 + excess)
        value += spent
        gamma_slope += slope * excess - spent * log_power
        phi_slope += slope
        slopes[i] -= slope
    return value, phi_slope, gamma_slope * inverse


@inner
def _whole_power(
    gamma: float, phi: float, eta: Floats, span: Span, slopes: Floats
) -> tuple[float, float]:
    """Hazard × time at risk where 1/γ is 1, 2 or 4, by multiplication alone."""
    entry, exit, lower, upper = span
    value = phi_slope = 0.0
    for i in range(len(eta)):
        power = 1 + gamma * (phi + eta[i])
        derivative = 1.0 if gamma == 1 else power if gamma == 0.5 else power * power * power
        slope = _exposure(entry[i], exit[i], lower, upper) * derivative
        value += slope * power
        phi_slope += slope
        slopes[i] -= slope
    return value, phi_slope


@inner
def _proportional(baseline: float, risk: Floats, span: Span, slopes: Floats) -> float:
    """Hazard × time at risk at γ = 0, where it is its own slope."""
    entry, exit, lower, upper = span
    value = 0.0
    for i in range(len(risk)):
        spent = _exposure(entry[i], exit[i], lower, upper) * baseline * risk[i]
        value += spent
        slopes[i] -= spent
    return value


@inner
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(right)):
        total += left[i] * right[i]
    return total
