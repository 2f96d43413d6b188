"""Patients to predict for, as covariates that may change over time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ..data.cleaning import complete
from ..data.cohort import Cohort
from ..data.frames import as_frame, select
from ..data.outcome import Rows
from ..data.partition import Partition
from ..data.strata import fitted_or_new, numbered
from ..model.groups import Levels
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, listed, named_rows
from ..support.threads import chunks

_ROWS_AT_ONCE = 20_000

# Some columns, each with the one value that everyone is given.
Setting = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class CovariatePath:
    """Covariates that change over time, to predict along.

    Each row holds from just after its start until the patient's next row starts, and the last
    row holds from then on. Pass it to any prediction in place of the patients.

    Parameters
    ----------
    rows : DataFrame or dict
        The covariates, and the time from which they hold.
    start : str
        The column of start times.
    id : str, optional
        The column that tells patients apart. Without it, all rows are one patient's.

    Examples
    --------
    >>> treated_after_a_year = CovariatePath({"start": [0, 365], "hormonal": [0, 1]})
    """

    rows: Any
    start: str = "start"
    id: str | None = None


@dataclass(frozen=True)
class Paths:
    """Stretches of constant covariates, by patient and then time. `first` bounds each patient's.

    Nodes that stand for patients have a `shift`, as (stretch, draw), to add to the design's η, and
    in matched sets a `lift` to add to the log multiplier.
    """

    design: Floats
    stratum: Ints
    start: Floats
    first: Ints
    labels: pd.Index
    shift: Floats | None = None
    lift: Floats | None = None
    levels: Levels = field(default_factory=dict)  # each stretch's own groups

    @classmethod
    def observed(cls, rows: Rows) -> "Paths":
        """The subjects' own paths, with covariates carried forward over gaps and past the end."""
        order, outcome = rows.outcome.in_subject_order(), rows.outcome
        first = np.append(0, np.cumsum(np.bincount(outcome.subject)))
        return cls(
            rows.design[order], rows.stratum[order], outcome.entry[order], first, outcome.subjects
        )

    @classmethod
    def steady(cls, design: Floats, stratum: Ints, labels: pd.Index) -> "Paths":
        """A patient for each row."""
        return cls(design, stratum, np.zeros(len(design)), np.arange(len(design) + 1), labels)

    @classmethod
    def read(
        cls, cohort: Cohort, patients: Any, settings: Sequence[Setting], own_sets: bool = False
    ) -> Iterator["Paths"]:
        """Check patients, and give their paths under each setting, perhaps in their `own_sets`."""
        frame = rows_of(patients)
        for setting, (design, stratum) in zip(
            settings, _encoded(cohort, frame, settings), strict=True
        ):
            levels = _sets(cohort, frame, setting) if own_sets else {}
            if frame is patients:
                yield replace(cls.steady(design, stratum, frame.index), levels=levels)
                continue
            start, patient, labels = _read_starts(frame, patients.start, patients.id)
            order = np.lexsort((start, patient))
            first = np.append(0, np.cumsum(np.bincount(patient)))
            levels = {name: level[order] for name, level in levels.items()}
            yield cls(design[order], stratum[order], start[order], first, labels, levels=levels)

    def __len__(self) -> int:
        return len(self.first) - 1

    def take(self, patients: Ints) -> "Paths":
        """Some of the patients."""
        counts = self.first[patients + 1] - self.first[patients]
        first = np.append(0, np.cumsum(counts))
        own = np.arange(first[-1]) + np.repeat(self.first[patients] - first[:-1], counts)
        stretches = self.design[own], self.stratum[own], self.start[own]
        shift, lift = (None if each is None else each[own] for each in (self.shift, self.lift))
        levels = {name: level[own] for name, level in self.levels.items()}
        return Paths(*stretches, first, self.labels[patients], shift, lift, levels)

    def equals(self, other: "Paths") -> bool:
        """Whether the same patients have the same covariates in both."""
        ours, theirs = ([own.design, own.stratum, *own.levels.values()] for own in (self, other))
        return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))

    @property
    def begins(self) -> Floats:
        """When each patient's path begins."""
        return self.start[self.first[:-1]]

    @property
    def stop(self) -> Floats:
        """When each stretch ends."""
        stop = np.append(self.start[1:], np.inf)
        stop[self.first[1:] - 1] = np.inf
        return stop

    def padded(self, values: Any) -> Any:
        """From values by stretch to (patient, stretch), with each one's last repeated."""
        wanted = self.first[:-1, None] + np.arange(np.diff(self.first).max())
        return values[np.minimum(wanted, self.first[1:, None] - 1)]

    def stretch_at(self, times: Floats) -> Ints:
        """The stretch that holds just after each (patient, time)."""
        begun = (self.padded(self.start)[:, None, 1:] <= times[..., None]).sum(axis=2)
        return np.minimum(self.first[:-1, None] + begun, self.first[1:, None] - 1)

    def cuts_met(self, partition: Partition) -> Floats:
        """The starts of the intervals in each patient's strata, with some repeated."""
        strata = self.padded(self.stratum)
        strata = strata[:, :1] if (strata == strata[:, :1]).all() else strata
        wanted = partition.offsets[strata, None] + np.arange(partition.most_intervals)
        wanted = np.minimum(wanted, partition.offsets[strata + 1, None] - 1)
        return partition.lower[wanted].reshape(len(self), -1)


