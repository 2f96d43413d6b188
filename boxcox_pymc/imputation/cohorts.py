"""From what `fit_imputed` is given to one checked cohort for each imputation."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.frames import as_frame, select
from ..data.long_tables import split_long_table
from ..data.roles import Roles
from ..formula.parsing import Formula
from ..support.errors import DataError, DataWarning, collecting_warnings, require_count, warn
from .completing import impute, one_row_each
from .gaps import Incomplete

USUAL_COUNT = 20
_ROUNDED_PERSON_TIME = 0.01  # the share by which the totals of tables may differ

# Reads a frame with the user's options: afresh, or with the levels, knots and scales of a cohort.
Reader = Callable[[pd.DataFrame, Cohort | None], Cohort]


def completed_cohorts(
    formula: str,
    data: Any,
    read: Reader,
    roles: Roles,
    imputations: int,
    auxiliary: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[list[Cohort], dict[str, int]]:
    """A cohort for each completed frame, and the number of gaps that we filled in each column.

    `data` is a frame with gaps, a list of completed frames, or their one long table.
    """
    require_count("imputations", imputations, 2)
    helpers, filled = _names(auxiliary), dict[str, int]()
    if isinstance(data, list | tuple | Iterator):
        frames = list(map(as_frame, data))
    elif (split := split_long_table(data := as_frame(data), roles.columns)) is not None:
        frames = split
    else:
        parsed = Formula.parse(formula).with_columns(data.columns, [*roles.columns, *helpers])
        found = _incomplete(data, parsed, roles, helpers)
        filled = {name: int(found.columns[name].missing.sum()) for name in found.to_fill}
        used = {*parsed.outcome_columns, *parsed.covariate_columns, *parsed.group_columns}
        aside = list(set(helpers) - used - set(roles.columns))  # which a dot would take in
        frames = impute(
            found, lambda own: read(own.drop(columns=aside), None), imputations, rng, progressbar
        )
        frames, helpers = [own.drop(columns=aside) for own in frames], []
    if len(frames) < 2:
        raise DataError(
            f"Pooling needs two or more completed frames, not {len(frames)}. Pass all of them, or "
            "to have the gaps imputed, pass the frame that has them."
        )
    if helpers or imputations not in (USUAL_COUNT, len(frames)):
        raise ValueError(
            f"These {len(frames)} frames are already completed, so leave out imputations= and "
            "auxiliary=."
        )
    cohorts = [read(frames[0], None)]
    for number, frame in enumerate(frames[1:], start=2):
        try:
            with collecting_warnings():  # which the first frame has given
                cohorts.append(_like(cohorts[0], frames[0], frame, read))
        except DataError as error:
            raise DataError(f"Completed frame {number} of {len(frames)}: {error}") from None
    return cohorts, filled


def _names(auxiliary: Any) -> list[str]:
    names = [auxiliary] if isinstance(auxiliary, str) else [] if auxiliary is None else auxiliary
    if isinstance(names, pd.Series | pd.DataFrame) or not all(isinstance(n, str) for n in names):
        raise TypeError("auxiliary= takes the names of columns, not their values.")
    return list(names)


def _incomplete(
    frame: pd.DataFrame, formula: Formula, roles: Roles, auxiliary: Sequence[str]
) -> Incomplete:
    given = roles.id, roles.frailty, roles.cluster, roles.weight_column, roles.background
    never = [own for own in (*given, *formula.group_columns) if isinstance(own, str)]
    others = [*roles.strata, *auxiliary]
    found = Incomplete.find(frame, formula, others, never)
    if not set(found.to_fill) & {*formula.covariate_columns, *roles.strata}:
        warn("No covariate has a gap, so bc.fit gives the same answer in less time.", DataWarning)
        return Incomplete(frame, formula, found.columns, [])
    if roles.weights is None or formula.person_time:
        return found
    return Incomplete.find(one_row_each(frame, roles.weights, roles.id), formula, others, never)


def _like(first: Cohort, its_frame: pd.DataFrame, frame: pd.DataFrame, read: Reader) -> Cohort:
    """Read a further frame, which must hold the first one's subjects and outcomes.

    Weights may differ, and so may the rows of weight 0: each frame has its own matches.
    """
    if not first.outcome.has_subjects:
        _require_same_totals(cohort := read(frame, first), first)
        return cohort
    roles = first.roles
    labels = filter(None, [roles.id, roles.cluster, roles.frailty, *first.formula.group_columns])
    names = list(dict.fromkeys([*first.formula.outcome_columns, *labels]))
    both = pd.concat([select(own, names) for own in (its_frame, frame)], ignore_index=True)
    kinds = both.groupby(names, dropna=False, observed=True, sort=False).ngroup().to_numpy()
    theirs, ours = np.split(kinds, [len(its_frame)])
    if not np.array_equal(np.sort(ours), np.sort(theirs)):
        raise DataError(
            "Its subjects or their outcomes are not those of the first. The frames may differ only "
            "in covariates and weights: never impute the outcome, and give a row that a frame "
            "leaves out the weight 0."
        )
    in_their_order = np.argsort(ours, kind="stable")[np.argsort(np.argsort(theirs, kind="stable"))]
    cohort = read(frame.iloc[in_their_order], first)
    if roles.weight_column is None and len(cohort.frame) != len(first.frame):
        raise DataError(
            f"It has {len(cohort.frame):,} complete rows, and the first has {len(first.frame):,}. "
            "Leave out the data that still has its gaps."
        )
    return cohort


def _require_same_totals(cohort: Cohort, first: Cohort) -> None:
    """Imputation moves people between the cells of a band, and may leave some cells empty."""

    def bands(own: Cohort) -> set[tuple[Any, ...]]:
        cells = own.rows.outcome
        return set(zip(own.rows.stratum, cells.entry, cells.exit, strict=True))

    if bands(cohort) != bands(first) or not cohort.clusters.equals(first.clusters):
        raise DataError(
            "Its strata, bands of time or frailty clusters are not those of the first. Sum up "
            "every frame in the same way, and merge any that are empty in some of the tables."
        )
    ours, theirs = ([own.counts.events, own.counts.person_time] for own in (cohort, first))
    if not np.allclose(ours, theirs, rtol=[1e-9, _ROUNDED_PERSON_TIME], atol=0):
        raise DataError(
            f"It has {ours[0]:,.0f} events in a person-time of {ours[1]:,.6g}, but the first has "
            f"{theirs[0]:,.0f} in {theirs[1]:,.6g}. Every table must sum up the same people: never "
            "impute the outcome."
        )
