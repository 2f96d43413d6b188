"""The columns that have a job outside the formula, and the checks that each needs."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Bools, Floats
from ..support.errors import DataError, listed, named_rows, require_choice
from .bands import UNITS_IN_A_YEAR
from .columns import factorized, is_missing, read_amounts
from .life_table import LifeTable
from .outcome import Outcome

_DECLINABLE = "frailty", "sampling_weights", "cluster"


@dataclass(frozen=True)
class Roles:
    """The options that name columns. The background may be a life table instead.

    `groups` are the columns of the formula's grouping factors, and `sets` those of small strata
    that share a baseline. `declined` names the options given as False, for which no default acts.
    With `by_cell`, each row of a table is a cluster, and `frailty` or `cluster` names no column.
    Beside groups it has neither, and its rows are the levels of one more factor.
    """

    id: str | None = None
    strata: tuple[str, ...] = ()
    frailty: str | None = None
    weights: str | None = None
    background: str | LifeTable | None = None
    sampling_weights: str | None = None
    cluster: str | None = None
    time_unit: str | None = None
    groups: tuple[tuple[str, ...], ...] = ()
    sets: tuple[str, ...] = ()
    declined: tuple[str, ...] = ()
    by_cell: bool = False

    @classmethod
    def read(
        cls, strata: Any = None, background: Any = None, time_unit: Any = None, **names: Any
    ) -> "Roles":
        """Check the user's options. `names` are those that each name one column."""
        strata = (strata,) if isinstance(strata, str) else tuple(() if strata is None else strata)
        declined = tuple(option for option in _DECLINABLE if names.get(option) is False)
        names |= dict.fromkeys(declined)
        if not all(isinstance(name, str | None) for name in (*strata, *names.values())):
            raise TypeError(
                "id=, strata=, frailty=, cluster=, weights= and sampling_weights= take the names "
                "of columns, not their values."
            )
        if not isinstance(background, str | LifeTable | None):
            raise TypeError(
                "background= takes the name of a column or a LifeTable, not a "
                f"{type(background).__name__}. For a table of the population's rates, pass "
                "LifeTable(rates, ...)."
            )
        if time_unit is not None:
            require_choice("time_unit", time_unit, UNITS_IN_A_YEAR)
            if isinstance(background, LifeTable) and background.time_unit != time_unit:
                raise DataError(
                    f"time_unit={time_unit!r} disagrees with the life table's, "
                    f"{background.time_unit!r}. Both name the unit of the data's times."
                )
        return cls(
            strata=strata, background=background, time_unit=time_unit, declined=declined, **names
        )

    @property
    def design_based(self) -> bool:
        """Whether the intervals come from the sampling design."""
        return self.sampling_weights is not None or self.cluster is not None

    @property
    def scores_hold(self) -> bool:
        """Whether the subjects are independent and count alike, as scores by subject assume."""
        return self.sampling_weights is None and (self.by_cell or self.cluster in (None, self.id))

    @property
    def factors(self) -> dict[str, tuple[str, ...]]:
        """Each grouping factor's name and columns."""
        return {":".join(own): own for own in (*self.groups, self.sets) if own}

    @property
    def factor_of_cells(self) -> str | None:
        """The name of that further factor, which no other has."""
        if not (self.by_cell and self.factors):
            return None
        return "cell" if "cell" not in self.factors else f"row of {max(self.factors, key=len)}"

    @property
    def life_table(self) -> LifeTable | None:
        """The background, if it is a life table."""
        return self.background if isinstance(self.background, LifeTable) else None

    @property
    def weight_column(self) -> str | None:
        """The column of weights, of either kind."""
        return self.sampling_weights if self.weights is None else self.weights

    @property
    def labels(self) -> list[str]:
        """The columns whose values are labels."""
        grouping = [name for own in self.factors.values() for name in own]
        clusters = () if self.by_cell else (self.frailty, self.cluster)
        names = (*self.strata, self.id, *clusters, *grouping)
        return [name for name in names if name is not None]

    @property
    def columns(self) -> list[str]:
        """All the columns."""
        background = self.life_table.columns if self.life_table else [self.background]
        names = (*self.labels, self.weight_column, *background)
        return list(dict.fromkeys(name for name in names if isinstance(name, str)))

    def read_weights(self, frame: pd.DataFrame) -> Floats:
        """Each row's weight as given: NaN where it is missing, and 1 without a column."""
        if (name := self.weight_column) is None:
            return np.ones(len(frame))
        weight = read_amounts(frame[name], f"The weight {name!r}")
        if self.weights is not None:  # before rows of weight 0 go
            weight = np.where(_is_fraction(weight), weight, weight.round())
            self._refuse_change(frame, pd.Series(weight, name=name), "weight")
        if (weight == 0).all():
            raise DataError(f"Every weight in {name!r} is 0. Check that column.")
        return weight

    def with_fractions_as_sampling_weights(self, frame: pd.DataFrame) -> tuple["Roles", list[str]]:
        """No count is a fraction, so R takes such weights to be sampling weights, and so do we."""
        name = self.weights
        if not (odd := _is_fraction(Roles(sampling_weights=name).read_weights(frame))).any():
            return self, []
        if self.frailty is not None or self.groups:
            raise DataError(
                f"The weight {name!r} is a fraction in {named_rows(frame.index, odd)}, but a "
                "cluster holds whole subjects. Leave out weights=, or name the clusters in "
                "cluster= alone."
            )
        if "sampling_weights" in self.declined:
            return self, []
        line = f"{name} has fractions, so it is a sampling weight (sampling_weights=False: a count)"
        return replace(self, weights=None, sampling_weights=name), [line]

    def require_weights_like(self, first: "Roles") -> None:
        """Refuse a further frame whose weights would be of another kind than the first one's."""
        if self.sampling_weights != first.sampling_weights:
            raise DataError(
                f"{self.weight_column!r} has fractions in some of the frames only. Pass "
                f"sampling_weights={self.weight_column!r} in place of weights=."
            )

    def with_subjects_as_clusters(self, outcome: Outcome) -> tuple["Roles", list[str]]:
        """Where events recur, unless something already allows for that."""
        allowed_for = self.design_based or self.frailty or self.groups
        if allowed_for or "cluster" in self.declined or not outcome.has_repeated_events:
            return self, []
        line = f"events recur, so intervals are robust by {self.id} (cluster=False turns this off)"
        return replace(self, cluster=self.id), [line]

    def found_in(self, headers: Collection[str]) -> "Roles":
        """For held-out rows, which need no weights, groups or ``cluster=``."""
        weighted = self.weight_column in headers
        return replace(
            self,
            cluster=self.cluster if self.by_cell or self.cluster in headers else None,
            weights=self.weights if weighted else None,
            sampling_weights=self.sampling_weights if weighted else None,
            groups=tuple(own for own in self.groups if set(own) <= set(headers)),
            sets=self.sets if set(self.sets) <= set(headers) else (),
        )

    def check(self, frame: pd.DataFrame) -> None:
        """Check the clusters and groups of a tidy frame, and what a life table reads."""
        clusters = {} if self.by_cell else {"frailty": self.frailty, "cluster": self.cluster}
        remedies = {own: f"Remove (… | {':'.join(own)}) from the formula." for own in self.groups}
        for option, name in clusters.items():
            if name is not None:
                self._refuse_change(frame, frame[name], "cluster")
                remedies[name,] = f"Leave out {option}=."
        for own, remedy in remedies.items():
            if (frame[list(own)].nunique() < 2).all():
                raise DataError(
                    f"All rows of {':'.join(own)!r} hold {listed(frame[own[-1]][:1])}, and one "
                    f"cluster cannot show how clusters differ. {remedy}"
                )
        if table := self.life_table:
            for name in filter(None, [table.age, table.year]):
                self._refuse_change(frame, frame[name], "value at time 0")

    def _refuse_change(self, frame: pd.DataFrame, values: pd.Series, what: str) -> None:
        """Refuse a value that differs between a subject's rows. Gaps are dealt with elsewhere."""
        if self.id is None or self.id not in frame:
            return
        subject, codes = factorized(frame[self.id])[0], factorized(values)[0]
        known = ~is_missing(frame[self.id]).to_numpy() & (codes >= 0)
        distinct = pd.Series(codes[known]).groupby(subject[known]).nunique()
        if (rows := np.isin(subject, distinct.index[distinct > 1])).any():
            other = " Only sampling_weights= may change." if what == "weight" else ""
            raise DataError(
                f"The {what} {values.name!r} changes within {self.id!r} "
                f"{listed(frame[self.id][rows].unique())} ({named_rows(frame.index, rows)}). Give "
                f"all of a subject's rows one {what}.{other}"
            )


def _is_fraction(weight: Floats) -> Bools:
    return np.abs(weight - weight.round()) > 1e-12 * weight
