"""Whether the data show any hazard beyond the background."""

import numpy as np

from ..model.draws import BLOCK, Draws
from ..scores.pointwise import Pointwise
from ..support.finding import Finding
from ..support.threads import chunks

_DRAWS = 100
# The posterior mean of the log-likelihood ratio against no excess. For a single constant excess
# hazard, this is about 2.2 standard errors.
_EVIDENCE = 2.0
# So many standard errors above the background, the events leave no doubt.
_PLAIN = 6.0


def findings(draws: Draws) -> list[Finding]:
    """Say so if the background alone explains the data as well as the model does."""
    cohort = draws.model.cohort
    rows, outcome = cohort.rows, cohort.rows.outcome
    if rows.background is None or (rows.background[outcome.event] == 0).any():
        return []
    expected = None if rows.expected is None else float(rows.expected @ outcome.sizes)
    if expected is not None and outcome.events > expected + _PLAIN * np.sqrt(expected):
        return []
    few = draws.thinned(_DRAWS)
    rates, excess, ratio = Pointwise(few).rates, np.zeros(len(few)), np.zeros(len(few))
    for part in chunks(len(outcome.exit), BLOCK // len(few)):
        members = np.arange(part.start, part.stop)
        ours, logs, _ = rates(members)
        event = outcome.event[members]
        relative = logs[event] - np.log(rows.background[members[event], None])
        ratio += outcome.counts[members[event]] @ np.logaddexp(0, relative)
        excess += outcome.sizes[members] @ ours
    if (ratio - excess).mean() > _EVIDENCE:
        return []
    seen = ""
    if expected is not None:
        seen = f" ({outcome.events:,.0f} events, where it predicts {expected:,.0f})"
    fault = (
        f"The data show no excess mortality beyond chance: the background alone explains them"
        f"{seen}. With 95% probability, at most about {np.quantile(excess, 0.95):,.0f} of the "
        "events are in excess of it"
    )
    remedy = (
        "So the prior has a large say in the coefficients, their ratios and any estimate of γ: "
        "report that limit or net survival, and not those."
    )
    return [Finding("no excess", fault, remedy * bool(cohort.names))]
