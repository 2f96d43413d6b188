"""Every fit checks itself: which misfit is beyond chance and large, and what to write instead.

Each remedy that the model lacks gets a score test. The one with the most evidence is taken as made
and the rest are tested again, so that one fault does not bring advice on every term.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag

from ..data.partition import MAX_INTERVALS_OF_ALL_STRATA
from ..formula.terms import covariate_of, kind_of_term
from ..model.draws import Draws
from ..model.model import Model
from ..model.priors import StandardizedPrior
from ..support.arrays import Floats, Ints
from ..support.errors import listed
from ..support.finding import Finding
from ..support.threads import one_blas_thread
from .advice_sizes import Move, largest_misses, last_well_followed
from .advice_terms import (
    KNOTS,
    Covariate,
    Subgroups,
    broken_lines,
    by_fitted_risk,
    covariates,
    written,
)
from .bins import Bins, event_times, grouped
from .regression import GAMMA, Regression, Scores, inverted
from .sums import Directions, Sums

# Levels for the remedies one by one, and for all curves together and all drifts together. Where
# those show misfit, it takes less evidence to say whose it is. The tests are conservative, and a
# misfit must be large too, so false alarms are far fewer: see tests/benchmarks/false_alarms.py.
_ONE_BY_ONE, _TOGETHER, _WHOSE = 0.02, 0.004, 0.02
_STEPS, _EVENTS_IN_A_STEP = 20, 10
_DRIFT_KNOTS = 0.0, 1 / 3, 2 / 3, 1.0
_MOST_REMEDIES, _MOST_DRIFTING = 20, 20  # at one time; columns of one covariate
_LARGE_SHIFT = 0.1  # in γ


@dataclass(frozen=True)
class _Remedy:
    """A fault in words, the text that mends it, and the parameters which that would free.

    Each row of `trend` combines those parameters into a straight line in the rank of the covariate,
    or of the time. Most misfit is of that kind, and a test of it alone has more power.
    """

    kind: Literal["curve", "drift", "gamma", "baseline"]
    fault: str
    text: str
    groups: list[Subgroups]
    covariate: str | None = None
    trend: Floats | None = None
    place: Ints = field(default_factory=lambda: np.array([GAMMA]))


def misfits(draws: Draws) -> list[Finding]:
    """Each misfit that is both beyond chance and large, with its remedy."""
    if draws.model.cohort.rows.outcome.windowed.any():
        return []
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            return _advice(draws)
    except Exception as error:  # the draws are worth more than their check
        fault = f"This fit could not check itself ({type(error).__name__}: {error})"
        return [Finding("misfit", fault, "Compare it with the data by plot_survival(by=...).")]


def _advice(draws: Draws) -> list[Finding]:
    model, cohort = draws.model, draws.model.cohort
    outcome, terms = cohort.rows.outcome, list(covariates(cohort))
    steps = int(np.clip(outcome.events // _EVENTS_IN_A_STEP, 2, _STEPS))
    horizon = last_well_followed(outcome)
    times = np.union1d(event_times(draws, steps)[:-1], horizon)
    edges = times[(times > outcome.entry.min()) & (times < outcome.exit.max())]
    bends = [own.bends for own in terms if own.bends]
    groups = [own.groups.of_row for own in terms] + [fine for fine, _ in bends]
    groups += [cohort.sampling_units] if cohort.roles.design_based else []
    steady = [own for own in terms if _may_drift(own, model)]
    timed = [1 + k for own in steady for k in own.terms[0][1]]
    sums = Sums(draws, Bins(draws, edges, groups), edges, bends, timed, efficient=True)

    further = [*_forms([own for own in terms if own.bends], sums), *_drifts(steady, sums)]
    regression, places = sums.regression([directions for _, directions in further])
    remedies = [replace(own, place=at) for (own, _), at in zip(further, places, strict=True)]
    if model.gamma != "estimate" and cohort.names:
        remedies.append(_gamma(sums, terms, regression))
    level = _ONE_BY_ONE / (len(remedies) + 1)
    directions = Directions.joined([sums.model[0], *(directions for _, directions in further)])

    chosen = list(_baseline(sums, level))
    for remedy, step in islice(_in_turn(regression, remedies, level), _MOST_REMEDIES):
        by_step = np.zeros((len(sums.steps), sums.width))
        np.add.at(by_step.T, directions.column, (directions.profile * step).T)
        chosen.append((remedy, Move(by_step, -(sums.centres * by_step[sums.step]).sum(axis=1))))
    if not chosen:
        return []
    misses = largest_misses(sums, [(move, remedy.groups) for remedy, move in chosen], horizon)
    found, how = {}, "" if isinstance(model.prior, StandardizedPrior) else ", without prior="
    for (remedy, _), miss in zip(chosen, misses, strict=True):
        if sizes := "; and ".join(filter(None, [miss, _shift(draws, regression, remedy)])):
            finding = Finding(remedy.kind, f"{remedy.fault}: {sizes}", f"Try {remedy.text}{how}.")
            found[remedy.kind, remedy.covariate] = finding
    # A wrong form passes for a drift, by more than one Newton step can take away.
    return [
        own
        for (kind, name), own in found.items()
        if kind != "drift" or ("curve", name) not in found
    ]


def _in_turn(
    regression: Regression, remedies: list[_Remedy], level: float
) -> Iterator[tuple[_Remedy, Floats]]:
    """The remedies that are beyond chance, each with how it would move the parameters."""
    levels = {remedy.kind: level for remedy in remedies}
    for kind in ("curve", "drift"):
        alike = [remedy for remedy in remedies if remedy.kind == kind]
        if len(alike) > 1 and _tested(regression, alike)[0] < _TOGETHER:
            levels[kind] = _WHOSE
    tests = _beyond_chance(regression, remedies, levels)
    while tests:
        (best, evidence), *rest = tests
        after = regression.freeing(best.place)
        tests = _beyond_chance(after, [remedy for remedy, _ in rest], levels)
        # γ and a term can often mend the same fault, and then the choice is the user's.
        for rival, own in rest:
            mended = all(rival is not remedy for remedy, _ in tests)
            if mended and "gamma" in (best.kind, rival.kind) and own > evidence / 2:
                best = replace(best, text=f"{best.text}, or else {rival.text}")
                break
        yield best, after.step - regression.step
        regression = after


def _beyond_chance(
    regression: Regression, remedies: list[_Remedy], levels: Mapping[Any, float]
) -> list[tuple[_Remedy, float]]:
    """Those that pass, with their evidence, best first."""
    tests = [(remedy, *_tested(regression, [remedy])) for remedy in remedies]
    passed = [(remedy, evidence) for remedy, p, evidence in tests if p < levels[remedy.kind]]
    return sorted(passed, key=lambda pair: -pair[1])


def _tested(regression: Regression, remedies: list[_Remedy]) -> tuple[float, float]:
    """The p-value of some remedies together, and χ² less twice its freedom, as in AIC."""
    place = np.concatenate([remedy.place for remedy in remedies])
    tests = [scores := regression.left(place)]
    if remedies[0].kind == "gamma":
        tests = [_as_far_as(scores, regression.freeing(place).step[GAMMA])]
    elif any(remedy.trend is not None for remedy in remedies):
        trends = (np.eye(len(own.place)) if own.trend is None else own.trend for own in remedies)
        tests.append(scores.combined(block_diag(*trends)))
    p_value = len(tests) * min(own.p_value for own in tests)
    return p_value, max(own.test[0] - 2 * own.test[1] for own in tests)


def _as_far_as(scores: Scores, step: float) -> Scores:
    """Keep only the evidence that a step which stops at γ's bound can use."""
    information = scores.information[0]
    gain = np.maximum(2 * scores.values * step - information * step**2, 0)
    return replace(scores, values=np.sqrt(np.abs(gain * information)))


