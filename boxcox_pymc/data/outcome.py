"""Follow-up as arrays: when each row is at risk, whether it ends in an event, and whose it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..support.arrays import Bools, Floats, Ints

MOST_REPEATS = 2_000_000


@dataclass(frozen=True)
class Outcome:
    """Rows at risk on (entry, exit], each standing for `weight` like it.

    `subject` gives each row's position in `subjects`. A row's event is known to lie in
    (left, right]. Both are `exit` unless it is interval-censored, when `exit` is the midpoint.
    """

    entry: Floats
    exit: Floats
    event: Bools
    subject: Ints
    subjects: pd.Index
    weight: Floats
    left: Floats
    right: Floats

    @property
    def at_risk(self) -> Floats:
        """Each row's time at risk, times its weight."""
        return (self.exit - self.entry) * self.weight

    @cached_property
    def events(self) -> float:
        """D, the number of events."""
        return float(self.weight @ self.event)

    @cached_property
    def windowed(self) -> Bools:
        """The rows whose event is known only to lie between two times."""
        return self.left < self.right

    @cached_property
    def subject_weight(self) -> Floats:
        """Each subject's weight."""
        weight = np.empty(len(self.subjects))
        weight[self.subject] = self.weight
        return weight

    @cached_property
    def is_weighted(self) -> bool:
        """Whether any weight is not 1."""
        return bool((self.weight != 1).any())

    def positions_of(self, subjects: pd.Index) -> Ints:
        """Where the same subjects, perhaps in another order, are in this outcome."""
        same = self.subjects.equals(subjects)
        return np.arange(len(subjects)) if same else self.subjects.get_indexer(subjects)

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
    """Follow-up with its design matrix, and each row's stratum and any cluster, numbered from 0."""

    outcome: Outcome
    design: Floats
    stratum: Ints
    cluster: Ints | None = None


def repeats(weights: Floats) -> Ints:
    """Each position as often as its weight says; in proportion, for fractions or huge totals."""
    total = weights.sum()
    if not (weights % 1).any() and total <= max(MOST_REPEATS, len(weights)):
        return np.repeat(np.arange(len(weights)), weights.astype(np.int64))
    count = min(100 * len(weights), MOST_REPEATS)
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) * total / count)
