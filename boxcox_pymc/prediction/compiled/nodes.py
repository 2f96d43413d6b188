"""Chebyshev nodes in place of subjects who differ only in η, with a proven bound on the error.

In one draw, the subjects are peeled into panels from the highest η down. Take a panel's lowest
hazard that is above zero at its top, and let x be the logarithm of that. Each other hazard is then
either zero throughout the panel, or (e^(γx) + c)^(1/γ) with c ≥ 0. For complex x that has an
argument of at most |Im x|, and a modulus no larger than at Re x. So hazards are analytic within
π of the real line, and survival is at most 1 in modulus within π/2, at every γ and time. The
bound for Chebyshev interpolation in a Bernstein ellipse (Trefethen, Approximation Theory and
Approximation Practice, theorem 8.2) then gives the number of nodes from the panel's width alone.

A panel never spans a kink, where a hazard reaches zero. An outlier has a panel to itself. Subjects
stand for themselves in any panel that would need as many nodes as it has subjects.

`levels` holds each piece's φ_j, plus any drift, in the units of `kernel/hazard.py`.
"""

import math
from typing import Any

import numpy as np

from ...kernel.chebyshev import MOST_TERMS, NODES, TRANSFORMS
from ...kernel.compiling import entry_point, inner
from ...kernel.design import add, dot, fill, working_arrays
from ...kernel.hazard import log_hazard
from ...kernel.vector_math import exp, expm1, log
from ...support.arrays import Floats, Ints

# No subject's answer is off by more than this share of their cumulative hazard, or of 1.
TOLERANCE = 1e-6
_WIDEST = 3.3  # in x, for which MOST_TERMS are enough
# The strip and the bound's factor, by the number of causes. Two keep clear of π/2, where incidence
# has no bound; 25 covers 1 / cos(1.4), and interpolating twice.
_STRIPS, _FACTORS = (math.pi / 2, 1.4), (1.0, 25.0)
_AT_ONCE = 256  # subjects whose polynomials fit in the processor's nearest cache


