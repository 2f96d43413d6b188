"""The smooth ramp and step that our changes of variables are built from."""

import math

from .compiling import scalar


@scalar
def softplus(t: float) -> float:
    """log(1 + e^t)."""
    return max(t, 0.0) + math.log1p(math.exp(-abs(t)))


@scalar
def sigmoid(t: float) -> float:
    """1 / (1 + e^−t)."""
    return 1.0 / (1.0 + math.exp(-t))
