"""A model as a PyMC graph, which is its definition. Importing this module imports PyMC."""

from typing import Any

import numpy as np

from ..support.arrays import Floats, Ints
from . import constraint, equations
from .coordinates import FREE_FRAILTY_SD, FREE_GAMMA, LOG_BASELINE_SD, Coordinates
from .equations import Tensor, lowest_by_group, pm, pt
from .hazard import NEGLIGIBLE_GAMMA, frailty_softness
from .priors import walk_steps
from .specification import Specification


def build_graph(specification: Specification, coordinates: Coordinates) -> Any:
    """The model whose free variable is x, and whose potentials are densities in user units."""
    cohort = specification.cohort
    coords = {"interval": specification.interval_labels}
    with pm.Model(coords=coords | ({"covariate": cohort.names} if cohort.names else {})) as model:
        x = pm.Flat("x", shape=len(coordinates))
        theta, log_scale = coordinates.theta(x, pt)
        values, log_jacobian = _parameters(specification, coordinates, theta)
        dims = {"beta": "covariate", "baseline": "interval"}
        named = {name: pm.Deterministic(name, v, dims=dims.get(name)) for name, v in values.items()}
        gamma = named.setdefault("gamma", specification.gamma)
        eta = _times(specification.centred_design(), named.get("beta"))
        pm.Potential("constrained_likelihood", _log_likelihood(specification, named, eta, gamma))
        pm.Potential("truncated_prior", _log_prior(specification, named, eta, theta))
        pm.Potential("jacobian", log_scale + log_jacobian)
    return model


def _log_likelihood(
    specification: Specification, named: dict[str, Tensor], eta: Tensor, gamma: Tensor
) -> Tensor:
    """Equation 2.2, with any weights, censoring intervals and frailty."""
    rows, baseline = specification.cohort.rows, named["baseline"]
    outcome, weight = rows.outcome, rows.outcome.weight

    def spent(entry: Floats, exit: Floats, chosen: Ints) -> Tensor:
        intervals, lower, upper = _own_intervals(specification, rows.stratum[chosen])
        exposures = equations.exposure(entry[chosen], exit[chosen], lower, upper)
        levels = baseline[intervals.ravel()].reshape(intervals.shape)
        return equations.cumulative_hazard(levels, eta[chosen], gamma, exposures)

    total = pt.zeros(())
    if len(exact := np.flatnonzero(outcome.event & ~outcome.windowed)):
        level = baseline[specification.exit_intervals()[exact]]
        total += (weight[exact] * pt.log(equations.hazard(level, eta[exact], gamma))).sum()
    if len(windows := np.flatnonzero(outcome.windowed)):
        within = spent(outcome.left, outcome.right, windows)
        total += (weight[windows] * equations.log_window(within)).sum()
    survived = weight * spent(outcome.entry, outcome.left, np.arange(len(weight)))
    if rows.cluster is None:
        return total - survived.sum()
    events = specification.cohort.cluster_events
    by_cluster = pt.zeros(len(events))[rows.cluster].inc(survived)
    return total + equations.log_frailty_integral(events, by_cluster, named["frailty_sd"] ** 2)


def _log_prior(
    specification: Specification, named: dict[str, Tensor], eta: Tensor, theta: Tensor
) -> Tensor:
    """Equation 2.4. The default prior's joint truncation has a constant that is left out."""
    cohort, partition = specification.cohort, specification.partition
    prior, rate, baseline = specification.scaled_prior, cohort.event_rate, named["baseline"]
    gamma = named["gamma"]
    if partition.smooth:
        steps, sd = walk_steps(cohort, partition), named["baseline_sd"]
        total = equations.log_walk_prior(baseline / rate, sd, steps, partition.stratum)
        total += equations.log_gamma_prior(sd, 2, 1) - len(partition) * np.log(rate)
    else:
        shape = prior.baseline_shape
        total = equations.log_gamma_prior(baseline, shape, prior.baseline_rate / rate)
    if "frailty_sd" in named:
        total += pm.logp(pm.Exponential.dist(1.0), named["frailty_sd"])
    if specification.gamma == "estimate":
        rest, _ = constraint.soft_clip(1 - theta[FREE_GAMMA])  # 1 − γ, with all its digits
        total += equations.log_beta_prior(gamma, pt.maximum(rest, 1e-300), *prior.gamma_shapes)
    if not cohort.names:
        return total
    beta, units = named["beta"], rate**gamma / cohort.spreads
    total += equations.log_normal_prior(beta, prior.beta_mean * units, prior.beta_sd * units)
    if (k := prior.truncated) is not None and not equations.is_proportional(gamma):
        strata = _positions(partition.stratum, len(partition.cuts))
        power = lowest_by_group(baseline**gamma, strata, np.inf)[cohort.rows.stratum]
        h = equations.bound(power, eta, gamma, beta[k], cohort.rows.design[:, k])
        total -= equations.log_normalising_constant(h, (prior.beta_sd * units)[k])
    return total


