"""Survival and its relatives in closed form, for hazards that are constant in pieces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Floats, Ints

Piece = tuple[Ints, Ints]


@dataclass(frozen=True)
class Curves:
    """Hazards `rates` (patient, piece, draw) that hold after `starts` (patient, piece).

    Everything is conditional on survival to `given`, which is one time or a column of them.
    With competing causes, `rates` is their sum and `focus` the hazard of the one in question.
    With a gamma frailty of `variance` θ at the time `since`, S = (1 + θH)^(−1/θ).
    Results are laid out as (patient, time, draw).
    """

    starts: Floats
    rates: Floats
    given: float | Floats = 0.0
    focus: Floats | None = None
    variance: Floats | None = None
    since: float | Floats = 0.0

    def hazard(self, times: Floats) -> Floats:
        """The survivors' hazard; at a cut it is that of the interval which the cut ends."""
        piece, elapsed = self._locate(times)
        rate = (self._opening if self.focus is None else self.focus)[piece]
        return rate if self.variance is None else rate / (1 + self.variance * rate * elapsed)

    def cumulative_hazard(self, times: Floats) -> Floats:
        """−log of S(t) / S(given)."""
        piece, elapsed = self._locate(times)
        total = self._spent(self._opening[piece], elapsed)
        total += self._hazard_before[piece]
        return total

    def survival(self, times: Floats) -> Floats:
        """S(t) / S(given)."""
        total = self.cumulative_hazard(times)
        return np.exp(np.negative(total, out=total), out=total)

    def risk(self, times: Floats) -> Floats:
        """1 − S, or with competing causes the cumulative incidence of the one in question."""
        if self.focus is None:
            return -np.expm1(-self.cumulative_hazard(times))
        return self._integral(times, self.focus)

    def rmst(self, times: Floats) -> Floats:
        """The mean of min(T, t), counted from time 0."""
        return self._integral(times, 1.0) + np.asarray(self.given)[..., None]

    def quantile(self, shares: Floats) -> Floats:
        """The time by which each share of such patients has had the event."""
        return np.stack([self.time_to_reach(-np.log1p(-share)) for share in shares], axis=1)

    def time_to_reach(self, cumulative_hazard: float | Floats) -> Floats:
        """Invert −log S at one level, or one for each (patient, draw). ∞ if it is never reached."""
        level = np.broadcast_to(cumulative_hazard, self.rates[:, 0].shape)[:, None]
        begun = (self._hazard_before <= level) & np.isfinite(self.starts)[..., None]
        piece = begun.sum(axis=1, keepdims=True) - 1
        start, before, rate = (
            np.take_along_axis(values, piece, axis=1)
            for values in (self._edges[..., None], self._hazard_before, self._opening)
        )
        with np.errstate(divide="ignore", over="ignore"):
            left = level - before
            if self.variance is not None:
                left = np.expm1(self.variance * left) / self.variance
            return (start + left / rate)[:, 0]

    def _integral(self, times: Floats, factor: float | Floats) -> Floats:
        """∫ factor × S from `given`, where `factor` is constant in each piece."""
        piece, elapsed = self._locate(times)
        # A stretch that spends x adds S(its start) × (exp((θ − 1) x) − 1) / ((θ − 1) rate).
        decay = -1.0 if self.variance is None else apart_from_one(self.variance) - 1
        rate = np.maximum(self._opening, 1e-200)
        scale = factor * np.exp(-self._hazard_before) / (decay * rate)
        before = _sum_before(scale * np.expm1(decay * self._spent(rate.copy(), self._widths)))
        total = self._spent(rate[piece], elapsed)
        total *= decay
        np.expm1(total, out=total)
        total *= scale[piece]
        total += before[piece]
        return total

    def _spent(self, rate: Floats, elapsed: Floats) -> Floats:
        """−log of surviving so far into a piece that opens at `rate`, which is overwritten."""
        rate *= elapsed
        return rate if self.variance is None else np.log1p(self.variance * rate) / self.variance

    @cached_property
    def _opening(self) -> Floats:
        """The survivors' hazard as each piece starts. Frailty thins them as hazard is spent."""
        if self.variance is None:
            return self.rates
        since = np.maximum(self.starts, self.since)
        earlier = self.rates * _widths(np.minimum(since, self.given), self.given)
        spent = _sum_before(self.rates * self._widths) + earlier.cumsum(axis=1)
        return self.rates / (1 + self.variance * spent)

    @cached_property
    def _edges(self) -> Floats:
        return np.maximum(self.starts, self.given)

    @cached_property
    def _widths(self) -> Floats:
        return _widths(self._edges, np.inf)

    @cached_property
    def _hazard_before(self) -> Floats:
        return _sum_before(self._spent(self._opening.copy(), self._widths))

    def _locate(self, times: Floats) -> tuple[Piece, Floats]:
        """An index of the piece that holds each time, and how far into it that time is."""
        begun = (self.starts[:, None, :] < times[:, None]).sum(axis=2)
        piece = np.arange(len(begun))[:, None], np.maximum(begun - 1, 0)
        return piece, (times - self._edges[piece])[..., None]


def apart_from_one(variance: Floats) -> Floats:
    """The restricted mean's formula is 0/0 at θ = 1, where its limit is its value close by."""
    return np.where(variance == 1, 1 + 1e-15, variance)


def _widths(edges: Floats, end: float | Floats) -> Floats:
    """Each piece's length, with 0 for an open-ended one, which is never passed."""
    with np.errstate(invalid="ignore"):
        widths = np.diff(edges, axis=1, append=np.broadcast_to(end, (len(edges), 1)))
    return np.where(np.isfinite(widths), widths, 0.0)[..., None]


def _sum_before(values: Floats) -> Floats:
    totals = np.zeros_like(values)
    np.cumsum(values[:, :-1], axis=1, out=totals[:, 1:])
    return totals
