"""Every difference between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1.

ArviZ, and nutpie through it, import Matplotlib and take seconds, so both load on first use.
"""

import inspect
import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .arrays import Floats
from .errors import ignoring
from .threads import once, one_blas_thread

_REMARKS = (
    "Estimated shape parameter of Pareto|For one or more samples the posterior variance"
    "|The point-wise (LOO|WAIC) is the same with the sum"
)
ARVIZ_NOTICE = r"\s*ArviZ is undergoing a major refactor"


@once
def import_arviz() -> Any:
    """ArviZ, without the notice of its coming rewrite that 0.23 gives once a day."""
    with ignoring(ARVIZ_NOTICE):
        import arviz
    return arviz


@once
def import_nutpie() -> Any:
    """nutpie, with ArviZ loaded our way first."""
    import_arviz()
    import nutpie

    return nutpie


def adaptation(kind: str) -> dict[str, Any]:
    """nutpie's option for a "low_rank" or "draw_diag" mass matrix, which it has renamed."""
    if "adaptation" in inspect.signature(import_nutpie().sample).parameters:
        return {"adaptation": kind}
    if kind == "low_rank":
        return {"low_rank_modified_mass_matrix": True}
    return {"use_grad_based_mass_matrix": False}


@once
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


def usual_dimensions() -> AbstractContextManager[Any]:
    """Have draws labelled by chain and draw, whatever ArviZ 1 has been told."""
    az, usual = import_arviz(), ("chain", "draw")
    if tuple(az.rcParams.get("data.sample_dims", usual)) == usual:
        return nullcontext()
    return az.rc_context({"data.sample_dims": usual})


def with_nuts_options_passed_on(options: dict[str, Any]) -> dict[str, Any]:
    """Options for ``pm.sample``, refused if PyMC 5 would drop ``nuts=`` without a word."""
    external = options.get("nuts_sampler", "pymc") != "pymc"
    if external and options.get("nuts") and import_pymc().__version__.startswith("5."):
        raise ValueError(
            f"PyMC 5 does not pass nuts= on to {options['nuts_sampler']}. Put those options in "
            "nuts_sampler_kwargs=."
        )
    return options


def loo(log_likelihood: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """``az.loo``'s elpd and Pareto k of each (subject, draw). It needs `usual_dimensions`."""
    options = {"pointwise": True, "reff": efficiency} | ({} if is_arviz_1() else {"scale": "log"})
    with _without_remarks():
        result = import_arviz().loo(_as_container(log_likelihood), **options)
    return np.asarray(result.elpd_i if is_arviz_1() else result.loo_i), np.asarray(result.pareto_k)


def waic(log_likelihood: Floats) -> Floats | None:
    """Each subject's elpd from ``az.waic``, which ArviZ 1 does not have."""
    if is_arviz_1():
        return None
    with _without_remarks():
        result = import_arviz().waic(_as_container(log_likelihood), pointwise=True, scale="log")
    return np.asarray(result.waic_i)


def _as_container(log_likelihood: Floats) -> Any:
    values = ("chain", "draw", "subject"), log_likelihood.T[None]
    return container({"log_likelihood": xr.Dataset({"time": values})})


@contextmanager
def _without_remarks() -> Iterator[None]:
    """ArviZ remarks on each block of subjects, where `Fit.scores` speaks once for them all."""
    with ignoring(_REMARKS), np.errstate(all="ignore"):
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
    remarks = (
        # ArviZ 1 remarks on picking the best of many close models, which the grid says itself.
        "Difference in performance potentially due to chance"
        "|All models have nearly identical performance"
        # ArviZ 0.23 sorts its own table in a way that pandas 3.1 deprecates.
        "|The inplace keyword in DataFrame.sort_values"
    )
    with ignoring(remarks), one_blas_thread():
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
