"""The floor, the smooth baseline, frailty, interval censoring and weights, through a whole fit."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, special, stats
from scipy.sparse import block_diag

import boxcox_pymc as bc
from boxcox_pymc.api import combinations
from boxcox_pymc.data.nonparametric import life_table, turnbull
from boxcox_pymc.model.coordinates import Funnels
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
    kernel_likelihood,
    plain_model,
    pymc_values,
    random_cohort,
    random_fit,
    seeds,
    split_rows,
    with_windows,
)
from ..expected import GBSG2
from ..prediction.brute_force import as_given

compat.import_pymc()  # before Hypothesis runs, since it changes the recursion limit

WINDOWS = "Surv(left, right, type='interval2') ~ x + dose"
FRAME = random_cohort(1).eval("centre = id % 5").eval("count = id % 3 + 1")
any_gamma = gammas | st.just("estimate")

pytestmark = despite_misfit


def last_draw(fit, frame):
    """Each row's η, with λ, γ and any frailty's variance."""
    draw = {name: flat(values)[-1] for name, values in fit.idata.posterior.data_vars.items()}
    eta = (frame[["x", "dose"]] - fit.model.reference).to_numpy() @ draw["beta"]
    return eta, draw["baseline"], draw.get("gamma", fit.model.gamma), draw.get("frailty_sd", 0) ** 2


def spent(start, stop, eta, baseline, gamma):
    return -literal.row_log_likelihood(start, stop, False, eta, CUTS, baseline, gamma)


def likelihood_and_draws(model):
    likelihood, values = kernel_likelihood(model, np.full(20, 0.5))
    return likelihood, {n: np.broadcast_to(v, (2, 10, *np.shape(v))) for n, v in values.items()}


class TestFloor:
    def test_a_held_out_event_without_hazard_scores_minus_infinity_and_says_so(self, gbsg2):
        formula = "Surv(time, event) ~ nodes"
        fit = plain_model(formula, gbsg2, 1, 2, constraint="floor").fit(random_seed=1)
        new = gbsg2[:3].assign(event=1, nodes=[5, -6, -500])
        with pytest.warns(bc.PredictionWarning, match="zero at the event of 2 subjects.*−∞"):
            each, total = fit.log_score(new, pointwise=True), fit.log_score(new)
        with allowing(bc.PredictionWarning):
            density = (
                fit.hazard(new[1:2], new["time"][1]).draws
                * fit.survival(new[1:2], new["time"][1]).draws
            )
        assert 0 < (density == 0).mean() < 1
        assert each[1] == approx(np.log(density.mean().item()))
        assert total[["log_score", "se"]].tolist() == [-np.inf, np.inf]

    def test_left_out_events_near_zero_hazard_are_named(self, gbsg2):
        formula = "Surv(time, event) ~ hormonal + np.log(nodes) + progesterone"
        with allowing(bc.SamplingWarning):
            fit = plain_model(formula, gbsg2, 1, constraint="floor").fit(random_seed=1)
            scores = fit.scores()
        assert np.isfinite(scores.drop("max_pareto_k")).all()
        assert "could have zero hazard" in " ".join(scores.attrs["notes"])

    @pytest.mark.slow
    def test_the_chance_of_zero_hazard_is_near_that_of_real_refits(self, gbsg2):
        def draws(frame):
            model = plain_model(GBSG2, frame, 1, cuts=[370, 548, 769, 1205], constraint="floor")
            return model.fit(random_seed=1)

        fit, optimism = draws(gbsg2), 0
        with allowing(bc.SamplingWarning):
            [finding] = [n for n in fit.scores().attrs["notes"] if n.startswith("Left out")]
        for row in (618, 193, 616):
            with allowing(bc.PredictionWarning):
                hazard = draws(gbsg2.drop(row)).hazard(gbsg2.loc[row], gbsg2.loc[row, "time"]).draws
            optimism -= np.log((hazard > 0).mean().item())
            assert str(row) in finding
        said = float(finding.split("roughly ")[1].split(";")[0])
        assert optimism / 2 < said < 2 * optimism


class TestSmooth:
    def test_cuts_follow_the_usual_rule_without_repeats_or_ends(self, gbsg2):
        def cuts(frame, **options):
            return plain_model("Surv(time, event) ~ 1", frame, 0, **options).cuts.tolist()

        assert cuts(gbsg2, intervals="smooth") == cuts(gbsg2, intervals=40)
        assert cuts(gbsg2.assign(time=gbsg2["time"] // 700), intervals="smooth") == [1, 2]
        assert cuts(gbsg2, intervals="smooth", cuts=[1, 2, 500]) == [1, 2, 500]

    def test_the_prior_is_a_random_walk_on_log_time(self):
        model = plain_model("Surv(start, stop, event) ~ 1", FRAME, 0, "smooth", cuts=CUTS)
        values = pymc_values(model)(np.array([0.3, -1, 0.5, 1]))
        edges = np.array([0, *CUTS, FRAME["stop"].max()])
        u = np.log((edges[1:] + edges[:-1]) / 2)
        rate, sd = (
            FRAME["event"].sum() / (FRAME["stop"] - FRAME["start"]).sum(),
            values["baseline_sd"],
        )
        logs = np.log(values["baseline"])
        density = stats.norm.logpdf(np.diff(logs), 0, sd * np.sqrt(np.diff(u) / np.ptp(u))).sum()
        density += stats.norm.logpdf(logs.mean() - np.log(rate), 0, 5) + stats.gamma.logpdf(sd, 2)
        assert values["truncated_prior"] == approx(density - logs.sum())

    def test_it_stands_among_a_grids_intervals(self, gbsg2, tmp_path, pyplot):
        formula = "Surv(time, event) ~ hormonal + np.log(nodes)"
        grid = bc.fit_grid(formula, gbsg2, 0, [1, "smooth"], random_seed=1)
        grid.save(tmp_path / "grid.nc")
        grid = bc.load(tmp_path / "grid.nc")
        assert grid.best is grid[0, "smooth"]
        assert list(grid.best.summary().index) == ["hormonal", "np.log(nodes)", "baseline_sd"]
        assert len(grid.best.summary(baseline=True)) == 43
        assert [t.get_text() for t in grid.plot().get_legend().get_texts()] == ["J = 1", "smooth"]
        assert grid.average().survival(gbsg2[:1], 999).summary()["mean"].between(0.5, 0.9).all()


class TestFrailty:
    @staticmethod
    def by_quadrature(rows, eta, baseline, gamma, variance):
        """One cluster's log likelihood."""
        pairs = list(zip(rows.itertuples(), eta, strict=True))
        total = sum(spent(r.start, r.stop, e, baseline, gamma) for r, e in pairs)
        logs = total + sum(
            literal.row_log_likelihood(r.start, r.stop, r.event, e, CUTS, baseline, gamma)
            for r, e in pairs
        )
        frailty, events = stats.gamma(1 / variance, scale=variance), rows["event"].sum()
        levels = np.linspace(-60, 6, 60_001)  # log Z
        terms = frailty.logpdf(np.exp(levels)) + (events + 1) * levels - np.exp(levels) * total
        return logs + special.logsumexp(terms) + np.log(levels[1] - levels[0])

    @settings(max_examples=10)
    @given(seeds, any_gamma)
    def test_the_likelihood_and_the_scores_equal_quadrature(self, seed, gamma):
        rows = split_rows(random_cohort(seed).eval("centre = id % 2"), seed).reset_index(drop=True)
        model = plain_model(FORMULA, rows, gamma, cuts=CUTS, id="id", frailty="centre")
        ours, draws = likelihood_and_draws(model)
        with allowing(RuntimeWarning):  # these draws do not vary
            fit = bc.Fit(model, random_fit(model, 0)._result)
        fit._result.samples.parameters.update(draws)
        eta, *rest = last_draw(fit, rows)

        def likelihood(chosen):
            return self.by_quadrature(rows[chosen], eta[chosen], *rest)

        assert ours == approx(likelihood(rows["centre"] == 0) + likelihood(rows["centre"] == 1))
        own = likelihood(rows["centre"] == 1) - likelihood(
            (rows["centre"] == 1) & (rows["id"] != 3)
        )
        third = rows["id"].unique().tolist().index(3)
        assert flat(fit.idata.log_likelihood["time"].isel(subject=third))[-1] == approx(own)

    def test_it_stays_accurate_as_the_variance_vanishes_with_thousands_of_events(self):
        frame = random_cohort(1, n=10_000).eval("centre = id % 2")
        plain, frail = (
            plain_model(FORMULA, frame, 0.5, 3, frailty=name)._target for name in (None, "centre")
        )
        plain, frail = (own.moved(funnels=Funnels()) for own in (plain, frail))
        x, own = np.random.default_rng(0).normal(size=(3, 5)), plain.coordinates
        frail = frail.moved(
            centre=np.append(own.centre, -0.15),
            factor=block_diag([own.factor, [[1]]], "csr"),
            anchor=own.anchor,
        )
        assert frail.parameters(np.zeros(6))["frailty_sd"] < 1e-9
        gaps = [frail.log_density(np.append(at, 0)) - plain.log_density(at) for at in x]
        assert np.ptp(gaps) < 1e-8

    @pytest.mark.parametrize("since", [0, 0.5])
    def test_a_new_clusters_predictions_average_over_the_frailty(self, since):
        fit = random_fit(plain_model(FORMULA, FRAME, 0.6, cuts=CUTS, frailty="centre"), 0)
        fit = fit.project(tail="constant")
        [eta], baseline, gamma, variance = last_draw(fit, FRAME[:1])

        def survival(t):
            ends = (1 + variance * spent(0, end, eta, baseline, gamma) for end in (t, since))
            return np.divide(*ends) ** (-1 / variance)

        def last(name, point):
            return flat(getattr(fit, name)(FRAME[:1], point, given=since).draws)[-1].item()

        assert last("survival", 1.3) == approx(survival(1.3))
        assert last("hazard", 1.3) == approx(np.log(survival(1.29999) / survival(1.30001)) / 2e-5)
        assert last("rmst", 1.3) == approx(
            since + integrate.quad(survival, since, 1.3, points=[1])[0], 1e-6
        )
        assert survival(last("quantile", 0.6)) == approx(0.4)
        assert "new cluster" in fit.survival(FRAME[:1], 1).notes[0]
        assert "conditional on the cluster" in " ".join(fit.summary().attrs["notes"])

    def test_fitted_clusters_recover_their_frailties(self):
        rng = np.random.default_rng(0)
        columns = {"x": rng.normal(size=1200), "centre": np.arange(1200) % 40}
        truth = {"gamma": 0, "baseline": 1, "frailty": "centre", "frailty_sd": 0.6}
        frame = bc.simulate(columns, {"x": 0.5}, **truth, random_seed=1)
        fit = plain_model("Surv(time, event) ~ x", frame, 0, 1, frailty="centre").fit(random_seed=1)
        table, sd = fit.frailties(), fit.summary().loc["frailty_sd"]
        assert sd["mean"] == approx(0.6, abs=3 * sd["sd"])
        crude = 30 / (frame["time"] * np.exp(0.5 * frame["x"])).groupby(frame["centre"]).sum()
        assert np.corrcoef(crude, table["mean"])[0, 1] > 0.98
        assert (table["upper"] - table["lower"]).to_numpy() == approx(
            3.92 * table["sd"].to_numpy(), rel=0.06
        )
        own, new = (fit.hazard({"x": 0}, 0, cluster=name) for name in (7, None))
        assert (own.draws / new.draws).mean().item() == approx(table.loc[7, "mean"], rel=0.02)
        assert "centre 7" in own.notes[0]
        unexplained = fit.residuals()["martingale"].groupby(frame["centre"]).sum()
        precision = (fit.idata.posterior["frailty_sd"] ** -2).mean().item()
        assert unexplained.to_numpy() == approx((table["mean"] - 1).to_numpy() * precision, abs=0.6)
        with pytest.raises(bc.DataError, match="not a fitted 'centre'"):
            fit.survival({"x": 0}, cluster=99)

    def test_a_held_out_subject_is_scored_given_their_cluster(self):
        model = plain_model(FORMULA, FRAME, 0.5, cuts=CUTS, frailty="centre")
        fit, new = (
            random_fit(model, 0),
            FRAME[:2].assign(centre=[99, 1], event=False, start=0, stop=0.9),
        )
        scores = fit.log_score(new, pointwise=True).to_numpy()
        assert np.exp(scores[0]) == approx(fit.survival(new[:1], 0.9).summary()["mean"].item())
        many = random_fit(model, 0, draws=2000)
        inside = many.survival(new[1:], 0.9, cluster=1).summary()["mean"].item()
        assert np.exp(many.log_score(new[1:])["log_score"]) == approx(inside, abs=0.01)


