"""The learnt way from a table to rows. It holds nothing of any one row, and serves new data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..formula.allow_list import is_listed
from ..formula.encoder import Encoder, depends_on_other_rows
from ..formula.expression import Expression
from ..formula.parsing import Formula
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, is_number, listed, named_rows, number
from . import strata
from .cleaning import complete
from .columns import Column, as_numbers, each_column, widened
from .follow_up import MOST_CAUSES, coded_columns
from .frames import select
from .gaps import made_gaps
from .labels import positions
from .relations import Relation, find_relations
from .roles import Roles


@dataclass(frozen=True)
class Schema:
    """A formula and the roles, with the types, levels, knots and strata that the fitted rows had.

    `unrepeatable` names the parts of the outcome that depend on other rows, as ``t / t.max()``.
    `reading` is the earlier release by whose rules a saved fit was read, if any.
    """

    formula: Formula
    roles: Roles
    columns: dict[str, Column]
    stratum_labels: list[Any]
    encoder: Encoder
    unrepeatable: list[str]
    relations: list[Relation]
    reading: int | None = None

    @classmethod
    def learn(
        cls, formula: Formula, frame: pd.DataFrame, roles: Roles, encoder: Encoder
    ) -> "Schema":
        """Learn from a tidy frame, from which `encoder` has learnt the formula's terms."""
        labels = {*roles.strata, *(part.column for part in formula.explicit_categories)}
        labels |= {name for name in coded_columns(formula) if frame[name].nunique() <= MOST_CAUSES}
        names = dict.fromkeys([*formula.covariate_columns, *roles.strata, *formula.outcome_columns])
        columns = {name: Column.of(frame[name], name in labels) for name in names}
        outcome = widened(frame[formula.outcome_columns])
        unrepeatable = [str(e) for e in formula.outcome if depends_on_other_rows(e, outcome, {})]
        stratum_labels = strata.labels_of(frame[list(roles.strata)])
        own = [*dict.fromkeys([*formula.covariate_columns, *roles.strata])]
        once = ~frame.duplicated([roles.id, *own]).to_numpy() if roles.id else slice(None)
        relations = find_relations(frame.loc[once, own])
        return cls(formula, roles, columns, stratum_labels, encoder, unrepeatable, relations)

    @property
    def ranges(self) -> dict[str, tuple[Any, ...]]:
        """The lowest, median and highest fitted value of each covariate that is a measurement."""
        own = {name: self.columns[name] for name in self.formula.covariate_columns}
        return {name: tuple(column.values) for name, column in own.items() if not column.is_label}

    def why_impossible(self, setting: Mapping[str, Any]) -> str | None:
        """Why giving everyone these values would make impossible patients, and what to write."""
        return next(filter(None, (own.why_impossible(setting) for own in self.relations)), None)

    def conform(self, column: pd.Series) -> pd.Series:
        """Give a column of new rows its fitted type. A new code of the event is not censoring."""
        fitted = self.columns[column.name]
        if not fitted.is_label or column.name not in coded_columns(self.formula):
            return fitted.conform(column)
        known, numbers = fitted.values, fitted.values.dtype.kind in "if"
        shifted = set(known) == {1, 2} and set(column.unique()) == {0, 1}  # R's two codings
        if (new := positions(column, [*known, 0] if numbers and not shifted else known) < 0).any():
            raise DataError(
                f"Column {column.name!r} holds {listed(column[new].unique())} "
                f"({named_rows(column.index, new)}), but the fitted data had only "
                f"{listed(known, MOST_CAUSES)}. If that is censoring, code it as they did. If it "
                "is another cause, fit that too."
            )
        return replace(fitted, is_label=not numbers).conform(column)

    def encode(self, frame: pd.DataFrame) -> tuple[Floats, Ints]:
        """The design matrix and the strata of new patients, who need no outcome."""
        self.refuse_row_dependence()
        covariates = complete(select(frame, self.formula.covariate_columns))
        numbers = as_numbers(each_column(covariates, self.conform))
        for part, rows in made_gaps(numbers, self.formula.factors.values()):
            self._refuse_values(part, numbers, rows)
        stratifiers = complete(select(frame, self.roles.strata))
        return self.encoder.encode(numbers), strata.numbered(stratifiers, self.stratum_labels)

    def refuse_row_dependence(self, *others: str) -> None:
        """Refuse to compute, for new patients, what depended on the fitted rows as a whole."""
        terms = [
            t for t in self.encoder.row_dependent if not (self.formula.literal and is_listed(t))
        ]
        if found := [*others, *map(str, terms)]:
            raise DataError(
                f"{listed(found)} gives a row another value on its own than in the fitted data, so "
                "it cannot be computed for new patients. Use center(x) or scale(x), or add it to "
                "the data as a column, and fit again."
            )

    def _refuse_values(self, part: Expression, numbers: pd.DataFrame, rows: Bools) -> None:
        """Name the values, which the user may have set for everyone, and not read from a row."""
        given = " and ".join(
            f"{name} is {listed(numbers[name][rows].unique(), 3)}" for name in part.columns
        )
        if numbers.index.is_unique and (numbers[part.columns][~rows].nunique() > 1).any():
            given += f" ({named_rows(numbers.index, rows)})"
        fitted = [
            f" The fitted {name} runs from {number(low)} to {number(high)}."
            for name, (low, _, high) in self.ranges.items()
            if name in part.columns and is_number(low)
        ]
        raise DataError(
            f"'{part}' is not finite where {given}."
            f"{''.join(fitted)} Give a value that it can take, or fit again with a transform that "
            "takes this one, such as np.log1p or s()."
        )
