"""Follow-up cut into short bins of time, with the events seen and expected in each row's bins."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.partition import Partition
from ..data.strata import members_of
from ..kernel.pooling import pooled
from ..model.draws import BLOCK, Draws
from ..scores.frailty import mean_frailties
from ..support.arrays import Floats, Ints
from ..support.threads import chunks

# A hazard below this share of the baseline gets no more weight, so that no one event decides.
_LEAST_LEVEL = 0.05


@dataclass(frozen=True)
class Batch:
    """Some rows of one stratum. Arrays are (bin, row) and in standard units, but for `design`.

    Over a background hazard an event counts by its `share`, the chance that it is an excess one.
    That needs the background at the event only.
    """

    rows: Ints
    bins: slice
    design: Floats
    at_risk: Floats
    events: Floats
    expected: Floats
    share: Floats | float
    level: Floats  # the hazard, over the cohort's event rate
    baseline: Floats
    gamma: float

    @property
    def residuals(self) -> Floats:
        """Observed minus expected events."""
        return self.share * self.events - self.expected

    @cached_property
    def slope(self) -> Floats:
        """How the expected events grow with η."""
        return self.expected / self._power

    @cached_property
    def bend(self) -> Floats:
        """The change in η that a rise in γ is worth."""
        if self.gamma < 1e-5:
            return -(self._log**2) / 2
        return ((self._power - 1) / self.gamma - self._power * self._log) / self.gamma

    @property
    def efficient_weight(self) -> Floats:
        """What the likelihood's own score weighs residuals by."""
        return 1 / np.maximum(self._power, (_LEAST_LEVEL * self.baseline) ** self.gamma)

    @cached_property
    def _log(self) -> Floats:
        return np.log(np.maximum(self.level, 1e-100))

    @cached_property
    def _power(self) -> Floats:
        return np.exp(self.gamma * self._log)


class Bins:
    """Every row at the posterior mean, in batches. Bins end at the model's cuts, and at `times`.

    If only sums within some `groups` of rows are wanted, one row stands for all its like.
    """

    def __init__(self, draws: Draws, times: Floats, groups: list[Ints] | None = None) -> None:
        self.mean = draws.mean()
        model, rows = draws.model, draws.model.cohort.rows
        times = times[times > rows.outcome.entry.min()]
        allowed = (
            times[model.cohort.outcome.may_cut(times, rows.outcome, members)]
            for _, members in members_of(rows.stratum)
        )
        self.partition = Partition(tuple(map(np.union1d, model.pieces.cuts, allowed)))
        self.interval = model.partition.locate(self.partition.upper, self.partition.stratum)
        self._period = np.searchsorted(model.periods, self.partition.upper)
        self._positions = np.arange(len(rows.stratum))
        if groups is not None:
            backgrounds = [] if rows.background is None else [rows.background]  # for the `share`
            rows, self._positions = pooled(rows, self.partition, [*groups, *backgrounds])
        self._rows, self._frailty = rows, mean_frailties(self.mean)[self._positions]
        # Rows that leave together share their bins, which about halves the work.
        order = np.lexsort((rows.outcome.exit, rows.stratum))
        self._by_stratum = np.split(order, np.cumsum(np.bincount(rows.stratum))[:-1])

    def __iter__(self) -> Iterator[Batch]:
        for stratum, members in enumerate(self._by_stratum):
            for part in chunks(len(members), BLOCK // 2 // self.partition.most_intervals):
                yield self._batch(members[part], stratum)

    def _batch(self, own: Ints, stratum: int) -> Batch:
        mean, model = self.mean, self.mean.model
        cohort, rows = model.cohort, self._rows
        outcome, rate = rows.outcome, cohort.event_rate
        entry, exit = outcome.entry[own], outcome.exit[own]
        last = np.searchsorted(self.partition.cuts[stratum], exit)
        first = self.partition.offsets[stratum]
        bins = slice(first, first + last[-1] + 1)
        at_risk = np.minimum(exit, self.partition.upper[bins, None])
        at_risk -= np.maximum(entry, self.partition.lower[bins, None])
        at_risk = np.maximum(at_risk, 0) * outcome.sizes[own]
        events = np.zeros_like(at_risk)
        events[last, np.arange(len(own))] = outcome.counts[own]

        centred = mean.centred(rows.design[own], rows.stratum[own])
        eta = mean.beta.T @ centred.T
        if len(model.periods):
            eta = eta + mean.drift[self._period[bins], :, 0] @ centred[:, model.drifting].T
        hazard = mean.hazard(self.interval[bins], eta)
        multiplied = hazard * self._frailty[own]
        share: Floats | float = 1.0
        if rows.background is not None:
            share = multiplied / np.maximum(multiplied + rows.background[own], 1e-300)
        counted = at_risk, events, multiplied * at_risk, share
        levels = hazard / rate, mean.baseline[self.interval[bins]] / rate
        design = centred / model.spreads
        return Batch(self._positions[own], bins, design, *counted, *levels, float(mean.gamma))


def grouped(values: Floats, weight: Floats, most: int) -> tuple[Floats, Ints]:
    """Points that cut the values into groups of about equal weight, and each value's group."""
    points, position = np.unique(values, return_inverse=True)
    if len(points) <= most:
        return points, position
    below = np.cumsum(np.bincount(position, weight))
    ends = np.searchsorted(below, np.arange(1, most) * below[-1] / most)
    ends = np.unique([*ends, len(points) - 1])
    return points[ends], np.repeat(np.arange(len(ends)), np.diff(ends, prepend=-1))[position]


def event_times(draws: Draws, most: int) -> Floats:
    """Times that cut the events into about equal groups. The last is the last event's."""
    outcome = draws.model.cohort.rows.outcome
    return grouped(outcome.exit[outcome.event], outcome.counts[outcome.event], most)[0]
