"""What decided a prediction that the user did not choose: a note, or a warning if it matters."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns import tidy
from ..data.nonparametric import stretches_with_few_at_risk
from ..support.arrays import Bools, Floats
from ..support.errors import PredictionWarning, counted, listed, named_rows, number, warn
from ..support.threads import map_in_threads
from .answer import Answer
from .hazards import thinned
from .measures import QUANTITIES
from .paths import CovariatePath, at_time_zero
from .population import Population
from .process import Process
from .query import Query

_DRAWS, _POINTS, _PATIENTS = 200, 6, 200
_SMALLEST_SHIFT, _LARGEST_QUIET_SHIFT = 0.1, 0.25  # posterior SDs
# Of a cumulative hazard of 1, or of that over all of follow-up if it is less.
_LARGEST_QUIET_SHARE = 0.02
_A_HANDFUL, _A_FEW = 3, 0.05
_LONG_GAP = 0.1  # of follow-up; the hazard on both sides speaks for a shorter one
_FAR_TOO_LATE, _FAR_TOO_EARLY = 5, 1 / 200  # as shares of follow-up
_AVERAGES = {
    "hazard": "The hazard is the mean over those who are still free of the event.",
    "cumulative_hazard": "It is the mean of their own, which is above −log of their mean survival.",
    "events": "It counts recurrent events, as if everyone stayed at risk after each.",
    "median": "It is the time at which the adjusted survival curve reaches a half.",
}


def notes(query: Query, process: Process, answers: list[Answer], whom: Population) -> list[str]:
    """All that a reader should bear in mind, whatever the answer's values."""
    first, cohorts, focus = answers[0], process.cohorts, process.focus
    found = list(_of_the_population(query, whom, first.given)) if query.averaged else []
    if query.name == "reri":
        own = cohorts if focus is None else cohorts[focus : focus + 1] or cohorts
        found += _of_assumed_interaction(own, query.settings[0])
    found += [*process.notes, *_of_the_start(query, first, whom), *_of_assumptions(query, first)]
    found += [*of_far_values(query, cohorts), *_of_new_sets(first)]
    if query.measure.quantity != "quantile" and cohorts[0].outcome.has_time:
        found += [*_of_short_strata(first, query.points is not None), *_of_far_times(first)]
    if table := process.life_table:
        people = at_time_zero(whom.tables[0], query.settings[-1])
        since = first.arms[0].entry if query.averaged else first.given
        found += filter(None, [table._note(people, first.horizon, since)])
    if all(cohort.has_rows for cohort in cohorts):
        found += _of_unobserved_time(max(answers, key=lambda own: len(own.hazards)))
    return found + _of_hazards_at_zero(answers if process.posteriors[0].mixture else [first])


def of_far_values(query: Query, cohorts: Sequence[Cohort]) -> Iterator[str]:
    """Point out a value that lies beyond the fitted ones by half their reach from the median."""
    given = query.population if query.averaged else query.patients
    given = given.rows if isinstance(given, CovariatePath) else given
    for name, limits in {n: own for c in cohorts for n, own in c.schema.ranges.items()}.items():
        chosen = [setting[name] for setting in query.settings if name in setting]
        if not chosen and given is None:
            continue
        values = pd.Series(chosen) if chosen else given[name]
        if numeric := isinstance(limits[0], int | float | np.number):
            limits = tuple(map(float, limits))
            values = pd.to_numeric(values, errors="coerce").astype(float)
        else:  # dates or durations
            values = tidy(values.astype(object))
        low, middle, high = limits
        far = (values < low - (middle - low) / 2) | (values > high + (high - middle) / 2)
        if far.any():
            where = "" if chosen else f" in {named_rows(values.index, far)}"
            named, show = (values[far], number) if numeric else (values[far].astype(str), str)
            yield _warned(
                f"{name!r} is {listed(named.unique())}{where}, far outside the fitted "
                f"values, which run from {show(low)} to {show(high)}. The answer there rests "
                "on the formula alone, so check the value and its unit."
            )


