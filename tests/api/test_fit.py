"""What a fit gives, what it warns of, and how it meets ArviZ."""

import pickle
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.checks import diagnostics
from boxcox_pymc.sampling import dispatch
from boxcox_pymc.storage import inference_data
from boxcox_pymc.support import compat

from ..cohorts import (
    FORMULA,
    allowing,
    despite_misfit,
    fit_from,
    flat,
    only_the_constraint,
    plain_model,
    random_cohort,
)
from ..expected import GBSG2

NAMES = ["hormonal", "age", "size", "np.log(nodes)", "np.log1p(progesterone)"]
SMALL = "Surv(time, event) ~ hormonal + age"

pytestmark = despite_misfit


def test_summary_and_scores_have_the_documented_labels(fit):
    summary = fit.summary()
    assert list(summary.index[:6]) == [*NAMES, "baseline (0, 370]"]
    columns = "estimate mean sd hdi_lower hdi_upper ess_bulk ess_tail r_hat geweke_z"
    assert list(summary.columns) == columns.split()
    scores = "lpml dic p_dic elpd_loo se_loo p_loo max_pareto_k elpd_waic p_waic"
    assert list(fit.scores().index) == scores.split()
    beta = flat(fit.idata.posterior["beta"])
    inside = (beta >= summary["hdi_lower"].to_numpy()[:5]) & (
        beta <= summary["hdi_upper"].to_numpy()[:5]
    )
    assert inside.mean(axis=0) == approx(0.95, abs=0.001)


@pytest.mark.parametrize("method", ["nuts", pytest.param("gibbs", marks=pytest.mark.slow)])
def test_the_seed_alone_decides_the_draws(gbsg2, method):
    model = plain_model(SMALL, gbsg2, 0.5, 2)
    first = model.fit(method=method)
    seed = first.settings["random_seed"]
    again, other = (model.fit(method=method, cores=1, random_seed=s) for s in (seed, seed + 1))
    assert again.idata.posterior.equals(first.idata.posterior)
    assert again.scores().equals(first.scores())
    assert not other.idata.posterior.equals(first.idata.posterior)
    beta = first.idata.posterior["beta"]
    assert not np.array_equal(beta[0], beta[1])


