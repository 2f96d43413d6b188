"""Standardised answers, effect measures and competing risks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

import boxcox_pymc as bc
from boxcox_pymc.data.nonparametric import aalen_johansen
from boxcox_pymc.prediction import intervals
from boxcox_pymc.support.errors import collecting_warnings

from .. import literal
from ..cohorts import (
    CUTS,
    FORMULA,
    allowing,
    flat,
    gammas,
    plain_model,
    random_cohort,
    random_fit,
    seeds,
    split_rows,
)
from .brute_force import as_given, small_fit

any_gamma = gammas | st.just("estimate")
TIMES = [1.7, 0.5, 1.0]


def two_causes(seed, gamma=0.5, **options):
    """Their formulas, γ and cuts differ, and so does the order of their rows."""
    frame = random_cohort(seed, n=80).eval("cause = event * (1 + id % 2)")
    with allowing(bc.DataWarning):
        first = plain_model(
            "Surv(start, stop, cause == 1) ~ x + dose", frame, gamma, cuts=CUTS, **options
        )
        second = plain_model("Surv(start, stop, cause == 2) ~ x", frame[::-1], 1, cuts=[0.6])
    return frame, bc.CompetingRisks(
        {"a": as_given(random_fit(first, seed)), "b": as_given(random_fit(second, seed))}
    )


@settings(max_examples=10)
@given(seeds, any_gamma, st.sampled_from([{}, {"strata": "site"}, {"frailty": "centre"}]))
@pytest.mark.slow
def test_a_standardised_answer_is_the_mean_of_the_patients_own(seed, gamma, options):
    frame, fit = small_fit(seed, gamma, **options)
    with allowing(bc.PredictionWarning):
        for population in (None, frame.query("x > 1.5")):
            patients = (frame if population is None else population).assign(dose=3)
            own = {
                n: getattr(fit, n)(patients, TIMES).draws
                for n in ("survival", "rmst", "cumulative_hazard")
            }
            expected = {name: draws.mean("row") for name, draws in own.items()}
            expected["risk"] = 1 - expected["survival"]
            expected["hazard"] = (
                fit.hazard(patients, TIMES).draws.weighted(own["survival"]).mean("row")
            )
            for name, values in expected.items():
                ours = fit.standardized(name, {"dose": [1, 3]}, TIMES, population=population)
                np.testing.assert_allclose(ours.draws.sel(row=3), values, atol=1e-12)


def test_contrasts_and_the_attributable_fraction_compare_standardised_answers():
    _, fit = small_fit(1, 0)
    risk, rmst = (
        fit.standardized(n, {"dose": [1, 3]}, TIMES).draws.to_numpy() for n in ("risk", "rmst")
    )
    expected = {
        "risk_difference": risk[:, :, 1] - risk[:, :, 0],
        "risk_ratio": risk[:, :, 1] / risk[:, :, 0],
        "rmst_ratio": rmst[:, :, 1] / rmst[:, :, 0],
    }
    for kind, values in expected.items():
        np.testing.assert_allclose(
            fit.contrast(kind, {"dose": (1, 3)}, TIMES).draws[:, :, 0], values
        )
    observed = fit.standardized("risk", None, TIMES).draws[:, :, 0]
    avoided = fit.attributable_fraction({"dose": 1}, TIMES).draws[:, :, 0]
    np.testing.assert_allclose(avoided, 1 - risk[:, :, 0] / observed)
    assert fit.contrast("risk_ratio", {"dose": (1, 3)}).summary()["time"].min() > 0


def test_a_population_of_paths_and_several_columns():
    frame, fit = small_fit(1, 0)
    path = bc.CovariatePath(frame[:4].assign(start=[0, 0.5, 0, 0.8], who=list("aabb")), id="who")
    ours = fit.standardized("survival", None, TIMES, population=path).draws[:, :, 0]
    np.testing.assert_allclose(ours, fit.survival(path, TIMES).draws.mean("row"))
    table = fit.standardized("survival", {"dose": [1, 2], "x": [1, 2]}, 1).summary()
    assert table["row"].tolist() == [(1, 1), (1, 2), (2, 1), (2, 2)]
    assert table["mean"][1] == approx(fit.survival({"dose": 1, "x": 2}, 1).summary()["mean"].item())


def test_a_populations_later_rows_go_and_its_repeated_subjects_stay():
    frame = random_cohort(1)
    rows = split_rows(frame, 1)
    fit = as_given(random_fit(plain_model(FORMULA, rows, 0, 2, id="id"), 0))
    twice = pd.concat([rows.assign(dose=1), rows.assign(dose=3)])
    ours = fit.standardized("risk", None, 1, population=twice).draws[:, :, 0]
    np.testing.assert_allclose(
        ours, fit.standardized("risk", {"dose": [1, 3]}, 1).draws.mean("row")
    )


def test_the_reri_is_the_textbooks_at_0_and_nothing_at_1():
    change, patient = {"x": (1, 2), "dose": (1, 2)}, {"x": 1}
    _, fit = small_fit(1, 0, "Surv(start, stop, event) ~ I(x - 1) * I(dose - 1)")
    a, b, ab = flat(fit.idata.posterior["beta"]).T
    reri = flat(fit.contrast("reri", change, 1, patient).draws).ravel()
    assert reri == approx(np.exp(a + b + ab) - np.exp(a) - np.exp(b) + 1)
    with pytest.warns(bc.PredictionWarning, match="no product term x:dose.*not a finding"):
        reri = small_fit(1, 1)[1].contrast("reri", change, 1, patient)
    assert not reri.draws.any()


@settings(max_examples=10)
@given(seeds, any_gamma, st.sampled_from([0, 0.5]), st.sampled_from([1.5, -30, 30]))
def test_incidence_equals_numerical_integration_also_where_a_hazard_is_zero(seed, gamma, since, x):
    _, both = two_causes(seed, gamma)
    patient, causes = {"x": x, "dose": 2}, [own.draws for own in both._process.members[0].members]

    def hazard(draws, t):
        z = [x, 2][: len(draws.beta)] - draws.model.scaled_prior.reference[0]
        level = draws.baseline[np.searchsorted(draws.model.partition.cuts[0], t), -1]
        return literal.hazard(level, z @ draws.beta[:, -1], np.ravel(draws.gamma)[-1])

    def change(t, state):
        rates = [hazard(draws, t) for draws in causes]
        return [-sum(rates) * state[0], *(rate * state[0] for rate in rates)]

    state, edges = [1, 0, 0], np.unique(np.clip([0, 0.4, 0.6, 1, 1.5], since, None))
    for start, stop in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
        steady = lambda t, y, at=(start + stop) / 2: change(at, y)  # noqa: E731
        state = integrate.solve_ivp(
            steady, (start, stop), state, "LSODA", rtol=1e-10, atol=1e-12
        ).y[:, -1]
    with allowing(bc.PredictionWarning):
        ours = [both.survival(patient, 1.5, given=since).draws]
        ours += [both.cumulative_incidence(cause, patient, 1.5, since).draws for cause in "ab"]
    assert [flat(draws)[-1].item() for draws in ours] == approx(state, abs=1e-7)
    np.testing.assert_allclose(sum(ours), 1, atol=1e-12)


def test_standardised_incidence_is_the_mean_of_the_patients_own_and_survives_a_file(tmp_path):
    frame, both = two_causes(1)
    both.save(tmp_path / "both.nc")
    copy = bc.load(tmp_path / "both.nc")
    assert repr(copy) == repr(both)
    with allowing(bc.PredictionWarning):
        own = [
            both.cumulative_incidence("b", frame.assign(dose=d), TIMES).draws.mean("row")
            for d in (1, 3)
        ]
        ours = copy.standardized("risk", {"dose": [1, 3]}, TIMES, cause="b").draws
        difference = copy.contrast("risk_difference", {"dose": (1, 3)}, TIMES, cause="b").draws
    np.testing.assert_allclose(ours.sel(row=3), own[1])
    np.testing.assert_allclose(difference[:, :, 0], own[1] - own[0], atol=1e-12)


@pytest.fixture(scope="module")
def registry():
    rng = np.random.default_rng(0)
    times = rng.weibull(1.3, 1500), 2 * rng.exponential(size=1500), rng.uniform(0, 4, 1500)
    return pd.DataFrame(
        {"time": np.min(times, axis=0), "cause": (np.argmin(times, axis=0) + 1) % 3}
    )


@pytest.mark.slow
def test_without_covariates_incidence_is_aalen_and_johansens(registry, tmp_path, pyplot):
    models = {k: plain_model(f"Surv(time, cause == {k}) ~ 1", registry, 0, 15) for k in (1, 2)}
    one, two = (
        {k: model.fit(random_seed=1 + step * k) for k, model in models.items()} for step in (0, 1)
    )
    times = [0.3, 1, 2]
    ours, apart = (
        bc.CompetingRisks(fits).cumulative_incidence(1, times=times).summary()
        for fits in (one, two)
    )
    events = [(registry["cause"] == k).to_numpy() for k in (1, 2)]
    table = aalen_johansen(np.zeros(1500), registry["time"].to_numpy(), events, np.ones(1500))
    assert ours["mean"].tolist() == approx(table[0].asof(times).tolist(), abs=0.01)
    widths = [(summary["upper"] - summary["lower"]).to_numpy() for summary in (ours, apart)]
    assert widths[0] == approx(widths[1], rel=0.08)

    ax = bc.CompetingRisks(one).plot_incidence(at_risk=True)
    estimate, model = (np.interp(1, *line.get_data()) for line in ax.lines[:2])
    assert model == approx(estimate, abs=0.01)
    assert f"{(registry['time'] >= 1).sum():,}" in [text.get_text() for text in ax.texts]

    lifelines = pytest.importorskip("lifelines")
    theirs = lifelines.AalenJohansenFitter(calculate_variance=False).fit(
        registry["time"], registry["cause"], 1
    )
    assert table[0].asof(times).tolist() == approx(
        theirs.cumulative_density_.iloc[:, 0].asof(times).tolist()
    )


def test_an_average_can_be_a_cause(registry, tmp_path):
    formula, frame = "Surv(time, cause == {}) ~ 1", registry[:300]
    grid = bc.fit_grid(formula.format(1), frame, 0, (1, 3), random_seed=1)
    other = plain_model(formula.format(2), frame, 0, 1).fit(600, random_seed=1)
    both = bc.CompetingRisks({"a": grid.average({(0, 1): 1, (0, 3): 1}), "b": other})
    both.save(tmp_path / "both.nc")
    ours = bc.load(tmp_path / "both.nc").cumulative_incidence("a", times=0.2).draws
    assert ours.equals(both.cumulative_incidence("a", times=0.2).draws)
    each = [
        bc.CompetingRisks({"a": fit, "b": other}).cumulative_incidence("a", times=0.2)
        for fit in grid.values()
    ]
    assert ours.mean().item() == approx(np.mean([own.draws.mean() for own in each]), abs=0.002)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.drop(7), {}, "different follow-up: they differ in row 7"),
        (
            lambda f: f.assign(stop=f["stop"] + (f.index == 7)),
            {},
            "times or weights differ in row 7",
        ),
        (
            lambda f: f.assign(cause=f["cause"].mask(f.index == 2, 2)),
            {},
            "more than one event.*row 2",
        ),
        (lambda f: f, {"frailty": "site"}, "has frailty="),
    ],
)
def test_causes_must_share_their_follow_up(change, options, message):
    frame, both = two_causes(1)
    other = plain_model("Surv(start, stop, cause == 2) ~ x", change(frame), 0, 1, **options)
    with pytest.raises(ValueError, match=message):
        bc.CompetingRisks({"a": both.fits["a"], "b": random_fit(other, 0)})


def test_bad_questions_about_causes():
    frame, both = two_causes(1)
    with pytest.raises(ValueError, match="The causes are 'a' and 'b'"):
        both.cumulative_incidence("c", frame)
    with pytest.raises(ValueError, match="Leave out cause="):
        both.standardized("survival", cause="a")
    with pytest.raises(bc.DataError, match="CompetingRisks"):
        plain_model("Surv(stop, cause) ~ x", frame)


@given(seeds, st.integers(2, 3000), st.sampled_from([0.01, 0.5, 0.8, 0.95, 0.999]))
@example(0, 4000, 0.95)
def test_intervals_are_numpys_quantiles(seed, count, prob):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=count)
    draws = np.array(
        [
            normal,
            normal,
            np.exp(9 * normal),
            np.maximum(normal, 0),
            normal.round(),
            0 * normal + 0.1,
        ]
        + [1e-200 * normal, 1e200 * normal, 1 + 1e-15 * normal, 0 * normal]
        + [np.exp(k * rng.standard_t(5, count) / 9) for k in range(9)]
    )
    draws = np.vstack([draws, normal + np.where(normal > 3.2, np.inf, 0)])
    with np.errstate(invalid="ignore"):
        quantiles = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=1)
    expected = np.column_stack([*quantiles, draws.mean(axis=1)])
    known = np.isfinite(expected)
    # A small table is sorted, and a large one is searched by compiled code.
    for copies in (1, 1 + intervals._WORTH_COMPILING // draws.size):
        found = intervals.median_interval_and_mean(np.tile(draws, (copies, 1, 1)), prob)
        np.testing.assert_allclose(found[0][known], expected[known], 1e-9)
        np.testing.assert_allclose(found[-1], found[0], 1e-9)


class TestCautions:
    @pytest.fixture
    def by_age(self):
        trial = bc.datasets.load_gbsg2().query("age >= 45")
        ages = trial.assign(left=trial["age"] + trial["time"] / 365.25)
        return random_fit(plain_model("Surv(age, left, event) ~ hormonal", ages, 0, 3), 0)

    @pytest.mark.parametrize(
        "ask",
        [
            lambda fit, **given: fit.quantile({"hormonal": 0}, **given),
            lambda fit, **given: fit.rmst({"hormonal": 0}, 60, **given),
            lambda fit, **given: fit.contrast("hazard_ratio", {"hormonal": (0, 1)}, 60, **given),
            lambda fit, **given: fit.standardized("risk", {"hormonal": [0, 1]}, 60, **given),
            lambda fit, **given: fit.attributable_fraction({"hormonal": 0}, 60, **given),
        ],
    )
    def test_reaching_back_before_the_first_entry_warns(self, by_age, ask):
        for options in ({"given": 0}, {"given": 30}):
            with pytest.warns(bc.PredictionWarning, match="before 45.*given=45"):
                ask(by_age, **options)
        assert not any("at risk" in note for note in ask(by_age, given=45).notes)
        assert ask(by_age).draws.equals(ask(by_age, given=45).draws.assign_attrs({}))

    def test_a_hazard_at_an_observed_age_is_quiet(self, by_age):
        assert by_age.hazard({"hormonal": 0}, 60, given=0).notes == []

    def test_a_first_entry_at_day_1_is_a_note(self, gbsg2):
        fit = random_fit(plain_model("Surv(start, time, event) ~ 1", gbsg2.assign(start=1), 0), 0)
        assert "before 1" in fit.survival(times=[0, 2000]).notes[0]
        assert "survival to 1," in fit.survival(times=[2, 2000]).notes[0]

    def test_a_time_before_anybody_was_at_risk_is_refused(self, by_age):
        with pytest.raises(bc.DataError, match=r"at risk before 45.*times from 45 on"):
            by_age.survival({"hormonal": 0}, [30, 60])

    def test_one_mistyped_entry_hides_nothing(self, by_age):
        frame = by_age._model.cohort.frame.copy()
        frame.iloc[0, frame.columns.get_loc("age")] = 0
        fit = random_fit(plain_model(by_age.model.formula, frame, 0, 3), 0)
        with pytest.warns(bc.PredictionWarning, match="Hardly anybody was at risk before 45"):
            fit.quantile({"hormonal": 0}, given=0)
        assert "survival to 45," in fit.quantile({"hormonal": 0}).notes[0]

    def test_hazards_at_zero_go_unmentioned_where_they_hardly_matter(self, gbsg2_grid):
        contrast = gbsg2_grid[1, 5].contrast("rmst_difference", {"hormonal": (0, 1)}, 1825)
        assert "held at zero" not in " ".join(contrast.notes)


@pytest.mark.slow
def test_under_confounding_the_risk_difference_is_unbiased_and_covered():
    rng, errors, covered = np.random.default_rng(0), [], 0
    for _ in range(150):
        severity = rng.uniform(0, 2, 400)
        columns = {"severity": severity, "treated": (rng.random(400) < 0.15 + 0.35 * severity) * 1}
        beta = {"severity": 0.8, "treated": -0.4}
        frame = bc.simulate(columns, beta, gamma=0.5, baseline=0.5, censoring=0.3, random_seed=rng)
        alive = [
            np.exp(-literal.hazard(0.5, 0.8 * severity - 0.4 * arm, 0.5)).mean() for arm in (0, 1)
        ]
        with collecting_warnings():
            model = plain_model("Surv(time, event) ~ severity + treated", frame, 0.5, 3)
            fit = model.fit(300, thin=1, random_seed=rng)
            row = fit.contrast("risk_difference", {"treated": (0, 1)}, 1).summary().iloc[0]
        errors.append(row["mean"] - (alive[0] - alive[1]))
        covered += row["lower"] <= alive[0] - alive[1] <= row["upper"]
    print("bias", np.mean(errors), stats.sem(errors), "coverage", covered / 150)
    assert abs(np.mean(errors)) < 3 * stats.sem(errors)
    assert stats.binomtest(covered, 150, 0.95).pvalue > 0.005
