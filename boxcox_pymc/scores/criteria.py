"""CPO and DIC (the paper's section 4), LOO and WAIC, each a sum over subjects."""

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..model.draws import Draws
from ..support import compat
from ..support.arrays import Floats
from ..support.progress import Report, ignore
from .pointwise import Pointwise, log_mean_exp
from .psis import SHORTEST_TAIL, leave_one_out

POINTWISE = ["lpml", "dic", "p_dic", "elpd_loo", "p_loo", "pareto_k", "elpd_waic", "p_waic"]
CRITERIA = {"lpml": "lpml", "dic": "dic", "loo": "elpd_loo", "waic": "elpd_waic"}
_CHECKED_SUBJECTS = 16
_HARMLESS_VARIANCE = 1e-3


def why_invalid(cohort: Cohort) -> list[str]:
    """Why a fit's scores are not what their names say, if they are not."""
    if cohort.roles.scores_hold:
        return []
    return [
        "Scores are not valid under sampling_weights= or cluster=: they take the subjects for an "
        "independent, equal sample and the draws for a posterior. Take any ranking as a rough "
        "guide, and do not report them; score held-out data with log_score."
    ]


def limits_of_comparison(cohort: Cohort) -> list[str]:
    """What the scores may not be compared with."""
    if not cohort.outcome.has_subjects:
        return ["Scores leave out a cell at a time, and compare only fits of these same cells."]
    if isinstance(cohort.roles.background, str):
        return [
            "Scores leave out the background's cumulative hazard, which a column does not tell. "
            "They compare fits with this same background, and not with any other fit."
        ]
    return []


def pointwise_scores(
    draws: Draws, efficiency: float, cores: int, report: Report | None
) -> pd.DataFrame:
    """Each subject's term in every score. `efficiency` is the parameters' mean ESS per draw."""
    plugged_in, pointwise = Pointwise(draws.mean()), Pointwise(draws)
    at_mean = plugged_in.by_subject(plugged_in.log_likelihood, cores, ignore)[:, 0]
    with compat.usual_dimensions():  # once for all the threads, which share ArviZ's settings
        score = accelerated if _equals_arviz(pointwise, at_mean, efficiency) else by_arviz
        lpml, average, lppd, waic, loo, k = pointwise.by_subject(
            lambda members: score(pointwise.log_likelihood(members), efficiency), cores, report
        ).T
    # Under the floor, the hazard of an event can be 0 at the means though not in any draw.
    p_dic = 2 * np.where(np.isfinite(at_mean), at_mean - average, lppd - average)
    columns = lpml, p_dic - 2 * average, p_dic, loo, lppd - loo, k, waic, lppd - waic
    return pd.DataFrame(dict(zip(POINTWISE, columns, strict=True)))


def _equals_arviz(pointwise: Pointwise, at_mean: Floats, efficiency: float) -> bool:
    """Whether `accelerated` gives this ArviZ's scores, for the subjects who fit worst.

    ArviZ defines them, but takes one subject at a time, and 8 to 16 times as long.
    """
    outcome = pointwise.rows.outcome
    order, worst = outcome.in_subject_order(), np.argsort(at_mean)[:_CHECKED_SUBJECTS]
    values = pointwise.log_likelihood(order[np.isin(outcome.subject[order], worst)])
    ours, theirs = accelerated(values, efficiency), by_arviz(values, efficiency)
    return np.allclose(ours, theirs, 1e-7, 1e-7, equal_nan=True)


def by_arviz(values: Floats, efficiency: float) -> Floats:
    """Log CPO, mean, lppd, WAIC, LOO and Pareto k, from log-likelihoods as (subject, draw).

    ArviZ 1 raises where the tail of the weights is flat, or too short to smooth.
    """
    length = compat.pareto_tail(values.shape[1], efficiency)[0]
    lowest = values.min(axis=1, keepdims=True)
    flat = (values <= lowest + np.finfo(float).tiny).sum(axis=1) >= length
    odd = flat | ~np.isfinite(lowest[:, 0]) | (not SHORTEST_TAIL <= length < values.shape[1])
    scores = np.empty((len(values), 6))
    if odd.any():
        scores[odd], values = accelerated(values[odd], efficiency), values[~odd]
    if len(values):
        variance, waic = values.var(axis=1), compat.waic(values)
        waic = log_mean_exp(values) - variance if waic is None else waic
        lppd = waic + variance
        cpo = -log_mean_exp(-values)  # the likelihood's harmonic mean
        loo = compat.loo(values, efficiency)
        scores[~odd] = np.column_stack([cpo, values.mean(axis=1), lppd, waic, *loo])
    return scores


def accelerated(values: Floats, efficiency: float) -> Floats:
    """The same, for all the subjects at once."""
    length, keeps_ties = compat.pareto_tail(values.shape[1], efficiency)
    with np.errstate(all="ignore"):
        cpo, lppd, loo, k = leave_one_out(values, min(length, values.shape[1] - 1), keeps_ties)
        mean, waic = values.mean(axis=1), lppd - values.var(axis=1)
    return np.column_stack([cpo, mean, lppd, waic, loo, k])


def total_scores(pointwise: pd.DataFrame, weight: Floats) -> pd.Series:
    """Sum the subjects' terms."""
    totals = pointwise.mul(weight, axis=0).sum(skipna=False).rename({"pareto_k": "max_pareto_k"})
    totals["max_pareto_k"] = pareto_k(pointwise).max()
    totals["se_loo"] = standard_error(pointwise["elpd_loo"].to_numpy(), weight, compat.loo_ddof())
    order = ["lpml", "dic", "p_dic", "elpd_loo", "se_loo", "p_loo", "max_pareto_k"]
    return totals[[*order, "elpd_waic", "p_waic"]]


def pareto_k(pointwise: pd.DataFrame) -> Floats:
    """Each subject's k, but 0 in place of a high one where the weights are too even to matter.

    Under the floor, a hazard that is zero in nearly every draw gives such a tail.
    """
    harmless = (pointwise["p_waic"] < _HARMLESS_VARIANCE) & ~(pointwise["pareto_k"] < 0.5)
    return np.where(harmless, 0.0, pointwise["pareto_k"])


def standard_error(terms: Floats, weight: Floats, ddof: int = 0) -> float:
    """The standard error of a weighted sum over subjects; ∞ if a term is."""
    if not np.isfinite(terms).all():
        return np.inf
    count, squares = weight.sum(), weight @ (terms - np.average(terms, weights=weight)) ** 2
    return float(np.sqrt(squares * count / (count - ddof if count > ddof else count)))
