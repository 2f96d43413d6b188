"""The object that every prediction and contrast returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.cohort import Cohort
from ..data.columns import widened
from ..plots import plot_curves
from ..plots.at_risk import RiskSets
from ..prediction import cautions
from ..prediction.answer import Answer, without_repeats
from ..prediction.intervals import median_interval_and_mean
from ..prediction.measures import MEASURES
from ..prediction.process import Process
from ..prediction.query import Query
from ..prediction.states import StateHazards
from ..support.arrays import Floats
from ..support.errors import number, require_share
from ..support.progress import part_of, progress_bar, takes_seconds, with_progress
from ..support.threads import map_in_threads
from . import display

_HUGE = 8000  # different patients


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
    ['row', 'time', 'estimate', 'lower', 'upper', 'mean']
    >>> risk.draws.dims
    ('chain', 'draw', 'row', 'time')
    """

    def __init__(self, query: Query, process: Process) -> None:
        answers, whom = query.put_to(process)
        first, cohort = answers[0], process.timed
        self._name, self._chains, self._order = query.name, process.chains, process.order
        self._label = process.label(query.measure) + f" ({query.detail})" * bool(query.detail)
        self._label += query.measure.unit(cohort.time_unit, bool(query.discount))
        self._time_label, self._has_time = cohort.time_label, cohort.outcome.has_time
        self._rows = query.rows if query.averaged else first.arms[0].labels
        axis = "q" if first.measure.quantity == "quantile" else "time"
        self._points = pd.Index(first.points, name=axis)
        settings = query.settings if query.name in query.quantities and query.averaged else [{}]
        self._names = [_named(own, self._rows.names) for own in settings if own] or self._rows
        self._states, self._risk_sets = None, None
        if isinstance(hazards := first.hazards, StateHazards):
            self._states = pd.Index(hazards.diagram.states, name="state")[hazards.shown]
            self._names = _with_states(self._names, self._states)
        else:
            self._risk_sets = _risk_sets(process.cohorts, settings, self._rows.names)
        self._notes = cautions.notes(query, process, answers, whom)
        self._projections = [member.projection for member in first.hazards.members]
        ends = np.min([first.hazards.end_of_follow_up(arm) for arm in first.arms], axis=0)
        self._follow_up = np.full(len(self._rows), ends.min()) if query.averaged else ends
        self._unreached = None
        if query.name.startswith("median"):
            self._unreached, note = cautions.of_unreached_medians(answers, self._follow_up)
            self._notes += note
        self._source = _Averaged(answers) if query.averaged else _ByPatient(answers)
        self._summaries: dict[float, pd.DataFrame] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_risk_sets": None}  # which are the fitted subjects' times

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Tabulate posterior medians, with equal-tailed intervals.

        Parameters
        ----------
        prob : float
            The intervals' probability.

        Returns
        -------
        DataFrame
            ``row`` and ``time`` (``q`` for quantiles); the median as ``estimate``, with ``lower``
            and ``upper``; and the ``mean``. Contrasts add ``prob_below`` and ``prob_above``, the
            probabilities of lying on either side of no effect. If any entry reaches past the end
            of follow-up, ``extrapolated`` marks it. A multi-state model's has a ``state`` too.
        """
        table = self._table(prob)
        return display.Estimates(table.drop(columns=[] if self._has_time else "time"))

    @cached_property
    def draws(self) -> xr.DataArray:
        """Every draw, as (chain, draw, row, time), and for a multi-state model by state."""
        values = self._source.reduced(lambda block: block[..., self._order])
        values = np.moveaxis(values.reshape(*values.shape[:-1], self._chains, -1), (-2, -1), (0, 1))
        coords = {
            "chain": np.arange(values.shape[0]),
            "draw": np.arange(values.shape[1]),
            "row": self._rows.to_flat_index().to_numpy(),
            self._points.name: self._points.to_numpy(),
        } | ({} if self._states is None else {"state": self._states.to_numpy()})
        draws = xr.DataArray(
            values, coords, list(coords), self._name, {"notes": " ".join(self.notes)}
        )
        return draws if self._has_time else draws.squeeze("time", drop=True)

    @property
    def notes(self) -> list[str]:
        """What to bear in mind: conditioning, extrapolation, and hazards held at zero."""
        reach = self._points.max()
        if self._points.name == "q":
            reach = self.summary()["upper"].to_numpy().reshape(len(self._rows), -1).max(axis=1)
        if self._unreached is not None or not (beyond := reach > self._follow_up).any():
            return list(self._notes)  # a median has a note of its own
        end, how = self._follow_up[beyond].min(), "is zero"
        if going := [own.tail for own in self._projections if own.cure_after > end]:
            trend = "follows its recent trend, with growing uncertainty"
            how = trend if "uncertain" in going else "is carried forward"
        return [
            *self._notes,
            f"Extrapolated: past the end of follow-up ({number(end)}) the modelled hazard {how}.",
        ]

    def plot(self, *, prob: float = 0.95, ax: Any = None, at_risk: bool = False) -> Any:
        """Plot each row's median with its band. Time past the end of follow-up is shaded.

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
        measure = MEASURES[self._name]
        if at_risk and (self._points.name != "time" or len(self._points) < 2):
            raise ValueError("at_risk= needs a curve over time. Ask for several times.")
        if at_risk and self._risk_sets is None:
            raise ValueError(
                "at_risk= needs each fitted subject's follow-up in one state, which a table of "
                "counts, a pickled prediction and a fit without its patients' file do not have."
            )
        ax = plot_curves(
            self._table(prob),
            pd.Index(self._names),
            labels=(self._time_label, f"{self._label}, with {100 * prob:g}% interval"),
            steps=measure.quantity == "hazard",
            no_effect=measure.no_effect,
            follow_up=float(self._follow_up.min()),
            ax=ax,
        )
        if not self._has_time or self._unreached is not None:
            ax.set_xlabel("Not always reached in follow-up" if np.any(self._unreached) else "")
        return self._risk_sets.write(ax) if at_risk and self._risk_sets else ax

    def _table(self, prob: float) -> pd.DataFrame:
        require_share("prob", prob)
        if prob not in self._summaries:
            self._summaries[prob] = self._summarise(prob)
        return self._summaries[prob]

    def _summarise(self, prob: float) -> pd.DataFrame:
        null, points = MEASURES[self._name].no_effect, self._points

        def statistics(draws: Floats) -> Floats:
            sides = [] if null is None else [draws < null, draws > null]
            shares = [np.count_nonzero(side, -1, keepdims=True) / side.shape[-1] for side in sides]
            return np.concatenate([median_interval_and_mean(draws, prob), *shares], axis=-1)

        values = self._source.reduced(statistics)
        values = values[:, None] if self._states is None else values.swapaxes(1, 2)
        names = ["estimate", "lower", "upper", "mean", "prob_below", "prob_above"]
        count = values.shape[-1]
        table = pd.DataFrame(values.reshape(-1, count), columns=names[:count])
        row, state, point = np.indices(values.shape[:3]).reshape(3, -1)
        table.insert(0, "row", self._rows.to_flat_index()[row])
        table.insert(1, points.name, points[point])
        if self._states is not None:
            table.insert(2, "state", self._states[state])
        beyond = table["time" if points.name == "time" else "upper"] > self._follow_up[row]
        beyond = beyond if self._unreached is None else self._unreached
        return table.assign(extrapolated=beyond) if beyond.any() else table

    def _blocks(self) -> display.Blocks:
        table = self.summary().drop(columns="mean")
        shown = table.set_index(list(table.columns[: list(table).index("estimate")]))
        if len(self._rows.names) == 1 and self._rows.name:
            shown = shown.rename_axis(index={"row": self._rows.name})
        for name in {"prob_below", "prob_above"} & set(shown):
            shown[name] = shown[name].map(_probability)
        part = []
        if len(shown) > 12:
            shown = shown.iloc[np.linspace(0, len(shown) - 1, 11).round().astype(int)]
            part = [f"{len(shown)} of {len(table):,} lines; summary() has all."]
        return [f"{self._label}: posterior median and 95% interval", shown, *part, *self.notes]