def _parameters(
    specification: Specification, coordinates: Coordinates, theta: Tensor
) -> tuple[dict[str, Tensor], Tensor]:
    """θ → the parameters in the user's units, and the log Jacobian of that map."""
    cohort, values = specification.cohort, {}
    p, intervals, log_rate = (
        len(cohort.names),
        len(specification.partition),
        np.log(cohort.event_rate),
    )
    log_jacobian = pt.zeros(())
    gamma: Tensor = specification.gamma
    if gamma == "estimate":
        gamma, log_slope = constraint.soft_clip(theta[FREE_GAMMA])
        values["gamma"] = gamma = pt.maximum(gamma, NEGLIGIBLE_GAMMA)
        log_jacobian += log_slope
    beta, v = theta[:p] if p else None, theta[p : p + intervals]
    beta, log_baseline, log_slope = _feasible(specification, coordinates, beta, v, gamma)
    if p:
        values["beta"] = pt.specify_shape(beta * pt.exp(gamma * log_rate) / cohort.spreads, p)
    values["baseline"] = pt.specify_shape(pt.exp(log_baseline + log_rate), intervals)
    log_jacobian += log_slope + (p * gamma + intervals) * log_rate - np.log(cohort.spreads).sum()
    if "baseline_sd" in specification.scalars:
        values["baseline_sd"] = pt.exp(theta[LOG_BASELINE_SD])
        log_jacobian += theta[LOG_BASELINE_SD]
    if "frailty_sd" in specification.scalars:
        u, w = theta[FREE_FRAILTY_SD], frailty_softness(cohort.cluster_events)
        values["frailty_sd"], log_slope = constraint.positive(u, w)
        log_jacobian += log_slope
    return values, log_jacobian


def _feasible(
    specification: Specification, coordinates: Coordinates, beta: Tensor, v: Tensor, gamma: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """β and log λ inside the constraint, and the log Jacobian of (β, v) → (β, λ)."""
    if equations.is_proportional(gamma) or (beta is None and coordinates.shrinking):
        return beta, v, v.sum()
    rows, partition = specification.cohort.rows, specification.partition
    outcome, eta = rows.outcome, _times(specification.standard_design(), beta)
    if specification.constraint == "floor":  # only an event needs a hazard, in its own interval
        own = np.where(outcome.event & ~outcome.windowed, specification.exit_intervals(), -1)
        lowest = lowest_by_group(eta, _positions(own, len(partition)), 0)
    else:
        strata = _positions(rows.stratum, len(partition.cuts))
        lowest = lowest_by_group(eta, strata, 0)[partition.stratum]
    if not coordinates.shrinking:
        return beta, *constraint.lift_baseline(v, lowest, gamma, coordinates.softness)

    room = lowest * pt.exp(-gamma * v)
    if specification.constraint == "floor" and outcome.windowed.any():
        windows = np.flatnonzero(outcome.windowed)  # which need a hazard in any one interval
        spans = [np.arange(first, last + 1) for first, last in specification.window_intervals()]
        highest = -lowest_by_group(-v, spans, np.inf)
        room = pt.concatenate([room, eta[windows] * pt.exp(-gamma * highest)])
    strain, p = -gamma * equations.lowest(room), rows.design.shape[1]
    beta, log_slope = constraint.shrink(beta, strain, coordinates.shrinking, p)
    return beta, v, log_slope + v.sum()


def _own_intervals(specification: Specification, stratum: Ints) -> tuple[Ints, Floats, Floats]:
    """The intervals of each row's stratum and their ends, padded with empty ones."""
    partition = specification.partition
    stratum = stratum if len(partition.cuts) > 1 else stratum[:1]
    wanted = partition.offsets[stratum, None] + np.arange(partition.most_intervals)
    intervals = np.minimum(wanted, partition.offsets[stratum + 1, None] - 1)
    upper = np.where(wanted == intervals, partition.upper[intervals], 0.0)
    return intervals, partition.lower[intervals], upper


def _times(design: Floats, beta: Tensor) -> Tensor:
    return pt.zeros(len(design)) if beta is None else (design * beta).sum(axis=1)


def _positions(labels: Ints, count: int) -> list[Ints]:
    return [np.flatnonzero(labels == label) for label in range(count)]
