"""Stages 2 and 3 as Python calls them: one pass over some rows for each of many points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..data.outcome import Rows
from ..model.draws import Draws
from ..model.hazard import NEGLIGIBLE_GAMMA, hazard
from ..model.model import Model
from ..support.arrays import Floats, Ints
from .likelihood import AtPoints, Likelihood, Parts, native_likelihood
from .native import laid_out
from .outcomes import Outcomes, multipliers_of
from .quadratic import Points
from .rates import native_rates
from .sparse import Sparse
from .stretches import Stretches, stretches_of

# A series errs by at most a share of each H, and they add up to about the number of events.
_LARGEST_ERROR = 3e-5
_TOLERANCES, _FOR_EACH_ROW = (1e-12, 1e-7), 1e-10


@dataclass(frozen=True)
class Sweep:
    """Some rows, laid out for the kernel. `order` is as in `stretches_of`."""

    model: Model
    stretches: Stretches
    order: Ints
    outcomes: Outcomes
    multipliers: Any = None  # `Outcomes.groups`, as SciPy holds it

    def __post_init__(self) -> None:
        _ = self.address  # threads that raced to lay it out would free each other's words

    @classmethod
    def of(cls, model: Model, rows: Rows) -> "Sweep":
        """For the likelihood of any of the fitted rows."""
        tolerance = np.clip(_LARGEST_ERROR / max(model.cohort.rows.outcome.events, 1), *_TOLERANCES)
        stretches, order = stretches_of(model, rows, np.arange(len(rows.stratum)), tolerance)
        multipliers = multipliers_of(model, rows, order)
        return cls(
            model, stretches, order, Outcomes.of(model, rows, order, multipliers), multipliers
        )

    @property
    def address(self) -> int:
        """That of its `Likelihood`, which lives as long as it does."""
        return self._laid_out[0].ctypes.data

    def at(self, points: Points, sloped: bool = False, rates: bool = False) -> AtPoints:
        """The log-likelihood at each point, and if asked its slopes or each stretch's rates."""
        count, size = points.values.shape
        slopes = Points(np.zeros((count, size * sloped)), np.zeros(count))
        points = Points(*map(np.ascontiguousarray, points))
        room = np.empty((2, len(self.order) * rates, count))
        asked = AtPoints(self.address, points, np.empty(count), slopes, *room)
        words = laid_out(asked)
        native_likelihood().ctypes(words.ctypes.data)
        return asked

    @cached_property
    def _laid_out(self) -> tuple[Ints, Ints]:
        """The `Likelihood`, and the stretches that it points to."""
        stretches, parts = laid_out(self.stretches), Parts(**self.model.parts)
        addresses = native_rates().address, stretches.ctypes.data
        return laid_out(Likelihood(parts, *addresses, self.order, self.outcomes)), stretches


class RatesByDraw:
    """The rates of the fitted rows, or of held-out ones: what scores and residuals are made of."""

    def __init__(self, draws: Draws, rows: Rows) -> None:
        self._model, self._rows, self._points = draws.model, rows, _points_of(draws)

    def __call__(self, chosen: Ints) -> tuple[Floats, Floats, Floats]:
        """By (row, draw): H, the log hazard of any event at a known time, and each window's H."""
        own, outcome, count = self._model, self._rows.outcome, len(chosen)
        stretches, order = stretches_of(own, self._rows, chosen, _FOR_EACH_ROW)
        sweep = Sweep(own, stretches, order, Outcomes.eventless(np.zeros(len(order))))
        found = sweep.at(self._points, rates=True)
        exact = outcome.event[chosen] & ~outcome.windowed[chosen]
        found.log_hazard[:count] += np.log(own.cohort.event_rate) * exact[:, None]
        return found.cumulative[:count], found.log_hazard[:count], found.cumulative[count:]


def expected_events(model: Model, rows: Rows) -> Callable[[Draws], Floats]:
    """From any draws to Σ at risk × H in each, for rows without windows, in any fitted groups."""
    stretches, order = stretches_of(model, rows, np.arange(len(rows.stratum)), max(_TOLERANCES))
    outcomes = Outcomes.eventless(rows.outcome.sizes[order])
    if rows.groups:
        matrix = model.groups.matrix(rows.design, rows.groups)[order]
        outcomes = outcomes._replace(is_plain=False, groups=Sparse.of(matrix))
    sweep = Sweep(model, stretches, order, outcomes)
    return lambda draws: -sweep.at(_points_of(draws, bool(rows.groups))).totals


def _points_of(draws: Draws, with_groups: bool = False) -> Points:
    """Draws in standard units, and then any groups' b as they are."""
    own, gamma = draws.model, np.broadcast_to(draws.gamma, len(draws))
    coefficients = draws.coefficients.T / own.units(gamma)
    baseline = draws.baseline.T / own.cohort.event_rate
    if own.reference_design.any():  # from the hazard at z₀ to that at the mean
        shift = coefficients @ own.reference_design[own.partition.stratum].T
        baseline = hazard(baseline, -shift, gamma[:, None])
    values = np.hstack([coefficients, np.log(baseline), *[draws.group_effects.T] * with_groups])
    return Points(np.ascontiguousarray(values), np.maximum(gamma, NEGLIGIBLE_GAMMA))
