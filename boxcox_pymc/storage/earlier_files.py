"""Open formats 1 to 3, which are one file with the patients in it, and no schema."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.cohort import Cohort
from ..data.partition import make_partition
from ..model.model import Model
from ..support.arrays import Floats
from ..support.errors import DataError, collecting_warnings
from . import earlier
from .cohorts import CHANGED, decode_roles, require_trust
from .fits import Saved, decode_fit
from .netcdf import Part
from .tables import decode_frame

_DECLINED = "frailty", "sampling_weights", "cluster"


def read_tree(saved: Part, trust: bool) -> Saved:
    """What format 4 would hold."""
    own = saved.settings
    if "causes" in own:
        causes = enumerate(own["causes"])
        parts = [read_tree(Part(about, saved.under(f"cause_{n}")), trust) for n, about in causes]
        return Saved("competing", {"causes": [about["name"] for about in own["causes"]]}, parts)
    first, fits = _cohort(saved, trust), []
    for number, about in enumerate(own["fits"]):
        about["added"] = dict(enumerate(about.get("added", [])))
        about["sampler"]["small_sample"] = False  # nothing was widened then
        part = Part(about, saved.under(f"fit_{number}"))
        completed = Part(about.get("cohort"), part.arrays)  # which an imputed fit has
        cohort = _cohort(completed, trust, first) if completed.settings else first
        model, result = decode_fit(cohort, part)
        if model.periods.tolist() != about.get("periods", []):
            raise DataError(
                "The saved tv() terms now get other periods than when they were fitted, so the "
                "draws do not apply. Open the file with the release that made it, or fit again."
            )
        result = result.with_earlier_findings(model, about.get("findings", {}), about.get("advice"))
        fits.append(Saved("fit", _about(model), [(model, result)]))
    if imputations := own.get("imputations"):
        return Saved("imputed", imputations, fits)
    if (grid := own["grid"]) is None:
        return fits[0]
    if grid["criterion"] is None:
        return Saved("average", {"keys": grid["keys"], "weights": grid["weights"]}, fits)
    return Saved("grid", grid, fits)


def _about(model: Model) -> dict[str, Any]:
    """No options were kept, no default acted on the data, and the hazard was carried forward."""
    cohort, partition, roles = model.cohort, model.partition, model.cohort.roles
    with collecting_warnings():
        usual = make_partition(cohort, partition.name, None).cuts
    given = not all(map(np.array_equal, usual, partition.cuts))
    options = {
        "cuts": given,
        "intervals": None if given and not partition.smooth else partition.name,
        **{name: getattr(roles, name) for name in ("id", "strata", "weights")},
        **{name: getattr(roles, name) or False for name in _DECLINED},
        **dict.fromkeys(["curves", "share_strata", "recentre"], False),
    }
    return {"options": options, "projection": {"tail": "constant", "resamples": False}}


def _cohort(saved: Part, trust: bool, like: Cohort | None = None) -> Cohort:
    """Evaluate the saved formula on the saved frame, and check that the draws apply to it."""
    own, names = saved.settings, list(saved.settings["covariates"])
    require_trust(own["formula"], trust)
    if "like" in own:
        like = _cohort(Part(own["like"], saved.under("like")), trust)
    frame = decode_frame(Part(own["frame"], saved.arrays))
    if like is not None:
        candidates = iter([Cohort.by_schema(like.schema, frame, like)])
    else:  # no default acted then, so none may in a refit
        roles = replace(decode_roles(own, saved), declined=_DECLINED)
        version = own.get("reading", 1 if own.get("literal", True) else 2)
        candidates = earlier.readings(version, own["formula"], frame, roles, names)
    for cohort in candidates:
        if len(cohort.names) == len(names) and np.allclose(
            _design_check(cohort), own["design_check"], rtol=1e-6, atol=0
        ):
            cohort.encoder.names = names
            return cohort
    raise DataError(CHANGED)


def _design_check(cohort: Cohort) -> Floats:
    """Two positive numbers for each ordinary column, which change if its values or sign do."""
    rows, own = cohort.rows, slice(cohort.encoder.ordinary)
    standard = (rows.design[:, own] - cohort.means[rows.stratum, own]) / cohort.spreads[own]
    weights = np.arange(1, len(standard) + 1) ** -0.5
    return np.append(cohort.spreads[own], weights @ (2 + np.tanh(standard)))
