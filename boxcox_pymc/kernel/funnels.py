"""From a normal posterior at fixed σ to coordinates in which each block's σ is free as well."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import polar, qr, solve_triangular
from scipy.special import ndtr

from ..model.blocks import Block, picking
from ..model.coordinates import STRAIGHT_SHARE, Funnels, skewed
from ..model.model import Model
from ..support.arrays import Floats
from .local import Local, prior_contrasts
from .ridge import with_ridge
from .target import Target

_STRONGEST_PULL = 3  # in the data's own SDs
_LOG_SCALES = np.linspace(-14, 3, 171)
_LEAST_SKEW, _MOST_SKEW = 1e-12, 0.2  # `skewed` divides by it
_SCORES, _SKEWS = np.linspace(-2.5, 2.5, 11), np.linspace(-0.51, 0.19, 36)


@dataclass(frozen=True)
class Normal:
    """θ ≈ `mode` + `root` @ (standard normal), with each block's σ held at its value in `mode`.

    The `local` parameters follow that, and have their own scatter about it.
    """

    mode: Floats
    root: Floats
    local: Local

    @property
    def size(self) -> int:
        """How many standard normals make a draw."""
        return self.root.shape[1] + len(self.local.positions)

    def at(self, normals: Floats) -> Floats:
        """θ for a vector of them, or for each row of a matrix."""
        shared, own = np.split(normals.T, [self.root.shape[1]])
        change = self.root @ shared
        change[self.local.positions] += self.local.root @ own
        return self.mode + change.T


@dataclass(frozen=True)
class _Directions:
    """A block's prior, diagonalised against its posterior.

    Unless they are local, `rows` @ y are those directions in posterior SDs, where θ = mode + root
    @ y, and `reading` @ θ gives the same from the block's own parameters.
    """

    stiffness: Floats
    pull: Floats
    rows: Any = None
    reading: Any = None

    @classmethod
    def of(cls, model: Model, normal: Normal, number: int) -> "_Directions":
        contrasts, local = prior_contrasts(model, normal.mode, number), normal.local
        if number in local.ranges:
            along = contrasts[:, local.positions] @ local.basis[:, local.ranges[number]]
            return cls(
                np.minimum(along.power(2).sum(axis=0), 0.999), contrasts @ normal.mode @ along
            )
        turn, sds, rows = np.linalg.svd(contrasts @ normal.root, full_matrices=False)
        reading = (turn / sds).T @ contrasts
        away = reading @ normal.mode  # from the prior's mean, where σ → 0 leads
        # Near the constraint the data's share can be measured as none, yet data that pull have one.
        least_share = np.clip((np.minimum(sds, 1) * sds * away / _STRONGEST_PULL) ** 2, 1e-3, 0.5)
        stiffness = np.minimum(sds**2, 1 - least_share)
        return cls(stiffness, stiffness * away, rows, reading)

    def log_scale(self, block: Block, now: float) -> tuple[float, float, float]:
        """The posterior median, spread and skew of log σ, were the rest normal."""
        logs = _LOG_SCALES
        for _ in range(2):  # the second time more finely, as a large block tells its σ closely
            tightening = np.expm1(-2 * (logs - now))[:, None]
            precision = 1 + self.stiffness * tightening
            misfit = self.pull**2 * tightening / (np.maximum(self.stiffness, 1e-12) * precision)
            log_weight = (block.shape - len(block.sd)) * logs - block.rate * np.exp(logs)
            log_weight -= (misfit + np.log(precision)).sum(axis=1) / 2
            weights = np.exp(log_weight - log_weight.max())
            shares = (np.cumsum(weights) - weights / 2) / weights.sum()
            quantiles = np.interp(ndtr(_SCORES), shares, logs)
            if np.ptp(quantiles) > 1:
                break
            logs = np.linspace(quantiles[0] - 0.5, quantiles[-1] + 0.5, len(logs))
        return _skewed_normal(quantiles)


def _skewed_normal(quantiles: Floats) -> tuple[float, float, float]:
    """The median, spread and skew that best give these quantiles, at the normal `_SCORES`."""
    median, shapes = np.median(quantiles), skewed(_SCORES, _SKEWS[:, None])[0]
    spreads = shapes @ (quantiles - median) / (shapes**2).sum(axis=1)
    best = np.argmin(((spreads[:, None] * shapes - (quantiles - median)) ** 2).sum(axis=1))
    return median, spreads[best], _SKEWS[best]


def with_likely_scales(model: Model, normal: Normal) -> Normal:
    """Hold each σ at its likely value in turn, and move the rest as a normal posterior would."""
    for number, block in enumerate(model.blocks):
        at, mode, root = model.parts["log_scales"].start + number, normal.mode.copy(), normal.root
        own = _Directions.of(model, normal, number)
        mode[at] = own.log_scale(block, mode[at])[0]
        if own.rows is not None:
            tightening = np.expm1(-2 * (mode[at] - normal.mode[at]))
            precision, along = 1 + own.stiffness * tightening, root @ own.rows.T
            mode -= along @ (own.pull * tightening / precision)
            root = root + (along * (precision**-0.5 - 1)) @ own.rows
        normal = replace(normal, mode=mode, root=root)
    return normal


def with_free_scales(target: Target, normal: Normal) -> Target:
    """Make x of γ, the blocks' directions, the rest, the local parameters, and each log σ."""
    model, local, at = target.model, normal.local, target.model.parts["log_scales"]
    alone = [_Directions.of(model, normal, number) for number in range(len(model.blocks))]
    triples = zip(alone, model.blocks, normal.mode[at], strict=True)
    shapes = np.array([own.log_scale(block, now) for own, block, now in triples])
    _, spread, skew = shapes.reshape(-1, 3).T.copy()

    dense = _in_turn(model, normal)
    factor, lean = _leaning(normal.root, list(dense.values()))
    count = factor.shape[1] + len(local.positions)
    block, stiffness, pull = np.full(count, -1, np.int64), np.zeros(count), np.zeros(count)
    ends = np.cumsum([0, *(len(own.pull) for own in dense.values())])
    firsts = dict(zip(dense, ends, strict=False))
    firsts |= {number: len(factor.T) + own.start for number, own in local.ranges.items()}
    for number, own in (dict(enumerate(alone)) | dense).items():
        span = slice(firsts[number], firsts[number] + len(own.pull))
        block[span], stiffness[span], pull[span] = number, own.stiffness, own.pull

    skew = np.r_[np.full(factor.shape[1], _LEAST_SKEW), _skew_for(local.skewness), skew]
    follows = local.whitening @ factor[local.positions]
    lean = sparse.block_array([[lean, None], [sparse.coo_array(follows), local.lean]], format="csr")
    factor[local.positions] = 0
    scales = picking(np.arange(model.size)[at], model.size).T * spread
    columns = sparse.coo_array(factor), picking(local.positions, model.size).T @ local.basis, scales
    first_term = len(alone) - len(model.terms)
    terms = zip(alone[first_term:], np.exp(2 * normal.mode[at][first_term:]), strict=True)
    moved = target.moved(
        centre=normal.mode,
        factor=sparse.hstack(columns, format="csr"),
        funnels=Funnels(lean, block, stiffness, pull, spread, skew),
        data_to_prior=tuple((1 / own.stiffness - 1) / variance for own, variance in terms),
    )
    return with_ridge(moved) if model.gamma == "estimate" else moved


