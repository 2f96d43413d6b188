"""Stages 2 and 3 together: parameters → the log-likelihood and its slopes."""

from typing import Any, NamedTuple

import numpy as np

from ..model.coordinates import Matrix
from ..support.arrays import Floats
from ..support.threads import once
from .compiling import inner
from .native import call, loader, native
from .outcomes import Outcomes, add_group_slopes, frailty_integral, in_windows, multiply
from .rates import Point, Request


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
    gamma: Floats  # one number, which serves unless γ is among the parts
    rates: int  # the addresses of `native_rates`, and of the `Stretches`
    stretches: int
    outcomes: Outcomes


class AtValues(NamedTuple):
    """Each row of `values` is laid out as θ is, and gives a total.

    It adds to its row of `slopes`, unless that has no columns. γ's slope is that in log γ.
    """

    likelihood: int  # its address
    values: Matrix
    totals: Floats
    slopes: Matrix


_likelihood_at, _asked_at = loader(Likelihood), loader(AtValues)


@once
def native_likelihood() -> Any:
    """The compiled `_each_total`."""
    return native(_each_total)


def _each_total(address: int) -> float:
    asked = _asked_at(address)
    own, unread = _likelihood_at(asked.likelihood), np.empty(asked.values.shape[1])
    by_row = np.empty((6, 0 if own.outcomes.is_plain else len(own.outcomes.events)))
    for n in range(len(asked.totals)):
        asked.totals[n] = _total(own, asked.values[n], asked.slopes[n], unread, by_row)
    return 0.0


@inner
def _total(own: Likelihood, values: Floats, slopes: Floats, unread: Floats, by_row: Any) -> float:
    parts, outcomes, total = own.parts, own.outcomes, 0.0
    gamma, frailty_sd, in_gamma = values[parts.gamma], values[parts.frailty_sd], slopes[parts.gamma]
    gamma, in_gamma = gamma if len(gamma) else own.gamma, in_gamma if len(in_gamma) else unread
    point = Point(values[parts.coefficients], values[parts.log_baseline], gamma)
    at = nowhere = Point(unread[:0], unread, unread)
    if len(slopes):
        at = Point(slopes[parts.coefficients], slopes[parts.log_baseline], in_gamma)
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
