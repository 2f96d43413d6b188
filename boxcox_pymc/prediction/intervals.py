"""Posterior medians and equal-tailed intervals."""

import numpy as np
from scipy.special import ndtri

from ..support.arrays import Floats
from .compiled import run
from .compiled.ranks import MOST_DRAWS, around_ranks

_WORTH_COMPILING = 400_000  # draws in all


def median_and_interval(draws: Floats, prob: float) -> Floats:
    """``np.quantile``'s three values in place of the last axis, with ∞ kept as ∞."""
    return median_interval_and_mean(draws, prob)[..., :3]


def median_interval_and_mean(draws: Floats, prob: float) -> Floats:
    """The same, and then the mean."""
    shares, last = np.array([1, 1 - prob, 1 + prob]) / 2, draws.shape[-1] - 1
    rows, ranks = draws.reshape(-1, last + 1), (shares * last).astype(np.int64)
    means, pairs, left = np.empty(len(rows)), np.empty((len(rows), 3, 2)), np.ones(len(rows), bool)
    if rows.size >= _WORTH_COMPILING and last < MOST_DRAWS:
        means, bands, places = run(around_ranks, np.ascontiguousarray(rows), ranks, ndtri(shares))
        pairs = np.take_along_axis(np.sort(bands), places[..., None] + [0, 1], axis=2)
        left = (places < 0).any(axis=1)
    pairs[left] = np.sort(rows[left])[:, np.minimum(ranks[:, None] + [0, 1], last)]
    low, high, part = pairs[..., 0], pairs[..., 1], shares * last - ranks
    with np.errstate(invalid="ignore", over="ignore"):  # a difference can be ∞ of both signs
        means[left] = rows[left].mean(axis=1)
        found = np.where(np.isinf(low) | (part == 0), low, low + part * (high - low))
    return np.column_stack([found, means]).reshape(*draws.shape[:-1], 4)
