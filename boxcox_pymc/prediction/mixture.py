"""Predictions from one model's draws, or from several models' draws side by side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.cohort import Cohort
from ..model.draws import BLOCK, Draws
from ..model.hazard import breaks_constraint
from ..support.arrays import Bools, Floats, Ints
from ..support.threads import chunks, map_in_threads
from .curves import Curves
from .paths import Paths


@dataclass(frozen=True)
class Mixture:
    """Models of one cohort, each with the positions that it fills among the draws."""

    parts: list[tuple[Ints, Draws]]
    chains: int

    @classmethod
    def of(cls, models: Sequence[Draws], weights: Sequence[float], chains: int) -> "Mixture":
        """Give each model its share of the positions, spread evenly through the chains."""
        count = len(models[0])
        ranks = np.argsort(np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1))
        owner = np.searchsorted(np.cumsum(weights) / np.sum(weights), (ranks + 0.5) / count)
        filled = {number: np.flatnonzero(owner == number) for number in np.unique(owner)}
        return cls([(own, models[number].take(own)) for number, own in filled.items()], chains)

    @property
    def cohort(self) -> Cohort:
        """The data that the models share."""
        return self.parts[0][1].specification.cohort

    def __len__(self) -> int:
        return sum(len(draws) for _, draws in self.parts)

    def gather(self, function: Callable[[Draws], NDArray[Any]]) -> NDArray[Any]:
        """Apply `function` to each model's draws, and put the results in their positions."""
        results = [function(draws) for _, draws in self.parts]
        if len(results) == 1:
            return results[0]
        whole = np.empty((*results[0].shape[:-1], len(self)), results[0].dtype)
        for (positions, _), result in zip(self.parts, results, strict=True):
            whole[..., positions] = result
        return whole

    def predict(self, quantity: str, paths: Paths, points: Floats, given: float | Floats) -> Floats:
        """One of `Curves`' quantities, as (patient, point, draw)."""
        return self.gather(lambda draws: getattr(Curves.of(draws, paths, given), quantity)(points))

    def blocks(self, paths: Paths, points: int) -> Iterator[tuple[slice, slice]]:
        """Cover (patient, point) with blocks whose draws take little memory."""
        intervals = max(d.specification.partition.most_intervals for _, d in self.parts)
        pieces = intervals + np.diff(paths.first).max()
        at_once = min(points, max(8 * BLOCK // len(self), 1))
        for patients in chunks(len(paths), BLOCK // (len(self) * max(at_once, pieces))):
            for own_points in chunks(points, at_once):
                yield patients, own_points

    def standardised(
        self, quantity: str, paths: Paths, entry: Floats, times: Floats, given: float
    ) -> Floats:
        """The quantity for a whole population of constant `paths`, as (1, time, draw).

        Patients count by their chance of being alive: at each time for the hazard, and at `given`
        otherwise. The result is therefore that of the population's own survival curve. That chance
        runs from each patient's `entry`, when they were seen alive, or from `given` if earlier.
        """
        since = np.minimum(entry, given)
        described = np.column_stack([paths.design, paths.stratum, since])
        _, distinct, counts = np.unique(described, axis=0, return_index=True, return_counts=True)
        paths = Paths.constant(
            paths.design[distinct], paths.stratum[distinct], paths.labels[distinct]
        )

        def weighted(block: tuple[slice, slice]) -> tuple[slice, Floats, Floats, Floats]:
            patients, own = block
            alive_at = times[own] if quantity == "hazard" else np.array([given])
            spent = self.predict(
                "cumulative_hazard", paths[patients], alive_at, since[distinct[patients], None]
            )
            least = spent.min(axis=0)  # measured from the healthiest, weights cannot all vanish
            weights: Floats = np.exp(least - spent) * counts[patients, None, None]
            values = self.predict(quantity, paths[patients], times[own], given)
            return own, least, np.einsum("p...,p...->...", values, weights), weights.sum(axis=0)

        totals, weights = np.zeros((2, len(times), len(self)))
        floor = np.full((len(times), len(self)), np.inf)
        for own, least, total, weight in map_in_threads(weighted, self.blocks(paths, len(times))):
            if (least < floor[own]).any():
                rescale = np.exp(np.minimum(least - floor[own], 0))
                totals[own] *= rescale
                weights[own] *= rescale
                floor[own] = np.minimum(floor[own], least)
            share = np.exp(floor[own] - least)
            totals[own] += np.multiply(total, share, out=total)
            weights[own] += weight * share
        return (totals / weights)[None]

    def negative_share(self, paths: Paths, since: float | Floats, until: float | Floats) -> Floats:
        """For each patient, the share of draws whose hazard is negative at some time in a span."""
        since, until = (np.broadcast_to(edge, len(paths))[:, None] for edge in (since, until))

        def share(block: tuple[slice, slice]) -> Floats:
            own = block[0]
            found = self.gather(lambda draws: _negative(draws, paths[own], since[own], until[own]))
            return found.mean(axis=1)

        if all(np.all(draws.gamma == 0) for _, draws in self.parts):
            return np.zeros(len(paths))
        return np.concatenate(list(map_in_threads(share, self.blocks(paths, 1))))


def _negative(draws: Draws, paths: Paths, since: Floats, until: Floats) -> Bools:
    starts, stretch, interval = paths.pieces(draws.specification.partition)
    ends = np.column_stack([starts[:, 1:], np.full(len(starts), np.inf)])
    reached = (ends >= since) & ((starts < until) | (starts == 0))
    eta = draws.eta(paths.design, paths.stratum)[stretch]
    broken = breaks_constraint(draws.baseline[interval], eta, draws.gamma)
    return (broken & reached[..., None]).any(axis=1)
