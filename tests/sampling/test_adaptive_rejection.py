"""Adaptive rejection sampling against distributions whose CDF is known."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from boxcox_pymc.sampling import adaptive_rejection as ars


@numba.njit
def draw(count, shape, rate, precision, lower, upper, start, scale, rng):
    """Draw from x^(shape − 1) exp(−rate x − precision x² / 2), with a new hull each time."""

    def tangent(x):
        power = (shape - 1) * math.log(x) if shape > 1 else 0.0
        slope = (shape - 1) / x if shape > 1 else 0.0
        return power - rate * x - precision * x * x / 2, slope - rate - precision * x

    hull, draws = ars.new_hull(), np.empty(count)
    for n in range(count):
        ars.start(hull, lower, upper, scale)
        ars.add(hull, start, *tangent(start))
        while True:
            x, threshold = ars.next_probe(hull), math.inf
            if math.isnan(x):
                x, threshold = ars.propose(hull, rng)
            if threshold <= ars.squeeze(hull, x) or threshold <= tangent(x)[0]:
                break
            ars.add(hull, x, *tangent(x))
        draws[n] = x
    return draws


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize(
    ("density", "support", "start", "truth"),
    [
        ((1, 0, 1), (-np.inf, np.inf), 25, stats.norm()),
        ((1, 0, 1), (4, np.inf), 9, stats.truncnorm(4, np.inf)),
        ((3, 2, 0), (0, np.inf), 0.01, stats.gamma(3, scale=0.5)),
        ((1, 2, 0), (0, np.inf), 1, stats.expon(scale=0.5)),
        ((1, 0, 0), (2, 5), 3, stats.uniform(2, 3)),
    ],
    ids=["normal", "far tail", "gamma", "exponential", "flat"],
)
def test_draws_are_exact_from_any_start(density, support, start, truth, scale):
    numbers = map(float, (*density, *support, start, scale))
    draws = draw(20_000, *numbers, np.random.default_rng(0))
    assert stats.kstest(draws, truth.cdf).pvalue > 0.001
