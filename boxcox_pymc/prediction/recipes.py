"""Turn what a user asks into a `Question`, and that into the recipe for a `Prediction`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, listed, number, require_choice
from ..support.progress import part_of, progress_bar, takes_seconds
from . import cautions, questions
from .answers import Question
from .hazards import Hazards
from .measures import CONTRASTS, MEASURES, QUANTITIES
from .paths import CovariatePath, Patients, at_time_zero
from .population import Population, entries, frailty_entries

Block = tuple[slice, slice]
Setting = Mapping[str, Any]
_POPULATION = pd.Index(["population"])
_AVERAGES = {
    "hazard": "The hazard is the mean over those who are still free of the event.",
    "cumulative_hazard": "It is the mean of their own, which is above −log of their mean survival.",
    "events": "It counts recurrent events, as if everyone stayed at risk after each.",
    "median": "It is the time at which the adjusted survival curve reaches a half.",
}


@dataclass(frozen=True)
class Plan:
    """How to compute a prediction's draws, a block of (row, point) at a time."""

    blocks: Sequence[Block]
    compute: Callable[[slice, slice], Floats]
    kinds: Ints  # for each row, the computed one that it equals
    point_kinds: Ints | slice = field(default_factory=lambda: slice(None))  # and for each point
    work: int = 0
    compiled: bool = False


@dataclass(frozen=True)
class Recipe:
    """A prediction's plan, and how to label it."""

    name: str
    label: str
    rows: pd.Index
    points: pd.Index  # named "time", or "q" for quantiles
    follow_up: Floats  # where it ends, for each row
    beyond: Bools | None  # the rows whose median may lie past that
    chains: int
    plan: Plan
    notes: list[str]
    cohorts: list[Cohort]
    settings: Sequence[Setting]  # that the rows stand for, if they are adjusted curves

    @property
    def time_label(self) -> str:
        """The name of the time."""
        return self.cohorts[0].formula.time_label


