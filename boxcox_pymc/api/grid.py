"""Fitted models over γ and J, ranked."""

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import plots
from ..checks.ranking import close_to_best, rank
from ..data.cohort import Cohort
from ..data.outcome import repeats
from ..data.partition import Intervals
from ..model.hazard import Gamma
from ..model.priors import StandardizedPrior
from ..scores.criteria import CRITERIA, limits_of_comparison, why_invalid
from ..storage import contents
from ..storage.fits import Saved
from ..storage.tables import table_to_save
from ..support import compat
from ..support.arrays import Floats
from ..support.errors import (
    SamplingWarning,
    counted,
    is_number,
    listed,
    require_choice,
    warn,
    without_named_rows,
)
from ..support.finding import ADVICE, DOUBTS
from . import display
from .average import Average
from .fit import Fit
from .fitting import give_warnings

Key = tuple[Gamma, Intervals]

# Beside the best, a model leads if it has this much stacking weight.
_LEADING_WEIGHT = 0.5
# In an average, a model with less weight than this cannot decide much.
_MINOR_WEIGHT = 0.1


class Grid(display.Displayed, Mapping[Key, Fit]):
    """Fits of one data set, by ``grid[gamma, intervals]``. `fit_grid` and `load` make it.

    Attributes
    ----------
    criterion : str
        The score that ranks the models.
    failures : dict
        Why each model that could not be fitted failed, by (gamma, intervals).

    Examples
    --------
    >>> import boxcox_pymc as bc
    >>> trial = bc.datasets.load_gbsg2()
    >>> formula = "Surv(time, event) ~ hormonal"
    >>> grid = bc.fit_grid(formula, trial, gammas=(0, 1), intervals=5, random_seed=1)
    >>> sorted(grid)
    [(0.0, 5), (1.0, 5)]
    >>> grid.ranked_by("dic").best.problems
    []
    """

    def __init__(
        self,
        fits: Mapping[Key, Fit],
        criterion: str,
        failures: Mapping[Key, str],
        weights: Mapping[Key, float] | None = None,
    ) -> None:
        self._fits, self.criterion, self.failures = dict(fits), criterion, dict(failures)
        for fit in self.values():
            if fit._result.scores is None:
                fit._result = fit._result.scored_if_possible(fit._model)
        self._weights = dict(self._stacking_weights() if weights is None else weights)

    def __getitem__(self, key: Key) -> Fit:
        if key in self.failures:
            raise KeyError(f"The model {key} failed: {self.failures[key]}")
        if key not in self._fits:
            raise KeyError(
                f"There is no model {key}. Use grid[gamma, intervals]: {listed(self, 30)}."
            )
        return self._fits[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        """Each model's scores and health, best first, by (gamma, intervals).

        ``distance`` is how far a model lies behind the best in the criterion, ``distance_se`` is
        that difference's standard error, and ``weight`` is ArviZ's stacking weight. If any model
        failed, ``error`` says why. ``attrs["notes"]`` says where the scores are not valid.
        """
        table = self._ranking.assign(weight=[self._weights[key] for key in self._ranking.index])
        if self.failures:
            failed = pd.DataFrame(
                {"error": self.failures.values()}, pd.Index(self.failures, tupleize_cols=False)
            )
            table = pd.concat([table, failed])
        table.attrs["notes"] = self._invalid + limits_of_comparison(self._cohort)
        return table.set_axis(_index(list(table.index)))

    @property
    def best(self) -> Fit:
        """The model that ranks first. It warns if that model failed a check."""
        key = self._first
        if key in self._unscored:
            raise RuntimeError(
                f"No model could be ranked. {self[key]._result.said('unscored')[0]} "
                "Each fit is in grid[gamma, intervals]."
            )
        if doubts := self._invalid + self._doubts([key], leading=[key]):
            warn(" ".join(doubts), SamplingWarning)
        return self[key]

    def ranked_by(self, criterion: str) -> "Grid":
        """Rank the same fits by another score.

        Parameters
        ----------
        criterion : {"lpml", "dic", "loo", "waic"}
            The score.

        Returns
        -------
        Grid
        """
        require_choice("criterion", criterion, CRITERIA)
        return Grid(self._fits, criterion, self.failures, self._weights)

    def average(self, weights: Mapping[Key, float] | None = None) -> Average:
        """Mix the models, to predict without choosing one.

        Parameters
        ----------
        weights : dict, optional
            Weights by (gamma, intervals), in any scale. By default, the stacking weights.

        Returns
        -------
        Average
        """
        chosen = dict(self._weights if weights is None else weights)
        fits = [self[key] for key in chosen]
        if weights is None and self._invalid:
            warn(f"The stacking weights rest on scores. {self._invalid[0]}", SamplingWarning)
        if not all(is_number(w) and w >= 0 for w in chosen.values()) or not any(chosen.values()):
            raise ValueError(
                f"weights must be 0 or more, and not all 0: {listed(chosen.values())}."
            )
        total = sum(chosen.values())
        shares = pd.Series(chosen.values(), _index(list(chosen)), float, "weight") / total
        drawn = [key for key in chosen if chosen[key] / total * len(self[key]._draws) >= 0.5]
        major = [key for key in chosen if chosen[key] / total >= _MINOR_WEIGHT]
        if doubts := self._doubts(drawn, major):
            warn(
                f"The average includes models that failed a check. {' '.join(doubts)}",
                SamplingWarning,
            )
        if weights is None:  # the rest would only be refitted and saved for nothing
            shares *= shares.index.isin(drawn)
        return Average(fits, shares / shares.sum())

    def plot(self, criterion: str | None = None, *, ax: Any = None) -> Any:
        """Plot a score against γ, with a line for each J.

        Bars show one standard error of the difference from the best model.

        Parameters
        ----------
        criterion : {"lpml", "dic", "loo", "waic"}, optional
            By default, the grid's own.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        grid = self if criterion is None else self.ranked_by(criterion)
        return plots.plot_scores(grid._ranking, grid.criterion, ax)

    def plot_hazards(
        self,
        patients: Any,
        times: ArrayLike | None = None,
        *,
        gammas: list[Gamma] | None = None,
        intervals: Intervals | None = None,
        ax: Any = None,
    ) -> Any:
        """Plot a few patients' hazards at several γ, as in the paper's Figure 3.

        Parameters
        ----------
        patients : DataFrame or dict
            Typically one patient in each arm; the index labels name them.
        times : list of float, optional
            By default, up to the end of follow-up.
        gammas : list of float, optional
            By default, the grid's first, middle and last.
        intervals : int or "smooth", optional
            By default, the best model's.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        if not self._cohort.outcome.has_time:
            raise ValueError(
                "plot_hazards needs a time axis, which Rate(events, person_time) has not. Compare "
                "the models' rates with grid[gamma, intervals].plot_rates()."
            )
        intervals = self._first[1] if intervals is None else intervals
        if gammas is None:
            fitted = list(dict.fromkeys(gamma for gamma, _ in self))
            gammas = list(dict.fromkeys([fitted[0], fitted[len(fitted) // 2], fitted[-1]]))
        hazards = {
            display.model_name(gamma, intervals): self[gamma, intervals].hazard(patients, times)
            for gamma in gammas
        }
        first = next(iter(hazards.values()))
        tables = {name: own.summary() for name, own in hazards.items()}
        return plots.plot_hazards(tables, first._rows, first._time_label, first._label.lower(), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every fit for `load`, in two files, as `Fit.save` does.

        Parameters
        ----------
        path : path
            Such as ``"grid.nc"``, beside which goes ``grid.patients.nc``.
        """
        about = {
            "criterion": self.criterion,
            "keys": list(self),
            "weights": [self._weights[key] for key in self],
            "failures": [(*key, without_named_rows(why)) for key, why in self.failures.items()],
            "ranking": table_to_save(self._ranking.assign(key=self._ranking.index)),
        }
        contents.save(path, Saved("grid", about, [fit._saved() for fit in self.values()]))

    @cached_property
    def _ranking(self) -> pd.DataFrame:
        results = {key: fit._result for key, fit in self.items()}
        return rank(results, self.criterion, self._subject_weight)

    @property
    def _first(self) -> Key:
        return self._ranking.index[0]

    @property
    def _cohort(self) -> Cohort:
        return next(iter(self.values()))._cohort

    @property
    def _subject_weight(self) -> Floats:
        return self._cohort.rows.outcome.subject_weight

    @property
    def _invalid(self) -> list[str]:
        return why_invalid(self._cohort)

    @property
    def _unscored(self) -> list[Key]:
        return [key for key, fit in self.items() if fit._result.said("unscored")]

    def _stacking_weights(self) -> dict[Key, float]:
        scored = [key for key in self if key not in self._unscored]
        weights = dict.fromkeys(self, 0.0)
        if scored:
            elpd = np.array([np.asarray(self[key]._result.pointwise["elpd_loo"]) for key in scored])
            stacking = compat.stacking_weights(elpd[:, repeats(self._subject_weight)])
            weights |= zip(scored, stacking.tolist(), strict=True)
        return weights

    def _problems_of(self, key: Key, leads: bool) -> list[str]:
        """A model that trails has only its sampler's: unreliable scores err in its favour."""
        result = self[key]._result
        problems = result.problems if leads else result.health.problems(result.settings.method)
        return problems + (result.said(*DOUBTS) if leads or key in self._unscored else [])

    def _doubts(self, keys: list[Key], leading: list[Key]) -> list[str]:
        """What is wrong with these models, the best first. Only the first gets its remedies.

        The `leading` models are held to every check.
        """
        ranked = [key for key in self._ranking.index if key in keys]
        found = {key: self._problems_of(key, key in leading) for key in ranked}
        doubted = [key for key in found if found[key]]
        if not doubted:
            return []
        first, *others = doubted
        which = "The best model" if first == self._first else "The model"
        problems = " ".join(found[first])
        lines = [f"{which} ({display.model_name(*first)}) failed a check. {problems}"]
        if others:
            names = "; ".join(display.model_name(*key) for key in others)
            lines.append(f"Checks also failed for {names}: see their problems and scores().")
        return lines

    def _warn(self) -> None:
        """Give every warning that a new grid deserves. The best is checked for misfit."""
        best = self[self._first]
        scored = self._first not in self._unscored
        advice = self._in_best(best.advice) + self._of_shapes() if scored else []
        give_warnings(self._warnings(), self._in_best(best._result.undecided), advice)

    def _of_shapes(self) -> list[str]:
        """Whether the best γ may only be bending a measurement that the smallest takes straight."""
        gamma, intervals = self._first
        smaller = [own for own, count in self if count == intervals and own != "estimate"]
        if gamma == "estimate" or gamma == (least := min(smaller)):
            return []
        rival = self[least, intervals]
        usual = isinstance(rival._model.prior, StandardizedPrior)
        curves = rival._result.said("curve") if usual and rival.advice else []
        return [
            f"A measurement's shape may be what ranks γ, which would bias the other effects. At "
            f"γ = {least:g}: {curve} Or let bc.fit estimate γ."
            for curve in curves[:1]
        ]

    def _in_best(self, sentences: list[str]) -> list[str]:
        name = display.model_name(*self._first)
        return [f"In the best model ({name}): {sentence}" for sentence in sentences]

    def _warnings(self) -> list[str]:
        lost = [
            f"{display.model_name(*key)} could not be fitted ({why})."
            for key, why in self.failures.items()
        ]
        leading = [key for key in self if self._weights[key] >= _LEADING_WEIGHT]
        return self._invalid + self._doubts(list(self), [self._first, *leading]) + lost

    def _verdict(self) -> str:
        if self._first in self._unscored:
            return "No model could be ranked."
        best = f"Best by {self.criterion.upper()}: {display.model_name(*self._first)}."
        if self._invalid:  # and so are the standard errors of the gaps
            return best
        close = close_to_best(self._ranking, self.criterion)
        if not close:
            has_rivals = len(self) - len(self._unscored) > 1
            return f"{best} It is clearly ahead of every other model." if has_rivals else best
        return (
            f"{best} The data cannot tell it apart from {counted(len(close), 'other model')} "
            f"({'; '.join(display.model_name(*key) for key in close)}): each gap is within two "
            "standard errors, or too small to judge. grid.average() predicts without choosing."
        )

    def _bound_rivals(self) -> list[str]:
        close = close_to_best(self._ranking, self.criterion)
        bound = [display.model_name(*key) for key in close if self[key]._result.said("constraint")]
        return [
            f"The constraint decides the fit of {'; '.join(bound)}, and constraint='floor' may "
            "rank them otherwise: see grid[gamma, intervals].problems."
        ] * bool(bound)

    def _blocks(self) -> display.Blocks:
        model, best = self[self._first]._model, self[self._first]._result
        digits = {"lpml": 1, "dic": 1, "elpd_loo": 1, "distance": 1, "distance_se": 1, "weight": 2}
        digits[CRITERIA[self.criterion]] = 1
        digits |= {"max_pareto_k": 2, "divergences": 0, "min_ess": 0, "max_r_hat": 3}
        table = self.table
        shown = {name: table[name].map(f"{{:.{n}f}}".format) for name, n in digits.items()}
        return [
            f"Grid of {counted(len(table), 'Box–Cox hazard model')}",
            display.facts(model),
            pd.DataFrame(shown),
            self._verdict(),
            *self._bound_rivals(),
            *limits_of_comparison(model.cohort),
            *(f"Of the best model's scores: {note}" for note in best.said("note")),
            *(f"Warning: {line}" for line in self._warnings() + self._in_best(best.undecided)),
            *(f"Advice on the best model: {line}" for line in best.said(*ADVICE)),
        ]


def _index(keys: list[Key]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(keys, names=["gamma", "intervals"])
