"""Checks of fit by cumulative martingale residuals, after Lin, Wei and Ying (1993).

Residuals are summed along a covariate, or over time with a covariate as their weight. From each
sum we take what refitting the model could absorb. For a right model the rest is normal, with a
covariance that the events give, or under a sampling design the sampling units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..model.draws import Draws
from ..support.arrays import Floats
from ..support.progress import with_progress
from ..support.threads import chunks, one_blas_thread
from .bins import Bins, event_times, grouped
from .regression import Scores, inverted
from .sums import Sums

_STEPS = 40
_COLUMNS_AT_ONCE = 10
_SIMULATIONS = 5000


@dataclass(frozen=True)
class ResidualPath:
    """A sum of residuals up to each of `points`, and the sizes that it reaches in a right model."""

    points: Floats
    values: Floats
    null: Floats  # empty where the model fits these sums exactly

    @classmethod
    def of(cls, points: Floats, sums: Sums, scores: Scores) -> "ResidualPath":
        """`scores` has the sum up to each point."""
        variances, axes = np.linalg.eigh(scores.spread)
        if variances.max() < 1e-10 * sums.draws.model.cohort.rows.outcome.events:
            return cls(points, np.zeros(len(points)), np.empty(0))
        # The symmetric root, so that the simulation does not depend on eigenvectors' signs.
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        normal = np.random.default_rng(0).standard_normal((_SIMULATIONS, len(points)))
        return cls(points, scores.values, np.abs(normal @ root).max(axis=1))

    @property
    def p_value(self) -> float:
        """How often a right model strays as far from 0."""
        if len(self.null) == 0:
            return np.nan
        return (1 + (self.null >= np.abs(self.values).max()).sum()) / (1 + len(self.null))

    def limit(self, prob: float) -> float:
        """The size that a right model's whole process stays within."""
        return float(np.quantile(self.null, prob))


def check_table(draws: Draws) -> pd.DataFrame:
    """``p_form`` and ``p_time`` of each ordinary design column."""
    cohort = draws.model.cohort
    names = cohort.names[: cohort.encoder.ordinary]
    columns = dict(zip(names, cohort.rows.design.T, strict=False))
    # The model fits a column with two values exactly, which needs no pass over the data to see.
    varied = {name: x for name, x in columns.items() if ((x > x.min()) & (x < x.max())).any()}
    forms, drifts = residual_processes(draws, list(varied.values()), cohort.outcome.has_time)
    p_form = {name: own.p_value for name, own in zip(varied, forms, strict=True)}
    p_time = {name: own.p_value for name, own in zip(names, drifts, strict=False)}
    return pd.DataFrame({"p_form": p_form, "p_time": p_time}, names, dtype=float)


def residual_processes(
    draws: Draws, along: Sequence[Floats], over_time: bool
) -> tuple[list[ResidualPath], list[ResidualPath]]:
    """A process along each array of row values, and if asked, one over time for each column."""
    times = event_times(draws, _STEPS)
    work = 3000 * len(draws.model.cohort.frame) * len(along)
    with one_blas_thread():
        bins = Bins(draws, times[:-1])
        forms = [_along(draws, bins, x) for x in with_progress(along, len(along), "Checking", work)]
        return forms, _over_time(draws, bins, times) if over_time else []


def _along(draws: Draws, bins: Bins, values: Floats) -> ResidualPath:
    """Observed minus expected events among the rows at or below each point."""
    points, groups = grouped(values, draws.model.cohort.rows.outcome.weight, _STEPS)
    sums = Sums(draws, bins, np.empty(0), [(groups, np.tri(len(points)).T)])
    regression, [place] = sums.regression([sums.directions(sums.added_columns[0])])
    return ResidualPath.of(points, sums, regression.left(place))


def _over_time(draws: Draws, bins: Bins, times: Floats) -> list[ResidualPath]:
    """The same up to each time, weighted by what the other columns leave of each column.

    As with scaled Schoenfeld residuals, a column is then not blamed for a correlated one.
    """
    cohort, paths = draws.model.cohort, []
    own, everyone = slice(1, 1 + cohort.encoder.ordinary), np.arange(len(cohort.frame))
    inverse = inverted(Sums(draws, bins, np.empty(0)).information.total[own, own])
    design = draws.model.standard_design()[:, : len(inverse)]
    for part in chunks(len(inverse), _COLUMNS_AT_ONCE):
        left = design @ (inverse / np.diag(inverse).clip(1e-300))[:, part]
        columns = 1 + len(cohort.names) + np.arange(left.shape[1])
        sums = Sums(draws, bins, times[:-1], [(everyone, left)], list(columns))
        so_far = np.append(sums.edges, np.inf)[:, None] <= np.append(times[:-1], np.inf)
        regression, places = sums.regression(
            [sums.directions(k[None], so_far.astype(float)) for k in columns]
        )
        paths += [ResidualPath.of(times, sums, regression.left(place)) for place in places]
    return paths
