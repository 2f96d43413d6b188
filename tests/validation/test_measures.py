"""Validation on new data, against R and lifelines."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import boxcox_pymc as bc
from boxcox_pymc.support.errors import collecting_warnings
from boxcox_pymc.validation.measures import Measures
from boxcox_pymc.validation.subjects import Subjects

from ..cohorts import allowing, fit_from, plain_model, r_data, random_fit, split_rows

# R 4: survival's concordance(ymax=, timewt="n" and "n/G2") and survfit, riskRegression's Score,
# and glm with prodlim's censoring weights. The risk is 1 − exp(−0.25 (1 + nodes)^0.55).
FROM_R = {
    24: [0.66002315, 0.65887094, 0.67643575, 0.20996304, -0.12943941, 0.55436339, 1.14947799],
    60: [0.64491122, 0.62782101, 0.64353627, 0.23256067, 0.06937223, 1.10016394, 1.13252314],
}
MEASURES = ["c_harrell", "c_uno", "auc", "brier", "ipa", "observed_expected", "calibration_slope"]


@pytest.fixture(scope="module")
def gbsg():
    """In months, so that many times are tied."""
    frame = r_data("survival", "gbsg")
    return frame.assign(time=np.ceil(frame["rfstime"] / 30), w=1 + frame["pid"] % 3, start=0.0)


def with_known_risks(frame, span=60, outcome="Surv(time, status)", **options):
    """A fit whose every draw gives the risk above, over a `span` of time."""
    with collecting_warnings():
        model = plain_model(f"{outcome} ~ np.log1p(nodes)", frame, 0, 1, **options)
    baseline, ones = 0.25 / span * np.exp(0.55 * model.reference.item()), np.ones((1, 10, 1))
    with np.errstate(all="ignore"):
        return fit_from(model, {"beta": 0.55 * ones, "baseline": baseline * ones})


def validated(fit, data, time=60, **options):
    return fit.validate(data, time, random_seed=1, **options).set_index("measure")


def widths(table):
    return (table["upper"] - table["lower"]).to_numpy()


@pytest.fixture(scope="module")
def known(gbsg):
    return with_known_risks(gbsg)


@pytest.fixture(scope="module")
def plain(known, gbsg):
    return validated(known, gbsg)


@pytest.mark.parametrize("time", FROM_R)
def test_the_measures_equal_those_of_r_on_tied_times(gbsg, time):
    table = with_known_risks(gbsg, time).validate(gbsg, times=time, random_seed=1)
    assert list(table.columns) == ["time", "measure", "estimate", "lower", "upper"]
    assert table["measure"].tolist() == MEASURES
    assert table["estimate"].tolist() == approx(FROM_R[time], abs=1e-7)


def test_intervals_match_the_standard_errors_of_r(known, gbsg, plain):
    assert widths(plain)[[0, 2, 3]] / 3.92 == approx([0.016641, 0.027585, 0.006447], rel=0.12)
    assert widths(validated(known, gbsg, prob=0.5)) == approx(widths(plain) * 0.344, rel=0.2)
    assert validated(known, gbsg).equals(plain)


def test_a_count_is_so_many_subjects(known, gbsg):
    counted = validated(with_known_risks(gbsg, weights="w"), gbsg)
    repeated = validated(known, gbsg.loc[gbsg.index.repeat(gbsg["w"])])
    assert counted["estimate"].tolist() == approx(repeated["estimate"].tolist(), abs=1e-8)
    assert widths(counted) == approx(widths(repeated), rel=0.2)


def test_sampling_weights_count_in_the_measures_but_add_no_subjects(gbsg, plain):
    fit = with_known_risks(gbsg, sampling_weights="w")
    table = validated(fit, gbsg.assign(w=100 * gbsg["w"]))
    assert table["estimate"][:2].tolist() == approx([0.64293296, 0.62938199], abs=1e-7)  # R's
    assert (widths(table) > 0.9 * widths(plain)).all()
    assert validated(fit, gbsg.drop(columns="w"))["estimate"].tolist() == approx(FROM_R[60])


def test_copies_in_a_cluster_do_not_narrow_the_intervals(gbsg, plain):
    table = validated(with_known_risks(gbsg, cluster="pid"), pd.concat([gbsg] * 4))
    assert widths(table) == approx(widths(plain), rel=0.2)


@pytest.mark.parametrize(
    ("terms", "kept_whole"),
    [
        ("(1 | ward)", "ward"),
        ("(1 | centre/ward)", "centre"),
        ("(1 | region) + (1 | ward)", "ward"),
        ("(1 | region)", None),
    ],
)
def test_groups_are_clusters_where_there_are_ten_or_more(gbsg, terms, kept_whole):
    ward = np.arange(len(gbsg)) % 48
    frame = gbsg.assign(ward=ward, centre=ward // 4, region=ward // 12)
    fit = random_fit(plain_model(f"Surv(time, status) ~ nodes + {terms}", frame, 0, 1), 0)
    others = frame.assign(ward=ward + 100, centre=ward // 4 + 100)
    for data in (None, others):
        cluster = Subjects.read(fit._process, data, np.array([60.0])).cluster
        assert np.array_equal(cluster, frame[kept_whole] if kept_whole else None)
    unnamed = frame.drop(columns=["ward", "centre", "region"])
    assert "resample the subjects" in " ".join(validated(fit, unnamed).attrs["notes"])


def test_copies_in_a_group_do_not_narrow_the_intervals(gbsg):
    frame = gbsg.assign(g=gbsg["pid"] % 40)
    fit = random_fit(plain_model("Surv(time, status) ~ nodes + (1 | g)", frame, 0, 1), 0)
    once, copied = (validated(fit, pd.concat([frame] * n)).loc[["auc", "brier"]] for n in (1, 4))
    assert widths(copied) == approx(widths(once), rel=0.05)


def test_split_rows_and_a_landmark_change_nothing(gbsg):
    whole = gbsg.assign(stop=gbsg["time"], event=gbsg["status"] == 1)
    rows = split_rows(whole, 0)
    fit = with_known_risks(rows, outcome="Surv(start, stop, event)", id="pid")
    assert validated(fit, rows)["estimate"].tolist() == approx(FROM_R[60])
    later = whole.assign(start=10, stop=whole["stop"] + 10).drop(columns="pid")
    assert validated(fit, later, 70)["estimate"].tolist() == approx(FROM_R[60])


def test_of_recurrent_events_the_first_is_scored(gbsg):
    first = gbsg.assign(stop=gbsg["time"])
    again = first.query("status == 1").assign(start=lambda own: own["stop"] + 1, stop=95)
    fit = with_known_risks(first, outcome="Surv(start, stop, status)", id="pid")
    with pytest.warns(bc.DataWarning, match="Only the time to the first event"):
        table = validated(fit, pd.concat([again, first]))
    assert table["estimate"].tolist() == approx(FROM_R[60])


def test_a_competing_event_is_no_censoring():
    """R's Score and survfit on mgus2, and concordance with progression moved past all deaths."""
    frame = r_data("survival", "mgus2")
    time = frame["ptime"].where(frame["pstat"] == 1, frame["futime"]).to_numpy(float)
    status, risk = np.where(frame["pstat"] == 1, 2, frame["death"]), expit((frame["age"] - 70) / 15)
    ones = np.ones(len(frame))
    subjects = Subjects(frame, 0.0, time, status, ones, False, None, np.zeros(len(frame), int))
    found = Measures(subjects, risk.to_numpy(), 120)(ones)
    assert found[[0, 2, 3, 4, 5]] == approx(
        [0.65528781, 0.75158667, 0.20564032, 0.17409423, 1.04064580], abs=1e-7
    )


