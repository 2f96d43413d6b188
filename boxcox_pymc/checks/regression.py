"""What one Newton step from a fit makes of further parameters: score tests, and their estimates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from ..support.arrays import Floats, Ints

GAMMA = 0  # γ's place among a regression's parameters
_NO_INFORMATION = 1e-4  # in events; what is left of a direction that the model has already


@dataclass(frozen=True)
class Scores:
    """Sums of residuals, their slopes in the parameters, and their covariance in the data."""

    values: Floats
    information: Floats
    spread: Floats

    def combined(self, weights: Floats) -> "Scores":
        """The scores of other parameters, with a row of `weights` for each."""
        squares = (weights @ own @ weights.T for own in (self.information, self.spread))
        return Scores(weights @ self.values, *squares)

    @cached_property
    def test(self) -> tuple[float, int]:
        """χ² and its degrees of freedom, for the likelihood's own scores.

        The information is too small a variance where an outlier has an event, and the spread where
        a small group has none. So we never go below the spread, nor below the mean of the two.
        """
        sizes, directions = np.linalg.eigh(self.information)
        known = sizes > _NO_INFORMATION
        white = self.combined((directions[:, known] / np.sqrt(sizes[known])).T)
        ratios, directions = np.linalg.eigh(white.spread)
        squares = (white.values @ directions) ** 2 / np.maximum(ratios, (1 + ratios) / 2)
        return float(squares.sum()), int(known.sum())

    @property
    def p_value(self) -> float:
        """That of `test`; 1 if there is nothing to test."""
        statistic, freedom = self.test
        return float(chdtrc(freedom, statistic)) if freedom else 1.0


@dataclass(frozen=True)
class Regression:
    """The scores of some parameters, of which those that are `free` may be refitted."""

    scores: Scores
    free: Ints
    gamma: float

    def freeing(self, more: Ints) -> "Regression":
        """The same with more parameters free."""
        return replace(self, free=np.union1d(self.free, more))

    @cached_property
    def _refit(self) -> tuple[Floats, Ints, Floats]:
        """The step, the parameters that are not held at a bound, and their inverse information."""
        values, information = self.scores.values, self.scores.information
        step, free = np.zeros(len(values)), self.free
        inverse = inverted(information[np.ix_(free, free)])
        step[free] = inverse @ values[free]
        if not 0 <= self.gamma + step[GAMMA] <= 1:
            step[GAMMA], free = np.clip(step[GAMMA], -self.gamma, 1 - self.gamma), free[1:]
            inverse = inverted(information[np.ix_(free, free)])
            step[free] = inverse @ (values - information[GAMMA] * step[GAMMA])[free]
        return step, free, inverse

    @property
    def step(self) -> Floats:
        """How far refitting would move each parameter, with γ kept between 0 and 1."""
        return self._refit[0]

    def left(self, tested: Ints) -> Scores:
        """The scores of some that are not free, less what refitting could absorb."""
        (step, free, inverse), scores = self._refit, self.scores
        own, across, refitted = np.ix_(tested, tested), np.ix_(tested, free), np.ix_(free, free)
        slopes = scores.information[across] @ inverse
        information = scores.information[own] - slopes @ scores.information[across].T
        half = slopes @ (scores.spread[across] - slopes @ scores.spread[refitted] / 2).T
        values = scores.values[tested] - scores.information[tested] @ step
        return Scores(values, information, scores.spread[own] - half - half.T)


def inverted(information: Floats) -> Floats:
    """The inverse, but for directions that the data say nothing of."""
    sizes, directions = np.linalg.eigh(information)
    known = sizes > max(1e-12 * sizes.max(initial=0), 1e-9)
    return (directions[:, known] / sizes[known]) @ directions[:, known].T
