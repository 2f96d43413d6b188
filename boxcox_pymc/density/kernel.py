"""The whole log density and its gradient: the one function behind `fit` and `pymc_model`."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import entry_point
from .likelihood import log_likelihood
from .prior import log_prior
from .problem import ESTIMATED, unpack
from .wall import locate, log_jacobian, pull_back, softplus

LIKELIHOOD, PRIOR, JACOBIAN = TERMS = range(3)


@entry_point
def log_density(theta: Floats, packed: Floats) -> tuple[Floats, Floats, Floats]:
    """The three terms of the log density, their gradients in θ, and log λ.

    Each gradient ends with the slope in logit γ, which means nothing unless γ is estimated.
    """
    problem = unpack(packed)
    point = locate(theta, problem)
    p = len(problem.beta_sd)
    terms, gradients = np.empty(3), np.zeros((3, p + len(point.phi) + 1))
    terms[LIKELIHOOD] = log_likelihood(point, problem, gradients[LIKELIHOOD])
    terms[PRIOR] = log_prior(theta[:p], point, problem, gradients[PRIOR])
    terms[JACOBIAN] = log_jacobian(point, problem, gradients[JACOBIAN])
    for term in range(3):
        pull_back(point, problem, gradients[term], term == JACOBIAN)
    if problem.gamma == ESTIMATED:
        a, b = problem.gamma_shapes[0], problem.gamma_shapes[1]
        log_gamma, log_rest = -softplus(-theta[-1]), -softplus(theta[-1])
        log_beta_function = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        terms[PRIOR] += (a - 1) * log_gamma + (b - 1) * log_rest - log_beta_function
        terms[JACOBIAN] += log_gamma + log_rest
        gradients[PRIOR, -1] += (a - 1) * (1 - point.gamma) - (b - 1) * point.gamma
        gradients[JACOBIAN, -1] += 1 - 2 * point.gamma
    return terms, gradients, point.log_baseline
