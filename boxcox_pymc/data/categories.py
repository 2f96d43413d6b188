"""Catch categories that are not what they seem: misspellings, numbers, dates and gaps."""

import ast
import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..formula.parsing import Formula
from ..support.errors import DataError, DataWarning, listed, named_rows, warn
from .columns import is_category
from .roles import Roles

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
# What astype(str) makes of a gap. Nobody names a category so, as they may name one "NA".
_PRINTED_GAPS = {"nan", "NaN", "<NA>", "NaT"}
_MANY_LEVELS = 20


def declared_labels(formula: Formula, roles: Roles) -> set[str | None]:
    """The columns that the user has said are categories."""
    matched = roles.life_table.by if roles.life_table else ()
    return {part.column for part in formula.explicit_categories} | {*roles.labels, *matched}


def thresholds(formula: Formula) -> dict[str, list[Any]]:
    """By column, the levels named as in ``stage >= 'mid'``, which need have no rows."""
    found = defaultdict(list)
    for column, operator, value in formula.comparisons:
        if isinstance(operator, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
            found[column].append(value)
    return found


def check_categories(
    given: pd.DataFrame, tidy: pd.DataFrame, formula: Formula, roles: Roles
) -> None:
    """Check each column that tidying has made, or left, a category."""
    labels = declared_labels(formula, roles)
    # The author of ``stage == '2'`` knows that it holds text.
    compared = {
        name
        for name, operator, value in formula.comparisons
        if isinstance(value, str) and not isinstance(operator, ast.In)
    }
    for name, column in tidy.items():
        if not is_category(column):
            continue
        typed = is_category(given[name])
        if not typed and name not in labels:
            refuse_disguised_values(column, compared_with_text=name in compared)
        else:
            _warn_of_written_gaps(column, declared=typed or name not in roles.labels)
        if typed and name not in labels and name in formula.covariate_columns:
            _warn_of_labelled_measurement(column)
        if name in (*formula.outcome_columns, *formula.covariate_columns, *roles.labels):
            _refuse_near_duplicates(column)


def _refuse_near_duplicates(column: pd.Series) -> None:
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
            f"data[{column.name!r}].str.strip().str.lower(). If they do differ, as "
            "identifiers may, rename them or number them with pd.factorize."
        )


def refuse_disguised_values(column: pd.Series, *, compared_with_text: bool = False) -> None:
    """Refuse text that stands for numbers, dates, missing values or identifiers."""
    name, counts = column.name, column.value_counts(sort=False).rename(str)
    markers = [level for level in counts.index if _is_marker(level) or level == "NaT"]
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
            "read the file with decimal=, thousands= or na_values=. A limit such as '<5' is not "
            f"missing: give it a number, or the lowest values would all be lost. {keep}"
        )
    if markers:
        raise DataError(
            f"Column {name!r} holds {listed(markers)} "
            f"({named_rows(column.index, column.isin(markers))}), which looks like a missing "
            f"value. Read the file with na_values={markers!r}. {keep}"
        )
    if lone := [level for level in counts.index[counts == 1] if _BREAKS.search(level.strip())]:
        _refuse_near_duplicates(column)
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


def _warn_of_written_gaps(column: pd.Series, *, declared: bool) -> None:
    """Warn of labels such as ``'nan'``, which pool all the rows whose label is unknown."""
    markers = [
        level
        for level in column.cat.categories
        if level in _PRINTED_GAPS or (not declared and _is_marker(level))
    ]
    if markers:
        warn(
            f"Column {column.name!r} holds {listed(markers)} "
            f"({named_rows(column.index, column.isin(markers))}), which looks like a missing value "
            "but counts as one more label. If it is missing, replace it with None; if not, rename "
            "it.",
            DataWarning,
        )


def _warn_of_labelled_measurement(column: pd.Series) -> None:
    """Stata and SPSS files give a category for any column that has even one value label."""
    levels = list(column.cat.categories)
    words = [level for level in levels if isinstance(level, str)]
    users_own = not column.cat.ordered and all(isinstance(level, int) for level in levels)
    if len(levels) - len(words) > (len(words) + 1 if words else _MANY_LEVELS / 2) and not users_own:
        name = column.name
        first = f"replace {listed(words)} with a number, or with NaN if missing, and " * bool(words)
        warn(
            f"Column {name!r} is a category with {len(levels):,} levels that are "
            f"{'mostly ' * bool(words)}numbers, and each gets a coefficient of its own. A value "
            "label in a Stata or SPSS file does that to a measurement. If it is one, "
            f"{first}convert it with .astype(float); if not, write C({name}).",
            DataWarning,
        )


def _is_marker(level: Any) -> bool:
    return str(level).strip().casefold() in _MISSING_MARKERS


def _holds_numbers(counts: pd.Series) -> bool:
    # '<50' and '>=50', or '5 mg' and '10 mg', are honest labels while they are few.
    any_plain = any(_PLAIN_NUMBER.fullmatch(level.strip()) for level in counts.index)
    return (any_plain or len(counts) > _MANY_LEVELS / 2) and _mostly(counts, _DRESSED_NUMBER)


def _mostly(counts: pd.Series, pattern: re.Pattern[str]) -> bool:
    """Whether half of the values, or half of the rows, match."""
    matches = np.array([pattern.fullmatch(level.strip()) is not None for level in counts.index])
    return bool(matches.any()) and max(matches.mean(), counts[matches].sum() / counts.sum()) >= 0.5
