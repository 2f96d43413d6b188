"""`Coordinates.theta`: x → θ, and a gradient in θ back to one in x."""

import math

from ..model.coordinates import STRAIGHT_SHARE, TIGHTEST, Funnels, Matrix
from ..support.arrays import Floats
from .compiling import inner
from .design import add, dot, fill
from .vector_math import expm1, log


@inner
def theta_at(
    x: Floats, centre: Floats, factor: Matrix, funnels: Funnels, work: Matrix, theta: Floats
) -> float:
    """Fill in θ, and return the log Jacobian. `work` keeps what `gradient_in_x` needs."""
    mixed, tightening, scaled, count = work[0], work[1], work[2], len(funnels.driver)
    for k in range(len(x)):
        mixed[k] = scaled[k] = x[k]
    for k in range(len(funnels.mixing)):
        mixed[count - len(funnels.mixing) + k] = dot(funnels.mixing[k], x)
    log_jacobian = 0.0
    for k in range(len(x) - len(funnels.skew), len(x)):
        skew = funnels.skew[k - len(x)]
        mixed[k] = bent = (1 - STRAIGHT_SHARE) * math.expm1(skew * x[k])
        scaled[k] = STRAIGHT_SHARE * x[k] + bent / skew
        log_jacobian += math.log1p(bent)
    for k in range(count):
        tightening[k] = min(-2 * funnels.spread[k] * scaled[funnels.driver[k]], TIGHTEST)
    for k in range(count):
        tightening[k] = expm1(tightening[k])
        precision = 1 + funnels.stiffness[k] * tightening[k]
        scaled[k] = mixed[k] / math.sqrt(precision) - funnels.pull[k] * tightening[k] / precision
        log_jacobian -= log(precision) / 2
    for a in range(len(theta)):
        theta[a] = centre[a] + dot(factor[a], scaled)
    return log_jacobian


@inner
def gradient_in_x(
    slopes: Floats, factor: Matrix, funnels: Funnels, work: Matrix, gradient: Floats
) -> None:
    """From the slopes in θ, with that of the log Jacobian added."""
    mixed, tightening, in_mixed, count = work[0], work[1], work[2], len(funnels.driver)
    fill(gradient, 0.0)
    for a in range(len(slopes)):
        add(slopes[a], factor[a], gradient)
    for k in range(count):
        precision = 1 + funnels.stiffness[k] * tightening[k]
        root, share = math.sqrt(precision), funnels.stiffness[k] / (2 * precision)
        moves = mixed[k] / root * share + funnels.pull[k] / (precision * precision)
        in_tightening = -(gradient[k] * moves + share)
        gradient[funnels.driver[k]] -= 2 * funnels.spread[k] * (tightening[k] + 1) * in_tightening
        in_mixed[k] = gradient[k] / root
        gradient[k] = in_mixed[k] if k < count - len(funnels.mixing) else 0.0
    for k in range(len(funnels.mixing)):
        add(in_mixed[count - len(funnels.mixing) + k], funnels.mixing[k], gradient[:count])
    for k in range(len(gradient) - len(funnels.skew), len(gradient)):
        slope, skew = 1 + mixed[k], funnels.skew[k - len(gradient)]
        gradient[k] = gradient[k] * slope + skew * (1 - STRAIGHT_SHARE / slope)
