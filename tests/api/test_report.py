import inspect
import re

import numpy as np
import pytest

import boxcox_pymc as bc
from boxcox_pymc.api.options import Options
from boxcox_pymc.report.table import needed_to_treat

from ..cohorts import allowing, plain_model, random_cohort, random_fit
from ..multistate.processes import CHAIN, by_hand, simulated

BRIEF = {"gamma": 0, "intervals": 1, "draws": 30, "chains": 2, "random_seed": 1}


def numbers(cell):
    return [float(own) for own in re.findall(r"-?[\d.]+", cell.replace("−", "-").replace(",", ""))]


@pytest.fixture(scope="module")
def trial():
    data = bc.datasets.load_gbsg2()
    with allowing(bc.MisfitWarning):
        return bc.fit(
            "Surv(time, event) ~ hormonal + grade + size", data, time_unit="days", random_seed=1
        )


def test_the_table_has_the_datas_counts_and_the_fits_answers(trial, gbsg2):
    table, treated = trial.table("hormonal", times=1825), gbsg2.query("hormonal == 1")
    assert table.map(type).eq(str).all(axis=None)
    assert table.iloc[0, [0, 5, 7, 8]].tolist() == ["0", "1 (reference)", "0 (reference)", ""]
    level, subjects, events, years, rate, ratio, risk, gap, needed = table.iloc[1]
    assert (level, subjects, events) == ("1", "246", "94")
    assert numbers(years + " " + rate) == pytest.approx(
        [treated["time"].sum() / 365.25, 365_250 * 94 / treated["time"].sum()], abs=0.05
    )
    assert ratio == "{:.2f} ({:.2f} to {:.2f})".format(*trial.effects("hormonal").iloc[0, 3:6])
    limits = ["estimate", "lower", "upper"]
    risks = trial.standardized("risk", {"hormonal": [1]}, 1825).summary()[limits].to_numpy()[0]
    gaps = (
        trial.contrast("risk_difference", {"hormonal": (0, 1)}, 1825)
        .summary()[limits]
        .to_numpy()[0]
    )
    assert numbers(risk + gap) == pytest.approx(100 * np.r_[risks, gaps], abs=0.05)
    assert numbers(needed) == np.ceil(-1 / gaps).tolist()


def test_a_measurement_has_no_counts(trial):
    table = trial.table()
    assert table["Covariate"].tolist() == [*["hormonal"] * 2, *["grade"] * 3, *["size"] * 2]
    assert table["Events"].tolist() == ["205", "94", "18", "202", "79", "", ""]


@pytest.mark.parametrize(
    ("gaps", "text"),
    [
        ((-0.1, -0.2, -0.05), "NNTB 10 (5 to 20)"),
        ((0.03, 0.01, 0.25), "NNTH 34 (4 to 100)"),
        ((-0.1, -0.25, 0.05), "NNTB 10 (NNTB 4 to ∞ to NNTH 20)"),  # Altman's (1998) example
    ],
)
def test_the_number_needed_to_treat_reads_as_journals_print_it(gaps, text):
    assert needed_to_treat(*gaps) == text


def test_tables_of_counts_and_multi_state_models_have_a_table():
    doctors = plain_model(
        "Rate(deaths, person_years) ~ smoker", bc.datasets.load_british_doctors(), 0
    )
    assert random_fit(doctors, 0).table().iloc[1, :3].tolist() == ["1", "630", "142,247"]
    table = by_hand(simulated(CHAIN)).table("arm", 1)
    moves, states = table[table["From"] != "any"], table[table["From"] == "any"]
    assert moves[["From", "To"]].drop_duplicates().to_numpy().tolist() == sorted(map(list, CHAIN))
    assert (moves.iloc[:, -3:] == "").all(axis=None)
    assert (states.iloc[1::2, -1] != "").tolist() == (states["To"][1::2] == "z").tolist()


def test_the_methods_state_what_was_done(trial):
    said, gamma = trial.methods(), trial.summary().at["gamma", "estimate"]
    for part in (
        "Yin and Ibrahim, 2006",
        bc.__version__,
        f"as {gamma:.2f}",
        "(size) could bend",
        "686 subjects",
    ):
        assert part in said
    frame = random_cohort(1, 200).eval("centre = id % 20")
    model = plain_model("Surv(stop, event) ~ x", frame, 0.25, 3, cluster="centre")
    other = random_fit(model, 0).project(cure_after=3).methods()
    for part in (
        "fixed γ at 0.25",
        "3 intervals",
        "20 clusters of centre",
        "zero after 3",
        "2 chains of 20",
    ):
        assert part in other
    assert not re.search("bend|random walk|held at zero|imput|dropped", other)


