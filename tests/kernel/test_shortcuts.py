"""The series, and the bound that skips the constraint, change no density."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.kernel.sweep import expected_events
from boxcox_pymc.model.draws import Draws, Samples
from boxcox_pymc.scores.pointwise import Pointwise

from .. import literal
from ..cohorts import allowing, gammas, plain_model, seeds, without_series

N = 3000


def wild_model(seed, gamma, outlier, origin, terms="x + arm", constraint="floor"):
    """A skewed covariate with one value of any size, and follow-up that starts far from 0."""
    rng = np.random.default_rng(seed)
    x, arm = rng.lognormal(0, 1, N), rng.integers(2, size=N)
    time = rng.weibull(0.7, N) / (0.2 + 0.3 * np.minimum(x, 9) + arm)
    x[0] = outlier
    start = np.where(rng.random(N) < 0.2, time * rng.random(N), 0)
    frame = pd.DataFrame(
        {"start": origin + start, "stop": origin + time + 1e-3, "x": x, "arm": arm}
    )
    frame["event"] = rng.random(N) < 0.7
    with allowing(bc.DataWarning):
        model = plain_model(
            f"Surv(start, stop, event) ~ {terms}", frame, gamma, "smooth", constraint=constraint
        )
    return frame, model


wild = {
    "seed": seeds,
    "gamma": gammas | st.just("estimate"),
    "outlier": st.sampled_from([1, -30, 1e3, -1e6, 1e12]),
    "origin": st.sampled_from([0, 1990, 1e6]),
}


@settings(max_examples=15)
@given(**wild, terms=st.sampled_from(["x + arm", "x + tv(arm, cuts=[{origin} + 0.5])"]))
def test_the_series_moves_the_log_density_by_less_than_a_ten_thousandth(
    seed, gamma, outlier, origin, terms
):
    terms = terms.replace("{origin} + 0.5", str(origin + 0.5))
    target = wild_model(seed, gamma, outlier, origin, terms)[1]._target
    assert target.sweep.stretches.tolerance.any()
    exact = without_series(target)
    for x in np.random.default_rng(seed).normal(0, 1.5, (4, len(target.coordinates))):
        (ours, slopes), (value, gradient) = (own.value_and_gradient(x) for own in (target, exact))
        assert ours == approx(value, abs=1e-4, rel=1e-12)
        assert slopes == approx(gradient, abs=1e-3, rel=1e-6)


@settings(max_examples=8)
@given(**wild)
def test_scores_by_the_series_are_the_sums_over_intervals(seed, gamma, outlier, origin):
    frame, model = wild_model(seed, gamma, outlier, origin)
    target = model._target
    values = target.parameters(
        np.random.default_rng(seed).normal(size=(1, 2, len(target.coordinates)))
    )
    ours = Pointwise(Draws.of(model._model, Samples(values, {}))).log_likelihood(np.arange(N))
    eta = (frame[["x", "arm"]] - model.reference).to_numpy() @ values["beta"][0, 0]
    gamma = values["gamma"][0, 0] if gamma == "estimate" else gamma
    for row in frame.reset_index()[:: N // 60].itertuples():
        point = eta[row.index], model.cuts, values["baseline"][0, 0], gamma
        expected = literal.row_log_likelihood(row.start, row.stop, row.event, *point)
        assert ours[row.index, 0] == approx(expected, rel=1e-6, abs=1e-7)


@settings(max_examples=10)
@given(seeds, st.floats(0.01, 1), st.floats(0, 1.2), st.sampled_from(["x + arm", "x + tv(arm)"]))
@example(0, 0.5, 0.1, "x + arm")
def test_the_bound_skips_the_constraint_only_where_it_is_idle(seed, gamma, effect, terms):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.uniform(-1, 1, 20_000), "arm": rng.integers(2, size=20_000)}
    truth = {"gamma": gamma, "baseline": 1, "constraint": "floor", "censoring": 0.2}
    frame = bc.simulate(columns, {"x": effect / gamma / 2}, **truth, random_seed=seed)
    target = plain_model(f"Surv(time, event) ~ {terms}", frame, gamma, 2)._target
    never = replace(
        target, constraint=target.constraint._replace(extent=target.constraint.extent + 1e99)
    )
    x = rng.normal(size=(12, len(target.coordinates))) * np.geomspace(1, 100, 12)[:, None]
    assert target.parameters(x)["beta"] == approx(never.parameters(x)["beta"], rel=1e-13)


def test_threads_can_share_the_rows_whose_events_they_sum():
    model = wild_model(0, 0.5, 1, 0)[1]
    draws = model._target.draws_at(np.zeros((20, len(model._target.coordinates))))
    own = draws.model
    expected = expected_events(own, own.cohort.rows)(draws)
    with ThreadPoolExecutor(8) as pool:
        for _ in range(30):
            for found in pool.map(expected_events(own, own.cohort.rows), [draws] * 8):
                np.testing.assert_array_equal(found, expected)
