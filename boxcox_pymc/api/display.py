"""Show an object as text and as HTML, from one description."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..checks.result import Result
from ..data.cohort import Cohort
from ..model.model import Model
from ..model.priors import StandardizedPrior, YinIbrahimPrior
from ..support.arrays import Floats
from ..support.errors import counted, listed, number

# A title, then paragraphs, tables, and dicts of facts.
Blocks = Sequence[str | pd.DataFrame | dict[str, str]]

_MOST_ROWS = 60
_EVERY_COLUMN = "display.max_columns", 40, "display.float_format", number
# The classes keep MathJax from typesetting a name that holds dollar signs.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'
_PAPERS_CONSTRAINT = "the paper's: no row's hazard may be negative"
_NEAR_AN_END = 0.2  # of γ, whose interval can never quite reach one


class Estimates(pd.DataFrame):
    """An ordinary frame, which shows all of its columns, to four significant digits."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Estimates":
        """A copy of a table, with its attributes."""
        return cls(table.copy()).__finalize__(table)

    @property
    def _constructor(self) -> type["Estimates"]:
        return Estimates

    def __repr__(self) -> str:
        with pd.option_context(*_EVERY_COLUMN):
            return super().__repr__()

    def _repr_html_(self) -> str | None:
        with pd.option_context(*_EVERY_COLUMN):
            table = super()._repr_html_()
        return table and f"{_OPENING}{table}</div>"


class Displayed(ABC):
    """An object that describes itself in blocks. All text is escaped on its way into HTML."""

    @abstractmethod
    def _blocks(self) -> Blocks: ...

    def __repr__(self) -> str:
        return "\n\n".join(map(_as_text, self._blocks()))

    def _repr_html_(self) -> str:
        title, *rest = self._blocks()
        heading = f"<p><strong>{html.escape(str(title))}</strong></p>"
        return "\n".join([_OPENING, heading, *map(_as_html, rest), "</div>"])


def _as_text(block: str | pd.DataFrame | dict[str, str]) -> str:
    if isinstance(block, str):
        return textwrap.fill(block, 100)
    if isinstance(block, dict):
        width = max(map(len, block))
        indented = (fact.replace("\n", "\n" + " " * (width + 2)) for fact in block.values())
        return "\n".join(
            f"{name:<{width}}  {fact}" for name, fact in zip(block, indented, strict=True)
        )
    return block.to_string(float_format=number, max_rows=_MOST_ROWS, sparsify=False)


def _as_html(block: str | pd.DataFrame | dict[str, str]) -> str:
    if isinstance(block, str):
        return f"<p>{html.escape(block)}</p>"
    if isinstance(block, dict):
        row = '<tr><th>{}</th><td style="text-align: left; white-space: pre-line">{}</td></tr>'
        rows = "".join(row.format(*map(html.escape, fact)) for fact in block.items())
        return f"<table>{rows}</table>"
    return block.to_html(float_format=number, max_rows=_MOST_ROWS, sparsify=False, border=0)


def model_name(gamma: float | str, intervals: int | str) -> str:
    """``γ = 0.5, J = 5``."""
    baseline = "smooth baseline" if intervals == "smooth" else f"J = {intervals}"
    return f"γ {'estimated' if isinstance(gamma, str) else f'= {gamma:g}'}, {baseline}"


def what_gamma_says(model: Model, gamma: float | Floats) -> str:
    """In words, from its draws."""
    ends = {0.0: "proportional hazards", 1.0: "additive hazards"}
    if model.gamma != "estimate":
        between = "between proportional (0) and additive (1) hazards"
        return f"γ is fixed at {model.gamma:g}, {ends.get(model.gamma, between)}"
    if not model.cohort.names:
        return "without covariates, γ changes nothing"
    middle, lower, upper = np.quantile(gamma, [0.5, 0.025, 0.975])
    verdict = {
        (True, True): "the data cannot tell whether risks multiply (0) or add (1)",
        (True, False): "risks may multiply (0), and do not simply add (1)",
        (False, True): "risks may add (1), and do not simply multiply (0)",
        (False, False): "risks combine in between multiplying (0) and adding (1)",
    }[bool(lower < _NEAR_AN_END), bool(upper > 1 - _NEAR_AN_END)]
    return f"γ = {middle:.2f} ({lower:.2f} to {upper:.2f}), so {verdict}"


def facts(model: Model, edits: Sequence[str] = ()) -> dict[str, str]:
    """The formula, the size of the data, each default that acted, and whatever is not a default."""
    cohort, roles, partition = model.cohort, model.cohort.roles, model.partition
    found = {"formula": cohort.formula.text, "data": ", ".join(_sizes(cohort))}
    if roles.weights is not None:
        found["weights"] = (
            f"{roles.weights} is a count: a row stands for that many {cohort.outcome.unit}s"
        )
    if roles.design_based:
        found["design"] = f"{', '.join(_design(cohort))}: intervals are design-based (robust)"
    if roles.background is not None:
        source = repr(roles.life_table) if roles.life_table else f"the column {roles.background}"
        found["background"] = f"{source}: the model is of the hazard in excess of it"
    usual = {
        "deaths": cohort.deaths,
        "baseline": not partition.smooth and counted(partition.most_intervals, "interval"),
        "prior": model.prior != StandardizedPrior() and repr(model.prior),
        "constraint": model.constraint == "paper" and _PAPERS_CONSTRAINT,
        "edited": edits and f"pymc_model was edited: {listed(edits)}",
        "note": "\n".join([*cohort.acted, *model.notes, *cohort.notes]),
    }
    return found | {name: str(fact) for name, fact in usual.items() if fact}


