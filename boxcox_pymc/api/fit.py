"""A fitted model."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from ..checks import diagnostics
from ..checks.cumulative import check_table
from ..checks.residuals import residuals
from ..checks.result import Result
from ..model.draws import Draws
from ..model.naming import shown, stacked
from ..prediction.future import Projection
from ..prediction.posterior import Member, Posterior
from ..scores.criteria import limits_of_comparison, why_invalid
from ..storage import inference_data
from ..storage.fits import Saved
from ..support import compat
from ..support.arrays import Floats, Ints
from ..support.errors import SamplingWarning, require_share, warn
from ..support.finding import ADVICE, DOUBTS
from ..support.progress import progress_bar, takes_seconds
from . import display
from .one_hazard import OneHazard

_WORK_OF_CHECKING = 1000  # for each value of the design, as `takes_seconds` counts it


class Fit(OneHazard):
    """The posterior of one model. `fit`, `fit_grid` and `load` make it.

    Attributes
    ----------
    model : BoxCoxHazard
        The model that was fitted.

    Examples
    --------
    >>> import boxcox_pymc as bc
    >>> trial = bc.datasets.load_gbsg2()
    >>> fit = bc.fit("Surv(time, event) ~ hormonal", trial, gamma=0, random_seed=1)
    >>> fit.problems
    []
    >>> fit.survival({"hormonal": [0, 1]}, times=1825).summary()["estimate"].round(1).tolist()
    [0.4, 0.6]
    """

    def __init__(self, model: Any, result: Result) -> None:
        super().__init__("fit", {"options": model._options.to_save()})
        self.model, self._model, self._result = model, model._model, result

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler's options, with the seed that repeats this fit."""
        settings = self._result.settings.as_keywords()
        unused = {"gibbs": ["target_accept"], "external": ["tune", "target_accept", "random_seed"]}
        if settings.get("step") is not None:
            settings["target_accept"] = None
        return settings | dict.fromkeys(unused.get(settings["method"], []))

    @property
    def problems(self) -> list[str]:
        """The checks that this fit failed, each with its remedy. Empty if it is healthy.

        Doubts that concern only the scores come with `scores`, as a warning.
        """
        return self._result.problems

    @property
    def advice(self) -> list[str]:
        """Each misfit that is beyond chance and large enough to matter, with what to write instead.

        A new fit gives each as a `MisfitWarning`. Interval-censored fits are not checked.

        Examples
        --------
        >>> import boxcox_pymc as bc
        >>> trial = bc.datasets.load_gbsg2()
        >>> bc.fit("Surv(time, event) ~ hormonal", trial, gamma=0, random_seed=1).advice
        []
        """
        if not self._result.advised:
            work = _WORK_OF_CHECKING * self._cohort.rows.design.size
            with progress_bar("Checking the fit", takes_seconds(work)):
                self._result = self._result.with_advice(self._model)
        return self._result.said(*ADVICE)

    @cached_property
    def idata(self) -> Any:
        """The draws and data in ArviZ's container: ``InferenceData``, or ``DataTree`` in ArviZ 1.

        ``posterior_predictive`` holds times on study, censored as the data were, so that ArviZ's
        checks apply. Subjects are counted by position, so that it names nobody.

        Above 50 million subjects × draws, the groups ``log_likelihood`` and
        ``posterior_predictive`` wait for `add_log_likelihood` and `add_posterior_predictive`.
        A subject of weight k appears k times, so that ArviZ's scores are right.
        """
        result = self._result
        return compat.container(inference_data.groups(self._draws, result.samples, result.settings))

    def add_log_likelihood(self) -> Any:
        """Put ``log_likelihood`` into `idata`, at 8 bytes for each subject and draw.

        Returns
        -------
        InferenceData or DataTree
            `idata`.
        """
        result = self._result
        group = inference_data.log_likelihood_group(self._model, result.samples, result.settings)
        compat.set_group(self.idata, "log_likelihood", group)
        return self.idata

    def add_posterior_predictive(self) -> Any:
        """Put ``posterior_predictive`` into `idata`, at 8 bytes for each subject and draw.

        Returns
        -------
        InferenceData or DataTree
            `idata`.
        """
        group = inference_data.posterior_predictive_group(self._draws, self._result.settings)
        compat.set_group(self.idata, "posterior_predictive", group)
        return self.idata

    def summary(self, prob: float = 0.95, *, baseline: bool | None = None) -> pd.DataFrame:
        """Tabulate the coefficients, then the baseline, then any other parameters.

        A curve or a drift has its straight part among the coefficients, and rows for its σ (``sd``)
        and effective degrees of freedom (``edf``).

        Parameters
        ----------
        prob : float
            The highest-density intervals' probability.
        baseline : bool, optional
            Whether to list the baseline's values. By default they are, unless it is smooth.

        Returns
        -------
        DataFrame
            The median as ``estimate``; ``mean``, ``sd``, ``hdi_lower`` and ``hdi_upper``; and
            ``ess_bulk``, ``ess_tail``, ``r_hat`` and ``geweke_z``. ``attrs["notes"]`` gives the
            coefficients' units.
        """
        require_share("prob", prob)
        names, values, rows = self._listed(baseline)
        table = diagnostics.estimates(names, values, prob)
        table = pd.concat([table, self._result.convergence.iloc[rows]], axis=1)
        table = display.Estimates.of(table.assign(geweke_z=diagnostics.geweke_z(values)))
        table.attrs["notes"] = display.how_to_read(self._model)
        return table

    def scores(self) -> pd.Series:
        """Score the fit, leaving out one subject at a time. The first call does the work.

        Returns
        -------
        Series
            ``lpml`` (the paper's B), ``dic``, ``p_dic``, ``elpd_loo``, ``se_loo``, ``p_loo``,
            ``max_pareto_k``, ``elpd_waic`` and ``p_waic``. Lower is better for DIC, and higher
            for the others. Scores depend on the time unit, but their differences do not.
            ``attrs["notes"]`` lists what to bear in mind when comparing them.

        Warns
        -----
        SamplingWarning
            If Pareto k, or events whose hazard could be zero, make the scores unreliable; if
            a sampling design makes them invalid; or if a background column limits what they
            compare with.
        """
        result, cohort = self._shown_scores(), self._cohort
        scores, notes = result.scores.copy(), result.said("note")
        scores.attrs["notes"] = why_invalid(cohort) + limits_of_comparison(cohort) + notes
        return scores

    def cpo(self) -> pd.Series:
        """Give each subject's conditional predictive ordinate; their logs sum to ``lpml``.

        With weights, it is that of one of the subjects that a row stands for.

        Returns
        -------
        Series
            The density of an event, or probability of being censored, given all other subjects.
        """
        return np.exp(self._log_cpo()).rename("cpo")

    def residuals(self) -> pd.DataFrame:
        """Give each subject's residuals, from their posterior mean cumulative hazard since entry.

        Returns
        -------
        DataFrame
            ``events``, ``cox_snell``, ``martingale``, ``deviance``, and the posterior ``sd`` of
            the first two residuals. An event at time 0 has an infinite deviance residual. For a
            cell they are its count, its fitted count and Poisson residuals. A background is
            included, but with a subjects' column ``events`` is the chance of an excess event.
        """
        self._require_exact_times("residuals")
        return residuals(self._draws)

    def check_fit(self) -> pd.DataFrame:
        """Test each design column's form, and whether its effect drifts beyond what γ allows.

        The tests are Lin, Wei and Ying's (1993), on cumulative martingale residuals.

        Returns
        -------
        DataFrame
            A small ``p_form`` says that observed minus expected events drift along the column:
            write ``s(x)``. It is NaN where the form cannot be wrong, as for a column with two
            values. A small ``p_time`` says that they drift over follow-up: write ``tv(x)``, or try
            another γ. `advice` tells which misfit is also large enough to matter.
        """
        self._require_exact_times("check_fit")
        return check_table(self._draws)

    def plot_residuals(self, by: Any = "time", *, prob: float = 0.95, ax: Any = None) -> Any:
        """Plot cumulative martingale residuals, in the band that holds a right model's.

        Parameters
        ----------
        by : str, Series or array
            A design column, a numeric column of the model, or a value for each row. ``"time"``
            gives a line for each design column, in units of its own band.
        prob : float
            The probability that a right model's whole line stays in the band.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        require_share("prob", prob)
        self._require_exact_times("plot_residuals")
        return plots.plot_residuals(self._draws, by, prob, ax)

    def plot_rates(
        self, along: Any = None, *, by: Any = None, prob: float = 0.95, ax: Any = None
    ) -> Any:
        """Plot a table's observed rates, with exact Poisson intervals, against the fitted ones.

        Cells that share a place on the axis and a group are pooled. With a background, both
        rates include it.

        Parameters
        ----------
        along : str, Series or array, optional
            A column of the model, or a value for each cell. By default the bands of time, and
            without those the first stratum or covariate.
        by : str, Series or array, optional
            A column of the model, or a group for each cell: a line for each group.
        prob : float
            The probability of the bands and of the intervals.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import boxcox_pymc as bc
        >>> doctors = bc.datasets.load_british_doctors()
        >>> formula = "Rate(deaths, person_years) ~ smoker"
        >>> fit = bc.fit(formula, doctors, gamma=0.5, strata="age", random_seed=1)
        >>> fit.plot_rates("age", by="smoker").get_xlabel()
        'age'
        """
        require_share("prob", prob)
        if self._cohort.outcome.has_subjects:
            raise ValueError(
                "plot_rates is for a table of counts, Rate(...). For subjects, use plot_survival."
            )
        return plots.plot_rates(self._draws, along, by, prob, ax)

    def plot_cpo(self, *, ax: Any = None) -> Any:
        """Plot each subject's log CPO by position, and name the lowest.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        # This figure is where a user looks for those who sway the fit, so Pareto k is no news.
        return plots.plot_cpo(self._log_cpo(doubted=False).to_numpy(), self._cohort, ax)

    @cached_property
    def _draws(self) -> Draws:
        return Draws.of(self._model, self._result.samples)

    @property
    def _member(self) -> Member:
        member = Member.of(self._draws, self._result.settings, Projection(**self._projection))
        return replace(member, saved_lowest=self._about.get("lowest", ()))

    @property
    def _posterior(self) -> Posterior:
        return Posterior.of(self._member)

    @property
    def _fits(self) -> list["Fit"]:
        return [self]

    def _saved(self, outermost: bool = False) -> Saved:
        if outermost and self._cohort.has_rows:
            self._result = self._result.scored_if_possible(self._model)
        for why in self._result.said("unscored"):
            warn(f"{why} The fit is saved without scores.", SamplingWarning)
        saved = super()._saved(outermost)
        saved.about["lowest"] = self._member.lowest
        return replace(saved, parts=[(self._model, self._result)])

    def _listed(self, baseline: bool | None = None) -> tuple[pd.Index, Floats, Ints]:
        """The parameters that a summary lists: their names, draws, and places among them all."""
        model = self._model
        names, values = stacked(model, self._result.samples)
        baseline = not model.partition.smooth if baseline is None else baseline
        rows = shown(pd.DataFrame(index=range(len(names))), model, baseline).index.to_numpy()
        return names[rows], values[..., rows], rows

    def _shown_scores(self, doubted: bool = True) -> Result:
        """The result with its scores, for a user who is about to see them."""
        self._result = self._result.scored(self._model)
        cohort = self._cohort
        doubts = why_invalid(cohort)
        doubts += self._result.said(*DOUBTS) if doubted else []
        if isinstance(cohort.roles.background, str) and cohort.outcome.has_subjects:
            doubts += limits_of_comparison(cohort)
        if doubts:
            warn(" ".join(doubts), SamplingWarning)
        return self._result

    def _log_cpo(self, doubted: bool = True) -> pd.Series:
        subjects = self._cohort.rows.outcome.subjects
        return self._shown_scores(doubted).pointwise["lpml"].set_axis(subjects)

    def _require_exact_times(self, name: str) -> None:
        if self._cohort.rows.outcome.windowed.any():
            raise ValueError(
                f"{name} needs exact event times, and these are interval-censored. Check the fit "
                "with plot_survival(by=...), which uses Turnbull's estimate, or with cpo()."
            )

    def _blocks(self) -> display.Blocks:
        model, result = self._model, self._result
        facts = display.facts(model, result.samples.edits) | {"sampler": display.sampling([result])}
        effects = self._effects_blocks() or [diagnostics.estimates(*self._listed()[:2], 0.95)]
        return [
            f"Box–Cox hazard fit: {display.what_gamma_says(model, self._draws.gamma)}",
            *effects,
            facts,
            *self._assumed(),
            *(f"Warning: {problem}" for problem in self.problems + result.undecided),
            *(f"Advice: {sentence}" for sentence in result.said(*ADVICE)),
        ]
