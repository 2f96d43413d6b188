"""Answers for fitted groups. `test_future.py` has those for new ones."""

import pickle

import numpy as np
import pytest
from pytest import approx

import boxcox_pymc as bc

from ..cohorts import allowing, plain_model, random_cohort, random_fit

FRAME = (
    random_cohort(1, 240)
    .eval("centre = id % 4")
    .eval("ward = id % 3")
    .eval("cause = event * (1 + id % 7 % 2)")
)
PATIENT = {"x": 1, "dose": 2}


def fitted(terms, event="event", **options):
    return random_fit(
        plain_model(f"Surv(start, stop, {event}) ~ {terms}", FRAME, 0, 2, **options), 0
    )


def test_each_centres_effect_has_its_own_slope():
    fit = fitted("x + dose + (1 + dose | centre)")
    table = fit.effects({"dose": [1, 2]}, by="centre")
    for centre, ratio in zip(table["centre"], table["ratio"], strict=True):
        own = fit.contrast("hazard_ratio", {"dose": (1, 2)}, 0.5, PATIENT, cluster=centre)
        assert ratio == approx(own.summary()["estimate"].item())
    assert table.attrs["notes"] == ["Each 'centre' has its own fitted effects."]
    assert fit.effects({"dose": [1, 2]}, by=FRAME["centre"]).equals(table)


def test_a_ward_names_its_centre():
    fit = fitted("x + dose + (1 | centre/ward)")
    ours, theirs = (
        fit.survival(PATIENT, 1, cluster=own).draws.to_numpy()
        for own in ({"centre": 1, "ward": 2}, {"centre:ward": (1, 2)})
    )
    assert np.array_equal(ours, theirs)
    with pytest.raises(bc.DataError, match="'centre' two values"):
        fit.survival(PATIENT, 1, cluster={"centre": 0, "centre:ward": (1, 2)})


def test_each_cause_takes_the_groups_that_it_has():
    fits = {
        k: fitted(f"x + (1 | {by})", f"cause == {k}") for k, by in {1: "centre", 2: "ward"}.items()
    }
    both = bc.CompetingRisks(fits).hazard(PATIENT, 0.5, cluster={"centre": 1, "ward": 2})
    each = [fit.hazard(PATIENT, 0.5, cluster=k).draws.mean() for k, fit in fits.items()]
    assert both.draws.mean() == approx(sum(each))


def test_a_pickled_prediction_holds_no_other_groups_effect():
    answer = fitted("x + (1 | centre)").survival(PATIENT, 1, cluster=2)
    copy = pickle.loads(pickle.dumps(answer))
    [member] = copy._source._answers[0].hazards.members
    assert member.draws.group_effects.any(axis=1).tolist() == [False, False, True, False]
    assert copy.draws.equals(answer.draws)


def test_many_matched_sets_can_be_imputed():
    pairs = FRAME.assign(
        pair="set " + (FRAME["id"] // 2).astype(str), x=FRAME["x"].mask(FRAME["id"] % 7 == 0)
    )
    with allowing(bc.BoxCoxWarning):  # of chains this short
        pooled = bc.fit_imputed(
            "Surv(stop, event) ~ x",
            pairs,
            2,
            strata="pair",
            gamma=0,
            intervals=2,
            draws=50,
            random_seed=1,
        )
    assert "120 groups of pair" in repr(pooled)


def test_earlier_evidence_is_not_put_on_the_effect_at_a_covariates_zero():
    prior = bc.StandardizedPrior(ratios={"dose": (1.5, 0.01)})
    with pytest.raises(bc.DataError, match="Centre that covariate"):
        fitted("dose * x", prior=prior)
    assert fitted("dose * center(x)", prior=prior).effects({"dose": [1, 2]})[
        "ratio"
    ].item() == approx(1.5, 0.1)
