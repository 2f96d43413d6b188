"""Stages 2 and 3 together: parameters → the log-likelihood and its slopes."""

from typing import Any, NamedTuple

import numpy as np

from ..model.coordinates import Matrix
from ..support.arrays import Floats, Ints
from ..support.threads import once
from .compiling import inner, is_compiled
from .native import call, loader, native
from .outcomes import Outcomes, add_group_slopes, frailty_integral, in_windows, multiply
from .quadratic import Points
from .rates import Point, Request, is_cached


class Parts(NamedTuple):
    """`Model.parts`."""

    coefficients: slice
    log_baseline: slice
    groups: slice
    gamma: slice
    frailty_sd: slice
    log_scales: slice


class Likelihood(NamedTuple):
    """That of some rows."""

    parts: Parts
    rates: int  # the addresses of `native_rates`, and of the `Stretches`
    stretches: int
    order: Ints  # as in `stretches_of`
    outcomes: Outcomes


class AtPoints(NamedTuple):
    """Each point, whose values are laid out as θ is, gives a total and adds to its `slopes`.

    γ's slope is that in log γ. Where they are not wanted, the other slopes have no columns, and
    the rates have no rows.
    """

    likelihood: int  # its address
    points: Points
    totals: Floats
    slopes: Points
    cumulative: Matrix  # by (stretch, point), back in the rows' order
    log_hazard: Matrix


_likelihood_at, _asked_at = loader(Likelihood), loader(AtPoints)


@once
def native_likelihood() -> Any:
    """The compiled `_each_total`."""
    return native(_each_total)


def is_ready() -> bool:
    """Whether stages 2 and 3 have nothing to compile."""
    loaded = native_likelihood.cache_info().currsize  # type: ignore[attr-defined]
    return bool(loaded or (is_compiled(_each_total) and is_cached()))


def _each_total(address: int) -> float:
    asked = _asked_at(address)
    own, unread = _likelihood_at(asked.likelihood), np.empty(asked.points.values.shape[1])
    by_row = np.empty((6, len(asked.cumulative) if own.outcomes.is_plain else len(own.order)))
    for n in range(len(asked.totals)):
        asked.totals[n] = _total(own, asked, n, unread, by_row)
        for i in range(len(asked.cumulative)):
            at = np.uint64(own.order[i])
            asked.cumulative[at, n], asked.log_hazard[at, n] = by_row[0, i], by_row[1, i]
    return 0.0


@inner
def _total(own: Likelihood, asked: AtPoints, n: int, unread: Floats, by_row: Any) -> float:
    parts, outcomes, total = own.parts, own.outcomes, 0.0
    values, slopes = asked.points.values[n], asked.slopes.values[n]
    frailty_sd = values[parts.frailty_sd]
    point = Point(values[parts.coefficients], values[parts.log_baseline], asked.points.gamma[n:])
    at = nowhere = Point(unread[:0], unread, unread)
    if len(slopes):
        at = Point(slopes[parts.coefficients], slopes[parts.log_baseline], asked.slopes.gamma[n:])
    cumulative, logs, multipliers = by_row[0], by_row[1], by_row[2]
    at_risk, background = outcomes.at_risk, outcomes.background
    if not outcomes.is_plain:
        at_risk, background = by_row[3], by_row[4][: len(background)]
        total += multiply(outcomes, values[parts.groups], multipliers, at_risk, background)
    counts = outcomes.events, at_risk, background
    if len(outcomes.windows) or len(frailty_sd):
        call(own.rates, Request(own.stretches, point, *counts, nowhere, cumulative, logs))
        total += in_windows(outcomes, cumulative, multipliers, at_risk)
    if len(frailty_sd):
        value, slope = frailty_integral(outcomes, cumulative, at_risk, frailty_sd[0], by_row[5])
        total += value
        if len(slopes):
            slopes[parts.frailty_sd.start] += slope
    request = Request(own.stretches, point, *counts, at, cumulative, logs)
    total += call(own.rates, request)
    if len(slopes[parts.groups]):
        add_group_slopes(outcomes, request, multipliers, slopes[parts.groups])
    return total
