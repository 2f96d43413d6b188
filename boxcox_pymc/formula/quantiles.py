"""Quantiles of rows that each stand for several."""

import numpy as np

from ..support.arrays import Bools, Floats

_SPIKE = 9  # times all the other rows


def weighted_quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """What ``np.quantile`` gives once each value is repeated as often as its weight says.

    With the subjects lined up in order, that is their mean over a window one subject wide, which
    has a meaning for fractional weights too. The weights must sum to 1 or more.
    """
    distinct, which = np.unique(values, return_inverse=True)
    edges = np.append(0, np.cumsum(np.bincount(which, weights)))
    quantiles = []
    for start in shares * (edges[-1] - 1):
        # Rounded, so that a quantile among tied values is exactly that value.
        inside = np.diff(np.clip(edges - start, 0, 1).round(7))
        quantiles.append(inside @ distinct if inside.any() else distinct[-1])
    return np.array(quantiles, np.float64)


def off_the_mode(values: Floats, weights: Floats) -> Bools:
    """The rows that do not have the commonest value."""
    which = np.unique(values, return_inverse=True)[1]
    return which != np.bincount(which, weights).argmax()


def beside_a_spike(values: Floats, weights: Floats) -> Floats:
    """Weights under which no value has over 90%, or a rare exposure would be all in one tail."""
    rest = off_the_mode(values, weights)
    excess = weights[~rest].sum() / (_SPIKE * weights[rest].sum() or np.inf)
    return np.where(rest, max(excess, 1) * weights, weights)
