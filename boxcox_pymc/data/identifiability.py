"""Find coefficients that the data cannot decide."""

import re

import numpy as np
import pandas as pd
from scipy import sparse

from ..formula.encoder import Encoder
from ..formula.parsing import Formula
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, DataWarning, listed, named_rows, warn
from .outcome import Rows

_FEWEST_FOR_A_PATTERN = 10


def check_terms(encoder: Encoder) -> None:
    """Refuse a category with one level, and warn of a term that new patients cannot have."""
    for code, known in encoder.levels.items():
        if len(known) == 1:  # for which formulaic silently makes no column
            name = str(encoder.formula.factors[code].inside_category)
            raise DataError(
                f"{name!r} is constant: every row has {listed(known)}, so its effect cannot be "
                "told from the baseline. Remove it from the formula."
            )
    if terms := encoder.row_dependent:
        warn(
            f"{listed(map(str, terms))} gives a row another value on its own than among the "
            "others, so the fit will not be able to predict. Use center(x) or scale(x), which "
            "remember the fitted data, or add it to the data as a column.",
            DataWarning,
        )


def refuse_redundant_columns(
    rows: Rows, names: list[str], formula: Formula, frame: pd.DataFrame
) -> None:
    """Refuse those of the first design columns that are constant, or combinations of others."""
    directions, spread = _flat_directions(rows, len(names), rows.outcome.at_risk > 0)
    involved = np.array(names)[_involved(directions)].tolist()
    if not involved:
        return
    _refuse_empty_cells(formula, frame[rows.outcome.at_risk > 0], involved)
    within = " within each stratum" if rows.stratum.any() else ""
    if (constant := spread == 0).any():
        raise DataError(
            f"{listed(np.array(names)[constant])} is constant{within}, so its effect cannot be "
            "told from the baseline. Remove it from the formula."
        )
    remedy = "Remove one from the formula."
    if any(re.match(r"c[rc]\(", name) for name in involved):
        remedy = "Give cr() or cc() constraints='center', or write s(x)."
    elif any("**" in name for name in involved):
        remedy += " For powers of a large number, such as a year, use poly(x, degree)."
    raise DataError(
        f"{listed(involved, 10)} are collinear{within}: one can be computed from the others. "
        f"{remedy}"
    )


def _refuse_empty_cells(formula: Formula, frame: pd.DataFrame, involved: list[str]) -> None:
    """Name a combination of levels that a product term needs, and the data do not have."""
    for term in formula.terms:
        factors = [formula.factors[f.expr] for f in term.factors if f.expr in formula.factors]
        reads = [name for factor in factors for name in factor.columns]
        if len(factors) < 2 or not any(all(n in own for n in reads) for own in involved):
            continue
        levels, measurements = dict[str, pd.Series](), dict[str, pd.Series]()
        for factor in factors:
            inner = factor.inside_category
            if not inner.stateful_calls:
                values = inner.evaluate(frame).reset_index(drop=True)
                few = inner is not factor or values.dtype.kind not in "iuf" or values.nunique() <= 2
                (levels if few else measurements)[str(inner)] = values
        if not levels:
            continue
        seen = pd.DataFrame(levels | measurements).groupby(list(levels), observed=True).nunique()
        cells = pd.MultiIndex.from_product([own.unique().tolist() for own in levels.values()])
        held = pd.MultiIndex.from_frame(seen.index.to_frame())
        faults = {"No row is at risk": cells[~cells.isin(held)]}
        faults |= {f"{name!r} has only one value": held[own == 1] for name, own in seen.items()}
        for fault, found in faults.items():
            if len(found):
                pairs = zip(levels, found[0], strict=True)
                where = " and ".join(f"{name} is {listed([level])}" for name, level in pairs)
                raise DataError(
                    f"{fault} where {where}, so the product term {':'.join(map(str, factors))} "
                    "cannot be estimated. Merge that level with another, or leave the product "
                    "out: write + in place of *."
                )


def carried_by_one(rows: Rows, width: int, unit: Ints) -> tuple[Bools, Bools]:
    """The first columns whose effects could not be estimated without one unit, and its rows."""
    used = rows.outcome.at_risk > 0
    sizes = np.bincount(rows.stratum, used)[rows.stratum]
    totals = sparse.csc_array((used * 1.0, rows.stratum, np.arange(len(used) + 1)))
    design = rows.design[:, :width]
    centred = design - (totals @ design)[rows.stratum] / sizes[:, None]
    # Such a unit has a leverage of 1, which few can have. A stratum of its own does not count.
    leverage = (np.linalg.qr(centred * used[:, None])[0] ** 2).sum(axis=1)
    leverage += used * ~within_one_unit(rows.stratum, unit)[rows.stratum] / sizes
    for suspect in np.flatnonzero(np.bincount(unit, leverage) > 1 - 1e-6):
        directions, _ = _flat_directions(rows, width, used & (unit != suspect))
        if (columns := _involved(directions)).any():
            return columns, unit == suspect
    return np.zeros(width, bool), np.zeros(len(unit), bool)


