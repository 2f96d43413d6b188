"""The floor, the smooth baseline, frailty and interval censoring against an independent sampler."""

import re
from functools import cache

import numpy as np
import pytest
from pytest import approx

import boxcox_pymc as bc

from ..cohorts import allowing, despite_misfit, flat, only_the_constraint, plain_model, r_data
from ..expected import EXTENDED, assert_posterior, reference

REFERENCE = reference("extended")
SCALARS = ("baseline_sd", "frailty_sd", "log_first_baseline", "log_last_baseline")
ROTTERDAM = "Surv(years, death) ~ hormon + nodes + size_20_50 + size_over_50 + age + pgr"
COLON = "Surv(time, status) ~ rx + nodes + age + sex"

pytestmark = despite_misfit


@cache
def rotterdam():
    frame = r_data("survival", "rotterdam")
    sizes = {"size_20_50": frame["size"] == "20-50", "size_over_50": frame["size"] == ">50"}
    return frame.assign(years=frame["dtime"] / 365.25, **sizes)


def coded(name, request):
    """The outcome, the frame and the options of each data set, as its reference has them."""
    match name:
        case "gbsg2":
            frame = bc.datasets.load_gbsg2()
            logs = np.log(frame["nodes"]), np.log1p(frame["progesterone"])
            return (
                "Surv(time, event)",
                frame.assign(log_nodes=logs[0], log_progesterone=logs[1]),
                {},
            )
        case "e1690":
            return "Surv(time, event)", request.getfixturevalue("e1690"), {}
        case "rotterdam":
            return "Surv(years, death)", rotterdam(), {}
        case "retinopathy":
            return "Surv(futime, status)", r_data("survival", name), {"frailty": "id"}
        case "cgd":
            frame = r_data("survival", name).eval("treated = treat != 'placebo'")
            return "Surv(tstart, tstop, status)", frame, {"frailty": "id", "id": "id"}
    outcome = "Surv(lower, upper, type='interval2')"
    return outcome, r_data("KMsurv", name), {"cuts": [10, 20, 30]}


@pytest.mark.parametrize(
    ("feature", "data", "gamma"), list(REFERENCE.groupby(["feature", "data", "gamma"]).groups)
)
@pytest.mark.slow
def test_matches_the_independent_sampler_and_is_healthy(feature, data, gamma, request):
    rows = REFERENCE.query("feature == @feature and data == @data and gamma == @gamma")
    outcome, frame, options = coded(data, request)
    options |= {"smooth": {"intervals": "smooth"}, "floor": {"constraint": "floor"}}.get(
        feature, {}
    )
    covariates = " + ".join(name for name in rows["quantity"] if name not in SCALARS)
    with bc.support.errors.collecting_warnings():
        fit = plain_model(f"{outcome} ~ {covariates}", frame, gamma, **options).fit(random_seed=1)
    health, table = fit._result.health, fit.summary()
    assert health.max_r_hat <= 1.01
    assert health.min_ess >= 400
    assert health.divergences <= 4
    logs = np.log(flat(fit.idata.posterior["baseline"]))
    for name, values in [("log_first_baseline", logs[:, 0]), ("log_last_baseline", logs[:, -1])]:
        table.loc[name, ["mean", "sd"]] = values.mean(), values.std()
    for row in rows.itertuples():
        assert_posterior(table.loc[row.quantity], row.value, row.sd, EXTENDED)


def with_one_odd_row(name):
    """The formula, the frames with and without the oddity, its row, and its coefficient."""
    if name == "rotterdam":
        row = rotterdam()["pgr"].idxmax()
        return ROTTERDAM, rotterdam(), rotterdam().drop(row), row, "pgr"
    clean = r_data("survival", "colon").query("etype == 2").dropna(subset="nodes")
    row = clean.query("status == 0").index[0]
    return (
        COLON,
        clean.assign(nodes=clean["nodes"].mask(clean.index == row, -330)),
        clean,
        row,
        "nodes",
    )


@pytest.mark.parametrize("name", ["rotterdam", "colon"])
@pytest.mark.slow
def test_one_row_decides_under_the_papers_constraint_and_not_under_the_floor(name):
    formula, odd, clean, row, column = with_one_odd_row(name)
    with only_the_constraint() as caught:
        bound = plain_model(formula, odd, 0.5).fit(random_seed=1)
    assert re.search(r"rows? (\d+)", str(caught[0].message))[1] == str(row)  # the worst comes first
    ours, theirs = (
        plain_model(formula, frame, 0.5, constraint="floor")
        .fit(random_seed=1)
        .summary()
        .loc[column]
        for frame in (odd, clean)
    )
    assert ours["mean"] == approx(theirs["mean"], abs=0.5 * theirs["sd"])
    before = bound.summary().loc[column]
    said = float(bound.problems[-1].split(f"{column!r} by about ")[1].split()[0])
    assert said == approx(abs(ours["mean"] - before["mean"]) / before["sd"], rel=0.2)


@pytest.mark.parametrize(
    ("name", "formula", "column", "typo"),
    [
        ("colon", "Surv(time, status) ~ rx + I(extent)", "extent", 400),
        pytest.param("colon", f"{COLON} + I(extent)", "extent", 400, marks=pytest.mark.slow),
        pytest.param("rotterdam", ROTTERDAM, "age", 5500, marks=pytest.mark.slow),
    ],
)
def test_a_mistyped_value_between_two_limits_does_not_hold_up_the_sampler(
    name, formula, column, typo
):
    """Its limit passes close by β = 0, and those of many ordinary rows lie on the other side."""
    frame = with_one_odd_row(name)[2]
    row = frame.index[frame["status" if name == "colon" else "death"] == 1][3]
    frame = frame.assign(**{column: frame[column].mask(frame.index == row, typo)})
    with allowing(bc.SamplingWarning):  # that the constraint decides the fit
        fit = plain_model(formula, frame, 1, "smooth").fit(random_seed=1)
    assert fit._result.health.problems("nuts") == []
    assert fit._result.samples.statistics["n_steps"].mean() < 100


def test_far_from_binding_the_two_constraints_agree(gbsg2_grid, gbsg2):
    paper = gbsg2_grid[0.25, 10]
    floor = plain_model(paper.model.formula, gbsg2, 0.25, 10, constraint="floor").fit(random_seed=2)
    assert paper.problems == floor.problems == []
    gaps = (floor.summary()["mean"] - paper.summary()["mean"]) / paper.summary()["sd"]
    assert gaps.abs().max() < 4 * np.sqrt(2 / 4000)


@pytest.mark.slow
def test_a_grid_speaks_of_the_constraint_once_and_for_leading_models_only(gbsg2_grid, e1690_grid):
    assert not any(fit.problems for fit in e1690_grid.values())
    assert "The constraint decides" in gbsg2_grid[1, 5].problems[0]
    assert "Warning" not in repr(gbsg2_grid)
    formula, odd, *_ = with_one_odd_row("rotterdam")
    with only_the_constraint() as caught:
        bc.fit_grid(formula, odd, (0.5, 1), 5, constraint="paper", random_seed=1)
    assert sum(str(warning.message).count("decides this fit") for warning in caught) == 1
