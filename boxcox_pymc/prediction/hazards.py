"""One member of a process, and what it says of given patients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from ..data.cohort import Cohort
from ..data.life_table import LifeTable
from ..model.draws import BLOCK, Draws
from ..model.hazard import NEGLIGIBLE_GAMMA
from ..support.arrays import Floats, Ints
from ..support.threads import chunks
from .compiled import run, steps
from .compiled.steps import Steps
from .curves import Curves
from .paths import Paths, Patients, first_of_each
from .posterior import Member

_FADING = 0.01  # the most that a piece is discounted by, where frailty leaves no closed form


@dataclass(frozen=True)
class Hazards:
    """A model for each fitted transition, with draws paired by position, and any life table.

    Risks and hazards are those of the transition `focus`, and time t counts exp(−`discount` t).
    `mirrored` turns the hazards that are held at zero positive, to see how much they matter.
    """

    members: tuple[Member, ...]
    life_table: LifeTable | None = None
    focus: int | None = None
    discount: float = 0.0
    mirrored: bool = False

    def __len__(self) -> int:
        return len(self.members[0])

    def __getitem__(self, some: slice | Ints) -> Self:
        positions = np.arange(len(self))[some]
        return replace(self, members=tuple(member.take(positions) for member in self.members))

    def without_rows(self, arms: Sequence[Patients]) -> Self:
        """The same with nothing of the fitted patients, but for the groups that `arms` are in."""
        paths = zip(*(own for arm in arms for own in (arm.paths, arm.waned)), strict=True)
        used = ([own.levels for own in each if own] for each in paths)
        return replace(self, members=tuple(map(Member.without_rows, self.members, used)))

    def of_first_events(self) -> Self:
        """With the frailty that a model of recurrent events' mean rate leaves out."""
        member, *others = self.members
        if others or (variance := member.draws.recurrence) is None:
            return self
        draws = replace(member.draws, variance=variance)
        return replace(self, members=(replace(member, draws=draws),))

    @property
    def cohorts(self) -> list[Cohort]:
        """Each fitted transition's data."""
        return [member.cohort for member in self.members]

    @property
    def leading(self) -> Ints:
        """The transitions that everyone is at risk of from the start."""
        return np.arange(len(self.members))

    @property
    def variance(self) -> Floats | None:
        """That of any frailty, by draw."""
        return self.members[0].draws.variance

    @property
    def is_stepwise(self) -> bool:
        """Whether a patient's hazard is constant between the `cuts`."""
        varying = (own.projection.wane or own.draws.model.groups for own in self.members)
        return self.variance is None and not any(varying)

    @property
    def has_new_groups(self) -> bool:
        """Whether answers are averaged over a new group's effects."""
        return any(
            e.factor not in m.groups for m in self.members for e in m.draws.model.groups.effects
        )

    @property
    def ends(self) -> bool:
        """Whether it says how life ends, by a cure or a life table, so that ∞ is a time."""
        return bool(self.life_table) or any(m.projection.cure_after < np.inf for m in self.members)

    @property
    def cuts(self) -> Floats:
        """The times at which a hazard can step."""
        each = [
            np.r_[own.draws.model.pieces.lower, own.tail.lower, own.projection.cure_after]
            for own in self.members
        ]
        return np.unique(np.concatenate(each))[:-1]

    def end_of_follow_up(self, patients: Patients) -> Floats:
        """For each patient, the last time observed in the stratum that they end up in."""
        return self._ends(patients).min(axis=0)

    def _ends(self, patients: Patients) -> Floats:
        """The same by (transition, patient)."""
        pairs = zip(self.cohorts, patients.paths, strict=True)
        return np.array([c.span.last[own.stratum[own.first[1:] - 1]] for c, own in pairs])

    def work(self, patients: Patients, points: int) -> int:
        """How many values a prediction takes."""
        return len(patients) * (3 * self._width(patients) + points) * len(self)

    def blocks(self, patients: Patients, points: int, draws: int) -> Iterator[tuple[slice, slice]]:
        """Cover (patient, point) with blocks that can be held in so many draws."""
        at_once = min(points, max(16 * BLOCK // draws, 1))
        # Blocks are large, so that threads seldom wait for the interpreter.
        rows = 12 * BLOCK // (draws * max(at_once, self._width(patients)))
        return product(chunks(len(patients), rows), chunks(points, at_once))

    def curves(self, patients: Patients, given: float | Floats, times: Floats) -> Curves:
        """Equation 2.1 along each path, as far as the last of `times`."""
        starts = self._starts(patients, times)
        stops = np.minimum(np.c_[starts[:, 1:], np.full(len(starts), np.inf)], times.max())
        shape = *starts.shape, len(self.members) + (self.life_table is not None)
        rows, amounts = np.zeros((*shape, 4), np.int64), np.zeros((*shape, 3))
        ends, wanted, tails = [1], [], [np.ones((1, len(self)))]  # of the table's parts
        loadings: list[Floats] = []  # of the table's rows, on the effects of new groups

        def look_up(member: Member, paths: Paths) -> Ints:
            stretch, inside = paths.stretch_at(starts), np.nextafter(starts, np.inf)
            if member.delay:  # adding it to the cuts rounded them
                inside = inside * (1 + 1e-12) - member.delay
            piece, step = (
                own.locate(inside.ravel(), paths.stratum[stretch].ravel())
                for own in (member.draws.model.pieces, member.tail)
            )
            pairs, row = np.unique(piece * len(paths.start) + stretch.ravel(), return_inverse=True)
            steps, tail = np.unique(step, return_inverse=True)
            found = np.c_[row + ends[-1], tail + sum(map(len, tails))]
            piece, own = np.divmod(pairs, len(paths.start))
            wanted.append((member, paths, own, piece))
            ends.append(ends[-1] + len(own))
            if member.draws.model.groups:
                levels = member.levels(paths.levels, own)
                loadings.append(member.draws.new_loadings(paths.design[own], levels))
            tails.append(member.multipliers(steps))
            return found.reshape(*starts.shape, 2)

        spreads = []
        for number, member in enumerate(self.members):
            own, amount, first = rows[:, :, number], amounts[:, :, number], ends[-1]
            loadings.clear()
            own[..., :2] = look_up(member, patients.paths[number])
            amount[..., 0] = starts < member.on_the_clock.cure_after
            if (waned := patients.waned[number]) is not None:
                own[..., 2:] = look_up(member, waned)
                amount[..., 1], amount[..., 2] = member.on_the_clock.waned(starts, stops)
                done = amount[..., 1] == 1
                own[done, :2], amount[done, 1:] = own[done, 2:], 0
            if loadings:
                steady = not patients.change and waned is None
                new = _spreads(np.vstack(loadings), member.draws.group_sd, steady)
                spreads += [(first, own) for own in new]
        if self.life_table is not None:
            amounts[:, :, -1, 0] = patients.expected_at(starts)
        table = np.empty((ends[-1], len(self)))
        table[0] = 1
        for asked, part in zip(wanted, np.split(table, ends)[1:], strict=False):
            self._fill(part, *asked)
        found = Steps(starts, table, np.vstack(tails), rows, amounts)
        spans = given, patients.entry, patients.exit
        return Curves(found, *spans, self.focus, self.variance, self.discount, spreads)

    def each(self, quantity: str, patients: Patients, given: float, points: Floats) -> Floats:
        """A quantity for each patient, as (patient, point, draw)."""
        until = np.array([np.inf]) if quantity == "quantile" else points
        return self.curves(patients, given, until).evaluate(quantity, points)

    def staying(self, patients: Patients, given: float) -> Floats:
        """The chance of surviving from entry until `given`, as (patient, draw)."""
        since, until = np.minimum(patients.entry, given), np.array([given])
        if (since == given).all():
            return np.ones((len(patients), len(self)))
        return self.curves(patients, since, until).evaluate("survival", until)[:, 0]

    def _fill(self, out: Floats, member: Member, paths: Paths, stretch: Ints, piece: Ints) -> None:
        """A hazard on some stretches, each in a piece of the model, as (stretch, draw)."""
        draws = member.draws
        interval, periods = draws.model.piece_interval[piece], len(draws.drift)
        pairs = stretch * periods + draws.model.piece_period[piece]
        pairs, row = np.unique(pairs, return_inverse=True)
        own = pairs // periods
        eta = draws.eta(paths.design[own], paths.stratum[own], pairs % periods)
        if paths.shift is not None:
            eta += paths.shift[own]
        if self.mirrored:
            kink = -draws.power[interval] / np.maximum(draws.gamma, NEGLIGIBLE_GAMMA)
            eta, row = np.maximum(eta[row], 2 * kink - eta[row]), np.arange(len(row))
        run(steps.hazards, member.standard, interval, eta, row, out)
        if paths.levels or member.groups:
            distinct, which = np.unique(stretch, return_inverse=True)
            out *= np.exp(member.log_multipliers(paths, distinct))[which]

    def negative_share(self, patients: Patients, since: float, until: float) -> Floats:
        """For each patient, the share of draws in which a hazard is negative within a span."""
        shares = np.zeros(len(patients))
        for rows in chunks(len(patients), 16 * BLOCK // len(self)):
            found = [
                _negative(member.draws, paths, since, until)
                for member, paths in zip(self.members, patients[rows].paths, strict=False)
                if np.any(member.draws.gamma > 0)
            ]
            shares[rows] = np.count_nonzero(np.any(found, axis=0), axis=1) if found else 0
        return shares / len(self)

    def _width(self, patients: Patients) -> int:
        """The most hazards that a patient can have."""
        intervals = sum(member.draws.model.pieces.most_intervals for member in self.members)
        return intervals + len(self.members) * int(np.diff(patients.paths[0].first).max() - 1)

    def _starts(self, patients: Patients, times: Floats) -> Floats:
        """Each patient's pieces: the union of all the times at which any of their hazards steps."""
        until, stretches = times.max(), patients.paths[0].padded(patients.paths[0].start)
        edges, shared = [stretches, patients.expected[:, 0]], list[Any]()
        for number, member in enumerate(self.members):
            waned = patients.waned[number]
            for paths in filter(None, [patients.paths[number], waned]):
                cuts = member.draws.model.pieces, member.tail
                edges += [paths.cuts_met(own) + member.delay for own in cuts]
            projection = member.on_the_clock
            shared += [projection.edges(times) if waned else [projection.cure_after]]
        if self.variance is not None and self.discount:
            shared += [np.arange(0, min(until, 20 / self.discount), _FADING / self.discount)]
        starts = np.hstack([*edges, np.tile(np.concatenate(shared), (len(patients), 1))])
        starts[(starts < stretches[:, :1]) | (starts >= until)] = np.inf
        starts[:, 0] = stretches[:, 0]
        starts.sort()
        starts[:, 1:][starts[:, 1:] == starts[:, :-1]] = np.inf
        starts.sort()
        return np.ascontiguousarray(starts[:, : np.isfinite(starts).sum(axis=1).max()])


def thinned(members: Sequence[Hazards], count: int) -> list[Hazards]:
    """With about so many draws in all, evenly spaced. Each member keeps its share, and one draw."""
    share = min(count / sum(map(len, members)), 1)
    evenly = (np.linspace(0, len(own) - 1, max(round(share * len(own)), 1)) for own in members)
    return [own[kept.round().astype(int)] for own, kept in zip(members, evenly, strict=True)]


def _spreads(loadings: Floats, sds: Floats, steady: bool) -> list[Floats]:
    """What standard normals add to some rows' log hazards in a new group, each as (row, draw).

    One will do for all the group's effects, unless a slope's covariate changes over time.
    """
    new = loadings.any(axis=0)
    loadings, sds = loadings[:, new], sds[new]
    if len(sds) and (steady or not np.ptp(loadings, axis=0).any()):
        return [np.sqrt(loadings**2 @ sds**2)]
    return [np.outer(column, sd) for column, sd in zip(loadings.T, sds, strict=True)]


def _negative(draws: Draws, paths: Paths, since: float, until: float) -> Floats:
    """Whether each (patient, draw) breaks inequality 2.3 in any piece that it meets."""
    model, pieces, stop = draws.model, draws.model.pieces, paths.stop
    opening = np.maximum(np.nextafter(paths.start, np.inf), since)
    first, last = (pieces.locate(own, paths.stratum) for own in (opening, np.minimum(stop, until)))
    last = np.where((stop >= since) & (paths.start <= until), np.maximum(first, last), -1)
    gamma = np.maximum(draws.gamma, NEGLIGIBLE_GAMMA)
    kinks = -(1 + 1e-9) * draws.power[model.piece_interval] / gamma
    broken = np.zeros((len(first), len(draws)), bool)
    # Stretches meet few distinct runs of pieces, and in each period the lowest of a run decides.
    examples, kind = first_of_each([first, last])
    for number, example in enumerate(examples):
        met = np.arange(first[example], last[example] + 1)
        own = kind == number if len(examples) > 1 else slice(None)
        for period in np.unique(model.piece_period[met]):
            highest = kinks[met[model.piece_period[met] == period]].max(axis=0)
            broken[own] |= draws.eta(paths.design[own], paths.stratum[own], period) < highest
    return np.logical_or.reduceat(broken, paths.first[:-1]) if len(first) > len(paths) else broken
