"""Frames and labels as numeric arrays and JSON, and back."""

import datetime
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .netcdf import Part

_UNPACK = {"timestamp": pd.Timestamp, "duration": pd.Timedelta, "date": datetime.date.fromisoformat}


def encode_frame(frame: pd.DataFrame) -> Part:
    """Columns are stored by position, because their names can be any text."""
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    parts = {"column": [column for _, column in frame.items()], "index": levels}
    saved = Part({part: [] for part in parts})
    for part, members in parts.items():
        for position, member in enumerate(members):
            about, values = _encode(member)
            saved.settings[part].append({"name": plain(member.name), **about})
            saved.arrays[f"data/{part}_{position}"] = ("row",), values
    return saved


def decode_frame(saved: Part) -> pd.DataFrame:
    """Undo `encode_frame`."""
    arrays = saved.under("data")
    columns, levels = (
        [_decode(about, arrays[f"{part}_{n}"]) for n, about in enumerate(saved.settings[part])]
        for part in ("column", "index")
    )
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return pd.DataFrame({column.name: column.array for column in columns}).set_axis(index)


def encode_values(values: pd.Series) -> dict[str, Any]:
    """A few values of a tidy column, as JSON."""
    about, codes = _encode(values)
    return about | {"name": values.name, "stored": codes.dtype.name, "values": codes.tolist()}


def decode_values(about: Mapping[str, Any]) -> pd.Series:
    """Undo `encode_values`."""
    return pd.Series(_decode(about, np.array(about["values"], about["stored"])))


def table_to_save(table: pd.DataFrame) -> dict[str, Any]:
    """A small table of results, without its index, for a file that must print without its rows."""
    columns = {name: list(map(plain, column)) for name, column in table.items()}
    return {"columns": columns, "attrs": table.attrs}


def restored_table(saved: Mapping[str, Any]) -> pd.DataFrame:
    """Undo `table_to_save`."""
    table = pd.DataFrame({name: list(map(restored, own)) for name, own in saved["columns"].items()})
    table.attrs = dict(saved["attrs"])
    return table


def _encode(values: pd.Series | pd.Index) -> tuple[dict[str, Any], Any]:
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        array = values.to_numpy()
        stored = {"b": np.int8, "m": np.int64, "M": np.int64}.get(dtype.kind, dtype)
        return {"dtype": dtype.name}, array.view(stored)
    if isinstance(dtype, pd.CategoricalDtype):
        about = {"dtype": "category", "ordered": bool(dtype.ordered)}
        codes, labels = values.array.codes, dtype.categories
    else:
        about = {"dtype": "labels"}
        codes, labels = pd.factorize(values, use_na_sentinel=False)
    return about | {"labels": [plain(label) for label in labels]}, codes.astype(np.int64)


def _decode(about: Mapping[str, Any], values: Any) -> pd.Index:
    name = restored(about["name"])
    if about["dtype"] not in ("category", "labels"):
        dtype = np.dtype(about["dtype"])
        return pd.Index(values.view(dtype) if dtype.kind in "bmM" else values, name=name)
    labels = [restored(label) for label in about["labels"]]
    if about["dtype"] == "labels":
        return pd.Index(labels, name=name, tupleize_cols=False).take(values)
    categories = pd.Index(labels, dtype=object, tupleize_cols=False)
    dtype = pd.CategoricalDtype(categories, about["ordered"])
    return pd.Index(pd.Categorical.from_codes(values, dtype=dtype), name=name)


def plain(label: Any) -> Any:
    """A label as JSON. Those of a type that is not listed here are kept as their text."""
    match label:
        case np.bool_() | np.integer() | np.floating():
            return label.item()
        case None | bool() | int() | float() | str():
            return label
        case tuple():
            return [plain(part) for part in label]
        case _ if pd.isna(label) is True:
            return None
        case Decimal():  # whole ones may be identifiers, too long for a float
            return int(label) if label == label.to_integral_value() else float(label)
        case datetime.datetime():
            return {"timestamp": label.isoformat()}
        case datetime.date():
            return {"date": label.isoformat()}
        case datetime.timedelta():
            return {"duration": pd.Timedelta(label).isoformat()}
    return str(label)


def restored(label: Any) -> Any:
    """Undo `plain`."""
    if isinstance(label, dict):
        [(kind, text)] = label.items()
        return _UNPACK[kind](text)
    return tuple(map(restored, label)) if isinstance(label, list) else label
