"""What the model expects of the data that it was fitted to."""

import numpy as np

from ..data.nonparametric import time_with_anyone_at_risk
from ..model.draws import BLOCK, Draws
from ..support.arrays import Bools, Floats
from ..support.threads import chunks, one_blas_thread
from .curves import Curves
from .paths import Paths

_STEPS = 200


def replicated_times(draws: Draws, rng: np.random.Generator) -> Floats:
    """An uncensored event time for each (subject, draw), given survival to their entry."""
    paths = Paths.observed(draws.specification.cohort.rows)
    times = np.empty((len(paths), len(draws)))
    with one_blas_thread():
        for subjects in chunks(len(paths), BLOCK // len(draws)):
            own = paths[subjects]
            curves = Curves.of(draws, own, given=own.start[own.first[:-1], None])
            times[subjects] = curves.time_to_reach(rng.exponential(size=times[subjects].shape))
    return times


def expected_survival(draws: Draws, members: Bools) -> tuple[Floats, Floats]:
    """Times, and the curve (time, draw) that the Kaplan–Meier estimate of some rows should follow.

    Its hazard is the mean over the rows at risk at each time, which is what Kaplan–Meier
    estimates under late entry, changing covariates, and censoring that depends on covariates.
    """
    rows, partition = draws.specification.cohort.rows, draws.specification.partition
    entry, exit = rows.outcome.entry[members], rows.outcome.exit[members]
    design, stratum = rows.design[members], rows.stratum[members]
    cuts = np.clip(partition.lower, entry.min(), exit.max())
    times = np.union1d(np.linspace(entry.min(), exit.max(), _STEPS + 1), cuts)

    events, at_risk = np.zeros((len(times) - 1, len(draws))), np.zeros(len(times) - 1)
    for j, present, _ in partition.exposures(entry, exit, stratum):
        steps = np.flatnonzero(
            (times[:-1] >= partition.lower[j]) & (times[1:] <= partition.upper[j])
        )
        for part in chunks(len(present), 8 * BLOCK // len(draws)):
            own = present[part]
            ends = np.minimum(exit[own], times[steps + 1, None])
            exposure = np.maximum(ends - np.maximum(entry[own], times[steps, None]), 0)
            events[steps] += exposure @ draws.hazard(j, draws.eta(design[own], stratum[own]))
            at_risk[steps] += exposure.sum(axis=1)
    observed = np.diff(time_with_anyone_at_risk(entry, exit, times))
    events *= np.divide(observed, at_risk, out=np.zeros(len(at_risk)), where=at_risk > 0)[:, None]
    return times, np.exp(-np.cumsum(np.vstack([np.zeros(len(draws)), events]), axis=0))
