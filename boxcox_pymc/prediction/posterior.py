"""The posterior of one hazard: a fit, an average of models, or fits to imputed data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import boxcox

from ..data.cohort import Cohort
from ..data.partition import Partition
from ..model.draws import Draws
from ..model.groups import Levels
from ..model.hazard import NEGLIGIBLE_GAMMA
from ..scores.frailty import in_cluster
from ..scores.groups import levels_named
from ..support.arrays import Floats, Ints
from ..support.settings import Settings
from . import future
from .compiled.steps import Standard
from .future import Projection
from .paths import Paths

_GOLDEN = (np.sqrt(5) - 1) / 2
_STEEPEST = 15  # a log multiplier that nobody survives, and that cannot overflow


@dataclass(frozen=True)
class Member:
    """One model with some of its draws, and what it assumes of the future.

    A draw's `number` in its fit, with the fit's seed, decides its tail and its weights for the
    population, whichever other draws are taken. Patients are in the fitted `groups`, or new ones.
    The model's clock starts at `delay`. `saved_lowest` is `lowest`, from a file without the rows.
    """

    draws: Draws
    settings: Settings
    numbers: Ints
    projection: Projection
    groups: Mapping[str, int] = field(default_factory=dict)
    delay: float = 0.0
    saved_lowest: Sequence[float] = ()

    @classmethod
    def of(cls, draws: Draws, settings: Settings, projection: Projection) -> "Member":
        """All the draws of a fit."""
        return cls(draws, settings, np.arange(len(draws)), projection)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def cohort(self) -> Cohort:
        """The model's data."""
        return self.draws.model.cohort

    @property
    def lowest(self) -> Sequence[float]:
        """The fitted rows' lowest η at the posterior mean, in each period."""
        if not self.cohort.has_rows:
            return self.saved_lowest
        mean, rows = self.draws.mean(), self.cohort.rows
        return [float(mean.eta(rows.design, rows.stratum, k).min()) for k in range(len(mean.drift))]

    @property
    def on_the_clock(self) -> Projection:
        """The projection, with its times moved by the `delay`."""
        own, (start, stop) = self.projection, self.projection.between
        between = start + self.delay, stop + self.delay
        return replace(own, between=between, cure_after=own.cure_after + self.delay)

    def take(self, positions: Ints) -> "Member":
        """Some of the draws."""
        if np.array_equal(positions, np.arange(len(self))):
            return self
        return replace(self, draws=self.draws.take(positions), numbers=self.numbers[positions])

    def in_cluster(self, cluster: Any) -> "Member":
        """For the patients of a fitted cluster or group."""
        if self.draws.model.groups:
            return replace(self, groups=levels_named(self.cohort, cluster))
        return replace(self, draws=in_cluster(self.draws, cluster))

    def in_average_cell(self) -> "Member":
        """A cell's own multiplier lasts for one band, so it selects no survivors: take its mean."""
        draws, roles = self.draws, self.cohort.roles
        if roles.factor_of_cells:  # whose effect is the last
            sds = np.vstack([draws.group_sd[:-1], np.zeros(len(draws))])
            draws = replace(draws.with_frailty(np.exp(draws.group_sd[-1] ** 2 / 2)), group_sd=sds)
        return replace(self, draws=replace(draws, variance=None)) if roles.by_cell else self

    def levels(self, own: Levels, rows: Ints) -> Levels:
        """The groups of some rows: its `groups`, and otherwise their `own`."""
        named = {name: np.full(len(rows), level) for name, level in self.groups.items()}
        return {name: level[rows] for name, level in own.items()} | named

    def log_multipliers(self, paths: Paths, stretch: Ints) -> Floats:
        """Those of some stretches' fitted groups, as (stretch, draw)."""
        logs = self.draws.log_multipliers(paths.design[stretch], self.levels(paths.levels, stretch))
        return logs if paths.lift is None else logs + paths.lift[stretch]

    def without_rows(self, used: Sequence[Levels]) -> "Member":
        """The same with nothing of the fitted patients, but for its `groups` and those `used`."""
        effects, groups = self.draws.group_effects[:0], self.draws.model.groups
        if self.groups or any(used):
            kept = np.zeros(groups.offsets[-1], bool)
            for levels in (*used, self.levels({}, np.arange(1))):
                for effect, first in zip(groups.effects, groups.offsets, strict=False):
                    own = levels.get(effect.factor, np.arange(0))
                    kept[first + own[own >= 0]] = True
            effects = self.draws.group_effects * kept[:, None]
        model = self.draws.model.without_rows()
        return replace(self, draws=replace(self.draws, model=model, group_effects=effects))

    def random(self, distribution: str, rows: int) -> Floats:
        """Each draw's own variates from one of NumPy's standard distributions, as (row, draw)."""
        seed, count = self.settings.random_seed, self.settings.chains * self.settings.draws
        return _variates(seed, distribution, rows, count)[:, self.numbers]

    @cached_property
    def standard(self) -> Standard:
        """The draws, for compiled code."""
        draws = self.draws
        gamma = np.maximum(np.broadcast_to(draws.gamma, len(draws)), NEGLIGIBLE_GAMMA)
        unit = draws.baseline.mean(axis=0)
        phi = boxcox(draws.baseline / unit, gamma)
        return Standard(gamma, draws.model.is_polynomial, unit, unit**-gamma, phi)

    @cached_property
    def tail(self) -> Partition:
        """Each stratum's follow-up, and then the steps of its tail."""
        model = self.draws.model
        varies = self.projection.tail == "uncertain" and self.cohort.outcome.has_time
        return Partition(tuple(future.tail_starts(model)[:, : future.TAIL_STEPS * varies]))

    def multipliers(self, steps: Ints) -> Floats:
        """Those of some of the `tail`'s intervals, as (step, draw)."""
        stratum = self.tail.stratum[steps]
        step, found = steps - self.tail.offsets[stratum] - 1, np.ones((len(steps), len(self)))
        if (beyond := step >= 0).any():
            slopes, u, wandering = self._log_multipliers
            stratum, step = stratum[beyond], step[beyond]
            logs = slopes[stratum] * u[step, None] + wandering[step]
            found[beyond] = np.exp(logs.clip(max=_STEEPEST))
        return found

    @cached_property
    def _log_multipliers(self) -> tuple[Floats, Floats, Floats]:
        normals = self.random("standard_normal", future.NORMALS)
        return future.log_multipliers(future.recent_slopes(self.draws), normals)


