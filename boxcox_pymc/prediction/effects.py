"""Effects at any γ: the ratio and the difference of two standardised rates.

E(v) is the events that the model expects over the observed time at risk, with a covariate set to v
for everyone. E(b) / E(a) is exp(β) at γ = 0, and (E(b) − E(a)) / time at risk is β at γ = 1.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.nonparametric import read_by
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, listed
from ..support.progress import with_progress
from ..support.threads import chunks, map_in_threads
from . import cautions, rates, screening
from .comparisons import Comparisons
from .hazards import Hazards, thinned
from .intervals import median_and_interval
from .measures import ratio
from .paths import Setting
from .query import Query
from .rates import Arm

ESTIMATES = [f"{name}{end}" for name in ("ratio", "difference") for end in ("", "_lower", "_upper")]
_COLUMNS = ["covariate", "reference", "value", *ESTIMATES]
_RELATIVE = ["relative", "relative_lower", "relative_upper", "events", "subjects", "first"]
_MOST_SUBGROUPS, _MOST_SPANS = 100, 60
_SETTING_UP = 1e8  # the work for each comparison in each member

Arms = list[tuple[Arm, Arm]]  # each member's, at the reference and at a value
# From those to the numbers of each part of the data that has any time at risk.
Compare = Callable[[Arms], dict[int, Floats]]


@dataclass(frozen=True)
class Effects:
    """Some comparisons in the members of one posterior, with everyone `at` each of some values."""

    members: Sequence[Hazards]
    comparisons: Comparisons
    at: Sequence[Setting] = ({},)
    notes: Sequence[str] = ()

    @property
    def cohort(self) -> Cohort:
        """The first member's data."""
        return self.members[0].cohorts[0]

    @property
    def work(self) -> float:
        """For each draw that is computed, as `takes_seconds` counts it."""
        return 2 * self._count * rates.work(self.members[0].members[0].draws)

    def work_for(self, draws: int) -> float:
        """For so many draws of each member, with the guesses at the others."""
        setting_up = self._count * _SETTING_UP
        return sum(self.work * min(len(own), draws) + setting_up for own in self.members)

    def possible(self) -> "Effects":
        """Without the covariates that cannot change alone, and with a note of why."""
        why = {
            name: [*filter(None, (self.cohort.schema.why_impossible({name: v}) for v in values))]
            for name, values in self.comparisons.items()
        }
        kept = {name: values for name, values in self.comparisons.items() if not why[name]}
        return replace(self, comparisons=kept, notes=[own[0] for own in why.values() if own][:1])

    def of(self, name: str) -> "Effects":
        """One covariate's alone."""
        return replace(self, comparisons={name: self.comparisons[name]})

    def thinned(self, count: int) -> "Effects":
        """With about so many draws in all."""
        return replace(self, members=thinned(self.members, count))

    def table(
        self, prob: float, by: Any = None, most_draws: float = np.inf, relative: bool = False
    ) -> pd.DataFrame:
        """Over all the rows, or within each subgroup's own. `subgroups` describes `relative`."""
        parts, groups = self._subgroups(by)
        fitted = self._factor(by)
        guessed: list[str] = []

        def compare(both: Arms) -> dict[int, Floats]:
            found, log_ratios = {}, {}
            for part in range(len(parts)):
                cluster = {fitted: parts.iat[part, 0]} if fitted else None
                if pairs := _within(both, groups, part, cluster):
                    if relative:
                        log_ratios[part] = np.concatenate([pair.log_ratios() for pair in pairs])
                    found[part], exact = screening.quantiles(pairs, prob, most_draws)
                    guessed.extend([] if exact else ["effects() may differ in the last digit."])
            for part, own in log_ratios.items():
                first = min(log_ratios)
                against = _ratio_of_ratios(own, log_ratios[first], prob)
                size = _size(self.cohort, groups[0] == part)
                found[part] = np.r_[found[part], against, size, part == first]
            return found

        table = self._table(parts, compare, _RELATIVE * relative, shown=most_draws == np.inf)
        table.attrs["notes"] += guessed[:1]
        if fitted:
            others = (note for note in table.attrs["notes"] if "within a typical" not in note)
            table.attrs["notes"] = [f"Each {fitted!r} has its own fitted effects.", *others]
        for name, own in [*((name, by) for name in parts), *((n, n) for n in self.at[0])]:
            if alone := self._without_product(own):
                table.attrs["notes"].append(
                    f"The model has no product of {name!r} with {listed(alone, 10)}, so whether "
                    "the subgroups' effects differ is assumed, and not found. To ask the data, add "
                    "that term."
                )
        return table

    def subgroups(self, prob: float, by: Any) -> pd.DataFrame:
        """The `table`, with each subgroup's size, and its ratio over the first subgroup's."""
        table = self.table(prob, by, relative=True)
        assumed = self._without_product(by)
        table.loc[table["covariate"].isin(assumed), "first"] = 1  # and so with nothing to compare
        return table

    def over_time(self, prob: float) -> pd.DataFrame:
        """Among those at risk in each span (start, stop] over which the hazards are constant."""
        span, [member] = self.cohort.span, self.members[0].members
        models = (own.members[0].draws.model for own in self.members)
        steps = np.unique(np.concatenate([model.pieces.lower for model in models]))
        fixed = [*member.draws.model.periods, *member.projection.edges(np.empty(0))]
        steps = np.union1d(steps[:: 1 + len(steps) // _MOST_SPANS], fixed)
        times = np.unique(steps.clip(span.first.min(), self.cohort.rows.outcome.exit.max()))

        def by_step(arms: Sequence[Arm]) -> Floats:
            each = (rates.events_by_step(own.hazards, own.at_risk.rows, times) for own in arms)
            return np.hstack([own / np.where(time, time, np.nan)[:, None] for own, time in each])

        def compare(both: Arms) -> dict[int, Floats]:
            a, b = map(by_step, zip(*both, strict=True))
            found = np.hstack([median_and_interval(own, prob) for own in (ratio(b, a), b - a)])
            return {span: own for span, own in enumerate(found) if not np.isnan(a[span]).any()}

        return self._table(pd.DataFrame({"start": times[:-1], "stop": times[1:]}), compare)

    @property
    def _count(self) -> int:
        return len(self.at) * sum(len(values) - 1 for values in self.comparisons.values())

    def _table(
        self, parts: pd.DataFrame, compare: Compare, more: Sequence[str] = (), shown: bool = True
    ) -> pd.DataFrame:
        """A line for each comparison in each part, with the `ESTIMATES` and any `more` numbers."""

        def compute(job: tuple[list[Any], Arms]) -> tuple[list[list[Any]], float]:
            names, both = job
            lines = [[part, *names, *own] for part, own in compare(both).items()]
            largest = max(both, key=lambda own: len(own[0].hazards))
            return lines, max(arm.share_at_zero for arm in largest)

        queries = {
            name: Query("rate", [{**at, name: value} for at in self.at for value in values])
            for name, values in self.comparisons.items()
        }
        lines, at_zero = [], dict.fromkeys(queries, 0.0)
        jobs = (job for name, query in queries.items() for job in self._jobs(name, query))
        found = map_in_threads(compute, jobs)
        work = shown * self.work_for(screening.USUAL_DRAWS)
        for own, held in with_progress(found, self._count, "Effects", work):
            lines += own
            at_zero[own[0][1]] = max(at_zero[own[0][1]], held)
        columns = ["part", _COLUMNS[0], *map(subgroup_name, self.at[0]), *_COLUMNS[1:], *more]
        table = pd.DataFrame(lines, columns=columns, dtype=object)
        table = table.astype({"part": int, "covariate": str} | dict.fromkeys(ESTIMATES, float))
        named = parts.iloc[table.pop("part")].reset_index(drop=True)
        table = pd.concat([table.iloc[:, :1], named, table.iloc[:, 1:].infer_objects()], axis=1)
        far = [n for own in queries.values() for n in cautions.of_far_values(own, [self.cohort])]
        projection = self.members[0].members[0].projection
        if projection.begins < self.cohort.span.last.max():
            assumed = "; and that ".join(replace(projection, tail="uncertain").assumptions)
            far.append(f"Over follow-up, it is assumed that {assumed}.")
        notes = [*self.notes, *dict.fromkeys(far), *_notes(self.cohort, at_zero)]
        table.attrs = {"name": _rate_name(self.cohort), "notes": notes}
        return table

    def _jobs(self, name: str, query: Query) -> Iterator[tuple[list[Any], Arms]]:
        """Each comparison's labels, and the members' arms, which are made as they are needed."""
        reference, *values = self.comparisons[name]
        for at, own in zip(self.at, chunks(len(query.settings), 1 + len(values)), strict=True):
            some = replace(query, settings=query.settings[own])
            each = zip(*(rates.arms(member, some, name) for member in self.members), strict=True)
            before = next(each)
            for value, after in zip(values, each, strict=True):
                yield [name, *at.values(), reference, value], list(zip(before, after, strict=True))

    def _without_product(self, by: Any) -> list[str]:
        """The covariates whose effects no product or random slope lets differ with a column."""
        cohort, names = self.cohort, list(self.comparisons)
        terms = list(cohort.formula.columns_by_term)
        for effect in cohort.encoder.groups:
            if effect.column is not None:
                slope = cohort.names[effect.column]
                used = (n for n in names if re.search(rf"(?<!\w){re.escape(n)}(?!\w)", slope))
                terms += [{effect.factor, name} for name in used]
        if not isinstance(by, str):
            by = self._same_as(by, set().union(*terms)) or subgroup_name(by)
        return [name for name in names if not any({name, by} <= term for term in terms)]

    def _factor(self, by: Any) -> str | None:
        """The model's grouping factor, if the subgroups are its levels."""
        return self._same_as(by, self.cohort.roles.factors)

    def _same_as(self, by: Any, names: Iterable[str]) -> str | None:
        """The first of some columns that holds the subgroups' own values."""
        if by is None:
            return None
        cohort, values = self.cohort, read_by(self.cohort, by).tolist()
        same = (n for n in names if n in cohort.frame and read_by(cohort, n).tolist() == values)
        return next(same, None)

    def _subgroups(self, by: Any) -> tuple[pd.DataFrame, list[Any]]:
        """The subgroups' labels, and each row's subgroup in each member."""
        cohorts = [own.cohorts[0] for own in self.members]
        if by is None:
            return pd.DataFrame(index=[0]), [np.zeros(len(own.frame), int) for own in cohorts]
        values = [read_by(own, by) for own in cohorts]
        groups, levels = pd.factorize(pd.concat(values), sort=True)
        if len(levels) > _MOST_SUBGROUPS:
            raise DataError(
                f"by= makes {len(levels):,} subgroups, and the limit is {_MOST_SUBGROUPS}. Bin it, "
                "for example with pd.qcut(values, 3)."
            )
        ends = np.cumsum(list(map(len, values)))
        return pd.DataFrame({subgroup_name(by): levels}), np.split(groups, ends[:-1])


def subgroup_name(by: Any) -> str:
    """The name of the table's column of subgroups."""
    name = by if isinstance(by, str) else getattr(by, "name", None) or "group"
    return f"{name}_group" if name in _COLUMNS else str(name)


def _within(both: Arms, groups: list[Ints], part: int, cluster: Any) -> list[screening.Pair]:
    """For the members in which a subgroup has any time at risk."""
    each = (
        [arm.within(part, group == part, cluster) for arm in own]
        for own, group in zip(both, groups, strict=True)
    )
    return [screening.Pair(before, after) for before, after in each if before and after]


def _ratio_of_ratios(own: Floats, first: Floats, prob: float) -> Floats:
    """From log ratios, whose draws cannot be paired if some member lacks one of the subgroups."""
    with np.errstate(all="ignore"):
        draws = np.exp(own - first) if len(own) == len(first) else np.nan * own
    return median_and_interval(draws, prob)


def _size(cohort: Cohort, rows: Bools) -> tuple[float, float]:
    """The events and the subjects in some rows."""
    seen = cohort.seen
    return seen.counts[rows].sum(), seen.subject_weight[np.unique(seen.subject[rows])].sum()


def _rate_name(cohort: Cohort) -> str:
    name = cohort.outcome.rate_name
    return name if cohort.roles.background is None else f"Excess {name.lower()}"


def _notes(cohort: Cohort, at_zero: dict[str, float]) -> list[str]:
    notes = []
    if cohort.roles.frailty is not None:
        notes.append(
            f"Ratios are within one {cohort.roles.frailty!r}, and differences are for one of "
            "average frailty."
        )
    if factors := [name for name, own in cohort.roles.factors.items() if own != cohort.roles.sets]:
        notes.append(f"Effects are within a typical {listed(factors)}, whose own effects are zero.")
    if (share := 100 * max(at_zero.values(), default=0)) >= 1:
        notes.append(
            f"The hazard is held at zero in up to {share:.2g}% of the time at risk, most of all "
            f"for {max(at_zero, key=at_zero.__getitem__)!r}."
        )
    return notes
