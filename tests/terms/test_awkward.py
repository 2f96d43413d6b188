"""Covariates as they come: few values, a spike at zero, a mistyped value."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc

QUICK = {"gamma": 0, "intervals": 1, "thin": 1, "random_seed": 1}


def with_rate(x, rate):
    time = np.random.default_rng(0).exponential(size=len(x)) / rate(x)
    return pd.DataFrame({"x": x, "time": time.clip(max=1), "event": time < 1})


def assert_recovered(data, rate, values):
    fit = bc.fit("Surv(time, event) ~ s(x)", data, **QUICK)
    draws = np.log(fit.hazard({"x": values}, 0.5).draws[..., 0])
    mean, sd = draws.mean(("chain", "draw")), draws.std(("chain", "draw"))
    assert (np.abs(mean - np.log(rate(np.array(values)))) < 3 * sd).all()
    assert (draws[..., 1] - draws[..., 0]).quantile(0.025) > 0.5  # of the true 1.2 or more


def test_three_values_get_three_rates():
    rate = np.array([0.5, 2, 0.8]).__getitem__
    assert_recovered(with_rate(np.arange(600) % 3, rate), rate, [0, 1, 2])


@pytest.mark.parametrize("share", [0.6, 0.9])
def test_a_spike_at_zero(share):
    def rate(x):
        return 0.5 + np.log1p(x)

    rng = np.random.default_rng(1)
    x = rng.lognormal(1, 1, 1500) * (rng.random(1500) > share)
    assert_recovered(with_rate(x, rate), rate, [0, 2, 5, 10])


def test_a_mistyped_value_moves_nothing(gbsg2):
    typed = gbsg2.assign(age=gbsg2["age"].mask(gbsg2.index == 3, 5900))
    right, wrong = (
        bc.fit("Surv(time, event) ~ s(age)", data, **QUICK | {"intervals": 5})
        .effects({"age": [50, 35, 65]})["ratio"]
        .tolist()
        for data in (gbsg2, typed)
    )
    assert wrong == approx(right, rel=0.04)


def test_a_default_curve_follows_a_logarithm_along_a_long_tail():
    x = np.random.default_rng(1).lognormal(1, 1.5, 3000)
    data = with_rate(x, lambda x: 0.5 * x**0.4)
    fit = bc.fit("Surv(time, event) ~ s(x, k=4)", data, **QUICK)
    assert fit.effects({"x": [3, 10]})["ratio"].item() == approx((10 / 3) ** 0.4, rel=0.08)


def test_a_plateau_has_its_own_hazard():
    rng = np.random.default_rng(0)
    time = np.where(rng.random(1000) < 0.5, 15, rng.uniform(0, 2, 1000))
    data = {"time": time, "event": time < 15, "x": np.arange(1000) % 2}
    fit = bc.fit("Surv(time, event) ~ x", data, gamma=0, random_seed=1)
    assert fit.survival({"x": 0}, 15, given=3).summary()["estimate"].item() > 0.99


def test_whole_years_are_refused_only_where_they_bias_survival():
    years = np.ceil(np.random.default_rng(0).exponential([[3], [50]], (2, 2000)))
    common, rare = ({"time": own.clip(max=6), "event": own <= 6} for own in years)
    bc.BoxCoxHazard("Surv(time, event) ~ 1", rare, 0)
    with pytest.raises(bc.DataError, match="interval2"):
        bc.BoxCoxHazard("Surv(time, event) ~ 1", common, 0)


@pytest.mark.parametrize(("at", "before", "after"), [(0, 0, 0.02), (0.5, 0.47, 0.5)])
def test_a_burst_of_events_stays_at_its_time(at, before, after):
    time = np.append(np.full(60, at), np.linspace(0.01, 12, 540))
    data = {"time": time.clip(max=3), "event": time < 3}
    fit = bc.fit("Surv(time, event) ~ 1", data, gamma=0, random_seed=1)
    survival = fit.survival(times=[before, after]).summary()["estimate"]
    assert -np.diff(survival).item() == approx(0.1, abs=0.02)
