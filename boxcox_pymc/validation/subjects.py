"""The subjects that are scored: each one's covariates at the start, and how follow-up ended."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.cleaning import complete
from ..data.cohort import Cohort
from ..data.frames import as_frame
from ..data.outcome import Outcome, Rows
from ..data.weighting import counts_units
from ..prediction.process import Process
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, DataWarning, counted, listed, named_rows, number, warn

CENSORED, EVENT, COMPETING = range(3)
FEWEST_CLUSTERS = 10  # that can be resampled
_FEWEST_EVENTS = 10
_OTHERWISE = "log_score(data) scores such follow-up as it is."


@dataclass(frozen=True)
class Subjects:
    """Everyone is followed from `start` to their `time`, which ends with their `status`.

    A `weight` counts subjects, unless it was `sampled`. Pairs are compared only within a `fold`.
    """

    covariates: pd.DataFrame
    start: float
    time: Floats
    status: Ints
    weight: Floats
    sampled: bool
    cluster: Ints | None
    fold: Ints

    @classmethod
    def read(cls, process: Process, data: Any, times: Floats) -> "Subjects":
        """New data, or without any the fitted subjects, for the risk that a process is about."""
        _refuse_model(process)
        cohorts, focus = process.cohorts, process.focus or 0
        if data is not None:
            data = as_frame(data)
            cohorts = [_held_out(own, data, times) for own in cohorts]
        outcome = cohorts[0].rows.outcome
        columns, causes, factors, cluster = {}, [], [], None
        for cohort in cohorts:
            own, rows = cohort.frame, cohort.rows
            order = rows.outcome.positions_of(outcome.subjects)
            first = rows.outcome.first_and_last_rows()[0][order]
            for name in set(process.columns) & set(own):
                columns[name] = own[name].array[first]
            names = [name for name in (cohort.roles.cluster, cohort.roles.frailty) if name in own]
            if names and not counts_units(cohort.roles):
                found = complete(own[names]).iloc[first, 0].factorize()[0]
                cluster = found if cluster is None else _joined(cluster, found)
            # No fit can predict for a new group that is also a stratum or a covariate.
            free = (list(by) for by in cohort.roles.groups if not set(by) <= set(process.columns))
            factors += [own[by].iloc[first] for by in free]
            causes.append([values[order] for values in _first_events(rows, own.index)])
        ends, events = map(np.array, zip(*causes, strict=True))
        events &= ends == ends.min(axis=0)
        if (twice := events.sum(axis=0) > 1).any():
            raise DataError(
                f"There is more than one cause's event in {named_rows(outcome.subjects, twice)}. "
                "A subject ends with one cause: count the first, and censor the others at its time."
            )
        status = np.select([events[focus], events.any(axis=0)], [EVENT, COMPETING], CENSORED)
        return cls(
            covariates=pd.DataFrame(columns, outcome.subjects),
            start=float(outcome.entry.min()),
            time=ends.min(axis=0),
            status=status,
            weight=outcome.subject_weight,
            sampled=cohorts[0].roles.sampling_weights is not None,
            cluster=_coarsest(factors) if cluster is None else cluster,
            fold=np.zeros(len(status), np.int64),
        )

    def __len__(self) -> int:
        return len(self.time)

    def take(self, chosen: Ints | Bools) -> "Subjects":
        """Some of them."""
        names = ["time", "status", "weight", "fold", *["cluster"] * (self.cluster is not None)]
        arrays = {name: getattr(self, name)[chosen] for name in names}
        return replace(self, covariates=self.covariates.iloc[chosen], **arrays)

    def cases(self, time: float) -> Bools:
        """Those who had the event by a time."""
        return (self.status == EVENT) & (self.time <= time)

    def count(self, chosen: Bools) -> int:
        """How many subjects were seen, among some rows."""
        return round(chosen.sum() if self.sampled else self.weight[chosen].sum())

    def require_follow_up(self, times: Floats) -> None:
        """Refuse a time at which there is nothing to compare, and warn where there is little."""
        end, events = self.time.max(), self.time[self.status == EVENT]
        if (late := times >= end).any():
            raise DataError(
                f"Follow-up in the scored data ends at {end:.10g}, so nobody is known to be free "
                f"of the event beyond time {listed(times[late])}. Choose an earlier time, in the "
                "same unit as the data's."
            )
        if len(events) == 0:
            raise DataError("The scored data have no events. Check the outcome's coding.")
        if (early := times < events.min()).any():
            raise DataError(
                f"The scored data have no events by time {listed(times[early])}: the first is at "
                f"{events.min():.10g}. Choose a later time, in the same unit as the data's."
            )
        for few, fact in [
            (self.cases(times.min()), f"had the event by time {number(times.min())}"),
            (self.time > times.max(), f"stayed in follow-up beyond time {number(times.max())}"),
        ]:
            if (count := self.count(few)) < _FEWEST_EVENTS:
                warn(
                    f"Only {counted(count, 'subject')} {fact}, so the measures then are unstable "
                    "and their intervals too narrow. Choose another time, or use more data.",
                    DataWarning,
                )


def _coarsest(factors: list[pd.DataFrame]) -> Ints | None:
    """The groups of the factor that has the fewest, of those with enough to be resampled."""
    groups = (pd.MultiIndex.from_frame(labels).factorize()[0] for labels in factors)
    return min((own for own in groups if own.max() + 1 >= FEWEST_CLUSTERS), key=max, default=None)


def _joined(ours: Ints, theirs: Ints) -> Ints:
    """The coarser of two causes' clusters, which keeps both whole."""
    pairs = len(np.unique(ours * (theirs.max() + 1) + theirs))
    if pairs > max(ours.max(), theirs.max()) + 1:
        raise DataError(
            "The causes' clusters cut across each other, so they cannot all be kept whole. Fit "
            "every cause with the same cluster=."
        )
    return theirs if theirs.max() < ours.max() else ours