def _forms(terms: list[Covariate], sums: Sums) -> Iterator[tuple[_Remedy, Directions]]:
    model = sums.draws.model
    beliefs = (getattr(model.prior, option, None) or () for option in ("coefficients", "ratios"))
    believed = set[str]().union(*beliefs)
    for own, columns in zip(terms, sums.added_columns, strict=True):
        new = f"{'C' if own.few_values and own.alone else 's'}({own.name})"
        old = " + ".join(written(term) for term, _ in own.terms)
        text = f"{new} in place of {old}" if own.alone else f"adding {new}"
        if gone := believed & {model.cohort.names[k] for _, at in own.terms for k in at}:
            text += f", with {listed(sorted(gone))} taken out of the prior"
        fault = f"The effect of {own.name} does not have the form that the formula gives it"
        trend = None if own.few_values else np.diff([KNOTS])
        yield _Remedy("curve", fault, text, [own.groups], own.name, trend), sums.directions(columns)


def _may_drift(covariate: Covariate, model: Model) -> bool:
    """Nobody would give each of very many levels a drift of its own."""
    drifts = any(np.isin(columns, model.drifting).any() for _, columns in covariate.terms)
    few = len(covariate.terms[0][1]) <= _MOST_DRIFTING
    return model.cohort.outcome.has_time and few and not drifts


