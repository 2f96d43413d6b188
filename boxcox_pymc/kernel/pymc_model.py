"""The density as a PyMC model. Importing this module imports PyMC."""

from typing import Any

import numpy as np

from ..model.specification import Specification
from ..support.compat import import_pymc
from .density import JACOBIAN, LIKELIHOOD, PRIOR, log_density
from .free_gamma import gamma_of
from .target import Target

pm = import_pymc()

import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.gradient import DisconnectedType, grad_not_implemented  # noqa: E402
from pytensor.graph import Apply, Op  # noqa: E402
from pytensor.link.numba.dispatch import numba_funcify  # noqa: E402


class LogDensity(Op):
    """The kernel as one node: (θ, packed data) → (the three terms, their gradients, log λ)."""

    __props__ = ()

    def make_node(self, theta: Any, packed: Any) -> Any:
        """Declare the inputs and outputs."""
        inputs = [pt.as_tensor_variable(value) for value in (theta, packed)]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        """Run the kernel."""
        for output, value in zip(
            outputs, log_density(*map(np.ascontiguousarray, inputs)), strict=True
        ):
            output[0] = value

    def _gradient(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        theta, packed = inputs
        if any(not isinstance(slope.type, DisconnectedType) for slope in slopes[1:]):
            slope = grad_not_implemented(self, 0, theta, "Only the potentials have gradients.")
        else:
            slope = (slopes[0][:, None] * outputs[1]).sum(axis=0)[: theta.shape[0]]
        return [slope, grad_not_implemented(self, 1, packed)]

    if hasattr(Op, "pullback"):  # PyTensor 3's name for L_op
        pullback = _gradient
    else:
        L_op = _gradient


@numba_funcify.register(LogDensity)
def _in_numba(op: Any, **_: Any) -> Any:
    from numba import njit

    return njit(lambda theta, packed: log_density(theta.copy(), np.ascontiguousarray(packed)))


def build_pymc_model(specification: Specification) -> Any:
    """The model whose free variable is x, and whose potentials are densities in user units."""
    cohort, target = specification.cohort, Target.of(specification)
    p, intervals = len(cohort.names), len(specification.partition)
    log_rate = np.log(cohort.event_rate)
    coords = {"interval": specification.interval_labels} | (
        {"covariate": cohort.names} if p else {}
    )

    with pm.Model(coords=coords) as model:
        x = pm.Flat("x", shape=len(target.centre))
        theta = target.centre + (target.factor * x).sum(axis=1)
        # Not pm.Data: the buffer means nothing to a reader, and would be copied into every trace.
        terms, _, log_baseline = LogDensity()(theta, pytensor.shared(target.packed, name="packed"))

        gamma: Any = specification.gamma
        if gamma == "estimate":
            gamma = pm.Deterministic("gamma", gamma_of(theta[-1], pt.softplus))
        if p:
            units = pt.exp(gamma * log_rate) / cohort.spreads
            pm.Deterministic("beta", theta[:p] * units, dims="covariate")
        baseline = pt.specify_shape(pt.exp(log_baseline + log_rate), intervals)
        pm.Deterministic("baseline", baseline, dims="interval")

        log_units = (p * gamma + intervals) * log_rate - np.log(cohort.spreads).sum()
        events = cohort.rows.outcome.event.sum()
        pm.Potential("constrained_likelihood", terms[LIKELIHOOD] + events * log_rate)
        pm.Potential("truncated_prior", terms[PRIOR] - log_units)
        pm.Potential("jacobian", terms[JACOBIAN] + log_units + np.linalg.slogdet(target.factor)[1])
    return model
