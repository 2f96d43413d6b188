"""The whole log density and its gradient: the one function behind `fit` and `pymc_model`."""

import numpy as np

from ..support.arrays import Floats
from .compiling import entry_point
from .free_gamma import log_gamma_jacobian, log_gamma_prior
from .likelihood import log_likelihood
from .prior import log_prior
from .problem import ESTIMATED, unpack
from .wall import locate, log_jacobian, pull_back

LIKELIHOOD, PRIOR, JACOBIAN = TERMS = range(3)


@entry_point
def log_density(theta: Floats, packed: Floats) -> tuple[Floats, Floats, Floats]:
    """The three terms of the log density, their gradients in θ, and log λ.

    Each gradient ends with the slope in u, which is 0 unless γ is estimated.
    """
    problem = unpack(packed)
    point = locate(theta, problem)
    p = len(problem.beta_sd)
    terms, gradients = np.empty(3), np.zeros((3, p + len(point.phi) + 1))
    terms[LIKELIHOOD] = log_likelihood(theta[:p], point, problem, gradients[LIKELIHOOD])
    terms[PRIOR] = log_prior(theta[:p], point, problem, gradients[PRIOR])
    terms[JACOBIAN] = log_jacobian(point, problem, gradients[JACOBIAN])
    for term in range(3):
        pull_back(point, problem, gradients[term], term == JACOBIAN)
    if problem.gamma == ESTIMATED:
        prior, prior_slope = log_gamma_prior(theta[-1], problem.gamma_shapes)
        jacobian, jacobian_slope = log_gamma_jacobian(theta[-1])
        terms[PRIOR] += prior
        terms[JACOBIAN] += jacobian
        gradients[PRIOR, -1] += prior_slope
        gradients[JACOBIAN, -1] += jacobian_slope
    return terms, gradients, point.log_baseline
