"""How far columns stand in for one another."""

import numpy as np

from ..support.arrays import Floats

_LEAST_EIGENVALUE = 1e-15


def variance_inflation(correlation: Floats) -> Floats:
    """Each column's variance, over what the others leave of it."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors**2 @ (1 / values.clip(_LEAST_EIGENVALUE))
