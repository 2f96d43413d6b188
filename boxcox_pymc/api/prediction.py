"""The object that every prediction and contrast returns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..plots import plot_curves
from ..prediction.recipes import Recipe
from ..support.arrays import Floats
from ..support.errors import number, require_share
from ..support.threads import map_in_threads
from . import display


class Prediction(display.Displayed):
    """The posterior of one quantity, for each patient at each time.

    The prediction methods of a fit make it. Nothing large is kept until `draws` is asked for.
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
        require_share("prob", prob)
        if prob not in self._summaries:
            self._summaries[prob] = self._summarise(prob)
        return self._summaries[prob].copy()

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
        return xr.DataArray(
            values, coords, list(coords), recipe.name, {"notes": " ".join(self.notes)}
        )

    @property
    def notes(self) -> list[str]:
        """What to bear in mind: conditioning, extrapolation, and hazards held at zero."""
        recipe = self._recipe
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
        extrapolated = (
            f"Extrapolated: past the end of follow-up ({end}) the last hazard is carried forward."
        )
        return [*recipe.notes, extrapolated]

    def plot(self, *, prob: float = 0.95, ax: Any = None) -> Any:
        """Plot each row's mean with its band. Time past the end of follow-up is shaded.

        Parameters
        ----------
        prob : float
            The bands' probability.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        recipe = self._recipe
        return plot_curves(
            self.summary(prob),
            recipe.rows,
            labels=(recipe.time_label, f"{recipe.label}, with {100 * prob:g}% interval"),
            steps=recipe.name.startswith("hazard"),
            no_effect=recipe.no_effect,
            follow_up=float(recipe.follow_up.min()),
            ax=ax,
        )

    def _collect(self, reduce: Callable[[Floats], Floats]) -> Floats:
        """Reduce every block's draws, and join the results as (row, point, value)."""
        recipe, whole = self._recipe, np.empty(0)
        parts = map_in_threads(lambda block: (block, reduce(recipe.compute(*block))), recipe.blocks)
        for block, part in parts:
            if whole.size == 0:
                whole = np.empty((len(recipe.rows), len(recipe.points), part.shape[-1]))
            whole[block] = part
        return whole

    def _summarise(self, prob: float) -> pd.DataFrame:
        recipe, null = self._recipe, self._recipe.no_effect

        def statistics(draws: Floats) -> Floats:
            sides = (
                [] if null is None else [(draws < null).mean(axis=-1), (draws > null).mean(axis=-1)]
            )
            return np.stack([draws.mean(axis=-1), *_equal_tails(draws, prob), *sides], axis=-1)

        values = self._collect(statistics)
        names = ["mean", "lower", "upper", "prob_below", "prob_above"][: values.shape[-1]]
        table = pd.DataFrame(values.reshape(-1, len(names)), columns=names)
        table.insert(0, "row", recipe.rows.to_flat_index().repeat(len(recipe.points)))
        table.insert(1, recipe.points.name, np.tile(recipe.points, len(recipe.rows)))
        reach = table["time" if recipe.points.name == "time" else "upper"]
        beyond = reach > recipe.follow_up.repeat(len(recipe.points))
        return table.assign(extrapolated=beyond) if beyond.any() else table

    def _blocks(self) -> display.Blocks:
        table = self.summary()
        shown = table.set_index(list(table.columns[:2]))
        if len(shown) > 12:
            shown = shown.iloc[np.linspace(0, len(shown) - 1, 11).round().astype(int)]
        part = [f"{len(shown)} of {len(table):,} lines; summary() has all."] * (
            len(shown) < len(table)
        )
        return [f"{self._recipe.label}: posterior mean and 95% interval", shown, *part, *self.notes]


def _equal_tails(draws: Floats, prob: float) -> list[Floats]:
    """``np.quantile``'s limits by a full sort, which is faster and keeps ∞ as ∞."""
    ordered, limits = np.sort(draws, axis=-1), []
    for level in ((1 - prob) / 2, (1 + prob) / 2):
        position = level * (draws.shape[-1] - 1)
        low, high = ordered[..., int(np.floor(position))], ordered[..., int(np.ceil(position))]
        gap = np.subtract(high, low, out=np.zeros_like(low), where=high > low)
        limits.append(low + position % 1 * gap)
    return limits
