"""Centre and scale the posterior, so that the sampler sees something near a standard normal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..model.coordinates import (
    EXTRA_SLOTS,
    FREE_FRAILTY_SD,
    FREE_GAMMA,
    LOG_BASELINE_SD,
    Coordinates,
)
from ..model.hazard import WALK_LEVEL_SD
from ..model.priors import coefficient_units, walk_steps
from ..model.specification import Specification
from ..support.arrays import Floats
from ..support.threads import chunks, map_in_threads, one_blas_thread
from . import shortlist
from .density import feasible, log_density
from .problem import pack

# Where the search for the mode starts, and the SD that it expects.
_STARTS = {"gamma": (FREE_GAMMA, 0.5, 0.2), "frailty_sd": (FREE_FRAILTY_SD, 0.5, 0.2)}
_MOST_ROUNDS = 4
_LEAST_INFORMATION = 0.5
_WIDEST_SHRINKING = 0.1
_LOG_SDS = np.linspace(-7, 3, 51)


@dataclass(frozen=True)
class Target:
    """A model's density, in coordinates x."""

    specification: Specification
    packed: Floats
    coordinates: Coordinates

    @classmethod
    def of(cls, specification: Specification) -> "Target":
        """Start at the fit without covariates, then move to the mode."""
        with one_blas_thread():
            start = _without_covariates(specification)
            packed = pack(specification, start.softness, start.shrinking)
            target = cls(specification, packed, start)._centred()
            if specification.partition.smooth:
                log_sd, _ = target._likely_log_sd()
                target = target._at_log_sd(log_sd)._centred()
                target = target._with_free_sd(target._likely_log_sd()[1])
            shortlist.draw_up(packed, target.coordinates)
        return target

    def log_density(self, x: Floats) -> float:
        """The log density at x, up to a constant."""
        theta, log_jacobian = self.coordinates.theta(x)
        return float(log_density(theta, self.packed)[0].sum() + log_jacobian)

    def parameters(self, x: Floats, cores: int | None = None) -> dict[str, Floats]:
        """Draws of x → ``beta``, ``baseline`` and the model's scalars, in the user's units."""
        specification, cohort = self.specification, self.specification.cohort
        with one_blas_thread():
            theta = self.coordinates.theta(x)[0]
        points, p = theta.reshape(-1, theta.shape[-1]), len(cohort.names)
        parts = (points[part] for part in chunks(len(points), 10**8 // len(self.packed)))
        located = map_in_threads(lambda part: feasible(part, self.packed), parts, cores)
        values = np.concatenate(list(located)).reshape(theta.shape)
        scalars = {
            "baseline_sd": np.exp(theta[..., LOG_BASELINE_SD]),
            "frailty_sd": values[..., FREE_FRAILTY_SD],
            "gamma": values[..., -1],
        }
        return {
            "beta": values[..., :p] * coefficient_units(cohort, values[..., -1]),
            "baseline": np.exp(values[..., p : -len(EXTRA_SLOTS)]) * cohort.event_rate,
        } | {name: scalars[name] for name in specification.scalars}

    def _moved(self, **changes: Any) -> "Target":
        return replace(self, coordinates=replace(self.coordinates, **changes))

    def _value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        """While σ is still fixed."""
        centre, factor = self.coordinates.centre, self.coordinates.factor
        terms, gradients = log_density(centre + factor @ x, self.packed)
        return terms.sum(), gradients.sum(axis=0) @ factor

    def _centred(self) -> "Target":
        target = self
        for _ in range(_MOST_ROUNDS):
            target = target._moved_to_mode()
            curvature = target._curvature()
            target = target._moved(
                factor=target.coordinates.factor @ _inverse_root(curvature, 1e-2)
            )
            if np.abs(np.log(np.abs(np.linalg.eigvalsh(curvature)) + 1e-300)).max() < 1:
                break
        return target

    def _moved_to_mode(self) -> "Target":
        origin = np.zeros(len(self.coordinates))
        level = self._value_and_gradient(origin)[0]

        def loss(x: Floats) -> tuple[float, Floats]:
            value, gradient = self._value_and_gradient(x)
            return level - value, -gradient

        # A hundredth of an SD is near enough, and the wall's kinks allow no better.
        options = {"gtol": 1e-2, "maxiter": 200}
        with np.errstate(all="ignore"):
            best = minimize(loss, origin, jac=True, method="L-BFGS-B", options=options)
        return self._moved(centre=self.coordinates.theta(best.x)[0]) if best.fun < 0 else self

    def _curvature(self) -> Floats:
        """Minus the Hessian, from steps so wide that they average over the wall's kinks."""
        steps = np.eye(len(self.coordinates))
        rows = [self._value_and_gradient(-s)[1] - self._value_and_gradient(s)[1] for s in steps]
        curvature = np.array(rows) / 2
        return (curvature + curvature.T) / 2 if np.isfinite(curvature).all() else steps

    def _with_free_sd(self, spread: float = 1.0) -> "Target":
        """Add log σ as the last x, and turn the others so that the walk acts on each alone."""
        centre, factor = self.coordinates.centre, self.coordinates.factor
        walk = _walk_precision(self.specification) * np.exp(-2 * centre[LOG_BASELINE_SD])
        stiffness, turn = np.linalg.eigh(factor.T @ walk @ factor)
        factor, stiffness = factor @ turn, np.maximum(stiffness, 0)
        # The data's share is what the walk leaves. Near the wall that can come out as none, so
        # it is kept above a part of the information that the events alone would give.
        p, events = len(self.specification.cohort.names), _events_by_interval(self.specification)
        least = _LEAST_INFORMATION * (events + 0.1) @ factor[p : p + len(events)] ** 2
        precision = stiffness + np.maximum(1 - stiffness, least)
        factor = np.column_stack([factor / np.sqrt(precision), np.zeros(len(centre))])
        pull = factor.T @ walk @ centre
        factor[LOG_BASELINE_SD, -1] = spread
        stiffness = np.append(stiffness / precision, 0.0)
        return self._moved(factor=factor, stiffness=stiffness, pull=pull)

    def _likely_log_sd(self) -> tuple[float, float]:
        """The posterior mean and SD of log σ, were the rest normal."""
        free, now = self._with_free_sd(), self.coordinates.centre[LOG_BASELINE_SD]
        stiffness, pull = free.coordinates.stiffness, free.coordinates.pull
        walk, centre = _walk_precision(self.specification), self.coordinates.centre
        tightening = np.expm1(-2 * (_LOG_SDS - now))
        precision = 1 + stiffness * tightening[:, None]
        steps = len(self.specification.partition) - len(self.specification.partition.cuts)
        log_weight = (2 - steps) * _LOG_SDS - np.exp(_LOG_SDS)
        log_weight -= centre @ walk @ centre * np.exp(-2 * _LOG_SDS) / 2
        log_weight += ((pull * tightening[:, None]) ** 2 / precision - np.log(precision)).sum(1) / 2
        weights = np.exp(log_weight - log_weight.max())
        mean = np.average(_LOG_SDS, weights=weights)
        return mean, max(np.average((_LOG_SDS - mean) ** 2, weights=weights) ** 0.5, 0.05)

    def _at_log_sd(self, log_sd: float) -> "Target":
        """Fix σ elsewhere, with the mode and scale that a normal posterior would have there."""
        free = self._with_free_sd().coordinates
        shift = log_sd - free.centre[LOG_BASELINE_SD]
        centre = free.theta(np.append(np.zeros(len(free) - 1), shift))[0]
        factor = free.factor / np.sqrt(1 + free.stiffness * np.expm1(-2 * shift))
        return self._moved(centre=centre, factor=factor[:, :-1])


def _shrinking(specification: Specification) -> float:
    """w, where β is shrunk in place of lifting λ. It follows the posterior's width."""
    outcome = specification.cohort.rows.outcome
    windows = specification.constraint == "floor" and outcome.windowed.any()
    if specification.partition.smooth or windows:
        return min(_WIDEST_SHRINKING, 2 / outcome.events**0.5)
    return 0.0


def _without_covariates(specification: Specification) -> Coordinates:
    """θ with β = 0, scaled by the information there with the prior's added."""
    cohort, partition = specification.cohort, specification.partition
    outcome, design, shrinking = (
        cohort.rows.outcome,
        specification.standard_design(),
        _shrinking(specification),
    )
    gamma = _STARTS["gamma"][1] if specification.gamma == "estimate" else specification.gamma
    p, intervals = design.shape[1], len(partition)
    events = _events_by_interval(specification)

    centre = np.zeros(p + intervals + len(EXTRA_SLOTS))
    information = np.zeros((len(centre), len(centre)))
    for slot, mean, sd in (_STARTS[name] for name in _STARTS if name in specification.scalars):
        centre[slot], information[slot, slot] = mean, sd**-2
    row_weights = np.zeros(len(design))
    for j, rows, exposure in partition.exposures_of(cohort.rows):
        exposure = exposure * outcome.weight[rows] * cohort.event_rate
        # The walk borrows from the neighbours, so it starts from the rate r and not from 0.
        log_rate = np.log((events[j] + 0.5) / (exposure.sum() + 0.5 * partition.smooth))
        weights = exposure * np.exp((1 - 2 * gamma) * log_rate)
        row_weights[rows] += weights
        as_phi = gamma > 1e-12 and not shrinking
        centre[p + j] = np.expm1(gamma * log_rate) / gamma if as_phi else log_rate
        slope = np.exp(gamma * log_rate) if shrinking else 1.0  # of φ in v
        information[p + j, p + j] = weights.sum() * slope**2 + partition.smooth / WALK_LEVEL_SD**2
        information[p + j, :p] = information[:p, p + j] = weights @ design[rows] * slope
    prior = np.diag(specification.scaled_prior.beta_sd**-2.0)
    information[:p, :p] = (design.T * row_weights) @ design + prior
    if partition.smooth:
        information += _walk_precision(specification)

    used = np.flatnonzero(np.diag(information))
    factor = np.zeros((len(centre), len(used)))
    factor[used] = _inverse_root(information[np.ix_(used, used)])
    return Coordinates(centre, factor, np.diag(information)[p : p + intervals] ** -0.5, shrinking)


def _events_by_interval(specification: Specification) -> Any:
    outcome, intervals = specification.cohort.rows.outcome, len(specification.partition)
    return np.bincount(specification.exit_intervals(), outcome.weight * outcome.event, intervals)


def _walk_precision(specification: Specification) -> Floats:
    """K, the walk's precision in θ at σ = 1."""
    p, steps = (
        len(specification.cohort.names),
        walk_steps(specification.cohort, specification.partition),
    )
    later, identity = np.flatnonzero(steps), np.eye(p + len(steps) + len(EXTRA_SLOTS))
    differences = identity[p + later] - identity[p + later - 1]
    return (differences.T / steps[later]) @ differences


def _inverse_root(precision: Floats, smallest: float = 0.0) -> Floats:
    """A square root of the inverse, with eigenvalues kept above `smallest` in size."""
    if smallest == 0:
        scale = np.diag(precision) ** -0.5
        return scale[:, None] * _inverse_root(precision * np.outer(scale, scale), 1e-14)
    values, vectors = np.linalg.eigh(precision)
    return (vectors / np.sqrt(np.maximum(np.abs(values), smallest))) @ vectors.T
