"""Covariates → design columns, the same way for fitted and new patients.

We compute each factor, and formulaic codes the categories and multiplies out the terms.
"""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as Product

from ..support.arrays import Floats
from ..support.errors import DataError, ignoring, listed, named_rows
from .curve import Curve
from .expression import WHAT_A_FORMULA_CAN_USE, Expression, State, with_backticks
from .layout import (
    Layout,
    label_of,
    learn_contrasts,
    learn_curves,
    learn_shrunk,
    levels_of,
    unwrapped,
)
from .limits import MAX_COLUMNS, refuse_above
from .parsing import Formula
from .products import drawn_in, learn_drawn_in, learn_origins

_ORDINARY_ROWS = 12
_PLACEHOLDER = re.compile(r"_factor_\d+_")
_LEARNT = (
    "_state",
    "_categories",
    "_columns",
    "_curves",
    "_contrasts",
    "_origins",
    "_drawn_in",
    "names",
)


class Encoder(Layout):
    """The formula's right-hand side, with the levels, knots and scales of the fitted frame.

    Frames hold numbers and categories only, and a row counts as often as `weights` says. With
    `curves`, measurements bend though the formula has no s(). `flat_ends` is for earlier files.
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        *,
        weights: Floats | None = None,
        curves: bool = False,
        flat_ends: bool = False,
    ) -> None:
        self.formula = formula
        self._state, self._categories = dict[Any, Any](), dict[str, list[Any]]()
        self._learn(frame, weights, list(formula.factors))
        values = self._values(frame)
        self._refuse_too_many(values)
        spec = (matrix := self._multiplied(values, frame.index)).model_spec
        self._categories = _categories_in(spec)
        self._columns = [[*map(self._written, own.columns)] for own in spec.structure]
        counts = _as_counts(weights)
        counts = np.ones(len(frame)) if counts is None else counts
        learnt = learn_curves(formula, values, counts, curves, flat_ends)
        shrunk = learn_shrunk(formula, values, counts) if curves else {}
        self._contrasts = learn_contrasts(formula, values)

        def lay_out(kept: dict[str, Curve]) -> None:
            self._curves, self._drawn_in = kept, learn_drawn_in(formula, values, shrunk | kept)
            self._origins = [] if flat_ends else learn_origins(formula, values, counts, kept)
            self._lay_out()

        lay_out(learnt)
        if not flat_ends and (straight := self._needed_straight(matrix, values)):
            lay_out({x: own for x, own in learnt.items() if x not in straight})
        self.row_dependent = [
            factor
            for factor in formula.factors.values()
            if depends_on_other_rows(factor, frame, self._state)
        ]

    def encode(self, frame: pd.DataFrame) -> Floats:
        """The design matrix of some rows, whether they were fitted or are new."""
        values = self._values(frame)
        with np.errstate(invalid="ignore"):
            near = {
                code: drawn_in(np.asarray(values[code], np.float64), *limits)
                for code, limits in self._drawn_in.items()
            }
        matrix = self._multiplied(values | near, frame.index)
        expected = [name for names in self._columns for name in names]
        if (found := [*map(self._written, matrix.columns)]) != expected:
            raise DataError(
                f"These rows give the columns {listed(found[1:], 30)}, but the fitted rows gave "
                f"{listed(expected[1:], 30)}. Give each covariate the type that it had then."
            )
        with np.errstate(invalid="ignore"):
            design = self._arranged(matrix, values)
        if (bad := ~np.isfinite(design[:, : self.covariates])).any():
            raise DataError(
                f"{listed(compress(self.names, map(np.any, bad.T)))} is not finite in "
                f"{named_rows(frame.index, bad.any(axis=1))}. Correct those values."
            )
        return design

    @property
    def levels(self) -> dict[str, list[Any]]:
        """Those of each factor that is a category, by formulaic's name for it."""
        known = self._categories
        return {code: known[name] for code, name in self._placeholders.items() if name in known}

    def as_written(self, design: Floats, frame: pd.DataFrame) -> Floats:
        """The ordinary columns of a `frame`'s design, with x itself where it bends unasked."""
        design = design[:, : self.ordinary].copy() if self.bent else design[:, : self.ordinary]
        for column, factor in self.bent.items():
            design[:, column] = factor.run(_numbered(frame), self._state)
        return design

    def to_plain(self) -> dict[str, Any]:
        """All that it has learnt, as JSON can hold it. Nothing is by row."""
        factors = self.formula.factors
        learnt = {name: getattr(self, name) for name in _LEARNT}
        learnt["row_dependent"] = [code for code in factors if factors[code] in self.row_dependent]
        return {name.lstrip("_"): _plain(value) for name, value in learnt.items()}

    @staticmethod
    def from_plain(formula: Formula, plain: Mapping[str, Any]) -> "Encoder":
        """Undo `to_plain`, without running any of the formula."""
        earlier = {"origins": [], "drawn_in": {"items": []}}  # as files without them were fitted
        made, plain = Encoder.__new__(Encoder), {**earlier, **plain}
        learnt = {name: _restored(plain[name.lstrip("_")]) for name in _LEARNT}
        vars(made).update(learnt, formula=formula)
        made._lay_out()
        made.names = learnt["names"]
        made.row_dependent = [formula.factors[code] for code in plain["row_dependent"]]
        return made

    def _learn(self, frame: pd.DataFrame, weights: Floats | None, factors: Sequence[str]) -> None:
        for factor in map(self.formula.factors.__getitem__, factors):
            if factor.stateful_calls:
                factor.run(_numbered(frame), self._state, _as_counts(weights))

    @cached_property
    def _placeholders(self) -> dict[str, str]:
        return {code: f"_factor_{n}_" for n, code in enumerate(self.formula.factors)}

    @cached_property
    def _words(self) -> dict[str, str]:
        factors = self.formula.factors
        return {own: label_of(factors[code]) for code, own in self._placeholders.items()}

    def _written(self, text: str) -> str:
        """Put the user's own words in place of the placeholders."""
        return _PLACEHOLDER.sub(lambda hit: self._words.get(hit[0], hit[0]), text)

    @cached_property
    def _products(self) -> Any:
        def placed(factor: Any) -> Any:
            name = self._placeholders.get(factor.expr)
            return factor if name is None else Factor(name, eval_method="lookup")

        terms = [Product(map(placed, term.factors)) for term in self.formula.terms]
        return formulaic.SimpleFormula(terms)

    def _values(self, frame: pd.DataFrame) -> dict[str, Any]:
        frame, values = _numbered(frame), {}
        for code, factor in self.formula.factors.items():
            own = factor.run(frame, self._state)
            # Products of whole numbers could wrap round. C(x) wraps x, and is not of this type.
            whole = type(own) is pd.Series and own.dtype.kind == "i"
            values[code] = own.astype(np.float64) if whole else own
        return values

    def _multiplied(self, values: Mapping[str, Any], index: pd.Index) -> Any:
        """formulaic's matrix: the intercept, and then the columns of each term."""
        context = {self._placeholders[code]: own for code, own in values.items()}
        kind = Factor.Kind.CATEGORICAL
        known = {name: (kind, {"categories": own}) for name, own in self._categories.items()}
        spec = formulaic.ModelSpec(self._products, na_action="ignore", encoder_state=known)
        with (
            ignoring(category=DataMismatchWarning),
            ignoring("Constructing a Categorical with a dtype and values"),
            np.errstate(all="ignore"),
        ):
            try:
                empty = pd.DataFrame(index=range(len(index)))
                matrix = spec.get_model_matrix(empty, context=context)
            except Exception as error:
                raise DataError(
                    f"The covariates cannot be computed: {self._written(str(error))}"
                    f"{WHAT_A_FORMULA_CAN_USE}"
                ) from error
        # formulaic has coded any level that it was not told of as the reference level.
        for name, levels in _categories_in(matrix.model_spec).items():
            given = pd.Series(unwrapped(context[name]))
            if unknown := sorted(set(given.unique()) - set(levels), key=str):
                raise DataError(
                    f"'{self._written(name)}' holds {listed(unknown)} "
                    f"({named_rows(index, given.isin(unknown))}), but its levels are "
                    f"{listed(levels, 30)}. Correct those rows."
                )
        return matrix

    def _refuse_too_many(self, values: Mapping[str, Any]) -> None:
        """Count the design's columns before any large matrix is built."""
        levels = {code: len(own) for code in values if (own := levels_of(values[code])) is not None}
        widths = {code: _as_table(own, 0).shape[1] for code, own in values.items()} | levels
        terms = {frozenset(f.expr for f in term.factors) - {"1"} for term in self.formula.terms}
        sizes = {  # a category loses a level where the rest is a term too
            term: math.prod(widths.get(f, 1) - (f in levels and term - {f} in terms) for f in term)
            for term in terms
        }
        widest = max(sizes, key=sizes.__getitem__)
        remedy = (
            f"{with_backticks(':'.join(sorted(widest)), self.formula.aliases)} has "
            f"{sizes[widest]:,}. Look for a measurement that is used as a category. For a label "
            "with many levels, such as a centre, write (1 | centre)."
        )
        what = "The formula makes about {} design columns"
        refuse_above(MAX_COLUMNS, sum(sizes.values()) - 1, what, remedy)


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
            finite = whole[np.isfinite(whole)].astype(np.float64)
            size = finite.abs().max() or 1.0  # in which the squares cannot overflow
            noise = 1e-9 * size * (finite / size).std(ddof=0)
            same = np.isclose(ours, theirs, 1e-13, np.nan_to_num(noise), equal_nan=True)
        else:
            same = ours == theirs
        if not np.all(same):
            return True
    return False


