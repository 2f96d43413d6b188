"""One model's data and prior, packed into a single buffer for the compiled kernel.

Sizes, γ and the options are data too, so the kernel is compiled once for every model.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..model.hazard import NEGLIGIBLE_GAMMA, clusters_with_more_events, frailty_softness
from ..model.priors import walk_steps
from ..model.specification import Specification
from ..support.arrays import Floats, Ints
from .compiling import allocating
from .layout import Layout

ESTIMATED = -1.0
NOT_TRUNCATED = -1
MOST_VALUES_IN_CACHE = 2_000_000
_PROBED_ROWS, _SHORTLIST = 256, 4000
_NONE = np.empty(0)


class Problem(NamedTuple):
    """Rows are sorted by the interval that they end in, events first, so that sets are ranges.

    An array that a model has no use for is empty.
    """

    gamma: float
    truncated: int
    floor: int
    shrinking: float  # w, or 0 where the baseline is lifted instead
    baseline_shape: float
    baseline_rate: float
    frailty_softness: float
    tolerance: float  # of the series
    gamma_shapes: Floats
    beta_mean: Floats
    beta_sd: Floats
    columns: Floats  # the design matrix, one column after another
    entry: Floats
    exit: Floats
    weight: Floats
    lower: Floats
    upper: Floats
    softness: Floats  # w_j
    walk: Floats  # each step's variance at σ = 1
    cluster_events: Floats
    larger_clusters: Floats  # how many have more than 0, 1, 2, ... events
    cosines: Floats  # T_m at node n of the series
    probe: Floats  # a few rows of the design, which show where η lies
    anchor: Floats  # the mode of β, and the radius within which the shortlist holds
    shortlist: Ints  # see `shortlist`; −1 where it ends
    first_row: Ints  # of those that end in each interval; then the number of rows
    events: Ints
    end_of_risk: Ints  # from here on, no row's time in the interval is summed term by term
    first_interval: Ints  # of each stratum; then the number of intervals
    cluster: Ints
    opens: Ints  # the first interval of a row that is a censoring window, and otherwise −1


def pack(specification: Specification, softness: Floats, shrinking: float) -> Floats:
    """Lay a model's `Problem` out in one buffer."""
    cohort, partition = specification.cohort, specification.partition
    rows, prior, rate = cohort.rows, specification.scaled_prior, cohort.event_rate
    layout, gamma = Layout.of(specification), specification.gamma
    columns = np.empty((len(cohort.names), len(layout.row)))
    for k, spread in enumerate(cohort.spreads):
        columns[k] = ((rows.design[:, k] - prior.reference[rows.stratum, k]) / spread)[layout.row]
    events = cohort.cluster_events
    orders = np.arange(layout.nodes)
    problem = Problem(
        gamma=ESTIMATED if gamma == "estimate" else float(gamma >= NEGLIGIBLE_GAMMA) * gamma,
        truncated=NOT_TRUNCATED if prior.truncated is None else prior.truncated,
        floor=int(specification.constraint == "floor"),
        shrinking=float(shrinking),
        baseline_shape=prior.baseline_shape,
        baseline_rate=prior.baseline_rate,
        frailty_softness=frailty_softness(events),
        tolerance=float(np.clip(1e-5 / rows.outcome.events, 1e-13, 1e-9)),
        gamma_shapes=np.array(prior.gamma_shapes),
        beta_mean=prior.beta_mean,
        beta_sd=prior.beta_sd,
        columns=columns,
        entry=layout.entry * rate,
        exit=layout.exit * rate,
        weight=layout.weight if (layout.weight != 1).any() else _NONE,
        lower=partition.lower * rate,
        upper=partition.upper * rate,
        softness=softness,
        walk=walk_steps(cohort, partition) if partition.smooth else _NONE,
        cluster_events=events,
        larger_clusters=clusters_with_more_events(events),
        cosines=np.cos(np.outer(orders, orders + 0.5) * np.pi / max(layout.nodes, 1)),
        probe=columns[:, np.linspace(0, len(layout.row) - 1, _PROBED_ROWS).astype(int)].T,
        anchor=np.zeros(len(columns) + 1),
        shortlist=np.full(2 * _SHORTLIST * (columns.size > MOST_VALUES_IN_CACHE), -1),
        first_row=layout.first_row,
        events=layout.events,
        end_of_risk=layout.end_of_risk,
        first_interval=partition.offsets,
        cluster=layout.row[:0] if rows.cluster is None else rows.cluster[layout.row],
        opens=layout.opens if rows.outcome.windowed.any() else layout.opens[:0],
    )
    return as_buffer(problem)


def as_buffer(fields: Iterable[Any]) -> Floats:
    """The offsets of some arrays, then the arrays. Integers keep their bits."""
    flat = [np.ravel(field).view(np.float64) for field in fields]
    offsets = len(flat) + 1 + np.cumsum([0, *map(len, flat)])
    return np.concatenate([offsets.view(np.float64), *flat])


@allocating
def unpack(packed: Floats) -> Problem:
    """View a buffer that `pack` made, without copying it."""
    whole = packed.view(np.int64)
    at = whole  # the offsets come first
    return Problem(
        gamma=packed[at[0]],
        truncated=whole[at[1]],
        floor=whole[at[2]],
        shrinking=packed[at[3]],
        baseline_shape=packed[at[4]],
        baseline_rate=packed[at[5]],
        frailty_softness=packed[at[6]],
        tolerance=packed[at[7]],
        gamma_shapes=packed[at[8] : at[9]],
        beta_mean=packed[at[9] : at[10]],
        beta_sd=packed[at[10] : at[11]],
        columns=packed[at[11] : at[12]],
        entry=packed[at[12] : at[13]],
        exit=packed[at[13] : at[14]],
        weight=packed[at[14] : at[15]],
        lower=packed[at[15] : at[16]],
        upper=packed[at[16] : at[17]],
        softness=packed[at[17] : at[18]],
        walk=packed[at[18] : at[19]],
        cluster_events=packed[at[19] : at[20]],
        larger_clusters=packed[at[20] : at[21]],
        cosines=packed[at[21] : at[22]],
        probe=packed[at[22] : at[23]],
        anchor=packed[at[23] : at[24]],
        shortlist=whole[at[24] : at[25]],
        first_row=whole[at[25] : at[26]],
        events=whole[at[26] : at[27]],
        end_of_risk=whole[at[27] : at[28]],
        first_interval=whole[at[28] : at[29]],
        cluster=whole[at[29] : at[30]],
        opens=whole[at[30] : at[31]],
    )
