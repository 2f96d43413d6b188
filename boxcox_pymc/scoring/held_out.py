"""Score follow-up that the model has not seen."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.new_data import read_follow_up
from ..model.draws import Draws
from ..support.arrays import Floats, Ints
from ..support.errors import PredictionWarning, counted, listed, warn
from .pointwise import Pointwise, log_mean_exp
from .scores import standard_error

_LARGEST_QUIET_SHARE = 0.01  # of the draws, which costs a subject's score as much


def log_score(draws: Draws, data: Any, by_subject: bool) -> pd.Series:
    """The log predictive density. A draw that gives an event no hazard counts as density 0."""
    rows = read_follow_up(draws.specification.cohort, data, draws.specification.partition.lower)
    pointwise, outcome = Pointwise(draws, rows), rows.outcome

    def score(members: Ints) -> Floats:
        values = pointwise.log_likelihood(members)
        return np.column_stack([log_mean_exp(values), np.isneginf(values).mean(axis=1)])

    scores, impossible = pointwise.by_subject(score).T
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
    total = {"log_score": (weight * scores).sum(), "se": standard_error(scores, weight)}
    return pd.Series(total | {"subjects": weight.sum()})
