"""An estimated γ: `constraint.soft_clip` and the Beta prior, compiled."""

import math

from ..model.coordinates import GAMMA_SOFTNESS
from ..support.arrays import Floats
from .compiling import inner, scalar
from .ramps import sigmoid, softplus

_LOG_PEAK = math.log1p(-math.exp(-1 / GAMMA_SOFTNESS))


@scalar
def gamma_at(u: float) -> float:
    """γ. By symmetry, ``gamma_at(1 − u)`` is 1 − γ with all its digits."""
    nearer = min(u, 1 - u)
    gap = GAMMA_SOFTNESS * (
        softplus(nearer / GAMMA_SOFTNESS) - softplus((nearer - 1) / GAMMA_SOFTNESS)
    )
    return max(gap, 1e-300) if u < 0.5 else 1 - gap


@scalar
def log_gamma_slope(u: float) -> float:
    """The log of dγ/du."""
    return _LOG_PEAK - softplus(-u / GAMMA_SOFTNESS) - softplus((u - 1) / GAMMA_SOFTNESS)


@inner
def log_gamma_prior(u: float, shapes: Floats) -> tuple[float, float]:
    """The log of γ's Beta density, and its slope in u."""
    a, b, gamma, rest = shapes[0], shapes[1], gamma_at(u), gamma_at(1 - u)
    log_beta_function = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    value = (a - 1) * math.log(gamma) + (b - 1) * math.log(rest) - log_beta_function
    return value, ((a - 1) / gamma - (b - 1) / rest) * math.exp(log_gamma_slope(u))


@inner
def log_gamma_jacobian(u: float) -> tuple[float, float]:
    """The log of dγ/du, and its slope in u."""
    return log_gamma_slope(u), (
        sigmoid(-u / GAMMA_SOFTNESS) - sigmoid((u - 1) / GAMMA_SOFTNESS)
    ) / GAMMA_SOFTNESS
