"""Which measurements bend, and where each term's columns lie in the design."""

import ast
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, listed
from .collinearity import are_indicators, variance_inflation
from .curve import FEW_KNOTS, Curve, is_measured
from .expression import Expression
from .limits import MAX_COEFFICIENTS, refuse_above
from .parsing import Formula
from .terms import Term, covariate_of, cuts_of, kind_of_term, name_of, shape_of

FEWEST_VALUES = 10  # of a measurement that bends unasked
_COLLINEAR, _EXACTLY_COLLINEAR = 100, 1e10  # inflations of a variance; the line itself does no harm
_ROWS_TO_CORRELATE = 2000


@dataclass(frozen=True)
class Drift:
    """A term ``tv(x)``: the design columns whose coefficients change, and any times given."""

    name: str
    columns: Ints
    cuts: Floats | None


@dataclass(frozen=True)
class Varying:
    """One SD of a group term: that of the intercept, or of a design `column`'s slope."""

    name: str
    factor: str  # among `Formula.factors_of_groups`
    column: int | None


class _Basis(NamedTuple):
    """A curve in the factor `x`. A difference curve is multiplied by formulaic's `level`."""

    curve: Curve
    x: str
    level: int | None = None
    contrast: Sequence[float] = (0, 1)  # the values of `level` that count as 0 and as 1