def sampling(results: Sequence[Result]) -> str:
    """The sampler, and the worst health of some fits."""
    settings, healths = results[0].settings, [result.health for result in results]
    name = {"nuts": "NUTS", "gibbs": "Gibbs", "pymc": "pm.sample"}.get(settings.method, "yours")
    each, divergent = " in each fit" * (len(results) > 1), sum(own.divergences for own in healths)
    return (
        f"{name}, {settings.chains} × {settings.draws:,} draws{each}: R-hat ≤ "
        f"{max(own.max_r_hat for own in healths):.3f}, ESS ≥ "
        f"{min(own.min_ess for own in healths):,.0f}, {divergent} divergent"
    )


def of_parts(parts: Mapping[Any, Any]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each of several hazards, and their warnings."""
    rows, doubts = [], []
    for name, part in parts.items():
        own = part._fits[0]._model
        model = "average" if part._posterior.mixture else model_name(own.gamma, own.partition.name)
        rows.append([round(own.cohort.counts.events), model, own.cohort.formula.text])
        doubts += [f"Warning, for {name}: {problem}" for problem in getattr(part, "problems", [])]
    names = pd.Index(list(parts), tupleize_cols=False)
    return pd.DataFrame(rows, names, ["events", "model", "formula"]), doubts


def _sizes(cohort: Cohort) -> list[str]:
    roles, counts = cohort.roles, cohort.counts
    sizes = [counted(round(counts.subjects), "subject"), counted(round(counts.events), "event")]
    if counts.windowed:
        sizes[-1] += f" ({counts.windowed:,.0f} interval-censored)"
    if not cohort.outcome.has_subjects:
        sizes = [
            counted(counts.rows, "cell"),
            f"{sizes[1]} in {number(counts.person_time)} of person-time",
        ]
    elif roles.weights is not None:
        sizes.append(f"{counted(counts.rows, 'row')} weighted by {roles.weights}")
    elif counts.rows > counts.distinct_subjects:
        sizes.append(counted(counts.rows, "row"))
    if cohort.strata:
        sizes.append(f"{len(cohort.stratum_labels)} strata of {' × '.join(cohort.strata)}")
    if roles.frailty is not None:
        sizes.append(f"{counts.frailties:,} clusters of {roles.frailty}")
    return sizes + [f"{count:,} groups of {name}" for name, count in counts.groups.items()]


def _design(cohort: Cohort) -> list[str]:
    roles, found = cohort.roles, []
    if roles.sampling_weights is not None:
        found.append(f"sampling weights {roles.sampling_weights}")
    if roles.cluster is not None:
        found.append(f"{cohort.counts.sampling_units:,} clusters of {roles.cluster}")
    return [*found, f"effective size {cohort.effective_size:,.0f}"]


def how_to_read(model: Model) -> list[str]:
    """What the baseline refers to, and what a coefficient means at this γ."""
    lines = _baseline_and_coefficients(model)
    if model.terms:
        lines.append(
            "A term's sd is how far it may bend, and its edf how many parameters that is worth. "
            "Its coefficient is only its straight part: plot_dose_response shows a curve, and "
            "plot_effect_over_time a drift."
        )
    if model.partition.smooth:
        lines.append(
            "baseline_sd is how far the log baseline may drift over all of follow-up; "
            "summary(baseline=True) lists its values."
        )
    if (frailty := model.cohort.roles.frailty) is not None:
        lines.append(
            "The baseline and the coefficients are conditional on the cluster: they compare "
            f"subjects within one {frailty!r}. Predictions are for a new cluster unless cluster= "
            "names one."
        )
    return lines


def _baseline_and_coefficients(model: Model) -> list[str]:
    cohort, gamma = model.cohort, model.gamma
    hazard = "hazard" if cohort.roles.background is None else "excess hazard"
    baseline = f"The baseline is the {hazard}, in events per unit of '{cohort.time_label}'"
    if not cohort.names:
        return [f"{baseline}. Without covariates, γ changes nothing."]
    if isinstance(model.prior, YinIbrahimPrior):
        baseline += ", of a patient whose covariates are all 0."
    else:
        whose = "each stratum's" if cohort.strata else "the"
        among = "among the events" if model.centred_on_events else "weighted by time at risk"
        baseline += f", at {whose} mean covariates, {among} (model.reference)."
    use_contrasts = "Use fit.effects() for ratios and differences, or fit.contrast(...) over time."
    if gamma == "estimate":
        meaning = f"β's units change with γ, so its summary mixes units. {use_contrasts}"
    elif gamma == 0:
        meaning = (
            f"At γ = 0 a coefficient is a log {hazard} ratio, and exp(β) is the {hazard} ratio."
        )
    elif gamma == 1:
        meaning = "At γ = 1 a coefficient is a hazard difference, in the baseline's units."
    else:
        meaning = (
            f"At γ = {gamma:g} a coefficient shifts hazard^γ / γ: its sign gives the direction, "
            f"but it is neither a hazard ratio nor a hazard difference. {use_contrasts}"
        )
    return [baseline, meaning]
