"""What a user asks: a measure, under some settings, of patients or a population, at some times.

Every answer goes this way. `Query.put_to` gives each member of a process the patients under each
setting, as its own model reads them, and the members' answers are then joined.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product, repeat
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..support.errors import DataError, listed, number, require_choice
from . import arguments
from .answer import Answer
from .hazards import Hazards
from .measures import CONTRASTS, MEASURES, QUANTITIES, Measure
from .paths import Paths, Patients, Setting, at_time_zero, collected, rows_of
from .population import Population, entries, frailty_entries
from .process import Process

_BRIEF = 0.02  # of follow-up: a start so early that the first hazard may be carried back


@dataclass(frozen=True)
class Query:
    """For each of `patients`, or without them for a `population`: by default the fitted one.

    `points` are times, or shares for a quantile. `rows` names the settings of adjusted curves.
    Without `own_sets`, everyone is in a new matched set, whatever their table says.
    """

    name: str
    settings: Sequence[Setting] = ({},)
    points: Any = None
    patients: Any = None
    population: Any = None
    given: Any = None
    discount: Any = None
    detail: str = ""
    rows: pd.Index = field(default_factory=lambda: pd.Index(["population"]))
    own_sets: bool = True
    quantities: ClassVar = QUANTITIES
    contrasts: ClassVar = CONTRASTS

    def __post_init__(self) -> None:
        if isinstance(self.population, pd.Series) and self.population.dtype == bool:
            raise DataError("population= takes the subjects' rows, such as data[mask], not a mask.")
        if self.patients is not None and self.population is not None:
            raise ValueError(
                "Give newdata= for each patient's own contrast, or population= for one between "
                "their averages, but not both."
            )
        for name in ("patients", "population"):
            object.__setattr__(self, name, collected(getattr(self, name)))

    @classmethod
    def each(cls, name: str, patients: Any, columns: list[str], **asked: Any) -> Self:
        """One quantity for each patient, of a model that reads these `columns`."""
        if patients is None and columns:
            raise DataError(
                f"Say whom to predict for, with a frame or a dict that has {listed(columns, 20)}."
            )
        patients = pd.DataFrame(index=[0]) if patients is None else patients
        return cls(name, patients=patients, **asked)

    @classmethod
    def standardized(cls, name: str, values: Any, columns: list[str], **asked: Any) -> Self:
        """A quantity with everyone set to each value, or each combination of values."""
        require_choice("quantity", name, cls.quantities)
        lists = arguments.read_values(values, columns)
        settings = [dict(zip(lists, own, strict=True)) for own in product(*lists.values())]
        if varied := {name: own for name, own in lists.items() if len(own) > 1} or lists:
            rows = pd.MultiIndex.from_product(list(varied.values()), names=list(varied))
            asked["rows"] = rows if len(varied) > 1 else rows.get_level_values(0)
        fixed = "; ".join(f"{n} = {own[0]}" for n, own in lists.items() if n not in varied)
        return cls(name, settings, detail=fixed, **asked)

    @classmethod
    def contrast(cls, kind: str, change: Any, columns: list[str], **asked: Any) -> Self:
        """The second setting of `change` against the first."""
        require_choice("kind", kind, cls.contrasts)
        pairs = arguments.read_pairs(change, columns)
        if kind == "reri" and len(pairs) != 2:
            raise DataError(
                "A RERI needs two exposures, such as {'smokes': (0, 1), 'asbestos': (0, 1)}."
            )
        values = product(*pairs.values()) if kind == "reri" else zip(*pairs.values(), strict=True)
        compared = "; ".join(f"{name} {pair[1]} vs {pair[0]}" for name, pair in pairs.items())
        settings = [dict(zip(pairs, own, strict=True)) for own in values]
        return cls(kind, settings, detail=compared, **asked)

    @classmethod
    def attributable_fraction(cls, change: Any, columns: list[str], **asked: Any) -> Self:
        """1 − the risk with everyone at one setting, over the risk as observed."""
        setting = arguments.read_setting(change, columns)
        detail = "; ".join(f"were {name} {value}" for name, value in setting.items())
        return cls("attributable_fraction", [{}, setting], detail=detail, **asked)

    @property
    def measure(self) -> Measure:
        """What is computed under each setting, and how the settings are combined."""
        return MEASURES[self.name]

    @property
    def averaged(self) -> bool:
        """Whether it is about a population."""
        return self.patients is None

    def names_sets(self, process: Process) -> bool:
        """Whether it says which matched sets the patients are in, as the fitted rows do."""
        table = rows_of(self.population if self.averaged else self.patients)
        sets = {name for cohort in process.cohorts for name in cohort.roles.sets}
        return table is None or sets <= {*table, *self.settings[0]}

    def put_to(self, process: Process) -> tuple[list[Answer], Population]:
        """Each member's answer, and whom the first is about."""
        self._refuse_meaningless(process)
        discount = arguments.read_discount(self.discount, self.measure, process.timed)
        answers: list[Answer] = []
        read: dict[tuple[int, ...], tuple[Population, list[Patients]]] = {}
        of_rates = self.measure.quantity in ("hazard", "cumulative_hazard", "events")
        for hazards in (own if of_rates else own.of_first_events() for own in process.members):
            if (data := tuple(map(id, hazards.cohorts))) not in read:  # which an average's share
                whom = self.whom(hazards)
                arms = list(self.arms(hazards, whom))
                if not read:
                    given = self._given(hazards, arms)
                    points = self._points(process, arms, given)
                read[data] = whom, self._entered(hazards, whom, arms, given, points)
            own = replace(hazards, discount=discount)
            answers.append(Answer(own, self.measure, read[data][1], self.averaged, points, given))
        return answers, next(iter(read.values()))[0]

    def whom(self, hazards: Hazards) -> Population:
        """The patients, as one member has them."""
        cohorts = hazards.cohorts
        if not self.averaged:
            known = {} if hazards.variance is None else entries(cohorts, self.patients)
            return Population([self.patients] * len(cohorts), known=known)
        if self.population is None:
            return Population.fitted(cohorts, hazards.members[0].projection.resamples)
        return Population.read(cohorts, self.population)

    def arms(self, hazards: Hazards, whom: Population) -> Iterator[Patients]:
        """Those patients under each setting."""
        own, waned = [], []
        for member, table in zip(hazards.members, whom.tables, strict=True):
            wane, cohort = member.projection.wane, member.cohort
            own.append(Paths.read(cohort, table, self.settings, self.own_sets))
            after = [{**setting, **wane} for setting in self.settings]
            # One column cannot be set if others were made from it, as indicators or a square are.
            for setting in [*self.settings, *after]:
                if why := cohort.schema.why_impossible(setting):
                    raise DataError(why)
            waned.append(Paths.read(cohort, table, after, self.own_sets) if wane else repeat(None))
        for paths, later in zip(zip(*own, strict=True), zip(*waned, strict=False), strict=False):
            changed = [
                b if b and not a.equals(b) else None for a, b in zip(paths, later, strict=True)
            ]
            yield Patients.of(*paths, waned=tuple(changed), **whom.known)

    def of_the_start(self, answer: Answer, why: str) -> list[str]:
        """What the answer is conditional on."""
        return [f"Conditional on survival to {number(answer.given)}{why}."] * bool(answer.given)

    def _refuse_meaningless(self, process: Process) -> None:
        quantity, cohorts = self.measure.quantity, process.cohorts
        if quantity == "events" and len(process.transitions) > 1:
            raise ValueError(
                f"{self.name!r} counts recurrent events, and competing causes end follow-up. Ask "
                "for a risk."
            )
        if process.focus is not None and quantity not in ("risk", "time_lost", "hazard"):
            raise ValueError(
                f"{self.name!r} belongs to all the causes together. Leave out cause=, or ask for a "
                "risk, time lost or a hazard."
            )
        arguments.require_time_axis(cohorts[0], self.measure, self.points, self.given or 0)
        always = set.intersection(*map(set, self.settings))
        fitted = self.averaged and self.population is None
        unset = [name for name in self._changing(process) if name not in always] if fitted else []
        if unset:
            raise DataError(
                f"{listed(dict.fromkeys(unset))} changes over follow-up, and the subjects' later "
                "values are known only while they survive, so they cannot be averaged over. Set it "
                "for everyone, or pass population=: a CovariatePath to follow a course, or the "
                "subjects' first rows to hold it at those values."
            )

    def _changing(self, process: Process) -> list[str]:
        return [name for cohort in process.cohorts for name in cohort.changing]

    def _given(self, hazards: Hazards, arms: list[Patients]) -> float:
        """If the user does not say, the first time at which the patients' strata were followed."""
        if self.given is not None:
            return arguments.read_given(self.given)
        met = ((hazards.cohorts[n], arm.paths[n]) for n in hazards.leading for arm in arms)
        given = float(max(cohort.span.well_followed[own.stratum].max() for cohort, own in met))
        if self.points is None or self.measure.quantity == "quantile":
            return given
        first = arguments.read_times(self.points, 0, 0, endless=True).min()
        if first < given <= _BRIEF * hazards.cohorts[0].span.last.max():
            return 0.0
        if first < given and self.measure.quantity != "hazard":
            raise DataError(
                f"Hardly anybody was at risk before {number(given)}, so the data cannot answer for "
                f"the time {number(first)}. Ask about times from {given:.10g} on, or pass given=0 "
                "to carry the first hazard back."
            )
        return min(given, first)

    def _points(self, process: Process, arms: list[Patients], given: float) -> np.ndarray:
        """A hazard's default times include those at which it steps, so that plots step there."""
        measure, points, members = self.measure, self.points, process.members
        if measure.quantity == "quantile":
            if self.name != "quantile" and points is not None:
                raise DataError(f"A median is itself a time, so {self.name!r} takes no times=.")
            return arguments.read_shares(0.5 if points is None else points)
        if not process.cohorts[0].outcome.has_time:
            return np.zeros(1)
        end = min(members[0].end_of_follow_up(arm).min() for arm in arms)
        times = arguments.read_times(points, given, end, endless=True)
        if np.isinf(times).any():
            self._refuse_endless(members[0])
        if points is None and measure.quantity == "hazard":
            steps = np.concatenate([arms[0].paths[0].start, *(own.cuts for own in members)])
            times = np.union1d(times, steps[(steps > given) & (steps < end)])
        return times[points is None and measure.is_relative :]

    def _refuse_endless(self, hazards: Hazards) -> None:
        """An answer at ∞ needs to know how life ends, and an amount of time must then be finite."""
        finite = {
            "rmst": self.discount or hazards.life_table,
            "time_lost": self.discount,
            "hazard": False,
        }
        if not finite.get(self.measure.quantity, hazards.ends):
            raise DataError(
                f"{self.name!r} has no finite answer at an infinite time here. Survival and risks "
                "have one under project(cure_after=...), the mean survival has one over a life "
                "table, and so has any discounted time. Or ask for a late, finite time."
            )

    def _entered(
        self, hazards: Hazards, whom: Population, arms: list[Patients], given: float, points: Any
    ) -> list[Patients]:
        """With the time from which each must survive to `given`, and any life table's hazard."""
        cohort, begins = hazards.cohorts[hazards.leading[0]], arms[0].paths[0].begins
        if (late := begins > given).any():
            raise DataError(
                f"The covariate path of {listed(arms[0].labels[late])} starts after {given:g}, so "
                "the hazard before it is not known. Start it at 0, or pass its first start as "
                "given=."
            )
        if hazards.variance is not None:
            entry = whom.known.get("entry", frailty_entries(cohort, begins, given))
        else:
            entry = 0 * begins + np.minimum(whom.known.get("entry", cohort.span.first.min()), given)
        arms = [replace(arm, entry=entry) for arm in arms]
        if (table := hazards.life_table) is None:
            return arms
        until = np.inf if self.measure.quantity == "quantile" else points.max()
        people = [at_time_zero(whom.tables[0], setting) for setting in self.settings]
        pieces = [table._pieces(own, entry if self.averaged else given) for own in people]
        if cohort.from_birth and any(own[table.age].any() for own in people):
            raise DataError(
                f"Time counts from birth in this fit, so {table.age!r}, the age at time 0, must be "
                "0. Pass the patients' present age as given=."
            )
        return [arm.with_expected(*own, until) for arm, own in zip(arms, pieces, strict=True)]