class _Averaged:
    """A population's draws are few, and are computed at once."""

    def __init__(self, answers: list[Answer]) -> None:
        count, parts, work = len(answers), [], sum(own.work for own in answers)
        with progress_bar("Standardising", takes_seconds(work)) as report:
            for n, own in enumerate(answers):
                parts.append(own.values(report=part_of(report, n / count, (n + 1) / count)))
        self._values = np.concatenate(parts, axis=-1)

    def reduced(self, reduce: Callable[[Floats], Floats]) -> Floats:
        return reduce(self._values)


class _ByPatient:
    """Patients' draws are computed a block at a time, from models without their fitted rows."""

    def __init__(self, answers: list[Answer]) -> None:
        anonymous = [replace(own, hazards=own.hazards.without_rows(own.arms)) for own in answers]
        self._answers, self._kinds, self._steps = without_repeats(anonymous)

    def means(self) -> Floats:
        """As (row, point), which a huge cohort gets from a few of the draws."""
        if len(self._answers[0].arms[0]) < _HUGE:
            return self.reduced(lambda draws: draws.mean(axis=-1, keepdims=True))[..., 0]
        sums = np.sum([own.summed_over_draws() for own in self._answers], axis=0)
        return sums[np.ix_(self._kinds, self._steps)] / sum(len(a.hazards) for a in self._answers)

    def reduced(self, reduce: Callable[[Floats], Floats]) -> Floats:
        """Reduce every block's draws, and join the results as (row, point, value)."""
        first, whole = self._answers[0], np.empty(0)
        draws = len(first.arms) * sum(len(own.hazards) for own in self._answers)
        blocks = list(first.hazards.blocks(first.arms[0], len(first.points), draws))

        def compute(block: tuple[slice, slice]) -> Floats:
            parts = [own.values(*block) for own in self._answers]
            return reduce(np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0])

        work, parts = 4 * sum(own.work for own in self._answers), map_in_threads(compute, blocks)
        for done, part in enumerate(with_progress(parts, len(blocks), "Predicting", work)):
            if not done:
                whole = np.empty((len(first.arms[0]), len(first.points), *part.shape[2:]))
            whole[blocks[done]] = part
        repeats = whole.shape[:2] != (len(self._kinds), len(self._steps))
        return whole[np.ix_(self._kinds, self._steps)] if repeats else whole


def _probability(share: float) -> str:
    """So many draws cannot show a certainty."""
    return "<0.001" if share < 0.001 else ">0.999" if share > 0.999 else f"{share:.3f}"


def _named(setting: Mapping[str, Any], varied: Sequence[Any]) -> str:
    return ", ".join(f"{name} = {setting[name]}" for name in varied if name in setting)


def _with_states(names: Any, states: pd.Index) -> list[str]:
    return [f"{name}: " * (len(names) > 1) + str(state) for name in names for state in states]


def _risk_sets(
    cohorts: list[Cohort], settings: Sequence[Any], varied: Sequence[Any]
) -> RiskSets | None:
    """The fitted subjects who really have each setting's values, or else all of them."""
    if not cohorts[0].has_rows or not cohorts[0].outcome.has_subjects:
        return None
    names = [name for name in varied if name in settings[0]]
    for cohort in (own for own in cohorts if names and set(names) <= set(own.frame)):
        values = widened(cohort.frame[names])
        groups = {
            _named(own, names): np.all([values[name] == own[name] for name in names], axis=0)
            for own in settings
        }
        if all(rows.any() for rows in groups.values()):
            return RiskSets.of(cohort, groups)
    return RiskSets.of(cohorts[0], {"all fitted": slice(None)})
