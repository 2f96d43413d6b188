"""Fits to completed frames, and their pooled answers."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import t

import boxcox_pymc as bc
from boxcox_pymc.imputation.pooling import missing_information

from ..cohorts import allowing, flat, r_data
from ..prediction.brute_force import as_given
from ..registry.simulated import cells
from .simulated import FORMULA, TRUTH, cohort_with_gaps

DATA = cohort_with_gaps(np.random.default_rng(0), n=300)
PLAIN = {"gamma": 0, "intervals": 1, "random_seed": 1}
BRIEF = {"draws": 20, "tune": 40, "chains": 2, "random_seed": 1}


def filled(seed):
    """Completed by another tool, which also invents values."""
    noise = np.random.default_rng(seed).normal(size=len(DATA))
    return DATA.assign(x=DATA["x"].fillna(DATA["whole"] * (0.2 + seed % 5 / 4) + noise / 2))


@pytest.fixture(scope="module")
def pooled():
    return bc.fit_imputed(FORMULA, [filled(seed) for seed in range(5)], **PLAIN)


@pytest.fixture(scope="module")
def joined():
    """The fits' draws as they are."""
    return as_given(
        bc.fit_imputed(FORMULA, list(map(filled, range(3))), small_sample=False, **PLAIN)
    )


@pytest.fixture(scope="module")
def flexible():
    formula = "Surv(time, event) ~ s(x, k=4) + tv(treated)"
    with allowing(bc.BoxCoxWarning):  # of chains this short
        return bc.fit_imputed(formula, DATA, 2, **BRIEF)


def test_the_fraction_of_missing_information_is_mices():
    means, variances = [0.50, 0.62, 0.41, 0.55, 0.70], [0.010, 0.012, 0.011, 0.009, 0.010]
    draws = np.c_[means] + np.sqrt(np.c_[variances] / 2) * [-1, 1]
    assert missing_information(draws[..., None]) == approx(0.6437814986)  # mice::pool.scalar


def by_statsmodels(count):
    """The mean estimate over so many frames, and the variances within and between them."""
    from statsmodels.api import GLM, families

    each = [
        GLM(
            1.0 * f["event"],
            f[["x", "treated"]].assign(one=1),
            families.Poisson(),
            exposure=f["time"],
        ).fit()
        for f in map(filled, range(count))
    ]
    means, errors = (
        np.array([getattr(own, name)[:2] for own in each]) for name in ("params", "bse")
    )
    return means.mean(axis=0), (errors**2).mean(axis=0), means.var(axis=0, ddof=1)


def test_twenty_completed_frames_give_rubins_rules():
    mean, within, between = by_statsmodels(20)
    rubin = np.sqrt(within + (1 + 1 / 20) * between)
    with allowing(bc.SamplingWarning):  # of chains this short
        frames = list(map(filled, range(20)))
        table = bc.fit_imputed(FORMULA, frames, **PLAIN, draws=100, tune=60).summary()[:2]
    assert (np.abs(table["mean"] - mean) < 0.1 * rubin).all()
    assert table["sd"].to_numpy() == approx(rubin, rel=0.06)


def test_few_frames_give_rubins_intervals(pooled):
    _, within, between = by_statsmodels(5)
    rubin, table = np.sqrt(within + (1 + 1 / 5) * between), pooled.summary()
    freedom = (5 - 1) * (1 + within / (1.2 * between)) ** 2
    widths = (table["hdi_upper"] - table["hdi_lower"]).to_numpy()[:2]
    assert widths == approx(2 * t.ppf(0.975, freedom) * rubin, rel=0.06)
    fmi = 1 - within / rubin**2 * (freedom + 1) / (freedom + 3)
    assert table["fmi"].to_numpy()[:2] == approx(fmi, abs=0.05)


def test_each_sampler_is_checked_alone(pooled):
    assert pooled.problems == []
    worst = pd.concat([fit.summary()["r_hat"] for fit in pooled.fits], axis=1).max(axis=1)
    assert pooled.summary()["r_hat"].tolist() == worst.tolist()
    assert len({fit.settings["random_seed"] for fit in pooled.fits}) == 5
    assert not hasattr(pooled, "scores")


def test_answers_are_computed_on_each_fits_own_frame(joined):
    pooled = joined
    risk = flat(pooled.standardized("risk", {"treated": [1]}, 0.8).draws).ravel()
    expected = []
    for seed, fit in enumerate(pooled.fits):
        beta, level = (flat(fit.idata.posterior[name]) for name in ("beta", "baseline"))
        centred = filled(seed).assign(treated=1)[["x", "treated"]] - pooled.fits[0].model.reference
        expected += list(-np.expm1(-0.8 * level * np.exp(beta @ centred.to_numpy().T)).mean(axis=1))
    assert np.sort(risk) == approx(np.sort(expected), abs=1e-4)
    beta = np.concatenate([flat(fit.idata.posterior["beta"])[:, 1] for fit in pooled.fits])
    assert pooled.effects({"treated": [0, 1]})["ratio"].item() == approx(
        np.exp(np.median(beta)), 1e-3
    )


