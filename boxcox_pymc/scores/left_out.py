"""What the floor hides from leave-one-out scores: a doubt about them, or a mere note."""

import numpy as np
from scipy.special import ndtr

from ..model.draws import BLOCK, Draws
from ..support.arrays import Floats, Ints
from ..support.errors import counted, listed
from ..support.finding import Finding
from ..support.threads import chunks

_DRAWS = 50
_LARGEST_QUIET_OPTIMISM = 4.0  # the smallest gap between models that a grid calls clear
_WORTH_NAMING = 0.05
_FAR_FROM_ZERO = 5  # posterior SDs


def of_left_out_events(draws: Draws) -> list[Finding]:
    """Every draw gives every event a hazard, but a fit that left the event out might not.

    CPO and LOO reweigh the draws, and so miss that chance.
    """
    own, few = draws.model, draws.thinned(_DRAWS)
    if own.constraint != "floor" or own.is_proportional or not own.cohort.names:
        return []
    outcome, background = own.cohort.rows.outcome, own.cohort.rows.background
    needs_ours = outcome.event & ~outcome.windowed & (background is None or background == 0)
    events, chance = np.flatnonzero(needs_ours), np.zeros(len(needs_ours))
    for part in chunks(len(events), BLOCK // len(few)):
        _, power = _hazards(few, events[part])
        near = events[part][power.mean(axis=1) < _FAR_FROM_ZERO * power.std(axis=1)]
        for some in chunks(len(near), BLOCK // len(draws)):
            chance[near[some]] = _chance_of_zero(*_hazards(draws, near[some]))
    worst = np.argsort(-chance)[: np.count_nonzero(chance > _WORTH_NAMING)]
    if len(worst) == 0:
        return []
    optimism = -outcome.weight @ np.log1p(-chance)
    fault = f"Left out, {counted(len(worst), 'event')} could have zero hazard"
    remedy = (
        f"LPML and LOO cannot see that, and are too high by roughly {optimism:.1f}; estimates are "
        "not affected. Allow for it when you compare models, or score held-out data with log_score."
    )
    who = listed(outcome.subjects[outcome.subject[worst]])
    return [
        Finding("left out" if optimism > _LARGEST_QUIET_OPTIMISM else "note", fault, remedy, who)
    ]


def _hazards(draws: Draws, events: Ints) -> tuple[Floats, Floats]:
    """Some events' hazards by draw, over their mean; and those to the power of the mean γ."""
    rows = draws.model.cohort.rows
    own, time, stratum = draws.model, rows.outcome.exit[events], rows.stratum[events]
    eta = draws.eta(rows.design[events], stratum, np.searchsorted(own.periods, time))
    hazard = draws.hazard(own.partition.locate(time, stratum), eta)
    if own.groups or draws.variance is not None:  # whose multipliers leave the whole level vague
        hazard /= own.interval_events @ draws.baseline
    hazard = np.maximum(hazard / np.maximum(hazard.mean(axis=1, keepdims=True), 1e-300), 1e-100)
    return hazard, hazard ** np.mean(draws.gamma)


def _chance_of_zero(hazard: Floats, power: Floats) -> Floats:
    """The mass that a normal has below 0, if its part above 0 has the moments of `power`.

    Weights of 1 / hazard take each event's own factor out of the posterior.
    """
    mean = np.average(power, axis=1, weights=1 / hazard)
    sd = np.sqrt(np.average((power - mean[:, None]) ** 2, axis=1, weights=1 / hazard))
    cut = np.linspace(0.85, -8, 200)  # up to a mass of 0.8, beyond which the moments say little
    mills = np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi) / ndtr(-cut)
    ratios = (mills - cut) / np.sqrt(1 + cut * mills - mills**2)
    return np.interp(mean / np.maximum(sd, 1e-300), ratios, ndtr(cut))
