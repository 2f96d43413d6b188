"""Read a life table as statistical offices publish it, into a full grid of yearly rates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats, Ints
from ..support.errors import DataError, listed, named_rows
from . import columns
from .bands import read_bands
from .gaps import any_gap, describe_gaps, empty_rows, find_gaps
from .labels import folded, folded_positions

# So few live beyond this age that the rate before it can serve them.
_OLD_AGE = 100
_WIDEST_GAP = 10  # in years, between one group's rates where another group has some
_CERTAIN = 0.999


@dataclass(frozen=True)
class RateGrid:
    """Deaths per person-year by (group, age, year), and NaN before a group's first rate.

    Groups are numbered through every combination of `labels`. `open_age` says that the last age
    was written as ``110+``.
    """

    ages: Floats
    years: Floats
    labels: list[list[Any]]
    rates: Floats
    open_age: bool

    @property
    def last_age(self) -> float:
        """Where the last age band ends, if it is as wide as the one before."""
        return np.inf if self.open_age else _end_of(self.ages)

    @property
    def last_year(self) -> float:
        """Where the last period ends, if it is as long as the one before."""
        return _end_of(self.years) if self.years[0] else np.inf


def read_grid(
    table: pd.DataFrame, age: str, year: str | None, by: Sequence[str], value: str, qx: bool
) -> RateGrid:
    """Check the table, and carry each rate on to the ages and years that have none."""
    table = table[~empty_rows(table)]
    gaps = find_gaps(table)
    if any_gap(gaps, table).all():
        raise DataError("The life table has no complete row. Check the file that it came from.")
    if gaps:
        raise DataError(
            f"The life table has gaps. {describe_gaps(gaps, table)} Fill them in, or drop those "
            "rows: a rate= then carries on from the age before."
        )
    starts, ends = read_bands(table[age])
    ages, at_age = np.unique(starts, return_inverse=True)
    labels, group = [], np.zeros(len(table), np.int64)
    for name in by:
        known, found = _groups(table[name], at_age)
        labels.append(known)
        group = group * len(known) + found
    since, until = _periods(table[year]) if year else np.zeros((2, len(table)))
    years, at_year = np.unique(since, return_inverse=True)
    if ages[-1] > 200 or years[-1] > 3000:
        raise DataError(
            f"The life table's {age if ages[-1] > 200 else year!r} is too large to be in years. "
            "Convert it: R's rate tables count both in days."
        )
    keys = pd.DataFrame({"group": group, "age": at_age, "year": at_year})
    if (twice := keys.duplicated(keep=False).to_numpy()).any():
        first = table[twice].drop(columns=value).iloc[:1].to_dict("records")[0]
        same = (keys == keys[twice].iloc[0]).all(axis=1)
        raise DataError(
            f"The life table has a duplicate key: more than one row has {first} "
            f"({named_rows(table.index, same)}). Name the column that tells them apart in by= or "
            "year=, or keep one of them."
        )
    bands = _Bands.of(table[age], starts, ends, group * len(years) + at_year)
    periods = _Bands.of(table[year or age], since, until, group * len(ages) + at_age)
    bands.refuse_overlaps()
    periods.refuse_overlaps()
    _refuse_holes(bands, since, table[[*by, *filter(None, [year])]], group)
    values = columns.read_amounts(table[value], f"The life table's {value!r}")
    rates = np.full((math.prod(map(len, labels)), len(ages), len(years)), np.nan)
    rates[group, at_age, at_year] = _from_probabilities(values, bands, value) if qx else values
    rates = _carried_on(_carried_on(rates, axis=1), axis=2)
    _refuse_other_units(rates, ages, value, banded_qx=qx and np.diff(ages).max(initial=1) > 1)
    return RateGrid(ages, years, labels, rates, bool(np.isinf(ends[starts == ages[-1]]).any()))


@dataclass(frozen=True)
class _Bands:
    """Each row's band, and the rows that hold the one before it and after it, or −1."""

    column: pd.Series
    start: Floats
    end: Floats
    before: Ints
    after: Ints

    @classmethod
    def of(cls, column: pd.Series, start: Floats, end: Floats, series: Ints) -> "_Bands":
        order, (before, after) = np.lexsort((start, series)), np.full((2, len(start)), -1)
        same = np.diff(series[order]) == 0
        before[order[1:][same]], after[order[:-1][same]] = order[:-1][same], order[1:][same]
        return cls(column, start, end, before, after)

    @property
    def next_start(self) -> Floats:
        return np.append(self.start, np.nan)[self.after]

    @property
    def width(self) -> Floats:
        """Up to the next band. The last is as its label says, or else as wide as the one before."""
        steps, slack = self.next_start - self.start, self.next_start - self.end
        labelled = self.end + np.nan_to_num(np.append(slack, 1)[self.before], nan=1) - self.start
        last = np.where(np.isfinite(labelled), labelled, np.append(steps, 1)[self.before])
        return np.where(self.after < 0, last, steps)

    def named(self, row: int) -> str:
        """A band and the next."""
        rows = [row, self.after[row]]
        return f"{listed(self.column.iloc[rows])} ({named_rows(self.column.index, rows)})"

    def refuse_overlaps(self) -> None:
        if (overlap := self.next_start < self.end - 0.01).any():
            raise DataError(
                f"The life table's {self.column.name!r} has bands that overlap: "
                f"{self.named(int(overlap.argmax()))}. Drop the rows that sum up others, or give "
                "each band as the one number of years from which its rate holds."
            )


