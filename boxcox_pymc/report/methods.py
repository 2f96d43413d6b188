"""A paragraph that states what was done, read from the models themselves."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._version import __version__
from ..checks.result import Result
from ..data.gaps import DROPPED
from ..model.model import Model
from ..model.priors import YinIbrahimPrior
from ..prediction.posterior import Posterior
from ..prediction.process import Process
from ..prediction.state_query import StateProcess
from ..support.arrays import Floats
from ..support.errors import counted, listed, number

_SAMPLERS = {
    "nuts": "Hamiltonian Monte Carlo (Hoffman and Gelman, 2014)",
    "gibbs": "Gibbs sampling with adaptive rejection (Gilks and Wild, 1992)",
    "pymc": "PyMC's samplers (Abril-Pla et al., 2023)",
}


def paragraph(
    process: Process,
    results: Sequence[Result],
    filled: Sequence[Mapping[str, int]],
    of_stays: Sequence[str],
) -> str:
    """What several transitions have in common is said once, after what each has to itself.

    `filled` counts each one's imputed values by column, and `of_stays` are `illness_death`'s notes.
    """
    each = [list(_of_a_hazard(*own)) for own in zip(process.posteriors, filled, strict=True)]
    shared = [said for said in each[0] if all(said in own for own in each)]
    sentences = [
        "We fitted a Bayesian Box–Cox transformation hazard model (Yin and Ibrahim, 2006), in "
        "which γ runs from proportional hazards (0) to additive hazards (1).",
        *_of_the_process(process),
        # Some of those patients may have been left out since.
        *(f"In the stays as first laid out, {note}" for note in of_stays),
    ]
    for transition, own in zip(process.transitions, each, strict=False):
        whose = " to ".join(map(str, transition.names.values()))
        if own := [said for said in own if said not in shared]:
            sentences += [f"For {whose}: {own[0][0].lower()}{own[0][1:]}", *own[1:]]
    if len(each) > 1 and shared:
        shared[0] = f"In every model: {shared[0][0].lower()}{shared[0][1:]}"
    sentences += [*shared, *_of_sampling(results)]
    sentences.append(
        "Estimates are posterior medians with equal-tailed credible intervals. Hazard ratios and "
        "differences compare the events expected over the observed time at risk, with everyone set "
        f"to each value. The software was boxcox_pymc {__version__}, built on PyMC (Abril-Pla et "
        "al., 2023)."
    )
    return " ".join(sentences)


def _of_the_process(process: Process) -> Iterator[str]:
    names = [own.name for own in process.transitions]
    if isinstance(process, StateProcess):
        reset = [process.diagram.states[own] for own in process.diagram.reset]
        clock = f"from entering the state in {listed(reset)}, and otherwise " * bool(reset)
        yield (
            f"Each of the {len(names)} transitions of a multi-state model had its own hazard "
            f"(Putter, Fiocco and Geskus, 2007), with time counted {clock}from the study's origin."
        )
    elif process.life_table:
        yield "Overall survival combines the excess hazard with the life table's, taken as known."
    elif len(names) > 1:
        yield (
            f"The competing causes {listed(names, 20)} each had their own hazard, and together "
            "those gave the cumulative incidences."
        )


def _of_a_hazard(posterior: Posterior, filled: Mapping[str, int]) -> Iterator[str]:
    members = posterior.members
    model, projection = members[0].draws.model, members[0].projection
    cohort, counts = model.cohort, model.cohort.counts
    size = (
        counted(round(counts.subjects), "subject")
        if cohort.outcome.has_subjects
        else counted(counts.rows, "cell")
    )
    windows = f", {counts.windowed:,.0f} of them interval-censored" * bool(counts.windowed)
    yield (
        f"The formula was {cohort.formula.text}, for {size} with "
        f"{counted(round(counts.events), 'event')}{windows}."
    )
    yield from (f"We {line}." for line in cohort.acted if line.startswith(DROPPED))
    if members[0].draws.recurrence is not None:
        yield "Any risks are of a first event, with the subjects' proneness as a gamma frailty."
    if posterior.mixture:
        models = (
            f"{_named(own.draws.model)} ({weight:.2f})"
            for own, weight in zip(members, posterior.weights, strict=True)
            if weight >= 0.005
        )
        yield f"We averaged over models, with these weights: {'; '.join(models)}."
    else:
        yield _of_gamma(model, np.hstack([own.draws.gamma for own in members]))
        yield f"The baseline hazard was piecewise constant, with {_baseline(model)}."
    if len(members) > 1 and not posterior.mixture:
        widened = ", widened to Rubin's (1987) variance" * members[0].settings.small_sample
        gaps = ", ".join(f"{count:,} in {name!r}" for name, count in filled.items())
        values = f"the missing values ({gaps})" if gaps else "the missing values"
        yield f"We pooled the draws from {len(members)} imputations of {values}{widened}."
    yield from dict.fromkeys(said for own in members for said in _of_terms(own.draws.model))
    yield from _of_the_design(model, members[0].settings.small_sample)
    yield max((_of_the_prior(own.draws.model) for own in members), key=len)
    if projection.resamples and cohort.outcome.has_time:
        yield "Any standardised risks weigh the subjects by a Bayesian bootstrap (Rubin, 1981)."
    if projection.tail == "uncertain" and cohort.outcome.has_time:
        yield "Past follow-up, any prediction extends the hazard's trend, ever less surely."
    if projection.assumptions:
        yield f"We assumed that {'; and that '.join(projection.assumptions)}."


def _named(model: Model) -> str:
    gamma = "estimated" if model.gamma == "estimate" else f"= {model.gamma:g}"
    return f"γ {gamma} with {_baseline(model)}"


def _of_gamma(model: Model, draws: Floats) -> str:
    if model.gamma != "estimate":
        return f"We fixed γ at {model.gamma:g}."
    middle, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
    shapes = ", ".join(map(number, model.scaled_prior.gamma_shapes))
    return (
        f"We estimated γ, under a Beta({shapes}) prior, as {middle:.2f} (95% interval {lower:.2f} "
        f"to {upper:.2f})."
    )


def _baseline(model: Model) -> str:
    count, strata = counted(model.partition.most_intervals, "interval"), model.cohort.strata
    within = f" in each stratum of {listed(strata)}" * bool(strata)
    return count + within + ", smoothed by a random walk" * model.partition.smooth


def _of_terms(model: Model) -> Iterator[str]:
    roles, calls = model.cohort.roles, re.findall(r"\b(\w+)\s*\(", model.cohort.formula.text)
    kinds = {
        "s": "s() is a penalised spline",
        "tv": "tv() is an effect that changes over time",
        "shrink": "shrink() gives its coefficients one normal prior, whose scale is learnt",
    }
    if used := [said for call, said in kinds.items() if call in calls]:
        yield f"In the formula, {', and '.join(used)}."
    if model.bent:
        yield f"Each measurement ({', '.join(model.bent)}) could bend, as a penalised spline."
    if roles.sets:
        yield (
            f"The small strata of {listed(roles.sets)} shared one baseline's shape, each with a "
            "normal log multiplier that depended on its mean covariates."
        )
    if factors := list(model.cohort.formula.factors_of_groups):
        yield f"Normal random effects for {listed(factors)} multiplied the hazard."
    if roles.factor_of_cells:
        yield "Each cell had a normal random effect too, as the counts were overdispersed."
    if roles.frailty is not None:
        why = ", as the counts were overdispersed" * roles.by_cell
        yield f"Each {roles.frailty} had a gamma frailty{why}."
    if roles.background is not None:
        source = "a life table" if roles.life_table else f"the column {roles.background!r}"
        yield f"The model was of the hazard in excess of a known one, from {source}."


def _of_the_design(model: Model, small_sample: bool) -> Iterator[str]:
    roles, clusters = model.cohort.roles, model.cohort.counts.sampling_units
    if roles.weights is not None:
        yield f"The column {roles.weights!r} counted the subjects of each row."
    if roles.sampling_weights is not None:
        yield f"Rows had the sampling weights {roles.sampling_weights!r}."
    if roles.design_based:
        by = f" for {clusters:,} clusters of {roles.cluster}" * (roles.cluster is not None)
        few = ", with Bell and McCaffrey's (2002) correction" * small_sample
        yield f"The draws were rescaled to a robust (sandwich) variance{by}{few}."


def _of_the_prior(model: Model) -> str:
    prior = model.prior
    if isinstance(prior, YinIbrahimPrior):
        said = (
            f"Priors were the paper's: normal with SD {prior.beta_sd:g} for each coefficient, and "
            f"Gamma({prior.baseline_shape:g}, {prior.baseline_rate:g}) for each baseline hazard"
        )
    else:
        said = f"Each standardised coefficient had a normal prior with SD {prior.beta_sd:g}"
        said += ", widened for nearly collinear columns" * bool((model.widening > 1).any())
        for name, (ratio, sd) in (prior.ratios or {}).items():
            said += f", but {name} had one about the hazard ratio {ratio:g}, with log SD {sd:g}"
        for name, (mean, sd) in (prior.coefficients or {}).items():
            said += f", but {name} had one with mean {mean:g} and SD {sd:g}"
    if model.is_proportional:
        return f"{said}."
    if model.constraint == "paper":
        return f"{said}, and every subject's hazard was constrained to be non-negative."
    moved = ", and the baseline refers to the events' mean covariates" * model.centred_on_events
    return f"{said}. A hazard that would be negative was held at zero{moved}."


def _of_sampling(results: Sequence[Result]) -> Iterator[str]:
    each, healths = " for each fit" * (len(results) > 1), [result.health for result in results]
    ways = {
        f"{counted(own.chains, 'chain')} of {own.draws:,} draws{each} by "
        f"{_SAMPLERS.get(own.method, 'another sampler')}": None
        for own in (result.settings for result in results)
    }
    yield (
        f"We drew {', or '.join(ways)}. R-hat was at most "
        f"{max(own.max_r_hat for own in healths):.3f} and the effective sample size at least "
        f"{min(own.min_ess for own in healths):,.0f} (Vehtari et al., 2021), with "
        f"{counted(sum(own.divergences for own in healths), 'divergent transition')}."
    )
    if edits := dict.fromkeys(edit for result in results for edit in result.samples.edits):
        yield f"The PyMC model was edited by hand: {listed(edits, 20)}."
