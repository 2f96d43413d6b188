"""Let a few nodes stand for many subjects in a population's average.

In one draw, subjects who share a stratum, an entry and their drifting covariates differ only in
each cause's η, and a curve is a function of that. `compiled/nodes.py` has the nodes and the bound.
A matched set's log multiplier acts as η does at γ = 0, so it takes the place of a second cause.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.hazard import NEGLIGIBLE_GAMMA
from ..model.model import Model
from ..support.arrays import Floats, Ints
from .compiled import nodes, run
from .hazards import Hazards
from .paths import Paths, Patients, first_of_each
from .posterior import Member

_FEWEST = {1: 100, 2: 600}  # subjects who repay nodes, by the number of values that they differ in
_WORTH_NODES = 100_000  # subjects × draws in one job
# Patients, their counts as (patient, draw), and the draws in which they count.
Part = tuple[Patients, Floats, Ints | slice]


def in_place_of(
    hazards: Hazards, patients: Patients, shares: Any, luck: Floats, until: float
) -> Iterator[Part]:
    """Fewer patients who add up to the same as these, whose counts are `shares` @ `luck`."""
    left = np.ones(len(patients), bool)
    for group in _alike(hazards, patients, until):
        left[group] = False
        yield from _nodes_for(hazards, patients[group], shares[group].tocoo(), luck, until)
    if left.any():
        yield patients[left], shares[left] @ luck, slice(None)


def _split_eta(member: Member, paths: Paths, until: float, out: Floats) -> tuple[Floats, Floats]:
    """Split φ_j + η, for rows that share a stratum and their drifting covariates.

    Returns a typical design row, and its φ_j + η as (draw, piece) up to `until`. What each row adds
    to that goes to `out`, as (draw, row). Both are in standard units.
    """
    draws, standard, stratum = member.draws, member.standard, paths.stratum[0]
    model, pieces = draws.model, draws.model.pieces
    typical = model.scaled_prior.reference[stratum].copy()
    typical[_shared(model)] = paths.design[0, _shared(model)]
    own = np.flatnonzero((pieces.stratum == stratum) & (pieces.lower < max(until, 1e-300)))
    copies = np.tile(typical, (len(own), 1)), np.full(len(own), stratum)
    shared = draws.eta(*copies, model.piece_period[own]) * standard.scale
    levels = np.ascontiguousarray((standard.phi[model.piece_interval[own]] + shared).T)
    np.matmul((draws.beta * standard.scale).T, (paths.design - typical).T, out=out)
    return typical, levels


def _shared(model: Model) -> list[int]:
    """The columns that act otherwise than through a steady η."""
    return [
        *model.drifting,
        *(own.column for own in model.groups.effects if own.column is not None),
    ]


def _alike(hazards: Hazards, patients: Patients, until: float) -> list[Ints]:
    sets = [level for paths in patients.paths for level in paths.levels.values()]
    fewest = _FEWEST.get(len(hazards.members) + len(sets))
    varied = hazards.life_table or patients.change or any(patients.waned)
    if fewest is None or varied or len(patients) * len(hazards) < _WORTH_NODES:
        return []
    shared: list[Floats | Ints] = [patients.entry, patients.paths[0].start]
    shared += [np.minimum(level, 0) for level in sets]  # a new set is not like a fitted one
    for member, paths in zip(hazards.members, patients.paths, strict=True):
        shared += [paths.stratum, paths.design[:, _shared(member.draws.model)]]
    if hazards.mirrored:  # the bound is for hazards that stay at zero
        negative = hazards.negative_share(patients, 0, until) > 0
        shared.append(np.where(negative, np.cumsum(negative), 0))
    _, kind = first_of_each(shared)
    return [np.flatnonzero(kind == own) for own in np.flatnonzero(np.bincount(kind) >= fewest)]


def _nodes_for(
    hazards: Hazards, patients: Patients, shares: Any, luck: Floats, until: float
) -> Iterator[Part]:
    first, in_sets = hazards.members[0], bool(patients.paths[0].levels)
    eta = np.empty((len(hazards.members) + in_sets, len(hazards), len(patients)))
    each = zip(hazards.members, patients.paths, eta, strict=False)
    typical, levels = zip(
        *(_split_eta(m, paths, until, out) for m, paths, out in each), strict=True
    )
    width = max(own.shape[1] for own in levels)
    padded = [np.pad(own, [(0, 0), (0, width - own.shape[1])], "edge") for own in levels]
    gamma = [member.standard.gamma for member in hazards.members]
    if in_sets:  # against the first patient's, of whom the nodes are copies
        logs = first.log_multipliers(patients.paths[0], np.arange(len(patients)))
        eta[1] = (logs - logs[0]).T
        padded, gamma = [*padded, 0 * padded[0]], [*gamma, np.full(len(first), NEGLIGIBLE_GAMMA)]
    counts = (
        (shares.row.astype(np.uint32), shares.col.astype(np.uint32), shares.data),
        luck.T.copy(),
    )
    at, weights, used = run(nodes.placed, eta, np.array(padded), np.array(gamma), *counts)
    # Draws with about as many nodes go together, and are padded with nodes that count for nothing.
    band = np.ceil(np.log(used / used.max()) / np.log(1.25))
    for draws in (np.flatnonzero(band == own) for own in np.unique(band)):
        real = np.arange(most := used[draws].max())[:, None] < used[draws]
        copies, paths = patients[np.zeros(most, np.int64)], []
        shifts = np.where(real, at[:, draws, :most].swapaxes(1, 2), 0.0)
        for cause, path in enumerate(copies.paths):
            shift = shifts[cause] / hazards.members[cause].standard.scale[draws]
            design, lift = np.tile(typical[cause], (most, 1)), shifts[1] if in_sets else None
            paths.append(replace(path, design=design, shift=shift, lift=lift))
        node_counts = np.where(real, weights[draws, :most].T, 0.0)
        yield replace(copies, paths=tuple(paths)), node_counts, draws
