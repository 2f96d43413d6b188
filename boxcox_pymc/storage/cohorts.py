"""A cohort's schema and aggregates, which name nobody, and apart from them its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.cleaning import converted, tidied
from ..data.cohort import AGGREGATES, Cohort
from ..data.columns import Column
from ..data.life_table import LifeTable
from ..data.overview import Counts, Span, fingerprint
from ..data.relations import Relation
from ..data.roles import Roles
from ..data.schema import Schema
from ..formula.allow_list import unlisted_code
from ..formula.encoder import Encoder
from ..formula.parsing import Formula
from ..support.errors import DataError, collecting_warnings, listed
from . import earlier
from .netcdf import Part
from .tables import decode_values, encode_values, plain, restored

CHANGED = (
    "The saved formula now gives another design matrix than when it was fitted, so the draws do "
    "not apply. Open the file with the version of formulaic that made it, or fit again."
)


def encode_schema(schema: Schema) -> Part:
    """All that was learnt, so that opening a file learns nothing again."""
    roles, arrays = vars(schema.roles).copy(), {}
    if table := schema.roles.life_table:
        roles["background"], rates = table._to_plain()
        arrays = {
            f"life_table/{n}": (tuple(f"{n}_{k}" for k in range(a.ndim)), a)
            for n, a in rates.items()
        }
    settings = {
        "formula": schema.formula.text,
        "roles": roles,
        "columns": {
            n: vars(c) | {"values": encode_values(c.values)} for n, c in schema.columns.items()
        },
        "strata": list(map(plain, schema.stratum_labels)),
        "encoder": schema.encoder.to_plain(),
        "covariates": schema.encoder.names,
        "unrepeatable": schema.unrepeatable,
        "relations": list(map(asdict, schema.relations)),
        "reading": schema.reading,
    }
    return Part(settings, arrays)


def decode_schema(saved: Part, trust: bool) -> Schema:
    """Undo `encode_schema`."""
    own = saved.settings
    require_trust(own["formula"], trust)
    formula = earlier.formula_as_read(own["formula"], own["reading"], own["covariates"])
    columns = {
        n: Column(**c | {"values": decode_values(c["values"])}) for n, c in own["columns"].items()
    }
    return Schema(
        formula,
        decode_roles(own["roles"], saved),
        columns,
        list(map(restored, own["strata"])),
        Encoder.from_plain(formula, own["encoder"]),
        own["unrepeatable"],
        [Relation(**one | {"columns": tuple(one["columns"])}) for one in own["relations"]],
        own["reading"],
    )


def require_trust(formula: str, trust: bool) -> None:
    """Refuse a formula that could run anybody's code."""
    if not trust and (code := unlisted_code(Formula.parse(formula))):
        raise DataError(
            f"The saved formula would run {listed(code)}, which is not a column, an operator or a "
            "known transform. If you trust whoever made the file, use load(path, trust=True)."
        )


def decode_roles(settings: Mapping[str, Any], saved: Part) -> Roles:
    """The roles among `settings`, with any life table whose rates are in `saved`."""
    given = {own.name: settings[own.name] for own in fields(Roles) if own.name in settings}
    if isinstance(table := given.get("background"), dict):
        given["background"] = LifeTable._from_plain(table, saved.under("life_table"))
    return Roles(**{name: restored(value) for name, value in given.items()})


def encode_aggregates(cohort: Cohort) -> dict[str, Any]:
    """What the cohort keeps without its rows."""
    found = {name: getattr(cohort, name) for name in AGGREGATES}
    return {name: vars(own) if is_dataclass(own) else own for name, own in found.items()}


def decode_aggregates(saved: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `encode_aggregates`."""
    span: dict[str, Any] = {
        n: np.array(own) if isinstance(own, list) else own for n, own in saved["span"].items()
    }
    arrays = {name: np.array(saved[name], np.float64) for name in ("means", "spreads")}
    saved = {"from_birth": False, **saved}  # which earlier files lack
    return {**saved, **arrays, "counts": Counts(**saved["counts"]), "span": Span(**span)}


def with_rows(bare: Cohort, frame: pd.DataFrame, like: Cohort | None) -> Cohort:
    """Give a cohort its rows back, and check that the formula still makes the same of them."""
    schema, outcome = bare.schema, None
    if schema.reading:
        outcome = earlier.outcome_of(schema.reading, schema.formula, frame, schema.roles)
    cohort = Cohort.by_schema(schema, frame, like, bare.acted, outcome)
    moved = np.abs([*(cohort.means - bare.means), cohort.spreads - bare.spreads])
    if (moved > 1e-5 * bare.spreads + 1e-12 * np.abs(bare.means).max(axis=0)).any():
        raise DataError(CHANGED)
    return cohort


def original_rows(bare: Cohort, tables: Sequence[Any]) -> pd.DataFrame:
    """The tidy frame of the one among the user's tables that the cohort was made from."""
    schema, found = bare.schema, ""
    for table in tables:
        try:
            with collecting_warnings():  # which were given when it was fitted
                given = converted(table, schema.formula, schema.roles)
                frame, _ = tidied(given, bare.outcome, schema.roles, "drop", {})
            found = f"They have {len(frame):,} usable rows, and the fit had {bare.counts.rows:,}"
            frame = frame.assign(
                **{n: own.conform(frame[n]).array for n, own in schema.columns.items()}
            )
        except DataError as error:
            found = str(error).removesuffix(".")
            continue
        if fingerprint(frame) == bare.fingerprint:
            return frame
        found = "Some of their values differ" if len(frame) == bare.counts.rows else found
    raise DataError(
        f"data= are not the data that this model was fitted to. {found}. Pass the original table, "
        "or for imputed fits the list of completed ones. For other patients, load the file alone "
        "and pass them to a prediction, or as population=."
    )
