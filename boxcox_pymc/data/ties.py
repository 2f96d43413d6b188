"""Tie the times that differ only by rounding, as exit age minus entry age makes them.

A run of near times is tied only if all of it lies within the tolerance, so no time moves further
than that. Any other run keeps its exact values.
"""

import numpy as np

from ..support.arrays import Bools, Floats, Ints

# The tolerance is the lesser of two shares: of a typical follow-up, and of the time itself.
_DOUBLE, _SINGLE = (1e-9, 1e-7), (5e-5, 1e-2)
# Far from the origin, a time's last bits are more than that.
_LAST_BITS = 1e-6, 64 * np.finfo(np.float64).eps
# A difference below this share of the times is no evidence of their scale.
NOISE = 1e-11
_ZERO_MARGIN = 1e6


def tie(
    times: Floats, anchors: Floats | None = None, single: bool = False, duration: float = np.inf
) -> Floats:
    """Give times that differ by rounding one value: that of an anchor, if one is among them.

    `single` says that the times were computed in single precision. `duration` is the rows' median
    time at risk.
    """
    known = np.empty(0) if anchors is None else anchors
    finite = np.isfinite(times)
    distinct = np.union1d(times[finite], known)
    if len(distinct) < 2:
        return times
    typical = min(duration, median_duration(distinct[:1], distinct))
    tolerance = np.maximum(*(_tolerance(distinct, typical, s) for s in (_DOUBLE, _LAST_BITS)))
    joined = _joined(distinct, tolerance)
    if single and (distinct % 1).any():
        coarse = _joined(distinct, wider := _tolerance(distinct, typical, _SINGLE))
        if _beyond_chance(np.diff(distinct), coarse, anchored=anchors is not None):
            joined, tolerance = coarse, wider

    first, sizes = _runs(joined)
    values, tied = distinct[first + sizes // 2], sizes > 1
    values[tied] = _tidied(values[tied], tolerance[first[tied]])
    values[_is_zero(values, _DOUBLE[0] * typical)] = 0.0
    run = np.repeat(np.arange(len(first)), sizes)
    values[run[np.searchsorted(distinct, known)]] = known
    result = times.copy()
    result[finite] = values[run[np.searchsorted(distinct, times[finite])]]
    return result


def median_duration(start: Floats, stop: Floats) -> float:
    """The median of the lengths that are finite and more than rounding; 0 if there is none."""
    with np.errstate(invalid="ignore"):
        lengths = stop - start
    real = lengths[np.isfinite(lengths) & (lengths > NOISE * np.abs(stop))]
    return float(np.quantile(real, 0.5, method="lower")) if len(real) else 0.0


def significant(values: Floats, digits: int) -> Floats:
    """Round to so many significant decimal digits."""
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(values)))
        up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
        rounded = np.round(values * up / down) / up * down
    return np.where(np.isfinite(rounded), rounded, values)


def _tolerance(times: Floats, typical: float, shares: tuple[float, float]) -> Floats:
    return np.minimum(shares[0] * typical, shares[1] * np.abs(times))


def _joined(distinct: Floats, tolerance: Floats) -> Bools:
    """Which neighbours are tied: those in a run of small gaps that is itself small."""
    small = np.diff(distinct) <= tolerance[1:]
    first, sizes = _runs(small)
    narrow = distinct[first + sizes - 1] - distinct[first] <= tolerance[first]
    return small & np.repeat(narrow, sizes)[1:]


def _runs(joined: Bools) -> tuple[Ints, Ints]:
    """Where each run of joined values starts, and how many it has."""
    first = np.flatnonzero(np.append(True, ~joined))
    return first, np.diff(first, append=len(joined) + 1)


def _beyond_chance(gaps: Floats, joined: Bools, anchored: bool) -> bool:
    """By chance, gaps up to ten times as wide would be nine times as many."""
    near = np.count_nonzero(~joined & (gaps <= 10 * gaps[joined].max(initial=0)))
    return bool(joined.sum() > 2 * (near + (not anchored)))


def _tidied(values: Floats, tolerance: Floats) -> Floats:
    """0.9 for 0.9000000000000057, so that cuts read well."""
    rounded = significant(values, 11)
    return np.where(np.abs(rounded - values) <= 1e-2 * tolerance, rounded, values)


def _is_zero(values: Floats, tolerance: float) -> Bools:
    """What is left of subtracting equal times. Real times near 0 have others close above them."""
    size = np.abs(values)
    tiny = size <= tolerance
    return tiny & (size[~tiny].min(initial=np.inf) >= _ZERO_MARGIN * size[tiny].max(initial=0))
