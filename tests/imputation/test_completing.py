"""The completed frames, without any sampler."""

import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.data.cohort import Cohort
from boxcox_pymc.data.frames import as_frame
from boxcox_pymc.data.roles import Roles
from boxcox_pymc.formula.parsing import Formula
from boxcox_pymc.imputation.cohorts import completed_cohorts
from boxcox_pymc.imputation.completing import impute
from boxcox_pymc.imputation.gaps import Incomplete
from boxcox_pymc.support.errors import collecting_warnings

from ..cohorts import split_rows
from .simulated import FORMULA, cohort_with_gaps

TRIAL = bc.datasets.load_gbsg2()


def completed(formula, frame, count=1, auxiliary=(), missing="raise", **roles):
    def read(filled):
        with collecting_warnings():
            return Cohort.read(formula, filled, Roles(**roles), missing)

    gaps = Incomplete.find(as_frame(frame), Formula.parse(formula), auxiliary, [])
    return list(impute(gaps, read, count, np.random.default_rng(0)))


def with_gaps(frame, *names):
    rng = np.random.default_rng(1)
    return frame.assign(**{n: frame[n].mask(rng.random(len(frame)) < 0.25) for n in names})


def log_hazard_ratios(frame, *columns):
    """An exponential model's estimates, as statsmodels' Poisson regression gives them."""
    from statsmodels.api import GLM, families

    design = np.column_stack([np.ones(len(frame)), *columns]).astype(float)
    model = GLM(
        frame["event"].to_numpy(float),
        design,
        families.Poisson(),
        exposure=frame["time"].to_numpy(),
    )
    return model.fit().params[1:]