def _of_new_sets(answer: Answer) -> Iterator[str]:
    """A small stratum that is mistyped or blank is not refused, as a large one would be."""
    hazards, [arm, *_] = answer.hazards, answer.arms
    for paths, member in ((arm.paths[n], hazards.members[n]) for n in hazards.leading):
        for name, level in paths.levels.items():
            if name not in member.groups and (new := paths.padded(level < 0).any(axis=1)).any():
                yield f"For {named_rows(arm.labels, new)}, {name!r} is new, and is averaged over."
                return


def _of_far_times(answer: Answer) -> Iterator[str]:
    """Days asked of a fit in years, or the reverse. A lifetime is asked for on purpose."""
    cohorts, last = answer.hazards.cohorts, answer.points.max()
    cohort = cohorts[answer.hazards.leading[0]]
    first, end = cohort.span.first.min(), max(own.span.last.max() for own in cohorts)
    share = (last - first) / (end - first)
    projected = any(own.projection.begins < np.inf for own in answer.hazards.members)
    lifelong = answer.hazards.ends or projected or answer.hazards.discount
    early = 0 < share < _FAR_TOO_EARLY and last < cohort.span.first_event
    if (early and answer.measure.quantity != "hazard") or (share >= _FAR_TOO_LATE and not lifelong):
        yield _warned(
            f"The time {number(last)} is far outside the data: the first event is at "
            f"{number(cohort.span.first_event)}, and follow-up ends at {number(end)}. Check that "
            f"it is in the unit of '{cohort.time_label}'."
        )


def _of_the_start(query: Query, answer: Answer, whom: Population) -> Iterator[str]:
    cohort, entry = answer.hazards.cohorts[0], answer.arms[0].entry
    if answer.hazards.variance is not None and (entry.any() or cohort.span.enters_late):
        when = f"each one's own, from {number(entry.min())} to {number(entry.max())}"
        known = "entry" in whom.known or cohort.outcome.entry is None
        when = when if np.ptp(entry) else number(entry[0])
        remedy = "" if known else f" For another, give the patients their '{cohort.formula.start}'."
        yield f"The frailty starts at entry, taken to be {when}.{remedy}"
    chosen = ", the first time at which ten were at risk; given= sets another"
    yield from query.of_the_start(answer, chosen * (query.given is None))


def _of_assumptions(query: Query, answer: Answer) -> Iterator[str]:
    each = (replace(own.projection, tail="uncertain") for own in answer.hazards.members)
    said = dict.fromkeys(a for own in each for a in own.assumptions)  # the tail has its own note
    if said:
        yield f"It is assumed that {'; and that '.join(said)}."
    if query.discount:
        yield f"Time is discounted at {100 * query.discount:g}% a year, from time 0."
    variance = answer.hazards.variance
    if variance is not None and variance is answer.hazards.members[0].draws.recurrence:
        yield (
            "This is about the first event. How prone the subjects are is taken to vary as a gamma "
            f"frailty does, with an SD of about {np.median(variance) ** 0.5:.2g}."
        )
    if query.name == "cumulative_hazard" and answer.hazards.variance is not None:
        yield (
            "This is −log of the marginal survival, which is below the mean count of recurrent "
            "events. For that count, use standardized('events')."
        )


