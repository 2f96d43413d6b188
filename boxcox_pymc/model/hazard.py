"""The model's mathematics on plain arrays (Yin and Ibrahim, section 2.1)."""

from typing import Any, Literal

import numpy as np

from ..support.arrays import Bools, Floats
from ..support.errors import is_number

Gamma = float | Literal["estimate"]

# Below this, γ and 0 give the same hazards to the last digit, and 1/γ would soon overflow.
NEGLIGIBLE_GAMMA = 1e-30
# The prior SD of a smooth baseline's mean log(λ / r).
WALK_LEVEL_SD = 5.0


def read_gamma(gamma: Any) -> Gamma:
    """Check that γ is a number in [0, 1] or ``"estimate"``."""
    if isinstance(gamma, str) and gamma == "estimate":
        return "estimate"
    if not is_number(gamma) or not 0 <= gamma <= 1:
        raise ValueError(
            f"gamma must be a number from 0 (proportional hazards) to 1 (additive hazards), or "
            f"'estimate', not {gamma!r}."
        )
    return float(gamma)


def hazard(baseline: Floats, eta: Floats, gamma: float | Floats) -> Floats:
    """Equation 2.1: (λ^γ + γη)^(1/γ), which is λ exp(η) at γ = 0. Held at 0 where negative."""
    if isinstance(gamma, float):
        if gamma < NEGLIGIBLE_GAMMA:
            return baseline * np.exp(eta)
        if gamma in (1, 0.5, 0.25):
            power = np.maximum(baseline**gamma + gamma * eta, 0.0)
            for _ in range(round(-np.log2(gamma))):
                power *= power
            return power
    gamma = np.maximum(gamma, NEGLIGIBLE_GAMMA)
    # λ (1 + γη / λ^γ)^(1/γ) keeps its digits for small γ and in any time unit.
    ratio = np.maximum(eta * (gamma / baseline**gamma), -1.0)
    with np.errstate(divide="ignore"):
        np.log1p(ratio, out=ratio)
    ratio /= gamma
    np.exp(ratio, out=ratio)
    ratio *= baseline
    return ratio


def breaks_constraint(power: Floats, eta: Floats, gamma: float | Floats) -> Bools:
    """Where inequality 2.3, λ^γ + γη ≥ 0, fails by more than rounding. `power` is λ^γ."""
    return gamma * eta < -(1 + 1e-9) * power


def frailty_softness(events: Floats) -> float:
    """The width w in frailty_sd = w softplus(u / w): a third of the SD that the data can detect.

    On the log scale, the mass near 0 would be a long tail beside a steep wall.
    """
    return float((2 / max(float(events @ events), 2)) ** 0.25 / 3)


def clusters_with_more_events(events: Floats) -> Floats:
    """For k = 0, 1, 2, ..., how many clusters have more than k events."""
    return (len(events) - np.cumsum(np.bincount(events.astype(np.int64)))).astype(np.float64)
