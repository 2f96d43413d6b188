"""Stage 2 again, for each of many draws: what scores and residuals are made of."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..data.outcome import Rows
from ..model.coordinates import Matrix
from ..model.draws import Draws
from ..model.hazard import NEGLIGIBLE_GAMMA, hazard
from ..model.model import Model
from ..support.arrays import Floats, Ints
from ..support.threads import once
from . import rates
from .compiling import is_compiled
from .native import call, laid_out, loader, native
from .quadratic import Points
from .rates import Point, Request, native_rates
from .stretches import Stretches, stretches_of

_TOLERANCE, _FOR_TOTALS = 1e-10, 1e-7  # of the series, relative to each H
_TILE = 16  # draws that are written out together, which suits the processor's cache


class Sweep(NamedTuple):
    """What `_sweep` hands to the compiled loop, and what that fills in."""

    rates: int
    stretches: int
    points: Points
    intervals: int
    at_risk: Floats  # by stretch
    nobody: Floats  # as many zeros
    unread: Floats  # room for slopes
    totals: Floats  # −Σ at risk × H, by draw
    order: Ints  # empty unless the next two are wanted
    cumulative: Matrix  # (stretch, draw), back in the rows' order
    log_hazard: Matrix
    work: Matrix


_sweep_at = loader(Sweep)


class RatesByDraw:
    """The rates of the fitted rows, or of held-out ones."""

    def __init__(self, draws: Draws, rows: Rows) -> None:
        self._model, self._rows, self._points = draws.model, rows, _points_of(draws)

    def __call__(self, chosen: Ints) -> tuple[Floats, Floats, Floats]:
        """By (row, draw): H, the log hazard of any event at a known time, and each window's H."""
        own, outcome, count = self._model, self._rows.outcome, len(chosen)
        stretches, order = stretches_of(own, self._rows, chosen, _TOLERANCE)
        job = _sweep(own, self._points, stretches, np.zeros(len(order)), order)
        exact = outcome.event[chosen] & ~outcome.windowed[chosen]
        job.log_hazard[:count] += np.log(own.cohort.event_rate) * exact[:, None]
        return job.cumulative[:count], job.log_hazard[:count], job.cumulative[count:]


def expected_events(model: Model, rows: Rows) -> Callable[[Draws], Floats]:
    """From any draws to Σ at risk × H in each, for rows without windows."""
    stretches, order = stretches_of(model, rows, np.arange(len(rows.stratum)), _FOR_TOTALS)
    sizes = rows.outcome.sizes[order]
    return lambda draws: -_sweep(model, _points_of(draws), stretches, sizes, order[:0]).totals


def _points_of(draws: Draws) -> Points:
    """Draws in standard units."""
    own, gamma = draws.model, np.broadcast_to(draws.gamma, len(draws))
    coefficients = draws.coefficients.T / own.units(gamma)
    baseline = draws.baseline.T / own.cohort.event_rate
    if own.reference_design.any():  # from the hazard at z₀ to that at the mean
        shift = coefficients @ own.reference_design[own.partition.stratum].T
        baseline = hazard(baseline, -shift, gamma[:, None])
    values = np.ascontiguousarray(np.hstack([coefficients, np.log(baseline)]))
    return Points(values, np.maximum(gamma, NEGLIGIBLE_GAMMA))


def _sweep(model: Model, points: Points, stretches: Stretches, sizes: Floats, order: Ints) -> Sweep:
    """Run stage 2 at each point. With their `order`, each stretch's own rates are kept."""
    (draws, size), words = points.values.shape, laid_out(stretches)
    cumulative, log_hazard = np.empty((2, len(order), draws))
    job = Sweep(
        rates=native_rates().address,
        stretches=words.ctypes.data,
        points=points,
        intervals=len(model.partition),
        at_risk=sizes,
        nobody=0 * sizes,
        unread=np.zeros(size),
        totals=np.empty(draws),
        order=order,
        cumulative=cumulative,
        log_hazard=log_hazard,
        work=np.empty((2 * _TILE, len(order))),
    )
    job_words = laid_out(job)
    native_loop().ctypes(job_words.ctypes.data)
    return job


def is_ready() -> bool:
    """Whether `RatesByDraw` has nothing to compile."""
    loaded = native_loop.cache_info().currsize  # type: ignore[attr-defined]
    return bool(loaded or is_compiled(_each_draw)) and rates.is_ready()


@once
def native_loop() -> Any:
    """The compiled `_each_draw`."""
    return native(_each_draw)


def _each_draw(address: int) -> float:
    job = _sweep_at(address)
    (values, gamma), counts = job.points, (job.nobody, job.at_risk, job.nobody[:0])
    split, nowhere = values.shape[1] - job.intervals, Point(job.unread[:0], job.unread, job.unread)
    for first in range(0, len(gamma), _TILE):
        count = min(_TILE, len(gamma) - first)
        for n in range(count):
            d, own, logs = first + n, job.work[n], job.work[_TILE + n]
            point = Point(values[d][:split], values[d][split:], gamma[d : d + 1])
            asked = Request(job.stretches, point, *counts, nowhere, own, logs)
            job.totals[d] = call(job.rates, asked)
        for i in range(len(job.order)):
            own, logs = job.cumulative[job.order[i], first:], job.log_hazard[job.order[i], first:]
            for n in range(count):
                own[n], logs[n] = job.work[n, i], job.work[_TILE + n, i]
    return 0.0
