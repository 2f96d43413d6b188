"""A formula and a table become a `Cohort`. `Cohort.read` shows the steps, in their order."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from ..formula import slips
from ..formula.encoder import Encoder
from ..formula.parsing import Formula
from ..support.arrays import Floats, Ints
from ..support.errors import DataError, DataWarning, require_choice, warn
from . import follow_up, identifiability, strata, weighting
from .background import check_background, deaths_line
from .bands import UNITS_IN_A_YEAR
from .categories import check_categories
from .cells import refuse_overlapping_bands
from .cleaning import converted, tidied
from .columns import as_numbers
from .far_values import refuse_far_values
from .frames import headers_of
from .outcome import Outcome, Rows
from .outcome_kinds import kind_of_outcome
from .overview import Counts, Span, changing_covariates, fingerprint
from .records import Records
from .roles import Roles
from .schema import Schema
from .subjects import Subjects

# What a cohort keeps when it gives up its rows.
AGGREGATES = (
    "event_rate",
    "means",
    "spreads",
    "counts",
    "span",
    "changing",
    "effective_size",
    "notes",
    "deaths",
    "from_birth",
    "fingerprint",
)


@dataclass(frozen=True)
class Cohort:
    """Checked data, and the `schema` by which new data are read in the same way.

    A cohort that is `like` another, as imputed ones are, has its levels, knots and scales.
    `acted` has a line for each default that changed how the data were read.
    """

    schema: Schema
    records: Records | None
    like: "Cohort | None" = None
    acted: list[str] = field(default_factory=list)

    @classmethod
    def read(
        cls,
        formula: str,
        data: Any,
        roles: Roles,
        missing: str = "raise",
        *,
        like: "Cohort | None" = None,
        curves: bool = False,
    ) -> "Cohort":
        """Refuse what cannot be used, and warn of what is accepted but surprising.

        The table is converted, then typed and rid of gaps. The schema is learnt from it, unless it
        is that of `like`, and makes the arrays, which the last checks only read. With `curves`,
        measurements bend though the formula has no s().
        """
        require_choice("missing", missing, ("raise", "drop"))
        with _suggesting_backticks(formula, data):
            parsed = Formula.parse(formula).with_columns(headers_of(data), roles.columns)
            slips.refuse_slips_in_the_text(parsed, filter(None, [*roles.strata, roles.frailty]))
            roles = replace(roles, groups=tuple(parsed.factors_of_groups.values()))
            given = converted(data, parsed, roles)
            roles, acted = roles.with_fractions_as_sampling_weights(given)
            known = dict.fromkeys(parsed.covariate_columns, like.schema.conform) if like else {}
            frame, dropped = tidied(given, kind_of_outcome(parsed), roles, missing, known)
        check_categories(given, frame, parsed, roles)
        kind = kind_of_outcome(parsed)  # an open band or window may well end at 999
        refuse_far_values(frame, parsed, roles, kind.has_subjects and kind.has_exact_times)
        roles.check(frame)
        covariates = as_numbers(frame, parsed.covariate_columns)
        slips.refuse_arithmetic_among_terms(parsed, covariates)
        if like:
            roles.require_weights_like(like.roles)
            cohort = cls.by_schema(like.schema, frame, like, like.acted)
        else:
            outcome = kind.read(frame, roles)
            roles, clustered = roles.with_subjects_as_clusters(outcome)
            counts = None if roles.weights is None else outcome.weight
            encoder = Encoder(parsed, covariates, weights=counts, curves=curves)
            schema = Schema.learn(parsed, frame, roles, encoder)
            cohort = cls.by_schema(schema, frame, None, dropped + acted + clustered, outcome)
        cohort._check(covariates)
        return cohort

    def held_out(self, data: Any, anchors: Floats, roles: Roles | None = None) -> "Cohort":
        """Other subjects or cells, read in the same way and by the same schema.

        Times that differ from one of the `anchors` only by rounding are taken to be that time.
        """
        roles = (roles or self.roles).found_in(headers_of(data))
        schema = replace(self.schema, roles=roles)
        schema.refuse_row_dependence(*schema.unrepeatable)
        # Clusters stay as they were given, so that each is recognised by what it stands for.
        known: dict[str, Any] = dict.fromkeys(set(roles.labels) - {roles.id}, lambda labels: labels)
        known |= dict.fromkeys(schema.columns, schema.conform)
        frame, _ = tidied(converted(data, self.formula, roles), self.outcome, roles, None, known)
        outcome = self.outcome.read(frame, roles, anchors, self.span.last.max())
        fitted = self._records() if roles.frailty or self.roles.factors else None
        new = Cohort(schema, Records.of(schema, frame, outcome, fitted), self)
        if self.outcome.has_time and not self.outcome.has_subjects:
            refuse_overlapping_bands(new.rows, self.rows, frame.index)
        return new

    @classmethod
    def by_schema(
        cls,
        schema: Schema,
        frame: pd.DataFrame,
        like: "Cohort | None" = None,
        acted: Sequence[str] = (),
        outcome: Outcome | None = None,
    ) -> "Cohort":
        """Build the arrays of a tidy frame that has the schema's types, and learn nothing."""
        outcome = outcome or kind_of_outcome(schema.formula).read(frame, schema.roles)
        fitted = like.records if like and not schema.roles.by_cell else None
        return cls(schema, Records.of(schema, frame, outcome, fitted), like, list(acted))

    def _with_roles(self, roles: Roles, acted: list[str]) -> "Cohort":
        like = self.like._with_roles(roles, acted) if self.like else None
        schema = (
            like.schema if like else Schema.learn(self.formula, self.frame, roles, self.encoder)
        )
        return self.by_schema(schema, self.frame, like, self.acted + acted, self.rows.outcome)

    def with_strata_as_sets(self) -> "Cohort":
        """The same rows with one baseline, and the strata as one more grouping factor."""
        return self._with_roles(replace(self.roles, strata=(), sets=self.strata), [])

    def with_frailty_by_cell(self) -> "Cohort":
        """The same table with a gamma frailty for each cell, or what its options allow instead."""
        option: dict[str, Any]
        if self.roles.factors and (self.rows.outcome.weight > 1).any():
            raise DataError(
                "The counts vary beyond chance, so each cell needs a random effect, but a row "
                f"stands for several cells. Repeat each row as {self.roles.weights!r} says, and "
                "leave out weights=. Or keep the Poisson fit with frailty=False."
            )
        if self.roles.factors:
            option, done = {}, "each cell has a random effect"
        elif self.roles.background is None and self.roles.weights is None:
            option, done = {"frailty": "cell"}, "each cell has a frailty"
        else:
            option, done = {"cluster": "cell"}, "intervals are robust by cell"
        line = f"counts vary beyond chance, so {done} (frailty=False keeps Poisson)"
        return self._with_roles(replace(self.roles, by_cell=True, **option), [line])

    @classmethod
    def of_aggregates(
        cls, schema: Schema, aggregates: Mapping[str, Any], acted: list[str]
    ) -> "Cohort":
        """A cohort without rows, from the values of `AGGREGATES`."""
        cohort = cls(schema, None, acted=acted)
        vars(cohort).update(aggregates)  # where cached properties look first
        return cohort

    def without_rows(self) -> "Cohort":
        """The same with nothing by row, subject or cluster: enough to print and to predict."""
        aggregates = {name: getattr(self, name) for name in AGGREGATES}
        return self.of_aggregates(self.schema, aggregates, self.acted)

    def _check(self, covariates: pd.DataFrame) -> None:
        """Whether the rows can tell what the model asks of them."""
        formula, frame, roles, rows = self.formula, self.frame, self.roles, self.rows
        ordinary = self.names[: self.encoder.ordinary]
        follow_up.require_information(rows.outcome, formula)
        slips.check_codes(formula, frame, rows.outcome.event)
        self.outcome.check(rows, frame, roles)
        strata.require_time_at_risk(rows, self.stratum_name, frame.index)
        identifiability.check_terms(self.encoder)
        written = replace(rows, design=self.encoder.as_written(rows.design, covariates))
        identifiability.refuse_redundant_columns(written, ordinary, formula, covariates)
        if found := self._separation:
            fact, cause, remedy = found
            decided = "The fit is finite, but the prior decides it."
            warn(f"{fact}: {cause}. {decided} {remedy}.", DataWarning)
        check_background(rows, roles)
        follow_up.check_repeated_events(rows, roles)
        if roles.design_based:
            weighting.check_design(written, ordinary, self.sampling_units, frame, roles)

    @property
    def has_rows(self) -> bool:
        """Whether the patients are here, as they are not in a model file that was opened alone."""
        return self.records is not None

    def _records(self) -> Records:
        if self.records is None:
            raise DataError(
                "This needs the fitted patients' rows, and the fit was loaded without them. Keep "
                "fit.patients.nc beside fit.nc, or give the original data: "
                "bc.load(path, data=frame)."
            )
        return self.records

    @property
    def frame(self) -> pd.DataFrame:
        """The tidy columns that the model uses."""
        return self._records().frame

    @property
    def rows(self) -> Rows:
        """The same rows as arrays."""
        return self._records().rows

    @property
    def clusters(self) -> pd.Index:
        """The labels of a frailty's clusters."""
        return self._records().clusters

    @property
    def groups(self) -> dict[str, pd.Index]:
        """The labels of each grouping factor's levels."""
        return self._records().groups if self.roles.factors else {}

    @property
    def outcome(self) -> Subjects:
        """What a row is: a subject's follow-up, a window or a cell."""
        return kind_of_outcome(self.formula)

    @property
    def roles(self) -> Roles:
        """The columns that have a job outside the formula, after any default has acted."""
        return self.schema.roles

    @property
    def formula(self) -> Formula:
        """The parsed formula."""
        return self.schema.formula

    @property
    def time_unit(self) -> str | None:
        """The unit of the times, if ``time_unit=`` or a life table has named it."""
        return self.roles.time_unit or getattr(self.roles.life_table, "time_unit", None)

    @property
    def units_in_a_year(self) -> float | None:
        """How many of that unit make a year."""
        return UNITS_IN_A_YEAR[self.time_unit] if self.time_unit else None

    @property
    def time_label(self) -> str:
        """The time's name for an axis, with its unit unless the name already says it."""
        label, unit = self.formula.time_label, self.time_unit
        label = "time" if unit and label in ("stop", "tstop") else label
        return label if unit is None or unit[:-1] in label.lower() else f"{label} ({unit})"

    @property
    def encoder(self) -> Encoder:
        """The formula's right-hand side, as it was learnt."""
        return self.schema.encoder

    @property
    def stratum_labels(self) -> list[Any]:
        """The strata in order, or one None."""
        return self.schema.stratum_labels

    @property
    def strata(self) -> tuple[str, ...]:
        """The columns that define the strata."""
        return self.roles.strata

    @property
    def names(self) -> list[str]:
        """The design columns' names."""
        return self.encoder.names

    @cached_property
    def event_rate(self) -> float:
        """Events over total time at risk: the r of the default prior."""
        if self.like:
            return self.like.event_rate
        return float(self.rows.outcome.events / self.rows.outcome.at_risk.sum())

    @cached_property
    def means(self) -> Floats:
        """Each stratum's mean covariates, weighted by time at risk."""
        if self.like:
            return self.like.means
        rows, at_risk = self.rows, self.rows.outcome.at_risk
        by_stratum = csc_array((at_risk, rows.stratum, np.arange(len(at_risk) + 1)))
        return by_stratum @ rows.design / np.bincount(rows.stratum, at_risk)[:, None]

    @cached_property
    def spreads(self) -> Floats:
        """Each design column's SD about `means`, weighted by time at risk."""
        if self.like:
            return self.like.spreads
        at_risk, squares = self.rows.outcome.at_risk, np.zeros(len(self.names))
        for part in self.rows.parts():
            centred = self.rows.design[part] - self.means[self.rows.stratum[part]]
            squares += np.einsum("i,ik,ik->k", at_risk[part], centred, centred)
        return np.sqrt(squares / at_risk.sum())

    @cached_property
    def counts(self) -> Counts:
        """The size of the data, as it is printed."""
        seen, units = self.seen, int(self.sampling_units.max()) + 1
        if weighting.counts_units(self.roles):
            units = round(weighting.unit_weights(seen, self.sampling_units).sum())
        return Counts(
            rows=len(seen.exit),
            distinct_subjects=len(seen.subjects),
            subjects=float(seen.subject_weight.sum()),
            events=seen.events,
            windowed=float(seen.weight @ seen.windowed),
            person_time=float(seen.at_risk.sum()),
            frailties=len(self.clusters),
            groups={factor: len(labels) for factor, labels in self.groups.items()},
            sampling_units=units,
        )

    @cached_property
    def span(self) -> Span:
        """When each stratum was followed."""
        return Span.of(self.rows, self.seen)

    @cached_property
    def changing(self) -> list[str]:
        """The covariates and strata that change within subjects, or with a table's bands."""
        return changing_covariates(self.schema, self.frame, self.rows.outcome)

    @cached_property
    def cluster_events(self) -> Floats:
        """Each cluster's number of events; empty without frailty."""
        rows, outcome = self.rows, self.rows.outcome
        if rows.cluster is None:
            return np.empty(0)
        return np.bincount(rows.cluster, outcome.counts).astype(np.float64)

    @cached_property
    def sampling_units(self) -> Ints:
        """Each row's cluster under ``cluster=``, and otherwise its subject, numbered from 0."""
        if self.roles.cluster is None or self.roles.by_cell:
            return self.rows.outcome.subject
        return pd.factorize(self.frame[self.roles.cluster])[0]

    @property
    def seen(self) -> Outcome:
        """The follow-up that was observed, to which sampling weights add nobody."""
        outcome = self.rows.outcome
        if self.roles.sampling_weights is None:
            return outcome
        return replace(outcome, weight=np.ones(len(outcome.weight)))

    @cached_property
    def effective_size(self) -> float:
        """Kish's number of equal clusters, or else subjects, that these amount to."""
        return weighting.kish(weighting.unit_weights(self.rows.outcome, self.sampling_units))

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of the model should know about how the data were read."""
        table, outcome = self.roles.life_table, self.rows.outcome
        note = table and table._note(self.frame, outcome.right, outcome.entry)
        decided = "{}, so the prior alone decides its estimate and its interval."
        return ([note] if note else []) + [decided.format(fact) for fact in self._separation[:1]]

    @cached_property
    def _separation(self) -> tuple[str, ...]:
        ordinary, of_counts = self.names[: self.encoder.ordinary], not self.outcome.has_subjects
        return identifiability.separation(self.rows, ordinary, self.frame.index, of_counts)

    @cached_property
    def deaths(self) -> str | None:
        """The observed deaths beside those that a background would cause."""
        return deaths_line(self.rows, self.roles)

    @cached_property
    def from_birth(self) -> bool:
        """Whether time is age, as it is if a life table finds everyone aged 0 at time 0."""
        return (table := self.roles.life_table) is not None and not self.frame[table.age].any()

    @cached_property
    def fingerprint(self) -> str:
        """What tells these data from any others."""
        return fingerprint(self.frame)

    def stratum_name(self, stratum: int) -> str:
        """A stratum as ``grade=II``; empty without strata."""
        label = self.stratum_labels[stratum]
        pairs = zip(self.strata, label if isinstance(label, tuple) else [label], strict=False)
        return ", ".join(f"{name}={value}" for name, value in pairs)


@contextmanager
def _suggesting_backticks(formula: str, data: Any) -> Iterator[None]:
    """A column such as ``size (mm)`` makes errors that do not point to it."""
    try:
        yield
    except DataError as error:
        if advice := slips.backtick_advice(formula, headers_of(data)):
            raise DataError(f"{error}{advice}") from None
        raise
