"""``sampling_weights=`` and ``cluster=``, against R's robust standard errors and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.sampling import sandwich

from ..cohorts import allowing, plain_model, r_data, seeds, split_rows
from .simulated import END, FORMULA, case_cohort, population

SAMPLER = {"random_seed": 1}


def fitted(formula, data, **options):
    with allowing(bc.MisfitWarning):
        return bc.fit(formula, data, **{"gamma": 0, "intervals": 3} | SAMPLER | options)


def assert_like_r(fit, **expected):
    """Against ``coxph(..., robust = TRUE)``."""
    table = fit.summary()
    for name, (estimate, robust_se) in expected.items():
        assert table.loc[name, "mean"] == approx(estimate, abs=0.25 * robust_se)
        assert table.loc[name, "sd"] == approx(robust_se, rel=0.08)


def test_a_case_cohort_study():
    sample = r_data("survival", "nwtco").query("rel == 1 or `in.subcohort`")
    sample = sample.eval("unfavourable = histol - 1\nlate = (stage > 2) * 1\nweight = 6 - 5 * rel")
    formula = "Surv(edrel, rel) ~ unfavourable + late"
    fit = fitted(formula, sample, sampling_weights="weight", intervals="smooth")
    assert_like_r(fit, unfavourable=(1.429, 0.144), late=(0.545, 0.121))


def test_a_case_cohort_study_of_a_rare_outcome():
    """Against the weighted maximum of the likelihood, and its robust standard error."""
    rng = np.random.default_rng(0)
    x = (rng.random(100_000) < 0.15) * 1
    time = rng.exponential(300 / 2.0**x)
    cohort = pd.DataFrame({"time": time.clip(max=1), "event": time < 1, "x": x})
    sample = cohort[cohort["event"] | (rng.random(len(x)) < 0.01)].eval("w = 100 - 99 * event")
    arm, events, at_risk = sample["x"], sample.eval("w * event"), sample.eval("w * time")
    total = np.bincount(arm, events)
    rate = total / np.bincount(arm, at_risk)
    error = np.linalg.norm((events - rate[arm] * at_risk) / total[arm])
    fit = fitted("Surv(time, event) ~ x", sample, sampling_weights="w")
    assert_like_r(fit, x=(np.log(rate[1] / rate[0]), error))


def test_inverse_propensity_weights():
    women, models = r_data("survival", "rotterdam"), pytest.importorskip("statsmodels.formula.api")
    propensity = "hormon ~ age + meno + np.log1p(nodes) + C(size) + np.log1p(pgr)"
    chance = models.logit(propensity, women).fit(disp=False).predict()
    women["weight"] = 1 / np.where(women["hormon"], chance, 1 - chance)
    fit = fitted("Surv(dtime, death) ~ hormon", women, sampling_weights="weight", intervals=5)
    assert_like_r(fit, hormon=(-0.299, 0.149))


def test_two_eyes_of_one_patient():
    """The naive standard error of trt is 0.169, which the tolerance excludes."""
    eyes = r_data("survival", "retinopathy")
    fit = fitted("Surv(futime, status) ~ trt + risk", eyes, cluster="id", intervals=5)
    assert_like_r(fit, trt=(-0.778, 0.150), risk=(0.146, 0.059))


@pytest.fixture(scope="module")
def sample():
    return case_cohort(np.random.default_rng(0), 0.5).reset_index(names="id").assign(start=0.0)


@pytest.fixture(scope="module")
def weighted(sample):
    return fitted(FORMULA, sample, gamma=0.5, sampling_weights="weight")


@pytest.mark.parametrize(("gamma", "constraint"), [(0, "paper"), (0.5, "floor"), (1, "paper")])
def test_two_rates_with_weights_that_change_within_a_subject(sample, gamma, constraint):
    """Each arm's rate is a ratio of weighted sums, whose variance survey texts give."""
    rows = split_rows(sample.rename(columns={"time": "stop"}), 1).reset_index(drop=True)
    rows["weight"] *= np.where(rows["start"] > 0, 3, 1)
    options = {"gamma": gamma, "constraint": constraint, "intervals": 1, "id": "id"}
    fit = fitted("Surv(start, stop, event) ~ treated", rows, sampling_weights="weight", **options)
    rates = fit.hazard({"treated": [0, 1]}, 0.1).draws
    rows = rows.eval("events = weight * event\nat_risk = weight * (stop - start)")
    for arm, own in rows.groupby("treated"):
        events, at_risk = own.groupby("id")[["events", "at_risk"]].sum().to_numpy().T
        rate = events.sum() / at_risk.sum()
        error = np.linalg.norm(events - rate * at_risk) / at_risk.sum()
        assert rates[:, :, arm].mean() == approx(rate, abs=0.2 * error)
        assert rates[:, :, arm].std() == approx(error, rel=0.07)


