"""Tables of events and person-time."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats
from scipy.special import xlogy

import boxcox_pymc as bc
from boxcox_pymc.kernel.mode import find_target

from ..cohorts import allowing, fit_from, flat, plain_model, random_fit
from .simulated import cells

DOCTORS, SMOKING = bc.datasets.load_british_doctors(), "Rate(deaths, person_years) ~ smoker"
TRIAL = bc.datasets.load_gbsg2().assign(centre=lambda own: own.index % 6)
EDGES = [0, 400, 800, 1500, 3000]
CELLS = cells(TRIAL, EDGES, ["hormonal", "grade", "postmenopausal", "centre"])
BANDS = "Rate(start, stop, events, person_time) ~ "


@pytest.fixture(scope="module")
def doctors():
    with allowing(bc.MisfitWarning):
        return {
            gamma: bc.fit(SMOKING, DOCTORS, gamma=gamma, strata="age", frailty=False, random_seed=1)
            for gamma in (0, 1, "estimate")
        }


def rates(fit):
    return flat(fit.hazard(DOCTORS).draws).reshape(-1, len(DOCTORS))


def test_the_british_doctors_are_as_in_glm(doctors):
    """R gives a ratio of 1.426, a difference of 0.591 per 1,000 years, and the best γ at 0.550."""
    assert doctors[0].effects()["ratio"].item() == approx(1.426, abs=0.02)
    additive = doctors[1].summary().loc["smoker"]
    assert additive["mean"] == approx(0.591e-3, abs=0.25 * additive["sd"])
    assert doctors["estimate"].summary().loc["gamma", "mean"] == approx(0.55, abs=0.06)


@pytest.mark.parametrize(("gamma", "least"), [(0, 12.13), (1, 7.43), ("estimate", 2.14)])
def test_the_best_draw_comes_near_glms_deviance(doctors, gamma, least):
    deaths, expected = (
        DOCTORS["deaths"].to_numpy(),
        rates(doctors[gamma]) * [DOCTORS["person_years"]],
    )
    deviance = 2 * (xlogy(deaths, deaths / expected) - deaths + expected).sum(axis=1)
    assert least - 0.005 < deviance.min() < least + 0.8


def test_scores_are_by_cell_with_the_poisson_constant(doctors):
    fit = doctors["estimate"]
    poisson = stats.poisson.logpmf(DOCTORS["deaths"], rates(fit) * [DOCTORS["person_years"]])
    [ours] = fit.add_log_likelihood().log_likelihood.data_vars.values()
    np.testing.assert_allclose(flat(ours), poisson, rtol=1e-6)


def test_residuals_set_each_count_against_its_expectation(doctors):
    residuals, expected = (
        doctors[0].residuals(),
        rates(doctors[0]).mean(0) * DOCTORS["person_years"],
    )
    assert residuals["martingale"].tolist() == approx(list(DOCTORS["deaths"] - expected), abs=0.01)
    assert (residuals["deviance"] ** 2).sum() == approx(12.13, abs=0.5)


def test_the_figure_shows_the_observed_rates_and_the_fitted_ones(doctors, pyplot):
    ax = doctors[1].plot_rates(by="smoker")
    fitted = 1000 * np.median(rates(doctors[1]), axis=0)
    observed = (1000 * DOCTORS["deaths"] / DOCTORS["person_years"]).to_numpy()
    drawn = [line.get_ydata() for line in ax.lines if len(line.get_ydata())]
    for line, right in zip(
        drawn, [fitted[:5], observed[:5], fitted[5:], observed[5:]], strict=True
    ):
        assert line == approx(right, rel=0.03)
    assert "per 1,000" in ax.get_ylabel()


def test_a_saved_table_gives_the_same_answers(doctors, tmp_path):
    doctors["estimate"].save(tmp_path / "doctors.nc")
    pd.testing.assert_frame_equal(
        bc.load(tmp_path / "doctors.nc").effects(), doctors["estimate"].effects()
    )


def test_a_grid_prefers_a_scale_between_the_two():
    with allowing(bc.BoxCoxWarning):  # ten cells for six parameters strain LOO
        grid = bc.fit_grid(
            SMOKING, DOCTORS, [0, 0.5, 1], strata="age", frailty=False, random_seed=1
        )
    assert grid.table["dic"].idxmin()[0] == 0.5


def test_questions_about_time_need_a_time_axis(doctors):
    fit = doctors[0]
    for ask in (
        lambda: fit.survival(DOCTORS, 5),
        lambda: fit.contrast("risk_difference", {"smoker": (0, 1)}, 5),
        lambda: plain_model(SMOKING, DOCTORS, cuts=[5]),
        lambda: plain_model(SMOKING.replace("smoker", "tv(smoker)"), DOCTORS),
    ):
        with pytest.raises(ValueError, match=r"Rate\(start, stop, events, person_time\)"):
            ask()


@pytest.mark.parametrize("gamma", [0, 0.3, 1, "estimate"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": "postmenopausal", "constraint": "floor"},
        {"frailty": "centre", "intervals": "smooth"},
    ],
    ids=["plain", "strata", "frailty"],
)
def test_a_table_has_the_posterior_of_its_subjects(gamma, options):
    """The densities differ by a constant, so no sampler is needed."""
    # A smooth baseline's last step depends on where follow-up ends.
    table = CELLS.replace({"stop": {EDGES[-1]: TRIAL["time"].max()}})
    models = [
        plain_model(BANDS + "hormonal + grade", table, gamma, **options),
        plain_model(
            "Surv(time, event) ~ hormonal + grade", TRIAL, gamma, cuts=EDGES[1:-1], **options
        ),
    ]
    ours, theirs = (find_target(model._model) for model in models)
    theirs = theirs.moved(**vars(ours.coordinates))
    points = np.random.default_rng(0).normal(size=(5, len(ours.coordinates)))
    assert np.ptp([ours.log_density(x) - theirs.log_density(x) for x in points]) < 1e-4


def test_a_table_has_the_predictions_and_effects_of_its_subjects():
    table = random_fit(plain_model(BANDS + "hormonal + grade", CELLS, 0.5), 0)
    model = plain_model("Surv(time, event) ~ hormonal + grade", TRIAL, 0.5, cuts=EDGES[1:-1])
    subjects = fit_from(model, table._result.samples.parameters)
    pd.testing.assert_frame_equal(table.effects(), subjects.effects())
    ours, theirs = (
        fit.contrast("risk_difference", {"hormonal": (0, 1)}, 1825).summary()["mean"].item()
        for fit in (table, subjects)
    )
    assert ours == approx(theirs, rel=0.01)  # a table does not say how many started


def test_a_drift_between_band_edges_is_a_poisson_regression():
    with allowing(bc.MisfitWarning):
        fit = bc.fit(BANDS + "tv(hormonal, cuts=[800])", CELLS, gamma=0, random_seed=1)
    formula, exposure = "events ~ C(start) + hormonal:C(start >= 800)", CELLS["person_time"]
    poisson = smf.poisson(formula, CELLS, exposure=exposure).fit(disp=0)
    ratios = fit.contrast("hazard_ratio", {"hormonal": (0, 1)}, [500, 1000]).draws
    ours = np.log(flat(ratios)).reshape(-1, 2)
    assert (np.abs(ours.mean(axis=0) - poisson.params[-2:]) < 0.2 * poisson.bse[-2:]).all()
    assert ours.std(axis=0) == approx(poisson.bse[-2:].to_numpy(), rel=0.1)


def test_a_curve_follows_the_rates_that_a_line_misses():
    table = DOCTORS.assign(age=DOCTORS["age"].str[:2].astype(int) + 5)
    with allowing(bc.MisfitWarning):
        fit = bc.fit(SMOKING + " + s(age)", table, gamma=0.5, random_seed=1)
    expected = fit.hazard(table).summary()["mean"].to_numpy() * table["person_years"]
    assert ((table["deaths"] - expected) ** 2 / expected).sum() < stats.chi2.ppf(0.95, 4)


def test_causes_may_be_tables():
    table = CELLS.assign(first=CELLS["events"] // 2, second=(CELLS["events"] + 1) // 2)
    fits = {
        cause: random_fit(plain_model(BANDS.replace("events", cause) + "1", table, 0, 1), 0)
        for cause in ("first", "second")
    }
    alone = [flat(fit.survival(times=900).draws) for fit in fits.values()]
    both = flat(bc.CompetingRisks(fits).survival(times=900).draws)
    assert both.mean() == approx(np.prod(alone, axis=0).mean(), rel=0.01)


def test_a_cell_without_time_or_events_is_ignored():
    """Even if its expected rate is 0 / 0, and its level is nowhere else."""
    table = DOCTORS.assign(expected=1e-4)
    empty = pd.DataFrame([["85+", 1, 0, 0, np.nan]], [10], table.columns)
    models = (
        plain_model(SMOKING + " + age", own, background="expected")
        for own in (table, pd.concat([table, empty]))
    )
    pd.testing.assert_series_equal(*(model.reference for model in models))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("person_time", 0, "events without person-time in row 3"),
        ("person_time", -1, "negative in row 3"),
        ("events", -1, "negative in row 3"),
        ("events", 2.5, "a fraction in row 3"),
        ("events", np.nan, "row 3.*fill in 0"),
        ("stop", 3000, "bands overlap: that of row 3"),
        ("stop", 0, "'start' is not before 'stop' in row 3"),
    ],
)
def test_a_bad_cell_is_named(column, value, message):
    table = CELLS.assign(events=CELLS["events"] + 1.0)
    table.loc[3, column] = value
    with pytest.raises(bc.DataError, match=message):
        plain_model(BANDS + "hormonal", table)


def test_cuts_must_be_band_edges_and_the_last_band_may_be_open():
    table = CELLS.replace({"stop": {3000: np.inf}})
    assert plain_model(BANDS + "1", table).cuts.tolist() == EDGES[1:-1]
    assert plain_model(BANDS + "1", table, cuts=[800]).cuts.tolist() == [800]
    with pytest.raises(bc.DataError, match="would split a band"):
        plain_model(BANDS + "1", table, cuts=[900])


def test_bands_written_with_their_last_whole_day_are_pointed_out():
    with pytest.warns(bc.DataWarning, match=r"write stop \+ 1"):
        plain_model(BANDS + "1", CELLS.assign(stop=CELLS["stop"] - 1))


def with_totals(table, *names):
    for name in names:
        others = [other for other in ("smoker", "age") if other != name]
        sums = table.groupby(others, as_index=False)[["deaths", "person_years"]].sum()
        table = pd.concat([table, sums.assign(**{name: "whole"})], ignore_index=True)
    return table.astype({"smoker": str}).replace({"smoker": {"0": "no", "1": "yes"}})


@pytest.mark.parametrize("totals", [["age"], ["smoker"], ["age", "smoker"]], ids=str)
@pytest.mark.parametrize("terms", ["smoker + age", "smoker"])
def test_rows_of_totals_are_refused_by_their_sums(terms, totals):
    table = with_totals(DOCTORS.astype({"smoker": object}), *totals)
    table["person_years"] = (table["person_years"] / 1000).round(1)
    with pytest.raises(bc.DataError, match="sums of those in other rows"):
        plain_model(f"Rate(deaths, person_years) ~ {terms}", table)


def test_a_level_that_is_only_called_a_total_is_fitted():
    plain_model(SMOKING + " + age", DOCTORS.replace({"age": {"35-44": "Total"}}))


@pytest.mark.parametrize("written", ["np.log(person_years)", "natural", "common"])
def test_the_logarithm_of_person_time_is_refused(written):
    years = DOCTORS["person_years"]
    table = DOCTORS.assign(natural=np.log(years), common=np.log10(years))
    with pytest.raises(bc.DataError, match="logarithm of person-time"):
        plain_model(f"Rate(deaths, {written}) ~ smoker + age", table)


@pytest.mark.parametrize("logarithm", [np.log, np.log10])
def test_a_rounded_logarithm_is_told_by_the_counts(logarithm):
    table = CELLS.assign(person_time=logarithm(CELLS["person_time"]).round(2))
    with pytest.raises(bc.DataError, match="logarithm of person-time"):
        plain_model(BANDS + "hormonal + grade", table)


@pytest.mark.parametrize("unit", [1000, 2500, 10_000, 100_000])
def test_person_time_in_a_large_unit_is_no_logarithm(unit):
    rng = np.random.default_rng(0)
    plain_model(SMOKING + " + age", DOCTORS.assign(person_years=DOCTORS["person_years"] / unit))
    for size in (6, 12, 100):
        years, smoker = rng.uniform(5000, 12_000, size), np.arange(size) % 2
        deaths = rng.poisson(years * 0.01 * rng.gamma(10, 0.1, size))
        plain_model(SMOKING, {"deaths": deaths, "person_years": years / unit, "smoker": smoker})


def test_a_count_passed_to_surv_points_here():
    with pytest.raises(bc.DataError, match=r"write Rate\(deaths, person_years\)") as error:
        plain_model("Surv(person_years, deaths) ~ smoker", DOCTORS)
    assert "==" not in str(error.value)


def test_a_cell_of_many_people_is_not_resampled_as_one():
    """Weights make an overdispersed table's intervals robust, with each cell as a cluster."""
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(list(np.ndindex(4, 2, 5)), columns=["age", "arm", "start"])
    rate = 0.02 * np.exp(0.9 * cells["age"] - 0.3 * cells["arm"]) * rng.gamma(200, 1 / 200, 40)
    years = 20_000 * np.exp(-rate * (cells["start"] + 0.5))
    cells = cells.assign(years=years, deaths=rng.poisson(rate * years), one=1)
    formula = "Rate(start, start + 1, deaths, years) ~ arm + age"
    with allowing(bc.BoxCoxWarning):
        fit = bc.fit(formula, cells, gamma=0, weights="one", draws=500, random_seed=1)
    assert fit._cohort.roles.design_based
    sampled, given = (fit.standardized("risk", times=5, population=own) for own in (None, cells))
    assert float(sampled.draws.std()) == approx(float(given.draws.std()), rel=0.2)
