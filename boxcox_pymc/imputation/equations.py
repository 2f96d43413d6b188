"""What each incomplete column is predicted from, subject by subject (White and Royston, 2009)."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..data.cohort import Cohort
from ..data.columns import is_category
from ..data.nonparametric import weight_at_risk
from ..data.outcome import Outcome
from ..data.strata import members_of
from ..support.arrays import Bools, Floats, Ints
from ..support.errors import DataError, listed
from .gaps import Coded, Incomplete

DONORS = 5
_BENDING = ("s", "bs", "cr", "cs", "cc", "poly", "abs", "np.abs", "np.square")
_TRIMMED_SHARE = 0.005
_MOST_LEVELS = 100
_MOST_CAUSES = 10
_SCORING_STEPS = 8


@dataclass(frozen=True)
class Variable:
    """An incomplete column: each subject's code or −1, and tables with a row for each code.

    `features` predict the other columns, and donors are matched on the predicted `targets`.
    """

    codes: Ints
    features: Floats
    targets: Floats
    partners: list[str]

    @property
    def with_means(self) -> Floats:
        """Each subject's features, or their mean in a gap."""
        own, known = self.features[self.codes], self.codes >= 0
        return np.where(known[:, None], own, own[known].mean(axis=0))


@dataclass(frozen=True)
class Equations:
    """The `variables` to impute, and what is known of every subject."""

    variables: dict[str, Variable]
    complete: dict[str, Floats]
    outcome: dict[str, Floats]
    weight: Floats

    @classmethod
    def of(cls, gaps: Incomplete, cohort: Cohort, kept: Ints) -> "Equations":
        """`cohort` has the rows `kept` of the frame, with their gaps filled anyhow."""
        formula, outcome = cohort.formula, cohort.rows.outcome
        labels = {*cohort.strata, *(part.column for part in formula.explicit_categories)}
        variables, complete = {}, {}
        for name, column in gaps.columns.items():
            if name in cohort.roles.sets and name not in gaps.to_fill:
                continue  # a matched set is too small to learn from
            nominal = name in labels or is_category(column.values)
            features = _indicators(column) if nominal else _scores(column)
            if name not in gaps.to_fill:
                by_row = pd.DataFrame(features[column.codes[kept]])
                complete[name] = by_row.groupby(outcome.subject).mean().to_numpy()
                continue
            targets = features if nominal else features[:, :1]
            if not nominal and len(features) > 2 and _may_turn(cohort, name):
                targets = np.column_stack([targets, targets**2])
            partners = {n for term in formula.columns_by_term if name in term for n in term}
            codes = _by_subject(column.codes[kept], cohort, name)
            variables[name] = Variable(codes, features, targets, sorted(partners - {name}))
            for number, level in enumerate(_clusters(cohort)):
                own = level[outcome.first_and_last_rows()[0]]
                complete[f"{name} | {number}"] = _of_the_others(codes, targets, own)
        by_stratum = not set(cohort.strata) & set(gaps.to_fill)
        stratum = cohort.rows.stratum * by_stratum
        rough = complete | {name: own.with_means for name, own in variables.items()}
        other_ends, ends = list(_other_ends(cohort, gaps)), {}
        time = _hazard(outcome, stratum, outcome.event)
        for name in variables:
            known = [rough[n] for n in formula.covariate_columns if n != name and n in rough]
            ends[name] = np.column_stack([_outcome(cohort, stratum, known, time), *other_ends])
        return cls(variables, complete, ends, outcome.subject_weight)

    def predictors(self, name: str, codes: Mapping[str, Ints]) -> Floats:
        """The outcome, every other column, and the outcome times its partners in interactions."""
        others = self.complete | {
            other: own.features[codes[other]]
            for other, own in self.variables.items()
            if other != name
        }
        products = [
            others[partner] * part[:, None]
            for partner in self.variables[name].partners
            for part in self.outcome[name].T[:2]
        ]
        return np.column_stack([self.outcome[name], *others.values(), *products])


def _clusters(cohort: Cohort) -> list[Ints]:
    """Each row's level of any frailty, and of each grouping factor."""
    return [own for own in (cohort.rows.cluster, *cohort.rows.groups.values()) if own is not None]


def _of_the_others(codes: Ints, targets: Floats, level: Ints) -> Floats:
    """The mean of what is known of the rest of each subject's group, pulled towards everyone's."""
    known = codes >= 0
    values = (targets[codes] - targets[codes[known]].mean(axis=0)) * known[:, None]
    sums = np.column_stack([np.bincount(level, column) for column in values.T])
    return (sums[level] - values) / (np.bincount(level, known)[level] - known + 1)[:, None]


def _hazard(outcome: Outcome, stratum: Ints, event: Bools, risk: Any = 1.0) -> Floats:
    """Each row's cumulative hazard: Nelson and Aalen's, or Breslow's given its relative `risk`."""
    hazard, weight = np.zeros(len(event)), outcome.weight
    for _, own in members_of(stratum):
        entry, exit, ended = outcome.entry[own], outcome.exit[own], event[own]
        times, place = np.unique(exit[ended], return_inverse=True)
        at_risk = weight_at_risk(entry, exit, (weight * risk)[own], times).clip(1e-100)
        total = np.r_[0, np.cumsum(np.bincount(place, weight[own][ended]) / at_risk)]
        hazard[own] = np.subtract(*total[np.searchsorted(times, [exit, entry], "right")])
    return hazard * risk


