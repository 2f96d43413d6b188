"""Keep an estimated γ in (0, 1): γ = w softplus(u / w) − w softplus((u − 1) / w).

Away from the ends γ = u. The usual logit would stretch whatever mass lies near 0 into a tail
several times as long as the bulk is wide, which NUTS crosses slowly.
"""

import math
from collections.abc import Callable
from typing import Any

from ..support.arrays import Floats
from .compiling import inner, scalar
from .ramps import sigmoid, softplus

_SOFTNESS = 0.06  # w
_LOG_PEAK = math.log1p(-math.exp(-1 / _SOFTNESS))


def gamma_of(u: Any, softplus: Callable[[Any], Any]) -> Any:
    """γ for NumPy arrays or PyTensor variables, given that library's softplus."""
    return _SOFTNESS * (softplus(u / _SOFTNESS) - softplus((u - 1) / _SOFTNESS))


@scalar
def gamma_at(u: float) -> float:
    """γ. By symmetry, ``gamma_at(1 − u)`` is 1 − γ with all its digits."""
    nearer = min(u, 1 - u)
    gap = _SOFTNESS * (softplus(nearer / _SOFTNESS) - softplus((nearer - 1) / _SOFTNESS))
    return max(gap, 1e-300) if u < 0.5 else 1 - gap


@scalar
def log_gamma_slope(u: float) -> float:
    """The log of dγ/du."""
    return _LOG_PEAK - softplus(-u / _SOFTNESS) - softplus((u - 1) / _SOFTNESS)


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
    return log_gamma_slope(u), (sigmoid(-u / _SOFTNESS) - sigmoid((u - 1) / _SOFTNESS)) / _SOFTNESS
