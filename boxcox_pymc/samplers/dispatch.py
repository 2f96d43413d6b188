"""Run the sampler that the settings name."""

from ..specification import Specification
from .gibbs import sample_gibbs
from .nuts import sample_nuts
from .settings import Report, Samples, Settings, too_many_diverged


def sample(
    specification: Specification, settings: Settings, report: Report
) -> tuple[Settings, Samples]:
    """Draw from one model's posterior, and give the settings that repeat those draws."""
    sampler = sample_gibbs if settings.method == "gibbs" else sample_nuts
    for attempt in settings.attempts(specification):
        samples = sampler(specification, attempt, report)
        if not too_many_diverged(samples.divergences, attempt.chains * attempt.draws):
            break
    return attempt, samples
