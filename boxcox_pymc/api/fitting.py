"""A model → its draws → their scores: the steps of one fit, as a job for any worker."""

import pandas as pd

from ..model.draws import Draws
from ..model.specification import Specification
from ..sampling.dispatch import sample
from ..scoring import diagnostics
from ..scoring.boundary import findings
from ..scoring.result import Result
from ..support.progress import Report
from ..support.settings import Settings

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
