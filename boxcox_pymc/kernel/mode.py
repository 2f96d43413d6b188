"""Centre and scale the posterior, so that the sampler sees something near a standard normal.

Nothing here can change the posterior. Poor coordinates only make it slower to sample.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from ..model.blocks import picking
from ..model.coordinates import GAMMA_SOFTNESS
from ..model.draws import BLOCK
from ..model.model import Model
from ..support.arrays import Floats
from ..support.progress import Report, ignore
from ..support.threads import chunks, one_blas_thread
from .anchor import anchor_for
from .funnels import Normal, with_free_scales, with_likely_scales
from .local import Local, prior_contrasts
from .target import Target

_START, _START_SD = 0.5, 0.2  # of an estimated γ, and of frailty_sd
_MOST_ROUNDS = 4
_UNIFORM_PRECISION = 12  # from 0 to 1
_WIDEST_SOFTNESS = 0.1


def find_target(model: Model, report: Report = ignore) -> Target:
    """Start at the fit without covariates, move to the mode, and choose the blocks' scales."""
    return Sketch.of(model, report).finished(report)


class Sketch(NamedTuple):
    """A density in θ, and a first normal approximation to it."""

    target: Target
    normal: Normal

    @classmethod
    @one_blas_thread()
    def of(cls, model: Model, report: Report) -> "Sketch":
        """With each block's σ held at a guess."""
        report(0, "Finding the mode")
        events = model.cohort.rows.outcome.events
        target = Target.in_theta(model, min(_WIDEST_SOFTNESS, 2 / events**0.5))
        normal = _at_mode(target, _without_covariates(target))
        target = target.moved(anchor=anchor_for(target, normal.mode, normal.root))
        return cls(target, _centred(target, normal, report))

    @one_blas_thread()
    def at_likely_scales(self) -> "Sketch":
        """Nearer to the posterior, for the cost of a few gradients."""
        normal = with_likely_scales(self.target.model, self.normal)
        return Sketch(self.target, _at_mode(self.target, normal))

    @one_blas_thread()
    def of_another(self, target: Target, report: Report) -> "Sketch":
        """That of a like density with a quadratic, in which no parameter is local."""
        mode, each = self.normal.mode, self.normal.at(np.eye(self.normal.size))
        dense = Normal(mode, (each - mode).T, Local.at(target, mode))
        return Sketch(target, _centred(target, dense, report))

    @one_blas_thread()
    def finished(self, report: Report) -> Target:
        """The density in the coordinates that the sampler moves."""
        target, normal = self
        for _ in range(2 if target.model.blocks else 0):
            normal = _centred(target, with_likely_scales(target.model, normal), report)
        if target.model.gamma == "estimate":
            normal = _with_gamma_confined(target, _with_gamma_inside(target, normal))
        return with_free_scales(target, normal)


