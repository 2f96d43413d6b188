"""Find a covariate that changes with time, and so stands in for a baseline that is too coarse.

Where the baseline cannot follow the hazard, the change is put down to whatever else changes then.
We find that part of each coefficient's score, and take it away in one Newton step.
"""

import numpy as np

from ..data.cohort import Cohort
from ..model.draws import Draws
from ..support.arrays import Bools, Floats
from ..support.errors import listed, number
from ..support.finding import Finding
from .bins import Bins, event_times
from .regression import GAMMA, inverted
from .sums import Sums

_STEPS, _EVENTS_IN_A_STEP = 40, 5
_MOST_CHANGES = 30
# A shift matters if it is above a posterior SD, and no trifle: in standard units, and as a share
# of the coefficient. It must be above so many of its own standard errors too.
_LEAST_SHIFT, _LEAST_SHARE, _ERRORS = 0.01, 0.1, 2.0


def findings(draws: Draws) -> list[Finding]:
    """Which covariate stands in, what that does to a coefficient, and the remedy; if it matters."""
    cohort = draws.model.cohort
    if not cohort.outcome.has_subjects or not (suspects := _go_with_time(cohort)).any():
        return []
    steps = int(np.clip(cohort.rows.outcome.events // _EVENTS_IN_A_STEP, 2, _STEPS))
    changes = _shared_starts(cohort)
    times = event_times(draws, steps)
    even = np.linspace(cohort.rows.outcome.entry.min(), times[-1], steps // 2 + 1)[1:-1]
    times = np.unique([*times[:-1], *even, *changes])
    with np.errstate(all="ignore"):
        bins = Bins(draws, times)
        parts, variance, time_alone = _with_a_free_baseline(draws, bins, times)
    standard = (draws.coefficients.T / draws.model.units(draws.gamma))[:, : len(suspects)]
    mean, sd, shifts = standard.mean(axis=0), standard.std(axis=0), parts.sum(axis=1)
    errors = np.where(time_alone, sd, np.sqrt((variance - sd**2).clip(0)))  # as in Hausman's test
    least = np.max([sd, _LEAST_SHARE * np.abs(mean), _ERRORS * errors], axis=0).clip(_LEAST_SHIFT)
    blame = parts[:, : len(suspects)] * np.sign(shifts)[:, None] * suspects
    matters = (np.abs(shifts) > least) & (blame.sum(axis=1) > np.abs(shifts) / 2)
    if not matters.any():
        return []

    sizes, unit = np.abs(shifts) / sd * matters, draws.model.units(bins.mean.gamma)
    worst = np.argsort(-sizes)[: min(matters.sum(), 2)]
    culprit = blame[worst[0]].argmax()
    moves = ", and ".join(
        f"that of {cohort.names[k]!r} from {mean[k] * unit[k]:.3g} "
        + ("to nothing" if time_alone[k] else f"to roughly {(mean[k] + shifts[k]) * unit[k]:.2g}")
        + f" ({sizes[k]:.1f} posterior SDs)"
        for k in worst
    )
    fault = (
        f"{listed([cohort.names[culprit]])} goes with time, and stands in for a baseline that is "
        f"too coarse. A finer one would move {moves.replace('that', 'the coefficient', 1)}"
    )
    remedy = (
        f"{'Leave it out, and use' if time_alone[culprit] else 'Use'} {_finer(draws, changes)}. "
        "For an effect that changes over follow-up, write tv(x) and leave the rows whole."
    )
    return [Finding("stand-in", fault, remedy)]


def _finer(draws: Draws, changes: Floats) -> str:
    partition = draws.model.partition
    # With many intervals, the default prior's half an event in each would bias such a covariate.
    remedy = "closely spaced cuts= with prior=bc.StandardizedPrior(baseline_shape=0.01)"
    if partition.smooth:
        remedy += ", since a smooth baseline's steps are tied together"
    elif len(changes):
        remedy = "intervals='smooth'"
    else:
        remedy += "; intervals='smooth' may not be enough"
    if all(np.isin(changes, cuts).all() for cuts in partition.cuts):
        return remedy
    shown = ", ".join(map(number, changes[:6])) + ", …" * (len(changes) > 6)
    return f"cuts= that include the times at which rows start ({shown}), or {remedy}"


def _with_a_free_baseline(draws: Draws, bins: Bins, times: Floats) -> tuple[Floats, Floats, Bools]:
    """Of the ordinary coefficients: each parameter's part in their shifts, and their variances.

    Last, whether each column is a function of time alone, which leaves it with only its prior.
    """
    sums = Sums(draws, bins, times, efficient=True)
    model, (fitted, precision, estimate) = draws.model, sums.model
    ordinary = np.arange(model.cohort.encoder.ordinary)
    by_bin = fitted.profile[sums.step] * sums.centres[:, fitted.column]
    # The walk ties a smooth baseline's intervals, so a covariate can do its work between them too.
    flat = sums.bins.partition.stratum if model.partition.smooth else sums.bins.interval
    residuals, slopes, events = sums.by_bin
    between = residuals @ sums.within(flat, by_bin)

    # Information once each step has its own events. The events' own spread tempers a long step.
    ratio = (sums.steps @ events / (sums.steps @ slopes).clip(1e-300)).clip(1e-9)
    scales = np.array([ratio, np.ones(len(ratio))]) / ratio ** min(2 * bins.mean.gamma, 1)
    tempered = Sums(draws, bins, times, efficient=True, scales=scales)
    information = (tempered.information.of(fitted) + tempered.spread.of(fitted)) / 2
    own, free = GAMMA + 1 + ordinary, np.arange(model.gamma != "estimate", len(fitted))
    time_alone = np.diag(information)[own] < 1e-6 * events.sum()
    information += np.diag(precision)
    information[own, own] += model.scaled_prior.beta_sd[ordinary] ** -2.0
    inverse = np.zeros_like(information)
    inverse[np.ix_(free, free)] = inverted(information[np.ix_(free, free)])
    parts = np.roll(-inverse[own] * between, -1, axis=1)  # the design's columns first
    for k in np.flatnonzero(time_alone):
        parts[k] = 0
        parts[k, k] = -estimate[own[k]]
    return parts, np.diag(inverse)[own], time_alone


def _go_with_time(cohort: Cohort) -> Bools:
    """The ordinary columns that change within a subject, or that go with the time of entry."""
    outcome, design = cohort.rows.outcome, cohort.rows.design[:, : cohort.encoder.ordinary]
    if np.ptp(outcome.entry) == 0:
        return np.zeros(design.shape[1], bool)
    first = outcome.first_and_last_rows()[0]
    entry = outcome.entry[first] - outcome.entry[first].mean()

    def goes(column: Floats) -> bool:
        own = column[first]
        least = max(0.1, 3 / np.sqrt(len(own))) * len(own) * own.std() * entry.std()
        return bool((column != own[outcome.subject]).any() or abs(entry @ own) > least > 0)

    return np.array([goes(column) for column in design.T], bool)


def _shared_starts(cohort: Cohort) -> Floats:
    """The times at which later rows start, if those are a few that someone chose."""
    entry = cohort.rows.outcome.entry
    times, counts = np.unique(entry[entry > entry.min()], return_counts=True)
    return times if len(times) <= min(_MOST_CHANGES, counts.sum() / 5) else times[:0]
