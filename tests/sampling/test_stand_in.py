"""A quadratic stands in for a potential while sampling, and the posterior is the true one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from boxcox_pymc.kernel.mode import Sketch
from boxcox_pymc.kernel.quadratic import Points, Potential, Quadratic
from boxcox_pymc.sampling import dispatch
from boxcox_pymc.sampling.stand_in import StandIn
from boxcox_pymc.support import compat
from boxcox_pymc.support.progress import ignore
from boxcox_pymc.support.settings import Settings

from ..cohorts import FORMULA, despite_misfit, gammas, plain_model, random_cohort, seeds

pm = compat.import_pymc()
pytestmark, SLOW = despite_misfit, pytest.mark.slow


def registry(seed, n=12_000):
    """A skewed marker with one value mistyped, and a level that four patients have."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"marker": rng.lognormal(0, 0.5, n), "rare": 1 * (np.arange(n) < 4)})
    time = rng.exponential(np.exp(-0.3 * frame["marker"]))
    frame.loc[9, "marker"] = 15
    frame = frame.assign(time=np.minimum(time, 2), event=time < 2, known=0.2 * rng.random(n))
    left = np.where(frame["event"], np.floor(5 * frame["time"]) / 5, 2)
    frame = frame.assign(left=left, right=np.where(frame["event"], left + 0.2, np.inf))
    return frame.eval("site = index % 6\nward = index % 40\nweight = 1 + 10 * known")


@settings(max_examples=10)
@given(seeds)
def test_a_potential_of_the_same_form_is_recovered_and_is_what_the_kernel_adds(seed):
    rng, plain = np.random.default_rng(seed), plain_model(FORMULA, random_cohort(1), "estimate", 3)
    matrices = rng.normal(size=(3, 6, 6))
    truth = Quadratic(rng.normal(size=5), matrices + matrices.swapaxes(1, 2), 0.3, 0.7)

    def slopes(at):
        sides = (
            [truth.at(Points(at.values + step, at.gamma)) for step in sign * np.eye(5)]
            for sign in (1, -1)
        )
        return np.subtract(*sides).T / 2

    nodes = Points(rng.normal(size=(3, 5)), np.array([0.1, 0.5, 0.8]))
    found = Quadratic.like(Potential(truth.at, slopes), nodes, np.ones(5))
    target = plain._target
    moved, x = replace(target, quadratic=found), rng.normal(size=(4, len(target.coordinates)))
    added = np.array([moved.log_density(own) - target.log_density(own) for own in x])
    assert np.diff(added) == approx(np.diff(truth.at(target.points(x))), abs=1e-7)
    steps = 1e-6 * np.eye(x.shape[1])
    numeric = [(moved.log_density(x[0] + h) - moved.log_density(x[0] - h)) / 2e-6 for h in steps]
    assert moved.value_and_gradient(x[0])[1] == approx(numeric, rel=1e-4, abs=1e-4)


KINDS = {
    "plain": ("Surv(time, event) ~ marker", {}),
    "drifts": ("Surv(time, event) ~ tv(marker, cuts=[0.5])", {"background": "known"}),
    "groups": ("Surv(time, event) ~ marker + (1 + marker | site)", {"background": "known"}),
    "windows": ("Surv(left, right, type='interval2') ~ marker + (1 | ward)", {}),
    "design": ("Surv(time, event) ~ marker", {"sampling_weights": "weight", "cluster": "ward"}),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(seeds, gammas | st.just("estimate"))
def test_the_kept_rows_and_the_rest_make_the_whole_likelihood(kind, seed, gamma):
    formula, options = KINDS[kind]
    model = plain_model(formula, registry(seed), gamma, 4, constraint="floor", **options)
    sketch = Sketch.of(model._model, ignore)
    stand_in, (whole, normal) = StandIn.for_most_rows(sketch, 1, ignore), sketch
    few = replace(stand_in.target, quadratic=Quadratic(), coordinates=whole.coordinates)
    theta = (
        normal.mode
        + np.random.default_rng(seed).normal(size=(4, len(normal.root.T))) @ normal.root.T
    )
    rest = np.array([whole.log_density(own) - few.log_density(own) for own in theta])
    assert stand_in.potential.value(whole.points(theta)) == approx(rest, abs=1e-4)


@pytest.fixture
def weighed(monkeypatch):
    """What each correction gave."""
    found, correct = [], StandIn.corrected
    monkeypatch.setattr(StandIn, "corrected", lambda *a: found.append(correct(*a)) or found[-1])
    return found


def test_a_large_cohort_gets_its_true_posterior_for_a_rare_level_too(weighed):
    frame = registry(1)
    model = plain_model("Surv(time, event) ~ marker + rare", frame, 0, 1)
    fit = model.fit(2500, random_seed=1)
    assert weighed[0] is fit._result.samples
    design = sm.add_constant(frame[["marker", "rare"]])
    glm = sm.GLM(1 * frame["event"], design, sm.families.Poisson(), exposure=frame["time"]).fit()
    marker = fit.summary().loc["marker"]
    assert marker["mean"] == approx(glm.params["marker"], abs=0.06 * glm.bse["marker"])
    assert marker["sd"] == approx(glm.bse["marker"], rel=0.04)
    # Under a flat prior, the ratio for d events where e are expected is Gamma(d, e).
    events = frame["event"][:4].sum()
    exact = stats.gamma(events, scale=np.exp(glm.params["rare"]) / events)
    ratios = np.exp(fit._result.samples.parameters["beta"][..., 1].ravel())
    assert stats.kstest(ratios, exact.cdf).statistic < 0.025  # a normal would be 0.07 away
    assert model.fit(**fit.settings | {"cores": 1}).summary().equals(fit.summary())


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        pytest.param("Surv(start, time, event) ~ marker", {"strata": "four"}, marks=SLOW),
        pytest.param(*KINDS["windows"], marks=SLOW),
        KINDS["design"],
    ],
)
def test_a_large_cohort_gets_the_direct_samplers_posterior(formula, options, weighed, monkeypatch):
    frame = registry(2)
    if "cluster" in options:  # the mistyped value would give t tails, and no SD to compare
        frame = frame.drop(index=9)
    frame = frame.eval("start = time * (index % 3) / 4").eval("four = index % 4")
    model = plain_model(formula, frame, 0, "smooth" if "strata" in options else 4, **options)
    ours = model.fit(random_seed=1)
    assert weighed[0] is ours._result.samples
    assert ours.problems == []
    monkeypatch.setattr(StandIn, "for_most_rows", lambda *_: None)
    ours, direct = (own.summary(baseline=True) for own in (ours, model.fit(random_seed=2)))
    assert (abs(ours["mean"] - direct["mean"]) < 0.13 * direct["sd"]).all()  # 4 standard errors
    assert ours["sd"].to_numpy() == approx(direct["sd"].to_numpy(), rel=0.12)


