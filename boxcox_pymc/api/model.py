"""One Box–Cox hazard model, checked and ready to fit."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..checks.result import Result
from ..data.labels import ByLabel
from ..data.partition import Intervals
from ..kernel.mode import find_target
from ..kernel.target import Target
from ..model.edits import Edits
from ..model.hazard import Gamma
from ..model.model import Model
from ..model.priors import Prior
from ..plots import plot_nelson_aalen
from ..sampling.dispatch import sample_edited, until_healthy
from ..sampling.graph_sampler import read_draws, sample_graph
from ..support.arrays import Floats
from ..support.errors import listed
from ..support.progress import ignore, progress_bar
from ..support.settings import Settings
from . import display
from .fit import Fit
from .fitting import fit_one, give_warnings
from .options import Options, with_options


class BoxCoxHazard(display.Displayed):
    """The hazard (λ_j^γ + γ β'(z − z₀))^(1/γ) over a piecewise-constant baseline λ.

    It is checked and ready to sample. `fit` builds and samples one in a single call.

    Parameters
    ----------
    formula, data, gamma, intervals, **options
        The model's options, with their defaults, as for `fit`.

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

    @with_options
    def __init__(
        self,
        formula: str,
        data: Any,
        gamma: Gamma = Options.gamma,
        intervals: Intervals | None = Options.intervals,
        **options: Any,
    ) -> None:
        asked, _ = Options.read({"gamma": gamma, "intervals": intervals, **options}, samples=False)
        asked.refuse_conflicts(formula)
        self._model = asked.model(asked.cohort(formula, data))
        self._options, self._tracker = asked, Edits()

    @classmethod
    def _of(cls, model: Model, options: Options, lost: tuple[str, ...] = ()) -> "BoxCoxHazard":
        made = cls.__new__(cls)
        made._model, made._options, made._tracker = model, options, Edits(lost)
        return made

    def _refit(self, rows: pd.DataFrame) -> "BoxCoxHazard":
        """The same options on other rows, with cuts, knots and scales learnt afresh."""
        self._refuse_edits("A refit")
        # Fewer rows must not turn strata that had their own baselines into matched sets.
        options = self._options
        options = replace(options, share_strata=False) if self._model.cohort.strata else options
        return self._of(options.model(options.cohort(self.formula, rows)), options)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._model, self._options, self._edits)

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._model.cohort.formula.text

    @property
    def gamma(self) -> Gamma:
        """γ, or ``"estimate"``."""
        return self._model.gamma

    @property
    def prior(self) -> Prior:
        """The prior."""
        return self._model.prior

    @property
    def constraint(self) -> str:
        """``"paper"`` or ``"floor"``."""
        return self._model.constraint

    @property
    def cuts(self) -> Floats | dict[Any, Floats]:
        """The J − 1 times at which the baseline changes; with strata, a dict of them."""
        cohort = self._model.cohort
        cuts = [np.array(own) for own in self._model.partition.cuts]
        return ByLabel(zip(cohort.stratum_labels, cuts, strict=True)) if cohort.strata else cuts[0]

    @property
    def reference(self) -> pd.Series | pd.DataFrame:
        """z₀, the design row whose hazard is the baseline; with strata, a row for each."""
        cohort = self._model.cohort
        values = self._model.scaled_prior.reference.copy()
        table = pd.DataFrame(values, pd.Index(cohort.stratum_labels), cohort.names)
        if cohort.strata:
            return table.rename_axis(list(cohort.strata))
        return table.iloc[0].rename("reference")

    @cached_property
    def pymc_model(self) -> Any:
        """The ``pm.Model`` that defines this model. `fit` honours what you add to it.

        Its one free variable, ``x``, is flat. ``beta``, ``baseline`` and any ``drift``, ``gamma``,
        ``baseline_sd``, ``term_sd`` and ``frailty_sd`` are deterministics, and the density is the
        sum of the potentials
        ``constrained_likelihood``, ``truncated_prior`` and ``jacobian``.
        """
        from ..model.graph import build_graph

        return self._tracker.watch(build_graph(self._model, self._target.coordinates))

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
        small_sample: bool = True,
        progressbar: bool = True,
        **options: Any,
    ) -> Fit:
        """Sample the posterior, and check the draws and the fit.

        Parameters
        ----------
        draws : int
            Draws to keep from each chain.
        tune : int, optional
            Warm-up steps in each chain: 200 for NUTS (400 if it starts again), 1,000 for PyMC and
            2,000 for Gibbs.
        chains : int
            Number of chains.
        cores : int, optional
            Threads to use; all by default. The draws do not depend on it.
        random_seed : int or Generator, optional
            The same seed gives the same draws.
        target_accept : float, optional
            NUTS's target acceptance rate. By default 0.85, at which it first tries fixed steps,
            which suit a nearly normal posterior. Failing those, it goes on to 0.95 and 0.99 as far
            as divergences require. `Fit.settings` has the one used.
        method : {"nuts", "gibbs", "pymc"}
            NUTS on the compiled kernel, the paper's Gibbs sampler, or ``pm.sample`` on
            `pymc_model`. After an edit that the kernel cannot take, ``"nuts"`` means ``"pymc"``.
        thin : int, optional
            Keep one step in this many. By default 5 for Gibbs. For NUTS it is 1, but a small model
            whose chains mix slowly is run again with up to 10.
        small_sample : bool
            Whether robust intervals allow for few clusters, and pooled ones for few imputations.
        progressbar : bool
            Whether to show progress in a terminal or in Jupyter.
        **options
            For ``pm.sample``, such as ``nuts_sampler="numpyro"``.

        Returns
        -------
        Fit

        Raises
        ------
        RuntimeError
            If the paper's constraint binds so hard that sampling would take many minutes. Use the
            floor, or give `target_accept` to wait.

        Warns
        -----
        SamplingWarning
            If the sampler gives cause for doubt, or something other than the data decides the fit.
        MisfitWarning
            If the model misses the data by enough to change a conclusion: see `Fit.advice`.
        """
        model, edits = self._model, self._edits
        if method == "gibbs":
            self._refuse_edits("The Gibbs sampler")
        read = partial(
            Settings.read,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores,
            random_seed=random_seed,
            target_accept=target_accept,
            thin=thin,
            small_sample=small_sample,
            **options,
        )
        settings = read(method="pymc" if edits and method == "nuts" else method)
        self._options.refuse_conflicts(model.cohort, settings.method)
        if settings.method != "pymc":
            with progress_bar("Sampling", progressbar) as report:
                fitted, result = fit_one(model, settings, self._options, report)
            own = self if fitted is model else self._of(fitted, self._options)
            return own._checked(result)
        if not edits and (own := self._revised) is not self:
            return own.fit(**read.keywords, method=method, progressbar=progressbar)
        graph, run = self._whole_graph(), None
        if method == "nuts" and not options:
            with progress_bar("Sampling", progressbar) as report:
                run = sample_edited(graph, edits, model, read(), report)
        sampler = partial(sample_graph, graph, self._target, edits, progressbar)
        return self._checked(Result.of_samples(model, *(run or until_healthy(sampler, settings))))

    def fit_from(self, idata: Any) -> Fit:
        """Make a `Fit` of draws of `pymc_model`, however they were made.

        Parameters
        ----------
        idata : InferenceData or DataTree
            Such as ``pm.sample(model=model.pymc_model)`` returns.

        Returns
        -------
        Fit

        Raises
        ------
        DataError
            If the draws are of another model.
        """
        self._options.refuse_conflicts(self._model.cohort, "pymc")
        samples = read_draws(idata, self._whole_graph(), self._target, self._edits)
        settings = Settings.of_given_draws(*samples.parameters["baseline"].shape[:2])
        return self._checked(Result.of_samples(self._model, settings, samples))

    def plot_nelson_aalen(self, by: Any = None, *, ax: Any = None) -> Any:
        """Plot the data's cumulative hazard with 95% intervals, as in the paper's Figure 2.

        For interval-censored data it is −log of Turnbull's estimate, without intervals. There are
        none under ``sampling_weights=`` or ``cluster=`` either.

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
        return plot_nelson_aalen(self._model.cohort, by, ax)

    @cached_property
    def _target(self) -> Target:
        return find_target(self._model)

    @property
    def _edits(self) -> tuple[str, ...]:
        return self._tracker.found_in(self.__dict__.get("pymc_model"))

    def _whole_graph(self) -> Any:
        self._tracker.require_whole(self.pymc_model)
        if self._revised is not self:
            raise ValueError(
                "These data call for a default that pymc_model lacks: a frailty for overdispersed "
                "counts, or a lighter prior beside few clusters. Fit without edits first, and use "
                "that fit.model in place of this model. frailty=False keeps Poisson counts."
            )
        return self.pymc_model

    @cached_property
    def _revised(self) -> "BoxCoxHazard":
        """With the defaults that only draws can call for, and whose lack no check would tell."""
        model, options = self._model, replace(self._options, recentre=False)
        plain = not model.cohort.outcome.has_subjects and options.frailty is None
        if not (plain or (model.cohort.roles.frailty and not model.partition.smooth)):
            return self
        fitted, _ = fit_one(model, Settings.read(random_seed=0), options, ignore)
        return self if fitted is model else self._of(fitted, self._options)

    def _refuse_edits(self, what: str) -> None:
        if edits := self._edits:
            raise ValueError(
                f"{what} cannot honour the edits to pymc_model ({listed(edits)}). Use fit() on "
                "this model, or make a new BoxCoxHazard to go without them."
            )

    def _checked(self, result: Result) -> Fit:
        fit = Fit(self, result)
        give_warnings(fit.problems, result.undecided, fit.advice)
        return fit

    def _blocks(self) -> display.Blocks:
        model = self._model
        name = display.model_name(self.gamma, model.partition.name)
        labels = model.interval_labels
        intervals = " ".join(labels if len(labels) <= 10 else [*labels[:5], "…", labels[-1]])
        facts = display.facts(model, self._edits) | {"intervals": intervals}
        return [f"Box–Cox hazard model: {name}", facts, *display.how_to_read(model)]
