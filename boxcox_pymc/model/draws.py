"""Posterior draws: as a sampler gives them, and laid out to give hazards."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import boxcox, ndtri

from ..support.arrays import Floats, Ints
from .groups import Levels
from .hazard import hazard
from .model import Model

# Work on about this many numbers at a time, which a core's cache can hold.
BLOCK = 2**17
# Each parameter's dimensions after (chain, draw).
DIMENSIONS = {
    "beta": ("covariate",),
    "drift": ("drift_coefficient",),
    "baseline": ("interval",),
    "term_sd": ("term",),
    "term_edf": ("term",),
    "group_sd": ("group_term",),
    "group_effect": ("group_level",),
    "baseline_sd": (),
    "frailty_sd": (),
    "recurrence_sd": (),
    "gamma": (),
}


@dataclass(frozen=True)
class Samples:
    """Parameters in the user's units, and the sampler's statistics, by chain and draw.

    `edits` names what the user changed in the PyMC model, and `added` holds the draws of their
    variables. Those that were sampled have the attribute ``free``. Until a stand-in's draws are
    corrected, they keep their `x`, and its `coordinates`. Robust draws that may be scored keep the
    parameters as they were sampled, which are `unmoved`.
    """

    parameters: dict[str, Floats]
    statistics: dict[str, Any]
    edits: tuple[str, ...] = ()
    added: xr.Dataset = field(default_factory=xr.Dataset)
    x: Any = None
    coordinates: Any = None
    unmoved: dict[str, Floats] = field(default_factory=dict)

    @property
    def for_scores(self) -> "Samples":
        """Those of a posterior, since only from that can reweighting leave a subject out."""
        return replace(self, parameters=self.unmoved) if self.unmoved else self

    @property
    def coefficients(self) -> Floats:
        """β, and then the drifts' own coefficients."""
        own = [self.parameters[name] for name in ("beta", "drift") if name in self.parameters]
        return np.concatenate(own, axis=-1)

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
    """The coefficients as (coefficient, draw), λ as (interval, draw), and γ as a number or by draw.

    `variance` is the frailty's θ by draw, if there is one. `group_sd` is by (effect, draw), and
    `group_effects` has the fitted groups' b by (b, draw), unless their file was left behind.
    `recurrence` is the θ that tells when events first come, in a model of their mean rate.
    """

    model: Model
    coefficients: Floats
    baseline: Floats
    gamma: float | Floats
    variance: Floats | None
    chains: int
    group_sd: Floats
    group_effects: Floats
    recurrence: Floats | None = None

    @classmethod
    def of(cls, model: Model, samples: Samples) -> "Draws":
        """Put a sampler's chains end to end."""
        values = samples.parameters
        none = values["baseline"][..., :0]
        groups = (values.get(name, none) for name in ("group_sd", "group_effect"))
        coefficients, baseline, sd, effects = (
            np.ascontiguousarray(own.reshape(none.shape[0] * none.shape[1], -1).T)
            for own in (samples.coefficients, values["baseline"], *groups)
        )
        gamma = values["gamma"].ravel() if model.gamma == "estimate" else model.gamma
        variance, again = (
            values[name].ravel() ** 2 if name in values else None
            for name in ("frailty_sd", "recurrence_sd")
        )
        return cls(model, coefficients, baseline, gamma, variance, len(none), sd, effects, again)

    def __len__(self) -> int:
        return self.baseline.shape[1]

    def take(self, positions: Ints) -> "Draws":
        """Some of the draws."""
        return replace(
            self,
            coefficients=self.coefficients.take(positions, axis=1),
            baseline=self.baseline.take(positions, axis=1),
            gamma=self.gamma if isinstance(self.gamma, float) else self.gamma[positions],
            variance=None if self.variance is None else self.variance[positions],
            recurrence=None if self.recurrence is None else self.recurrence[positions],
            group_sd=self.group_sd.take(positions, axis=1),
            group_effects=self.group_effects.take(positions, axis=1),
        )

    def thinned(self, count: int) -> "Draws":
        """At most so many draws, evenly spaced."""
        return self.take(np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int))

    def mean(self) -> "Draws":
        """The posterior means, as one draw.

        The coefficients' units change with γ, so they are averaged in those of its mean. With
        groups the data tell only λ exp(b), so λ is averaged as b is, on the log scale, and the
        coefficients as they are in the average group.
        """
        gamma = self.gamma if isinstance(self.gamma, float) else float(self.gamma.mean())
        groups, effects = self.model.groups, self.group_effects
        log_unit = np.log(self.model.cohort.event_rate) - groups.common[: len(effects)] @ effects
        to_mean_units = np.exp(gamma * log_unit.mean() - self.gamma * log_unit)
        baseline = np.exp(np.log(self.baseline).mean(axis=1)) if groups else self.baseline.mean(1)
        return replace(
            self,
            coefficients=(self.coefficients * to_mean_units).mean(axis=1, keepdims=True),
            baseline=baseline[:, None],
            gamma=gamma,
            variance=None if self.variance is None else self.variance.mean(keepdims=True),
            recurrence=None,
            group_sd=self.group_sd.mean(axis=1, keepdims=True),
            group_effects=self.group_effects.mean(axis=1, keepdims=True),
        )

    def with_frailty(self, frailty: Floats) -> "Draws":
        """The hazards of one cluster: times its frailty in each draw, which is then known."""
        frailty = np.maximum(frailty, 1e-100)
        coefficients, baseline = self.coefficients * frailty**self.gamma, self.baseline * frailty
        return replace(self, coefficients=coefficients, baseline=baseline, variance=None)

    def log_multipliers(self, design: Floats, levels: Levels) -> Floats:
        """By (row, draw): b₀ + b₁ (x − x₀), summed over the fitted groups that `levels` names."""
        if not levels:
            return np.zeros((len(design), len(self)))
        return self.model.groups.matrix(design, levels) @ self.group_effects

    def drawn_log_multipliers(self, design: Floats, levels: Levels) -> Floats:
        """`log_multipliers`, with a `new_group` wherever `levels` names none."""
        known, new = self.log_multipliers(design, levels), self.new_loadings(design, levels)
        return known + new @ self.new_group if new.any() else known

    @cached_property
    def new_group(self) -> Floats:
        """A new group's b by (effect, draw), from evenly spread normals that never change."""
        from scipy.stats import qmc  # which is slow to import

        shares = qmc.Halton(len(self.group_sd), seed=0).random(len(self))
        return self.group_sd * ndtri(shares.T)

    def new_loadings(self, design: Floats, levels: Levels) -> Floats:
        """What multiplies a new group's b, by (row, effect). It is 0 in a fitted group."""
        groups = self.model.groups
        return groups.loadings(design) * (groups.levels(levels, len(design)) < 0)

    @property
    def beta(self) -> Floats:
        """The design columns' coefficients."""
        return self.coefficients[: len(self.model.cohort.names)]

    @cached_property
    def drift(self) -> Floats:
        """What each period adds to β, as (period, drifting column, draw)."""
        return self.model.drifts.basis @ self.coefficients

    @cached_property
    def power(self) -> Floats:
        """λ^γ."""
        return self.baseline**self.gamma

    @cached_property
    def level(self) -> Floats:
        """(λ^γ − 1) / γ: the baseline on the scale on which η adds to it."""
        return boxcox(self.baseline, self.gamma)

    def centred(self, design: Floats, stratum: Ints) -> Floats:
        """z − z₀."""
        return design - self.model.scaled_prior.reference[stratum]

    def eta(self, design: Floats, stratum: Ints, period: int | Ints | None = None) -> Floats:
        """η = β'(z − z₀) as (row, draw). Drifts need a `period`: one, or one for each row."""
        centred = self.centred(design, stratum)
        eta = centred @ self.beta
        if len(self.drift) == 1:
            return eta
        if period is None:
            raise NotImplementedError("This cannot follow tv() terms, whose η differs by period.")
        drifting, periods = centred[:, self.model.drifting], np.asarray(period)
        for number in np.unique(periods):
            own = periods == number if periods.ndim else slice(None)
            eta[own] += drifting[own] @ self.drift[number]
        return eta

    def hazard(self, interval: int | Ints, eta: Floats) -> Floats:
        """The hazard in one interval, or in an interval for each row of `eta`."""
        return hazard(self.baseline[interval], eta, self.gamma)
