"""netCDF files of JSON and numeric arrays: written whole or not at all, and checked when read."""

import hashlib
import io
import json
import os
import stat
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..support.errors import DataError

MODEL, PATIENTS, FORMAT_VERSION = "boxcox_pymc", "boxcox_pymc patients", 4


@dataclass
class Part:
    """Settings, and arrays by their path. Those to be written are (dimensions, values)."""

    settings: Any = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)

    def append(self, kind: str, inner: "Part") -> int:
        """List another part's settings under `kind`, put its arrays in a folder, and number it."""
        listed = self.settings.setdefault(kind, [])
        self.arrays |= {f"{kind}_{len(listed)}/{name}": a for name, a in inner.arrays.items()}
        listed.append(inner.settings)
        return len(listed) - 1

    def numbered(self, kind: str, number: int) -> "Part":
        """Undo `append`."""
        return Part(self.settings[kind][number], self.under(f"{kind}_{number}"))

    def under(self, folder: str) -> dict[str, Any]:
        """The arrays in a folder, by their paths from there."""
        start = f"{folder}/"
        return {n.removeprefix(start): a for n, a in self.arrays.items() if n.startswith(start)}


def patients_path(path: Path) -> Path:
    """``fit.patients.nc``, for ``fit.nc``."""
    return path.with_name(f"{path.stem}.patients{path.suffix}")


def write(path: Path, model: Part, patients: Part | None) -> None:
    """Write the model file, tied by a checksum to any patients file beside it."""
    files, tie = {}, None
    if patients is not None:
        files[_replaceable(patients_path(path), PATIENTS)], tie = _as_bytes(PATIENTS, patients)
    target = _replaceable(path, MODEL)
    files[target], _ = _as_bytes(MODEL, Part(model.settings | {"patients": tie}, model.arrays))
    drafts = {own: own.with_name(f".{uuid.uuid4().hex}.tmp") for own in files}
    aside = {own: own.with_name(f".{uuid.uuid4().hex}.tmp") for own in files}
    moving = False
    try:
        for own, draft in drafts.items():
            with draft.open("xb") as stream:
                if older := next((file for file in (own, target) if file.exists()), None):
                    _copy_access(older, draft)
                stream.write(files[own])
                stream.flush()
                os.fsync(stream.fileno())
        moving = True
        for own, draft in drafts.items():  # the model comes last, and makes the save
            if own != target and own.exists():
                os.replace(own, aside[own])
            os.replace(draft, own)
    finally:
        for own in files if moving and drafts[target].exists() else ():
            if aside[own].exists():
                os.replace(aside[own], own)
            elif not drafts[own].exists():
                own.unlink()
        for spare in (*drafts.values(), *aside.values()):
            spare.unlink(missing_ok=True)


def read(path: Path, kind: str = MODEL) -> tuple[Part, str]:
    """A file's contents, in memory, and their checksum."""
    import h5netcdf

    damaged = f"{path} is truncated or damaged, or is not a netCDF file. Copy or save it again."
    with path.open("rb") as stream:
        try:
            with h5netcdf.File(stream, "r", phony_dims="sort") as file:
                attributes = dict(file.attrs)
                _refuse_other_formats(path, attributes, kind)
                arrays = _read_arrays(file)
            intact = attributes["checksum"] == _checksum(attributes["settings"], arrays)
        except DataError:
            raise
        except Exception as error:  # HDF5 reports damage in many ways
            raise DataError(damaged) from error
    if not intact:
        raise DataError(f"{damaged} Its contents do not match their checksum.")
    return Part(json.loads(attributes["settings"]), arrays), attributes["checksum"]


def _as_bytes(kind: str, part: Part) -> tuple[bytes, str]:
    """A file and its checksum. It is built in memory, since HDF5 crashes when a write fails."""
    import h5netcdf

    text, buffer = json.dumps(part.settings, default=lambda own: own.tolist()), io.BytesIO()
    checksum = _checksum(text, {name: values for name, (_, values) in part.arrays.items()})
    with h5netcdf.File(buffer, "w") as file:
        for name, (dimensions, values) in part.arrays.items():
            file.create_variable(name, dimensions, data=values, compression="gzip", shuffle=True)
        file.attrs.update(format=kind, format_version=FORMAT_VERSION, written_by=__version__)
        file.attrs.update(settings=text, checksum=checksum)
    return buffer.getvalue(), checksum


def _replaceable(path: Path, kind: str) -> Path:
    """Where a file is to go, if nothing is there but an empty file or one of the same kind."""
    import h5py

    if not (target := path.resolve()).parent.is_dir():
        raise FileNotFoundError(
            f"There is no folder {target.parent} to save into. Create it first."
        )
    if not target.exists() or (target.is_file() and target.stat().st_size == 0):
        return target
    if target.is_file():
        with suppress(OSError), target.open("rb") as stream, h5py.File(stream) as file:
            if str(file.attrs.get("format")) == kind:
                return target
    what = "a saved fit" if kind == MODEL else "the patients file of a saved fit"
    raise FileExistsError(
        f"{path} exists, and is not {what}, so nothing was saved. Choose another name, or "
        "delete it."
    )


def _copy_access(old: Path, new: Path) -> None:
    """Keep patients' data as private as it was."""
    mode, group = stat.S_IMODE(old.stat().st_mode), old.stat().st_gid
    if hasattr(os, "chown") and new.stat().st_gid != group:
        try:
            os.chown(new, -1, group)
        except OSError:
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3  # our group gets what anyone had
    new.chmod(mode)


def _refuse_other_formats(source: Path, attributes: Mapping[str, Any], kind: str) -> None:
    if (found := str(attributes.get("format"))) == PATIENTS != kind:
        raise DataError(
            f"{source} holds only the patients of a fit. Load the file beside it, whose name lacks "
            "'.patients'."
        )
    if found != kind:
        raise DataError(
            f"{source} was not written by fit.save or grid.save of boxcox_pymc. For a file of "
            "ArviZ's own, use az.from_netcdf."
        )
    if attributes["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{source} has format version {attributes['format_version']}, which is newer than the "
            f"version {FORMAT_VERSION} that boxcox_pymc {__version__} reads. Upgrade boxcox_pymc."
        )


def _read_arrays(group: Any, prefix: str = "") -> dict[str, Any]:
    arrays = {prefix + name: variable[...] for name, variable in group.variables.items()}
    for name, inner in group.groups.items():
        arrays |= _read_arrays(inner, f"{prefix}{name}/")
    return arrays


def _checksum(text: str, arrays: Mapping[str, Any]) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(arrays[name], arrays[name].dtype.newbyteorder("<")).data)
    return digest.hexdigest()
