"""Kaplan–Meier and Nelson–Aalen estimates, for rows at risk on (entry, exit]."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..support.arrays import Bools, Floats
from ..support.errors import DataError, listed, named_rows
from .cohort import Cohort

_MOST_GROUPS = 8


def life_table(entry: Floats, exit: Floats, event: Bools, prob: float = 0.95) -> pd.DataFrame:
    """Both estimates from the first entry to the last exit, with an interval for Nelson–Aalen."""
    times = np.unique([entry.min(), *np.unique(exit[event]), exit.max()])
    deaths = np.bincount(np.searchsorted(times, exit[event]), minlength=len(times))
    # Rows that enter at 0 are at risk at 0, so that an event at that time counts.
    entered = np.searchsorted(np.sort(entry), np.maximum(times, np.finfo(float).tiny))
    at_risk = np.maximum(entered - np.searchsorted(np.sort(exit), times), 1)
    total = np.cumsum(deaths / at_risk)
    error = np.sqrt(np.cumsum(deaths / at_risk**2.0))
    spread = np.exp(ndtri(0.5 + prob / 2) * error / np.maximum(total, 1e-300))
    estimates = {"kaplan_meier": np.cumprod(1 - deaths / at_risk), "nelson_aalen": total}
    return pd.DataFrame(estimates | {"lower": total / spread, "upper": total * spread}, times)


def time_with_anyone_at_risk(entry: Floats, exit: Floats, times: Floats) -> Floats:
    """How much of the time up to each of `times` had at least one row at risk."""
    changes = np.union1d(entry, exit)
    entered, left = (
        np.searchsorted(np.sort(edge), changes[:-1], "right") for edge in (entry, exit)
    )
    return np.interp(times, changes, np.append(0, np.cumsum(np.diff(changes) * (entered > left))))


def read_groups(cohort: Cohort, by: Any) -> dict[str, Bools]:
    """Each group's name and rows. `by` is a column of the model, or a value for each row."""
    frame = cohort.frame
    if by is None:
        return {"all": np.ones(len(frame), bool)}
    if isinstance(by, str):
        if by not in frame:
            raise DataError(
                f"by={by!r} is not among the model's columns, {listed(frame.columns, 20)}. To "
                f"group by another column, pass its values: by=data[{by!r}]."
            )
        by = frame[by]
    elif isinstance(by, pd.Series) and not by.index.equals(frame.index):
        if not by.index.is_unique:
            raise DataError("by= has a repeated index that is not the fitted rows'. Pass an array.")
        by = by.reindex(frame.index)
    if np.shape(by) != (len(frame),):
        raise DataError(
            f"by= takes one column's name, or one value for each of the {len(frame):,} rows. To "
            "group by two columns, join their values into one."
        )
    values = pd.Series(by)
    codes, levels = pd.factorize(values, sort=True)
    if (codes < 0).any():
        raise DataError(f"by= has no value for {named_rows(frame.index, codes < 0)}. Fill them in.")
    if len(levels) > _MOST_GROUPS:
        raise DataError(
            f"by= makes {len(levels):,} groups; a figure can show {_MOST_GROUPS}. Bin it, for "
            "example with pd.qcut(values, 3)."
        )
    prefix = "" if values.name in (None, "") else f"{values.name} = "
    return {f"{prefix}{level}": codes == number for number, level in enumerate(levels)}
