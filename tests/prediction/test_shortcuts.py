"""Nodes in place of a population, and equal patients computed once, against the plain way."""

from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse

import boxcox_pymc as bc
from boxcox_pymc.prediction import compiled, nodes
from boxcox_pymc.prediction.compiled.nodes import TOLERANCE
from boxcox_pymc.prediction.query import Query
from boxcox_pymc.support.errors import collecting_warnings
from boxcox_pymc.support.progress import progress_bar

from ..cohorts import CUTS, allowing, plain_model, random_cohort, random_fit, seeds
from .brute_force import small_fit
from .test_standardized import TIMES, any_gamma, two_causes

OPTIONS = {
    "plain": {},
    "strata": {"strata": "site"},
    "frailty": {"frailty": "centre"},
    "floor": {"constraint": "floor"},
}


def fit_of(case, seed, gamma):
    if case == "causes":
        return two_causes(seed, gamma)[1]
    return small_fit(seed, gamma, **OPTIONS[case])[1]


def population(seed, n, spread, outlier=1.7):
    """x has a long tail on each side, one of which passes the kink where a hazard reaches zero."""
    rng = np.random.default_rng(seed)
    x = 1.7 + spread * rng.standard_t(3, n) * rng.lognormal(0, 0.5, n)
    x[:2] = outlier, -outlier / 3
    columns = {"dose": rng.uniform(1, 3, n), "site": rng.choice(["a", "b"], n)}
    return pd.DataFrame({"x": x, "start": rng.choice([0, 0.3], n), **columns})


outliers = st.floats(0, 12).map(lambda power: 10**power) | st.just(1e300)


@settings(max_examples=16)
@given(
    seeds,
    any_gamma,
    st.sampled_from([*OPTIONS, "causes"]),
    st.sampled_from([None, 0.45]),
    st.sampled_from([0.1, 1, 30]),
    outliers,
)
@example(1, 0.5, "frailty", None, 1, 1.7)
@example(1, 0.5, "causes", 0.45, 1, 1.7)
def test_nodes_give_the_exact_average(seed, gamma, case, since, spread, outlier):
    fit = fit_of(case, seed, gamma).project(tail="constant")
    size = 1400 if case == "causes" else 500
    asked = {"population": population(seed, size, spread, outlier), "given": since}
    times = [*TIMES, 9, *np.linspace(0.52, 1.92, 15)]  # the walk reuses a step between even times

    def answers():
        for name in ("survival", "risk", "time_lost", "hazard", "cumulative_hazard"):
            cause = {"cause": "a"} if case == "causes" and name in ("risk", "hazard") else {}
            yield fit.standardized(name, None, times, **asked, **cause).draws

    with collecting_warnings(), pytest.MonkeyPatch.context() as patch:
        exact = list(answers())
        patch.setattr(nodes, "_WORTH_NODES", 0)
        for ours, theirs in zip(answers(), exact, strict=True):
            assert np.isfinite(ours).all()
            np.testing.assert_allclose(ours, theirs, rtol=TOLERANCE, atol=1e-14)


@pytest.mark.parametrize(
    ("gamma", "cluster", "sets"), [(0, None, 100), (0.6, None, 100), (0.6, 3, 170), (0, None, 170)]
)
def test_nodes_stand_for_patients_in_their_own_sets(gamma, cluster, sets, monkeypatch):
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"pair": np.arange(200) // 2, "x": rng.normal(size=200), "event": 1})
    pairs["time"] = rng.exponential(np.exp(rng.normal(size=100).repeat(2)))
    fit = random_fit(plain_model("Surv(time, event) ~ x", pairs, gamma, 3, strata="pair"), 0)
    people = pd.DataFrame({"pair": rng.integers(sets, size=3000), "x": rng.normal(size=3000)})
    asked = {"times": [0.2, 1, 4], "population": people, "cluster": cluster}
    found, placed = [], []
    monkeypatch.setattr(nodes, "run", lambda *own: placed.append(compiled.run(*own)) or placed[-1])
    for worth in (np.inf, 0):
        monkeypatch.setattr(nodes, "_WORTH_NODES", worth)
        with collecting_warnings():
            found.append([fit.standardized(n, **asked).draws for n in ("risk", "hazard", "rmst")])
    # A new set is integrated out on a grid that follows the draws at hand, and has its own error.
    np.testing.assert_allclose(*found, rtol=1e-3 if sets > 100 and not cluster else TOLERANCE)
    assert np.mean([used.mean() for *_, used in placed]) < len(people) / 3


