"""Divide the subjects into folds, each of which is predicted by a fit to the others."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..support.arrays import Floats
from ..support.errors import DataError, counted
from .subjects import EVENT, Subjects


@dataclass(frozen=True)
class Folds:
    """`held` is the weight of each (fold, subject) that is left out."""

    subjects: Subjects
    held: Floats

    @classmethod
    def deal(cls, subjects: Subjects, count: int, rng: np.random.Generator) -> "Folds":
        """At random, with clusters kept whole and the events spread evenly."""
        weight, events, cluster = subjects.weight, subjects.status == EVENT, subjects.cluster
        # Where a row stands for several subjects, each of them goes to a fold of their own.
        several = cluster is None and not subjects.sampled and weight.max() > 1
        unit = np.arange(len(subjects)) if cluster is None else cluster
        units = round(weight.sum()) if several else unit.max() + 1
        most, what = (units // 2, "pairs of subjects") if cluster is None else (units, "clusters")
        if count > most:
            raise DataError(
                f"{counted(count, 'fold')} are too many for {most:,} {what}. Subjects are compared "
                "only within a fold, and a cluster is kept whole. Use fewer folds=."
            )
        if several:
            whole = np.ceil(weight).astype(np.int64)
            held = rng.multinomial(whole, np.full(count, 1 / count)).T * (weight / whole)
            return cls(subjects, held[held.any(axis=1)])
        order = np.lexsort((rng.random(units), np.bincount(unit, events)))
        fold = np.argsort(order)[unit] % count
        return cls(subjects, (fold == np.arange(count)[:, None]) * weight)

    def __len__(self) -> int:
        return len(self.held)

    def training_rows(self, fold: int, cohort: Cohort) -> pd.DataFrame:
        """The rows of one cause's cohort that a fold leaves in."""
        outcome, labels = cohort.rows.outcome, self.subjects.covariates.index
        left = np.empty(len(labels))
        left[outcome.positions_of(labels)] = self.subjects.weight - self.held[fold]
        frame, left = cohort.frame.copy(deep=False), left[outcome.subject]
        if cohort.roles.weights is not None:
            frame[cohort.roles.weights] = left
        return frame[left > 1e-9 * outcome.weight]

    def held_out(self, fold: int) -> pd.DataFrame:
        """The covariates of those whom it leaves out."""
        return self.subjects.covariates[self.held[fold] > 0]

    def joined(self) -> Subjects:
        """Those who are left out, a fold after another."""
        fold, subject = np.nonzero(self.held)
        return replace(self.subjects.take(subject), weight=self.held[fold, subject], fold=fold)
