"""Hand nutpie the compiled kernel directly.

``nutpie.compile_pymc_model`` would wrap the same kernel anew in every process and for every
shape, which costs more than a whole grid's sampling. These two callbacks are compiled once and
kept on disk; all that differs between models reaches them through one address.
"""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from ..kernel.compiling import as_variable, c_callback
from ..kernel.density import Evaluation, native_density
from ..kernel.native import call, laid_out, loader
from ..kernel.target import Target
from ..support.arrays import Floats, Ints
from ..support.compat import adaptation, import_nutpie
from ..support.progress import Report
from ..support.threads import once
from .patience import Patience
from .thinning import STATISTICS

_OK, _DIVERGED = 0, 1
_POLL_SECONDS = 0.1
_DEEPEST_FOR_A_STAND_IN = 6


class FixedSteps(NamedTuple):
    """Up to 2^`depth` − 1 leapfrog steps of one `size`, with the force that suits it."""

    size: float
    depth: int


class _Shared(NamedTuple):
    """What the callbacks are told. The last three each hold one number, which changes."""

    density: int
    problem: int
    force: float
    stop: Ints
    draws: Ints
    gradients: Ints


_shared_at = loader(_Shared)


def run_nutpie(
    target: Target,
    report: Report,
    steps: FixedSteps | None,
    patience: Patience | None,
    **options: Any,
) -> tuple[Floats, dict[str, Any]]:
    """x and the statistics after warm-up, by chain and step. `options` go to ``nutpie.sample``."""
    d, tune = len(target.coordinates), options["tune"]
    wanted = options["chains"] * (tune + options["draws"])
    if not np.isfinite(np.append(*target.value_and_gradient(np.zeros(d)))).all():
        # Left to find that out, nutpie would crash the interpreter when it exits.
        raise RuntimeError(
            "The density is not finite where sampling starts. Use a less extreme prior, or "
            "rescale the covariates."
        )
    force, counters = 1 / (1 - steps.size**2 / 4) if steps else 1.0, np.zeros((3, 1), np.int64)
    shared = _Shared(native_density().address, target.address, force, *counters)

    def start(seed: int) -> Floats:
        x = np.random.default_rng(seed).uniform(-1, 1, d)
        return _where_the_slopes_are(target, np.sign(x)) if steps else x

    model = _as_nutpie_model(laid_out(shared), d, start, keep_alive=(target, shared))
    if steps:
        options |= {"step_size_adapt_method": str(steps.size), "step_size_jitter": None}
        options |= {"maxdepth": steps.depth}
    elif target.model.constraint == "paper" and not target.model.is_proportional:
        # On the constraint's edges, the curvature at the mode says little of the posterior's shape.
        options |= adaptation("low_rank")
    elif target.rows.background is not None:
        # If that could explain most deaths, log λ has a long tail, which gradients do not show.
        options |= adaptation("draw_diag")
    if target.quadratic:  # which may rise without end, far from where it was matched
        options.setdefault("maxdepth", _DEEPEST_FOR_A_STAND_IN)
    options |= {"return_raw_trace": True, "store_unconstrained": True}
    sampler = import_nutpie().sample(model, blocking=False, progress_bar=False, **options)
    try:
        while True:
            try:
                trace = sampler.wait(timeout=_POLL_SECONDS)
                break
            except TimeoutError:
                report(shared.draws[0] / wanted)
                if patience:
                    patience.check(shared.draws[0], wanted, shared.gradients[0])
    except BaseException:
        # nutpie's blocking call would swallow Ctrl-C and return a partial trace as if whole.
        shared.stop[0] = 1
        with suppress(Exception):  # it may have ended already, with the error at hand
            sampler.cancel()  # waits for the chains, which read our arrays
        raise

    import pyarrow

    chains = [pyarrow.record_batch(own).slice(tune) for own in trace.get_arrow_trace()[1]]
    x = np.array([own["unconstrained_draw"].flatten().to_numpy().reshape(-1, d) for own in chains])
    by_name = {
        ours: np.array([chain[theirs].to_numpy(zero_copy_only=False) for chain in chains])
        for theirs, ours in STATISTICS.items()
    }
    if steps:  # whose depth is a choice, and no sign of trouble
        by_name["reached_max_treedepth"][:] = False
    return x, by_name


def _where_the_slopes_are(target: Target, slopes: Floats) -> Floats:
    """nutpie's first mass matrix is the size of the gradient, which a fixed step cannot offset."""
    x = -slopes
    for damping in range(2, 10):
        x += np.clip(np.nan_to_num(target.value_and_gradient(x)[1] - slopes), -1, 1) / damping
    return x.clip(-2, 2)  # a long tail may have no such slope


def _as_nutpie_model(shared: Ints, d: int, start: Callable[[int], Floats], keep_alive: Any) -> Any:
    model_class = import_nutpie().compile_pymc.CompiledPyMCModel
    logp, count = callbacks()
    fields = dict.fromkeys(field.name for field in dataclasses.fields(model_class))
    return model_class(
        **fields
        | {
            "compiled_logp_func": logp,
            "compiled_expand_func": count,
            "initial_point_func": start,
            "user_data": shared,
            "shared_data": {"keep_alive": keep_alive},
            "n_expanded": 0,
            "shape_info": ([], None, []),
            "_n_dim": d,
        }
    )


@once
def callbacks() -> tuple[Any, Any]:
    """The compiled `_logp` and `_count`."""
    size, array, address = types.uint64, types.CPointer(types.double), types.int64
    return (
        c_callback(_logp, types.int64(size, array, array, array, address)),
        c_callback(_count, types.int64(size, size, array, array, address)),
    )


def _logp(size: int, x: Any, gradient: Any, value: Any, address: int) -> int:
    """The log density at x, up to a constant, and its gradient times the force."""
    shared, d = _shared_at(address), np.int64(size)
    if shared.stop[0]:
        # A standard normal ends the current steps at once; an error code would make nutpie panic.
        value[0] = 0.0
        for a in range(d):
            value[0] -= x[a] * x[a] / 2
            gradient[a] = -x[a]
        return _OK
    asked = Evaluation(
        shared.problem, numba.carray(x, (1, d)), numba.carray(gradient, (1, d)), as_variable(1)
    )
    shared.gradients[0] += 1
    value[0] = check = call(shared.density, asked)
    for a in range(d):
        gradient[a] *= shared.force
        check += gradient[a]
    return _OK if np.isfinite(check) else _DIVERGED


def _count(size: int, recorded: int, x: Any, out: Any, address: int) -> int:
    """nutpie asks here for a draw's other variables. It keeps x itself among the statistics."""
    _shared_at(address).draws[0] += 1  # chains may race for the counts, which are only a guide
    return _OK
