"""Take the columns that a model uses out of whatever table the user has."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..support.errors import DataError, listed, nearest

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','"}


def as_frame(data: Any) -> pd.DataFrame:
    """View a pandas or polars frame, a dict or a Series (one patient) as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    if isinstance(data, Mapping):
        one_row = not any(pd.api.types.is_list_like(value) for value in data.values())
        try:
            return pd.DataFrame(dict(data), index=[0] if one_row else None)
        except ValueError as error:
            raise DataError(f"The dict cannot be read as columns: {error}") from error
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    raise TypeError(
        f"Give the data as a DataFrame or a dict of columns, not {type(data).__name__}."
    )


def select(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Copy the named columns, or explain why one is not there."""
    for name in names:
        found = sum(column == name for column in frame.columns)
        if found == 0:
            raise DataError(f"Column {name!r} is not in the data. {_why_absent(name, frame)}")
        if found > 1:
            raise DataError(f"The data has {found} columns named {name!r}. Drop or rename one.")
    return frame[list(names)].copy()


def _why_absent(name: str, frame: pd.DataFrame) -> str:
    headers = [str(column) for column in frame.columns]
    for header in headers:
        if header != name and " ".join(header.replace("\ufeff", "").split()) == name:
            return (
                f"There is {header!r}, with stray spaces or marks. Remove them: "
                "data.columns = data.columns.str.strip(' \\t\\xa0\\ufeff')."
            )
    if name in headers:
        return "Its name is not text. Rename the columns: data.rename(columns=str)."
    for separator, written in _SEPARATORS.items():
        if any(name in _fields(header, separator) for header in headers if separator in header):
            kind = "semicolon" if separator == ";" else f"{written}-separated"
            return (
                f"It is part of one long column name, so this is a {kind} file read as one "
                f"column. Read it with pd.read_csv(..., sep={written})."
            )
    # A title shorter than the rows below it sends their fields into the index.
    for position, row in enumerate(frame.head(10).itertuples(name=None)):
        if name in _fields(";".join(map(str, (*_as_tuple(row[0]), *row[1:]))), ";"):
            return (
                f"The name stands in data row {position}, so a title row was read as the header. "
                f"Read the file with pd.read_csv(..., header={position + 1})."
            )
    if name in frame.index.names:
        return "It is the index: use data.reset_index()."
    if close := nearest(name, headers):
        return f"The nearest names are {listed(close)}."
    return (
        f"The columns are {listed(headers, 20) or 'none'}. A formula sees only columns; put "
        "`backticks` round a name that holds spaces or signs."
    )


def _fields(line: str, separator: str) -> list[str]:
    return [field.strip(" \"'") for field in line.split(separator)]


def _as_tuple(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)
