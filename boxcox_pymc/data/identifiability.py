"""Find coefficients that the data cannot decide."""

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, DataWarning, listed, warn
from .outcome import Rows

_FEWEST_FOR_A_PATTERN = 10


def refuse_redundant_columns(rows: Rows, names: list[str]) -> None:
    """Refuse design columns that are constant, or combinations of others, while at risk."""
    at_risk = rows.outcome.at_risk > 0
    design, stratum = rows.design[at_risk], rows.stratum[at_risk]
    size = np.abs(design).max(axis=0)
    centred = _centred_within(design, stratum)
    spread = np.abs(centred).max(axis=0)
    within = " within each stratum" if stratum.any() else ""
    if (constant := spread <= 1e-13 * size).any():
        raise DataError(
            f"{listed(np.array(names)[constant])} is constant{within}, so its effect cannot be "
            "told from the baseline. Remove it from the formula."
        )
    if (tied := _involved(_null_space(centred / spread))).any():
        raise DataError(
            f"{listed(np.array(names)[tied], 10)} are collinear{within}: one can be computed from "
            "the others. Remove one from the formula; for powers of a large number, such as a "
            "year, use poly(x, degree), and give cr() or cc() constraints='center'."
        )


def warn_of_separation(rows: Rows, names: list[str]) -> None:
    """Warn of coefficients along which the likelihood keeps rising."""
    undecided = _leaves_a_group_without_events(rows) | _splits_perfectly(rows)
    if undecided.any():
        warn(
            f"The data cannot pin down the effect of {listed(np.array(names)[undecided])}: a "
            "category has no events, or the events are completely separated from the other rows. "
            "The fit is finite, but the prior decides it. Merge categories, drop the covariate, or "
            "give it a prior that you believe with StandardizedPrior(coefficients=...).",
            DataWarning,
        )


def _leaves_a_group_without_events(rows: Rows) -> Bools:
    """Look for a direction of β that lowers some hazards, and raises or moves no event's."""
    event = rows.outcome.event
    informative = np.isin(rows.stratum, rows.stratum[event])
    design = rows.design[informative]
    design = (design - design.mean(axis=0)) / np.maximum(design.std(axis=0), 1e-300)
    event, stratum = event[informative], rows.stratum[informative]
    an_event = np.zeros(stratum.max() + 1, np.int64)
    an_event[stratum[event]] = np.flatnonzero(event)
    relative = design - design[an_event[stratum]]
    directions = _null_space(relative[event])
    if directions.size == 0 or event.all():
        return np.zeros(design.shape[1], bool)

    from scipy.optimize import linprog

    shifts = np.unique((relative[~event] @ directions).round(9), axis=0)
    best = linprog(shifts.sum(axis=0), A_ub=shifts, b_ub=np.zeros(len(shifts)), bounds=(-1, 1))
    found = best.success and best.fun < -1e-6
    return _involved(directions @ best.x[:, None]) if found else np.zeros(design.shape[1], bool)


def _splits_perfectly(rows: Rows) -> Bools:
    """Find columns that rank each event above all who outlast it, or above all the censored."""
    order = np.argsort(-rows.outcome.exit, kind="stable")
    event = rows.outcome.event[order]
    found = np.zeros(rows.design.shape[1], bool)
    if event.sum() < _FEWEST_FOR_A_PATTERN:
        return found
    for k, column in enumerate(rows.design.T):
        for values in (column[order], -column[order]):
            # With late entry, a covariate that grows with time would look like this too.
            if not rows.outcome.entry.any():
                found[k] |= (values == np.maximum.accumulate(values))[event].all()
            if (~event).sum() >= _FEWEST_FOR_A_PATTERN:
                found[k] |= values[event].min() > values[~event].max()
    return found


def _centred_within(design: Floats, group: Ints) -> Floats:
    centred, sizes = design.copy(), np.maximum(np.bincount(group), 1)
    for column in centred.T:
        # The second pass removes the rounding error of the first, which matters for timestamps.
        for _ in range(2):
            column -= (np.bincount(group, column) / sizes)[group]
    return centred


def _null_space(matrix: Floats) -> Floats:
    """Columns that span the directions which `matrix`, with entries near 1, sends to zero."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return vectors[:, values <= 1e-13 * max(values.max(initial=0), 1)]


def _involved(directions: Floats) -> Bools:
    return np.abs(directions).max(axis=1, initial=0) > 1e-5
