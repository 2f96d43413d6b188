"""NUTS with fixed long steps and a stronger force, and when it gives way or gives up."""

import numpy as np
import pytest
from scipy import stats

import boxcox_pymc as bc
from boxcox_pymc.sampling import nuts, patience
from boxcox_pymc.support.progress import ignore
from boxcox_pymc.support.settings import Settings

from ..cohorts import FORMULA, allowing, plain_model, random_cohort
from ..expected import GBSG2


@pytest.mark.parametrize("steps", [steps for steps, _ in [nuts.ONE_STEP, nuts.THREE_STEPS]])
def test_the_posterior_stays_exact_where_it_is_far_from_normal(steps):
    """With four events, log λ is skewed. Its distribution comes from quadrature."""
    frame = {"time": [0.2, 0.9, 1.1, 2.0, 3.0], "event": [1, 1, 1, 1, 0]}
    target = plain_model("Surv(time, event) ~ 1", frame, 0, 1)._target
    settings = Settings.read(draws=10_000, tune=200, thin=5, target_accept=0.85, random_seed=1)
    draws, statistics = nuts.run(target, ignore, settings, steps)
    x = np.linspace(-12, 5, 3001)
    mass = np.exp([target.log_density(own) for own in x[:, None]])
    baseline, below = target.parameters(x[:, None])["baseline"][:, 0], mass.cumsum() - mass / 2
    distance = stats.kstest(
        target.parameters(draws[:, ::5])["baseline"].ravel(),
        lambda own: np.interp(own, baseline, below / mass.sum()),
    ).statistic
    assert distance < 0.012  # 1.95 / √n is the 0.1% point, and n counts as 26,000 or more
    assert (statistics["step_size"] == steps.size).all()


@pytest.mark.parametrize(("n", "intervals", "gradients"), [(1000, 5, 3), (60_000, 8, 1)])
@pytest.mark.slow
def test_a_nearly_normal_posterior_takes_few_gradients_and_is_the_same(n, intervals, gradients):
    rng = np.random.default_rng(1)
    columns = {"a": rng.uniform(-1, 1, n), "b": rng.integers(2, size=n)}
    data = bc.simulate(columns, {"a": 0.3, "b": -0.2}, gamma=0.5, baseline=1, random_seed=rng)
    model = plain_model("Surv(time, event) ~ a + b", data, 0.5, intervals)
    fixed = model.fit(random_seed=1)
    assert fixed._result.samples.statistics["n_steps"].max() == gradients
    assert fixed.problems == []

    # Importance sampling from a wider normal shares the density, and nothing else.
    x, target = 1.1 * rng.normal(size=(3000, intervals + 2)), model._target
    logs = np.array([*map(target.log_density, x)]) + (x**2).sum(axis=1) / 2.42
    values, weights = np.hstack([*target.parameters(x).values()]), np.exp(logs - logs.max())
    mean = np.average(values, axis=0, weights=weights)
    sd = np.average((values - mean) ** 2, axis=0, weights=weights) ** 0.5
    ours = fixed.summary(baseline=True)
    assert (abs(ours["mean"] - mean) < 0.12 * sd).all()  # 4 standard errors
    np.testing.assert_allclose(ours["sd"], sd, rtol=0.08)


def test_the_settings_of_a_fit_repeat_its_draws(fit):
    with allowing(bc.BoxCoxWarning):  # the same as the fixture's
        assert fit.model.fit(**fit.settings).summary().equals(fit.summary())


def test_a_posterior_far_from_normal_is_left_to_tuned_steps():
    with allowing(bc.SamplingWarning):
        fit = plain_model(FORMULA, random_cohort(1), "estimate", "smooth").fit(random_seed=1)
    assert fit._result.samples.statistics["n_steps"].mean() > 5


def test_a_fit_that_the_constraint_holds_up_stops_and_points_to_the_floor(gbsg2, monkeypatch):
    monkeypatch.setattr(patience, "_FIRST_LOOK", 0.0)
    monkeypatch.setattr(patience, "_LONGEST", 0.0)
    model = plain_model(GBSG2, gbsg2[:200], 1, strata="grade")
    with pytest.raises(RuntimeError, match=r"constraint='floor'.*target_accept=0\.85"):
        model.fit(random_seed=1)
    with allowing(bc.BoxCoxWarning):
        assert model.fit(100, target_accept=0.85, random_seed=1).settings["draws"] == 100


@pytest.mark.slow
def test_a_small_model_that_mixes_slowly_takes_more_steps_for_each_draw(monkeypatch):
    """With five clusters it mixes about as slowly as is allowed, so we ask for more."""
    monkeypatch.setattr("boxcox_pymc.sampling.dispatch._POOR", 0.7)
    monkeypatch.setattr("boxcox_pymc.sampling.dispatch._GOOD", 0.9)
    frame = random_cohort(35).eval("centre = id % 5")
    model = plain_model("Surv(start, stop, event) ~ 1", frame, 0, 3, frailty="centre")
    with allowing(bc.SamplingWarning):
        plain, ours = (model.fit(thin=thin, random_seed=1) for thin in (1, None))
        assert model.fit(**ours.settings).summary().equals(ours.summary())
    assert ours.settings["thin"] > 1
    # A run too short to visit the long tail overstates its ESS, so steps are compared.
    assert ours._result.health.steps == ours.settings["thin"] * plain._result.health.steps
