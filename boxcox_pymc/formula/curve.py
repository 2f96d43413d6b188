"""The columns of a curve: a trend, the bends about it that the prior holds back, and two tails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ..support.arrays import Floats
from ..support.errors import DataError
from .quantiles import beside_a_spike, off_the_mode, weighted_quantiles

DEFAULT_KNOTS, FEW_KNOTS = 8, 4
_OUTER_SHARES = 0.005, 0.995
_CUBIC = 3
_LONG = 4  # times as far from the first knot: one cubic cannot follow a logarithm further
_FAR = 2  # times the range of the middle 90%: values beyond a gap this wide are strays
_IN_A_TAIL = 10  # different values
_MISTYPED = 0.01  # of the rows, at most
_GAP, _WORTH_A_KNOT = 1.25, 1.5  # times as far from the first knot


@dataclass(frozen=True)
class Curve:
    """Cubic B-splines B(x), which `mix` combines into the trend and then the bends.

    Past an outer knot, each goes on at its own end slope along log1p(distance / `reach`), and that
    tail is a column too, by which the data can change the slope. A `reach` of 0 gives flat ends.
    Many values beyond a wide gap may be a real group, and have a third tail. It is straight
    across them: `far` is their start and their width.
    """

    knots: Floats
    mix: Floats
    reach: float
    far: Sequence[float] = ()

    @classmethod
    def learn(cls, x: Floats, weights: Floats, k: int, flat: bool) -> "Curve | None":
        """With D the second differences: B D⁺, less its fit on 1 and the trend, scaled as one.

        None if there are too few different values.
        """
        if len(seen := _inner_values(x, weights)) < 3:
            return None
        placing = weights if flat else beside_a_spike(x, weights)
        seen = seen if flat else _without_strays(_inner_values(x, placing), x, placing)
        knots = _knots(x, placing, k, seen)
        if len(knots) < min(k, FEW_KNOTS) and not flat:  # a spike, as at 0, has taken them
            rest = off_the_mode(x, weights)
            counts = weights[rest] / min(weights[rest].mean(), 1)
            knots = np.union1d(knots[[0, -1]], _knots(x[rest], counts, k, seen, slice(1, -1)))
        knots = knots if flat else _along_tail(_further(knots, x))
        splines = np.eye(len(knots) + 2)
        line = np.vander(np.arange(len(splines)), 2)  # B sums to 1, so these give the trend and 1
        bends = np.linalg.pinv(np.diff(splines, 2, axis=0))
        basis = cls(knots, splines, 0).columns(x) * np.sqrt(weights / weights.sum())[:, None]
        products = basis.T @ basis
        bends -= line @ np.linalg.solve(line.T @ products @ line, line.T @ products @ bends)
        bends /= np.sqrt(np.trace(bends.T @ products @ bends))
        [spread] = np.diff(weighted_quantiles(x, weights, np.array([0.25, 0.75])))
        spread = spread or np.subtract(*np.quantile(seen, [0.75, 0.25]))  # where most are tied
        mix = np.column_stack([line[:, 0], bends])
        return cls(knots, mix, 0.0) if flat else cls(knots, mix, float(spread), _far(knots, x))

    def per_unit(self, x: Floats, weights: Floats) -> "Curve":
        """The same curves, so that the trend's coefficient is their least-squares slope in x.

        Between the outer knots, the trend then has the line x itself, and each bend the line 0.
        """
        inside = (x >= self.knots[0]) & (x <= self.knots[-1])
        x, shares = x[inside], weights[inside] / weights[inside].sum()
        columns, centred = self.columns(x)[:, : self.mix.shape[1]], x - shares @ x
        slopes = (shares * centred) @ columns / (shares @ centred**2)
        mix = self.mix - shares @ columns
        trend = mix[:, 0] / slopes[0]
        bends = mix[:, 1:] - np.outer(trend, slopes[1:])
        return replace(self, mix=np.column_stack([trend + shares @ x, bends]))

    def has_group(self, x: Floats) -> bool:
        """Whether more of the values are in the far tail than are likely to be mistyped."""
        return bool(self.far and np.mean(x >= self.far[0]) > _MISTYPED)

    @property
    def near(self) -> list[float]:
        """The values that are a `reach` past the outer knots, and that reach."""
        return [float(self.knots[0] - self.reach), float(self.knots[-1] + self.reach), self.reach]

    def columns(self, x: Floats) -> Floats:
        """The trend, the bends, and any tails."""
        spline = BSpline(np.pad(self.knots, _CUBIC, "edge"), self.mix, _CUBIC)
        ends, outward = self.knots[[0, -1]], np.array([-1, 1])
        inside = spline(x.clip(*ends))
        if not self.reach:
            return inside
        tails = np.log1p(np.maximum(outward * (x[:, None] - ends), 0) / self.reach)
        inside += (tails * outward * self.reach) @ spline(ends, nu=1)
        along = [np.maximum(x - self.far[0], 0) / self.far[1]] if self.far else []
        far = [np.minimum(own, 1) + np.log(np.maximum(own, 1)) for own in along]
        return np.column_stack([inside, tails, *far])


def measured(term: str, values: Any, **_: Any) -> Floats:
    """What ``s(x)`` computes is x itself, which the encoder then bends."""
    if not is_measured(values):
        raise DataError(
            f"'{term}' needs one number for each row. Categories already have an effect for "
            "each level, so write them without s(); convert measurements with pd.to_numeric."
        )
    return np.asarray(values, np.float64)


def is_measured(values: Any) -> bool:
    """Whether a factor is one column of numbers. C(x) wraps x in a type of formulaic's own."""
    metadata = getattr(values, "__formulaic_metadata__", None)
    coded = metadata is not None and metadata.kind.value == "categorical"
    numbers = isinstance(values, pd.Series | np.ndarray) and values.dtype.kind in "biuf"
    return numbers and values.ndim == 1 and not coded


