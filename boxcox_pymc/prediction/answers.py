"""The one mechanism behind every prediction: draws, patients, a quantity and a way to compare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..kernel import by_draw
from ..support.arrays import Floats, Ints
from ..support.progress import Report, ignore
from .hazards import Hazards
from .measures import Measure
from .paths import Patients, first_of_each
from .population import Population


@dataclass(frozen=True)
class Question:
    """A measure of the same patients under each of some settings, which are its `arms`.

    With a `population` they are averaged before they are combined.
    """

    hazards: Hazards
    measure: Measure
    arms: Sequence[Patients]
    population: Population | None
    points: Floats
    given: float
    compiled: bool = False

    @property
    def work(self) -> int:
        """How many values the answer takes."""
        return len(self.arms) * self.hazards.work(self.arms[0], len(self.points))

    def accelerated(self) -> "Question":
        """With compiled code, if the work repays it."""
        return replace(self, compiled=self.work > by_draw.WORTH_COMPILING)

    def about(self, patients: Ints) -> "Question":
        """The same question for some of the patients."""
        return replace(self, arms=[arm.take(patients) for arm in self.arms])

    def distinct(self) -> tuple["Question", Ints]:
        """The same question for one patient of each kind, and each patient's kind."""
        first, kind = first_of_each([column for arm in self.arms for column in arm.description])
        return self.about(first), kind

    def at_distinct_points(self) -> tuple["Question", Ints | slice]:
        """A patient's hazard at one time in each of its steps, and each point's step."""
        causes = self.hazards.causes
        if self.measure.quantity != "hazard" or causes[0].variance is not None:
            return self, slice(None)
        cuts = [draws.specification.partition.lower for draws in causes]
        steps = np.unique(np.concatenate(cuts + [arm.paths[0].start for arm in self.arms]))
        first, step = first_of_each([np.searchsorted(steps, self.points)])
        return replace(self, points=self.points[first]), step

    def answer(
        self, rows: slice | None = None, own: slice = slice(None), report: Report = ignore
    ) -> Floats:
        """The draws for some patients and points, or for the population, as (row, point, draw)."""
        quantity, values = self.measure.quantity, []
        for done, arm in enumerate(self.arms):
            asked = quantity, arm if rows is None else arm[rows], self.points[own], self.given
            if self.population is None:
                values.append(self.hazards.predict(*asked, self.compiled))
            else:
                share = partial(lambda done, part: report((done + part) / len(self.arms)), done)
                values.append(self.population.average(self.hazards, *asked, self.compiled, share))
        return self.measure.combine(values)

    def at_few_points(self, count: int) -> "Question":
        """The same question at no more than so many of its points."""
        chosen = np.linspace(len(self.points) - 1, 0, min(count, len(self.points))).astype(int)
        return replace(self, points=np.sort(self.points)[chosen[::-1]])
