"""Rules for the mean over a new group, which multiplies a hazard by exp(spread × a normal)."""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..support.arrays import Floats

Rule = tuple[Floats, Floats]  # values of a standard normal, and their weights


def trapezoid(spread: float) -> Rule:
    """Its error is about exp(−π² / (spread × step)), and small even where few survive."""
    half = np.arange(0, 5.3 + spread, min(0.85, 0.8 / max(spread, 1e-9)))
    normals = np.r_[-half[:0:-1], half]
    return normals, np.exp(-(normals**2) / 2)


@cache
def fewest(spread: float, tolerance: float) -> Rule:
    """The shortest Gauss–Hermite rule that is as good, within `tolerance`, at any hazard."""

    def chances(normals: Floats, weights: Floats) -> Floats:
        """Of no event, and of one."""
        spent = np.exp(np.arange(-12, 12, 0.25)[:, None] + spread * normals)
        return np.r_[np.exp(-spent), spent * np.exp(-spent)] @ weights / weights.sum()

    exact = chances(*(full := trapezoid(spread)))
    rules = map(hermegauss, range(1, len(full[0])))
    return next((own for own in rules if np.abs(chances(*own) - exact).max() < tolerance), full)