def test_fits_share_cuts_knots_and_the_reference_patient(flexible):
    first, second = (fit.model for fit in flexible.fits)
    assert first.cuts.tolist() == second.cuts.tolist()
    assert first.reference.equals(second.reference)
    same = (first._model.cohort.rows.design == second._model.cohort.rows.design).all(axis=1)
    assert same[DATA["x"].notna()].all()
    assert not same.all()
    assert f"{DATA['x'].isna().sum()} in x" in repr(flexible)
    assert "s(x)[1]" not in flexible.summary().index


def test_figures(flexible, pyplot):
    for draw in [
        flexible.plot_gamma,
        flexible.plot_effects,
        lambda: flexible.plot_survival("treated"),
        lambda: flexible.plot_dose_response("x"),
        lambda: flexible.plot_effect_over_time({"treated": [0, 1]}),
    ]:
        with allowing(bc.PredictionWarning):  # of draws this few
            assert draw().has_data()


def test_it_comes_back_whole_and_so_does_one_of_its_fits(flexible, tmp_path):
    def answer(own):
        with allowing(bc.PredictionWarning):
            return own.standardized("risk", None, 0.5).draws

    flexible.save(tmp_path / "all.nc")
    for copy in (bc.load(tmp_path / "all.nc"), pickle.loads(pickle.dumps(flexible))):
        assert (repr(copy), copy.settings) == (repr(flexible), flexible.settings)
        assert answer(copy).equals(answer(flexible))
    flexible.fits[1].save(tmp_path / "one.nc")
    assert answer(bc.load(tmp_path / "one.nc")).equals(answer(flexible.fits[1]))


def test_a_seed_repeats_everything_on_any_executor():
    with allowing(bc.SamplingWarning), ThreadPoolExecutor(2) as pool:
        here, there, other = (
            bc.fit_imputed(FORMULA, DATA, 2, **PLAIN | BRIEF | more).summary()
            for more in [{}, {"executor": pool}, {"random_seed": 2}]
        )
    assert here.equals(there)
    assert not here.equals(other)


def test_mices_long_table_is_taken_apart():
    parts = [DATA, filled(0), filled(4)]
    long = pd.concat([own.assign(**{".imp": n}) for n, own in enumerate(parts)], ignore_index=True)
    with pytest.warns(bc.SamplingWarning, match="2 of 2 fits failed a check") as caught:
        ours = bc.fit_imputed(FORMULA, long, **PLAIN | BRIEF)
    assert len(caught) == 1
    assert "300 subjects" in repr(ours)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ([filled(0)], {}, bc.DataError, "two or more completed frames"),
        ([filled(0), DATA], {}, bc.DataError, "Completed frame 2 of 2: Values are missing"),
        ([filled(0), filled(1).assign(event=True)], {}, bc.DataError, "never impute the outcome"),
        ([filled(0), filled(1)], {"auxiliary": "whole"}, ValueError, "already completed"),
        (DATA, {"imputations": 1}, ValueError, "at least 2"),
        (DATA, {"auxiliary": "hole"}, bc.DataError, "nearest names are 'whole'"),
        (DATA, {"auxiliary": DATA["whole"]}, TypeError, "names of columns"),
        (DATA.assign(n=10**6), {"weights": "n"}, bc.DataError, "300,000,000 subjects"),
        (DATA.assign(n=2, i=DATA.index), {"weights": "n", "id": "i"}, bc.DataError, "its own 'i'"),
        (DATA, {"drows": 5}, TypeError, "Write draws="),
    ],
)
def test_bad_input_is_refused_before_any_sampling(data, options, error, message):
    with pytest.raises(error, match=message):
        bc.fit_imputed(FORMULA, data, **options)


def test_a_row_of_weight_k_is_imputed_as_k_subjects():
    counted = DATA[:100].assign(n=np.arange(100) % 4)
    rows = counted.loc[counted.index.repeat(counted["n"].clip(lower=1))]
    rows = rows.assign(n=rows["n"].clip(upper=1))
    with allowing(bc.SamplingWarning):
        ours, theirs = (
            bc.fit_imputed(FORMULA, own, 2, weights="n", **PLAIN | BRIEF) for own in (counted, rows)
        )
    assert ours.summary().equals(theirs.summary())
    assert ours.fits[0]._model.cohort.frame.groupby(level=0)["x"].nunique().max() > 1


