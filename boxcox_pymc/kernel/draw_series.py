"""`series.py`'s idea for many draws at once, so that scoring a row costs the same at any J."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from ..data.outcome import Rows
from ..model.draws import Draws
from ..model.hazard import NEGLIGIBLE_GAMMA
from ..support.arrays import Floats
from .compiling import inner

_NODES, _PROBES, _MOST_HALVINGS = 32, 256, 4
_TOLERANCE = 1e-10  # of a term, beside the interval's smallest hazard
_MOST_COEFFICIENTS = 2**24  # 130 MB


class DrawSeries(NamedTuple):
    """Chebyshev series in x = (η − middle) × scale, which hold from −1 to 1."""

    middle: Floats
    scale: Floats
    coefficients: Floats  # (interval, term, draw), of Σ hazard × width over earlier intervals

    @classmethod
    def of(cls, draws: Draws, rows: Rows) -> "DrawSeries":
        """Cover the bulk of the rows, well clear of the kink. If that fails, there are no terms."""
        probes = slice(None, None, max(len(rows.design) // _PROBES, 1))
        eta = draws.eta(rows.design[probes], rows.stratum[probes])
        centre = eta.mean(axis=0)
        room = centre + draws.power.min(axis=0) / np.maximum(draws.gamma, NEGLIGIBLE_GAMMA)
        margin = np.ptp(eta, axis=0) / 20
        low = np.maximum(eta.min(axis=0) - margin, centre - room * 2 / 3)
        high = eta.max(axis=0) + margin
        for _ in range(_MOST_HALVINGS if (room > 0).all() else 0):
            middle, half = (high + low) / 2, np.maximum((high - low) / 2, 1e-300)
            if (coefficients := _interpolate(draws, middle, half)) is not None:
                return cls(middle, 1 / half, coefficients)
            low, high = (low + centre) / 2, (high + centre) / 2
        return cls(centre, centre, np.empty((0, 0, 0)))


def _interpolate(draws: Draws, middle: Floats, half: Floats) -> Floats | None:
    """The coefficients, with as many terms as the worst interval needs; None if too many."""
    partition, by_interval = draws.specification.partition, []
    nodes = middle + half * np.cos(np.pi * (np.arange(_NODES)[:, None] + 0.5) / _NODES)
    for j, width in enumerate((partition.upper - partition.lower)[:-1]):
        spent = draws.hazard(j, nodes) * (width if width < np.inf else 0.0)
        own = dct(spent, axis=0) / _NODES
        own[0] /= 2
        matter = np.flatnonzero(~(np.abs(own) <= _TOLERANCE * spent[-1]).all(axis=1))
        terms = matter.max(initial=0) + 1
        if terms > _NODES - 2 or terms * draws.baseline.size > _MOST_COEFFICIENTS:
            return None
        by_interval.append(own[:terms].copy())
    sums = np.zeros((len(partition), max(map(len, by_interval), default=0), len(draws)))
    for j, own in enumerate(by_interval):
        sums[j + 1, : len(own)] = own
    return np.cumsum(sums, axis=0, out=sums)


@inner
def covers(series: DrawSeries, eta: Floats, x: Floats) -> bool:
    """Fill in a row's x, and say whether the series hold there in every draw."""
    outside = 0
    for d in range(len(x)):
        x[d] = (eta[d] - series.middle[d]) * series.scale[d]
        outside += not abs(x[d]) <= 1
    return outside == 0 and len(series.coefficients) > 0


@inner
def add_between(series: DrawSeries, first: int, last: int, work: Floats, spent: Floats) -> None:
    """Add the hazard spent in intervals `first` to `last` − 1. `work` begins with x."""
    x, current, previous = work[0], work[1], work[2]
    for d in range(len(x)):
        current[d], previous[d] = 1.0, x[d]
    for m in range(series.coefficients.shape[1]):
        before, after = series.coefficients[first, m], series.coefficients[last, m]
        for d in range(len(x)):
            spent[d] += (after[d] - before[d]) * current[d]
            current[d], previous[d] = 2 * x[d] * current[d] - previous[d], current[d]
