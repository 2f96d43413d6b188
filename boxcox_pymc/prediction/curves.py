"""Some patients' hazards over time, and the quantities that follow from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..support.arrays import Floats
from ..support.errors import DataError
from .compiled import run
from .compiled.curves import QUANTITIES, reach, walk
from .compiled.steps import FOREVER, Steps
from .normals import fewest, trapezoid

_UNWEIGHTED = np.empty((0, 1, 1))
_MOST_NORMALS = 3
_WIDEST = 6  # SD of a log multiplier, beyond which a group all but dies at once or never


@dataclass(frozen=True)
class Curves:
    """Everything is conditional on survival to `given`, and stops at `exit`.

    With competing causes, risks and hazards are those of the cause `focus`. A gamma frailty of
    `variance` θ is at work from `entry`, after which S = (1 + θH)^(−1/θ). Each of those times is
    one for all, or one for each patient. Time t counts exp(−`discount` t).

    Each of the `spreads` multiplies the table, from one of its rows on, by exp(spread × a standard
    normal), as a new group does. Answers are averaged over those normals.
    """

    steps: Steps
    given: float | Floats = 0.0
    entry: float | Floats = 0.0
    exit: float | Floats = np.inf
    focus: int | None = None
    variance: Floats | None = None
    discount: float = 0.0
    spreads: Sequence[tuple[int, Floats]] = ()

    @classmethod
    def of_rates(cls, starts: Floats, rates: Floats) -> "Curves":
        """From one hazard for each (patient, piece)."""
        one, amounts = np.ones((1, 1)), np.zeros((*rates.shape, 1, 3))
        amounts[..., 0, 0] = rates
        rows = np.zeros((*rates.shape, 1, 4), np.int64)
        return cls(Steps(np.tile(starts, (len(rates), 1)), one, one, rows, amounts))

    def evaluate(self, quantity: str, points: Floats) -> Floats:
        """One of `QUANTITIES` at some times, or quantiles, as (patient, point, draw)."""
        if quantity == "quantile":
            return self.time_to_reach(-np.log1p(-points)[:, None])
        if not self.spreads:
            return self._walk(quantity, points, _UNWEIGHTED)
        if quantity == "cumulative_hazard":
            with np.errstate(divide="ignore"):
                return -np.log(self.evaluate("survival", points))
        # Each group counts by its chance of surviving from entry until it is asked about.
        reached = points if quantity == "hazard" else np.max(self.given, keepdims=True).ravel()
        since, total, whole = np.minimum(self.entry, self.given), np.zeros(1), np.zeros(1)
        for weight, own in self.in_new_groups():
            if quantity != "events" and (since < reached.max()).any():
                weight = weight * replace(own, given=since).evaluate("survival", reached)
            total, whole = total + weight * own.evaluate(quantity, points), whole + weight
        return total / np.maximum(whole, 1e-300)

    def total(self, quantity: str, times: Floats, weights: Floats) -> Floats:
        """The sum over the patients as (time, draw), with weights that broadcast against that."""
        if self.spreads:
            return (self.evaluate(quantity, times) * weights).sum(axis=0)
        return self._walk(quantity, times, weights)[0]

    def time_to_reach(self, level: Floats) -> Floats:
        """Invert −log S at levels that broadcast against (patient, point, draw)."""
        level = level + np.zeros((len(self.steps.starts), 1, self.steps.table.shape[1]))
        if self.variance is not None:  # from −log S to H
            before, thinned = self._between(self.given, self.entry), self.variance.clip(min=1e-50)
            with np.errstate(over="ignore"):
                after = np.expm1(thinned * np.maximum(level - before, 0)) / thinned
            after *= 1 + thinned * self._between(self.entry, self.given)
            level = np.minimum(level, before) + after
        return run(reach, self.steps, self._spans[:, 1].copy(), level)

    def in_new_groups(self, tolerance: float = 1e-5) -> Iterator[tuple[Any, "Curves"]]:
        """Weighted groups to average over. Several normals' rules multiply, so each is short."""
        if len(self.spreads) > _MOST_NORMALS:
            raise DataError(
                f"A new group would need {len(self.spreads)} integrals here, and the limit is "
                f"{_MOST_NORMALS}. Name a fitted group with cluster=."
            )
        widest = [min(np.abs(spread).max(), _WIDEST) for _, spread in self.spreads]
        rules = (
            fewest(np.ceil(20 * own) / 20, tolerance) if len(widest) > 1 else trapezoid(own)
            for own in widest
        )
        for points in product(*(np.column_stack(rule) for rule in rules)):
            normals, weights = np.reshape(points, (-1, 2)).T
            table = self.steps.table.copy() if points else self.steps.table
            for (first, spread), normal in zip(self.spreads, normals, strict=True):
                multiplier = np.exp(np.minimum(spread * normal, _WIDEST**2))
                table[first : first + len(spread)] *= multiplier
            yield weights.prod(), replace(self, steps=self.steps._replace(table=table), spreads=())

    def _between(self, start: float | Floats, stop: float | Floats) -> Floats:
        return replace(self, given=start, exit=stop).evaluate("events", np.array([np.inf]))

    @property
    def _spans(self) -> Floats:
        everyone = np.zeros(len(self.steps.starts))
        return np.column_stack([everyone + time for time in (self.entry, self.given, self.exit)])

    def _walk(self, quantity: str, times: Floats, weights: Floats) -> Floats:
        order, draws = np.argsort(times), self.steps.table.shape[1]
        variance = np.zeros(draws) if self.variance is None else _apart_from_one(self.variance)
        quantity = "incidence" if quantity == "risk" and self.focus is not None else quantity
        weights = weights[:, order] if weights.shape[1] > 1 else weights
        weights = np.multiply(weights, np.ones(draws), order="C")
        whose = self.steps, -1 if self.focus is None else self.focus, variance, self._spans
        asked = np.minimum(times[order], FOREVER), self.discount, weights
        values = run(walk, QUANTITIES.index(quantity), *whose, *asked)
        if np.isinf(times).any():
            values[values > FOREVER**0.75] = np.inf
        return values if (np.diff(order) > 0).all() else values[:, np.argsort(order)]


def _apart_from_one(variance: Floats) -> Floats:
    """The restricted mean's formula is 0/0 at θ = 1, where its limit is its value close by."""
    return np.where(variance == 1, 1 + 1e-15, np.maximum(variance, 1e-50))
