"""The graph's log density and its gradient: the three stages forwards, and then backwards.

Sizes, γ and the options are all data, so this is compiled once for every model.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..model.coordinates import Matrix
from ..model.hazard import NEGLIGIBLE_GAMMA
from ..support.arrays import Floats
from ..support.threads import once
from . import constraint, coordinates, parameters
from .compiling import inner
from .constraint import Constraint
from .coordinates import Map, gradient_in_x, theta_at
from .design import WIDTH, add, copy, dot, fill
from .likelihood import AtPoints, Parts
from .native import call, loader, native
from .parameters import Priors
from .quadratic import Points, Terms, add_quadratic
from .rates import Point
from .vector_math import softplus


class Problem(NamedTuple):
    """One model, stage by stage."""

    coordinates: Map
    parts: Parts
    gamma: float  # unless it is among the parts
    constraint: Constraint
    priors: Priors
    common: Floats  # `Groups.common`
    stages: int  # the addresses of `native_likelihood`, and of the `Likelihood`
    likelihood: int
    quadratic: Terms


class Evaluation(NamedTuple):
    """Each row of x gives a row of parameters, laid out as θ is; or else a gradient."""

    problem: int  # its address
    x: Matrix
    out: Matrix
    wants_density: int


_problem_at, _evaluation_at = loader(Problem), loader(Evaluation)


@once
def native_density() -> Any:
    """The compiled `_evaluate`."""
    return native(_evaluate)


def _evaluate(address: int) -> float:
    """The log density at the last x."""
    asked = _evaluation_at(address)
    problem = _problem_at(asked.problem)
    by_part = np.empty((coordinates.ROWS + 5, asked.x.shape[1] + 2))
    work, value = np.empty(4 * WIDTH), 0.0
    for n in range(len(asked.x)):
        value = _density(problem, asked.x[n], asked.out[n], asked.wants_density, by_part, work)
    return value


@inner
def _density(
    problem: Problem, x: Floats, out: Floats, wants_density: int, by_part: Any, work: Floats
) -> float:
    parts, priors, size = problem.parts, problem.priors, len(x)
    values, slopes, scalars = by_part[-1][:size], by_part[-2][:size], by_part[-3]
    fill(slopes, 0.0)

    # Stage 1: the parameters
    total = theta_at(x, problem.coordinates, by_part, values)
    gamma, frailty_sd = values[parts.gamma], values[parts.frailty_sd]
    free_gamma = free_frailty = 0.0
    scalars[0] = problem.gamma
    if len(gamma):
        free_gamma = gamma[0]
        scalars[0] = gamma[0] = max(parameters.soft_clip(free_gamma), NEGLIGIBLE_GAMMA)
    if len(frailty_sd):
        free_frailty, w = frailty_sd[0], priors.frailty_softness
        frailty_sd[0] = max(w * softplus(free_frailty / w), 1e-100)
    point = Point(values[parts.coefficients], values[parts.log_baseline], scalars[:1])
    at = Point(slopes[parts.coefficients], slopes[parts.log_baseline], scalars[1:2])
    power = by_part[-4][: len(point.log_baseline)]
    common = dot(problem.common, values[parts.groups])
    for j in range(len(power)):
        point.log_baseline[j] += common
        power[j] = math.exp(point.gamma[0] * point.log_baseline[j])
    found = constraint.tightest(problem.constraint, point.coefficients, point.gamma[0], power, work)
    if found.row >= 0:
        total += constraint.shrink(problem.constraint, found, power, point.coefficients)
    if not wants_density:
        copy(values, out)
        return 0.0

    # Stages 2 and 3: the rates, and the outcomes
    value, at.gamma[0] = add_quadratic(problem.quadratic, values, scalars[0], slopes, by_part[-5])
    here, there = Points(by_part[-1:], point.gamma), Points(by_part[-2:-1], at.gamma)
    no_rates = by_part[:0], by_part[:0]
    call(problem.stages, AtPoints(problem.likelihood, here, scalars[2:3], there, *no_rates))
    total += value + scalars[2]

    # Stage 1 again: the priors, and the way back to x
    scales = values[parts.log_scales], slopes[parts.log_scales]
    total += parameters.log_normals(priors, values, scales[0], slopes, scales[1])
    total += parameters.log_gammas(priors, point, power, at)
    if priors.truncated >= 0:
        total -= parameters.log_normalising_constant(
            priors, problem.constraint, point, power, at, work
        )
    if found.row >= 0:
        constraint.pull_back(problem.constraint, found, power, point, at, work)
    in_common = 0.0
    for slope in at.log_baseline:
        in_common += slope
    add(in_common, problem.common, slopes[parts.groups])
    if len(gamma):
        value, slopes[parts.gamma.start] = parameters.gamma_prior(
            free_gamma, priors.gamma_shapes, at.gamma[0]
        )
        total += value
    if len(frailty_sd):
        in_frailty = slopes[parts.frailty_sd]
        value, in_frailty[0] = parameters.frailty_prior(
            free_frailty, priors.frailty_softness, in_frailty[0]
        )
        total += value
    gradient_in_x(slopes, problem.coordinates, by_part, out)
    return total
