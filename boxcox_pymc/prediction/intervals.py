"""Posterior means, medians and equal-tailed intervals."""

import numpy as np

from ..support.arrays import Floats
from .compiled.tails import mean_and_limits


def mean_and_interval(draws: Floats, prob: float, compiled: bool = False) -> list[Floats]:
    """Over the last axis: the mean, and ``np.quantile``'s limits with ∞ kept as ∞.

    The draws may be reordered in place.
    """
    rows = draws.reshape(-1, draws.shape[-1])
    rank, part = divmod((1 - prob) / 2 * (draws.shape[-1] - 1), 1)
    if compiled and rows.shape[1] > 1:
        found = mean_and_limits(np.ascontiguousarray(rows), int(rank))
        left = np.isnan(found).any(axis=1)
        found[left] = _mean_and_limits(rows[left], int(rank))
    else:
        found = _mean_and_limits(rows, int(rank))
    mean, *limits = found.T.reshape(5, *draws.shape[:-1])
    return [mean, _between(limits[0], limits[1], part), _between(limits[2], limits[3], part)]


def median_and_interval(draws: Floats, prob: float) -> Floats:
    """The same for one quantity, with its median."""
    return np.array([np.median(draws), *mean_and_interval(draws.copy(), prob)[1:]])


def _mean_and_limits(rows: Floats, rank: int) -> Floats:
    """NumPy partitions at one rank far faster than at several."""
    found, inward = np.empty((5, len(rows))), min(rank + 1, rows.shape[1] - 1)
    with np.errstate(invalid="ignore"):  # a ratio to a hazard of 0 can be ∞ of both signs
        found[0] = rows.mean(axis=1)
    rows.partition(inward)
    found[1:3] = rows[:, : rank + 1].max(axis=1), rows[:, inward]
    rows.partition(-1 - inward)
    found[3:] = rows[:, -1 - rank :].min(axis=1), rows[:, -1 - inward]
    return found.T


def _between(outer: Floats, inner: Floats, part: float) -> Floats:
    finite = np.isfinite(outer) & (part > 0)
    return outer + part * np.subtract(inner, outer, out=np.zeros(np.shape(outer)), where=finite)
