"""A fit's check of itself: the right remedy, the right size, and silence over nothing."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.checks import advice as advice_module
from boxcox_pymc.checks import result
from boxcox_pymc.checks.advice import misfits
from boxcox_pymc.checks.cumulative import check_table
from boxcox_pymc.checks.sums import Sums
from boxcox_pymc.kernel import pooling

from ..cohorts import allowing, plain_model, r_data
from .right_models import (
    PLAIN,
    RECOMMENDED,
    RIGHT_MODELS,
    about_the_mode,
    box_cox,
    covariates,
    follow,
)


def advice(draws):
    return list(map(str, misfits(draws)))


def advised(formula, frame, **options):
    return " ".join(advice(about_the_mode(formula, frame, **options)))


def test_the_plain_call_on_nwtco_warns_with_the_size_and_the_remedy():
    lifelines, frame = pytest.importorskip("lifelines"), r_data("survival", "nwtco")
    with pytest.warns(bc.MisfitWarning, match=r"Try tv\(histol\) in place of histol") as said:
        fit = plain_model("Surv(edrel, rel) ~ histol", frame).fit(random_seed=1)
    [sentence] = fit.advice
    assert len(said) == 1
    assert not fit.problems
    time, fitted, seen = map(float, re.findall(r"\d+", sentence.split("up to")[1]))
    own = frame[frame["histol"] == 2]
    observed = lifelines.KaplanMeierFitter().fit(own["edrel"], own["rel"]).predict(time)
    assert seen == approx(100 * (1 - observed), abs=1)
    survival = fit.survival({"histol": 2}, time).summary()["mean"].item()
    assert fitted == approx(100 * (1 - survival), abs=1)


@pytest.mark.parametrize("options", [{}, {"gamma": 0}, RECOMMENDED], ids=["plain", "0", "fit"])
def test_a_drift_ends_the_advice_on_nwtco(options):
    frame = r_data("survival", "nwtco")
    assert "Try tv(histol)" in advised("Surv(edrel, rel) ~ histol", frame, **options)
    assert advised("Surv(edrel, rel) ~ tv(histol)", frame, **options) == ""


def test_curves_end_the_advice_on_rotterdam_whose_raw_nodes_decide_gamma():
    frame, start = r_data("survival", "rotterdam"), "Surv(dtime, death) ~ hormon + size + "
    said = advised(start + "age + nodes + pgr", frame, **RECOMMENDED)
    assert re.search(
        r"move γ from 0\.[67]\d .* to roughly 0\.[345]\. Try s\(nodes\) in place", said
    )
    assert "hormon" not in said
    assert "tv(nodes)" not in said
    mended = "s(age) + s(nodes) + s(pgr) + tv(pgr) + tv(age)"
    assert advised(start + mended, frame, **RECOMMENDED) == ""


def test_a_coarse_baseline_is_named_but_not_for_one_small_stratum(gbsg2):
    formula = "Surv(time, event) ~ np.log(nodes)"
    assert 'Try intervals="smooth"' in advised(formula, gbsg2, gamma=0, intervals=1)
    assert advised(formula, gbsg2, gamma=0, intervals="smooth") == ""
    prior = bc.StandardizedPrior(baseline_shape=0.01)
    centres = gbsg2.assign(centre=gbsg2.index % 20)
    assert advised(formula, centres, gamma=0, strata="centre", prior=prior) == ""


def test_the_british_doctors_ask_for_another_gamma():
    """The deviance is 12.1 at γ = 0, and 2.1 at its least."""
    cells, formula = bc.datasets.load_british_doctors(), "Rate(deaths, person_years) ~ smoker"
    assert re.search('larger γ.*gamma="estimate"', advised(formula, cells, gamma=0, strata="age"))
    assert advised(formula, cells, gamma=0.5, strata="age") == ""


def test_a_huge_cohort_draws_no_advice_for_a_trifle():
    rng = np.random.default_rng(0)
    frame = covariates(rng, 100_000)
    hazard = box_cox(frame, 0) * np.exp(0.1 * (frame["x"] - 1) ** 2)
    draws = about_the_mode(
        PLAIN, follow(rng, frame, hazard * (1 + frame["arm"] / 10), hazard), gamma=0
    )
    table = check_table(draws)
    assert max(table.loc["x", "p_form"], table.loc["arm", "p_time"]) < 0.001
    assert advice(draws) == []


@pytest.mark.parametrize("kind", ["background", "table", "case_cohort"])
def test_a_curve_and_a_drift_are_found_in_other_kinds_of_data(kind):
    rng = np.random.default_rng(0)
    frame = covariates(rng, 6000).assign(known=lambda own: 0.1 + 0.3 * own["x"] ** 2)
    hazard, options = 0.2 * np.exp(np.sin(3 * frame["x"])), {"gamma": 0}
    known, outcome = frame["known"] * (kind == "background"), "Surv(time, event)"
    frame = follow(rng, frame, hazard * (1 + 7 * frame["arm"]) + known, hazard + known)
    if kind == "background":
        options["background"] = "known"
    elif kind == "case_cohort":
        frame = frame[frame["event"] | (frame.index % 4 == 0)]
        frame, options["sampling_weights"] = frame.assign(w=4 - 3 * frame["event"]), "w"
    else:
        bands = [
            frame[frame["time"] > start].assign(start=start, stop=stop, x=frame["x"].round(1))
            for start, stop in [(0, 0.5), (0.5, 1), (1, 3)]
        ]
        frame = pd.concat(bands)
        frame["event"] &= frame["time"] <= frame["stop"]
        frame["time"] = np.minimum(frame["time"], frame["stop"]) - frame["start"]
        frame = frame.groupby(["start", "stop", "x", "arm"])[["event", "time"]].sum().reset_index()
        outcome = "Rate(start, stop, event, time)"
    said = advised(f"{outcome} ~ x + arm", frame, **options)
    assert sorted(re.findall(r"Try (\S+)", said)) == ["s(x)", "tv(arm)"]
    assert ("net risk" in said) == (kind == "background")
    assert advised(f"{outcome} ~ s(x) + tv(arm, cuts=[0.5])", frame, **options) == ""


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "w"}, {"background": "known"}, {"frailty": "centre"}, {"cluster": "centre"}],
    ids=str,
)
def test_like_rows_give_the_same_check_as_one_cell(options, monkeypatch):
    """The design knows only whether the stage is above 0, and the advice asks about each."""
    rng, n, checks = np.random.default_rng(0), 30_000, []
    columns = {"arm": 2, "stage": 4, "centre": 40, "known": 2, "w": 3, "start": 2}
    frame = pd.DataFrame({name: rng.integers(size, size=n) for name, size in columns.items()})
    frame = frame.assign(known=frame["known"] / 3, w=frame["w"] + 1, start=frame["start"] / 4)
    hazard = 0.1 * (1 + frame["stage"] ** 2)
    frame = follow(rng, frame, hazard * (1 + 5 * frame["arm"]), hazard).query("time > start")
    with allowing(bc.DataWarning):
        formula = "Surv(start, time, event) ~ arm + np.minimum(stage, 1)"
        draws = about_the_mode(formula, frame, gamma=0.5, intervals=3, **options)
    monkeypatch.setattr(
        advice_module, "Sums", lambda *a, **k: checks.append(Sums(*a, **k)) or checks[-1]
    )
    said = advice(draws)
    monkeypatch.setattr(pooling, "_MOST_CELLS", 0)
    assert advice(draws) == said
    assert "C(stage)" in " ".join(said)
    cells, rows = (sum(len(part.rows) for part in own.bins) for own in checks)
    assert cells < rows == len(frame)
    ours, theirs = (own.regression([])[0].scores for own in checks)
    for name in ("values", "information", "spread"):
        assert getattr(ours, name) == approx(getattr(theirs, name), rel=1e-8, abs=1e-8)


def test_a_grid_checks_only_its_best_model_and_that_with_the_smallest_gamma(gbsg2, monkeypatch):
    checked = []
    monkeypatch.setattr(result, "misfits", lambda draws: checked.append(draws) or misfits(draws))
    with pytest.warns(bc.MisfitWarning, match="too coarse"), allowing(bc.SamplingWarning):
        grid = bc.fit_grid(
            "Surv(time, event) ~ hormonal", gbsg2, [0, 0.5, 1], [1], draws=100, random_seed=1
        )
    assert {own.gamma for own in checked} == {0, grid.table.index[0][0]}


def test_a_check_that_fails_says_so_and_keeps_the_fit(gbsg2, monkeypatch):
    monkeypatch.setattr(advice_module, "Sums", None)
    assert "could not check itself (TypeError" in advised("Surv(time, event) ~ age", gbsg2)


@pytest.mark.slow
def test_right_models_seldom_draw_advice():
    rng = np.random.default_rng(1)
    cases = (make(rng) for make in RIGHT_MODELS.values() for _ in range(30))
    assert np.mean([bool(advised(*case[:2], **case[2])) for case in cases]) <= 0.02


def test_a_brief_early_harm_draws_advice():
    rng, x = np.random.default_rng(1), np.arange(3000) % 2
    early = x * rng.random(3000) > 0.95
    time = np.where(early, rng.uniform(0, 7, 3000), rng.exponential(3650 * (1 + x)))
    data = {"x": x, "time": time.clip(max=1800), "event": time < 1800}
    with pytest.warns(bc.MisfitWarning, match=r"tv\(x\)"):
        bc.fit("Surv(time, event) ~ x", data, random_seed=1)
