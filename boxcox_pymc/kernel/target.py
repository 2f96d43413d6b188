"""Centre and scale the posterior, so that the sampler sees something near a standard normal."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..model.priors import coefficient_units
from ..model.specification import Specification
from ..support.arrays import Floats
from ..support.threads import one_blas_thread
from .density import log_density
from .free_gamma import gamma_of
from .problem import pack

_STARTING_GAMMA, _STARTING_GAMMA_SD = 0.5, 0.2
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Target:
    """The density of x, where θ = m + L x: `centre` is m and `factor` is L."""

    packed: Floats
    centre: Floats
    factor: Floats

    @classmethod
    def of(cls, specification: Specification) -> "Target":
        """Start at the fit without covariates, then move m and L to the mode."""
        with one_blas_thread():
            centre, information, softness = _fit_without_covariates(specification)
            target = cls(pack(specification, softness), centre, _inverse_root(information))
            for _ in range(_MOST_ROUNDS):
                target = target._moved_to_mode()
                curvature = target._curvature()
                target = target.rescaled(np.zeros(len(centre)), _inverse_root(curvature, 1e-2))
                if np.abs(np.log(np.abs(np.linalg.eigvalsh(curvature)) + 1e-300)).max() < 1:
                    break
        return target

    def rescaled(self, mean: Floats, root: Floats) -> "Target":
        """The target in coordinates y, where x = mean + root y."""
        return replace(self, centre=self.centre + self.factor @ mean, factor=self.factor @ root)

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        """The log density at x, up to a constant, and its gradient."""
        terms, gradients, _ = log_density(self.centre + self.factor @ x, self.packed)
        return terms.sum(), gradients.sum(axis=0)[: len(x)] @ self.factor

    def _moved_to_mode(self) -> "Target":
        origin = np.zeros(len(self.centre))
        level = self.value_and_gradient(origin)[0]

        def loss(x: Floats) -> tuple[float, Floats]:
            value, gradient = self.value_and_gradient(x)
            return level - value, -gradient

        # A hundredth of an SD is near enough, and the wall's kinks allow no better.
        options = {"gtol": 1e-2, "maxiter": 200}
        with np.errstate(all="ignore"):
            best = minimize(loss, origin, jac=True, method="L-BFGS-B", options=options)
        return replace(self, centre=self.centre + self.factor @ best.x) if best.fun < 0 else self

    def _curvature(self) -> Floats:
        """Minus the Hessian, from steps so wide that they average over the wall's kinks."""
        steps = np.eye(len(self.centre))
        rows = [
            self.value_and_gradient(-step)[1] - self.value_and_gradient(step)[1] for step in steps
        ]
        curvature = np.array(rows) / 2
        return (curvature + curvature.T) / 2 if np.isfinite(curvature).all() else steps


def in_user_units(
    specification: Specification, theta: Floats, log_baseline: Floats
) -> dict[str, Floats]:
    """Draws of θ and log λ in standard units → ``beta``, ``baseline`` and any ``gamma``."""
    cohort = specification.cohort
    gamma: Any = specification.gamma
    if gamma == "estimate":
        gamma = np.minimum(gamma_of(theta[..., -1], partial(np.logaddexp, 0)), 1)
    parameters = {
        "beta": theta[..., : len(cohort.names)] * coefficient_units(cohort, gamma),
        "baseline": np.exp(log_baseline) * cohort.event_rate,
    }
    return parameters | ({"gamma": gamma} if isinstance(gamma, np.ndarray) else {})


def _fit_without_covariates(specification: Specification) -> tuple[Floats, Floats, Floats]:
    """θ with β = 0, the information there with the prior's added, and the wall's widths w."""
    cohort, prior = specification.cohort, specification.scaled_prior
    estimated = specification.gamma == "estimate"
    gamma = _STARTING_GAMMA if specification.gamma == "estimate" else specification.gamma
    design = specification.standard_design()
    p, intervals = design.shape[1], len(specification.partition)
    ended = specification.exit_intervals()[cohort.rows.outcome.event]
    events = np.bincount(ended, minlength=intervals)

    centre = np.zeros(p + intervals + estimated)
    information = np.zeros((len(centre), len(centre)))
    if estimated:
        centre[-1], information[-1, -1] = _STARTING_GAMMA, _STARTING_GAMMA_SD**-2
    row_weights = np.zeros(len(design))
    for j, rows, exposure in specification.partition.exposures_of(cohort.rows):
        exposure = exposure * cohort.event_rate
        log_rate = np.log((events[j] + 0.5) / exposure.sum())
        weights = exposure * np.exp((1 - 2 * gamma) * log_rate)
        row_weights[rows] += weights
        centre[p + j] = np.expm1(gamma * log_rate) / gamma if gamma > 1e-12 else log_rate
        information[p + j, p + j] = weights.sum()
        information[p + j, :p] = information[:p, p + j] = weights @ design[rows]
    information[:p, :p] = (design.T * row_weights) @ design + np.diag(prior.beta_sd**-2.0)
    return centre, information, np.diag(information)[p : p + intervals] ** -0.5


def _inverse_root(precision: Floats, smallest: float = 0.0) -> Floats:
    """A square root of the inverse, with eigenvalues kept above `smallest` in size."""
    if smallest == 0:
        scale = np.diag(precision) ** -0.5
        return scale[:, None] * _inverse_root(precision * np.outer(scale, scale), 1e-14)
    values, vectors = np.linalg.eigh(precision)
    return (vectors / np.sqrt(np.maximum(np.abs(values), smallest))) @ vectors.T