@pytest.mark.filterwarnings("ignore::boxcox_pymc.BoxCoxWarning")  # of few clusters, and of scores
def test_robust_draws_leave_every_event_a_hazard(weighed):
    rng, ward = np.random.default_rng(1), np.arange(14_000) % 8
    z = rng.normal(size=(len(ward), 3)).clip(-2.5, 2.5)
    rate = np.maximum(1 + (z * rng.normal(0.05, 0.15, (8, 3))[ward]).sum(axis=1), 0.02)
    time = rng.exponential(1 / rate)
    frame = pd.DataFrame(z, columns=[*"abc"]).assign(time=time.clip(max=1), event=time < 1)
    options = {"constraint": "floor", "cluster": "ward"}
    model = plain_model("Surv(time, event) ~ a + b + c", frame.assign(ward=ward), 1, 2, **options)
    fit = model.fit(250, random_seed=1)
    assert weighed[0] is fit._result.samples
    assert np.isfinite(fit.scores()[["lpml", "dic", "elpd_loo"]]).all()


def test_an_added_potential_is_honoured_even_where_no_quadratic_is_like_it(gbsg2):
    """It adds follow-up, and rules out the lowest tenth of the rates that would then be likely."""
    exact = stats.gamma(299.5, scale=1 / (gbsg2["time"].sum() + 200_000))
    model = plain_model("Surv(time, event) ~ 1", gbsg2, 0.5, 1)
    with model.pymc_model as graph:
        rate = graph["baseline"][0]
        pm.Potential("mine", pm.math.switch(rate > exact.ppf(0.1), -200_000 * rate, -np.inf))
    fit = model.fit(2500, random_seed=1)
    rates = fit._result.samples.parameters["baseline"].ravel()
    assert stats.kstest(rates, lambda own: (exact.cdf(own) - 0.1) / 0.9).statistic < 0.025
    assert fit.settings["method"] == "nuts"
    assert "edited: 'mine'" in repr(fit)


def on_the_kernel(model):
    asked = Settings.read(random_seed=1)
    return dispatch.sample_edited(model.pymc_model, model._edits, model._model, asked, ignore)


def test_a_prior_in_the_users_units_reweighs_the_posterior_with_gamma_estimated(gbsg2):
    plain, model = (plain_model("Surv(time, event) ~ hormonal", gbsg2, "estimate", 3) for _ in "ab")
    with model.pymc_model as graph:
        pm.Potential("sceptic", -((graph["beta"][0] / 0.1) ** 2) / 2)
    before, after = (
        own.fit(2500, random_seed=1)._result.samples.parameters for own in (plain, model)
    )
    weights = np.exp(-((before["beta"][..., 0] / 0.1) ** 2) / 2)
    assert after["gamma"].mean() == approx(np.average(before["gamma"], weights=weights), abs=0.02)
    assert after["gamma"].mean() > before["gamma"].mean() + 0.04


def prior_on_beta(graph, of_its_negative):
    pm.Potential("mine", pm.logp(of_its_negative, -graph["beta"][0]))


@pytest.mark.parametrize(
    "edit",
    [
        lambda graph: pm.Potential("mine", -((graph["beta"][0] / pm.HalfNormal("scale")) ** 2)),
        lambda graph: pm.Potential("mine", -(graph["x"][0] ** 2)),
        lambda graph: pm.Potential("mine", -graph["baseline_sd"]),
        lambda graph: pm.Deterministic("mine", 2 * graph["beta"][0]),
        lambda graph: graph.potentials.remove(graph["truncated_prior"]),
        lambda graph: pm.Potential("mine", 4.0 * (graph["beta"][0] > -0.1)),
        lambda graph: prior_on_beta(graph, pm.Exponential.dist(100)),
        lambda graph: prior_on_beta(graph, pm.NormalMixture.dist([0.5, 0.5], [0.36, 0], [0.01, 1])),
        lambda graph: prior_on_beta(graph, pm.NormalMixture.dist([0.9, 0.1], [0.36, 0], [0.02, 1])),
    ],
    ids=[
        "variable",
        "x",
        "scale",
        "deterministic",
        "removal",
        "rare weights",
        "bound",
        "robust",
        "nearly sure",
    ],
)
def test_any_other_edit_is_left_to_pymc(edit, gbsg2):
    model = plain_model("Surv(time, event) ~ hormonal", gbsg2, 0, "smooth")
    with model.pymc_model as graph:
        edit(graph)
    assert on_the_kernel(model) is None
