"""Equation 2.1, compiled, on the Box–Cox scale s = η / λ^γ: g(s) = max(0, 1 + γs)^(1/γ).

One formula serves every γ, with `NEGLIGIBLE_GAMMA` for 0. It goes in three steps, from the
logarithm of the power 1 + γs, to the slope g′, to g. Loops over many rows take them one at a time.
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
    gamma: float, degree: int, scale: float, eta: Floats, events: int, logs: Floats, slopes: Floats
) -> None:
    """Fill in g′ for each s = η × `scale`, and the log power of at least the first `events`.

    Where 1/γ is fixed at a whole `degree`, products give g′ without the other logarithms.
    """
    if gamma <= NEGLIGIBLE_GAMMA:
        for i in range(len(eta)):
            logs[i] = gamma * (eta[i] * scale)
    else:
        for i in range(events if degree else len(eta)):
            logs[i] = log1p(_excess(gamma, eta[i] * scale))
    for i in range(len(eta) if degree else 0):
        slopes[i] = _slope_by_products(degree, 1 + gamma * (eta[i] * scale))
    for i in range(0 if degree else len(eta)):
        slopes[i] = _slope(gamma, eta[i] * scale, logs[i])


@inner
def hazards_by_draw(gamma: Floats, degree: int, s: Floats, out: Floats) -> None:
    """Fill in g for pairs of γ and s. `degree` is as in `first_steps`."""
    for d in range(0 if degree else len(s)):
        out[d] = log1p(_excess(gamma[d], s[d]))
    for d in range(0 if degree else len(s)):
        out[d] = _slope(gamma[d], s[d], out[d]) * (1 + _excess(gamma[d], s[d]))
    for d in range(len(s) if degree else 0):
        power = 1 + gamma[d] * s[d]
        out[d] = _slope_by_products(degree, power) * max(power, 0.0)


def degree_of(gamma: float | str) -> int:
    """1/γ for the γ of the default grid that are taken by products, and otherwise 0."""
    return {1.0: 1, 0.5: 2, 0.25: 4}.get(gamma, 0)  # type: ignore[arg-type]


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
def _slope(gamma: float, s: float, log_power: float) -> float:
    return exp(log_power * (1 / gamma - 1)) if gamma * s > -1 else 0.0


@scalar
def _slope_by_products(degree: int, power: float) -> float:
    slope = (power if degree > 1 else 1.0) * (power * power if degree > 2 else 1.0)
    return slope if power > 0 else 0.0
