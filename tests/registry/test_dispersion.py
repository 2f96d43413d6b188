"""The test of a table's dispersion."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import boxcox_pymc as bc
from boxcox_pymc.checks.dispersion import overdispersed

from ..cohorts import allowing
from ..scoring.right_models import about_the_mode

FORMULA = "Rate(deaths, years) ~ a"


def alarms(mean, spread, cells, tables):
    rng, a = np.random.default_rng(0), np.arange(cells) % 2
    for _ in range(tables):
        years = rng.lognormal(0, 1, cells)
        luck = rng.gamma(spread**-2, spread**2, cells) if spread else 1
        table = pd.DataFrame({"a": a, "years": years, "deaths": rng.poisson(mean * years * luck)})
        yield table, overdispersed(about_the_mode(FORMULA, table, 200, gamma=0))


def test_for_large_counts_it_is_pearsons_test():
    found = []
    for table, alarm in alarms(300, 0.06, 10, 20):
        sums = table.groupby("a").transform("sum")
        fitted = table["years"] * sums["deaths"] / sums["years"]
        p_value = chi2.sf(((table["deaths"] - fitted) ** 2 / fitted).sum(), 8)
        assert alarm == (p_value < 0.05) or 0.04 < p_value < 0.06
        found.append(alarm)
    assert len(set(found)) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "least", "most"), [(0, 0.01, 0.1), (1.2, 0.8, 1)])
def test_for_small_counts_it_keeps_its_level_and_has_power(spread, least, most):
    assert least <= np.mean([alarm for _, alarm in alarms(0.2, spread, 300, 100)]) <= most


def test_a_saturated_table_shows_no_dispersion():
    table = {"a": [0, 1], "years": [10.0, 10.0], "deaths": [3, 80]}
    assert not overdispersed(about_the_mode(FORMULA, table, gamma=0))


@pytest.mark.slow
def test_two_cells_in_each_stratum_give_what_a_covariate_for_the_strata_gives():
    """The strata's five Gamma priors would take the upper limit from about 3.4 to 50.

    That limit lies in a long tail, and with the usual draws it varies by 6% from seed to seed.
    """
    doctors, smoking = bc.datasets.load_british_doctors(), "Rate(deaths, person_years) ~ smoker"
    ours, theirs = (
        bc.fit(formula, doctors, gamma=0, draws=4000, random_seed=1, **options).effects("smoker")
        for formula, options in [(smoking, {"strata": "age"}), (f"{smoking} + age", {})]
    )
    limits = ["ratio", "ratio_lower", "ratio_upper"]
    assert ours[limits].to_numpy() == pytest.approx(theirs[limits].to_numpy(), rel=0.2)


def test_many_strata_do_not_lift_the_baseline_against_a_few_frailties():
    rng, (region, age) = np.random.default_rng(0), np.divmod(np.arange(8 * 30), 30)
    luck = rng.gamma(4, 0.25, 8)
    table = {
        "region": region,
        "age": age,
        "years": 1000.0,
        "deaths": rng.poisson(20 * luck[region]),
    }
    fit = bc.fit(
        "Rate(deaths, years) ~ 1", table, gamma=0, strata="age", frailty="region", random_seed=1
    )
    summary = fit.summary()["estimate"]
    assert summary.filter(like="baseline").mean() == pytest.approx(0.02 * luck.mean(), rel=0.15)
    assert summary["frailty_sd"] == pytest.approx(luck.std(ddof=1) / luck.mean(), rel=0.3)


@pytest.mark.parametrize("spread", [0, 0.3])
def test_all_of_a_grid_get_a_frailty_or_none(spread):
    """Without the spread, only the wrong γ leaves the counts overdispersed."""
    rng, (a, b) = np.random.default_rng(0), np.divmod(np.arange(40) % 4, 2)
    luck = rng.gamma(spread**-2, spread**2, 40) if spread else 1
    table = {"a": a, "b": b, "years": 100.0, "deaths": rng.poisson(100 * 3**a * 3**b * luck)}
    with allowing(bc.SamplingWarning):  # large cells strain LOO
        grid = bc.fit_grid(f"{FORMULA} + b", table, [0, 1], random_seed=1)
    assert ["frailty_sd" in own.summary().index for own in grid.values()] == [spread > 0] * 2


def test_a_sceptical_prior_is_not_taken_for_overdispersion():
    cells = pd.DataFrame({"x": [0, 1] * 6, "years": 1000, "n": [70, 128] * 6})
    prior = bc.StandardizedPrior(ratios={"x": (1, 0.07)})
    with allowing(bc.BoxCoxWarning):
        fit = bc.fit("Rate(n, years) ~ x", cells, gamma=0, prior=prior, random_seed=1)
    variance = 1 / 420 + 1 / 768
    shrunk = np.log(128 / 70) * 0.07**2 / (0.07**2 + variance)
    assert fit.summary().loc["x", "mean"] == pytest.approx(shrunk, abs=0.02)
