"""The part of a cohort that has an entry for each row, subject or cluster."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..support.arrays import Ints
from . import strata
from .background import read_background
from .columns import as_numbers
from .outcome import Outcome, Rows
from .schema import Schema


class Records(NamedTuple):
    """A tidy frame, its arrays, and the labels of a frailty's `clusters` and of any `groups`."""

    frame: pd.DataFrame
    rows: Rows
    clusters: pd.Index
    groups: dict[str, pd.Index]

    @classmethod
    def of(
        cls,
        schema: Schema,
        frame: pd.DataFrame,
        outcome: Outcome,
        fitted: "Records | None" = None,
    ) -> "Records":
        """Build the arrays. Clusters and groups keep their numbers if they were `fitted`."""

        def numbered(names: Sequence[str], known: pd.Index | None) -> tuple[Ints, pd.Index]:
            if known is None:
                labels = strata.labels_of(frame[list(names)])
                known = pd.Index(labels, name=":".join(names), tupleize_cols=False)
            return strata.numbered(frame[list(names)], known, strata.fitted_or_new), known

        design = schema.encoder.encode(as_numbers(frame, schema.formula.covariate_columns))
        roles, new = schema.roles, np.full(len(frame), -1)
        cluster, clusters = None, pd.Index([])
        if roles.frailty and roles.by_cell:
            cluster, clusters = new if fitted else np.arange(len(frame)), frame.index
        elif roles.frailty:
            cluster, clusters = numbered([roles.frailty], fitted.clusters if fitted else None)
        groups = dict(fitted.groups) if fitted else {}
        levels = dict.fromkeys(groups, new)
        for factor, names in roles.factors.items():
            levels[factor], groups[factor] = numbered(names, groups.get(factor))
        if (cells := roles.factor_of_cells) and not fitted:
            levels[cells], groups[cells] = np.arange(len(frame)), pd.RangeIndex(len(frame))
        stratum = strata.numbered(frame[list(roles.strata)], schema.stratum_labels)
        background = read_background(frame, outcome, schema.formula, roles)
        rows = Rows(outcome, design, stratum, cluster, *background, levels)
        return cls(frame, rows, clusters, groups)
