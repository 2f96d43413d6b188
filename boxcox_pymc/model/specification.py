"""Everything that defines one model, as the density and the samplers take it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.cohort import Cohort
from ..data.partition import Partition
from ..support.arrays import Floats, Ints
from .hazard import Gamma
from .priors import Prior, ScaledPrior, scale_prior


@dataclass(frozen=True)
class Specification:
    """Checked data, its intervals, γ and the prior. Models of a grid share one cohort."""

    cohort: Cohort
    partition: Partition
    gamma: Gamma
    prior: Prior
    scaled_prior: ScaledPrior

    @classmethod
    def of(
        cls, cohort: Cohort, partition: Partition, gamma: Gamma, prior: Prior
    ) -> "Specification":
        """Put the parts together, which checks the prior against the data."""
        return cls(cohort, partition, gamma, prior, scale_prior(prior, cohort, gamma))

    @cached_property
    def interval_labels(self) -> list[str]:
        """The names of the baseline's intervals."""
        return self.partition.labels(self.cohort)

    def exit_intervals(self) -> Ints:
        """The interval in which each row ends."""
        rows = self.cohort.rows
        return self.partition.locate(rows.outcome.exit, rows.stratum)

    def standard_design(self) -> Floats:
        """(z − z₀) / s: the design matrix that standardised coefficients multiply."""
        rows = self.cohort.rows
        design = rows.design - self.scaled_prior.reference[rows.stratum]
        return np.divide(design, self.cohort.spreads, out=design)
