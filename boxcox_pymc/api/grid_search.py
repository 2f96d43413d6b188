"""Fit every combination of γ and J."""

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ..data.frames import as_frame
from ..data.outcome_kinds import kind_of_outcome
from ..data.partition import Intervals
from ..formula.parsing import Formula
from ..model.hazard import Gamma
from ..model.model import Model
from ..scores.criteria import CRITERIA
from ..support.errors import DataError, require_choice
from ..support.settings import Settings
from ..support.workers import read_executor
from .fit import Fit
from .fitting import Fitted, fit_all, fit_and_score, needs_frailty_by_cell, with_frailty_by_cell
from .grid import Grid, Key
from .model import BoxCoxHazard
from .options import Options, with_options

_COUNTS = 1, 5, 10


@with_options
def fit_grid(
    formula: str,
    data: Any,
    gammas: Iterable[Gamma] | Gamma = (0, 0.25, 0.5, 0.75, 1),
    intervals: Iterable[Intervals] | Intervals | None = None,
    *,
    criterion: str = "lpml",
    executor: Executor | None = None,
    progressbar: bool = True,
    **options: Any,
) -> Grid:
    """Fit a model for each γ and each number of intervals, and rank them.

    Parameters
    ----------
    formula, data
        As for `fit`.
    gammas : list of float
        Values from 0 to 1, and perhaps ``"estimate"``.
    intervals : list of int, optional
        Numbers of baseline intervals, and perhaps ``"smooth"``. By default 1, 5, 10 and
        ``"smooth"``, but the paper's prior and sampler leave out the last, `cuts=` gives one
        partition, and a table of counts has its own bands.
    criterion : {"lpml", "dic", "loo", "waic"}
        The score that ranks the models.
    executor : concurrent.futures.Executor or Dask Client, optional
        Fit the models there, on one core each unless ``cores=`` says otherwise.
    progressbar : bool
        Whether to show one bar for the whole grid.
    **options
        Those of `fit`, with its defaults. Every model gets the same
        `random_seed`, so a cell equals that model fitted alone, whatever the executor. But a
        table gets a frailty for each cell only if it is overdispersed under every model.

    Returns
    -------
    Grid

    Warns
    -----
    SamplingWarning
        If a model fails a check, or cannot be fitted. The other models are kept.

    Examples
    --------
    >>> import boxcox_pymc as bc
    >>> trial = bc.datasets.load_gbsg2()
    >>> formula = "Surv(time, event) ~ hormonal"
    >>> grid = bc.fit_grid(formula, trial, gammas=(0, 1), intervals=5, random_seed=1)
    >>> grid.table.shape[0], grid[0, 5].model.gamma
    (2, 0.0)
    """
    require_choice("criterion", criterion, CRITERIA)
    if "gamma" in options:
        raise TypeError("fit_grid takes several values of γ. Write gammas=.")
    shared, sampling = Options.read(options)
    executor = read_executor(executor)
    settings = Settings.read(**sampling).for_executor(executor, sampling)
    counts = _usual_intervals(formula, shared, settings) if intervals is None else intervals
    asked = [
        replace(shared, gamma=gamma, intervals=count)
        for count in _as_list("intervals", counts)
        for gamma in _as_list("gammas", gammas)
    ]
    for own in asked:
        own.refuse_conflicts(formula, settings.method)
    models = _models(formula, data, asked)

    def fit_each() -> tuple[dict[Key, Fitted], dict[Key, str]]:
        jobs = {}
        for key, (model, own) in models.items():
            own.refuse_conflicts(model.cohort, settings.method)
            poisson = replace(own, frailty=own.frailty or False)
            jobs[key] = partial(fit_and_score, model, settings, poisson)
        return fit_all(jobs, f"Fitting {len(jobs)} models", executor, progressbar)

    done, failures = fit_each()
    # A frailty for each cell would hide the misfit that ranks the models, so all get it or none.
    if done and all(needs_frailty_by_cell(*own, shared) for own in done.values()):
        models = {key: (with_frailty_by_cell(model), own) for key, (model, own) in models.items()}
        done, failures = fit_each()
    fits = {}
    for key, (fitted, result) in done.items():
        model, own = models[key]
        # Another process sends back a copy of the data, where one will do for all.
        if executor and fitted.cohort.acted == model.cohort.acted:
            fitted = replace(fitted, cohort=model.cohort)
        fits[key] = Fit(BoxCoxHazard._of(fitted, own), result)
    if not fits:
        raise RuntimeError(
            f"No model could be fitted. The first gave {next(iter(failures.values()))}"
        )
    grid = Grid(fits, criterion, failures)
    grid._warn()
    return grid


def _usual_intervals(formula: str, options: Options, settings: Settings) -> list[Any]:
    with suppress(DataError):  # which reading the data will word better
        parsed = Formula.parse(formula)
        if options.cuts is None and kind_of_outcome(parsed).has_subjects:
            usual = None if settings.method == "gibbs" else options.baseline(parsed)
            return [*_COUNTS, usual] if usual else list(_COUNTS)
    return [None]


def _models(formula: str, data: Any, asked: list[Options]) -> dict[Key, tuple[Model, Options]]:
    """The data are read once, and once more if only some models have curves."""
    readers = {own.bends: own for own in asked}
    data = as_frame(data) if len(readers) > 1 else data
    cohorts = {bends: own.cohort(formula, data) for bends, own in readers.items()}
    alone, first, models = len({own.intervals for own in asked}) == 1, {}, {}
    for own in asked:
        if (key := (own.intervals, own.bends)) not in first:  # which warns once of its intervals
            first[key] = own.model(cohorts[own.bends], alone)
        like = first[key]
        model = Model.of(like.cohort, like.partition, own.gamma, like.prior, like.constraint)
        name = like.partition.name if own.intervals in (None, "smooth") else int(own.intervals)  # type: ignore[arg-type]
        models[own.gamma, name] = model, own
    return models


def _as_list(name: str, values: Any) -> list[Any]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    items = list(values) if several else [values]
    if not items:
        raise ValueError(f"{name} is empty. Give at least one value.")
    return items
