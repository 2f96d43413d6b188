"""Cross-validation: honest about noise, and fair to a real covariate."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.api.cross_validation import deal
from boxcox_pymc.validation.subjects import Subjects

from ..cohorts import allowing, plain_model, r_data, random_fit, split_rows

FEW = {"draws": 200, "chains": 2, "random_seed": 1}


@pytest.fixture(scope="module")
def cohort():
    rng, n = np.random.default_rng(0), 800
    arm, end = rng.integers(2, size=n), rng.uniform(0.5, 3, n)
    time = rng.exponential(np.exp(-0.5 * arm))
    noise = {f"z{k}": rng.normal(size=n) for k in range(30)}
    known = {"arm": arm, "time": np.minimum(time, end), "event": time < end, "id": range(n)}
    return pd.DataFrame(
        known | noise | {"letter": rng.choice(list("abcdefghijklmnopqrstuvwxyz"), n)}
    )


def fitted(terms, frame, **options):
    with allowing(bc.BoxCoxWarning):
        return bc.fit(f"Surv(time, event) ~ {terms}", frame, gamma=0, intervals=2, **FEW, **options)


def estimates(fit, *data, time=1, **options):
    return fit.validate(*data, times=time, random_seed=1, **options).set_index("measure")[
        "estimate"
    ]


def dealt(model, seed=0):
    fit = random_fit(model, 0)
    subjects = Subjects.read(fit._process, None, np.ones(1))
    return deal([fit], subjects, 5, np.random.default_rng(seed))


@pytest.mark.parametrize("terms", ["letter", " + ".join(f"z{k}" for k in range(30))], ids=len)
@pytest.mark.slow
def test_noise_ranks_well_only_on_its_own_data(cohort, terms):
    fit = fitted(terms, cohort)
    found = estimates(fit)
    assert found["c_harrell"] < estimates(fit, cohort)["c_harrell"] - 0.02
    assert found["c_harrell"] == approx(0.5, abs=0.04)  # 2.5 standard errors
    assert found["ipa"] < 0


def test_one_binary_covariate_keeps_its_c_however_small_the_folds(cohort):
    fit = fitted("arm", cohort)
    apparent, found = estimates(fit, cohort), estimates(fit, folds=20)
    assert found[:5].tolist() == approx(apparent[:5].tolist(), abs=0.01)
    assert found["calibration_slope"] == approx(apparent["calibration_slope"], abs=0.1)


def test_a_seed_gives_one_answer_on_any_executor(cohort):
    fit = fitted("z0 + arm", cohort)
    with ThreadPoolExecutor(2) as pool:
        pooled = fit.validate(times=1, folds=2, random_seed=1, executor=pool)
    assert pooled.equals(fit.validate(times=1, folds=2, random_seed=1))
    assert not pooled.equals(fit.validate(times=1, folds=2, random_seed=2))


def test_the_subjects_of_a_counted_row_go_to_different_folds(cohort):
    coarse = cohort.assign(time=np.ceil(2 * cohort["time"]) / 2)
    table = coarse.value_counts(["arm", "time", "event"]).reset_index(name="n")
    fit = fitted("arm", table, weights="n")
    assert estimates(fit)[:5].tolist() == approx(estimates(fit, table)[:5].tolist(), abs=0.01)
    _, models = dealt(fit.model)
    assert sum(own._model.cohort.frame["n"].sum() for own in models) == 4 * len(cohort)


@pytest.mark.parametrize("role", ["id", "frailty", "cluster"])
def test_folds_keep_a_subject_and_a_cluster_together(cohort, role):
    rows = split_rows(cohort.assign(start=0.0, stop=cohort["time"], family=cohort["id"] // 4), 0)
    unit, options = ("id", {}) if role == "id" else ("family", {role: "family"})
    model = plain_model("Surv(start, stop, event) ~ arm", rows, 0, cuts=[1], id="id", **options)
    folds, models = dealt(model)
    for fold, own in enumerate(models):
        left_out = cohort.assign(family=cohort["id"] // 4).loc[folds.held_out(fold).index]
        trained = own._model.cohort.frame
        assert not set(trained[unit]) & set(left_out[unit])
        assert trained["id"].nunique() + len(left_out) == len(cohort)
        assert own.cuts.tolist() == [1]


def test_folds_keep_a_group_together(cohort):
    frame = cohort.assign(centre=cohort["id"] % 20)
    folds, models = dealt(plain_model("Surv(time, event) ~ arm + (1 | centre)", frame, 0, 1))
    for fold, own in enumerate(models):
        left_out = frame.loc[folds.held_out(fold).index, "centre"]
        assert set(own._model.cohort.frame["centre"]) == set(range(20)) - set(left_out)


def test_groups_that_are_also_strata_are_in_every_fold(cohort):
    formula, frame = "Surv(time, event) ~ arm + (0 + arm | c)", cohort.assign(c=cohort["id"] % 11)
    _, models = dealt(plain_model(formula, frame, 0, 1, strata="c"))
    assert [own._model.cohort.frame["c"].nunique() for own in models] == [11] * len(models)


def test_a_rare_level_is_spread_over_folds_or_named(cohort):
    def model(count):
        frame = cohort.sort_values("event").assign(site=["a", "b"] * 398 + ["a"] * 4)
        frame.loc[frame.index[-count:], "site"] = "rare"
        return plain_model("Surv(time, event) ~ site", frame, 0, 1)

    for seed in range(8):
        dealt(model(2), seed)
    with pytest.raises(bc.DataError, match=r"Merge rare levels.*'rare'"):
        dealt(model(1))


def test_too_many_folds_are_refused(cohort):
    fit = random_fit(plain_model("Surv(time, event) ~ arm", cohort, 0, 1, frailty="letter"), 0)
    with pytest.raises(bc.DataError, match="30 folds are too many for 26 clusters"):
        fit.validate(times=1, folds=30)
    with pytest.raises(ValueError, match="at least 2"):
        fit.validate(times=1, folds=1)


def test_an_average_is_refitted_model_by_model(cohort, pyplot):
    with allowing(bc.BoxCoxWarning):
        average = bc.fit_grid("Surv(time, event) ~ arm", cohort, [0, 1], [1], **FEW).average()
    found, apparent = estimates(average, folds=3), estimates(average, cohort)
    assert found[:6].tolist() == approx(apparent[:6].tolist(), abs=0.01)
    assert len(average.plot_calibration(time=1, folds=2, random_seed=1).lines[0].get_xdata()) == 2


def test_causes_share_their_folds_whatever_the_order_of_their_rows():
    frame = r_data("survival", "mgus2")
    frame["time"] = frame["ptime"].where(frame["pstat"] == 1, frame["futime"])
    myeloma = fitted("sex", frame.assign(event=frame["pstat"]))
    death = fitted("age", frame.assign(event=frame["death"] > frame["pstat"])[::-1])
    risks = bc.CompetingRisks({"myeloma": myeloma, "death": death})
    found = estimates(risks, time=120, cause="death", folds=3)
    assert found["auc"] == approx(0.7516, abs=0.01)  # of age alone, from R


def test_imputed_fits_are_scored_on_new_data_only(cohort):
    frames = [cohort.assign(z=cohort[name]) for name in ("z0", "z1")]
    with allowing(bc.BoxCoxWarning):
        pooled = bc.fit_imputed(
            "Surv(time, event) ~ arm + z", frames, gamma=0, intervals=1, small_sample=False, **FEW
        )
    each = [1 / estimates(fit, frames[0])["observed_expected"] for fit in pooled.fits]
    assert 1 / estimates(pooled, frames[0])["observed_expected"] == approx(np.mean(each))
    with pytest.raises(ValueError, match="imputations used every subject's outcome"):
        pooled.validate(times=1)
