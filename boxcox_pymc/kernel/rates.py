"""Equation 2.1 on the Box–Cox scale s = φ_j + η_i, where the hazard is max(0, 1 + γs)^(1/γ)."""

from .compiling import scalar
from .vector_math import ABOVE_MINUS_ONE, cbrt, exp, log1p

# How the power is taken. The first two are quicker, and serve the default grid's fixed γ.
BY_PRODUCTS, BY_CUBE_ROOT, BY_LOGARITHM = range(3)


@scalar
def is_whole_power(gamma: float) -> bool:
    """Whether 1/γ is 1, 2 or 4, so that multiplication will do."""
    return gamma == 1 or gamma == 0.5 or gamma == 0.25


@scalar
def rates(gamma: float, s: float, way: int) -> tuple[float, float, float]:
    """The hazard, and its slopes in s and in log γ. Give `way` as a constant, for speed."""
    if way != BY_LOGARITHM:
        power = 1 + gamma * s
        if way == BY_CUBE_ROOT:
            slope = cbrt(power)
        else:
            slope = 1.0 if gamma == 1 else power if gamma == 0.5 else power * power * power
        slope = slope if power > 0 else 0.0
        return slope * power, slope, 0.0
    excess, inverse = max(gamma * s, ABOVE_MINUS_ONE), 1 / gamma
    log_power = log1p(excess)
    slope = exp(log_power * (inverse - 1)) if gamma * s > -1 else 0.0
    hazard = slope * (1 + excess)
    return hazard, slope, (slope * excess - hazard * log_power) * inverse
