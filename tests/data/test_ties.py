"""Times that differ by rounding are tied, and no others."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.data.cohort import Cohort
from boxcox_pymc.data.roles import Roles
from boxcox_pymc.data.ties import tie

from ..cohorts import allowing, fit_from, plain_model, random_fit, seeds

TRIAL = bc.datasets.load_gbsg2()
VISITS = TRIAL.assign(time=(np.ceil(TRIAL["time"] / 365) * 0.9).round(1))
FORMULA = "Surv(time, event) ~ hormonal"


def by_subtraction(seed, origin, dtype=float):
    entered = (origin + np.random.default_rng(seed).uniform(20, 80, len(TRIAL))).round(1)
    left = (entered + VISITS["time"]).round(1)
    return VISITS.assign(time=left.astype(dtype) - entered.astype(dtype))


@settings(max_examples=5)
@given(
    seeds,
    st.sampled_from([(0, float), (1950, float), (0, np.float32)]),
    st.sampled_from([{"intervals": 10}, {"cuts": [0.9, 2.7]}]),
)
def test_rounding_noise_changes_no_score(seed, noise, options):
    frame = by_subtraction(seed, *noise)
    assert frame["time"].nunique() > VISITS["time"].nunique()
    with allowing(bc.DataWarning):
        clean, noisy = (plain_model(FORMULA, d, 0, **options) for d in (VISITS, frame))
    assert noisy.cuts == approx(clean.cuts, abs=1e-5)
    fit = random_fit(clean, 0)
    same_draws = fit_from(noisy, fit._result.samples.parameters)
    with allowing(bc.SamplingWarning):  # of Pareto k, on so few draws
        assert same_draws.scores()["lpml"] == approx(fit.scores()["lpml"], abs=0.01)
    assert fit.log_score(frame)["log_score"] == approx(fit.log_score(VISITS)["log_score"], abs=0.01)


@given(seeds, st.sampled_from([0, 1.7e9]), st.sampled_from([1e-12, 1e-3, 1, 1e9]))
def test_times_that_really_differ_stay_apart(seed, origin, scale):
    days = np.random.default_rng(seed).integers(0, 3650, 200) * 86_400.0
    times = (origin + np.append(days, days + 1)) * scale
    assert np.array_equal(tie(times), times)


def test_times_over_many_orders_of_magnitude_stay_apart():
    times = np.append(0, np.geomspace(1e-15, 1e15, 500))
    assert np.array_equal(tie(times), times)


def test_rows_that_meet_up_to_rounding_do_not_overlap():
    start, stop = [0.3 - (0.1 + 0.2), 0.3, 0, 0, 0], [0.1 + 0.2, 2, 1, 3, 4]
    rows = pd.DataFrame({"who": [1, 1, 2, 3, 4], "start": start, "stop": stop, "event": 1})
    rows.loc[0, "event"] = 0
    model = plain_model("Surv(start, stop, event) ~ 1", rows, 0, 1, id="who")
    assert model._model.cohort.rows.outcome.entry.tolist() == [0, 0.3, 0, 0, 0]


def test_rounding_too_coarse_to_tie_gives_a_warning():
    frame = by_subtraction(1, 0, np.float32).astype({"time": float})
    with allowing(bc.DataWarning), pytest.warns(bc.DataWarning, match="a mere instant"):
        plain_model(FORMULA, frame, 0, 20)


def test_single_precision_rows_meet_in_a_large_continuous_cohort():
    entered, gap = np.random.default_rng(0).uniform([[20], [1]], [[80], [5]], (2, 2000))
    single = np.float32
    early = pd.DataFrame(
        {"start": single(entered), "stop": single(entered) + single(gap), "event": 0}
    )
    late = pd.DataFrame({"start": single(entered + gap), "stop": single(entered + 9), "event": 1})
    assert (late["start"] < early["stop"]).any()
    rows = pd.concat([early, late]).reset_index(names="who")
    model = plain_model("Surv(start, stop, event) ~ 1", rows, 0, id="who")
    outcome = model._model.cohort.rows.outcome
    assert np.array_equal(outcome.entry[2000:], outcome.exit[:2000])


def test_ends_that_differ_by_rounding_are_an_exact_time():
    frame = VISITS.assign(right=by_subtraction(1, 1950)["time"])
    model = plain_model("Surv(time, right, type='interval2') ~ 1", frame, 0, 2)
    assert not model._model.cohort.rows.outcome.windowed.any()


def times_read(time, start=None):
    """The stops that a model is given."""
    data = {"start": start, "time": time, "event": 1}
    formula = f"Surv({'' if start is None else 'start, '}I(time), event) ~ 1"
    return Cohort.read(formula, data, Roles()).rows.outcome.exit


@given(seeds, st.floats(-300, 300), st.integers(1, 60), st.sampled_from([float, np.float32]))
def test_outliers_of_any_size_tie_no_others(seed, exponent, count, dtype):
    rng = np.random.default_rng(seed)
    usual = rng.exponential(size=300).astype(dtype)
    outliers = 10 ** (exponent / (1 if dtype is float else 9)) * rng.uniform(1, 2, count)
    read = times_read(np.append(usual, outliers.astype(dtype)))[:300]
    assert len(set(read)) == len(set(usual))
    assert read == approx(usual, rel=1e-6, abs=0)


@given(seeds, st.floats(0, 300))
def test_an_outlier_does_not_stop_rounding_noise_from_being_tied(seed, exponent):
    noisy = by_subtraction(seed, 1950)["time"]
    assert times_read(np.append(noisy, 10**exponent))[:-1] == approx(VISITS["time"], rel=1e-15)


@given(seeds, st.floats(0, 12), st.booleans())
def test_a_distant_origin_ties_nothing_that_matters(seed, exponent, late):
    origin, spell = 10**exponent, np.random.default_rng(seed).exponential(size=500) + 0.01
    read = times_read(origin + spell, origin if late else None)
    assert np.abs(read - (origin + spell)).max() <= 1e-6 * np.median(spell)


@pytest.mark.parametrize(("power", "origin"), [(2, 0), (1, 60)])
def test_a_million_dense_float32_times_keep_their_order(power, origin):
    time = (origin + np.random.default_rng(0).exponential(size=10**6) ** power).astype(np.float32)
    read = times_read(time)
    assert (np.diff(read[np.argsort(time)]) >= 0).all()
    np.testing.assert_allclose(read, time, rtol=2 * np.finfo(np.float32).eps)


@given(seeds, st.floats(-12, -3), st.booleans())
def test_no_chain_of_neighbours_moves_a_time_beyond_the_tolerance(seed, exponent, single):
    rng = np.random.default_rng(seed)
    times = np.append(rng.uniform(0, 2, 3000), 1 + 10**exponent * np.arange(rng.integers(2, 2000)))
    assert np.abs(tie(times, single=single) - times).max() <= 2 * (5e-5 if single else 1e-9)