def _drifts(terms: list[Covariate], sums: Sums) -> Iterator[tuple[_Remedy, Directions]]:
    events = sums.steps @ sums.by_bin[1]
    profiles = broken_lines((np.cumsum(events) - events / 2) / events.sum(), _DRIFT_KNOTS)
    # A brief early harm, as of surgery, has too little time at risk to show in those lines.
    profiles = np.column_stack([profiles, np.arange(len(events)) == 0])
    for own in terms:
        term, columns = own.terms[0]
        curve = kind_of_term(term.tree)
        x = written(covariate_of(term) if curve else term)
        new = f"tv(I({x[1:-1]}))" if x.startswith("{") else f"tv({x})"
        replaces = own.alone and len(own.terms) == 1 and not curve
        text = f"{new} in place of {x}" if replaces else f"adding {new}"
        fault = f"The effect of {own.name} changes over follow-up"
        trend = block_diag(*[np.append(np.diff(_DRIFT_KNOTS), 0)] * len(columns))
        remedy = _Remedy("drift", fault, text, [own.groups], own.name, trend)
        yield remedy, sums.directions(1 + columns, profiles)


def _gamma(sums: Sums, terms: list[Covariate], regression: Regression) -> _Remedy:
    model, place = sums.draws.model, np.array([GAMMA])
    rows, prior = model.cohort.rows, model.prior
    step = regression.freeing(place).step[GAMMA]
    fault = f"The data ask for a {'larger' if step > 0 else 'smaller'} γ than {model.gamma:g}"
    text = 'gamma="estimate"'
    if getattr(prior, "coefficients", None):  # whose units change with γ
        text = f"gamma={regression.gamma + step:.1f}, with the prior in that γ's units"
    mean, offsets = sums.bins.mean, model.partition.offsets
    eta = rows.design @ mean.beta[:, 0]
    groups = [*(own.groups for own in terms), by_fitted_risk(eta, rows.outcome.sizes)]
    # A wrong γ is a missing interaction, so it can cancel within every group of one covariate.
    eta -= (model.scaled_prior.reference @ mean.beta[:, 0])[rows.stratum]
    middle = (offsets[rows.stratum] + offsets[rows.stratum + 1]) // 2
    high = grouped(mean.hazard(middle, eta[:, None])[:, 0], rows.outcome.counts, 2)[1]
    return _Remedy("gamma", fault, text, groups + [own.groups.divided(high) for own in terms])


def _baseline(sums: Sums, level: float) -> Iterator[tuple[_Remedy, Move]]:
    """A finer baseline, if the events stray from it within its intervals."""
    cohort, partition = sums.draws.model.cohort, sums.draws.model.partition
    if not cohort.outcome.has_subjects or (partition.smooth and partition.most_intervals >= _STEPS):
        return
    if len(partition.cuts) * len(sums.steps) > MAX_INTERVALS_OF_ALL_STRATA:
        return
    shapes = sums.within(sums.bins.interval, sums.steps.T)
    scores = sums.of_baseline(shapes)
    if scores.p_value < level:
        names = map(cohort.stratum_name, range(len(cohort.stratum_labels)))
        groups = [Subgroups(np.zeros_like(cohort.rows.stratum), ["overall"])]
        if cohort.strata:
            groups.append(Subgroups(cohort.rows.stratum, [f"where {name}" for name in names]))
        cuts = ", ".join(dict.fromkeys(f"{edge:.6g}" for edge in sums.edges))
        text = f"cuts=[{cuts}]" if partition.smooth else 'intervals="smooth", without cuts='
        remedy = _Remedy("baseline", "The baseline is too coarse", text, groups)
        by_bin: Floats = shapes @ inverted(scores.information) @ scores.values
        yield remedy, Move(np.zeros((len(sums.steps), sums.width)), by_bin)


def _shift(draws: Draws, regression: Regression, remedy: _Remedy) -> str:
    """How far a remedy alone would move an estimated γ, if that is far."""
    if isinstance(draws.gamma, float) or remedy.kind == "baseline":
        return ""
    shift = regression.freeing(remedy.place).step[GAMMA] - regression.step[GAMMA]
    now, sd, then = regression.gamma, draws.gamma.std(), np.clip(regression.gamma + shift, 0, 1)
    text = f"freeing it would move γ from {now:.2f} (SD {sd:.2f}) to roughly {then:.1f}"
    return text if abs(shift) > max(_LARGE_SHIFT, sd) else ""
