"""Run the sampler that the settings name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ..checks.diagnostics import Health, convergence
from ..kernel.funnels import with_skews
from ..kernel.mode import Sketch
from ..kernel.quadratic import Potential
from ..kernel.target import Target
from ..model.draws import Samples
from ..model.model import Model
from ..model.naming import stacked
from ..support.progress import Report
from ..support.settings import Settings, too_many
from .gibbs import sample_gibbs
from .graph_sampler import sample_graph
from .nuts import SEVEN_STEPS, sample_nuts, trials
from .patience import Patience, TooSlowError
from .stand_in import StandIn

_ACCEPTANCE_RATES = (0.85, 0.95, 0.99)
# Coordinates start near a standard normal, so the first attempt has little to tune.
_WARM_UPS = (200, 400, 400)
_FAR_TOO_MANY = 0.01  # of the steps diverged, which the next rate would not cure
# Effective draws for each draw: about what tuned steps reach, and so few that more steps are taken.
_GOOD, _POOR = 0.25, 0.18
_FEWEST_TO_JUDGE, _MOST_THINNING = 2000, 10
# In hazards of one row in one piece: some ten seconds' worth, two minutes', and a gradient's cost.
_AFFORDABLE, _TO_PASS_THE_CHECKS, _OVERHEAD = 4e9, 5e10, 4000


class Run(NamedTuple):
    """Draws, with the settings that repeat them, and their table of convergence if it was made."""

    settings: Settings
    samples: Samples
    convergence: Any = None


def sample(model: Model, settings: Settings, report: Report) -> Run:
    """Draw from an unedited model's posterior."""
    if settings.method == "gibbs":
        first = _attempts(settings)[0]
        return Run(first, sample_gibbs(model, first, report))
    sketch = Sketch.of(model, report)
    if settings.method == "pymc":
        from ..model.graph import build_graph

        target = sketch.finished(report)
        graph = build_graph(model, target.coordinates)
        return Run(*until_healthy(partial(sample_graph, graph, target, (), False), settings))
    stand_in = StandIn.for_most_rows(sketch, settings.cores, report)
    return _by_stand_in(stand_in, settings, report) or _nuts(
        sketch.finished(report), settings, report
    )


def sample_edited(
    graph: Any, edits: tuple[str, ...], model: Model, settings: Settings, report: Report
) -> Run | None:
    """Draw from a graph that has only gained potentials; or None, if PyMC must sample it."""
    from ..model.graph.added import added_potentials

    if not (functions := added_potentials(graph, edits, model)):
        return None
    stand_in = StandIn.for_added(model, Potential.point_by_point(*functions), report)
    run = _by_stand_in(stand_in, settings, report)
    return run and Run(run.settings, replace(run.samples, edits=edits))


def _by_stand_in(stand_in: StandIn | None, settings: Settings, report: Report) -> Run | None:
    if stand_in is None:
        return None
    run = _nuts(stand_in.target, settings, report)
    samples = stand_in.corrected(run.samples, settings)
    return Run(run.settings, samples) if samples else None


def _nuts(target: Target, settings: Settings, report: Report) -> Run:
    limited = Patience.is_limited(target.model, settings)
    run = _quickest(target, _attempts(settings), report, limited)
    if not settings.thin and (thin := _steps_for_each_draw(target, run)) > 1:
        attempts = _attempts(replace(settings, thin=thin))
        shorter = [own for own in attempts if own.target_accept >= run.settings.target_accept]
        return _quickest(target, shorter, report, limited)
    return run


def _quickest(target: Target, attempts: list[Settings], report: Report, limited: bool) -> Run:
    """Fixed steps if they mix well, and otherwise tuned ones."""

    def checked(settings: Settings, samples: Samples) -> Run:
        return Run(settings, samples, convergence(*stacked(target.model, samples)))

    if (first := attempts[0]).target_accept == _ACCEPTANCE_RATES[0]:
        untuned = replace(first, tune=ceil(first.tune / 4))  # the step is known
        failed_depth, skewed = 0, with_skews(target)
        for steps, accepted in trials(skewed, report, first):
            if accepted and steps.depth > failed_depth:
                run = checked(first, samples := sample_nuts(skewed, report, untuned, steps))
                # Seven steps cost what tuned ones do, and are held to the same.
                wanted = _POOR if steps == SEVEN_STEPS[0] else _GOOD
                if not too_many(samples.divergences, samples.steps) and _mixes(run, wanted):
                    return run
                failed_depth = steps.depth
                del run, samples  # which are large, with thousands of groups
        # Under the floor, what foils fixed steps tends to make long tuned ones diverge too.
        if target.model.constraint == "floor" and attempts[1:]:
            attempts = [replace(attempts[1], tune=first.tune), *attempts[2:]]
    return checked(
        *_without_divergences(partial(sample_nuts, target, report, limited=limited), attempts)
    )


def until_healthy(
    sampler: Callable[[Settings], Samples], settings: Settings
) -> tuple[Settings, Samples]:
    """Run any sampler as the settings allow, until few enough of its steps diverge."""
    return _without_divergences(sampler, _attempts(settings))


def _without_divergences(
    sampler: Callable[[Settings], Samples], attempts: list[Settings]
) -> tuple[Settings, Samples]:
    """Sample again with shorter steps while too many diverge, as they do on a steep edge."""
    done = None
    while attempts:
        attempt, *attempts = attempts
        try:
            samples = sampler(attempt)
        except TooSlowError:
            if done is None:
                raise
            break  # the draws in hand come with their warning
        done = attempt, samples
        if not too_many(samples.divergences, samples.steps):
            break
        if attempt.method == "nuts" and samples.divergences > _FAR_TOO_MANY * samples.steps:
            attempts = attempts[-1:]
    assert done is not None
    return done


def _attempts(settings: Settings) -> list[Settings]:
    """The settings to try in turn. What the user chose stays."""
    rates = [settings.target_accept] if settings.target_accept else _ACCEPTANCE_RATES
    tunes = _WARM_UPS if settings.method == "nuts" and not settings.tune else [settings.tune] * 3
    return [
        replace(settings, tune=tune, thin=settings.thin or 1, target_accept=rate)
        for rate, tune in zip(rates, tunes, strict=False)
    ]


def _steps_for_each_draw(target: Target, run: Run) -> int:
    """More than one where the chains mix slowly, in a model so small that steps cost little."""
    health = Health.of(run.convergence, run.samples)
    each = len(target.sweep.order) * len(target.model.pieces) + _OVERHEAD
    cost = each * run.samples.statistics["n_steps"].sum()
    if health.steps < _FEWEST_TO_JUDGE or 2 * cost > _TO_PASS_THE_CHECKS or _mixes(run, _POOR):
        return 1
    efficiency = max(np.nan_to_num(health.min_ess), 1) / health.steps
    affordable = int((_AFFORDABLE if health.has_mixed else _TO_PASS_THE_CHECKS) / cost)
    return min(max(ceil(2 * _POOR / efficiency), 2), affordable, _MOST_THINNING)


def _mixes(run: Run, efficiency: float) -> bool:
    """Whether it has that share of effective draws, and passes the checks unless it is short."""
    health = Health.of(run.convergence, run.samples)
    passes = health.has_mixed or health.total_draws < _FEWEST_TO_JUDGE
    return passes and health.min_ess >= efficiency * health.total_draws