def test_with_competing_events_unos_c_does_not_depend_on_the_censoring():
    rng, n = np.random.default_rng(0), 40_000
    x = rng.normal(size=n)
    times = rng.exponential(np.exp([-x, -x / 2]))
    time, status, end = times.min(axis=0), 1 + times.argmin(axis=0), rng.exponential(0.7, n)

    def measures(time, status):
        own = Subjects(pd.DataFrame(), 0.0, time, status, np.ones(n), False, None, np.zeros(n, int))
        return Measures(own, expit(x), 1.0)(own.weight)

    truth, seen = measures(time, status), measures(np.minimum(time, end), status * (time < end))
    assert seen[1] == approx(truth[0], abs=0.004)
    assert seen[0] > truth[0] + 0.01


def test_a_cause_is_scored_by_its_cumulative_incidence():
    frame = r_data("survival", "mgus2")
    frame = frame.assign(
        time=frame["ptime"].where(frame["pstat"] == 1, frame["futime"]),
        cause=np.where(frame["pstat"] == 1, 1, 2 * frame["death"]),
    )
    formulas = {"myeloma": "Surv(time, cause == 1) ~ sex", "death": "Surv(time, cause == 2) ~ age"}
    risks = bc.CompetingRisks(
        {name: random_fit(plain_model(own, frame, 0, 3), 0) for name, own in formulas.items()}
    )
    predicted = risks.cumulative_incidence("death", frame, 120).summary()["mean"].mean()
    observed = 1.04064580 * expit((frame["age"] - 70) / 15).mean()  # Aalen–Johansen's, from R
    table = validated(risks, frame, 120, cause="death")
    assert table.loc["observed_expected", "estimate"] == approx(observed / predicted)
    with pytest.raises(ValueError, match="cause= is one of 'myeloma' and 'death'"):
        risks.validate(frame, 120)


