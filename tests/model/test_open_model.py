"""Edits to the PyMC model count, and its parts make models of one's own."""

import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import boxcox_pymc as bc
from boxcox_pymc.support import compat
from boxcox_pymc.support.errors import collecting_warnings

from .. import literal
from ..cohorts import (
    CUTS,
    FORMULA,
    allowing,
    despite_misfit,
    flat,
    gammas,
    plain_model,
    r_data,
    random_cohort,
    seeds,
)
from ..expected import E1690, GBSG2, INDEPENDENT, assert_posterior, reference

pm = compat.import_pymc()
pytensor = pm.pytensorf.pytensor
FRAME = random_cohort(1)
# In this process: forking one that has threads is not safe.
IN_PROCESS = {"cores": 1, "random_seed": 1, "progressbar": False}

pytestmark = despite_misfit


def value(tensor):
    with np.errstate(all="ignore"):
        return tensor.eval(mode=pytensor.compile.Mode("py", None))


def small_model(gamma=0.5, frame=FRAME):
    return plain_model(FORMULA, frame, gamma, cuts=CUTS)


def made_up_draws(model, **others):
    """Draws of x near the posterior, with the deterministics that a sampler would record."""
    x = np.random.default_rng(0).normal(size=(2, 50, len(model._target.coordinates)))
    values = {"x": x, **model._target.parameters(x), **others}
    dims = {"x": ["x_dim_0"], "beta": ["covariate"], "baseline": ["interval"]}
    posterior = {name: (["chain", "draw", *dims.get(name, [])], v) for name, v in values.items()}
    return xr.Dataset(posterior)


def fit_from(model, posterior, **groups):
    with collecting_warnings():
        return model.fit_from(compat.container({"posterior": posterior, **groups}))


def test_looking_at_the_graph_changes_nothing():
    untouched, seen = (small_model(0, random_cohort(1, n=200)) for _ in range(2))
    assert [potential.name for potential in seen.pymc_model.potentials] == [
        "constrained_likelihood",
        "truncated_prior",
        "jacobian",
    ]
    assert [variable.name for variable in seen.pymc_model.free_RVs] == ["x"]
    fits = [model.fit(random_seed=1) for model in (untouched, seen)]
    assert fits[1].settings["method"] == "nuts"
    assert fits[0].summary().equals(fits[1].summary())


