"""Normal priors. A block is one whose scale σ has a prior of its own, and so is learnt.

A smooth baseline, each effect of groups and each `Term` have one, and the engine treats them alike.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..data.cohort import Cohort
from ..data.partition import Partition
from ..support.arrays import Floats, Ints

_LEVEL_SD = 5.0  # of a smooth baseline's mean log(λ / r)
_JUMP_SD = 10.0  # in units of σ
# The shapes and rates of Gamma priors on σ.
_WALK_SCALE, _TERM_SCALE = (2.0, 1.0), (1.0, 2.0)


@dataclass(frozen=True)
class Normals:
    """Independent N(`mean`, `sd`²) priors on `contrasts` @ one `part` of θ, in standard units."""

    part: str
    contrasts: Any  # a sparse matrix
    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class Block(Normals):
    """The same with every SD multiplied by σ, where σ ~ Gamma(`shape`, `rate`)."""

    name: str
    shape: float
    rate: float

    @classmethod
    def ridge(cls, name: str, positions: Ints, coefficients: int) -> "Block":
        """Some of the coefficients are each N(0, σ²), and σ is exponential with mean 0.5."""
        zeros, chosen = np.zeros(len(positions)), picking(positions, coefficients)
        return cls("coefficients", chosen, zeros, zeros + 1, name, *_TERM_SCALE)

    @classmethod
    def walk(cls, cohort: Cohort, partition: Partition, jumps: Floats) -> "Block":
        """log λ_j − log λ_{j−1} ~ N(0, σ² × that step's share of the stratum's log time).

        At the `jumps` of an effect the hazard at the mean covariates jumps too, and is left free.
        """
        shares = []
        for first, cuts, last in zip(
            cohort.span.first, partition.cuts, cohort.span.last, strict=True
        ):
            edges = np.array([first, *cuts, last])
            edges -= edges[0]
            lengths = np.diff(np.log((edges[:-1] + edges[1:]) / 2))
            shares += list(lengths / lengths.sum())
        before, zeros = np.flatnonzero(np.diff(partition.stratum) == 0), np.zeros(len(shares))
        steps = picking(before + 1, len(partition)) - picking(before, len(partition))
        sd = np.where(np.isin(partition.upper[before], jumps), _JUMP_SD, np.sqrt(shares))
        return cls("log_baseline", steps, zeros, sd, "baseline", *_WALK_SCALE)

    @property
    def positions(self) -> Ints:
        """Where in its part it acts."""
        return np.unique(self.contrasts.nonzero()[1])


def picking(positions: Ints, count: int) -> Any:
    """The contrasts that are some of `count` parameters, each on its own."""
    return sparse.eye_array(count, format="csr")[positions]


def walk_levels(partition: Partition) -> Normals:
    """The vague prior on each stratum's mean log baseline, which the walk leaves open."""
    stratum, zeros = partition.stratum, np.zeros(len(partition.cuts))
    shares = 1 / np.diff(partition.offsets)[stratum]
    means = sparse.csr_array((shares, (stratum, np.arange(len(partition)))))
    return Normals("log_baseline", means, zeros, zeros + _LEVEL_SD)
