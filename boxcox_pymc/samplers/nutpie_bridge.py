"""Hand nutpie the compiled kernel directly.

``nutpie.compile_pymc_model`` would wrap the same kernel anew in every process and for every
shape, which costs more than a whole grid's sampling. These two callbacks are compiled once and
kept on disk; all that differs between models reaches them through one array of addresses.
"""

import dataclasses
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from ..arrays import Floats, Ints
from ..compat import import_nutpie
from ..compiled import c_callback, inner
from ..density.kernel import log_density
from ..density.target import Target
from .settings import Report

_PACKED, _PACKED_SIZE, _CENTRE, _FACTOR, _DRAWS_DONE, _STOP = _SLOTS = range(6)
_OK, _DIVERGED, _STOPPED = 0, 1, -1
_POLL_SECONDS = 0.1
# nutpie's names for its statistics → ArviZ's
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class Run:
    """What nutpie drew after its warm-up, by chain and draw."""

    x: Floats
    gradient: Floats
    log_baseline: Floats
    statistics: dict[str, Any]


def run_nutpie(target: Target, intervals: int, report: Report, **options: Any) -> Run:
    """Sample x. `options` go to ``nutpie.sample``, and include draws, tune and chains."""
    centre, factor = np.ascontiguousarray(target.centre), np.ascontiguousarray(target.factor)
    slots = np.zeros(len(_SLOTS), np.int64)
    slots[[_PACKED, _CENTRE, _FACTOR]] = [a.ctypes.data for a in (target.packed, centre, factor)]
    slots[_PACKED_SIZE] = len(target.packed)
    d, chains, tune = len(centre), options["chains"], options["tune"]
    model = _as_nutpie_model(slots, d, 2 * d + intervals, keep_alive=(target, centre, factor))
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
        raise

    import pyarrow

    draws, statistics = (
        [pyarrow.record_batch(b)[tune:] for b in part] for part in trace.get_arrow_trace()
    )
    values = np.array([chain["values"].flatten().to_numpy() for chain in draws])
    values = values.reshape(chains, options["draws"], -1)
    by_name = {
        ours: np.array([chain[theirs].to_numpy(zero_copy_only=False) for chain in statistics])
        for theirs, ours in _STATISTICS.items()
    }
    return Run(values[..., :d], values[..., d : 2 * d], values[..., 2 * d :], by_name)


def _as_nutpie_model(slots: Ints, d: int, recorded: int, keep_alive: Any) -> Any:
    model_class = import_nutpie().compile_pymc.CompiledPyMCModel
    logp, record = _callbacks()
    fields = dict.fromkeys(field.name for field in dataclasses.fields(model_class))
    return model_class(
        **fields
        | {
            "compiled_logp_func": logp,
            "compiled_expand_func": record,
            "initial_point_func": lambda seed: np.random.default_rng(seed).uniform(-1, 1, d),
            "user_data": slots,
            "shared_data": {"keep_alive": keep_alive},
            "n_expanded": recorded,
            "shape_info": (["values"], None, [(recorded,)]),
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
    if slots[_STOP]:
        return _STOPPED
    value[0], _ = _evaluate(numba.carray(x, size), numba.carray(gradient, size), slots)
    check = value[0]
    for a in range(size):
        check += gradient[a]
    return _OK if np.isfinite(check) else _DIVERGED


def _record(size: int, recorded: int, x: Any, out: Any, slots: Any) -> int:
    """Write x, its gradient and log λ."""
    d, values = np.int64(size), numba.carray(out, recorded)
    _, log_baseline = _evaluate(numba.carray(x, size), values[d : 2 * d], slots)
    for a in range(d):
        values[a] = x[a]
    for j in range(len(log_baseline)):
        values[2 * d + j] = log_baseline[j]
    slots[_DRAWS_DONE] += 1  # chains may race here, which can only delay the progress bar
    return _OK


@inner
def _evaluate(x: Floats, gradient: Floats, slots: Any) -> tuple[float, Floats]:
    """`Target.value_and_gradient` without Python."""
    d = len(x)
    centre = numba.carray(_doubles_at(slots[_CENTRE]), d)
    factor = numba.carray(_doubles_at(slots[_FACTOR]), (d, d))
    theta = np.empty(d)
    for a in range(d):
        total = centre[a]
        for b in range(d):
            total += factor[a, b] * x[b]
        theta[a], gradient[a] = total, 0.0
    packed = numba.carray(_doubles_at(slots[_PACKED]), slots[_PACKED_SIZE])
    terms, slopes, log_baseline = log_density(theta, packed)
    for a in range(d):
        slope = slopes[0, a] + slopes[1, a] + slopes[2, a]
        for b in range(d):
            gradient[b] += slope * factor[a, b]
    return terms[0] + terms[1] + terms[2], log_baseline


@intrinsic
def _doubles_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.double)(address), generate
