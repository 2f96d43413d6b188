"""One member's answer to a query, which is computed a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from ..support.arrays import Floats, Ints
from ..support.progress import Report, ignore, part_of
from . import averages, skeleton
from .hazards import Hazards
from .measures import Measure
from .paths import Patients, first_of_each
from .states import StateHazards, without_negatives


@dataclass(frozen=True)
class Answer:
    """A measure of the same patients under each of some settings, which are its `arms`.

    If they are a population, they are `averaged` before the arms are combined.
    """

    hazards: Hazards
    measure: Measure
    arms: Sequence[Patients]
    averaged: bool
    points: Floats
    given: float

    @property
    def horizon(self) -> float:
        """The last time that it depends on."""
        return np.inf if self.measure.quantity == "quantile" else self.points.max()

    @property
    def work(self) -> int:
        """How many values it takes."""
        median = self.averaged and self.measure.quantity == "quantile"
        return len(self.arms) * self.hazards.work(self.arms[0], 300 if median else len(self.points))

    def about(self, patients: Ints) -> "Answer":
        """The same for some of the patients."""
        return replace(self, arms=[arm[patients] for arm in self.arms])

    def of_a_sample(self, size: int) -> "Answer":
        """The same for about so many of a population, with weights that vary as much in all."""
        step = 1 + len(self.arms[0]) // size
        arms = (arm[::step] for arm in self.arms)
        return replace(self, arms=[replace(own, sway=own.sway / np.sqrt(step)) for own in arms])

    def values(
        self, rows: slice = slice(None), own: slice = slice(None), report: Report = ignore
    ) -> Floats:
        """The draws for some patients and points, or for the population, as (row, point, draw).

        With several states, an axis for them comes before the draws'.
        """
        if self.averaged:
            found = [mean[None] for mean in self._means(report)]
        else:
            found = [self._of_each(arm[rows], self.points[own]) for arm in self.arms]
        if isinstance(self.hazards, StateHazards):
            found = [without_negatives(arm)[:, :, self.hazards.shown] for arm in found]
        return self.measure.combine(found)

    def summed_over_draws(self) -> Floats:
        """As (patient, point). A few draws stand for all, where two choices of them agree."""

        def values(draws: Ints, patients: Ints) -> Floats:
            return replace(self.about(patients), hazards=self.hazards[draws]).values().T

        draws, patients = sparse.csr_array(np.ones((len(self.hazards), 1))), len(self.arms[0])
        return skeleton.weighted_sum(values, draws, np.ones((1, patients)), 0.001, 256).T

    def whole(self) -> Floats:
        """All its values, which must be few."""
        if self.averaged:
            return self.values()
        blocks = self.hazards.blocks(self.arms[0], 1, len(self.arms) * len(self.hazards))
        return np.concatenate([self.values(rows) for rows, _ in blocks])

    def _means(self, report: Report) -> Iterator[Floats]:
        """The population's under each setting."""
        hazards, quantity, points = self.hazards, self.measure.quantity, self.points
        if isinstance(hazards, StateHazards):
            yield from averages.by_skeleton(hazards, quantity, self.arms, self.given, points)
        elif averages.is_lifelong(hazards, quantity, self.arms, points):
            means = averages.by_skeleton(hazards, quantity, self.arms, self.given, points)
            yield from means[:, :, 0].clip(min=0)
        else:
            for done, arm in enumerate(self.arms):
                share = part_of(report, done / len(self.arms), (done + 1) / len(self.arms))
                if quantity == "quantile":
                    yield averages.quantile(hazards, arm, points[0], self.given, share)
                else:
                    yield averages.average(hazards, quantity, arm, points, self.given, share)

    def _of_each(self, patients: Patients, points: Floats) -> Floats:
        """In a new group a patient's curve is an average, whose quantiles are searched for."""
        hazards, quantity = self.hazards, self.measure.quantity
        if quantity != "quantile" or not hazards.has_new_groups:
            return hazards.each(quantity, patients, self.given, points)
        each = product((patients[i : i + 1] for i in range(len(patients))), points)
        times = [averages.quantile(hazards, one, q, self.given, ignore) for one, q in each]
        return np.reshape(times, (len(patients), len(points), len(hazards)))


def without_repeats(answers: Sequence[Answer]) -> tuple[list[Answer], Ints, Ints]:
    """The answers for one patient of each kind, and a hazard at one time in each of its steps.

    Also gives each patient's kind, and each point's.
    """
    first, arms = answers[0], {id(arm): arm for own in answers for arm in own.arms}.values()
    patients, kinds = first_of_each([column for arm in arms for column in arm.description])
    steps = np.arange(len(first.points))
    if first.measure.quantity == "hazard" and all(own.hazards.is_stepwise for own in answers):
        changes = [np.append(arm.paths[0].start, arm.expected[:, 0]) for arm in arms]
        cuts = np.unique(np.concatenate([*changes, *(own.hazards.cuts for own in answers)]))
        steps = np.searchsorted(cuts, first.points)
    points, steps = first_of_each([steps])
    distinct = [replace(own.about(patients), points=own.points[points]) for own in answers]
    return distinct, kinds, steps
