"""Give each column one of a few plain types, and refuse text that is not really a category.

A tidy column is boolean, int64, float64, a date, a duration, or a pandas category.
"""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..support.errors import DataError, listed, named_rows

_MISSING_MARKERS = {".", "?", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "missing value"}
_NUMBER = r"[-+−(]?\s*[.,]?\d[\d\s.,'’_]*(?:e[-+]?\d+)?[-)]?"
_PLAIN_NUMBER = re.compile(_NUMBER, re.IGNORECASE)
_DRESSED_NUMBER = re.compile(rf"[-<>≤≥=~$€£'\"\s]*{_NUMBER}\s*(?:[%€$£+\"]|[^\W\d]{{1,6}})?")
# Closing punctuation, HTML tags, terminal colours and Markdown's bold. "HER2+" and "A*" are kept.
_STRAY_MARKS = re.compile(r"[.,;]+$|</?[a-z]+/?>|&nbsp;|\x1b\[[\d;]*m|^\*\*|(?<=\w)\*\*$")
_DATE = re.compile(
    r"\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{2,4}\b.*|[A-Za-z]{3} \d\d?, \d+"
)
# Above this, an integer's fourth power would wrap round without a word.
_LARGEST_SAFE_INTEGER = 2**15
_MANY_LEVELS = 20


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


def in_days(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn durations into days, and dates into days since 1970."""
    origin = {"M": pd.Timestamp(0), "m": pd.Timedelta(0)}
    converted = frame.copy(deep=False)
    for name, column in frame.items():
        if column.dtype.kind in origin:
            converted[name] = (column - origin[column.dtype.kind]) / pd.Timedelta(days=1)
    return converted


def refuse_near_duplicates(column: pd.Series) -> None:
    """Refuse categories that differ only in case, spaces or stray marks."""
    spellings: dict[str, list[Any]] = defaultdict(list)
    for level in column.cat.categories:
        folded = "".join(unicodedata.normalize("NFKC", str(level)).casefold().split())
        spellings[_STRAY_MARKS.sub("", folded)] += [level]
    if clashes := [group for group in spellings.values() if len(group) > 1]:
        rarest = min(clashes[0], key=lambda level: (column == level).sum())
        raise DataError(
            f"Column {column.name!r} has categories that differ only in case or spaces, or by "
            f"stray marks: {'; '.join(listed(group) for group in clashes[:5])} ({rarest!r} is in "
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
    if len(counts) > max(_MANY_LEVELS, len(column) / 2):
        raise DataError(
            f"Column {name!r} is text with {len(counts):,} different values in {len(column):,} "
            f"rows, such as {listed(counts.index[:3])}. Leave it out or convert it to numbers. "
            f"{keep}"
        )


def _holds_numbers(counts: pd.Series) -> bool:
    # '<50' and '>=50', or '5 mg' and '10 mg', are honest labels while they are few.
    any_plain = any(_PLAIN_NUMBER.fullmatch(level.strip()) for level in counts.index)
    return (any_plain or len(counts) > _MANY_LEVELS / 2) and _mostly(counts, _DRESSED_NUMBER)


def _mostly(counts: pd.Series, pattern: re.Pattern[str]) -> bool:
    """Whether half of the values, or half of the rows, match."""
    matches = np.array([pattern.fullmatch(level.strip()) is not None for level in counts.index])
    return bool(matches.any()) and max(matches.mean(), counts[matches].sum() / counts.sum()) >= 0.5
