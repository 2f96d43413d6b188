"""CPO and DIC (the paper's section 4), LOO and WAIC, each a sum over subjects."""

import numpy as np
import pandas as pd

from ..model.draws import Draws
from ..support.arrays import Floats, Ints
from ..support.compat import loo_ddof
from .pointwise import by_subject, log_likelihood, log_mean_exp
from .psis import leave_one_out

POINTWISE = ["lpml", "dic", "p_dic", "elpd_loo", "p_loo", "pareto_k", "elpd_waic", "p_waic"]
CRITERIA = {"lpml": "lpml", "dic": "dic", "loo": "elpd_loo", "waic": "elpd_waic"}


def pointwise_scores(draws: Draws, efficiency: float, cores: int) -> pd.DataFrame:
    """Each subject's term in every score. `efficiency` is the parameters' mean ESS per draw."""
    rows, mean = draws.specification.cohort.rows, draws.mean()
    at_mean = by_subject(lambda members: log_likelihood(mean, rows, members), rows, 1, cores)[:, 0]

    def reduce(members: Ints) -> Floats:
        values = log_likelihood(draws, rows, members)
        moments = values.mean(axis=1), values.var(axis=1), log_mean_exp(values)
        return np.column_stack([log_cpo(values), *moments, *leave_one_out(values, efficiency)])

    lpml, average, variance, lppd, elpd_loo, k = by_subject(reduce, rows, len(draws), cores).T
    p_dic = 2 * (at_mean - average)
    columns = (
        lpml,
        p_dic - 2 * average,
        p_dic,
        elpd_loo,
        lppd - elpd_loo,
        k,
        lppd - variance,
        variance,
    )
    return pd.DataFrame(dict(zip(POINTWISE, columns, strict=True)))


def log_cpo(log_likelihood: Floats) -> Floats:
    """The log of the likelihood's harmonic mean over the draws."""
    return -log_mean_exp(-log_likelihood)


def total_scores(pointwise: pd.DataFrame) -> pd.Series:
    """Sum the subjects' terms."""
    totals = pointwise.sum(skipna=False).rename({"pareto_k": "max_pareto_k"})
    totals["max_pareto_k"] = pointwise["pareto_k"].max()
    totals["se_loo"] = standard_error(pointwise["elpd_loo"].to_numpy(), loo_ddof())
    order = ["lpml", "dic", "p_dic", "elpd_loo", "se_loo", "p_loo", "max_pareto_k"]
    return totals[[*order, "elpd_waic", "p_waic"]]


def standard_error(terms: Floats, ddof: int = 0) -> float:
    """The standard error of a sum over subjects."""
    with np.errstate(invalid="ignore"):
        return float(np.sqrt(len(terms) * terms.var(ddof=min(ddof, len(terms) - 1))))