def _refuse_holes(bands: _Bands, year: Floats, keys: pd.DataFrame, group: Ints) -> None:
    """A rate must not be carried on far past its own band, where the table has rates for others."""
    ages, reach = np.unique(bands.start), bands.start + bands.width
    skips = np.searchsorted(ages, reach) > np.searchsorted(ages, bands.start) + 1
    last, last_year = bands.after < 0, pd.Series(year).groupby(group).transform("max").to_numpy()
    faults = {
        "after age {age}": (bands.next_start > bands.end + 1.01)
        | (~last & skips & np.isnan(bands.end) & (bands.width > _WIDEST_GAP)),
        "beyond age {age}": last & (bands.end != np.inf) & (reach < _OLD_AGE) & (reach <= ages[-1]),
        "after {year:g}": (year == last_year) & (year < year.max() - _WIDEST_GAP),
    }
    for where, rows in faults.items():
        if rows.any():
            row = int(rows.argmax())
            whose = f" for {keys.iloc[[row]].to_dict('records')[0]}" if keys.shape[1] else ""
            where = where.format(age=bands.column.iloc[row], year=year[row])
            raise DataError(
                f"The life table lacks rates {where}{whose} ({named_rows(keys.index, [row])}). Add "
                "them, or drop a group or a year that no patient needs. If the last band has no "
                "end, write it as '85+'."
            )


def years_of(column: pd.Series) -> Floats:
    """Dates or years as decimal years."""
    values = columns.tidy(column)
    if columns.kind_of(values) == "dates":
        year = values.to_numpy().astype("datetime64[Y]")
        start, end = np.array([year, year + np.timedelta64(1, "Y")], "datetime64[us]")
        return 1970 + year.astype(np.float64) + (values.to_numpy() - start) / (end - start)
    advice = "Convert dates that are text with pd.to_datetime."
    return columns.read_amounts(values, f"The calendar time {column.name!r}", advice)


def _periods(column: pd.Series) -> tuple[Floats, Floats]:
    values = columns.tidy(column)
    return read_bands(pd.Series(years_of(values)) if values.dtype.kind == "M" else values)


def _groups(column: pd.Series, at_age: Ints) -> tuple[list[Any], Ints]:
    """A column's labels, and each row's. A mistyped one would leave a gap in its own group."""
    levels = columns.tidy(column, labels=True).drop_duplicates().tolist()
    plain = [level if isinstance(level, int | float) else str(level) for level in levels]
    known = list({folded(level): level for level in plain}.values())
    found = folded_positions(column, known)
    ages = pd.Series(at_age).groupby(found).transform("nunique").to_numpy()
    if (stray := (ages <= 2) & (ages < ages.max() / 2)).any():
        raise DataError(
            f"The life table's {column.name!r} holds {listed(column[stray].unique())} for hardly "
            f"any ages ({named_rows(column.index, stray)}). Correct or drop those rows."
        )
    return known, found


