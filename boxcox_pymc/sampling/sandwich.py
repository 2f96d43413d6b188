"""Design-based draws, under ``sampling_weights=`` or ``cluster=`` (Williams and Savitsky, 2021).

The weighted likelihood gives a pseudo-posterior, which has the right centre and the wrong spread.
At its mode, A is its curvature, P the prior's share of that, and J the variance of the score. The
draws are moved from the covariance A⁻¹ to A⁻¹ (J + P) A⁻¹. That is done in x, where every point is
allowed, and with the blocks' scales held.

With few sampling units J is too small, since each has drawn the fit towards itself, and it is
poorly known. So a unit with the leverage H has its score multiplied by (I − H)^(−1/2), and each
parameter gets t tails (Bell and McCaffrey, 2002). Mancl and DeRouen's power of −1 would correct
twice: with six equal clusters in two arms, it makes the variance half as large again as it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..data.identifiability import within_one_unit
from ..data.weighting import counts_units
from ..kernel.mode import measured_curvature
from ..kernel.target import Target
from ..model.coordinates import GAMMA_SOFTNESS, skewed
from ..model.draws import BLOCK, Draws
from ..scores.pointwise import Pointwise
from ..support.arrays import Floats, Ints
from ..support.tails import t_factors
from ..support.threads import chunks, one_blas_thread

_STEP = 0.2  # in posterior SDs, for the likelihood's slopes
_UNIFORM_PRECISION, _NEWTON_STEPS = 12, 30
_LEAST_CURVATURE = 0.1  # where x has about 1; it can vanish where γ's posterior is flat
# A unit whose leverages add up to less is left as it is, which loses at most that share of J.
_SLIGHT_LEVERAGE, _MOST_LEVERAGE = 0.01, 0.99


def design_based(target: Target, x: Floats, small_sample: bool = True) -> Floats:
    """Draws of x, by chain, moved about their mean to the design's covariance."""
    with one_blas_thread():
        sandwich, points = Sandwich(target, small_sample), x.reshape(-1, x.shape[-1]).copy()
        (excess, freedom), jacobian = sandwich.filling, sandwich.jacobian
        # θ is linear in x only once that is skewed.
        free, skew = points[:, : len(excess)], target.coordinates.funnels.skew[: len(excess)]
        before = skewed(free, skew)[0] if len(skew) else free
        centre, stretch = before.mean(axis=0), symmetric_map(sandwich.curvature, excess)
        after = (before - centre) @ stretch
        # A mean's distance from the mode goes with the variance. It is large where tiny weights
        # make a few events of hundreds, and would be many times the narrowed SD.
        values, axes = np.linalg.eigh(stretch)
        inward = centre @ (axes * (1 - values.clip(max=1) ** 2)) @ axes.T
        if small_sample:
            after = after @ jacobian * t_factors(freedom, len(free)) @ np.linalg.inv(jacobian)
        if target.model.gamma == "estimate":
            slopes = jacobian[:, target.model.parts["gamma"].start]
            gamma = target.allowed(points)["gamma"][:, 0]
            after = _with_gamma_in_range(gamma, before - centre, after, slopes)
            along = after.T @ (after @ slopes)  # γ's mean stays, as x = 0 need not be its mode
            inward -= along * (inward @ slopes) / (along @ slopes)
    after += centre - inward
    free[:] = after.clip(-100, 100)
    for _ in range(_NEWTON_STEPS) if len(skew) else ():
        value, slope = skewed(free, skew)
        free -= (value - after) / slope
    return points.reshape(x.shape)


def _with_gamma_in_range(gamma: Floats, before: Floats, after: Floats, slopes: Floats) -> Floats:
    """Stretched as it is, γ would pile up at 0 and 1. So its probit is, at most to the uniform's.

    The deviations `after` then move along their regression on the u that γ is a soft clip of.
    """

    def unclipped(values: Floats) -> Floats:
        scaled, end = values.clip(1e-12, 1 - 1e-12) / GAMMA_SOFTNESS, 1 / GAMMA_SOFTNESS
        return GAMMA_SOFTNESS * np.log(np.expm1(scaled) / -np.expm1(scaled - end))

    probits, own = ndtri(np.sort(gamma).clip(1e-12, 1 - 1e-12)), unclipped(gamma)
    moved = own + (after - before) @ slopes
    spans = np.ptp(np.quantile([moved, own], [0.025, 0.975], axis=1), axis=0)
    stretch = min(spans[0] / spans[1], max(1 / probits.std(), 1))
    middle = np.median(probits)
    wanted = unclipped(ndtr(middle + stretch * (probits - middle)))[moved.argsort().argsort()]
    regression = after.T @ (after @ slopes)
    return after + np.outer(wanted - moved, regression / (regression @ slopes))