class TestWindows:
    @settings(max_examples=8)
    @given(seeds, any_gamma, st.sampled_from(["paper", "floor"]))
    def test_each_row_contributes_the_fall_in_survival(self, seed, gamma, constraint):
        frame = with_windows(random_cohort(seed), seed)
        model = plain_model(WINDOWS, frame, gamma, cuts=CUTS, constraint=constraint)
        ours, draws = likelihood_and_draws(model)
        fit = bc.Fit(model, random_fit(model, 0, draws=10)._result)
        fit._result.samples.parameters.update(draws)
        (etas, baseline, gamma, _), expected = last_draw(fit, frame), []
        for left, right, eta in zip(frame["left"].fillna(0), frame["right"], etas, strict=True):
            if left == right or np.isnan(right):
                expected.append(
                    literal.row_log_likelihood(0, left, left == right, eta, CUTS, baseline, gamma)
                )
            else:
                alive = [np.exp(-spent(0, end, eta, baseline, gamma)) for end in (left, right)]
                expected.append(np.log(alive[0] - alive[1]))
        assert ours == approx(sum(expected))
        assert flat(fit.idata.log_likelihood["time"])[-1] == approx(expected, abs=1e-8)

    @pytest.mark.parametrize("width", [1e-5, 1e-9, 1e-12])
    def test_as_windows_shrink_the_density_goes_to_that_of_exact_times(self, width):
        right = (FRAME["stop"] + width).where(FRAME["event"])
        narrow = plain_model(WINDOWS, FRAME.assign(left=FRAME["stop"], right=right), 0.5, cuts=CUTS)
        exact = plain_model("Surv(stop, event) ~ x + dose", FRAME, 0.5, cuts=CUTS)
        gaps = []
        for x in np.random.default_rng(0).normal(size=(5, 5)):
            ours, theirs = narrow._target, exact._target
            assert ours.parameters(x)["beta"] == approx(theirs.parameters(x)["beta"], abs=1e-3)
            gaps.append(ours.log_density(x) - theirs.log_density(x))
        assert np.ptp(gaps) < 2e-3

    def test_turnbulls_estimate_maximises_the_likelihood(self):
        left, right = np.array([0, 1, 1, 2, 0, 3, 2.0]), np.array([2, 3, 2, 4, 1, np.inf, 3])
        frame = pd.DataFrame({"left": left, "right": right})
        model = plain_model("Surv(left, right, type='interval2') ~ 1", frame, 0, 1)
        curve = turnbull(model._model.cohort.rows.outcome, np.ones(7, bool))
        inside = (left[:, None] < np.arange(1, 6)) & (np.arange(1, 6) <= right[:, None])
        best = optimize.minimize(lambda z: -np.log(inside @ special.softmax(z)).sum(), np.zeros(5))
        survival = 1 - special.softmax(best.x).cumsum()
        assert np.interp([1, 2, 3], curve.index, curve) == approx(survival[:3], abs=1e-3)

    def test_with_exact_times_turnbulls_estimate_is_kaplan_and_meiers(self, gbsg2):
        outcome = plain_model("Surv(time, event) ~ 1", gbsg2)._model.cohort.rows.outcome
        curve = turnbull(outcome, np.ones(686, bool))
        assert np.interp(1825.5, curve.index, curve) == approx(0.4916, abs=1e-4)  # lifelines'

    def test_what_needs_exact_times_refuses(self, pyplot):
        fit = random_fit(plain_model(WINDOWS, with_windows(FRAME, 1), 0.5, 2), 0)
        for name in ("residuals", "check_fit", "plot_residuals"):
            with pytest.raises(ValueError, match="needs exact event times"):
                getattr(fit, name)()
        assert "Turnbull" in fit.plot_survival().get_legend().get_texts()[-1].get_text()
        assert "Turnbull" in fit.model.plot_nelson_aalen().get_ylabel()
        assert set(fit.idata.observed_data) == {"left", "right"}

    def test_simulated_visits_bracket_the_same_event_times(self):
        def make(**options):
            return bc.simulate(
                {"x": np.zeros(500)},
                {},
                gamma=0,
                baseline=1,
                censoring=0.3,
                random_seed=1,
                **options,
            )

        exact, seen = make(), make(visits=[0.5, 1, 2])
        assert ((seen["left"] <= exact["time"]) & (exact["time"] <= seen["right"])).all()
        assert set(seen["left"]) == {0, 0.5, 1, 2}
        assert np.isinf(seen["right"][exact["event"] == 0]).all()


