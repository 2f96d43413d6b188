"""Lay follow-up out for stage 2, so that every set of rows that it needs is a range."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints
from .design import Design

if TYPE_CHECKING:
    from ..data.outcome import Rows
    from ..model.model import Model

_PROBES = 64
# What a series costs for each piece and for each run, in hazards of one row in one piece.
_PIECE_COST, _RUN_COST = 60, 300


class Stretches(NamedTuple):
    """Spans (entry, exit] of constant covariates, by the piece that they end in, events first.

    A run is the pieces of one stratum in one period, over which a stretch has one η.
    """

    design: Design
    probes: Design  # a few of the rows, which show where η lies
    is_polynomial: int
    entry: Floats
    exit: Floats
    # By piece
    lower: Floats
    upper: Floats
    interval: Ints
    first_row: Ints  # of those that end there; then the number of rows
    events: Ints  # how many of those end in an event at a known time
    last_for: Ints  # how many outlive it, but no later piece of its run
    # By run
    first_piece: Ints  # and then the number of pieces
    first_idle: Ints  # the first piece that nobody outlives
    period: Ints
    last_row: Ints  # one past the stratum's last
    tolerance: Floats  # of its series, relative to each row's H; 0 where that would not pay


def stretches_of(
    model: "Model", rows: "Rows", chosen: Ints, tolerance: float
) -> tuple[Stretches, Ints]:
    """Some rows in standard units, and each stretch's position among them.

    A row whose event lies in a window is at risk up to it, and the window is a further stretch.
    The positions of those follow after all the rows'.
    """
    outcome, pieces, rate = rows.outcome, model.pieces, model.cohort.event_rate
    windows = chosen[outcome.windowed[chosen]]
    row = np.append(chosen, windows)
    entry = np.append(outcome.entry[chosen], outcome.left[windows])
    exit = np.append(outcome.left[chosen], outcome.right[windows])
    event = outcome.event[row] & ~outcome.windowed[row]
    piece = pieces.locate(exit, rows.stratum[row])
    order = np.lexsort((entry, ~event, piece))
    row, event, piece = row[order], event[order], piece[order]
    entry, exit = entry[order], exit[order]
    first_row = np.searchsorted(piece, np.arange(len(pieces) + 1))

    # Time counts from each stratum's first entry, so that a distant origin costs no digits.
    stratum, origin = pieces.stratum[piece], np.full(len(pieces.cuts), exit.max())
    np.minimum.at(origin, stratum, entry)
    lower, upper = (
        (np.clip(edges, origin[pieces.stratum], exit.max()) - origin[pieces.stratum]) * rate
        for edges in (pieces.lower, pieces.upper)
    )
    entry, exit = ((times - origin[stratum]) * rate for times in (entry, exit))

    period = model.piece_period
    starts = np.flatnonzero(np.diff(period, prepend=-1) | np.diff(pieces.stratum, prepend=-1))
    first_piece = np.append(starts, len(pieces))
    last_row = first_row[pieces.offsets[pieces.stratum[starts] + 1]]
    last_for, first_idle, pays = np.zeros(len(pieces), np.int64), [], []
    for first, end, stop in zip(starts, first_piece[1:], last_row, strict=True):
        own = slice(first_row[first], stop)
        outlived = np.minimum(piece[own], end) - first
        last_for[first:end] = np.bincount(outlived, minlength=end - first + 1)[1:]
        first_idle.append(first + (most := outlived.max(initial=0)))
        saved = (outlived[entry[own] <= lower[first]] - 1).sum()
        pays.append(saved > _PIECE_COST * most + _RUN_COST)

    columns = model.standard_columns(rows, row)
    probes = np.linspace(0, len(row) - 1, _PROBES * any(pays)).astype(int)
    stretches = Stretches(
        design=Design.of(columns, stratum, model),
        probes=Design.of(columns[:, probes], stratum[probes], model),
        is_polynomial=model.is_polynomial,
        entry=entry,
        exit=exit,
        lower=lower,
        upper=upper,
        interval=model.piece_interval,
        first_row=first_row,
        events=np.bincount(piece[event], minlength=len(pieces)),
        last_for=last_for,
        first_piece=first_piece,
        first_idle=np.array(first_idle),
        period=period[starts],
        last_row=last_row,
        tolerance=tolerance * np.array(pays),
    )
    return stretches, order
