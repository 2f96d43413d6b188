"""Each subject's share of equation 2.2, a few subjects at a time."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from ..data.outcome import Rows
from ..kernel import by_draw
from ..kernel.draw_series import DrawSeries
from ..model.draws import BLOCK, Draws
from ..support.arrays import Bools, Floats, Ints
from ..support.progress import Report, with_progress
from ..support.threads import chunks, map_in_threads

# Someone who meets no hazard has a log-likelihood of exactly 0 in every draw, on which ArviZ's
# LOO fails or reports k = ∞. They count as at risk for an instant, worth this much hazard.
_AN_INSTANT = 1e-11
_SMALL_CLUSTER = 32  # rows; the totals of larger ones are remembered


class Pointwise:
    """Terms by (subject, draw), for the fitted rows or for held-out ones.

    Methods take `members`: the row numbers of some whole subjects, a subject after another.
    """

    def __init__(self, draws: Draws, rows: Rows | None = None) -> None:
        self.draws, self.rows = draws, rows or draws.specification.cohort.rows
        # Held-out rows need the fitted ones only for their clusters' totals.
        self._fitted = self if rows is None or draws.variance is None else Pointwise(draws)
        work = len(self.rows.design) * len(draws) * draws.specification.partition.most_intervals
        self._compiled = None
        if work > 2 * by_draw.WORTH_COMPILING:
            self._compiled = by_draw.Levels.of(draws), DrawSeries.of(draws, self.rows)
        self._large_total = lru_cache(64)(self._total)

    def by_subject(
        self,
        function: Callable[[Ints], Floats],
        cores: int | None = None,
        report: Report | None = None,
    ) -> Floats:
        """Stack `function`'s results, given a few subjects at a time."""
        outcome, stacked = self.rows.outcome, np.empty(0)
        order = outcome.in_subject_order()
        if self.rows.cluster is not None:
            order = order[np.argsort(self.rows.cluster[order], kind="stable")]
        firsts = _firsts(outcome.subject[order])
        bounds = [*firsts[:: max(4 * BLOCK // len(self.draws), 1)], len(order)]
        groups = [order[start:stop] for start, stop in pairwise(bounds)]
        parts = map_in_threads(function, groups, cores)
        work = 10 * len(order) * len(self.draws)
        for number, part in enumerate(with_progress(parts, len(groups), "Scoring", work, report)):
            if number == 0:
                stacked = np.empty((len(outcome.subjects), *part.shape[1:]))
            stacked[outcome.subject[self._leaders(groups[number])]] = part
        return stacked

    def log_likelihood(self, members: Ints) -> Floats:
        """Equation 2.2's factor. With frailty, it is given the rest of the subject's cluster."""
        outcome, draws = self.rows.outcome, self.draws
        exact, windowed = (outcome.event & ~outcome.windowed)[members], outcome.windowed[members]
        spent, logs = self._terms(members, outcome.entry, outcome.left, exact)
        if windowed.any():
            within, _ = self._terms(members[windowed], outcome.left, outcome.right)
            with np.errstate(divide="ignore"):
                logs[windowed] = np.log(-np.expm1(-within))
        idle = outcome.left[members] == 0
        if draws.specification.constraint == "floor":
            idle = spent.min(axis=1) == 0
        if (idle := idle & ~outcome.event[members]).any():
            level = draws.baseline[
                draws.specification.partition.offsets[self.rows.stratum[members[idle]]]
            ]
            spent[idle] += _AN_INSTANT * level / level.mean(axis=1, keepdims=True)
        spent, logs = (self._by_own_subject(values, members) for values in (spent, logs))
        if draws.variance is not None:
            self._add_frailty_factor(logs, members, spent, draws.variance)
            return logs
        return np.subtract(logs, spent, out=logs)

    def expected_events(self, members: Ints) -> Floats:
        """The hazard that each subject ran up while at risk, times any frailty's mean."""
        outcome, variance = self.rows.outcome, self.draws.variance
        spent = self._by_own_subject(self._terms(members, outcome.entry, outcome.exit)[0], members)
        if variance is None or self.rows.cluster is None:
            return spent
        events, total = self.cluster_totals(self.rows.cluster[self._leaders(members)])
        return spent * (1 + variance * events) / (1 + variance * total)

    def cluster_totals(self, clusters: Ints) -> tuple[Floats, Floats]:
        """Fitted clusters' events d and cumulative hazards H. The cluster −1 has neither."""
        fitted, (distinct, position) = self._fitted, np.unique(clusters, return_inverse=True)
        totals, events = (
            np.zeros((len(distinct), len(self.draws))),
            np.append(self.draws.specification.cohort.cluster_events, 0.0)[distinct],
        )
        sizes = np.append(np.diff(fitted._cluster_rows[1]), 0)[distinct]
        for n in np.flatnonzero(sizes > _SMALL_CLUSTER):
            totals[n] = fitted._large_total(distinct[n])
        if (small := (sizes > 0) & (sizes <= _SMALL_CLUSTER)).any():
            members = np.concatenate([fitted._members(cluster) for cluster in distinct[small]])
            firsts = np.cumsum(sizes[small]) - sizes[small]
            totals[small] = np.add.reduceat(fitted._weighted_hazard(members), firsts)
        return events[position, None], totals[position]

    def _add_frailty_factor(
        self, logs: Floats, members: Ints, spent: Floats, variance: Floats
    ) -> None:
        """log E[Z^d exp(−Z H)], for the frailty Z that the cluster's other subjects imply."""
        assert self.rows.cluster is not None
        own = self._by_own_subject(self.rows.outcome.event[members, None].astype(float), members)
        others, rest = self.cluster_totals(self.rows.cluster[self._leaders(members)])
        if self._fitted is self:
            others -= own
            rest -= spent
        if self._compiled:
            by_draw.add_frailty_factor(logs, spent, own.ravel(), others.ravel(), rest, variance)
            return
        load = 1 + variance * rest
        logs -= (1 / variance + others + own) * np.log1p(variance * spent / load)
        for k in range(int(own.max())):
            more = own[:, 0] > k
            logs[more] += np.log((1 + variance * (others[more] + k)) / load[more])

    def _terms(
        self, members: Ints, entry: Floats, exit: Floats, event: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """By (row, draw): the hazard spent on (entry, exit], and the log hazard of any `event`."""
        draws, partition = self.draws, self.draws.specification.partition
        entry, exit, stratum = entry[members], exit[members], self.rows.stratum[members]
        eta, last = draws.eta(self.rows.design[members], stratum), partition.locate(exit, stratum)
        event = np.zeros(len(members), bool) if event is None else event
        if self._compiled:
            intervals = np.array([partition.locate(entry, stratum), last])
            edges = np.array([partition.lower, partition.upper])
            span = np.array([entry, exit])
            return by_draw.row_terms(*self._compiled, eta, span, intervals, edges, event)
        spent, logs = np.zeros_like(eta), np.zeros_like(eta)
        for j, at_risk, exposure in partition.exposures(entry, exit, stratum):
            if len(at_risk):
                share = draws.hazard(j, eta[at_risk])
                share *= exposure[:, None]
                spent[at_risk] += share
        with np.errstate(divide="ignore"):  # new data can have an event where a hazard is 0
            logs[event] = np.log(draws.hazard(last[event], eta[event]))
        return spent, logs

    @cached_property
    def _cluster_rows(self) -> tuple[Ints, Ints]:
        """The rows in order of cluster, and where each cluster's begin."""
        assert self.rows.cluster is not None
        counts = np.bincount(self.rows.cluster)
        return np.argsort(self.rows.cluster, kind="stable"), np.append(0, np.cumsum(counts))

    def _members(self, cluster: int) -> Ints:
        order, bounds = self._cluster_rows
        return order[bounds[cluster] : bounds[cluster + 1]]

    def _weighted_hazard(self, members: Ints) -> Floats:
        outcome = self.rows.outcome
        spent = self._terms(members, outcome.entry, outcome.exit)[0]
        return spent * outcome.weight[members, None] if outcome.is_weighted else spent

    def _total(self, cluster: int) -> Floats:
        members = self._members(cluster)
        parts = chunks(len(members), 2 * BLOCK // len(self.draws))
        return np.sum([self._weighted_hazard(members[part]).sum(axis=0) for part in parts], axis=0)

    def _leaders(self, members: Ints) -> Ints:
        """Each subject's first row."""
        return members[_firsts(self.rows.outcome.subject[members])]

    def _by_own_subject(self, values: Floats, members: Ints) -> Floats:
        firsts = _firsts(self.rows.outcome.subject[members])
        return values if len(firsts) == len(members) else np.add.reduceat(values, firsts)


def log_mean_exp(values: Floats) -> Floats:
    """The log of the mean of exp over the draws, without overflow."""
    top = np.maximum(values.max(axis=-1, keepdims=True), -1e300)
    scaled = values - top
    with np.errstate(divide="ignore"):
        return np.log(np.exp(scaled, out=scaled).mean(axis=-1)) + top[..., 0]


def _firsts(subject: Ints) -> Ints:
    return np.flatnonzero(np.diff(subject, prepend=-1))
