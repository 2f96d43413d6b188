"""The expected events over the observed time at risk, as fitted or under some setting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..data.outcome import Outcome, Rows
from ..kernel.sweep import expected_events
from ..model.draws import BLOCK, Draws
from ..model.hazard import hazard
from ..support.arrays import Bools, Floats, Ints
from ..support.threads import chunks, map_in_threads
from .hazards import Hazards
from .paths import Paths, Patients
from .population import Population
from .query import Query

_GROUPS, _FEW_ROWS = 24, 10_000
_DRAWS_FOR_A_NOTE, _ROWS_FOR_A_NOTE = 50, 2000
_CUTS = ndtr(np.linspace(-2.5, 3, _GROUPS - 1))  # quantiles, which are closer in the tails


def work(draws: Draws) -> float:
    """What an exact rate takes for each draw, as `takes_seconds` counts it."""
    own = draws.model
    steps = own.pieces.most_intervals + 8 * len(own.periods)
    return (own.cohort.counts.rows + 100) * (15.0 + 3 * steps)


def events_by_step(
    hazards: Hazards,
    rows: Patients,
    times: Floats,
    multipliers: Callable[[slice], Floats | float] = lambda rows: 1.0,
) -> tuple[Floats, Floats]:
    """Between each two times: the expected events as (step, draw), and the time at risk.

    `multipliers` gives those of some rows' clusters or groups, as (row, draw).
    """

    def add_up(own: slice) -> tuple[Floats, Floats]:
        some = rows[own]
        weights = (some.weight[:, None] * multipliers(own))[:, None]
        curves = replace(hazards.curves(some, some.entry, times), spreads=())
        spans = np.diff(times.clip(some.entry[:, None], some.exit[:, None]))
        return curves.total("events", times, weights), some.weight @ spans

    blocks = (own for own, _ in hazards.blocks(rows, 1, len(hazards)))
    events, at_risk = np.zeros((len(times), len(hazards))), np.zeros(len(times) - 1)
    for own_events, own_time in map_in_threads(add_up, blocks):
        events, at_risk = events + own_events, at_risk + own_time
    return np.diff(events, axis=0), at_risk


@dataclass
class AtRisk:
    """Rows, made ready for any draws of the model of `draws`."""

    draws: Draws
    rows: Patients
    parts: dict[int, "AtRisk"] = field(default_factory=dict)

    @cached_property
    def exact(self) -> Callable[[Draws], Floats]:
        """The expected events, by the stage that the fit used."""
        rows, [paths] = self.rows, self.rows.paths
        each, none, one = np.arange(len(rows)), np.zeros(len(rows)), np.ones(len(rows))
        times, subjects = (rows.entry, rows.exit), pd.RangeIndex(len(rows))
        followed = Outcome(*times, none, one, each, subjects, rows.weight, rows.exit, rows.exit)
        own = Rows(followed, paths.design, paths.stratum, groups=dict(paths.levels))
        return expected_events(self.draws.model, own)

    @cached_property
    def varying(self) -> Bools:
        """The coefficients that do not move every row alike."""
        found = np.ones(len(self.draws.coefficients), bool)
        design = self.rows.paths[0].design
        found[: design.shape[1]] = (design != design[0]).any(axis=0)
        return found

    @cached_property
    def groups(self) -> tuple[Floats, Floats, list[Floats]]:
        """In groups of like hazard, the time at risk by interval, and times each covariate."""
        draws, rows = self.draws, self.rows[:: 1 + len(self.rows) // _FEW_ROWS]
        own, [paths] = draws.model, rows.paths
        pieces, present, spans = zip(
            *own.pieces.exposures(rows.entry, rows.exit, paths.stratum), strict=True
        )
        piece, row = np.repeat(pieces, list(map(len, present))), np.concatenate(present)
        interval, period = own.piece_interval[piece], own.piece_period[piece]
        time = np.concatenate(spans) * rows.weight[row]
        centred = draws.centred(paths.design, paths.stratum)
        drifting = centred[:, own.drifting]
        typical = draws.level.mean(axis=1)[interval] + (centred @ draws.beta.mean(axis=1))[row]
        typical += (drifting @ draws.drift.mean(axis=2).T)[row, period]
        group = np.searchsorted(np.quantile(typical[:: 1 + len(row) // _FEW_ROWS], _CUTS), typical)

        def summed(values: Floats, index: Ints, size: int) -> Floats:
            cells = np.bincount(group * size + index, values, _GROUPS * size)
            return np.asarray(cells, np.float64).reshape(_GROUPS, size)

        drifts = [summed(time * column[row], period, len(draws.drift)) for column in drifting.T]
        by_row = summed(time, row, len(centred))
        return summed(time, interval, len(draws.baseline)), by_row @ centred, drifts

    @cached_property
    def sample(self) -> tuple[Patients, list[tuple[int, Ints, Floats]]]:
        """Some of the rows, and their time at risk in each piece."""
        rows = self.rows[:: 1 + len(self.rows) // _ROWS_FOR_A_NOTE]
        pieces = self.draws.model.pieces
        return rows, list(pieces.exposures(rows.entry, rows.exit, rows.paths[0].stratum))


@dataclass
class Arm:
    """One member's rates under one setting. What has been computed is kept."""

    hazards: Hazards
    at_risk: AtRisk
    parts: dict[int, "Arm | None"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.draws, self._rates = self.hazards.members[0].draws, np.full(len(self.hazards), np.nan)

    def within(self, part: int, chosen: Bools, cluster: Any) -> "Arm | None":
        """For a subgroup, if it has any time at risk. If it is a `cluster`, that has its own b."""
        if part not in self.parts:
            whole, own = self.at_risk, chosen & (self.at_risk.rows.time > 0)
            if part not in whole.parts and own.any():
                rows = whole.rows if own.all() else whole.rows[own]
                whole.parts[part] = AtRisk(whole.draws, rows)
            [member] = self.hazards.members
            hazards = Hazards((member.in_cluster(cluster),)) if cluster else self.hazards
            self.parts[part] = Arm(hazards, whole.parts[part]) if own.any() else None
        return self.parts[part]

    def rates(self, draws: Ints) -> Floats:
        """The exact ones. The fit's own stage is quicker, but knows no projection or cluster=."""
        rows, new = self.at_risk.rows, draws[np.isnan(self._rates[draws])]
        [member], end = self.hazards.members, rows.exit.max()
        if len(new) and (member.projection.begins < end or member.groups):
            events = events_by_step(self.hazards[new], rows, np.array([0, end]))[0][0]
            self._rates[new] = events / rows.time.sum()
        elif len(new):
            self._rates[new] = self.at_risk.exact(self.draws.take(new)) / rows.time.sum()
        return self._rates[draws]

    @cached_property
    def rough(self) -> tuple[Floats, Floats]:
        """The rates with each group at its mean on the Box–Cox scale, and the mean of those."""
        draws, (by_interval, by_column, drifts) = self.draws, self.at_risk.groups
        total = by_interval @ draws.level + by_column @ draws.beta
        for by_period, drift in zip(drifts, draws.drift.swapaxes(0, 1), strict=True):
            total += by_period @ drift
        used = (sizes := by_interval.sum(axis=1)) > 0
        with np.errstate(over="ignore"):
            rates = sizes[used] @ hazard(1.0, total[used] / sizes[used, None], draws.gamma)
        eta = by_column.sum(axis=0) @ draws.beta * self.hazards.members[0].standard.scale
        return rates * self.multiplier / sizes.sum(), eta / sizes.sum()

    @property
    def multiplier(self) -> Floats | float:
        """The mean of the rows' own sets' multipliers, weighted by the events that they expect."""
        rows, [paths] = self.at_risk.rows, self.at_risk.rows.paths
        if not paths.levels:
            return 1.0
        mean, model, weight = self.draws.mean(), self.draws.model, np.zeros(len(rows))
        for piece, present, span in model.pieces.exposures(rows.entry, rows.exit, paths.stratum):
            eta = mean.eta(paths.design[present], paths.stratum[present], model.piece_period[piece])
            weight[present] += span * mean.hazard(model.piece_interval[piece], eta)[:, 0]
        weight *= rows.weight
        matrix, effects = model.groups.matrix(paths.design, paths.levels), self.draws.group_effects
        parts = chunks(len(rows), BLOCK // len(self.draws))
        return sum(weight[own] @ np.exp(matrix[own] @ effects) for own in parts) / weight.sum()

    @cached_property
    def share_at_zero(self) -> float:
        """The share of the time at risk in which the hazard is held at zero, in a sample."""
        own, few, held, period = self.draws.model, self.draws.thinned(_DRAWS_FOR_A_NOTE), 0.0, None
        if not np.any(few.gamma > 0):
            return held
        rows, exposures = self.at_risk.sample
        for piece, present, exposure in exposures:
            if period != (period := own.piece_period[piece]):
                lift = few.gamma * few.eta(rows.paths[0].design, rows.paths[0].stratum, period)
                lowest = lift.min(axis=1)
            kink = -(1 + 1e-9) * few.power[own.piece_interval[piece]]
            if (near := lowest[present] < kink.max()).any():
                time = (exposure * rows.weight[present])[near]
                held += (time @ (lift[present[near]] < kink)).sum()
        return float(held / len(few) / rows.time.sum())


def arms(hazards: Hazards, query: Query, name: str) -> Iterator[Arm]:
    """One for each of a query's settings, which differ in the covariate `name` alone.

    Where that is in no product, it moves every row's η alike. The arms then share the first's rows,
    and a coefficient makes the move, so that a level costs nothing for the other levels' columns.
    """
    [member] = hazards.members
    draws, cohort = member.draws, member.cohort
    each = query.arms(hazards, Population.at_risk(cohort))
    yield (first := Arm(hazards, AtRisk(draws, next(each))))
    own = [term == {name} for term in cohort.formula.columns_by_term if name in term]
    slopes = any(effect.column is not None for effect in draws.model.groups.effects)
    if all(own) and not (cohort.strata or member.projection.wane or slopes):
        one_row = Paths.read(cohort, cohort.frame.iloc[:1], query.settings)
        designs = np.vstack([paths.design for paths in one_row])
        changes, centred = designs[1:] - designs[0], draws.centred(designs[:1], np.zeros(1, int))[0]
        lever = np.abs(centred / draws.model.spreads) * ~first.at_risk.varying[: len(centred)]
        lever[draws.model.drifting] = 0
        if lever.max(initial=0) > 1e-3 and not changes[:, draws.model.drifting].any():
            for change in changes:
                moved, k = draws.coefficients.copy(), lever.argmax()
                moved[k] += change[change != 0] @ draws.beta[change != 0] / centred[k]
                shifted = replace(member, draws=replace(draws, coefficients=moved))
                yield Arm(replace(hazards, members=(shifted,)), first.at_risk)
            return
    yield from (Arm(hazards, AtRisk(draws, rows)) for rows in each)
