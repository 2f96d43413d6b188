"""Frames as people have them: each gives the clean result, or an error with a remedy."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from statsmodels.duration.hazard_regression import PHReg

import boxcox_pymc as bc

from ..cohorts import allowing, plain_model, random_fit, seeds
from ..poisson import assert_matches_poisson

FORMULA = "Surv(time, event) ~ hormonal + age + grade"
TRIAL = bc.datasets.load_gbsg2()


def changed(column, rows, values):
    """The trial with some cells replaced."""
    cells = TRIAL[column].astype(object)
    cells[rows] = values
    return TRIAL.assign(**{column: cells.infer_objects()})


def read_back(text):
    return pd.read_csv(io.StringIO(text))


def what_is_sampled(frame, formula=FORMULA, **options):
    """All that the sampler is given, in standard units."""
    own = plain_model(formula, frame, **options)._model
    outcome, rate = own.cohort.rows.outcome, own.cohort.event_rate
    times = np.concatenate([outcome.entry, outcome.exit, own.partition.lower])
    return np.concatenate([own.standard_design().ravel(), outcome.counts, times * rate])


def assert_clean(frame, formula=FORMULA, like=TRIAL, **options):
    ours, clean = what_is_sampled(frame, formula, **options), what_is_sampled(like)
    np.testing.assert_allclose(ours, clean, rtol=1e-6, atol=1e-9)


EMPTY_ROWS = pd.DataFrame(np.nan, range(900, 903), TRIAL.columns)
ACCEPTED = {
    **{
        f"event as {dtype}": TRIAL.astype({"event": dtype})
        for dtype in ("bool", "float", "Int64", "boolean", "Float64", "uint8", "object", "category")
    },
    "nullable columns": TRIAL.convert_dtypes(),
    "arrow columns": TRIAL.convert_dtypes(dtype_backend="pyarrow"),
    "narrow types": TRIAL.astype({"time": "int16", "age": "float32", "hormonal": "bool"}),
    "gaps in unused columns": TRIAL.assign(notes=None, size="?"),
    "wholly empty rows": pd.concat([TRIAL, EMPTY_ROWS]),
    "unused levels": TRIAL.assign(grade=pd.Categorical(TRIAL["grade"], ["0", "I", "II", "III"])),
    "calendar years": TRIAL.assign(age=TRIAL["age"] + 1950),
    "seconds since 1970": TRIAL.assign(age=TRIAL["age"] * 86_400 + 1_700_000_000),
    "timestamps": TRIAL.assign(age=pd.Timestamp("2020") + pd.to_timedelta(TRIAL["age"], "D")),
    "tiny times": TRIAL.assign(time=TRIAL["time"] * 1e-7),
    "huge times": TRIAL.assign(time=TRIAL["time"] * 10_000),
    "a shuffled index": TRIAL.set_axis(np.random.default_rng(0).permutation(686)),
    "a repeated index": TRIAL.set_axis([7] * 686),
    "a nested index": TRIAL.set_index(["size", "nodes"]),
}


@pytest.mark.parametrize("case", ACCEPTED)
def test_accepted(case):
    frame = ACCEPTED[case]
    before = frame.copy(deep=True)
    assert_clean(frame)
    pd.testing.assert_frame_equal(frame, before)


def test_signs_tell_categories_apart():
    frame = TRIAL.assign(grade=TRIAL["grade"].map({"I": "A", "II": "A*", "III": "A+"}))
    assert_clean(frame)


def test_polars_frames_and_dicts():
    polars = pytest.importorskip("polars")
    columns = TRIAL.to_dict("list")
    for data in (columns, polars.DataFrame(columns), polars.LazyFrame(columns)):
        assert_clean(data)


@pytest.mark.parametrize(
    "outcome", ["status == 2", "status != 1", "word == 'died'", "~censored", "`was it, 1~2` == 2"]
)
def test_the_event_may_be_an_expression(outcome):
    event = TRIAL["event"]
    frame = TRIAL.assign(status=event + 1, word=event.map({0: "alive", 1: "died"}))
    frame = frame.assign(censored=event == 0, **{"was it, 1~2": event + 1})
    assert_clean(frame, FORMULA.replace("event", outcome))


CSV = TRIAL.to_csv(index=False)
DATES = pd.Timestamp("2020") + pd.to_timedelta(TRIAL["time"], "D")
REFUSED = {
    "event as 1/2": (TRIAL.assign(event=TRIAL["event"] + 1), r"holds 1 and 2.*event == 2\)"),
    "event as 0/1/2": (changed("event", [4], 2), r"holds 0, 1 and 2.*row 4.*event == 2"),
    "event as words": (
        TRIAL.assign(event=TRIAL["event"].map({0: "alive", 1: "dead"})),
        "event == 'dead'",
    ),
    "no events": (TRIAL.assign(event=0), "no events"),
    "no rows": (TRIAL[:0], "no rows"),
    "negative time": (changed("time", [3, 9], -1), "'time' is negative in rows 3 and 9"),
    "infinite time": (changed("time", [3], np.inf), "'time' is infinite in row 3"),
    "time as dates": (TRIAL.assign(time=DATES), r"holds dates.*\.dt\.days"),
    "time as dates in text": (TRIAL.assign(time=DATES.astype(str)), "pd.to_datetime"),
    "time as durations": (TRIAL.assign(time=DATES - DATES[0]), "durations.*total_seconds"),
    "missing covariates": (changed("age", [5, 6], np.nan), "2 in 'age'.*5 and 6.*missing='drop'"),
    "missing event": (changed("event", [5], None), "1 in 'event'"),
    "blank category": (changed("grade", [5], " "), "1 in 'grade'"),
    "infinite covariate": (changed("age", [5], np.inf), "'age' is not finite in row 5"),
    **{
        f"number written {text}": (changed("age", [8], text), "'age' holds numbers as text.*row 8")
        for text in ("1,5", ".", "<5", "1 200", "unknown")
    },
    "numbers all as text": (TRIAL.astype({"hormonal": str}), r"as text.*C\(hormonal\)"),
    "a dot among categories": (changed("grade", [8], "."), "looks like a missing value"),
    "categories by case": (changed("grade", [2], "ii"), "'II' and 'ii'.*row 2"),
    "categories by spaces": (changed("grade", [2], "II "), "'II' and 'II '"),
    **{
        f"category written {text!r}": (changed("grade", [2], text), "stray marks.*row 2")
        for text in ("II.", "<b>II</b>", "**II**", "\x1b[31mII\x1b[0m")
    },
    "misspelt column": (TRIAL.rename(columns={"age": "Age"}), "nearest names are 'Age'"),
    "stray spaces": (TRIAL.rename(columns={"age": "age "}), "'age ', with stray spaces"),
    "title row": (read_back("Trial export\n" + CSV), "are 'Trial export'.*header="),
    "padded title row": (read_back("Trial export" + "," * 9 + "\n" + CSV), "'Unnamed: 1'.*header="),
    "semicolons": (read_back(CSV.replace(",", ";")), "are 'time;event;.*sep="),
    "two columns of one name": (TRIAL.rename(columns={"size": "age"}), "2 columns named 'age'"),
    "constant column": (TRIAL.assign(age=50), "'age' is constant"),
    "one category": (TRIAL.assign(grade="I"), "'grade' is constant"),
    "collinear": (TRIAL.assign(age=3 - TRIAL["hormonal"]), "'hormonal' and 'age' are collinear"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(case):
    frame, message = REFUSED[case]
    with pytest.raises(bc.DataError, match=message):
        plain_model(FORMULA, frame)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ age", r"Write 'Surv\(time, event\)"),
        ("Surv(time, event)", "needs a '~'"),
        ("Surv(time, event) ~ age +", "cannot be read"),
        ("Surv(time, event) ~ np.log(progesterone)", r"88 in 'np.log\(progesterone\)'"),
        ("Surv(time, event) ~ I(np.log(progesterone) > 2)", r"88 in 'np.log\(progesterone\)'"),
        ("Surv(time, event) ~ age + strata(grade)", "Strata go in strata="),
        ("Surv(time, time, event) ~ age", "'time' is not before 'time' in rows 0, 1"),
        ("Surv(time, event) ~ C(estrogen):C(age)", "the limit is 1,000"),
        ("Surv(time, event) ~ C(age > 0)", "'age > 0' is constant"),
        ("Surv(time, grade == 'IV') ~ age", "no events"),
        ("Surv(time, grade != 'i') ~ age", "with 'i', but it holds .*every row counts"),
        ("Surv(time, grade != 0) ~ age", "every row counts"),
        ("Surv(time, ~grade.isin(['i'])) ~ age", "every row counts"),
    ],
)
def test_refused_formulas(formula, message):
    with pytest.raises(bc.DataError, match=message):
        plain_model(formula, TRIAL)


@pytest.mark.parametrize(
    ("covariates", "names"),
    [
        ("1", []),
        ("grade - 1", ["grade[T.II]", "grade[T.III]"]),
        ("hormonal * age", ["hormonal", "age", "hormonal:age"]),
        ("C(hormonal) + I(age**2)", ["C(hormonal)[T.1]", "I(age ** 2)"]),
        ("`size (mm)` + np.sqrt(`size (mm)`)", ["size (mm)", "np.sqrt(`size (mm)`)"]),
    ],
)
def test_design_columns(covariates, names):
    frame = TRIAL.rename(columns={"size": "size (mm)"})
    assert list(plain_model(f"Surv(time, event) ~ {covariates}", frame).reference.index) == names


def test_a_misspelt_event_code_among_others_gives_a_warning():
    with pytest.warns(bc.DataWarning, match="with 'iii'.*spelling"):
        plain_model("Surv(time, grade.isin(['II', 'iii'])) ~ age", TRIAL)


@pytest.mark.slow
def test_many_thin_strata_give_a_warning_whose_remedy_works():
    frame, formula = TRIAL.assign(centre=TRIAL.index % 20), "Surv(time, event) ~ np.log(nodes)"
    with pytest.warns(bc.DataWarning, match=r"100 intervals.*way to 0.*baseline_shape=0.01"):
        plain_model(formula, frame, 0, strata="centre")
    prior = bc.StandardizedPrior(baseline_shape=0.01)
    with allowing(bc.SamplingWarning), allowing(bc.MisfitWarning):
        fit = plain_model(formula, frame, 0, strata="centre", prior=prior).fit(random_seed=1)
    frame = frame.assign(x=np.log(frame["nodes"]))[["time", "event", "x", "centre"]]
    cox = PHReg(frame["time"], frame[["x"]], frame["event"], strata=frame["centre"]).fit()
    assert fit.summary()["mean"].iloc[0] == approx(cox.params[0], abs=0.5 * cox.bse[0])


def test_a_missing_status_is_not_read_as_censored():
    frame, formula = changed("event", [1, 2], np.nan), FORMULA.replace("event", "event == 1")
    with pytest.raises(bc.DataError, match="2 in 'event'"):
        plain_model(formula, frame)
    with pytest.warns(bc.DataWarning, match="Dropped 2 rows .* 684 remain"):
        assert_clean(frame, formula, like=TRIAL.drop([1, 2]), missing="drop")


def test_values_that_a_transform_loses_can_be_dropped():
    with pytest.warns(bc.DataWarning, match="Dropped 88 rows"):
        model = plain_model("Surv(time, event) ~ np.log(progesterone)", TRIAL, missing="drop")
    assert "598 subjects" in repr(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 1.5}, "gamma must be a number from 0"),
        ({"gamma": np.nan}, "gamma must be"),
        ({"gamma": "free"}, "'estimate'"),
        ({"intervals": 0}, "at least 1"),
        ({"intervals": 2.5}, "whole number"),
        ({"intervals": 1001}, "the limit is 1,000"),
        ({"cuts": [5, 2]}, "increasing"),
        ({"cuts": [2, 2]}, "without repeats"),
        ({"cuts": [0, 2]}, "Leave out 0"),
        ({"cuts": [1], "intervals": 2}, "not both"),
        ({"prior": "flat"}, "choices are 'standardized' and 'yin_ibrahim'"),
        ({"missing": "ignore"}, "'raise' and 'drop'"),
        ({"gamma": "estimate", "prior": bc.YinIbrahimPrior()}, "needs the default"),
    ],
)
def test_bad_options_are_refused_before_the_data_is_read(options, message):
    with pytest.raises(ValueError, match=message):
        plain_model(FORMULA, None, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "aic"}, "'lpml', 'dic', 'loo' and 'waic'"),
        ({"gammas": [0, 2]}, "gamma must be"),
        ({"gammas": []}, "empty"),
        ({"method": "hmc"}, "'nuts', 'gibbs' and 'pymc'"),
        ({"method": "gibbs", "gammas": "estimate"}, "cannot move γ"),
        ({"draw": 5}, "Write draws="),
        ({"chains": 0}, "at least 1"),
        ({"thin": 0}, "at least 1"),
        ({"target_accept": 95}, "between 0 and 1"),
        ({"random_seed": -1}, "random_seed"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_bad_grid_options_are_refused_before_the_data_is_read(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bc.fit_grid(FORMULA, None, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.StandardizedPrior(beta_sd=0), "positive"),
        (lambda: bc.StandardizedPrior(coefficients={"age": 1}), r"\(mean, sd\)"),
        (lambda: bc.StandardizedPrior(coefficients={"agee": (0, 1)}), "not a coefficient"),
        (lambda: bc.StandardizedPrior(gamma_prior=(0, 1)), "positive"),
        (lambda: bc.YinIbrahimPrior("hormonal"), "values of 0 or below.*truncate one of 'age'"),
    ],
)
def test_bad_priors(make, message):
    with pytest.raises(ValueError, match=message):
        plain_model(FORMULA, TRIAL, prior=make())


@pytest.mark.parametrize("gamma", [0, 0.5, 1])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rare", (TRIAL["event"] == 0) & (TRIAL.index % 20 == 0)),
        ("rare", np.where((TRIAL["event"] == 0) & (TRIAL.index % 20 == 0), "a", "b")),
        ("outcome", TRIAL["event"]),
    ],
    ids=["no events", "none in the reference level", "complete separation"],
)
@pytest.mark.slow
def test_separation_gives_a_finite_fit_and_a_warning(name, values, gamma):
    frame = TRIAL.assign(**{name: values})
    with pytest.warns(bc.DataWarning, match=f"effect of '{name}.*the prior decides"):
        model = plain_model(f"Surv(time, event) ~ age + {name}", frame, gamma, 2)
    with allowing(bc.SamplingWarning), allowing(bc.MisfitWarning):
        fit = model.fit(300, chains=2, random_seed=1)
    assert np.isfinite(fit.summary()).all(axis=None)
    assert np.isfinite(fit.scores()[["lpml", "dic", "elpd_loo"]]).all()


@pytest.mark.parametrize(
    "frame",
    [
        TRIAL.assign(event=1),
        changed("time", list(range(10)), 0),
        TRIAL.assign(time=TRIAL["time"].clip(upper=400), event=TRIAL.eval("event & (time < 400)")),
    ],
    ids=["every row an event", "times of 0", "most censored on one day"],
)
def test_unusual_outcomes_fit_as_a_poisson_regression_does(frame):
    rows = frame.assign(start=0, stop=frame["time"])
    model = plain_model("Surv(start, stop, event) ~ age + size", rows, 0, 2)
    with allowing(bc.MisfitWarning):  # the Poisson regression has the same misfit
        fit = model.fit(random_seed=1, thin=1)
    assert_matches_poisson(fit, rows, ["age", "size"])


class TestCuts:
    @given(seeds, st.integers(1, 12))
    def test_cut_j_is_an_order_statistic_of_the_event_times(self, seed, intervals):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"time": rng.random(60), "event": rng.random(60) < 0.7})
        events = sorted(frame["time"][frame["event"]])
        expected = [events[j * len(events) // intervals - 1] for j in range(1, intervals)]
        assert list(plain_model("Surv(time, event) ~ 1", frame, 0, intervals).cuts) == expected

    def test_heavy_ties_merge_with_a_warning(self):
        with pytest.warns(bc.DataWarning, match="merged .* 3 of 10 remain"):
            model = plain_model(FORMULA, TRIAL.assign(time=TRIAL["time"] // 1000 + 1), 0, 10)
        assert list(model.cuts) == [1, 2]

    def test_given_cuts_without_events_merge_with_a_warning(self):
        with pytest.warns(bc.DataWarning, match="2 of 4 remain"):
            assert list(plain_model(FORMULA, TRIAL, cuts=[1, 500, 9999]).cuts) == [500]

    def test_reference_is_weighted_by_time_at_risk(self):
        reference = plain_model(FORMULA, TRIAL).reference
        assert reference["age"] == approx(np.average(TRIAL["age"], weights=TRIAL["time"]))
        assert not plain_model(FORMULA, TRIAL, prior=bc.YinIbrahimPrior()).reference.any()


@pytest.mark.parametrize(("column", "code"), [("hormonal", 9), ("age", -99), ("time", 9999)])
def test_a_code_for_missing_is_not_a_measurement(column, code):
    with pytest.raises(bc.DataError, match=f"{column!r} is {code} in rows 3 and 7.*missing"):
        plain_model(FORMULA, changed(column, [3, 7], code))
    plain_model(FORMULA, changed("age", [3, 7], 99))


@pytest.mark.parametrize(("column", "value"), [("hormonal", 10), ("time", 1500 * 365)])
def test_a_lone_value_that_no_curve_absorbs_is_refused_unless_it_is_meant(column, value):
    with pytest.raises(bc.DataError, match=rf"{column!r} is {value} in row 3,.*I\({column}\)"):
        plain_model(FORMULA, changed(column, [3], value))
    plain_model(FORMULA.replace(column, f"I({column})"), changed(column, [3], value))


def test_identifiers_in_the_index_may_be_floats():
    frames = TRIAL, TRIAL.set_axis(TRIAL.index + 1001.0)
    ours, theirs = (random_fit(plain_model(FORMULA, own, 0), 0).effects() for own in frames)
    assert ours.equals(theirs)


def test_rows_of_a_population_without_an_id_all_count():
    data = TRIAL.assign(who=TRIAL.index, start=TRIAL["time"] / 2 * (TRIAL.index % 2))
    fit = random_fit(plain_model("Surv(start, time, event) ~ age", data, 0, id="who"), 0)
    risk = fit.standardized("risk", times=900, population=data.assign(who=None))
    assert "686 subjects" in risk.notes[0]
    with pytest.raises(bc.DataError, match="'start' holds durations"):
        fit.standardized("risk", population=data.assign(start=pd.Timedelta(days=1)))


def test_a_far_date_is_pointed_out():
    data = TRIAL.assign(born=pd.Timestamp("1985") - pd.to_timedelta(365 * TRIAL["age"], "D"))
    fit = random_fit(plain_model("Surv(time, event) ~ born", data, 0), 0)
    fit.survival(data[:3], 900)
    with pytest.warns(bc.PredictionWarning, match="'2099-12-31' in row 0, far outside"):
        fit.survival({"born": pd.Timestamp("2099-12-31")}, 900)


def test_new_events_of_0_and_1_are_not_read_as_1_and_2():
    data = TRIAL.assign(event=TRIAL["event"] + 1)
    fit = random_fit(plain_model("Surv(time, event == 2) ~ age", data, 0), 0)
    with pytest.raises(bc.DataError, match="had only 1 and 2"):
        fit.log_score(TRIAL)


def test_dollar_signs_in_a_table_are_not_typeset():
    fit = random_fit(plain_model(FORMULA, TRIAL, 0), 0)
    assert "mathjax_ignore" in fit.effects()._repr_html_()