@pytest.mark.parametrize("factor", [1e-7, 1234.5])
def test_the_scale_of_the_weights_changes_nothing(sample, weighted, factor):
    scaled = sample.assign(weight=factor * sample["weight"])
    other = fitted(FORMULA, scaled, gamma=0.5, sampling_weights="weight")
    pd.testing.assert_frame_equal(other.summary(), weighted.summary())


@pytest.mark.parametrize("gamma", [0, 0.5, 1])
@pytest.mark.slow
def test_equal_weights_change_little_with_gamma_estimated(gamma):
    """At 0 and 1 the posterior of γ leans on the end of its range."""
    rng, n = np.random.default_rng(1), 5000  # with 1,000, a sandwich is off by 15% by chance
    covariates = {"x": rng.random(n), "arm": rng.integers(2, size=n), "w": np.full(n, 7)}
    truth = {"gamma": gamma, "baseline": [0.2, 1.0], "cuts": [0.3], "censoring": 0.2}
    data = bc.simulate(covariates, {"x": 2, "arm": 1}, **truth, random_seed=rng)
    options = {"gamma": "estimate", "intervals": None, "cuts": [0.3]}
    plain, robust = (
        fitted("Surv(time, event) ~ x + arm", data, sampling_weights=column, **options).summary()
        for column in (None, "w")
    )
    assert_allclose(robust["sd"], plain["sd"], rtol=0.15)
    assert ((robust["mean"] - plain["mean"]).abs() < 0.15 * plain["sd"]).all()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"gamma": 0.5}),
        ("Surv(left, right, type='interval2') ~ x + treated", {}),
        ("Rate(events, time) ~ x + treated", {"intervals": None}),
        (FORMULA, {"background": "background"}),
    ],
)
def test_copies_within_a_cluster_add_nothing(formula, options):
    once = population(np.random.default_rng(2), 0.5, 400).eval("events = event * 1")
    once["left"] = np.where(once["event"], np.floor(once["time"] * 20) / 20, END)
    once["right"], once["background"] = (once["left"] + 0.05).where(once["event"]), 0.1
    copies = pd.concat([once] * 3, ignore_index=True)
    plain = fitted(formula, once, **options).summary()[:2]
    robust = fitted(formula, copies, cluster="clinic", **options).summary()[:2]
    assert_allclose(robust["sd"], plain["sd"], rtol=0.15)


def test_a_cluster_may_span_the_parts_that_are_scored_at_once(sample, monkeypatch):
    options = {"cluster": "group", "sampling_weights": "weight"}
    data = sample.assign(group=sample["id"] % 50)
    whole = fitted(FORMULA, data, **options).summary()[["mean", "sd"]]
    monkeypatch.setattr(sandwich, "BLOCK", 5)
    pd.testing.assert_frame_equal(fitted(FORMULA, data, **options).summary()[["mean", "sd"]], whole)


@given(seeds)
def test_the_map_is_symmetric_and_gives_the_sandwich(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 4, 4))
    curvature, filling = a @ a.T + np.eye(4), b @ b.T
    move, bread = sandwich.symmetric_map(curvature, filling - curvature), np.linalg.inv(curvature)
    assert_allclose(move, move.T, atol=1e-9)
    assert_allclose(move @ bread @ move, bread @ filling @ bread, atol=1e-9)


def test_standardised_answers_use_the_weights(sample, weighted):
    each = weighted.survival(sample, 0.2).summary()["mean"]
    [adjusted] = weighted.standardized("survival", times=0.2, population=sample).summary()["mean"]
    assert adjusted == approx(np.average(each, weights=sample["weight"]), abs=1e-4)
    assert adjusted != approx(each.mean(), abs=1e-3)


