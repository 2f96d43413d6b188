"""What the model expects of the data that it was fitted to."""

from dataclasses import replace

import numpy as np

from ..data.nonparametric import time_with_anyone_at_risk
from ..model.draws import BLOCK, Draws
from ..scores.frailty import frailty_draws
from ..scores.pointwise import Pointwise
from ..support.arrays import Bools, Floats, Ints
from ..support.progress import ignore, with_progress
from ..support.settings import Settings
from ..support.threads import chunks, one_blas_thread
from . import averages
from .future import Projection
from .hazards import Hazards, thinned
from .paths import Paths, Patients
from .posterior import Member
from .rates import events_by_step

_STEPS = 200
# Beyond this many rows × draws, a figure's bands come from fewer draws.
_MOST_VALUES, _FEWEST_DRAWS = 20_000_000, 400


def as_fitted(draws: Draws) -> Hazards:
    """One model's hazards, with the last carried forward."""
    return Hazards((Member.of(draws, Settings.read(random_seed=0), Projection(tail="constant")),))


def replicated_times(draws: Draws, subjects: Ints, rng: np.random.Generator) -> Floats:
    """An uncensored event time for each (subject, draw), given survival to their entry."""
    everyone = Patients.of(Paths.observed(draws.model.cohort.rows))[subjects]
    hazards, times = as_fitted(draws), np.empty((len(subjects), len(draws)))
    first = draws.model.cohort.rows.outcome.first_and_last_rows()[0][subjects]
    parts = list(chunks(len(subjects), BLOCK // len(draws)))
    with one_blas_thread():
        for part in with_progress(parts, len(parts), "Replicating", 10 * hazards.work(everyone, 1)):
            patients, levels = everyone[part], rng.exponential(size=times[part].shape)
            curves = hazards.curves(patients, patients.entry, np.array([np.inf]))
            levels /= _of_groups(draws, first[part])
            times[part] = curves.time_to_reach(levels[:, None])[:, 0]
    return times


def for_a_figure(members: list[Hazards]) -> list[Hazards]:
    """As many of their draws as bands need."""
    rows = members[0].cohorts[0].counts.rows * (1 if members[0].variance is None else 4)
    return thinned(members, np.clip(_MOST_VALUES // rows, _FEWEST_DRAWS, 4000))


def time_grid(hazards: Hazards, chosen: Bools) -> Floats:
    """Even steps over some rows' follow-up, and the cuts."""
    outcome = hazards.cohorts[0].rows.outcome
    span = outcome.entry[chosen].min(), outcome.right[chosen].max()
    return np.union1d(np.linspace(*span, _STEPS + 1), np.clip(hazards.cuts, *span))


def expected_survival(draws: Draws, chosen: Bools, times: Floats) -> Floats:
    """The curve (time, draw) that the nonparametric estimate of some rows should follow."""
    rows = draws.model.cohort.rows
    from_zero = not rows.outcome.entry.any() and draws.model.cohort.outcome.has_subjects
    if not (rows.outcome.windowed.any() or (rows.background is not None and from_zero)):
        return np.exp(-_from_zero(expected_hazard(draws, chosen, times)))
    # Turnbull's estimate, and Pohar Perme's, are of the mean of the subjects' curves.
    order = rows.outcome.in_subject_order()
    paths = replace(Paths.observed(rows), levels={n: own[order] for n, own in rows.groups.items()})
    patients = Patients.of(paths, weight=rows.outcome.subject_weight)
    patients = patients[np.unique(rows.outcome.subject[chosen])]
    return averages.average(as_fitted(draws), "survival", patients, times, 0.0, ignore)


def expected_incidence(steps: list[Floats]) -> list[Floats]:
    """Each cause's cumulative incidence, from each one's `expected_hazard`."""
    total = np.sum(steps, axis=0)
    ended = np.exp(-_from_zero(total))[:-1] * -np.expm1(-total) / np.maximum(total, 1e-300)
    return [_from_zero(own * ended) for own in steps]


def expected_hazard(draws: Draws, chosen: Bools, times: Floats) -> Floats:
    """The hazard spent in each (step, draw), as a mean over the rows at risk.

    That is what Kaplan–Meier estimates under late entry, changing covariates, and censoring that
    depends on covariates.
    """
    outcome = draws.model.cohort.rows.outcome
    spent, at_risk = expected_events(draws, chosen, times)
    observed = np.diff(time_with_anyone_at_risk(outcome.entry[chosen], outcome.exit[chosen], times))
    return spent * (observed / np.where(at_risk > 0, at_risk, np.inf))[:, None]


def expected_events(draws: Draws, chosen: Bools, times: Floats) -> tuple[Floats, Floats]:
    """`events_by_step` for some fitted rows, each with its own cluster's frailty."""
    rows, pointwise = draws.model.cohort.rows, Pointwise(draws)

    def multipliers(part: slice) -> Floats | float:
        own = np.flatnonzero(chosen)[part]
        if rows.cluster is None:
            return _of_groups(draws, own)
        clusters, position = np.unique(rows.cluster[own], return_inverse=True)
        return frailty_draws(pointwise, clusters)[position]

    return events_by_step(as_fitted(draws), Patients.at_risk(rows)[chosen], times, multipliers)


def _of_groups(draws: Draws, chosen: Ints) -> Floats | float:
    """Some fitted rows' multipliers."""
    rows = draws.model.cohort.rows
    levels = {name: own[chosen] for name, own in rows.groups.items()}
    return np.exp(draws.log_multipliers(rows.design[chosen], levels)) if levels else 1.0


def _from_zero(steps: Floats) -> Floats:
    return np.cumsum(np.vstack([np.zeros(steps.shape[1]), steps]), axis=0)
