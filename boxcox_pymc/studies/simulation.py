"""Draw data from the model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..data.cleaning import complete
from ..data.frames import as_frame, select
from ..data.partition import read_cuts
from ..model.hazard import breaks_constraint, hazard, read_gamma
from ..prediction.curves import Curves
from ..support.arrays import Floats
from ..support.errors import DataError, is_number, named_rows, require_choice
from ..support.settings import read_seed


def simulate(
    covariates: Any,
    beta: Mapping[str, float],
    *,
    gamma: float,
    baseline: float | Sequence[float],
    cuts: Sequence[float] = (),
    censoring: float = 0.0,
    constraint: str = "paper",
    frailty: str | None = None,
    frailty_sd: float | None = None,
    visits: Sequence[float] | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Draw event times from the hazard (λ_j^γ + γ β'z)^(1/γ).

    Parameters
    ----------
    covariates : DataFrame or dict
        A row for each subject.
    beta : dict of str to float
        The coefficient of each numeric column that has an effect.
    gamma : float
        From 0 (proportional hazards) to 1 (additive hazards).
    baseline : float or list of float
        λ in each interval: the hazard when those columns are all 0.
    cuts : list of float
        The times at which the baseline changes, one fewer than its values.
    censoring : float
        The expected share of censored subjects. Censoring times are uniform from 0 to a limit
        that is solved for. With `visits`, events after the last visit are censored too.
    constraint : {"paper", "floor"}
        Whether a negative hazard is refused, or held at zero.
    frailty : str, optional
        The column of clusters, each of which draws a gamma frailty with mean 1.
    frailty_sd : float, optional
        That frailty's SD.
    visits : list of float, optional
        The only times at which subjects are seen, until they are censored.
    random_seed : int or Generator, optional
        The same seed gives the same data.

    Returns
    -------
    DataFrame
        The covariates, with ``time`` and ``event``. With `visits` they have ``left`` and ``right``
        instead, for ``Surv(left, right, type="interval2")``; ``right`` is ∞ if no event was seen.

    Raises
    ------
    DataError
        If a subject's hazard would be negative.

    Examples
    --------
    >>> simulate({"arm": [0, 1] * 50}, {"arm": -0.3}, gamma=0.5, baseline=1.0).columns.tolist()
    ['arm', 'time', 'event']
    """
    fixed = read_gamma(gamma)
    if fixed == "estimate":
        raise ValueError("simulate needs the true gamma, as a number from 0 to 1.")
    if not is_number(censoring) or not 0 <= censoring < 1:
        raise ValueError(
            f"censoring must be a share from 0 to below 1, such as 0.25, not {censoring!r}."
        )
    starts, levels = np.append(0.0, read_cuts(cuts)), np.atleast_1d(baseline).astype(np.float64)
    if levels.shape != starts.shape or not (np.isfinite(levels) & (levels > 0)).all():
        raise ValueError(
            f"baseline must be {len(starts)} positive hazards, one more than there are cuts, "
            f"not {baseline!r}."
        )
    require_choice("constraint", constraint, ("paper", "floor"))
    frame = as_frame(covariates)
    written = ("time", "event") if visits is None else ("left", "right")
    for name in set(written).intersection(frame.columns):
        raise DataError(
            f"The covariates have a column {name!r}, which simulate writes. Drop or rename it."
        )
    eta = _linear_predictor(frame, beta)[:, None]
    negative = breaks_constraint(levels**fixed, eta, fixed).any(axis=1)
    if constraint == "paper" and negative.any():
        raise DataError(
            f"The hazard would be negative in {named_rows(frame.index, negative)}: λ^γ + γ β'z is "
            "below 0. Raise the baseline, shrink beta, bound the covariates, or pass "
            "constraint='floor'."
        )
    rng = np.random.default_rng(read_seed(random_seed))
    rates = hazard(levels, eta, fixed) * _frailties(frame, frailty, frailty_sd, rng)
    curves = Curves.of_rates(starts, rates)
    time = curves.time_to_reach(rng.exponential(size=eta.shape)[:, None])[:, 0, 0]
    endless = np.isinf(time)
    if endless.any() and (endless.mean() >= censoring if censoring else visits is None):
        raise DataError(
            f"The last hazard is 0 in {named_rows(frame.index, endless)}, so there is no event "
            "time. Raise the baseline, or ask for more censoring."
        )
    limit = _censoring_limit(curves, censoring) * rng.random(len(time)) if censoring else np.inf
    if visits is None:
        return frame.assign(time=np.minimum(time, limit), event=(time <= limit).astype(np.int64))
    seen = np.array([0.0, *_read_visits(visits), np.inf])
    before = np.maximum(np.searchsorted(seen, np.minimum(time, limit)) - 1, 0)
    right = np.where(seen[before + 1] <= limit, seen[before + 1], np.inf)
    return frame.assign(left=seen[before], right=right)


def _read_visits(visits: Any) -> Floats:
    times = np.asarray(visits)
    usable = times.ndim == 1 and times.dtype.kind in "iuf"
    if not usable or not (np.isfinite(times) & (times >= 0)).all() or not times.any():
        raise ValueError(f"visits must be a list of times after 0, not {visits!r}.")
    return np.unique(times[times > 0]).astype(np.float64)


def _frailties(frame: pd.DataFrame, column: Any, sd: Any, rng: np.random.Generator) -> Floats:
    """A column with each row's frailty."""
    if (column is None) != (sd is None) or not (sd is None or (is_number(sd) and sd >= 0)):
        raise ValueError("Give frailty=, the clusters' column, with a frailty_sd= of 0 or more.")
    if column is None:
        return np.ones((1, 1))
    cluster, labels = pd.factorize(complete(select(frame, [column]))[column])
    return rng.gamma(sd**-2.0, sd**2, len(labels))[cluster, None] if sd else np.ones((1, 1))


def _linear_predictor(frame: pd.DataFrame, beta: Any) -> Floats:
    if not isinstance(beta, Mapping | pd.Series) or not all(map(is_number, dict(beta).values())):
        raise ValueError(f"beta must be a dict of numbers, such as {{'arm': -0.3}}, not {beta!r}.")
    used = complete(select(frame, list(dict(beta))))
    for name, column in used.items():
        if column.dtype.kind not in "biuf" or not np.isfinite(column.to_numpy(np.float64)).all():
            raise DataError(
                f"Column {name!r} must hold finite numbers. Code categories as 0/1 columns."
            )
    return used.to_numpy(np.float64) @ np.array(list(dict(beta).values()), np.float64)


def _censoring_limit(curves: Curves, share: float) -> float:
    """The c at which uniform censoring on (0, c) has chance `share`: that chance is RMST(c) / c."""

    def excess(log_limit: float) -> float:
        limit = np.exp([log_limit])
        return float(curves.evaluate("rmst", limit).mean() / limit[0]) - share

    if excess(300) > 0:
        raise DataError(
            "Too many subjects have a last hazard of 0 for so little censoring. Ask for more."
        )
    return float(np.exp(brentq(excess, -300, 300)))
