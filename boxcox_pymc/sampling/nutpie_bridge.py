"""Hand nutpie the compiled kernel directly.

``nutpie.compile_pymc_model`` would wrap the same kernel anew in every process and for every
shape, which costs more than a whole grid's sampling. These two callbacks are compiled once and
kept on disk; all that differs between models reaches them through one array of addresses.
"""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from ..kernel.chart import density_at
from ..kernel.compiling import c_callback
from ..kernel.density import native_density
from ..kernel.native import doubles_at
from ..kernel.problem import as_buffer
from ..kernel.target import Target
from ..support.arrays import Floats, Ints
from ..support.compat import import_nutpie
from ..support.progress import Report
from .thinning import STATISTICS

_PACKED, _PACKED_SIZE, _CHART, _CHART_SIZE, _DENSITY, _FORCE, _DRAWS_DONE, _STOP = _SLOTS = range(8)
_OK, _DIVERGED = 0, 1
_POLL_SECONDS = 0.1


def run_nutpie(
    target: Target, report: Report, step: float | None = None, **options: Any
) -> tuple[Floats, dict[str, Any]]:
    """x and the statistics after warm-up, by chain and step. `options` go to ``nutpie.sample``.

    A `step` is kept fixed, and comes with the force that suits it: see `nuts.py`.
    """
    d, chains, tune = len(target.coordinates), options["chains"], options["tune"]
    if not np.isfinite(np.append(*value_and_gradient(target, np.zeros(d)))).all():
        # Left to find that out, nutpie would crash the interpreter when it exits.
        raise RuntimeError(
            "The density is not finite where sampling starts. Use a less extreme prior, or "
            "rescale the covariates."
        )
    slots, chart = _slots(target, 1 / (1 - step**2 / 4) if step else 1.0)

    def start(seed: int) -> Floats:
        x = np.random.default_rng(seed).uniform(-1, 1, d)
        # nutpie's first mass matrix is the gradient's size here, which a fixed step cannot offset.
        return np.sign(x) if step else x

    model = _as_nutpie_model(slots, d, start, keep_alive=(target, chart))
    if step:
        options |= {"step_size_adapt_method": str(step), "step_size_jitter": None}
    sampler = import_nutpie().sample(
        model, blocking=False, progress_bar=False, return_raw_trace=True, **options
    )
    try:
        while True:
            try:
                trace = sampler.wait(timeout=_POLL_SECONDS)
                break
            except TimeoutError:
                report(slots[_DRAWS_DONE] / (chains * (tune + options["draws"])))
    except BaseException:
        # nutpie's blocking call would swallow Ctrl-C and return a partial trace as if whole.
        slots[_STOP] = 1
        with suppress(Exception):  # it may have ended already, with the error at hand
            sampler.cancel()  # waits for the chains, which read our arrays
        raise

    import pyarrow

    draws, statistics = (
        [pyarrow.record_batch(chain).slice(tune) for chain in part]
        for part in trace.get_arrow_trace()
    )
    values = np.array([chain["values"].flatten().to_numpy() for chain in draws])
    by_name = {
        ours: np.array([chain[theirs].to_numpy(zero_copy_only=False) for chain in statistics])
        for theirs, ours in STATISTICS.items()
    }
    return values.reshape(chains, -1, d), by_name


def value_and_gradient(target: Target, x: Floats) -> tuple[float, Floats]:
    """What nutpie is told at x."""
    (slots, _chart), value, gradient = _slots(target), np.empty(1), np.empty(len(x))
    logp, arrays = _callbacks()[0].ctypes, (np.ascontiguousarray(x), gradient, value, slots)
    logp(len(x), *(a.ctypes.data_as(t) for a, t in zip(arrays, logp.argtypes[1:], strict=True)))
    return value[0], gradient


def _slots(target: Target, force: float = 1.0) -> tuple[Ints, Floats]:
    """The callbacks' addresses, and the packed coordinates, which must outlive them."""
    own = target.coordinates
    chart = as_buffer([own.centre, own.factor, own.stiffness, own.pull])
    slots = np.zeros(len(_SLOTS), np.int64)
    slots[:4] = target.packed.ctypes.data, len(target.packed), chart.ctypes.data, len(chart)
    slots[_DENSITY] = native_density().address
    slots.view(np.float64)[_FORCE] = force
    return slots, chart


def _as_nutpie_model(slots: Ints, d: int, start: Callable[[int], Floats], keep_alive: Any) -> Any:
    model_class = import_nutpie().compile_pymc.CompiledPyMCModel
    logp, record = _callbacks()
    fields = dict.fromkeys(field.name for field in dataclasses.fields(model_class))
    return model_class(
        **fields
        | {
            "compiled_logp_func": logp,
            "compiled_expand_func": record,
            "initial_point_func": start,
            "user_data": slots,
            "shared_data": {"keep_alive": keep_alive},
            "n_expanded": d,
            "shape_info": (["values"], None, [(d,)]),
            "_n_dim": d,
        }
    )


@cache
def _callbacks() -> tuple[Any, Any]:
    size, array, slots = types.uint64, types.CPointer(types.double), types.CPointer(types.int64)
    return (
        c_callback(_logp, types.int64(size, array, array, array, slots)),
        c_callback(_record, types.int64(size, size, array, array, slots)),
    )


def _logp(size: int, x: Any, gradient: Any, value: Any, slots: Any) -> int:
    """The log density at x, up to a constant, and its gradient times the force."""
    d = np.int64(size)
    if slots[_STOP]:
        # A standard normal ends the current steps at once; an error code would make nutpie panic.
        value[0] = 0.0
        for a in range(d):
            value[0] -= x[a] * x[a] / 2
            gradient[a] = -x[a]
        return _OK
    chart = numba.carray(doubles_at(slots[_CHART]), slots[_CHART_SIZE])
    kernel = slots[_DENSITY], slots[_PACKED], slots[_PACKED_SIZE]
    value[0] = check = density_at(numba.carray(x, d), chart, kernel, numba.carray(gradient, d))
    for a in range(d):
        gradient[a] *= np.int64(slots[_FORCE]).view(np.float64)
        check += gradient[a]
    return _OK if np.isfinite(check) else _DIVERGED


def _record(size: int, recorded: int, x: Any, out: Any, slots: Any) -> int:
    for a in range(np.int64(size)):
        out[a] = x[a]
    slots[_DRAWS_DONE] += 1  # chains may race here, which can only delay the progress bar
    return _OK
