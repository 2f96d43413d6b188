"""Times that are too coarse to be taken as exact, as whole years may be."""

import numpy as np
from scipy.special import digamma

from ..support.errors import DataError
from .cohort import Cohort
from .nonparametric import weight_at_risk

_LARGE_BIAS, _STANDARD_ERRORS = 0.02, 2  # in survival, whose interval would then miss


def refuse_coarse_times(cohort: Cohort) -> None:
    """Taken as exact, d events among n at the end of a step leave exp(−d/n), and not 1 − d/n."""
    seen, kind = cohort.seen, cohort.outcome
    if not (kind.has_subjects and kind.has_exact_times) or seen.has_repeated_events:
        return
    ended = seen.event & (seen.exit > 0)
    times, which = np.unique(seen.exit[ended], return_inverse=True)
    d = np.bincount(which, seen.counts[ended])
    n = weight_at_risk(seen.entry, seen.exit, seen.sizes, times)
    # The events one by one, as in Efron's method, so that untied times have no bias.
    right = np.exp(-np.cumsum(digamma(n + 1) - digamma(n - d + 1)))
    ours = np.exp(-np.cumsum(d / n))
    error = ours * np.cumsum(d / n**2) ** 0.5
    bias = (ours - right) * (ours - right > _STANDARD_ERRORS * error)
    if bias.max(initial=0) > _LARGE_BIAS:
        worst = bias.argmax()
        raise DataError(
            f"So many events share each time in '{cohort.time_label}' that they cannot be taken as "
            f"exact: survival to {times[worst]:g} would be {ours[worst]:.0%}, and not "
            f"{right[worst]:.0%}, and effects too weak. Give the span in which each event fell, "
            "with Surv(left, right, type='interval2'). Or put every event, of any cause, at the "
            "middle of its span, and pass the spans' ends as cuts=."
        )
