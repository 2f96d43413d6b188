"""Each subject's scores from their log-likelihoods: the accelerator for large cohorts.

LOO is Pareto-smoothed (Vehtari, Gelman and Gabry, 2017) by ``az.loo``'s arithmetic, and a test
holds the two equal.
"""

import math

import numpy as np

from ..support.arrays import Floats
from .compiling import entry_point, inner
from .tails import moments, smallest
from .vector_math import exp, expm1, log, log1p

_SHORTEST_TAIL = 5
_FACTORS = 8  # multiplied together before a logarithm is taken


@entry_point
def subject_scores(values: Floats, highest: Floats, length: int, keeps_ties: bool) -> Floats:
    """Log CPO, mean, lppd, WAIC, LOO and Pareto k, from (subject, draw).

    The `length` largest weights are smoothed; with `keeps_ties`, even those equal to the rest.
    """
    count, guess = values.shape[1], -1.6
    out, work = np.empty((len(values), 6)), np.empty((2, count + 1))
    tail, grid = np.empty(length), np.empty((3, 30 + int(math.sqrt(length))))
    for i in range(len(values)):
        own = values[i]
        mean, sd = moments(own)
        guess = smallest(own, length + 1, mean, sd, guess, work)
        lowest, weights, likelihoods = work[1, 0], 0.0, 0.0
        for d in range(count):
            weights += exp(lowest - own[d])
            likelihoods += exp(own[d] - highest[i])
        cutoff, size = exp(lowest - work[1, length]), 0
        for a in range(length - 1, -1, -1):
            tail[size] = exp(lowest - work[1, a])
            size += keeps_ties or tail[size] > cutoff
        k, added, gained = _smooth(tail[:size], cutoff, grid)
        lppd = highest[i] + math.log(likelihoods / count)
        # An unsmoothed weight times its likelihood is the same in every draw.
        loo = lowest + math.log((count + gained) / (weights + added))
        scores = lowest - math.log(weights / count), mean, lppd, lppd - sd * sd, loo, k
        for a in range(6):
            out[i, a] = scores[a]
    return out


@inner
def _smooth(tail: Floats, cutoff: float, grid: Floats) -> tuple[float, float, float]:
    """Replace sorted weights with the quantiles of a Pareto fit.

    Returns k, or ∞ if there is no fit; and the change in Σ weight, and in Σ weight / old weight.
    """
    if len(tail) < _SHORTEST_TAIL:
        return math.inf, 0.0, 0.0
    k, scale = _fit_generalized_pareto(tail, cutoff, grid)
    if not (math.isfinite(k) and math.isfinite(scale)):
        return math.inf, 0.0, 0.0
    added = gained = 0.0
    for a in range(len(tail)):
        quantile = min(cutoff + scale * expm1(-k * log1p(-(a + 0.5) / len(tail))) / k, 1.0)
        added += quantile - tail[a]
        gained += quantile / tail[a] - 1
    return k, added, gained


@inner
def _fit_generalized_pareto(tail: Floats, cutoff: float, grid: Floats) -> tuple[float, float]:
    """Zhang and Stephens' (2009) estimate, with k drawn towards 0.5 by ten pseudo-draws."""
    n = len(tail)
    points, quartile = 30 + int(math.sqrt(n)), tail[int(n / 4 + 0.5) - 1] - cutoff
    if not quartile > 0:
        return math.nan, math.nan
    rates, products, logs = grid[0], grid[1], grid[2]
    for g in range(points):
        rates[g] = (1 - math.sqrt(points / (g + 0.5))) / (3 * quartile) + 1 / (tail[-1] - cutoff)
        products[g], logs[g] = 1.0, 0.0
    for a in range(n):
        for g in range(points):
            products[g] *= 1 - rates[g] * (tail[a] - cutoff)
        for g in range(points if a % _FACTORS == 0 or a == n - 1 else 0):
            logs[g] += log(products[g])
            products[g] = 1.0
    top = -math.inf
    for g in range(points):  # the profile likelihood
        logs[g] = n * (log(-rates[g] * n / logs[g]) - logs[g] / n - 1)
        top = max(top, logs[g])
    rate = total = k = 0.0
    for g in range(points):
        rate += rates[g] * exp(logs[g] - top)
        total += exp(logs[g] - top)
    for a in range(n):
        k += log1p(-rate / total * (tail[a] - cutoff)) / n
    return (n * k + 5) / (n + 10), -k * total / rate
