"""What a saved fit or grid holds, and how it maps to settings and arrays."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.partition import Partition
from ..formula.allow_list import unlisted_code
from ..model.draws import Samples
from ..model.hazard import Gamma, read_gamma
from ..model.priors import PRIORS
from ..model.specification import Specification
from ..scoring.diagnostics import stacked
from ..scoring.result import Result
from ..scoring.scores import POINTWISE
from ..support.errors import BoxCoxWarning, DataError, listed, warn
from ..support.settings import Settings
from .cohorts import design_check, read_cohort
from .netcdf import Arrays, read_file, write_file
from .tables import encode_frame

_DIMENSIONS = {"beta": ("covariate",), "baseline": ("interval",), "gamma": ()}
_CONVERGENCE = ["ess_bulk", "ess_tail", "r_hat"]


@dataclass(frozen=True)
class GridRecord:
    """What a grid has beside its fits. `keys` and `weights` are in the order of the fits."""

    criterion: str
    keys: list[tuple[Gamma, int]]
    weights: list[float]
    failures: list[tuple[Gamma, int, str]]


@dataclass(frozen=True)
class Contents:
    """Fits of one cohort: a single one, or those of a grid."""

    fits: list[tuple[Specification, Result]]
    grid: GridRecord | None


def write(path: str | os.PathLike[str], contents: Contents) -> None:
    """Save the data once, and each fit's draws and scores."""
    cohort = contents.fits[0][0].cohort
    frame, data = encode_frame(cohort.frame)
    arrays = dict(data)
    for number, (_, result) in enumerate(contents.fits):
        arrays |= {f"fit_{number}/{name}": array for name, array in _arrays_of(result).items()}
    settings = {
        "formula": cohort.formula.text,
        "literal": cohort.formula.literal,
        **asdict(cohort.roles),
        "frame": frame,
        "covariates": cohort.names,
        "design_check": design_check(cohort).tolist(),
        "fits": [_settings_of(*fit) for fit in contents.fits],
        "grid": contents.grid and asdict(contents.grid),
    }
    write_file(path, settings, arrays)
    if code := unlisted_code(cohort.formula):
        warn(
            f"The formula's {listed(code)} is not on the allow-list, so this file will open only "
            "with load(path, trust=True). To avoid that, add it to the data as a column.",
            BoxCoxWarning,
        )


def read(path: str | os.PathLike[str], trust: bool) -> Contents:
    """Rebuild the models from the data, and attach the stored draws and scores."""
    settings, arrays = read_file(path)
    try:
        cohort = read_cohort(settings, arrays, trust)
        fits = [
            _read_fit(cohort, about, _under(f"fit_{number}/", arrays))
            for number, about in enumerate(settings["fits"])
        ]
        return Contents(fits, settings["grid"] and GridRecord(**settings["grid"]))
    except (KeyError, TypeError, IndexError) as error:
        raise DataError(f"{path} lacks part of a saved fit ({error!r}). Save it again.") from error


def _settings_of(specification: Specification, result: Result) -> dict[str, Any]:
    [kind] = [name for name, kind in PRIORS.items() if isinstance(specification.prior, kind)]
    return {
        "gamma": specification.gamma,
        "cuts": [cuts.tolist() for cuts in specification.partition.cuts],
        "prior": {"kind": kind, "options": asdict(specification.prior)},
        "sampler": asdict(result.settings),
        "scores": result.scores.to_dict(),
        "flags": [
            name for name, values in result.samples.statistics.items() if values.dtype == bool
        ],
    }


def _arrays_of(result: Result) -> Arrays:
    arrays: dict[str, tuple[tuple[str, ...], Any]] = {}
    for name, values in result.samples.parameters.items():
        if values.size:
            arrays[f"posterior/{name}"] = ("chain", "draw", *_DIMENSIONS[name]), values
    for name, values in result.samples.statistics.items():
        stored = (
            values.astype(np.int8) if values.dtype == bool else values
        )  # netCDF has no booleans
        arrays[f"sample_stats/{name}"] = ("chain", "draw"), stored
    for name in POINTWISE:
        arrays[f"scores/{name}"] = ("subject",), result.pointwise[name].to_numpy()
    for name in _CONVERGENCE:
        arrays[f"convergence/{name}"] = ("parameter",), result.convergence[name].to_numpy()
    return arrays


def _read_fit(
    cohort: Cohort, about: Mapping[str, Any], arrays: Mapping[str, Any]
) -> tuple[Specification, Result]:
    partition = Partition(tuple(np.array(cuts, np.float64) for cuts in about["cuts"]))
    prior = PRIORS[about["prior"]["kind"]](**about["prior"]["options"])
    specification = Specification.of(cohort, partition, read_gamma(about["gamma"]), prior)
    stored = _under("posterior/", arrays)
    stored.setdefault("beta", np.empty((*stored["baseline"].shape[:2], 0)))
    statistics = _under("sample_stats/", arrays)
    statistics |= {name: statistics[name].astype(bool) for name in about["flags"]}
    samples = Samples({name: stored[name] for name in _DIMENSIONS if name in stored}, statistics)
    names = stacked(specification, samples)[0]
    convergence = pd.DataFrame(_under("convergence/", arrays), names)[_CONVERGENCE]
    pointwise = pd.DataFrame(_under("scores/", arrays))[POINTWISE]
    settings, scores = Settings(**about["sampler"]), pd.Series(about["scores"])
    return specification, Result(settings, samples, convergence, pointwise, scores)


def _under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}
