"""One model's draws and scores: what a worker sends back, and what a file holds."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ..samplers.dispatch import sample
from ..samplers.settings import Report, Samples, Settings
from ..specification import Specification
from . import diagnostics
from .draws import Draws
from .scores import pointwise_scores, total_scores

_SAMPLING_SHARE = 0.85  # of a fit's time, for the progress bar


@dataclass(frozen=True)
class Result:
    """`pointwise` has each subject's term in every score, and `scores` their totals."""

    settings: Settings
    samples: Samples
    convergence: pd.DataFrame
    pointwise: pd.DataFrame
    scores: pd.Series

    @classmethod
    def of(cls, specification: Specification, settings: Settings, report: Report) -> "Result":
        """Sample and score a model."""
        settings, samples = sample(
            specification, settings, lambda share: report(_SAMPLING_SHARE * share)
        )
        return cls.of_samples(specification, settings, samples)

    @classmethod
    def of_samples(
        cls, specification: Specification, settings: Settings, samples: Samples
    ) -> "Result":
        """Score and check draws."""
        names, values = diagnostics.stacked(specification, samples)
        draws, efficiency = Draws.of(specification, samples), diagnostics.efficiency(values)
        pointwise = pointwise_scores(draws, efficiency, settings.cores)
        convergence = diagnostics.convergence(names, values)
        return cls(settings, samples, convergence, pointwise, total_scores(pointwise))

    @cached_property
    def health(self) -> diagnostics.Health:
        """How well the chains mixed."""
        return diagnostics.Health.of(self.convergence, self.samples)


def estimate(
    specification: Specification, settings: Settings, prob: float
) -> tuple[pd.DataFrame, list[str]]:
    """Sample a model for its estimates alone, without scores, and say what went wrong."""
    _, samples = sample(specification, settings, lambda share: None)
    names, values = diagnostics.stacked(specification, samples)
    health = diagnostics.Health.of(diagnostics.convergence(names, values), samples)
    return diagnostics.estimates(names, values, prob), health.problems(settings.method)
