"""What decided a prediction that the user did not choose: a note, or a warning if it matters."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..data.cohort import Cohort
from ..data.nonparametric import stretches_with_few_at_risk
from ..model.draws import BLOCK
from ..support.arrays import Floats
from ..support.errors import PredictionWarning, counted, listed, number, warn
from ..support.threads import chunks, one_blas_thread
from .answers import Question

_DRAWS, _POINTS, _PATIENTS = 200, 6, 200
_LARGEST_QUIET_SHIFT = 0.25  # posterior SDs
# Of a cumulative hazard of 1, or of that over all of follow-up if it is less.
_LARGEST_QUIET_SHARE = 0.02
_A_HANDFUL = 3
_LONG_GAP = 0.1  # of follow-up; the hazard on both sides speaks for a shorter one


def of_hazards_at_zero(question: Question, horizon: float) -> list[str]:
    """Say whose hazard is held at zero, and how far the answer moves if it is mirrored instead."""
    hazards, arms = question.hazards, question.arms
    with one_blas_thread():
        share = np.max([hazards.negative_share(a, question.given, horizon) for a in arms], axis=0)
    worst = np.argsort(-share, kind="stable")[: np.count_nonzero(share)]
    if len(worst) == 0:
        return []
    shift, in_sds = _shift(question if question.population else question.about(worst[:_PATIENTS]))
    each = [
        f"row {listed(arms[0].labels[[r]])} in {100 * share[r]:.3g}% of draws" for r in worst[:3]
    ]
    note = (
        f"The hazard would be negative, and is held at zero, for {counted(len(worst), 'row')} at "
        f"very low risk: {', '.join(each)}{', and more' * (len(worst) > 3)}. Were it as far above "
        f"zero, the answer would move by up to {shift:.2g}"
    )
    if in_sds <= _LARGEST_QUIET_SHIFT:
        return [f"{note}, which is small beside its uncertainty."]
    size = f"{in_sds:.2g} posterior SDs" if in_sds < 100 else "far more than its uncertainty"
    return [_warned(f"{note}, or {size}. Predict nearer to the data, or use a smaller gamma.")]


def of_unobserved_time(question: Question, horizon: float) -> list[str]:
    """Say where the answer rests on the hazard at times when nobody was at risk."""
    given = question.given
    notes = {}
    for cause, cohort in enumerate(question.hazards.cohorts):
        strata = [arm.paths[cause].stratum for arm in question.arms]
        for stratum in np.unique(strata) if cohort.rows.outcome.entry.any() else ():
            own, outcome = cohort.rows.stratum == stratum, cohort.rows.outcome
            # One mistyped entry of 0 should not hide that follow-up starts much later.
            fewest = (
                _A_HANDFUL if given == 0 and (outcome.entry[own] == 0).sum() < _A_HANDFUL else 1
            )
            gaps = stretches_with_few_at_risk(outcome.entry[own], outcome.exit[own], fewest)
            long = gaps[:, 1] - gaps[:, 0] > _LONG_GAP * (
                outcome.exit[own].max() - outcome.entry[own].min()
            )
            gaps = gaps[long | (gaps[:, 0] == 0)]
            gaps = gaps[(gaps[:, 1] > given) & (gaps[:, 0] < horizon)]
            if question.measure.quantity == "hazard" and question.population is None:
                points = question.points[:, None]
                gaps = gaps[((points >= gaps[:, 0]) & (points < gaps[:, 1])).any(axis=0)]
            if len(gaps):
                spent, matters = _spent_in(question, cause, stratum, gaps, horizon)
                handful = (outcome.entry[own] < gaps[0, 1]).any() and gaps[0, 0] == 0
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
    return [
        _warned(
            f"{note} That alone gives a risk of up to {-100 * np.expm1(-spent):.2g}%, which this "
            f"answer counts. To condition on survival until then, pass given={stop:.10g}."
        )
    ]


def of_frozen_covariates(cohorts: list[Cohort], changed: Collection[str]) -> list[str]:
    """Subjects' own paths cannot stand in, because they are known only while they survive."""
    frozen: dict[str, None] = {}
    for cohort in cohorts:
        others = sorted({*cohort.formula.covariate_columns, *cohort.strata} - set(changed))
        if cohort.roles.id is not None:
            varies = cohort.frame[others].groupby(cohort.rows.outcome.subject).nunique().gt(1).any()
            frozen |= dict.fromkeys(varies.index[varies])
    if not frozen:
        return []
    return [
        _warned(
            f"{listed(frozen)} changes over time, but this answer holds it at each subject's first "
            "value for ever. To follow a course, pass a CovariatePath for the patients."
        )
    ]


def of_assumed_interaction(cohorts: list[Cohort], exposures: Collection[str]) -> list[str]:
    """Without a product term, γ alone fixes the RERI."""
    for cohort in cohorts:
        if any(set(exposures) <= term for term in cohort.formula.columns_by_term):
            return []
    return [
        _warned(
            f"The model has no product term {':'.join(exposures)}, so γ alone fixes this RERI (it "
            "is 0 at γ = 1): it is an assumption and not a finding. Add that term and fit again."
        )
    ]


def _warned(note: str) -> str:
    warn(note, PredictionWarning)
    return note


def _shift(question: Question) -> tuple[float, float]:
    """The largest change in a posterior mean, and in posterior SDs, on a few draws and points."""
    held = replace(question.at_few_points(_POINTS), hazards=question.hazards.thinned(_DRAWS))
    mirrored = replace(held, hazards=replace(held.hazards, mirrored=True))
    size = 4 * BLOCK // (_DRAWS * held.hazards.width(held.arms[0]))
    parts = [None] if held.population else chunks(len(held.arms[0]), size)
    answers = [(held.answer(rows), mirrored.answer(rows)) for rows in parts]
    ours, theirs = (np.concatenate(own) for own in zip(*answers, strict=True))
    with np.errstate(all="ignore"):
        shifts = np.abs(np.where(ours == theirs, 0.0, theirs - ours).mean(axis=-1))
        shifts = np.nan_to_num(shifts, nan=np.inf, posinf=np.inf)
        in_sds = np.nan_to_num(shifts / ours.std(axis=-1), nan=np.inf, posinf=np.inf)
    return float(shifts.max()), float(np.where(shifts > 0, in_sds, 0).max())


def _spent_in(
    question: Question, cause: int, stratum: int, gaps: Floats, horizon: float
) -> tuple[float, bool]:
    """The cumulative hazard that the answer takes from the gaps, and whether that matters."""
    mean = question.hazards.causes[cause].mean()
    outcome, partition = mean.specification.cohort.rows.outcome, mean.specification.partition
    arms = [arm.paths[cause] for arm in question.arms]
    eta = np.concatenate([mean.eta(a.design, a.stratum)[a.stratum == stratum] for a in arms])
    typical = np.array([[eta.mean() if question.population else eta.max()]])
    intervals = np.arange(*partition.offsets[stratum : stratum + 2])
    rates = mean.hazard(intervals, typical)[:, 0]
    spans = np.vstack([np.clip(gaps, question.given, horizon), [0, outcome.right.max()]])
    within = np.clip(spans[..., None], partition.lower[intervals], partition.upper[intervals])
    *spent, whole = (within[:, 1] - within[:, 0]) @ rates
    return float(sum(spent)), bool(sum(spent) > _LARGEST_QUIET_SHARE * min(whole, 1))
