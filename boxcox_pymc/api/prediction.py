"""The object that every prediction and contrast returns."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.cohort import Cohort
from ..data.columns import widened
from ..plots import plot_curves, write_numbers_at_risk
from ..prediction.intervals import mean_and_interval
from ..prediction.measures import MEASURES
from ..prediction.recipes import Recipe
from ..support.arrays import Bools, Floats
from ..support.errors import listed, number, require_share
from ..support.progress import with_progress
from ..support.threads import map_in_threads
from . import display


class Prediction(display.Displayed):
    """The posterior of one quantity, for each patient at each time.

    The prediction methods of a fit make it. Nothing large is kept until `draws` is asked for.

    Examples
    --------
    >>> import boxcox_pymc as bc
    >>> trial = bc.datasets.load_gbsg2()
    >>> fit = bc.fit("Surv(time, event) ~ hormonal", trial, gamma=0, random_seed=1)
    >>> risk = fit.standardized("risk", {"hormonal": [0, 1]}, times=[365, 1825])
    >>> risk.summary().columns.tolist()
    ['row', 'time', 'mean', 'lower', 'upper']
    >>> risk.draws.dims
    ('chain', 'draw', 'row', 'time')
    """

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._summaries: dict[float, pd.DataFrame] = {}

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Tabulate posterior means and equal-tailed intervals.

        Parameters
        ----------
        prob : float
            The intervals' probability.

        Returns
        -------
        DataFrame
            ``row``, ``time`` (``q`` for quantiles), ``mean``, ``lower`` and ``upper``. Contrasts
            add ``prob_below`` and ``prob_above``, the probabilities of lying on either side of no
            effect. If any entry reaches past the end of follow-up, ``extrapolated`` marks it.
        """
        table = self._table(prob)
        return table.copy() if self._has_time else table.drop(columns="time")

    @cached_property
    def draws(self) -> xr.DataArray:
        """Every draw, as (chain, draw, row, time)."""
        recipe = self._recipe
        values = self._collect(lambda block: block)
        values = np.moveaxis(values.reshape(*values.shape[:2], recipe.chains, -1), (2, 3), (0, 1))
        coords = {
            "chain": np.arange(values.shape[0]),
            "draw": np.arange(values.shape[1]),
            "row": recipe.rows.to_flat_index().to_numpy(),
            recipe.points.name: recipe.points.to_numpy(),
        }
        notes = {"notes": " ".join(self.notes)}
        draws = xr.DataArray(values, coords, list(coords), recipe.name, notes)
        return draws if self._has_time else draws.squeeze("time", drop=True)

    @property
    def notes(self) -> list[str]:
        """What to bear in mind: conditioning, extrapolation, and hazards held at zero."""
        recipe = self._recipe
        if recipe.beyond is not None:  # a median has a note of its own
            return list(recipe.notes)
        if recipe.points.name == "time":
            beyond = recipe.points.max() > recipe.follow_up
        else:
            beyond = (
                self.summary()["upper"].to_numpy().reshape(len(recipe.rows), -1).max(axis=1)
                > recipe.follow_up
            )
        if not beyond.any():
            return list(recipe.notes)
        end = number(recipe.follow_up[beyond].min())
        last = "excess hazard" if recipe.cohorts[0].roles.background is not None else "hazard"
        extrapolated = (
            f"Extrapolated: past the end of follow-up ({end}) the last {last} is carried forward."
        )
        return [*recipe.notes, extrapolated]

    def plot(self, *, prob: float = 0.95, ax: Any = None, at_risk: bool = False) -> Any:
        """Plot each row's mean with its band. Time past the end of follow-up is shaded.

        Parameters
        ----------
        prob : float
            The bands' probability.
        ax : matplotlib Axes, optional
            Where to draw.
        at_risk : bool
            Whether to write the fitted subjects' numbers at risk below. Under adjusted curves,
            they are counted by the values that they really have.

        Returns
        -------
        matplotlib Axes
        """
        recipe = self._recipe
        measure, names = MEASURES[recipe.name], recipe.rows
        if at_risk and (recipe.points.name != "time" or len(recipe.points) < 2):
            raise ValueError("at_risk= needs a curve over time. Ask for several times.")
        if any(recipe.settings):
            names = pd.Index([_named(setting, recipe.rows.names) for setting in recipe.settings])
        ax = plot_curves(
            self._table(prob),
            names,
            labels=(recipe.time_label, f"{recipe.label}, with {100 * prob:g}% interval"),
            steps=measure.quantity == "hazard",
            no_effect=measure.no_effect,
            follow_up=float(recipe.follow_up.min()),
            ax=ax,
        )
        if not self._has_time or recipe.name.startswith("median"):
            ax.set_xlabel("Not always reached in follow-up" if np.any(recipe.beyond) else "")
        if not at_risk:
            return ax
        for cohort in recipe.cohorts:
            if all(set(setting) <= set(cohort.frame) for setting in recipe.settings):
                break
        groups = {
            name: _rows_with(cohort, {n: setting[n] for n in recipe.rows.names if n in setting})
            for name, setting in zip(names, recipe.settings, strict=False)
        }
        if not any(recipe.settings) or not all(rows.any() for rows in groups.values()):
            groups = {"all fitted": _rows_with(cohort, {})}
        return write_numbers_at_risk(ax, cohort, groups)

    @property
    def _has_time(self) -> bool:
        return self._recipe.cohorts[0].formula.has_time

    def _table(self, prob: float) -> pd.DataFrame:
        require_share("prob", prob)
        if prob not in self._summaries:
            self._summaries[prob] = self._summarise(prob)
        return self._summaries[prob]

    def _collect(self, reduce: Callable[[Floats], Floats]) -> Floats:
        """Reduce every block's draws, and join the results as (row, point, value)."""
        plan, whole = self._recipe.plan, np.empty(0)
        points = np.arange(len(self._recipe.points))[plan.point_kinds].max() + 1
        parts = map_in_threads(lambda block: (block, reduce(plan.compute(*block))), plan.blocks)
        for block, part in with_progress(parts, len(plan.blocks), "Predicting", plan.work):
            if whole.size == 0:
                whole = np.empty((plan.kinds.max() + 1, points, part.shape[-1]))
            whole[block] = part
        whole = whole[:, plan.point_kinds]
        return whole if len(whole) == len(plan.kinds) else whole[plan.kinds]

    def _summarise(self, prob: float) -> pd.DataFrame:
        recipe, null = self._recipe, MEASURES[self._recipe.name].no_effect

        def statistics(draws: Floats) -> Floats:
            sides = [] if null is None else [draws < null, draws > null]
            shares = [np.count_nonzero(side, axis=-1) / draws.shape[-1] for side in sides]
            limits = mean_and_interval(draws, prob, recipe.plan.compiled)
            return np.stack([*limits, *shares], axis=-1)

        values = self._collect(statistics)
        names = ["mean", "lower", "upper", "prob_below", "prob_above"][: values.shape[-1]]
        table = pd.DataFrame(values.reshape(-1, len(names)), columns=names)
        table.insert(0, "row", recipe.rows.to_flat_index().repeat(len(recipe.points)))
        table.insert(1, recipe.points.name, np.tile(recipe.points, len(recipe.rows)))
        reach = table["time" if recipe.points.name == "time" else "upper"]
        beyond = reach > recipe.follow_up.repeat(len(recipe.points))
        beyond = beyond if recipe.beyond is None else recipe.beyond
        return table.assign(extrapolated=beyond) if beyond.any() else table

    def _blocks(self) -> display.Blocks:
        table = self.summary()
        shown = table.set_index(list(table.columns[: 1 + self._has_time]))
        if len(shown) > 12:
            shown = shown.iloc[np.linspace(0, len(shown) - 1, 11).round().astype(int)]
        part = [f"{len(shown)} of {len(table):,} lines; summary() has all."] * (
            len(shown) < len(table)
        )
        return [f"{self._recipe.label}: posterior mean and 95% interval", shown, *part, *self.notes]


def _named(setting: Mapping[str, Any], varied: Sequence[Any]) -> str:
    return ", ".join(f"{name} = {setting[name]}" for name in varied)


def _rows_with(cohort: Cohort, setting: Mapping[str, Any]) -> Bools:
    if absent := [name for name in setting if name not in cohort.frame]:
        raise ValueError(f"at_risk= needs {listed(absent)} in one cause's model with the others.")
    matches = [(widened(cohort.frame[[name]])[name] == value) for name, value in setting.items()]
    return np.all([np.ones(len(cohort.frame), bool), *matches], axis=0)
