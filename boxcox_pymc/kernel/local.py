"""The parameters that each touch a few rows: many strata's baselines, and many groups' b.

Given the other parameters they are nearly independent, so their curvature is sparse, and they need
no dense whitening. They come in layers, each of which is taken given those before it.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import splu

from ..model.blocks import picking
from ..model.model import Model
from ..support.arrays import Floats, Ints
from .target import Target

# Up to so many, a dense root costs little, and it follows σ better.
_FEW_INTERVALS, _FEW_LEVELS = 120, 30
_STEP = 0.05  # in the log of every hazard
_LEAST_INFORMATION = 0.01  # about a log λ


class Layer(NamedTuple):
    """Some `positions` in θ, and the number of their block or −1. A walk has its strata's edges."""

    positions: Ints
    block: int
    walks: Ints | None = None


def layers_of(model: Model) -> list[Layer]:
    """From the coarsest to the finest, so that a ward is taken given its centre."""
    found, partition, everything = [], model.partition, np.arange(model.size)
    if len(partition) > _FEW_INTERVALS and len(partition.cuts) > 1:
        baseline = everything[model.parts["log_baseline"]]
        found = [Layer(baseline, 0, partition.offsets) if partition.smooth else Layer(baseline, -1)]
    effects = [
        Layer(everything[model.parts["groups"]][block.positions], number)
        for number, block in enumerate(model.blocks)
        if block.part == "groups" and len(block.sd) > _FEW_LEVELS
    ]
    return found + sorted(effects, key=lambda layer: len(layer.positions))


@dataclass(frozen=True)
class Local:
    """Their normal posterior given the rest of θ, with the layers end to end in each matrix.

    `basis` has a column for each direction, one SD long given those of the earlier layers, on which
    it has a `lean`. `whitening` turns a change in the parameters into standard normals, and `root`
    turns those back. `skewness` is that of each direction, from the data's third derivative.
    """

    layers: list[Layer]
    positions: Ints
    precision: Any
    basis: Any
    lean: Any
    whitening: Any
    root: Any
    skewness: Floats

    @classmethod
    def at(cls, target: Target, theta: Floats) -> "Local":
        """Eliminate the layers from the last, without the weak links that crossed groups leave."""
        layers = [] if target.quadratic else layers_of(target.model)  # which links them all
        positions = np.r_[0:0, *(layer.positions for layer in layers)]
        if not layers:
            none = sparse.csr_array((0, 0))
            return cls(layers, positions, none, none, none, none, none, np.empty(0))
        model, chosen = target.model, picking(positions, len(theta))
        priors = [prior_contrasts(model, theta, number) for number in range(len(model.blocks))]
        fixed = map(model.standardised, model.fixed_priors)
        contrasts = sparse.vstack([*priors, *fixed]) @ chosen.T
        data, information = _information(target, theta)
        data = data @ chosen.T
        precision = data.T @ sparse.diags_array(information) @ data + contrasts.T @ contrasts

        identity, edges = sparse.eye_array(len(positions), format="csr"), _edges(layers)
        root, found = identity, []
        for layer, (first, end) in zip(layers[::-1], [*pairwise(edges)][::-1], strict=True):
            own, left = identity[first:end], sparse.csr_array(root.T @ precision @ root)[first:end]
            basis, inverse = _basis(left[:, first:end], layer, priors)
            lean = -basis.T @ left[:, :first] @ identity[:first]
            root = root @ (identity + own.T @ (basis @ (own + lean) - own))
            found.append((basis, lean, inverse @ own - lean))
        bases, leans, rows = zip(*found[::-1], strict=True)
        basis = sparse.block_diag(bases, format="csr")
        whole = basis, sparse.vstack(leans) @ basis, sparse.vstack(rows), root
        skewness = -information @ (data @ basis).power(3)
        return cls(layers, positions, sparse.csc_array(precision), *whole, skewness)

    @property
    def ranges(self) -> dict[int, slice]:
        """Where each layer's directions lie, by its block."""
        pairs = zip(self.layers, pairwise(_edges(self.layers)), strict=True)
        return {layer.block: slice(*edges) for layer, edges in pairs if layer.block >= 0}

    def response(self, slopes: Floats) -> Floats:
        """How far they move under each column of slopes."""
        return splu(self.precision, "MMD_AT_PLUS_A").solve(slopes) if self.layers else slopes


def prior_contrasts(model: Model, theta: Floats, number: int) -> Any:
    """The matrix that turns θ into standard normals under a block's prior."""
    scale = np.exp(theta[model.parts["log_scales"]][number])
    return model.standardised(model.blocks[number]) / scale


def _edges(layers: list[Layer]) -> list[int]:
    return np.cumsum([0, *(len(layer.positions) for layer in layers)]).tolist()


def _information(target: Target, theta: Floats) -> tuple[Any, Floats]:
    """The matrix from θ to each log λ and log multiplier, and the data's information about those.

    That is found by scaling every hazard a little.
    """
    model, parts, sweep = target.model, target.model.parts, target.sweep
    slopes, residuals = [], []
    gamma = np.clip(theta[parts["gamma"]], 0, 1) if model.gamma == "estimate" else model.gamma
    for step in (-_STEP, _STEP):
        moved, room = theta.copy(), np.zeros(sweep.multipliers.shape[0])
        moved[parts["log_baseline"]] += step
        moved[parts["coefficients"]] *= np.exp(gamma * step)
        watched = replace(
            target, sweep=replace(sweep, outcomes=sweep.outcomes._replace(residuals=room))
        )
        slopes.append(watched.value_and_gradient(moved)[1][parts["log_baseline"]] / (2 * _STEP))
        residuals.append(room / (2 * _STEP))
    by_interval = np.fmax(np.subtract(*slopes), _LEAST_INFORMATION)
    matrix = sparse.block_diag([sparse.eye_array(len(by_interval)), sweep.multipliers], "csr")
    chosen = picking(np.arange(parts["log_baseline"].start, parts["groups"].stop), len(theta))
    return matrix @ chosen, np.append(by_interval, np.fmax(np.subtract(*residuals), 0))


def _basis(precision: Any, layer: Layer, priors: list[Any]) -> tuple[Any, Any]:
    """Directions that are independent under both the posterior and the prior, and their inverse."""
    if layer.walks is None:
        roots = np.sqrt(precision.diagonal())
        return sparse.diags_array(1 / roots), sparse.diags_array(roots)
    steps = priors[layer.block][:, layer.positions]
    penalty, strata = (steps.T @ steps).tocsr(), (slice(*own) for own in pairwise(layer.walks))
    bases = [eigh(penalty[at, at].toarray(), precision[at, at].toarray())[1] for at in strata]
    basis = sparse.block_diag([*map(sparse.coo_array, bases)], format="csr")
    return basis, basis.T @ precision
