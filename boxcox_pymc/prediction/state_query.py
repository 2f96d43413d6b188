"""A process with several states to leave, and the queries that are put to it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.labels import known_positions
from ..data.stays import Diagram, Stays
from ..support.errors import DataError, listed, number
from .answer import Answer
from .hazards import Hazards
from .measures import STATE_CONTRASTS, STATE_QUANTITIES
from .paths import Patients
from .population import Population
from .posterior import Member
from .process import Process
from .query import Query
from .states import StateHazards


@dataclass(frozen=True, kw_only=True)
class StateProcess(Process):
    """`stays` are those that were fitted, where they are known. `column` holds their state."""

    diagram: Diagram
    stays: Stays | None = None
    column: str | None = None

    @property
    def timed(self) -> Cohort:
        """A reset clock is not that of the answers."""
        origins = zip(self.transitions, self.diagram.links[:, 0], strict=True)
        own = tuple(each for each, origin in origins if origin not in self.diagram.reset)
        return Process(own or self.transitions).timed

    def stays_of(self, hazards: Hazards) -> Stays:
        """As one member has them."""
        return self.stays or Stays.of_fits(hazards.cohorts, self.diagram)

    def _hazards(self, members: tuple[Member, ...]) -> Hazards:
        every = np.arange(len(self.diagram.states))
        return StateHazards(members, diagram=self.diagram, shown=every)


@dataclass(frozen=True, kw_only=True)
class StateQuery(Query):
    """Patients are in the state `start` at `given`, and the answer is for one `state` or for all.

    Covariates that change within the fitted subjects are refused, unless they may be `held`.
    """

    process: StateProcess
    start: Any = None
    state: Any = None
    held: bool = False
    quantities: ClassVar = STATE_QUANTITIES
    contrasts: ClassVar = STATE_CONTRASTS

    def put_to(self, process: Process) -> tuple[list[Answer], Population]:
        """Each member's answer, and whom the first is about."""
        chosen: Any = {}
        if self.state is not None:
            chosen = {"shown": np.array([self.process.diagram.state("state", self.state)])}
        answers, whom = super().put_to(process)
        return [replace(own, hazards=replace(own.hazards, **chosen)) for own in answers], whom

    def whom(self, hazards: Hazards) -> Population:
        """The patients, with the state that each was first seen in, where that is known."""
        process, column = self.process, self.process.column
        if self.averaged and self.population is None:
            stays, resampled = process.stays_of(hazards), hazards.members[0].projection.resamples
            found = Population.of_stays(stays, hazards.cohorts, resampled)
            first, table = stays.first["state"], found.tables[0]
            unset = [n for n in process.columns if not all(n in own for own in self.settings)]
            if gaps := [name for name in unset if table[name].isna().any()]:
                raise DataError(
                    f"The fits do not know {listed(gaps)} for every subject, since only later "
                    "states use it. Set it for everyone, or pass population=, with a row for each."
                )
        else:
            found = super().whom(hazards)
            named = isinstance(found.tables[0], pd.DataFrame) and column in found.tables[0]
            if not named or column in process.columns:  # a covariate may have that name
                return found
            first = found.tables[0][column]
        can_be_left = process.diagram.states[: process.diagram.links[:, 0].max() + 1]
        return replace(found, known=found.known | {"state": known_positions(first, can_be_left)})

    def of_the_start(self, answer: Answer, why: str) -> list[str]:
        """Where and when the patients start."""
        diagram, states = self.process.diagram, np.unique(answer.arms[0].state).tolist()
        names = listed(diagram.states[own] for own in states)
        where = names if len(states) == 1 else f"their own states, {names},"
        fresh = [diagram.states[own] for own in states if own in diagram.reset and answer.given]
        return [
            f"They start in {where} at {number(answer.given)}{why * bool(answer.given)}."
            + " Any who entered later are left out." * (len(states) > 1 and self.averaged)
            + f" Time in {listed(fresh)} counts from then." * bool(fresh)
        ]

    def _seen_from(self, given: float, whom: Population, arms: list[Patients]) -> list[Patients]:
        """Late entrants' states at `given` are not known, unless all the others were in one."""
        late, state = whom.known.get("entry", arms[0].entry) > given, arms[0].state
        if not self.averaged or late.all() or not late.any():
            return arms
        if np.ptp(state[~late]):
            return [arm[~late] for arm in arms]
        return [replace(arm, state=0 * state + state[~late][0]) for arm in arms]

    def _changing(self, process: Process) -> list[str]:
        if self.held:
            return []
        return self.process.stays_of(process.members[0]).changing(process.columns)

    def _entered(
        self, hazards: Hazards, whom: Population, arms: list[Patients], given: float, points: Any
    ) -> list[Patients]:
        arms = super()._entered(hazards, whom, arms, given, points)
        if self.start is None:
            return self._seen_from(given, whom, arms)
        start, own = self.process.diagram.state("start", self.start, left=True), arms[0].state
        # Those who are moved to another state need not have stayed in their own.
        entry = arms[0].entry if (own == start).all() else np.full(len(own), given)
        return [replace(arm, state=0 * own + start, entry=entry) for arm in arms]
