"""Standardise: the mean of a quantity over a population, and the median of its adjusted curve."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ..support.arrays import Floats, Ints
from ..support.errors import DataError, number
from ..support.progress import Report, part_of
from ..support.threads import chunks, map_in_threads
from . import nodes, skeleton
from .hazards import Hazards
from .paths import Patients, first_of_each
from .population import UNITS
from .states import StateHazards

_SUBJECTS_AT_ONCE, _VALUES_AT_ONCE, _FEWEST_JOBS = 20_000, 3_000_000, 4
_DRAWS_AT_ONCE = 250, 1000  # so that the walk stays in the processor's cache
# The nodes' error is bounded as a share of 1, which could be too much of fewer survivors.
_FEWEST_SURVIVORS = 0.01
_WORTH_A_SKELETON = 3_000_000  # patients × draws
_MEDIAN_POINTS, _MEDIAN_TOLERANCE = 30, 1e-4


def average(
    hazards: Hazards, quantity: str, patients: Patients, times: Floats, given: float, report: Report
) -> Floats:
    """The weighted mean of a quantity over the patients, as (time, draw).

    They also count by their chance of being alive: at each time for the hazard, and otherwise at
    `given`. That chance runs from their entry, when they were seen alive, or from `given` if that
    is earlier. Recurrent events remove nobody.
    """
    first, kind = first_of_each(patients.description)
    distinct, (shares, luck) = patients[first], _weights(hazards, patients, kind)
    totals, alive = sums = np.zeros((2, len(times), len(hazards)))

    def add_up(job: tuple[slice, slice]) -> Floats:
        few, some, own, swing = hazards[job[1]], distinct[job[0]], shares[job[0]], luck[:, job[1]]
        found, by_nodes = np.zeros((2, len(times), len(few))), False
        for part, counts, draws in nodes.in_place_of(few, some, own, swing, times.max()):
            found[..., draws] += _sums(few[draws], quantity, part, counts, times, given)
            by_nodes |= part.paths[0].shift is not None
        survivors = (found[0 if quantity == "survival" else 1] / (own.sum(axis=0) @ swing)).min(
            axis=1
        )
        if by_nodes and (rare := ~(survivors > _FEWEST_SURVIVORS)).any():
            found[:, rare] = _sums(few, quantity, some, own @ swing, times[rare], given)
        return found

    at_once = _VALUES_AT_ONCE // (min(len(first), _SUBJECTS_AT_ONCE) * len(hazards.members))
    at_once = min(at_once, np.clip(len(hazards) // _FEWEST_JOBS, *_DRAWS_AT_ONCE))
    jobs = list(product(chunks(len(first), _SUBJECTS_AT_ONCE), chunks(len(hazards), at_once)))
    for done, part in enumerate(map_in_threads(add_up, jobs)):
        sums[..., jobs[done][1]] += part
        report((done + 1) / len(jobs))
    if (nobody := ~(np.median(alive, axis=1) > 1e-280)).any():
        reach = times[nobody].min() if quantity == "hazard" else given
        raise DataError(
            f"The model leaves nobody in this population alive at {number(reach)}, so there is "
            "nobody to average over. Ask about an earlier time, in the data's own unit."
        )
    means = np.clip(totals / alive, 0, 1 if quantity in ("survival", "risk") else np.inf)
    # Rounding would make two curves differ where both start.
    if quantity in ("survival", "rmst") and given in times:
        means[times == given] = hazards.curves(patients[:1], given, np.array([given])).evaluate(
            quantity, np.array([given])
        )[0]
    return means


def is_lifelong(hazards: Hazards, quantity: str, arms: Sequence[Patients], times: Floats) -> bool:
    """Whether many patients' years are summed past the data, in a way that no nodes can serve."""
    begun = times.max() > hazards.members[0].projection.begins
    return (
        quantity in ("rmst", "time_lost")
        and bool(hazards.life_table or (begun and any(any(arm.waned) for arm in arms)))
        and times.max() > hazards.cohorts[0].span.last.max()
        and len(arms[0]) * len(hazards) > _WORTH_A_SKELETON
    )