def _without_covariates(target: Target) -> Normal:
    """β = 0 and each interval's crude rate, with roughly the information there."""
    own, rows = target.model, target.model.cohort.rows
    outcome, parts, partition = rows.outcome, own.parts, own.partition
    mode, information = np.zeros(own.size), np.zeros(own.size)
    for name in ("gamma", "frailty_sd"):
        mode[parts[name]], information[parts[name]] = _START, _START_SD**-2
    mode[parts["log_scales"]] = [np.log(block.shape / block.rate / 2) for block in own.blocks]

    events = own.interval_events
    exposures = [time @ outcome.sizes[at] for _, at, time in partition.exposures_of(rows)]
    # Half an event at the rate r keeps an interval without any near the others.
    mode[parts["log_baseline"]] = np.log(
        (events + 0.5) / (np.array(exposures) * own.cohort.event_rate + 0.5)
    )
    information[parts["log_baseline"]] = events + 0.5

    local, free = Local.at(target, mode), np.ones(own.size, bool)
    free[parts["log_scales"]] = free[local.positions] = False
    chosen = picking(np.flatnonzero(free), own.size)
    sweep, precision = target.sweep, np.diag(information[free])
    design, stretches = sweep.stretches.design, sweep.stretches
    share = sweep.outcomes.at_risk * (stretches.exit - stretches.entry)
    gram = np.zeros((len(design.columns), len(design.columns)))
    for part in chunks(len(share), BLOCK // max(len(gram), 1)):
        gram += design.columns[:, part] * share[part] @ design.columns[:, part].T
    for drift in own.drifts.basis:  # each period has about the same share of the information
        beta = np.eye(len(gram), len(precision))
        beta[design.drifting, parts["coefficients"]] += drift
        precision += beta.T @ gram @ beta / len(own.drifts.basis)
    known = [own.standardised(normals) for normals in own.fixed_priors]
    known += [prior_contrasts(own, mode, number) for number in range(len(own.blocks))]
    if own.groups:
        in_theta = picking(np.arange(own.size)[parts["groups"]], own.size)
        known.append(sparse.diags_array(np.sqrt(share)) @ sweep.multipliers @ in_theta)
    contrasts = sparse.vstack(known) @ chosen.T
    precision += (contrasts.T @ contrasts).toarray()
    scale = np.diag(precision) ** -0.5
    root = _inverse_root(precision * np.outer(scale, scale), 1e-14)
    return Normal(mode, chosen.T @ (scale[:, None] * root), local)


def _centred(target: Target, normal: Normal, report: Report) -> Normal:
    """Move to the mode and measure the curvature there, until that is as expected."""
    for _ in range(_MOST_ROUNDS):
        report(0, "Finding the mode")
        normal, surprise = _measured(target, _at_mode(target, normal))
        if surprise < 1:
            break
    return normal


def _measured(target: Target, normal: Normal, step: float = 1.0) -> tuple[Normal, float]:
    """The root that the curvature gives, and the log of the most by which the last one was off."""
    local, root = Local.at(target, normal.mode), normal.root.copy()
    change = _change_in_slopes(target, normal.mode, step * root) / step
    links = change[:, local.positions].T
    response = local.response(links)
    curvature = change @ root - links.T @ response
    curvature = (curvature + curvature.T) / 2
    if not np.isfinite(curvature).all():
        return normal, 0.0
    root[local.positions] -= response
    surprise = np.abs(np.log(np.abs(np.linalg.eigvalsh(curvature)) + 1e-300)).max()
    return Normal(normal.mode, root @ _inverse_root(curvature, 1e-2), local), surprise


def _with_gamma_inside(target: Target, normal: Normal) -> Normal:
    """Centre a vague γ well inside its range. Near an end, the mode shows only one side of it."""
    at = target.model.parts["gamma"].start
    sd = np.linalg.norm(normal.root[at])
    margin = min(2 * sd, 0.5)
    shift = np.clip(normal.mode[at], margin, 1 - margin) - normal.mode[at]
    if sd < GAMMA_SOFTNESS or abs(shift) < sd / 2:
        return normal
    along = normal.root[at] / sd
    held = normal.root - np.outer(normal.root @ along, along)
    start = Normal(normal.mode + normal.root @ along * shift / sd, held, normal.local)
    normal = replace(normal, mode=_at_mode(target, start).mode)
    for _ in range(2):  # in short steps, which stay clear of the end
        normal = _measured(target, normal, 0.25)[0]
    return normal


def _with_gamma_confined(target: Target, normal: Normal) -> Normal:
    """Narrow γ by the ends of its range, which the curvature at the mode does not show."""
    along = normal.root[target.model.parts["gamma"].start]
    variance = along @ along
    narrower = (1 + _UNIFORM_PRECISION * variance) ** -0.5 - 1
    narrowing = np.outer(normal.root @ along, along) * narrower / variance
    return replace(normal, root=normal.root + narrowing)


def _at_mode(target: Target, normal: Normal) -> Normal:
    level, local, back = target.log_density(normal.mode), normal.local, normal.local.root.T

    def loss(x: Floats) -> tuple[float, Floats]:
        value, gradient = target.value_and_gradient(normal.at(x))
        return level - value, -np.append(gradient @ normal.root, back @ gradient[local.positions])

    # A hundredth of an SD is near enough, and the constraint's kinks allow no better.
    options, origin = {"gtol": 1e-2, "maxiter": 200}, np.zeros(normal.size)
    with np.errstate(all="ignore"):
        best = minimize(loss, origin, jac=True, method="L-BFGS-B", options=options)
    return replace(normal, mode=normal.at(best.x)) if best.fun < 0 else normal


def measured_curvature(target: Target, point: Floats, steps: Floats) -> Floats:
    """Minus the Hessian along the columns of `steps`. Wide ones average over any kinks."""
    curvature = _change_in_slopes(target, point, steps) @ steps
    return (curvature + curvature.T) / 2 if np.isfinite(curvature).all() else np.eye(len(curvature))


def _change_in_slopes(target: Target, point: Floats, steps: Floats) -> Floats:
    return (target.gradients(point - steps.T) - target.gradients(point + steps.T)) / 2


def _inverse_root(precision: Floats, smallest: float) -> Floats:
    """A square root of the inverse, with eigenvalues kept above `smallest` in size."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors / np.sqrt(np.maximum(np.abs(values), smallest))) @ vectors.T
