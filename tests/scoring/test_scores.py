"""CPO, DIC, LOO and WAIC against their definitions, real refits and ArviZ."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import signal, special, stats

import boxcox_pymc as bc
from boxcox_pymc.checks import diagnostics
from boxcox_pymc.model.draws import Draws
from boxcox_pymc.scores import criteria as scores
from boxcox_pymc.scores.left_out import of_left_out_events
from boxcox_pymc.support import compat

from .. import literal
from ..cohorts import (
    CUTS,
    FORMULA,
    allowing,
    despite_misfit,
    fit_from,
    flat,
    gammas,
    plain_model,
    random_cohort,
    random_fit,
    seeds,
    split_rows,
)
from ..expected import E1690
from .right_models import follow

# So few draws give a high Pareto k, which other tests are about.
few_draws = pytest.mark.filterwarnings("ignore:Pareto k is above")

pytestmark = despite_misfit


@few_draws
@given(seeds, gammas)
def test_scores_are_section_4s_formulas(seed, gamma):
    frame = random_cohort(seed)
    fit = random_fit(plain_model(FORMULA, frame, gamma, cuts=CUTS), seed)
    beta, baseline = flat(fit.idata.posterior["beta"]), flat(fit.idata.posterior["baseline"])
    z = (frame[["x", "dose"]] - fit.model.reference).to_numpy()

    def by_subject(beta, baseline):
        rows = zip(frame["start"], frame["stop"], frame["event"], z @ beta.T, strict=True)
        return np.array([literal.row_log_likelihood(*row, CUTS, baseline.T, gamma) for row in rows])

    pointwise, at_mean = by_subject(beta, baseline), by_subject(beta.mean(0), baseline.mean(0))
    cpo = 1 / np.exp(-pointwise).mean(axis=1)
    scores = fit.scores()
    assert flat(fit.idata.log_likelihood["time"]).T == approx(pointwise, rel=1e-6)
    assert fit.cpo().to_numpy() == approx(cpo, rel=1e-6)
    assert fit.cpo().index.equals(frame.index)
    assert scores["lpml"] == approx(np.log(cpo).sum())
    assert scores["dic"] == approx(-4 * pointwise.sum(axis=0).mean() + 2 * at_mean.sum())
    assert scores["p_dic"] == approx(-2 * pointwise.sum(axis=0).mean() + 2 * at_mean.sum())
    lppd = np.log(np.exp(pointwise).mean(axis=1))
    assert scores["elpd_waic"] == approx((lppd - pointwise.var(axis=1)).sum())
    assert fit.log_score(frame, pointwise=True).to_numpy() == approx(lppd, rel=1e-6)


@few_draws
@given(seeds, gammas | st.just("estimate"), st.sampled_from([None, "site"]))
@pytest.mark.slow
def test_splitting_rows_changes_no_score(seed, gamma, strata):
    frame = random_cohort(seed)
    whole, split = (
        plain_model(FORMULA, rows, gamma, 2, id="id", strata=strata)
        for rows in (frame, split_rows(frame, seed))
    )
    fit = random_fit(whole, seed, draws=50)
    same_draws = fit_from(split, fit._result.samples.parameters)
    assert same_draws.scores().to_numpy() == approx(fit.scores().to_numpy(), rel=1e-7)
    assert same_draws.cpo().sort_index().to_numpy() == approx(fit.cpo().sort_index().to_numpy())
    assert same_draws.residuals().sort_index().to_numpy() == approx(
        fit.residuals().sort_index().to_numpy()
    )


@pytest.mark.slow
def test_cpo_agrees_with_real_refits():
    frame = random_cohort(5, n=30).sort_index()
    # A prior that does not depend on the data, so that every refit is of the same model.
    options = {"gamma": 0.5, "intervals": 1, "prior": bc.YinIbrahimPrior("dose", 0.3, 4, 4)}
    cpo = plain_model(FORMULA, frame, **options).fit(4000, random_seed=1).cpo()
    with allowing(bc.BoxCoxWarning):
        refits = [
            plain_model(FORMULA, frame.drop(i), **options).fit(random_seed=i).log_score(own)
            for i, own in frame.groupby(level=0)
        ]
    assert np.log(cpo).tolist() == approx([refit["log_score"] for refit in refits], abs=0.05)


def test_model_without_covariates_is_conjugate(gbsg2):
    fit = plain_model("Surv(time, event) ~ 1", gbsg2, 0.7, 1).fit(4000, random_seed=1)
    events, at_risk = gbsg2["event"].sum(), gbsg2["time"].sum()
    shape, rate = events + 0.5, at_risk * (1 + 0.001 / events)
    row, exact = fit.summary().iloc[0], stats.gamma(shape, scale=1 / rate)
    assert row["mean"] == approx(exact.mean(), abs=0.05 * exact.std())
    assert row["sd"] == approx(exact.std(), rel=0.04)
    assert exact.cdf(row["hdi_upper"]) - exact.cdf(row["hdi_lower"]) == approx(0.95, abs=0.01)
    rest_shape, rest_rate = shape - gbsg2["event"], rate - gbsg2["time"]
    log_cpo = special.gammaln(shape) - special.gammaln(rest_shape)
    log_cpo += rest_shape * np.log(rest_rate) - shape * np.log(rate)
    assert fit.scores()["lpml"] == approx(log_cpo.sum(), abs=0.1)


@pytest.mark.parametrize("which", ["fit", "free_fit", "with times of 0"])
def test_loo_is_arvizs(request, which):
    if which == "with times of 0":
        with allowing(bc.MisfitWarning):
            fit = plain_model(E1690, request.getfixturevalue("e1690"), 1, 10).fit(random_seed=1)
    else:
        fit = request.getfixturevalue(which)
    loo, ours = compat.import_arviz().loo(fit.idata, pointwise=True), fit.scores()
    elpd, p = (loo.elpd, loo.p) if compat.is_arviz_1() else (loo.elpd_loo, loo.p_loo)
    assert ours[["elpd_loo", "p_loo", "se_loo"]].tolist() == approx([elpd, p, loo.se], abs=1e-6)
    assert ours["max_pareto_k"] == approx(float(loo.pareto_k.max()), abs=1e-6)


def test_scores_wait_until_they_are_wanted_and_arviz_checks_them(fit, monkeypatch):
    az, calls = compat.import_arviz(), []
    monkeypatch.setattr(az, "loo", lambda *a, real=az.loo, **k: calls.append(a) or real(*a, **k))
    again = fit_from(fit.model, fit._result.samples.parameters)
    repr(again), again.summary()
    assert calls == []
    assert again.scores().equals(again.scores())
    assert sum(call[0].log_likelihood.sizes["subject"] for call in calls) == 16  # and only once


def test_an_arviz_that_smooths_in_another_way_scores_everyone(fit, monkeypatch):
    def lower(*arguments, real=compat.loo):
        elpd, k = real(*arguments)
        return elpd - 0.001, k

    usual = fit.scores()["elpd_loo"]
    monkeypatch.setattr(compat, "loo", lower)
    again = fit_from(fit.model, fit._result.samples.parameters)
    assert again.scores()["elpd_loo"] == approx(usual - 0.686, abs=1e-6)


@pytest.mark.parametrize("draws", [10, 24, 30, 400, 4000])
def test_all_subjects_at_once_equal_arvizs_one_by_one(draws):
    rng = np.random.default_rng(draws)
    values = -np.exp(rng.normal(size=(30, draws)) * rng.uniform(0.01, 1.2, (30, 1)))
    values[:10, 1::2] = values[:10, ::2]  # a chain that often stays put
    values[10], values[11, : draws // 2] = 0.0, -9.0  # a certain window, and a flat tail
    theirs = scores.by_arviz(values, 0.8)
    assert np.isfinite(theirs[:, :5]).all()
    assert theirs[10, :5] == approx(0)
    np.testing.assert_allclose(scores.accelerated(values, 0.8), theirs, 1e-7, 1e-9)


def test_arvizs_settings_change_nothing():
    model, az = plain_model(FORMULA, random_cohort(1), 0, 1), compat.import_arviz()
    odd = {"stats.ic_scale": "deviance", "stats.ic_pointwise": False, "stats.ci_prob": 0.5}
    odd |= {"stats.ic_compare_method": "pseudo-bma", "stats.information_criterion": "waic"}
    odd |= {"data.index_origin": 1, "data.sample_dims": ["sample"], "stats.round_to": 0}
    odd |= {"stats.ci_kind": "hdi", "stats.point_estimate": "median"}

    def tables():
        fits = {(0, 1): random_fit(model, 0, 200), (0, 2): random_fit(model, 1, 200)}
        return bc.Grid(fits, "loo", {}).table, fits[0, 1].summary()

    with az.rc_context({name: value for name, value in odd.items() if name in az.rcParams}):
        changed = tables()
    for ours, usual in zip(changed, tables(), strict=True):
        pd.testing.assert_frame_equal(ours, usual)


def test_a_failure_in_scoring_loses_no_draws(monkeypatch, tmp_path):
    def fail(*arguments, **options):
        raise MemoryError("no room")

    frame = random_cohort(1, 100)
    with monkeypatch.context() as patch:
        patch.setattr(compat.import_arviz(), "loo", fail)
        fit = plain_model(FORMULA, frame, 0, 1).fit(random_seed=1)
        with pytest.raises(MemoryError):
            fit.scores()
        with pytest.warns(bc.SamplingWarning, match="no room.*saved without scores"):
            fit.save(tmp_path / "fit.nc")
        with pytest.warns(bc.SamplingWarning, match="Scoring failed"):
            grid = bc.fit_grid(FORMULA, frame, (0, 0.5), 1, random_seed=1)
    assert grid[0, 1].summary().equals(fit.summary())
    assert "No model could be ranked" in repr(grid)
    with pytest.raises(RuntimeError, match=r"no room.*grid\[gamma, intervals\]"):
        grid.best  # noqa: B018
    assert np.isfinite(fit.scores()).all()
    assert bc.load(tmp_path / "fit.nc").scores().equals(fit.scores())


def test_waic_is_arvizs(fit):
    if compat.is_arviz_1():
        pytest.skip("ArviZ 1 has no WAIC")
    waic = compat.import_arviz().waic(fit.idata)
    assert fit.scores()[["elpd_waic", "p_waic"]].tolist() == approx([waic.elpd_waic, waic.p_waic])


@pytest.mark.parametrize("k", [0.2, 0.5, 0.9])
def test_pareto_k_finds_a_known_tail(k):
    log_likelihood = k * np.log(np.random.default_rng(0).random((50, 20_000)))
    assert scores.accelerated(log_likelihood, 1.0)[:, -1].mean() == approx(k, abs=0.04)


def test_residuals_without_covariates_have_a_closed_form():
    frame = random_cohort(6)
    fit = random_fit(plain_model("Surv(start, stop, event) ~ 1", frame, 0.5, 1), 0)
    rate, residuals = flat(fit.idata.posterior["baseline"]), fit.residuals()
    expected, event = rate.mean() * (frame["stop"] - frame["start"]), frame["event"]
    martingale = event - expected
    deviance = np.sign(martingale) * np.sqrt(-2 * (martingale + event * np.log(expected)))
    assert residuals["cox_snell"].to_numpy() == approx(expected.to_numpy())
    assert residuals["martingale"].to_numpy() == approx(martingale.to_numpy(float))
    assert residuals["deviance"].to_numpy() == approx(deviance.to_numpy(float))
    assert (residuals["sd"] / expected).to_numpy() == approx(rate.std(ddof=1) / rate.mean())


@pytest.mark.parametrize(
    ("floor", "k", "lpml", "warns"),
    [
        (True, 0.75, -9.9, False),
        (False, 0.75, -9.9, True),
        (True, 1.1, -9.9, True),
        (True, 0.75, -10.5, True),
        (True, np.nan, -9.9, True),
    ],
)
def test_under_the_floor_a_high_k_warns_only_if_a_score_is_at_stake(floor, k, lpml, warns):
    terms = {"pareto_k": k, "lpml": lpml, "elpd_loo": -9.88, "elpd_waic": -9.85, "p_waic": 0.3}
    found = diagnostics.pareto_problems(pd.DataFrame([terms]), pd.Index([7]), 4000, floor)
    assert bool(found) == warns


def test_a_pareto_warning_never_calls_a_number_above_itself():
    terms = {"pareto_k": 0.703, "lpml": -9.0, "elpd_loo": -9.9, "elpd_waic": -9.8, "p_waic": 0.3}
    assert diagnostics.pareto_problems(pd.DataFrame([terms]), pd.Index([7]), 4000, False) == []


@pytest.mark.parametrize(
    ("chains", "length", "memory"), [(4, 1000, 0.5), (4, 500, -0.6), (2, 11, 0.3), (3, 50, 0.99)]
)
def test_diagnostics_are_arvizs(chains, length, memory):
    az, noise = compat.import_arviz(), np.random.default_rng(0).normal(size=(chains, length, 6))
    draws = signal.lfilter([1], [1, -memory], noise, axis=1)
    draws[..., :2] = draws[..., :2].round(1)  # ties
    names, theirs = pd.RangeIndex(6), xr.Dataset({"x": (("chain", "draw", "name"), draws)})
    ours = diagnostics.convergence(names, draws)
    assert ours["ess_bulk"].to_numpy() == approx(az.ess(theirs, method="bulk")["x"].to_numpy())
    tail = az.ess(theirs, method="tail", prob=(0.05, 0.95))["x"].to_numpy()
    assert ours["ess_tail"].to_numpy() == approx(tail)
    assert ours["r_hat"].to_numpy() == approx(az.rhat(theirs)["x"].to_numpy())
    limits = diagnostics.estimates(names, draws, 0.9)[["hdi_lower", "hdi_upper"]].to_numpy()
    assert limits == approx(az.hdi(theirs, 0.9)["x"].to_numpy())


def few_large_groups():
    """No hazard is near zero. The data tell one coefficient, and the level of five groups."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.arange(3000) % 5, "arm": rng.integers(2, size=3000)})
    return follow(rng, frame, np.exp(frame["g"] / 2 - 1) * (1 + frame["arm"]))


@pytest.mark.parametrize("gamma", [0, 1])
def test_dic_counts_the_parameters_of_a_few_large_groups(gamma):
    formula = "Surv(time, event) ~ arm + (1 | g)"
    fit = bc.fit(formula, few_large_groups(), gamma=gamma, intervals=1, random_seed=1)
    assert fit.scores()["p_dic"] == approx(6, abs=0.7)


def test_a_few_clusters_vague_level_is_not_taken_for_a_hazard_near_zero():
    options = {"gamma": 1, "intervals": 1, "frailty": "g", "random_seed": 1}
    fit = bc.fit("Surv(time, event) ~ arm", few_large_groups(), **options)
    assert of_left_out_events(Draws.of(fit._model, fit._result.samples)) == []
