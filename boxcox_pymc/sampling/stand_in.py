"""Sample with a quadratic in place of a potential, and then correct the draws for the difference.

NUTS takes several gradients for each draw, and the correction only one value. That serves the
likelihood of a large cohort, which is costly and nearly quadratic, and a user's own potentials,
for which PyMC would have to compile the whole graph. Each draw is weighed by the true density over
the one that was sampled, so the posterior is the true one, and the weights show what that cost.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.special import softmax

from ..kernel.mode import Sketch
from ..kernel.quadratic import Points, Potential, Quadratic
from ..kernel.sweep import Sweep
from ..kernel.target import Target
from ..model.draws import Samples
from ..model.model import Model
from ..scores.pointwise import Pointwise
from ..support.arrays import Floats, Ints
from ..support.progress import Report
from ..support.settings import Settings, short_seed, too_many
from ..support.threads import chunks, map_in_threads, one_blas_thread
from .nuts import samples_at

_KEPT_ROWS = 500  # which the quadratic does not stand for
_FEWEST_ROWS, _EVENTS_FOR_EACH_PARAMETER, _MOST_PARAMETERS = 10_000, 50, 500
# Values of γ, within so many of its SDs. In a user's units, a coefficient has a factor r^γ.
_NODES, _NODES_IN_USER_UNITS, _REACH = 5, 13, 6
_LEAST_EFFECTIVE, _HEAVIEST = 0.8, 10  # Kish's share of the draws, and a weight over the mean
_PILOT_DRAWS, _WIDEST_PILOT = 48, 1.2  # the spread of the middle two thirds of their log weights
_SEARCHED_DRAWS, _MOST_UNSEEN = 2000, 0.001
_IMPOSSIBLE = -1e300  # a log weight
_ROWS_AT_ONCE = 8192


class StandIn(NamedTuple):
    """A target whose quadratic takes the place of a potential. `whole` has all the model's rows."""

    target: Target
    potential: Potential
    whole: Target

    @classmethod
    def for_most_rows(cls, sketch: Sketch, cores: int, report: Report) -> "StandIn | None":
        """For a large cohort whose likelihood is a sum over its rows, and holds its constraint."""
        whole, model, rows = sketch.target, sketch.target.model, sketch.target.rows
        most_parameters = min(rows.outcome.events / _EVENTS_FOR_EACH_PARAMETER, _MOST_PARAMETERS)
        if not (
            len(rows.stratum) >= _FEWEST_ROWS
            and model.size <= most_parameters
            and rows.cluster is None
            and (model.constraint == "floor" or model.is_proportional)
        ):
            return None
        sketch = sketch.at_likely_scales()
        kept, rest = np.split(_least_quadratic_first(sketch, cores), [_KEPT_ROWS])
        few = Target.of(model, rows.take(np.sort(kept)), whole.coordinates)
        return cls._of(few, _likelihood(whole, rest, cores, report), sketch, _NODES, report)

    @classmethod
    def for_added(cls, model: Model, potential: Potential, report: Report) -> "StandIn | None":
        """For a potential that is added to a model's own density."""
        if model.size > _MOST_PARAMETERS:
            return None
        sketch = Sketch.of(model, report)
        made = cls._of(sketch.target, potential, sketch, _NODES_IN_USER_UNITS, report)
        return made if made and made._unseen_share(sketch) < _MOST_UNSEEN else None

    @classmethod
    def _of(
        cls, rest: Target, potential: Potential, sketch: Sketch, nodes: int, report: Report
    ) -> "StandIn | None":
        """Add a quadratic to the `rest` of the density, unless it is clearly a poor one."""
        whole = sketch.target
        with one_blas_thread(), np.errstate(all="ignore"):
            sds = whole.points(_near_the_mode(sketch)).values.std(axis=0)
            quadratic = Quadratic.like(potential, _along_the_ridge(sketch, nodes), sds)
        if not np.isfinite(quadratic.matrices).all():
            return None
        sketch = sketch.of_another(replace(rest, quadratic=quadratic), report)
        logs = _log_weights(potential, quadratic, sketch.target.points(_near_the_mode(sketch)))
        is_promising = np.ptp(np.quantile(logs, [0.16, 0.84])) < _WIDEST_PILOT
        return cls(sketch.finished(report), potential, whole) if is_promising else None

    def corrected(self, samples: Samples, settings: Settings) -> Samples | None:
        """Resample each chain in its order; or None, if the weights are too uneven to trust."""
        x, own = samples.x, replace(self.target, coordinates=samples.coordinates)
        points = own.points(np.concatenate(x), settings.cores)
        logs = _log_weights(self.potential, own.quadratic, points)
        weights = softmax(logs) * len(logs)
        is_even = np.mean(weights**2) < 1 / _LEAST_EFFECTIVE and weights.max() < _HEAVIEST
        if not is_even or logs.max() <= _IMPOSSIBLE or too_many(samples.saturated, samples.steps):
            return None
        rng = np.random.default_rng(short_seed(settings.random_seed, 64))
        chosen = np.array([_systematic(chain, rng) for chain in weights.reshape(len(x), -1)])
        at = np.arange(len(x))[:, None], chosen
        # The other statistics count the sampler's steps, and stay in their order.
        density = {"lp": (samples.statistics["lp"] + logs.reshape(chosen.shape))[at]}
        # A design spreads the draws after they were weighed, so then every event must hold them in.
        bound = self.whole if own.model.cohort.roles.design_based else own
        true = replace(self.whole, coordinates=own.coordinates, constraint=bound.constraint)
        return samples_at(true, x[at], samples.statistics | density, settings)

    def _unseen_share(self, unedited: Sketch) -> float:
        """The true posterior's mass where the stand-in's draws would seldom go, and so not tell.

        A mixture prior has it in its wider part. It is sought wherever the data alone allow.
        """
        own = np.random.default_rng(0).normal(size=(_PILOT_DRAWS, len(self.target.coordinates)))
        points = unedited.target.points(_near_the_mode(unedited, _SEARCHED_DRAWS))
        weigh = partial(_log_weights, self.potential, self.target.quadratic)
        usual, logs = weigh(self.target.points(own)), weigh(points)
        shares = softmax(logs + self.target.quadratic.at(points))
        return shares[logs > np.median(usual) + np.log(_HEAVIEST)].sum()


