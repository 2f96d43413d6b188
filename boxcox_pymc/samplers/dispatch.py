"""Run the sampler that the settings name."""

from ..specification import Specification
from .gibbs import sample_gibbs
from .nuts import sample_nuts
from .settings import Report, Samples, Settings


def sample(specification: Specification, settings: Settings, report: Report) -> Samples:
    """Draw from one model's posterior."""
    sampler = sample_gibbs if settings.method == "gibbs" else sample_nuts
    return sampler(specification, settings, report)