def within_one_unit(stratum: Ints, unit: Ints) -> Bools:
    """Which strata lie within a single sampling unit."""
    return pd.Series(unit).groupby(stratum).nunique().to_numpy() == 1


def separation(rows: Rows, names: list[str], index: pd.Index, of_counts: bool) -> tuple[str, ...]:
    """If the likelihood keeps rising along some first coefficients: that, its cause, a remedy."""
    undecided, group = _group_without_events(rows, len(names))
    cause = f"it sets apart a group that has no events ({named_rows(index, group)})"
    if not undecided.any() and not of_counts:
        undecided = _splits_perfectly(rows, len(names))
        cause = "the events are completely separated from the others who were at risk"
    if not undecided.any():
        return ()
    remedy = (
        "Merge categories, drop the covariate, or state a hazard ratio and the SD of its logarithm "
        "that you believe, as in "
        f"prior=bc.StandardizedPrior(ratios={{{names[undecided.argmax()]!r}: (1, 1)}})"
    )
    fact = f"The data cannot pin down the effect of {listed(np.array(names)[undecided])}"
    return fact, cause, remedy


def _group_without_events(rows: Rows, width: int) -> tuple[Bools, Bools]:
    """Find a direction of β that lowers some hazards and moves no event's: its columns and rows."""
    event, group = rows.outcome.event, np.zeros(len(rows.stratum), bool)
    directions, spread = _flat_directions(rows, width, event)
    others = ~event & (np.bincount(rows.stratum, event) > 0)[rows.stratum]
    if directions.size == 0 or not others.any():
        return np.zeros(width, bool), group

    from scipy.optimize import linprog

    relative = rows.design[others, :width] - _one_row_each(rows, width, event)[rows.stratum[others]]
    shifts = relative / np.where(spread > 0, spread, np.abs(relative).max(axis=0) + 1e-300)
    shifts = (shifts @ directions).round(9)
    distinct = pd.DataFrame(shifts).drop_duplicates().to_numpy()
    best = linprog(distinct.sum(axis=0), distinct, np.zeros(len(distinct)), bounds=(-1, 1))
    if not best.success or best.fun > -1e-6:
        return np.zeros(width, bool), group
    group[others] = shifts @ best.x < -1e-9
    return _involved(directions @ best.x[:, None]), group


def _splits_perfectly(rows: Rows, width: int) -> Bools:
    """Find columns that rank each event above all who were then at risk, or all the censored."""
    outcome = rows.outcome
    if outcome.event.sum() < _FEWEST_FOR_A_PATTERN:
        return np.zeros(width, bool)
    # With late entry, a covariate that grows with time would look like this too. Windows give
    # no order.
    ranked = not (outcome.entry.any() or outcome.windowed.any())
    enough_censored = (~outcome.event).sum() >= _FEWEST_FOR_A_PATTERN

    def splits(column: Floats, sign: int, some: slice) -> bool:
        values, exit, event = sign * column[some], outcome.exit[some], outcome.event[some]
        lowest_with_event = values[event].min(initial=np.inf)
        if enough_censored and lowest_with_event > values[~event].max(initial=-np.inf):
            return True
        order = np.lexsort((-values, -exit))
        highest_at_risk = values[order] == np.maximum.accumulate(values[order])
        return ranked and highest_at_risk[event[order]].all()

    # What fails on a few of the rows fails on all.
    trials = slice(None, None, 1 + len(rows.design) // 1000), slice(None)
    return np.array(
        [
            any(all(splits(column, sign, some) for some in trials) for sign in (1, -1))
            for column in rows.design.T[:width]
        ],
        bool,
    )


def _flat_directions(rows: Rows, width: int, used: Bools) -> tuple[Floats, Floats]:
    """The null space of X, and its columns' scales. X is the used rows less one of their stratum.

    Each column of X is scaled to a largest entry of 1. A constant one has the scale 0.
    """
    origin = _one_row_each(rows, width, used)

    def relative(part: slice) -> Floats:
        return (rows.design[part, :width] - origin[rows.stratum[part]])[used[part]]

    spread = np.max([np.abs(relative(part)).max(axis=0, initial=0) for part in rows.parts()], 0)
    spread *= spread > 1e-13 * np.abs(origin).max(axis=0)
    scaled = (relative(part) / np.where(spread > 0, spread, np.inf) for part in rows.parts())
    values, vectors = np.linalg.eigh(sum(own.T @ own for own in scaled))
    return vectors[:, values <= 1e-13 * values.max(initial=1)], spread


def _one_row_each(rows: Rows, width: int, used: Bools) -> Floats:
    """For each stratum, the covariates of one of its used rows. Unlike a mean, they are exact."""
    chosen = np.full(rows.stratum.max() + 1, np.argmax(used))
    chosen[rows.stratum[used]] = np.flatnonzero(used)
    return rows.design[chosen, :width]


def _involved(directions: Floats) -> Bools:
    return np.abs(directions).max(axis=1, initial=0) > 1e-5