class TestWeights:
    @settings(max_examples=6)
    @given(
        seeds,
        any_gamma,
        st.sampled_from([{}, {"frailty": "centre"}, {"intervals": "smooth"}, {"strata": "site"}]),
    )
    def test_weighted_rows_are_repeated_rows(self, seed, gamma, options):
        frame = random_cohort(seed).eval("centre = id % 5").eval("count = (id + 1) % 7 % 4")
        formula, options = "Surv(start, stop, event) ~ scale(x) + dose", {"intervals": 2} | options
        weighted = plain_model(formula, frame, gamma, weights="count", **options)
        repeated = plain_model(
            formula, frame.loc[frame.index.repeat(frame["count"])], gamma, **options
        )
        np.testing.assert_equal(weighted.cuts, repeated.cuts)
        ours, theirs = (
            weighted._target,
            repeated._target.moved(**vars(weighted._target.coordinates)),
        )
        x = np.random.default_rng(seed).normal(size=len(ours.coordinates))
        assert ours.log_density(x) == approx(theirs.log_density(x))
        ours = random_fit(weighted, seed, draws=50)
        theirs = fit_from(repeated, ours._result.samples.parameters)
        with allowing(bc.SamplingWarning):  # of Pareto k, in so few draws
            assert ours.scores().to_numpy() == approx(theirs.scores().to_numpy(), rel=1e-6)
        assert ours.check_fit().to_numpy() == approx(
            theirs.check_fit().to_numpy(), abs=1e-3, nan_ok=True
        )
        with allowing(bc.PredictionWarning):
            risks = [
                as_given(f).standardized("risk", {"dose": [1, 3]}, 1).draws for f in (ours, theirs)
            ]
            assert ours.log_score(frame).to_numpy() == approx(
                theirs.log_score(repeated._model.cohort.frame).to_numpy()
            )
        np.testing.assert_allclose(*risks)

    @pytest.mark.slow
    def test_arviz_gibbs_and_kaplan_meier_see_the_weights(self):
        frame = random_cohort(1, n=200).eval("count = id % 3 + 1")
        model = plain_model(FORMULA, frame, 0, 2, weights="count")
        nuts, gibbs = (model.fit(method=method, random_seed=1) for method in ("nuts", "gibbs"))
        assert gibbs.summary()["sd"].to_numpy() == approx(nuts.summary()["sd"].to_numpy(), rel=0.08)
        loo = compat.import_arviz().loo(nuts.idata)
        assert nuts.scores()["se_loo"] == approx(loo.se)
        rows = [FRAME[name].to_numpy() for name in ("start", "stop", "event")]
        repeated = life_table(*(np.repeat(values, FRAME["count"]) for values in rows))
        pd.testing.assert_frame_equal(life_table(*rows, FRAME["count"].to_numpy(float)), repeated)


