"""How far columns stand in for one another."""

import numpy as np

from ..support.arrays import Bools, Floats

_LEAST_EIGENVALUE = 1e-15


def are_indicators(design: Floats) -> Bools:
    """The columns with at most two values."""
    return ((design == design.min(axis=0)) | (design == design.max(axis=0))).all(axis=0)


def variance_inflation(correlation: Floats) -> Floats:
    """Each column's variance, over what the others leave of it."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors**2 @ (1 / values.clip(_LEAST_EIGENVALUE))