@pytest.mark.slow
def test_built_on_rotterdam_and_tried_on_gbsg_it_agrees_with_lifelines(gbsg):
    utils = pytest.importorskip("lifelines.utils")
    built = r_data("survival", "rotterdam").query("nodes > 0")
    built = built.assign(rfstime=built["rtime"], status=built["recur"])
    with allowing(bc.MisfitWarning):
        fit = bc.fit("Surv(rfstime, status) ~ s(nodes) + age + hormon", built, random_seed=1)
    table = fit.validate(gbsg, times=[730, 1825], random_seed=1).set_index(["measure", "time"])
    for time in (730, 1825):
        with pytest.warns(bc.PredictionWarning, match="'nodes' is 51.0 in row 373, far outside"):
            survival = fit.survival(gbsg, time).summary()["mean"]
        events = gbsg["status"] * (gbsg["rfstime"] <= time)
        theirs = utils.concordance_index(gbsg["rfstime"], survival, events)
        assert table.loc[("c_harrell", time), "estimate"] == approx(theirs, abs=1e-9)


def test_the_figure_shows_kaplan_meier_in_groups_of_equal_risk(known, gbsg, pyplot):
    lifelines = pytest.importorskip("lifelines")
    frame = gbsg.assign(nodes=gbsg["nodes"].clip(upper=3))
    ax = known.plot_calibration(frame, time=60)
    points, bars = ax.lines[0].get_xydata(), ax.collections[0].get_segments()
    for (nodes, own), point, bar in zip(frame.groupby("nodes"), points, bars, strict=True):
        curve = lifelines.KaplanMeierFitter().fit(own["time"], own["status"])
        assert point == approx([1 - np.exp(-0.25 * (1 + nodes) ** 0.55), 1 - curve.predict(60)])
        limits = curve.confidence_interval_cumulative_density_.loc[:60].iloc[-1]
        assert bar[:, 1] == approx(sorted(limits), abs=0.02)


def test_a_group_that_is_not_followed_so_long_is_left_out(known, gbsg, pyplot):
    frame = gbsg.assign(nodes=gbsg["nodes"].clip(upper=3)).query("nodes > 1 or time < 40")
    frame.loc[frame["nodes"] == 1, "status"] *= frame["time"] < 30
    with pytest.warns(bc.DataWarning, match="stops before 60 in 1 group"):
        assert len(known.plot_calibration(frame, time=60).lines[0].get_xdata()) == 2


def test_equal_risks_rank_nobody_and_have_no_slope(known, gbsg):
    table = validated(known, gbsg.assign(nodes=2))
    assert table["estimate"][:3].tolist() == approx([0.5] * 3)
    assert table.loc["calibration_slope", ["estimate", "lower"]].isna().all()
    assert "no value for 'calibration_slope'" in table.attrs["notes"][-1]


def test_what_decides_a_measure_is_named(known, gbsg):
    with pytest.warns(bc.PredictionWarning, match="0 or 1 for row 5, whose huge logit"):
        known.validate(gbsg.assign(nodes=gbsg["nodes"].mask(gbsg.index == 5, 99999)), 60)
    with pytest.warns(bc.DataWarning, match="Only 1 subject had the event by time 3"):
        known.validate(gbsg, 3)
    with pytest.warns(bc.PredictionWarning, match="fitted follow-up ends at 89"):
        known.validate(gbsg.assign(time=2 * gbsg["time"]), 100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [60, 1825]}, "ends at 89, .* beyond time 1825"),
        ({"times": 89}, "ends at 89"),
        ({"times": 1}, "no events by time 1.0: the first is at 3"),
        ({"times": -1}, "finite and 0 or more"),
        ({}, "such as times="),
        ({"times": 60, "folds": 5}, "not both"),
        ({"times": 60, "cause": "death"}, "is for CompetingRisks"),
    ],
)
def test_a_question_without_an_answer_is_refused(known, gbsg, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        known.validate(gbsg, **options)


def test_data_that_the_measures_do_not_cover_are_refused(gbsg):
    whole = gbsg.assign(stop=gbsg["time"], event=gbsg["status"] == 1, known=0.001)
    rows, spans = split_rows(whole, 0), "Surv(start, stop, event)"
    visits = whole.assign(left=whole["time"] - 0.5, right=whole["time"].where(whole["event"]))
    for frame, outcome, options, message in [
        (whole.assign(start=whole["w"] / 10), spans, {}, "late entry or a gap"),
        (rows.assign(start=rows["start"] + 1e-4), spans, {"id": "pid"}, "late entry or a gap"),
        (rows.assign(nodes=rows["start"]), spans, {"id": "pid"}, "Covariates change"),
        (rows.assign(w=rows["stop"]), spans, {"id": "pid", "sampling_weights": "w"}, "Weights ch"),
        (visits, "Surv(left, right, type='interval2')", {}, "interval-censored"),
        (whole, "Rate(status, time)", {}, "a table of counts"),
        (whole, spans, {"background": "known"}, "net risk"),
    ]:
        fit = with_known_risks(frame, outcome=outcome, **options)
        for data in (frame, None):
            with pytest.raises(bc.DataError, match=message):
                fit.validate(data, 60)
