"""Name, number and check the strata, and any other groups of rows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Ints
from ..support.errors import DataError, DataWarning, listed, named_rows, warn
from .labels import folded_positions, known_positions, positions
from .outcome import Rows


def labels_of(strata: pd.DataFrame) -> list[Any]:
    """The groups in order: one column's values, or tuples of several columns'."""
    if strata.shape[1] == 0:
        return [None]
    return _keys(strata.reset_index(drop=True).drop_duplicates().sort_values(list(strata)))


def numbered(
    strata: pd.DataFrame, labels: Any, find: Callable[[pd.Series, Any], Ints] = known_positions
) -> Ints:
    """The position in `labels` of each row's group. By default an unknown one is refused."""
    if strata.shape[1] == 0:
        return np.zeros(len(strata), np.int64)
    if strata.shape[1] == 1:
        return find(strata.iloc[:, 0], labels)
    return find(pd.Series(_keys(strata), strata.index, object, ", ".join(strata.columns)), labels)


def fitted_or_new(labels: pd.Series, known: Any) -> Ints:
    """Each label's position among the fitted clusters, or −1 for a new one."""
    found = positions(labels, known)
    new = labels[found < 0]
    if len(new) and len(alike := new[folded_positions(new, known) >= 0].unique()):
        warn(
            f"{labels.name!r} holds {listed(alike)}, which differs from a fitted cluster only in "
            "case or spaces, and is scored as a new one. If it is the same, spell it so.",
            DataWarning,
        )
    return found


def members_of(stratum: Ints) -> Iterator[tuple[int, Ints]]:
    """Each stratum that has rows, and those rows in their order."""
    order, sizes = np.argsort(stratum, kind="stable"), np.bincount(stratum)
    return ((n, own) for n, own in enumerate(np.split(order, np.cumsum(sizes)[:-1])) if len(own))


def require_time_at_risk(rows: Rows, name: Callable[[Any], str], index: pd.Index) -> None:
    """Refuse a stratum without any."""
    if (idle := np.bincount(rows.stratum, rows.outcome.at_risk) == 0).any():
        raise DataError(
            f"Stratum {listed(map(name, np.flatnonzero(idle)))} has no time at risk "
            f"({named_rows(index, idle[rows.stratum])}). Drop those rows or merge it with another "
            "stratum."
        )


def warn_of_no_events(rows: Rows, name: Callable[[Any], str]) -> None:
    """Warn of a stratum whose own baseline has no event to go by."""
    if len(quiet := np.flatnonzero(np.bincount(rows.stratum, rows.outcome.event) == 0)):
        warn(
            f"Stratum {listed(map(name, quiet))} has no events. The fit is finite, but the prior "
            "decides that baseline. Merge it with another.",
            DataWarning,
        )


def _keys(strata: pd.DataFrame) -> list[Any]:
    values = [column.tolist() for _, column in strata.items()]
    return values[0] if len(values) == 1 else list(zip(*values, strict=True))
