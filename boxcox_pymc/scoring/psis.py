"""Pareto-smoothed leave-one-out scores (Vehtari, Gelman and Gabry, 2017).

This is ``az.loo``'s arithmetic, and is tested against it. ArviZ needs every subject's draws in
memory and loops over them in Python; here a block of subjects is smoothed at once.
"""

import numpy as np

from ..support.arrays import Floats
from ..support.compat import pareto_tail

_SHORTEST_TAIL = 5


def leave_one_out(log_likelihood: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """Each subject's elpd and Pareto k, from (subject, draw). `efficiency` is ESS per draw."""
    count = log_likelihood.shape[1]
    length, keeps_ties = pareto_tail(count, efficiency)
    length = min(length, count - 1)
    lowest = log_likelihood.min(axis=1)
    weights = np.exp(np.maximum(lowest[:, None] - log_likelihood, -708.0))
    weights.partition(count - length - 1, axis=1)
    cutoff, tail = weights[:, -length - 1], np.sort(weights[:, -length:], axis=1)

    smoothed, k = tail.copy(), np.full(len(tail), np.inf)
    lengths = np.full(len(tail), length) if keeps_ties else (tail > cutoff[:, None]).sum(axis=1)
    for n in np.unique(lengths[lengths >= _SHORTEST_TAIL]):
        group = lengths == n
        k[group], smoothed[group, -n:] = _smooth(tail[group, -n:], cutoff[group, None])

    # An unsmoothed weight times its likelihood is the same in every draw.
    weighted = count - length + (smoothed / tail).sum(axis=1)
    total = weights[:, :-length].sum(axis=1) + smoothed.sum(axis=1)
    return lowest + np.log(weighted / total), k


def _smooth(tail: Floats, cutoff: Floats) -> tuple[Floats, Floats]:
    """Replace sorted weights with the quantiles of a Pareto fit; k is ∞ where there is none."""
    levels = np.arange(0.5, tail.shape[1]) / tail.shape[1]
    with np.errstate(all="ignore"):
        k, scale = _fit_generalized_pareto(tail - cutoff)
        quantiles = cutoff + scale * np.expm1(-k * np.log1p(-levels)) / k
    fitted = np.isfinite(quantiles).all(axis=1, keepdims=True)
    return np.where(fitted, k, np.inf)[:, 0], np.where(fitted, np.minimum(quantiles, 1.0), tail)


def _fit_generalized_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """Zhang and Stephens' (2009) estimate, with k drawn towards 0.5 by ten pseudo-draws."""
    n = excess.shape[1]
    points = 30 + int(n**0.5)
    quartile = excess[:, [int(n / 4 + 0.5) - 1]]
    grid = (1 - np.sqrt(points / np.arange(0.5, points))) / (3 * quartile) + 1 / excess[:, -1:]
    shapes = np.log1p(-grid[:, :, None] * excess[:, None, :]).mean(axis=2)
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(axis=1, keepdims=True))
    rate = (grid * weights).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    k = np.log1p(-rate * excess).mean(axis=1, keepdims=True)
    return (n * k + 5) / (n + 10), -k / rate
