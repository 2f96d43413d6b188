"""Changes of variables under which every θ satisfies the constraint, with their log Jacobians.

A density of −∞ beyond the constraint would make most trajectories diverge. Far from it, each map
is the identity, so the kinks of a minimum do no harm. Importing this module imports PyMC.
"""

import numpy as np

from .coordinates import GAMMA_SOFTNESS
from .equations import Tensor, pt


def softplus(t: Tensor) -> Tensor:
    """log(1 + e^t). Beyond ±709, JAX's gradient of PyTensor's own is NaN."""
    return pt.softplus(pt.clip(t, -600, 600)) + pt.maximum(t - 600, 0)


def soft_clip(u: Tensor) -> tuple[Tensor, Tensor]:
    """γ = w softplus(u / w) − w softplus((u − 1) / w), which is u away from 0 and 1.

    The usual logit would stretch the mass near 0 into a long tail, which NUTS crosses slowly.
    """
    w = GAMMA_SOFTNESS
    nearer = pt.switch(u < 0.5, u, 1 - u)
    gap = w * (softplus(nearer / w) - softplus((nearer - 1) / w))
    log_slope = np.log1p(-np.exp(-1 / w)) - softplus(-u / w) - softplus((u - 1) / w)
    return pt.switch(u < 0.5, gap, 1 - gap), log_slope


def positive(u: Tensor, w: float) -> tuple[Tensor, Tensor]:
    """w softplus(u / w), which is u away from 0."""
    return w * softplus(u / w), -softplus(-u / w)


def lift(v: Tensor, wall: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
    """v + w softplus((wall − v) / w), which lies above the wall."""
    lifted = softplus((wall - v) / w)
    return v + w * lifted, -lifted.sum()


def lift_baseline(v: Tensor, lowest: Tensor, gamma: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
    """log λ, where φ = (λ^γ − 1)/γ is lifted above −1/γ − `lowest` η: inequality 2.3."""
    wall = -1 / gamma - lowest
    phi, log_slope = lift(v, wall, w)
    # Measured from the wall, a small λ^γ keeps its digits.
    small = gamma * phi <= -0.5
    from_wall = pt.log(pt.switch(small, gamma * (w * softplus((v - wall) / w) - lowest), 1.0))
    log_baseline = (from_wall + pt.log1p(pt.switch(small, 0.0, gamma * phi))) / gamma
    return log_baseline, log_slope + (1 - gamma) * log_baseline.sum()


def shrink(beta: Tensor, strain: Tensor, w: float, p: int) -> tuple[Tensor, Tensor]:
    """β exp(−w softplus(log(strain) / w)), where `strain` is the largest −γη / λ^γ.

    The strain of the result is below 1, which is inequality 2.3, and λ is left alone.
    """
    excess = softplus(pt.log(pt.maximum(strain, 1e-300)) / w)
    return beta * pt.exp(-w * excess), -(p * w + 1) * excess
