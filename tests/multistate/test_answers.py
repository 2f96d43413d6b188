from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.prediction import skeleton

from ..cohorts import allowing, flat, gammas, seeds
from .processes import CHAIN, CYCLE, by_expm, by_hand, by_simulation, colon, simulated

PATIENT = pd.DataFrame({"x": [1.3], "arm": [1]})
COLON = "Surv(start, stop, to) ~ treated + node4"


def by_state(prediction):
    """Of one row at one time, as (state, draw)."""
    return flat(prediction.draws)[:, 0, 0].T


@pytest.fixture(scope="module")
def trial():
    return bc.fit_multistate(COLON, colon(), gamma=0, time_unit="years", random_seed=1)


class TestColon:
    """The right values are those of R's survfit and coxph."""

    def test_the_counts_and_the_ratios(self, trial):
        table = trial.effects("treated").set_index(["from", "to"])
        assert table.index.tolist() == [("well", "ill"), ("well", "dead"), ("ill", "dead")]
        assert [fit._cohort.counts.events for fit in trial.fits.values()] == [468, 38, 414]
        errors = np.array([0.106, 0.333, 0.113])
        assert (np.abs(np.log(table["ratio"]) - [-0.507, 0.036, 0.234]) < errors / 5).all()
        widths = np.log(table["ratio_upper"] / table["ratio_lower"]).to_numpy()
        assert widths == approx(3.92 * errors, rel=0.08)

    def test_the_probabilities_and_the_years_in_each_state(self, trial):
        at_5 = [0.433, 0.098, 0.469, 0.592, 0.043, 0.365]
        errors = np.array([0.020, 0.012, 0.020, 0.028, 0.012, 0.028])
        ours = trial.standardized("probability", {"treated": [0, 1]}, 5).summary()
        assert ours["state"].tolist() == ["well", "ill", "dead"] * 2
        assert (np.abs(ours["estimate"] - at_5) < errors).all()
        years = trial.standardized("time_in_state", {"treated": [0, 1]}, 5).summary()["estimate"]
        assert years.to_numpy() == approx([2.94, 0.71, 1.35, 3.56, 0.41, 1.03], abs=0.03)

    def test_the_figure_has_the_aalen_johansen_estimate(self, trial, pyplot):
        for ax, expected in zip(
            trial.plot_states("treated"), [(0.433, 0.098), (0.592, 0.043)], strict=True
        ):
            borders = [line.get_ydata()[line.get_xdata() <= 5][-1] for line in ax.lines]
            assert borders == approx(np.cumsum(expected), abs=0.001)
            assert len(ax.collections) == 3

    def test_it_prints_saves_and_loads(self, trial, tmp_path):
        trial.save(path := tmp_path / "trial.nc")
        copies = [bc.load(path), bc.load(path, data=colon())]
        assert "well → ill" in repr(trial)
        assert "7 patients fell ill on their last day" in repr(trial)
        ours = trial.contrast("time_in_state_difference", {"treated": (0, 1)}, 5, state="ill")
        for copy in copies:
            theirs = copy.contrast("time_in_state_difference", {"treated": (0, 1)}, 5, state="ill")
            assert theirs.draws.equals(ours.draws)
        (tmp_path / "trial.patients.nc").unlink()
        alone, patient = bc.load(path), {"treated": 1, "node4": 0}
        assert alone.probability(patient, 3).draws.equals(trial.probability(patient, 3).draws)
        assert repr(alone) == repr(trial)
        with pytest.raises(bc.DataError, match="loaded without them"):
            alone.standardized("probability", times=3)


@settings(max_examples=5)
@given(seeds, gammas, st.sampled_from(["a", "b"]), st.sampled_from([0, 0.7]))
def test_a_cycle_matches_its_matrix_exponential(seed, gamma, start, since):
    process, asked = (
        by_hand(simulated(CYCLE, seed=seed), gamma=gamma),
        {"start": start, "given": since},
    )
    for time in (1.9, 400):  # the second takes its last step by squaring
        with allowing(bc.PredictionWarning):
            chances = by_state(process.probability(PATIENT, time, **asked))
            years = by_state(process.time_in_state(PATIENT, time, discount=0.035, **asked))
        assert chances == approx(by_expm(process, PATIENT, start, since, time)[0], abs=1e-9)
        assert chances.sum(axis=0) == approx(1, abs=1e-11)
        assert years == approx(
            by_expm(process, PATIENT, start, since, time, np.log(1.035))[1], 1e-8
        )


