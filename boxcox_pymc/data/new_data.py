"""Read new patients, and held-out follow-up, as the fitted cohort was read."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..formula.allow_list import is_listed
from ..formula.encoder import depends_on_other_rows
from ..formula.expression import Expression
from ..support.arrays import Floats, Ints
from ..support.errors import DataError, listed
from . import columns
from .cleaning import complete, describe_gaps, find_made_gaps, read_open_ends
from .cohort import Cohort, numbered
from .follow_up import read_outcome
from .frames import as_frame, select
from .outcome import Rows


def encode(cohort: Cohort, data: pd.DataFrame) -> tuple[Floats, Ints]:
    """New patients' design matrix and strata."""
    formula, encoder = cohort.formula, cohort.encoder
    _refuse_row_dependence(
        [term for term in encoder.row_dependent if not (formula.literal and is_listed(term))]
    )
    frame = columns.as_numbers(_conformed(cohort, data, formula.covariate_columns))
    if gaps := find_made_gaps(frame, list(formula.factors.values())):
        raise DataError(f"{describe_gaps(gaps, frame)} Correct or drop those rows.")
    for category, known in encoder.explicit_levels:
        columns.refuse_unseen(category.evaluate(frame).rename(str(category)), known)
    strata = _conformed(cohort, data, list(cohort.strata))
    return encoder.encode(frame), numbered(strata, cohort.stratum_labels)


def read_follow_up(cohort: Cohort, data: Any, cuts: Floats) -> Rows:
    """Held-out subjects. Those of clusters that were not fitted get the cluster −1."""
    frame, formula, roles = as_frame(data), cohort.formula, cohort.roles
    if roles.weights not in frame:
        roles = replace(roles, weights=None)  # each row is one subject
    frame = frame[roles.counted_rows(select(frame, list(dict.fromkeys(roles.columns))))]
    fitted = columns.widened(cohort.frame)
    _refuse_row_dependence([e for e in formula.outcome if depends_on_other_rows(e, fitted, {})])
    if formula.interval_censored:
        used = read_open_ends(select(frame, formula.outcome_columns), formula.outcome_columns)
    else:
        used = _conformed(cohort, frame, formula.outcome_columns)
    for name, column in complete(select(frame, list(dict.fromkeys(roles.columns)))).items():
        if name not in used:
            used[name] = columns.tidy(column, labels=name != roles.weights).array
    cluster = None
    if roles.frailty is not None:
        cluster = cohort.clusters.get_indexer(used[roles.frailty].astype(object))
    return Rows(read_outcome(formula, used, roles, cuts), *encode(cohort, frame), cluster)


def _conformed(cohort: Cohort, data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Tidy some columns, and check that they are of the fitted kinds and levels."""
    frame = complete(select(data, names))
    for name in names:
        frame[name] = _conform_column(frame[name], cohort.frame[name])
    return frame


def _conform_column(new: pd.Series, fitted: pd.Series) -> pd.Series:
    if columns.is_category(fitted):
        values = columns.tidy(new, labels=True).astype(object)
        columns.refuse_unseen(values, list(fitted.cat.categories))
        codes = fitted.cat.categories.get_indexer(pd.Index(values, dtype=object))
        return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype), new.index)
    values = columns.tidy(new.astype(object) if columns.is_category(new) else new)
    if columns.kind_of(values) != columns.kind_of(fitted):
        raise DataError(
            f"Column {new.name!r} held {columns.kind_of(fitted)} when the model was fitted, but "
            f"now holds {listed(new.unique()[:3])}. Convert it to {columns.kind_of(fitted)}."
        )
    if fitted.dtype == bool:
        columns.refuse_unseen(values, [False, True])
        return values.astype(bool)
    if fitted.dtype == np.float32 and values.dtype == np.float64:
        # A row taken out of the fitted frame has been widened bit for bit.
        return values.where(~columns.is_single(values), columns.decimals(values, np.float32))
    if fitted.dtype.kind == "f" and values.dtype.kind != "f":
        return values.astype(np.float64)
    if (
        values.dtype == np.float32
        and fitted.dtype == np.float64
        and columns.is_single(fitted).all()
    ):
        return values.astype(np.float64)  # as the fitted values were
    return values


def _refuse_row_dependence(expressions: list[Expression]) -> None:
    if expressions:
        raise DataError(
            f"{listed(map(str, expressions))} gives a row another value on its own than in the "
            "fitted data, so it cannot be computed for new patients. Use center(x) or scale(x), or "
            "add it to the data as a column, and fit again."
        )