def _of_hazards_at_zero(answers: list[Answer]) -> list[str]:
    """Say whose hazard is held at zero, and how far the answer moves if it is mirrored instead."""
    if (first := answers[0]).averaged:
        if all(map(_is_like_the_fitted, answers)):
            return []
        answers = _roughly(answers, 2 * _DRAWS, _POINTS)
    total = sum(len(own.hazards) for own in answers)

    def negative(own: Answer) -> Floats:
        span = own.given, own.horizon
        shares = map_in_threads(lambda arm: own.hazards.negative_share(arm, *span), own.arms)
        return np.max(list(shares), axis=0) * len(own.hazards) / total

    share, arms = sum(map(negative, answers), np.zeros(len(first.arms[0]))), first.arms
    worst = np.argsort(-share, kind="stable")[: np.count_nonzero(share)]
    if len(worst) == 0:
        return []
    if first.averaged:
        shift, in_sds = _shift([own.of_a_sample(2 * _PATIENTS) for own in answers])
    else:
        shift, in_sds = _shift([own.about(worst[:_PATIENTS]) for own in answers])
    of_one = first.measure.quantity in ("survival", "risk", "probability")
    if in_sds < _SMALLEST_SHIFT or (of_one and not first.measure.is_relative and shift < 0.005):
        return []
    each = [
        f"row {listed(arms[0].labels[[r]])} in {100 * share[r]:.3g}% of draws" for r in worst[:3]
    ]
    note = (
        "The hazard would at some time be negative, and is held at zero, for "
        f"{counted(len(worst), 'row')}: {', '.join(each)}{', and more' * (len(worst) > 3)}. Were "
        f"it as far above zero, the answer would move by up to {shift:.2g}"
    )
    if in_sds <= _LARGEST_QUIET_SHIFT:
        return [f"{note}, which is small beside its uncertainty."]
    size = f"{in_sds:.2g} posterior SDs" if in_sds < 100 else "far more than its uncertainty"
    return [_warned(f"{note}, or {size}. Predict nearer to the data, or use a smaller gamma.")]


def _of_unobserved_time(answer: Answer) -> list[str]:
    """Say where the answer rests on the hazard at times when nobody was at risk."""
    given, notes = answer.given, {}
    for cause in answer.hazards.leading.tolist():
        rows = answer.hazards.cohorts[cause].rows
        strata = [arm.paths[cause].stratum for arm in answer.arms]
        for stratum in np.unique(strata) if rows.outcome.entry.any() else ():
            own = rows.stratum == stratum
            entry, exit = rows.outcome.entry[own], rows.outcome.exit[own]
            # One mistyped entry of 0 should not hide that follow-up starts much later.
            fewest = _A_HANDFUL if given == 0 and (entry == 0).sum() < _A_HANDFUL else 1
            gaps = stretches_with_few_at_risk(entry, exit, fewest)
            long = gaps[:, 1] - gaps[:, 0] > _LONG_GAP * (exit.max() - entry.min())
            gaps = gaps[long | (gaps[:, 0] == 0)]
            gaps = gaps[(gaps[:, 1] > given) & (gaps[:, 0] < answer.horizon)]
            if answer.measure.quantity == "hazard" and not answer.averaged:
                points = answer.points[:, None]
                gaps = gaps[((points >= gaps[:, 0]) & (points < gaps[:, 1])).any(axis=0)]
            if len(gaps):
                spent, matters = _spent_in(answer, cause, stratum, gaps)
                handful = (entry < gaps[0, 1]).any() and gaps[0, 0] == 0
                notes[matters, spent] = gaps, handful
    if not notes:
        return []
    (matters, spent), (gaps, handful) = max(notes.items(), key=lambda item: item[0])
    start, stop = gaps[np.argmax(gaps[:, 1] - np.maximum(gaps[:, 0], given))]
    when = f"between {number(start)} and {number(stop)}" if start else f"before {number(stop)}"
    who = "Hardly anybody" if handful and not start else "Nobody"
    note = f"{who} was at risk {when}, so the hazard then is carried over from other times."
    if not matters:
        return [] if start else [f"{note} Pass given= to start later."]
    note += (
        f" That alone gives a risk of up to {-100 * np.expm1(-spent):.3g}%, which this answer "
        f"counts. To condition on survival until then, pass given={stop:.10g}."
    )
    return [_warned(note)]


def _of_assumed_interaction(cohorts: list[Cohort], exposures: Collection[str]) -> Iterator[str]:
    """Without a product term, γ alone fixes the RERI."""
    if not any(set(exposures) <= term for own in cohorts for term in own.formula.columns_by_term):
        yield _warned(
            f"The model has no product term {':'.join(exposures)}, so γ alone fixes this RERI (it "
            "is 0 at γ = 1): it is an assumption and not a finding. Add that term and fit again."
        )


