"""Posterior draws, laid out to give hazards."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support.arrays import Floats, Ints
from .hazard import hazard
from .priors import coefficient_units
from .specification import Specification

# Work on about this many numbers at a time, which a core's cache can hold.
BLOCK = 2**17


@dataclass(frozen=True)
class Samples:
    """Parameters in the user's units, and the sampler's statistics, by chain and draw."""

    parameters: dict[str, Floats]
    statistics: dict[str, Any]

    @property
    def steps(self) -> int:
        """How many of the sampler's steps the statistics speak for."""
        draws = self.parameters["baseline"][..., 0].size
        return int(np.sum(self.statistics.get("steps", draws)))

    @property
    def divergences(self) -> int:
        """How many of those steps diverged."""
        return self._count("divergent_steps", "diverging")

    @property
    def saturated(self) -> int:
        """How many of those steps were cut short at the maximum tree depth."""
        return self._count("saturated_steps", "reached_max_treedepth")

    def _count(self, counts: str, flags: str) -> int:
        return int(np.sum(self.statistics.get(counts, self.statistics.get(flags, 0))))


@dataclass(frozen=True)
class Draws:
    """β as (covariate, draw), λ as (interval, draw), and γ as one number or by draw."""

    specification: Specification
    beta: Floats
    baseline: Floats
    gamma: float | Floats

    @classmethod
    def of(cls, specification: Specification, samples: Samples) -> "Draws":
        """Put a sampler's chains end to end."""
        beta, baseline = (
            np.ascontiguousarray(np.concatenate(samples.parameters[name]).T)
            for name in ("beta", "baseline")
        )
        gamma = specification.gamma
        by_draw = samples.parameters["gamma"].ravel() if gamma == "estimate" else gamma
        return cls(specification, beta, baseline, by_draw)

    def __len__(self) -> int:
        return self.baseline.shape[1]

    def take(self, positions: Ints) -> "Draws":
        """Some of the draws."""
        gamma = self.gamma if isinstance(self.gamma, float) else self.gamma[positions]
        beta, baseline = (values.take(positions, axis=1) for values in (self.beta, self.baseline))
        return Draws(self.specification, beta, baseline, gamma)

    def mean(self) -> "Draws":
        """The posterior means of β, λ and γ, as one draw.

        β's units change with γ, so it is averaged in standard units.
        """
        cohort = self.specification.cohort
        gamma = self.gamma if isinstance(self.gamma, float) else float(self.gamma.mean())
        standard = self.beta.T / coefficient_units(cohort, self.gamma)
        beta = standard.mean(axis=0) * coefficient_units(cohort, gamma)
        baseline = self.baseline.mean(axis=1, keepdims=True)
        return replace(self, beta=beta[:, None], baseline=baseline, gamma=gamma)

    def eta(self, design: Floats, stratum: Ints) -> Floats:
        """η = β'(z − z₀), as (row, draw)."""
        return (design - self.specification.scaled_prior.reference[stratum]) @ self.beta

    def hazard(self, interval: int | Ints, eta: Floats) -> Floats:
        """The hazard in one interval, or in an interval for each row of `eta`."""
        return hazard(self.baseline[interval], eta, self.gamma)
