"""Every difference between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1.

ArviZ, and nutpie through it, import Matplotlib and take seconds, so both load on first use.
"""

import math
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .arrays import Floats
from .threads import one_blas_thread

_REMARKS = (
    "Estimated shape parameter of Pareto|For one or more samples the posterior variance"
    "|The point-wise (LOO|WAIC) is the same with the sum"
)
_process_state = threading.Lock()  # for warning filters and ArviZ's switches


@cache
def import_arviz() -> Any:
    """ArviZ, without the notice of its coming rewrite that 0.23 gives once a day."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
        import arviz
    return arviz


def import_nutpie() -> Any:
    """nutpie, with ArviZ loaded our way first."""
    import_arviz()
    import nutpie

    return nutpie


def import_pymc() -> Any:
    """PyMC, with ArviZ loaded our way first."""
    import_arviz()
    import pymc

    return pymc


def is_arviz_1() -> bool:
    """Whether the installed ArviZ is of the generation that uses ``DataTree``."""
    return not import_arviz().__version__.startswith("0.")


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """The installed ArviZ's own container for these groups."""
    if is_arviz_1():
        return xr.DataTree.from_dict(dict(groups))
    return import_arviz().InferenceData(**groups)


def set_group(idata: Any, name: str, group: xr.Dataset) -> None:
    """Add or replace one group of a container."""
    if is_arviz_1():
        idata[name] = group
    else:
        idata.extend(container({name: group}), join="right")


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of either container as a plain dataset, which is empty if there is none."""
    found = getattr(idata, name, None)
    if isinstance(found, xr.DataTree):
        return found.to_dataset()
    return found if isinstance(found, xr.Dataset) else xr.Dataset()


def ess(draws: Floats, method: str) -> Floats:
    """ArviZ's effective sample size of (chain, draw, parameter): bulk, tail or mean."""
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    return _by_parameter(import_arviz().ess, draws, method=method, **options)


def r_hat(draws: Floats) -> Floats:
    """ArviZ's rank-normalised split R-hat of (chain, draw, parameter)."""
    return _by_parameter(import_arviz().rhat, draws)


def hdi(draws: Floats, prob: float) -> Floats:
    """ArviZ's highest-density interval of (chain, draw, parameter), as (parameter, 2)."""
    options = {"prob" if is_arviz_1() else "hdi_prob": prob}
    return _by_parameter(import_arviz().hdi, draws, **options)


def _by_parameter(function: Any, draws: Floats, **options: Any) -> Floats:
    dataset = xr.Dataset({"values": (("chain", "draw", "parameter"), draws)})
    with _without_numba():
        return function(dataset, **options)["values"].transpose("parameter", ...).to_numpy()


@contextmanager
def _without_numba() -> Iterator[None]:
    """ArviZ 0.23 would spend half a second of every process compiling a variance."""
    if is_arviz_1():
        yield
        return
    switch = import_arviz().Numba
    with _process_state:
        before, switch.numba_flag = switch.numba_flag, False
        try:
            yield
        finally:
            switch.numba_flag = before


def loo(log_likelihood: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """Each subject's elpd and Pareto k from ``az.loo``, given (subject, draw)."""
    with _without_remarks():
        result = import_arviz().loo(_as_container(log_likelihood), pointwise=True, reff=efficiency)
    return np.asarray(result.elpd_i if is_arviz_1() else result.loo_i), np.asarray(result.pareto_k)


def waic(log_likelihood: Floats) -> Floats | None:
    """Each subject's elpd from ``az.waic``, which ArviZ 1 does not have."""
    if is_arviz_1():
        return None
    with _without_remarks():
        return np.asarray(import_arviz().waic(_as_container(log_likelihood), pointwise=True).waic_i)


def _as_container(log_likelihood: Floats) -> Any:
    values = xr.Dataset({"time": (("chain", "draw", "subject"), log_likelihood.T[None])})
    return container({"log_likelihood": values})


@contextmanager
def _without_remarks() -> Iterator[None]:
    """ArviZ remarks on each block of subjects, where `fit.problems` speaks once for them all."""
    with _process_state, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", _REMARKS, UserWarning)
        yield


def pareto_tail(draws: int, efficiency: float) -> tuple[int, bool]:
    """How many of the largest weights ArviZ smooths, and whether those tied with the rest count."""
    adaptive = 3 * math.sqrt(draws / efficiency)
    if is_arviz_1():
        return math.floor(adaptive if draws * efficiency > 225 else draws / 5), True
    return math.ceil(min(draws / 5, adaptive)), False


def loo_ddof() -> int:
    """The degrees of freedom that ArviZ takes off the variance in LOO's standard error."""
    return int(is_arviz_1())


def stacking_weights(elpd: Floats) -> Floats:
    """ArviZ's stacking weights from each model's pointwise LOO scores, (model, subject)."""
    az = import_arviz()
    models, subjects = elpd.shape
    if models == 1:
        return np.ones(1)
    # A constant for each subject leaves the weights alone, and keeps exp() in range.
    pointwise = [xr.DataArray(row, dims="subject") for row in elpd - elpd.max(axis=0)]
    shared = {
        "se": 0.0,
        "n_samples": 0,
        "n_data_points": subjects,
        "warning": False,
        "scale": "log",
    }
    if is_arviz_1():
        from arviz_stats.utils import ELPDDataLOO

        results = [
            ELPDDataLOO(elpd=float(row.sum()), p=0.0, good_k=None, elpd_i=row, **shared)
            for row in pointwise
        ]
        options = {"round_to": "none"}
    else:
        results = [
            az.ELPDData(
                pd.Series({"elpd_loo": float(row.sum()), "p_loo": 0.0, "loo_i": row, **shared})
            )
            for row in pointwise
        ]
        options = {}
    names = [str(number) for number in range(models)]
    with warnings.catch_warnings(), one_blas_thread():
        # ArviZ 1 remarks on picking the best of many close models, which the grid says itself.
        warnings.filterwarnings("ignore", "Difference in performance potentially due to chance")
        warnings.filterwarnings("ignore", "All models have nearly identical performance")
        # ArviZ 0.23 sorts its own table in a way that pandas 3.1 deprecates.
        warnings.filterwarnings("ignore", "The inplace keyword in DataFrame.sort_values")
        table = az.compare(dict(zip(names, results, strict=True)), method="stacking", **options)
    weights = np.maximum(table.loc[names, "weight"].to_numpy(np.float64), 0)
    return weights / weights.sum()


def exponential_draws(size: Any, rng: Any) -> tuple[Any, Any]:
    """PyTensor's next random state, and its standard exponential draws."""
    import pytensor

    exponential = pytensor.tensor.random.exponential
    if pytensor.__version__.startswith("2."):
        return exponential(np.float64(1), size=size, rng=rng).owner.outputs
    return exponential(np.float64(1), size=size, rng=rng, return_next_rng=True)
