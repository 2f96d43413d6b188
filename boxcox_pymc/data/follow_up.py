"""Read and check follow-up, as far as that is the same for every kind of outcome."""

import re

import numpy as np
import pandas as pd

from ..formula.expression import Expression
from ..formula.parsing import Formula
from ..support.arrays import Floats
from ..support.errors import DataError, DataWarning, counted, listed, named_rows, warn
from .columns import kind_of, widened
from .outcome import Outcome, Rows
from .roles import Roles
from .ties import NOISE, median_duration, tie

MOST_CAUSES = 10


def coded_columns(formula: Formula) -> list[str]:
    """The column whose codes the event picks from, as in ``status == 2``; or none."""
    event = formula.event
    picks = event and not formula.person_time and re.search(r"[=!]=|isin\(", event.code)
    return event.columns if event and picks and len(event.columns) == 1 else []


def in_single_precision(formula: Formula, frame: pd.DataFrame) -> bool:
    """Whether the times come from float32 columns."""
    return any(frame[name].dtype == np.float32 for time in formula.times for name in time.columns)


def require_information(outcome: Outcome, formula: Formula) -> None:
    """Refuse data from which no hazard can be estimated."""
    if not outcome.event.any():
        cause = f"'{formula.event}' is 0 or false" if formula.event else f"'{formula.stop}' is open"
        raise DataError(f"There are no events: {cause} in every row. Check its coding.")
    if not outcome.at_risk.any():
        raise DataError(f"There is no time at risk: '{formula.stop}' is 0 in every row.")


def check_repeated_events(rows: Rows, roles: Roles) -> None:
    """Warn of a frailty without repeated events, and of events that only seem to recur."""
    outcome, name = rows.outcome, roles.id
    if rows.cluster is not None and np.bincount(rows.cluster, outcome.counts).max() <= 1:
        warn(
            f"No cluster of {roles.frailty!r} has two events, so frailty_sd rests on the prior "
            "and on the form of the model. Check that the column names the clusters.",
            DataWarning,
        )
    if name is None:
        return
    last, repeated = outcome.first_and_last_rows()[1], outcome.has_repeated_events
    events, sizes = np.bincount(outcome.subject, outcome.event), np.bincount(outcome.subject)
    going_on = events > outcome.event[last]
    all_or_none = ((events == 0) | (events == sizes)).all()
    copied = repeated and all_or_none and (sizes[events == 0] > 1).any()
    fact = (
        f"Follow-up goes on after an event for {counted(int(going_on.sum()), 'subject')} "
        f"({name!r} {listed(outcome.subjects[going_on])}), so events count as recurrent."
    )
    if copied or (going_on.any() and not repeated and not (roles.frailty or roles.cluster)):
        warn(
            f"{fact} If each subject can have only one, set it on their last row alone.",
            DataWarning,
        )
    elif repeated and roles.groups and name not in {own[-1] for own in roles.groups}:
        warn(f"{fact} Add (1 | {name}) to the formula, or intervals are too narrow.", DataWarning)


def read_times(formula: Formula, frame: pd.DataFrame) -> list[Floats]:
    """The outcome's start and stop, as far as it has them."""
    return [read_time(time, widened(frame[time.columns])) for time in formula.times]


def read_time(expression: Expression, frame: pd.DataFrame) -> Floats:
    """One of them, which must be in numbers."""
    values, name = expression.evaluate(frame), str(expression)
    if (kind := kind_of(values)) != "numbers" or values.dtype.kind not in "biuf":
        column = f"data[{name!r}]" if expression.column else f"data.eval({name!r})"
        conversions = {
            "dates": f"({column} - data['start_date']).dt.days",
            "durations": f"{column}.dt.total_seconds() / 86400",
        }
        raise DataError(
            f"The time '{expression}' holds {kind if kind != 'numbers' else values.dtype}, not "
            "numbers. Give the time since the origin in a unit of your choice, for example "
            f"{conversions.get(kind, f'pd.to_numeric({column})')}."
        )
    return values.to_numpy(np.float64)


def spans(
    formula: Formula, frame: pd.DataFrame, times: list[Floats], anchors: Floats | None = None
) -> tuple[Floats, Floats]:
    """Each row's entry and exit, tied and checked."""
    times = tied(formula, frame, times, anchors)
    for expression, own in zip(formula.times, times, strict=False):
        if (endless := np.isinf(own)).any():
            raise DataError(
                f"The time '{expression}' is infinite in {named_rows(frame.index, endless)}. A "
                "subject without an event is censored at the time when they were last seen."
            )
        if (negative := own < 0).any():
            raise DataError(
                f"The time '{expression}' is negative in {named_rows(frame.index, negative)}. "
                "Times count up from 0: correct these rows, or move the origin."
            )
    entry, exit = times if formula.start else (np.zeros(len(frame)), times[0])
    if (backwards := (entry >= exit) & ((entry > 0) | bool(formula.person_time))).any():
        order = (
            "Rate(start, stop, events, time)" if formula.person_time else "Surv(start, stop, event)"
        )
        raise DataError(
            f"'{formula.start}' is not before '{formula.stop}' in "
            f"{named_rows(frame.index, backwards)}. A row is at risk on (start, stop], and the "
            f"arguments go in the order {order}. Correct these rows. Where an event fell on the "
            "day of entry, add half a day to the stop: dropping the row would lose the event."
        )
    return entry, exit


def tied(
    formula: Formula, frame: pd.DataFrame, times: list[Floats], anchors: Floats | None
) -> list[Floats]:
    """Tie the stops, and any starts, but never close a row that is really open, however briefly."""
    start, stop = times if len(times) > 1 else (np.zeros(1), times[0])
    duration, single = median_duration(start, stop) or np.inf, in_single_precision(formula, frame)
    tied = tie(np.array(times), anchors, single, duration)
    if len(times) > 1 and not single:
        closed = np.flatnonzero(tied[0] == tied[1])
        closed = closed[np.isfinite(stop[closed])]
        brief = closed[stop[closed] - start[closed] > NOISE * np.maximum(stop[closed], duration)]
        tied[1, brief] += stop[brief] - start[brief]
    return list(tied)
