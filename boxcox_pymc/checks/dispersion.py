"""Whether a table's counts vary about their fitted values by more than Poisson counts do."""

import numpy as np
from scipy.special import chdtrc

from ..model.draws import Draws
from .residuals import residuals

_LEVEL, _DRAWS = 0.05, 1000


def overdispersed(draws: Draws) -> bool:
    """Whether the cells of a fit without frailty or a sampling design ask for a frailty each.

    For large counts this is Pearson's test. A squared residual is set against the count itself, so
    that one event in a nearly empty cell proves nothing, and the χ² has the sum's first three
    moments. A cell's leverage is the posterior variance of its fitted count, over that count.
    """
    cells, repeats = residuals(draws.thinned(_DRAWS)), draws.model.cohort.rows.outcome.weight
    count, fitted, sd = (cells[name].to_numpy() for name in ("events", "cox_snell", "sd"))
    if (rows := draws.model.cohort.rows).expected is not None:
        # No excess can lower a count, so a shortfall where there is none says nothing of spread.
        known = rows.expected * rows.outcome.size
        count = np.where(fitted < known + np.sqrt(known), np.maximum(count, known), count)
    left, weight = 1 - sd**2 / fitted.clip(1e-300), 1 / (fitted + 1)
    excess = repeats @ (weight * ((count - fitted) ** 2 - left * count))
    variance = 2 * repeats @ (left * (weight * fitted) ** 2)
    third = repeats @ (left * weight**3 * fitted**2 * (8 * fitted + 4))
    if variance < 1 or third <= 0:  # the model leaves the counts no room to differ from it
        return False
    freedom = 8 * variance**3 / third**2
    statistic = freedom + excess * np.sqrt(2 * freedom / variance)
    return bool(chdtrc(freedom, max(statistic, 0)) < _LEVEL)
