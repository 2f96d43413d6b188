"""The model's equations in plain PyTensor, numbered as in Yin and Ibrahim (2006).

Importing this module imports PyMC.
"""

from typing import Any

import numpy as np
from scipy.special import betaln

from ..support.arrays import Floats, Ints
from ..support.compat import import_pymc
from .hazard import NEGLIGIBLE_GAMMA, WALK_LEVEL_SD, clusters_with_more_events

pm = import_pymc()
pt = pm.pytensorf.pt

Tensor = Any


def is_proportional(gamma: Tensor) -> bool:
    """Whether γ is fixed at 0, where there is no constraint."""
    return isinstance(gamma, int | float) and gamma < NEGLIGIBLE_GAMMA


def hazard(baseline: Tensor, eta: Tensor, gamma: Tensor) -> Tensor:
    """Equation 2.1: (λ^γ + γη)^(1/γ), which is λ exp(η) at γ = 0. Held at 0 where negative."""
    if is_proportional(gamma):
        return baseline * pt.exp(eta)
    if isinstance(gamma, float) and gamma >= 0.1:
        return pt.maximum(baseline**gamma + gamma * eta, 0) ** (1 / gamma)
    gamma = pt.maximum(gamma, NEGLIGIBLE_GAMMA)
    # As λ (1 + γη / λ^γ)^(1/γ), which keeps its digits for small γ.
    excess = gamma * eta / baseline**gamma
    positive = excess > -1
    return positive * baseline * pt.exp(pt.log1p(pt.switch(positive, excess, 0.0)) / gamma)


def exposure(entry: Tensor, exit: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """How much of (entry, exit] lies in each interval (lower, upper], which is the last axis."""
    return pt.maximum(pt.minimum(exit[..., None], upper) - pt.maximum(entry[..., None], lower), 0)


def cumulative_hazard(baseline: Tensor, eta: Tensor, gamma: Tensor, exposures: Tensor) -> Tensor:
    """The exponent in equation 2.2: Σ_j hazard in interval j × time spent there."""
    return (hazard(baseline, eta[..., None], gamma) * exposures).sum(axis=-1)


def log_window(spent: Tensor) -> Tensor:
    """log(1 − S(right) / S(left)): an event in (left, right], where the hazard adds to `spent`."""
    return pt.log(-pt.expm1(-spent))


def log_frailty_integral(events: Floats, spent: Tensor, variance: Tensor) -> Tensor:
    """Σ over clusters of log[θ^d Γ(1/θ + d) / Γ(1/θ) · (1 + θH)^−(1/θ + d)].

    The first factor is Π_{k<d} (1 + kθ), which stays exact as θ → 0.
    """
    clusters = clusters_with_more_events(events)
    rising = (clusters * pt.log1p(np.arange(len(clusters)) * variance)).sum()
    return rising - ((1 / variance + events) * pt.log1p(variance * spent)).sum()


def log_normal_prior(beta: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    """β_k ~ N(mean, sd²): equation 2.5 without its truncation."""
    return -(((beta - mean) / sd) ** 2 / 2 + pt.log(sd * np.sqrt(2 * np.pi))).sum()


def log_gamma_prior(baseline: Tensor, shape: float, rate: float) -> Tensor:
    """λ_j ~ Gamma(shape, rate), independently: the last factor of equation 2.4."""
    return pm.logp(pm.Gamma.dist(np.float64(shape), np.float64(rate)), baseline).sum()


def log_beta_prior(gamma: Tensor, rest: Tensor, a: float, b: float) -> Tensor:
    """γ ~ Beta(a, b), where `rest` is 1 − γ."""
    return (a - 1) * pt.log(gamma) + (b - 1) * pt.log(rest) - betaln(a, b)


def log_walk_prior(baseline: Tensor, sd: Tensor, steps: Floats, stratum: Ints) -> Tensor:
    """The smooth baseline: log λ_j − log λ_{j−1} ~ N(0, σ² step_j), with a vague mean level."""
    logs, later = pt.log(baseline), np.flatnonzero(steps)
    members = stratum == np.unique(stratum)[:, None]
    levels = (logs * members).sum(axis=1) / members.sum(axis=1)
    total = log_normal_prior(levels, 0.0, WALK_LEVEL_SD) - logs.sum()
    if len(later):
        total += log_normal_prior(logs[later] - logs[later - 1], 0.0, sd * np.sqrt(steps[later]))
    return total


def bound(power: Tensor, eta: Tensor, gamma: Tensor, beta_k: Tensor, z_k: Floats) -> Tensor:
    """h of section 2.3: the constraint is β_k ≥ −h. `power` is each row's smallest λ_j^γ."""
    return lowest((power + gamma * eta) / (gamma * z_k)) - beta_k


def log_normalising_constant(h: Tensor, sd: Tensor) -> Tensor:
    """Equation 2.6: log[1 − Φ(−h/σ)], which is log c less the normal's own log(√(2π) σ)."""
    # Not pm.logcdf, whose erfcx JAX lacks. Where erfc would underflow, Mills' ratio has a series.
    near, far = pt.maximum(h / sd, -35), pt.minimum(h / sd, -35)
    q = 1 / far**2
    series = pt.log1p(q * (-1 + q * (3 + q * (-15 + q * 105))))
    tail = series - far**2 / 2 - pt.log(-far * np.sqrt(2 * np.pi))
    return pt.switch(h / sd > -35, pt.log(pt.erfc(-near / np.sqrt(2)) / 2), tail)


def lowest(values: Tensor) -> Tensor:
    """The minimum. PyTensor's own gives every tied entry the whole slope."""
    return values[values.argmin()]


def lowest_by_group(values: Tensor, groups: list[Ints], ceiling: float) -> Tensor:
    """For each group of positions, the least of `ceiling` and its values."""
    width = max(map(len, groups)) + 1
    # Position 0 holds the ceiling, and pads the groups to one width.
    members = np.concatenate([np.pad(group + 1, (width - len(group), 0)) for group in groups])
    padded = pt.concatenate([pt.as_tensor([np.float64(ceiling)]), values])[members]
    first = padded.reshape((len(groups), width)).argmin(axis=1)
    return padded[first + width * np.arange(len(groups))]