def test_what_cannot_honour_an_edit_says_so(tmp_path):
    model = small_model()
    with model.pymc_model as graph:
        pm.Potential("sceptic", -((graph["beta"][0] / pm.HalfNormal("scale")) ** 2))
    fit = fit_from(model, made_up_draws(model, scale=np.random.default_rng(0).random((2, 50))))
    fit.save(tmp_path / "fit.nc")
    for copy in (bc.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert "edited: 'scale' and 'sceptic'" in repr(copy)
        assert copy.summary().equals(fit.summary())
        assert copy.idata.posterior["scale"].equals(fit.idata.posterior["scale"])
        with pytest.raises(ValueError, match="Make those edits to pymc_model again"):
            copy.model.fit()
    assert fit.summary().index[-1] == "scale"
    with pytest.raises(ValueError, match="Gibbs sampler cannot honour"):
        model.fit(method="gibbs")
    with pytest.raises(ValueError, match="sensitivity_analysis cannot honour"):
        bc.sensitivity_analysis(model, {"a": bc.StandardizedPrior()})


@pytest.mark.parametrize("kept", [["x", "beta", "baseline"], ["x"], ["beta", "baseline"]])
def test_draws_of_the_model_make_a_fit(kept):
    model = small_model()
    draws = made_up_draws(model)
    fit = fit_from(model, draws[kept])
    assert fit.summary()["mean"][:2].tolist() == approx(
        draws["beta"].mean(["chain", "draw"]).to_numpy()
    )
    with allowing(bc.SamplingWarning):  # of Pareto k, in made-up draws
        assert np.isfinite(fit.scores()["lpml"])


@pytest.mark.parametrize(
    "make",
    [
        lambda: made_up_draws(small_model(0.6)),
        lambda: made_up_draws(small_model("estimate")),
        lambda: made_up_draws(small_model(frame=FRAME[1:])),
        lambda: made_up_draws(small_model(frame=FRAME.assign(x=FRAME["x"] / 100)))[
            ["beta", "baseline"]
        ],
        lambda: made_up_draws(small_model())[["beta"]],
        lambda: made_up_draws(small_model(), mu=np.zeros((2, 50))),
    ],
)
def test_draws_of_another_model_are_refused(make):
    with pytest.raises(bc.DataError, match="for this very model"):
        fit_from(small_model(), make())


def test_draws_of_an_edited_twin_are_refused():
    model = small_model()
    draws = made_up_draws(model)
    lp = (
        np.apply_along_axis(model._target.log_density, 2, draws["x"].to_numpy())
        - draws["beta"][..., 0] ** 2
    )
    with pytest.raises(bc.DataError, match="another density"):
        fit_from(model, draws, sample_stats=xr.Dataset({"lp": lp}))


def test_draws_from_before_an_edit_are_refused():
    model = small_model()
    draws = made_up_draws(model)
    lp = xr.apply_ufunc(
        model._target.log_density, draws["x"], input_core_dims=[["x_dim_0"]], vectorize=True
    )
    with model.pymc_model as graph:
        pm.Potential("sceptic", -(graph["beta"][0] ** 2))
    with pytest.raises(bc.DataError, match="another density"):
        fit_from(model, draws, sample_stats=xr.Dataset({"lp": lp}))
    fit_from(model, draws, sample_stats=xr.Dataset({"lp": lp - draws["beta"][..., 0] ** 2}))


def test_a_parameter_that_was_fixed_is_refused():
    model = small_model()
    model.pymc_model = pm.do(model.pymc_model, {"beta": np.zeros(2)})
    with pytest.raises(ValueError, match="'beta' was fixed"):
        model.fit()


def test_an_edit_cannot_lose_an_overdispersed_tables_frailty():
    counts = np.random.default_rng(0).negative_binomial(5, 0.1, 40)
    model = bc.BoxCoxHazard("Rate(n, t) ~ x", {"n": counts, "t": 1, "x": np.arange(40) % 2}, 0)
    revised = model.fit(random_seed=1).model
    for own in (model, revised):
        with own.pymc_model as graph:
            pm.Potential("vague", -(graph["beta"][0] ** 2) / 200)
    with pytest.raises(ValueError, match="overdispersed"):
        model.fit()
    assert revised.fit(random_seed=1).summary().at["x", "sd"] == approx(0.15, abs=0.04)


@settings(max_examples=15)
@given(seeds, gammas, st.booleans())
def test_the_distribution_is_equation_2_2(seed, gamma, late):
    frame, rng = random_cohort(seed, n=12, late=late), np.random.default_rng(seed)
    frame.iloc[0, frame.columns.get_indexer(["start", "stop", "event"])] = [0, CUTS[0], True]
    eta, baseline = rng.uniform(-0.4, 2, 12), rng.uniform(0.5, 2, 3)
    time = bc.BoxCoxTime.dist(eta, baseline, gamma, CUTS, frame["event"], frame["start"])
    rows = list(zip(frame["start"], frame["stop"], frame["event"], eta, strict=True))
    density = [literal.row_log_likelihood(*row, CUTS, baseline, gamma) for row in rows]
    alive = [
        literal.row_log_likelihood(a, b, False, e, CUTS, baseline, gamma) for a, b, _, e in rows
    ]
    assert value(pm.logp(time, frame["stop"])) == approx(density)
    assert np.exp(value(pm.logcdf(time, frame["stop"]))) == approx(-np.expm1(alive))


@pytest.mark.parametrize(
    ("eta", "cuts", "entry"), [(0.3, CUTS, 0), (-1.7, CUTS, 0.2), (0.3, [], 0.5)]
)
def test_random_draws_follow_the_distribution(eta, cuts, entry):
    baseline = [2, 0.5, 1.5][: len(cuts) + 1]  # at η = −1.7, the second hazard is zero
    time = bc.BoxCoxTime.dist(eta, baseline, 0.5, cuts, entry=entry, size=4000)
    draws = pm.draw(time, random_seed=1, mode="FAST_COMPILE")
    spent = [-literal.row_log_likelihood(entry, t, False, eta, cuts, baseline, 0.5) for t in draws]
    assert stats.kstest(spent, "expon").pvalue > 0.001


def test_bad_parts_are_refused():
    with pytest.raises(ValueError, match="cuts must hold the 2 times"):
        bc.BoxCoxTime.dist(0, [1, 2, 3], 0.5, [0, 1, 2])
    with pytest.raises(ValueError, match="event must be 0 or 1"):
        bc.BoxCoxTime.dist(0, [1], 0.5, [], event=[1, 2])
    with pm.Model(), pytest.raises(ValueError, match="unnamed distribution"):
        bc.constrained_baseline("baseline", pm.Gamma("named", 1, 1, shape=2), np.zeros(3), 1)


@pytest.mark.parametrize("gamma", [0, 0.5, 1])
def test_a_constrained_baseline_has_its_prior_above_the_wall(gamma):
    with pm.Model() as model:
        rate = pm.Flat("rate")
        eta = pm.Flat("beta") * np.array([-1.0, -1.0, 2.0])
        baseline = bc.constrained_baseline("baseline", pm.Gamma.dist(2, rate, shape=1), eta, gamma)
    outputs = [model.logp(), *model.replace_rvs_by_values([baseline])]
    at = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    for v in (-1.5, -0.5, 2):
        (density, level), (_, above) = (
            at({"rate": 1.5, "beta": 0.6, "baseline_unconstrained": np.array([v + step])})
            for step in (0, 1e-6)
        )
        assert level**gamma >= gamma * 0.6
        expected = stats.gamma.logpdf(level, 2, scale=1 / 1.5) + np.log((above - level) / 1e-6)
        assert density == approx(expected.item(), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "prior", "gamma", "sampler"),
    [
        ("gbsg2", "default", 1, "pymc"),
        ("gbsg2", "default", "estimate", "numpyro"),
        ("e1690", "paper", 0.5, "nutpie"),
        ("e1690", "default", 0, "numpyro"),
    ],
)
def test_the_graph_gives_the_independent_samplers_posterior(data, prior, gamma, sampler, request):
    if sampler == "numpyro":
        pytest.importorskip("numpyro")
    rows = (
        reference("independent")
        .astype({"gamma": str})
        .set_index(["data", "prior", "intervals", "gamma"])
    )
    rows = rows.sort_index().loc[data, prior, 5, str(gamma)].set_index("quantity")
    formula, prior = (
        {"gbsg2": GBSG2, "e1690": E1690}[data],
        bc.YinIbrahimPrior("treatment") if prior == "paper" else None,
    )
    model = plain_model(formula, request.getfixturevalue(data), gamma, 5, prior=prior)
    with collecting_warnings(), allowing(UserWarning):  # NumPyro remarks that it has one device
        fit = model.fit(method="pymc", nuts_sampler=sampler, **IN_PROCESS)
    assert fit._result.health.max_r_hat < 1.01
    assert not any("diverg" in problem or "ESS" in problem for problem in fit.problems)
    assert fit.scores()["lpml"] == approx(rows.loc["lpml", "value"], abs=INDEPENDENT.lpml)
    table = fit.summary().rename(
        {"np.log(nodes)": "log_nodes", "np.log1p(progesterone)": "log_progesterone"}
    )
    for row in rows.dropna().itertuples():
        assert_posterior(table.loc[row.Index], row.value, row.sd, INDEPENDENT)


