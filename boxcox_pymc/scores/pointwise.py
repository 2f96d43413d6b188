"""Each subject's share of equation 2.2, a few subjects at a time."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.special import betaln, gammaln

from ..data.outcome import Rows
from ..kernel.sweep import RatesByDraw
from ..model.draws import BLOCK, Draws
from ..support.arrays import Floats, Ints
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
        self.draws, self.rows = draws, rows or draws.model.cohort.rows
        # Held-out rows need the fitted ones only for their clusters' totals.
        self._fitted = self if rows is None or draws.variance is None else Pointwise(draws)
        self._unmultiplied = RatesByDraw(draws, self.rows)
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
        # Clusters stay together. Otherwise, those who leave at like times share their pieces' work.
        leaves = outcome.exit[outcome.first_and_last_rows()[1]][outcome.subject]
        keys = leaves if self.rows.cluster is None else self.rows.cluster
        order = order[np.argsort(keys[order], kind="stable")]
        firsts = _firsts(outcome.subject[order])
        fewest = max(4 * BLOCK // len(self.draws), 1)  # so that two cores share even a trial
        starts = firsts[:: (most := np.clip(len(firsts) // 2 + 1, fewest, 4 * fewest))]
        if self.rows.cluster is not None:  # begin with a cluster, unless it began long ago
            began = np.searchsorted(keys[order], keys[order[starts]])
            starts = np.unique(np.where(starts - began < most, began, starts))
        groups = np.split(order, starts[1:])
        parts = map_in_threads(function, groups, cores)
        work = 10 * len(order) * len(self.draws)
        for number, part in enumerate(with_progress(parts, len(groups), "Scoring", work, report)):
            if number == 0:
                stacked = np.empty((len(outcome.subjects), *part.shape[1:]))
            stacked[outcome.subject[self._leaders(groups[number])]] = part
        return stacked

    def log_likelihood(self, members: Ints) -> Floats:
        """Equation 2.2's factor. With frailty, it is given the rest of the subject's cluster."""
        expected, logs = (self._by_own_subject(own, members) for own in self.by_row(members))
        if (variance := self.draws.variance) is None:
            return np.subtract(logs, expected, out=logs)
        own = self._by_own_subject(self.rows.outcome.count[members, None], members)
        events, totals, position = self._totals_around(members, expected)
        fitted = self._fitted is self  # and then the subject is among the totals
        for part in chunks(len(logs), BLOCK // 4 // len(self.draws)):
            others, rest = events[position[part]], totals[position[part]]
            if fitted:
                others, rest = others - own[part], rest - expected[part]
            shape, rate = 1 / variance + others, 1 / variance + rest
            logs[part] += log_frailty_factor(own[part], expected[part], shape, rate)
        return logs

    def by_row(self, members: Ints) -> tuple[Floats, Floats]:
        """Stage 3 by (row, draw): the events expected, and the rest of the log-likelihood."""
        rows, outcome, draws = self.rows, self.rows.outcome, self.draws
        expected, logs, within = self.rates(members)
        count, size, event = outcome.count[members], outcome.size[members], outcome.event[members]
        with np.errstate(divide="ignore"):
            logs[outcome.windowed[members]] = np.log(-np.expm1(-within))
            if rows.background is not None:
                background = np.log(rows.background[members[event], None])
                logs[event] = np.logaddexp(logs[event], background)
        if (idle := ~event & (expected.min(axis=1) == 0)).any():
            level = draws.baseline[draws.model.partition.offsets[rows.stratum[members[idle]]]]
            expected[idle] += _AN_INSTANT * level / level.mean(axis=1, keepdims=True)
        if not (kind := draws.model.cohort.outcome).has_subjects:  # a Poisson count
            logs = count[:, None] * logs + kind.log_constant(outcome, members)[:, None]
            expected *= size[:, None]
        if rows.expected is not None:
            logs -= (size * rows.expected[members])[:, None]
        return expected, logs

    def expected_events(self, members: Ints) -> Floats:
        """Each subject's, beyond any background's, times any frailty's mean."""
        variance = self.draws.variance
        expected = self.rates(members)[0] * self.rows.outcome.size[members, None]
        expected = self._by_own_subject(expected, members)
        if variance is None:
            return expected
        events, totals, position = self._totals_around(members, expected)
        return expected * ((1 + variance * events) / (1 + variance * totals))[position]

    def cluster_totals(self, clusters: Ints) -> tuple[Floats, Floats]:
        """Fitted clusters' events d and cumulative hazards H. The cluster −1 has neither."""
        fitted, (distinct, position) = self._fitted, np.unique(clusters, return_inverse=True)
        totals = np.zeros((len(distinct), len(self.draws)))
        events = np.append(self.draws.model.cohort.cluster_events, 0.0)[distinct]
        sizes = np.append(np.diff(fitted._cluster_rows[1]), 0)[distinct]
        for n in np.flatnonzero(sizes > _SMALL_CLUSTER):
            totals[n] = fitted._large_total(distinct[n])
        if (small := (sizes > 0) & (sizes <= _SMALL_CLUSTER)).any():
            members = np.concatenate([fitted._members(cluster) for cluster in distinct[small]])
            firsts = np.cumsum(sizes[small]) - sizes[small]
            totals[small] = np.add.reduceat(fitted._weighted_hazard(members), firsts)
        return events[position, None], totals[position]

    def rates(self, members: Ints) -> tuple[Floats, Floats, Floats]:
        """Those of `RatesByDraw`, with the multipliers of any groups."""
        cumulative, logs, within = self._unmultiplied(members)
        if self.draws.model.groups:
            rows, windowed = self.rows, self.rows.outcome.windowed[members]
            levels = {factor: level[members] for factor, level in rows.groups.items()}
            shift = self.draws.drawn_log_multipliers(rows.design[members], levels)
            exact = rows.outcome.event[members] & ~windowed
            logs[exact] += shift[exact]
            cumulative *= np.exp(shift, out=shift)
            within *= shift[windowed]
        return cumulative, logs, within

    def _totals_around(self, members: Ints, expected: Floats) -> tuple[Floats, Floats, Ints]:
        """`cluster_totals` of some subjects' clusters, and each subject's place among them.

        Whole clusters need no more than their subjects' own `expected` events.
        """
        assert self.rows.cluster is not None
        leaders = self._leaders(members)
        clusters, position = np.unique(self.rows.cluster[leaders], return_inverse=True)
        held_out = self._fitted is not self
        if held_out or len(members) < np.diff(self._cluster_rows[1])[clusters].sum():
            return *self.cluster_totals(clusters), position
        weights = self.rows.outcome.weight[leaders], position, np.arange(len(leaders) + 1)
        events = self.draws.model.cohort.cluster_events[clusters, None]
        return events, sparse.csc_array(weights) @ expected, position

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
        return self.rates(members)[0] * (outcome.weight[members] * outcome.size[members])[:, None]

    def _total(self, cluster: int) -> Floats:
        members = self._members(cluster)
        parts = chunks(len(members), 16 * BLOCK // len(self.draws))
        return np.sum([self._weighted_hazard(members[part]).sum(axis=0) for part in parts], axis=0)

    def _leaders(self, members: Ints) -> Ints:
        """Each subject's first row."""
        return members[_firsts(self.rows.outcome.subject[members])]

    def _by_own_subject(self, values: Floats, members: Ints) -> Floats:
        firsts = _firsts(self.rows.outcome.subject[members])
        return values if len(firsts) == len(members) else np.add.reduceat(values, firsts)


def log_frailty_factor(events: Floats, expected: Floats, shape: Floats, rate: Floats) -> Floats:
    """log E[Z^d exp(−Z H)], for the gamma frailty Z that the cluster's other subjects imply."""
    logs = -(shape + events) * np.log1p(expected / rate)
    once, more = events[:, 0] == 1, events[:, 0] > 1
    logs[once] += np.log(shape[once] / rate[once])
    # Γ(shape + d) / Γ(shape), in a form that keeps its digits as θ → 0.
    own = events[more]
    logs[more] += gammaln(own) - betaln(shape[more], own) - own * np.log(rate[more])
    return logs


def log_mean_exp(values: Floats) -> Floats:
    """The log of the mean of exp over the draws, without overflow."""
    top = np.maximum(values.max(axis=-1, keepdims=True), -1e300)
    scaled = values - top
    with np.errstate(divide="ignore"):
        return np.log(np.exp(scaled, out=scaled).mean(axis=-1)) + top[..., 0]


def _firsts(subject: Ints) -> Ints:
    return np.flatnonzero(np.diff(subject, prepend=-1))
