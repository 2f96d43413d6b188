"""Standardise: average a prediction over a population."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..data.cleaning import complete
from ..data.cohort import Cohort
from ..data.columns import tidy, widened
from ..data.frames import as_frame, select
from ..data.roles import Roles
from ..model.draws import BLOCK
from ..support.arrays import Floats
from ..support.errors import DataError
from ..support.progress import Report
from ..support.threads import chunks, map_in_threads
from . import nodes
from .hazards import Hazards
from .paths import CovariatePath, Patients, Subjects

_SUBJECTS_AT_ONCE, _DRAWS_AT_ONCE = 8192, 500
_SMALLEST_SAFE_WEIGHT = 1e-200


@dataclass(frozen=True)
class Population:
    """Subjects, as each cause's table of them, with their weights and times of entry."""

    tables: list[Any]
    weight: Floats
    entry: Floats

    @classmethod
    def fitted(cls, cohorts: list[Cohort]) -> "Population":
        """The fitted subjects as they entered, in the order of the first cohort."""
        outcome, tables = cohorts[0].rows.outcome, []
        for cohort in cohorts:
            own = cohort.rows.outcome
            first = own.first_and_last_rows()[0][own.positions_of(outcome.subjects)]
            tables.append(cohort.frame.iloc[first])
        return cls(tables, outcome.subject_weight, outcome.entry[outcome.first_and_last_rows()[0]])

    @classmethod
    def read(cls, hazards: Hazards, subjects: Any) -> "Population":
        """Other subjects. Columns of the model's weights, entries and ids count, if present."""
        if isinstance(subjects, CovariatePath):
            count = len(Patients.read(hazards.cohorts, [subjects] * len(hazards.causes)))
            return cls(
                [subjects] * len(hazards.causes), np.ones(count), np.full(count, hazards.opens)
            )
        if isinstance(subjects, pd.Series) and subjects.dtype == bool:
            raise DataError("population= takes the subjects' rows, such as data[mask], not a mask.")
        frame, cohorts = as_frame(subjects), hazards.cohorts
        entry = np.full(len(complete(frame[[]])), hazards.opens)
        weight = np.ones(len(frame))
        for cohort in cohorts:
            start, counts = cohort.formula.start, cohort.roles.weights
            if start and cohort.formula.event and set(start.columns) <= set(frame):
                used = complete(select(frame, start.columns)).apply(tidy)
                entry = start.evaluate(widened(used)).to_numpy(np.float64)
            if counts is not None and counts in frame:
                Roles(weights=counts).counted_rows(complete(select(frame, [counts])))
                weight = frame[counts].to_numpy(np.float64)
        kept = weight > 0
        for name in {cohort.roles.id for cohort in cohorts} & set(frame):
            # A subject's later rows go. One who enters twice, as in a resample, counts twice.
            kept &= (
                entry
                == pd.Series(entry).groupby(frame[name].factorize()[0]).transform("min").to_numpy()
            )
        frame, weight, entry = frame[kept], weight[kept], entry[kept]
        return cls([frame] * len(hazards.causes), weight, entry)

    def average(
        self,
        hazards: Hazards,
        quantity: str,
        patients: Patients,
        times: Floats,
        given: float,
        compiled: bool,
        report: Report,
    ) -> Floats:
        """The mean of a quantity over the subjects, as (1, time, draw).

        They count by their chance of being alive: at each time for the hazard, and at `given`
        otherwise. That chance runs from their entry, when they were seen alive, or from `given`
        if that is earlier.
        """
        subjects = Subjects.distinct(patients, np.minimum(self.entry, given), self.weight)
        asked = hazards, quantity, subjects, given, times, report
        if compiled:
            totals, weights = _compiled_sums(*asked)
        if not compiled or not weights.min() > _SMALLEST_SAFE_WEIGHT:
            totals, weights = _rescaled_sums(*asked)
        means = totals / weights
        if quantity == "rmst":  # rounding would make two curves differ where both start
            means[times == given] = given
        return means[None]


def _compiled_sums(
    hazards: Hazards, quantity: str, subjects: Subjects, given: float, times: Floats, report: Report
) -> tuple[Floats, Floats]:
    """Σ weight × value and Σ weight, by (time, draw)."""
    order, weighings = np.argsort(times), len(times) if quantity == "hazard" else 1
    width = hazards.width(subjects.patients)

    def exactly(few: Hazards, some: Subjects) -> Floats:
        sums = np.zeros((len(times) + weighings, len(few)))
        for part in chunks(len(some), 4 * BLOCK // (len(few) * width)):
            few.add(
                quantity,
                some[part],
                given,
                times[order],
                sums[None, : len(times)],
                sums[len(times) :],
            )
        return sums

    def add_up(job: tuple[slice, slice]) -> Floats:
        few = hazards.take(np.arange(len(hazards))[job[1]])
        return nodes.add_up(partial(exactly, few), few, subjects[job[0]], times.max())

    sums = np.zeros((len(times) + weighings, len(hazards)))
    jobs = list(
        product(chunks(len(subjects), _SUBJECTS_AT_ONCE), chunks(len(hazards), _DRAWS_AT_ONCE))
    )
    for done, part in enumerate(map_in_threads(add_up, jobs)):
        sums[:, jobs[done][1]] += part
        report((done + 1) / len(jobs))
    back = np.argsort(order)
    return sums[back], sums[len(times) + back] if quantity == "hazard" else sums[-1:]


def _rescaled_sums(
    hazards: Hazards, quantity: str, subjects: Subjects, given: float, times: Floats, report: Report
) -> tuple[Floats, Floats]:
    """The same in NumPy. Weights are measured from the healthiest, so they cannot all vanish."""

    def weighted(block: tuple[slice, slice]) -> tuple[slice, Floats, Floats, Floats]:
        some, own = subjects[block[0]], block[1]
        entry = some.since[:, None]
        alive_at = times[own] if quantity == "hazard" else np.array([given])
        spent = hazards.curves(some.patients, entry, entry).cumulative_hazard(alive_at)
        least = spent.min(axis=0)
        weights: Floats = np.exp(least - spent) * some.counts[..., None]
        values = getattr(hazards.curves(some.patients, given, entry), quantity)(times[own])
        return own, least, np.einsum("p...,p...->...", values, weights), weights.sum(axis=0)

    totals, weights = np.zeros((2, len(times), len(hazards)))
    floor = np.full((len(times), len(hazards)), np.inf)
    blocks = list(hazards.blocks(subjects.patients, len(times), BLOCK))
    for done, (own, least, total, weight) in enumerate(map_in_threads(weighted, blocks), start=1):
        if (least < floor[own]).any():
            rescale = np.exp(np.minimum(least - floor[own], 0))
            totals[own] *= rescale
            weights[own] *= rescale
            floor[own] = np.minimum(floor[own], least)
        share = np.exp(floor[own] - least)
        totals[own] += np.multiply(total, share, out=total)
        weights[own] += weight * share
        report(done / len(blocks))
    return totals, weights
