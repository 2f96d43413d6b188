"""Each subject's share of equation 2.2, a few subjects at a time."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from ..data.outcome import Rows
from ..model.draws import BLOCK, Draws
from ..support.arrays import Floats, Ints
from ..support.threads import map_in_threads

# Someone censored at time 0 has a log-likelihood of exactly 0 in every draw, on which ArviZ's
# LOO fails or reports k = ∞. They count as at risk for an instant, worth this much hazard.
_AN_INSTANT = 1e-11


def by_subject(
    function: Callable[[Ints], Floats], rows: Rows, draws: int, cores: int | None = None
) -> Floats:
    """Stack `function`'s results, given the row numbers of a few whole subjects at a time."""
    stacked, done = np.empty(0), 0
    for part in map_in_threads(function, _groups_of_subjects(rows, BLOCK // draws), cores):
        if done == 0:
            stacked = np.empty((len(rows.outcome.subjects), *part.shape[1:]))
        stacked[done : done + len(part)] = part
        done += len(part)
    return stacked


def log_likelihood(draws: Draws, rows: Rows, members: Ints) -> Floats:
    """Equation 2.2's factor for each subject among `members`, as (subject, draw)."""
    outcome, stratum = rows.outcome, rows.stratum[members]
    eta = draws.eta(rows.design[members], stratum)
    total = -_hazard_spent(draws, rows, members, eta)
    event, exit = outcome.event[members], outcome.exit[members]
    interval = draws.specification.partition.locate(exit, stratum)
    with np.errstate(divide="ignore"):  # new data can have an event where a hazard is held at 0
        total[event] += np.log(draws.hazard(interval[event], eta[event]))
    idle = ~event & (exit == 0)
    level = draws.hazard(interval[idle], eta[idle])
    total[idle] = -_AN_INSTANT * level / np.maximum(level.mean(axis=1, keepdims=True), 1e-300)
    return _summed_by_subject(total, outcome.subject[members])


def cumulative_hazard(draws: Draws, rows: Rows, members: Ints) -> Floats:
    """The hazard that each subject ran up while at risk, as (subject, draw)."""
    eta = draws.eta(rows.design[members], rows.stratum[members])
    spent = _hazard_spent(draws, rows, members, eta)
    return _summed_by_subject(spent, rows.outcome.subject[members])


def log_mean_exp(values: Floats) -> Floats:
    """The log of the mean of exp over the draws, without overflow."""
    top = np.maximum(values.max(axis=-1, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).mean(axis=-1)) + top[..., 0]


def _hazard_spent(draws: Draws, rows: Rows, members: Ints, eta: Floats) -> Floats:
    span = rows.outcome.entry[members], rows.outcome.exit[members], rows.stratum[members]
    spent = np.zeros_like(eta)
    for j, at_risk, exposure in draws.specification.partition.exposures(*span):
        if len(at_risk):
            share = draws.hazard(j, eta[at_risk])
            share *= exposure[:, None]
            spent[at_risk] += share
    return spent


def _summed_by_subject(values: Floats, subject: Ints) -> Floats:
    firsts = np.flatnonzero(np.diff(subject, prepend=-1))
    return values if len(firsts) == len(subject) else np.add.reduceat(values, firsts)


def _groups_of_subjects(rows: Rows, size: int) -> Iterator[Ints]:
    order = rows.outcome.in_subject_order()
    subject = rows.outcome.subject[order]
    firsts = np.unique(np.searchsorted(subject, subject[:: max(size, 1)]))
    return (order[start:stop] for start, stop in pairwise([*firsts, len(order)]))
