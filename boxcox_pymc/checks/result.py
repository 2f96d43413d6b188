"""One model's draws and what is known of them: what a worker sends back, and what a file holds."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..model.draws import Draws, Samples
from ..model.model import Model
from ..model.naming import stacked
from ..scores.criteria import POINTWISE, pointwise_scores, total_scores
from ..scores.left_out import of_left_out_events
from ..scores.recurrence import of_recurrence
from ..support.finding import PROBLEMS, UNDECIDED, Finding
from ..support.progress import Report
from ..support.settings import Settings
from ..support.threads import one_blas_thread
from ..support.workers import Failure
from . import boundary, diagnostics, excess, gamma, time_proxies
from .advice import misfits

# Where the sentences in files of formats 1 to 3 name rows or subjects.
_EARLIER_LABELS = re.compile(
    r"(?<=at any time, so )rows? .*(?= limits? the effects)|(?<=zero hazard) \(.*\)(?=\. LPML)",
    re.DOTALL,
)


@dataclass(frozen=True)
class Result:
    """`pointwise` has each subject's term in every score, and `scores` their totals.

    Scores and advice wait until someone needs them. Reading what was `found` needs no rows.
    """

    settings: Settings
    samples: Samples
    convergence: pd.DataFrame
    pointwise: Any = None  # a DataFrame
    scores: Any = None  # a Series
    found: tuple[Finding, ...] = ()
    advised: bool = False

    @classmethod
    def of_samples(
        cls, model: Model, settings: Settings, samples: Samples, convergence: Any = None
    ) -> "Result":
        """Check draws. The sampler may already have their table of `convergence`."""
        if convergence is None:
            convergence = diagnostics.convergence(*stacked(model, samples))
        draws, found = Draws.of(model, samples), []
        if recurrence := of_recurrence(draws):
            samples = replace(samples, parameters=samples.parameters | recurrence)
        try:
            with one_blas_thread():
                found += (idle := excess.findings(draws)) or gamma.findings(draws)
                found += time_proxies.findings(draws)
                # Without any excess every hazard is at the edge, and the fit says that instead.
                found += [] if idle else boundary.findings(draws, bool(samples.edits))
        except Exception as error:  # the draws are worth more than their check
            fault = "Whether anything but the data decides this fit is not known"
            remedy = "Compare it with a fit at gamma=0."
            found.append(Finding("unchecked", f"{fault} ({Failure.of(error).reason})", remedy))
        return cls(settings, samples, convergence, found=tuple(found))

    @cached_property
    def health(self) -> diagnostics.Health:
        """How well the chains mixed."""
        return diagnostics.Health.of(self.convergence, self.samples)

    def said(self, *kinds: str) -> list[str]:
        """The findings of some kinds, in words."""
        return [str(finding) for finding in self.found if finding.kind in kinds]

    @property
    def problems(self) -> list[str]:
        """The checks that the fit failed. Doubts about its scores are not among them."""
        return self.health.problems(self.settings.method) + self.said(*PROBLEMS)

    @property
    def undecided(self) -> list[str]:
        """What the data leave to the prior, in a fit that is healthy all the same."""
        return self.said(*UNDECIDED)

    @property
    def needs_events_reference(self) -> bool:
        """Whether the mean patient has no hazard, so that `Model.about_events` should be fitted."""
        return bool(self.said("floor"))

    def with_advice(self, model: Model) -> "Result":
        """The same, with the findings of the kinds `ADVICE`."""
        if self.advised:
            return self
        found = misfits(Draws.of(model, self.samples))
        if self.settings.method == "gibbs":  # which takes few of the remedies
            found = [replace(own, remedy=f"{own.remedy[:-1]}, without method=.") for own in found]
        return replace(self, found=(*self.found, *found), advised=True)

    def scored(self, model: Model, report: Report | None = None) -> "Result":
        """The same, with scores, and the findings of the kinds `DOUBTS` and ``note``."""
        if self.scores is not None and not self.said("unscored"):
            return self
        draws = Draws.of(model, samples := self.samples.for_scores)
        efficiency = diagnostics.efficiency(stacked(model, samples)[1])
        pointwise = pointwise_scores(draws, efficiency, self.settings.cores, report)
        found = self._pareto(model, pointwise)
        return self._with_scores(model, pointwise, [*found, *of_left_out_events(draws)])

    def scored_if_possible(self, model: Model, report: Report | None = None) -> "Result":
        """The same, but a failure gives NaN and the finding ``unscored``, and keeps the draws."""
        try:
            return self.scored(model, report)
        except Exception as error:
            subjects = len(model.cohort.rows.outcome.subjects)
            blank = pd.DataFrame(np.nan, range(subjects), POINTWISE)
            fault = f"Scoring failed ({Failure.of(error).reason})"
            failed = Finding("unscored", fault, "The draws are not affected.")
            return self._with_scores(model, blank, [failed])

    def _pareto(self, model: Model, pointwise: pd.DataFrame) -> list[Finding]:
        cohort, floor, draws = model.cohort, model.constraint == "floor", self.health.total_draws
        if not cohort.roles.scores_hold:  # whatever k is
            return []
        subjects = cohort.rows.outcome.subjects
        return diagnostics.pareto_problems(pointwise, subjects, draws, floor, cohort.outcome.unit)

    def _with_scores(
        self, model: Model, pointwise: pd.DataFrame, found: Iterable[Finding]
    ) -> "Result":
        scores = total_scores(pointwise, model.cohort.rows.outcome.subject_weight)
        kept = (*(own for own in self.found if own.kind != "unscored"), *found)
        return replace(self, pointwise=pointwise, scores=scores, found=kept)

    def findings_to_save(self) -> tuple[dict[str, Any], list[str]]:
        """Plain data that name nobody, and apart from those the labels of rows and subjects."""
        found = [asdict(replace(own, who="")) for own in self.found]
        return {"found": found, "advised": self.advised}, [own.who for own in self.found]

    def with_saved_findings(
        self, saved: Mapping[str, Any], labels: Sequence[str] | None = None
    ) -> "Result":
        """Undo `findings_to_save`, with the labels or without."""
        pairs = zip(saved["found"], labels or [""] * len(saved["found"]), strict=True)
        found = tuple(Finding(own["kind"], own["fault"], own["remedy"], who) for own, who in pairs)
        return replace(self, found=found, advised=saved["advised"])

    def with_earlier_findings(
        self, model: Model, sentences: Mapping[str, str], advice: Sequence[str] | None
    ) -> "Result":
        """Take the sentences of a file of formats 1 to 3, and find what those did not keep."""
        draws = Draws.of(model, self.samples)
        found = excess.findings(draws) or gamma.findings(draws)
        if self.pointwise is not None and "unscored" not in sentences:
            found += self._pareto(model, self.pointwise)
        told = [*sentences.items(), *(("misfit", sentence) for sentence in advice or ())]
        found += [_of_sentence(*own) for own in told]
        return replace(self, found=tuple(found), advised=advice is not None)


def _of_sentence(key: Any, text: str) -> Finding:
    who = "".join(_EARLIER_LABELS.findall(text)).removeprefix(" (").removesuffix(")")
    text = _EARLIER_LABELS.sub("the most extreme rows" * (key == "constraint"), text)
    fault, _, remedy = text.replace(" rows limits ", " rows limit ").partition(". ")
    kind: Any = "left out" if key == "scores" else key
    return Finding(kind, fault if remedy else fault.removesuffix("."), remedy, who)
