"""Net survival, all causes, and what a table of counts can answer."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc

from ..cohorts import allowing, fit_from, flat, plain_model, r_data, random_fit
from . import brute_force

RATES = bc.datasets.load_us_life_table()
FORMULA = "Surv(years, death) ~ age + np.log1p(nodes) + hormon"
PATIENT = pd.DataFrame({"age": [70.25], "year": 1990.5, "sex": "female", "nodes": 3, "hormon": 0})


@pytest.fixture(scope="module")
def rotterdam():
    frame = r_data("survival", "rotterdam")
    return frame.assign(years=frame["dtime"] / 365.25, year=frame["year"] + 0.5, sex="female")


@pytest.fixture(scope="module")
def excess(rotterdam):
    table = bc.LifeTable(RATES, by="sex", time_unit="years")
    model = plain_model(FORMULA, rotterdam, 0, cuts=[1, 3, 6, 10], background=table)
    return brute_force.as_given(random_fit(model, 0, draws=50))


@pytest.fixture(scope="module")
def doctors():
    return r_data("boot", "breslow")


def values(prediction):
    return flat(prediction.draws)[..., 0].T


def test_predictions_are_net_and_need_nothing_of_the_table(excess, pyplot):
    patient = PATIENT[["age", "nodes", "hormon"]]
    survival, hazard = excess.survival(patient, 5), excess.hazard(patient, 5)
    assert values(survival) == approx(np.exp(-brute_force.cumulative_hazard(excess, patient, 0, 5)))
    assert values(hazard) == approx(brute_force.hazard(excess, patient, 5))
    assert repr(survival).startswith("Net survival")
    assert repr(hazard).startswith("Excess hazard")
    assert excess.plot_effects().get_xlabel() == "Excess hazard ratio"


def test_net_survival_is_pohar_permes(excess, pyplot):
    expected = [0.791, 0.633]  # relsurv::rs.surv
    net = excess.standardized("survival", None, [5, 10]).summary()["mean"]
    assert net.tolist() == approx(expected, abs=0.008)
    ax = excess.plot_survival()
    steps, model = (np.interp([5, 10], *line.get_data()) for line in ax.lines[:2])
    assert steps == approx(expected, abs=0.002)
    assert model == approx(net.to_numpy(), abs=1e-3)
    assert ax.get_ylabel().startswith("Net survival")


@pytest.mark.parametrize(
    ("cause", "relsurv"), [("excess", [0.2026, 0.3410]), ("expected", [0.0539, 0.1068])]
)
def test_crude_probabilities_are_relsurvs(excess, cause, relsurv):
    ours = excess.all_causes().standardized("risk", None, [5, 10], cause=cause).summary()
    assert ours["mean"].tolist() == approx(relsurv, abs=0.008)  # the SE of cmp.rel's first


@pytest.mark.parametrize("since", [0, 2.25])
def test_the_population_ages_past_follow_up(excess, since):
    women = RATES.query("sex == 'female'").set_index(["age", "year"])["rate"]
    own = [brute_force.hazard(excess, PATIENT, t) for t in (0.5, 2, 4, 8, 12)]

    def rates(t):
        ours = own[np.searchsorted([1, 3, 6, 10], t)]
        return [ours, 0 * ours + women[min(int(70.25 + t), 109), min(int(1990.5 + t), 2010)]]

    risk, lost = brute_force.incidence(rates, np.arange(since, 45.1, 0.25))
    both = excess.all_causes()
    for k, cause in enumerate(["excess", "expected"]):
        assert values(both.cumulative_incidence(cause, PATIENT, 45, since)) == approx(risk[k])
        ours = both.standardized(
            "time_lost", None, 45, cause=cause, population=PATIENT, given=since
        )
        assert values(ours) == approx(lost[k])
    overall = both.survival(bc.CovariatePath(PATIENT.assign(start=0)), 45, given=since)
    assert values(overall) == approx(1 - risk.sum(axis=0), abs=1e-12)
    assert "ends with the year 2010 and with age 109" in " ".join(overall.notes)
    assert "modelled hazard is carried forward" in overall.notes[-1]


def test_a_changed_age_or_sex_changes_the_expected_hazard_too(excess):
    both, change = excess.all_causes(), {"age": (50, 80), "sex": ("female", "male")}
    young, old = (
        values(both.survival(PATIENT.assign(age=age, sex=sex), 10))
        for age, sex in zip(*change.values(), strict=True)
    )
    assert values(both.contrast("survival_difference", change, 10, PATIENT)) == approx(old - young)


def test_the_median_of_all_causes_may_lie_far_past_follow_up(excess):
    both, patient = excess.all_causes(), PATIENT.assign(age=30, nodes=0)
    answer = both.standardized("median", population=patient)
    assert "not reached" in answer.notes[-1]
    medians = values(answer)[0]
    assert values(both.survival(patient, medians[0]))[0, 0] == approx(0.5, abs=1e-4)
    assert values(both.survival(patient, medians.max()))[0].max() == approx(0.5, abs=1e-4)


def test_all_causes_needs_a_life_table_and_its_columns(excess, rotterdam):
    with pytest.raises(bc.DataError, match="life table needs 'age', 'year' and 'sex'"):
        excess.all_causes().survival(PATIENT.drop(columns="sex"), 5)
    model = plain_model(FORMULA, rotterdam.assign(known=0.01), 0, 1, background="known")
    with pytest.raises(ValueError, match=r"background=LifeTable"):
        random_fit(model, 0).all_causes()
    with pytest.raises(ValueError, match="has background="):
        bc.CompetingRisks({"a": excess, "b": excess})


class TestTables:
    @pytest.mark.parametrize(
        ("gamma", "measure", "glm"), [(0, "ratio", 1.426), (1, "difference", 0.000591)]
    )
    def test_the_british_doctors_effects_are_glms(self, doctors, gamma, measure, glm):
        with allowing(bc.BoxCoxWarning):
            fit = plain_model("Rate(y, n) ~ smoke", doctors, gamma, strata="age").fit(random_seed=1)
        row = fit.effects().iloc[0]
        sd = (row[f"{measure}_upper"] - row[f"{measure}_lower"]) / 3.92
        assert row[measure] == approx(glm, abs=0.3 * sd)
        assert "rate ratio" in repr(fit)

    @pytest.mark.parametrize(
        "ask",
        [
            lambda fit, cell: fit.survival(cell),
            lambda fit, cell: fit.quantile(cell),
            lambda fit, cell: fit.hazard(cell, 5),
            lambda fit, cell: fit.standardized("median"),
            lambda fit, cell: fit.contrast("risk_ratio", {"smoke": (0, 1)}),
            lambda fit, cell: fit.attributable_fraction({"smoke": 0}),
            lambda fit, cell: fit.plot_effect_over_time("smoke"),
        ],
    )
    def test_questions_about_time_need_a_time_axis(self, doctors, ask):
        fit = random_fit(plain_model("Rate(y, n) ~ smoke", doctors, 0), 0)
        with pytest.raises(bc.DataError, match=r"no time axis.*Rate\(start, stop"):
            ask(fit, {"smoke": 1})

    def test_without_time_a_hazard_is_a_rate(self, doctors):
        fit = random_fit(plain_model("Rate(y, n) ~ smoke", doctors, 0.5, strata="age"), 0)
        rates = brute_force.hazard(fit, doctors, 0.5)
        assert flat(fit.hazard(doctors).draws).T == approx(rates)
        pooled = flat(fit.standardized("hazard").draws)[:, 0]
        assert pooled == approx(np.average(rates, 0, doctors["n"]))

    def test_cells_in_bands_have_the_effects_of_their_subjects(self, gbsg2):
        bands = [
            gbsg2.assign(
                start=low,
                stop=high,
                lived=gbsg2["time"].clip(low, high) - low,
                died=gbsg2["event"] * gbsg2["time"].between(low, high, "right"),
            )
            for low, high in [(0, 500), (500, 1200), (1200, 3000)]
        ]
        cells = pd.concat(bands).groupby(["start", "stop", "hormonal", "grade"], observed=True)
        cells = cells[["lived", "died"]].sum().reset_index()
        terms = "~ hormonal + grade"
        subjects = random_fit(
            plain_model(f"Surv(time, event) {terms}", gbsg2, 0.5, cuts=[500, 1200]), 0
        )
        model = plain_model(f"Rate(start, stop, died, lived) {terms}", cells, 0.5)
        table = fit_from(model, subjects._result.samples.parameters)
        pd.testing.assert_frame_equal(table.effects(), subjects.effects(), check_dtype=False)
        ours, theirs = (fit.standardized("risk", None, 1500).summary() for fit in (table, subjects))
        assert ours["mean"].item() == approx(theirs["mean"].item(), abs=0.005)


@pytest.mark.parametrize(("late", "last"), [(0, 3), (0, np.inf), (2400, 3)])
def test_standardising_a_table_warns_of_those_who_joined_later(late, last):
    """Expected counts for 3,600 who start at 0, and `late` who join at 1."""
    table = pd.DataFrame({"start": [0, 1, 2] * 2, "stop": [1, 2, last] * 2, "x": [0] * 3 + [1] * 3})
    rate = np.where(table["x"], 1, 0.1)
    alive = np.where(table["x"], 600 + late * np.e * (table["start"] > 0), 3000)
    events = alive * (np.exp(-rate * table["start"]) - np.exp(-rate * table["stop"]))
    table = table.assign(events=events.round(), years=events / rate)
    fit = random_fit(plain_model("Rate(start, stop, events, years) ~ x", table, 0), 0, draws=50)
    if late:
        with pytest.warns(bc.PredictionWarning, match="about 40% of the table's.*population="):
            fit.standardized("survival", None, 2)
    fit.standardized("survival", None, 2, population=table[["x"]] if late else None)


def test_on_the_scale_of_age_a_patients_age_is_not_counted_twice(rotterdam):
    table = bc.LifeTable(RATES, by="sex", time_unit="years")
    frame = rotterdam.eval("start = age \n stop = age + years \n year = year - age \n age = 0")
    model = plain_model("Surv(start, stop, death) ~ hormon", frame, 0, 1, background=table)
    everything, born = random_fit(model, 0).all_causes(), PATIENT.assign(age=0, year=1930)
    assert everything.survival(born, 70, given=60).summary()["estimate"].item() > 0.3
    with pytest.raises(bc.DataError, match="counts from birth"):
        everything.survival(born.assign(age=60), 70, given=60)
    assert model._model.cohort.without_rows().from_birth
