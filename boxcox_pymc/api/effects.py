"""An article's table and figures of effects, for every kind of result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any

import pandas as pd

from .. import plots
from ..kernel.likelihood import is_ready
from ..prediction import arguments, comparisons, rates
from ..prediction.effects import Effects, subgroup_name
from ..prediction.process import Process, Transition
from ..prediction.screening import FIRST_DRAWS, TooCostlyError
from ..report import numbers
from ..storage.fits import Saved
from ..storage.tables import table_to_save
from ..support.errors import DataError, collecting_warnings, listed, require_choice, require_share
from . import display
from .holder import Holder

Change = Mapping[str, Sequence[Any]] | Sequence[str] | str
_WORK_OF_PRINTING = 3e9  # as `takes_seconds` counts it
_DRAWS_FOR_A_CURVE = 1000


class WithEffects(Holder):
    """Gives the relative and the absolute effect of each covariate, at any γ."""

    def effects(
        self,
        change: Change | None = None,
        by: Any = None,
        *,
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """Tabulate each covariate's hazard ratio and hazard difference.

        Both compare the events that the model expects over the observed time at risk, with everyone
        set to one value and then to another. So the ratio is exp(β) at γ = 0, the difference is β
        at γ = 1, and both keep their meaning in between, and with any terms.

        Parameters
        ----------
        change : dict, str or list of str, optional
            The values to compare, with the reference first: ``{"age": [50, 30, 70]}``. By default,
            and for columns that are only named, each level is set against its reference, and a
            measurement's upper quartile against its lower.
        by : str, Series or array, optional
            A column of the model, or a subgroup for each row. Effects are then those within each
            subgroup's own rows.
        at : dict, optional
            Values of other covariates, such as ``{"age": [40, 60]}``. Effects are then those with
            everyone set to each.
        prob : float
            The equal-tailed intervals' probability.

        Returns
        -------
        DataFrame
            ``covariate``, any `by` and `at` columns, ``reference`` and ``value``; then the medians
            ``ratio`` and ``difference``, each with its ``_lower`` and ``_upper`` limit.
            Differences are in events per one unit of time. With several hazards, a first column
            says whose each row is. ``attrs["notes"]`` lists what to bear in mind.

        Examples
        --------
        >>> import boxcox_pymc as bc
        >>> trial = bc.datasets.load_gbsg2()
        >>> fit = bc.fit("Surv(time, event) ~ hormonal", trial, gamma=0, random_seed=1)
        >>> fit.effects()[["covariate", "reference", "value", "ratio"]].round(1)
          covariate  reference  value  ratio
        0  hormonal          0      1    0.7
        """
        require_share("prob", prob)
        usual = change is None and by is None and at is None and prob == 0.95
        if usual and self._saved_effects is not None and not self._cohort.has_rows:
            return display.Estimates.of(self._saved_effects)
        each = [(names, own.table(prob, by)) for names, own in self._effects(change, by, at=at)]
        return display.Estimates.of(_joined(each))

    def plot_effects(
        self,
        change: Change | None = None,
        by: Any = None,
        measure: str = "ratio",
        *,
        prob: float = 0.95,
        ax: Any = None,
        cause: Any = None,
    ) -> Any:
        """Draw `effects` as a forest plot, with its numbers beside it.

        Parameters
        ----------
        change, prob
            As for `effects`.
        by : str, Series, array or list of str, optional
            Subgroups, from one column or several. They get their events and numbers, an overall
            row, and the ratio of each ratio to the first subgroup's. For a column that is not in
            the model, give its values: ``by=["grade", data["centre"]]``.
        cause : optional
            With several hazards, whose effects.
        measure : {"ratio", "difference"}
            Which to draw. Ratios go on a logarithmic axis.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure of the size that the rows and labels need.

        Returns
        -------
        matplotlib Axes
        """
        _check_figure(measure, prob)
        several = isinstance(by, list | tuple) and len(by) < self._cohort.counts.rows
        groupings = list(by) if several else [] if by is None else [by]
        effects = self._to_draw(cause, change, *groupings)
        subgroups = {subgroup_name(own): effects.subgroups(prob, own) for own in groupings}
        if len(subgroups) < len(groupings):
            raise DataError(
                "Two of by= have the same name, or none. Pass Series with their own names."
            )
        overall = effects.subgroups(prob, None) if groupings else effects.table(prob)
        return plots.plot_effects(overall, subgroups, measure, prob, effects.cohort, ax)

    def plot_dose_response(
        self,
        covariate: str,
        reference: float | None = None,
        measure: str = "ratio",
        *,
        prob: float = 0.95,
        ax: Any = None,
        cause: Any = None,
    ) -> Any:
        """Plot the effect of each value of a measurement, over its distribution.

        Parameters
        ----------
        covariate : str
            A column of the data. The outermost 0.5% of the rows on each side are left off.
        reference : float, optional
            The value that the others are compared with. By default, the median.
        measure, prob, ax, cause
            As for `plot_effects`.

        Returns
        -------
        matplotlib Axes
        """
        _check_figure(measure, prob)
        cohort = self._to_draw(cause, covariate).cohort
        effects = self._to_draw(cause, comparisons.along_a_curve(cohort, covariate, reference))
        table = _for_a_curve(effects).table(prob)
        seen = comparisons.observed(cohort, covariate), comparisons.row_shares(cohort)
        return plots.plot_dose_response(table, seen, measure, prob, cohort, ax)

    def plot_effect_by(
        self,
        change: Change,
        covariate: str,
        measure: str = "ratio",
        *,
        prob: float = 0.95,
        ax: Any = None,
        cause: Any = None,
    ) -> Any:
        """Plot an effect with everyone at each value of a measurement, over its distribution.

        Only a product or ``s(x, by=g)`` lets the data shape this curve.

        Parameters
        ----------
        change : dict, str or list of str
            As for `effects`, such as ``{"hormonal": [0, 1]}``.
        covariate : str
            A column of the data. The outermost 0.5% of the rows on each side are left off.
        measure, prob, ax, cause
            As for `plot_effects`.

        Returns
        -------
        matplotlib Axes
        """
        _check_figure(measure, prob)
        cohort = self._to_draw(cause, change).cohort
        at = {covariate: comparisons.along_a_curve(cohort, covariate, None)[covariate][1:]}
        table = _for_a_curve(self._to_draw(cause, change, at=at)).table(prob)
        seen = comparisons.observed(cohort, covariate), comparisons.row_shares(cohort)
        return plots.plot_effect_by(table, seen, measure, prob, cohort, ax)

    def plot_effect_over_time(
        self,
        change: Change,
        measure: str = "ratio",
        *,
        prob: float = 0.95,
        ax: Any = None,
        cause: Any = None,
    ) -> Any:
        """Plot an effect among those at risk at each time of follow-up.

        Only a ``tv()`` term lets the data shape this curve. Without one it shows what γ implies.

        Parameters
        ----------
        change : dict, str or list of str
            As for `effects`, such as ``{"hormonal": [0, 1]}``.
        measure, prob, ax, cause
            As for `plot_effects`.

        Returns
        -------
        matplotlib Axes
        """
        _check_figure(measure, prob)
        arguments.require_time_axis(self._cohort, None)
        effects = self._to_draw(cause, change)
        table = _for_a_curve(effects).over_time(prob)
        return plots.plot_effect_over_time(table, measure, prob, effects.cohort, ax)

    def _effects(
        self, change: Any, *by: Any, at: Any = None
    ) -> Iterator[tuple[dict[str, Any], Effects]]:
        """For each fitted transition: the columns that name it, and its comparisons."""
        process = self._process
        known = arguments.settable(process.cohorts)
        lists = arguments.read_values(at, known)
        settings = [dict(zip(lists, own, strict=True)) for own in product(*lists.values())]
        for transition, posterior in zip(process.transitions, process.posteriors, strict=False):
            own = comparisons.read_comparisons(change, posterior.cohort, known, [*by, *lists])
            if twice := [name for name in own if name in lists]:
                raise DataError(f"{listed(twice)} cannot be both compared and held by at=.")
            alone = Process((Transition(posterior),)).in_average_cell()
            effects = Effects(alone.members, own, settings)
            yield transition.names, effects.possible() if change is None else effects

    def _to_draw(self, cause: Any, change: Any, *by: Any, at: Any = None) -> Effects:
        each = [effects for _, effects in self._effects(change, *by, at=at)]
        focus = self._process.of_cause(cause).focus
        if len(each) > 1 and focus is None:
            names = (own.name for own in self._process.transitions)
            raise ValueError(f"Say whose effects to draw: cause= is one of {listed(names, 20)}.")
        chosen = focus or 0
        if chosen >= len(each) or not each[chosen].comparisons:
            raise DataError(
                "There is no covariate whose effect could be drawn. Add one to the formula."
            )
        return each[chosen]

    def _usual_effects(self, most_work: float) -> pd.DataFrame | None:
        """The usual table, unless it is undefined or would take more than some work."""
        if not self._cohort.has_rows:
            return self._saved_effects
        with suppress(ValueError, TooCostlyError), collecting_warnings():
            # Even to choose the values to compare takes a while in a huge cohort.
            if rates.work(self._process.posteriors[0].members[0].draws) * 100 < most_work:
                each = [(names, own) for names, own in self._effects(None) if own.work]
                if 0 < sum(own.work_for(FIRST_DRAWS) for _, own in each) <= most_work:
                    return _joined(
                        [(n, own.table(0.95, None, most_work / 2 / own.work)) for n, own in each]
                    )
        return None

    @cached_property
    def _effects_to_print(self) -> pd.DataFrame | None:
        return self._usual_effects(_WORK_OF_PRINTING if is_ready() else 0)

    def _effects_blocks(self) -> display.Blocks:
        """That table and how to read it; nothing where it would keep the reader waiting."""
        if (table := self._effects_to_print) is None:
            return []
        ratios, _ = numbers.limits_of(table, "ratio", self._cohort)
        differences, unit = numbers.limits_of(table, "difference", self._cohort)
        whose = [column.tolist() for _, column in table.loc[:, :"covariate"].items()]
        index = pd.MultiIndex.from_arrays([*whose, numbers.comparisons(table)])
        rate = table.attrs["name"].lower()
        columns = {
            f"{rate} ratio (95% interval)": numbers.with_intervals(ratios, True),
            f"difference {unit}": numbers.with_intervals(differences, False),
        }
        return [pd.DataFrame(columns, index), *filter(None, [" ".join(table.attrs["notes"])])]

    def _saved(self, outermost: bool = False) -> Saved:
        saved = super()._saved(outermost)
        if outermost and (table := self._usual_effects(100 * _WORK_OF_PRINTING)) is not None:
            saved.about["effects"] = table_to_save(table)
        return saved


def _joined(each: list[tuple[dict[str, Any], pd.DataFrame]]) -> pd.DataFrame:
    """Several transitions' tables, after the columns that say whose each row is."""
    named = [pd.concat([pd.DataFrame(names, own.index), own], axis=1) for names, own in each]
    table = pd.concat([own for own in named if len(own)] or named, ignore_index=True)
    notes = dict.fromkeys(note for _, own in each for note in own.attrs["notes"])
    table.attrs = each[0][1].attrs | {"notes": list(notes)}
    return table


def _for_a_curve(effects: Effects) -> Effects:
    quick = effects.work * sum(map(len, effects.members)) < _WORK_OF_PRINTING
    return effects if quick else effects.thinned(_DRAWS_FOR_A_CURVE)


def _check_figure(measure: str, prob: float) -> None:
    require_choice("measure", measure, ("ratio", "difference"))
    require_share("prob", prob)
