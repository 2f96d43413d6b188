"""The graph's log density and its gradient, in standard units.

It is one native function, which Python and the sampler both call by its address. Numba would
otherwise optimise all of it again for each caller, at several seconds a time.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from ..model.coordinates import FREE_FRAILTY_SD, LOG_BASELINE_SD
from ..support.arrays import Floats
from .compiling import c_callback, entry_point
from .free_gamma import log_gamma_jacobian, log_gamma_prior
from .likelihood import log_likelihood
from .native import call, doubles_at
from .prior import log_prior
from .problem import ESTIMATED, unpack
from .ramps import sigmoid, softplus
from .wall import locate, log_jacobian, pull_back

LIKELIHOOD, PRIOR, JACOBIAN = TERMS = range(3)


def log_density(theta: Floats, packed: Floats) -> tuple[Floats, Floats]:
    """The three terms of the log density, and their gradients in θ."""
    theta, out = np.ascontiguousarray(theta, np.float64), np.zeros((3, len(theta) + 1))
    arrays = theta.ctypes.data, len(theta), packed.ctypes.data, len(packed), out.ctypes.data
    native_density().ctypes(*arrays, True)
    return out[:, -1], out[:, :-1]


def feasible(thetas: Floats, packed: Floats) -> Floats:
    """Rows of θ with β, log λ, the frailty's SD and γ in place of their free versions."""
    thetas = np.ascontiguousarray(thetas, np.float64)
    out = thetas.copy()
    _locate_each(native_density().address, thetas, packed, out)
    return out


@cache
def native_density() -> Any:
    """The compiled `_density`."""
    return c_callback(_density, types.void(*[types.int64] * 6))


@entry_point
def _locate_each(address: int, thetas: Floats, packed: Floats, out: Floats) -> None:
    size, packed_at = thetas.shape[1], np.int64(packed.ctypes.data)
    for n in range(len(thetas)):
        theta_at, out_at = np.int64(thetas[n].ctypes.data), np.int64(out[n].ctypes.data)
        call(address, (theta_at, size, packed_at, len(packed), out_at, np.int64(0)))


def _density(
    theta_at: int, size: int, packed_at: int, length: int, out_at: int, density: int
) -> None:
    """Add each term's gradient, and then its value, to a row of zeros; or else write `feasible`."""
    theta = numba.carray(doubles_at(theta_at), size)
    problem = unpack(numba.carray(doubles_at(packed_at), length))
    point = locate(theta, problem)
    if not density:
        values, p = doubles_at(out_at), len(point.beta)
        for a in range(p + len(point.phi)):
            values[a] = point.beta[a] if a < p else point.log_baseline[a - p]
        values[size + FREE_FRAILTY_SD], values[size - 1] = point.frailty_sd, point.gamma
        return

    out = numba.carray(doubles_at(out_at), (3, size + 1))
    prior_slopes, jacobian_slopes = out[PRIOR][:size], out[JACOBIAN][:size]
    out[LIKELIHOOD, size] = log_likelihood(point, problem, out[LIKELIHOOD][:size])
    out[PRIOR, size] = log_prior(theta, point, problem, prior_slopes)
    out[JACOBIAN, size] = log_jacobian(point, problem, jacobian_slopes)
    for term in range(3):
        pull_back(point, problem, out[term][:size], term == JACOBIAN)
    if len(problem.walk):
        out[JACOBIAN, size] += theta[LOG_BASELINE_SD]
        jacobian_slopes[LOG_BASELINE_SD] += 1
    if len(problem.cluster):
        u = theta[FREE_FRAILTY_SD] / problem.frailty_softness
        out[LIKELIHOOD, size + FREE_FRAILTY_SD] *= sigmoid(u)
        prior_slopes[FREE_FRAILTY_SD] *= sigmoid(u)
        out[JACOBIAN, size] -= softplus(-u)
        jacobian_slopes[FREE_FRAILTY_SD] += sigmoid(-u) / problem.frailty_softness
    if problem.gamma == ESTIMATED:
        prior, prior_slope = log_gamma_prior(theta[-1], problem.gamma_shapes)
        jacobian, jacobian_slope = log_gamma_jacobian(theta[-1])
        out[PRIOR, size] += prior
        out[JACOBIAN, size] += jacobian
        prior_slopes[-1] += prior_slope
        jacobian_slopes[-1] += jacobian_slope
