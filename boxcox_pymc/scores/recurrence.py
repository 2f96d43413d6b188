"""How unevenly recurrent events fall among subjects, which a model of their mean rate leaves open.

That model gives the mean count H. The chance of no event is exp(−H) only if nobody is more prone
than another. If subjects differ by a gamma frailty of variance θ, it is (1 + θH)^(−1/θ), and their
counts are negative binomial about those that the model expects.
"""

import numpy as np

from ..data.outcome import Rows
from ..model.draws import Draws
from ..support.arrays import Floats
from .pointwise import Pointwise, log_frailty_factor

_LARGEST_SD, _POINTS, _NEGLIGIBLE = 6.0, 50, 15.0  # the last in the log density


def of_recurrence(draws: Draws) -> dict[str, Floats]:
    """Draws of √θ by chain, if events recur and intervals are robust. Its prior is exponential."""
    cohort = draws.model.cohort
    outcome, roles = cohort.rows.outcome, cohort.roles
    if not (roles.design_based and roles.id and outcome.has_repeated_events) or roles.background:
        return {}
    if _tells_first_events_apart(cohort.rows):  # whose hazard already has the prone dropping out
        return {}
    pointwise = Pointwise(draws.mean())
    expected = pointwise.by_subject(pointwise.expected_events)
    events = np.bincount(outcome.subject, outcome.count)[:, None].astype(np.float64)

    def log_density(sd: float) -> float:
        shape = np.full(events.shape, sd**-2)
        logs = log_frailty_factor(events, expected, shape, shape)[:, 0]
        return float(outcome.subject_weight @ logs) - sd

    edges = np.array([0, _LARGEST_SD])
    for _ in range(2):  # the second grid covers only what the first found
        edges = np.linspace(edges[0], edges[-1], _POINTS + 1)
        logs = np.array([log_density(sd) for sd in (edges[:-1] + edges[1:]) / 2])
        kept = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)
        first, end = max(kept[0] - 1, 0), kept[-1] + 2
        edges, logs = edges[first : end + 1], logs[first:end]
    below = np.append(0, np.exp(logs - logs.max()).cumsum())
    shares = (np.random.default_rng(0).permutation(len(draws)) + 0.5) / len(draws)
    return {"recurrence_sd": np.interp(shares * below[-1], below, edges).reshape(draws.chains, -1)}


def _tells_first_events_apart(rows: Rows) -> bool:
    """Whether a stratum or a covariate, such as the count so far, marks all rows after an event."""
    outcome = rows.outcome
    first = np.full(len(outcome.subjects), np.inf)
    np.minimum.at(first, outcome.subject[outcome.event], outcome.exit[outcome.event])
    later = outcome.exit > first[outcome.subject]
    same = np.isclose(rows.design, rows.design[later.argmin()], rtol=1e-12, atol=1e-12)
    alike = same[:, same[~later].all(axis=0)].all(axis=1)
    return not (alike & np.isin(rows.stratum, rows.stratum[~later]))[later].any()
