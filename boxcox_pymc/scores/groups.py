"""The multipliers of the fitted groups, and of a new one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.labels import position
from ..model.draws import Draws
from ..support.arrays import Floats
from ..support.errors import DataError, listed

NEW_GROUP = "new group"


def levels_named(cohort: Cohort, cluster: Any) -> dict[str, int]:
    """The fitted groups that ``cluster=`` names: by a label, or by a label for each factor."""
    factors = {name: cohort.groups[name] for name in cohort.roles.factors}
    if not isinstance(cluster, Mapping):
        if len(factors) > 1:
            example = {factor: labels.tolist()[0] for factor, labels in factors.items()}
            raise DataError(
                f"This model has groups of {listed(factors)}, so cluster= must say which it means, "
                f"as in cluster={example}. Leave a factor out for a new group of it."
            )
        cluster = dict.fromkeys(factors, cluster)
    found, cluster = {}, _with_nesting(cohort.roles.factors, cluster)
    for factor, label in cluster.items():
        _require_factor(factors, factor)
        found[factor] = fitted_position(label, factors[factor], factor)
    return found


def fitted_position(label: Any, labels: pd.Index, column: Any) -> int:
    """Where the label that ``cluster=`` gives is among a column's fitted ones."""
    if (found := position(label, labels)) < 0:
        raise DataError(
            f"cluster={label!r} is not a fitted {column!r}. They are {listed(labels, 10)}. For a "
            "new one, leave it out."
        )
    return found


def _with_nesting(factors: Mapping[str, tuple[str, ...]], named: Mapping[str, Any]) -> Any:
    """A ward of ``centre/ward`` may be named by both columns. It always names its centre."""
    columns: dict[str, Any] = {}
    for name, label in named.items():
        whole = isinstance(label, tuple) and len(label) == len(factors.get(name, ())) > 1
        for column, value in zip(factors[name], label, strict=True) if whole else [(name, label)]:
            if position(value, [columns.setdefault(column, value)]) < 0:
                raise DataError(f"cluster= gives {column!r} two values. Name one group.")
    found = {
        factor: tuple(map(columns.get, own)) if len(own) > 1 else columns[own[0]]
        for factor, own in factors.items()
        if set(own) <= set(columns)
    }
    return found | {n: v for n, v in columns.items() if not any(n in factors[f] for f in found)}


def group_table(draws: Draws, factor: str, prob: float) -> pd.DataFrame:
    """Each of a factor's effects: exp(b) of every group and of a new one, with the groups' sizes.

    An intercept multiplies the hazard at the mean covariates, and a slope does so for each unit.
    """
    cohort, groups = draws.model.cohort, draws.model.groups
    _require_factor(cohort.groups, factor)
    level, outcome = cohort.rows.groups[factor], cohort.rows.outcome
    labels = pd.Index([*cohort.groups[factor], NEW_GROUP], tupleize_cols=False)
    # A subject who moves counts in each of their groups.
    once = ~pd.DataFrame({"level": level, "subject": outcome.subject}).duplicated().to_numpy()
    sizes = {
        "subjects": np.bincount(level[once], outcome.weight[once], len(labels)).astype(np.int64),
        "events": np.bincount(level, outcome.counts, len(labels)).astype(np.int64),
    }
    tables = {}
    for number, effect in enumerate(groups.effects):
        if effect.factor == factor:
            fitted = draws.group_effects[groups.offsets[number] : groups.offsets[number + 1]]
            summary = _summary(np.exp(np.vstack([fitted, draws.new_group[number]])), prob)
            tables[effect.name] = pd.DataFrame(summary | sizes, labels)
    return pd.concat(tables, names=["effect", "level"])


def _summary(multipliers: Floats, prob: float) -> dict[str, Floats]:
    lower, median, upper = np.quantile(multipliers, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=1)
    moments = {"mean": multipliers.mean(axis=1), "sd": multipliers.std(axis=1)}
    return {"estimate": median, **moments, "lower": lower, "upper": upper}


def _require_factor(factors: Mapping[str, pd.Index], factor: Any) -> None:
    if factor not in factors:
        remedy = f"Add (1 | {factor}) to the formula"
        if factors:
            remedy = f"It has those of {listed(factors)}"
        raise DataError(f"This model has no groups of {factor!r}. {remedy}.")
