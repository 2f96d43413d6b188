"""A model → its draws → their scores: the steps of one fit, as a job for any worker."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from ..model.draws import Draws
from ..model.specification import Specification
from ..sampling.dispatch import sample
from ..scoring import diagnostics, scores
from ..scoring.boundary import findings
from ..scoring.result import Result
from ..support.progress import Report, ignore
from ..support.settings import Settings
from ..support.workers import Job, in_background, run_jobs
from .options import Key

_SAMPLING_SHARE = 0.85  # of a fit's time, for the progress bar


def sample_and_score(specification: Specification, settings: Settings, report: Report) -> Result:
    """Sample, score and check a model."""
    settings, samples = sample(
        specification, settings, lambda share: report(_SAMPLING_SHARE * share)
    )
    return Result.of_samples(
        specification,
        settings,
        samples,
        lambda share: report(_SAMPLING_SHARE + (1 - _SAMPLING_SHARE) * share),
    )


def fit_all(
    models: Mapping[Key, Specification], settings: Settings, executor: Any, report: Report
) -> Iterator[tuple[Key, Any]]:
    """Each model's `Result` or `Failure`, as they finish."""
    subjects = len(next(iter(models.values())).cohort.rows.outcome.subjects)
    # ArviZ scores in Python on one core, which leaves room to sample the next model.
    overlap = executor is None and settings.cores > 1 and subjects <= scores.MOST_SUBJECTS_FOR_ARVIZ

    def jobs() -> Iterator[tuple[Key, Job]]:
        for done, (key, model) in enumerate(models.items()):
            own = partial(_report_part, report, done, len(models)) if executor is None else ignore
            yield key, partial(sample if overlap else sample_and_score, model, settings, own)

    outcomes = run_jobs(jobs(), executor)
    if overlap:
        yield from in_background(lambda key, own: Result.of_samples(models[key], *own), outcomes)
        return
    for done, outcome in enumerate(outcomes, start=1):
        report(done / len(models))
        yield outcome


def _report_part(report: Report, done: int, total: int, share: float) -> None:
    report((done + share) / total)


def estimate(
    specification: Specification, settings: Settings, prob: float
) -> tuple[pd.DataFrame, list[str]]:
    """Sample a model for its estimates alone, without scores, and say what went wrong."""
    _, samples = sample(specification, settings, lambda share: None)
    names, values = diagnostics.stacked(specification, samples)
    health = diagnostics.Health.of(diagnostics.convergence(names, values), samples)
    binding = findings(Draws.of(specification, samples)).get("constraint")
    problems = health.problems(settings.method) + ([binding] if binding else [])
    return diagnostics.estimates(names, values, prob), problems