def changed(frame, column, value):
    return frame.assign(**{column: frame[column].astype(float).mask(frame.index == 3, value)})


SEEN, SPLIT = with_windows(FRAME, 1), split_rows(FRAME, 1)
SPLIT = SPLIT.assign(varies=SPLIT["stop"].rank())


@pytest.mark.parametrize(
    ("formula", "frame", "options", "message"),
    [
        (WINDOWS, changed(SEEN, "left", 9), {}, "'left' is above 'right' in row 3"),
        (
            WINDOWS,
            changed(changed(SEEN, "left", None), "right", None),
            {},
            "'left and right'.*row 3",
        ),
        (
            WINDOWS,
            changed(changed(SEEN, "left", None), "right", np.inf),
            {},
            "both missing in row 3",
        ),
        (WINDOWS, changed(SEEN, "left", -1), {}, "'left' is negative in row 3"),
        (WINDOWS, SEEN, {"frailty": "centre"}, "cannot be combined"),
        (WINDOWS, SEEN, {"id": "id"}, "leave out id="),
        (
            FORMULA,
            changed(FRAME, "count", -1),
            {"weights": "count"},
            "'count' is negative in row 3",
        ),
        (FORMULA, changed(FRAME, "count", np.inf), {"weights": "count"}, "infinite in row 3"),
        (FORMULA, changed(FRAME, "count", None), {"weights": "count"}, "1 in 'count'.*row 3"),
        (FORMULA, FRAME, {"weights": "site"}, "'site' is not a number"),
        (FORMULA, changed(FRAME, "centre", None), {"frailty": "centre"}, "1 in 'centre'.*row 3"),
        (FORMULA, FRAME.assign(centre=1), {"frailty": "centre"}, "one cluster"),
        (FORMULA, SPLIT, {"id": "id", "frailty": "varies"}, "cluster 'varies' changes within"),
        (
            FORMULA,
            SPLIT,
            {"id": "id", "weights": "varies", "sampling_weights": False},
            "weight 'varies' changes within",
        ),
        (FORMULA, FRAME, {"frailty": "site", "strata": "site"}, "both frailty= and strata="),
        (FORMULA, FRAME, {"frailty": "id", "id": "id", "weights": "count"}, "their own cluster"),
        (FORMULA, FRAME, {"constraint": "floor", "prior": "yin_ibrahim"}, "cannot take constraint"),
        (FORMULA, FRAME, {"intervals": "smooth", "prior": "yin_ibrahim"}, "cannot take intervals"),
        (FORMULA, FRAME, {"constraint": "none"}, "'paper' and 'floor'"),
        (FORMULA, FRAME, {"intervals": "spline"}, "or 'smooth'"),
    ],
)
def test_bad_input_names_the_cause(formula, frame, options, message):
    with pytest.raises(ValueError, match=message):
        plain_model(formula, frame, **options)


