"""Check ``Surv(...)``: when each row is at risk, whether it ends in an event, and whose it is."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..formula.parsing import Expression, Formula
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, DataWarning, counted, listed, named_rows, warn
from .columns import kind_of


@dataclass(frozen=True)
class Outcome:
    """Rows at risk on (entry, exit]. `subject` gives each row's position in `subjects`."""

    entry: Floats
    exit: Floats
    event: Bools
    subject: Ints
    subjects: pd.Index

    @property
    def at_risk(self) -> Floats:
        """Each row's time at risk."""
        return self.exit - self.entry

    def in_subject_order(self) -> Ints:
        """Row numbers, sorted by subject and then by time."""
        return np.lexsort((self.exit, self.entry, self.subject))

    def first_and_last_rows(self) -> tuple[Ints, Ints]:
        """Each subject's earliest row, and latest row."""
        order = self.in_subject_order()
        counts = np.bincount(self.subject)
        ends = np.cumsum(counts)
        return order[ends - counts], order[ends - 1]


@dataclass(frozen=True)
class Rows:
    """Follow-up with its design matrix and each row's stratum, numbered from 0."""

    outcome: Outcome
    design: Floats
    stratum: Ints


def read_outcome(formula: Formula, frame: pd.DataFrame, id: str | None) -> Outcome:
    """Evaluate and check the outcome on a tidy frame."""
    exit = _read_time(formula.stop, frame)
    entry = _read_time(formula.start, frame) if formula.start else np.zeros(len(frame))
    backwards = (entry >= exit) & (entry > 0)
    if backwards.any():
        raise DataError(
            f"'{formula.start}' is not before '{formula.stop}' in "
            f"{named_rows(frame.index, backwards)}. A row is at risk on (start, stop]: correct or "
            "drop these rows."
        )
    if id is None:
        subject, subjects = np.arange(len(frame)), frame.index
    else:
        subject, labels = pd.factorize(frame[id])
        subjects = pd.Index(labels.tolist(), name=id)
    outcome = Outcome(entry, exit, _read_event(formula, frame), subject, subjects)
    if id is not None:
        _refuse_overlaps(outcome, frame.index)
    return outcome


def require_information(outcome: Outcome, formula: Formula) -> None:
    """Refuse data from which no hazard can be estimated."""
    if not outcome.event.any():
        raise DataError(
            f"There are no events: '{formula.event}' is 0 or false in every row. Check its coding."
        )
    if not outcome.at_risk.any():
        raise DataError(f"There is no time at risk: '{formula.stop}' is 0 in every row.")


def warn_of_repeated_events(outcome: Outcome) -> None:
    """Warn where follow-up goes on after an event, as when the flag was copied to every row."""
    early = outcome.event.copy()
    early[outcome.first_and_last_rows()[1]] = False
    if early.any():
        repeaters = outcome.subjects[np.unique(outcome.subject[early])]
        warn(
            f"Follow-up goes on after an event for {counted(len(repeaters), 'subject')} "
            f"({outcome.subjects.name!r} {listed(repeaters)}), so events count as recurrent. If "
            "each subject can have only one, set it on their last row alone.",
            DataWarning,
        )


def _read_time(expression: Expression, frame: pd.DataFrame) -> Floats:
    values = expression.evaluate(frame)
    if (kind := kind_of(values)) != "numbers" or values.dtype.kind not in "iuf":
        conversions = {
            "dates": f"(data[{str(expression)!r}] - data['start_date']).dt.days",
            "durations": f"data[{str(expression)!r}].dt.total_seconds() / 86400",
        }
        raise DataError(
            f"The time '{expression}' holds {kind if kind != 'numbers' else values.dtype}, not "
            "numbers. Give the time since the origin in a unit of your choice, for example "
            f"{conversions.get(kind, f'pd.to_numeric(data[{str(expression)!r}])')}."
        )
    times = values.to_numpy(np.float64)
    for bad, fault in [(~np.isfinite(times), "infinite"), (times < 0, "negative")]:
        if bad.any():
            raise DataError(
                f"The time '{expression}' is {fault} in {named_rows(frame.index, bad)}. Times are "
                "finite and count up from 0: correct or drop these rows."
            )
    return times


def _read_event(formula: Formula, frame: pd.DataFrame) -> Bools:
    values = formula.event.evaluate(frame).astype(object)
    odd = ~values.isin([0, 1, False, True])
    if not odd.any():
        return values.to_numpy(bool)
    codes = sorted(values.unique(), key=lambda code: (isinstance(code, str), code))
    name = str(formula.event)
    written = f"`{name}`" if formula.event.column and not name.isidentifier() else name
    raise DataError(
        f"Column {name!r} holds {listed(codes)}, so it is not clear which is the event "
        f"(not 0 or 1 in {named_rows(frame.index, odd)}). Write "
        f"Surv({', '.join(map(str, formula.times))}, {written} == {listed(codes[-1:])}) if "
        f"{listed(codes[-1:])} is."
    )


def _refuse_overlaps(outcome: Outcome, index: pd.Index) -> None:
    order = outcome.in_subject_order()
    earlier, later = order[:-1], order[1:]
    same_subject = outcome.subject[earlier] == outcome.subject[later]
    overlaps = same_subject & (outcome.entry[later] < outcome.exit[earlier])
    if overlaps.any():
        subjects = outcome.subjects[np.unique(outcome.subject[later[overlaps]])]
        rows = np.unique([earlier[overlaps], later[overlaps]])
        raise DataError(
            f"Rows overlap in time for {outcome.subjects.name!r} {listed(subjects)} "
            f"({named_rows(index, rows)}). Use Surv(start, stop, event), with each of a subject's "
            "rows starting at or after the stop of the one before."
        )