def _inner_values(x: Floats, weights: Floats) -> Floats:
    low, high = weighted_quantiles(x, weights, np.array(_OUTER_SHARES))
    return np.unique(x[(x >= low) & (x <= high)])


def _knots(x: Floats, weights: Floats, k: int, seen: Floats, used: slice = slice(None)) -> Floats:
    """Equally spaced quantiles, of which the outer two are rounded inward to observed values."""
    quantiles = weighted_quantiles(x, weights, np.linspace(*_OUTER_SHARES, k)[used])
    return np.unique(quantiles.clip(seen[0], seen[-1]))


def _further(knots: Floats, x: Floats) -> Floats:
    """Go on along a long, unbroken upper tail, whose many values one logarithm cannot fit."""
    beyond = np.union1d(knots[-1], x[x > knots[-1]]) - knots[0]
    far = np.split(beyond, 1 + np.flatnonzero(beyond[1:] > _GAP * beyond[:-1]))[0][-_IN_A_TAIL:][0]
    is_long = far > _WORTH_A_KNOT * beyond[0]
    return np.append(_along_tail(knots), knots[0] + far) if is_long else knots


def _far(knots: Floats, x: Floats) -> Sequence[float]:
    beyond = np.unique(x[x > knots[-1] + np.ptp(knots)])
    low, high = np.quantile(beyond, [0, 0.95]) if len(beyond) >= _IN_A_TAIL else (0, 0)
    return [float(low), float(high - low)] if high > low else ()


def _along_tail(knots: Floats) -> Floats:
    """Divide the last span in equal ratios, if a long upper tail has stretched it."""
    if len(knots) < FEW_KNOTS:
        return knots
    near, far = knots[-2:] - knots[0]
    spans = min(int(np.ceil(np.log(far / near) / np.log(_LONG))), FEW_KNOTS)
    return np.union1d(knots, knots[0] + np.geomspace(near, far, spans + 1)[1:-1])


def _without_strays(seen: Floats, x: Floats, weights: Floats) -> Floats:
    """Leave to the tails what lies beyond a wide gap, as a few mistyped values or codes do."""
    low, high = weighted_quantiles(x, weights, np.array([0.05, 0.95]))
    if np.count_nonzero((seen >= low) & (seen <= high)) < 3:
        return seen
    run = np.cumsum(np.diff(seen, prepend=seen[0]) > _FAR * (high - low))
    return seen[run == run[np.searchsorted(seen, low)]]
