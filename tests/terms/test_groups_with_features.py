"""Groups and matched sets, with imputation, tables, windows and covariates that change."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.prediction import rates
from boxcox_pymc.prediction.query import Query
from boxcox_pymc.prediction.replication import expected_survival
from boxcox_pymc.scores.pointwise import Pointwise

from ..cohorts import allowing, plain_model, random_fit


def followed(frame, hazard, rng):
    time = rng.exponential(size=len(frame)) / np.asarray(hazard)
    return frame.assign(time=np.minimum(time, 3), event=1 * (time < 3))


def test_pairs_that_are_adjusted_for_what_they_were_matched_on_give_the_true_risks():
    rng, pairs = np.random.default_rng(0), pd.DataFrame({"pair": np.arange(800) // 2})
    pairs["trt"] = pairs.index % 2
    pairs["age"] = rng.normal(60, 10, 400).repeat(2) + pairs["trt"] * rng.uniform(-2, 2, 800)
    untreated = 0.1 * np.exp(0.03 * (pairs["age"] - 60) + rng.normal(0, 0.3, 400).repeat(2))
    pairs = followed(pairs, untreated * np.exp(-0.5 * pairs["trt"]), rng)
    fit = bc.fit("Surv(time, event) ~ trt + age", pairs, strata="pair", gamma=0, random_seed=1)
    risk = fit.standardized("risk", {"trt": [0]}, 2)
    [(lower, upper)] = risk.summary()[["lower", "upper"]].to_numpy()
    assert lower < np.mean(-np.expm1(-2 * untreated)) < upper < lower + 0.09  # binomial: 0.08
    assert "new cluster" not in repr(risk)
    difference = np.average(untreated, weights=pairs["time"]) * np.expm1(-0.5)
    [(lower, upper)] = fit.effects("trt")[["difference_lower", "difference_upper"]].to_numpy()
    assert lower < difference < upper < lower + 0.07


def test_a_patient_whose_table_names_a_small_stratum_is_in_it(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"ward": np.arange(160) // 4, "x": rng.normal(size=160)})
    data = followed(data, 0.5 * np.exp(rng.normal(size=40).repeat(4)), rng)
    fit = bc.fit("Surv(time, event) ~ x", data, strata="ward", gamma=0, random_seed=1)

    def draws(prediction):
        return np.squeeze(prediction.draws.to_numpy())

    named = draws(three := fit.survival({"x": 0, "ward": [3, 7, 99]}, 1))
    assert "For row 2, 'ward' is new, and is averaged over." in three.notes
    for row, cluster in enumerate([3, 7, None]):
        alone = fit.survival({"x": [0]}, 1, cluster=cluster)
        assert named[..., row] == approx(draws(alone), rel=1e-4)
    path = bc.CovariatePath({"start": [0.5, 0], "x": 0, "ward": 7})
    assert draws(fit.survival(path, 1)) == approx(named[..., 1])
    ward = fit.standardized("survival", {"x": [0]}, 1, population=data[data["ward"] == 3])
    assert draws(ward) == approx(named[..., 0])
    kept = pickle.loads(pickle.dumps(fit.survival({"x": [0], "ward": 3}, 1)))
    assert draws(kept) == approx(named[..., 0])
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "fit.patients.nc").unlink()
    with pytest.raises(bc.DataError, match="leave out that column"):
        bc.load(tmp_path / "fit.nc").survival(data, 1)


def test_the_rate_in_their_own_sets_is_that_which_the_pairs_expect():
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"pair": np.arange(200) // 2, "x": rng.normal(size=200)})
    pairs = followed(pairs, 0.5 * np.exp(rng.normal(size=100).repeat(2)), rng)
    fit = random_fit(plain_model("Surv(time, event) ~ x", pairs, 0.5, 3, strata="pair"), 0)
    [hazards] = fit._process.members
    [arm] = rates.arms(hazards, Query("rate", [{}]), "x")
    expected = Pointwise(hazards.members[0].draws).rates(np.arange(200))[0].sum(axis=0)
    assert arm.rates(np.arange(len(hazards))) == approx(expected / pairs["time"].sum())


def test_matched_sets_refuse_an_exposure_that_starts_later():
    people = pd.DataFrame({"id": range(40), "pair": np.arange(40) // 2, "start": 0, "stop": 1})
    later = people.assign(start=1, stop=2 + people["id"] / 40, x=people["id"] % 3 == 0, event=1)
    rows = pd.concat([people.assign(x=False, event=0), later], ignore_index=True)
    with pytest.raises(bc.DataError, match=r"'x' changes over follow-up.*stratified Cox"):
        bc.BoxCoxHazard("Surv(start, stop, event) ~ x", rows, 0, id="id", strata="pair")
    moved = rows.assign(pair=(rows["pair"] + rows["start"]) % 20)
    with pytest.raises(bc.DataError, match="'pair' changes over follow-up"):
        bc.BoxCoxHazard("Surv(start, stop, event) ~ 1", moved, 0, id="id", strata="pair")


def test_a_fold_keeps_the_strata_that_the_whole_data_had():
    rows = pd.DataFrame({"c": np.arange(100) // 5, "time": 1 + np.arange(100) / 99, "event": 1})
    model = bc.BoxCoxHazard("Surv(time, event) ~ 1", rows, 0, 1, strata="c")
    assert model._refit(rows[rows.index % 5 > 0])._model.cohort.strata == model._model.cohort.strata
    assert model._model.cohort.strata


def test_the_curves_over_turnbulls_estimate_are_each_groups_own():
    rng, people = np.random.default_rng(0), pd.DataFrame({"g": np.arange(900) % 3})
    people = followed(people, 0.3 * np.exp(people["g"] - 1), rng)
    left = np.floor(2 * people["time"]) / 2
    people = people.assign(left=left, right=np.where(people["event"], left + 0.5, np.inf))
    formula = "Surv(left, right, type='interval2') ~ (1 | g)"
    with allowing(bc.SamplingWarning):
        fit = bc.fit(formula, people, gamma=0, intervals=1, draws=300, random_seed=1)
    draws, times = fit._posterior.members[0].draws, np.array([0.0, 2])
    for group, own in people.groupby("g"):
        curve = expected_survival(draws, (people["g"] == group).to_numpy(), times)
        assert curve[-1].mean() == approx((own["time"] > 2).mean(), abs=0.04)


def test_a_random_slope_frees_no_covariate_whose_name_is_part_of_its_own():
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.integers(2, size=(300, 2)), columns=["age", "stage"])
    people = followed(people.assign(g=people.index % 4), 0.5, rng)
    model = plain_model("Surv(time, event) ~ age + stage + (1 + stage | g)", people, 0, 1)
    notes = " ".join(random_fit(model, 0).effects(["age", "stage"], by="g").attrs["notes"])
    assert "no product of 'g' with 'age', so" in notes


@pytest.mark.parametrize(("between", "sd"), [(0, 1), (0.5, 0.5), (1, 0.2)])
def test_imputation_allows_for_the_groups_own_hazards_and_covariates(between, sd):
    """A share of z's variance lies `between` the groups."""
    rng, group = np.random.default_rng(0), np.arange(1800) % 36
    z = between**0.5 * rng.normal(size=36)[group] + (1 - between) ** 0.5 * rng.normal(size=1800)
    hazard = 0.3 * np.exp(0.7 * z + rng.normal(0, sd, 36)[group])
    people = followed(pd.DataFrame({"g": group, "z": z}), hazard, rng)
    formula, gaps = "Surv(time, event) ~ z + (1 | g)", people["z"].mask(rng.random(1800) < 0.4)
    quick = {"gamma": 0, "intervals": 1, "draws": 200, "chains": 2, "random_seed": 1}
    with allowing(bc.SamplingWarning):
        whole = bc.fit(formula, people, **quick).summary().loc["z"]
        imputed = bc.fit_imputed(formula, people.assign(z=gaps), imputations=8, **quick)
    assert imputed.summary().loc["z", "mean"] == approx(whole["mean"], abs=2 * whole["sd"])


