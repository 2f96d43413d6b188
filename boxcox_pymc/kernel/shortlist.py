"""Find the walls among a few rows, so that data which outgrow the cache are read only once.

While β stays within a radius ρ of the mode, row i's η moves by at most ρ‖z_i‖. So a row can only
set a wall if its lowest possible η is below every other row's highest.
"""

from itertools import pairwise

import numpy as np

from ..model.coordinates import Coordinates
from ..support.arrays import Floats, Ints
from .compiling import inner
from .design import row_predictor
from .problem import NOT_TRUNCATED, Problem, unpack

_RADIUS = 2.5  # times the posterior's root mean square distance from the mode


def draw_up(packed: Floats, coordinates: Coordinates) -> None:
    """Write the shortlist into a packed problem, if it has room for one."""
    problem = unpack.py_func(packed)  # type: ignore[attr-defined]
    p, room = len(problem.beta_sd), len(problem.shortlist) // 2
    if room == 0 or problem.truncated != NOT_TRUNCATED or len(problem.opens):
        return
    columns, mode = problem.columns.reshape(p, -1), coordinates.centre[:p]
    radius = _RADIUS * np.linalg.norm(coordinates.factor[:p])
    eta, reach = mode @ columns, radius * np.sqrt(np.einsum("ki,ki->i", columns, columns))
    found = [np.empty((0, 2), np.int64)]
    walls = np.arange(len(problem.lower) + 1) if problem.floor else problem.first_interval
    for wall, following in pairwise(walls):
        start = problem.first_row[wall]
        own = slice(
            start, start + problem.events[wall] if problem.floor else problem.first_row[following]
        )
        rows = start + np.flatnonzero(
            eta[own] - reach[own] <= (eta[own] + reach[own]).min(initial=0)
        )
        rows = np.sort(rows[np.unique(columns[:, rows], axis=1, return_index=True)[1]])
        found.append(np.column_stack([rows, np.full(len(rows), wall)]))
    if len(pairs := np.concatenate(found)) <= room:
        problem.shortlist[: pairs.size] = pairs.ravel()
        problem.anchor[:] = *mode, radius


@inner
def applies(beta: Floats, problem: Problem) -> bool:
    """Whether β is near enough to the mode."""
    distance = 0.0
    for k in range(len(beta)):
        distance += (beta[k] - problem.anchor[k]) ** 2
    return distance < problem.anchor[-1] ** 2


@inner
def find_walls(beta: Floats, problem: Problem, rows: Ints, lowest: Floats) -> None:
    """`wall._find_walls`, from the shortlist's pairs of a row and the first interval it bounds."""
    for j in range(len(rows)):
        rows[j], lowest[j] = -1, 0.0
    for at in range(0, len(problem.shortlist), 2):
        row, j = problem.shortlist[at], problem.shortlist[at + 1]
        if row < 0:
            break
        eta = row_predictor(beta, problem, row)
        if eta < lowest[j]:
            rows[j], lowest[j] = row, eta
    for j in range(0 if problem.floor else len(rows)):
        if problem.lower[j] > 0:  # a stratum's intervals share their wall
            rows[j], lowest[j] = rows[j - 1], lowest[j - 1]