def test_the_methods_count_the_rows_that_were_dropped_for_gaps(tmp_path):
    frame = random_cohort(1, 80).eval("count = id % 10")  # a row that counts nobody has no gap
    gappy = frame.assign(x=frame["x"].mask(frame["id"] > 76))
    with pytest.warns(bc.DataWarning, match="Dropped 3 rows"):
        model = plain_model("Surv(stop, event) ~ x", gappy, 0, 1, weights="count", missing="drop")
    random_fit(model, 0).save(tmp_path / "fit.nc")
    (tmp_path / "fit.patients.nc").unlink()
    said = bc.load(tmp_path / "fit.nc").methods()
    assert "We dropped 3 rows with missing values (3 in 'x')." in said


def test_the_methods_name_what_was_imputed_for_each_cause():
    frame = random_cohort(1, 80, late=False).eval("cause = event * (1 + id % 2)")
    gappy = frame.assign(x=frame["x"].mask(frame["id"] > 72))
    with allowing(bc.BoxCoxWarning):
        pooled = bc.fit_imputed("Surv(stop, cause == 1) ~ x", gappy, 2, **BRIEF)
    other = random_fit(plain_model("Surv(stop, cause == 2) ~ dose", frame, 0, 1), 0)
    said = "2 imputations of the missing values (7 in 'x')"
    assert said in pooled.methods()
    before, after = bc.CompetingRisks({"a": other, "b": pooled}).methods().split("For b:")
    assert "imput" not in before
    assert said in after
    assert re.search("2 chains of 20 draws .*, or 2 chains of 30 draws", after)


def test_the_methods_tell_dropped_rows_from_imputed_values():
    frame = random_cohort(1, 80, late=False)
    gappy = frame.assign(x=frame["x"].mask(frame["id"] > 72), stop=frame["stop"].drop([20, 21]))
    with allowing(bc.BoxCoxWarning):
        said = bc.fit_imputed("Surv(stop, event) ~ x", gappy, 2, missing="drop", **BRIEF).methods()
    assert "We dropped 2 rows with missing values (2 in 'stop')." in said
    assert "imputations of the missing values (7 in 'x')" in said


def test_the_methods_count_the_patients_whom_illness_death_moved(tmp_path):
    last = np.arange(60) % 9 + 2
    patients = {"onset": last - (np.arange(60) > 2), "ill": np.arange(60) < 56, "last": last}
    stays = bc.illness_death(patients | {"died": last < 9}, ("onset", "ill"), ("last", "died"))
    with allowing(bc.BoxCoxWarning):
        process = bc.fit_multistate("Surv(start, stop, to) ~ 1", stays, **BRIEF)
        process.save(tmp_path / "fit.nc")
    said = process.methods()
    assert "3 patients fell ill on their last day, so that was moved 0.5 earlier" in said
    assert "4 patients had a shorter follow-up for illness" in said
    assert bc.load(tmp_path / "fit.nc").methods() == said


def test_the_page_of_fit_lists_each_option_with_its_default():
    stated = dict(re.findall(r"^(\w+) : .*, default (.*)$", inspect.getdoc(bc.fit), re.MULTILINE))
    defaults = {own.name: own.default for own in inspect.signature(bc.fit).parameters.values()}
    assert stated == {name: repr(defaults[name]).replace("'", '"') for name in vars(Options())}


def test_the_table_says_that_person_time_rests_on_the_windows_midpoints():
    seen = bc.simulate(
        {"x": [0, 1] * 50}, {"x": -0.5}, gamma=0, baseline=0.6, visits=[1, 2], random_seed=1
    )
    with allowing(bc.SamplingWarning):
        fit = bc.fit("Surv(left, right, type='interval2') ~ x", seen, **BRIEF)
    assert "middle of its window" in fit.table("x").attrs["notes"][0]


def test_a_cause_that_lacks_the_covariate_still_has_its_risks():
    frame = random_cohort(1, 80, late=False).eval("cause = event * (1 + id % 2)")
    models = {n: f"Surv(stop, cause == {n}) ~ {side}" for n, side in [(1, "1"), (2, "x")]}
    both = bc.CompetingRisks(
        {n: random_fit(plain_model(own, frame, 0, 1), n) for n, own in models.items()}
    )
    table = both.table({"x": [0, 1]}, 1, cause=1)
    risks = both.standardized("risk", {"x": [0, 1]}, 1, cause=1).summary()["estimate"]
    shown = [numbers(cell)[0] for cell in table["Risk at 1, %"]]
    assert shown == pytest.approx(100 * risks.to_numpy(), abs=0.05)
    assert both.table("x", 1)["Cause"].tolist() == ["1", "1", "2", "2"]


def test_a_level_without_events_is_said_to_be_the_priors_wherever_it_is_printed(gbsg2):
    gbsg2["rare"] = (gbsg2["event"] == 0) & (gbsg2.index < 40)
    with pytest.warns(bc.DataWarning, match="cannot pin down"):
        fit = random_fit(plain_model("Surv(time, event) ~ rare", gbsg2, 0), 0)
    for printed in (repr(fit), " ".join(fit.table("rare").attrs["notes"])):
        assert "the prior alone decides" in " ".join(printed.split())