@pytest.mark.parametrize(
    "seed",
    [
        lambda n: 2**100 + n,
        lambda n: [n, 2],
        np.random.SeedSequence,
        np.random.PCG64,
        np.random.RandomState,
    ],
)
def test_any_seed_that_numpy_takes_repeats_a_fit(gbsg2, seed):
    model = plain_model(SMALL, gbsg2, 0, 1)
    first, again, other = (model.fit(thin=1, random_seed=seed(n)).summary() for n in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("gamma", [0, 0.5, 1, "estimate"])
@pytest.mark.slow
def test_default_prior_ignores_units_origins_and_codings(gbsg2, gamma):
    recoded = gbsg2.assign(
        time=gbsg2["time"] / 365.25, age=gbsg2["age"] + 1900, hormonal=2 - gbsg2["hormonal"]
    )
    fits = [plain_model(SMALL, d, gamma, 3).fit(random_seed=1) for d in (gbsg2, recoded)]
    days = fits[0].survival(gbsg2[:5], [365.25, 1461]).draws
    years = fits[1].survival(recoded[:5], [1, 4]).draws
    sd = flat(days).std(axis=0)
    assert np.abs((flat(days).mean(axis=0) - flat(years).mean(axis=0)) / sd).max() < 0.1
    assert flat(years).std(axis=0) == approx(sd, rel=0.08)
    shift = gbsg2["event"].sum() * np.log(365.25)
    assert fits[1].scores()["lpml"] == approx(fits[0].scores()["lpml"] + shift, abs=0.5)


def test_a_coefficients_own_prior_is_in_the_users_units(gbsg2):
    prior = bc.StandardizedPrior(coefficients={"age": (2e-4, 1e-6)})
    row = plain_model(SMALL, gbsg2, 0.5, prior=prior).fit(random_seed=1).summary().loc["age"]
    assert row["mean"] == approx(2e-4, abs=2e-7)
    assert row["sd"] == approx(1e-6, rel=0.06)


@pytest.mark.parametrize("shapes", [(1, 1), (2, 5), (0.5, 0.5)])
def test_gamma_keeps_its_prior_when_the_data_cannot_speak(gbsg2, shapes):
    prior = bc.StandardizedPrior(gamma_prior=shapes)
    model = plain_model("Surv(time, event) ~ 1", gbsg2, "estimate", 2, prior=prior)
    row, (a, b) = model.fit(3000, random_seed=1).summary().loc["gamma"], shapes
    assert row["mean"] == approx(a / (a + b), abs=0.015)
    assert row["sd"] == approx(np.sqrt(a * b / (a + b + 1)) / (a + b), rel=0.04)


class TestArviZ:
    def test_container_and_coordinates(self, fit, free_fit):
        assert type(fit.idata).__name__ == ("DataTree" if compat.is_arviz_1() else "InferenceData")
        assert set(fit.idata.posterior.data_vars) == {"beta", "baseline"}
        assert set(free_fit.idata.posterior.data_vars) == {"beta", "baseline", "gamma"}
        assert list(fit.idata.posterior["covariate"].to_numpy()) == NAMES
        assert fit.idata.log_likelihood["time"].sizes == {"chain": 4, "draw": 1000, "subject": 686}

    def test_summary_and_compare(self, gbsg2_grid, fit):
        az = compat.import_arviz()
        theirs = az.summary(fit.idata, round_to="none")
        assert theirs.index[0] == "beta[hormonal]"
        for column in ("mean", "sd", "ess_bulk", "r_hat"):
            assert theirs[column].to_numpy() == approx(fit.summary()[column].to_numpy())
        pair = {"five": fit.idata, "one": gbsg2_grid[0.5, 1].idata}
        assert az.compare(pair).index[0] == "five"

    # ArviZ's own calls of newer Matplotlib and xarray, whatever it is given.
    @pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")
    @pytest.mark.filterwarnings("ignore:Dataset.to_array is deprecated")
    @pytest.mark.parametrize("plot", ["plot_trace", "plot_forest"])
    def test_plots_show_our_parameters(self, fit, plot, pyplot):
        getattr(compat.import_arviz(), plot)(fit.idata)
        texts = " ".join(text.get_text() for text in pyplot.gcf().findobj(pyplot.Text))
        assert "beta" in texts
        assert "baseline" in texts

    def test_censored_data_check(self, fit, gbsg2, pyplot):
        if not compat.is_arviz_1():
            pytest.skip("ArviZ 0.23 has no plot_ppc_censored")
        compat.import_arviz().plot_ppc_censored(fit.idata)
        *replicated, observed = (np.interp(1825, *line.get_data()) for line in pyplot.gca().lines)
        assert observed == approx((gbsg2["time"] > 1825).mean(), abs=0.005)  # still on study
        # ArviZ picks 100 replicates at random, so their mean has a standard error of 0.002.
        assert np.mean(replicated) == approx(observed, abs=0.015)

    def test_predictive_times_come_after_entry(self):
        frame = random_cohort(1, n=200)
        idata = plain_model(FORMULA, frame, 0, 2).fit(random_seed=1).idata
        assert (flat(idata.posterior_predictive["time"]) > frame["start"].to_numpy()).all()

    def test_large_groups_wait_to_be_asked_for(self, fit, monkeypatch):
        expected, large = fit.idata, pickle.loads(pickle.dumps(fit))
        monkeypatch.setattr(inference_data, "MOST_POINTWISE_VALUES", 1000)
        assert "log_likelihood" not in large.idata
        assert "posterior_predictive" not in large.idata
        assert (
            large.add_log_likelihood()
            .log_likelihood["time"]
            .equals(expected.log_likelihood["time"])
        )
        assert large.add_posterior_predictive() is large.idata
        assert large.idata.posterior_predictive["time"].equals(
            expected.posterior_predictive["time"]
        )


class TestSelfChecks:
    def test_short_chains(self, gbsg2):
        with pytest.warns(bc.SamplingWarning, match=r"ESS\) falls to .* Raise draws=") as caught:
            fit = plain_model(SMALL, gbsg2).fit(30, random_seed=1)
        assert caught[0].filename == __file__
        assert "Warning: " in repr(fit)

    @pytest.mark.slow
    def test_by_default_divergences_are_cured_with_shorter_steps(self, gbsg2, monkeypatch):
        monkeypatch.setattr(
            dispatch, "_ACCEPTANCE_RATES", (0.05, 0.9, 0.95)
        )  # the first is too low
        model = plain_model(GBSG2, gbsg2, 1, 5)
        with only_the_constraint():
            fit = model.fit(random_seed=1)
            assert model.fit(**fit.settings).summary().equals(fit.summary())
        assert fit.settings["target_accept"] > 0.05
        assert len(fit.problems) == 1

    def test_divergences(self, gbsg2):
        with pytest.warns(bc.SamplingWarning, match="diverged.*Raise target_accept"):
            plain_model(GBSG2, gbsg2, 1, 10).fit(target_accept=0.05, random_seed=1)

    def test_thinning_hides_no_divergence(self, gbsg2):
        model = plain_model(GBSG2, gbsg2, 1, 10)
        with pytest.warns(bc.SamplingWarning, match="of 3,600 steps diverged"):
            every, thinned = (
                model.fit(900 // n, thin=n, target_accept=0.05, random_seed=1) for n in (1, 3)
            )
        flags = every.idata.sample_stats["diverging"].to_numpy()
        assert f"{flags.sum():,} of 3,600" in thinned.problems[0]
        kept = thinned.idata.sample_stats["diverging"]
        assert (kept == flags.reshape(4, 300, 3).any(axis=2)).all()

    def test_saturated_trees(self, gbsg2, monkeypatch):
        nutpie = compat.import_nutpie()
        monkeypatch.setattr(nutpie, "sample", partial(nutpie.sample, maxdepth=1))
        with pytest.warns(bc.SamplingWarning, match="of 200 steps reached the maximum tree depth"):
            plain_model(SMALL, gbsg2[:200], 0, 1).fit(50, target_accept=0.9, random_seed=1)

    def test_chains_that_disagree(self, fit):
        parameters = {name: x.copy() for name, x in fit._result.samples.parameters.items()}
        parameters["baseline"][0] *= 1.1
        assert "chains disagree" in fit_from(fit.model, parameters).problems[0]

    def test_a_subject_who_sways_the_fit(self, gbsg2):
        gbsg2.loc[7, ["time", "event"]] = 250_000, 0  # k is about 2, with an SE of 0.3
        with allowing(bc.MisfitWarning):
            fit = plain_model(SMALL.replace("time", "I(time)"), gbsg2, 0).fit(random_seed=1)
        assert fit.problems == []
        assert "Pareto" not in repr(fit)
        for shown in (fit.scores, fit.cpo):
            with pytest.warns(bc.SamplingWarning, match=r"k is above 0.7.* for 1 subject \(7\)"):
                shown()

    def test_gewekes_z_is_standard_normal_unless_the_chain_drifts(self):
        draws = np.random.default_rng(0).normal(size=(4, 1000, 300))
        assert diagnostics.geweke_z(draws).std() == approx(1, abs=0.12)
        assert (diagnostics.geweke_z(draws + np.linspace(1, 0, 1000)[:, None]) > 3).all()


class TestDisplay:
    @pytest.mark.parametrize(
        ("gamma", "meaning"),
        [(0, "log hazard ratio"), (0.5, "neither a hazard ratio"), (1, "is a hazard difference")],
    )
    def test_says_what_the_numbers_mean(self, gbsg2_grid, gamma, meaning):
        fit = gbsg2_grid[gamma, 5]
        notes = " ".join(fit.summary().attrs["notes"])
        for text in (notes, repr(fit.model), fit.model._repr_html_()):
            assert meaning in " ".join(text.split())
            assert "mean covariates" in " ".join(text.split())

    def test_a_printed_fit_is_short_and_leads_with_gamma_and_then_the_effects(self, gbsg2):
        fit = bc.fit("Surv(time, event) ~ hormonal + age + size + grade", gbsg2, random_seed=1)
        lines = repr(fit).splitlines()
        assert len(lines) <= 22
        assert lines[0].startswith(
            f"Box–Cox hazard fit: γ = {fit.summary().at['gamma', 'estimate']:.2f}"
        )
        assert [sum(line.startswith(n) for line in lines) for n in ("hormonal", "age")] == [1, 1]
        assert "units change with γ" in fit.summary().attrs["notes"][1]
        with pd.option_context("display.width", 80):
            for table in (
                fit.effects(),
                fit.contrast("risk_ratio", {"age": (40, 60)}, 900).summary(),
            ):
                assert isinstance(table, pd.DataFrame)
                assert "..." not in repr(table)
                assert all(name in repr(table) for name in table)

    def test_users_text_stays_text(self, gbsg2):
        tag = "<script>x</script>"
        frame = gbsg2.assign(**{tag: gbsg2["age"], "group": gbsg2["grade"] + tag})
        frame = frame.set_axis(pd.Index([f"{tag}{n}" for n in range(686)], name=tag))
        formula = f"Surv(time, event) ~ `{tag}`"
        grid = bc.fit_grid(formula, frame, 0, 1, strata="group", random_seed=1)
        fit = grid.best
        contrast = fit.contrast("hazard_ratio", {tag: (40, 50)}, 100, frame[:2])
        for shown in (grid, grid.average(), fit, fit.model, contrast):
            assert "<script>" not in shown._repr_html_()
            assert "&lt;script&gt;" in shown._repr_html_()

    @pytest.mark.parametrize("shown", [True, False])
    def test_one_progress_bar_in_a_terminal(self, gbsg2, monkeypatch, capsys, shown):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        bc.fit_grid(SMALL, gbsg2, (0, 0.5), 1, progressbar=shown, random_seed=1)
        written = capsys.readouterr().err
        assert ("Fitting 2 models" in written and "%" in written) if shown else not written
        assert "Sampling" not in written
