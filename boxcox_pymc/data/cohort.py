"""The one place where input is checked: a formula and a table become a `Cohort`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..formula.parsing import Formula
from ..formula.slips import check_event_codes, refuse_sums_of_conditions
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, DataWarning, listed, named_rows, require_choice, warn
from . import columns
from .cleaning import clean
from .encoder import Encoder, complete, conform_column, refuse_unseen
from .frames import as_frame, select
from .identifiability import refuse_redundant_columns, warn_of_separation
from .outcome import Rows, read_outcome, require_information, warn_of_repeated_events


@dataclass(frozen=True)
class Cohort:
    """Checked data, and all that is needed to read new data in the same way."""

    formula: Formula
    frame: pd.DataFrame
    id: str | None
    strata: tuple[str, ...]
    stratum_labels: list[Any]
    encoder: Encoder
    rows: Rows

    @classmethod
    def read(
        cls,
        formula: str,
        data: Any,
        id: str | None = None,
        strata: Any = None,
        missing: str = "raise",
    ) -> "Cohort":
        """Check the user's input, and warn of anything that is accepted but surprising."""
        require_choice("missing", missing, ("raise", "drop"))
        strata = (strata,) if isinstance(strata, str) else tuple(() if strata is None else strata)
        labels = [*strata, *([] if id is None else [id])]
        if not all(isinstance(label, str) for label in labels):
            raise TypeError("id= and strata= take the names of columns, not their values.")
        parsed = Formula.parse(formula)
        refuse_sums_of_conditions(parsed)
        cohort = cls.of_tidy(parsed, clean(as_frame(data), parsed, labels, missing), id, strata)
        require_information(cohort.rows.outcome, parsed)
        check_event_codes(parsed, cohort.frame, cohort.rows.outcome.event)
        cohort._check_strata()
        cohort.encoder.refuse_lone_levels()
        refuse_redundant_columns(cohort.rows, cohort.names)
        warn_of_separation(cohort.rows, cohort.names)
        warn_of_repeated_events(cohort.rows.outcome)
        return cohort

    @classmethod
    def of_tidy(
        cls, formula: Formula, frame: pd.DataFrame, id: str | None, strata: tuple[str, ...]
    ) -> "Cohort":
        """Build the arrays from a frame that has been through `clean`."""
        outcome = read_outcome(formula, frame, id)
        encoder = Encoder(formula, frame)
        labels: list[Any] = [None]
        if strata:
            distinct = frame[list(strata)].drop_duplicates(ignore_index=True)
            labels = _stratum_keys(distinct.sort_values(list(strata)))
        rows = Rows(outcome, encoder.fitted, _stratum_numbers(frame[list(strata)], labels))
        return cls(formula, frame, id, strata, labels, encoder, rows)

    @property
    def names(self) -> list[str]:
        """The design columns' names."""
        return self.encoder.names

    @cached_property
    def event_rate(self) -> float:
        """Events over total time at risk: the r of the default prior."""
        return float(self.rows.outcome.event.sum() / self.rows.outcome.at_risk.sum())

    @cached_property
    def means(self) -> Floats:
        """Each stratum's mean covariates, weighted by time at risk."""
        rows, at_risk = self.rows, self.rows.outcome.at_risk
        totals = [np.bincount(rows.stratum, at_risk * column) for column in rows.design.T]
        stacked = np.reshape(totals, (len(self.names), len(self.stratum_labels))).T
        return stacked / np.bincount(rows.stratum, at_risk)[:, None]

    @cached_property
    def spreads(self) -> Floats:
        """Each design column's SD about `means`, weighted by time at risk."""
        centred = self.rows.design - self.means[self.rows.stratum]
        at_risk = self.rows.outcome.at_risk
        return np.sqrt(np.einsum("i,ik,ik->k", at_risk, centred, centred) / at_risk.sum())

    def stratum_name(self, stratum: int) -> str:
        """A stratum as ``grade=II``; empty without strata."""
        label = self.stratum_labels[stratum]
        values = label if isinstance(label, tuple) else (label,)
        return ", ".join(
            f"{name}={value}" for name, value in zip(self.strata, values, strict=False)
        )

    def encode(self, data: pd.DataFrame) -> tuple[Floats, Ints]:
        """New patients' design matrix and strata."""
        design = self.encoder.encode(data)
        strata = complete(select(data, self.strata))
        for name in self.strata:
            strata[name] = conform_column(strata[name], self.frame[name])
        return design, _stratum_numbers(strata, self.stratum_labels)

    def read_new(self, data: Any) -> Rows:
        """Read held-out follow-up with the fitted formula."""
        frame = as_frame(data)
        labels = [] if self.id is None else [self.id]
        used = complete(
            select(frame, list(dict.fromkeys([*self.formula.outcome_columns, *labels])))
        )
        for name, column in used.items():
            fitted = self.frame[name]
            is_id = name == self.id
            used[name] = (
                columns.tidy(column, labels=True) if is_id else conform_column(column, fitted)
            )
        return Rows(read_outcome(self.formula, used, self.id), *self.encode(frame))

    def _check_strata(self) -> None:
        idle = np.bincount(self.rows.stratum, self.rows.outcome.at_risk) == 0
        if idle.any():
            raise DataError(
                f"Stratum {self._named_strata(idle)} has no time at risk "
                f"({named_rows(self.frame.index, idle[self.rows.stratum])}). Drop those rows "
                "or merge it with another stratum."
            )
        quiet = np.bincount(self.rows.stratum, self.rows.outcome.event) == 0
        if quiet.any():
            warn(
                f"Stratum {self._named_strata(quiet)} has no events. The fit is finite, but the "
                "prior decides that baseline. Merge it with another.",
                DataWarning,
            )

    def _named_strata(self, chosen: Bools) -> str:
        return listed(map(self.stratum_name, np.flatnonzero(chosen).tolist()))


def _stratum_keys(strata: pd.DataFrame) -> list[Any]:
    values = [column.tolist() for _, column in strata.items()]
    return values[0] if len(values) == 1 else list(zip(*values, strict=True))


def _stratum_numbers(strata: pd.DataFrame, labels: list[Any]) -> Ints:
    if strata.shape[1] == 0:
        return np.zeros(len(strata), np.int64)
    keys = pd.Series(_stratum_keys(strata), strata.index, object, ", ".join(strata.columns))
    refuse_unseen(keys, labels)
    numbers = {label: number for number, label in enumerate(labels)}
    return np.array([numbers[key] for key in keys], np.int64)
