"""Give each column one of a few plain types, and refuse text that is not really a category.

A tidy column is boolean, int64, float64, float32, a date, a duration, or a pandas category.
"""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..support.errors import DataError, listed, named_rows
from .ties import significant

_MISSING_MARKERS = {".", "?", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "missing value"}
_NUMBER = r"[-+−(]?\s*[.,]?\d[\d\s.,'’_]*(?:e[-+]?\d+)?[-)]?"
_PLAIN_NUMBER = re.compile(_NUMBER, re.IGNORECASE)
_DRESSED_NUMBER = re.compile(rf"[-<>≤≥=~$€£'\"\s]*{_NUMBER}\s*(?:[%€$£+\"]|[^\W\d]{{1,6}})?")
# Closing punctuation, HTML tags, terminal colours and Markdown's bold. "HER2+" and "A*" are kept.
_STRAY_MARKS = re.compile(
    r"[.,;]+$|</?[a-z]+/?>|&nbsp;|\x1b\[[\d;]*m|^\*\*|(?<=\w)\*\*$|[\0\u200b-\u200f\ufeff\xad]"
)
_BREAKS = re.compile(r"[\t\n\r\v\f\x85\u2028\u2029]+|_x000[9AD]_")
_DATE = re.compile(
    r"\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{2,4}\b.*|[A-Za-z]{3} \d\d?, \d+"
)
# Above this, whole numbers are measurements, and become floats.
_LARGEST_SAFE_INTEGER = 2**15
_MANY_LEVELS = 20
_NARROW = (np.float16, np.float32)


def is_missing(column: pd.Series) -> pd.Series:
    """Which cells are empty: NaN, None, or text that is only spaces."""
    if column.dtype.kind in "biufmM":
        return column.isna()
    blanks = [value for value in column.unique() if isinstance(value, str) and not value.strip()]
    return column.isna() | column.isin(blanks)


def is_category(column: pd.Series) -> bool:
    """Whether a column has pandas' category type."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def tidy(column: pd.Series, *, labels: bool = False) -> pd.Series:
    """Convert a column without missing values. With `labels`, whole numbers stay whole."""
    if is_category(column):
        levels = column.cat.remove_unused_categories().cat
        return _as_category(column, levels.codes, levels.categories, levels.ordered)
    match pd.api.types.infer_dtype(column):
        case "boolean":
            return column.astype(bool)
        case "integer" if labels or column.astype(float).abs().max() < _LARGEST_SAFE_INTEGER:
            fits = column.astype(float).abs().max() < 2**63
            return column.astype(np.int64) if fits else tidy(column.astype(str))
        case "floating" if (
            narrow := getattr(column.dtype, "numpy_dtype", column.dtype)
        ) in _NARROW:
            # float32 stays, to tell `ties` how coarse a time is.
            keep = narrow == np.float32 and not labels
            return column.astype(np.float32) if keep else decimals(column, narrow)
        case "integer" | "floating" | "mixed-integer-float" | "decimal":
            return column.astype(np.float64)
        case "datetime64" | "datetime" | "date":
            return pd.to_datetime(column, utc=True).dt.tz_localize(None).astype("datetime64[us]")
        case "timedelta64" | "timedelta":
            return pd.to_timedelta(column).astype("timedelta64[us]")
    codes, levels = pd.factorize(column.astype(str).astype(object), sort=True)
    return _as_category(column, codes, levels, ordered=False)


def _as_category(like: pd.Series, codes: Any, levels: pd.Index, ordered: bool) -> pd.Series:
    """Levels become text unless they are numbers, so that a saved file can hold them."""
    plain = [level if isinstance(level, bool | int | float) else str(level) for level in levels]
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
    wide, precision = values, np.finfo(narrow).precision
    for digits in (precision + 1, precision):
        rounded = significant(values, digits)
        with np.errstate(all="ignore"):
            wide = np.where((rounded.astype(narrow) == values) & (rounded % 1 != 0), rounded, wide)
    return pd.Series(wide, column.index, name=column.name)


def widened(frame: pd.DataFrame) -> pd.DataFrame:
    """A tidy frame without float32."""
    converted = frame.copy(deep=False)
    for name, column in frame.items():
        if column.dtype == np.float32:
            converted[name] = decimals(column, np.float32)
    return converted


def as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Widen float32, and turn durations into days and dates into days since 1970."""
    origin = {"M": pd.Timestamp(0), "m": pd.Timedelta(0)}
    converted = widened(frame)
    for name, column in frame.items():
        if column.dtype.kind in origin:
            converted[name] = (column - origin[column.dtype.kind]) / pd.Timedelta(days=1)
    return converted


