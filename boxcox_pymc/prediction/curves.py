"""Survival and its relatives in closed form, for hazards that are constant in pieces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.draws import Draws
from ..support.arrays import Floats, Ints
from .paths import Paths


@dataclass(frozen=True)
class Curves:
    """Hazards `rates` (patient, piece, draw) that hold after `starts` (patient, piece).

    Everything is conditional on survival to `given`, which is one time or a column of them.
    Results are laid out as (patient, time, draw).
    """

    starts: Floats
    rates: Floats
    given: float | Floats = 0.0

    @classmethod
    def of(cls, draws: Draws, paths: Paths, given: float | Floats = 0.0) -> "Curves":
        """Equation 2.1 along each path."""
        starts, stretch, interval = paths.pieces(draws.specification.partition)
        eta = draws.eta(paths.design, paths.stratum)
        return cls(starts, draws.hazard(interval, eta[stretch]), given)

    def hazard(self, times: Floats) -> Floats:
        """The hazard; at a cut it is that of the interval which the cut ends."""
        return self.rates[self._locate(times)[0]]

    def cumulative_hazard(self, times: Floats) -> Floats:
        """H(t) − H(given)."""
        piece, elapsed = self._locate(times)
        total = self.rates[piece]
        total *= elapsed
        total += self._hazard_before[piece]
        return total

    def survival(self, times: Floats) -> Floats:
        """S(t) / S(given)."""
        total = self.cumulative_hazard(times)
        return np.exp(np.negative(total, out=total), out=total)

    def rmst(self, times: Floats) -> Floats:
        """The mean of min(T, t), counted from time 0."""
        piece, elapsed = self._locate(times)
        # A stretch of length w adds S(its start) × (exp(−rate × w) − 1) / −rate.
        decay = -np.maximum(self.rates, 1e-200)
        scale = np.exp(-self._hazard_before) / decay
        before = _sum_before(scale * np.expm1(decay * self._widths))
        total = decay[piece]
        total *= elapsed
        np.expm1(total, out=total)
        total *= scale[piece]
        total += (before + np.asarray(self.given)[..., None])[piece]
        return total

    def quantile(self, shares: Floats) -> Floats:
        """The time by which each share of such patients has had the event."""
        return np.stack([self.time_to_reach(-np.log1p(-share)) for share in shares], axis=1)

    def time_to_reach(self, cumulative_hazard: float | Floats) -> Floats:
        """Invert H at one level, or one for each (patient, draw). ∞ if it never gets there."""
        level = np.broadcast_to(cumulative_hazard, self.rates[:, 0].shape)[:, None]
        begun = (self._hazard_before <= level) & np.isfinite(self.starts)[..., None]
        piece = begun.sum(axis=1, keepdims=True) - 1
        start, before, rate = (
            np.take_along_axis(values, piece, axis=1)
            for values in (self._edges[..., None], self._hazard_before, self.rates)
        )
        with np.errstate(divide="ignore", over="ignore"):
            return (start + (level - before) / rate)[:, 0]

    @cached_property
    def _edges(self) -> Floats:
        return np.maximum(self.starts, self.given)

    @cached_property
    def _widths(self) -> Floats:
        """Each piece's length, with 0 for the open-ended one, which is never passed."""
        with np.errstate(invalid="ignore"):
            widths = np.diff(self._edges, axis=1, append=np.inf)
        return np.where(np.isfinite(widths), widths, 0.0)[..., None]

    @cached_property
    def _hazard_before(self) -> Floats:
        return _sum_before(self.rates * self._widths)

    def _locate(self, times: Floats) -> tuple[tuple[Ints, Ints], Floats]:
        """An index of the piece that holds each time, and how far into it that time is."""
        begun = (self.starts[:, None, :] < times[:, None]).sum(axis=2)
        piece = np.arange(len(begun))[:, None], np.maximum(begun - 1, 0)
        return piece, (times - self._edges[piece])[..., None]


def _sum_before(values: Floats) -> Floats:
    totals = np.zeros_like(values)
    np.cumsum(values[:, :-1], axis=1, out=totals[:, 1:])
    return totals