def _log_weights(potential: Potential, quadratic: Quadratic, points: Points) -> Floats:
    with one_blas_thread(), np.errstate(all="ignore"):
        logs = potential.value(points) - quadratic.at(points)
    return np.nan_to_num(logs, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE)


def _systematic(weights: Floats, rng: np.random.Generator) -> Ints:
    """Each position as often as its weight says, rounded up or down at random."""
    levels = (np.arange(len(weights)) + rng.random()) * weights.mean()
    return np.searchsorted(np.cumsum(weights)[:-1], levels)


def _least_quadratic_first(sketch: Sketch, cores: int) -> Ints:
    """Rows, by the size of the cubic term in their log-likelihood: rare levels, and far values."""
    rows = sketch.target.rows
    outcome, terms = rows.outcome, Pointwise(sketch.target.draws_at(_near_the_mode(sketch)), rows)

    def cubic_terms(chosen: Ints) -> Floats:
        cumulative, logs, within = terms.rates(chosen)
        logs[outcome.windowed[chosen]] = np.log(within + 1e-300)
        of_exposure = cumulative.std(axis=1) ** 3 / (cumulative.mean(axis=1) + 1e-100) ** 2
        of_events = np.maximum(logs, -1e3).std(axis=1) ** 3 * outcome.counts[chosen]
        return of_exposure * outcome.sizes[chosen] + of_events

    everyone = np.arange(len(outcome.exit))
    parts = (everyone[part] for part in chunks(len(everyone), _ROWS_AT_ONCE))
    return np.argsort(-np.concatenate([*map_in_threads(cubic_terms, parts, cores)]), kind="stable")


def _likelihood(target: Target, chosen: Ints, cores: int, report: Report) -> Potential:
    """That of some rows, taken in blocks that stay in the processor's cache for all the points."""
    model, rows = target.model, target.rows
    chosen = chosen[np.lexsort((rows.outcome.exit[chosen], rows.stratum[chosen]))]
    blocks = [chosen[part] for part in chunks(len(chosen), _ROWS_AT_ONCE)]

    def summed(term: Callable[[Sweep], Floats]) -> Floats:
        total = np.zeros(1)
        parts = map_in_threads(lambda own: term(Sweep.of(model, rows.take(own))), blocks, cores)
        for done, part in enumerate(parts, start=1):
            total = total + part
            report(done / len(blocks), "Summing the likelihood")
        return total

    return Potential(
        lambda points: summed(lambda own: own.at(points).totals),
        lambda points: summed(lambda own: own.at(points, sloped=True).slopes.values),
    )


def _along_the_ridge(sketch: Sketch, count: int) -> Points:
    """The mode; or with γ estimated, Chebyshev's nodes on the line that it follows with γ."""
    model, mode, root = sketch.target.model, sketch.normal.mode, sketch.normal.root
    if model.gamma != "estimate":
        return sketch.target.points(mode[None])
    of_gamma = root[model.parts["gamma"].start]
    one_sd = root @ of_gamma / np.linalg.norm(of_gamma)
    thetas = mode + np.outer([0, 0.01, -_REACH, _REACH], one_sd)
    values, gamma = sketch.target.points(thetas)
    nodes = np.interp(chebpts1(count), [-1, 1], gamma[2:])
    slopes = (values[1] - values[0]) / (gamma[1] - gamma[0])
    return Points(values[0] + np.outer(nodes - gamma[0], slopes), nodes)


def _near_the_mode(sketch: Sketch, count: int = _PILOT_DRAWS) -> Floats:
    return sketch.normal.at(np.random.default_rng(0).normal(size=(count, sketch.normal.size)))
