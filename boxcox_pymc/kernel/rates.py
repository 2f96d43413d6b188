"""Stage 2: parameters and stretches → each one's cumulative hazard H, and log hazard at exit.

In piece j a stretch's hazard is λ_j g(η / λ_j^γ), with g from `hazard.py`. Stage 3 says how many
events and how many at risk each stretch stands for, and this gives the sum of events ×
log(background + h) less at risk × H. Fits and scores both run it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.threads import once
from . import series
from .compiling import as_variable, inner, is_compiled
from .design import (
    CHUNK,
    add,
    add_drift_slopes,
    add_slopes,
    copy,
    fill,
    predict,
    with_drift,
    working_arrays,
)
from .hazard import fill_log_powers, first_steps, hazard_from, log_hazard_from
from .native import loader, native
from .series import EVENTS, EXPECTED, IN_GAMMA, IN_LEVEL, Pieces
from .stretches import Stretches
from .vector_math import log


class Point(NamedTuple):
    """What the rates depend on; or slopes in the same, where `gamma` has that in log γ."""

    coefficients: Floats
    log_baseline: Floats
    gamma: Floats


class Request(NamedTuple):
    """`background`, the slopes in the coefficients and the last two, by stretch, may be empty."""

    stretches: int  # their address
    point: Point
    events: Floats
    at_risk: Floats
    background: Floats
    slopes: Point
    cumulative: Floats
    log_hazard: Floats


class Chunk(NamedTuple):
    """Some stretches in one run, and what has been summed for each."""

    eta: Floats
    entry: Floats
    exit: Floats
    at_risk: Floats
    cumulative: Floats
    in_eta: Floats  # the slope of the whole sum


_request_at, _stretches_at = loader(Request), loader(Stretches)


@once
def native_rates() -> Any:
    """The compiled `_rates`."""
    return native(_rates)


def is_cached() -> bool | None:
    """Whether `native_rates` is on disk, or None if it never can be."""
    return is_compiled(_rates)


def _rates(address: int) -> float:
    request = _request_at(address)
    stretches = _stretches_at(request.stretches)
    count = len(stretches.lower)
    by_piece, by_row = np.empty((9, count + 1)), working_arrays(as_variable(18))
    room = np.empty((series.ROOM, count + 1, series.MOST_TERMS))
    marks = np.empty((2, CHUNK + count + 1), np.int64)
    return _in_chunks(request, stretches, by_piece, by_row, room, marks)


@inner
def _in_chunks(
    request: Request, stretches: Stretches, by_piece: Any, by_row: Any, room: Any, marks: Any
) -> float:
    """One pass over the design, a chunk of stretches at a time."""
    point, slopes, design = request.point, request.slopes, stretches.design
    gamma, first_row, total = point.gamma[0], stretches.first_row, 0.0
    steady, in_steady, cumulative, logs = by_row[0], by_row[1], by_row[2], by_row[3]
    tables = by_piece[:4], by_piece[4], by_piece[5], by_row[4], by_row[5]
    pieces = Pieces(gamma, stretches.is_polynomial, *tables)
    for j in range(len(stretches.lower)):
        log_baseline = point.log_baseline[stretches.interval[j]]
        pieces.baseline[j] = math.exp(log_baseline)
        pieces.scale[j] = math.exp(-gamma * log_baseline)
        for kind in range(len(pieces.sums)):
            pieces.sums[kind, j] = 0.0
    sums = series.Series(by_piece[6], by_piece[7], by_piece[8], room)
    series.expand(sums, stretches, pieces, point.coefficients, steady, in_steady)

    for start in range(0, len(stretches.exit), CHUNK):
        stop = min(start + CHUNK, len(stretches.exit))
        predict(design, point.coefficients, start, steady[: stop - start])
        fill(in_steady[: stop - start], 0.0)
        fill(cumulative[: stop - start], 0.0)
        fill(logs[: len(request.log_hazard[start:stop])], 0.0)
        for run in range(len(stretches.period)):
            opening, closing = stretches.first_piece[run], stretches.first_piece[run + 1]
            first, last = max(first_row[opening], start), min(stretches.last_row[run], stop)
            if first >= last:
                continue
            at, period = first - start, stretches.period[run]
            eta, in_eta = steady[at : last - start], in_steady[at : last - start]
            if len(design.drifting):
                eta, in_eta = by_row[6][: last - first], by_row[7][: last - first]
                with_drift(design, point.coefficients, period, first, steady[at:], eta)
                fill(in_eta, 0.0)
            entry, exit = stretches.entry[first:], stretches.exit[first:]
            chunk = Chunk(eta, entry, exit, request.at_risk[first:], cumulative[at:], in_eta)
            for j in range(opening, closing):  # the piece that each ends in
                begin, end = max(first_row[j], first), min(first_row[j + 1], last)
                if begin < end:
                    events = request.events[begin : min(first_row[j] + stretches.events[j], end)]
                    _spend(pieces, j, stretches, chunk, begin - first, end - first)
                    known, own = request.background[begin:], logs[begin - start :]
                    total += _events(pieces, j, chunk, begin - first, events, known, own)
            _outlive(pieces, run, stretches, sums, chunk, first, by_row[8:], marks)
            if len(design.drifting):
                add(1.0, in_eta, in_steady[at : last - start])
                add_drift_slopes(design, period, first, in_eta, slopes.coefficients)
        copy(cumulative, request.cumulative[start:stop])
        copy(logs, request.log_hazard[start:stop])
        if len(slopes.coefficients):
            add_slopes(design, start, in_steady[: stop - start], slopes.coefficients)

    series.total(sums, stretches, pieces)
    for j in range(len(stretches.lower)):
        log_baseline, in_level = point.log_baseline[stretches.interval[j]], pieces.sums[IN_LEVEL, j]
        seen, expected = pieces.sums[EVENTS, j], pieces.sums[EXPECTED, j]
        total += seen * log_baseline - expected
        slopes.log_baseline[stretches.interval[j]] += in_level
        # γ also acts through the scale 1 / λ^γ.
        slopes.gamma[0] += pieces.sums[IN_GAMMA, j] - log_baseline * (seen - expected - in_level)
    return total


@inner
def _spend(
    pieces: Pieces, j: int, stretches: Stretches, chunk: Chunk, begin: int, end: int
) -> None:
    """Add hazard × time at risk in piece j, for a range of the chunk."""
    eta, in_eta = chunk.eta[begin:end], chunk.in_eta[begin:]
    entry, exit = chunk.entry[begin:], chunk.exit[begin:]
    at_risk, cumulative = chunk.at_risk[begin:], chunk.cumulative[begin:]
    lower, upper = stretches.lower[j], stretches.upper[j]
    gamma, baseline, scale = pieces.gamma, pieces.baseline[j], pieces.scale[j]
    log_powers, slopes = pieces.log_powers, pieces.slopes
    first_steps(gamma, pieces.is_polynomial, scale, eta, log_powers, slopes)
    expected = in_level = in_gamma = 0.0
    for i in range(len(eta)):
        exposure = baseline * max(min(exit[i], upper) - max(entry[i], lower), 0.0)
        g, slope, gamma_slope = hazard_from(gamma, eta[i] * scale, log_powers[i], slopes[i])
        cumulative[i] += exposure * g
        exposure *= at_risk[i]
        in_eta[i] -= exposure * slope * scale
        expected += exposure * g
        in_level += exposure * slope
        in_gamma += exposure * gamma_slope
    pieces.sums[EXPECTED, j] += expected
    pieces.sums[IN_LEVEL, j] -= in_level
    pieces.sums[IN_GAMMA, j] -= in_gamma


@inner
def _events(
    pieces: Pieces, j: int, chunk: Chunk, begin: int, events: Floats, known: Floats, logs: Floats
) -> float:
    """The events' terms but for log λ, straight after `_spend` on that range. `logs` gets log h.

    Over a `known` background, an event counts by the chance that it is ours.
    """
    eta, in_eta, log_powers = chunk.eta[begin:], chunk.in_eta[begin:], pieces.log_powers
    gamma, scale, level = pieces.gamma, pieces.scale[j], math.log(pieces.baseline[j])
    total = count = in_level = in_gamma = 0.0
    if pieces.is_polynomial:
        fill_log_powers(gamma, scale, eta[: len(events)], log_powers)
    if len(known):
        ours, baseline = pieces.slopes[: len(events)], pieces.baseline[j]
        for i in range(len(events)):
            excess = baseline * hazard_from(gamma, eta[i] * scale, log_powers[i], ours[i])[0]
            whole = known[i] + excess if events[i] else 1.0
            ours[i] = events[i] * excess / whole
            total += events[i] * log(whole) - ours[i] * (level + log_powers[i] * (1 / gamma))
        events = ours
    for i in range(len(events)):
        log_g, slope, gamma_slope = log_hazard_from(gamma, eta[i] * scale, log_powers[i])
        logs[i] = level + log_g if gamma * eta[i] * scale > -1 else -math.inf
        in_eta[i] += events[i] * slope * scale
        total += events[i] * log_g
        count += events[i]
        in_level += events[i] * slope
        in_gamma += events[i] * gamma_slope
    pieces.sums[EVENTS, j] += count
    pieces.sums[IN_LEVEL, j] += in_level
    pieces.sums[IN_GAMMA, j] += in_gamma
    return total


@inner
def _outlive(
    pieces: Pieces,
    run: int,
    stretches: Stretches,
    sums: series.Series,
    chunk: Chunk,
    first: int,
    work: Any,
    marks: Any,
) -> None:
    """Add the run's pieces that each stretch outlives.

    The series takes those whom it covers. The rest are gathered, and summed piece by piece: apart,
    those whose η is so low that the floor leaves them no hazard in most pieces. Each row of
    `marks` lists one of these two kinds, and then counts those of it who leave before each piece.
    """
    opening, closing = stretches.first_piece[run], stretches.first_idle[run]
    covered, low = work[6], 0.0
    for j in range(opening, closing):
        low -= 1 / (pieces.gamma * pieces.scale[j] * (closing - opening))
    above = below = 0
    for j in range(opening, closing):  # those for whom j is the last
        begin = stretches.first_row[j + 1] - first
        begin, end = max(begin, 0), min(begin + stretches.last_for[j], len(chunk.eta))
        marks[0, CHUNK + j], marks[1, CHUNK + j] = above, below
        if begin >= end:
            continue
        own = chunk.eta[begin:end], chunk.entry[begin:], chunk.at_risk[begin:]
        out = chunk.cumulative[begin:], chunk.in_eta[begin:]
        if series.add_rows(sums, run, j, stretches.lower[opening], own, out, work[6:]):
            for i in range(end - begin):  # without a branch, which could not be predicted
                marks[0, np.uint64(above)] = marks[1, np.uint64(below)] = begin + i
                above += (covered[i] == 0) & (not own[0][i] < low)
                below += (covered[i] == 0) & (own[0][i] < low)
    rest = Chunk(work[0], work[1], work[2], work[3], work[4], work[5])
    for kind in range(2):
        source = marks[kind][: below if kind else above]
        _piece_by_piece(pieces, run, stretches, chunk, source, marks[kind][CHUNK:], rest)


@inner
def _piece_by_piece(
    pieces: Pieces,
    run: int,
    stretches: Stretches,
    chunk: Chunk,
    source: Ints,
    before: Ints,
    rest: Chunk,
) -> None:
    """The same for some of the chunk, copied into `rest`. So many leave `before` each piece."""
    earliest, highest = math.inf, -math.inf
    for n in range(len(source)):
        at = np.uint64(source[n])
        rest.eta[n], rest.entry[n], rest.exit[n] = chunk.eta[at], chunk.entry[at], chunk.exit[at]
        rest.at_risk[n], rest.cumulative[n], rest.in_eta[n] = chunk.at_risk[at], 0.0, 0.0
        earliest, highest = min(earliest, chunk.entry[at]), max(highest, chunk.eta[at])
    for j in range(stretches.first_piece[run], stretches.first_idle[run]):
        is_idle = stretches.upper[j] <= earliest or pieces.gamma * highest * pieces.scale[j] <= -1
        if before[j] < len(source) and not is_idle:
            _spend(pieces, j, stretches, rest, before[j], len(source))
    for n in range(len(source)):
        at = np.uint64(source[n])
        chunk.cumulative[at] += rest.cumulative[n]
        chunk.in_eta[at] += rest.in_eta[n]