@pytest.mark.slow
def test_tables_of_completed_frames_pool_and_save(tmp_path):
    frames = [filled(seed).assign(x=lambda own: own["x"].round()) for seed in (0, 4)]
    tables = [cells(frame, [0, 0.5, 1], ["x", "treated"]) for frame in frames]
    assert len(tables[0]) != len(tables[1])
    formula = "Rate(start, stop, events, person_time) ~ x + treated"
    options = {"gamma": 0, "random_seed": 1}
    ours = bc.fit_imputed(formula, tables, **options)
    for fit, frame in zip(ours.fits, frames, strict=True):
        alone = bc.fit(FORMULA, frame, cuts=[0.5], **options).summary()["mean"][:2]
        assert fit.summary()["mean"][:2].tolist() == approx(alone.tolist(), abs=0.02)
    ours.save(tmp_path / "tables.nc")
    copy = bc.load(tmp_path / "tables.nc")
    assert repr(copy) == repr(ours)
    assert copy.standardized("risk", None, 1).draws.equals(ours.standardized("risk", None, 1).draws)
    for other, message in [
        (tables[1].assign(events=tables[1]["events"] + 1), "never impute the outcome"),
        (cells(frames[1], [0, 0.4, 1], ["x", "treated"]), "bands of time"),
    ]:
        with pytest.raises(bc.DataError, match=message):
            bc.fit_imputed(formula, [tables[0], other])


def test_sampling_weights_may_be_estimated_in_each_frame(tmp_path):
    frames = [filled(n).assign(w=lambda own: 1 + 1 / (1 + np.exp(own["x"]))) for n in (0, 4)]
    formula = "Surv(time, event) ~ tv(treated)"
    with allowing(bc.BoxCoxWarning):  # of chains this short
        ours = bc.fit_imputed(formula, frames, sampling_weights="w", **PLAIN | BRIEF)
    first, second = (fit._model for fit in ours.fits)
    assert np.corrcoef(second.cohort.rows.outcome.weight, frames[1]["w"])[0, 1] == approx(1)
    assert first.periods.tolist() == second.periods.tolist()
    assert first.units(0.5).tolist() == second.units(0.5).tolist()
    ours.save(tmp_path / "weighted.nc")
    assert bc.load(tmp_path / "weighted.nc").summary().equals(ours.summary())


def test_the_log_score_averages_each_subjects_density_over_the_fits(joined):
    pooled, new = joined, filled(7)[:20]
    each = [np.exp(fit.log_score(new, pointwise=True)) for fit in pooled.fits]
    expected = np.log(np.mean(each, axis=0))
    assert pooled.log_score(new, pointwise=True).to_numpy() == approx(expected)
    assert pooled.log_score(new)["log_score"] == approx(expected.sum())


def test_the_error_for_gaps_names_fit_imputed():
    with pytest.raises(bc.DataError, match="fit_imputed"):
        bc.fit(FORMULA, DATA)


@pytest.mark.slow
def test_lung_cancer_agrees_with_mice_and_coxph():
    """R's mice with 50 imputations, the event and the Nelson–Aalen hazard, pooled over coxph."""
    lung = r_data("survival", "cancer").rename(columns=lambda name: name.replace(".", "_"))
    formula = "Surv(time, status == 2) ~ sex + ph_ecog + wt_loss + np.log(meal_cal)"
    helpers = ["age", "ph_karno", "pat_karno"]
    table = bc.fit_imputed(formula, lung, auxiliary=helpers, gamma=0, random_seed=1).summary()[:4]
    errors = np.array([0.1722, 0.1192, 0.006528, 0.1855])
    assert (np.abs(table["mean"] - [-0.5898, 0.5382, -0.008506, -0.0741]) < 0.3 * errors).all()
    assert table["sd"].to_numpy() == approx(errors, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0, 0.5])
def test_imputation_repairs_the_bias_of_dropping_rows(gamma):
    data = cohort_with_gaps(np.random.default_rng(1), gamma, n=4000)
    options = PLAIN | {"gamma": gamma}
    # The complete rows no longer follow the model, which their fit may notice.
    with pytest.warns(bc.DataWarning, match="Dropped"), allowing(bc.MisfitWarning):
        dropped = bc.fit(FORMULA, data, missing="drop", **options).summary()[:2]
    imputed = bc.fit_imputed(FORMULA, data, 5, **options).summary()[:2]
    ours, theirs = (abs(own["mean"] - pd.Series(TRUTH)) / own["sd"] for own in (imputed, dropped))
    assert ours.max() < 3 < theirs.max()


def test_causes_that_were_imputed_apart_agree_on_each_subject():
    rng, n = np.random.default_rng(1), 2000
    x = rng.integers(2, size=n)
    times = np.array([np.ones(n), *rng.exponential(size=(2, n)) / (0.05 + x)])
    frame = pd.DataFrame({"time": times.min(axis=0), "status": times.argmin(axis=0)})
    frame["x"] = np.where(rng.random(n) < 0.6, np.nan, x)
    brief = {"gamma": 0, "intervals": 1, "chains": 2, "draws": 50}
    with allowing(bc.SamplingWarning):
        fits = {
            k: bc.fit_imputed(f"Surv(time, status == {k}) ~ x", frame, 3, random_seed=k, **brief)
            for k in (1, 2)
        }
    free = bc.CompetingRisks(fits).standardized("survival", times=1).summary()["estimate"].item()
    assert free == approx((frame["status"] == 0).mean(), abs=0.01)
