"""Multi-state models with weights, strata, groups, projections and other clocks."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc

from ..cohorts import allowing, flat
from .processes import CYCLE, simulated

FORMULA = "Surv(start, stop, to) ~ arm"
ILLNESS = {("a", "b"): 0.4, ("a", "z"): 0.2, ("b", "z"): 0.6}
TREATED = {"arm": 1}


def fitted(stays, **options):
    """Quickly: these tests compare answers, and not the model with the data."""
    options = {"gamma": 0, "intervals": 1, "draws": 200, "chains": 2, "random_seed": 1} | options
    with allowing(bc.SamplingWarning), allowing(bc.MisfitWarning):
        return bc.fit_multistate(FORMULA, stays, **options)


def causes(process):
    return bc.CompetingRisks({to: fit for (own, to), fit in process.fits.items() if own == "a"})


def estimates(prediction):
    return prediction.summary()["estimate"].to_numpy()


@pytest.fixture(scope="module")
def stays():
    return simulated(ILLNESS, 300)


def test_a_stratum_counts_in_a_rare_transition_where_it_became_a_set():
    """Deaths without illness are common in one stage of six."""
    rare, common = simulated(ILLNESS | {("a", "z"): 0.02}, 300), simulated(ILLNESS, 150, seed=1)
    stays = pd.concat([rare.eval("stage = id % 5"), common.eval("id = id + 300").assign(stage=5)])
    with allowing(bc.DataWarning):
        process = fitted(stays.reset_index(drop=True), strata="stage")
    fits, patients = process.fits, pd.DataFrame({"arm": 0, "stage": [0, 5]})
    assert [bool(fits["a", to]._cohort.roles.sets) for to in "bz"] == [False, True]
    low, high = estimates(fits["a", "z"].hazard(patients, 1))
    assert low < 0.08
    assert high == approx(0.2 * 1.25, rel=0.4)

    causes = bc.CompetingRisks({to: fits["a", to] for to in "bz"})
    with pytest.raises(bc.DataError, match="frailties"):
        causes.effects({"stage": [0, 5]})
    each = estimates(causes.survival(patients, 2))
    assert estimates(process.probability(patients, 2, state="a")) == approx(each, abs=0.002)
    stages = process.standardized("probability", {"arm": [0], "stage": [0, 5]}, 2, state="a")
    assert estimates(stages) == approx(each, abs=0.002)
    spent = 2 * np.array([0.42, 0.6])  # times x, which is uniform from 0.5 to 2
    assert each == approx((np.exp(-spent / 2) - np.exp(-2 * spent)) / (1.5 * spent), abs=0.1)


def test_pairs_are_sets_in_every_transition_though_few_of_them_fall_ill():
    stays = simulated(ILLNESS, 200)
    ill = stays.loc[stays["state"] == "b", "id"].to_numpy()
    pairs = stays[~stays["id"].isin(ill[4:])].eval("pair = id // 2")
    with allowing(bc.DataWarning):
        process = fitted(pairs, strata="pair", formulas={("b", "z"): "1", ("a", "b"): "1"})
    assert all(fit._cohort.roles.sets for fit in process.fits.values())
    first = pairs[pairs["state"] == "a"]
    [well] = estimates(process.standardized("probability", times=1, state="a"))
    assert well == approx((first["stop"] > 1).mean(), abs=0.05)


def test_joined_fits_keep_the_sampling_weights_of_those_who_start_ill(stays):
    ill = simulated({("a", "z"): 0.6}, 100).assign(state="b").eval("id = id + 300")
    process = fitted(pd.concat([stays.assign(w=1), ill.assign(w=9)]), sampling_weights="w")
    at_start = bc.MultiState(process.fits).standardized("probability", times=0).summary()
    assert at_start["mean"].tolist() == approx([300 / 1200, 900 / 1200, 0], abs=0.01)


def test_counted_subjects_with_recurrent_events_vary_as_repeated_ones():
    few = simulated(CYCLE, 60)
    repeated = pd.concat([few.assign(id=few["id"] + 60 * copy) for copy in range(10)])
    counted, each = (
        flat(process.fits["a", "b"].standardized("events", times=2).draws).std()
        for process in (
            fitted(few.assign(n=10), weights="n", formulas={("a", "b"): "x"}, draws=1000),
            fitted(repeated, formulas={("a", "b"): "x"}, draws=1000),
        )
    )
    assert counted == approx(each, rel=0.1)


def test_waning_on_a_reset_clock_counts_from_entering_the_state(stays):
    fits = dict(fitted(stays, reset=["b"]).fits)
    fits["b", "z"] = waning = fits["b", "z"].project({"arm": 0}, (0.5, 1))
    process = bc.MultiState(fits, reset=["b"])
    still_ill = process.probability(TREATED, 2 + np.array([0.5, 1]), start="b", given=2, state="b")
    assert estimates(still_ill) == approx(estimates(waning.survival(TREATED, [0.5, 1])), rel=1e-6)


def test_splitting_stays_leaves_the_first_state_first():
    """Long stays in the first state give it many late rows."""
    whole = simulated({("a", "b"): 0.3, ("b", "a"): 8.0, ("b", "z"): 2.0}, 200)
    whole = whole[whole.groupby("id").cumcount() < 3]
    early = whole["id"].isin(whole.query("state == 'b' and start < 0.5")["id"])
    whole, rows = whole[early | ~whole["id"].isin(whole.query("state == 'b'")["id"])], []
    for stay in whole.to_dict("records"):
        cuts = np.arange(0, 4, 0.25)
        edges = [stay["start"], *cuts[(cuts > stay["start"]) & (cuts < stay["stop"])], stay["stop"]]
        rows += [stay | {"start": a, "stop": b, "to": None} for a, b in pairwise(edges)]
        rows[-1]["to"] = stay["to"]
    with allowing(bc.DataWarning):
        assert fitted(pd.DataFrame(rows)).states == fitted(whole).states == ["a", "b", "z"]


def test_those_who_have_stayed_come_from_safer_groups(stays):
    centre, slower = stays["id"] % 12, np.exp(np.linspace(-1.5, 1.5, 12))
    slowed = stays.assign(
        centre=centre, **{n: stays[n] * slower[centre] for n in ("start", "stop")}
    )
    process = fitted(slowed, formulas={("a", "b"): "arm + (1 | centre)"})
    at_1, at_3 = flat(process.probability(TREATED, [1, 3], state="a").draws)[:, 0, :, 0].T
    given = flat(process.probability(TREATED, 3, given=1, state="a").draws).ravel()
    assert given == approx(at_3 / at_1, rel=1e-4)


def test_a_new_group_in_every_transition_agrees_with_the_closed_form(stays):
    with allowing(bc.SamplingWarning), allowing(bc.MisfitWarning):
        options = {"gamma": 0, "intervals": 1, "draws": 10, "chains": 1, "random_seed": 1}
        formula = "Surv(start, stop, to) ~ (1 | centre)"
        process = bc.fit_multistate(formula, stays.eval("centre = id % 12"), **options)
    normals, weights = np.polynomial.hermite_e.hermegauss(30)
    [hazards], grids = process._process.members, np.meshgrid(*[normals] * 3, sparse=True)
    rates = {
        name: own.draws.baseline[0] * np.exp(own.draws.group_sd[0] * z[..., None])
        for name, own, z in zip(process.fits, hazards.members, grids, strict=True)
    }
    leaving, dying = rates["a", "b"] + rates["a", "z"], rates["b", "z"]
    ill = rates["a", "b"] * (np.exp(-2 * dying) - np.exp(-2 * leaving)) / (leaving - dying)
    exact = np.einsum("ijkd,i,j,k->d", ill, *[weights / weights.sum()] * 3)
    ours = process.probability(None, 2, state="b").draws.to_numpy().ravel()
    assert ours == approx(exact, abs=3e-4)


@pytest.mark.parametrize("reset", [[], ["b"]])
def test_the_age_scale_is_not_discounted_from_birth(stays, reset):
    ages = stays.eval("start = start + 50").eval("stop = stop + 50")
    process = fitted(ages, reset=reset, time_unit="years")
    with pytest.raises(bc.DataError, match="discount"):
        process.time_in_state(TREATED, 53, given=50, discount=0.035)


def test_a_stratum_with_short_follow_up_is_marked_as_extrapolated(stays):
    short = stays["id"] % 4 < 2
    cut = short & (stays["stop"] > 1)
    cut_short = stays.assign(short=short, stop=stays["stop"].mask(cut, 1), to=stays["to"].mask(cut))
    process = fitted(cut_short.query("start < stop"), strata="short")
    with allowing(bc.PredictionWarning):
        answer = process.probability(pd.DataFrame({"arm": 1, "short": [False, True]}), 3, state="a")
    assert answer.summary()["extrapolated"].tolist() == [False, True]


def test_a_lifetime_under_any_projection_is_not_taken_for_another_unit(stays):
    process = fitted(stays)
    waned = {"z": process.fits["a", "z"], "b": process.fits["a", "b"].project({"arm": 0}, (1, 2))}
    cured = process.project(cure_after=4).probability(TREATED, 60)
    for answer in (cured, bc.CompetingRisks(waned).survival(TREATED, 60)):
        assert "far outside" not in " ".join(answer.notes)
    with pytest.warns(bc.PredictionWarning, match="far outside"):
        causes(process).survival(TREATED, 60)


def test_effects_name_each_assumption_that_acts(stays):
    fit = fitted(stays).fits["a", "b"].project({"arm": 0}, (10, 12), cure_after=2)
    assert "zero after 2" in " ".join(fit.effects("arm").attrs["notes"])


def test_joined_fits_read_the_patients_states(tmp_path):
    process = fitted(simulated(ILLNESS))
    expected = process.probability(TREATED, 1, start="b").summary()
    bc.MultiState(process.fits, state="now").save(tmp_path / "fit.nc")
    joined = {"state": bc.MultiState(process.fits), "now": bc.load(tmp_path / "fit.nc")}
    for column, own in joined.items():
        assert own.probability(TREATED | {column: "b"}, 1).summary().equals(expected)
