"""Cut the time axis into the baseline's intervals, one set for each stratum."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.errors import DataError, DataWarning, listed, require_count, warn
from .cohort import Cohort
from .follow_up import in_single_precision
from .labels import positions
from .nonparametric import events_by_visit
from .outcome import Outcome, Rows
from .strata import members_of, warn_of_no_events
from .ties import median_duration, tie

MAX_INTERVALS, MAX_INTERVALS_OF_ALL_STRATA = 1000, 10_000
_FEWEST_STEPS, _MOST_STEPS = 5, 40  # of a smooth baseline, in each stratum
_SLIVER = 1e-5
_BURST, _BRIEF = 5, 1e-3  # times the events at the times beside it; of the span of all events
_BY_CHANCE = 1e-3  # that a spell without events is so long

Intervals = int | Literal["smooth"]


@dataclass(frozen=True)
class Partition:
    """Each stratum's interior cuts. Intervals are numbered through all the strata in turn.

    The intervals of a `smooth` partition are tied by a random walk.
    """

    cuts: tuple[Floats, ...]
    smooth: bool = False

    @cached_property
    def offsets(self) -> Ints:
        """The number of each stratum's first interval, then the total."""
        return np.cumsum([0, *(len(cuts) + 1 for cuts in self.cuts)])

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def most_intervals(self) -> int:
        """J: the number of intervals in the stratum that has the most."""
        return int(np.diff(self.offsets).max())

    @property
    def name(self) -> Intervals:
        """J, or ``"smooth"``."""
        return "smooth" if self.smooth else self.most_intervals

    @cached_property
    def stratum(self) -> Ints:
        """Each interval's stratum."""
        return np.repeat(np.arange(len(self.cuts)), np.diff(self.offsets))

    @cached_property
    def lower(self) -> Floats:
        """Where each interval starts, exclusive."""
        return np.concatenate([np.append(0.0, cuts) for cuts in self.cuts])

    @cached_property
    def upper(self) -> Floats:
        """Where each interval ends, inclusive; a stratum's last one never does."""
        return np.concatenate([np.append(cuts, np.inf) for cuts in self.cuts])

    def locate(self, times: Floats, stratum: Ints) -> Ints:
        """The interval that holds each time."""
        interval = self.offsets[stratum]
        for number, members in members_of(stratum):
            interval[members] += np.searchsorted(self.cuts[number], times[members])
        return interval

    def exposures(
        self, entry: Floats, exit: Floats, stratum: Ints
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """For each interval: its number, the rows at risk in it, and for how long."""
        for number, members in members_of(stratum):
            start, stop = entry[members], exit[members]
            for j in range(self.offsets[number], self.offsets[number + 1]):
                overlap = np.minimum(stop, self.upper[j]) - np.maximum(start, self.lower[j])
                yield j, members[overlap > 0], overlap[overlap > 0]

    def exposures_of(self, rows: Rows) -> Iterator[tuple[int, Ints, Floats]]:
        """`exposures` of all the rows."""
        return self.exposures(rows.outcome.entry, rows.outcome.exit, rows.stratum)

    def labels(self, cohort: Cohort) -> list[str]:
        """Names such as ``(0, 1.5]``, with enough digits to tell the cuts apart."""
        return [
            f"{cohort.stratum_name(number)} {label}".strip()
            for number, cuts in enumerate(self.cuts)
            for label in _interval_labels(cuts)
        ]


def check_request(intervals: Any, cuts: Any) -> None:
    """Refuse a bad `intervals` or `cuts` before the data is read."""
    if isinstance(intervals, str):
        if intervals != "smooth":
            raise ValueError(f"intervals must be a whole number or 'smooth', not {intervals!r}.")
    elif intervals is not None:
        if cuts is not None:
            raise ValueError("Give either a number of intervals= or cuts=, not both.")
        require_count("intervals", intervals)
        _refuse_too_many(intervals)
    if cuts is not None:
        for one_set in cuts.values() if isinstance(cuts, Mapping) else [cuts]:
            read_cuts(one_set)


def read_cuts(cuts: Any) -> Floats:
    """Check one set of interior cuts."""
    try:
        values = np.array(cuts, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not (np.isfinite(values) & (values > 0)).all():
        raise DataError(
            f"cuts must be a list of positive, finite times, not {cuts!r}. Leave out 0 and ∞: the "
            "first interval starts at 0 and the last has no end."
        )
    if (np.diff(values) <= 0).any():
        raise DataError(
            f"cuts must be increasing, without repeats, not {listed(values, 10)}. "
            "Use sorted(set(cuts))."
        )
    _refuse_too_many(len(values) + 1)
    return values


def make_partition(cohort: Cohort, intervals: Intervals | None, cuts: Any) -> Partition:
    """Cut each stratum as asked, and merge the intervals that have nothing to estimate from."""
    outcome, given = cohort.rows.outcome, _cuts_by_stratum(cohort, cuts)
    kind, count = cohort.outcome, len(given)
    kept, merged, smooth = [], [], intervals == "smooth" and kind.has_time
    warn_of_no_events(cohort.rows, cohort.stratum_name)
    # With many strata we ask for fewer intervals, so that our own choice is never refused.
    steps = min(max(MAX_INTERVALS // count, _FEWEST_STEPS), _MOST_STEPS)
    steps = min(steps, MAX_INTERVALS_OF_ALL_STRATA // count)
    # The hazard at the mean covariates jumps with an effect, which would otherwise absorb that.
    written = (own.cuts for own in cohort.encoder.drifts if own.cuts is not None)
    jumps = np.unique(np.concatenate([[], *(period_cuts(cohort, own) for own in written)]))
    for (number, members), wanted in zip(members_of(cohort.rows.stratum), given, strict=True):
        if wanted is not None:
            asked = len(wanted) + 1
        elif not kind.has_time or (not kind.has_subjects and (smooth or not intervals)):
            wanted = np.unique(outcome.exit[members])[:-1]
            asked = len(wanted) + 1
        else:
            asked = steps if smooth else int(intervals or 1)
            wanted = _equal_event_cuts(outcome, members, asked)
            wanted = wanted if smooth else _moved_to(jumps, wanted)
        if smooth:  # the walk carries the baseline across intervals without events
            by_events = cuts is None and kind.has_subjects
            last = outcome.right[members[outcome.event[members]] if by_events else members]
            first = outcome.entry[members].min()
            wanted = wanted[(wanted > first) & (wanted < last.max(initial=0))]
            if by_events and kind.has_exact_times and len(wanted) > _FEWEST_STEPS:
                wanted = _moved_to(_quiet_ends(outcome, members, wanted), wanted)
                wanted = _moved_to(_bursts(outcome, members), wanted)
            kept.append(np.union1d(wanted, jumps[(jumps > first) & (jumps < last.max(initial=0))]))
        else:
            kept.append(_merge_empty(np.union1d(wanted, jumps), outcome, members))
        if len(kept[-1]) + 1 < asked and not (smooth and cuts is None):
            where = f" in {cohort.stratum_name(number)}" if cohort.strata else ""
            merged.append(f"{len(kept[-1]) + 1} of {asked} remain{where}")
    partition = Partition(tuple(kept), smooth)
    _refuse_too_many(partition.most_intervals)
    _refuse_too_many(len(partition), MAX_INTERVALS_OF_ALL_STRATA)
    _warn_of_slivers(partition, cohort)
    if merged:
        warn(
            "Intervals without an event or without time at risk were merged with a neighbour: "
            f"{'; '.join(merged[:5])}. See model.cuts; ask for fewer intervals to avoid this.",
            DataWarning,
        )
    if outcome.windowed.any() and cuts is not None and not smooth:
        _warn_of_cuts_between_visits(partition, cohort)
    return partition


def period_cuts(cohort: Cohort, asked: int | Floats) -> Floats:
    """Where a drift changes: the user's times, or those of so many periods with equal events."""
    outcome, everyone = cohort.rows.outcome, np.arange(len(cohort.frame))
    if not isinstance(asked, int | np.integer):
        return _fitted_to_the_data(read_cuts(asked), cohort, everyone)
    cuts = _equal_event_cuts(outcome, everyone, int(asked))
    cuts = cuts[cohort.outcome.may_cut(cuts, outcome)]  # strata may have bands of their own
    return cuts[(cuts > 0) & (cuts < outcome.right[outcome.event].max())]


def _quiet_ends(outcome: Outcome, members: Ints, cuts: Floats) -> Floats:
    """The first and last events, if a lag or a plateau would share their interval and its rate."""
    entry, exit, sizes = outcome.entry[members], outcome.exit[members], outcome.sizes[members]
    times, counts = exit[outcome.event[members]], outcome.counts[members]

    def at_risk(*ends: float) -> float:
        low, high = sorted(ends)
        return float(sizes @ (exit.clip(low, high) - entry.clip(low, high)))

    ends = (
        (0.0, times.min(), cuts[0], counts[exit <= cuts[0]].sum()),
        (np.inf, times.max(), cuts[-1], counts[exit > cuts[-1]].sum()),
    )
    found = []
    for edge, event, cut, events in ends:
        busy = at_risk(event, cut) / max(at_risk(edge, cut), 1e-300)
        if 0 < busy < 0.5 and busy ** (events - 1) < _BY_CHANCE and at_risk(edge, event):
            found.append(event)
    return np.array(found)


def _bursts(outcome: Outcome, members: Ints) -> Floats:
    """Cuts close about a time with far more events than its neighbours, as day 0 or a visit has.

    Otherwise they would be spread over an interval that may be months long.
    """
    ended = members[outcome.event[members]]
    times, which = np.unique(outcome.exit[ended], return_inverse=True)
    sampled = (outcome.weight % 1).any()  # one heavy row is then no burst
    counts = np.bincount(which, None if sampled else outcome.counts[ended])
    beside = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    early = np.cumsum(counts) < counts.sum() / 2  # the later half sets the trend past follow-up
    found = times[early & (counts >= _BURST * beside) & (counts >= counts.sum() / _MOST_STEPS)]
    width = max(np.diff(times).min(), _BRIEF * np.ptp(times))
    cuts = np.union1d(found, np.where(found > 0, found - width, width))
    return cuts[(cuts > outcome.entry[members].min()) & (cuts < times[-1])]


def _moved_to(jumps: Floats, cuts: Floats) -> Floats:
    """As many cuts, of which the nearest to each jump is put on it."""
    jumps = jumps[: len(cuts)]
    for jump in jumps:
        cuts = np.delete(cuts, np.abs(cuts - jump).argmin())
    return np.union1d(cuts, jumps)


def _cuts_by_stratum(cohort: Cohort, cuts: Any) -> list[Any]:
    """The user's cuts for each stratum, or None for each."""
    strata = cohort.stratum_labels
    _refuse_too_many(len(strata), MAX_INTERVALS_OF_ALL_STRATA)
    if cuts is None:
        return [None] * len(strata)
    if not isinstance(cuts, Mapping):
        return [_fitted_to_the_data(read_cuts(cuts), cohort, slice(None))] * len(strata)
    found = positions(cuts, strata)
    if sorted(found) != list(range(len(strata))):
        raise DataError(
            f"cuts= has the keys {listed(cuts)}, but "
            + (f"the strata are {listed(strata, 30)}." if cohort.strata else "there are no strata.")
        )
    by_number = dict(zip(found, map(read_cuts, cuts.values()), strict=True))
    return [
        _fitted_to_the_data(by_number[number], cohort, members)
        for number, members in members_of(cohort.rows.stratum)
    ]


def _equal_event_cuts(outcome: Outcome, members: Ints, intervals: int) -> Floats:
    """With D events, cut j is the ⌊jD/J⌋-th smallest event time, or the visit that follows it."""
    ended = members[outcome.event[members]]
    if outcome.windowed[ended].any():
        times, counts = events_by_visit(outcome, members)
    else:
        ended = ended[np.argsort(outcome.exit[ended])]
        times, counts = outcome.exit[ended], outcome.counts[ended]
    ranks = np.arange(1, intervals) * counts.sum() / intervals
    ranks = ranks * (1 - 1e-9) if (counts % 1).any() else np.floor(ranks)
    return np.unique(times[np.searchsorted(np.cumsum(counts), ranks[ranks > 0])])


def _fitted_to_the_data(cuts: Floats, cohort: Cohort, members: Any) -> Floats:
    """Tie the user's cuts to the times that they stand for. In a table, they are band edges."""
    outcome, formula = cohort.rows.outcome, cohort.formula
    if len(cuts) and not cohort.outcome.has_time:
        raise DataError(
            "Rate(events, person_time) has no time axis to cut. Leave out the cuts, or give each "
            "cell's band with Rate(start, stop, events, person_time)."
        )
    entry, left, right = (times[members] for times in (outcome.entry, outcome.left, outcome.right))
    single = in_single_precision(formula, cohort.frame)
    anchors = np.unique([entry, left, right])
    cuts = np.unique(tie(cuts, anchors, single, median_duration(entry, right)))
    if (inside := ~cohort.outcome.may_cut(cuts, outcome, members)).any():
        raise DataError(
            f"A cut at {listed(cuts[inside])} would split a band of the table, which does not say "
            f"on which side its events fell. Choose among {listed(np.unique(right)[:-1], 20)}."
        )
    return cuts


def _warn_of_slivers(partition: Partition, cohort: Cohort) -> None:
    """Catch rounding that is too coarse to tie, as of float32 ages that were widened."""
    outcome, lower, upper = cohort.rows.outcome, partition.lower, partition.upper
    typical = np.minimum(lower, np.median(outcome.right - outcome.entry))
    if not (narrow := (upper - lower < _SLIVER * typical) & (lower % 1 != 0)).any():
        return
    interval = partition.locate(outcome.right, cohort.rows.stratum)
    events = np.bincount(interval, outcome.event, len(partition))
    if len(slivers := np.flatnonzero(narrow & (events > 2))):
        j = slivers[0]
        warn(
            f"The interval ({lower[j]:.12g}, {upper[j]:.12g}] is a mere instant, yet it holds "
            f"{events[j]:.0f} events, which inflates the scores. If those times are meant to be "
            "equal, round them to the precision at which they were recorded.",
            DataWarning,
        )


def _warn_of_cuts_between_visits(partition: Partition, cohort: Cohort) -> None:
    """Two intervals with no visit inside them are only ever seen as a sum."""
    outcome, blind = cohort.rows.outcome, []
    for (_, members), cuts in zip(members_of(cohort.rows.stratum), partition.cuts, strict=True):
        visits = np.union1d(outcome.left[members], outcome.right[members])
        edges = np.array([0, *cuts, visits[-1]])
        inside = np.searchsorted(visits, edges[2:]) - np.searchsorted(visits, edges[:-2], "right")
        blind += cuts[inside == 0].tolist()
    if blind:
        warn(
            f"Nobody was seen inside the intervals on either side of the cut at "
            f"{listed(sorted(set(blind)))}, so the data give only their sum, and the prior divides "
            "it. Put the cuts at visits, or pass intervals='smooth' with them.",
            DataWarning,
        )


def _merge_empty(cuts: Floats, outcome: Outcome, members: Ints) -> Floats:
    """Keep a cut only if an event may lie, and someone is at risk, on both of its sides."""
    entry, left, right = (times[members] for times in (outcome.entry, outcome.left, outcome.right))
    event = outcome.event[members]
    # An event lies in (opens, closes]. An exact one lies in the instant before its time.
    opens = np.sort(np.where(left < right, left, np.nextafter(right, -np.inf))[event])
    closes = np.sort(right[event])
    entries, exits = np.sort(entry[entry < right]), np.sort(right[entry < right])

    def overlap(starts: Floats, stops: Floats, after: float, until: float) -> bool:
        return bool(np.searchsorted(starts, until) > np.searchsorted(stops, after, "right"))

    kept, previous = [], -np.inf
    for cut in cuts:
        before = overlap(opens, closes, previous, cut) and overlap(entries, exits, previous, cut)
        if before and overlap(opens, closes, cut, np.inf):
            kept.append(previous := cut)
    return np.array(kept, dtype=np.float64)


def _interval_labels(cuts: Floats) -> list[str]:
    for digits in range(4, 18):
        edges = [f"{edge:.{digits}g}" if edge < 1e4 else f"{edge:.{digits - 4}f}" for edge in cuts]
        if len(set(edges)) == len(edges):
            break
    closed = [f"({start}, {end}]" for start, end in pairwise(["0", *edges])]
    return [*closed, f"({edges[-1] if edges else 0}, inf)"]


def _refuse_too_many(count: int, limit: int = MAX_INTERVALS) -> None:
    if count > limit:
        raise DataError(
            f"The baseline would have {count:,} intervals; the limit is {MAX_INTERVALS:,} in a "
            f"stratum, and {MAX_INTERVALS_OF_ALL_STRATA:,} in all. Ask for fewer intervals or "
            "strata."
        )
