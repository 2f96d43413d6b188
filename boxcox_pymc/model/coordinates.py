"""The variable x that NUTS moves, and the point θ that it stands for.

θ is in standard units: time in 1/r, and coefficients as β_k s_k / r^γ. It holds β, a value v_j for
each interval, and the three slots below. `constraint.py` then makes every θ feasible.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support.arrays import Floats

# The last places of θ. One that a model does not use stays at 0.
LOG_BASELINE_SD, FREE_FRAILTY_SD, FREE_GAMMA = EXTRA_SLOTS = (-3, -2, -1)
GAMMA_SOFTNESS = 0.06


@dataclass(frozen=True)
class Coordinates:
    """θ = m + L x, where `centre` is m and `factor` is L, so that x is near a standard normal.

    The constraint is met by lifting each v_j over a width `softness`, or, if `shrinking` is not 0,
    by shrinking β over that width.

    A smooth baseline's spread depends on its σ, whose logarithm is the last x, and which would make
    a funnel. So each x is first scaled and shifted as a normal posterior would be by that σ:
    `stiffness` is the walk's share of its precision, and `pull` the walk's slope at the centre.
    """

    centre: Floats
    factor: Floats
    softness: Floats
    shrinking: float = 0.0
    stiffness: Floats = field(default_factory=lambda: np.empty(0))
    pull: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return self.factor.shape[1]

    def theta(self, x: Any, xp: Any = np) -> tuple[Any, Any]:
        """θ, and the log Jacobian of x → θ. `xp` is NumPy or ``pytensor.tensor``."""
        log_jacobian = np.linalg.slogdet(self.factor[self.factor.any(axis=1)])[1]
        if len(self.stiffness):
            tightening = xp.expm1(-2 * self.factor[LOG_BASELINE_SD, -1] * x[..., -1:])
            precision = 1 + self.stiffness * tightening
            x = x / xp.sqrt(precision) - self.pull * tightening / precision
            log_jacobian = log_jacobian - xp.log(precision).sum(axis=-1) / 2
        # PyTensor's dot warns wherever pip installed it, for want of a BLAS.
        moved = x @ self.factor.T if xp is np else (self.factor * x).sum(axis=1)
        return self.centre + moved, log_jacobian