@dataclass(frozen=True)
class Sandwich:
    """The parts of the design's covariance at the mode, which is x = 0."""

    target: Target
    small_sample: bool

    @cached_property
    def steps(self) -> Floats:
        """A short one along each axis of x, but for the blocks' scales, which come last."""
        size = len(self.target.coordinates)
        return _STEP * np.eye(size)[: size - len(self.target.model.blocks)]

    @cached_property
    def curvature(self) -> Floats:
        """A. The ends of γ's range narrow it as a prior does, which the mode does not show."""
        mode = np.zeros(self.steps.shape[1])
        measured = measured_curvature(self.target, mode, self.steps.T / _STEP)
        of_gamma = self.jacobian[:, self.target.model.parts["gamma"]]
        measured += _UNIFORM_PRECISION * of_gamma @ of_gamma.T
        return matrix_power(measured, 1, _LEAST_CURVATURE)

    @cached_property
    def information(self) -> Floats:
        """A − P."""
        return _information(self.target, self.steps) / _STEP**2

    @cached_property
    def jacobian(self) -> Floats:
        """The slopes of θ, by (axis of x, parameter)."""
        theta = self.target.coordinates.theta
        slopes = np.array([theta(step)[0] - theta(-step)[0] for step in self.steps])
        return slopes[:, : len(slopes)] / (2 * _STEP)

    @cached_property
    def around(self) -> Draws:
        """The parameters at each step ahead of the mode, and then at each step behind it."""
        return self.target.draws_at(np.vstack([self.steps, -self.steps]))

    @cached_property
    def filling(self) -> tuple[Floats, Floats]:
        """J + P − A, and the degrees of freedom of each parameter's variance."""
        model, information = self.target.model, self.information
        variance, (shares, squares) = np.zeros_like(information), np.zeros((2, len(information)))
        for _, scores, share, square in self.units():
            variance += scores.T @ scores
            shares, squares = shares + share, squares + square
        along = np.linalg.solve(self.curvature, self.jacobian)
        of_data, of_prior = (
            (along * (own @ along)).sum(axis=0).clip(1e-300)
            for own in (variance, self.curvature - information)
        )
        # Satterthwaite's, for a sum of the units' parts and of the prior's, which is known.
        with np.errstate(all="ignore"):
            freedom = np.nan_to_num(shares**2 / squares * (1 + of_prior / of_data) ** 2, nan=np.inf)
        # One unit shows no spread, so a baseline that is all its own keeps the model's.
        lone = within_one_unit(model.cohort.rows.stratum, model.cohort.sampling_units)
        own = model.parts["log_baseline"].start + np.flatnonzero(lone[model.partition.stratum])
        axes, freedom[own] = np.linalg.inv(self.jacobian)[own], np.inf
        slopes = axes @ information
        theirs = axes.T @ np.linalg.pinv(slopes @ axes.T, 1e-8, hermitian=True) @ slopes
        # Where the information exceeds A, P is negative and could cancel a small J. Both shrink.
        root, white = self._roots
        fitting = white @ matrix_power(white @ information @ white, -0.5, least=1) @ root
        rest = fitting @ (np.eye(len(theirs)) - theirs)
        return rest.T @ (variance - information) @ rest, freedom

    def units(self) -> Iterator[tuple[Ints, Floats, Floats, Floats]]:
        """A few sampling units at a time: their numbers and their scores, by (unit, axis).

        Then for each parameter, the sum of the units' parts in its variance under the model, and
        the sum of those parts' squares, each over one less the unit's leverage.
        """
        cohort, white, back = self.target.model.cohort, self._white, np.linalg.inv(self._white)
        roles, unit, weight = cohort.roles, cohort.sampling_units, cohort.rows.outcome.weight
        along = white @ self.jacobian
        for rows, scores, roots in self._rows():
            scores, roots = scores @ white, roots @ white
            firsts = np.flatnonzero(np.diff(unit[rows], prepend=-1))
            sizes = np.diff(firsts, append=len(rows))
            mean_weight = np.add.reduceat(weight[rows], firsts) / sizes
            # A subject of weight k who is their own cluster is k units.
            copies = mean_weight ** counts_units(roles)
            scores = np.add.reduceat(scores, firsts) / copies[:, None]
            roots /= np.repeat(np.sqrt(copies), sizes)[:, None]
            shares = np.add.reduceat((roots @ along) ** 2, firsts)
            corrected, traces = shares.copy(), np.add.reduceat((roots**2).sum(axis=1), firsts)
            for n in np.flatnonzero(traces > _SLIGHT_LEVERAGE) if self.small_sample else ():
                _, spans, axes = np.linalg.svd(roots[firsts[n] :][: sizes[n]], full_matrices=False)
                left = 1 - np.minimum(spans**2, _MOST_LEVERAGE)
                scores[n] += (left**-0.5 - 1) * (axes @ scores[n]) @ axes
                corrected[n] = spans**2 / left @ (axes @ along) ** 2
            parts_in_all = copies @ shares, copies @ (shares * corrected)
            yield unit[rows[firsts]], np.sqrt(copies)[:, None] * scores @ back, *parts_in_all

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        """A's root, and its inverse."""
        return matrix_power(self.curvature, 0.5), matrix_power(self.curvature, -0.5)

    @cached_property
    def _white(self) -> Floats:
        """The inverse root of A, once that holds all the rows' information beside the prior's.

        Near the floor the measured curvature can hold less, and a leverage would then pass 1.
        """
        root, white = self._roots
        whole = matrix_power(self.curvature - self.information, 1)
        whole += sum(roots.T @ roots for *_, roots in self._rows())
        return matrix_power(root @ matrix_power(white @ whole @ white, 1, least=1) @ root, -0.5)

    def _rows(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """The rows of a few whole units at a time, with their `_slopes`."""
        unit, pointwise = self.target.model.cohort.sampling_units, Pointwise(self.around)
        order, at_once = np.argsort(unit, kind="stable"), max(16 * BLOCK // len(self.around), 1)
        starts = np.unique(np.searchsorted(unit[order], unit[order[::at_once]]))
        for rows in np.split(order, starts[1:]):
            parts = [self._slopes(pointwise, rows[own]) for own in chunks(len(rows), at_once)]
            scores, roots = map(np.vstack, zip(*parts, strict=True))
            yield rows, scores, roots

    def _slopes(self, pointwise: Pointwise, members: Ints) -> tuple[Floats, Floats]:
        """Each row's score, and the root of its information as a Poisson count: 2 ∇√(expected)."""
        rows, (expected, logs) = pointwise.rows, pointwise.by_row(members)
        outcome, known = rows.outcome, np.zeros(1)
        if rows.background is not None:
            lengths = outcome.exit[members] - outcome.entry[members]
            known = (rows.background[members] * outcome.size[members] * lengths)[:, None]
        weight = outcome.weight[members, None]
        scores, roots = (
            np.subtract(*np.split(own, 2, axis=1)) / (2 * _STEP)
            for own in (weight * (logs - expected), 2 * np.sqrt(weight * (expected + known)))
        )
        return scores, roots


def symmetric_map(curvature: Floats, excess: Floats) -> Floats:
    """The symmetric M with M A⁻¹ M = A⁻¹ (J + P) A⁻¹, given A and the `excess` J + P − A."""
    curvature = matrix_power(curvature, 1, _LEAST_CURVATURE)
    root, inverse = matrix_power(curvature, 0.5), matrix_power(curvature, -1.5)
    return root @ matrix_power(inverse @ (curvature + excess) @ inverse, 0.5) @ root


def _information(target: Target, steps: Floats) -> Floats:
    """A − P along `steps`: the likelihood's curvature in the model's own parameters.

    In x it has more, from the maps that keep γ and the hazards in range. No score varies with
    that part, so it counts as the prior's. Otherwise γ's interval would collapse near 0 or 1.
    """
    points = target.points(np.vstack([steps, -steps]))
    in_values, in_log_gamma = target.sweep.at(points, sloped=True).slopes
    slopes = np.column_stack([in_values, in_log_gamma / points.gamma])
    change, fall = (
        np.subtract(*np.split(own, 2)) / 2 for own in (np.column_stack(points), -slopes)
    )
    return (change @ fall.T + fall @ change.T) / 2


def matrix_power(matrix: Floats, exponent: float, least: float = 0.0) -> Floats:
    """A power of a symmetric matrix, whose eigenvalues are first raised to the `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least) ** exponent) @ vectors.T
