"""Let a few nodes stand for many subjects in a population's average.

In one draw, subjects who share a stratum and an entry differ only in each cause's η, and a curve
is a smooth function of that. Its weighted sum is then one over Chebyshev nodes, whose weights
follow from the subjects' moments. Two sets of nodes must agree, or the subjects are split in two.
Those who are too few, or whose hazard reaches its kink at zero, are summed exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from ..kernel.moments import chebyshev_moments
from ..support.arrays import Floats, Ints
from .hazards import Hazards
from .paths import Patients, Subjects, first_of_each

# Nodes for each cause. The finer answer is kept, and is far closer than the two are to each other.
_COARSE, _FINE = {1: 14, 2: 10}, {1: 20, 2: 14}
_TOLERANCE = 1e-7
_SUBJECTS_FOR_A_NODE = 3


def add_up(
    exactly: Callable[[Subjects], Floats], hazards: Hazards, subjects: Subjects, horizon: float
) -> Floats:
    """What `exactly` gives for all the subjects, with nodes in place of as many as possible."""
    causes, sums, left = len(hazards.causes), [], np.ones(len(subjects), bool)
    if causes not in _FINE or subjects.patients.change:
        return exactly(subjects)
    fewest = _SUBJECTS_FOR_A_NODE * (_COARSE[causes] ** causes + _FINE[causes] ** causes)
    pending = [(group, 0) for group in _alike(hazards, subjects, horizon, fewest)]
    while pending:
        group, splits = pending.pop()
        if len(group) < fewest:
            continue
        own = subjects.take(group)
        eta = hazards.eta(own.patients)
        coarse, fine = map(exactly, _stand_ins(own, eta))
        if np.isfinite(fine).all() and np.allclose(coarse, fine, _TOLERANCE, atol=0):
            sums.append(fine)
            left[group] = False
            continue
        # At the middle of the range, so that a skewed covariate's tail soon stands alone.
        mean = eta[splits % causes].mean(axis=0)
        if (upper := mean > (mean.min() + mean.max()) / 2).any():
            pending += [(group[upper], splits + 1), (group[~upper], splits + 1)]
    return sum(sums, exactly(subjects.take(np.flatnonzero(left))))


def _alike(hazards: Hazards, subjects: Subjects, horizon: float, fewest: int) -> Iterator[Ints]:
    """Large groups who differ only in η, and whose hazards stay above zero."""
    paths = subjects.patients.paths
    _, kind = first_of_each([subjects.since, paths[0].start, *(own.stratum for own in paths)])
    for number in np.flatnonzero(np.bincount(kind) >= fewest):
        group = np.flatnonzero(kind == number)
        since = subjects.since[group[0]]
        yield group[hazards.negative_share(subjects.patients.take(group), since, horizon) == 0]


def _stand_ins(subjects: Subjects, eta: list[Floats]) -> Iterator[Subjects]:
    """The coarse nodes and the fine, given each cause's η as (draw, subject)."""
    causes = len(eta)
    low, high = (np.array([end(own, axis=1) for own in eta]) for end in (np.min, np.max))
    middle, half = (high + low) / 2, np.maximum((high - low) / 2, 1e-300)
    moments = chebyshev_moments(eta[0], eta[-1], middle, half, subjects.counts[:, 0], _FINE[causes])
    for size in (_COARSE[causes], _FINE[causes]):
        nodes, weights = _rule(size, causes)
        counts = weights @ moments[:, :size, :size].reshape(len(moments), -1).T
        copies = subjects.take(np.zeros(len(counts), np.int64))
        at = middle[:, None] + half[:, None] * nodes[..., None]
        paths = [replace(own, eta=at[n]) for n, own in enumerate(copies.patients.paths)]
        yield Subjects(Patients(tuple(paths)), copies.since, counts)


@cache
def _rule(size: int, causes: int) -> tuple[Floats, Floats]:
    """A grid of nodes as (cause, node), and the matrix that turns moments into their weights."""
    angles = np.pi * (np.arange(size) + 0.5) / size
    weights = np.cos(np.outer(angles, np.arange(size))) * np.where(np.arange(size), 2, 1) / size
    nodes = np.array(np.meshgrid(*[np.cos(angles)] * causes, indexing="ij"))
    return nodes.reshape(causes, -1), reduce(np.kron, [weights] * causes)
