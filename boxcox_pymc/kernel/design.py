"""Products with the design matrix, four columns at a time, which keeps the memory bus busy."""

from ..support.arrays import Floats
from .compiling import inner
from .problem import Problem

CHUNK = 1024  # rows whose working arrays fit in the processor's nearest cache


@inner
def linear_predictor(beta: Floats, problem: Problem, first: int, eta: Floats) -> None:
    """Fill in η for the rows from `first` on."""
    n, p, columns = len(problem.exit), len(beta), problem.columns
    for start in range(0, len(eta), CHUNK):
        part = eta[start : start + CHUNK]
        for i in range(len(part)):
            part[i] = 0.0
        for k in range(0, p, 4):
            at, last = first + start, p - 1  # the last column pads the four, with a factor of 0
            a, b = columns[k * n + at :], columns[min(k + 1, last) * n + at :]
            c, d = columns[min(k + 2, last) * n + at :], columns[min(k + 3, last) * n + at :]
            w, x = beta[k], beta[k + 1] if k + 1 < p else 0.0
            y, z = beta[k + 2] if k + 2 < p else 0.0, beta[k + 3] if k + 3 < p else 0.0
            for i in range(len(part)):
                part[i] += w * a[i] + x * b[i] + y * c[i] + z * d[i]


@inner
def row_predictor(beta: Floats, problem: Problem, row: int) -> float:
    """η for one row."""
    eta = 0.0
    for k in range(len(beta)):
        eta += beta[k] * problem.columns[k * len(problem.exit) + row]
    return eta


@inner
def add_slopes(slopes: Floats, problem: Problem, at: int, gradient: Floats) -> None:
    """Add to the gradient in β, given the slopes in η of the rows from `at` on."""
    n, p, columns = len(problem.exit), len(problem.beta_sd), problem.columns
    for k in range(0, p, 4):
        a, b = columns[k * n + at :], columns[min(k + 1, p - 1) * n + at :]
        c, d = columns[min(k + 2, p - 1) * n + at :], columns[min(k + 3, p - 1) * n + at :]
        w = x = y = z = 0.0
        for i in range(len(slopes)):
            w, x = w + slopes[i] * a[i], x + slopes[i] * b[i]
            y, z = y + slopes[i] * c[i], z + slopes[i] * d[i]
        for offset, total in enumerate((w, x, y, z)):
            if k + offset < p:
                gradient[k + offset] += total
