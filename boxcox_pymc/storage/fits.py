"""Fitted models as settings and arrays: what names nobody, and apart from it the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..checks.result import Result
from ..data.cohort import Cohort
from ..data.partition import Partition
from ..model.draws import DIMENSIONS, Samples
from ..model.hazard import read_gamma
from ..model.model import Model
from ..model.naming import stacked
from ..model.priors import PRIORS
from ..scores.criteria import POINTWISE
from ..support.settings import Settings
from .netcdf import Part
from .tables import plain, restored

_CONVERGENCE = ["ess_bulk", "ess_tail", "r_hat"]
_BY_CLUSTER = "group_effect"


@dataclass(frozen=True)
class Saved:
    """Any result, as a tree whose leaves are fitted models. `about` is JSON, and names nobody.

    Any further `frames` go in the patients file, and are absent without it.
    """

    kind: str
    about: dict[str, Any]
    parts: list[Any]  # results, or for a fit its one (model, result)
    frames: Sequence[pd.DataFrame] = ()

    def models(self) -> Iterator[Model]:
        """Those of all the leaves."""
        for part in self.parts:
            yield from part.models() if isinstance(part, Saved) else [part[0]]


def encode_fit(model: Model, result: Result) -> tuple[Part, Part]:
    """The model file's part, and the patients file's."""
    [kind] = [name for name, kind in PRIORS.items() if isinstance(model.prior, kind)]
    samples, (findings, labels) = result.samples, result.findings_to_save()
    settings = {
        "gamma": model.gamma,
        "cuts": model.partition.cuts,
        "smooth": model.partition.smooth,
        "prior": {"kind": kind, "options": asdict(model.prior)},
        "constraint": model.constraint,
        "learnt": model.learnt(),
        "sampler": vars(result.settings) | {"options": _plain_options(result.settings.options)},
        "findings": findings,
        "edits": samples.edits,
        "scores": None if result.scores is None else result.scores.to_dict(),
        "flags": [name for name, values in samples.statistics.items() if values.dtype == bool],
        "added": {},
    }
    public, private = Part(settings), Part({"labels": labels, "added": {}})
    for name, values in samples.parameters.items():
        if values.size:
            part = private if name == _BY_CLUSTER else public
            part.arrays[f"posterior/{name}"] = ("chain", "draw", *DIMENSIONS[name]), values
    for name, values in samples.unmoved.items():
        public.arrays[f"unmoved/{name}"] = ("chain", "draw", *DIMENSIONS[name]), values
    for name, values in samples.statistics.items():  # netCDF has no booleans
        stored = values.astype(np.int8) if values.dtype == bool else values
        public.arrays[f"sample_stats/{name}"] = ("chain", "draw"), stored
    single = [name for name, added in samples.added.items() if added.ndim == 2]
    for number, (label, added) in enumerate(samples.added.items()):
        part = public if label in single else private  # any other may be by subject or cluster
        part.settings["added"][number] = _described(label, added)
        dimensions = "chain", "draw", *(f"axis_{number}_{k}" for k in range(2, added.ndim))
        part.arrays[f"added/variable_{number}"] = dimensions, added.to_numpy() * 1
    for name in POINTWISE if result.pointwise is not None else ():
        private.arrays[f"scores/{name}"] = ("subject",), result.pointwise[name].to_numpy()
    free = samples.added.filter_by_attrs(free=1).items()
    named = [label in single for label, added in free for _ in range(added[0, 0].size)]
    shown = [True] * (len(result.convergence) - len(named)) + named  # the user's rows come last
    for name in _CONVERGENCE:
        values = result.convergence[name].to_numpy()
        public.arrays[f"convergence/{name}"] = ("parameter",), values[shown]
        if not all(shown):
            private.arrays[f"convergence/{name}"] = ("parameter",), values
    return public, private


def decode_fit(cohort: Cohort, saved: Part) -> tuple[Model, Result]:
    """A model, and its result without the findings. What earlier formats lack has its old value."""
    about = saved.settings
    cuts = tuple(np.array(own, np.float64) for own in about["cuts"])
    partition, gamma = Partition(cuts, about.get("smooth", False)), read_gamma(about["gamma"])
    prior = PRIORS[about["prior"]["kind"]](**about["prior"]["options"])
    learnt = about.get("learnt") or Model.learn(cohort, partition, gamma, prior)
    learnt = {"widening": np.ones(len(cohort.names))} | learnt
    model = Model.of(cohort, partition, gamma, prior, about.get("constraint", "paper"), learnt)
    stored, statistics = saved.under("posterior"), saved.under("sample_stats")
    stored.setdefault("beta", np.empty((*stored["baseline"].shape[:2], 0)))
    statistics |= {name: statistics[name].astype(bool) for name in about["flags"]}
    added = {
        own["name"]: _read_added(own, saved.arrays[f"added/variable_{number}"])
        for number, own in sorted(about["added"].items(), key=lambda item: int(item[0]))
    }
    parameters = {name: stored[name] for name in DIMENSIONS if name in stored}
    edits, unmoved = tuple(about.get("edits", ())), saved.under("unmoved")
    samples = Samples(parameters, statistics, edits, xr.Dataset(added), unmoved=unmoved)
    convergence = pd.DataFrame(saved.under("convergence"), stacked(model, samples)[0])[_CONVERGENCE]
    pointwise = pd.DataFrame(saved.under("scores"))[POINTWISE] if saved.under("scores") else None
    scores = None if about["scores"] is None else pd.Series(about["scores"])
    return model, Result(Settings(**about["sampler"]), samples, convergence, pointwise, scores)


def _plain_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of ``pm.sample`` may be any object, which is then kept as its text."""
    return {n: _plain_options(v) if isinstance(v, dict) else plain(v) for n, v in options.items()}


def _described(name: Any, values: xr.DataArray) -> dict[str, Any]:
    """A variable that the user added, but for its draws."""
    labels = {dim: list(map(plain, index)) for dim, index in values.indexes.items()}
    about = {"name": name, "dims": values.dims, "dtype": values.dtype.name, "labels": labels}
    return about | {"free": "free" in values.attrs}


def _read_added(about: Mapping[str, Any], values: Any) -> xr.DataArray:
    coords = {dim: list(map(restored, labels)) for dim, labels in about["labels"].items()}
    attributes = {"free": 1} if about["free"] else {}
    return xr.DataArray(values.astype(about["dtype"]), coords, about["dims"], attrs=attributes)
