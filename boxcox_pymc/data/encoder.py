"""Covariates → design columns through formulaic, the same way for fitted and new patients."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning

from ..formula.allow_list import is_listed
from ..formula.parsing import WHAT_A_FORMULA_CAN_USE, Expression, Formula
from ..support.arrays import Floats
from ..support.errors import DataError, listed, named_rows
from . import columns
from .cleaning import describe_gaps, find_gaps, find_made_gaps
from .frames import select

MAX_COLUMNS = 1000
_ORDINARY_ROWS = 20


class Encoder:
    """The formula's right-hand side, with the levels, knots and scales of the fitted frame."""

    def __init__(self, formula: Formula, frame: pd.DataFrame) -> None:
        self.formula, self.frame = formula, frame[formula.covariate_columns]
        _refuse_too_many(self._fewest_columns())
        matrix = _materialize(formula.terms.get_model_matrix, self.frame)
        self._spec = matrix.model_spec
        self.names: list[str] = [str(name) for name in matrix.columns[1:]]
        _refuse_too_many(len(self.names))
        self.fitted = self._finite(matrix, frame)

    def refuse_lone_levels(self) -> None:
        """Refuse a category with one level, for which formulaic silently makes no column."""
        levels = {str(part): known for part, known in self._explicit_levels}
        for factor in self.formula.factors:
            if factor.column is not None and columns.is_category(self.frame[factor.column]):
                levels[factor.column] = list(self.frame[factor.column].cat.categories)
        for name, known in levels.items():
            if len(known) == 1:
                raise DataError(
                    f"{name!r} is constant: every row has {listed(known)}, so its effect cannot be "
                    "told from the baseline. Remove it from the formula."
                )

    def conform(self, data: pd.DataFrame) -> pd.DataFrame:
        """Tidy new data's covariates, and check that they are of the fitted kinds and levels."""
        frame = complete(select(data, self.frame.columns))
        for name, fitted in self.frame.items():
            frame[name] = conform_column(frame[name], fitted)
        numeric = columns.in_days(frame)
        if gaps := find_made_gaps(numeric, self.formula.factors):
            raise DataError(f"{describe_gaps(gaps, frame)} Correct or drop those rows.")
        for category, known in self._explicit_levels:
            refuse_unseen(category.evaluate(numeric).rename(str(category)), known)
        return frame

    def encode(self, data: pd.DataFrame) -> Floats:
        """The design matrix of new data."""
        if self._depends_on_other_rows:
            raise DataError(
                f"{listed(map(str, self._unlisted))} gives a row another value on its own than in "
                "the fitted data, so it cannot be computed for new patients. Use center(x) or "
                "scale(x), or add it to the data as a column, and fit again."
            )
        return self._encode(self.conform(data))

    def _encode(self, frame: pd.DataFrame) -> Floats:
        return self._finite(_materialize(self._spec.get_model_matrix, frame), frame)

    def _finite(self, matrix: Any, frame: pd.DataFrame) -> Floats:
        design = np.ascontiguousarray(matrix.to_numpy(np.float64)[:, 1:])
        bad = ~np.isfinite(design)
        if bad.any():
            raise DataError(
                f"{listed(np.array(self.names)[bad.any(axis=0)])} is not finite in "
                f"{named_rows(frame.index, bad.any(axis=1))}. Correct or drop those rows."
            )
        return design

    @cached_property
    def _explicit_levels(self) -> list[tuple[Expression, list[Any]]]:
        numeric = columns.in_days(self.frame)
        categories = self.formula.explicit_categories
        return [(part, sorted(part.evaluate(numeric).unique(), key=str)) for part in categories]

    def _fewest_columns(self) -> int:
        """A lower bound on the design's width, found before any large matrix is built."""
        levels = {f"C({part})": len(known) for part, known in self._explicit_levels}
        for name, column in self.frame.items():
            levels[name] = column.nunique() if columns.is_category(column) else 2

        def width(factor: Expression) -> int:
            keys = [factor.column, *(f"C({part})" for part in factor.arguments_of("C"))]
            return max(levels.get(key or "", 2) for key in keys) - 1

        return sum(math.prod(map(width, term)) for term in self.formula.factors_by_term if term)

    @property
    def _unlisted(self) -> list[Expression]:
        return [factor for factor in self.formula.factors if not is_listed(factor)]

    @cached_property
    def _depends_on_other_rows(self) -> bool:
        """Catch the likes of ``x - x.mean()`` by encoding extreme and ordinary rows alone."""
        if not self._unlisted:
            return False
        values = np.column_stack([self.fitted, self.frame.select_dtypes("number").to_numpy(float)])
        spread = np.linspace(0, len(values) - 1, _ORDINARY_ROWS).astype(int)
        tried = np.unique([*values.argmin(axis=0), *values.argmax(axis=0), *spread])
        try:
            alone = np.vstack([self._encode(self.frame.iloc[[row]]) for row in tried])
        except DataError:
            return True
        tolerance = 1e-9 * np.ptp(self.fitted, axis=0)
        return bool((np.abs(alone - self.fitted[tried]) > tolerance).any())


def complete(frame: pd.DataFrame) -> pd.DataFrame:
    """Return new data as it is, unless it is empty or has missing values."""
    if len(frame) == 0:
        raise DataError("The new data has no rows. Check the filter that produced it.")
    if gaps := find_gaps(frame):
        raise DataError(f"{describe_gaps(gaps, frame)} Fill them in or drop those rows.")
    return frame


def conform_column(new: pd.Series, fitted: pd.Series) -> pd.Series:
    """Give a new column the type of the fitted one."""
    if columns.is_category(fitted):
        values = columns.tidy(new, labels=True).astype(object)
        refuse_unseen(values, list(fitted.cat.categories))
        codes = fitted.cat.categories.get_indexer(pd.Index(values, dtype=object))
        return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype), new.index)
    values = columns.tidy(new.astype(object) if columns.is_category(new) else new)
    if columns.kind_of(values) != columns.kind_of(fitted):
        raise DataError(
            f"Column {new.name!r} held {columns.kind_of(fitted)} when the model was fitted, but "
            f"now holds {listed(new.unique()[:3])}. Convert it to {columns.kind_of(fitted)}."
        )
    if fitted.dtype == bool:
        refuse_unseen(values, [False, True])
        return values.astype(bool)
    return values.astype(np.float64) if fitted.dtype.kind == "f" else values


def refuse_unseen(values: pd.Series, known: list[Any]) -> None:
    """Refuse levels that the fitted data did not have."""
    unseen = ~values.astype(object).isin(known)
    if unseen.any():
        raise DataError(
            f"Column {values.name!r} holds {listed(values[unseen].unique())} "
            f"({named_rows(values.index, unseen)}), which the fitted data did not. "
            f"The known values are {listed(known, 30)}."
        )


def _refuse_too_many(count: int) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"The formula makes at least {count:,} design columns; the limit is {MAX_COLUMNS:,}. "
            "Look for an identifier or a measurement that is used as a category."
        )


def _materialize(build: Callable[..., Any], frame: pd.DataFrame) -> Any:
    numeric = columns.in_days(frame).reset_index(drop=True)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # formulaic would code a level that it was not told of as the reference level.
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return build(numeric, context={"abs": np.abs}, na_action="ignore")
        except Exception as error:
            advice = (
                " To go beyond the fitted range, fit with bs(x, ..., extrapolation='extend')."
                if "extrapolation" in str(error)
                else WHAT_A_FORMULA_CAN_USE
            )
            raise DataError(f"The covariates cannot be computed: {error}{advice}") from error
