"""η = β'z, with any drift, and its slopes: products with the design matrix."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.coordinates import Matrix
from ..support.arrays import Floats, Ints
from .compiling import allocating, inner

if TYPE_CHECKING:
    from ..model.drifts import Drifts

CHUNK = 1024  # rows whose working arrays stay in the processor's cache
WIDTH = CHUNK + 56  # of such an array: at a power of two apart, they would crowd each other out
_LINE = 8  # numbers in a line of that cache


class Design(NamedTuple):
    """Some rows' covariates, and how the coefficients drift."""

    columns: Matrix  # (design column, row)
    drifting: Ints
    basis: Matrix  # `Drifts.basis`, with periods and drifting columns on one axis

    @classmethod
    def of(cls, columns: Floats, drifts: "Drifts") -> "Design":
        """Add a model's drifts to some rows."""
        periods, drifting, coefficients = drifts.basis.shape
        basis = drifts.basis.reshape(periods * drifting, coefficients)
        return cls(np.ascontiguousarray(columns), drifts.columns, basis)


@allocating
def working_arrays(count: int) -> Matrix:
    """Each starts on a line of the cache, since a vector that straddles two is slower to load."""
    room = np.empty(count * WIDTH + _LINE)
    first = -np.int64(room.ctypes.data) // room.itemsize % _LINE
    return room[first : first + count * WIDTH].reshape((count, WIDTH))


@inner
def predict(columns: Matrix, beta: Floats, first: int, eta: Floats) -> None:
    """Fill in β'z for the rows from `first` on. Four columns at a time keep the memory bus busy."""
    last = len(columns) - 1
    fill(eta, 0.0)
    for k in range(0, last + 1, 4):
        # The last column pads the four, with a factor of 0.
        l, m, n = min(k + 1, last), min(k + 2, last), min(k + 3, last)  # noqa: E741
        a, b, c, d = columns[k, first:], columns[l, first:], columns[m, first:], columns[n, first:]
        w, x, y, z = beta[k], beta[l] * (l > k), beta[m] * (m > l), beta[n] * (n > m)
        for i in range(len(eta)):
            eta[i] += w * a[i] + x * b[i] + y * c[i] + z * d[i]


@inner
def add_slopes(columns: Matrix, first: int, in_eta: Floats, slopes: Floats) -> None:
    """From the slopes in η of the rows from `first` on, to those in β."""
    last = len(columns) - 1
    for k in range(0, last + 1, 4):
        l, m, n = min(k + 1, last), min(k + 2, last), min(k + 3, last)  # noqa: E741
        a, b, c, d = columns[k, first:], columns[l, first:], columns[m, first:], columns[n, first:]
        w = x = y = z = 0.0
        for i in range(len(in_eta)):
            w, x = w + in_eta[i] * a[i], x + in_eta[i] * b[i]
            y, z = y + in_eta[i] * c[i], z + in_eta[i] * d[i]
        slopes[k] += w
        slopes[l] += x * (l > k)
        slopes[m] += y * (m > l)
        slopes[n] += z * (n > m)


@inner
def with_drift(
    design: Design, coefficients: Floats, period: int, first: int, steady: Floats, eta: Floats
) -> None:
    """Fill in one period's η, from the β'z in `steady`."""
    copy(steady, eta)
    for k in range(len(design.drifting)):
        drift = dot(design.basis[period * len(design.drifting) + k], coefficients)
        add(drift, design.columns[design.drifting[k], first:], eta)


@inner
def add_drift_slopes(
    design: Design, period: int, first: int, in_eta: Floats, slopes: Floats
) -> None:
    """From slopes in one period's η to those in the coefficients, through the drift."""
    for k in range(len(design.drifting)):
        in_drift = dot(in_eta, design.columns[design.drifting[k], first:])
        add(in_drift, design.basis[period * len(design.drifting) + k], slopes)


@inner
def dot(a: Floats, b: Floats) -> float:
    """Σ a_i b_i, over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def add(factor: float, values: Floats, total: Floats) -> None:
    """total += factor × values, over the length of the total."""
    for i in range(len(total)):
        total[i] += factor * values[i]


@inner
def fill(values: Floats, value: float) -> None:
    """values[:] = value, which Numba would take far longer to compile."""
    for i in range(len(values)):
        values[i] = value


@inner
def copy(values: Floats, out: Floats) -> None:
    """out[:] = values, over the length of `out`."""
    for i in range(len(out)):
        out[i] = values[i]
