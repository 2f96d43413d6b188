"""One member of a process with several states to leave, and where its patients will be.

On one clock that is a product of matrix exponentials. Time in a `reset` state counts from entering
it, so those who leave it are a convolution of those who arrived. That is taken on an even grid,
with arrivals spread evenly within each cell, and fed back as sources.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..data.stays import Diagram
from ..support.arrays import Floats, Ints
from ..support.errors import DataError, listed, number
from ..support.threads import chunks
from .compiled import run
from .compiled.states import convolve, occupy
from .curves import Curves
from .hazards import Hazards
from .paths import Patients

_FEWEST_CELLS, _MOST_CELLS = 48, 1536
# In a probability: that of a step of the series, and that of a new group's rule or of the grid. The
# grid's is for the worst patient's posterior mean.
_TOLERANCES = {False: (1e-11, 1e-4), True: (1e-6, 1e-3)}
_USELESS = 2e-3
_PAIRS_AT_ONCE, _DRAWS_AT_ONCE = 4096, 256  # of patients and draws


@dataclass(frozen=True, kw_only=True)
class StateHazards(Hazards):
    """Its members are the `diagram`'s transitions. Answers have an axis for the states `shown`.

    Each patient of a large population may be taken `roughly`.
    """

    diagram: Diagram
    shown: Ints
    roughly: bool = False

    @property
    def leading(self) -> Ints:
        """The transitions out of the first state. Few are at risk of the others at first."""
        return self.diagram.leaving(0)

    @property
    def ends(self) -> bool:
        """A walk through the states cannot reach ∞."""
        return False

    def end_of_follow_up(self, patients: Patients) -> Floats:
        """The last time at which anybody of their stratum was seen, in any state."""
        return self._ends(patients).max(axis=0)

    def work(self, patients: Patients, points: int) -> int:
        """How many values a prediction takes."""
        return super().work(patients, points) * (8 if self.diagram.reset else 3)

    def blocks(self, patients: Patients, points: int, draws: int) -> Iterator[tuple[slice, slice]]:
        """Each walk gives all the points."""
        return ((rows, slice(None)) for rows in chunks(len(patients), _PAIRS_AT_ONCE // len(self)))

    def each(self, quantity: str, patients: Patients, given: float, points: Floats) -> Floats:
        """From each patient's own state at `given`, as (patient, time, state, draw)."""
        times, order = np.unique(points, return_inverse=True)
        found = np.empty((len(patients), len(times), len(self.diagram.states), len(self)))
        for first in np.unique(patients.state).tolist():
            for some in chunks(len(self), _DRAWS_AT_ONCE):
                own = patients.state == first
                walk = _Walk(self[some], patients[own], first, given, times)
                found[own, ..., some] = walk.answer(quantity == "time_in_state")
        return found[:, order]

    def staying(self, patients: Patients, given: float) -> Floats:
        """The chance of remaining in one's state from entry until `given`, as (patient, draw)."""
        found, until = np.ones((len(patients), len(self))), np.array([given])
        for state in np.unique(patients.state[patients.entry < given]).tolist():
            if state not in self.diagram.reset:
                own = patients.state == state
                some = patients[own]
                curves = self.of_some(self.diagram.leaving(state), some, some.entry, until)
                found[own] = curves.evaluate("survival", until)[:, 0]
        return found

    def of_some(
        self, chosen: Ints, patients: Patients, given: float | Floats, times: Floats
    ) -> Curves:
        """The curves of some of the transitions alone."""
        members, paths, waned = (
            tuple(each[n] for n in chosen)
            for each in (self.members, patients.paths, patients.waned)
        )
        own = Hazards(members, mirrored=self.mirrored)
        return own.curves(replace(patients, paths=paths, waned=waned), given, times)


def without_negatives(values: Floats) -> Floats:
    """A shortcut can take a little too much out of a state. Their sum, over axis −2, is kept."""
    kept = values.clip(min=0)
    return kept * (values.sum(-2, keepdims=True) / kept.sum(-2, keepdims=True).clip(1e-300))


