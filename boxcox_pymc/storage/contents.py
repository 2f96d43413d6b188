"""Save any result as a model file, which is safe to send, and a patients file; and load it."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..checks.result import Result
from ..data.cohort import Cohort
from ..data.frames import as_frame
from ..data.long_tables import split_long_table
from ..formula.allow_list import unlisted_code
from ..model.model import Model
from ..support.errors import BoxCoxWarning, DataError, listed, warn
from ..support.finding import DOUBTS
from . import cohorts, earlier, earlier_files, netcdf
from .fits import Saved, decode_fit, encode_fit
from .netcdf import Part
from .tables import decode_frame, encode_frame


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    """Write both files, or only the model's if there are no rows. Each cohort is stored once."""
    public, private, known = Part(), Part(), dict[str, list[tuple[int, Cohort]]]()
    whole = all(model.cohort.has_rows for model in saved.models())

    def number_of(cohort: Cohort) -> int:
        like = number_of(cohort.like) if cohort.like else None
        part = cohorts.encode_schema(cohort.schema) if like is None else Part()
        aggregates = cohorts.encode_aggregates(cohort)
        part.settings |= {"like": like, "acted": cohort.acted, "aggregates": aggregates}
        alike = known.setdefault(json.dumps(part.settings, default=lambda own: own.tolist()), [])
        for number, other in alike:
            if other is cohort or not whole or other.frame.equals(cohort.frame):
                return number
        private.append("cohort", encode_frame(cohort.frame) if whole else Part())
        alike.append((public.append("cohort", part), cohort))
        return alike[-1][0]

    def encoded(part: Saved | tuple[Model, Result]) -> Any:
        if isinstance(part, Saved):
            frames = [private.append("frame", encode_frame(own)) for own in part.frames]
            return vars(part) | {"parts": list(map(encoded, part.parts)), "frames": frames}
        shared, own = encode_fit(*part)
        shared.settings["cohort"] = number_of(part[0].cohort)
        private.append("fit", own)
        return public.append("fit", shared)

    public.settings["tree"] = encoded(saved)
    netcdf.write(Path(path).expanduser(), public, private if whole else None)
    if code := {c: None for model in saved.models() for c in unlisted_code(model.cohort.formula)}:
        warn(
            f"The formula's {listed(code)} is not on the allow-list, so this file will open only "
            "with load(path, trust=True). To avoid that, add it to the data as a column.",
            BoxCoxWarning,
        )


def load(path: str | os.PathLike[str], trust: bool, data: Any = None) -> Saved:
    """Read a file of any format. The rows come from `data`, or the patients file, or not at all.

    `data` is a table, a list of them, or a function that makes either from the file's tree.
    """
    path = Path(path).expanduser()
    public, _ = netcdf.read(path)
    try:
        if (tree := public.settings.get("tree")) is None:
            saved = earlier_files.read_tree(public, trust)
        else:
            private = _patients(path, public) if data is None else None
            tables = [] if data is None else _as_frames(data(tree) if callable(data) else data)
            saved = _as_tree(tree, _fits(public, private, tables, trust), private)
    except (KeyError, TypeError, IndexError) as error:
        raise DataError(f"{path} lacks part of a saved fit ({error!r}). Save it again.") from error
    earlier.warn_if_misread([(model.cohort, model.partition) for model in saved.models()])
    return saved


def _as_tree(node: Any, fits: list[tuple[Model, Result]], private: Part | None) -> Any:
    if isinstance(node, int):
        return fits[node]
    frames = [decode_frame(private.numbered("frame", n)) for n in node["frames"]] if private else []
    parts = [_as_tree(own, fits, private) for own in node["parts"]]
    return Saved(node["kind"], node["about"], parts, frames)


def _fits(
    public: Part, private: Part | None, tables: list[pd.DataFrame], trust: bool
) -> list[tuple[Model, Result]]:
    found, fits = list[Cohort](), []
    for number, about in enumerate(public.settings["cohort"]):
        like = None if about["like"] is None else found[about["like"]]
        own = public.numbered("cohort", number)
        schema = like.schema if like else cohorts.decode_schema(own, trust)
        aggregates = cohorts.decode_aggregates(about["aggregates"])
        cohort = Cohort.of_aggregates(schema, aggregates, about["acted"])
        if private:
            frame = decode_frame(private.numbered("cohort", number))
            cohort = cohorts.with_rows(cohort, frame, like)
        elif tables and schema.roles.factors:
            raise DataError(
                "Each group's own effect is in the patients file, and data= cannot give it. Keep "
                "fit.patients.nc beside fit.nc, and leave out data=."
            )
        elif tables:
            cohort = cohorts.with_rows(cohort, cohorts.original_rows(cohort, tables), like)
        found.append(cohort)
    for number, about in enumerate(public.settings["fit"]):
        own = private.numbered("fit", number) if private else Part({"labels": None, "added": {}})
        added = {"added": about["added"] | own.settings["added"]}
        both = Part(about | added, public.under(f"fit_{number}") | own.arrays)
        model, result = decode_fit(found[about["cohort"]], both)
        result = result.with_saved_findings(about["findings"], own.settings["labels"])
        if tables:  # each subject's score is found again, with the doubts about them
            kept = tuple(one for one in result.found if one.kind not in (*DOUBTS, "note"))
            result = replace(result, scores=None, found=kept)
        fits.append((model, result))
    return fits


def _as_frames(data: Any) -> list[Any]:
    try:
        frames = [as_frame(own) for own in (data if isinstance(data, list | tuple) else [data])]
    except TypeError as error:  # which must not be taken for a damaged file
        raise DataError(str(error)) from None
    return [own for frame in frames for own in split_long_table(frame, frame.columns) or [frame]]


def _patients(path: Path, public: Part) -> Part | None:
    """The file beside the model's, if there is one."""
    beside = netcdf.patients_path(path)
    if public.settings["patients"] is None or not beside.exists():
        return None
    private, checksum = netcdf.read(beside, netcdf.PATIENTS)
    if checksum != public.settings["patients"]:
        raise DataError(
            f"{beside} was saved with another fit than {path.name}. Put the right one there, or "
            "move it away to open the model alone, or give the rows: bc.load(path, data=frame)."
        )
    return private