def _in_turn(model: Model, normal: Normal) -> dict[int, _Directions]:
    """The directions of each block that is not local, given those before it. γ is first, as −1.

    Where the data tell γ poorly the rest lies on a curved ridge, and is near normal only given γ.
    """
    found = {}
    for number in range(-(model.gamma == "estimate"), len(model.blocks)):
        if number < 0:
            reading, no_prior = np.eye(1, model.size, model.parts["gamma"].start), np.zeros(1)
            reading /= np.linalg.norm(reading @ normal.root)
            own = _Directions(no_prior, no_prior, reading @ normal.root, reading)
        elif number in normal.local.ranges:
            continue
        else:
            own = _Directions.of(model, normal, number)
        found[number] = own
        normal = replace(normal, root=normal.root - normal.root @ own.rows.T @ own.rows)
    return found


def _aligned(rest: Floats, root: Floats) -> Floats:
    """Turn directions so that each is nearly one parameter's, and has that parameter's skew."""
    shares = rest / (np.linalg.norm(root, axis=1, keepdims=True) + 1e-300)
    untied = shares.T * np.linspace(1, 0.999, len(shares))  # so that rounding does not choose
    nearest = np.sort(qr(untied, mode="r", pivoting=True)[1][: rest.shape[1]])
    return rest @ polar(shares[nearest])[0].T


def with_skews(target: Target) -> Target:
    """Skew each of x that has no skew as yet, as the density's third derivative at 0 says.

    That suits a nearly normal posterior. In any other it can squeeze the very side that is long.
    """
    funnels = target.coordinates.funnels
    unset, skew = np.flatnonzero(funnels.skew == _LEAST_SKEW), funnels.skew.copy()
    unset = unset[target.model.gamma == "estimate" :]  # γ's ends bound its tails
    steps = picking(unset, len(skew)).toarray()
    ahead, behind, here = (target.gradients(x) for x in (steps, -steps, 0 * steps[:1]))
    skew[unset] = _skew_for(np.diag((ahead + behind - 2 * here)[:, unset]))
    return target.moved(funnels=funnels._replace(skew=skew))


def _skew_for(third: Floats) -> Floats:
    """The map's curvature at 0 that gives a third derivative, to first order."""
    found = np.nan_to_num(third / 3 / (1 - STRAIGHT_SHARE)).clip(-_MOST_SKEW, _MOST_SKEW)
    return np.where(np.abs(found) > _LEAST_SKEW, found, _LEAST_SKEW)


def _leaning(root: Floats, blocks: list[_Directions]) -> tuple[Floats, Any]:
    """What each direction does to θ with the others held, and how it leans on earlier ones."""
    rows = np.vstack([root[:0], *(own.rows for own in blocks)])
    rest = root @ np.linalg.svd(rows)[2][len(rows) :].T
    turned = np.column_stack([root @ rows.T, _aligned(rest, root)])
    mixing, first = np.eye(root.shape[1]), 0
    for own in blocks:
        mixing[first : first + len(own.rows), :first] = own.reading @ turned[:, :first]
        first += len(own.rows)
    lean = np.eye(len(mixing)) - solve_triangular(mixing, np.eye(len(mixing)), lower=True)
    return turned - turned @ lean, sparse.coo_array(lean)
