"""Sum the hazard over all the pieces that a stretch outlives, at a cost that does not grow with J.

Within a run that sum is a smooth function of η, so it has a short Chebyshev series. The stretches
enter through their moments, and a few nodes then stand for them all. The series covers those who
were there from the run's start, and whose η lies in a range on which its error has just been
checked. No H is ever the difference of two sums, so that relative error holds for each stretch.
"""

import math
from typing import Any, NamedTuple

from ..support.arrays import Floats
from .chebyshev import MOST_TERMS, NODES, TRANSFORMS, TRANSPOSES, four_more
from .compiling import as_variable, inner
from .design import add, dot, fill, predict, with_drift
from .hazard import first_steps, hazard_from
from .stretches import Stretches

# The tables in `Series.room`, each by (piece, node or term). The first three are g and its slopes
# at the nodes; the next two are coefficients, of H up to that piece and of its slope in η.
_G, _SLOPE, _GAMMA_SLOPE, _H, _H_SLOPE, _MOMENTS, _WORK = range(ROOM := 7)
_MOST_HALVINGS = 4
_TOWARDS_ZERO = 0.7  # how far the range may go from the typical η to where a hazard is zero


# The rows of `Pieces.sums`: events seen and expected, and the slopes in log λ and in log γ.
EVENTS, EXPECTED, IN_LEVEL, IN_GAMMA = range(4)


class Pieces(NamedTuple):
    """By piece: what has been summed, λ, and 1 / λ^γ. Then room for `hazard.first_steps`."""

    gamma: float
    is_polynomial: int
    sums: Any
    baseline: Floats
    scale: Floats
    log_powers: Floats
    slopes: Floats


class Series(NamedTuple):
    """Each run's series has so many `terms` in x = (η − `middle`) / `half`, from −1 to 1."""

    terms: Floats
    middle: Floats
    half: Floats
    room: Any


@inner
def expand(
    series: Series,
    stretches: Stretches,
    pieces: Pieces,
    coefficients: Floats,
    steady: Floats,
    eta: Floats,
) -> None:
    """Choose each run's range, narrow it until the series converges, and interpolate."""
    probes, first = stretches.probes, as_variable(0)
    steady, eta = steady[: probes.columns.shape[1]], eta[: probes.columns.shape[1]]
    predict(probes, coefficients, first, steady)
    for run in range(len(stretches.period)):
        series.terms[run] = 0
        if stretches.tolerance[run] == 0:
            continue
        opening, closing = stretches.first_piece[run], stretches.first_idle[run]
        with_drift(probes, coefficients, stretches.period[run], first, steady, eta)
        low, centre, high, scale, count = math.inf, 0.0, -math.inf, 0.0, 0
        for j in range(opening, closing):  # the lowest λ's series converges most slowly
            scale = max(scale, pieces.scale[j])
        for i in range(len(eta)):
            if pieces.gamma * scale * eta[i] > -1:  # no series can cross the floor
                count += 1
                centre += (eta[i] - centre) / count
                low, high = min(low, eta[i]), max(high, eta[i])
        room, margin = centre + 1 / (pieces.gamma * scale), (high - low) / 5
        low = max(low - margin, centre - _TOWARDS_ZERO * room)
        high = min(high + margin, centre + 3 * room)
        for _ in range(_MOST_HALVINGS if count else 0):
            middle, half = (low + high) / 2, max((high - low) / 2, 1e-9 * abs(centre) + 1e-100)
            _at_nodes(series.room, opening, pieces, middle, half, scale, as_variable(MOST_TERMS))
            terms = _terms_needed(series.room[_G, opening], stretches.tolerance[run])
            if terms < MOST_TERMS:
                series.terms[run], series.middle[run], series.half[run] = terms, middle, half
                _interpolate(series, run, stretches, pieces)
                break
            low, high = (low + centre) / 2, (high + centre) / 2


