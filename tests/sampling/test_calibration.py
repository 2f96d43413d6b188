"""Simulation-based calibration: where the truth is drawn from the prior, its rank is uniform."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import boxcox_pymc as bc
from boxcox_pymc.sampling.dispatch import sample
from boxcox_pymc.support.errors import collecting_warnings
from boxcox_pymc.support.progress import ignore
from boxcox_pymc.support.settings import Settings

from .. import literal
from ..benchmarks.gamma_coverage import study
from ..cohorts import allowing

PRIOR = bc.YinIbrahimPrior("dose", beta_sd=1, baseline_shape=3, baseline_rate=3)
Z = np.column_stack([np.tile([1.0, 2.0], 5), np.linspace(0.5, 2.5, 10)])
CUTS, REPLICATIONS, BINS = [0.3], 1500, 20
# For the smallest of four p-values, in each of six tests.
LEVEL = 0.01 / 24

pytestmark = pytest.mark.slow


def draw_from_prior(gamma, rng):
    """Equation 2.4: λ and the other coefficient are free, and β_k is a truncated normal."""
    baseline, other = rng.gamma(3, 1 / 3, 2), rng.normal()
    lowest = -literal.h(Z, [0, other], baseline, gamma, 0) if gamma else -np.inf
    return [stats.truncnorm.rvs(lowest, np.inf, random_state=rng), other], baseline


def smallest_p_value(gamma, method, normalised=True):
    rng, ranks = np.random.default_rng(0), []
    settings = Settings.read([gamma], method=method, chains=1, draws=BINS - 1, thin=40)
    while len(ranks) < REPLICATIONS:
        beta, baseline = draw_from_prior(gamma, rng)
        truth = {"gamma": gamma, "baseline": baseline, "cuts": CUTS, "random_seed": rng}
        columns, effects = (dict(zip(["dose", "x"], v, strict=True)) for v in (Z.T, beta))
        data = bc.simulate(columns, effects, **truth)
        with collecting_warnings():
            model = bc.BoxCoxHazard(
                "Surv(time, event) ~ dose + x", data, gamma, cuts=CUTS, prior=PRIOR
            )
        if len(model.cuts) == 0:
            continue  # choosing by the data alone leaves the ranks uniform
        specification = model._specification
        if not normalised:
            prior = replace(specification.scaled_prior, truncated=None)
            specification = replace(specification, scaled_prior=prior)
        draws = sample(specification, settings.with_seed(rng), ignore)[1].parameters
        ranks.append(
            (np.hstack([draws["beta"][0], draws["baseline"][0]]) < [*beta, *baseline]).sum(0)
        )
    counts = [np.bincount(own, minlength=BINS) for own in np.transpose(ranks)]
    return stats.chisquare(counts, axis=1).pvalue.min()


@pytest.mark.parametrize("method", ["nuts", "gibbs"])
@pytest.mark.parametrize("gamma", [0, 0.5, 1])
def test_ranks_are_uniform(gamma, method):
    assert smallest_p_value(gamma, method) > LEVEL


@pytest.mark.parametrize("method", ["nuts", "gibbs"])
@pytest.mark.parametrize("gamma", [0.5, 1])
def test_the_check_fails_without_the_normalising_constant(gamma, method):
    assert smallest_p_value(gamma, method, normalised=False) < LEVEL


@pytest.mark.parametrize("gamma", [0.2, 0.5, 0.8])
def test_gammas_intervals_cover_the_truth_and_narrow(gamma):
    with allowing(bc.SamplingWarning):
        small, large = (study(n, gamma, replications=20).table.iloc[0] for n in (200, 3200))
    covered = round(20 * (small["coverage"] + large["coverage"]))
    assert stats.binom.cdf(covered, 40, 0.95) > 0.001
    # Not as 1/√n: in the small study it is the prior that bounds the SD.
    error = np.hypot(small["posterior_sd_mcse"], large["posterior_sd_mcse"])
    assert small["posterior_sd"] - large["posterior_sd"] > 3 * error
