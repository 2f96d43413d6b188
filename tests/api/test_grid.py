"""Ranking, stacking and averaging."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.api import fitting
from boxcox_pymc.support import compat
from boxcox_pymc.support.errors import collecting_warnings

from ..cohorts import despite_misfit, flat, only_the_constraint
from ..expected import GBSG2

SMALL = "Surv(time, event) ~ hormonal + age"

pytestmark = despite_misfit


def test_table_is_ranked_with_distances_and_their_errors(gbsg2_grid):
    table, best = gbsg2_grid.table, gbsg2_grid.best
    assert table.index.names == ["gamma", "intervals"]
    assert list(table.columns[:12]) == [*best.scores().index, "divergences", "min_ess", "max_r_hat"]
    assert table["lpml"].is_monotonic_decreasing
    assert best is gbsg2_grid[table.index[0]]
    gaps = np.log(best.cpo() / gbsg2_grid[1, 5].cpo())
    assert table.loc[(1, 5), "distance"] == approx(gaps.sum())
    assert table.loc[(1, 5), "distance_se"] == approx(np.sqrt(686) * gaps.std(ddof=0))


@pytest.mark.parametrize(
    ("criterion", "column", "sign"),
    [("dic", "dic", 1), ("loo", "elpd_loo", -1), ("waic", "elpd_waic", -1)],
)
def test_each_criterion_ranks_in_its_own_direction(gbsg2_grid, criterion, column, sign):
    table = gbsg2_grid.ranked_by(criterion).table
    losses = sign * table[column]
    assert losses.is_monotonic_increasing
    assert table["distance"].to_numpy() == approx((losses - losses.min()).to_numpy(), abs=1e-8)


def test_says_whether_the_data_can_tell_the_leaders_apart(gbsg2_grid, gbsg2):
    assert "cannot tell it apart" in gbsg2_grid._repr_html_()
    assert "clearly ahead" in bc.fit_grid(GBSG2, gbsg2, 0.25, (1, 10), random_seed=1)._repr_html_()


@pytest.mark.slow
def test_a_cell_is_that_model_fitted_alone(gbsg2, free_fit, fit):
    with only_the_constraint():
        grid = bc.fit_grid(
            GBSG2, gbsg2, [0.5, "estimate"], 5, constraint="paper", curves=False, random_seed=1
        )
    assert grid["estimate", 5].summary().equals(free_fit.summary())
    assert grid[0.5, 5].summary().equals(fit.summary())
    assert grid.table.loc[("estimate", 5), "lpml"] == free_fit.scores()["lpml"]
    with pytest.raises(KeyError, match=r"no model \(1, 5\).*\(0.5, 5\)"):
        grid[1, 5]


def test_an_unhealthy_model_is_never_best_without_a_warning(gbsg2):
    with pytest.warns(bc.SamplingWarning, match="The best model .* failed a check"):
        grid = bc.fit_grid(SMALL, gbsg2, (0, 0.5), 2, draws=30, random_seed=1)
    with pytest.warns(bc.SamplingWarning, match="The best model .* failed a check"):
        assert grid.best.problems
    with pytest.warns(bc.SamplingWarning, match="average includes models that failed"):
        grid.average()
    assert "Warning: The best model" in repr(grid)


def test_one_models_failure_loses_no_other(gbsg2, monkeypatch, tmp_path):
    def sample(specification, *rest, real=fitting.sample):
        if specification.gamma == 0.5:
            raise MemoryError("no room")
        return real(specification, *rest)

    monkeypatch.setattr(fitting, "sample", sample)
    with pytest.warns(bc.SamplingWarning, match="γ = 0.5, J = 2 could not be fitted"):
        grid = bc.fit_grid(SMALL, gbsg2, (0, 0.5, 1), 2, random_seed=1)
    assert list(grid) == [(0, 2), (1, 2)]
    assert grid.table.loc[(0.5, 2), "error"] == "MemoryError: no room"
    assert "no room" in repr(grid)
    grid.save(tmp_path / "grid.nc")
    pd.testing.assert_frame_equal(bc.load(tmp_path / "grid.nc").table, grid.table)
    with pytest.raises(RuntimeError, match=r"No model could be fitted.*no room"):
        bc.fit_grid(SMALL, gbsg2, 0.5, 2)


@pytest.mark.slow
def test_weights_are_arvizs_stacking_weights(gbsg2):
    grid = bc.fit_grid(GBSG2, gbsg2, (0, 0.25), (1, 5), random_seed=1)
    options = {"round_to": "none"} if compat.is_arviz_1() else {}
    theirs = compat.import_arviz().compare({str(k): f.idata for k, f in grid.items()}, **options)
    ours = grid.table["weight"]
    assert ours.tolist() == approx([theirs.loc[str(k), "weight"] for k in ours.index], abs=0.01)
    assert ours.sum() == approx(1)
    assert grid.average().weights.sort_index().to_numpy() == approx(ours.sort_index().to_numpy())


@pytest.mark.parametrize("others", [{}, {(0, 10): 0}])
def test_an_average_of_one_model_is_that_model(gbsg2_grid, gbsg2, others):
    fit, average = gbsg2_grid[0.25, 5], gbsg2_grid.average({**others, (0.25, 5): 3})
    for name in ("survival", "hazard", "cumulative_hazard", "rmst", "quantile"):
        assert getattr(average, name)(gbsg2[:3]).draws.equals(getattr(fit, name)(gbsg2[:3]).draws)
    question = "rmst_difference", {"hormonal": (0, 1)}, 1825
    assert average.contrast(*question).summary().equals(fit.contrast(*question).summary())
    assert average.log_score(gbsg2).equals(fit.log_score(gbsg2))


def test_an_average_is_a_mixture_and_not_a_mean_of_draws(gbsg2_grid, gbsg2):
    weights = {(0, 1): 0.25, (0.25, 10): 0.75}
    mixed = flat(gbsg2_grid.average(weights).hazard(gbsg2[:1], 50).draws).ravel()
    for key, weight in weights.items():
        own = flat(gbsg2_grid[key].hazard(gbsg2[:1], 50).draws).ravel()
        assert np.isin(mixed.astype(np.float32), own.astype(np.float32)).mean() == approx(
            weight, abs=0.002
        )


@pytest.mark.parametrize("weights", [{(0, 1): -1, (0, 5): 2}, {(0, 1): 0}, {(0, 1): np.nan}, {}])
def test_bad_weights(gbsg2_grid, weights):
    with pytest.raises(ValueError, match="weights must be 0 or more"):
        gbsg2_grid.average(weights)


@pytest.mark.parametrize("term", ["x", "np.log(x)"])
def test_a_grid_says_if_a_measurements_shape_may_rank_gamma(term):
    rng, n = np.random.default_rng(2), 1500
    x, z = np.exp(rng.normal(size=n)), rng.integers(2, size=n)
    time = rng.exponential(size=n) / (x**0.8 * np.exp(-0.7 * z))
    data = pd.DataFrame({"time": time.clip(max=0.6), "event": time < 0.6, "x": x, "z": z})
    with collecting_warnings() as said:
        grid = bc.fit_grid(f"Surv(time, event) ~ {term} + z", data, (0, 1), 1, random_seed=1)
    assert grid.table.index[0] == (term == "x", 1)
    assert ("may be what ranks γ" in " ".join(said)) == (term == "x")
