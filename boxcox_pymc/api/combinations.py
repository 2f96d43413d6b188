"""The options that do not combine, each with its reason. ``docs/options.md`` has the same table."""

from ..data.outcome_kinds import kind_of_outcome
from ..data.roles import Roles
from ..formula.parsing import Formula
from ..model.priors import Prior, YinIbrahimPrior


class CombinationError(ValueError):
    """Two options cannot be used together."""


_ESTIMATE, _FLOOR, _SMOOTH = "gamma='estimate'", "constraint='floor'", "intervals='smooth'"
_PAPER, _GIBBS, _WINDOWS = "YinIbrahimPrior", "The Gibbs sampler", "an interval-censored outcome"
_GROUPS = "(1 | g) or small strata"
_DESIGN, _TERMS = "sampling_weights= or cluster=", "s(), tv() or shrink()"

_ROBUST_NEEDS_THE_KERNEL = (
    "robust intervals come from the curvature of the compiled model. Use method='nuts' on an "
    "unedited model. If a default chose them, pass cluster=False and sampling_weights=False, "
    "or for an overdispersed table frailty=False."
)
_OR_UNSHARED = "To give small strata their own baselines, pass share_strata=False."

# For an option and another that it cannot take: why, and what to do.
_CONFLICTS = {
    (_PAPER, _FLOOR): "it is defined by the paper's constraint. Pass constraint='paper'.",
    (_PAPER, _SMOOTH): "it gives each λ its own Gamma prior. Pass a number, such as intervals=5.",
    (_PAPER, _TERMS): (
        "its truncation is that of independent, steady coefficients. Use the default prior."
    ),
    (_ESTIMATE, "a prior in your own units"): (
        "β's units change with γ, so gamma='estimate' needs the default StandardizedPrior, "
        "without coefficients=. Fix gamma to use this prior, as in gamma=0.5."
    ),
    (_GIBBS, _ESTIMATE): "it cannot move γ. Use method='nuts', or fix gamma, as in gamma=0.5.",
    (_GIBBS, _SMOOTH): (
        "it needs independent priors. Use method='nuts', or a number, such as intervals=5."
    ),
    (_GIBBS, _TERMS): "it needs independent priors. Use method='nuts'.",
    (_GIBBS, "frailty="): (
        "it needs log-concave conditionals. Use method='nuts', or for an overdispersed table "
        "frailty=False."
    ),
    (_GIBBS, _WINDOWS): "it needs log-concave conditionals. Use method='nuts'.",
    (_GIBBS, "background="): "it needs log-concave conditionals. Use method='nuts'.",
    (_GIBBS, _DESIGN): _ROBUST_NEEDS_THE_KERNEL,
    ("Sampling pymc_model", _DESIGN): _ROBUST_NEEDS_THE_KERNEL,
    ("frailty=", _WINDOWS): (
        "a frailty no longer integrates out there, so the two cannot be combined. For a few large "
        "clusters, use strata=."
    ),
    ("frailty=", "background="): (
        "a frailty on a part of the hazard does not integrate out. Use strata= or cluster=."
    ),
    ("frailty=", _DESIGN): (
        "its likelihood is not a sum over subjects. Keep cluster= for robust intervals, or "
        "frailty= alone."
    ),
    ("frailty=", "the strata's column"): (
        "it is then both frailty= and strata=, and a stratum's own baseline leaves its frailty "
        "nothing to explain. Use one of them."
    ),
    ("weights=", "frailty= by subject"): (
        "a weight of k means k subjects in one cluster, but here each subject is their own "
        "cluster. Repeat the rows under new ids."
    ),
    ("weights=", "sampling_weights="): (
        "a row is either k subjects or one who stands for k. Repeat the counted rows, and keep "
        "sampling_weights=."
    ),
    (_GROUPS, _GIBBS): f"it needs independent priors. Use method='nuts'. {_OR_UNSHARED}",
    (_GROUPS, _PAPER): (
        f"its truncation knows only coefficients. Use the default prior. {_OR_UNSHARED}"
    ),
    (_GROUPS, "frailty="): (
        f"both would multiply the hazard. Write the frailty as (1 | g) too. {_OR_UNSHARED}"
    ),
    (_GROUPS, _DESIGN): (
        f"their likelihood is not a sum over subjects. Leave out one of the two. {_OR_UNSHARED}"
    ),
    ("id=", _WINDOWS): "that has one row for each subject. Please leave out id=.",
    ("id=", "Rate()"): "a cell is not one subject's. Leave out id=.",
    ("background=", _WINDOWS): (
        "an event's chance would need the background over its whole window. Use exact times."
    ),
    ("Rate()", "a LifeTable"): (
        "a cell has no one age or date. Pass the column of each cell's expected events over its "
        "person-time."
    ),
    ("tv()", "Rate() without times"): (
        "there is no follow-up to drift over. Write Rate(start, stop, events, person_time)."
    ),
}


def refuse_as_a_cause(name: object, formula: Formula, roles: Roles) -> None:
    """Refuse a fit whose likelihood is not one cause's factor of the whole."""
    outcome = kind_of_outcome(formula)
    used = {
        "frailty=": roles.frailty is not None,
        "background=": roles.background is not None,
        _WINDOWS: not outcome.has_exact_times,
    }
    for option in filter(used.get, used):
        raise CombinationError(
            f"The fit for {name!r} has {option}, under which the causes cannot be fitted one at a "
            "time. CompetingRisks and MultiState need fits without it."
        )


def refuse_conflicts(
    formula: Formula,
    gamma: object,
    intervals: object,
    prior: Prior,
    constraint: str,
    roles: Roles,
    method: str,
) -> None:
    """Name every pair of the options in use that does not combine."""
    outcome = kind_of_outcome(formula)
    used = {
        _ESTIMATE: gamma == "estimate",
        _FLOOR: constraint == "floor",
        _SMOOTH: intervals == "smooth",
        _PAPER: isinstance(prior, YinIbrahimPrior),
        "a prior in your own units": isinstance(prior, YinIbrahimPrior) or prior.coefficients,
        _GIBBS: method == "gibbs",
        "Sampling pymc_model": method == "pymc",
        _TERMS: formula.curves or formula.drifts or formula.right.shrunk,
        "tv()": formula.drifts,
        _WINDOWS: not outcome.has_exact_times,
        "Rate()": not outcome.has_subjects,
        "Rate() without times": not outcome.has_time,
        _GROUPS: formula.right.groups or roles.sets,
        "id=": roles.id is not None,
        "frailty=": roles.frailty is not None,
        "frailty= by subject": roles.frailty is not None and roles.frailty == roles.id,
        "the strata's column": roles.frailty in roles.strata,
        "weights=": roles.weights is not None,
        "sampling_weights=": roles.sampling_weights is not None,
        _DESIGN: roles.design_based,
        "background=": roles.background is not None,
        "a LifeTable": roles.life_table is not None,
    }
    if found := [
        f"{option} cannot take {other}: {why}"
        for (option, other), why in _CONFLICTS.items()
        if used[option] and used[other]
    ]:
        raise CombinationError(" ".join(found))
