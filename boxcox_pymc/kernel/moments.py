"""A population's Chebyshev moments in η, from which `prediction/nodes.py` weighs its nodes."""

import numpy as np

from ..support.arrays import Floats
from .compiling import entry_point, inner

_CHUNK = 128  # subjects whose polynomials fit in the processor's nearest cache


@entry_point
def chebyshev_moments(
    first: Floats, second: Floats, middle: Floats, half: Floats, counts: Floats, terms: int
) -> Floats:
    """Σ count × T_k(x₁) × T_m(x₂) as (draw, k, m), from two causes' η as (draw, subject).

    x = (η − middle) / half, by (cause, draw). With one cause, m is 0 and `second` is not read.
    `terms` is even.
    """
    others = terms if len(middle) > 1 else 1
    out, ones = np.zeros((len(first), terms, others)), np.ones(_CHUNK)
    ours, theirs, twice_x = np.empty((terms, _CHUNK)), np.ones((others, _CHUNK)), np.empty(_CHUNK)
    for d in range(len(first)):
        for start in range(0, len(counts), _CHUNK):
            own = slice(start, start + _CHUNK)
            _polynomials(first[d][own], middle[0, d], half[0, d], counts[own], twice_x, ours)
            if others > 1:
                _polynomials(second[d][own], middle[1, d], half[1, d], ones, twice_x, theirs)
            _add_products(ours, theirs, len(counts[own]), out[d])
    return out


@inner
def _polynomials(
    eta: Floats, middle: float, half: float, factor: Floats, twice_x: Floats, out: Floats
) -> None:
    """factor × T_k(x), in row k."""
    scale, constant, linear = 1 / half, out[0], out[1]
    for i in range(len(eta)):
        x = (eta[i] - middle) * scale
        twice_x[i], constant[i], linear[i] = 2 * x, factor[i], factor[i] * x
    for k in range(2, len(out)):
        current, last, before = out[k], out[k - 1], out[k - 2]
        for i in range(len(eta)):
            current[i] = twice_x[i] * last[i] - before[i]


@inner
def _add_products(ours: Floats, theirs: Floats, size: int, out: Floats) -> None:
    """Each row of `ours` times each of `theirs`, two by two, which halves the loads."""
    for k in range(0, len(ours), 2):
        for m in range(0, len(theirs), 2):
            following = min(m + 1, len(theirs) - 1)
            a, b, u, v = ours[k], ours[k + 1], theirs[m], theirs[following]
            au = av = bu = bv = 0.0
            for i in range(size):
                au, av = au + a[i] * u[i], av + a[i] * v[i]
                bu, bv = bu + b[i] * u[i], bv + b[i] * v[i]
            out[k, m] += au
            out[k + 1, m] += bu
            if following > m:
                out[k, following] += av
                out[k + 1, following] += bv
