"""Equation 2.1, compiled, on the Box–Cox scale s = η / λ^γ: g(s) = max(0, 1 + γs)^(1/γ).

One formula serves every γ, with `NEGLIGIBLE_GAMMA` for 0. It goes in three steps, from the
logarithm of the power 1 + γs, to the slope g′, to g. Loops over many rows take them one at a time.
Where γ is fixed at ½ or 1, g is a polynomial, which halves the cost of a fit near the floor.
"""

from ..model.hazard import NEGLIGIBLE_GAMMA
from ..support.arrays import Floats
from .compiling import inner, scalar
from .vector_math import ABOVE_MINUS_ONE, exp, log1p


@scalar
def log_hazard(gamma: float, s: float) -> tuple[float, float, float]:
    """log g, and its slopes in s and in log γ. Where the hazard is 0 this levels off."""
    return log_hazard_from(gamma, s, log1p(_excess(gamma, s)))


@inner
def first_steps(
    gamma: float, is_polynomial: int, scale: float, eta: Floats, logs: Floats, slopes: Floats
) -> None:
    """Fill in the log power and g′, for each s = η × `scale`. A polynomial g needs no log power."""
    if is_polynomial:
        for i in range(len(eta)):
            logs[i], slopes[i] = 0.0, _polynomial_slope(gamma, eta[i] * scale)
        return
    fill_log_powers(gamma, scale, eta, logs)
    for i in range(len(eta)):
        slopes[i] = _slope(gamma, eta[i] * scale, logs[i])


@inner
def fill_log_powers(gamma: float, scale: float, eta: Floats, logs: Floats) -> None:
    """The first step alone."""
    if gamma <= NEGLIGIBLE_GAMMA:
        for i in range(len(eta)):
            logs[i] = gamma * (eta[i] * scale)
    else:
        for i in range(len(eta)):
            logs[i] = log1p(_excess(gamma, eta[i] * scale))


@inner
def hazards(gamma: Floats, is_polynomial: bool, s: Floats, out: Floats) -> None:
    """Fill in g for pairs of γ and s."""
    if is_polynomial:
        for d in range(len(s)):
            out[d] = _polynomial_slope(gamma[d], s[d]) * (1 + _excess(gamma[d], s[d]))
        return
    for d in range(len(s)):
        out[d] = log1p(_excess(gamma[d], s[d]))
    for d in range(len(s)):
        out[d] = _slope(gamma[d], s[d], out[d]) * (1 + _excess(gamma[d], s[d]))


@scalar
def hazard_from(
    gamma: float, s: float, log_power: float, slope: float
) -> tuple[float, float, float]:
    """The last step: g, and its slopes in s and in log γ. Callers pay only for what they use."""
    excess = _excess(gamma, s)
    value = slope * (1 + excess)
    return value, slope, (slope * excess - value * log_power) * (1 / gamma)


@scalar
def log_hazard_from(gamma: float, s: float, log_power: float) -> tuple[float, float, float]:
    """The last step of `log_hazard`."""
    excess, inverse = _excess(gamma, s), 1 / gamma
    value, slope = log_power * inverse, 1 / (1 + excess)
    return value, slope, excess * slope * inverse - value


@scalar
def _excess(gamma: float, s: float) -> float:
    return max(gamma * s, ABOVE_MINUS_ONE)


@scalar
def _polynomial_slope(gamma: float, s: float) -> float:
    return 1 + (1 - gamma) * s if gamma * s > -1 else 0.0


@scalar
def _slope(gamma: float, s: float, log_power: float) -> float:
    return exp(log_power * (1 / gamma - 1)) if gamma * s > -1 else 0.0
