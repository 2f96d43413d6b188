"""Run the sampler that the settings name."""

from dataclasses import replace

from ..model.draws import Samples
from ..model.specification import Specification
from ..support.progress import Report
from ..support.settings import Settings, too_many
from .gibbs import sample_gibbs
from .nuts import sample_nuts

_ACCEPTANCE_RATES = (0.85, 0.95, 0.99)
_SMALL_MODEL = 25_000  # rows × parameters


def sample(
    specification: Specification, settings: Settings, report: Report
) -> tuple[Settings, Samples]:
    """Draw from one model's posterior, and give the settings that repeat those draws."""
    sampler = sample_gibbs if settings.method == "gibbs" else sample_nuts
    for attempt in _attempts(specification, settings):
        samples = sampler(specification, attempt, report)
        if not too_many(samples.divergences, samples.steps):
            break
    return attempt, samples


def _attempts(specification: Specification, settings: Settings) -> list[Settings]:
    """The settings to try in turn, until few draws diverge. What the user chose stays.

    Small models keep every third step: that takes up to a third off the Monte Carlo error of
    the scores, for a fraction of a second. Where an outlying patient makes the constraint a
    steep wall, long steps diverge on it, and a higher acceptance rate shortens them.
    """
    rows, p = specification.cohort.rows.design.shape
    small = rows * (p + len(specification.partition)) <= _SMALL_MODEL
    thin = settings.thin or (3 if small else 1)
    rates = [settings.target_accept] if settings.target_accept else _ACCEPTANCE_RATES
    return [replace(settings, thin=thin, target_accept=rate) for rate in rates]
