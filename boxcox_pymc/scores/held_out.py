"""Score follow-up that the model has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.cleaning import complete
from ..data.cohort import Cohort
from ..data.frames import as_frame, select
from ..data.outcome import Rows
from ..data.weighting import counts_units
from ..model.draws import Draws
from ..support.arrays import Floats, Ints
from ..support.errors import DataError, PredictionWarning, SamplingWarning, counted, listed, warn
from .criteria import limits_of_comparison, standard_error
from .pointwise import Pointwise, log_mean_exp

_LARGEST_QUIET_SHARE = 0.01  # of the draws, which costs a subject's score as much

# Some models' draws, and their weights.
Mixture = tuple[Sequence[Draws], Floats]


def log_score(hazards: Sequence[Mixture], data: Any, by_subject: bool) -> pd.Series:
    """The log predictive density. A draw that gives an event no hazard counts as density 0.

    With several `hazards`, as of competing causes, it is the sum of theirs.
    """
    frame, cohort = as_frame(data), hazards[0][0][0].model.cohort
    each = [fits[0].model.cohort.held_out(frame, _cuts(fits)) for fits, _ in hazards]
    rows, outcome = each[0].rows, each[0].rows.outcome
    if len({len(own.rows.outcome.subjects) for own in each}) > 1:
        raise DataError("The causes count subjects differently. Fit them all with the same id=.")
    if cohort.roles.sampling_weights is not None:
        outcome = replace(outcome, weight=outcome.weight / outcome.subject_weight.mean())
    if rows.background is not None and rows.expected is None:
        warn(" ".join(limits_of_comparison(cohort)), SamplingWarning)
    found = np.array([_scores(own, new, new.rows) for own, new in zip(hazards, each, strict=True)])
    scores, impossible = found[:, 0].sum(axis=0), found[:, 1].max(axis=0)
    if len(worst := np.argsort(-impossible)[: (impossible > _LARGEST_QUIET_SHARE).sum()]):
        with np.errstate(divide="ignore"):
            cost = -outcome.subject_weight @ np.log1p(-impossible)
        effect = f"lowers the score by {cost:.2g}" if np.isfinite(cost) else "makes the score −∞"
        warn(
            f"The hazard is held at zero at the event of {counted(len(worst), 'subject')} "
            f"({listed(outcome.subjects[worst])}), in up to {100 * impossible.max():.3g}% of the "
            f"draws, which {effect}. Check those rows, or use a smaller gamma.",
            PredictionWarning,
        )
    if by_subject:
        return pd.Series(scores, outcome.subjects, name="log_score")
    weight = outcome.subject_weight
    if (outcome.weight != weight[outcome.subject]).any():
        scores = np.sum(list(map(_by_weighted_rows, hazards, each)), axis=0)
    error = standard_error(scores, weight)
    if cohort.roles.design_based and not counts_units(each[0].roles) and np.isfinite(error):
        residuals = weight * (scores - np.average(scores, weights=weight))
        if (unit := _units(cohort, each[0])) is not None:
            error = float(np.linalg.norm(np.bincount(unit, residuals)))
    subjects = weight.sum() if cohort.roles.sampling_weights is None else len(weight)
    return pd.Series({"log_score": (weight * scores).sum(), "se": error, "subjects": subjects})


def _cuts(fits: Sequence[Draws]) -> Floats:
    return np.unique(np.concatenate([own.model.partition.lower for own in fits]))


def _scores(mixture: Mixture, new: Cohort, rows: Rows) -> tuple[Floats, Floats]:
    """Each subject's score, and the share of the draws under which they are impossible."""
    (fits, weights), each = mixture, []
    for own in fits:
        schema = own.model.cohort.schema  # in an average, only some models may have curves
        design = rows.design if schema.encoder is new.encoder else schema.encode(new.frame)[0]
        each.append(_in_one_fit(Pointwise(own, replace(rows, design=design))))
    scores, impossible = np.stack(each, axis=-1)
    return log_mean_exp(scores + np.log(weights * len(fits))), impossible @ weights


def _in_one_fit(pointwise: Pointwise) -> Floats:
    def score(members: Ints) -> Floats:
        values = pointwise.log_likelihood(members)
        return np.column_stack([log_mean_exp(values), np.isneginf(values).mean(axis=1)])

    return pointwise.by_subject(score).T


def _by_weighted_rows(mixture: Mixture, new: Cohort) -> Floats:
    """Each subject's sum of their rows' scores, weighted relative to their first row."""
    outcome, apart = new.rows.outcome, new.rows.take(np.arange(len(new.frame)))
    terms = outcome.weight * _scores(mixture, new, apart)[0]
    return np.bincount(outcome.subject, terms) / outcome.subject_weight


def _units(cohort: Cohort, new: Cohort) -> Ints | None:
    """Each subject's sampling unit, unless the subjects are independent and their weights count."""
    frame, roles, outcome, name = new.frame, new.roles, new.rows.outcome, cohort.roles.cluster
    if name is not None and name in frame:
        labels = complete(select(frame, [name]))[name]
        unit = labels.iloc[outcome.first_and_last_rows()[0]].factorize()[0]
        if unit.max() > 0:
            return unit
    if name is not None:
        warn(
            f"The scored data need two or more clusters in a column {name!r}. Without them, se "
            "takes the subjects as independent, and may be too small.",
            PredictionWarning,
        )
    return None if roles.sampling_weights is None else np.arange(len(outcome.subjects))
