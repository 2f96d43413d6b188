"""One model's data and prior, packed into a single buffer for the compiled kernel.

Sizes and γ are data too, so the kernel is compiled once for every model there will ever be.
"""

from typing import NamedTuple

import numpy as np

from ..model.hazard import NEGLIGIBLE_GAMMA
from ..model.specification import Specification
from ..support.arrays import Floats, Ints
from .compiling import inner

ESTIMATED = -1.0
NOT_TRUNCATED = -1


class Problem(NamedTuple):
    """Rows are sorted by the interval that they end in, events first, so that sets are ranges."""

    gamma: float
    truncated: int
    baseline_shape: float
    baseline_rate: float
    gamma_shapes: Floats
    beta_mean: Floats
    beta_sd: Floats
    columns: Floats  # the design matrix, one column after another
    entry: Floats
    exit: Floats
    lower: Floats
    upper: Floats
    softness: Floats  # w_j
    first_row: Ints  # of those that end in each interval; then the number of rows
    events: Ints
    end_of_risk: Ints  # no row from here on is at risk in the interval
    first_interval: Ints  # of each stratum; then the number of intervals


def pack(specification: Specification, softness: Floats) -> Floats:
    """Lay a model's `Problem` out as the offsets of its fields, then the fields."""
    cohort, partition = specification.cohort, specification.partition
    outcome, prior, rate = cohort.rows.outcome, specification.scaled_prior, cohort.event_rate
    interval = specification.exit_intervals()
    order = np.lexsort((outcome.entry, ~outcome.event, interval))
    first_row = np.searchsorted(interval[order], np.arange(len(partition) + 1))
    end_of_risk = first_row[:-1].copy()
    sorted_rows = outcome.entry[order], outcome.exit[order], cohort.rows.stratum[order]
    for j, at_risk, _ in partition.exposures(*sorted_rows):
        end_of_risk[j] = at_risk[-1] + 1

    gamma = specification.gamma
    problem = Problem(
        gamma=ESTIMATED if gamma == "estimate" else float(gamma >= NEGLIGIBLE_GAMMA) * gamma,
        truncated=NOT_TRUNCATED if prior.truncated is None else prior.truncated,
        baseline_shape=prior.baseline_shape,
        baseline_rate=prior.baseline_rate,
        gamma_shapes=np.array(prior.gamma_shapes),
        beta_mean=prior.beta_mean,
        beta_sd=prior.beta_sd,
        columns=specification.standard_design()[order].T,
        entry=outcome.entry[order] * rate,
        exit=outcome.exit[order] * rate,
        lower=partition.lower * rate,
        upper=partition.upper * rate,
        softness=softness,
        first_row=first_row,
        events=np.bincount(interval[outcome.event], minlength=len(partition)),
        end_of_risk=end_of_risk,
        first_interval=partition.offsets,
    )
    fields = [np.ravel(field).view(np.float64) for field in problem]  # integers keep their bits
    offsets = len(fields) + 1 + np.cumsum([0, *map(len, fields)])
    return np.concatenate([offsets.view(np.float64), *fields])


@inner
def unpack(packed: Floats) -> Problem:
    """View a buffer that `pack` made, without copying it."""
    whole = packed.view(np.int64)
    at = whole  # the offsets come first
    return Problem(
        gamma=packed[at[0]],
        truncated=whole[at[1]],
        baseline_shape=packed[at[2]],
        baseline_rate=packed[at[3]],
        gamma_shapes=packed[at[4] : at[5]],
        beta_mean=packed[at[5] : at[6]],
        beta_sd=packed[at[6] : at[7]],
        columns=packed[at[7] : at[8]],
        entry=packed[at[8] : at[9]],
        exit=packed[at[9] : at[10]],
        lower=packed[at[10] : at[11]],
        upper=packed[at[11] : at[12]],
        softness=packed[at[12] : at[13]],
        first_row=whole[at[13] : at[14]],
        events=whole[at[14] : at[15]],
        end_of_risk=whole[at[15] : at[16]],
        first_interval=whole[at[16] : at[17]],
    )