OPTIONS = {
    "smooth": (FORMULA, {"intervals": "smooth"}),
    "frailty": (FORMULA, {"frailty": "centre", "weights": "count"}),
    "interval-censored": (WINDOWS, {"weights": "count"}),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_gibbs_refuses_what_it_cannot_take(name):
    formula, options = OPTIONS[name]
    with pytest.raises(ValueError, match=f"Gibbs sampler cannot take.*{name}"):
        plain_model(formula, SEEN, **options).fit(method="gibbs")
    with pytest.raises(ValueError, match="Gibbs sampler cannot take"):
        bc.fit_grid(formula, SEEN, method="gibbs", **options)


def test_gibbs_refuses_the_frailty_that_an_overdispersed_imputed_table_gets():
    rng = np.random.default_rng(0)
    deaths = rng.poisson(100 * rng.gamma(9, 1 / 9, 40))
    table = pd.DataFrame({"x": rng.normal(size=40), "years": 100.0, "deaths": deaths})
    frames = [table, table.assign(x=table["x"].mask(table.index < 3, 0.0))]
    brief = {"method": "gibbs", "draws": 50, "tune": 20, "thin": 1, "chains": 2, "random_seed": 1}
    with pytest.raises(ValueError, match=r"cannot take frailty=.*frailty=False"):
        bc.fit_imputed("Rate(deaths, years) ~ x", frames, gamma=0, **brief)


@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_survives_a_file(name, tmp_path):
    formula, options = OPTIONS[name]
    fit = random_fit(plain_model(formula, SEEN, "estimate", **options), 0)
    fit.save(tmp_path / "fit.nc")
    copy = bc.load(tmp_path / "fit.nc")
    assert repr(copy) == repr(fit)
    assert copy.idata.log_likelihood.equals(fit.idata.log_likelihood)
    assert copy.standardized("rmst").draws.equals(fit.standardized("rmst").draws)


def test_the_manual_gives_the_reason_for_every_refusal():
    page = (Path(__file__).parents[2] / "docs" / "options.md").read_text("utf-8").lower()
    for why in combinations._CONFLICTS.values():
        reason, _ = why.split(". ", maxsplit=1)
        assert any(clause in page for clause in re.split(", (?:so|and) ", reason.lower())), reason


def test_the_papers_prior_brings_its_constraint_and_five_intervals():
    model = bc.BoxCoxHazard(FORMULA, FRAME, 0.5, prior=bc.YinIbrahimPrior("x"))
    assert (model.constraint, len(model.cuts)) == ("paper", 4)
