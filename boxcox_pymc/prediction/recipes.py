"""Turn a question about patients into the recipe for a `Prediction`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..support.arrays import Floats
from ..support.errors import DataError, PredictionWarning, counted, listed, number, warn
from .mixture import Mixture
from .paths import Paths
from .questions import read_changes, read_times

# Each contrast's quantity, and its value when there is no effect.
CONTRASTS = {
    "hazard_ratio": ("hazard", 1.0),
    "hazard_difference": ("hazard", 0.0),
    "survival_difference": ("survival", 0.0),
    "rmst_difference": ("rmst", 0.0),
}
_LABELS = {
    "survival": "Survival probability",
    "hazard": "Hazard",
    "cumulative_hazard": "Cumulative hazard",
    "rmst": "Restricted mean survival time",
    "quantile": "Time to event",
    "hazard_ratio": "Hazard ratio",
    "hazard_difference": "Hazard difference",
    "survival_difference": "Survival difference",
    "rmst_difference": "RMST difference",
}


Block = tuple[slice, slice]


@dataclass(frozen=True)
class Recipe:
    """How to compute a prediction, a block of (row, point) at a time, and how to label it."""

    name: str
    label: str
    time_label: str
    rows: pd.Index
    points: pd.Index  # named "time", or "q" for quantiles
    follow_up: Floats  # where it ends, for each row
    chains: int
    blocks: Iterable[Block]
    compute: Callable[[slice, slice], Floats]
    no_effect: float | None = None
    notes: list[str] = field(default_factory=list)


def quantity_recipe(
    mixture: Mixture, quantity: str, patients: Any, points: Any, given: float
) -> Recipe:
    """One quantity for each patient. `points` are times, or checked shares for a quantile."""
    cohort = mixture.cohort
    if patients is None and (cohort.names or cohort.strata):
        needed = listed([*cohort.formula.covariate_columns, *cohort.strata], 20)
        raise DataError(f"Say whom to predict for, with a frame or a dict that has {needed}.")
    paths = Paths.read(cohort, pd.DataFrame(index=[0]) if patients is None else patients)
    follow_up = _end_of_follow_up(cohort, [paths])
    if quantity == "quantile":
        axis, horizon = pd.Index(points, name="q"), np.inf
    else:
        axis = pd.Index(
            _times(mixture, quantity, paths, points, given, follow_up.min()), name="time"
        )
        horizon = axis.max()
    return Recipe(
        name=quantity,
        label=_LABELS[quantity],
        time_label=str(cohort.formula.stop),
        rows=paths.labels,
        points=axis,
        follow_up=follow_up,
        chains=mixture.chains,
        blocks=list(mixture.blocks(paths, len(axis))),
        compute=partial(_quantity, mixture, quantity, paths, axis.to_numpy(), given),
        notes=_notes(mixture, [paths], given, horizon),
    )


def contrast_recipe(
    mixture: Mixture, kind: str, change: Any, times: Any, newdata: Any, given: float
) -> Recipe:
    """The second setting of `change` against the first, for patients or for the population."""
    cohort, (quantity, no_effect) = mixture.cohort, CONTRASTS[kind]
    settings = read_changes(change, cohort)
    first_rows, _ = cohort.rows.outcome.first_and_last_rows()
    patients = cohort.frame.iloc[first_rows] if newdata is None else newdata
    arms = [Paths.read(cohort, patients, setting) for setting in settings]
    follow_up = _end_of_follow_up(cohort, arms)
    times = _times(mixture, quantity, arms[0], times, given, follow_up.min())
    notes = _notes(mixture, arms, given, times.max())

    if newdata is None:
        rows, follow_up = pd.Index(["population"]), follow_up.min(keepdims=True)
        blocks = [(slice(None), slice(None))]
        entry = cohort.rows.outcome.entry[first_rows]
        curves = [mixture.standardised(quantity, arm, entry, times, given) for arm in arms]
        by_arm = [partial(_block_of, curve) for curve in curves]
        notes.insert(0, f"Standardised over the {counted(len(patients), 'fitted subject')}.")
        notes += _warn_of_frozen_covariates(cohort, change)
    else:
        rows, blocks = arms[0].labels, list(mixture.blocks(arms[0], len(times)))
        by_arm = [partial(_quantity, mixture, quantity, arm, times, given) for arm in arms]
    compared = "; ".join(f"{name} {pair[1]} vs {pair[0]}" for name, pair in change.items())
    return Recipe(
        name=kind,
        label=f"{_LABELS[kind]} ({compared})",
        time_label=str(cohort.formula.stop),
        rows=rows,
        points=pd.Index(times, name="time"),
        follow_up=follow_up,
        chains=mixture.chains,
        blocks=blocks,
        compute=partial(_compare, by_arm, kind == "hazard_ratio"),
        no_effect=no_effect,
        notes=notes,
    )


def warn_of_negative_hazards(
    mixture: Mixture, arms: Sequence[Paths], since: float | Floats, until: float | Floats
) -> list[str]:
    """Warn of patients whose hazard is held at zero in some draws, and return what was said."""
    share = np.array([mixture.negative_share(arm, since, until) for arm in arms]).max(axis=0)
    worst = np.argsort(-share, kind="stable")[: np.count_nonzero(share)]
    if len(worst) == 0:
        return []
    each = [
        f"row {listed(arms[0].labels[[row]])} in {100 * share[row]:.3g}% of draws"
        for row in worst[:5]
    ]
    message = (
        f"The hazard is negative, and held at zero, for {counted(len(worst), 'row')} outside the "
        f"fitted covariates: {', '.join(each)}{', and more' * (len(worst) > 5)}. Where the share "
        "is large, predict nearer to the data, or use a smaller gamma."
    )
    warn(message, PredictionWarning)
    return [message]


def _quantity(
    mixture: Mixture,
    quantity: str,
    paths: Paths,
    points: Floats,
    given: float,
    rows: slice,
    own: slice,
) -> Floats:
    return mixture.predict(quantity, paths[rows], points[own], given)


def _block_of(values: Floats, rows: slice, own: slice) -> Floats:
    return values[rows, own]


def _compare(by_arm: Sequence[Any], as_ratio: bool, rows: slice, own: slice) -> Floats:
    first, second = (compute(rows, own) for compute in by_arm)
    if not as_ratio:
        return second - first
    with np.errstate(divide="ignore"):  # a hazard held at zero; two of them are equal
        return np.divide(second, first, out=np.ones_like(first), where=first != second)


def _warn_of_frozen_covariates(cohort: Cohort, change: Mapping[str, Any]) -> list[str]:
    """Subjects' own paths cannot stand in, because they are known only while they survive."""
    others = sorted({*cohort.formula.covariate_columns, *cohort.strata} - set(change))
    varies = cohort.frame[others].groupby(cohort.rows.outcome.subject).nunique().gt(1).any()
    if not varies.any():
        return []
    note = (
        f"{listed(varies.index[varies])} changes over time, but this contrast holds it at each "
        "subject's first value for ever. To follow a course, pass newdata=CovariatePath(...)."
    )
    warn(note, PredictionWarning)
    return [note]


