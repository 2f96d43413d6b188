"""Checks of fit by cumulative martingale residuals, after Lin, Wei and Ying (1993).

Residuals are summed along a covariate, or over time with a covariate as their weight. From each
sum we take what refitting β, an estimated γ and the baseline could absorb, by a projection with
weights ∂hazard/∂η. For a right model the rest is normal, with a covariance that the events give.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, xlogy

from ..data.partition import Partition
from ..model.draws import Draws
from ..support.arrays import Floats, Ints
from ..support.progress import with_progress
from ..support.threads import one_blas_thread
from .frailty import mean_frailties

_STEPS = 40
_SIMULATIONS = 5000


@dataclass(frozen=True)
class Process:
    """A sum of residuals up to each of `points`, and the sizes that it reaches in a right model."""

    points: Floats
    values: Floats
    null: Floats  # empty where the model fits these sums exactly

    @classmethod
    def of(cls, points: Floats, values: Floats, by_event: Floats, weight: Floats) -> "Process":
        """`by_event` holds each event's term in each sum."""
        variances, directions = np.linalg.eigh((by_event.T * weight) @ by_event)
        if variances.max() < 1e-12 * weight.sum():
            return cls(points, np.zeros(len(points)), np.empty(0))
        # The symmetric root, so that the simulation does not depend on eigenvectors' signs.
        root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
        normal = np.random.default_rng(0).standard_normal((_SIMULATIONS, len(points)))
        return cls(points, values, np.abs(normal @ root).max(axis=1))

    @property
    def p_value(self) -> float:
        """How often a right model strays as far from 0."""
        if len(self.null) == 0:
            return np.nan
        return (1 + (self.null >= np.abs(self.values).max()).sum()) / (1 + len(self.null))

    def limit(self, prob: float) -> float:
        """The size that a right model's whole process stays within."""
        return float(np.quantile(self.null, prob)) if len(self.null) else np.nan


def residual_processes(
    draws: Draws, along: Sequence[Floats], over_time: bool
) -> tuple[list[Process], list[Process]]:
    """A process along each array of row values, and if asked, one over time for each column."""
    with one_blas_thread():
        groupings = [
            _grouped(values, draws.specification.cohort.rows.outcome.weight) for values in along
        ]
        sums = _Sums(draws.mean(), [groups for _, groups in groupings])
        forms = [sums.along(number, points) for number, (points, _) in enumerate(groupings)]
        return forms, [sums.over_time(k) for k in range(len(draws.beta) if over_time else 0)]


