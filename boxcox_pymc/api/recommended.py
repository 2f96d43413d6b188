"""One call from a frame to a fit."""

from typing import Any

from ..support.settings import Settings
from .fit import Fit
from .model import BoxCoxHazard
from .options import Options, with_options


@with_options
def fit(formula: str, data: Any, **options: Any) -> Fit:
    """Build a model and sample it.

    The defaults leave to the data what they can decide: γ is estimated, the baseline is smooth,
    and no single row limits the effects. A default that acted says so in the printed fit.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ x + y"`` or ``"Surv(start, stop, event) ~ x + y"``. The event may be
        a comparison, such as ``status == 2``. For events seen only at visits, the outcome is
        ``Surv(left, right, type="interval2")``, and for a table of counts it is
        ``Rate(events, person_time)`` or ``Rate(start, stop, events, person_time)``. The right-hand
        side is formulaic's, with ``s(x)`` for a curve, ``tv(x)`` for an effect that drifts,
        ``shrink(...)`` for many predictors and ``(1 | centre)`` for groups.
    data : DataFrame
        A pandas or polars frame, or any other table. It is never changed.
    gamma : float or "estimate", default "estimate"
        From 0 (proportional hazards) to 1 (additive hazards).
    intervals : int or "smooth", default None
        The number of baseline intervals, J, each with about as many events. ``"smooth"`` takes up
        to 40, or `cuts`, and ties them by a random walk. None means ``"smooth"``, but a table of
        counts has its own bands, and `YinIbrahimPrior` has 5 intervals.
    cuts : list of float, default None
        The times at which the baseline changes. With strata, one list for all or a dict of lists.
        It also changes wherever ``tv(x, cuts=)`` lets an effect jump.
    constraint : {"floor", "paper"}, default None
        The floor holds a hazard at zero where it would be negative. The paper's constraint keeps
        every row's hazard non-negative at all times, so that the most extreme row bounds β. None
        means the floor, but `YinIbrahimPrior` brings the paper's.
    prior : StandardizedPrior or YinIbrahimPrior, default None
        None means ``StandardizedPrior()``.
    curves : bool, default True
        Where γ is estimated, each measurement may bend, so that its shape does not decide γ. False
        takes the formula as written, as a fixed γ does.
    id : str, default None
        The column that says whose row each is, where subjects have several.
    strata : str or list of str, default None
        Columns whose levels each get their own baseline.
    frailty : str or False, default None
        The column of clusters, each of which has a gamma frailty that multiplies its hazards. The
        cells of an overdispersed table get one each, unless this is False.
    cluster : str or False, default None
        The column of sampling clusters, for intervals that are robust to their correlation. Where
        subjects have several events it is `id`, unless this is False.
    weights : str, default None
        The column of counts: a row of weight k is k such subjects. If it has fractions, they are
        sampling weights.
    sampling_weights : str or False, default None
        The column of survey, propensity or case–cohort weights, which make intervals robust. False
        takes fractional `weights` for counts.
    background : str or LifeTable, default None
        A known hazard, such as the population's, beside which ours is the excess hazard: a life
        table, or the column that holds it at each row's exit, per unit of the data's time.
    time_unit : {"days", "weeks", "months", "years"}, default None
        With it, rates print per 1,000 person-years, axes are labelled, and time can be discounted.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that lack a value which the model uses.
    share_strata : bool, default True
        Whether small strata, such as matched sets, share one baseline's shape.
    recentre : bool, default True
        If the patient at the mean covariates has no hazard, move the reference to the events' mean.
    **options
        The sampler's, as for `BoxCoxHazard.fit`: ``random_seed=None``, ``draws=1000``,
        ``chains=4``, ``progressbar=True`` and others.

    Returns
    -------
    Fit

    Raises
    ------
    DataError
        If the data cannot be used as it is. The message names the remedy.

    Warns
    -----
    SamplingWarning
        If the sampler gives cause for doubt, or something other than the data decides the fit.
    MisfitWarning
        If the model misses the data by enough to change a conclusion: see `Fit.advice`.

    Examples
    --------
    >>> import boxcox_pymc as bc
    >>> formula = "Surv(time, event) ~ hormonal + s(nodes)"
    >>> fit = bc.fit(formula, bc.datasets.load_gbsg2(), random_seed=1)
    >>> fit.summary().index.tolist()
    ['hormonal', 's(nodes)', 's(nodes) sd', 's(nodes) edf', 'baseline_sd', 'gamma']
    """
    asked, sampling = Options.read(options)
    method = Settings.read(**{n: v for n, v in sampling.items() if n != "progressbar"}).method
    asked.refuse_conflicts(formula, method)
    return BoxCoxHazard._of(asked.model(asked.cohort(formula, data)), asked).fit(**sampling)
