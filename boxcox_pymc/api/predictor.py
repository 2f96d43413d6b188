"""The predictions that a fit and an average of fits have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data.new_data import read_follow_up
from ..prediction.mixture import Mixture
from ..prediction.paths import Paths
from ..prediction.questions import read_given, read_shares
from ..prediction.recipes import (
    CONTRASTS,
    contrast_recipe,
    quantity_recipe,
    warn_of_negative_hazards,
)
from ..scoring.pointwise import by_subject, log_likelihood, log_mean_exp
from ..scoring.scores import standard_error
from ..support.arrays import Floats, Ints
from ..support.errors import require_choice
from . import display
from .prediction import Prediction

_SHARED_SECTIONS = """

        Parameters
        ----------
        patients : DataFrame, dict, Series or CovariatePath, optional
            The columns that the formula reads. Index labels are kept. A model without covariates
            needs none.
        times : float or list of float, optional
            By default, 101 times up to the end of follow-up, and for hazards their steps.
        given : float, optional
            Condition on survival to this time. `times` stay on the original clock.

        Returns
        -------
        Prediction

        Warns
        -----
        PredictionWarning
            If a hazard is negative in some draws, where it is held at zero.
        """


def _with_shared_sections(method: Any) -> Any:
    method.__doc__ = (method.__doc__ or "").rstrip() + _SHARED_SECTIONS
    return method


class Predictor(display.Displayed):
    """Predicts, draw by draw and in closed form."""

    @property
    @abstractmethod
    def _mixture(self) -> Mixture: ...

    @_with_shared_sections
    def survival(
        self, patients: Any = None, times: ArrayLike | None = None, *, given: float | None = None
    ) -> Prediction:
        """Predict the probability of being free of the event at each time."""
        return Prediction(
            quantity_recipe(self._mixture, "survival", patients, times, read_given(given))
        )

    @_with_shared_sections
    def hazard(
        self, patients: Any = None, times: ArrayLike | None = None, *, given: float | None = None
    ) -> Prediction:
        """Predict the hazard at each time, in events per unit of time."""
        return Prediction(
            quantity_recipe(self._mixture, "hazard", patients, times, read_given(given))
        )

    @_with_shared_sections
    def cumulative_hazard(
        self, patients: Any = None, times: ArrayLike | None = None, *, given: float | None = None
    ) -> Prediction:
        """Predict the cumulative hazard, −log S, at each time."""
        return Prediction(
            quantity_recipe(self._mixture, "cumulative_hazard", patients, times, read_given(given))
        )

    @_with_shared_sections
    def rmst(
        self, patients: Any = None, times: ArrayLike | None = None, *, given: float | None = None
    ) -> Prediction:
        """Predict the restricted mean survival time: the mean of min(T, t), counted from 0."""
        return Prediction(
            quantity_recipe(self._mixture, "rmst", patients, times, read_given(given))
        )

    def quantile(
        self, patients: Any = None, q: ArrayLike = 0.5, *, given: float | None = None
    ) -> Prediction:
        """Predict the time by which a share `q` of such patients has had the event.

        Parameters
        ----------
        patients : DataFrame, dict, Series or CovariatePath, optional
            As for `survival`.
        q : float or list of float
            0.5 gives the median, and 0.25 the time at which survival is 0.75.
        given : float, optional
            Condition on survival to this time. The answer stays on the original clock.

        Returns
        -------
        Prediction
            With ``q`` in place of ``time``. A draw whose last hazard is zero may give ∞.
        """
        return Prediction(
            quantity_recipe(self._mixture, "quantile", patients, read_shares(q), read_given(given))
        )

    def contrast(
        self,
        kind: str,
        change: Mapping[str, tuple[Any, Any]],
        times: ArrayLike | None = None,
        newdata: Any = None,
        *,
        given: float | None = None,
    ) -> Prediction:
        """Compare the second value of a covariate with the first, over time.

        Parameters
        ----------
        kind : {"hazard_ratio", "hazard_difference", "survival_difference", "rmst_difference"}
            What to compare, and how.
        change : dict
            Such as ``{"hormonal": (0, 1)}``. Several columns may change together.
        times : float or list of float, optional
            By default, 101 times up to the end of follow-up, and for hazards their steps.
        newdata : DataFrame, dict, Series or CovariatePath, optional
            The patients' other covariates. By default the contrast is standardised: it compares
            the fitted population's survival curve with everyone at one value and at the other.
            That hazard ratio is marginal, so it drifts from exp(β) even at γ = 0.
        given : float, optional
            Condition on survival to this time.

        Returns
        -------
        Prediction
            Its summary has the probabilities of lying below and above no effect.
        """
        require_choice("kind", kind, CONTRASTS)
        return Prediction(
            contrast_recipe(self._mixture, kind, change, times, newdata, read_given(given))
        )

    def log_score(self, data: Any, *, pointwise: bool = False) -> pd.Series:
        """Score held-out follow-up by its log predictive density. Higher is better.

        Parameters
        ----------
        data : DataFrame
            New subjects, with the outcome and covariates of the formula.
        pointwise : bool
            Give each subject's score in place of the total.

        Returns
        -------
        Series
            ``log_score``, its standard error ``se``, and the number of ``subjects``.
        """
        mixture = self._mixture
        rows = read_follow_up(
            mixture.cohort,
            data,
            np.concatenate([d.specification.partition.lower for _, d in mixture.parts]),
        )
        outcome = rows.outcome
        first, last = outcome.first_and_last_rows()
        warn_of_negative_hazards(
            mixture, [Paths.observed(rows)], outcome.entry[first], outcome.exit[last]
        )

        def score(members: Ints) -> Floats:
            return log_mean_exp(mixture.gather(partial(log_likelihood, rows=rows, members=members)))

        scores = by_subject(score, rows, len(mixture))
        if pointwise:
            return pd.Series(scores, outcome.subjects, name="log_score")
        total = {"log_score": np.sum(scores), "se": standard_error(scores), "subjects": len(scores)}
        return pd.Series(total)