def _adjusted_hazard(outcome: Outcome, stratum: Ints, known: list[Floats], start: Floats) -> Floats:
    """That of a rough Cox model: an early event says less of a gap if the `known` explain it."""
    design = np.column_stack([np.ones(len(outcome.subjects)), *known])[outcome.subject]
    design[:, 1:] = (design - design.mean(axis=0))[:, 1:] / design[:, 1:].std(axis=0).clip(1e-100)
    beta, hazard = np.zeros(design.shape[1]), start
    for _ in range(_SCORING_STEPS):  # under a standard normal prior, and never far at once
        information = design.T * (outcome.weight * hazard) @ design + np.eye(len(beta))
        score = design.T @ (outcome.weight * (outcome.event - hazard)) - beta
        step = np.linalg.solve(information, score)
        beta += step / max(np.abs(design @ step).max() / 2, 1)
        hazard = _hazard(outcome, stratum, outcome.event, np.exp(design @ beta))
    return hazard


def _other_ends(cohort: Cohort, gaps: Incomplete) -> Iterator[Floats]:
    """By subject: the other causes in ``status == 1``, and how far a death is an excess one."""
    rows, formula, table = cohort.rows, cohort.formula, cohort.roles.life_table
    outcome, parts = rows.outcome, []
    for name in formula.event.columns if formula.event else ():
        codes, kinds = pd.factorize(cohort.frame[name].mask(outcome.event))
        for code in range(len(kinds)) if 1 < len(kinds) <= _MOST_CAUSES else ():
            parts += [codes == code, _hazard(outcome, 0 * rows.stratum, codes == code)]
    # Where the life table's own columns have gaps, its hazard here is that of arbitrary values.
    if rows.background is not None and not (table and set(table.columns) & set(gaps.to_fill)):
        parts.append(outcome.event / (1 + rows.background / cohort.event_rate))
    return (np.bincount(outcome.subject, part).astype(float) for part in parts)


def _outcome(cohort: Cohort, stratum: Ints, known: list[Floats], time: Floats) -> Floats:
    """Each subject's events and cumulative hazard, their product, and any sampling weight.

    `time` is the unadjusted hazard, on which the gaps themselves may depend.
    """
    outcome = cohort.rows.outcome
    hazard = _adjusted_hazard(outcome, stratum, known, time)
    # The plain hazard stays, since a covariate may be what makes the groups' hazards differ.
    scaled, own_hazards = hazard, []
    for level in _clusters(cohort):  # each has its own multiple of it, as a frailty would
        seen, expected = (np.bincount(level, outcome.weight * n) for n in (outcome.event, scaled))
        scaled = scaled * ((seen + 1) / (expected + 1))[level]
        own_hazards = [scaled, outcome.event * scaled]
    parts = [outcome.event, hazard, outcome.event * hazard, time, *own_hazards]
    totals = [np.bincount(outcome.subject, part) for part in parts]
    design = [np.log(outcome.subject_weight)] if cohort.roles.sampling_weights else []
    return np.column_stack([*totals, *design])


def _scores(column: Coded) -> Floats:
    """Each value's normal score, and itself with the extremes pulled in: no outlier dominates."""
    shares = np.bincount(column.codes[~column.missing]) / np.count_nonzero(~column.missing)
    below = np.cumsum(shares) - shares / 2
    trimmed = max(_TRIMMED_SHARE, 1 / np.count_nonzero(~column.missing))
    values = column.values.to_numpy(np.float64)
    usual = values[(below > trimmed) & (below < 1 - trimmed) & np.isfinite(values)]
    plain = [values.clip(usual[0], usual[-1])] if len(usual) > 2 else []
    return np.column_stack([ndtri(below), *plain])


def _indicators(column: Coded) -> Floats:
    if (levels := len(column.values)) > _MOST_LEVELS:
        raise DataError(
            f"Column {column.values.name!r} has {levels:,} categories, too many to impute from; "
            f"the limit is {_MOST_LEVELS}. Merge them, or leave the column out."
        )
    return np.eye(levels)[:, -1:] if levels <= 2 else np.eye(levels)


def _may_turn(cohort: Cohort, name: str) -> bool:
    """Whether the hazard may be high at both ends of the column, so that its mean says little."""
    readers = [factor for factor in cohort.formula.factors.values() if name in factor.columns]
    return len(readers) > 1 or any(
        factor in cohort.encoder.bent.values()
        or factor.arguments_of(*_BENDING)
        or any(isinstance(n, ast.Pow) for n in ast.walk(factor.tree))
        for factor in readers
    )


def _by_subject(codes: Ints, cohort: Cohort, name: str) -> Ints:
    """The one value that a subject's rows share, from any of them that has it."""
    outcome = cohort.rows.outcome
    shared = np.full(len(outcome.subjects), -1)
    np.maximum.at(shared, outcome.subject, codes)
    if (changes := (codes >= 0) & (codes != shared[outcome.subject])).any():
        raise DataError(
            f"Column {name!r} has gaps, and changes within {cohort.roles.id!r} "
            f"{listed(outcome.subjects[np.unique(outcome.subject[changes])])}. Only what is fixed "
            "for each subject is imputed here: complete it by a method for repeated measurements, "
            "and pass the list of completed frames."
        )
    return shared