@pytest.mark.parametrize("shape", [16, np.inf])
def test_the_cells_of_an_overdispersed_table_with_groups_get_effects_of_their_own(shape, tmp_path):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(list(np.ndindex(8, 6, 2)), columns=["region", "age", "x"])
    mean = 100 * np.exp(0.2 * cells["age"] + 0.3 * cells["x"] + cells["region"] / 8)
    extra = rng.gamma(shape, 1 / shape, 96) if shape < np.inf else 1
    cells = cells.assign(years=5000, n=rng.poisson(mean * extra))
    fit = bc.fit("Rate(n, years) ~ x + age + (1 | region)", cells, gamma=0, random_seed=1)
    summary = fit.summary()
    assert ("1 | cell sd" in summary.index) == ("overdispersed" in fit.methods()) == (shape == 16)
    # A log count's variance is 1 / mean + 1 / shape, and each value of x has 48 cells.
    error = np.sqrt(2 / 48 / np.mean(1 / (1 / mean + 1 / shape)))
    assert summary.loc["x", "sd"] == approx(error, rel=0.2)
    fit.save(tmp_path / "fit.nc")
    for own in (fit, bc.load(tmp_path / "fit.nc")):
        rate = own.hazard({"x": [0], "age": 0}, cluster=4).summary()["estimate"]
        assert rate.item() == approx(0.02 * np.exp(0.5), rel=0.15)
    with pytest.raises(bc.DataError, match="no groups of 'cell'"):
        fit.hazard({"x": [0], "age": 0}, cluster={"cell": 3})


@pytest.mark.parametrize("terms", ["x", "x + (1 | region)"])
def test_a_cells_own_effect_does_not_last_into_later_bands(terms):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(list(np.ndindex(12, 8, 2)), columns=["region", "start", "x"])
    mean = 150 * (1 + cells["x"]) * rng.lognormal(-0.18, 0.6, len(cells))
    cells = cells.assign(stop=cells["start"] + 1, years=500, n=rng.poisson(mean))
    with allowing(bc.BoxCoxWarning):
        fit = bc.fit(f"Rate(start, stop, n, years) ~ {terms}", cells, gamma=0, random_seed=1)
    rates = cells.groupby("x")["n"].mean() / 500
    survival = fit.survival({"x": [0]}, 8).summary()["estimate"].item()
    assert -np.log(survival) / 8 == approx(rates[0], rel=0.08)
    assert fit.effects()["difference"].item() == approx(rates[1] - rates[0], rel=0.1)


def test_rows_that_stand_for_several_cells_cannot_share_one_cells_effect():
    cells = pd.DataFrame(list(np.ndindex(5, 6)), columns=["region", "n"]).assign(years=1)
    cells["copies"] = 2 ** (8 - cells["n"])
    with pytest.raises(bc.DataError, match="Repeat each row"):
        bc.fit("Rate(n, years) ~ (1 | region)", cells, weights="copies", gamma=0, random_seed=1)
