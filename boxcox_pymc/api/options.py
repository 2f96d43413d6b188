"""What the user asked of a model, checked before the data is read. The one home of defaults."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from inspect import Parameter, signature
from typing import Any, TypeVar

from ..data.coarse_times import refuse_coarse_times
from ..data.cohort import Cohort
from ..data.life_table import LifeTable
from ..data.outcome_kinds import kind_of_outcome
from ..data.partition import Intervals, check_request, make_partition
from ..data.roles import Roles
from ..formula.parsing import Formula
from ..model.groups import refuse_changes_within_sets, sharing_small_strata
from ..model.hazard import Gamma, read_gamma
from ..model.model import Model
from ..model.priors import Prior, YinIbrahimPrior, read_prior, warn_of_baseline_prior
from ..support.errors import DataError, listed, nearest, require_choice
from ..support.settings import Settings
from .combinations import refuse_conflicts

Function = TypeVar("Function", bound=Callable[..., Any])

_PAPERS_INTERVALS = 5
_ROLES = (
    "id",
    "strata",
    "frailty",
    "cluster",
    "weights",
    "sampling_weights",
    "background",
    "time_unit",
)
# What lifelines, R and PyMC call things, and what to write here.
_ELSEWHERE = {
    "cluster_col": "cluster=",
    "weights_col": "weights= for counts, or sampling_weights=",
    "id_col": "id=",
    "robust": "cluster= or sampling_weights=, which give robust intervals",
    **dict.fromkeys(["duration_col", "event_col"], "the formula's Surv(time, event)"),
    **dict.fromkeys(
        ["entry_col", "start_col", "stop_col"], "the formula's Surv(start, stop, event)"
    ),
    **dict.fromkeys(["penalizer", "l1_ratio"], "shrink(...) in the formula"),
    **dict.fromkeys(["seed", "random_state"], "random_seed="),
    **dict.fromkeys(["show_progress", "verbose"], "progressbar="),
    "alpha": "prob= in summary() or effects()",
    "breakpoints": "cuts=",
    "offset": "the outcome Rate(events, person_time)",
    "subset": "data[mask] as the data",
    "na_action": "missing='drop'",
    "ties": "nothing, or for coarse times Surv(left, right, type='interval2')",
}


@dataclass(frozen=True)
class Options:
    """`fit` describes each. None stands for a default that depends on the others."""

    gamma: Gamma = "estimate"
    intervals: Intervals | None = None
    cuts: Sequence[float] | Mapping[Any, Sequence[float]] | None = None
    constraint: str | None = None
    prior: Prior | str | None = None
    curves: bool = True
    id: str | None = None
    strata: str | Sequence[str] | None = None
    frailty: str | bool | None = None
    cluster: str | bool | None = None
    weights: str | None = None
    sampling_weights: str | bool | None = None
    background: str | LifeTable | None = None
    time_unit: str | None = None
    missing: str = "raise"
    share_strata: bool = True
    recentre: bool = True

    def __post_init__(self) -> None:
        prior = read_prior(self.prior)
        usual = "paper" if isinstance(prior, YinIbrahimPrior) else "floor"
        constraint = usual if self.constraint is None else self.constraint
        vars(self).update(gamma=read_gamma(self.gamma), prior=prior, constraint=constraint)
        require_choice("constraint", constraint, ("paper", "floor"))
        check_request(self.intervals, self.cuts)
        for name in ("curves", "share_strata", "recentre"):
            if not isinstance(value := getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
        _ = self.roles

    @classmethod
    def read(
        cls, given: Mapping[str, Any], samples: bool = True
    ) -> tuple["Options", dict[str, Any]]:
        """The model's options, and those that are left for the sampler, if the call `samples`."""
        names = [own.name for own in fields(cls)]
        known = names + [*Settings.names(), "progressbar"] * samples
        for name in () if given.get("method") == "pymc" and samples else given.keys() - known:
            close = " or ".join(f"{own}=" for own in nearest(name, known))
            remedy = "it in fit()" if name in Settings.names() else _ELSEWHERE.get(name, close)
            raise TypeError(
                f"{name}= is not an option. "
                + (f"Write {remedy}." if remedy else f"The options are {listed(known, 40)}.")
            )
        own = cls(**{name: value for name, value in given.items() if name in names})
        return own, {name: value for name, value in given.items() if name not in names}

    @property
    def roles(self) -> Roles:
        """The options that name columns."""
        return Roles.read(**{name: getattr(self, name) for name in _ROLES})

    @property
    def bends(self) -> bool:
        """Whether measurements become curves, so that their shape does not decide γ."""
        return self.curves and self.gamma == "estimate"

    def baseline(self, formula: Formula) -> Intervals | None:
        """Smooth by default, but the paper's prior has plain intervals, and a table its bands."""
        cut = self.cuts is not None or not kind_of_outcome(formula).has_subjects
        usual: Intervals = (
            _PAPERS_INTERVALS if isinstance(self.prior, YinIbrahimPrior) else "smooth"
        )
        return usual if self.intervals is None and not cut else self.intervals

    def refuse_conflicts(self, formula: str | Cohort, method: str = "nuts") -> None:
        """Refuse those that do not go together: before the data are read, or with their roles."""
        # Cohort.read words a formula that cannot be read, with the data's columns at hand.
        with suppress(DataError):
            if isinstance(formula, Cohort):
                parsed, roles = formula.formula, formula.roles
            else:
                parsed, roles = Formula.parse(formula), self.roles
            own = self.gamma, self.baseline(parsed), read_prior(self.prior), str(self.constraint)
            refuse_conflicts(parsed, *own, roles, method)

    def cohort(self, formula: str, data: Any, like: Cohort | None = None) -> Cohort:
        """Read the data."""
        cohort = Cohort.read(formula, data, self.roles, self.missing, like=like, curves=self.bends)
        return cohort if like else self.shared(cohort)

    def shared(self, cohort: Cohort) -> Cohort:
        """With any small strata as matched sets, if these options allow that."""
        plain = isinstance(self.prior, YinIbrahimPrior) or isinstance(self.cuts, Mapping)
        return sharing_small_strata(cohort) if self.share_strata and not plain else cohort

    def model(self, cohort: Cohort, alone: bool = True) -> Model:
        """The model of a cohort. In a grid it is not `alone`, and the Gamma prior serves others."""
        refuse_changes_within_sets(cohort)
        prior = read_prior(self.prior)
        if self.intervals is None and self.cuts is None:
            refuse_coarse_times(cohort)
        partition = make_partition(cohort, self.baseline(cohort.formula), self.cuts)
        if alone or not partition.smooth:
            warn_of_baseline_prior(prior, cohort, partition)
        return Model.of(cohort, partition, self.gamma, prior, str(self.constraint))

    def to_save(self) -> dict[str, Any]:
        """What the model itself does not tell, as plain values."""
        told = "gamma", "prior", "constraint", "background"
        plain = {name: value for name, value in vars(self).items() if name not in told}
        count = self.intervals if isinstance(self.intervals, str | None) else int(self.intervals)
        return plain | {
            "intervals": count,
            "cuts": self.cuts is not None,
            "strata": self.roles.strata,
        }

    @classmethod
    def restored(cls, saved: Mapping[str, Any], model: Model) -> "Options":
        """Undo `to_save`."""
        cohort, cuts = model.cohort, model.partition.cuts
        given = dict(zip(cohort.stratum_labels, cuts, strict=True)) if cohort.strata else cuts[0]
        own: Any = {**saved, "cuts": given if saved["cuts"] else None}
        own |= {"gamma": model.gamma, "prior": model.prior, "constraint": model.constraint}
        return cls(**own, background=cohort.roles.background)


def with_options(function: Function) -> Function:
    """Show the options and their defaults in place of ``**options``, in help and in completion."""
    *own, rest = signature(function).parameters.values()
    taken = {parameter.name.removesuffix("s") for parameter in own}
    more = [
        Parameter(option.name, Parameter.KEYWORD_ONLY, default=option.default)
        for option in fields(Options)
        if option.name.removesuffix("s") not in taken
    ]
    function.__signature__ = signature(function).replace(parameters=[*own, *more, rest])  # type: ignore[attr-defined]
    return function
