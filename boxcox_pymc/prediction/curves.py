"""Survival and its relatives in closed form, for hazards that are constant in pieces."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import EllipsisType

import numpy as np

from ..support.arrays import Floats, Ints
from .compiled.curves import QUANTITIES, TINY, walk

Piece = tuple[Ints, Ints] | EllipsisType  # some pieces of each patient, or all


@dataclass(frozen=True)
class Curves:
    """Hazards `rates` (patient, piece, draw) that hold after `starts` (patient, piece).

    Everything is conditional on survival to `given`, which is one time or a column of them.
    With competing causes, `rates` is their sum and `focus` the hazard of the one in question.
    A gamma frailty of `variance` θ is at work from `entry`, at which a piece must start. From then
    on S = (1 + θH)^(−1/θ). Results are laid out as (patient, time, draw).
    """

    starts: Floats
    rates: Floats
    given: float | Floats = 0.0
    focus: Floats | None = None
    variance: Floats | None = None
    entry: float | Floats = 0.0

    def evaluate(self, quantity: str, points: Floats, compiled: bool) -> Floats:
        """The method of that name, or its compiled equal."""
        if compiled and quantity in QUANTITIES:
            return self._walk(quantity, points, np.empty((0, 1, 1)))
        return getattr(self, quantity)(points)

    def total(self, quantity: str, points: Floats, weights: Floats, compiled: bool) -> Floats:
        """Its sum over the patients as (time, draw), with weights that broadcast against it."""
        if compiled:
            return self._walk(quantity, points, weights)[0]
        return np.einsum("p...,p...->...", getattr(self, quantity)(points), weights)

    def _walk(self, quantity: str, points: Floats, weights: Floats) -> Floats:
        order, (patients, _, draws) = np.argsort(points), self.rates.shape
        variance = np.zeros(draws) if self.variance is None else _apart_from_one(self.variance)
        entry, given = (np.zeros(patients) + np.ravel(time) for time in (self.entry, self.given))
        described = np.ascontiguousarray(self.starts), self.rates, self._focus, variance
        quantity = "incidence" if quantity == "risk" and self.focus is not None else quantity
        weights = weights[:, order] if weights.shape[1] > 1 else weights
        weights = np.multiply(weights, np.ones(draws), order="C")
        values = walk(QUANTITIES.index(quantity), *described, entry, given, points[order], weights)
        return values if (np.diff(order) > 0).all() else values[:, np.argsort(order)]

    def hazard(self, times: Floats) -> Floats:
        """The survivors' hazard; at a cut it is that of the interval which the cut ends."""
        piece, elapsed = self._locate(times)
        if self.variance is None:
            return self._focus[piece]
        rate = self._opening[piece]
        return rate / (1 + self._variance[piece] * rate * elapsed)

    def cumulative_hazard(self, times: Floats) -> Floats:
        """−log of S(t) / S(given)."""
        piece, elapsed = self._locate(times)
        return self._hazard_before[piece] + self._spent(piece, elapsed)

    def events(self, times: Floats) -> Floats:
        """The expected number of recurrent events, which is H itself, since frailties average 1."""
        return replace(self, variance=None).cumulative_hazard(times)

    def survival(self, times: Floats) -> Floats:
        """S(t) / S(given)."""
        return np.exp(-self.cumulative_hazard(times))

    def risk(self, times: Floats) -> Floats:
        """1 − S, or with competing causes the cumulative incidence of the one in question."""
        if self.focus is None:
            return -np.expm1(-self.cumulative_hazard(times))
        piece, elapsed = self._locate(times)
        return self._risk_before[piece] + self._ended(piece, elapsed)

    def rmst(self, times: Floats) -> Floats:
        """The mean of min(T, t), counted from time 0."""
        piece, elapsed = self._locate(times)
        before = _sum_before(self._lived(..., self._widths)) + np.asarray(self.given)[..., None]
        return before[piece] + self._lived(piece, elapsed)

    def time_lost(self, times: Floats) -> Floats:
        """The integral of the risk from `given`."""

        def lost(piece: Piece, width: Floats) -> Floats:
            missed = np.maximum(self._alive[piece] * width - self._lived(piece, width), 0)
            return self._risk_before[piece] * width + self._share[piece] * missed

        piece, elapsed = self._locate(times)
        return _sum_before(lost(..., self._widths))[piece] + lost(piece, elapsed)

    def quantile(self, shares: Floats) -> Floats:
        """The time by which each share of such patients has had the event."""
        return np.stack([self.time_to_reach(-np.log1p(-share)) for share in shares], axis=1)

    def time_to_reach(self, cumulative_hazard: float | Floats) -> Floats:
        """Invert −log S at one level, or one for each (patient, draw). ∞ if it is never reached."""
        level = np.broadcast_to(cumulative_hazard, self.rates[:, 0].shape)[:, None]
        begun = (self._hazard_before <= level) & np.isfinite(self.starts)[..., None]
        piece = begun.sum(axis=1, keepdims=True) - 1

        def at(values: Floats) -> Floats:
            return np.take_along_axis(values, piece, axis=1)

        with np.errstate(divide="ignore", over="ignore"):
            left = level - at(self._hazard_before)
            if self.variance is not None:
                left = np.expm1(at(self._variance) * left) / at(self._variance)
            return (at(self._edges[..., None]) + left / at(self._opening))[:, 0]

    def _spent(self, piece: Piece, width: Floats) -> Floats:
        """−log of surviving so far into a piece."""
        spent = self._opening[piece] * width
        if self.variance is None:
            return spent
        return np.log1p(self._variance[piece] * spent) / self._variance[piece]

    def _ended(self, piece: Piece, width: Floats) -> Floats:
        """The risk so far into a piece."""
        return self._share[piece] * self._alive[piece] * -np.expm1(-self._spent(piece, width))

    def _lived(self, piece: Piece, width: Floats) -> Floats:
        """∫ S so far into a piece: S(its start) × (exp((θ − 1) spent) − 1) / ((θ − 1) rate)."""
        decay = -1.0 if self.variance is None else self._variance[piece] - 1
        rate, area = self._opening[piece], np.expm1(decay * self._spent(piece, width))
        lived = np.where(rate > TINY, area / (decay * np.maximum(rate, TINY)), width)
        return self._alive[piece] * lived

    @property
    def _focus(self) -> Floats:
        return self.rates if self.focus is None else self.focus

    @cached_property
    def _share(self) -> Floats:
        return self._focus / np.maximum(self.rates, TINY)

    @cached_property
    def _variance(self) -> Floats:
        """θ in each piece. Before entry it is too small to matter."""
        assert self.variance is not None
        entered = (self.starts >= self.entry)[..., None]
        return np.where(entered, _apart_from_one(self.variance), 1e-50)

    @cached_property
    def _opening(self) -> Floats:
        """The survivors' hazard as each piece starts. Frailty thins them as hazard is spent."""
        if self.variance is None:
            return self.rates
        thinning = self._variance * self.rates
        earlier = thinning * _widths(np.minimum(self.starts, self.given), self.given)
        return self.rates / (1 + _sum_before(thinning * self._widths) + earlier.cumsum(axis=1))

    @cached_property
    def _edges(self) -> Floats:
        return np.maximum(self.starts, self.given)

    @cached_property
    def _widths(self) -> Floats:
        return _widths(self._edges, np.inf)

    @cached_property
    def _hazard_before(self) -> Floats:
        return _sum_before(self._spent(..., self._widths))

    @cached_property
    def _alive(self) -> Floats:
        return np.exp(-self._hazard_before)

    @cached_property
    def _risk_before(self) -> Floats:
        return _sum_before(self._ended(..., self._widths))

    def _locate(self, times: Floats) -> tuple[Piece, Floats]:
        """An index of the piece that holds each time, and how far into it that time is."""
        begun = (self.starts[:, None, :] < times[:, None]).sum(axis=2)
        piece = np.arange(len(begun))[:, None], np.maximum(begun - 1, 0)
        return piece, (times - self._edges[piece])[..., None]


def _apart_from_one(variance: Floats) -> Floats:
    """The restricted mean's formula is 0/0 at θ = 1, where its limit is its value close by."""
    return np.where(variance == 1, 1 + 1e-15, np.maximum(variance, 1e-50))


def _widths(edges: Floats, end: float | Floats) -> Floats:
    """Each piece's length, with 0 for an open-ended one, which is never passed."""
    with np.errstate(invalid="ignore"):
        widths = np.diff(edges, axis=1, append=np.broadcast_to(end, (len(edges), 1)))
    return np.where(np.isfinite(widths), widths, 0.0)[..., None]


def _sum_before(values: Floats) -> Floats:
    totals = np.zeros_like(values)
    np.cumsum(values[:, :-1], axis=1, out=totals[:, 1:])
    return totals