def by_skeleton(
    hazards: Hazards, quantity: str, arms: Sequence[Patients], given: float, times: Floats
) -> Floats:
    """The weighted mean as (arm, time, state, draw), with a few of many patients standing for all.

    Patients also count by their chance of staying in their state until `given`. The arms go
    together, so that the shortcut is checked on their differences too, however small those are.
    """
    first, kind = first_of_each([column for arm in arms for column in arm.description])
    if isinstance(hazards, StateHazards):
        hazards = replace(hazards, roughly=len(first) > skeleton.FEWEST)

    def values(rows: Ints, draws: Ints) -> Floats:
        few, each = hazards[draws], []
        for some in (arm[first[rows]] for arm in arms):
            own = few.each(quantity, some, given, times).reshape(len(some), -1, len(few))
            each.append(np.hstack([own, 0 * own[:, :1] + 1]) * few.staying(some, given)[:, None])
        return np.hstack([each[0], *(own - each[0] for own in each[1:])])

    sums = skeleton.weighted_sum(values, *_weights(hazards, arms[0], kind))
    sums = sums.reshape(len(arms), -1, len(hazards))
    sums[1:] += sums[0]
    if not sums[:, -1].min() > 1e-280:
        raise DataError(
            f"The model leaves nobody in this population in their first state at {number(given)}. "
            "Ask about an earlier time, in the data's own unit."
        )
    return (sums[:, :-1] / sums[:, -1:]).reshape(len(arms), len(times), -1, len(hazards))


def quantile(
    hazards: Hazards, patients: Patients, share: float, given: float, report: Report
) -> Floats:
    """When each draw's adjusted risk reaches a share, as (1, draw); ∞ if it never does.

    Each median is bracketed by times at which the curve is known, and −log S is nearly straight
    between them. Each pass adds times where the medians now lie, until they have stopped moving.
    """
    end = max(hazards.cohorts[0].span.last.max(), 2 * given)
    wanted = np.concatenate([hazards.cuts.clip(given, end), end * 2.0 ** np.arange(30)])
    times, spent, each = np.empty(0), np.empty((0, len(hazards))), np.arange(len(hazards))
    found, done = np.zeros(len(hazards)), 0.0
    ranks = (1 - np.cos(np.linspace(0, np.pi, _MEDIAN_POINTS))) / 2  # close in the tails
    while len(wanted := np.setdiff1d(wanted, times)):
        own = part_of(report, done, done := (1 + 2 * done) / 3)
        risk = average(hazards, "risk", patients, wanted, given, own)
        times, order = np.unique(np.append(times, wanted), return_index=True)
        spent = np.vstack([spent, np.log(np.maximum(1 - risk, 1e-9)) / np.log1p(-share)])[order]
        after = np.maximum(np.argmax(spent >= 1, axis=0), 1)
        low, high, reached = spent[after - 1, each], spent[after, each], spent[-1] >= 1
        width, part = np.diff(times)[after - 1], (1 - low) / np.where(reached, high - low, 1)
        before, found = found, times[after - 1] + part * width
        if (
            moved := reached & (np.abs(found - before) > _MEDIAN_TOLERANCE * (found - given))
        ).any():
            # Halving the brackets too means that a median cannot stall far from its place.
            guesses = found[moved], (times[after] - width / 2)[moved]
            wanted = np.concatenate([np.quantile(own, ranks, method="nearest") for own in guesses])
    return np.where(reached, found, np.inf)[None]


def _weights(hazards: Hazards, patients: Patients, kind: Ints) -> tuple[Any, Floats]:
    """Two factors of each (kind, draw)'s weight: a fixed part, and one for each sampled unit."""
    luck = np.ones((1, len(hazards)))
    if patients.sway.any():  # Dirichlet weights, since the mean divides by their sum
        luck = np.vstack([luck, hazards.members[0].random("standard_exponential", UNITS)])
    parts = np.r_[patients.weight - patients.sway, patients.sway] / patients.weight.sum()
    units = np.r_[0 * patients.unit, np.minimum(1 + patients.unit, len(luck) - 1)]
    return sparse.csr_array((parts, (np.tile(kind, 2), units)), (kind.max() + 1, len(luck))), luck


def _sums(
    hazards: Hazards, quantity: str, patients: Patients, counts: Floats, times: Floats, given: float
) -> Floats:
    """Σ weight × value and Σ weight, each as (time, draw)."""
    sums = np.zeros((2, len(times), len(hazards)))
    for rows, own in hazards.blocks(patients, len(times), len(hazards)):
        curves, weights = hazards.curves(patients[rows], given, times[own]), counts[rows, None]
        since = np.minimum(patients.entry[rows], given)
        if quantity == "hazard" or (quantity != "events" and (since < given).any()):
            alive_at = times[own] if quantity == "hazard" else np.array([given])
            alive = replace(curves, given=since).evaluate("survival", alive_at)
            weights = weights * np.maximum(
                alive, 1e-290
            )  # a steep tail leaves nobody in some draws
        sums[0, own] += curves.total(quantity, times[own], weights)
        sums[1, own] += weights.sum(axis=0)
    return sums
