"""Everything that defines one model, as the graph, the kernel and the samplers take it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..data.cohort import Cohort
from ..data.outcome import Rows
from ..data.partition import Partition
from ..formula.terms import Term
from ..support.arrays import Floats, Ints
from ..support.errors import listed
from ..support.threads import chunks
from .blocks import Block, Normals, picking, walk_levels
from .drifts import Drifts, learn_cuts
from .groups import Groups, about_sets
from .hazard import NEGLIGIBLE_GAMMA, Gamma
from .priors import Prior, ScaledPrior, learn_widening, scale_prior, spreads_of, truncated_column

_ROWS_AT_ONCE = 8192


@dataclass(frozen=True)
class Model:
    """Checked data, its intervals, γ, the prior and the constraint. A grid shares one cohort.

    The later fields are learnt from the rows, so that prediction and printing need none.
    """

    cohort: Cohort
    partition: Partition
    gamma: Gamma
    prior: Prior
    constraint: str
    centre: Floats  # by stratum, the design row at which θ gives the hazard
    drift_cuts: list[Floats]
    interval_events: Floats
    truncated: int | None  # the column that the paper's prior truncates
    widening: Floats  # of the default prior, by design column

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        partition: Partition,
        gamma: Gamma,
        prior: Prior,
        constraint: str,
        learnt: Mapping[str, Any] | None = None,
    ) -> "Model":
        """Put the parts together, which checks the prior and any drifts against the data."""
        if learnt is None:
            widening = learn_widening(prior, cohort)
            learnt = cls.learn(cohort, partition, gamma, prior) | {"widening": widening}
        centre, events = (np.array(learnt[n], np.float64) for n in ("centre", "interval_events"))
        cuts = [np.array(own, np.float64) for own in learnt["drift_cuts"]]
        given = cohort, partition, gamma, prior, constraint
        made = cls(*given, centre, cuts, events, learnt["truncated"], np.array(learnt["widening"]))
        _ = made.scaled_prior, made.drifts
        return made

    @staticmethod
    def learn(cohort: Cohort, partition: Partition, gamma: Gamma, prior: Prior) -> dict[str, Any]:
        """What `of` needs from the rows, in models of any release."""
        rows = cohort.rows
        interval = partition.locate(rows.outcome.exit, rows.stratum)
        return {
            "centre": cohort.means,
            "drift_cuts": learn_cuts(cohort),
            "interval_events": np.bincount(interval, rows.outcome.counts, len(partition)),
            "truncated": truncated_column(prior, cohort, constrained=gamma != 0),
        }

    def learnt(self) -> dict[str, Any]:
        """What `of` learnt from the rows, as JSON can hold it."""
        return {
            "centre": self.centre.tolist(),
            "drift_cuts": [own.tolist() for own in self.drift_cuts],
            "interval_events": self.interval_events.tolist(),
            "truncated": self.truncated,
            "widening": self.widening.tolist(),
        }

    def without_rows(self) -> "Model":
        """A model that predicts and prints, and holds no patient."""
        return replace(self, cohort=self.cohort.without_rows())

    def about_events(self) -> "Model":
        """The same with λ at the events' mean covariates, for where the mean patient has none."""
        rows = (self.cohort.like or self.cohort).rows
        counts = rows.outcome.counts + 1e-9  # a stratum may have no events
        totals = np.column_stack([np.bincount(rows.stratum, counts * z) for z in rows.design.T])
        return replace(self, centre=totals / np.bincount(rows.stratum, counts)[:, None])

    @property
    def centred_on_events(self) -> bool:
        """Whether `about_events` made it."""
        return not np.allclose(self.centre, self.cohort.means, rtol=1e-12, atol=1e-9 * self.spreads)

    @property
    def bent(self) -> list[str]:
        """The measurements that bend though the formula has no s() for them."""
        return [self.cohort.names[k] for k in self.cohort.encoder.bent]

    @property
    def notes(self) -> list[str]:
        """A line for each default that has changed the model from what was written."""
        bends = (
            f"{listed(self.bent)} may bend, as γ is estimated; curves=False keeps lines straight."
        )
        moved = "The baseline is at the events' mean covariates, as the mean patient has no hazard."
        sets = filter(None, [about_sets(self.cohort)])
        return [bends] * bool(self.bent) + [moved] * self.centred_on_events + [*sets]

    @cached_property
    def scaled_prior(self) -> ScaledPrior:
        """The prior in standard units."""
        return scale_prior(
            self.prior, self.cohort, self.gamma, self.centre, self.truncated, self.widening
        )

    @property
    def is_proportional(self) -> bool:
        """Whether γ is fixed at 0, where there is no constraint."""
        return self.gamma != "estimate" and self.gamma < NEGLIGIBLE_GAMMA

    @property
    def is_polynomial(self) -> bool:
        """Whether γ is fixed where the hazard is a line in η, or its square."""
        return self.gamma in (0.5, 1)

    # The parameters

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Where each part lies in θ. One that the model does not have is empty."""
        sizes = {
            "coefficients": len(self.drifts.names),
            "log_baseline": len(self.partition),
            "groups": self.groups.size,
            "gamma": int(self.gamma == "estimate"),
            "frailty_sd": int(self.cohort.roles.frailty is not None),
            "log_scales": len(self.blocks),
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    @property
    def size(self) -> int:
        """The length of θ."""
        return max(part.stop for part in self.parts.values())

    @property
    def jumps(self) -> Floats:
        """The times at which ``tv(x, cuts=)`` lets an effect jump, and with it the baseline."""
        drifts = zip(self.cohort.encoder.drifts, self.drift_cuts, strict=True)
        return np.concatenate([[], *(cuts for own, cuts in drifts if own.cuts is not None)])

    @cached_property
    def blocks(self) -> list[Block]:
        """The penalised parts: any smooth baseline, the groups' effects, and then the terms."""
        smooth = self.partition.smooth
        walks = [Block.walk(self.cohort, self.partition, self.jumps)] if smooth else []
        count = len(self.drifts.names)
        terms = [Block.ridge(own.name, own.penalised, count) for own in self.terms.values()]
        return walks + self.groups.blocks + terms

    @cached_property
    def groups(self) -> Groups:
        """The effects of groups, which may be none."""
        return Groups(self.cohort)

    def scales(self, values: Any) -> tuple[Any, Any]:
        """Of a value for each block, those of the groups' effects and those of the terms."""
        first = int(self.partition.smooth)
        end = first + len(self.groups)
        return values[..., first:end], values[..., end:]

    @cached_property
    def terms(self) -> dict[str, Term]:
        """The penalised terms, by name."""
        return {term.name: term for term in (*self.cohort.encoder.terms, *self.drifts.terms)}

    @cached_property
    def tails(self) -> Ints:
        """The coefficients of the curves' tails."""
        return np.r_[0:0, *(term.tails for term in self.terms.values())]

    @cached_property
    def basis(self) -> Ints:
        """The coefficients that mean nothing one by one, which no summary lists."""
        return np.r_[0:0, *(term.basis for term in self.terms.values())]

    @cached_property
    def ordinary(self) -> Ints:
        """The coefficients that have the prior of any covariate."""
        held = np.r_[self.tails, *(term.penalised for term in self.terms.values())]
        return np.setdiff1d(np.arange(len(self.drifts.names)), held)

    @cached_property
    def plain(self) -> Ints:
        """The coefficients that are a whole effect, and not the straight part of a term."""
        straight = np.r_[self.drifting, *(term.columns for term in self.terms.values())]
        return np.setdiff1d(np.arange(self.cohort.encoder.covariates), straight)

    @cached_property
    def fixed_priors(self) -> list[Normals]:
        """The normal priors that have no scale to learn."""
        prior, own = self.scaled_prior, self.drifts.column_of[self.ordinary]
        chosen = picking(np.append(self.ordinary, self.tails), len(self.drifts.names))
        mean = np.append(prior.beta_mean[own], np.zeros(len(self.tails)))
        sd = np.append(prior.beta_sd[own], np.ones(len(self.tails)))
        levels = [walk_levels(self.partition)] if self.partition.smooth else []
        return [Normals("coefficients", chosen, mean, sd), *levels, self.groups.confounding_prior]

    def standardised(self, normals: Normals) -> Any:
        """The sparse matrix that turns the whole of θ into some contrasts over their SDs."""
        own = sparse.coo_array(normals.contrasts)
        places = own.row, own.col + self.parts[normals.part].start
        return sparse.csr_array((own.data / normals.sd[own.row], places), (own.shape[0], self.size))

    @property
    def scalars(self) -> list[str]:
        """The names of the parameters that are single numbers."""
        used = {
            "baseline_sd": self.partition.smooth,
            "frailty_sd": self.cohort.roles.frailty is not None,
            "gamma": self.gamma == "estimate",
        }
        return [name for name in used if used[name]]

    # The time axis

    @cached_property
    def drifts(self) -> Drifts:
        """The ``tv()`` terms, which may be none."""
        return Drifts.of(self.cohort, self.drift_cuts)

    @property
    def periods(self) -> Floats:
        """The times at which any drift changes."""
        return self.drifts.periods

    @property
    def drifting(self) -> Ints:
        """The design columns whose coefficients drift."""
        return self.drifts.columns

    @cached_property
    def pieces(self) -> Partition:
        """The union of the cuts and the periods: every row's hazard is constant on each piece."""
        return Partition(tuple(np.union1d(cuts, self.periods) for cuts in self.partition.cuts))

    @cached_property
    def piece_interval(self) -> Ints:
        """The baseline's interval that holds each piece."""
        return self.partition.locate(self.pieces.upper, self.pieces.stratum)

    @cached_property
    def piece_period(self) -> Ints:
        """The period that holds each piece."""
        return np.searchsorted(self.periods, self.pieces.upper)

    @cached_property
    def interval_labels(self) -> list[str]:
        """The names of the baseline's intervals."""
        return self.partition.labels(self.cohort)

    def exit_intervals(self) -> Ints:
        """The interval in which each row ends."""
        rows = self.cohort.rows
        return self.partition.locate(rows.outcome.exit, rows.stratum)

    # Units

    @cached_property
    def spreads(self) -> Floats:
        """s_k for each design column."""
        return spreads_of(self.cohort)

    def units(self, gamma: float | Floats) -> Floats:
        """r^γ / s_k: one standard unit of each coefficient, in the user's units."""
        scale = np.asarray(self.cohort.event_rate**gamma)[..., None]
        return scale / self.spreads[self.drifts.column_of]

    @cached_property
    def reference_design(self) -> Floats:
        """Each stratum's z₀ in standard units about its centre: 0, but for the paper's prior."""
        return (self.scaled_prior.reference - self.centre) / self.spreads

    def standard_columns(self, rows: Rows, chosen: Ints) -> Floats:
        """Some rows in standard units about their stratum's centre, as (design column, row)."""
        columns, means = np.empty((len(self.spreads), len(chosen))), self.centre
        for part in chunks(len(chosen), _ROWS_AT_ONCE):
            own = chosen[part]
            columns[:, part] = ((rows.design[own] - means[rows.stratum[own]]) / self.spreads).T
        return columns

    def centred_design(self) -> Floats:
        """z − z₀: the design matrix that the coefficients multiply."""
        rows = self.cohort.rows
        return rows.design - self.scaled_prior.reference[rows.stratum]

    def standard_design(self) -> Floats:
        """(z − z₀) / s: the design matrix that standardised coefficients multiply."""
        design = self.centred_design()
        return np.divide(design, self.spreads, out=design)