@pytest.mark.parametrize(("causes", "most"), [(1, 100), (2, 600)])
def test_a_few_nodes_stand_for_thousands(causes, most):
    _, fit = (small_fit if causes == 1 else two_causes)(1, 0.3)
    query = Query("risk", [{"dose": 2}], 2.0, population=population(1, 5000, 0.005))
    [answer], _ = query.put_to(fit._process)
    own = answer.hazards
    counts = sparse.csr_array(np.ones((5000, 1))), np.ones((1, len(own)))
    parts = list(nodes.in_place_of(own, answer.arms[0], *counts, 2.0))
    assert max(len(part) for part, _, _ in parts) < most
    assert sum(counts.sum() for _, counts, _ in parts) == pytest.approx(5000 * len(own))


def test_a_first_compilation_is_announced_and_is_the_only_one(monkeypatch):
    said, fresh = [], numba.njit(lambda x: x + 1)
    monkeypatch.setattr(compiled, "is_compiled", lambda function: False)
    monkeypatch.setattr(
        compiled, "progress_bar", lambda *own: said.append(own) or progress_bar(own[0], False)
    )
    assert [compiled.run(fresh, x) for x in (1.0, 2.0)] == [2, 3]
    assert ([shown for _, shown in said], len(fresh.signatures)) == ([True], 1)


def test_equal_patients_get_their_own_rows():
    frame, fit = small_fit(1, 0.5, strata="site")
    patients = frame[:5].assign(x=[2, 1, 2, 2, 1], dose=[1, 1, 1, 3, 1], site=list("aaaab"))
    ratio = partial(fit.contrast, "risk_ratio", {"dose": (1, 2)}, given=0)
    for ask in (partial(fit.survival, given=0), lambda own, t: ratio(t, own)):
        with allowing(bc.PredictionWarning):
            alone = [ask(patients[n : n + 1], TIMES).summary() for n in range(5)]
            together = ask(patients, TIMES)
        pd.testing.assert_frame_equal(together.summary(), pd.concat(alone, ignore_index=True))
        assert together.draws["row"].to_numpy().tolist() == patients.index.tolist()


@settings(max_examples=8)
@given(seeds, any_gamma, st.sampled_from([*OPTIONS, "causes"]))
def test_a_hazard_at_many_times_equals_that_at_each_alone(seed, gamma, case):
    fit = fit_of(case, seed, gamma)
    rows = population(seed, 4, 0.1).assign(id=[1, 1, 2, 2], start=[0, 0.25, 0, 0.8])
    paths, cause = bc.CovariatePath(rows, id="id"), {"cause": "a"} if case == "causes" else {}
    times = np.random.default_rng(seed).permutation([0, 0.1, 0.25, 0.3, *CUTS, 0.5, 0.8, 0.9, 1.2])
    change = {"dose": (1, 2)}
    with collecting_warnings():
        together = fit.contrast("hazard_difference", change, times, paths, **cause).draws
        for time in times:
            alone = fit.contrast("hazard_difference", change, [time], paths, **cause).draws
            np.testing.assert_allclose(together.sel(time=[time]), alone, rtol=1e-12)


def test_curves_that_must_start_equal_do_not_differ_by_rounding():
    _, fit = small_fit(1, 0)
    for kind in ("rmst_difference", "survival_difference", "risk_difference", "rmst_ratio"):
        start = fit.contrast(kind, {"dose": (1, 3)}, [0.3, 1], given=0.3).summary().iloc[0]
        assert start["prob_below"] == start["prob_above"] == 0


def test_a_few_draws_give_a_huge_cohorts_mean_risks():
    model = plain_model("Surv(start, stop, event) ~ x + dose", random_cohort(1, 300), 0.5, 3)
    patients = population(1, 8000, 1, 1.7)
    with collecting_warnings():
        risks = random_fit(model, 0, draws=200).survival(patients, [0.5, 1])
    draws = risks.draws.stack(each=["chain", "draw"]).to_numpy()
    errors = np.abs(risks._source.means() - draws.mean(axis=-1))
    assert 0 < (errors / draws.std(axis=-1)).max() < 0.05  # the Monte Carlo error of 400 draws