def _end_of(starts: Floats) -> float:
    return float(starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1))


def _from_probabilities(qx: Floats, bands: _Bands, name: str) -> Floats:
    """−log(1 − q) over the band's width. A table that closes with q = 1 gives no rate there."""
    young, width = qx[bands.start < 90], bands.width
    if (qx > 1).any():
        raise DataError(
            f"The life table's {name!r} reaches {np.nanmax(qx):,.4g}, so it is in the wrong unit "
            "for a probability. Divide percentages by 100, and figures per 1,000 by 1,000; for "
            "deaths per person-year, pass it as rate=."
        )
    if (young > 0.5).sum() > (young <= 0.5).sum():
        raise DataError(
            f"The life table's {name!r} is mostly near 1, so it seems to be the probability of "
            f"surviving. probability= takes that of dying: 1 - rates[{name!r}]."
        )
    if (closed := (qx >= _CERTAIN) & (bands.start < _OLD_AGE)).any():
        raise DataError(
            f"The life table's {name!r} is 1 at age {listed(bands.column[closed].unique())} "
            f"({named_rows(bands.column.index, closed)}), which says that all die but not how "
            "fast. Pass the table's death rates, often named mx, as rate=. In an open last band "
            "the rate is 1 over the life expectancy."
        )
    neighbours = np.maximum(*(np.append(width, np.inf)[own] for own in (bands.before, bands.after)))
    if (skipping := np.isnan(bands.end) & (width > 1.5 * neighbours)).any():
        raise DataError(
            f"The life table seems to lack ages between {bands.named(int(skipping.argmax()))}, so "
            f"it is not clear how many years {name!r} covers. Add them, or write the bands with "
            "both ends, as in '60-64'."
        )
    return -np.log1p(-np.where(qx < _CERTAIN, qx, np.nan)) / width


def _carried_on(values: Floats, axis: int) -> Floats:
    """Fill each NaN with the last value before it along an axis."""
    places: Ints = np.indices(values.shape, sparse=True)[axis]
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, places), axis=axis)
    return np.take_along_axis(values, last, axis)


def _refuse_other_units(rates: Floats, ages: Floats, name: str, banded_qx: bool) -> None:
    """Human death rates lie within narrow limits: at 80, between about 0.02 and 0.3 a year."""
    young, known = rates[:, ages < 85], rates[rates > 0]
    if (young > 1).any() or (young > 0.5).sum() > (young <= 0.5).sum():
        raise DataError(
            f"The life table's {name!r} reaches {np.nanmax(young):,.4g} before age 85, so it is in "
            "the wrong unit. Rates are deaths per one person-year: divide a rate per 1,000 or "
            "100,000 by that number, and for a probability of surviving, p, take −log(p)."
        )
    highest, span = known.max(initial=0), known.max(initial=0) / known.min(initial=np.inf)
    at_80 = rates[:, np.searchsorted(ages, 80, "right") - 1]
    if (ages[-1] >= 70 and highest < 0.004 and span > 5) or (
        ages[-1] >= 100 and highest < 0.1 and span > 1000
    ):
        raise DataError(
            f"The life table's {name!r} gives a yearly rate of at most {highest:.2g} up to age "
            f"{ages[-1]:g}, so it is in the wrong unit. Rates are per year, whatever time_unit is: "
            "multiply daily ones, such as R's, by 365.25, and monthly ones by 12."
        )
    if banded_qx and ages[-1] >= 80 and span > 5 and (at_80 < 0.02).sum() > (at_80 >= 0.02).sum():
        raise DataError(
            f"The life table's {name!r} gives a yearly rate below 0.02 at age 80, so it "
            "seems to be the probability of dying within one year, and not within the age band. "
            f"Pass -np.log1p(-rates[{name!r}]) as rate=."
        )
