"""Show an object as text and as HTML, from one description."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence

import pandas as pd

from ..model.priors import YinIbrahimPrior
from ..model.specification import Specification
from ..support.errors import counted, number

# A title, then paragraphs, tables, and dicts of facts.
Blocks = Sequence[str | pd.DataFrame | dict[str, str]]

_MOST_ROWS = 60


class Displayed(ABC):
    """An object that describes itself in blocks. All text is escaped on its way into HTML."""

    @abstractmethod
    def _blocks(self) -> Blocks: ...

    def __repr__(self) -> str:
        return "\n\n".join(map(_as_text, self._blocks()))

    def _repr_html_(self) -> str:
        title, *rest = self._blocks()
        # The classes keep MathJax from typesetting a name that holds dollar signs.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        heading = f"<p><strong>{html.escape(str(title))}</strong></p>"
        return "\n".join([opening, heading, *map(_as_html, rest), "</div>"])


def _as_text(block: str | pd.DataFrame | dict[str, str]) -> str:
    if isinstance(block, str):
        return textwrap.fill(block, 100)
    if isinstance(block, dict):
        width = max(map(len, block))
        return "\n".join(f"{name:<{width}}  {fact}" for name, fact in block.items())
    return block.to_string(float_format=number, max_rows=_MOST_ROWS, sparsify=False)


def _as_html(block: str | pd.DataFrame | dict[str, str]) -> str:
    if isinstance(block, str):
        return f"<p>{html.escape(block)}</p>"
    if isinstance(block, dict):
        row = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
        rows = "".join(row.format(*map(html.escape, fact)) for fact in block.items())
        return f"<table>{rows}</table>"
    return block.to_html(float_format=number, max_rows=_MOST_ROWS, sparsify=False, border=0)


def model_name(gamma: float | str, intervals: int) -> str:
    """``γ = 0.5, J = 5``."""
    return f"γ {'estimated' if isinstance(gamma, str) else f'= {gamma:g}'}, J = {intervals}"


def facts(specification: Specification) -> dict[str, str]:
    """The formula, the size of the data, and the prior."""
    cohort, outcome = specification.cohort, specification.cohort.rows.outcome
    sizes = [counted(len(outcome.subjects), "subject"), counted(int(outcome.event.sum()), "event")]
    if len(outcome.exit) > len(outcome.subjects):
        sizes.append(counted(len(outcome.exit), "row"))
    if cohort.strata:
        sizes.append(f"{len(cohort.stratum_labels)} strata of {' × '.join(cohort.strata)}")
    return {
        "formula": cohort.formula.text,
        "data": ", ".join(sizes),
        "prior": repr(specification.prior),
    }


def how_to_read(specification: Specification) -> list[str]:
    """What the baseline refers to, and what a coefficient means at this γ."""
    cohort, gamma = specification.cohort, specification.gamma
    baseline = f"The baseline is the hazard, in events per unit of '{cohort.formula.stop}'"
    if not cohort.names:
        return [f"{baseline}. Without covariates, γ changes nothing."]
    if isinstance(specification.prior, YinIbrahimPrior):
        baseline += ", of a patient whose covariates are all 0."
    else:
        whose = "each stratum's" if cohort.strata else "the"
        baseline += f", at {whose} mean covariates, weighted by time at risk (model.reference)."
    use_contrasts = "Use fit.contrast(...) for hazard ratios, hazard differences or time gained."
    if gamma == "estimate":
        meaning = f"β's units change with γ, so its summary mixes units. {use_contrasts}"
    elif gamma == 0:
        meaning = "At γ = 0 a coefficient is a log hazard ratio, and exp(β) is the hazard ratio."
    elif gamma == 1:
        meaning = "At γ = 1 a coefficient is a hazard difference, in the baseline's units."
    else:
        meaning = (
            f"At γ = {gamma:g} a coefficient shifts hazard^γ / γ: its sign gives the direction, "
            f"but it is neither a hazard ratio nor a hazard difference. {use_contrasts}"
        )
    return [baseline, meaning]