def test_every_kind_of_column_keeps_its_type_its_values_and_its_labels():
    whole = TRIAL.assign(
        flag=pd.array(TRIAL["hormonal"] == 1, "boolean"),
        nodes=TRIAL["nodes"].astype("Int16"),
        stage=np.array(["early", "late", "mid"], object)[TRIAL["size"] % 3],
        seen=pd.Timestamp("2020") + pd.to_timedelta(TRIAL["age"], "D"),
    ).set_axis(TRIAL.index // 2)
    names = ["flag", "nodes", "stage", "seen", "grade", "estrogen"]
    data = with_gaps(whole, *names)
    before = data.copy()
    formula = "Surv(time, event) ~ flag + np.log(nodes) + stage + seen + grade"
    [frame] = completed(formula, data, auxiliary=["estrogen"])
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(frame.mask(data.isna()), data)
    assert all(frame[name].isin(data[name].dropna()).all() for name in names)


def test_a_polars_frame_with_nulls():
    polars = pytest.importorskip("polars")
    data = polars.from_pandas(with_gaps(TRIAL, "grade", "size"))
    [frame] = completed("Surv(time, event) ~ grade + size", data)
    assert frame.notna().all(axis=None)


def test_no_value_is_imputed_that_a_transform_of_two_columns_cannot_take():
    rng = np.random.default_rng(0)
    low = rng.normal(size=len(TRIAL))
    data = with_gaps(TRIAL.assign(low=low, high=low + rng.exponential(size=len(low))), "high")
    for frame in completed("Surv(time, event) ~ np.log(high - low)", data, 3):
        assert (frame["high"] > frame["low"]).all()


@pytest.mark.parametrize(
    ("covariates", "columns", "effects"),
    [
        ("x + z", lambda x, z: [x, z], [0.6, -0.5]),
        ("x * z", lambda x, z: [x, z, x * z], [0.6, 0, -1.0]),
        ("s(x) + z", lambda x, z: [x**2, z], [0.4, -0.5]),
        ("C(x) + z", lambda x, z: [x == 0, x == 1, z], [1.0, 0, -0.5]),
    ],
)
def test_imputation_keeps_the_shape_of_an_effect(covariates, columns, effects):
    """Half of x is missing, so an imputation that missed the shape would halve the effect."""
    rng, n = np.random.default_rng(0), 6000
    x, z = rng.normal(size=n), rng.integers(2, size=n)
    x = x.round().clip(-1, 1) if "C(" in covariates else x
    time = rng.exponential(np.exp(-np.dot(effects, columns(x, z))))
    whole = pd.DataFrame({"time": time.clip(max=1), "event": time < 1, "x": x, "z": z})
    data = whole.assign(x=whole["x"].mask(rng.random(n) < np.where(whole["event"], 0.6, 0.3)))
    frames = completed(f"Surv(time, event) ~ {covariates}", data, 3)
    ours = np.mean([log_hazard_ratios(f, *columns(f["x"], z)) for f in frames], axis=0)
    assert ours == approx(log_hazard_ratios(whole, *columns(x, z)), abs=0.1)


def test_imputations_vary_as_a_posterior_does_even_among_tied_subjects():
    """With k of n known, the completed mean varies by (1 − k/n) σ² / k (Rubin, 1987, 2.2)."""
    rng, n, known = np.random.default_rng(0), 400, 100
    x = np.append(rng.normal(size=known), np.full(n - known, np.nan))
    data = pd.DataFrame({"time": 1.0, "event": np.arange(n) % 2, "x": x})
    means = [frame["x"].mean() for frame in completed("Surv(time, event) ~ x", data, 150)]
    assert 0.75 < np.var(means) / ((1 - known / n) * np.nanvar(x) / known) < 1.6


def test_an_auxiliary_column_helps_and_its_mistyped_value_does_no_harm():
    data = cohort_with_gaps(np.random.default_rng(0))
    data["helper"] = np.exp(data["whole"]).mask(data.index == data["x"].first_valid_index(), 1e9)
    [plain], [helped] = (completed(FORMULA, data, auxiliary=own) for own in ([], ["helper"]))
    errors = [(frame["x"] - data["whole"]).std() for frame in (plain, helped)]
    assert errors[1] < errors[0] / 4


def test_a_subject_gets_one_value_for_all_their_rows():
    data = cohort_with_gaps(np.random.default_rng(0), n=100).rename(columns={"time": "stop"})
    rows = split_rows(data.assign(start=0.0, id=data.index), 0)
    rows["x"] = rows["x"].mask(rows["start"] > 0)  # written on the first row only
    formula = "Surv(start, stop, event) ~ x + treated"
    [frame] = completed(formula, rows, id="id")
    assert (frame.groupby("id")["x"].nunique(dropna=False) == 1).all()
    assert (
        frame.groupby("id")["x"].first()[data["x"].notna()].tolist() == data["x"].dropna().tolist()
    )
    with pytest.raises(bc.DataError, match=r"'x' has gaps, and changes within 'id'"):
        completed(
            formula, rows.assign(x=data["x"].loc[rows.index].to_numpy() + rows["start"]), id="id"
        )


def test_donors_count_by_their_weights():
    x = np.tile([0, 1, np.nan, np.nan], 100)
    data = {"time": 1.0, "event": np.arange(400) // 4 % 2, "x": x, "w": np.tile([1, 9, 5, 5], 100)}
    frames = completed("Surv(time, event) ~ x", data, 5, weights="w")
    assert np.mean([frame["x"][np.isnan(x)] for frame in frames]) == approx(0.9, abs=0.05)


def test_the_outcome_is_never_imputed():
    data = with_gaps(TRIAL, "size").assign(time=TRIAL["time"].mask(TRIAL.index == 3))
    with pytest.raises(bc.DataError, match=r"1 in 'time'\): row 3"):
        completed("Surv(time, event) ~ size", data, auxiliary=["time"])
    [frame] = completed("Surv(time, event) ~ size", data, missing="drop")
    assert frame["time"].equals(data["time"])


@pytest.mark.parametrize(
    ("formula", "size", "message"),
    [
        ("Surv(time, event) ~ size", np.nan, "'size' is empty"),
        ("Surv(time, event) ~ size + age", TRIAL["size"][:6], "known for 6 subjects"),
        ("Surv(time, event) ~ np.log(size - 3)", TRIAL["size"][9:], "not finite"),
        ("Rate(event, time) ~ size", TRIAL["size"][9:], "A cell of a table"),
    ],
)
def test_what_cannot_be_imputed_is_refused(formula, size, message):
    with pytest.raises(bc.DataError, match=message):
        completed(formula, TRIAL.assign(size=size))


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.delitem(sys.modules, "boxcox_pymc.imputation.chain", raising=False)
    monkeypatch.setitem(sys.modules, "statsmodels.imputation.mice", None)
    with pytest.raises(ImportError, match=r'pip install "statsmodels>=0.15".*\[impute\]'):
        bc.fit_imputed("Surv(time, event) ~ size", with_gaps(TRIAL, "size"))


@pytest.mark.parametrize(
    ("known", "who"),
    [
        ("event == 1", "none of the 387 subjects without an event"),
        ("event == 0 or index < 2", "only 2 of the 299 subjects with an event"),
        ("time > 730", "with the lowest time"),
        ("hormonal == 0", "whose 'hormonal' is 1"),
        ("grade != 'III'", "whose 'grade' is 'III'"),
        ("age < 55", "with the highest 'age'"),
        ("nodes != nodes", "who have a value of '(size|nodes)'"),
    ],
)
def test_a_group_in_which_nobody_has_the_value_is_refused(known, who):
    data = with_gaps(TRIAL, "nodes")
    data["size"] = data["size"].where(data.eval(known))
    with pytest.raises(bc.DataError, match=f"{who}.*nothing to impute"):
        completed("Surv(time, event) ~ size + hormonal + grade + age + nodes", data)


def test_a_value_that_is_known_for_the_cases_and_a_few_others_is_imputed():
    data = TRIAL.assign(size=TRIAL["size"].where((TRIAL["event"] == 1) | (TRIAL.index % 10 == 0)))
    [frame] = completed("Surv(time, event) ~ size + hormonal + grade + age", data)
    assert frame["size"].notna().all()


def cohorts_with_curves(formula, frame, auxiliary=None):
    def read(filled, like):
        return Cohort.read(formula, filled, Roles(), like=like, curves=True)

    rng = np.random.default_rng(0)
    return completed_cohorts(formula, frame, read, Roles(), 2, auxiliary, rng, False)[0]


def test_a_curve_that_was_not_asked_for_is_imputed_as_one():
    frame = TRIAL.assign(size=TRIAL["size"].mask(TRIAL.index % 4 == 0))
    plain, asked = (
        cohorts_with_curves(f"Surv(time, event) ~ nodes + {x}", frame) for x in ("size", "s(size)")
    )
    assert plain[0].frame["size"].equals(asked[0].frame["size"])


def test_a_dot_leaves_out_auxiliary_columns():
    frame = TRIAL[["time", "event", "nodes"]].assign(size=TRIAL["size"].mask(TRIAL.index % 4 == 0))
    first, _ = cohorts_with_curves("Surv(time, event) ~ .", frame, "nodes")
    assert first.formula.covariate_columns == ["size"]


def test_a_strong_covariate_does_not_flatten_an_imputed_one():
    rng, n = np.random.default_rng(1), 20_000
    x, w = rng.integers(2, size=n), rng.normal(size=n)
    time = rng.exponential(size=n) / np.exp(x + 1.2 * w - 0.5)
    frame = pd.DataFrame({"time": time.clip(max=1), "event": time < 1, "w": w})
    frame["x"] = np.where(rng.random(n) < 0.5, np.nan, x)
    [own] = completed("Surv(time, event) ~ x + w", frame.assign(w=np.r_[np.nan, w[1:]]))
    assert log_hazard_ratios(own, own["x"], w) == approx([1, 1.2], abs=0.04)


def test_gaps_may_depend_on_a_competing_cause():
    rng, n = np.random.default_rng(1), 20_000
    x = rng.integers(2, size=n)
    times = np.array([np.ones(n), *(rng.exponential(size=n) / h for h in (0.3, 0.4 + 1.6 * x))])
    frame = pd.DataFrame({"time": times.min(axis=0), "status": times.argmin(axis=0)})
    frame["x"] = np.where(rng.random(n) < np.where(frame["status"] == 2, 0.7, 0.1), np.nan, x)
    [own] = completed("Surv(time, status == 1) ~ x", frame)
    assert log_hazard_ratios(own.eval("event = status == 1"), own["x"]) == approx([0], abs=0.08)


def test_a_death_that_the_background_explains_says_less_of_a_gap():
    rng, n = np.random.default_rng(1), 20_000
    x, known = rng.integers(2, size=n), rng.choice([0.02, 1.5], n)
    time = rng.exponential(size=n) / (known + 0.05 + 0.4 * x)
    frame = pd.DataFrame({"time": time.clip(max=1), "event": time < 1, "known": known})
    frame["x"] = np.where(rng.random(n) < 0.5, np.nan, x)
    [own] = completed("Surv(time, event) ~ x", frame, background="known")
    excess = frame["event"] & (known < 1)
    assert own["x"][excess].mean() == approx(x[excess].mean(), abs=0.03)
