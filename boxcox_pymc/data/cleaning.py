"""From the user's table to a tidy, complete frame of the columns that a model uses."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..formula.parsing import Formula
from ..support.arrays import Bools
from ..support.errors import DataError
from . import categories, columns
from .frames import as_frame, select
from .gaps import Missing, any_gap, describe_gaps, empty_rows, find_gaps, made_gaps, report_gaps
from .long_tables import refuse_long_table
from .roles import Roles
from .subjects import Subjects


def converted(data: Any, formula: Formula, roles: Roles) -> pd.DataFrame:
    """The columns that the model uses, without the empty rows that spreadsheets leave."""
    refuse_long_table(data)
    names = [*dict.fromkeys([*formula.outcome_columns, *formula.covariate_columns, *roles.columns])]
    frame = select(as_frame(data, names), names)
    if empty_rows(frame).any():  # afresh, since a lazy table may give its rows in another order
        whole = as_frame(data)
        frame = select(whole, names)[~empty_rows(whole)]
    if len(frame) == 0:
        raise DataError("The data has no rows. Check the filter or the file that produced it.")
    return frame


def tidied(
    frame: pd.DataFrame,
    outcome: Subjects,
    roles: Roles,
    missing: str | None,
    known: Mapping[str, Callable[[pd.Series], pd.Series]],
) -> tuple[pd.DataFrame, list[str]]:
    """Type each column, in any way that is `known` for it, and refuse or drop the rows with gaps.

    Rows that stand for nobody go first. `missing` is None where the user has no such option.
    If any rows were dropped, a line says so.
    """
    labels = categories.declared_labels(outcome.formula, roles)
    thresholds = categories.thresholds(outcome.formula)

    def typed(raw: pd.Series) -> pd.Series:
        if raw.name in known:
            return known[raw.name](raw)
        return columns.tidy(raw, labels=raw.name in labels, keep=thresholds[raw.name])

    frame = outcome.prepared(frame[roles.read_weights(frame) != 0])
    gaps = outcome.gaps(frame)
    kept = ~any_gap(gaps, frame)
    tidy = columns.each_column(frame[kept], typed) if kept.any() else frame
    made = _made_gaps(tidy, outcome, kept) if kept.any() else {}
    if not (gaps or made):
        return tidy, []
    remedies = _remedies(outcome, roles, gaps, made, imputable=missing is not None)
    line = report_gaps(gaps | made, frame, outcome.flags(frame), remedies, missing)
    if made:  # again, since the lost rows may have taken a category with them
        tidy = columns.each_column(tidy[~any_gap(made, frame)[kept]], typed)
    return tidy, [line]


def complete(frame: pd.DataFrame) -> pd.DataFrame:
    """Return new data as it is, unless it is empty or has missing values."""
    if len(frame) == 0:
        raise DataError("The new data has no rows. Check the filter that produced it.")
    if gaps := find_gaps(frame):
        raise DataError(f"{describe_gaps(gaps, frame)} Fill them in or drop those rows.")
    return frame


def _made_gaps(tidy: pd.DataFrame, outcome: Subjects, kept: Bools) -> Missing:
    """The gaps that transforms make in the kept rows, placed among all the rows."""
    formula, made = outcome.formula, {}
    parts = formula.expressions if outcome.has_exact_times else formula.factors.values()
    computed = [part for part in parts if part.column is None]
    used = [*dict.fromkeys(name for part in computed for name in part.columns)]
    try:
        for part, rows in made_gaps(columns.as_numbers(tidy, used), computed):
            made[str(part)] = np.zeros(len(kept), bool)
            made[str(part)][kept] = rows
    except DataError:
        for name in used:  # text in a column of numbers is the likelier cause
            if columns.is_category(tidy[name]):
                categories.refuse_disguised_values(tidy[name])
        raise
    return made


def _remedies(
    outcome: Subjects, roles: Roles, given: Missing, made: Missing, imputable: bool
) -> list[str]:
    found = outcome.remedies([*given, *made])
    if made:
        found.append(
            "A transform that fails, as np.log does at 0, loses the extreme rows and no others: "
            "use one that takes every value, such as np.log1p or s()."
        )
    if (set(outcome.formula.covariate_columns) - set(roles.labels)) & set(given):
        impute = (
            ", or impute them with bc.fit_imputed" if imputable and outcome.has_subjects else ""
        )
        found.append(f"Fill in the covariates{impute}.")
    return found or ["Fill or correct them."]
