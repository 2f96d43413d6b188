"""Give each column one of a few plain types.

A tidy column is boolean, int64, float64, float32, a date, a duration, or a pandas category.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from ..support.arrays import Floats, Ints
from ..support.errors import DataError, listed, named_rows
from .labels import as_text, known_positions
from .ties import significant

# Above this, whole numbers are measurements, and become floats.
_LARGEST_SAFE_INTEGER = 2**15
_INVISIBLE = " \0\u200b\u200c\u200d\u200e\u200f\ufeff"


def is_missing(column: pd.Series) -> pd.Series:
    """Which cells are empty: any kind of NaN or null, blank text, or one of Stata's codes."""
    if column.dtype.kind == "f":  # isna() misses a NaN inside a nullable float
        missing = np.isnan(column.to_numpy(np.float64, na_value=np.nan))
    elif column.dtype.kind in "biumM":
        missing = column.isna().to_numpy()
    else:
        codes, distinct = factorized(column)
        missing = np.array([*map(_is_empty, distinct), True])[codes]
    return pd.Series(missing, column.index, name=column.name)


def _is_empty(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return not as_text(value).strip(_INVISIBLE).strip()
    return isinstance(value, StataMissingValue) or pd.isna(value) is True


def factorized(column: pd.Series) -> tuple[Ints, Any]:
    """Each cell's position among the distinct values, or −1 if pandas calls it missing."""
    try:
        return pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists, and Stata's codes, cannot be hashed
        cells = [None if _is_empty(cell) else as_text(cell) for cell in column]
        return pd.factorize(np.array(cells, object))


def is_category(column: pd.Series) -> bool:
    """Whether a column has pandas' category type."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def tidy(column: pd.Series, *, labels: bool = False, keep: Collection[Any] = ()) -> pd.Series:
    """Convert a column without missing values. With `labels`, whole numbers stay whole.

    Levels without rows go, but for those to `keep`.
    """
    if is_category(column):
        known = column.cat.categories
        used = known.isin(keep) | np.isin(np.arange(len(known)), column.cat.codes)
        levels = column.cat.set_categories(known[used]).cat
        return _as_category(column, levels.codes, levels.categories, levels.ordered)
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    match pd.api.types.infer_dtype(column):
        case "boolean":
            return column.astype(bool)
        case "integer" if (largest := _largest(column)) < _LARGEST_SAFE_INTEGER or labels:
            if largest < 2**63:
                return column.astype(np.int64)
        case "floating" if dtype == np.float32 and not labels:
            return column.astype(np.float32)  # which tells `ties` how coarse a time is
        case "floating" if dtype in (np.float16, np.float32):
            return decimals(column, dtype)
        case "decimal" if labels and _largest(column) > 2**53:
            pass  # as floats, long identifiers would run together
        case "integer" | "floating" | "mixed-integer-float" | "decimal":
            return column.astype(np.float64)
        case "datetime64" | "datetime" | "date":
            return pd.to_datetime(column, utc=True).dt.tz_localize(None).astype("datetime64[us]")
        case "timedelta64" | "timedelta":
            return pd.to_timedelta(column).astype("timedelta64[us]")
    codes, distinct = factorized(column)
    order, levels = pd.factorize(np.array([*map(as_text, distinct)], object), sort=True)
    return _as_category(column, order[codes], levels, ordered=False)


def _largest(column: pd.Series) -> float:
    return max(-float(column.min()), float(column.max())) if len(column) else 0.0


def _as_category(like: pd.Series, codes: Any, levels: Any, ordered: bool) -> pd.Series:
    """Levels become text unless they are numbers, so that a saved file can hold them."""
    if getattr(levels, "dtype", None) == np.float32:
        levels = decimals(pd.Series(levels), np.float32)
    plain = [level.item() if isinstance(level, np.number | np.bool_) else level for level in levels]
    plain = [level if isinstance(level, bool | int | float) else as_text(level) for level in plain]
    dtype = pd.CategoricalDtype(pd.Index(plain, dtype=object), ordered=ordered)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), like.index, name=like.name)


def kind_of(column: pd.Series) -> str:
    """What a tidy column holds, in words."""
    if is_category(column):
        return "categories"
    return {"M": "dates", "m": "durations"}.get(column.dtype.kind, "numbers")


def is_single(column: pd.Series) -> pd.Series:
    """Which values float32 holds exactly."""
    with np.errstate(over="ignore"):
        return column == column.astype(np.float32)


def decimals(column: pd.Series, narrow: Any) -> pd.Series:
    """Widen narrow floats to the decimals that they stand for: 0.2, and not 0.20000000298."""
    values = column.to_numpy(np.float64)
    wide, precision = values.copy(), np.finfo(narrow).precision
    fractions = np.flatnonzero(values != np.floor(values))
    for digits in (precision + 1, precision):
        rounded = significant(values[fractions], digits)
        with np.errstate(all="ignore"):
            same = (rounded.astype(narrow) == values[fractions]) & (rounded != np.floor(rounded))
        wide[fractions[same]] = rounded[same]
    return pd.Series(wide, column.index, name=column.name)


def each_column(
    frame: pd.DataFrame,
    change: Callable[[pd.Series], pd.Series],
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Change all the columns, or only take and change some, without aligning or copying them."""
    changed = {name: change(frame[name]).array for name in (frame if names is None else names)}
    return pd.DataFrame(changed, frame.index, copy=False)


def widened(frame: pd.DataFrame) -> pd.DataFrame:
    """A tidy frame without float32."""
    return each_column(frame, _widened)


def _widened(column: pd.Series) -> pd.Series:
    return decimals(column, np.float32) if column.dtype == np.float32 else column


def as_numbers(frame: pd.DataFrame, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Some columns, with float32 widened, durations in days, and dates in days since 1970."""
    origin = {"M": pd.Timestamp(0), "m": pd.Timedelta(0)}

    def converted(column: pd.Series) -> pd.Series:
        if column.dtype.kind in origin:
            return (column - origin[column.dtype.kind]) / pd.Timedelta(days=1)
        return _widened(column)

    return each_column(frame, converted, names)


@dataclass(frozen=True)
class Column:
    """What a fitted column held: all its `values` if they are labels.

    Otherwise `values` are the lowest, the median and the highest.
    `single` says that float32 holds every value exactly.
    """

    values: pd.Series
    is_label: bool
    single: bool

    @classmethod
    def of(cls, column: pd.Series, is_label: bool) -> "Column":
        """Describe a tidy column. Categories and booleans are labels unasked."""
        is_label = is_label or is_category(column) or column.dtype == bool
        values = column.drop_duplicates() if is_label else column.quantile([0, 0.5, 1], "lower")
        values = pd.Series(column.cat.categories) if is_category(column) else values
        single = column.dtype == np.float64 and bool(is_single(column).all())
        values = values.astype(column.dtype).sort_values().reset_index(drop=True)
        return cls(values, is_label, single)

    def conform(self, new: pd.Series) -> pd.Series:
        """Tidy a column, and check that it is of this kind, and has these levels."""
        fitted = self.values
        if self.is_label:
            known = pd.Series([False, True]) if fitted.dtype == bool else fitted
            return pd.Series(known.array[known_positions(new, known)], new.index)
        values = tidy(new.astype(object) if is_category(new) else new)
        if kind_of(values) != kind_of(fitted):
            raise DataError(
                f"Column {new.name!r} held {kind_of(fitted)} when the model was fitted, but "
                f"now holds {listed(new.unique()[:3])}. Convert it to {kind_of(fitted)}."
            )
        if fitted.dtype == np.float32 and values.dtype == np.float64:
            # A row taken out of the fitted frame has been widened bit for bit.
            return values.where(~is_single(values), decimals(values, np.float32))
        widen = self.single or (fitted.dtype.kind == "f" and values.dtype.kind != "f")
        return values.astype(np.float64) if widen else values


def read_amounts(column: pd.Series, what: str, advice: str = "") -> Floats:
    """Numbers from 0 up, such as weights or rates, with NaN where they are missing."""
    if column.dtype.kind in "mM":
        raise DataError(f"{what} holds times. Give plain numbers.")
    missing = is_missing(column).to_numpy()
    present = column[~missing]
    if present.dtype.kind not in "biuf":
        present = pd.to_numeric(present.astype(object), errors="coerce")
    values = np.full(len(column), np.nan)
    values[~missing] = _widened(present)
    faults = {
        "not a number": np.isnan(values) & ~missing,
        "negative": values < 0,
        "infinite": np.isinf(values),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(
                f"{what} is {fault} in {named_rows(column.index, rows)}. It must be a finite "
                f"number from 0 up: correct these rows. {advice}".strip()
            )
    return values
