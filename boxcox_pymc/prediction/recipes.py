"""Turn what a user asks into a `Question`, and that into the recipe for a `Prediction`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..model.draws import BLOCK
from ..support.arrays import Floats, Ints
from ..support.errors import DataError, counted, listed, number, require_choice
from ..support.progress import progress_bar, takes_seconds
from . import cautions, questions
from .answers import Question
from .hazards import Hazards
from .measures import CONTRASTS, MEASURES, QUANTITIES
from .paths import CovariatePath, Patients
from .population import Population

Block = tuple[slice, slice]
Setting = Mapping[str, Any]
_POPULATION = pd.Index(["population"])
_AVERAGES = {
    "hazard": "The hazard is the mean over those who are still free of the event.",
    "cumulative_hazard": "It is the mean of their own, which is above −log of their mean survival.",
}


@dataclass(frozen=True)
class Recipe:
    """How to compute a prediction, a block of (row, point) at a time, and how to label it."""

    name: str
    label: str
    rows: pd.Index
    points: pd.Index  # named "time", or "q" for quantiles
    follow_up: Floats  # where it ends, for each row
    chains: int
    blocks: Iterable[Block]
    compute: Callable[[slice, slice], Floats]
    kinds: Ints  # for each row, the computed one that it equals
    point_kinds: Ints | slice  # and for each point
    work: int
    compiled: bool
    notes: list[str]
    cohorts: list[Cohort]
    settings: Sequence[Setting]  # that the rows stand for, if they are adjusted curves

    @property
    def time_label(self) -> str:
        """The name of the time."""
        return self.cohorts[0].formula.time_label


@dataclass(frozen=True)
class Asker:
    """Puts questions to some hazards. `about` and `notes` say whose they are."""

    hazards: Hazards
    about: str = ""
    notes: Sequence[str] = ()

    def each(self, name: str, patients: Any, points: Any, given: Any) -> Recipe:
        """One quantity for each patient. `points` are times, or shares for a quantile."""
        if patients is None and (needed := questions.settable(self.hazards.cohorts)):
            raise DataError(
                f"Say whom to predict for, with a frame or a dict that has {listed(needed, 20)}."
            )
        patients = pd.DataFrame(index=[0]) if patients is None else patients
        return self._recipe(name, "", [{}], points, given, patients=patients)

    def contrast(self, kind: str, change: Any, times: Any, newdata: Any, given: Any) -> Recipe:
        """The second setting of `change` against the first, for patients or for the population."""
        require_choice("kind", kind, CONTRASTS)
        cohorts, focus = self.hazards.cohorts, self.hazards.focus
        pairs = questions.read_pairs(change, cohorts)
        compared = "; ".join(f"{name} {pair[1]} vs {pair[0]}" for name, pair in pairs.items())
        values, notes = zip(*pairs.values(), strict=True), []
        if kind == "reri":
            if len(pairs) != 2:
                raise DataError(
                    "A RERI needs two exposures, such as {'smokes': (0, 1), 'asbestos': (0, 1)}."
                )
            values = product(*pairs.values())  # type: ignore[assignment]
            own = cohorts if focus is None else [cohorts[focus]]
            notes = cautions.of_assumed_interaction(own, pairs)
        settings = [dict(zip(pairs, own, strict=True)) for own in values]
        return self._recipe(kind, compared, settings, times, given, patients=newdata, notes=notes)

    def standardized(
        self, name: str, values: Any, times: Any, population: Any, given: Any
    ) -> Recipe:
        """A quantity with everyone set to each value, or each combination of values."""
        require_choice("quantity", name, QUANTITIES)
        lists = questions.read_values(values, self.hazards.cohorts)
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
        setting = questions.read_setting(change, self.hazards.cohorts)
        detail = "; ".join(f"were {name} {value}" for name, value in setting.items())
        asked = "attributable_fraction", detail, [{}, setting], times, given
        return self._recipe(*asked, subjects=population)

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
        hazards, cohorts, measure = self.hazards, self.hazards.cohorts, MEASURES[name]
        given, notes = questions.read_given(given), [*notes, *self.notes]
        population, tables = None, [patients] * len(cohorts)
        if patients is None:
            fitted = subjects is None
            population = (
                Population.fitted(cohorts) if fitted else Population.read(hazards, subjects)
            )
            tables, size = population.tables, round(population.weight.sum())
            notes.insert(
                0, f"Standardised over the {counted(size, 'fitted ' * fitted + 'subject')}."
            )
        arms = [Patients.read(cohorts, tables, setting) for setting in settings]
        questions.require_paths_from(given, arms[0])
        follow_up = np.min([arm.end_of_follow_up(cohorts) for arm in arms], axis=0)
        if name == "quantile":
            axis, horizon = pd.Index(questions.read_shares(points), name="q"), np.inf
        else:
            times = self._times(name, arms[0], points, given, follow_up.min())
            axis, horizon = pd.Index(times, name="time"), times.max()
        question = Question(
            hazards, measure, arms, population, axis.to_numpy(), given
        ).accelerated()

        notes += [f"Conditional on survival to {number(given)}."] if given else []
        notes += cautions.of_unobserved_time(question, horizon)
        notes += cautions.of_hazards_at_zero(question, horizon)
        compute: Callable[[slice, slice], Floats]
        point_kinds: Ints | slice = slice(None)
        if population is None:
            question, kinds = question.distinct()
            question, point_kinds = question.at_distinct_points()
            rows, compute, work = arms[0].labels, question.answer, 4 * question.work
            # Compiled blocks are large, so that threads seldom wait for the interpreter.
            size = 24 * BLOCK // len(arms) if question.compiled else BLOCK
            blocks = list(hazards.blocks(question.arms[0], len(question.points), size))
        else:
            if not isinstance(subjects, CovariatePath):
                notes += cautions.of_frozen_covariates(cohorts, settings[0])
            with progress_bar("Standardising", takes_seconds(question.work)) as report:
                compute = partial(_block_of, question.answer(report=report))
            blocks, kinds, work = [(slice(None), slice(None))], np.arange(len(rows)), 0
            follow_up = np.full(len(rows), follow_up.min())
        label = f"{measure.label}{self.about}{f' ({detail})' if detail else ''}"
        adjusted = settings if name in QUANTITIES and population else ()
        chains = hazards.causes[0].chains
        return Recipe(
            name,
            label,
            rows,
            axis,
            follow_up,
            chains,
            blocks,
            compute,
            kinds,
            point_kinds,
            work,
            question.compiled and population is None,
            notes,
            cohorts,
            adjusted,
        )

    def _times(self, name: str, patients: Patients, times: Any, given: float, end: float) -> Floats:
        """A hazard's default times include those at which it steps, so that plots step there."""
        measure, values = MEASURES[name], questions.read_times(times, given, end)
        if times is not None:
            return values
        if measure.quantity != "hazard":
            return values[measure.is_relative :]
        cuts = [draws.specification.partition.lower for draws in self.hazards.causes]
        steps = np.concatenate([*cuts, patients.paths[0].start])
        return np.union1d(values, steps[(steps > given) & (steps < end)])


def _block_of(values: Floats, rows: slice, own: slice) -> Floats:
    return values[rows, own].copy()
