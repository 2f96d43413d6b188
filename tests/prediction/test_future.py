"""The tail, the population as a sample, projections, discounting and new groups."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx
from scipy import integrate, stats

import boxcox_pymc as bc
from boxcox_pymc.prediction import averages, skeleton

from ..cohorts import (
    CUTS,
    allowing,
    fit_from,
    flat,
    gammas,
    plain_model,
    random_cohort,
    random_fit,
    seeds,
)
from . import brute_force
from .brute_force import small_fit

pytestmark = pytest.mark.filterwarnings("ignore:.*(far outside the data|held at zero)")
PATIENT = pd.DataFrame({"x": [1.5], "dose": [3.0]})
RATES = bc.datasets.load_us_life_table()


def last(prediction):
    return flat(prediction.draws)[-1].ravel()


def steady(baseline, draws=2000):
    """Every draw has this baseline, on two intervals that hold as many events."""
    frame = pd.DataFrame({"time": np.linspace(0.02, 2, 100), "event": 1})
    model = plain_model("Surv(time, event) ~ 1", frame, 0, cuts=[1], time_unit="years")
    values = {"baseline": np.tile(baseline, (2, draws, 1)), "beta": np.empty((2, draws, 0))}
    with allowing(RuntimeWarning):  # these draws do not vary
        return fit_from(model, values)


@pytest.mark.parametrize("slope", [0, -0.8])
def test_the_tail_follows_the_recent_slope_with_growing_spread(slope):
    fit, u = steady([0.5, 0.5 * 3**slope]), np.array([0.325, 1.45])  # the middles of two steps
    logs = np.log(flat(fit.hazard(times=2 * np.exp(u)).draws)[:, 0] / (0.5 * 3**slope))
    scaled = (logs - slope * u) / np.sqrt(0.6**2 * u**2 + 0.7**2 * u)
    assert stats.kstest(scaled, stats.t(4).cdf).pvalue.min() > 0.01


def test_an_answer_past_follow_up_does_not_depend_on_what_else_was_asked():
    fit = steady([0.5, 0.4], 50)
    alone, among = fit.survival(times=5).draws, fit.survival(times=[1, 3, 5, 9]).draws
    np.testing.assert_allclose(among.sel(time=[5]), alone, rtol=1e-12)
    assert np.ptp(among.sel(time=1).to_numpy()) == 0


@pytest.mark.parametrize(("options", "units"), [({}, 400), ({"cluster": "centre"}, 40)])
def test_the_fitted_population_varies_as_a_sample_does(options, units):
    frame = random_cohort(1, 400, late=False).eval("centre = id % 40").eval("x = 0.5 + centre / 16")
    model = plain_model("Surv(stop, event) ~ x", frame, 0, 1, **options)
    with allowing(RuntimeWarning):
        fit = fit_from(model, {"baseline": np.ones((2, 2000, 1)), "beta": np.ones((2, 2000, 1))})
    risks = -np.expm1(-np.exp(frame["x"] - model.reference["x"]))
    draws = fit.standardized("risk", times=1).draws.to_numpy()
    assert draws.mean() == approx(risks.mean(), abs=0.002)
    assert draws.std() == approx(risks.std() / np.sqrt(units), rel=0.12)
    assert np.ptp(fit.standardized("risk", times=1, population=frame).draws.to_numpy()) < 1e-9


@settings(max_examples=6)
@given(seeds, gammas)
def test_waning_and_discounting_equal_quadrature(seed, gamma):
    fit = small_fit(seed, gamma, time_unit="years")[1]
    life = fit.project({"dose": 1}, (0.7, 2.5), cure_after=4)

    doses = pd.concat([PATIENT.assign(dose=dose) for dose in (3, 1)])
    by_interval = [brute_force.hazard(fit, doses, t)[:, -1] for t in (*CUTS, np.inf)]

    def hazard(t):
        own, waned = by_interval[np.searchsorted(CUTS, t)]
        share = np.clip((t - 0.7) / 1.8, 0, 1)
        return own ** (1 - share) * waned**share * (t < 4)

    edges = np.linspace(0, 6, 301)  # which hold every cut
    spent = np.append(0, np.cumsum([0.02 * hazard(t + 0.01) for t in edges[:-1]]))
    assert last(life.hazard(PATIENT, [0.5, 1.3, 3, 5])) == approx(
        list(map(hazard, [0.5, 1.3, 3, 5]))
    )
    assert last(life.survival(PATIENT, [2, np.inf])) == approx(np.exp(-spent[[100, -1]]), rel=1e-4)
    years = integrate.simpson(np.exp(-spent) * 1.035**-edges, x=edges)
    assert last(life.rmst(PATIENT, 6, discount=0.035)) == approx(years, rel=2e-4)
    lost = life.standardized("time_lost", times=6, population=PATIENT, discount=0.035)
    assert last(lost) == approx((1 - 1.035**-6) / np.log(1.035) - years, rel=2e-4)


def test_cure_and_discounting_have_their_closed_forms():
    fit, force = steady([0.5, 0.5], 10).project(tail="constant"), 0.5 + np.log(1.03)
    assert last(fit.project(cure_after=3).survival(times=np.inf)) == approx(np.exp(-1.5))
    assert last(fit.rmst(times=8, discount=0.03)) == approx(-np.expm1(-8 * force) / force)
    assert last(fit.project(cure_after=1).quantile(q=0.5)) == np.inf


def test_before_the_times_that_it_names_a_projection_is_its_fit():
    fit = random_fit(plain_model("Surv(stop, event) ~ x + dose", random_cohort(1), 0.5, 3), 0)
    life = fit.project({"dose": 1}, (3, 5), cure_after=6)
    for ask in (
        lambda own: own.survival(PATIENT, [1, 3]).draws,
        lambda own: own.contrast("rmst_difference", {"dose": (1, 3)}, 3).draws,
        lambda own: own.effects()["ratio"],
    ):
        np.testing.assert_allclose(ask(life), ask(fit), rtol=1e-12)
    assert "wanes to that with dose = 1 between 3 and 5" in repr(life)


def test_over_a_life_table_everyone_dies(gbsg2):
    table = bc.LifeTable(RATES, by="sex", time_unit="days")
    trial = gbsg2.assign(sex="female", year=1987)
    fit = random_fit(plain_model("Surv(time, event) ~ hormonal", trial, 0, 3, background=table), 0)
    life, woman = fit.project(cure_after=3650).all_causes(), trial[:1].assign(age=60)
    assert life.survival(woman, np.inf).draws.max() == 0
    assert np.allclose(*life.rmst(woman, [90 * 365, np.inf]).draws.to_numpy().T)
    overall, expected = (
        life.hazard(woman, [100, 3000, 5000], cause=c).draws for c in (None, "expected")
    )
    assert (overall[..., :2] > expected[..., :2]).all()
    assert overall[..., 2].equals(expected[..., 2])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.project({"dose": 1}, (5, 2)), "before it starts"),
        (lambda fit: fit.project({"dose": 1}), "needs both"),
        (lambda fit: fit.project({"dos": 1}, (1, 2)), "Choose from 'dose'"),
        (lambda fit: fit.project(cure_after=-1), "above 0"),
        (lambda fit: fit.rmst(PATIENT, 1, discount=0.03), "time_unit="),
        (lambda fit: fit.rmst(PATIENT, 1, discount=3.5), "such as 0.035"),
        (lambda fit: fit.survival(PATIENT, np.inf), "no finite answer"),
        (
            lambda fit: fit.project(cure_after=1).contrast(
                "rmst_difference", {"x": (1, 2)}, np.inf
            ),
            "no finite answer",
        ),
        (lambda fit: fit.project(cure_after=1).plot_survival(), "Ask the fit that it came from"),
    ],
)
def test_an_impossible_assumption_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(small_fit(1, 0)[1])


@pytest.mark.parametrize("given", [0, 3])
def test_a_few_patients_stand_for_many_over_a_lifetime(gbsg2, given, monkeypatch):
    women = gbsg2.assign(sex="female", year=1986).eval("time = time / 365.25")
    table = bc.LifeTable(RATES, by="sex", time_unit="years")
    model = plain_model("Surv(time, event) ~ hormonal + size", women, 0.3, 3, background=table)
    life = random_fit(model, 1, draws=100).project({"hormonal": 0}, (5, 10)).all_causes()
    change, sizes, blocks = {"hormonal": (0, 1)}, [], skeleton._blocks
    ask = partial(life.contrast, "rmst_difference", change, [8, np.inf], given=given, discount=0.03)
    exact = ask().draws
    monkeypatch.setattr(averages, "_WORTH_A_SKELETON", 0)
    monkeypatch.setattr(skeleton, "_blocks", lambda *a: sizes.append(len(a[1])) or blocks(*a))
    assert (abs(ask().draws - exact) <= 0.1 * exact.std(["chain", "draw"])).all()
    assert sizes[-1] < 100


def test_discounting_from_birth_is_refused(gbsg2):
    ages = gbsg2.eval("last = age + time / 365.25")
    fit = random_fit(plain_model("Surv(age, last, event) ~ 1", ages, 0, time_unit="years"), 0)
    with pytest.raises(bc.DataError, match="as on the age scale"):
        fit.rmst(times=70, given=60, discount=0.035)


def test_axes_say_their_unit(pyplot):
    fit = steady([0.5, 0.5], 10)
    assert "in discounted years" in fit.rmst(discount=0.03).plot().get_ylabel()
    assert "per year" in (ax := fit.hazard(times=[1, 3]).plot()).get_ylabel()
    assert ax.get_xlabel() == "time (years)"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["past follow-up"]


def test_a_new_group_is_a_normal_integral_and_a_fitted_one_has_its_own_effects():
    _, fit = small_fit(3, 0.5, "Surv(start, stop, event) ~ x + dose + (1 + x | centre)", 150)
    draws = fit._draws
    [loadings] = draws.model.groups.loadings(draws.model.cohort.schema.encode(PATIENT)[0])
    sd = np.sqrt(loadings**2 @ draws.group_sd[:, -1] ** 2)

    def survival(t):
        spent = brute_force.cumulative_hazard(fit, PATIENT, 0, t)[0, -1]
        return stats.norm.expect(lambda z: np.exp(-spent * np.exp(min(sd * z, 50))))

    assert last(fit.survival(PATIENT, 1.3, given=0.5)) == approx(
        survival(1.3) / survival(0.5), 1e-4
    )
    assert survival(last(fit.quantile(PATIENT, 0.3))[0]) == approx(0.7, abs=1e-4)
    assert last(fit.survival(PATIENT.assign(centre=99), 1)) == approx(survival(1), 1e-4)
    at_the_centre = PATIENT.assign(x=1.5 - loadings[1])
    ratios = fit.hazard(at_the_centre, 0.5, cluster=2).draws / brute_force.hazard(
        fit, at_the_centre, 0.5
    ).reshape(2, -1, 1, 1)
    assert ratios.median() == approx(fit.frailties("centre").loc[("1 | centre", 2), "estimate"])
