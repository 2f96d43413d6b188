"""Figures draw the right numbers, on the given axes, and leave users' text alone."""

import numpy as np
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.data.nonparametric import life_table

from ..cohorts import FORMULA, random_cohort, random_fit

PATIENTS = bc.datasets.load_gbsg2()[:2].set_axis(["first", "second"])
TREATMENT = {"hormonal": (0, 1)}
FIGURES = {
    "family": lambda grid, ax: bc.plot_hazard_family(ax=ax),
    "nelson-aalen": lambda grid, ax: grid.best.model.plot_nelson_aalen("hormonal", ax=ax),
    "hazards": lambda grid, ax: grid.plot_hazards(PATIENTS, ax=ax),
    "scores": lambda grid, ax: grid.plot(ax=ax),
    "survival check": lambda grid, ax: grid.best.plot_survival("hormonal", ax=ax),
    "cpo": lambda grid, ax: grid.best.plot_cpo(ax=ax),
    "curve": lambda grid, ax: grid.best.survival(PATIENTS).plot(ax=ax),
    "one time": lambda grid, ax: grid.best.rmst(PATIENTS, 1825).plot(ax=ax),
    "quantiles": lambda grid, ax: grid.best.quantile(PATIENTS, [0.2, 0.8]).plot(ax=ax),
    "contrast": lambda grid, ax: (
        grid[0, 5].contrast("hazard_ratio", TREATMENT, [9, 4e3]).plot(ax=ax)
    ),
}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", FIGURES)
def test_draws_on_the_given_axes_and_labels_them(gbsg2_grid, pyplot, name):
    figure, ax = pyplot.subplots()
    assert FIGURES[name](gbsg2_grid, ax) is ax
    figure.canvas.draw()
    assert ax.has_data()
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert pyplot.get_fignums() == [figure.number]


def test_hazard_family_runs_from_proportional_to_additive(pyplot):
    lines = bc.plot_hazard_family(lambda t: t**2 / 5, [1, 2]).lines
    baseline = np.array([0.2, 0.8])
    assert lines[0].get_ydata() == approx(baseline * np.e)
    assert lines[2].get_ydata() == approx((baseline**0.5 + 0.5) ** 2)
    assert lines[4].get_ydata() == approx(baseline + 1)


def test_a_prediction_is_drawn_with_its_band(fit, pyplot):
    curve = fit.survival(PATIENTS)
    ax, second = curve.plot(), curve.summary().query("row == 'second'")
    assert legend(ax) == ["first", "second"]
    assert ax.lines[1].get_ydata() == approx(second["mean"].to_numpy())
    assert ax.collections[1].get_paths()[0].vertices[:, 1].min() == approx(second["lower"].min())
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


def test_a_hazard_steps_at_the_cuts(fit, pyplot):
    times, hazards = map(np.asarray, fit.hazard(PATIENTS[:1]).plot().lines[0].get_data())
    assert times[:-1][np.diff(hazards) != 0].tolist() == fit.model.cuts.tolist()


def test_scores_have_a_line_for_each_number_of_intervals(gbsg2_grid, pyplot):
    ax = gbsg2_grid.plot("dic")
    assert legend(ax) == ["J = 1", "J = 5", "J = 10"]
    expected = gbsg2_grid.table.xs(10, level="intervals")["dic"].sort_index()
    assert np.asarray(ax.lines[-1].get_ydata()) == approx(expected.to_numpy())


def test_gammas_posterior_against_its_prior(free_fit, fit, pyplot):
    ax = free_fit.plot_gamma()
    density, edges, _ = ax.patches[0].get_data()
    mean = np.average((edges[1:] + edges[:-1]) / 2, weights=density)
    assert mean == approx(free_fit.summary().loc["gamma", "mean"], abs=0.002)
    assert ax.lines[0].get_ydata() == approx(1)
    with pytest.raises(ValueError, match="gamma='estimate'"):
        fit.plot_gamma()


def test_a_true_model_follows_kaplan_meier_under_late_entry(pyplot):
    rng = np.random.default_rng(0)
    data = bc.simulate({"x": rng.random(6000)}, {"x": 2}, gamma=0, baseline=0.3, random_seed=rng)
    data = data.assign(start=np.maximum(data["x"] - 0.3, 0)).query("start < time")
    fit = bc.BoxCoxHazard("Surv(start, time, event) ~ x", data, 0, 1).fit(random_seed=1)
    steps, model = fit.plot_survival().lines
    table = life_table(*(data[name].to_numpy() for name in ("start", "time")), data["event"] == 1)
    assert np.asarray(steps.get_ydata()) == approx(table["kaplan_meier"].to_numpy())
    assert np.interp(table.index, *model.get_data()) == approx(steps.get_ydata(), abs=0.025)


def test_users_text_stays_text(pyplot):
    odd = r"_$\cost{$"
    frame = random_cohort(1).rename(columns={"stop": "$a^$", "site": odd})
    frame = frame.set_axis([f"{odd}{n}" for n in range(len(frame))])
    formula = FORMULA.replace("stop", "`$a^$`") + f" + `{odd}`"
    fit = random_fit(bc.BoxCoxHazard(formula, frame, 0, 1), 0)
    curve, by_group = fit.survival(frame[:2]).plot(), fit.plot_survival(odd)
    contrast = fit.contrast("hazard_ratio", {odd: ("a", "b")}, 1, frame[:2]).plot()
    for ax in (curve, by_group, contrast, fit.plot_cpo(), fit.model.plot_nelson_aalen(odd)):
        ax.figure.canvas.draw()  # mathtext would raise
    assert legend(curve) == list(frame.index[:2])
    assert legend(by_group)[0] == f"{odd} = a"
    assert curve.get_xlabel() == "$a^$"
