"""Open a saved file."""

import os
from typing import Any

import numpy as np
import pandas as pd

from ..data.frames import as_frame
from ..data.roles import Roles
from ..data.stays import Stays
from ..formula.parsing import Formula
from ..storage import contents
from ..storage.cohorts import require_trust
from ..storage.fits import Saved
from ..storage.tables import restored, restored_table
from .average import Average
from .by_cause import AllCauses
from .competing import CompetingRisks
from .fit import Fit
from .grid import Grid
from .imputed import Imputed
from .model import BoxCoxHazard
from .multistate import MultiState
from .options import Options


def load(path: str | os.PathLike[str], *, data: Any = None, trust: bool = False) -> Any:
    """Open a file that any ``save`` method of this library wrote, without sampling.

    Parameters
    ----------
    path : path
        The model file. With its patients' file beside it, the fit is whole. Alone, it prints, and
        predicts for new patients or a ``population=``.
    data : DataFrame, optional
        The frame that was fitted, in place of the patients' file.
    trust : bool
        Allow a formula that holds more than columns, operators and known transforms. It is run as
        Python, so pass True only for a file that you would trust as a script.

    Returns
    -------
    Whatever was saved, such as a `Fit` or a `Grid`

    Raises
    ------
    DataError
        If the file is damaged, foreign or of a newer format, or if its formula needs `trust`.

    Warns
    -----
    DataWarning
        If an earlier release read the fit's input otherwise, so that it should be redone.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import boxcox_pymc as bc
    >>> trial = bc.datasets.load_gbsg2()
    >>> fit = bc.fit("Surv(time, event) ~ hormonal", trial, gamma=0, random_seed=1)
    >>> with TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/trial.nc")
    ...     loaded = bc.load(f"{folder}/trial.nc")
    >>> loaded.summary().equals(fit.summary())
    True
    """
    stays: list[Stays] = []

    def tables(tree: Any) -> Any:
        """A multi-state model's transitions were fitted to parts of the data."""
        if not (own := tree["about"].get("reading")):
            return data
        require_trust(own["formula"], trust is True)
        formula, about = Formula.parse(own["formula"]), tree["about"]
        roles = Roles(id=own["id"], sampling_weights=own["weights"])
        stays.append(Stays.read(as_frame(data), formula, own["state"], roles))
        pairs, reset = restored(about["transitions"]), restored(about["reset"])
        return [stays[0].of_transition(formula, a, b, a in reset)[1] for a, b in pairs]

    found = _opened(contents.load(path, trust is True, None if data is None else tables))
    if stays:
        found._stays = stays[0].of_models([own._cohort for own in found.fits.values()])
    return found


def _opened(saved: Saved) -> Any:
    found, about = _of_its_kind(saved), saved.about
    if own := about.get("projection"):
        found._projection = {name: restored(value) for name, value in own.items() if name != "wane"}
        if "wane" in own:
            found._projection["wane"] = {name: restored(v) for name, v in own["wane"].items()}
    if known := about.get("correlations"):
        found._correlations = {tuple(key): np.array(own) for key, own in known}
    if "effects" in about:
        found._saved_effects = restored_table(about["effects"])
    return found


def _of_its_kind(saved: Saved) -> Any:
    kind, about = saved.kind, saved.about
    if kind == "fit":
        [(model, result)] = saved.parts
        options = Options.restored(about["options"], model)
        fit = Fit(BoxCoxHazard._of(model, options, result.samples.edits), result)
        fit._about["lowest"] = about.get("lowest", ())
        return fit
    parts = list(map(_opened, saved.parts))
    keys = list(map(tuple, about.get("keys", [])))
    if kind == "average":
        index = pd.MultiIndex.from_tuples(keys, names=["gamma", "intervals"])
        return Average(parts, pd.Series(about["weights"], index, float, "weight"))
    if kind == "imputed":
        return Imputed(parts, about["random_seed"], about["filled"], about["failures"])
    if kind == "competing":
        return CompetingRisks(dict(zip(map(restored, about["causes"]), parts, strict=True)))
    if kind == "multistate":
        transitions, reset = restored(about["transitions"]), restored(about["reset"])
        column = about.get("state", "state")
        process = MultiState(dict(zip(transitions, parts, strict=True)), reset, column)
        process._about["reading"] = about["reading"]
        process._stays = Stays(*saved.frames) if saved.frames else None
        return process
    if kind == "all causes":
        return AllCauses(*parts)
    failures = {(gamma, intervals): reason for gamma, intervals, reason in about["failures"]}
    fits, weights = (dict(zip(keys, own, strict=True)) for own in (parts, about["weights"]))
    grid = Grid(fits, about["criterion"], failures, weights)
    if not grid._cohort.has_rows:  # whose scores give the gaps' standard errors
        vars(grid)["_ranking"] = restored_table(about["ranking"]).set_index("key").rename_axis(None)
    return grid