@entry_point
def placed(
    eta: Floats, levels: Floats, gamma: Floats, shares: tuple[Any, ...], luck: Floats
) -> tuple[Floats, Floats, Ints]:
    """The nodes' η as (cause, draw, node), their counts, and how many nodes each draw has.

    `eta` is (cause, draw, subject), `levels` (cause, draw, piece) and `gamma` (cause, draw), for
    one cause or two. A draw's counts are the sparse `shares` @ its row of `luck`.
    """
    causes, draws, subjects = eta.shape
    at, weights, used = np.empty(eta.shape), np.empty((draws, subjects)), np.zeros(draws, np.int64)
    pool, members = np.empty(subjects, np.uint32), np.empty(subjects, np.uint32)
    x, nodes = np.zeros((2, subjects)), np.zeros((2, MOST_TERMS))
    moments, terms = np.empty((MOST_TERMS, MOST_TERMS)), np.ones(2, np.int64)
    level, work, counts = np.empty(2), working_arrays(2 * MOST_TERMS), np.empty(subjects)
    for d in range(draws):
        _count(shares, luck[d], counts)
        left = _refill(pool)
        while left:
            source, size, left = pool, left, 0
            for c in range(causes):
                level[c], size, left = _peel(
                    eta[c, d], levels[c, d], gamma[c, d], source[:size], members, pool, left
                )
                source = members
            own, start = members[:size], used[d]
            for c in range(causes):
                span = _place(eta[c, d], level[c], gamma[c, d], own, x[c])
                terms[c] = _terms_needed(span[1], causes)
                _nodes(level[c], gamma[c, d], span, min(terms[c], MOST_TERMS), nodes[c])
            first, second = terms[0], terms[1]
            if max(first, second) > MOST_TERMS or first * second >= size:
                for a in range(size):
                    weights[d, start + a] = counts[own[a]]
                    for c in range(causes):
                        at[c, d, start + a] = eta[c, d, own[a]]
                used[d] += size
                continue
            _moments(x, counts, own, first, second, work, moments)
            _weights(moments, first, second, work[0], weights[d, start:])
            for a in range(first * second):
                for c in range(causes):
                    at[c, d, start + a] = nodes[c, a // first if c else a % first]
            used[d] += first * second
    return at, weights, used


@inner
def _count(shares: tuple[Any, ...], luck: Floats, out: Floats) -> None:
    subject, unit, share = shares
    fill(out, 0.0)
    for n in range(len(share)):
        out[subject[n]] += share[n] * luck[unit[n]]


@inner
def _refill(pool: Any) -> int:
    for a in range(len(pool)):
        pool[a] = a
    return len(pool)


@inner
def _peel(
    eta: Floats, levels: Floats, gamma: float, source: Any, members: Any, pool: Any, left: int
) -> tuple[float, int, int]:
    """Move the top panel of `source` to `members`, and the others to `pool` from `left` on.

    Returns the level of the panel's lowest hazard, its size, and the size of the pool.
    """
    top, level = -np.inf, np.inf
    for i in source:
        top = max(top, eta[i])
    for own in levels:
        level = min(level, own) if gamma * (own + top) > -1 else level
    bottom = -np.inf
    if level < np.inf:
        bottom = min(_eta_at(log_hazard(gamma, level + top)[0] - _WIDEST, level, gamma), top)
    size, rest = np.uint64(0), np.uint64(left)
    for i in source:  # without a branch, which could not be predicted
        below = eta[i] < bottom
        members[size], pool[rest] = i, i
        size, rest = size + np.uint64(not below), rest + np.uint64(below)
    return level if level < np.inf else levels[0], np.int64(size), np.int64(rest)  # type: ignore[return-value]


@inner
def _place(
    eta: Floats, level: float, gamma: float, members: Any, x: Floats
) -> tuple[float, float, float]:
    """Put the members on [−1, 1]. Returns their middle and half-width in x, and their lowest η."""
    lowest, highest = np.inf, -np.inf
    for a in range(len(members)):
        x[a] = own = eta[members[a]]
        lowest, highest = min(lowest, own), max(highest, own)
    low, high = log_hazard(gamma, level + lowest)[0], log_hazard(gamma, level + highest)[0]
    middle, half = (low + high) / 2, (high - low) / 2
    scale = 1 / max(half, 1e-300)
    for a in range(len(members)):
        x[a] = min(max((log_hazard(gamma, level + x[a])[0] - middle) * scale, -1.0), 1.0)
    return middle, half, lowest


@inner
def _terms_needed(half: float, causes: int) -> int:
    """The least multiple of 4 for which 4 M ρ^(1 − terms) / (ρ − 1) is within `TOLERANCE`."""
    half, strip, factor = max(half, 1e-6), _STRIPS[causes - 1], _FACTORS[causes - 1]
    reach = math.sqrt(half**2 + strip**2)
    rho, largest = (reach + strip) / half, factor * exp(reach + half)
    terms = 1 + log(4 * largest / ((rho - 1) * TOLERANCE)) / log(rho)
    return 4 * math.ceil(terms / 4) if 0 < terms < 1000 else 1000


@inner
def _nodes(level: float, gamma: float, span: tuple[float, ...], terms: int, out: Floats) -> None:
    middle, half, lowest = span
    for n in range(terms):
        out[n] = _eta_at(middle + half * NODES[terms // 4, n], level, gamma) if half else lowest


@inner
def _eta_at(x: float, level: float, gamma: float) -> float:
    return expm1(gamma * x) / gamma - level


@inner
def _moments(
    x: Floats, counts: Floats, members: Any, first: int, second: int, work: Floats, out: Floats
) -> None:
    """Σ count × T_m(x₂) × T_k(x₁), as (m, k)."""
    for m in range(second):
        fill(out[m], 0.0)
    ours, theirs = work[:first], work[first : first + second]
    for start in range(0, len(members), _AT_ONCE):
        size = min(_AT_ONCE, len(members) - start)
        for a, i in enumerate(members[start : start + size]):
            ours[0, a], theirs[0, a] = 1.0, counts[i]
        _polynomials(x[0][start : start + size], ours)
        _polynomials(x[1][start : start + size], theirs)
        for m in range(second):
            for k in range(first):
                out[m, k] += dot(theirs[m][:size], ours[k][:size])


@inner
def _polynomials(x: Floats, table: Floats) -> None:
    """Row k becomes T_k(x) times row 0."""
    for k in range(1, len(table)):
        own, last, earlier = table[k], table[k - 1], table[max(k - 2, 0)]
        for a in range(len(x)):
            own[a] = 2 * x[a] * last[a] - earlier[a] if k > 1 else x[a] * last[a]


@inner
def _weights(moments: Floats, first: int, second: int, row: Floats, out: Floats) -> None:
    """The counts of the nodes that have those moments."""
    row = row[:first]
    for n in range(second):
        own = out[n * first : (n + 1) * first]
        fill(row, 0.0)
        fill(own, 0.0)
        for m in range(second):
            add(TRANSFORMS[second // 4, m, n] if second > 1 else 1.0, moments[m], row)
        for k in range(first):
            add(row[k], TRANSFORMS[first // 4, k], own)