@dataclass(frozen=True)
class Asker:
    """Puts questions to some hazards. `about` and `notes` say whose they are.

    `others` are fits of the same model to other completions of the data. Each answers on its own
    subjects, and the draws are joined.
    """

    hazards: Hazards
    about: str = ""
    notes: Sequence[str] = ()
    others: Sequence[Hazards] = ()
    background: bool = False  # whether answers leave out a background hazard

    def of_cause(self, focus: int, about: str) -> "Asker":
        """For the risk and the hazard of one of the causes."""
        first, *others = (replace(own, focus=focus) for own in (self.hazards, *self.others))
        return replace(self, hazards=first, others=others, about=about)

    def each(self, name: str, patients: Any, points: Any, given: Any) -> Recipe:
        """One quantity for each patient. `points` are times, or shares for a quantile."""
        if patients is None and (needed := self._columns):
            raise DataError(
                f"Say whom to predict for, with a frame or a dict that has {listed(needed, 20)}."
            )
        patients = pd.DataFrame(index=[0]) if patients is None else patients
        return self._recipe(name, "", [{}], points, given, patients=patients)

    def contrast(
        self, kind: str, change: Any, times: Any, newdata: Any, population: Any, given: Any
    ) -> Recipe:
        """The second setting of `change` against the first, for patients or for the population."""
        require_choice("kind", kind, CONTRASTS)
        if newdata is not None and population is not None:
            raise ValueError(
                "Give newdata= for each patient's own contrast, or population= for one between "
                "their averages, but not both."
            )
        cohorts, focus = self.hazards.cohorts, self.hazards.focus
        pairs = questions.read_pairs(change, self._columns)
        compared = "; ".join(f"{name} {pair[1]} vs {pair[0]}" for name, pair in pairs.items())
        values, notes = zip(*pairs.values(), strict=True), []
        if kind == "reri":
            if len(pairs) != 2:
                raise DataError(
                    "A RERI needs two exposures, such as {'smokes': (0, 1), 'asbestos': (0, 1)}."
                )
            values = product(*pairs.values())  # type: ignore[assignment]
            own = cohorts if focus is None else cohorts[focus : focus + 1] or cohorts
            notes = cautions.of_assumed_interaction(own, pairs)
        settings = [dict(zip(pairs, own, strict=True)) for own in values]
        return self._recipe(
            kind, compared, settings, times, given, newdata, population, notes=notes
        )

    def standardized(
        self, name: str, values: Any, times: Any, population: Any, given: Any
    ) -> Recipe:
        """A quantity with everyone set to each value, or each combination of values."""
        require_choice("quantity", name, QUANTITIES)
        lists = questions.read_values(values, self._columns)
        settings = [dict(zip(lists, own, strict=True)) for own in product(*lists.values())]
        varied = {name: own for name, own in lists.items() if len(own) > 1} or lists
        rows = _POPULATION
        if varied:
            rows = pd.MultiIndex.from_product(list(varied.values()), names=list(varied))
            rows = rows if len(varied) > 1 else rows.get_level_values(0)
        fixed = "; ".join(f"{n} = {own[0]}" for n, own in lists.items() if n not in varied)
        notes = [_AVERAGES[name]] if name in _AVERAGES else []
        return self._recipe(name, fixed, settings, times, given, None, population, rows, notes)

    def attributable_fraction(self, change: Any, times: Any, population: Any, given: Any) -> Recipe:
        """1 − the risk with everyone at one setting, over the risk as observed."""
        setting = questions.read_setting(change, self._columns)
        detail = "; ".join(f"were {name} {value}" for name, value in setting.items())
        asked = "attributable_fraction", detail, [{}, setting], times, given
        return self._recipe(*asked, subjects=population)

    @property
    def _columns(self) -> list[str]:
        """Those that an answer depends on."""
        table = self.hazards.life_table
        own = questions.settable(self.hazards.cohorts)
        return list(dict.fromkeys([*own, *(table.columns if table else [])]))

    def _recipe(
        self,
        name: str,
        detail: str,
        settings: Sequence[Setting],
        points: Any,
        given: Any,
        patients: Any = None,
        subjects: Any = None,
        rows: pd.Index = _POPULATION,
        notes: Sequence[str] = (),
    ) -> Recipe:
        """For each of `patients`, or without them for a population: by default the fitted one."""
        cohorts, given = self.hazards.cohorts, questions.read_given(given)
        questions.require_time_axis(cohorts[0], MEASURES[name], points, given)
        asked = name, settings, given, patients, subjects
        question, whom = _question(self.hazards, *asked, _reach(name, points))
        follow_up = np.min([arm.end_of_follow_up(cohorts) for arm in question.arms], axis=0)
        longest = max(arm.end_of_follow_up(cohorts).max() for arm in question.arms)
        axis = _axis(name, question, points, follow_up.min())
        question = replace(question, points=axis.to_numpy()).accelerated()
        horizon = axis.max() if axis.name == "time" else np.inf

        notes = [*whom, *notes, *self.notes]
        notes += [f"Conditional on survival to {number(given)}."] if given else []
        if axis.name == "time" and cohorts[0].formula.has_time:
            notes += cautions.of_short_strata(
                question, follow_up.min(), longest, points is not None
            )
        notes += cautions.of_unobserved_time(question, horizon)
        notes += cautions.of_hazards_at_zero(question, horizon)
        if question.is_averaged:
            follow_up = np.full(len(rows), follow_up.min())
            if not isinstance(subjects, CovariatePath):
                notes += cautions.of_frozen_covariates(cohorts, settings[0])
            if cohorts[0].formula.is_table:
                notes += cautions.of_missed_entrants(Population.read(cohorts, subjects))
        beyond = None
        if name.startswith("median"):
            beyond, unreached = cautions.of_unreached_medians(question, follow_up)
            notes += unreached

        others = [replace(own, compiled=question.hazards.compiled) for own in self.others]
        if question.is_averaged:
            rest = (
                replace(_question(own, *asked, horizon)[0], points=question.points)
                for own in others
            )
            plan = _for_the_population(question, rest, 1 + len(others))
        else:
            rows, plan = question.arms[0].labels, _for_each_patient(question, others)
        label = MEASURES[name].label_for(self.background)
        return Recipe(
            name=name,
            label=f"{label}{self.about}{f' ({detail})' if detail else ''}",
            rows=rows,
            points=axis,
            follow_up=follow_up,
            beyond=beyond,
            chains=sum(own.causes[0].chains for own in (self.hazards, *others)),
            notes=notes,
            cohorts=cohorts,
            settings=settings if name in QUANTITIES and question.is_averaged else (),
            plan=plan,
        )


