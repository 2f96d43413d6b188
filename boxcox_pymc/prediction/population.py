"""Standardise: average a prediction over a population."""

from dataclasses import dataclass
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
from .hazards import Hazards
from .paths import CovariatePath, Patients

_PATIENTS_FOR_A_THREAD = 128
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
        patients, since, counts = _distinct(patients, np.minimum(self.entry, given), self.weight)
        subjects = hazards, quantity, patients, since, counts, given
        totals, weights = _compiled_sums(*subjects, times, report) if compiled else (None, None)
        if totals is None or weights is None or not weights.min() > _SMALLEST_SAFE_WEIGHT:
            totals, weights = _rescaled_sums(*subjects, times, report)
        return (totals / weights)[None]


def _distinct(patients: Patients, since: Floats, weight: Floats) -> tuple[Patients, Floats, Floats]:
    """Equal subjects need computing once."""
    if len(patients.paths[0].start) > len(patients):
        return patients, since, weight
    columns = [c for paths in patients.paths for c in (paths.design, paths.stratum, paths.start)]
    described = np.column_stack([*columns, since])
    _, first, which = np.unique(described, axis=0, return_index=True, return_inverse=True)
    return patients.take(first), since[first], np.bincount(which.ravel(), weight).astype(float)


def _compiled_sums(
    hazards: Hazards,
    quantity: str,
    patients: Patients,
    since: Floats,
    counts: Floats,
    given: float,
    times: Floats,
    report: Report,
) -> tuple[Floats, Floats]:
    """Σ weight × value and Σ weight, by (time, draw)."""
    order, at_once = np.argsort(times), 8 * BLOCK // (len(hazards) * hazards.width(patients))

    def add_up(share: slice) -> Floats:
        sums = np.zeros((2, len(times), len(hazards)))
        for part in chunks(share.stop - share.start, at_once):
            own = slice(share.start + part.start, share.start + part.stop)
            subjects = patients[own], since[own], given, counts[own]
            hazards.add(quantity, *subjects, times[order], sums[:1], sums[1])
        return sums

    shares = list(chunks(len(patients), max(_PATIENTS_FOR_A_THREAD, at_once)))
    sums = np.zeros((2, len(times), len(hazards)))
    for done, part in enumerate(map_in_threads(add_up, shares), start=1):
        sums += part
        report(done / len(shares))
    back = np.argsort(order)
    return sums[0, back], sums[1, back] if quantity == "hazard" else sums[1, :1]


def _rescaled_sums(
    hazards: Hazards,
    quantity: str,
    patients: Patients,
    since: Floats,
    counts: Floats,
    given: float,
    times: Floats,
    report: Report,
) -> tuple[Floats, Floats]:
    """The same in NumPy. Weights are measured from the healthiest, so they cannot all vanish."""

    def weighted(block: tuple[slice, slice]) -> tuple[slice, Floats, Floats, Floats]:
        rows, own = block
        entry, alive_at = (
            since[rows, None],
            times[own] if quantity == "hazard" else np.array([given]),
        )
        spent = hazards.curves(patients[rows], entry, entry).cumulative_hazard(alive_at)
        least = spent.min(axis=0)
        weights: Floats = np.exp(least - spent) * counts[rows, None, None]
        values = getattr(hazards.curves(patients[rows], given, entry), quantity)(times[own])
        return own, least, np.einsum("p...,p...->...", values, weights), weights.sum(axis=0)

    totals, weights = np.zeros((2, len(times), len(hazards)))
    floor = np.full((len(times), len(hazards)), np.inf)
    blocks = list(hazards.blocks(patients, len(times), BLOCK))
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
