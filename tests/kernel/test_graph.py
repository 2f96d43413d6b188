"""The kernel equals the PyMC graph, in value and gradient, under every option."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.api.combinations import CombinationError
from boxcox_pymc.kernel.local import layers_of
from boxcox_pymc.support.compat import import_pymc

from ..cohorts import (
    CUTS,
    allowing,
    gammas,
    interpreted,
    plain_model,
    random_cohort,
    seeds,
    split_rows,
    with_windows,
    without_series,
)

pytensor = import_pymc().pytensorf.pytensor

TIGHT = bc.YinIbrahimPrior("dose", beta_sd=0.3, baseline_shape=3, baseline_rate=2)
# dose has three values, so on its own it ties most rows. One value of typo is mistyped.
PLAIN = ["x + dose", "dose", "typo + dose"]
TERMS = ["s(x, k=4) + dose", "x + tv(dose)", "s(x, k=4) + tv(x) + tv(C(dose), cuts=[1])"]
GROUPS = ["(1 | centre)", "(1 | site/centre)", "(1 | ward) + (1 | centre)"]
SLOPES = ["(1 + x | ward)", "(0 + x | centre)"]
OUTCOMES = {
    "times": "Surv(start, stop, event)",
    "windows": "Surv(left, right, type='interval2')",
    "bands": "Rate(since, until, deaths, years)",
    "cells": "Rate(deaths, years)",
}


def with_like_rows(frame, rng):
    """Each row eight times. The copies' weights and some exits differ, and a few differ in more."""
    copies = pd.concat([frame] * 8, ignore_index=True)
    sooner = (copies["stop"] - copies["start"]) * rng.uniform(0, 0.1, len(copies))
    for name in ("known", "centre", "start", "left"):
        copies[name] = copies[name].mask(rng.random(len(copies)) < 0.03, copies[name] // 2)
    return copies.assign(
        id=copies.index,
        stop=copies["stop"] - sooner * (copies.index >= 5 * len(frame)),
        count=rng.integers(1, 4, len(copies)),
        years=rng.uniform(1, 9, len(copies)),
    )


def random_model(seed, gamma, alike=False):
    """Every option drawn on its own, and drawn again while the library refuses the combination."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    while True:
        kind, frame = pick("times", "times", "windows", "bands", "cells"), random_cohort(seed)
        band = np.searchsorted(CUTS, frame["stop"])
        frame = with_windows(frame, seed).assign(
            count=frame["id"] % 3 + 1,
            centre=frame["id"] % 7,
            ward=frame["id"] % 35,  # enough to be local parameters
            typo=frame["x"].mask(frame["id"] == pick(0, 9), 500),
            known=rng.exponential(size=40) * (frame["id"] % 4 > 0),
            since=np.array([0, *CUTS])[band],
            until=np.array([*CUTS, 2])[band],
            deaths=frame["event"] * rng.integers(1, 9, 40),
            years=rng.uniform(1, 9, 40),
        )
        options = pick({"cuts": CUTS}, {"intervals": "smooth"}) if kind != "cells" else {}
        for name, column in {"strata": "site", "weights": "count"}.items():
            options[name] = pick(None, column)
        for name, column in {"frailty": "centre", "background": "known", "id": "id"}.items():
            options[name] = pick(None, None, column)
        options["constraint"] = pick("paper", "floor")
        options["prior"] = pick(TIGHT, bc.StandardizedPrior(gamma_prior=(2, 0.7)))
        covariates = (
            pick(*PLAIN) if options["prior"] is TIGHT else pick("1", *PLAIN, *TERMS, *TERMS)
        )
        if options["prior"] is not TIGHT and pick(True, False):
            covariates += " + " + pick(*GROUPS, *SLOPES * covariates.startswith("x + "))
        frame = split_rows(frame, seed) if options["id"] and not alike else frame
        frame = with_like_rows(frame, rng) if alike else frame
        try:
            with allowing(bc.DataWarning):
                return plain_model(f"{OUTCOMES[kind]} ~ {covariates}", frame, gamma, **options)
        except CombinationError:
            continue


def lost_to_small_scales(target, x, step=1e-4):
    """The rounding in a block's coefficients over its σ, and what the chain rule makes of that.

    Both sides lose it. It tells only where σ is below 10⁻⁹, as it is in 2 of 10⁹ prior draws.
    """
    log_scales = target.allowed(np.vstack([x, x + step * np.eye(len(x))]))["log_scales"]
    lost = np.finfo(float).eps / np.exp(log_scales[0])
    steepness = abs(log_scales[1:] - log_scales[0]) / step
    return lost.max(initial=0), (np.maximum(steepness, 1) * lost).max(axis=1, initial=0)


def assert_equal_to_kernel(model, mode, seed):
    graph, target = model.pymc_model, model._target
    # The series has a bound and a test of its own.
    target = without_series(target)
    [x], logp = graph.value_vars, graph.logp()
    named = graph.replace_rvs_by_values(graph.deterministics)
    function, gaps = pytensor.function([x], [logp, pytensor.grad(logp, x), *named], mode=mode), []
    rng = np.random.default_rng(seed)
    # The wider points lie against the constraint.
    for spread in (1, 1, 1.5, 1.5, 3, 3):
        x = rng.normal(0, spread, len(target.coordinates))
        with np.errstate(all="ignore"):  # in the branches that a switch discards
            value, gradient, *named = map(np.asarray, function(x))
        ours, slopes = target.value_and_gradient(x)
        lost, lost_in_slopes = lost_to_small_scales(target, x)
        off = abs(slopes - gradient) / (1 + abs(gradient).max())
        assert (off <= 1e-6 + lost_in_slopes).all(), off
        parameters = target.parameters(x)
        for variable, values in zip(graph.deterministics, named, strict=True):
            # Where a block's σ is tiny, its values are differences of numbers near 1.
            rounding = 1e-9 * abs(values).max() + 1e-12
            assert parameters[variable.name] == approx(values, rel=1e-7, abs=rounding)
        # A hazard at the constraint's margin keeps few digits, as a change in x's last shows.
        jitter = np.ptp([target.log_density(x * (1 + 1e-15 * n)) for n in range(20)])
        gaps.append((value - ours, 1e-6 + jitter + 1e-10 * abs(value) + len(x) * lost))
    for gap, rounding in gaps:  # the kernel leaves out constants
        assert gap == approx(gaps[0][0], rel=0, abs=rounding + gaps[0][1])


@settings(max_examples=10)
@given(seeds, gammas | st.just("estimate"))
def test_kernel_equals_graph(seed, gamma):
    assert_equal_to_kernel(random_model(seed, gamma), interpreted(), seed)


@settings(max_examples=8)
@given(seeds, gammas | st.just("estimate"))
def test_the_kernels_cells_equal_the_graphs_rows(seed, gamma):
    model = random_model(seed, gamma, alike=True)
    assert len(model._target.sweep.stretches.exit) < len(model._model.cohort.frame)
    assert_equal_to_kernel(model, interpreted(), seed)


@pytest.mark.parametrize(
    ("covariates", "options"),
    [
        ("x + (1 + x | site/pair)", {"background": "known"}),
        ("x + (1 | site)", {"strata": "tenth", "intervals": 14}),
        ("s(x, k=4)", {"strata": "tenth", "intervals": "smooth"}),
        ("x + C(pair)", {"strata": "site", "intervals": 2}),
    ],
    ids=["nested groups", "many free intervals", "many smooth baselines", "many levels"],
)
def test_kernel_equals_graph_with_sparse_parts(covariates, options):
    frame = random_cohort(0, 400).eval("pair = id // 4").eval("tenth = id % 10").eval("known = x")
    with allowing(bc.DataWarning):
        model = plain_model(f"{OUTCOMES['times']} ~ {covariates}", frame, "estimate", **options)
    assert layers_of(model._model) or len(model._target.sweep.stretches.design.stratum)
    assert_equal_to_kernel(model, interpreted(), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "gamma",
    [*(pytest.param(g, marks=pytest.mark.exhaustive) for g in (0, 0.25, 0.6)), 1, "estimate"],
)
def test_kernel_equals_graph_on_many_more_models(gamma):
    for seed in range(12):
        assert_equal_to_kernel(random_model(seed, gamma), interpreted(), seed)
    for seed in range(4):
        assert_equal_to_kernel(random_model(seed, gamma, alike=True), interpreted(), seed)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["CVM", "NUMBA", "JAX"])
@pytest.mark.parametrize(
    ("covariates", "options"),
    [
        ("x + dose", {"gamma": 0.5, "prior": TIGHT, "strata": "site", "cuts": CUTS}),
        (
            "s(x, k=4) + tv(dose)",
            {"gamma": "estimate", "constraint": "floor", "intervals": "smooth", "frailty": "site"},
        ),
        ("x + (1 + x | id) + (1 | site)", {"gamma": 0.5, "cuts": CUTS}),
    ],
    ids=["the paper's", "the newer options", "groups"],
)
def test_the_graph_runs_on_each_back_end(mode, covariates, options):
    if mode == "JAX":
        pytest.importorskip("jax")
    model = plain_model(f"{OUTCOMES['times']} ~ {covariates}", random_cohort(1), **options)
    assert_equal_to_kernel(model, mode, 0)


@pytest.mark.slow
def test_jax_differentiates_the_graph_far_from_the_constraint():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    model = plain_model("Surv(start, stop, event) ~ x + dose", random_cohort(1), 1e-4, 2)
    logp, x = get_jaxified_logp(model.pymc_model), np.full(4, 0.5)
    slopes = np.asarray(jax.grad(lambda point: logp([point]))(x))
    assert slopes == approx(model._target.value_and_gradient(x)[1])