def _question(
    hazards: Hazards,
    name: str,
    settings: Sequence[Setting],
    given: float,
    patients: Any,
    subjects: Any,
    until: float | None,
) -> tuple[Question, list[str]]:
    """A question that still lacks its points, and notes on whom it is about."""
    cohorts, frail, notes = hazards.cohorts, hazards.causes[0].variance is not None, []
    if patients is None:
        population = Population.read(cohorts, subjects)
        tables, weight, entry = population.tables, population.weight, population.entry
        notes = [f"Standardised over the {population.name}."]
        notes += cautions.of_late_entrants(population, given)
    else:
        tables, weight = [patients] * len(cohorts), None
        entry = entries(cohorts, patients) if frail else None
    arms = [Patients.read(cohorts, tables, setting) for setting in settings]
    questions.require_paths_from(given, arms[0])
    if frail:
        entry, when = frailty_entries(cohorts[0], entry, arms[0].entry, given)
        notes += when
    else:  # all that matters is from when subjects must survive to `given`
        known = cohorts[0].rows.outcome.entry.min() if entry is None else entry
        entry = np.zeros(len(arms[0])) + np.minimum(known, given)
    arms = [replace(arm, entry=entry) for arm in arms]
    if table := hazards.life_table:
        until = cohorts[0].rows.outcome.right.max() if until is None else until
        since = given if weight is None else entry
        for n, setting in enumerate(settings):
            people = at_time_zero(tables[0], setting)
            arms[n] = arms[n].with_expected(*table._pieces(people, since), until)
        notes += filter(None, [table._note(people, until, since)])
    return Question(hazards, MEASURES[name], arms, weight, np.empty(0), given), notes


def _reach(name: str, points: Any) -> float | None:
    """The last time that an answer depends on, unless that is the end of follow-up."""
    if MEASURES[name].quantity == "quantile":
        return np.inf
    return None if points is None else questions.read_times(points, 0, 0).max()


def _axis(name: str, question: Question, points: Any, end: float) -> pd.Index:
    """A hazard's default times include those at which it steps, so that plots step there."""
    measure, given = question.measure, question.given
    if measure.quantity == "quantile":
        if name != "quantile" and points is not None:
            raise DataError(f"A median is itself a time, so {name!r} takes no times=.")
        return pd.Index(questions.read_shares(0.5 if points is None else points), name="q")
    if not question.hazards.cohorts[0].formula.has_time:
        return pd.Index([0.0], name="time")
    times = questions.read_times(points, given, end)
    if points is None and measure.quantity == "hazard":
        steps = np.append(question.hazards.steps, question.arms[0].paths[0].start)
        times = np.union1d(times, steps[(steps > given) & (steps < end)])
    return pd.Index(times[points is None and measure.is_relative :], name="time")


def _for_the_population(first: Question, others: Iterable[Question], count: int) -> Plan:
    """A population's answer is small, and is computed at once."""
    with progress_bar("Standardising", takes_seconds(count * first.work)) as report:
        parts = [
            own.answer(report=part_of(report, done / count, (done + 1) / count))
            for done, own in enumerate(chain([first], others))
        ]
    values = np.concatenate(parts, axis=-1)
    return Plan([(slice(None), slice(None))], partial(_block_of, values), np.arange(len(values)))


def _for_each_patient(question: Question, others: Sequence[Hazards]) -> Plan:
    question, kinds = question.distinct()
    question, point_kinds = question.at_distinct_points()
    each = [question, *(replace(question, hazards=own) for own in others)]
    copies, hazards = len(each) * len(question.arms), question.hazards
    blocks = list(hazards.blocks(question.arms[0], len(question.points), copies))
    work = 4 * len(each) * question.work
    return Plan(blocks, partial(_joined, each), kinds, point_kinds, work, hazards.compiled)


def _block_of(values: Floats, rows: slice, own: slice) -> Floats:
    return values[rows, own].copy()


def _joined(each: Sequence[Question], rows: slice, own: slice) -> Floats:
    parts = [question.answer(rows, own) for question in each]
    return np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]
