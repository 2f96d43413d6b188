"""A covariate that changes with time, and does the work of a baseline that is too coarse."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.checks import time_proxies

from ..cohorts import allowing, plain_model, r_data
from .right_models import about_the_mode

OUTCOME = "Surv(start, stop, event) ~ "
LATE_EFFECT = "hormonal + hormonal:late + np.log(nodes)"


def found(terms, rows, **options):
    draws = about_the_mode(OUTCOME + terms, rows, **{"gamma": 0} | options)
    return " ".join(map(str, time_proxies.findings(draws))) or None


def moved_to(text, name):
    return float(re.search(rf"of '{name}' from \S+ to roughly (\S+)", text)[1])


@pytest.fixture
def split(gbsg2):
    early = gbsg2.assign(start=0, stop=gbsg2["time"].clip(upper=180), late=0)
    late = gbsg2[gbsg2["time"] > 180].assign(start=180, stop=gbsg2["time"], late=1)
    early["event"] *= gbsg2["time"] <= 180
    return pd.concat([early, late]).reset_index(names="id")


def switching(shape, n):
    """Weibull times, and a treatment that starts at a random time and does nothing."""
    rng = np.random.default_rng(0)
    time, switch = rng.weibull(shape, n), rng.exponential(0.5, n)
    before = {"start": 0.0, "stop": np.minimum(time, switch), "event": time <= switch, "z": 0}
    after = {"start": switch, "stop": time, "event": True, "z": 1}
    return (
        pd.concat(map(pd.DataFrame, [before, after])).query("start < stop").reset_index(names="id")
    )


def test_a_fit_to_split_rows_warns_and_says_where_the_coefficient_belongs(split):
    def fitted(**options):
        model = plain_model(OUTCOME + LATE_EFFECT, split, 0, id="id", **options)
        with allowing(bc.MisfitWarning):
            return model.fit(random_seed=1)

    with pytest.warns(bc.SamplingWarning, match="'hormonal:late' goes with time"):
        [problem] = fitted().problems
    mended = fitted(cuts=[180, 500, 900]).summary().loc["hormonal:late"]
    assert moved_to(problem, "hormonal:late") == approx(mended["mean"], abs=mended["sd"] / 2)
    assert "the times at which rows start (180)" in problem


@pytest.mark.parametrize("options", [{"gamma": 0.5}, {"id": None}, {"strata": "postmenopausal"}])
def test_it_is_found_under_other_options(split, options):
    assert "'hormonal:late'" in found(LATE_EFFECT, split, **{"id": "id"} | options)


@pytest.mark.parametrize("remedy", [{"cuts": [180, 500, 900]}, {"intervals": "smooth"}])
def test_either_remedy_ends_the_warning(split, remedy):
    assert found(LATE_EFFECT, split, id="id", **remedy) is None


def test_a_function_of_time_alone_should_be_left_out(split):
    assert "Leave it out" in found("hormonal + late", split, id="id")


def test_the_stanford_transplants_seem_to_save_lives_under_one_interval():
    rows, terms = r_data("survival", "heart"), "transplant + age + surgery"
    said = found(terms, rows, id="id", intervals=1)
    assert moved_to(said, "transplant") == approx(0.02, abs=0.15)  # lifelines' Cox model
    assert found(terms, rows, id="id", intervals="smooth") is None


@pytest.mark.parametrize("shape", [0.5, 2])
def test_a_treatment_without_effect_takes_up_the_hazards_shape(shape):
    assert moved_to(found("z", switching(shape, 20_000), id="id"), "z") == approx(0, abs=0.05)


def test_there_is_no_warning_over_nothing(split):
    assert found("hormonal + np.log(nodes)", split, id="id") is None
    for n in (200, 20_000):
        assert found("z", switching(1, n), id="id", intervals=1) is None