def _times(
    mixture: Mixture, quantity: str, paths: Paths, times: Any, given: float, end: float
) -> Floats:
    """A hazard's default times include those at which it steps, so that plots step there too."""
    values = read_times(times, given, end)
    if times is not None or quantity != "hazard":
        return values
    cuts = [draws.specification.partition.lower for _, draws in mixture.parts]
    steps = np.concatenate([*cuts, paths.start])
    return np.union1d(values, steps[(steps > given) & (steps < end)])


def _end_of_follow_up(cohort: Cohort, arms: Sequence[Paths]) -> Floats:
    """For each patient, the last time observed in the stratum that they end up in."""
    ends = np.zeros(len(cohort.stratum_labels))
    np.maximum.at(ends, cohort.rows.stratum, cohort.rows.outcome.exit)
    return np.array([ends[arm.stratum[arm.first[1:] - 1]] for arm in arms]).min(axis=0)


def _notes(mixture: Mixture, arms: Sequence[Paths], given: float, horizon: float) -> list[str]:
    paths = arms[0]
    late = paths.start[paths.first[:-1]] > given
    if late.any():
        raise DataError(
            f"The covariate path of {listed(paths.labels[late])} starts after {given:g}, so the "
            "hazard before it is not known. Start it at 0, or pass its first start as given=."
        )
    notes = [f"Conditional on survival to {number(given)}."] if given else []
    rows = mixture.cohort.rows
    opens = pd.Series(rows.outcome.entry).groupby(rows.stratum).min().to_numpy()
    if given < (earliest := max(opens[arm.stratum[arm.first[:-1]]].max() for arm in arms)):
        notes.append(
            f"Nobody was at risk before {number(earliest)}, so the first hazard is carried back. "
            "Pass given= to start later."
        )
    return notes + warn_of_negative_hazards(mixture, arms, given, horizon)