def _as_table(values: Any, rows: int) -> pd.DataFrame:
    if isinstance(values := unwrapped(values), dict):
        values = {key: part for key, part in values.items() if not str(key).startswith("__")}
    elif np.ndim(values) == 0:
        values = [values] * rows
    return pd.DataFrame(values).reset_index(drop=True)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    view = frame.copy(deep=False)
    view.index = pd.RangeIndex(len(frame))
    return view


def _as_counts(weights: Floats | None) -> Floats | None:
    """Weights that average less than 1, as shares do, say only how the rows compare."""
    return None if weights is None or (weights == 1).all() else weights / min(weights.mean(), 1)


def _categories_in(spec: Any) -> dict[str, list[Any]]:
    states = spec.encoder_state.items()
    return {name: state["categories"] for name, (_, state) in states if "categories" in state}


def _plain(value: Any) -> Any:
    """JSON has no arrays, and no keys but text, so each dict in it says what it stands for."""
    match value:
        case Curve():
            return {"curve": _plain([value.knots, value.mix, value.reach, value.far])}
        case np.ndarray():
            return {"array": value.tolist()}
        case dict():
            return {"items": _plain(list(value.items()))}
        case list() | tuple() | pd.Series():
            return [_plain(own) for own in value]
    return value.item() if isinstance(value, np.generic) else value


def _restored(plain: Any) -> Any:
    match plain:
        case {"curve": parts}:
            return Curve(*_restored(parts))
        case {"array": values}:
            return np.array(values)
        case {"items": pairs}:
            return dict(_restored(pairs))
        case list():
            return [_restored(own) for own in plain]
    return plain
