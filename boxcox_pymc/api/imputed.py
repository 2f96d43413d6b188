"""Fits of one model to several completed frames, pooled."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..checks import diagnostics
from ..imputation import pooling
from ..imputation.cohorts import USUAL_COUNT, completed_cohorts
from ..model import naming
from ..model.draws import Draws, Samples
from ..model.model import Model
from ..prediction.posterior import Posterior
from ..support.errors import require_share, without_named_rows
from ..support.settings import Settings, read_seed
from ..support.workers import read_executor
from . import display
from .fit import Fit
from .fitting import fit_all, fit_one, give_warnings, revised
from .model import BoxCoxHazard
from .one_hazard import OneHazard
from .options import Options, with_options


class Imputed(OneHazard):
    """One model's posterior, pooled over imputations. `fit_imputed` and `load` make it.

    It predicts and contrasts like a `Fit`. Each answer is computed within each fit, on that fit's
    own completed frame, and the draws are then joined and widened to Rubin's variance.

    Attributes
    ----------
    fits : list of Fit
        One for each completed frame. They share cuts, knots, levels and the reference patient.
        Scores, residuals and ``idata`` belong to them, and not to the pooled draws.
    """

    def __init__(
        self, fits: Sequence[Fit], random_seed: int, filled: dict[str, int], failures: list[str]
    ) -> None:
        anonymous = list(map(without_named_rows, failures))
        about = {"random_seed": random_seed, "filled": filled, "failures": anonymous}
        super().__init__("imputed", about, fits)
        self.fits, self._failures = list(fits), failures

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler's options, with the seed that repeats the imputations and the fits."""
        return self.fits[0].settings | {"random_seed": self._about["random_seed"]}

    @property
    def problems(self) -> list[str]:
        """The checks that any fit failed on its own. Empty if all are healthy."""
        found = [f"An imputation was left out: {reason}" for reason in self._failures[:1]]
        troubled = [number for number, fit in enumerate(self.fits) if fit.problems]
        if troubled:
            worst = max(troubled, key=lambda number: len(self.fits[number].problems))
            which = f"{len(troubled)} of {len(self.fits)} fits failed a check. In fits[{worst}]:"
            first, *rest = self.fits[worst].problems
            found += [f"{which} {first}", *rest]
        return found

    @cached_property
    def advice(self) -> list[str]:
        """How the model misses the data, if it does in most of the completed frames."""
        return _said_by_most([fit.advice for fit in self.fits])

    def summary(self, prob: float = 0.95, *, baseline: bool | None = None) -> pd.DataFrame:
        """Tabulate the parameters over the draws of all the fits.

        Parameters
        ----------
        prob, baseline
            As for `Fit.summary`.

        Returns
        -------
        DataFrame
            ``estimate``, ``mean``, ``sd``, ``hdi_lower`` and ``hdi_upper``; ``fmi``, the fraction
            of missing information; and the worst ``ess_bulk``, ``ess_tail`` and ``r_hat`` of any
            one fit.
        """
        require_share("prob", prob)
        model, (names, draws) = self.fits[0]._model, self._stacked(self._samples)
        _, unwidened = self._stacked([fit._result.samples for fit in self.fits])
        checks = [fit._result.convergence for fit in self.fits]
        table = diagnostics.estimates(names, draws, prob).assign(
            fmi=pooling.missing_information(unwidened),
            ess_bulk=np.min([own["ess_bulk"] for own in checks], axis=0),
            ess_tail=np.min([own["ess_tail"] for own in checks], axis=0),
            r_hat=np.max([own["r_hat"] for own in checks], axis=0),
        )
        listed = not model.partition.smooth if baseline is None else baseline
        table = display.Estimates(naming.shown(table, model, listed))
        table.attrs["notes"] = display.how_to_read(model)
        return table

    @cached_property
    def _samples(self) -> list[Samples]:
        """Each fit's draws. Joined as they are, few imputations would give too narrow intervals."""
        own = [(fit._model, fit._result.samples) for fit in self.fits]
        widens = self.fits[0]._result.settings.small_sample
        return pooling.widened(own) if widens else [samples for _, samples in own]

    @cached_property
    def _posterior(self) -> Posterior:
        each = zip(self.fits, self._samples, strict=True)
        return Posterior.of(*(replace(f._member, draws=Draws.of(f._model, own)) for f, own in each))

    def _stacked(self, samples: list[Samples]) -> tuple[pd.Index, Any]:
        """The parameters' names, and their draws as (fit, draw, parameter)."""
        each = [naming.stacked(self.fits[0]._model, own) for own in samples]
        return each[0][0], np.array([np.concatenate(draws) for _, draws in each])

    @property
    def _undecided(self) -> list[str]:
        return _said_by_most([fit._result.undecided for fit in self.fits])

    def _blocks(self) -> display.Blocks:
        model, table = self.fits[0]._model, self.summary()
        source = ", ".join(f"{count:,} in {name}" for name, count in self._about["filled"].items())
        facts = display.facts(model) | {
            "imputed": f"{len(self.fits)} frames{f' (gaps: {source})' * bool(source)}; up to "
            f"{table['fmi'].max():.0%} of a parameter's information is missing (fmi)",
            "sampler": display.sampling([fit._result for fit in self.fits]),
        }
        gamma = np.hstack([member.draws.gamma for member in self._posterior.members])
        return [
            f"Box–Cox hazard fit with imputation: {display.what_gamma_says(model, gamma)}",
            *(self._effects_blocks() or [table.iloc[:, :6]]),
            facts,
            *self._assumed(),
            *(f"Warning: {problem}" for problem in self.problems + self._undecided),
            *(f"Advice: {sentence}" for sentence in self.advice),
        ]