@inner
def _at_nodes(
    room: Any, j: int, pieces: Pieces, middle: float, half: float, scale: float, terms: int
) -> None:
    """Fill in g and its two slopes at so many nodes, in piece j's tables."""
    values, slopes, gamma_slopes = room[_G, j][:terms], room[_SLOPE, j], room[_GAMMA_SLOPE, j]
    for n in range(terms):
        values[n] = middle + half * NODES[terms // 4, n]
    first_steps(pieces.gamma, pieces.is_polynomial, scale, values, pieces.log_powers, slopes)
    for n in range(terms):
        found = hazard_from(pieces.gamma, values[n] * scale, pieces.log_powers[n], slopes[n])
        values[n], gamma_slopes[n] = found[0], found[2]


@inner
def _terms_needed(g: Floats, tolerance: float) -> int:
    """So many that twice the terms left out, which bounds the error, is negligible beside g.

    g is a power of a line, so its terms fall steadily, and the first `MOST_TERMS` tell the rest.
    """
    terms, left_out = MOST_TERMS, 0.0
    while terms > 4:
        for m in range(terms - 4, terms):
            left_out += abs(dot(g, TRANSFORMS[-1, m]))
        if not 2 * left_out < tolerance * g[-1]:
            break
        terms -= 4
    return terms


@inner
def _interpolate(series: Series, run: int, stretches: Stretches, pieces: Pieces) -> None:
    """Evaluate each piece at the nodes, and expand the sums up to it."""
    terms, room = int(series.terms[run]), series.room
    so_far, slope_so_far = room[_WORK, 0][:terms], room[_WORK, 1][:terms]
    fill(so_far, 0.0)
    fill(slope_so_far, 0.0)
    for j in range(stretches.first_piece[run], stretches.first_idle[run]):
        exposure, scale = _exposure(stretches, pieces, j), pieces.scale[j]
        _at_nodes(room, j, pieces, series.middle[run], series.half[run], scale, terms)
        add(exposure, room[_G, j], so_far)
        add(exposure * scale, room[_SLOPE, j], slope_so_far)
        for m in range(terms if stretches.last_for[j] else 0):
            cosines = TRANSFORMS[terms // 4, m]
            room[_H, j, m], room[_H_SLOPE, j, m] = dot(so_far, cosines), dot(slope_so_far, cosines)
            room[_MOMENTS, j, m] = 0.0


@inner
def _exposure(stretches: Stretches, pieces: Pieces, j: int) -> float:
    return pieces.baseline[j] * (stretches.upper[j] - stretches.lower[j])


@inner
def add_rows(series: Series, run: int, j: int, opens: float, rows: Any, out: Any, work: Any) -> int:
    """Add the pieces up to j for the stretches that the series covers, and count the others.

    `rows` has their η, entries and numbers at risk, and `out` their H and slopes in η. The first
    row of `work` is left 0 for those who are not covered.
    """
    (eta, entry, at_risk), (cumulative, in_eta) = rows, out
    covered, current, previous, twice_x = work[0], work[1], work[2], work[3]
    terms, left = int(series.terms[run]), 0
    middle, inverse = series.middle[run], 1 / series.half[run]
    for i in range(len(eta)):
        x = (eta[i] - middle) * inverse
        inside = (abs(x) <= 1) & (entry[i] <= opens) & (terms > 0)
        x = x if inside else 0.0
        covered[i], current[i], previous[i], twice_x[i] = inside, inside, x, 2 * x
        left += not inside
    values, slopes, moments = series.room[_H, j], series.room[_H_SLOPE, j], series.room[_MOMENTS, j]
    for m in range(0, terms, 4):  # four at a time, which spares most loads and stores
        a, b, c, d = values[m], values[m + 1], values[m + 2], values[m + 3]
        e, f, g, h = slopes[m], slopes[m + 1], slopes[m + 2], slopes[m + 3]
        m0 = m1 = m2 = m3 = 0.0
        for i in range(len(eta)):
            t0, t1, t2, t3, current[i] = four_more(twice_x[i], current[i], previous[i])
            previous[i], weight = t3, at_risk[i]
            cumulative[i] += a * t0 + b * t1 + c * t2 + d * t3
            in_eta[i] -= weight * (e * t0 + f * t1 + g * t2 + h * t3)
            m0, m1, m2, m3 = m0 + weight * t0, m1 + weight * t1, m2 + weight * t2, m3 + weight * t3
        moments[m] += m0
        moments[m + 1] += m1
        moments[m + 2] += m2
        moments[m + 3] += m3
    return left


@inner
def total(series: Series, stretches: Stretches, pieces: Pieces) -> None:
    """Add to each piece the sums over those who outlive it, with the nodes standing for them."""
    room = series.room
    for run in range(len(stretches.period)):
        terms = int(series.terms[run])
        weights = room[_WORK, 0][:terms]
        fill(weights, 0.0)
        for j in range(stretches.first_idle[run] - 1, stretches.first_piece[run] - 1, -1):
            for n in range(terms if stretches.last_for[j] else 0):
                weights[n] += dot(room[_MOMENTS, j][:terms], TRANSPOSES[terms // 4, n])
            exposure = _exposure(stretches, pieces, j)
            pieces.sums[EXPECTED, j] += exposure * dot(weights, room[_G, j])
            pieces.sums[IN_LEVEL, j] -= exposure * dot(weights, room[_SLOPE, j])
            pieces.sums[IN_GAMMA, j] -= exposure * dot(weights, room[_GAMMA_SLOPE, j])
