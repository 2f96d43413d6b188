"""The draws of one cause, or of several that compete, and what they say of given patients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.cohort import Cohort
from ..kernel import by_draw
from ..kernel.curves import QUANTITIES, add_curves
from ..model.draws import BLOCK, Draws
from ..model.hazard import breaks_constraint
from ..support.arrays import Bools, Floats, Ints
from ..support.threads import chunks
from .curves import Curves, apart_from_one
from .paths import Patients, Subjects

_NONE = np.empty(0)


@dataclass(frozen=True)
class Hazards:
    """Each cause's draws, paired by position. Risks and hazards are those of the cause `focus`.

    `mirrored` turns the hazards that are held at zero positive, to see how much they matter.
    """

    causes: tuple[Draws, ...]
    focus: int | None = None
    mirrored: bool = False

    def __len__(self) -> int:
        return len(self.causes[0])

    @property
    def cohorts(self) -> list[Cohort]:
        """Each cause's data. They share their follow-up."""
        return [draws.specification.cohort for draws in self.causes]

    @cached_property
    def opens(self) -> float:
        """The first entry, at which a frailty has its prior."""
        return float(self.cohorts[0].rows.outcome.entry.min())

    def thinned(self, count: int) -> "Hazards":
        """At most so many draws."""
        return replace(self, causes=tuple(draws.thinned(count) for draws in self.causes))

    def take(self, positions: Ints) -> "Hazards":
        """Some of the draws."""
        return replace(self, causes=tuple(draws.take(positions) for draws in self.causes))

    def eta(self, patients: Patients) -> list[Floats]:
        """Each cause's η, as (draw, stretch)."""
        return [
            draws.beta.T @ draws.centred(paths.design, paths.stratum).T
            for draws, paths in zip(self.causes, patients.paths, strict=True)
        ]

    def width(self, patients: Patients) -> int:
        """The most pieces that a patient's hazard can have."""
        intervals = sum(draws.specification.partition.most_intervals for draws in self.causes)
        return intervals + len(self.causes) * int(np.diff(patients.paths[0].first).max() - 1)

    def work(self, patients: Patients, points: int) -> int:
        """How many values a prediction takes."""
        return len(patients) * (3 * self.width(patients) + points) * len(self)

    def blocks(self, patients: Patients, points: int, size: int) -> Iterator[tuple[slice, slice]]:
        """Cover (patient, point) with blocks of about `size` values."""
        at_once = min(points, max(8 * BLOCK // len(self), 1))
        for rows in chunks(len(patients), size // (len(self) * max(at_once, self.width(patients)))):
            for own_points in chunks(points, at_once):
                yield rows, own_points

    def curves(
        self,
        patients: Patients,
        given: float | Floats,
        since: float | Floats,
        compiled: bool = False,
    ) -> Curves:
        """Equation 2.1 along each path, on the union of the causes' cuts."""
        pieces = [
            paths.pieces(draws.specification.partition)
            for draws, paths in zip(self.causes, patients.paths, strict=True)
        ]
        starts, rates = np.sort(np.hstack([own[0] for own in pieces])), []
        for number, (own, *indices) in enumerate(pieces):
            held = (own[:, None, :] <= starts[..., None]).sum(axis=2) - 1
            stretch, interval = (np.take_along_axis(index, held, axis=1) for index in indices)
            rates.append(self._rates(number, patients, stretch, interval, compiled))
        focus = None if self.focus is None else rates[self.focus]
        return Curves(
            starts, sum(rates[1:], rates[0]), given, focus, self.causes[0].variance, since
        )

    def predict(
        self, quantity: str, patients: Patients, points: Floats, given: float, compiled: bool
    ) -> Floats:
        """One of `Curves`' quantities, as (patient, point, draw)."""
        since = min(self.opens, given)
        if not compiled or quantity not in QUANTITIES:
            return getattr(self.curves(patients, given, since, compiled), quantity)(points)
        order, values = np.argsort(points), np.empty((len(patients), len(points), len(self)))
        apart = Subjects(patients, np.full(len(patients), since), np.empty((0, 1)))
        self.add(quantity, apart, given, points[order], values, np.zeros((1, len(self))))
        return values if (np.diff(order) > 0).all() else values[:, np.argsort(order)]

    def add(
        self, quantity: str, subjects: Subjects, given: float, times: Floats, *sums: Floats
    ) -> None:
        """`kernel.curves.add_curves` for these subjects."""
        own = self.curves(subjects.patients, given, 0.0, compiled=True)
        focus = own.rates if own.focus is None else own.focus
        variance = _NONE if own.variance is None else apart_from_one(own.variance)
        described = QUANTITIES.index(quantity), own.starts, own.rates, focus, variance
        add_curves(*described, subjects.since, given, subjects.counts, times, *sums)

    def negative_share(self, patients: Patients, since: float, until: float) -> Floats:
        """For each patient, the share of draws in which a hazard is negative within a span."""
        shares, suspects = np.zeros(len(patients)), np.flatnonzero(self._ever_negative(patients))
        for part in chunks(len(suspects), 4 * BLOCK // len(self)):
            rows = suspects[part]
            block, negative = patients.take(rows), np.zeros((len(rows), len(self)), bool)
            for draws, paths in zip(self.causes, block.paths, strict=True):
                if np.all(draws.gamma == 0):
                    continue
                starts, stretch, interval = paths.pieces(draws.specification.partition)
                ends = np.column_stack([starts[:, 1:], np.full(len(starts), np.inf)])
                reached = (ends >= since) & ((starts < until) | (starts == 0))
                # Patients meet few distinct sets of intervals, and the lowest of a set decides.
                met = np.zeros((len(paths.start), len(draws.power)), bool)
                met[stretch[reached], interval[reached]] = True
                sets, which = np.unique(met, axis=0, return_inverse=True)
                lowest = np.array([draws.power[own].min(axis=0, initial=np.inf) for own in sets])
                eta = draws.eta(paths.design, paths.stratum)
                broken = breaks_constraint(lowest[which.ravel()], eta, draws.gamma)
                if len(broken) > len(negative):
                    broken = np.logical_or.reduceat(broken, paths.first[:-1])
                negative |= broken
            shares[rows] = np.count_nonzero(negative, axis=1) / len(self)
        return shares

    def _ever_negative(self, patients: Patients) -> Bools:
        """Whether any draw's lowest baseline would give a negative hazard, which is soon seen."""
        found = np.zeros(len(patients), bool)
        for draws, paths in zip(self.causes, patients.paths, strict=True):
            slopes = draws.beta * draws.gamma / draws.power.min(axis=0)
            design = draws.centred(paths.design, paths.stratum)
            parts = chunks(len(design), BLOCK // len(self))
            lowest = np.concatenate([(design[part] @ slopes).min(axis=1) for part in parts])
            found |= ~(np.minimum.reduceat(lowest, paths.first[:-1]) >= -1)
        return found

    @cached_property
    def _levels(self) -> list[by_draw.Levels]:
        return [by_draw.Levels.of(draws) for draws in self.causes]

    def _rates(
        self, cause: int, patients: Patients, stretch: Ints, interval: Ints, compiled: bool
    ) -> Floats:
        draws, paths = self.causes[cause], patients.paths[cause]
        eta = draws.eta(paths.design, paths.stratum) if paths.eta is None else paths.eta
        if compiled:
            return by_draw.piece_hazards(self._levels[cause], eta, stretch, interval, self.mirrored)
        eta = eta[stretch]
        if self.mirrored:
            eta = np.maximum(eta, -2 * draws.power[interval] / np.maximum(draws.gamma, 1e-30) - eta)
        return draws.hazard(interval, eta)