@dataclass(frozen=True)
class Posterior:
    """Weighted members. Each answers by its own model, and the answers' draws are joined.

    The members of a `mixture` are different models, and are spread through the chains. Any others
    are fits to completions of the same data, and have chains of their own.
    """

    members: tuple[Member, ...]
    weights: Floats
    size: int
    chains: int
    mixture: bool = False

    @classmethod
    def of(cls, *members: Member) -> "Posterior":
        """All the draws of one fit, or of several that count equally."""
        sizes = np.array([len(member) for member in members])
        chains = sum(member.draws.chains for member in members)
        return cls(members, sizes / sizes.sum(), int(sizes.sum()), chains)

    @classmethod
    def mixed(cls, members: Sequence[Member], weights: Floats) -> "Posterior":
        """As many draws as one of the members has, shared out by weights that sum to 1."""
        return cls(tuple(members), weights, len(members[0]), members[0].draws.chains, mixture=True)

    @property
    def cohort(self) -> Cohort:
        """The data, or its first completion."""
        return self.members[0].cohort

    def map(self, change: Callable[[Member], Member]) -> "Posterior":
        """The same with every member changed."""
        return replace(self, members=tuple(map(change, self.members)))

    def deal(self, size: int, shuffle: int) -> tuple[Ints, Ints]:
        """For each of so many draws, its member and its position there.

        One seed correlates the draws of two posteriors, so each gets its own `shuffle`; 0 is none.
        """
        rng, places = np.random.default_rng(max(shuffle - 1, 0)), np.arange(size)
        if self.mixture:
            spread_out = np.argsort(np.argsort(places * _GOLDEN % 1))
            places = rng.permutation(size) if shuffle else spread_out
        owner = np.searchsorted(np.cumsum(self.weights)[:-1], (places + 0.5) / size)
        position = np.empty(size, np.int64)
        for number in np.unique(owner):
            own, length = owner == number, len(self.members[number])
            even = np.linspace(0, length - 1, own.sum()).round()
            position[own] = np.resize(rng.permutation(length), own.sum()) if shuffle else even
        return owner, position


@lru_cache(8)
def _variates(seed: int, distribution: str, rows: int, draws: int) -> Floats:
    rng = np.random.default_rng([seed, *distribution.encode()])
    return getattr(rng, distribution)((rows, draws))
