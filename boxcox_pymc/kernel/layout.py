"""Order a model's follow-up for the kernel, and choose how its hazards are summed."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.specification import Specification
from ..support.arrays import Bools, Floats, Ints

FEWEST_ROWS_FOR_A_SERIES = 2000
# Where 1/γ is whole the series is exact, with this many nodes.
_EXACT_NODES = {0.0: 4, 1.0: 4, 0.5: 4, 0.25: 8}
_NODES = 32
# In visits of one row to one interval: the series' cost for a row, and for an interval.
_ROW_COST, _INTERVAL_COST = 3, 100


@dataclass(frozen=True)
class Layout:
    """Stretches of follow-up, each from the cohort's `row`. The last three are `Problem`'s.

    With `nodes`, the intervals before the one that a stretch ends in are summed by a series.
    """

    row: Ints
    entry: Floats
    exit: Floats
    weight: Floats
    opens: Ints
    nodes: int
    first_row: Ints
    events: Ints
    end_of_risk: Ints

    @classmethod
    def of(cls, specification: Specification) -> "Layout":
        """The cheaper of the two ways."""
        outcome, plain = specification.cohort.rows.outcome, _term_by_term(specification)
        visits = (plain.end_of_risk - plain.first_row[:-1]).sum()
        stretches = len(outcome.exit) + np.count_nonzero(outcome.entry)
        cost = _ROW_COST * stretches + _INTERVAL_COST * len(specification.partition)
        # A narrow window would lose its digits as the difference of two cumulative hazards.
        if len(outcome.exit) < FEWEST_ROWS_FOR_A_SERIES or outcome.windowed.any() or cost > visits:
            return plain
        return by_series(specification)


def _term_by_term(specification: Specification) -> Layout:
    """An interval-censored row is at risk up to its window, which is a stretch of its own."""
    outcome = specification.cohort.rows.outcome
    windows, everyone = np.flatnonzero(outcome.windowed), np.arange(len(outcome.exit))
    row = np.append(everyone, windows)
    return _sorted(
        specification,
        row,
        entry=np.append(outcome.entry, outcome.left[windows]),
        exit=np.append(outcome.left, outcome.right[windows]),
        event=np.append(outcome.event & ~outcome.windowed, np.zeros(len(windows), bool)),
        weight=outcome.weight[row],
        opens=np.append(np.full(len(everyone), -1), specification.window_intervals()[:, 0]),
    )


def by_series(specification: Specification) -> Layout:
    """Every stretch starts at 0, so the time before a late entry is one of negative weight."""
    outcome = specification.cohort.rows.outcome
    late = np.flatnonzero(outcome.entry)
    row = np.append(np.arange(len(outcome.exit)), late)
    layout = _sorted(
        specification,
        row,
        entry=np.zeros(len(row)),
        exit=np.append(outcome.exit, outcome.entry[late]),
        event=np.append(outcome.event, np.zeros(len(late), bool)),
        weight=np.append(outcome.weight, -outcome.weight[late]),
        opens=np.full(len(row), -1),
    )
    gamma = specification.gamma
    nodes = _NODES if gamma == "estimate" else _EXACT_NODES.get(gamma, _NODES)
    return replace(layout, nodes=nodes, end_of_risk=layout.first_row[1:])


def _sorted(
    specification: Specification,
    row: Ints,
    entry: Floats,
    exit: Floats,
    event: Bools,
    weight: Floats,
    opens: Ints,
) -> Layout:
    partition, stratum = specification.partition, specification.cohort.rows.stratum[row]
    interval = partition.locate(exit, stratum)
    order = np.lexsort((entry, ~event, interval))
    first_row = np.searchsorted(interval[order], np.arange(len(partition) + 1))
    end_of_risk = first_row[:-1].copy()
    for j, at_risk, _ in partition.exposures(entry[order], exit[order], stratum[order]):
        end_of_risk[j] = at_risk.max(initial=first_row[j] - 1) + 1
    events = np.bincount(interval[event], minlength=len(partition))
    stretches = row[order], entry[order], exit[order], weight[order], opens[order]
    return Layout(*stretches, 0, first_row, events, end_of_risk)