@dataclass(frozen=True)
class _Walk:
    """Patients who are all in the state `first` at `given`. A reset clock starts then."""

    hazards: StateHazards
    patients: Patients
    first: int
    given: float
    times: Floats

    def answer(self, summed: bool) -> Floats:
        hazards, diagram = self.hazards, self.hazards.diagram
        reached = diagram.reached_from(self.first)
        later = [state for state in reached[1:] if state in diagram.reset]
        if later and self.patients.change:
            raise DataError(
                f"Time in {listed(diagram.states[s] for s in later)} counts from entering it, and "
                "a CovariatePath runs on the study's clock. Give fixed covariates, or fit without "
                "reset=."
            )
        forward = np.concatenate([diagram.leaving(s) for s in reached if s not in later])
        delayed = [
            replace(member, delay=self.given * (origin in diagram.reset))
            for member, (origin, _) in zip(hazards.members, diagram.links.tolist(), strict=True)
        ]
        curves = replace(hazards, members=tuple(delayed)).of_some(
            forward, self.patients, self.given, self.times
        )
        total, whole, (tolerance, allowed) = np.zeros(1), 0.0, _TOLERANCES[hazards.roughly]
        for weight, own in curves.in_new_groups(allowed):
            if curves.spreads and self.first not in diagram.reset:
                weight = weight * self._stayed(own, len(diagram.leaving(self.first)))
            walk = partial(run, occupy, own.steps, diagram.links[forward], self.first)
            grid = self._sources(walk, later if self.times[-1] > self.given else [])
            found = walk(self.times, hazards.discount, summed, tolerance, *grid)
            total, whole = total + weight * found, whole + weight
        return total / whole

    def _stayed(self, curves: Curves, exits: int) -> Floats:
        """A new group counts by its chance of staying from entry until `given`."""
        amounts = curves.steps.amounts.copy()
        amounts[:, :, exits:] = 0
        since = np.minimum(self.patients.entry, self.given)
        own = replace(curves, steps=curves.steps._replace(amounts=amounts), given=since)
        return own.evaluate("survival", np.array([self.given]))[:, :, None].clip(1e-290)

    def _sources(self, walk: Callable[..., Floats], later: list[int]) -> tuple[Floats, Floats]:
        """A grid, and the flows out of the reset states. Second differences show its error."""
        cells, (of_a_step, allowed) = _FEWEST_CELLS * bool(later), _TOLERANCES[self.hazards.roughly]
        while True:
            edges = np.linspace(self.given, self.times[-1], cells + 1)
            shape = len(self.patients), cells, len(self.hazards.diagram.states), len(self.hazards)
            sources, error = np.zeros(shape), 0.0
            for state in later:
                so_far = sources if state != later[0] else sources[:, :0].copy()
                arrived = walk(edges, 0.0, False, of_a_step, edges, so_far)[:, :, state]
                error += self._add_departures(state, np.diff(arrived, axis=1), sources)
            if error <= allowed or (cells == _MOST_CELLS and error <= _USELESS):
                return edges, sources
            if cells == _MOST_CELLS:
                raise DataError(
                    f"Up to {number(self.times[-1])}, the states are left too quickly for a reset "
                    "clock to be followed. Ask about earlier times, in the data's own unit."
                )
            cells = min(cells << int(np.ceil(np.log2(error / allowed) / 2)), _MOST_CELLS)

    def _add_departures(self, state: int, arrivals: Floats, sources: Floats) -> float:
        diagram, cells = self.hazards.diagram, arrivals.shape[1]
        stay = np.linspace(0, self.times[-1] - self.given, cells + 1)
        exits, error = diagram.leaving(state), 0.0
        curves = self.hazards.of_some(exits, self.patients, 0.0, stay)
        for focus, target in enumerate(diagram.links[exits, 1]):
            gone = np.diff(replace(curves, focus=focus).evaluate("time_lost", stay), axis=1)
            rate = np.diff(run(convolve, arrivals, gone), axis=1, prepend=0) / stay[1] ** 2
            sources[:, :, target] += rate
            sources[:, :, state] -= rate
            error += np.abs(np.diff(rate, axis=1, prepend=0)).mean(axis=2).max() * stay[1] / 8
        return error
