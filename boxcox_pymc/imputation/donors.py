"""Refuse to impute a column for a group in which hardly anyone has it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr

from ..data.cohort import Cohort
from ..data.columns import is_category
from ..support.arrays import Bools
from ..support.errors import DataError
from .equations import DONORS, Equations

_LARGE_GROUP = 0.1  # of the subjects, or of those with an event
_BEYOND_CHANCE = 1e-4


def require_donors(equations: Equations, cohort: Cohort) -> None:
    """Such a group would get the values of people unlike it, and the data could not object."""
    ended = _ended(cohort)
    for name in filter(equations.variables.__contains__, cohort.formula.covariate_columns):
        known = equations.variables[name].codes >= 0
        for who, group in _groups(equations, cohort, known):
            size, donors = int(group.sum()), int((known & group).sum())
            large = max(group.mean(), group[ended].mean()) >= _LARGE_GROUP
            if large and donors < DONORS and bdtr(donors, size, known.mean()) < _BEYOND_CHANCE:
                raise DataError(
                    f"Column {name!r} is known for {f'only {donors}' if donors else 'none'} of the "
                    f"{size:,} subjects {who}, so there is nothing to impute their values from. "
                    "Leave the column out, or find its value for a sample of them. To rest on an "
                    "assumption of your own, complete the frames elsewhere and pass their list."
                )


def _groups(equations: Equations, cohort: Cohort, known: Bools) -> Iterator[tuple[str, Bools]]:
    """Those on either side of the outcome, and of each of the model's other columns."""
    outcome, ended = cohort.rows.outcome, _ended(cohort)
    first, last = outcome.first_and_last_rows()
    yield from [("with an event", ended), ("without an event", ~ended)]
    measurements = {"time": outcome.exit[last]}
    for name in cohort.formula.covariate_columns:
        if name in equations.variables:
            yield f"who have a value of {name!r}", equations.variables[name].codes >= 0
        elif is_category(column := cohort.frame[name].iloc[first]) or column.nunique() <= 2:
            for level in column.unique().tolist():
                yield f"whose {name!r} is {level!r}", (column == level).to_numpy()
        else:
            measurements[repr(name)] = column.rank().to_numpy()
    for name, values in measurements.items():
        if len(seen := np.sort(values[known])) >= DONORS:
            yield f"with the lowest {name}", values < seen[DONORS - 1]
            yield f"with the highest {name}", values > seen[-DONORS]


def _ended(cohort: Cohort) -> Bools:
    """The subjects with an event."""
    return np.bincount(cohort.rows.outcome.subject, cohort.rows.outcome.event) > 0