class Layout:
    """The design has its `ordinary` columns first, then those in ``shrink()``, and then the bases.

    The first two kinds are its `covariates`. `bent` has the measurements that bend unasked, by
    their columns. Factors go by formulaic's names for them.
    """

    formula: Formula
    _columns: list[list[str]]  # the names that formulaic gives each term's columns
    _curves: dict[str, Curve]
    _contrasts: dict[str, list[float]]  # by the g of s(x, by=g)
    _origins: list[tuple[int, str, float]]  # see `learn_origins`
    _drawn_in: dict[str, list[float]]  # see `learn_drawn_in`

    def _lay_out(self) -> None:
        formula, written = self.formula, [name for names in self._columns for name in names]
        factors, ends = formula.factors, np.cumsum([len(names) for names in self._columns])
        # Which of formulaic's columns belong to each term, and to each main effect.
        source = dict(zip(formula.terms, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        main = {term.factors[0].expr: own for term, own in source.items() if len(term.factors) == 1}
        by_label = {label_of(factors[code]): own for code, own in main.items() if code in factors}
        # Beside s(x), a plain x only decides how interactions are coded: the trend stands for it.
        trends = {label_of(covariate_of(s)): name_of(s) for s in formula.curves}
        replaced = [k for x in trends for k in by_label.get(x, [])]
        shrunk = [np.concatenate([source[term] for term in own]) for own in formula.right.shrunk]
        elsewhere = {0, *replaced, *(k for own in shrunk for k in own)}  # 0 is the intercept
        kept = [k for k in range(len(written)) if k not in elsewhere]

        self.names, self.terms = list[str](), list[Term]()
        self._place = place = np.full(len(written), -1)  # of each of formulaic's columns
        place[kept] = self._added([written[k] for k in kept])
        bases = {place[main[x][0]]: _Basis(own, x) for x, own in self._curves.items()}
        for x, g in formula.right.differences:
            for level in main[g]:
                [trend] = self._added([f"{name_of(factors[x])}:{written[level]}"])
                bases[trend] = _Basis(self._curves[x], x, level, self._contrasts[g])
        self.ordinary = len(self.names)

        for own, terms in zip(shrunk, formula.right.shrunk, strict=True):
            place[own] = self._added([written[k] for k in own])
            names = [":".join(factors[f.expr].code for f in term.factors) for term in terms]
            name = " + ".join(names if len(names) < 4 else [names[0], "...", names[-1]])
            self.terms.append(Term(f"shrink({name})", own[:0], place[own], covariates=True))
        self.covariates = len(self.names)

        unasked = [x for x in self._curves if not kind_of_term(factors[x].tree)]
        self.bent = {int(place[main[x][0]]): factors[x] for x in unasked}
        self._bases = [(self._add_curve(trend, own.curve), own) for trend, own in bases.items()]
        self._check_names()
        self._moves = [
            (place[product], column, mean)
            for number, x, mean in self._origins
            if len(own := source[formula.terms[number]]) == len(main[x])
            for product, column in zip(own, main[x], strict=True)
        ]

        def columns_of(x: str) -> Ints:
            return place[by_label[trends.get(x, x)]]

        self.drifts = [
            Drift(name_of(term), columns_of(label_of(covariate_of(term))), cuts_of(term))
            for term in formula.drifts
        ]
        self.groups = list[Varying]()
        for group in formula.right.groups:
            by = ":".join(group.by)
            self.groups += [Varying(f"1 | {by}", by, None)] * group.intercept
            for k in (k for term in group.slopes for k in source[term]):
                [column] = columns_of(written[k]) if k in replaced else place[[k]]
                self.groups.append(Varying(f"{self.names[column]} | {by}", by, int(column)))

    def _add_curve(self, trend: int, curve: Curve) -> Ints:
        """Add the bends and tails about a trend, and give all the curve's columns."""
        name = f"s({self.bent[trend].code})" if trend in self.bent else self.names[trend]
        bends = self._added([f"{name}[{n}]" for n in range(1, curve.mix.shape[1])])
        sides = ["low", "high"] * bool(curve.reach) + ["far"] * bool(curve.far)
        tails = self._added([f"{name}[{side}]" for side in sides])
        self.terms.append(Term(name, np.array([trend]), bends, tails))
        return np.r_[trend, bends, tails]

    def _added(self, names: list[str]) -> Ints:
        self.names += names
        return np.arange(len(self.names) - len(names), len(self.names))

    def _check_names(self) -> None:
        remedy = "Give the curves fewer knots or levels."
        if self.bent:
            remedy = "Put weak predictors in shrink(...), or pass curves=False for straight lines."
        what = "With its curves, the formula makes {} design columns"
        refuse_above(MAX_COEFFICIENTS, len(self.names), what, remedy)
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise DataError(
                f"Two design columns would be named {listed(twice)}. Rename the data's column, or "
                "leave out the repeated term."
            )

    def _arranged(self, matrix: pd.DataFrame, values: Mapping[str, Any]) -> Floats:
        """The design, from formulaic's matrix and the factors' own values."""
        design = np.empty((len(matrix), len(self.names)))
        for k in np.flatnonzero(self._place >= 0):  # one by one, which saves two copies
            design[:, self._place[k]] = matrix.iloc[:, k]
        for product, x, mean in self._moves:
            design[:, product] -= mean * matrix.iloc[:, x].to_numpy(np.float64)
        for places, (curve, x, level, (zero, one)) in self._bases:
            columns = curve.columns(np.asarray(values[x], np.float64))
            if level:  # about the middle of the trend, where g's own coefficient is then its effect
                columns[:, 0] -= curve.mix[:, 0].mean()
                columns *= (matrix.iloc[:, [level]].to_numpy(np.float64) - zero) / (one - zero)
            design[:, places] = columns
        return design

    def _needed_straight(self, matrix: pd.DataFrame, values: Mapping[str, Any]) -> list[str]:
        """The measurements that cannot bend, as other columns hold a large multiple of them.

        So does x × year, once it is a column of its own. Only a straight line in x can undo that
        multiple, and beside a curve the product's effect would be held at 0.
        """
        if not self._curves:
            return []
        trends = {own.x: places[0] for places, own in self._bases if not own.level}
        with np.errstate(all="ignore"):
            inflation, plain = self._inflation(matrix, values, trends)
        ends = np.cumsum([len(names) for names in self._columns])
        by_term = zip(self.formula.columns_by_term, np.split(self._place, ends[:-1]), strict=False)
        reads = [term for term, own in by_term if np.isin(own, np.flatnonzero(~plain)).any()]
        found = []
        for code, trend in trends.items():
            factor, own = self.formula.factors[code], inflation[trend]
            if trend in self.bent:
                found += [code] * bool(_COLLINEAR < own < _EXACTLY_COLLINEAR)
                continue
            in_products = any({*factor.columns} < term for term in reads)
            if (_COLLINEAR if in_products else _COLLINEAR**2) < own < _EXACTLY_COLLINEAR:
                name = covariate_of(factor).code
                raise DataError(
                    f"The other terms leave only {own**-0.5:.1%} of the spread of {name}, so "
                    f"beside '{factor}' their own effects would be erased. If one is a product, "
                    f"write it as in {name}:center(year). Or write {name} without s()."
                )
        return found

    def _inflation(
        self, matrix: pd.DataFrame, values: Mapping[str, Any], trends: Mapping[str, int]
    ) -> tuple[Floats, Bools]:
        """That of each ordinary column, with x itself for its trend; and which were left out.

        Those are indicators, and x within their levels, which hold no large multiple of x.
        """
        step = max(len(matrix) // max(_ROWS_TO_CORRELATE, 10 * self.ordinary), 1)
        values = {code: np.asarray(values[code], np.float64)[::step] for code in trends}
        design = self._arranged(matrix.iloc[::step], values)[:, : self.ordinary]
        plain, usual = are_indicators(design), np.ones(len(design), bool)
        plain[[places[0] for places, own in self._bases if own.level]] = True
        for code, x in values.items():
            plain |= ((design == 0) | (design == x[:, None])).all(axis=0)
            # One mistyped value would make any two columns collinear.
            low, high, reach = self._curves[code].near
            usual &= (x == x.clip(low, high)) | (reach == 0)
        design[:, plain] = 0
        design[:, list(trends.values())] = np.column_stack(list(values.values()))
        correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(design[usual].T)))
        return variance_inflation(correlation), plain


def learn_curves(
    formula: Formula, values: Mapping[str, Any], weights: Floats, unasked: bool, flat_ends: bool
) -> dict[str, Curve]:
    """Those that the formula asks for, and perhaps one for every other measurement."""
    curves, bending = {}, _measurements(formula, values) if unasked else []
    for code, factor in formula.factors.items():
        if kind_of_term(factor.tree):
            k, flat = shape_of(factor)
            if (curve := Curve.learn(values[code], weights, k, flat or flat_ends)) is None:
                own, count = covariate_of(factor).code, len(np.unique(values[code]))
                has = count if count < 3 else "fewer but for the outermost 1% of the rows"
                raise DataError(
                    f"'{factor}' needs three or more different values to draw a curve through, and "
                    f"has {has}. Write {own} without s(), or as a condition: I({own} > 0)."
                )
            curves[code] = curve
        elif code in bending:
            x = np.asarray(values[code], np.float64)
            if np.isfinite(x).all() and (curve := Curve.learn(x, weights, FEW_KNOTS, flat_ends)):
                curves[code] = curve.per_unit(x, weights)
    return curves


def learn_shrunk(formula: Formula, values: Mapping[str, Any], weights: Floats) -> dict[str, Curve]:
    """The curves that measurements in shrink() would have, which tell what is far from the rest."""
    alone = (term.factors for block in formula.right.shrunk for term in block)
    found = {}
    for code in (factors[0].expr for factors in alone if len(factors) == 1):
        if _has_many_values(values[code]):
            x = np.asarray(values[code], np.float64)
            if np.isfinite(x).all() and (curve := Curve.learn(x, weights, FEW_KNOTS, flat=False)):
                found[code] = curve
    return found


def _has_many_values(values: Any) -> bool:
    return is_measured(values) and len(pd.unique(np.asarray(values))) >= FEWEST_VALUES


def _measurements(formula: Formula, values: Mapping[str, Any]) -> list[str]:
    """The main effects with many values, but for those that are shrunk or given a shape.

    A shape is a spline or a second such term in the same columns, as in ``x + I(x**2)``.
    """
    shapes, shrunk = {}, {term for block in formula.right.shrunk for term in block}
    for term in formula.terms:
        if len(term.factors) == 1 and (code := term.factors[0].expr) in values:
            own, factor = values[code], formula.factors[code]
            many = _has_many_values(own)
            if many or (not is_measured(own) and levels_of(own) is None):
                shapes[code] = frozenset(factor.columns), many and term not in shrunk
    uses = Counter(columns for columns, _ in shapes.values())
    return [code for code, (columns, free) in shapes.items() if free and uses[columns] == 1]


def learn_contrasts(formula: Formula, values: Mapping[str, Any]) -> dict[str, list[float]]:
    """For the g of each ``s(x, by=g)``, the values of its columns that count as 0 and as 1."""
    found = {}
    for code, g in formula.right.differences:
        found[g] = [0.0, 1.0]
        if levels_of(values[g]) is None:
            found[g] = np.unique(values[g]).astype(float).tolist() if is_measured(values[g]) else []
        if len(found[g]) != 2:
            x, by = covariate_of(formula.factors[code]).code, formula.factors[g].code
            raise DataError(
                f"A curve in {x} for each level of {by} needs a category, or a number with two "
                f"values. Write s({x}, by=C({by})) if those are its levels. For a measurement, "
                f"let the plain covariate interact: s({x}) + {by} + {x}:{by}."
            )
    return found


def label_of(factor: Expression) -> str:
    """A factor as the names of its columns show it."""
    if kind_of_term(factor.tree):
        return name_of(factor)
    return factor.code if isinstance(factor.tree, ast.Call) else str(factor)


def levels_of(values: Any) -> Any:
    """The levels that a factor holds, or None if it is no category."""
    metadata, values = getattr(values, "__formulaic_metadata__", None), unwrapped(values)
    coded = metadata is not None and metadata.kind.value == "categorical"
    labels = np.ndim(values) == 1 and getattr(values, "dtype", np.dtype(float)).kind in "OUS"
    return pd.Series(values).unique() if coded or labels else None


def unwrapped(values: Any) -> Any:
    """A factor's values, without formulaic's wrapper."""
    return getattr(values, "__wrapped__", values)
