"""A fitted model."""

import os
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from ..model.draws import Draws
from ..prediction.mixture import Mixture
from ..scoring import diagnostics
from ..scoring.residuals import residuals
from ..scoring.result import Result
from ..storage import inference_data
from ..storage.contents import Contents, write
from ..support import compat
from ..support.errors import require_share
from . import display
from .predictor import Predictor


class Fit(Predictor):
    """The posterior of one model. `BoxCoxHazard.fit`, `fit_grid` and `load` make it.

    Attributes
    ----------
    model : BoxCoxHazard
        The model that was fitted.
    """

    def __init__(self, model: Any, result: Result) -> None:
        self.model, self._specification, self._result = model, model._specification, result

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self.model, self._result)

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler's options, with the seed that repeats this fit."""
        settings = asdict(self._result.settings)
        return settings | ({"target_accept": None} if settings["method"] == "gibbs" else {})

    @property
    def problems(self) -> list[str]:
        """The checks that this fit failed, each with its remedy. Empty if it is healthy."""
        result, subjects = self._result, self._specification.cohort.rows.outcome.subjects
        k = result.pointwise["pareto_k"].to_numpy()
        unreliable = diagnostics.pareto_problems(k, subjects, result.health.total_draws)
        return result.health.problems(result.settings.method) + unreliable

    @cached_property
    def idata(self) -> Any:
        """The draws and data in ArviZ's container: ``InferenceData``, or ``DataTree`` in ArviZ 1.

        ``posterior_predictive`` holds event times, censored at the data's last time.
        ``az.loo_pit`` and ``az.plot_ppc`` do not know that observed times are censored, and make
        a right model look miscalibrated: use `plot_survival` or `check_fit`.

        Above 50 million subjects × draws, the groups ``log_likelihood`` and
        ``posterior_predictive`` wait for `add_log_likelihood` and `add_posterior_predictive`.
        """
        groups = inference_data.small_groups(self._specification, self._result.samples)
        if len(self._result.pointwise) * len(self._draws) <= inference_data.MOST_POINTWISE_VALUES:
            source = self._draws, self._result.settings
            groups["log_likelihood"] = inference_data.log_likelihood_group(*source)
            groups["posterior_predictive"] = inference_data.posterior_predictive_group(*source)
        return compat.container(groups)

    def add_log_likelihood(self) -> Any:
        """Put ``log_likelihood`` into `idata`, at 8 bytes for each subject and draw.

        Returns
        -------
        InferenceData or DataTree
            `idata`.
        """
        group = inference_data.log_likelihood_group(self._draws, self._result.settings)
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

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, then the baseline, then any γ.

        Parameters
        ----------
        prob : float
            The highest-density intervals' probability.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``hdi_lower``, ``hdi_upper``, ``ess_bulk``, ``ess_tail``, ``r_hat``
            and ``geweke_z``.
        """
        require_share("prob", prob)
        names, values = diagnostics.stacked(self._specification, self._result.samples)
        table = pd.concat(
            [diagnostics.estimates(names, values, prob), self._result.convergence], axis=1
        )
        return table.assign(geweke_z=diagnostics.geweke_z(values))

    def scores(self) -> pd.Series:
        """Score the fit, leaving out one subject at a time.

        Returns
        -------
        Series
            ``lpml`` (the paper's B), ``dic``, ``p_dic``, ``elpd_loo``, ``se_loo``, ``p_loo``,
            ``max_pareto_k``, ``elpd_waic`` and ``p_waic``. Lower is better for DIC, and higher
            for the others. Scores depend on the time unit, but their differences do not.
        """
        return self._result.scores.copy()

    def cpo(self) -> pd.Series:
        """Give each subject's conditional predictive ordinate; their logs sum to ``lpml``.

        Returns
        -------
        Series
            The density of an event, or probability of being censored, given all other subjects.
        """
        subjects = self._specification.cohort.rows.outcome.subjects
        return pd.Series(np.exp(self._result.pointwise["lpml"].to_numpy()), subjects, name="cpo")

    def residuals(self) -> pd.DataFrame:
        """Give each subject's residuals, from their posterior mean cumulative hazard since entry.

        Returns
        -------
        DataFrame
            ``events``, ``cox_snell``, ``martingale``, ``deviance``, and the posterior ``sd`` of
            the first two residuals. An event at time 0 has an infinite deviance residual.
        """
        return residuals(self._draws)

    def plot_survival(self, by: Any = None, *, prob: float = 0.95, ax: Any = None) -> Any:
        """Plot posterior survival over the Kaplan–Meier estimate.

        Parameters
        ----------
        by : str, Series or array, optional
            A column of the model, or a group for each row.
        prob : float
            The bands' probability.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        require_share("prob", prob)
        return plots.plot_survival(self._draws, by, prob, ax)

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
        log_cpo = self._result.pointwise["lpml"].to_numpy()
        return plots.plot_cpo(log_cpo, self._specification.cohort.rows.outcome, ax)

    def plot_gamma(self, *, ax: Any = None) -> Any:
        """Plot γ's posterior against its prior, for a fit with ``gamma="estimate"``.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        gamma = self._draws.gamma
        if isinstance(gamma, float):
            raise ValueError(f"γ is fixed at {gamma:g} here. Fit with gamma='estimate' to plot it.")
        return plots.plot_gamma(gamma, self._specification.scaled_prior.gamma_shapes, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `load`. It holds the patients' data.

        Parameters
        ----------
        path : path
            An older file there is replaced only once the new one is whole.
        """
        write(path, Contents([(self._specification, self._result)], grid=None))

    @cached_property
    def _draws(self) -> Draws:
        return Draws.of(self._specification, self._result.samples)

    @property
    def _mixture(self) -> Mixture:
        return Mixture([(np.arange(len(self._draws)), self._draws)], self._result.settings.chains)

    def _blocks(self) -> display.Blocks:
        specification = self._specification
        settings, health = self._result.settings, self._result.health
        scores = self.scores()
        sampler = {"nuts": "NUTS", "gibbs": "Gibbs"}[settings.method]
        facts = display.facts(specification) | {
            "sampler": (
                f"{sampler}, {settings.chains} × {settings.draws:,} draws: R-hat ≤ "
                f"{health.max_r_hat:.3f}, ESS ≥ {health.min_ess:,.0f}, "
                f"{health.divergences} divergent"
            ),
            "scores": "LPML {lpml:.1f}, DIC {dic:.1f}, LOO {elpd_loo:.1f} (SE {se_loo:.1f})".format(
                **scores
            ),
        }
        table = self.summary()[["mean", "sd", "hdi_lower", "hdi_upper"]]
        tables = [table]
        if specification.gamma == 0 and specification.cohort.names:
            with np.errstate(over="ignore"):
                ratios = np.exp(table.iloc[: len(specification.cohort.names)].drop(columns="sd"))
            tables.append(ratios.set_axis(["hazard_ratio", "lower", "upper"], axis=1))
        name = display.model_name(specification.gamma, specification.partition.most_intervals)
        notes = ["Intervals hold 95% of the posterior.", *display.how_to_read(specification)]
        warnings = [f"Warning: {problem}" for problem in self.problems]
        return [f"Box–Cox hazard fit: {name}", facts, *tables, " ".join(notes), *warnings]