def test_scores_are_marked_or_withheld(weighted):
    assert "design-based" in repr(weighted)
    with pytest.warns(bc.SamplingWarning, match="Scores are not valid"):
        assert "not valid" in weighted.scores().attrs["notes"][0]
    assert not hasattr(weighted.idata, "log_likelihood")
    with pytest.raises(ValueError, match="LOO and WAIC are not valid"):
        weighted.add_log_likelihood()


@pytest.mark.slow
def test_a_grid_is_adjusted_and_says_that_its_ranking_is_not_valid(sample, weighted):
    options = {"sampling_weights": "weight", "constraint": "floor"} | SAMPLER
    with pytest.warns(bc.SamplingWarning, match="Scores are not valid"):
        grid = bc.fit_grid(FORMULA, sample, [0, 0.5], [3], **options)
    assert "not valid" in repr(grid)
    assert_allclose(grid[0.5, 3].summary()["sd"], weighted.summary()["sd"], rtol=0.1)


def test_a_sampler_that_cannot_adjust_refuses(sample):
    model = plain_model(FORMULA, sample, 0, 1, sampling_weights="weight")
    for method in ("gibbs", "pymc"):
        with pytest.raises(ValueError, match="cannot take sampling_weights= or cluster="):
            model.fit(method=method)


def test_a_weight_that_dominates_is_named_with_the_effective_size(sample):
    mistyped = sample.assign(weight=sample["weight"].mask(sample.index == 9, 1200))
    size = mistyped["weight"].sum() ** 2 / (mistyped["weight"] ** 2).sum()
    with pytest.warns(bc.DataWarning, match=f"dominate.*effective size of {size:.1f}.*rows 9"):
        plain_model(FORMULA, mistyped, intervals=1, sampling_weights="weight")


def test_other_spellings_point_here(sample):
    with pytest.raises(bc.DataError, match="pass cluster='clinic'"):
        plain_model(f"{FORMULA} + cluster(clinic)", sample)
    fractions = sample.eval("weight = weight * 1.5")
    assert "design-based" in repr(plain_model(FORMULA, fractions, weights="weight"))
    assert "weight is a count" in repr(plain_model(FORMULA, sample, weights="weight"))


@pytest.mark.slow
def test_a_design_never_spreads_gamma_wider_than_its_prior(gbsg2):
    data = gbsg2.assign(w=2.5 - 1.5 * gbsg2["event"])
    formula = "Surv(time, event) ~ hormonal + s(age, k=4) + s(np.log(nodes), k=4)"
    with allowing(bc.DataWarning):  # that the data say little of γ
        fit = fitted(formula, data, gamma="estimate", intervals="smooth", sampling_weights="w")
    gamma = fit.idata.posterior["gamma"].to_numpy()
    assert 0.15 < gamma.std() < 0.3
    assert ((gamma < 0.02) | (gamma > 0.98)).mean() < 0.06


@pytest.mark.parametrize("heavier", [20, 100])
def test_an_oversampled_arm_has_its_own_rate_and_error(heavier):
    rng, arm = np.random.default_rng(1), np.arange(1200) % 2
    time = rng.exponential(10 * np.exp(-0.4 * arm))
    data = pd.DataFrame({"time": time.clip(max=4), "event": time < 4, "arm": arm})
    data["w"] = np.where(arm, 1, heavier)
    fit = fitted("Surv(time, event) ~ arm", data, sampling_weights="w", intervals=1)
    events, spent = data.loc[arm == 1, ["event", "time"]].sum()
    logs = np.log(fit.hazard({"arm": [1]}, 1).draws.to_numpy())
    assert np.median(logs) == approx(np.log(events / spent), abs=0.5 / events**0.5)
    assert logs.std() == approx(events**-0.5, rel=0.25)


def test_counted_subjects_who_are_their_own_clusters_are_scored_one_by_one():
    data = population(np.random.default_rng(0), 0, 300).assign(w=9)
    fit = fitted(FORMULA, data, weights="w", id="clinic", cluster="clinic")
    copies = pd.concat([data] * 9).assign(w=1, clinic=np.arange(2700))
    assert fit.log_score(data)["se"] == approx(fit.log_score(copies)["se"])
    ours, theirs = (fit.validate(own, 0.2, random_seed=1).iloc[0] for own in (data, copies))
    assert ours["upper"] - ours["lower"] == approx(theirs["upper"] - theirs["lower"], rel=0.2)
