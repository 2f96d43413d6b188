"""Measurements bend where γ is estimated, curves go on, and the reference may move."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.api.display import how_to_read

from ..cohorts import allowing, plain_model

SURV = "Surv(time, event) ~ "


def followed(rng, hazard, end=8, **columns):
    time, censored = rng.exponential(1 / hazard), rng.uniform(0, end, len(hazard))
    return pd.DataFrame({"time": np.minimum(time, censored), "event": time < censored, **columns})


def briefly(covariates, data, **options):
    with allowing(bc.BoxCoxWarning):  # of chains this short
        return bc.fit(SURV + covariates, data, draws=250, chains=2, random_seed=1, **options)


def holds(fit, change, truth):
    row = fit.effects(change).iloc[0]
    return row["ratio_lower"] < truth < row["ratio_upper"]


def test_one_mistyped_age_decides_neither_gamma_nor_the_effect():
    rng = np.random.default_rng(0)
    age = rng.normal(60, 10, 1500)
    data = followed(rng, 0.2 * np.exp(0.05 * (age - 60)), age=age)
    data.loc[0, "age"] *= 10
    bent, straight = (briefly("age", data, curves=curves) for curves in (True, False))
    assert holds(bent, {"age": [53, 67]}, np.exp(0.7))
    assert not holds(straight, {"age": [53, 67]}, np.exp(0.7))
    assert "curves=False" in str(bent)
    assert "curves=False" not in str(straight)


def test_a_bent_measurement_keeps_its_name_and_its_unit():
    """Under a prior that all but fixes γ at 1, its row is the hazard difference for one unit."""
    rng = np.random.default_rng(0)
    dose = rng.gamma(2, 20, 3000)
    data = followed(rng, 0.2 + 0.004 * dose, dose=dose)
    row = briefly("dose", data, prior=bc.StandardizedPrior(gamma_prior=(300, 2))).summary().iloc[0]
    assert row.name == "dose"
    assert abs(row["mean"] - 0.004) < 3 * row["sd"] < 0.002


def test_a_fixed_gamma_takes_the_formula_as_written(gbsg2):
    assert bc.BoxCoxHazard(SURV + "age", gbsg2, gamma=0.5).reference.index.tolist() == ["age"]
    assert bc.BoxCoxHazard(SURV + "age", gbsg2).reference["age"] == approx(53, abs=1)


def test_a_curve_reaches_the_top_of_the_data_and_widens_beyond():
    rng = np.random.default_rng(0)
    x, top = np.exp(0.6 * rng.normal(size=4000)), np.exp(0.6 * 3.09)
    data = followed(rng, 0.1 * np.exp(0.6 * x), x=x)
    going_on, flat = (briefly(f"s(x{ends})", data, gamma=0) for ends in ("", ", ends='flat'"))
    assert holds(going_on, {"x": [1, top]}, np.exp(0.6 * (top - 1)))
    assert not holds(flat, {"x": [1, top]}, np.exp(0.6 * (top - 1)))
    with allowing(bc.BoxCoxWarning):  # of values outside the data
        table = going_on.effects({"x": [1, x.min(), -1, -10]})
    assert (np.diff(np.log(table["ratio_upper"] / table["ratio_lower"])) > 1).all()


@pytest.mark.slow
def test_the_average_patient_may_have_no_hazard():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    fit = briefly("x", followed(rng, np.maximum(1e-12, x - 0.2), x=x), gamma=1)
    assert fit.effects({"x": [1, 2]})["difference"].item() == approx(1, abs=0.25)
    assert fit.model.reference["x"] > 0.2


@pytest.mark.parametrize("gamma", [0, 0.5, 1])
def test_a_ratio_is_a_prior_on_the_coefficient_over_the_rate_to_the_gamma(gbsg2, gamma):
    unit = (gbsg2["event"].sum() / gbsg2["time"].sum()) ** gamma
    ours, theirs = (
        plain_model(SURV + "size + age", gbsg2, gamma, prior=prior)._model.scaled_prior
        for prior in (
            bc.StandardizedPrior(ratios={"age": (1.02, 0.01)}),
            bc.StandardizedPrior(coefficients={"age": (np.log(1.02) * unit, 0.01 * unit)}),
        )
    )
    assert [*ours.beta_mean, *ours.beta_sd] == approx([*theirs.beta_mean, *theirs.beta_sd])


@pytest.mark.parametrize(
    ("ratios", "message"),
    [
        ({"hormonal": (-0.3, 0.1)}, "not a logarithm"),
        ({"hormonal": 0.7}, "ratio, sd"),
        ({"grade": (2, 0.1)}, "They are .*grade.T.II"),
        ({"s(age)": (1.1, 0.1)}, "not per unit"),
        ({"size": (1.1, 0.1)}, "Write it outside"),
    ],
)
def test_a_ratio_without_a_meaning_is_refused(gbsg2, ratios, message):
    formula = SURV + "hormonal + grade + s(age) + shrink(size + nodes)"
    with pytest.raises(ValueError, match=message):
        bc.BoxCoxHazard(formula, gbsg2, prior=bc.StandardizedPrior(ratios=ratios))


@pytest.mark.slow
def test_many_weak_predictors_are_calibrated_on_new_patients():
    """New patients have independent standard covariates, so the slope is β̂'β / β̂'β̂."""
    rng, products = np.random.default_rng(0), []
    for _ in range(4):
        x, beta = rng.normal(size=(400, 120)), rng.normal(0, 0.08, 120)
        data = followed(rng, 0.2 * np.exp(x @ beta), 10, **{f"x{k}": x[:, k] for k in range(120)})
        found = briefly("shrink(.)", data, gamma=0).summary()["mean"].to_numpy()[:120]
        products.append([found @ beta, found @ found])
    assert np.divide(*np.sum(products, axis=0)) == approx(1, abs=0.2)


@pytest.mark.parametrize(
    "covariates", ["x * year", "s(x) + year + x:year", "x + year + shrink(x:year)"]
)
def test_a_product_does_not_depend_on_its_origin(covariates):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 1000))
    data = followed(rng, 0.2 * np.exp(0.3 * x * z), x=x, year=2005 + 5 * z)
    fit = briefly(covariates, data, gamma=0)
    ratios = fit.effects({"x": [0, 1]}, at={"year": [2000, 2010]})["ratio"]
    assert np.log(ratios.iloc[1] / ratios.iloc[0]) == approx(0.6, abs=0.2)


@pytest.mark.parametrize("covariates", ["s(x) + year + x:year", "x * year * age"])
def test_nor_does_one_with_two_years_or_of_three_measurements(covariates):
    rng = np.random.default_rng(0)
    (x, a), z = rng.normal(size=(2, 2000)), rng.choice([-1, 1], 2000)
    rate = 0.2 * np.exp(0.3 * x * z * (a if "age" in covariates else 1))
    data = followed(rng, rate, x=x, year=2005 + 5 * z, age=60 + 10 * a)
    fit = briefly(covariates, data, gamma=0, curves=True)
    at = {"year": [2000, 2010]} | ({"age": 70} if "age" in covariates else {})
    ratios = fit.effects({"x": [0, 1]}, at=at)["ratio"]
    assert np.log(ratios.iloc[1] / ratios.iloc[0]) == approx(0.6, abs=0.2)


def test_a_product_that_was_made_by_hand_is_as_free():
    rng = np.random.default_rng(0)
    x, z = rng.integers(2, size=1000), rng.normal(size=1000)
    data = followed(rng, 0.2 * np.exp(0.5 * x * z), x=x, year=2005 + 5 * z).eval("both = x * year")
    found = briefly("x + year + both", data, gamma=0).summary().loc["both"]
    assert found["estimate"] == approx(0.1, abs=3 * found["sd"])
    assert found["sd"] == approx(1 / np.sqrt(data["event"].sum() * 25 / 4), rel=0.25)


@pytest.mark.parametrize("product", ["both", "I(x * year)", "x:year:C(g)"])
def test_a_measurement_stays_straight_beside_a_multiple_of_itself(product):
    rng = np.random.default_rng(0)
    (x, z), g = rng.normal(size=(2, 2000)), rng.integers(2, size=2000)
    data = followed(rng, 0.2 * np.exp(0.3 * x * z), x=60 + 10 * x, year=2005 + 5 * z, g=g)
    data["both"] = data["x"] * data["year"]
    fit = briefly(f"x + year + {product}", data)
    new = pd.DataFrame({"x": [50, 70] * 2, "year": [2000, 2000, 2010, 2010], "g": 0})
    logs = np.log(fit.hazard(new.eval("both = x * year"), 1).summary()["estimate"])
    assert logs @ [1, -1, -1, 1] == approx(1.2, abs=0.3)
    with pytest.raises(bc.DataError, match=r"x:center\(year\)"):
        bc.BoxCoxHazard(f"{SURV}s(x) + year + {product}", data)


def test_a_mistyped_value_or_an_indicator_leaves_a_curve_alone():
    data = bc.datasets.load_gbsg2().assign(g=lambda own: own.index > 3)
    data["typed"] = data["age"].mask(data.index == data["hormonal"].idxmax(), 5900)
    data["dose"] = (data["age"] + 100) * (data.index % 2)
    for covariates, x in (
        ("hormonal * typed", "typed"),
        ("g * age", "age"),
        ("dose + I(dose > 0)", "dose"),
    ):
        assert bc.BoxCoxHazard(SURV + covariates, data)._model.bent == [x]
    bc.BoxCoxHazard(SURV + "s(dose, by=hormonal) + I(dose > 0)", data)


def test_one_mistyped_value_does_not_erase_a_shrunk_covariate():
    clean, covariates = bc.datasets.load_gbsg2(), "hormonal + shrink(age + nodes + progesterone)"
    typed = clean.assign(nodes=clean["nodes"].mask(clean.index == clean["event"].idxmin(), 500))
    ours, truth = (briefly(covariates, d).effects({"nodes": [1, 7]}) for d in (typed, clean))
    assert truth["ratio_lower"].item() < ours["ratio"].item() < truth["ratio_upper"].item()


def test_a_prior_that_was_tightened_is_kept_or_refused():
    trial, tight = bc.datasets.load_gbsg2(), bc.StandardizedPrior(beta_sd=0.1)
    kept = plain_model(SURV + "hormonal * age", trial, 0, prior=tight)._model
    assert kept.scaled_prior.beta_sd == approx(0.1)
    with pytest.raises(bc.DataError, match=r"center\(year\)"):
        plain_model(SURV + "hormonal * I(1990 - age)", trial, 0, prior=tight)


def test_a_jump_is_not_projected_as_a_trend():
    rng = np.random.default_rng(0)
    arm, spent = rng.integers(0, 2, 4000), rng.exponential(size=4000) / 0.15
    time = np.where((spent > 3.5) & (arm == 1), 3.5 + (spent - 3.5) / 4, spent)
    data = pd.DataFrame({"time": time.clip(max=5), "event": time < 5, "arm": arm})
    fit = briefly("tv(arm, cuts=[3.5])", data, gamma=0, intervals="smooth")
    assert fit.hazard({"arm": [0]}, 10).summary()["estimate"].item() == approx(0.15, rel=0.35)


def test_a_rare_reference_does_not_widen_its_indicators_priors():
    trial = bc.datasets.load_gbsg2().assign(
        g=lambda own: np.where(own.index < 8, 0, 1 + own.index % 2)
    )
    assert plain_model(SURV + "C(g) + age", trial)._model.widening == approx(1)


@pytest.mark.parametrize(
    "baseline", [{"intervals": j} for j in ("smooth", 5, 1)] + [{"cuts": [1, 3]}]
)
def test_the_baseline_steps_where_an_effect_does(baseline):
    rng = np.random.default_rng(0)
    arm, spent = rng.integers(0, 2, 3000), rng.exponential(size=3000) / 0.15
    early = np.where(arm, 10, 1)
    time = np.where(spent < 0.08 * early, spent / early, spent + 0.08 * (1 - early))
    data = pd.DataFrame({"time": time.clip(max=5), "event": time < 5, "arm": arm})
    rates = np.bincount(arm, time <= 0.08) / np.bincount(arm, time.clip(max=0.08))
    fit = briefly("tv(arm, cuts=[0.08])", data, gamma=0, **baseline)
    assert fit.summary()["estimate"].iloc[0] == approx(np.log(rates[1] / rates[0]), abs=0.1)


@pytest.mark.parametrize("covariates", ["tv(age, cuts=[500])", "age + I(age**2)"])
@pytest.mark.parametrize("beta_sd", [2.5, 1])
def test_an_earlier_ratio_needs_one_overall_coefficient(covariates, beta_sd):
    prior = bc.StandardizedPrior(beta_sd, ratios={"age": (1.02, 0.01)})
    with pytest.raises(bc.DataError, match="ratios= names 'age'"):
        plain_model(SURV + covariates, bc.datasets.load_gbsg2(), 0, prior=prior)


def test_the_summary_says_where_a_moved_baseline_is():
    model = plain_model(SURV + "nodes", bc.datasets.load_gbsg2())._model
    assert "among the events" in how_to_read(model.about_events())[0]
