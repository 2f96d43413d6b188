"""Recurrent events with robust intervals: the risk of a first one, and scores."""

import itertools

import arviz as az
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc

from ..cohorts import allowing

OPTIONS = {"id": "id", "gamma": 0, "intervals": 1, "random_seed": 1}


def recurrent(variance, subjects=600):
    """Events at the mean rate 1, or 0.6 if treated, for five years."""
    rng, rows = np.random.default_rng(0), []
    for subject in range(subjects):
        rate = 0.6 ** (subject % 2) * (rng.gamma(1 / variance, variance) if variance else 1)
        times = np.r_[0, np.sort(rng.uniform(0, 5, rng.poisson(5 * rate))), 5]
        rows += [(subject, subject % 2, *own, own[1] < 5) for own in itertools.pairwise(times)]
    return pd.DataFrame(rows, columns=["id", "x", "start", "stop", "event"])


def fitted(data, **options):
    with allowing(bc.MisfitWarning):
        return bc.fit("Surv(start, stop, event) ~ x", data, **OPTIONS, **options)


@pytest.mark.parametrize("variance", [0, 1])
def test_the_risk_of_a_first_event_allows_for_the_prone(variance, tmp_path):
    fit = fitted(recurrent(variance))
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "fit.patients.nc").unlink()
    means = np.outer([1, 0.6], [1, 3]).ravel()
    for own in (fit, bc.load(tmp_path / "fit.nc")):
        survival = own.survival({"x": [0, 1]}, [1, 3])
        truth = 1 / (1 + means) if variance else np.exp(-means)
        assert survival.summary()["estimate"].to_numpy() == approx(truth, abs=0.04)
        assert "about the first event" in " ".join(survival.notes)
    assert "first event" in fit.methods()
    counts = fit.standardized("events", {"x": [0, 1]}, [1, 3]).summary()["estimate"]
    assert counts.to_numpy() == approx(means, rel=0.15)
    ratios = fit.contrast("hazard_ratio", {"x": (0, 1)}, [0.1, 4], {"x": [0]}).summary()
    assert np.ptp(ratios["estimate"]) == approx(0)


def test_scores_leave_a_subject_out_of_the_posterior_and_not_of_the_widened_draws(tmp_path):
    data = recurrent(1, 200)
    robust, plain = fitted(data), fitted(data, cluster=False)
    robust.save(tmp_path / "fit.nc")
    for own in (robust, bc.load(tmp_path / "fit.nc")):
        assert own.scores()["lpml"] == approx(plain.scores()["lpml"], abs=0.5)
        theirs = az.loo(own.idata, pointwise=True)
        theirs = theirs.elpd_loo if hasattr(theirs, "elpd_loo") else theirs.elpd
        assert theirs == approx(plain.scores()["elpd_loo"], abs=0.5)


@pytest.mark.parametrize(("terms", "strata"), [("x + C(earlier)", None), ("x", "earlier")])
def test_a_first_event_with_a_hazard_of_its_own_gets_no_frailty_on_top(terms, strata):
    data = recurrent(1, 200)
    data["earlier"] = data.groupby("id").cumcount().clip(upper=2)
    with allowing(bc.BoxCoxWarning):  # of its one interval
        fit = bc.fit(f"Surv(start, stop, event) ~ {terms}", data, strata=strata, **OPTIONS)
    asked = {"x": [0], "earlier": 0}, 3
    spent = fit.cumulative_hazard(*asked).draws.to_numpy()
    assert fit.survival(*asked).draws.to_numpy() == approx(np.exp(-spent))