@dataclass(frozen=True)
class Patients:
    """The same patients as each transition's formula reads them, and as they are once `waned`.

    They were seen alive at `entry`, from which any frailty is at work, and count until `exit`.
    `expected` has the starts and the rates of a life table's hazard, as (patient, 2, piece). In a
    population, a patient's `weight` moves from draw to draw by `sway` × that of their `unit`. In a
    multi-state process they start in `state`.
    """

    paths: tuple[Paths, ...]
    waned: tuple[Paths | None, ...]
    entry: Floats
    exit: Floats
    expected: Floats
    weight: Floats
    sway: Floats
    unit: Ints
    state: Ints

    @classmethod
    def of(cls, *paths: Paths, **known: Any) -> "Patients":
        """By default they enter as their paths begin, never leave, and count once."""
        one, none = np.ones(len(paths[0])), np.empty((len(paths[0]), 2, 0))
        waned, zero = (None,) * len(paths), np.zeros(len(one), np.int64)
        usual = cls(paths, waned, paths[0].begins, one * np.inf, none, one, 0 * one, zero, zero)
        return replace(usual, **known)

    @classmethod
    def at_risk(cls, rows: Rows) -> "Patients":
        """Each row, over its own time at risk."""
        paths = Paths.steady(rows.design, rows.stratum, pd.RangeIndex(len(rows.stratum)))
        outcome = rows.outcome
        return cls.of(paths, entry=outcome.entry, exit=outcome.exit, weight=outcome.sizes)

    def __len__(self) -> int:
        return len(self.paths[0])

    def __getitem__(self, chosen: slice | Ints | Bools) -> "Patients":
        own = np.arange(len(self))[chosen]
        paths, waned, *arrays = vars(self).values()
        paths, waned = (tuple(each and each.take(own) for each in part) for part in (paths, waned))
        return Patients(paths, waned, *(values[own] for values in arrays))

    @property
    def labels(self) -> pd.Index:
        """The patients' names."""
        return self.paths[0].labels

    @property
    def time(self) -> Floats:
        """Each one's time at risk, times their weight."""
        return self.weight * (self.exit - self.entry)

    @property
    def change(self) -> bool:
        """Whether anyone's covariates change over time."""
        return len(self.paths[0].start) > len(self)

    @property
    def description(self) -> list[Floats | Ints]:
        """Columns that are equal for two patients only if all their predictions are."""
        if self.change:
            return [np.arange(len(self))]
        each = filter(None, [*self.paths, *self.waned])
        own = [column for paths in each for column in (paths.design, paths.stratum, paths.start)]
        own += [level for paths in self.paths for level in paths.levels.values()]
        return [*own, self.entry, self.state, self.expected[:, 0], self.expected[:, 1]]

    def with_expected(self, starts: Floats, rates: Floats, until: float) -> "Patients":
        """With the pieces of a life table's hazard, as far as they are needed."""
        needed = max((starts < until).sum(axis=1).max(), 1)
        return replace(self, expected=np.stack([starts, rates], axis=1)[..., :needed])

    def expected_at(self, times: Floats) -> Floats:
        """That hazard just after each (patient, time)."""
        begun = (self.expected[:, :1] <= np.minimum(times, 1e300)[..., None]).sum(axis=2)
        return np.take_along_axis(self.expected[:, 1], begun - 1, axis=1)


