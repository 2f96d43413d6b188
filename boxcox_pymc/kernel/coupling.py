"""The terms of the likelihood that are not linear in the cumulative hazards.

Each takes the rows' weighted cumulative hazards, returns its value, and overwrites them with minus
its slope in each row's own, which is that row's weight in the gradient.
"""

import math

import numpy as np

from ..model.coordinates import FREE_FRAILTY_SD
from ..support.arrays import Floats
from .compiling import inner
from .problem import Problem
from .vector_math import log1p


@inner
def integrate_frailty(
    sd: float, spent: Floats, by_cluster: Floats, problem: Problem, gradient: Floats
) -> float:
    """`equations.log_frailty_integral`. A row's weight is its cluster's mean frailty."""
    variance, events = sd * sd, problem.cluster_events
    for i in range(len(spent)):
        by_cluster[np.uint64(problem.cluster[i])] += spent[i]
    value = slope = 0.0
    for c in range(len(events)):
        load = variance * by_cluster[c]
        log_load, mean = log1p(load), (1 + variance * events[c]) / (1 + load)
        value -= (1 / variance + events[c]) * log_load
        slope += log_load / variance - mean * by_cluster[c]
        by_cluster[c] = mean
    for k, count in enumerate(problem.larger_clusters):
        value += count * log1p(k * variance)
        slope += count * k * variance / (1 + k * variance)
    gradient[FREE_FRAILTY_SD] += 2 * slope / sd
    for i in range(len(spent)):
        spent[i] = by_cluster[np.uint64(problem.cluster[i])]
    for i in range(len(problem.weight)):
        spent[i] *= problem.weight[i]
    return value


@inner
def open_windows(spent: Floats, problem: Problem) -> float:
    """`equations.log_window` for the windows, and −H for the other rows."""
    value = 0.0
    for i in range(len(spent)):
        weight = problem.weight[i] if len(problem.weight) else 1.0
        if problem.opens[i] < 0:
            value -= spent[i]
            spent[i] = weight
        else:
            chance = -math.expm1(-spent[i] / weight)
            value += weight * math.log(chance)
            spent[i] = -weight * (1 - chance) / chance
    return value
