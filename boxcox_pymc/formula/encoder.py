"""Covariates → design columns, the same way for fitted and new patients.

We compute each factor, and formulaic codes the categories and multiplies out the terms.
"""

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term

from ..support.arrays import Floats, Ints
from ..support.errors import DataError, listed, named_rows
from .expression import WHAT_A_FORMULA_CAN_USE, Expression, State
from .parsing import Formula

MAX_COLUMNS = 1000
_ORDINARY_ROWS = 12
_PLACEHOLDER = re.compile(r"_factor_\d+_")


class Encoder:
    """The formula's right-hand side, with the levels, knots and scales of the fitted frame.

    Frames hold numbers and categories only. Transforms learn from the rows in `sample`, by
    default all, and the factors named in `first` learn before the others.
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        sample: Ints | None = None,
        first: Sequence[str] = (),
    ) -> None:
        self.formula, self._state = formula, dict[Any, Any]()
        self._placeholders = {code: f"_factor_{n}_" for n, code in enumerate(formula.factors)}
        self.explicit_levels = [
            (part, sorted(part.evaluate(frame).unique(), key=str))
            for part in formula.explicit_categories
        ]
        _refuse_too_many(self._fewest_columns(frame))
        for factor in map(formula.factors.__getitem__, [*first, *formula.factors]):
            if factor.stateful_calls:
                factor.run(_numbered(frame if sample is None else frame.iloc[sample]), self._state)

        matrix = self._materialize(self._terms.get_model_matrix, frame)
        self._spec = matrix.model_spec
        self.names = self._named(matrix.columns[1:])
        self.fitted = self._finite(matrix, frame)
        self.row_dependent = [
            factor
            for factor in formula.factors.values()
            if depends_on_other_rows(factor, frame, self._state)
        ]

    def encode(self, frame: pd.DataFrame) -> Floats:
        """The design matrix of new rows."""
        return self._finite(self._materialize(self._spec.get_model_matrix, frame), frame)

    @cached_property
    def _terms(self) -> Any:
        def placed(factor: Any) -> Any:
            name = self._placeholders.get(factor.expr)
            return factor if name is None else Factor(name, eval_method="lookup")

        return formulaic.SimpleFormula([Term(map(placed, t.factors)) for t in self.formula.terms])

    def _materialize(self, build: Callable[..., Any], frame: pd.DataFrame) -> Any:
        frame, values = _numbered(frame), {}
        for code, factor in self.formula.factors.items():
            own = factor.run(frame, self._state)
            # Products of whole numbers could wrap round. C(x) wraps x, and is not of this type.
            whole = type(own) is pd.Series and own.dtype.kind == "i"
            values[self._placeholders[code]] = own.astype(np.float64) if whole else own
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # formulaic would code a level that it was not told of as the reference level.
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                return build(frame[[]], context=values, na_action="ignore")
            except Exception as error:
                raise DataError(
                    f"The covariates cannot be computed: {self._written(str(error))}"
                    f"{WHAT_A_FORMULA_CAN_USE}"
                ) from error

    def _written(self, text: str) -> str:
        """Put the user's own words in place of the placeholders."""
        words = {}
        for code, placeholder in self._placeholders.items():
            factor = self.formula.factors[code]
            words[placeholder] = factor.code if code.startswith("Q(") else str(factor)
        return _PLACEHOLDER.sub(lambda hit: words.get(hit[0], hit[0]), text)

    def _named(self, columns: Sequence[str]) -> list[str]:
        names = [self._written(name) for name in columns]
        _refuse_too_many(len(names))
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise DataError(
                f"Two design columns would be named {listed(twice)}. Rename the data's column, or "
                "leave out the repeated term."
            )
        return names

    def _finite(self, matrix: Any, frame: pd.DataFrame) -> Floats:
        design = np.ascontiguousarray(matrix.to_numpy(np.float64)[:, 1:])
        bad = ~np.isfinite(design)
        if bad.any():
            raise DataError(
                f"{listed(np.array(self.names)[bad.any(axis=0)])} is not finite in "
                f"{named_rows(frame.index, bad.any(axis=1))}. Correct or drop those rows."
            )
        return design

    def _fewest_columns(self, frame: pd.DataFrame) -> int:
        """A lower bound on the design's width, found before any large matrix is built."""
        levels = {f"C({part})": len(known) for part, known in self.explicit_levels}
        levels |= {name: c.nunique() for name, c in frame.items() if c.dtype == "category"}
        widths = {}
        for code, factor in self.formula.factors.items():
            keys = [factor.column, *(f"C({part})" for part in factor.arguments_of("C"))]
            widths[code] = max(levels.get(key or "", 2) for key in keys) - 1
        terms = self.formula.terms
        return sum(math.prod(widths.get(f.expr, 1) for f in term.factors) for term in terms) - 1


def depends_on_other_rows(expression: Expression, frame: pd.DataFrame, state: State) -> bool:
    """Catch the likes of ``x - x.mean()``, by computing extreme and ordinary rows alone."""
    if expression.column is not None:
        return False
    frame = _numbered(frame[expression.columns])
    together = _as_table(expression.run(frame, state), len(frame))
    numbers = pd.concat([together, frame], axis=1).select_dtypes(["number", "bool"]).astype(float)
    extremes = [find(numbers.fillna(0).to_numpy(), axis=0) for find in (np.argmin, np.argmax)]
    ordinary = np.linspace(0, len(frame) - 1, _ORDINARY_ROWS).astype(int)
    tried = np.unique(np.concatenate([*extremes, ordinary]))
    try:
        alone = pd.concat(
            [_as_table(expression.run(_numbered(frame.iloc[[n]]), state), 1) for n in tried]
        )
    except DataError:
        return True
    if alone.shape[1] != together.shape[1]:
        return True
    for (_, own), (_, whole) in zip(alone.items(), together.items(), strict=True):
        ours, theirs = own.to_numpy(), whole.to_numpy()[tried]
        if whole.dtype.kind == "f" and own.dtype.kind in "biuf":
            noise = 1e-9 * whole[np.isfinite(whole)].std(ddof=0)
            same = np.isclose(ours, theirs, 1e-13, np.nan_to_num(noise), equal_nan=True)
        else:
            same = ours == theirs
        if not np.all(same):
            return True
    return False


def _as_table(values: Any, rows: int) -> pd.DataFrame:
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        values = {key: part for key, part in values.items() if not str(key).startswith("__")}
    elif np.ndim(values) == 0:
        values = [values] * rows
    return pd.DataFrame(values).reset_index(drop=True)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index(drop=True)


def _refuse_too_many(count: int) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"The formula makes at least {count:,} design columns; the limit is {MAX_COLUMNS:,}. "
            "Look for an identifier or a measurement that is used as a category."
        )
