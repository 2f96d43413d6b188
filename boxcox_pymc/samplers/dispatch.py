"""Run the sampler that the settings name."""

from ..specification import Specification
from .gibbs import sample_gibbs
from .nuts import sample_nuts
from .settings import MAX_DIVERGENT_SHARE, Report, Samples, Settings


def sample(
    specification: Specification, settings: Settings, report: Report
) -> tuple[Settings, Samples]:
    """Draw from one model's posterior, and give the settings that repeat those draws."""
    sampler = sample_gibbs if settings.method == "gibbs" else sample_nuts
    for attempt in settings.attempts(specification):
        samples = sampler(specification, attempt, report)
        if samples.divergences <= MAX_DIVERGENT_SHARE * attempt.chains * attempt.draws:
            break
    return attempt, samples
