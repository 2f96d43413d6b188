"""NUTS on the compiled kernel, through nutpie.

Most posteriors are nearly normal in x, and then most of NUTS's work goes into keeping the
leapfrog's own error small. Steps of ε conserve a normal's energy exactly if the gradient is
multiplied by 1 / (1 − ε²/4), so they can be long enough to reach a new draw in three, or in one.
Draws are still accepted by the true density: any force leaves the posterior exact, and a poor one
only slows it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ..kernel.target import Target
from ..model.draws import Samples
from ..support.arrays import Floats
from ..support.progress import Report, ignore
from ..support.settings import Settings, short_seed
from .nutpie_bridge import FixedSteps, run_nutpie
from .patience import Patience
from .sandwich import design_based
from .thinning import thinned_statistics

# Each with the acceptance rate that a trial must reach. One step of √2 is a quarter of a turn.
ONE_STEP, THREE_STEPS = (FixedSteps(2**0.5, 1), 0.68), (FixedSteps(0.8, 2), 0.87)
_SHORTER_STEPS, SEVEN_STEPS = (FixedSteps(0.7, 2), 0.83), (FixedSteps(0.45, 3), 0.88)
_LARGE_MODEL = 500_000  # rows × parameters; below that, three steps cost little and mix better


def trials(target: Target, report: Report, settings: Settings) -> Iterator[tuple[FixedSteps, bool]]:
    """Fixed steps, quickest first, and whether a short trial accepts them."""
    trial = replace(settings, draws=60, tune=30, thin=1, chains=2)
    large = len(target.sweep.order) * len(target.coordinates) > _LARGE_MODEL
    for steps, least in [ONE_STEP] * large + [THREE_STEPS, _SHORTER_STEPS, SEVEN_STEPS]:
        report(0, "Choosing the step")
        _, statistics = run(target, ignore, trial, steps)
        diverged, rate = statistics["diverging"], statistics["acceptance_rate"].mean()
        yield steps, rate >= least and diverged.sum() <= 1  # one may be chance


def sample_nuts(
    target: Target,
    report: Report,
    settings: Settings,
    steps: FixedSteps | None = None,
    limited: bool = False,
) -> Samples:
    """Draw from the density of an unedited ``model.pymc_model``, without compiling that graph."""
    x, statistics = run(target, report, settings, steps, limited)
    kept = x[:, settings.thin - 1 :: settings.thin], thinned_statistics(statistics, settings.thin)
    return samples_at(target, *kept, settings)


def samples_at(
    target: Target, x: Floats, statistics: dict[str, Any], settings: Settings
) -> Samples:
    """Draws of x as those of the parameters, with the spread that any sampling design gives."""
    roles, parameters = target.model.cohort.roles, partial(target.parameters, cores=settings.cores)
    if target.quadratic:
        return Samples(parameters(x), statistics, x=x, coordinates=target.coordinates)
    if not roles.design_based:
        return Samples(parameters(x), statistics)
    moved = parameters(design_based(target, x, settings.small_sample))
    return Samples(moved, statistics, unmoved=parameters(x) if roles.scores_hold else {})


def run(
    target: Target,
    report: Report,
    settings: Settings,
    steps: FixedSteps | None = None,
    limited: bool = False,
) -> tuple[Floats, dict[str, Any]]:
    """x and the statistics, by chain and step."""
    return run_nutpie(
        target,
        report,
        steps,
        Patience() if limited else None,
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores, settings.chains),
        seed=short_seed(settings.random_seed, 64),
        target_accept=settings.target_accept,
    )
