"""The measures at one time, as R's survival and riskRegression define them.

Each is a function of the subjects' weights, so that a resample is only another set of weights.
"""

import numpy as np
from scipy.special import expit, logit

from ..support.arrays import Bools, Floats
from .pairs import Pairs
from .subjects import CENSORED, COMPETING, Subjects

MEASURES = ("c_harrell", "c_uno", "auc", "brier", "ipa", "observed_expected", "calibration_slope")
LEAST_RISK = 1e-12  # and 1 less it the greatest, so that a logit is finite
_MOST_ITERATIONS = 40


class Outcomes:
    """Who is known, at some time, to have had the event or not to have had it."""

    def __init__(self, subjects: Subjects, time: float) -> None:
        self.cases, beyond = subjects.cases(time), subjects.time > time
        self.competing = (subjects.status == COMPETING) & ~beyond
        self.censored = (subjects.status == CENSORED) & ~beyond
        # Each subject's place among the distinct times. All who pass `time` share the last.
        self.tick = np.unique(np.where(beyond, np.inf, subjects.time), return_inverse=True)[1]

    def inverse_censoring(self, weight: Floats) -> Floats:
        """1 / G(T−), or 1 / G(time) for those who pass it, and 0 for those censored by then.

        G is the reverse Kaplan–Meier curve, in which events leave before censorings at a tie.
        """
        leaving = np.bincount(self.tick, weight)
        censored = np.bincount(self.tick, weight * self.censored)
        staying = np.cumsum(leaving[:0:-1])[::-1]
        lost = np.divide(censored[:-1], staying, out=np.zeros(len(staying)), where=staying > 0)
        return np.append(1, np.cumprod(1 + lost))[self.tick] * ~self.censored

    def risk(self, weight: Floats) -> float:
        """The observed risk. It equals Kaplan and Meier's, or Aalen and Johansen's."""
        return (weight * self.inverse_censoring(weight)) @ self.cases / weight.sum()


class Measures:
    """`MEASURES` of some predicted risks."""

    def __init__(self, subjects: Subjects, risk: Floats, time: float) -> None:
        self._outcomes = own = Outcomes(subjects, time)
        self._risk, self._errors, fold = risk, (own.cases - risk) ** 2, subjects.fold
        self._cases = np.flatnonzero(own.cases)
        # One who is censored at the time of an event is known to have outlived it.
        self._later = Pairs(risk, own.cases, 2 * own.tick + own.censored, fold)
        self._controls = Pairs(risk, own.cases, 1 - own.cases, fold)
        # After a competing event the one in question never comes (Wolbers and others, 2014).
        key = own.competing - 2 * own.tick
        self._earlier = Pairs(risk, own.cases, key, fold) if own.competing.any() else None
        x, weight = logit(np.clip(risk, LEAST_RISK, 1 - LEAST_RISK)), subjects.weight
        centres = np.bincount(fold, weight * x) / np.bincount(fold, weight)
        self._logits = (x - centres[fold]).round(12)  # rounding is no spread

    def __call__(self, weight: Floats) -> Floats:
        """Their values. One that these weights leave undefined is NaN."""
        own, cases, total = self._outcomes, self._cases, weight.sum()
        inverse = own.inverse_censoring(weight)
        known = weight * inverse
        harrell = self._later.count(weight)
        uno = harrell * inverse[cases]
        if self._earlier is not None:
            harrell += self._earlier.count(weight * own.competing)
            uno += self._earlier.count(known * own.competing)
        controls = self._controls.count(known)
        pairs = np.array([harrell @ weight[cases], uno @ known[cases], controls @ known[cases]])
        observed, brier = known[cases].sum() / total, known @ self._errors / total
        null_brier = observed * (1 - observed)
        ratios = [*pairs, (brier, 1), (null_brier - brier, null_brier)]
        ratios += [(observed, weight @ self._risk / total)]
        values = [top / bottom if bottom > 0 else np.nan for top, bottom in ratios]
        return np.array([*values, _logistic_slope(self._logits, own.cases, known)])


def _logistic_slope(x: Floats, y: Bools, weight: Floats) -> float:
    """The slope of a weighted logistic regression, by Newton's method."""
    used = np.flatnonzero(weight)
    x, y, weight = x[used], y[used], weight[used] / weight.sum()
    if y.all() or not y.any() or x[y].min() >= x[~y].max() or x[y].max() <= x[~y].min():
        return np.nan  # no finite slope is best
    columns = np.array([np.ones(len(x)), x])
    estimate = np.array([logit(weight @ y), 0.0])
    for _ in range(_MOST_ITERATIONS):
        fitted = expit(estimate @ columns)
        information = (columns * (weight * fitted * (1 - fitted))) @ columns.T
        step = np.linalg.lstsq(information, columns @ (weight * (y - fitted)), rcond=None)[0]
        length = np.sqrt(abs(step @ information @ step) / max(information[0, 0], 1e-300))
        estimate += step / max(length, 1)  # a long step can overshoot
        if length < 1e-5:  # Newton's next would be about its square
            return estimate[1]
    return np.nan