@with_options
def fit_imputed(
    formula: str,
    data: Any,
    imputations: int = USUAL_COUNT,
    *,
    auxiliary: str | Sequence[str] | None = None,
    executor: Executor | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    **options: Any,
) -> Imputed:
    """Fit a model to data with missing covariates, by multiple imputation.

    Each gap is filled with the value of a subject who is alike in the other columns and in outcome.
    That is valid if, given those, whether a value is missing does not depend on the value itself.

    Parameters
    ----------
    formula : str
        As for `fit`.
    data : DataFrame, or list of DataFrame
        A frame with gaps, which needs the extra ``[impute]``. Or frames that something else has
        completed: a list, or the one long table that R's ``mice::complete(imp, "long")`` gives.
    imputations : int
        How many completed frames to make.
    auxiliary : str or list of str, optional
        Columns outside the model that help to predict the missing values, or why they are missing.
    executor : concurrent.futures.Executor or Dask Client, optional
        Sample the fits there, on one core each unless ``cores=`` says otherwise.
    random_seed : int or Generator, optional
        The same seed gives the same imputations and draws, whatever the executor.
    progressbar : bool
        Whether to show progress.
    **options
        Those of `fit`, with its defaults. ``missing="drop"`` leaves out the rows that lack what is
        never imputed: the outcome, an id, a cluster, a weight or a background hazard.

    Returns
    -------
    Imputed

    Warns
    -----
    SamplingWarning
        If any fit fails a check.
    MisfitWarning
        If the model misses the data in most of the completed frames.

    Examples
    --------
    >>> from boxcox_pymc.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> trial["size"] = trial["size"].mask(trial.index % 5 == 0)
    >>> pooled = fit_imputed("Surv(time, event) ~ size", trial, 3, gamma=0, random_seed=1)
    >>> len(pooled.fits), "fmi" in pooled.summary()
    (3, True)
    """
    asked, sampling = Options.read(options)
    executor, seed = read_executor(executor), read_seed(random_seed)
    settings = Settings.read(**sampling).for_executor(executor, sampling)
    asked.refuse_conflicts(formula, settings.method)
    of_imputations, of_fits = np.random.default_rng(seed).spawn(2)
    read = partial(asked.cohort, formula)
    cohorts, filled = completed_cohorts(
        formula, data, read, asked.roles, imputations, auxiliary, of_imputations, progressbar
    )
    model: Model | None = asked.model(cohorts[0])
    while model:  # all the fits must share one model, so the first decides on any revision
        asked.refuse_conflicts(model.cohort, settings.method)
        by_cell = model.cohort.roles != cohorts[0].roles
        each = (replace(model, cohort=c.with_frailty_by_cell() if by_cell else c) for c in cohorts)
        jobs = [partial(fit_one, own, settings.with_seed(of_fits), None) for own in each]
        title = f"Fitting {len(jobs)} imputations"
        fitted, failed = fit_all(dict(enumerate(jobs)), title, executor, progressbar)
        done, failures = list(fitted.values()), list(failed.values())
        model = revised(*done[0], asked) if done else None
    fits = [Fit(BoxCoxHazard._of(model, asked), result) for model, result in done]
    if len(fits) < 2:
        raise RuntimeError(f"{len(failures)} of {len(jobs)} fits failed. One gave {failures[0]}")
    pooled = Imputed(fits, seed, filled, failures)
    give_warnings(pooled.problems, pooled._undecided, pooled.advice)
    return pooled


def _said_by_most(sentences: list[list[str]]) -> list[str]:
    said = [own for own in sentences if own]
    return said[0] if 2 * len(said) > len(sentences) else []
