"""Cox–Snell, martingale and deviance residuals."""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ..model.draws import Draws
from ..support.arrays import Floats, Ints
from .pointwise import Pointwise


def residuals(draws: Draws) -> pd.DataFrame:
    """Compare each subject's events with the hazard that they ran up while at risk."""
    rows, pointwise = draws.specification.cohort.rows, Pointwise(draws)

    def moments(members: Ints) -> Floats:
        values = pointwise.expected_events(members)
        return np.column_stack([values.mean(axis=1), values.std(axis=1, ddof=1)])

    expected, sd = pointwise.by_subject(moments).T
    events = np.bincount(rows.outcome.subject, rows.outcome.event)
    martingale = events - expected
    half_deviance = xlogy(events, events) - xlogy(events, expected) - martingale
    columns = {
        "events": events.astype(np.int64),
        "cox_snell": expected,
        "martingale": martingale,
        "deviance": np.sign(martingale) * np.sqrt(2 * np.maximum(half_deviance, 0)),
        "sd": sd,
    }
    return pd.DataFrame(columns, rows.outcome.subjects)
