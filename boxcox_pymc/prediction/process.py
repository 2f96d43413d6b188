"""Transitions between states, each with a posterior or a known hazard.

One fit is a process with one transition. Competing risks have several from one state, and so has
an excess hazard beside its life table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.cohort import Cohort
from ..data.labels import position
from ..data.life_table import LifeTable
from ..sampling.pairing import correlation_of, paired
from ..support.arrays import Ints
from ..support.errors import listed
from .arguments import settable
from .hazards import Hazards
from .measures import Measure
from .posterior import Member, Posterior


@dataclass(frozen=True)
class Transition:
    """A way out of a state, to the state `target`: for a cause, that is its name."""

    hazard: Posterior | LifeTable
    target: Any = None
    origin: Any = None

    @property
    def name(self) -> Any:
        """The cause, or the pair of states."""
        return self.target if self.origin is None else (self.origin, self.target)

    @property
    def names(self) -> dict[str, Any]:
        """The same as columns of a table. A lone hazard needs none."""
        if self.origin is not None:
            return {"from": self.origin, "to": self.target}
        return {} if self.target is None else {"cause": self.target}


@dataclass(frozen=True)
class Process:
    """Known hazards come last. Risks and hazards are those of the transition `focus`, or of all.

    `about` and `notes` tell a reader whose they are. Under a sampling design the transitions'
    estimates have `correlations`, by combination of members, which are found when first needed.
    """

    transitions: tuple[Transition, ...]
    about: str = ""
    notes: tuple[str, ...] = ()
    focus: int | None = None
    correlations: dict[tuple[int, ...], Any] = field(default_factory=dict)

    @property
    def posteriors(self) -> list[Posterior]:
        """Those of the transitions that were fitted."""
        return [own.hazard for own in self.transitions if isinstance(own.hazard, Posterior)]

    @property
    def cohorts(self) -> list[Cohort]:
        """Their data."""
        return [posterior.cohort for posterior in self.posteriors]

    @property
    def timed(self) -> Cohort:
        """The one that names the time: one with a unit, and followed from the earliest."""
        return min(self.cohorts, key=lambda own: (own.time_unit is None, own.span.first.min()))

    @property
    def life_table(self) -> LifeTable | None:
        """The known hazard, if there is one."""
        last = self.transitions[-1].hazard
        return last if isinstance(last, LifeTable) else None

    @property
    def columns(self) -> list[str]:
        """Those that an answer depends on."""
        known = self.life_table.columns if self.life_table else []
        return list(dict.fromkeys([*settable(self.cohorts), *known]))

    @property
    def chains(self) -> int:
        """Those of the posterior with the fewest draws."""
        return min(self.posteriors, key=lambda posterior: posterior.size).chains

    def label(self, measure: Measure) -> str:
        """The name of a measure of it."""
        net = self.cohorts[0].roles.background is not None and not self.life_table
        return measure.label_for(net) + self.about

    def map(self, change: Callable[[Member], Member]) -> "Process":
        """The same with every member changed."""
        changed = [
            replace(own, hazard=own.hazard.map(change))
            if isinstance(own.hazard, Posterior)
            else own
            for own in self.transitions
        ]
        return replace(self, transitions=tuple(changed))

    def in_cluster(self, cluster: Any, in_own_sets: bool = False) -> "Process":
        """For a fitted cluster or group, or without one for a new one."""
        roles = [cohort.roles for cohort in self.cohorts]
        names = list(dict.fromkeys(n for own in roles for n in [own.frailty, *own.factors] if n))
        if cluster is None and in_own_sets:
            new = {n for own in roles for n in own.factors if n != ":".join(own.sets)}
            names = [name for name in names if name in new or name == roles[0].frailty]
        if cluster is None and not names:
            return self
        if cluster is None:
            about = " for a new subject" if names == [roles[0].id] else " in a new cluster"
            note = (
                f"For a new cluster: averaged over how {listed(names)} varies. cluster= names a "
                "fitted one."
            )
            return replace(self, about=self.about + about, notes=(*self.notes, note))
        chosen = cluster if isinstance(cluster, Mapping) else dict.fromkeys(names[:1], cluster)

        def of_member(member: Member) -> Member:
            """Each of several transitions takes the groups that it has."""
            own = _names_of_groups([member.cohort])
            if len(roles) == 1 or not names or (own and not isinstance(cluster, Mapping)):
                return member.in_cluster(cluster)
            others = _names_of_groups(self.cohorts) - own
            theirs = {name: level for name, level in chosen.items() if name not in others}
            return member.in_cluster(theirs) if theirs and own else member

        named = ", ".join(f"{name} {level}" for name, level in chosen.items())
        note = f"For {named} as fitted, with the uncertainty of its own effects."
        known = self.map(of_member)
        return replace(known, about=f"{self.about} in {named}", notes=(*self.notes, note))

    def in_average_cell(self) -> "Process":
        """Without what an overdispersed table's cells have to themselves."""
        by_cell = any(cohort.roles.by_cell for cohort in self.cohorts)
        return self.map(Member.in_average_cell) if by_cell else self

    def of_cause(self, cause: Any) -> "Process":
        """For the risk and the hazard of one of the causes."""
        if cause is None:
            return self
        names = [own.name for own in self.transitions]
        if len(names) == 1:
            raise ValueError("cause= is for CompetingRisks, and this is one model. Leave it out.")
        if (focus := position(cause, names)) < 0:
            raise ValueError(f"cause={cause!r} is not known. The causes are {listed(names, 20)}.")
        about = f", {cause} deaths" if self.life_table else f" of {cause}"
        return replace(self, focus=focus, about=about)

    @property
    def members(self) -> list[Hazards]:
        """Each combination of the posteriors' members that has any draws."""
        return self._dealt[0]

    @property
    def order(self) -> Ints:
        """From the members' draws, end to end, to their places in the chains."""
        return self._dealt[1]

    @cached_property
    def _dealt(self) -> tuple[list[Hazards], Ints]:
        posteriors = self.posteriors
        size = min(posterior.size for posterior in posteriors)
        dealt = (posterior.deal(size, number) for number, posterior in enumerate(posteriors))
        owners, positions = zip(*dealt, strict=True)
        combinations, which = np.unique(owners, axis=1, return_inverse=True)
        found = []
        for number, chosen in enumerate(combinations.T):
            members = [
                posterior.members[member].take(position[which.ravel() == number])
                for posterior, member, position in zip(posteriors, chosen, positions, strict=True)
            ]
            found.append(self._hazards(self._paired(members, tuple(chosen.tolist()))))
        return found, np.argsort(np.argsort(which.ravel(), kind="stable"))

    def _hazards(self, members: tuple[Member, ...]) -> Hazards:
        return Hazards(members, self.life_table, self.focus)

    def _paired(self, members: list[Member], key: tuple[int, ...]) -> tuple[Member, ...]:
        if len(members) == 1 or not any(own.cohort.roles.design_based for own in members):
            return tuple(members)
        if key not in self.correlations:
            models = [own.draws.model for own in members]
            self.correlations[key] = correlation_of(models, members[0].settings.small_sample)
        draws = paired([own.draws for own in members], self.correlations[key])
        return tuple(replace(member, draws=own) for member, own in zip(members, draws, strict=True))


def _names_of_groups(cohorts: list[Cohort]) -> set[str]:
    """Those by which ``cluster=`` may name a group: the factors, and their columns."""
    factors = (own for cohort in cohorts for own in cohort.roles.factors.items())
    return {name for factor, columns in factors for name in [factor, *columns]}
