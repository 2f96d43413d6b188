"""Residuals and checks of fit for cells, over a background hazard, and under a sampling design."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import boxcox_pymc as bc
from boxcox_pymc.checks.cumulative import check_table
from boxcox_pymc.checks.residuals import residuals
from boxcox_pymc.plots import plot_residuals

from ..cohorts import allowing, r_data
from .right_models import PLAIN, about_the_mode, follow, over_a_background, plain


def test_a_tables_residuals_are_poisson_residuals(pyplot):
    cells = bc.datasets.load_british_doctors()
    fit = bc.fit(
        "Rate(deaths, person_years) ~ smoker", cells, gamma=0.5, strata="age", random_seed=1
    )
    table = fit.residuals()
    assert table["events"].tolist() == cells["deaths"].tolist()
    rates = fit.hazard(cells).summary()["mean"]
    assert table["cox_snell"].tolist() == approx((rates * cells["person_years"]).tolist())
    assert (table["deviance"] ** 2).sum() == approx(2.2, abs=0.5)  # glm's deviance
    with pytest.raises(bc.DataError, match="no time axis"):
        fit.plot_residuals()


def test_over_a_life_table_all_deaths_are_compared_with_the_whole_hazard():
    frame = r_data("survival", "rotterdam").assign(sex="female")
    table = bc.LifeTable(bc.datasets.load_us_life_table(), by="sex", time_unit="days")
    found = residuals(
        about_the_mode("Surv(dtime, death) ~ hormon", frame, gamma=0, background=table)
    )
    assert found["events"].tolist() == frame["death"].tolist()
    # The background alone accounts for some 300 of the 1,272 deaths.
    assert found["martingale"].sum() == approx(0, abs=40)


def test_over_a_column_excess_events_are_compared_with_the_excess_hazard():
    formula, frame, options = over_a_background(np.random.default_rng(0), 4000)
    found = residuals(about_the_mode(formula, frame, **options))
    assert found["events"].sum() < 0.7 * frame["event"].sum()
    assert found["martingale"].groupby(frame["x"] > 1).sum().tolist() == approx([0, 0], abs=40)


def test_a_background_of_zero_changes_no_check():
    frame = plain(0, 300)(np.random.default_rng(0))[1].assign(known=0.0)
    one, other = (about_the_mode(PLAIN, frame, gamma=0, background=b) for b in (None, "known"))
    for check in (residuals, check_table):
        assert check(other).to_numpy() == approx(check(one).to_numpy(), abs=0.01, nan_ok=True)


def test_copies_of_a_subject_are_no_evidence_within_a_cluster(gbsg2):
    formula, copies = "Surv(time, event) ~ age + np.log(nodes)", pd.concat([gbsg2] * 5)
    once, clustered, naive = (
        check_table(about_the_mode(formula, frame.reset_index(names="who"), gamma=0, cluster=name))
        for frame, name in [(gbsg2, None), (copies, "who"), (copies, None)]
    )
    assert clustered.to_numpy() == approx(once.to_numpy(), abs=0.05)
    assert (naive < once / 5).all(axis=None)


def test_terms_have_a_row_and_a_line_each_and_mend_their_checks(gbsg2, pyplot):
    before, after = (
        about_the_mode(f"Surv(time, event) ~ hormonal + {terms}", gbsg2, gamma=0)
        for terms in ("nodes + np.log1p(progesterone)", "s(nodes) + tv(np.log1p(progesterone))")
    )
    assert np.diag(check_table(before)[1:]).max() < 0.01
    table = check_table(after)
    assert table.index.tolist() == ["hormonal", "s(nodes)", "np.log1p(progesterone)"]
    assert np.diag(table[1:]).min() > 0.05
    assert len(plot_residuals(after, "time", 0.95, None).lines) == 3 + 1


def centres_over_a_background(excess_in_two, in_the_rest=0):
    """Thirty centres with a background hazard of 0.1, of which two differ in their excess."""
    rng, centre = np.random.default_rng(0), np.arange(1500) % 30
    frame = pd.DataFrame({"centre": centre, "known": 0.1, "arm": rng.integers(2, size=1500)})
    frame = follow(rng, frame, 0.1 + np.where(centre < 2, excess_in_two, in_the_rest))
    formula = "Surv(time, event) ~ arm + (1 | centre)"
    with allowing(bc.BoxCoxWarning):
        fit = bc.fit(
            formula, frame, gamma=0, intervals=1, background="known", draws=200, random_seed=1
        )
    return frame, fit


@pytest.mark.parametrize(("excess_in_two", "said"), [(0, True), (1, False)])
def test_an_excess_in_a_few_centres_is_an_excess(excess_in_two, said):
    _, fit = centres_over_a_background(excess_in_two)
    assert ("no excess mortality" in repr(fit)) == said


def test_the_chance_that_an_event_is_an_excess_one_follows_its_centre():
    frame, fit = centres_over_a_background(1, in_the_rest=0.1)
    ill = frame["centre"] < 2
    # By the simulation's hazards, 1 / 1.1 of these centres' events are in excess.
    share = fit.residuals()["events"][ill].sum() / frame["event"][ill].sum()
    assert share == approx(1 / 1.1, abs=0.05)