class _Sums:
    """One pass over short stretches of time, within each of which covariates are centred."""

    def __init__(self, mean: Draws, groupings: list[Ints]) -> None:
        specification, rows = mean.specification, mean.specification.cohort.rows
        self._mean, self._groupings, outcome = mean, groupings, rows.outcome
        self._design, self._eta = (
            specification.standard_design(),
            mean.eta(rows.design, rows.stratum),
        )
        self._events = np.flatnonzero(outcome.event)
        self._weight = outcome.weight[self._events]
        self._times, self._step = _grouped(outcome.exit[self._events], self._weight)
        bins = Partition(
            tuple(np.union1d(own, self._times[:-1]) for own in specification.partition.cuts)
        )
        self._bin = bins.locate(outcome.exit[self._events], rows.stratum[self._events])
        intervals = specification.partition.locate(bins.upper, bins.stratum)
        steps = np.minimum(np.searchsorted(self._times, bins.upper), len(self._times) - 1)
        weight = outcome.weight * mean_frailties(mean)

        self._by_event = self._regressors(self._events, intervals[self._bin])[0]
        width = self._by_event.shape[1]
        self._information = np.zeros((len(self._times), width, width))
        self._score = np.zeros((len(self._times), width))
        self._by_row = np.zeros((len(weight), width))  # Σ over time of slope × centred regressors
        self._shares = [np.zeros((len(bins), groups.max() + 1)) for groups in groupings]
        self._expected = [np.zeros(groups.max() + 1) for groups in groupings]
        centres, work = np.zeros((len(bins), width)), 500 * len(weight) * (width + len(groupings))
        for b, own, exposure in with_progress(bins.exposures_of(rows), len(bins), "Checking", work):
            regressors, hazard, slope = self._regressors(own, intervals[b])
            expected, slope = (weight[own] * exposure * rate for rate in (hazard, slope))
            if not slope.any():
                continue
            centres[b] = slope @ regressors / slope.sum()
            regressors -= centres[b]
            self._by_row[own] += (weighted := regressors * slope[:, None])
            self._information[steps[b]] += weighted.T @ regressors
            self._score[steps[b]] -= expected @ regressors
            for groups, shares, sums in zip(groupings, self._shares, self._expected, strict=True):
                shares[b] = np.bincount(groups[own], slope, len(sums)) / slope.sum()
                sums += np.bincount(groups[own], expected, len(sums)) - shares[b] * expected.sum()
        self._by_event -= centres[self._bin]
        np.add.at(self._score, self._step, self._by_event * self._weight[:, None])
        total, p = self._information.sum(axis=0), max(self._design.shape[1], 1)
        self._inverse, self._design_inverse = (
            np.linalg.pinv(part, 1e-12, hermitian=True) for part in (total, total[:p, :p])
        )

    def along(self, number: int, points: Floats) -> Process:
        """Observed minus expected events among the rows at or below each point."""
        groups = self._groupings[number]
        terms = np.eye(len(points))[groups[self._events]] - self._shares[number][self._bin]
        slopes = np.column_stack([np.bincount(groups, column) for column in self._by_row.T])
        return self._process(
            points, self._weight @ terms - self._expected[number], terms, slopes.astype(float)
        )

    def over_time(self, k: int) -> Process:
        """The same up to each time, weighted by what the other columns leave of column k.

        As with scaled Schoenfeld residuals, a column is then not blamed for a correlated one.
        """
        p, mix = self._design.shape[1], np.zeros(self._score.shape[1])
        mix[:p] = self._design_inverse[k] / max(self._design_inverse[k, k], 1e-300)
        terms = np.eye(len(self._times))[self._step] * (self._by_event @ mix)[:, None]
        return self._process(self._times, self._score @ mix, terms, self._information @ mix)

    def _process(self, points: Floats, values: Floats, terms: Floats, slopes: Floats) -> Process:
        absorbed = slopes @ self._inverse
        values = (values - absorbed @ self._score.sum(axis=0)).cumsum()
        terms = (terms - self._by_event @ absorbed.T).cumsum(axis=1)
        return Process.of(points, values, terms, self._weight)

    def _regressors(self, rows: Ints, interval: int | Ints) -> tuple[Floats, Floats, Floats]:
        """The slopes of η in the parameters; the hazard; and the hazard's slope in η."""
        specification, gamma = self._mean.specification, float(self._mean.gamma)
        hazard, regressors = self._mean.hazard(interval, self._eta[rows])[:, 0], self._design[rows]
        level = hazard / specification.cohort.event_rate
        if specification.gamma == "estimate":
            in_gamma = (xlogy(level**gamma, level) - boxcox(level, gamma)) / gamma
            regressors = np.column_stack([regressors, in_gamma])
        elif regressors.shape[1] == 0:
            regressors = np.zeros((len(rows), 1))
        return regressors, hazard, level ** (1 - gamma) * (level > 0)


def _grouped(values: Floats, weight: Floats) -> tuple[Floats, Ints]:
    """Points that cut the values into groups of about equal weight, and each value's group."""
    points = np.unique(values)
    if len(points) > _STEPS:
        levels = np.arange(1, _STEPS + 1) / _STEPS
        points = np.unique(np.quantile(values, levels, weights=weight, method="inverted_cdf"))
    return points, np.searchsorted(points, values)