def _of_the_population(query: Query, whom: Population, given: float) -> Iterator[str]:
    """Who they are, and who is missing: those who died before they could enter, or joined late."""
    sampled = " The interval allows for their being a sample." * ("sway" in whom.known)
    yield f"Standardised over the {whom.name}.{sampled}"
    if (late := whom.known.get("entry", np.zeros(1)) > given).any():
        share = 100 * np.average(late, weights=whom.known["weight"])
        yield (
            f"{share:.3g}% of them entered after {number(given)}, so this population is those who "
            f"survived to enter, who may be healthier than all who were alive at {number(given)}. "
            "population= names another."
        )
    if whom.missed > _A_FEW:
        yield _warned(
            "Person-time per unit of time grows from one band to the next, so about "
            f"{whom.missed:.0%} of the table's people, or more, joined after the first band. "
            "This answer leaves them out, and their covariates may differ. To include them, pass "
            "population= a frame of covariates alone, with a row for each person."
        )
    if query.name in _AVERAGES:
        yield _AVERAGES[query.name]


def _of_short_strata(answer: Answer, chosen: bool) -> list[str]:
    """Name the strata whose follow-up ends a curve early, or that the `chosen` times outrun."""
    ends = np.array([answer.hazards.end_of_follow_up(arm) for arm in answer.arms])
    end, longest, names = ends.min(), ends.max(), []
    reach = answer.points.max() if chosen else (1 - _LONG_GAP) * longest
    if end >= reach or end == longest:
        return []
    for cause, cohort in enumerate(answer.hazards.cohorts):
        met = np.unique([arm.paths[cause].stratum for arm in answer.arms])
        own = cohort.span.last[met]
        names += [cohort.stratum_name(s) for s in met[np.argsort(own)][np.sort(own) < reach]]
    strata = listed(dict.fromkeys(filter(None, names)))
    note = f"Follow-up in stratum {strata} ends as early as {number(end)}"
    if chosen:
        return [f"{note}, and in others at {number(longest)}."]
    note += (
        f", so the curve stops there, though others are followed to {number(longest)}. Pass times= "
        "to go further, or leave out or merge the short strata."
    )
    return [_warned(note) if end - answer.given < (longest - answer.given) / 2 else note]


def of_unreached_medians(answers: list[Answer], follow_up: Floats) -> tuple[Bools, list[str]]:
    """The rows whose median may lie past the end of follow-up, and a note that says so."""
    rough = [replace(own, measure=QUANTITIES["median"]) for own in _roughly(answers, 2 * _DRAWS, 1)]
    medians = np.concatenate([own.whole() for own in rough], axis=-1)
    medians = medians.reshape(len(rough[0].arms), -1, medians.shape[-1])
    ends = follow_up.min() if rough[0].averaged else follow_up[:, None]
    share = (medians > ends).mean(axis=2)
    share = share.ravel() if share.size == len(follow_up) else share.max(axis=0)
    if not (beyond := share > 0.025).any():
        return beyond, []
    note = (
        f"The median is not reached by the end of follow-up ({number(follow_up[beyond].min())}) in "
        f"{'up to ' * (len(share) > 1)}{100 * share.max():.0f}% of the draws, whose values are "
        "extrapolated."
    )
    advice = "Report it as not reached, or use the restricted mean."
    on_purpose = rough[0].hazards.ends or rough[0].hazards.members[0].projection.wane
    return beyond, [_warned(f"{note} {advice}") if share.max() > 0.5 and not on_purpose else note]


