"""What the model expects of the data that it was fitted to."""

import numpy as np

from ..data.nonparametric import time_with_anyone_at_risk
from ..model.draws import BLOCK, Draws
from ..scoring.frailty import frailty_draws
from ..scoring.pointwise import Pointwise
from ..support.arrays import Bools, Floats, Ints
from ..support.progress import ignore, with_progress
from ..support.threads import chunks, one_blas_thread
from .answers import Question
from .hazards import Hazards
from .measures import QUANTITIES
from .paths import Paths, Patients
from .population import Population

_STEPS = 200
# Beyond this many rows × draws, a figure's bands come from fewer draws.
_MOST_VALUES, _FEWEST_DRAWS = 20_000_000, 400


def replicated_times(draws: Draws, subjects: Ints, rng: np.random.Generator) -> Floats:
    """An uncensored event time for each (subject, draw), given survival to their entry."""
    everyone = Patients((Paths.observed(draws.specification.cohort.rows),)).take(subjects)
    hazards, times = Hazards((draws,)), np.empty((len(subjects), len(draws)))
    parts = list(chunks(len(subjects), BLOCK // len(draws)))
    with one_blas_thread():
        for part in with_progress(parts, len(parts), "Replicating", 10 * hazards.work(everyone, 1)):
            [own] = (patients := everyone[part]).paths
            entry = own.start[own.first[:-1], None]
            levels = rng.exponential(size=times[part].shape)
            times[part] = hazards.curves(patients, entry, entry).time_to_reach(levels)
    return times


def for_a_figure(hazards: Hazards) -> Hazards:
    """As many draws as bands need."""
    rows = len(hazards.cohorts[0].frame) * (1 if hazards.causes[0].variance is None else 4)
    return hazards.thinned(max(_MOST_VALUES // rows, _FEWEST_DRAWS))


def time_grid(hazards: Hazards, members: Bools) -> Floats:
    """Even steps over some rows' follow-up, and the cuts."""
    outcome = hazards.cohorts[0].rows.outcome
    span = outcome.entry[members].min(), outcome.right[members].max()
    cuts = np.concatenate([draws.specification.partition.lower for draws in hazards.causes])
    return np.union1d(np.linspace(*span, _STEPS + 1), np.clip(cuts, *span))


def expected_survival(draws: Draws, members: Bools, times: Floats) -> Floats:
    """The curve (time, draw) that the nonparametric estimate of some rows should follow."""
    rows = draws.specification.cohort.rows
    if not rows.outcome.windowed.any():
        return np.exp(-_from_zero(expected_hazard(draws, members, times)))
    # Who is at risk is not known, so it is the mean of the subjects' curves.
    patients = Patients((Paths.observed(rows),)).take(np.flatnonzero(members))
    population = Population([], rows.outcome.weight[members], np.zeros(len(patients)))
    question = Question(
        Hazards((draws,)), QUANTITIES["survival"], [patients], population, times, 0.0
    )
    return question.accelerated().answer(report=ignore)[0]


def expected_incidence(steps: list[Floats]) -> list[Floats]:
    """Each cause's cumulative incidence, from each one's `expected_hazard`."""
    total = np.sum(steps, axis=0)
    ended = np.exp(-_from_zero(total))[:-1] * -np.expm1(-total) / np.maximum(total, 1e-300)
    return [_from_zero(own * ended) for own in steps]


def expected_hazard(draws: Draws, members: Bools, times: Floats) -> Floats:
    """The hazard spent in each (step, draw), as a mean over the rows at risk.

    That is what Kaplan–Meier estimates under late entry, changing covariates, and censoring that
    depends on covariates.
    """
    rows, partition = draws.specification.cohort.rows, draws.specification.partition
    entry, exit, weight = (
        v[members] for v in (rows.outcome.entry, rows.outcome.exit, rows.outcome.weight)
    )
    design, stratum = rows.design[members], rows.stratum[members]
    frailty, cluster = np.ones((1, 1)), np.zeros(len(entry), np.int64)
    if rows.cluster is not None:
        (clusters, cluster), pointwise = (
            np.unique(rows.cluster[members], return_inverse=True),
            Pointwise(draws),
        )
        parts = chunks(len(clusters), BLOCK // len(draws))
        frailty = np.vstack([frailty_draws(pointwise, clusters[part]) for part in parts])

    events, at_risk = np.zeros((len(times) - 1, len(draws))), np.zeros(len(times) - 1)
    exposures, work = partition.exposures(entry, exit, stratum), 10 * len(entry) * len(draws)
    for j, present, _ in with_progress(
        exposures, len(partition), "Plotting", work * partition.most_intervals
    ):
        steps = np.flatnonzero(
            (times[:-1] >= partition.lower[j]) & (times[1:] <= partition.upper[j])
        )
        for part in chunks(len(present), 8 * BLOCK // len(draws)):
            own = present[part]
            ends = np.minimum(exit[own], times[steps + 1, None])
            exposure = (
                np.maximum(ends - np.maximum(entry[own], times[steps, None]), 0) * weight[own]
            )
            hazard = draws.hazard(j, draws.eta(design[own], stratum[own]))
            events[steps] += exposure @ (hazard * frailty[cluster[own]])
            at_risk[steps] += exposure.sum(axis=1)
    observed = np.diff(time_with_anyone_at_risk(entry, exit, times))
    return (
        events
        * np.divide(observed, at_risk, out=np.zeros(len(at_risk)), where=at_risk > 0)[:, None]
    )


def _from_zero(steps: Floats) -> Floats:
    return np.cumsum(np.vstack([np.zeros(steps.shape[1]), steps]), axis=0)
