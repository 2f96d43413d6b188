"""Groups, as in ``(1 + trt | centre)``: each multiplies its hazards by exp(b₀ + b₁ (x − x₀)).

An effect is one such b: it has a value for each level of its factor, and one SD. Matched sets are
groups too, whose b is normal about δ'z̄, where z̄ is a set's mean covariates.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..data.cohort import Cohort
from ..formula.layout import Varying
from ..support.arrays import Floats, Ints
from ..support.errors import DataError, listed
from .blocks import Block, Normals, picking
from .coordinates import product
from .priors import spreads_of

Levels = Mapping[str, Ints]  # each row's level of some factors; −1 for one that was not fitted

# The shapes and rates of Gamma priors on an effect's SD. A slope's is for one SD of its column.
_INTERCEPT_SCALE, _SLOPE_SCALE = (1.0, 1.0), (1.0, 2.0)
_CONFOUNDING_SD = 2.5  # of each δ, for one SD of its column
_FEW_EVENTS, _FEWEST_SETS = 5, 5


@dataclass(frozen=True)
class Groups:
    """A cohort's effects. Their part of θ is each one's b in standard units, and then any δ."""

    cohort: Cohort

    def __len__(self) -> int:
        return len(self.effects)

    @cached_property
    def effects(self) -> list[Varying]:
        """The formula's, then that of any matched sets, and that of an overdispersed table."""
        added = self._of_sets, _intercept(self.cohort.roles.factor_of_cells)
        written = list(self.cohort.encoder.groups)
        return written + [own for own in added if own and own not in written]

    def loadings(self, design: Floats) -> Floats:
        """What multiplies each b, by (row, effect): 1, or x − x₀."""
        found, centre = np.ones((len(design), len(self))), self.cohort.means.mean(axis=0)
        for number, effect in enumerate(self.effects):
            if effect.column is not None:
                found[:, number] = design[:, effect.column] - centre[effect.column]
        return found

    def levels(self, levels: Levels, count: int) -> Ints:
        """The same levels by (row, effect). A factor that is left out is new in every row."""
        found = np.empty((count, len(self)), np.int64)
        for number, effect in enumerate(self.effects):
            found[:, number] = levels.get(effect.factor, -1)
        return found

    @cached_property
    def offsets(self) -> Ints:
        """Where each effect's b begin, then their number."""
        return np.cumsum([0, *(self.cohort.counts.groups[own.factor] for own in self.effects)])

    @property
    def size(self) -> int:
        """The length of their part of θ."""
        return int(self.offsets[-1] + self._set_means.shape[1])

    @property
    def labels(self) -> list[str]:
        """The names of the b, such as ``1 | centre[Oslo]``."""
        return [
            f"{effect.name}[{':'.join(map(str, level)) if isinstance(level, tuple) else level}]"
            for effect in self.effects
            for level in self.cohort.groups[effect.factor]
        ]

    def matrix(self, design: Floats, levels: Levels) -> Any:
        """From the b to each row's log multiplier, without the effects of new groups."""
        level = self.levels(levels, len(design))
        row, effect = np.nonzero(level >= 0)
        places = row, self.offsets[effect] + level[row, effect]
        shape = len(design), self.offsets[-1]
        return sparse.csr_array((self.loadings(design)[row, effect], places), shape)

    @cached_property
    def to_effects(self) -> Any:
        """From their part of θ to the b in the user's units."""
        units = sparse.diags_array(np.repeat(self.units, np.diff(self.offsets)))
        return sparse.hstack([units, sparse.csr_array(self._set_means)], format="csr")

    @cached_property
    def units(self) -> Floats:
        """One standard unit of each effect."""
        spreads = spreads_of(self.cohort)
        return np.array([1.0 if e.column is None else 1 / spreads[e.column] for e in self.effects])

    @cached_property
    def common(self) -> Floats:
        """From their part of θ to b̄, the intercepts' mean over the fitted groups.

        The priors of λ and β are those of a group at b̄. The data cannot tell b̄ from the hazard's
        level, and at b = 0 vague priors would reward a high level with their volume. With few
        groups that would inflate the SD, γ, and every prediction for a new group.
        """
        sizes, found = np.diff(self.offsets), np.zeros(self.size)
        found[: sizes.sum()] = np.repeat([e.column is None for e in self.effects] / sizes, sizes)
        return found

    def sds(self, scales: Any, part: Any) -> Any:
        """Each effect's SD in the user's units. That of matched sets includes what z̄ explains."""
        variance = (scales * self.units) ** 2
        if self._set_means.size:
            is_sets = np.array([effect == self._of_sets for effect in self.effects])
            levels = np.diff(self.offsets) @ is_sets
            gram, delta = self._set_means.T @ self._set_means, part[..., self.offsets[-1] :]
            explained = (product(gram / levels, delta[..., None, :]) * delta).sum(axis=-1)
            variance = variance + explained[..., None] * is_sets
        return variance**0.5

    @property
    def blocks(self) -> list[Block]:
        """Each effect's b are N(0, σ²)."""
        found = []
        for effect, first, end in zip(self.effects, self.offsets, self.offsets[1:], strict=False):
            chosen, zeros = picking(np.arange(first, end), self.size), np.zeros(end - first)
            scale = _INTERCEPT_SCALE if effect.column is None else _SLOPE_SCALE
            found.append(Block("groups", chosen, zeros, zeros + 1, effect.name, *scale))
        return found

    @property
    def confounding_prior(self) -> Normals:
        """That of the δ."""
        chosen = picking(np.arange(self.offsets[-1], self.size), self.size)
        zeros = np.zeros(chosen.shape[0])
        return Normals("groups", chosen, zeros, zeros + _CONFOUNDING_SD)

    @property
    def _of_sets(self) -> Varying | None:
        return _intercept(":".join(self.cohort.roles.sets))

    @cached_property
    def _set_means(self) -> Floats:
        """z̄ by (b, column), about its mean and in SDs of z; 0 for the b of other effects.

        It is a mean over subjects as they entered, since their time at risk depends on the outcome.
        """
        if (sets := self._of_sets) is None:
            return np.zeros((self.offsets[-1], 0))
        rows, count = self.cohort.rows, self.cohort.encoder.covariates
        first = rows.outcome.first_and_last_rows()[0]
        number, level = self.effects.index(sets), rows.groups[sets.factor][first]
        weight, start = rows.outcome.sizes[first], self.offsets[number]
        places = start + level, np.arange(len(first))
        shares = weight / np.bincount(level, weight)[level]
        averaging = sparse.csr_array((shares, places), (self.offsets[-1], len(first)))
        means = averaging @ rows.design[first, :count] / spreads_of(self.cohort)[:count]
        means[np.unique(places[0])] -= means[np.unique(places[0])].mean(axis=0)
        return means[:, np.abs(means).max(axis=0) > 1e-9]