@pytest.mark.parametrize(
    ("reset", "start", "since"),
    [("b", "a", 0), ("bc", "a", 0.4), ("c", "a", 0), ("b", "b", 0.9), ("abc", "a", 0)],
)
def test_a_reset_clock_matches_simulation(reset, start, since):
    process, asked = by_hand(simulated(CHAIN), list(reset)), {"start": start, "given": since}
    chances, years = by_simulation(process, PATIENT, reset, start, since, 1.7)
    ours = process.probability(PATIENT, [1.7, 2.5], **asked)
    assert by_state(ours)[:, -1] == approx(chances, abs=0.0025)  # three standard errors
    assert by_state(process.time_in_state(PATIENT, 1.7, **asked))[:, -1] == approx(years, abs=0.003)
    assert ours.draws.sum("state").to_numpy() == approx(1, abs=1e-11)


def test_a_clock_without_memory_may_as_well_be_reset():
    stays = simulated(CHAIN)
    ours = by_hand(stays, cuts=None, intervals=1, id=None)
    theirs, times = bc.MultiState(ours.fits, ["b", "c"]), np.linspace(0.01, 3, 17)
    for ask in (
        lambda own: own.probability(PATIENT, times),
        lambda own: own.time_in_state(PATIENT, times, discount=0.2, given=0.01),
    ):
        np.testing.assert_allclose(ask(theirs).draws, ask(ours).draws, atol=2e-4)


@pytest.mark.parametrize("since", [0, 0.6])
def test_competing_risks_are_the_case_of_one_starting_state(since):
    process = by_hand(simulated(CHAIN).query("state == 'a'"))
    risks = bc.CompetingRisks({to: fit for (_, to), fit in process.fits.items()})
    asked = {"values": {"arm": [0, 1]}, "times": [1, 2], "given": since}
    for ours, theirs, more in [
        ("probability", "risk", {}),
        ("time_in_state", "time_lost", {"discount": 0.1}),
    ]:
        np.testing.assert_allclose(
            process.standardized(ours, state="b", **asked, **more).draws[..., 0],
            risks.standardized(theirs, cause="b", **asked, **more).draws,
            rtol=1e-4,
        )


def test_each_subject_starts_in_their_own_first_state():
    rates = {("a", "c"): 0.5, ("b", "c"): 0.2, ("c", "z"): 0.4}
    others = simulated({("a", "c"): 0.2, ("c", "z"): 0.4}, 40, 1).replace({"state": {"a": "b"}})
    stays = pd.concat([simulated(rates, 40), others.eval("id = id + 40")], ignore_index=True)
    process, first = by_hand(stays), stays.drop_duplicates("id")
    each = [
        process.probability(own.assign(arm=1), 2, start=state).draws.sum("row")
        for state, own in first.groupby("state")
    ]
    ours = process.standardized("probability", {"arm": [1]}, 2)
    np.testing.assert_allclose(ours.draws[:, :, 0], sum(each) / len(first))
    assert "their own states, 'a' and 'b'" in " ".join(ours.notes)


def test_those_first_seen_ill_were_not_ill_at_the_start():
    stays = simulated(CHAIN)
    process = by_hand(stays[(stays["id"] % 3 > 0) | (stays["start"] > 0)])
    assert by_state(process.standardized("probability", times=0))[0] == approx(1)


def test_fits_on_another_clock_are_refused():
    for fitted, said in [(["b"], []), ([], ["b"])]:
        with pytest.raises(bc.DataError, match="reset= must name"):
            bc.MultiState(by_hand(simulated(CHAIN), fitted).fits, said)


@pytest.mark.parametrize("reset", [[], pytest.param(["b"], marks=pytest.mark.slow)])
def test_a_few_patients_stand_for_many_within_a_tenth_of_an_sd(reset, monkeypatch):
    process, sizes = by_hand(simulated(CHAIN, 300), reset, draws=100), []
    process._projection = {"resamples": True}
    blocks = skeleton._blocks
    monkeypatch.setattr(skeleton, "_blocks", lambda *a: sizes.append(len(a[1])) or blocks(*a))
    ask = partial(process.contrast, "time_in_state_difference", {"arm": (0, 0.01)}, [0, 0.5, 2])
    ours = ask().draws
    assert sizes[-1] < 100
    monkeypatch.setattr(skeleton, "FEWEST", 1000)
    exact = ask().draws
    assert (abs(ours - exact) <= 0.1 * exact.std(["chain", "draw"]) + 1e-9).all()
    assert ours.sum("state").to_numpy() == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: p.probability(PATIENT, 1, start="z"), "not a state that can be left"),
        (lambda p: p.probability(PATIENT, 1, state="y"), "Choose from 'a', 'b', 'c' and 'z'"),
        (lambda p: p.standardized("risk", times=1), "'probability' and 'time_in_state'"),
        (lambda p: p.standardized("probability", times=1, discount=0.03), "amounts of time"),
        (lambda p: p.project(cure_after=2), "different clocks"),
        (
            lambda p: p.probability(bc.CovariatePath({"start": [0, 1], "x": 1, "arm": [0, 1]}), 2),
            "study's clock",
        ),
    ],
)
def test_a_question_without_an_answer_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(by_hand(simulated(CHAIN), ["b"])).summary()