@pytest.mark.slow
def test_a_potential_on_the_baseline_is_sampled_by_nuts(gbsg2):
    model = plain_model("Surv(time, event) ~ 1", gbsg2, 0.5, 1)
    with model.pymc_model as graph:
        pm.Potential("more_follow_up", -200_000 * graph["baseline"][0])
    fit = model.fit(method="pymc", **IN_PROCESS)
    row, exact = (
        fit.summary().iloc[0],
        stats.gamma(299.5, scale=1 / (gbsg2["time"].sum() + 200_000)),
    )
    assert row["mean"] == approx(exact.mean(), abs=0.1 * exact.std())
    assert row["ess_bulk"] >= 1000
    assert "tree_depth" in fit.idata.sample_stats
    again = model.fit_from(pm.sample(model=graph, chains=4, **IN_PROCESS))
    assert again.summary()["mean"].item() == approx(exact.mean(), abs=0.1 * exact.std())


@pytest.mark.slow
def test_gbsg2_rebuilt_from_the_parts(gbsg2):
    rows = reference("independent").query("data == 'gbsg2' and gamma == '1'").dropna()
    z = gbsg2.assign(
        log_nodes=np.log(gbsg2["nodes"]), log_progesterone=np.log1p(gbsg2["progesterone"])
    )
    z, time = z[rows["quantity"]].to_numpy(), gbsg2["time"].to_numpy()
    z, rate = z - np.average(z, 0, time), gbsg2["event"].sum() / time.sum()
    spread, cuts = np.sqrt(np.average(z**2, 0, time)), plain_model(GBSG2, gbsg2).cuts
    with pm.Model():
        eta = (z / spread * pm.Normal("beta", 0, 2.5, shape=5)).sum(axis=1)
        baseline = bc.constrained_baseline("baseline", pm.Gamma.dist(0.5, 0.001, shape=5), eta, 1)
        bc.BoxCoxTime(
            "time", eta, baseline, 1, cuts * rate, event=gbsg2["event"], observed=time * rate
        )
        idata = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.85, **IN_PROCESS)
        pm.compute_log_likelihood(idata, progressbar=False)
        times = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    beta = flat(idata.posterior["beta"]) * rate / spread
    assert (np.abs(beta.mean(axis=0) - rows["value"]) / rows["sd"]).max() < INDEPENDENT.mean_in_sds
    assert beta.std(axis=0) == approx(rows["sd"].to_numpy(), rel=INDEPENDENT.relative_sd)
    assert idata.sample_stats["diverging"].sum() <= 8
    assert idata.log_likelihood["time"].shape == (4, 1000, 686)
    assert (times.posterior_predictive["time"] > 1825 * rate).mean().item() == approx(
        0.49, abs=0.04
    )


@pytest.mark.slow
def test_hospital_effects_from_the_parts():
    lung = r_data("survival", "cancer").dropna(subset=["inst", "ph.ecog"])
    z = lung[["age", "sex", "ph.ecog"]]
    z, (site, sites) = ((z - z.mean()) / z.std()).to_numpy(), lung["inst"].factorize()
    with pm.Model():
        effects = pm.HalfNormal("site_sd", 0.5) * pm.Normal("site", shape=len(sites))
        eta = (z * pm.Normal("beta", shape=3)).sum(axis=1) + effects[site]
        baseline = bc.constrained_baseline("baseline", pm.Gamma.dist(0.5, 0.001, shape=3), eta, 0.5)
        event, years = lung["status"] == 2, lung["time"] / 365
        bc.BoxCoxTime("time", eta, baseline, 0.5, [0.4, 0.9], event=event, observed=years)
        idata = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.9, **IN_PROCESS)
    assert compat.import_arviz().ess(idata.posterior[["site_sd"]])["site_sd"] >= 400
