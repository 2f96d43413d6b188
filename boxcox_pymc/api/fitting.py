"""Models → their checked draws. One loop serves grids, imputations, folds, studies and priors."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ..checks import diagnostics
from ..checks.boundary import will_need_events_reference
from ..checks.dispersion import overdispersed
from ..checks.result import Result
from ..model.draws import Draws
from ..model.model import Model
from ..model.naming import stacked
from ..model.priors import StandardizedPrior, learn_widening
from ..sampling.dispatch import sample
from ..sampling.preparing import prepare
from ..support.errors import DataWarning, MisfitWarning, SamplingWarning, warn
from ..support.progress import Report, ignore, part_of, progress_bar
from ..support.settings import Settings
from ..support.workers import Failure, Key, run_jobs
from .options import Options

_SAMPLING_SHARE = 0.7  # of a scored fit's time, for the progress bar
_USUAL_SHAPE = StandardizedPrior().baseline_shape
_CLUSTERS_FOR_AN_EVENT, _HARMLESS_LIFT = 20, 0.5

Fitted = tuple[Model, Result]


def fit_one(model: Model, settings: Settings, options: Options | None, report: Report) -> Fitted:
    """Sample a model, and check its draws. With `options`, their defaults may revise it."""
    settings.require_room(model.size)
    if settings.method == "nuts":
        report(0.0, "Loading the sampler (the first time, compiling it)")
        prepare()
    if options and options.recentre and will_need_events_reference(model):
        model = model.about_events()
    sampled = sample(model, settings, report)
    report(1.0, "Checking the draws")
    result = Result.of_samples(model, *sampled)
    if options and (better := revised(model, result, options)):
        options.refuse_conflicts(better.cohort, settings.method)
        return fit_one(better, settings, options, report)
    return model, result


def revised(model: Model, result: Result, options: Options) -> Model | None:
    """The model to fit in its place, if the draws show that one of the defaults must act."""
    if options.recentre and result.needs_events_reference and not model.centred_on_events:
        return model.about_events()
    if needs_frailty_by_cell(model, result, options):
        return with_frailty_by_cell(model)
    if model.cohort.roles.frailty and (lighter := _with_lighter_prior(model)) is not model:
        # In posterior SDs, how far the prior's events lift the baseline against the frailties.
        events, clusters = len(model.partition) * _USUAL_SHAPE, len(model.cohort.clusters)
        lift = events * result.samples.parameters["frailty_sd"].mean() / clusters**0.5
        return lighter if lift > _HARMLESS_LIFT else None
    return None


def needs_frailty_by_cell(model: Model, result: Result, options: Options) -> bool:
    """Whether a table that was fitted as Poisson counts varies by more than they do."""
    cohort, roles = model.cohort, model.cohort.roles
    modelled = cohort.outcome.has_subjects or roles.frailty or roles.design_based
    intercepts = (own.factor for own in model.groups.effects if own.column is None)
    modelled = modelled or cohort.counts.rows in map(cohort.counts.groups.get, intercepts)
    if modelled or options.frailty is not None:
        return False
    if not overdispersed(Draws.of(model, result.samples)):
        return False
    # A prior that holds a coefficient away from the data leaves residuals too: ask without it.
    if isinstance(prior := model.prior, StandardizedPrior):
        sd = max(prior.beta_sd, StandardizedPrior().beta_sd)
        if (vague := replace(prior, beta_sd=sd, coefficients=None, ratios=None)) != prior:
            free = replace(model, prior=vague, widening=learn_widening(vague, cohort))
            return overdispersed(Draws.of(free, sample(free, result.settings, ignore).samples))
    return True


def with_frailty_by_cell(model: Model) -> Model:
    """The model for such a table."""
    return _with_lighter_prior(replace(model, cohort=model.cohort.with_frailty_by_cell()))


def _with_lighter_prior(model: Model) -> Model:
    """Keep the default prior's half an event in each interval from outweighing the clusters.

    Frailties can undo any rise in the whole baseline, at a cost that grows only with their number.
    With few clusters for each interval, the prior would lift it a thousandfold.
    """
    clusters, prior = len(model.cohort.clusters), model.prior
    shape = float(f"{clusters / _CLUSTERS_FOR_AN_EVENT / len(model.partition):.1g}")
    usual = isinstance(prior, StandardizedPrior) and prior.baseline_shape == _USUAL_SHAPE
    if not (usual and 0 < shape < _USUAL_SHAPE) or model.partition.smooth:
        return model
    return replace(model, prior=replace(prior, baseline_shape=shape))


def fit_and_score(model: Model, settings: Settings, options: Options, report: Report) -> Fitted:
    """The same, with scores."""
    model, result = fit_one(model, settings, options, part_of(report, 0, _SAMPLING_SHARE))
    return model, result.scored_if_possible(model, part_of(report, _SAMPLING_SHARE, 1))


def fit_many(
    jobs: Iterable[tuple[Key, Callable[[Report], Any]]],
    count: int,
    description: str,
    executor: Any,
    shown: bool,
) -> Iterator[tuple[Key, Any]]:
    """Each of `count` jobs' result or `Failure`, as they finish, under one progress bar."""
    with progress_bar(description, shown) as report:
        watched = report if executor is None else ignore
        ready = (
            (key, partial(job, part_of(watched, n / count, (n + 1) / count)))
            for n, (key, job) in enumerate(jobs)
        )
        with closing(run_jobs(ready, executor)) as outcomes:
            for done, outcome in enumerate(outcomes, start=1):
                report(done / count)
                yield outcome


def fit_all(
    jobs: Mapping[Key, Callable[[Report], Fitted]], description: str, executor: Any, shown: bool
) -> tuple[dict[Key, Fitted], dict[Key, str]]:
    """Those that were fitted, and why the others failed, both in the jobs' order."""
    outcomes = dict(fit_many(jobs.items(), len(jobs), description, executor, shown))
    failures = {key: outcomes[key].reason for key in jobs if isinstance(outcomes[key], Failure)}
    return {key: outcomes[key] for key in jobs if key not in failures}, failures


def give_warnings(problems: list[str], undecided: list[str], advice: list[str]) -> None:
    """Those that any new result deserves."""
    if problems:
        warn(" ".join(problems), SamplingWarning)
    for sentence in undecided:
        warn(sentence, DataWarning)
    for sentence in advice:
        warn(sentence, MisfitWarning)


def estimates(model: Model, result: Result, prob: float) -> pd.DataFrame:
    """Every parameter's estimate and interval."""
    return diagnostics.estimates(*stacked(model, result.samples), prob)
