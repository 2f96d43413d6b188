"""One model's compiled density, as Python calls it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..data.outcome import Rows
from ..model.coordinates import Coordinates
from ..model.draws import Draws, Samples
from ..model.hazard import NEGLIGIBLE_GAMMA, hazard
from ..model.model import Model
from ..support.arrays import Floats, Ints
from ..support.threads import chunks, map_in_threads
from .constraint import Constraint
from .coordinates import Map
from .density import Evaluation, Problem, native_density
from .likelihood import Parts, native_likelihood
from .native import laid_out
from .parameters import Priors
from .pooling import pooled
from .quadratic import Points, Quadratic, Terms
from .sweep import Sweep

_VALUES_AT_ONCE = 3 * 10**7  # of the design, in one thread and between two looks for Ctrl-C


@dataclass(frozen=True)
class Target:
    """A model's density, in `coordinates` x. `mode.find_target` chooses them."""

    model: Model
    rows: Rows
    coordinates: Coordinates
    constraint: Constraint
    priors: Priors
    sweep: Sweep
    quadratic: Quadratic = field(default_factory=Quadratic)  # which is added to the log density

    @classmethod
    def in_theta(cls, model: Model, softness: float) -> "Target":
        """With x = θ, and the anchor at 0."""
        size, anchor = model.size, np.zeros(len(model.drifts.names))
        coordinates = Coordinates(np.zeros(size), sparse.eye_array(size), anchor, softness)
        return cls.of(model, pooled(model.cohort.rows, model.pieces)[0], coordinates)

    @classmethod
    def of(cls, model: Model, rows: Rows, coordinates: Coordinates) -> "Target":
        """With the likelihood and the constraint of these rows."""
        sweep = Sweep.of(model, rows)
        constraint = Constraint.of(model, rows, (sweep.order, sweep.stretches.design.columns))
        return cls(model, rows, coordinates, constraint, Priors.of(model), sweep)

    def moved(self, **changes: object) -> "Target":
        """The same density in other coordinates."""
        return replace(self, coordinates=replace(self.coordinates, **changes))  # type: ignore[arg-type]

    @property
    def address(self) -> int:
        """That of its `Problem`, which lives as long as it does."""
        return self._laid_out[0].ctypes.data

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        """The log density at x, up to a constant, and its gradient."""
        gradient = np.empty(len(x))
        return self._evaluate(x[None], gradient[None], wants_density=True), gradient

    def gradients(self, x: Floats) -> Floats:
        """The gradient at each row of x."""
        return self._evaluate_in_threads(x, True, self.sweep.stretches.design.columns.size)

    def log_density(self, x: Floats) -> float:
        """The value alone."""
        return self.value_and_gradient(x)[0]

    def points(self, x: Floats, cores: int | None = None) -> Points:
        """What the likelihood depends on at each row of x, in a model without frailty."""
        values, fixed = self.allowed(x, cores), self._fixed_gamma
        gamma = values["gamma"][:, 0] if np.isnan(fixed) else np.full(len(x), fixed)
        parts = "coefficients", "log_baseline", "groups"
        return Points(np.hstack([values[name] for name in parts]), gamma)

    def allowed(self, x: Floats, cores: int | None = None) -> dict[str, Floats]:
        """Stage 1 for draws of x: each part of θ, mapped to where it is allowed."""
        values = self._evaluate_in_threads(x, False, self.constraint.design.columns.size, cores)
        return {name: values[..., part] for name, part in self.model.parts.items()}

    def parameters(self, x: Floats, cores: int | None = None) -> dict[str, Floats]:
        """Draws of x → those of the model's parameters, in the user's units."""
        own, values = self.model, self.allowed(x, cores)
        gamma = values["gamma"][..., 0] if own.gamma == "estimate" else own.gamma
        coefficients, baseline = values["coefficients"], np.exp(values["log_baseline"])
        if own.reference_design.any():
            shift = coefficients @ own.reference_design[own.partition.stratum].T
            baseline = hazard(baseline, shift, gamma)
        to_zero = np.exp(values["groups"] @ -own.groups.common)[..., None]  # from the average group
        coefficients, baseline = (
            coefficients * to_zero ** np.expand_dims(gamma, -1),
            baseline * to_zero,
        )
        beta, drift = np.split(coefficients * own.units(gamma), [len(own.cohort.names)], axis=-1)
        found = {"beta": beta, "baseline": baseline * own.cohort.event_rate}
        found |= {"drift": drift} if drift.size else {}
        scales = np.exp(values["log_scales"])
        of_groups, of_terms = own.scales(scales)
        if own.terms:
            found |= {"term_sd": of_terms, "term_edf": self._degrees_of_freedom(of_terms)}
        if own.groups:
            part = values["groups"]
            effects = part.reshape(-1, own.groups.size) @ own.groups.to_effects.T
            found["group_sd"] = own.groups.sds(of_groups, part)
            found["group_effect"] = effects.reshape(*x.shape[:-1], -1)
        for name in own.scalars:
            found[name] = (scales if name == "baseline_sd" else values[name])[..., 0]
        return found

    def draws_at(self, x: Floats) -> Draws:
        """The parameters at each row of x, as one chain."""
        return Draws.of(self.model, Samples(self.parameters(x[None]), {}))

    def _degrees_of_freedom(self, scales: Floats) -> Floats:
        """Each term's straight columns, and the data's share in each direction of its block."""
        found = np.zeros(scales.shape) + [len(term.columns) for term in self.model.terms.values()]
        for number, ratios in enumerate(self.coordinates.data_to_prior):
            odds = ratios * scales[..., [number]] ** 2
            found[..., number] += (odds / (1 + odds)).sum(axis=-1)
        return found

    def _evaluate_in_threads(
        self, x: Floats, wants_density: bool, each: int, cores: int | None = None
    ) -> Floats:
        """For points that `each` read so many values of the design."""
        points, _ = x.reshape(-1, x.shape[-1]), self.address  # laid out once, in this thread
        out, parts = np.empty(points.shape), chunks(len(points), _VALUES_AT_ONCE // max(each, 1))

        def evaluate(part: slice) -> None:
            self._evaluate(points[part], out[part], wants_density)

        list(map_in_threads(evaluate, parts, cores))
        return out.reshape(x.shape)

    def _evaluate(self, x: Floats, out: Floats, wants_density: bool) -> float:
        asked = Evaluation(self.address, np.ascontiguousarray(x, np.float64), out, wants_density)
        words = laid_out(asked)
        return native_density().ctypes(words.ctypes.data)

    @property
    def _fixed_gamma(self) -> float:
        gamma = self.model.gamma
        return np.nan if gamma == "estimate" else max(gamma, NEGLIGIBLE_GAMMA)

    @cached_property
    def _laid_out(self) -> tuple[Ints, Problem]:
        """The `Problem` as words, and as it is, since they point into it."""
        own, parts = self.coordinates, Parts(**self.model.parts)
        problem = Problem(
            coordinates=Map.of(own),
            parts=parts,
            gamma=self._fixed_gamma,
            constraint=self.constraint.about(
                own.anchor, own.softness, own.centre[parts.coefficients]
            ),
            priors=self.priors,
            common=self.model.groups.common,
            stages=native_likelihood().address,
            likelihood=self.sweep.address,
            quadratic=Terms.of(self.quadratic),
        )
        return laid_out(problem), problem
