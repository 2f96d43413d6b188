"""The table of effects against the coefficients, brute force and R."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.api import effects as printing
from boxcox_pymc.prediction import rates, screening

from ..cohorts import allowing, flat, plain_model, r_data, random_cohort, random_fit, split_rows
from . import brute_force
from .brute_force import small_fit

OUTCOME = "Surv(start, stop, event)"
RATIO, DIFFERENCE = (
    [f"{name}{end}" for end in ("", "_lower", "_upper")] for name in ("ratio", "difference")
)
MODELS = {
    "interaction": ("x * dose", {}),
    "strata": ("x + dose", {"strata": "site"}),
    "weights": ("np.log(x) + C(dose)", {"weights": "count"}),
    "sampling weights": ("x + dose", {"sampling_weights": "count"}),
    "frailty": ("x + dose", {"frailty": "centre"}),
    "curve and drift": ("s(x) + tv(dose)", {"constraint": "floor", "strata": "site"}),
    "drift of a measurement": ("tv(x, cuts=[0.55]) + dose", {}),
}


def limits(draws, prob=0.95):
    return np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2])


FAR = pytest.mark.filterwarnings("ignore:.*far outside the fitted values")  # on purpose


def rate(fit, frame, weight=1, **setting):
    weight = np.ones(len(frame)) * weight
    spent = brute_force.cumulative_hazard(fit, frame.assign(**setting), frame.start, frame.stop)
    return np.asarray(weight) @ spent / (weight * (frame.stop - frame.start)).sum()


@pytest.mark.parametrize("options", [{}, {"strata": "site"}, {"weights": "count"}])
@pytest.mark.parametrize(
    ("gamma", "columns", "link"), [(0, RATIO, np.exp), (1, DIFFERENCE, np.array)]
)
def test_effects_are_the_coefficients_at_each_end(gamma, columns, link, options):
    _, fit = small_fit(1, gamma, f"{OUTCOME} ~ x", **options)
    table, beta = fit.effects({"x": [1, 2, 2.5]}), flat(fit.idata.posterior["beta"])
    assert list(table) == ["covariate", "reference", "value", *RATIO, *DIFFERENCE]
    expected = [limits(link(beta * step)) for step in (1, 1.5)]
    np.testing.assert_allclose(table[columns], expected, rtol=1e-9)
    assert table.attrs["notes"] == []


@pytest.mark.parametrize("name", MODELS)
@FAR
def test_effects_equal_brute_force_in_between(name):
    (terms, options), gamma = MODELS[name], "estimate" if len(name) % 2 else 0.4
    frame, fit = small_fit(2, gamma, f"{OUTCOME} ~ {terms}", 150, **options)
    weight = frame["count"] if "weights" in name else 1
    table = fit.effects({"x": [1, 0.01, 40], "dose": [2, 3]}, prob=0.8)
    for row in table.itertuples():
        a, b = (rate(fit, frame, weight, **{row.covariate: v}) for v in (row.reference, row.value))
        assert table.loc[row.Index, RATIO].tolist() == approx(limits(b / a, 0.8), rel=1e-7)
        assert table.loc[row.Index, DIFFERENCE].tolist() == approx(limits(b - a, 0.8), rel=1e-7)


@pytest.mark.parametrize(
    ("terms", "gamma", "values", "most"),
    [
        ("x + dose", 0, [1, 2], 0.3),
        ("x * dose", "estimate", [1, 2], 0.5),
        ("s(x) + tv(dose)", 0.5, [1, 2], 0.7),
        ("x + dose", 1, [1, -60], 1),  # a rate of zero in many draws
        ("x + dose", 0.3, [1, 1e6], 1),
    ],
)
@FAR
def test_the_draws_that_are_screened_out_change_nothing(terms, gamma, values, most, monkeypatch):
    frame, computed, exact = random_cohort(1, 500), [], rates.expected_events
    model = plain_model(f"{OUTCOME} ~ {terms}", frame, gamma, 3, constraint="floor")
    fit = random_fit(model, 0, draws=750)

    def counting(*arm):
        return lambda draws: computed.append(len(draws)) or exact(*arm)(draws)

    monkeypatch.setattr(rates, "expected_events", counting)
    ours = fit.effects({"x": values})
    assert 0 < sum(computed) <= most * 2 * 1500
    monkeypatch.setattr(screening, "_SPARE_DRAWS", 1500)
    pd.testing.assert_frame_equal(ours, fit.effects({"x": values}), rtol=1e-12, atol=0)


def test_a_subgroups_effect_is_over_its_own_rows():
    frame, fit = small_fit(1, 0.5, f"{OUTCOME} ~ x + dose * site")
    table = fit.effects({"dose": [1, 3]}, by="site")
    assert list(table)[:4] == ["covariate", "site", "reference", "value"]
    for site, own in frame.groupby("site"):
        ratio = rate(fit, own, dose=3) / rate(fit, own, dose=1)
        assert table.set_index("site").loc[site, RATIO].tolist() == approx(limits(ratio))
    assert not any("no product" in note for note in table.attrs["notes"])
    assert "no product" not in str(fit.effects("dose", by=frame["site"].to_numpy()).attrs["notes"])
    assert "site" not in fit.effects(by="site")["covariate"].tolist()
    outside = fit.effects("x", by=(frame["id"] > 20).rename("late").sort_index())
    assert outside["late"].tolist() == [False, True]
    assert "no product of 'late' with 'x'" in outside.attrs["notes"][-1]


def test_the_usual_comparisons_speak_of_the_users_columns(gbsg2):
    data = gbsg2.assign(
        rare=np.where(gbsg2.index % 8 == 0, gbsg2.index % 5 + 1, 0),
        old=gbsg2.index % 7 == 0,
        stage=gbsg2.index % 3 + 1,
        day=pd.Timestamp("2000-01-01") + pd.to_timedelta(gbsg2.index, "D"),
    )
    terms = "C(grade, contr.treatment(base='II')) + s(age) + old + rare + C(stage) + I(size > 48)"
    fit = random_fit(plain_model(f"Surv(time, event) ~ {terms} + day", data, 0, 1), 0)
    assert fit.effects()[["covariate", "reference", "value"]].to_numpy().tolist() == [
        ["grade", "II", "I"],
        ["grade", "II", "III"],
        ["age", 46, 61],
        ["old", False, True],
        ["rare", 0, data["rare"].quantile(0.9)],
        ["stage", 1, 2],
        ["stage", 1, 3],
        ["size", *data["size"].quantile([0.1, 0.9])],  # the quartiles are both below 48
        ["day", *data["day"].quantile([0.25, 0.75], interpolation="lower")],
    ]


def test_quartiles_count_each_subject_once():
    frame = random_cohort(1).eval("count = 1 + id % 3")
    model = plain_model(f"{OUTCOME} ~ x", split_rows(frame, 1), 0, 1, id="id", weights="count")
    pair = random_fit(model, 0).effects().loc[0, ["reference", "value"]]
    assert pair.tolist() == approx(
        frame["x"].repeat(frame["count"]).quantile([0.25, 0.75]).tolist()
    )


@FAR
def test_a_hazard_held_at_zero_is_reported():
    frame, fit = small_fit(1, 1, f"{OUTCOME} ~ x")
    table = fit.effects({"x": [1, -1000]})
    low, times = frame.assign(x=-1000), brute_force.edges(fit)
    spans = [np.diff(frame[["start", "stop"]].clip(*own))[:, 0] for own in pairwise(times)]
    zeros = [(brute_force.hazard(fit, low, t + 1e-9) == 0).mean(axis=1) for t in times[:-1]]
    share = np.average(zeros, weights=spans)
    assert f"held at zero in up to {100 * share:.2g}% of the time" in table.attrs["notes"][1]


@FAR
def test_a_ratio_to_a_rate_of_zero_is_infinite():
    frame, fit = small_fit(1, 1, f"{OUTCOME} ~ x")
    zero = (rate(fit, frame, x=-1000) == 0).mean()
    assert 0.05 < zero < 0.95
    ratios = fit.effects({"x": [-1000, 1]})[RATIO].to_numpy()[0]
    assert (ratios > 0).all()
    assert ratios[2] == np.inf


@pytest.mark.parametrize("kind", ["risk_ratio", "hazard_ratio", "events_ratio"])
def test_a_contrast_with_a_hazard_of_zero_is_never_negative(kind):
    frame, fit = small_fit(1, 1, f"{OUTCOME} ~ x")
    with allowing(bc.PredictionWarning):
        draws = fit.contrast(kind, {"x": (-1000, 1)}, 1, newdata=frame[:1]).draws
    assert draws.min() > 0
    assert draws.max() == np.inf


def test_an_average_mixes_its_models_effects(gbsg2):
    with allowing(bc.BoxCoxWarning):
        grid = bc.fit_grid(
            "Surv(time, event) ~ nodes", gbsg2, (0, 0.5), 1, draws=100, random_seed=1
        )
        average = grid.average({(0, 1): 1, (0.5, 1): 1})
    # The two models' ratios hardly overlap, so each gives one tail of the mixture.
    change = {"nodes": [1, 9]}
    low, high = (grid[gamma, 1].effects(change, prob=0.01)["ratio"].item() for gamma in (0, 0.5))
    mixed = average.effects(change, prob=0.5)
    assert mixed[RATIO[1:]].to_numpy()[0] == approx([low, high], rel=0.03)
    assert "hazard ratio" in repr(average)


def test_imputed_fits_answer_on_their_own_frames(pyplot):
    frame = random_cohort(1, 80)
    frames = [frame, frame.assign(x=frame["x"].mask(frame["id"] % 3 == 0, 3.5 - frame["x"]))]
    with allowing(bc.BoxCoxWarning):
        pooled = bc.fit_imputed(
            f"{OUTCOME} ~ x + dose",
            frames,
            gamma=0.5,
            intervals=2,
            draws=30,
            small_sample=False,
            random_seed=1,
        )
    pairs = list(zip(pooled.fits, frames, strict=True))
    a, b = (np.concatenate([rate(*pair, dose=dose) for pair in pairs]) for dose in (1, 3))
    assert pooled.effects({"dose": [1, 3]})[RATIO].to_numpy()[0] == approx(limits(b / a))
    assert "hazard ratio" in repr(pooled)
    assert pooled.plot_effect_over_time("dose").has_data()
    assert pooled.plot_dose_response("x").has_data()


def test_a_rare_exposure_is_drawn_over_the_exposed():
    rng, dose = np.random.default_rng(0), np.append(np.zeros(5000), np.arange(1.0, 21))
    frame = pd.DataFrame({"time": rng.exponential(size=len(dose)), "event": 1, "dose": dose})
    fit = plain_model("Surv(time, event) ~ dose", frame, 0).fit(random_seed=1)
    assert fit.plot_dose_response("dose").lines[1].get_xdata().max() >= 19


def test_colons_treatment_effect_is_coxs():
    colon = r_data("survival", "colon").query("etype == 2 and rx != 'Lev'")
    fit = plain_model("Surv(time, status) ~ rx", colon, 0).fit(random_seed=1)
    # coxph(Surv(time, status) ~ rx): 0.689 (0.546 to 0.869)
    ours = fit.effects({"rx": ["Obs", "Lev+5FU"]})[RATIO].to_numpy()[0]
    assert ours == approx([0.689, 0.546, 0.869], abs=0.015)


class TestPrinting:
    def test_a_fit_leads_with_its_effects_in_readable_units(self, gbsg2):
        data = gbsg2.assign(years=gbsg2["time"] / 365.25).rename(columns={"hormonal": "<b>"})
        fit = random_fit(plain_model("Surv(years, event) ~ `<b>`", data, 0.5, 2), 0)
        row = fit.effects().iloc[0]
        for text in (repr(fit), fit._repr_html_()):
            assert text.index("{:.2f} ({:.2f} to {:.2f})".format(*row[RATIO])) < text.index(
                "formula"
            )
            assert "hdi_" not in text
            assert f"{1000 * row['difference']:.1f}".replace("-", "−") in text
            assert "per 1,000" in " ".join(text.split())
        assert "<b>" not in fit._repr_html_()

    def test_costly_effects_are_rounded_off_or_left_out(self, gbsg2, monkeypatch):
        model = plain_model("Surv(time, event) ~ nodes + age", gbsg2, 0.5, 20)
        fit = random_fit(model, 0, draws=1000)
        [(_, effects)], exact = fit._effects(None), fit.effects()
        rough = effects.table(0.95, most_draws=70)
        assert rough.attrs["notes"][-1] == "effects() may differ in the last digit."
        np.testing.assert_allclose(rough[RATIO], exact[RATIO], atol=0.01)  # that digit
        assert "last digit" not in repr(fit)
        monkeypatch.setattr(printing, "_WORK_OF_PRINTING", effects.work_for(10))
        text = repr(bc.Fit(fit.model, fit._result))
        assert "61 vs 46" not in text
        assert "hdi_lower" in text

    def test_undefined_effects_leave_the_coefficients(self, gbsg2):
        formula = "Surv(time, event) ~ np.log(size - small)"
        model = plain_model(formula, gbsg2.eval("small = size / 2 + age / 99"), 0, 1)
        fit = random_fit(model, 0)
        with pytest.raises(bc.DataError, match=r"np\.log"):
            fit.effects()
        assert "hdi_lower" in repr(fit)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.effects({"does": [1, 2]}), "Choose from 'dose'"),
        (lambda f: f.effects({"dose": [1]}), "two or more values"),
        (lambda f: f.effects({"site": ["a", "c"]}), "known values are 'a' and 'b'"),
        (lambda f: f.effects({"x": [1, np.nan]}), "'x'"),
        (lambda f: f.effects(by="centre"), r"by=data\['centre'\]"),
        (lambda f: f.effects(prob=95), "such as 0.95"),
        (lambda f: f.plot_effects(measure="odds"), "'ratio' and 'difference'"),
        (lambda f: f.plot_dose_response("site"), "Use plot_effects"),
        (lambda f: f.plot_dose_response("x", "median"), "one value of 'x'"),
    ],
)
def test_bad_questions_get_a_remedy(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(small_fit(1, 0, f"{OUTCOME} ~ x + dose + site")[1])
