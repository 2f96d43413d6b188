"""The one long table in which mice, SAS, SPSS and Stata keep their completed frames."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Ints
from ..support.errors import DataError
from .frames import as_frame, headers_of

# The column that numbers the imputations. R puts an X before a name that starts with "_".
_COUNTER = re.compile(r"\.imp|X?_Imputation_|Imputation_|X?_mi_m|X?_mj", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"\.id|X?_mi_id|X?_mi", re.IGNORECASE)


def counter_among(names: Iterable[Any]) -> str | None:
    """The name of the column that numbers imputations, if there is one."""
    return next((name for name in names if _COUNTER.fullmatch(str(name))), None)


def refuse_long_table(data: Any) -> None:
    """Refuse to take several completed frames for one cohort."""
    levels = data.index.names if isinstance(data, pd.DataFrame) else []
    counter = counter_among([*headers_of(data), *levels])
    if counter is not None and len(np.unique(_numbers(as_frame(data, [counter]), counter))) > 1:
        raise DataError(
            f"The column {counter!r} shows that this table holds several imputations of the same "
            "subjects, who would each count several times. Pass the table as it is to "
            "bc.fit_imputed. If that column means something else, rename it."
        )


def split_long_table(table: pd.DataFrame, used: Collection[str]) -> list[pd.DataFrame] | None:
    """The completed frames, in the order of their numbers; None for an ordinary frame.

    The columns that keep the books go, unless they are `used`, or a formula's dot would take them.
    """
    if (counter := counter_among([*table.columns, *table.index.names])) is None:
        return None
    keys = [n for n in table.index.names if n == counter or _ROW_NUMBER.fullmatch(str(n))]
    table = table.reset_index([name for name in keys if name not in table.columns])
    row = next((name for name in table.columns if _ROW_NUMBER.fullmatch(str(name))), None)
    table = table.dropna(how="all")
    numbers, table = _numbers(table, counter), table.drop(columns=counter)
    if not numbers.any():
        return None
    shared = table.iloc[:0]
    if counter.lower().endswith("_mi_m"):
        shared = _complete_rows(table, numbers, row)
    frames = [pd.concat([shared, table[numbers == n]]) for n in np.unique(numbers[numbers > 0])]
    frames = frames if row is None else [own.sort_values(row, kind="stable") for own in frames]
    books = [name for name in (row, "_mi_miss") if name in table.columns and name not in used]
    return [own.drop(columns=books) for own in frames]


def _numbers(table: pd.DataFrame, counter: str) -> Ints:
    """Each row's imputation. The data with its gaps is 0, which SPSS labels "Original data"."""
    values = table[counter] if counter in table.columns else table.index.get_level_values(counter)
    codes, labels = pd.factorize(values)
    digits = (re.search(r"\d+", str(label)) for label in labels)
    return np.array([*(int(found[0]) if found else 0 for found in digits), 0])[codes]


def _complete_rows(table: pd.DataFrame, numbers: Ints, row: str | None) -> pd.DataFrame:
    """The rows that Stata's style mlong holds only once, among the original data."""
    original, imputed = table[numbers == 0], table[numbers > 0]
    if row is None:
        if len(original) != np.count_nonzero(numbers == numbers.max()):
            raise DataError(
                "This table of Stata's may repeat only the rows that had gaps. Keep its column "
                "_mi_id and its rows with _mi_m = 0, which tell who the others are."
            )
        return table.iloc[:0]
    if original.empty and imputed[row].astype(float).max() > imputed[row].nunique():
        raise DataError(
            f"Some numbers in {row!r} are absent, as when the style mlong has lost its complete "
            "rows. Keep the rows with _mi_m = 0, or pass a list of the completed frames."
        )
    return original[~original[row].isin(imputed[row])]
