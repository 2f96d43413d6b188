"""The kernel equals the PyMC graph, in value and gradient, under every option."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.kernel import layout, problem
from boxcox_pymc.kernel.density import log_density
from boxcox_pymc.kernel.problem import pack, unpack
from boxcox_pymc.kernel.target import Target
from boxcox_pymc.model.draws import Draws, Samples
from boxcox_pymc.sampling.nutpie_bridge import value_and_gradient
from boxcox_pymc.support.compat import import_pymc

from ..cohorts import CUTS, allowing, gammas, random_cohort, seeds, split_rows, with_windows

pytensor = import_pymc().pytensorf.pytensor

TIGHT = bc.YinIbrahimPrior("dose", beta_sd=0.3, baseline_shape=3, baseline_rate=2)
any_gamma = gammas | st.just("estimate")


@st.composite
def models(draw):
    seed, gamma = draw(seeds), draw(any_gamma)
    # dose has three values, so on its own it ties most rows.
    covariates = draw(st.sampled_from(["x + dose", "x + dose", "dose", "1"]))
    frame, outcome = random_cohort(seed), "Surv(start, stop, event)"
    frame = frame.assign(count=frame["id"] % 3 + 1, centre=frame["id"] % 7)
    options = {
        "strata": draw(st.sampled_from([None, "site"])),
        "weights": draw(st.sampled_from([None, "count"])),
        "constraint": draw(st.sampled_from(["paper", "floor"])),
        "prior": bc.StandardizedPrior(gamma_prior=(2, 0.7)),
    }
    options |= draw(st.sampled_from([{"cuts": CUTS}, {"intervals": "smooth"}]))
    match draw(st.sampled_from(["plain", "paper's prior", "id", "frailty", "windows"])):
        case "paper's prior" if gamma != "estimate" and covariates != "1":
            options |= {"prior": TIGHT, "constraint": "paper", "intervals": None, "cuts": CUTS}
        case "id":
            frame, options["id"] = split_rows(frame, seed), "id"
        case "frailty":
            options["frailty"] = "centre"
        case "windows":
            frame, outcome = with_windows(frame, seed), "Surv(left, right, type='interval2')"
    with allowing(bc.DataWarning):
        return bc.BoxCoxHazard(f"{outcome} ~ {covariates}", frame, gamma, **options)


def graph_function(model, mode):
    graph = model.pymc_model
    [x], logp = graph.value_vars, graph.logp()
    named = graph.replace_rvs_by_values(graph.deterministics)
    function = pytensor.function([x], [logp, pytensor.grad(logp, x), *named], mode=mode)
    return function, [variable.name for variable in graph.deterministics]


def is_against_the_wall(target, x):
    """Whether λ^γ + γη has lost half its digits at an event, and its slope with them."""
    own, rows = target.specification, target.specification.cohort.rows
    draws = Draws.of(own, Samples(target.parameters(x[None, None]), {}))
    left = (
        1 + draws.gamma * draws.eta(rows.design, rows.stratum) / draws.power[own.exit_intervals()]
    )
    return left[rows.outcome.event & ~rows.outcome.windowed].min() < 1e-8


def assert_equal_to_kernel(model, mode, seed):
    target, (function, names) = Target.of(model._specification), graph_function(model, mode)
    gaps = []
    for x in np.random.default_rng(seed).normal(0, 1.5, (6, len(target.coordinates))):
        with np.errstate(all="ignore"):  # in the branches that a switch discards
            value, gradient, *named = map(np.asarray, function(x))
        ours, slopes = value_and_gradient(target, x)
        parameters = target.parameters(x)
        if is_against_the_wall(target, x):
            continue
        assert slopes == approx(gradient, rel=1e-6, abs=1e-6)
        for name, values in zip(names, named, strict=True):
            assert parameters[name] == approx(values, rel=1e-8)
        gaps.append(value - ours)
    assert len(gaps) > 1
    assert np.ptp(gaps) < 1e-6  # the kernel leaves out constants


@settings(max_examples=20)
@given(models(), seeds)
def test_kernel_equals_graph(model, seed):
    assert_equal_to_kernel(model, pytensor.compile.Mode("py", None), seed)


@pytest.mark.slow
@settings(max_examples=60)
@given(models(), seeds)
def test_kernel_equals_graph_on_many_more_models(model, seed):
    assert_equal_to_kernel(model, pytensor.compile.Mode("py", None), seed)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["CVM", "NUMBA", "JAX"])
@pytest.mark.parametrize(
    "options",
    [
        {"gamma": 0.5, "prior": TIGHT, "strata": "site", "cuts": CUTS},
        {"gamma": "estimate", "constraint": "floor", "intervals": "smooth", "frailty": "site"},
    ],
    ids=["the paper's", "the newer options"],
)
def test_the_graph_runs_on_each_back_end(mode, options):
    if mode == "JAX":
        pytest.importorskip("jax")
    model = bc.BoxCoxHazard("Surv(start, stop, event) ~ x + dose", random_cohort(1), **options)
    assert_equal_to_kernel(model, mode, 0)


@settings(max_examples=25)
@given(
    seeds,
    any_gamma,
    st.sampled_from(["paper", "floor"]),
    st.sampled_from([40, "smooth"]),
    st.sampled_from([{}, {}, {"strata": "site"}, {"frailty": "centre", "weights": "count"}]),
    st.booleans(),
)
def test_the_series_equals_the_sum_at_20_000_rows(seed, gamma, constraint, intervals, more, late):
    rng, n = np.random.default_rng(seed), 20_000
    skewed, x = rng.lognormal(0, 1.2, n), rng.normal(size=n)
    stop = rng.weibull(1.5, n) * np.exp(0.1 * np.minimum(skewed, 20) - 0.4 * x)
    frame = pd.DataFrame({"skewed": skewed, "x": x, "stop": stop, "event": rng.random(n) < 0.7})
    frame = frame.assign(start=stop * rng.random(n) * (rng.random(n) < 0.3) * late)
    frame = frame.assign(site=frame.index % 2, centre=frame.index % 50, count=frame.index % 3 + 1)
    formula = "Surv(start, stop, event) ~ skewed + x"
    model = bc.BoxCoxHazard(formula, frame, gamma, intervals, constraint=constraint, **more)
    target = Target.of(model._specification)
    own = target.coordinates
    assert len(unpack.py_func(target.packed).cosines)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "FEWEST_ROWS_FOR_A_SERIES", np.inf)
        plain = pack(model._specification, own.softness, own.shrinking)
    for spread in (1, 3, 10):
        theta = own.theta(np.append(rng.normal(0, spread, len(own) - 1), rng.normal()))[0]
        ours, exact = (log_density(theta, packed) for packed in (target.packed, plain))
        assert ours[0] == approx(exact[0], rel=0, abs=1e-4)
        if spread < 10:  # beyond, an event's hazard can be so near 0 that its slope is all rounding
            assert ours[1] @ own.factor == approx(exact[1] @ own.factor, rel=1e-6, abs=1e-4)


@settings(max_examples=25)
@given(models(), seeds)
def test_the_shortlist_finds_the_walls_that_all_the_rows_give(model, seed):
    plain = Target.of(model._specification)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(problem, "MOST_VALUES_IN_CACHE", 0)
        short = Target.of(model._specification)
    for x in np.random.default_rng(seed).normal(size=(10, len(plain.coordinates))):
        ours, exact = (value_and_gradient(target, x) for target in (short, plain))
        assert ours[0] == approx(exact[0], abs=1e-8)
        assert ours[1] == approx(exact[1], rel=1e-6, abs=1e-6)


def test_the_shortlist_is_short_and_exact_on_a_large_skewed_cohort(monkeypatch):
    frame = random_cohort(1, n=20_000).assign(x=np.random.default_rng(0).lognormal(size=20_000))
    frame["stop"] *= np.exp(0.3 * (frame["dose"] + np.log1p(frame["x"])))
    model = bc.BoxCoxHazard("Surv(stop, event) ~ x + dose", frame, 1)
    plain = Target.of(model._specification)
    monkeypatch.setattr(problem, "MOST_VALUES_IN_CACHE", 0)
    short = Target.of(model._specification)
    assert 0 < (unpack.py_func(short.packed).shortlist >= 0).sum() / 2 < len(frame) / 5
    for x in np.random.default_rng(0).normal(size=(50, 7)):
        assert short.log_density(x) == approx(plain.log_density(x), abs=1e-6)


@pytest.mark.slow
def test_jax_differentiates_the_graph_far_from_the_wall():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    model = bc.BoxCoxHazard("Surv(start, stop, event) ~ x + dose", random_cohort(1), 1e-4, 2)
    logp, x = get_jaxified_logp(model.pymc_model), np.full(4, 0.5)
    slopes = np.asarray(jax.grad(lambda point: logp([point]))(x))
    assert slopes == approx(value_and_gradient(model._target, x)[1])
