"""Hand nutpie the compiled kernel directly.

``nutpie.compile_pymc_model`` would wrap the same kernel anew in every process and for every
shape, which costs more than a whole grid's sampling. These two callbacks are compiled once and
kept on disk; all that differs between models reaches them through one array of addresses.
"""

import dataclasses
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from ..kernel.compiling import c_callback, inner
from ..kernel.density import log_density
from ..kernel.problem import unpack
from ..kernel.target import Target
from ..kernel.wall import locate
from ..support.arrays import Floats, Ints
from ..support.compat import import_nutpie
from ..support.progress import Report
from .thinning import thinned_statistics

_PACKED, _PACKED_SIZE, _CENTRE, _FACTOR, _DRAWS_DONE, _STOP = _SLOTS = range(6)
_OK, _DIVERGED = 0, 1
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

    theta: Floats
    log_baseline: Floats
    statistics: dict[str, Any]


def run_nutpie(target: Target, intervals: int, thin: int, report: Report, **options: Any) -> Run:
    """Sample x, and keep one draw in `thin`. `options` go to ``nutpie.sample``."""
    if not np.isfinite(np.append(*target.value_and_gradient(np.zeros_like(target.centre)))).all():
        # Left to find that out, nutpie would crash the interpreter when it exits.
        raise RuntimeError(
            "The density is not finite where sampling starts. Use a less extreme prior, or "
            "rescale the covariates."
        )
    centre, factor = np.ascontiguousarray(target.centre), np.ascontiguousarray(target.factor)
    slots = np.zeros(len(_SLOTS), np.int64)
    slots[[_PACKED, _CENTRE, _FACTOR]] = [a.ctypes.data for a in (target.packed, centre, factor)]
    slots[_PACKED_SIZE] = len(target.packed)
    d, chains, tune = len(centre), options["chains"], options["tune"]
    model = _as_nutpie_model(slots, d, d + intervals, keep_alive=(target, centre, factor))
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
    values = values.reshape(chains, options["draws"], -1)[:, thin - 1 :: thin]
    by_name = {
        ours: np.array([chain[theirs].to_numpy(zero_copy_only=False) for chain in statistics])
        for theirs, ours in _STATISTICS.items()
    }
    return Run(values[..., :d], values[..., d:], thinned_statistics(by_name, thin))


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
    """`Target.value_and_gradient` without Python."""
    d = np.int64(size)
    if slots[_STOP]:
        # A standard normal ends the current steps at once; an error code would make nutpie panic.
        value[0] = 0.0
        for a in range(d):
            value[0] -= x[a] * x[a] / 2
            gradient[a] = -x[a]
        return _OK
    theta, factor, packed = _theta_at(numba.carray(x, d), slots)
    terms, slopes, _ = log_density(theta, packed)
    value[0] = check = terms[0] + terms[1] + terms[2]
    in_x = numba.carray(gradient, d)
    for b in range(d):
        in_x[b] = 0.0
    for a in range(d):
        slope = slopes[0, a] + slopes[1, a] + slopes[2, a]
        check += slope
        for b in range(d):
            in_x[b] += slope * factor[a, b]
    return _OK if np.isfinite(check) else _DIVERGED


def _record(size: int, recorded: int, x: Any, out: Any, slots: Any) -> int:
    """Write θ and log λ."""
    d = np.int64(size)
    theta, _, packed = _theta_at(numba.carray(x, d), slots)
    log_baseline = locate(theta, unpack(packed)).log_baseline
    for a in range(np.int64(recorded)):
        out[a] = theta[a] if a < d else log_baseline[a - d]
    slots[_DRAWS_DONE] += 1  # chains may race here, which can only delay the progress bar
    return _OK


@inner
def _theta_at(x: Floats, slots: Any) -> tuple[Floats, Floats, Floats]:
    """θ = m + L x, with L and the packed data."""
    d = len(x)
    centre = numba.carray(_doubles_at(slots[_CENTRE]), d)
    factor = numba.carray(_doubles_at(slots[_FACTOR]), (d, d))
    theta = np.empty(d)
    for a in range(d):
        total = centre[a]
        for b in range(d):
            total += factor[a, b] * x[b]
        theta[a] = total
    return theta, factor, numba.carray(_doubles_at(slots[_PACKED]), slots[_PACKED_SIZE])


@intrinsic
def _doubles_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.double)(address), generate
