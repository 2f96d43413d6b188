"""Rebuild a saved cohort, as it was read when it was fitted."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice, permutations
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns import is_single
from ..data.partition import Partition
from ..data.roles import Roles
from ..data.ties import tie
from ..formula.allow_list import is_listed, unlisted_code
from ..formula.parsing import Formula
from ..support.arrays import Floats
from ..support.errors import DataError, DataWarning, collecting_warnings, listed, warn
from .tables import decode_frame

_MOST_ORDERS = 720


def read_cohort(settings: Mapping[str, Any], arrays: Mapping[str, Any], trust: bool) -> Cohort:
    """Evaluate the saved formula on the saved frame, and check that the draws apply to it."""
    formula = Formula.parse(settings["formula"], literal=settings.get("literal", True))
    if not trust and (code := unlisted_code(formula)):
        raise DataError(
            f"The saved formula would run {listed(code)}, which is not a column, an operator or a "
            "known transform. If you trust whoever made the file, use load(path, trust=True)."
        )
    roles = Roles(
        settings["id"], tuple(settings["strata"]), settings.get("frailty"), settings.get("weights")
    )
    frame = decode_frame(settings["frame"], arrays)
    for cohort in _readings(formula, frame, roles, settings["covariates"]):
        if len(cohort.names) == len(settings["covariates"]) and np.allclose(
            design_check(cohort), settings["design_check"], rtol=1e-6, atol=0
        ):
            cohort.encoder.names = list(settings["covariates"])
            if formula.literal and (reason := _what_has_changed(cohort, settings["fits"])):
                warn(
                    "This fit was made by release 0.1, and gives the numbers that it gave then. It "
                    f"should be redone, with a new BoxCoxHazard on the original data. {reason}",
                    DataWarning,
                )
            return cohort
    raise DataError(
        "The saved formula now gives another design matrix than when it was fitted, so the draws "
        "do not apply. Open the file with the version of formulaic that made it, or fit again."
    )


def design_check(cohort: Cohort) -> Floats:
    """Two positive numbers for each design column, which change if its values or sign do."""
    standard = (cohort.rows.design - cohort.means[cohort.rows.stratum]) / cohort.spreads
    weights = np.arange(1, len(standard) + 1) ** -0.5
    return np.append(cohort.spreads, weights @ (2 + np.tanh(standard)))


def misreading(formula: str, data: pd.DataFrame, roles: Roles) -> str | None:
    """Why release 0.1 would have made another design or outcome of these data, if it would."""
    try:
        with collecting_warnings():
            frame = Cohort.read(formula, data, roles).frame
            then = Cohort.of_tidy(Formula.parse(formula, literal=True), frame, roles)
    except DataError as error:
        return f"Its input is now refused: {error}"
    return _what_has_changed(then, [])


def _readings(
    formula: Formula, frame: pd.DataFrame, roles: Roles, names: list[str]
) -> Iterator[Cohort]:
    """The cohorts that the file may stand for: one, but for two accidents of release 0.1."""
    if formula.literal:
        # A column named 1 was taken for the intercept, and one named Intercept overwrote it.
        lost = {"1", "Intercept"} - set(names)
        for term in list(formula.terms):
            factor = formula.factors.get(term.factors[0].expr)
            if term.degree == 1 and factor is not None and factor.column in lost:
                formula.terms.remove(term)
                del formula.factors[term.factors[0].expr]
    # Of the calls that shared a state, the hash seed decided which one filled it.
    keys = {code: set(factor.state_keys().values()) for code, factor in formula.factors.items()}
    uses = Counter(key for own in keys.values() for key in own)
    rivals = [code for code, own in keys.items() if any(uses[key] > 1 for key in own)]
    for first in islice(permutations(rivals if formula.literal else []), _MOST_ORDERS):
        yield Cohort.of_tidy(formula, frame, roles, first)


def _what_has_changed(then: Cohort, fits: list[Any]) -> str | None:
    """Why the same call would not give this model today, if it would not."""
    frame = then.frame
    # Release 0.1 widened float32 bit for bit.
    narrow = [n for n, c in frame.items() if c.dtype == float and is_single(c).all() and any(c % 1)]
    try:
        with collecting_warnings():
            narrowed = frame.astype(dict.fromkeys(narrow, np.float32))
            now = Cohort.read(then.formula.text, narrowed, then.roles)
    except DataError as error:
        return f"Its input is now refused: {error}"
    old, new = then.rows, now.rows
    if (
        old.design.shape != new.design.shape
        or (np.abs(old.design - new.design) > 1e-5 * np.abs(old.design).max(axis=0)).any()
        or (old.outcome.event != new.outcome.event).any()
        or not np.allclose(old.outcome.exit, new.outcome.exit, 1e-4, 1e-4 * old.outcome.exit.std())
        or any(map(is_listed, then.encoder.row_dependent))
    ):
        return "Its formula was misread."
    times = np.unique([new.outcome.entry, new.outcome.exit])
    for about in fits:
        cuts = tuple(np.array(own, np.float64) for own in about["cuts"])
        tied = tuple(tie(own, times, bool(narrow)) for own in cuts)
        intervals = [
            Partition(own).locate(rows.outcome.exit, rows.stratum)
            for own, rows in [(cuts, old), (tied, new)]
        ]
        if (intervals[0] != intervals[1]).any():
            return "Its cuts part times that differ only by rounding, which inflates its scores."
    return None