def of_missing_causes(cohorts: list[Cohort]) -> list[str]:
    """A cause that was left out counts as censoring, as if nobody could have it."""
    first = cohorts[0]
    columns = {name for own in cohorts for name in own.formula.event.columns}  # type: ignore[union-attr]
    effect = "is left out, these risks are too high: they are those of a world without it."
    if len(columns) > 1 or not first.outcome.has_subjects or not first.has_rows:
        return [f"These are taken to be all the causes. If one {effect}"]
    ended = np.zeros(len(first.rows.outcome.subjects))
    for outcome in (cohort.rows.outcome for cohort in cohorts):
        events = np.bincount(outcome.subject, outcome.event)
        ended += events[outcome.positions_of(first.rows.outcome.subjects)]
    [name] = columns
    others = first.frame[name][ended[first.rows.outcome.subject] == 0].unique()
    if len(others) < 2:
        return []
    return [f"{name!r} also holds {listed(others)}, which count as censoring. If a cause {effect}"]


def _warned(note: str) -> str:
    warn(note, PredictionWarning)
    return note


def _is_like_the_fitted(answer: Answer) -> bool:
    """Whether the floor was fitted to such a population, so that the data chose its zeros."""
    for cause, member in enumerate(answer.hazards.members):
        if member.draws.model.constraint != "floor" or not (by_period := member.lowest):
            return False
        mean = member.draws.mean()
        for period, lowest in enumerate(by_period):
            for paths in (arm.paths[cause] for arm in answer.arms):
                if (mean.eta(paths.design, paths.stratum, period) < lowest).mean() > _A_FEW:
                    return False
    return True


def _roughly(answers: list[Answer], draws: int, points: int) -> list[Answer]:
    """With about so many draws in all, and no more than so many of their points."""
    every = np.sort(answers[0].points)
    few = every[np.linspace(len(every) - 1, 0, min(points, len(every))).astype(int)[::-1]]
    each = zip(answers, thinned([own.hazards for own in answers], draws), strict=True)
    return [replace(own, hazards=hazards, points=few) for own, hazards in each]


def _shift(answers: list[Answer]) -> tuple[float, float]:
    """The largest change in a posterior mean, and in posterior SDs, on a few draws and points."""
    held = _roughly(answers, _DRAWS // 2, _POINTS)
    mirrored = [replace(own, hazards=replace(own.hazards, mirrored=True)) for own in held]
    ours, theirs = (np.concatenate([own.whole() for own in each], -1) for each in (held, mirrored))
    with np.errstate(all="ignore"):
        shifts = np.abs(np.where(ours == theirs, 0.0, theirs - ours).mean(axis=-1))
        shifts = np.nan_to_num(shifts, nan=np.inf, posinf=np.inf)
        in_sds = np.nan_to_num(shifts / ours.std(axis=-1), nan=np.inf, posinf=np.inf)
    return float(shifts.max()), float(np.where(shifts > 0, in_sds, 0).max())


def _spent_in(answer: Answer, cause: int, stratum: int, gaps: Floats) -> tuple[float, bool]:
    """The cumulative hazard that the answer takes from the gaps, and whether that matters."""
    mean = answer.hazards.members[cause].draws.mean()
    model, arms = mean.model, [arm.paths[cause] for arm in answer.arms]
    outcome, pieces = model.cohort.rows.outcome, model.pieces
    design = np.concatenate([a.design[a.stratum == stratum] for a in arms])
    own, strata = np.flatnonzero(pieces.stratum == stratum), np.full(len(design), stratum)
    typical = np.mean if answer.averaged else np.max
    eta = np.array([[typical(mean.eta(design, strata, k))] for k in range(len(mean.drift))])
    with np.errstate(over="ignore"):
        rates = mean.hazard(model.piece_interval[own], eta[model.piece_period[own]])
    spans = np.vstack([np.clip(gaps, answer.given, answer.horizon), [0, outcome.right.max()]])
    within = np.clip(spans[..., None], pieces.lower[own], pieces.upper[own])
    *spent, whole = (within[:, 1] - within[:, 0]) @ np.minimum(rates[:, 0], 1e100)
    return float(sum(spent)), bool(sum(spent) > _LARGEST_QUIET_SHARE * min(whole, 1))
