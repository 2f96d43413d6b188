"""One Box–Cox hazard model, checked and ready to fit."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.partition import check_request, make_partition
from ..data.roles import Roles
from ..model.hazard import Gamma, read_gamma
from ..model.priors import Prior, read_prior, warn_of_thin_intervals
from ..model.specification import Specification
from ..plots import plot_nelson_aalen
from ..support.arrays import Floats
from ..support.errors import SamplingWarning, warn
from ..support.progress import progress_bar
from ..support.settings import Settings
from . import display
from .fit import Fit
from .fitting import sample_and_score


class BoxCoxHazard(display.Displayed):
    """The hazard (λ_j^γ + γ β'(z − z₀))^(1/γ) over a piecewise-constant baseline λ.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ x + y"`` or ``"Surv(start, stop, event) ~ x + y"``. The event may be
        a comparison, such as ``status == 2``. The right-hand side is formulaic's.
    data : DataFrame
        A pandas or polars frame. It is never changed.
    gamma : float or "estimate"
        From 0 (proportional hazards) to 1 (additive hazards).
    intervals : int, optional
        The number of baseline intervals, J, each with about as many events. 5 by default.
    cuts : list of float, optional
        The times at which the baseline changes, in place of `intervals`. With strata, one list
        for all or a dict of lists.
    prior : StandardizedPrior or YinIbrahimPrior, optional
        ``StandardizedPrior()`` by default.
    id : str, optional
        The column that says whose row each is, where subjects have several.
    strata : str or list of str, optional
        Columns whose levels each get their own cuts, baseline and reference covariates.
    missing : {"raise", "drop"}
        What to do with rows that lack a value which the model uses.

    Raises
    ------
    DataError
        If the data cannot be used as it is. The message names the remedy.

    Examples
    --------
    >>> from boxcox_pymc.datasets import load_gbsg2
    >>> BoxCoxHazard("Surv(time, event) ~ hormonal", load_gbsg2(), gamma=0.5, intervals=3).cuts
    array([500., 867.])
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        gamma: Gamma = 0.5,
        intervals: int | None = None,
        *,
        cuts: Sequence[float] | Mapping[Any, Sequence[float]] | None = None,
        prior: Prior | str | None = None,
        id: str | None = None,
        strata: str | Sequence[str] | None = None,
        missing: str = "raise",
    ) -> None:
        gamma = read_gamma(gamma)
        prior = read_prior(prior, gamma)
        check_request(intervals, cuts)
        cohort = Cohort.read(formula, data, Roles.read(id, strata), missing)
        partition = make_partition(cohort, intervals, cuts)
        warn_of_thin_intervals(prior, cohort, len(partition))
        self._specification = Specification.of(cohort, partition, gamma, prior)

    @classmethod
    def _of(cls, specification: Specification) -> "BoxCoxHazard":
        model = cls.__new__(cls)
        model._specification = specification
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._specification,)

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._specification.cohort.formula.text

    @property
    def gamma(self) -> Gamma:
        """γ, or ``"estimate"``."""
        return self._specification.gamma

    @property
    def prior(self) -> Prior:
        """The prior."""
        return self._specification.prior

    @property
    def cuts(self) -> Floats | dict[Any, Floats]:
        """The J − 1 times at which the baseline changes; with strata, a dict of them."""
        cohort = self._specification.cohort
        cuts = [np.array(own) for own in self._specification.partition.cuts]
        return dict(zip(cohort.stratum_labels, cuts, strict=True)) if cohort.strata else cuts[0]

    @property
    def reference(self) -> pd.Series | pd.DataFrame:
        """z₀, the design row whose hazard is the baseline; with strata, a row for each."""
        cohort = self._specification.cohort
        values = self._specification.scaled_prior.reference.copy()
        table = pd.DataFrame(values, pd.Index(cohort.stratum_labels), cohort.names)
        return (
            table.rename_axis(list(cohort.strata))
            if cohort.strata
            else table.iloc[0].rename("reference")
        )

    @cached_property
    def pymc_model(self) -> Any:
        """The ``pm.Model``, on which ``pm.sample()`` works.

        Its one free variable, ``x``, is flat. ``beta``, ``baseline`` and any ``gamma`` are
        deterministics, and the density is the sum of the potentials ``constrained_likelihood``,
        ``truncated_prior`` and ``jacobian``.
        """
        from ..kernel.pymc_model import build_pymc_model

        return build_pymc_model(self._specification)

    def fit(
        self,
        draws: int = 1000,
        *,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        random_seed: int | np.random.Generator | None = None,
        target_accept: float | None = None,
        method: str = "nuts",
        thin: int | None = None,
        progressbar: bool = True,
    ) -> Fit:
        """Sample the posterior, score it and check it.

        Parameters
        ----------
        draws : int
            Draws to keep from each chain.
        tune : int, optional
            Warm-up steps in each chain: 400 for NUTS, 2,000 for Gibbs.
        chains : int
            Number of chains.
        cores : int, optional
            Threads to use; all by default. The draws do not depend on it.
        random_seed : int or Generator, optional
            The same seed gives the same draws.
        target_accept : float, optional
            NUTS's target acceptance rate. By default 0.85, and the fit starts again at 0.95 and
            then 0.99 if more than one step in 1,000 diverges. `Fit.settings` has the one used.
        method : {"nuts", "gibbs"}
            NUTS, or the paper's Gibbs sampler.
        thin : int, optional
            Keep one step in this many. By default 5 for Gibbs; for NUTS 3 if the model is small
            (rows × parameters ≤ 25,000), which steadies its scores, and otherwise 1.
        progressbar : bool
            Whether to show progress in a terminal or in Jupyter.

        Returns
        -------
        Fit

        Warns
        -----
        SamplingWarning
            If divergences, R-hat, the effective sample size or Pareto k give cause for doubt.
        """
        settings = Settings.read(
            [self.gamma],
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores,
            random_seed=random_seed,
            target_accept=target_accept,
            method=method,
            thin=thin,
        )
        with progress_bar("Sampling", progressbar) as report:
            fit = Fit(self, sample_and_score(self._specification, settings, report))
        if fit.problems:
            warn(" ".join(fit.problems), SamplingWarning)
        return fit

    def plot_nelson_aalen(self, by: Any = None, *, ax: Any = None) -> Any:
        """Plot the data's cumulative hazard with 95% intervals, as in the paper's Figure 2.

        Parameters
        ----------
        by : str, Series or array, optional
            A column of the model, or a group for each row.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        return plot_nelson_aalen(self._specification.cohort, by, ax)

    def _blocks(self) -> display.Blocks:
        specification = self._specification
        name = display.model_name(self.gamma, specification.partition.most_intervals)
        labels = specification.interval_labels
        intervals = " ".join(labels if len(labels) <= 10 else [*labels[:5], "…", labels[-1]])
        facts = display.facts(specification) | {"intervals": intervals}
        return [f"Box–Cox hazard model: {name}", facts, *display.how_to_read(specification)]
