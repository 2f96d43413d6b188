"""Tie the times that differ only by rounding, as exit age minus entry age makes them."""

import numpy as np

from ..support.arrays import Bools, Floats

# A gap is rounding if it is small beside both the spread of the times and the time itself,
_OF_SPREAD, _OF_TIME = 2e-10, 1e-7
# or if it lies in the time's last bits, wherever the origin is.
_LAST_BITS = 64 * np.finfo(np.float64).eps
# Single precision is so coarse that its rounding must also stand out from the real gaps.
_SINGLE_OF_SPREAD, _SINGLE_MARGIN = 2e-5, 10
_ZERO_MARGIN = 1e6


def tie(times: Floats, anchors: Floats | None = None, single: bool = False) -> Floats:
    """Give times that differ by rounding one value: that of an anchor, if one is among them.

    `single` says that the times were computed in single precision.
    """
    known = np.empty(0) if anchors is None else anchors
    finite = np.isfinite(times)
    distinct = np.union1d(times[finite], known)
    if len(distinct) < 2:
        return times
    spread = float(np.subtract(*np.quantile(distinct, [0.9, 0.1])))
    starts = np.append(True, ~_is_rounding(distinct, spread, single, anchors is not None))
    group, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    sizes = np.bincount(group)
    values = distinct[first + sizes // 2]
    values[sizes > 1] = _tidied(values[sizes > 1], spread)
    values[_is_zero(values, spread)] = 0.0
    values[group[np.searchsorted(distinct, known)]] = known
    tied = times.copy()
    tied[finite] = values[group[np.searchsorted(distinct, times[finite])]]
    return tied


def significant(values: Floats, digits: int) -> Floats:
    """Round to so many significant decimal digits."""
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(values)))
        up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
        rounded = np.round(values * up / down) / up * down
    return np.where(np.isfinite(rounded), rounded, values)


def _is_rounding(distinct: Floats, spread: float, single: bool, anchored: bool) -> Bools:
    gaps, size = np.diff(distinct), np.abs(distinct[1:])
    found = gaps <= np.maximum(np.minimum(_OF_SPREAD * spread, _OF_TIME * size), _LAST_BITS * size)
    if single and (distinct % 1).any():
        small = gaps <= _SINGLE_OF_SPREAD * spread
        near = np.count_nonzero(gaps <= _SINGLE_MARGIN * _SINGLE_OF_SPREAD * spread) - small.sum()
        if small.sum() > 2 * (near + (not anchored)):  # by chance, nine times as many are near
            found |= small
    return found


def _tidied(values: Floats, spread: float) -> Floats:
    """0.9 for 0.9000000000000057, so that cuts read well."""
    rounded = significant(values, 11)
    return np.where(np.abs(rounded - values) <= 1e-2 * _OF_SPREAD * spread, rounded, values)


def _is_zero(values: Floats, spread: float) -> Bools:
    """What is left of subtracting equal times. Real times near 0 have others close above them."""
    size = np.abs(values)
    tiny = size <= _OF_SPREAD * spread
    apart = size[~tiny].min(initial=np.inf) >= _ZERO_MARGIN * size[tiny].max(initial=0)
    return tiny & apart
