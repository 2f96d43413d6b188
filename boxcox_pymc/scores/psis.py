"""Pareto-smoothed leave-one-out scores (Vehtari, Gelman and Gabry, 2017) of many subjects at once.

The arithmetic is that of ``az.loo``, which takes one subject at a time. `criteria` compares them.
"""

import numpy as np
from scipy.special import softmax

from ..support.arrays import Floats
from .pointwise import log_mean_exp

SHORTEST_TAIL = 5


def leave_one_out(values: Floats, length: int, keeps_ties: bool) -> tuple[Floats, ...]:
    """Log CPO, lppd, LOO and Pareto k, from log-likelihoods as (subject, draw).

    The `length` largest weights are smoothed; with `keeps_ties`, even those equal to the rest.
    Where no Pareto distribution can be fitted, k is not finite and LOO is the log CPO.
    """
    count, lowest = values.shape[1], values.min(axis=1)
    weights = np.subtract(lowest[:, None], values)
    np.exp(weights, out=weights).partition(count - length - 1, axis=1)
    rest = weights[:, : count - length].sum(axis=1)
    cutoff, tails = weights[:, [count - length - 1]], np.sort(weights[:, count - length :], axis=1)
    sizes = np.full(len(values), length) if keeps_ties else (tails > cutoff).sum(axis=1)
    k, smoothed = np.full(len(values), np.inf), tails.copy()
    for size in np.unique(sizes[sizes >= SHORTEST_TAIL]):
        own = np.flatnonzero(sizes == size)
        excess = tails[own, -size:] - cutoff[own]
        shape, scale = _generalized_pareto(excess)
        if keeps_ties:  # ArviZ 1 declines a tail whose lowest quarter is one value
            tied = (excess[:, int(size / 4 + 0.5) - 1] <= excess[:, 0]) & (excess[:, -1] > 0)
            shape[tied] = k[own[tied]] = np.nan
        quantiles = np.expm1(-shape * np.log1p(-(np.arange(size) + 0.5) / size)) / shape
        fitted = np.isfinite(shape + scale)[:, 0]
        k[own[fitted]] = shape[fitted, 0]
        smoothed[own[fitted], -size:] = np.minimum(cutoff[own] + scale * quantiles, 1)[fitted]
    # An unsmoothed weight times its likelihood is the same in every draw.
    products = count - length + np.where(smoothed == tails, 1, smoothed / tails).sum(axis=1)
    loo = lowest + np.log(products / (rest + smoothed.sum(axis=1)))
    cpo = lowest - np.log((rest + tails.sum(axis=1)) / count)
    lppd = lowest + np.log(np.reciprocal(weights, out=weights).mean(axis=1))
    wild = ~np.isfinite(lppd)  # where a weight underflowed
    lppd[wild] = log_mean_exp(values[wild])
    return cpo, lppd, loo, k


def _generalized_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """Zhang and Stephens' (2009) k and scale for sorted rows, with k drawn towards 0.5."""
    n = excess.shape[1]
    points, quartile = 30 + int(np.sqrt(n)), excess[:, [int(n / 4 + 0.5) - 1]]
    rates = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile) + 1 / excess[:, -1:]
    logs = np.column_stack([np.log1p(-rate[:, None] * excess).sum(axis=1) for rate in rates.T])
    profile = n * (np.log(-rates * n / logs) - logs / n - 1)
    rate = (rates * softmax(profile, axis=1)).sum(axis=1, keepdims=True)
    k = np.log1p(-rate * excess).mean(axis=1, keepdims=True)
    return (n * k + 5) / (n + 10), -k / rate