def _intercept(factor: str | None) -> Varying | None:
    return Varying(f"1 | {factor}", factor, None) if factor else None


def sharing_small_strata(cohort: Cohort) -> Cohort:
    """The cohort with its strata as matched sets, if they are too small for baselines of their own.

    A baseline for each pair biases every coefficient, however many pairs there are.
    """
    are_small = len(cohort.stratum_labels) >= _FEWEST_SETS and has_small_strata(cohort)
    return cohort.with_strata_as_sets() if are_small else cohort


def has_small_strata(cohort: Cohort) -> bool:
    """Whether most of them have too few events for a baseline, however few they are."""
    events = np.bincount(cohort.rows.stratum, cohort.rows.outcome.counts)
    return bool(np.median(events) < _FEW_EVENTS)


def refuse_changes_within_sets(cohort: Cohort) -> None:
    """z̄ is taken at entry, so it cannot keep the sets' differences out of a later exposure."""
    if cohort.roles.sets and cohort.outcome.has_subjects and cohort.changing:
        raise DataError(
            f"{listed(cohort.changing)} changes over follow-up, and the strata of "
            f"{listed(cohort.roles.sets)} have too few events for baselines of their own. Sharing "
            "one would let differences between them confound its effect. For matched sets, use a "
            "stratified Cox model. Merge a few small strata, or pass share_strata=False."
        )


def about_sets(cohort: Cohort) -> str | None:
    """The printed fit's line, if `sharing_small_strata` acted."""
    if not cohort.roles.sets:
        return None
    return (
        f"The strata of {listed(cohort.roles.sets)} are small, so they share one baseline's shape; "
        "share_strata=False gives each its own."
    )
