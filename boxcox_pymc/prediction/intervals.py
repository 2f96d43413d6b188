"""Posterior medians and equal-tailed intervals."""

import numpy as np
from scipy.special import ndtri

from ..support.arrays import Floats, Ints
from .compiled import run
from .compiled.ranks import around_ranks

_WORTH_COMPILING = 400_000  # draws in all


def median_and_interval(draws: Floats, prob: float) -> Floats:
    """``np.quantile``'s three values in place of the last axis, with ∞ kept as ∞."""
    shares = np.array([1, 1 - prob, 1 + prob]) / 2
    ranks, part = np.divmod(shares * (draws.shape[-1] - 1), 1)
    rows = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]))
    low, high = _at_and_after(rows, ranks.astype(np.int64), ndtri(shares))
    with np.errstate(invalid="ignore"):
        found = np.where(np.isinf(low) | (part == 0), low, low + part * (high - low))
    return found.reshape(*draws.shape[:-1], 3)


def _at_and_after(rows: Floats, ranks: Ints, guesses: Floats) -> Floats:
    """The draws of some ranks, and then of the next, each as (row, rank)."""
    found, left = np.empty((len(rows), len(ranks), 2)), np.ones(len(rows), bool)
    if rows.size >= _WORTH_COMPILING:
        bands, places = run(around_ranks, rows, ranks, guesses)
        found = np.take_along_axis(np.sort(bands), places[..., None] + [0, 1], axis=2)
        left = (places < 0).any(axis=1)
    found[left] = np.sort(rows[left])[:, np.minimum(ranks[:, None] + [0, 1], rows.shape[1] - 1)]
    return np.moveaxis(found, 2, 0)
