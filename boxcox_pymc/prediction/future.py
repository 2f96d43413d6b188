"""The hazard past the data: an uncertain tail, and the assumptions that a projection adds.

Let c be a stratum's last time, t₀ its first entry, and u = log((t − t₀) / (c − t₀)). Beyond c, the
last hazard is multiplied by exp(b u + s (0.6 Z u + 0.7 W(u))), where b is the baseline's recent
slope, Z is a standard normal and W a Brownian motion. The scale s gives the noise the tails of
Student's t, since a real hazard now and then falls to nothing, as after a cure.
The grid of u is fixed, so no answer depends on another.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.draws import Draws
from ..model.model import Model
from ..support.arrays import Floats
from ..support.errors import DataError, is_number, number, require_choice
from .arguments import read_setting

_GRID = np.r_[0:1:0.05, 1:3:0.1, 3:6.1:0.25]  # the last step goes on for ever
_MIDDLES = _GRID + np.diff(_GRID, append=_GRID[-1]) / 2
TAIL_STEPS = len(_GRID)
_SLOPE_SD, _WANDERING_SD, _FREEDOM = 0.6, 0.7, 4
NORMALS = _FREEDOM + 1 + TAIL_STEPS  # in each draw
_WANING_STEPS = 32  # within each, the hazard is taken at its mean


@dataclass(frozen=True)
class Projection:
    """What is assumed beyond the data. By default, nothing but the uncertain tail.

    `resamples` says whether the fitted subjects are taken for a sample.
    """

    wane: Mapping[str, Any] = field(default_factory=dict)
    between: tuple[float, float] = (np.inf, np.inf)
    cure_after: float = np.inf
    tail: str = "uncertain"
    resamples: bool = True

    @property
    def begins(self) -> float:
        """The first time that it names."""
        return min(self.between[0], self.cure_after)

    def edges(self, times: Floats) -> Floats:
        """Where pieces must start, for the hazard and its integral to be exact at `times`."""
        start, stop = self.between
        inside = times[(times > start) & (times <= stop) & bool(self.wane)]
        steps: Any = np.linspace(start, stop, _WANING_STEPS + 1) if self.wane else []
        return np.r_[steps, inside, inside * (1 - 1e-9), self.cure_after]

    def waned(self, starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
        """The share w that has waned, at both ends of some pieces."""
        start, stop = self.between
        if start == stop:
            return (w := np.array(starts >= start, np.float64)), w
        opening, closing = (
            np.clip((own - start) / (stop - start), 0, 1).round(7) for own in (starts, stops)
        )
        return opening.astype(np.float64), closing.astype(np.float64)

    @property
    def assumptions(self) -> list[str]:
        """In words."""
        values = ", ".join(f"{name} = {value}" for name, value in self.wane.items())
        start, stop = map(number, self.between)
        cure = self.cure_after
        said = {
            f"the hazard wanes to that with {values} between {start} and {stop}": self.wane,
            f"the modelled hazard is zero after {number(cure)}": cure < np.inf,
            "past follow-up, the last hazard is carried forward": self.tail == "constant",
        }
        return [sentence for sentence, applies in said.items() if applies]


def read_assumptions(
    columns: list[str], wane: Any, between: Any, cure_after: Any, tail: Any
) -> dict[str, Any]:
    """The fields of a `Projection` that ``project`` sets, for a model of these columns."""
    found: dict[str, Any] = {}
    if tail is not None:
        require_choice("tail", tail, ("uncertain", "constant"))
        found["tail"] = tail
    if cure_after is not None:
        if not (is_number(cure_after) and cure_after > 0):
            raise DataError(f"cure_after must be one time above 0, not {cure_after!r}.")
        found["cure_after"] = float(cure_after)
    if (wane is None) != (between is None):
        raise DataError(
            "Waning needs both the values to wane to and the times, as in wane={'treated': 0}, "
            "between=(5, 10)."
        )
    if wane is None:
        return found
    if np.shape(between) != (2,) or not all(is_number(t) and t >= 0 for t in between):
        raise DataError(f"between must be two times of 0 or more, not {between!r}.")
    start, stop = map(float, between)
    if stop < start:
        raise DataError(
            f"Waning would end at {number(stop)}, before it starts at {number(start)}. Write "
            f"between=({stop:g}, {start:g})."
        )
    return found | {"wane": read_setting(wane, columns), "between": (start, stop)}


def tail_starts(model: Model) -> Floats:
    """When each step of the tail starts, as (stratum, step)."""
    first, last = model.cohort.span.first[:, None], model.cohort.span.last[:, None]
    return last + (last - first) * np.expm1(_GRID)


def recent_slopes(draws: Draws) -> Floats:
    """Of log λ on log time, over the last intervals that hold half the events: (stratum, draw)."""
    model, partition = draws.model, draws.model.partition
    first, last = model.cohort.span.first, model.cohort.span.last
    slopes = np.zeros((len(first), len(draws)))
    for stratum, cuts in enumerate(partition.cuts):
        own = slice(*partition.offsets[stratum : stratum + 2])
        events, edges = model.interval_events[own], np.r_[first[stratum], cuts, last[stratum]]
        recent = np.cumsum(events) > events.sum() / 2
        recent[-2:] = True
        if len(jumps := np.intersect1d(model.jumps, cuts)):  # which are no trend
            recent &= edges[:-1] >= jumps[-1]
        if np.count_nonzero(weight := events * recent) > 1:
            x = np.log(np.maximum((edges[:-1] + edges[1:]) / 2 - first[stratum], 1e-300))
            x -= np.average(x, weights=weight)
            slopes[stratum] = weight * x @ np.log(draws.baseline[own]) / (weight @ x**2)
    return slopes


def log_multipliers(slopes: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """The slope by stratum, the u by step, and the wandering by step, from rows of `NORMALS`."""
    noise = normals[_FREEDOM:] / np.sqrt((normals[:_FREEDOM] ** 2).mean(axis=0))
    steps = np.sqrt(np.diff(_MIDDLES, prepend=0))[:, None] * noise[1:]
    return slopes + _SLOPE_SD * noise[0], _MIDDLES, _WANDERING_SD * np.cumsum(steps, axis=0)
