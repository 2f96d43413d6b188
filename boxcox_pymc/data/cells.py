"""Read and check the cells of a table: ``Rate(...)``."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from ..formula.parsing import Formula
from ..support.arrays import Bools, Floats
from ..support.errors import DataError, DataWarning, listed, named_rows, number, warn
from .columns import read_amounts, widened
from .follow_up import read_times, spans
from .gaps import where_known
from .outcome import Outcome, Rows
from .roles import Roles
from .subjects import Subjects, Times
from .table_checks import check_table


class Cells(Subjects):
    """``Rate(events, person_time)`` and ``Rate(start, stop, events, person_time)``."""

    unit = "cell"
    rate_name = "Rate"
    event_names = "some events", "no events"
    has_subjects = False
    remedies_for_gaps: ClassVar[dict[str, str]] = {
        "event": "If a blank count means that the cell had no event, fill in 0."
    }

    def prepared(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without the cells that have neither time nor events."""
        events, time = self.formula.outcome[-2:]
        if (idle := (where_known(time, frame) == 0) & (where_known(events, frame) == 0)).all():
            raise DataError(f"Every cell has '{time}' and '{events}' 0.")
        return frame[~idle]

    def flags(self, frame: pd.DataFrame) -> Floats:
        """A cell is neither."""
        return np.full(len(frame), np.nan)

    def _times(self, frame: pd.DataFrame, anchors: Floats | None, last_visit: float) -> Times:
        """Cells without a time axis all span (0, 1]."""
        count, person_time = _read_counts(self.formula, widened(frame))
        times = read_times(self.formula, frame) or [np.ones(len(frame))]
        if self.has_time:
            times[1] = _close_last_band(times[0], times[1], anchors)
        entry, exit = spans(self.formula, frame, times, anchors)
        return entry, exit, exit, count, person_time / (exit - entry)

    def check(self, rows: Rows, frame: pd.DataFrame, roles: Roles) -> None:
        """Refuse bands that overlap, totals, and what is no person-time. Warn of 0–4, 5–9."""
        refuse_overlapping_bands(rows, rows, frame.index)
        starts, stops = np.unique(rows.outcome.entry), np.unique(rows.outcome.exit)
        if len(starts) == len(stops) > 2 and (starts[1:] - stops[:-1] == 1).all():
            stop = self.formula.stop
            warn(
                f"Each band stops 1 short of the next: {number(stops[0])}, and then "
                f"{number(starts[1])}. If '{stop}' is the last whole unit in the band, write "
                f"{stop} + 1; otherwise that unit gets the next band's rate in predictions.",
                DataWarning,
            )
        check_table(rows, self.formula, roles, frame)

    def require_subjects(self, what: str, instead: str) -> None:
        """A table does not say who was at risk when."""
        raise DataError(
            f"{what} needs each subject's follow-up, and these data are a table of counts. "
            + instead
        )

    def may_cut(self, times: Floats, outcome: Outcome, members: Any = slice(None)) -> Bools:
        """A count cannot be divided, so only where every band that has begun has also ended."""
        begun = np.searchsorted(np.sort(outcome.entry[members]), times)
        return begun <= np.searchsorted(np.sort(outcome.exit[members]), times, "right")

    def shares(self, outcome: Outcome) -> Floats:
        """By person-time, as if each cell held very many people."""
        return outcome.at_risk * (1e6 / outcome.at_risk.mean())

    def log_constant(self, outcome: Outcome, members: Any) -> Floats:
        """That of a Poisson count."""
        count, span = outcome.count[members], outcome.exit[members] - outcome.entry[members]
        return xlogy(count, outcome.size[members] * span) - gammaln(count + 1)


def _read_counts(formula: Formula, frame: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each cell's number of events, and its person-time."""
    events, time = formula.outcome[-2:]
    count = read_amounts(events.evaluate(frame), f"The count '{events}'")
    advice = "Give the person-time itself, and not its logarithm."
    person_time = read_amounts(time.evaluate(frame), f"The person-time '{time}'", advice)
    order = "The count comes before the person-time, as in Rate(deaths, person_years)."
    if (fractional := np.abs(count - count.round()) > 1e-9).any():
        raise DataError(
            f"The count '{events}' is a fraction in {named_rows(frame.index, fractional)}. Give "
            f"the whole number of events, and not a rate or a weighted sum. {order}"
        )
    if (timeless := (person_time == 0) & (count > 0)).any():
        raise DataError(
            f"There are events without person-time in {named_rows(frame.index, timeless)}: "
            f"'{time}' is 0 there. If it was rounded, give it in full; otherwise add each such "
            f"cell to a neighbour. {order}"
        )
    return count.round(), person_time


def _close_last_band(start: Floats, stop: Floats, anchors: Floats | None) -> Floats:
    """Make an open last band as wide as the widest other. The likelihood does not depend on it."""
    if not (endless := np.isposinf(stop)).any():
        return stop
    edges = np.concatenate([start, stop[~endless], () if anchors is None else anchors])
    return np.where(endless, edges.max() + ((stop - start)[~endless].max(initial=0) or 1), stop)


def refuse_overlapping_bands(rows: Rows, fitted: Rows, index: pd.Index) -> None:
    """Refuse a cell that spans an edge between the fitted bands of its stratum."""
    for stratum in np.unique(rows.stratum):
        own, theirs = rows.stratum == stratum, fitted.stratum == stratum
        edges = np.union1d(fitted.outcome.entry[theirs], fitted.outcome.exit[theirs])[1:-1]
        first = np.searchsorted(edges, rows.outcome.entry, "right")
        if (across := own & (first < np.searchsorted(edges, rows.outcome.exit))).any():
            raise DataError(
                f"The bands overlap: that of {named_rows(index, across)} spans the edge of another "
                f"at {listed(np.unique(edges[first[across]]))}. A cell's rate is constant, so all "
                "the cells of a stratum need the same bands. Drop any rows of totals, or add cells "
                "up to the wider bands."
            )