def refuse_near_duplicates(column: pd.Series) -> None:
    """Refuse categories that differ only in case, spaces, stray marks or a second line."""

    def folded(text: str) -> str:
        return _STRAY_MARKS.sub("", "".join(unicodedata.normalize("NFKC", text).casefold().split()))

    levels = column.cat.categories
    unbroken = {folded(str(level)) for level in levels if not _BREAKS.search(str(level))}
    spellings: dict[str, list[Any]] = defaultdict(list)
    for level in levels:
        lines = [line for line in map(folded, _BREAKS.split(str(level))) if line in unbroken]
        spellings[lines[0] if lines else folded(str(level))] += [level]
    if clashes := [group for group in spellings.values() if len(group) > 1]:
        rarest = min(clashes[0], key=lambda level: (column == level).sum())
        raise DataError(
            f"Column {column.name!r} has categories that differ only in case or spaces, or by "
            f"line breaks, tabs or stray marks: {'; '.join(map(listed, clashes[:5]))} "
            f"({rarest!r} is in "
            f"{named_rows(column.index, column == rarest)}). Spell each one way, for example with "
            f"data[{column.name!r}].str.strip().str.lower()."
        )


def refuse_disguised_values(column: pd.Series, *, compared_with_text: bool = False) -> None:
    """Refuse text that stands for numbers, dates, missing values or identifiers."""
    name, counts = column.name, column.value_counts(sort=False)
    markers = [level for level in counts.index if level.strip().casefold() in _MISSING_MARKERS]
    counts = counts.drop(markers)
    keep = f"If they are categories, write C({name}) or convert with .astype('category')."
    if not compared_with_text and _mostly(counts, _DATE):
        raise DataError(
            f"Column {name!r} holds dates as text, such as {listed(counts.index[:3])} "
            f"({named_rows(column.index, column.isin(counts.index[:3]))}). Convert them with "
            f"pd.to_datetime(data[{name!r}], format=...); for a time, subtract the start date "
            "and take .dt.days."
        )
    if not compared_with_text and _holds_numbers(counts):
        unreadable = pd.to_numeric(column.astype(object), errors="coerce").isna()
        odd = unreadable if unreadable.any() else ~unreadable
        raise DataError(
            f"Column {name!r} holds numbers as text, such as {listed(column[odd].unique()[:3])} "
            f"({named_rows(column.index, odd)}). Correct these and convert with pd.to_numeric, or "
            f"read the file with decimal=, thousands= or na_values=. {keep}"
        )
    if markers:
        raise DataError(
            f"Column {name!r} holds {listed(markers)} "
            f"({named_rows(column.index, column.isin(markers))}), which looks like a missing "
            f"value. Read the file with na_values={markers!r}. {keep}"
        )
    if lone := [level for level in counts.index[counts == 1] if _BREAKS.search(level.strip())]:
        refuse_near_duplicates(column)
        raise DataError(
            f"Column {name!r} holds {listed(lone)} ({named_rows(column.index, column.isin(lone))}) "
            f"with a tab or a line break, and in one row only. Correct that cell. {keep}"
        )
    if len(counts) > max(_MANY_LEVELS, len(column) / 2):
        raise DataError(
            f"Column {name!r} is text with {len(counts):,} different values in {len(column):,} "
            f"rows, such as {listed(counts.index[:3])}. Leave it out or convert it to numbers. "
            f"{keep}"
        )


def refuse_unseen(values: pd.Series, known: list[Any]) -> None:
    """Refuse levels that the fitted data did not have."""
    unseen = ~values.astype(object).isin(known)
    if unseen.any():
        raise DataError(
            f"Column {values.name!r} holds {listed(values[unseen].unique())} "
            f"({named_rows(values.index, unseen)}), which the fitted data did not. "
            f"The known values are {listed(known, 30)}."
        )


def _holds_numbers(counts: pd.Series) -> bool:
    # '<50' and '>=50', or '5 mg' and '10 mg', are honest labels while they are few.
    any_plain = any(_PLAIN_NUMBER.fullmatch(level.strip()) for level in counts.index)
    return (any_plain or len(counts) > _MANY_LEVELS / 2) and _mostly(counts, _DRESSED_NUMBER)


def _mostly(counts: pd.Series, pattern: re.Pattern[str]) -> bool:
    """Whether half of the values, or half of the rows, match."""
    matches = np.array([pattern.fullmatch(level.strip()) is not None for level in counts.index])
    return bool(matches.any()) and max(matches.mean(), counts[matches].sum() / counts.sum()) >= 0.5
