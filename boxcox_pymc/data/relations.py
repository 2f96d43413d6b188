"""Find the columns that were made from others by hand, so that no answer sets one of them alone.

Each test asks for an exact pattern that chance would not give, and not for a high correlation.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from ..formula.expression import as_code
from ..support.arrays import Floats
from ..support.errors import listed
from .columns import as_numbers, is_category

_MOST_ROWS, _MOST_ROWS_OF_FLAGS, _MOST_COLUMNS_IN_THREES, _MOST_LEVELS = 1000, 50_000, 150, 12
_MOST_VALUES, _FEWEST_UNUSUAL = 150_000, 4
_FEWEST_ROWS, _FEWEST_ROWS_FOR_A_FLAG, _ROWS_IN_A_HALF = 9, 30, 100
_ROUNDING = 0.02  # of the SD that a column has left, given any one other
# The log chance of a pattern in unrelated columns, below which it is no accident.
_IN_ORDER, _EXCLUSIVE, _EXCLUSIVE_AND_NAMED_ALIKE = -20.0, np.log(1e-6), np.log(0.1)
_SUFFIX = re.compile(r"(?<=.)([_.\[][^_]*|\d+)$")


@dataclass(frozen=True)
class Relation:
    """`columns` that cannot change apart. Those that are `exclusive` can each be set to 0."""

    columns: tuple[str, ...]
    fact: str
    remedy: str
    exclusive: bool = False

    def why_impossible(self, setting: Mapping[str, Any]) -> str | None:
        """Why nobody can have these values while keeping their others, if nobody can."""
        chosen = [name for name in self.columns if name in setting]
        left = [name for name in self.columns if name not in setting]
        if self.exclusive:
            chosen = [name for name in chosen if setting[name] not in (0, "0", "False")]
        if not chosen or not (left or (self.exclusive and len(chosen) > 1)):
            return None
        leaving = f" and leaving {listed(left)}" if left else ""
        return (
            f"{self.fact}, so setting {listed(chosen)}{leaving} would make patients who cannot "
            f"exist. {self.remedy}, and fit again. Or set {listed(self.columns, 20)} together, to "
            "values that agree."
        )


def find_relations(frame: pd.DataFrame) -> list[Relation]:
    """Among the tidy covariates, with no subject's values more than once."""
    if frame.shape[1] < 2 or len(frame) < _FEWEST_ROWS:
        return []
    found = list(_exclusive(_sample(frame, _MOST_ROWS_OF_FLAGS)))
    frame = _sample(frame, min(_MOST_ROWS, _MOST_VALUES // frame.shape[1]))
    # One mistyped value would hide a relation, but it lies in only one half of the rows.
    halves = [frame.iloc[n::2] for n in (0, 1)] if len(frame) >= 2 * _ROWS_IN_A_HALF else [frame]
    for find in (_products, _powers, _in_order):
        for relation in (relation for half in halves if half.shape[1] for relation in find(half)):
            own = set(relation.columns)
            if not any(own <= {*old.columns} or {*old.columns} <= own for old in found):
                found.append(relation)
    return found


def _sample(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    frame = as_numbers(frame.iloc[np.random.default_rng(0).permutation(len(frame))[:most]])
    usable = [name for name, own in frame.items() if is_category(own) or np.isfinite(own).all()]
    return frame[usable]


def _made(name: str, sources: list[str], term: str) -> Relation:
    fact = f"In the data, {name!r} follows from {listed(sources)}"
    return Relation((*sources, name), fact, f"Write {term} in the formula in place of {name}")


def _exclusive(frame: pd.DataFrame) -> Iterator[Relation]:
    """Indicators of which no row has two. Names such as ``grade_II`` count as evidence too."""
    flags = frame.select_dtypes(["number", "bool"]).astype(np.float32)
    flags = flags.loc[:, ((flags == 0) | (flags == 1)).all()]
    names, both = flags.columns.to_numpy(), (flags.T @ flags).to_numpy(np.float64)
    off = len(flags) - np.diag(both)
    # Hypergeometric: the chance that the rows of one all miss those of the other.
    chance = np.add.outer(*[gammaln(off + 1)] * 2) - gammaln(len(flags) + 1)
    chance -= gammaln(np.add.outer(off, off) - len(flags) + both + 1)
    linked = (both == 0) & (chance < _EXCLUSIVE)
    stems = np.array([_SUFFIX.sub("", name) for name in names])
    for stem in set(stems):
        own = np.ix_(stems == stem, stems == stem)
        apart = not np.triu(both[own], 1).any()
        linked[own] |= apart and np.triu(chance[own], 1).sum() < _EXCLUSIVE_AND_NAMED_ALIKE
    family = connected_components(linked)[1]
    for number in np.flatnonzero(np.bincount(family) > 1):
        members = np.flatnonzero(family == number)
        whole = not np.triu(both[np.ix_(members, members)], 1).any()
        pairs = [list(pair) for pair in combinations(members, 2) if linked[pair]]
        for columns in (names[own].tolist() for own in ([members] if whole else pairs)):
            remedy = (
                f"Write one column of categories in their place, such as data['group'] = "
                f"pd.from_dummies(data[{columns!r}], default_category='(neither)').squeeze()"
            )
            fact = f"No row has more than one of {listed(columns)}"
            yield Relation(tuple(columns), fact, remedy, exclusive=True)


def _products(frame: pd.DataFrame) -> Iterator[Relation]:
    """A square, a sum, a ratio or a product, centred or not. A level may be a factor of it."""
    numbers = frame.select_dtypes(["number", "bool"]).astype(np.float64)
    columns = [(name, values.to_numpy()) for name, values in numbers.items()]
    for name, values in frame.select_dtypes("category").items():
        if len(levels := values.cat.categories) <= _MOST_LEVELS:
            columns += [(name, (values == level).to_numpy(np.float64)) for level in levels]
    if not 2 <= len(columns) <= _MOST_COLUMNS_IN_THREES:
        return
    names, values = [name for name, _ in columns], np.column_stack([own for _, own in columns])
    for x, y, z in _bilinear(values):
        # The rows that differ from the usual value are the evidence, but for the most extreme.
        away = np.abs(values[:, z] - np.median(values[:, z]))
        few = len(set(values[:, z])) <= 2 and len(frame) < _FEWEST_ROWS_FOR_A_FLAG
        if names[z] not in numbers or np.count_nonzero(away) < _FEWEST_UNUSUAL or few:
            continue
        one, other, made = np.delete(values[:, [x, y, z]], away.argmax(), axis=0).T
        if (left := _regressed(made, np.c_[one, other, one * other])[1]) > _ROUNDING:
            continue
        a, b, c = (as_code(names[k]) for k in (x, y, z))
        slopes, left_by_a_sum = _regressed(made, np.c_[one, other])
        is_ratio = one.all() and _regressed(made, np.c_[one * other])[1] < _ROUNDING
        if x == y:
            yield _made(names[z], [names[x]], f"I({a}**2)")
        elif left_by_a_sum <= 2 * left + 1e-9:
            term = f"I({slopes[0]:.3g} * {a} + {slopes[1]:.3g} * {b})"
            yield _made(names[z], [names[x], names[y]], term)
        elif is_ratio and z < y < numbers.shape[1]:  # the last column is likely the made one
            yield _made(names[y], [names[z], names[x]], f"I({c} / {a})")
        else:
            yield _made(names[z], [names[x], names[y]], f"{a}:{b}")


def _powers(frame: pd.DataFrame) -> Iterator[Relation]:
    """A product of powers, such as BMI. Each follows from the others, so we blame the last."""
    numbers = frame.select_dtypes("number").astype(np.float64)
    logs = np.log(numbers.loc[:, (numbers > 0).all() & (numbers.nunique() > 3)])
    if not 3 <= logs.shape[1] <= _MOST_COLUMNS_IN_THREES:
        return
    for x, y, z in _bilinear(logs.to_numpy()):
        powers, left = _regressed(logs.iloc[:, z], own := logs.iloc[:, [x, y]])
        if x < y < z and left < _ROUNDING:
            factors = [f"{as_code(n)}**{k:g}" for n, k in zip(own, powers.round(1), strict=True)]
            yield _made(logs.columns[z], list(own), f"I({' * '.join(factors)})")


def _regressed(values: Any, columns: Any) -> tuple[Floats, float]:
    """The slopes, and the share of the SD that is left."""
    values, columns = (np.asarray(own, np.float64) for own in (values, columns))
    slopes = np.linalg.lstsq(columns - columns.mean(axis=0), values - values.mean())[0]
    return slopes, float((values - columns @ slopes).std() / values.std())


def _bilinear(values: Floats) -> list[tuple[int, int, int]]:
    """The (x, y, z), with x ≤ y, for which z = a + b x + c y + d x y, and both are needed."""

    def unit(columns: Floats) -> Floats:
        sizes = np.linalg.norm(columns, axis=0)
        return columns / np.where(sizes > 1e-7, sizes, np.inf)

    values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    values, count = unit(values - values.mean(axis=0)), values.shape[1]
    exact = np.zeros((count,) * 3, bool)
    for x, own in enumerate(values.T):
        products = own[:, None] * values
        rest, products = (
            unit(v - v.mean(axis=0) - np.outer(own, own @ v)) for v in (values, products)
        )
        products = unit(products - rest * (products * rest).sum(axis=0))
        exact[x] = (rest.T @ rest) ** 2 + (products.T @ rest) ** 2 > 1 - _ROUNDING**2
    found = [(x, y, z) for x, y, z in np.argwhere(exact & exact.transpose(1, 0, 2)) if x <= y]
    return sorted(found, key=lambda own: (own[0] != own[1], -own[2]))  # squares, and later columns


def _in_order(frame: pd.DataFrame) -> list[Relation]:
    """A column that another one decides, in bands of it or with at most one turn."""
    codes = np.column_stack([pd.factorize(own, sort=True)[0] for _, own in frame.items()])
    sizes = [np.bincount(own) for own in codes.T]
    levels = np.array([*map(len, sizes)])
    is_label = np.array([is_category(frame[name]) for name in frame])
    chance = np.array([gammaln(own + 1).sum() for own in sizes]) - gammaln(len(frame) + 1)
    found = []
    for x in np.flatnonzero(~is_label & (levels > 2)):
        steps = np.diff(codes[np.argsort(codes[:, x])], axis=0)
        decided = ~steps[steps[:, x] == 0].any(axis=0)
        rises, falls = (np.maximum.accumulate(own) for own in (steps > 0, steps < 0))
        one_turn = ~((falls & (steps > 0)).any(axis=0) & (rises & (steps < 0)).any(axis=0))
        banded = (steps != 0).sum(axis=0) == levels - 1  # labels are in no order
        fits = decided & np.where(is_label, banded, one_turn) & (chance < _IN_ORDER)
        for y in np.setdiff1d(np.flatnonzero(fits), x):
            source, made = frame.iloc[:, x].astype(np.float64), frame.iloc[:, y]
            term = _term_for(source, made, np.sort(source)[:-1][steps[:, y] != 0])
            found.append(_made(made.name, [source.name], term))
    # Where each of two follows from the other, the way that has a plain name was likely taken.
    return sorted(found, key=lambda relation: " s(" in relation.remedy)


def _term_for(x: pd.Series, made: pd.Series, cuts: Floats) -> str:
    """What to write in place of a column that is a function of x, and changes after the `cuts`."""
    name = as_code(str(x.name))
    if is_category(made) or len(cuts) < min(_MOST_LEVELS, x.nunique() - 1):
        above = [f"({name} > {cut:.6g})" for cut in cuts[:_MOST_LEVELS]]
        middle = made.nunique() == len(cuts) == 2
        return f"I({above[0]} & ~{above[1]})" if middle else " + ".join(f"I{own}" for own in above)
    with np.errstate(all="ignore"):
        shapes = {"np.log": np.log(x), "np.log1p": np.log1p(x), "np.sqrt": np.sqrt(x)}
    errors = {
        shape: _regressed(made, values.to_frame())[1]
        for shape, values in shapes.items()
        if np.isfinite(values).all()
    }
    if errors and errors[best := min(errors, key=errors.__getitem__)] < _ROUNDING:
        return f"{best}({name})"
    return f"s({name})"