def _refuse_model(process: Process) -> None:
    instead = "Use plot_rates() or check_fit(), or log_score(cells) for new cells."
    process.cohorts[0].outcome.require_subjects("Validation", instead)
    if process.cohorts[0].roles.background is not None and (
        process.focus is not None or not process.life_table
    ):
        raise DataError(
            "With background= the model predicts net risk, but the data do not say which deaths "
            "were excess ones, so there is no outcome to score it against. Use "
            "plot_survival(by=...) or log_score(data), or validate all_causes() without a cause."
        )


def _held_out(cohort: Cohort, frame: pd.DataFrame, times: Floats) -> Cohort:
    """Columns of ids, weights and clusters count if they are there."""
    roles = cohort.roles
    clusters = next((name for name in (roles.cluster, roles.frailty) if name in frame), None)
    roles = replace(
        roles, frailty=None, cluster=clusters, id=roles.id if roles.id in frame else None
    )
    # Times that differ from one of `times` only by rounding are taken to be that time.
    return cohort.held_out(frame, np.unique(times), roles)


def _first_events(rows: Rows, labels: pd.Index) -> tuple[Floats, Bools]:
    """Each subject's time to their first event or to censoring, and whether it is an event."""
    outcome, (first, last) = rows.outcome, rows.outcome.first_and_last_rows()
    if outcome.windowed.any():
        raise DataError(
            "These measures need exact event times, and the scored data are interval-censored "
            f"({named_rows(labels, outcome.windowed)}). {_OTHERWISE}"
        )
    time = outcome.exit[last]
    np.minimum.at(time, outcome.subject[outcome.event], outcome.exit[outcome.event])
    used, own_first = outcome.exit <= time[outcome.subject], first[outcome.subject]
    _refuse_late_entry(outcome, used, labels)
    changed = ~np.isclose(rows.design, rows.design[own_first], 1e-12, 1e-12).all(axis=1)
    if (changed := used & (changed | (rows.stratum != rows.stratum[own_first]))).any():
        raise DataError(
            f"Covariates change over time ({named_rows(labels, changed)}), and a risk that "
            "used their later values would not be a prediction. Pass data with one row for each "
            f"subject, holding what was known at the start. {_OTHERWISE}"
        )
    if (changed := used & (outcome.weight != outcome.weight[own_first])).any():
        raise DataError(
            f"Weights change over time ({named_rows(labels, changed)}), but these measures "
            "take one for each subject, and allow for censoring themselves. Pass data with one "
            "row and one weight for each subject."
        )
    if not used.all():
        again = outcome.subjects[np.unique(outcome.subject[~used])]
        warn(
            f"Follow-up goes on after an event for {counted(len(again), 'subject')} "
            f"({listed(again)}). Only the time to the first event is scored.",
            DataWarning,
        )
    return time, np.bincount(outcome.subject, outcome.event) > 0


def _refuse_late_entry(outcome: Outcome, used: Bools, labels: pd.Index) -> None:
    """Each row must start when everyone does, or where the subject's last one stopped."""
    order = outcome.in_subject_order()
    continues = np.diff(outcome.subject[order], prepend=-1) == 0
    due = np.where(continues, np.roll(outcome.exit[order], 1), outcome.entry.min())
    if len(late := order[used[order] & (outcome.entry[order] > due)]):
        raise DataError(
            "These measures need everyone to be followed without a break from one time, but there "
            f"is late entry or a gap in {named_rows(labels, np.sort(late))}. Pass data with those "
            "who were at risk at some landmark time, and set their start to it. If these rows "
            f"continue earlier ones, the model needs id=. {_OTHERWISE}"
        )
