"""Stage 3: the rates H and log h → the log-likelihood.

Stage 2 sums events × log(background + h) − at risk × H over the stretches, with its gradient.
Groups change the background and the numbers at risk beforehand. With windows or frailty, the number
at risk is minus the likelihood's slope in H, which takes a first pass to find.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..model.hazard import clusters_with_more_events
from ..support.arrays import Floats, Ints
from .compiling import inner
from .design import add, copy, dot, fill
from .rates import Request
from .sparse import Sparse, add_row, row_times
from .vector_math import exp, expm1, log1p

if TYPE_CHECKING:
    from ..data.outcome import Rows
    from ..model.model import Model


class Outcomes(NamedTuple):
    """By stretch, in standard units."""

    is_plain: int  # without groups, windows and frailty
    events: Floats  # at known times
    at_risk: Floats
    background: Floats = np.empty(0)
    windows: Ints = np.empty(0, np.int64)  # the stretches that hold an event somewhere
    window_events: Floats = np.empty(0)
    cluster: Ints = np.empty(0, np.int64)
    cluster_events: Floats = np.empty(0)
    larger_clusters: Floats = np.empty(0)  # how many have more than 0, 1, 2, ... events
    groups: Sparse = Sparse.of(np.empty((0, 0)))  # from their part of θ to the log multipliers
    common: Floats = np.empty(0)  # `Groups.common`
    residuals: Floats = np.empty(0)  # if there is room, it gets the slopes in those

    @classmethod
    def eventless(cls, at_risk: Floats) -> "Outcomes":
        """Those whose log-likelihood is −Σ at risk × H."""
        return cls(True, 0 * at_risk, at_risk)

    @classmethod
    def of(cls, model: "Model", rows: "Rows", order: Ints, multipliers: Any) -> "Outcomes":
        """The fitted rows', in the `order` of their stretches."""
        cohort, outcome = model.cohort, rows.outcome
        row = rows_of(rows, order)
        is_window = order >= len(outcome.exit)
        windows = np.flatnonzero(is_window)
        return cls(
            is_plain=not model.groups and rows.cluster is None and len(windows) == 0,
            events=(outcome.counts * ~outcome.windowed)[row],
            at_risk=outcome.sizes[row] * ~is_window,
            background=np.empty(0)
            if rows.background is None
            else rows.background[row] / cohort.event_rate,
            windows=windows,
            window_events=outcome.counts[row[windows]],
            cluster=np.array([] if rows.cluster is None else rows.cluster[row], np.int64),
            cluster_events=cohort.cluster_events,
            larger_clusters=clusters_with_more_events(cohort.cluster_events),
            groups=Sparse.of(multipliers),
            common=model.groups.common,
        )


def rows_of(rows: "Rows", order: Ints) -> Ints:
    """Each stretch's row."""
    return np.append(np.arange(len(rows.stratum)), np.flatnonzero(rows.outcome.windowed))[order]


def multipliers_of(model: "Model", rows: "Rows", order: Ints) -> Any:
    """The sparse matrix from the groups' part of θ to each stretch's log multiplier."""
    groups = model.groups
    if not groups:
        return groups.to_effects
    return (groups.matrix(rows.design, rows.groups) @ groups.to_effects)[rows_of(rows, order)]


@inner
def multiply(
    outcomes: Outcomes, effects: Floats, multipliers: Floats, at_risk: Floats, background: Floats
) -> float:
    """Fill in the three arrays, and return Σ events × log multiplier. They are relative to b̄."""
    total, common = 0.0, dot(outcomes.common, effects)
    for i in range(len(multipliers)):
        multipliers[i] = row_times(outcomes.groups, i, effects) - common if len(effects) else 0.0
    for i in range(len(multipliers)):
        total += outcomes.events[i] * multipliers[i]
        multipliers[i] = exp(multipliers[i])
        at_risk[i] = outcomes.at_risk[i] * multipliers[i]
    for i in range(len(background)):
        background[i] = outcomes.background[i] / multipliers[i]
    return total


@inner
def add_group_slopes(
    outcomes: Outcomes, asked: Request, multipliers: Floats, slopes: Floats
) -> None:
    """After stage 2. A log multiplier's slope is the events seen less those expected."""
    residuals = multipliers  # which have served
    for i in range(len(residuals)):
        residuals[i] = asked.events[i] - asked.at_risk[i] * asked.cumulative[i]
    for i in range(len(asked.background)):  # an event counts by the chance that it is ours
        known, log_hazard = asked.background[i], asked.log_hazard[i]
        residuals[i] -= asked.events[i] * known / (known + exp(log_hazard))
    total = 0.0
    for i in range(len(residuals)):
        add_row(residuals[i], outcomes.groups, i, slopes)
        total += residuals[i]
    add(-total, outcomes.common, slopes)
    copy(residuals, outcomes.residuals)


@inner
def in_windows(
    outcomes: Outcomes, cumulative: Floats, multipliers: Floats, at_risk: Floats
) -> float:
    """`graph.outcomes.log_window`, less what stage 2 will give for the numbers at risk."""
    total = 0.0
    for n, i in enumerate(outcomes.windows):
        chance = -expm1(-multipliers[i] * cumulative[i])
        at_risk[i] = outcomes.window_events[n] * multipliers[i] * (chance - 1) / chance
        total += outcomes.window_events[n] * math.log(chance) + at_risk[i] * cumulative[i]
    return total


@inner
def frailty_integral(
    outcomes: Outcomes, cumulative: Floats, at_risk: Floats, sd: float, by_cluster: Floats
) -> tuple[float, float]:
    """The same for `graph.outcomes.log_frailty_integral`, and its slope in the frailty's SD.

    Those at risk count by their mean frailty.
    """
    variance, events = sd * sd, outcomes.cluster_events
    fill(by_cluster, 0.0)
    for i in range(len(cumulative)):
        by_cluster[np.uint64(outcomes.cluster[i])] += at_risk[i] * cumulative[i]
    total = in_log_variance = 0.0
    for c in range(len(events)):
        load = variance * by_cluster[c]
        log_load, mean = log1p(load), (1 + variance * events[c]) / (1 + load)
        total += mean * by_cluster[c] - (1 / variance + events[c]) * log_load
        in_log_variance += log_load / variance - mean * by_cluster[c]
        by_cluster[c] = mean
    for k in range(len(outcomes.larger_clusters)):
        total += outcomes.larger_clusters[k] * log1p(k * variance)
        in_log_variance += outcomes.larger_clusters[k] * k * variance / (1 + k * variance)
    for i in range(len(cumulative)):
        at_risk[i] *= by_cluster[np.uint64(outcomes.cluster[i])]
    return total, 2 * in_log_variance / sd