def collected(patients: Any) -> Any:
    """A frame, or a path of one. A lazy table may give another order each time that it is read."""
    if isinstance(patients, CovariatePath):
        return replace(patients, rows=as_frame(patients.rows))
    return None if patients is None else as_frame(patients)


def rows_of(patients: Any) -> pd.DataFrame:
    """The table itself, or a path's."""
    return patients.rows if isinstance(patients, CovariatePath) else patients


def changed(table: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    """A table with some columns set to one value for all."""
    frame = table.copy(deep=False)
    for name, value in setting.items():
        frame[name] = value
    return frame


def at_time_zero(patients: Any, changes: Setting) -> pd.DataFrame:
    """A row for each patient, which for a path is its first."""
    if not isinstance(patients, CovariatePath):
        return changed(patients, changes)
    frame = changed(patients.rows, changes)
    start, patient, _ = _read_starts(frame, patients.start, patients.id)
    return frame.iloc[pd.Series(start).groupby(patient).idxmin()]


def first_of_each(columns: Sequence[Floats | Ints]) -> tuple[Ints, Ints]:
    """The first row of each kind, and each row's kind. Kinds are numbered as they appear."""
    table = np.column_stack(columns) + 0.0  # which makes −0 and 0 the same bytes
    rows = np.ascontiguousarray(table).view(f"V{table[0].nbytes}").ravel()
    kind = pd.factorize(np.array(rows.tolist(), object))[0]
    return np.unique(kind, return_index=True)[1], kind


def _encoded(
    cohort: Cohort, frame: pd.DataFrame, settings: Sequence[Setting]
) -> Iterator[tuple[Floats, Ints]]:
    """Several settings cost little more than one."""
    for part in chunks(len(settings), _ROWS_AT_ONCE // max(len(frame), 1)):
        frames = (changed(frame, setting) for setting in settings[part])
        # Joining columns of two types would change their values: 0.2 in float32 is not 0.2.
        for _, alike in groupby(frames, lambda own: list(map(str, own.dtypes))):
            try:
                designs, strata = cohort.schema.encode(pd.concat(together := [*alike]))
            except DataError:
                for own in together:  # whose error names each row once
                    cohort.schema.encode(own)
                raise
            yield from ((designs[own], strata[own]) for own in chunks(len(strata), len(frame)))


def _sets(cohort: Cohort, table: pd.DataFrame, setting: Setting) -> Levels:
    """Each row's matched set, which is a stratum to the user, if the table names it."""
    sets = list(cohort.roles.sets)
    if not sets or not set(sets) <= {*table, *setting}:
        return {}
    if not cohort.has_rows:
        raise DataError(
            f"The small strata of {listed(sets)} are saved in fit.patients.nc, and the fit was "
            "loaded without it. Keep it beside fit.nc, or leave out that column for a new stratum."
        )
    factor = ":".join(sets)
    return {factor: numbered(changed(table, setting)[sets], cohort.groups[factor], fitted_or_new)}


def _read_starts(frame: pd.DataFrame, start: str, id: str | None) -> tuple[Floats, Ints, pd.Index]:
    used = complete(select(frame, [start] if id is None else [start, id]))
    if used[start].dtype.kind not in "iuf" or not used[start].between(0, np.inf, "left").all():
        raise DataError(
            f"The path's column {start!r} must hold finite times of 0 or more, not "
            f"{listed(used[start].unique())}."
        )
    if used.duplicated().any():
        raise DataError(
            f"A path has two rows with the same {start!r} "
            f"({named_rows(used.index, used.duplicated(keep=False))}). Keep one, or name the "
            "column that tells patients apart with id=."
        )
    patient, labels = pd.factorize(np.zeros(len(used), np.int64) if id is None else used[id])
    return used[start].to_numpy(np.float64), patient, pd.Index(labels.tolist())
