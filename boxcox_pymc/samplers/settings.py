"""What a sampler is asked for, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import listed, nearest, require_choice, require_count, require_share
from ..hazard import Gamma
from ..specification import Specification
from ..threads import available_cores

# Told the share of the work that is done, from 0 to 1.
Report = Callable[[float], None]

_MAX_DIVERGENT_SHARE = 0.001
_AS_NEEDED = 0
_DEFAULTS = {"nuts": {"tune": 400, "thin": _AS_NEEDED}, "gibbs": {"tune": 2000, "thin": 5}}
_ACCEPTANCE_RATES = (0.85, 0.95, 0.99)
_SMALL_MODEL = 25_000  # rows × parameters
_FEWEST_DRAWS = 10


@dataclass(frozen=True)
class Samples:
    """Parameters in the user's units, and the sampler's statistics, by chain and draw."""

    parameters: dict[str, Floats]
    statistics: dict[str, Any]

    @property
    def divergences(self) -> int:
        """How many of the draws diverged."""
        return int(np.sum(self.statistics.get("diverging", 0)))


@dataclass(frozen=True)
class Settings:
    """Checked sampler options. `attempts` fills in the defaults that depend on the model."""

    method: str
    draws: int
    tune: int
    thin: int
    chains: int
    cores: int
    target_accept: float
    random_seed: int

    @classmethod
    def read(cls, gammas: list[Gamma], **options: Any) -> "Settings":
        """Check the options of `BoxCoxHazard.fit`; None stands for the default."""
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            choices = listed(nearest(name, known) or known, len(known))
            raise TypeError(f"{name}= is not an option. The sampler takes {choices}.")
        given = {name: value for name, value in options.items() if value is not None}
        method = given.setdefault("method", "nuts")
        require_choice("method", method, _DEFAULTS)
        if method == "gibbs" and "estimate" in gammas:
            raise ValueError("The Gibbs sampler cannot move γ. Use method='nuts', or fix gamma.")
        if method == "gibbs" and "target_accept" in given:
            raise ValueError("target_accept applies to method='nuts' only. Leave it out.")
        shared = {"draws": 1000, "chains": 4, "cores": available_cores()}
        values: dict[str, Any] = shared | _DEFAULTS[method] | given
        least = {
            "draws": _FEWEST_DRAWS,
            "tune": int(method == "nuts"),
            "thin": 1,
            "chains": 1,
            "cores": 1,
        }
        for name in least.keys() & given:
            require_count(name, values[name], least[name])
            values[name] = int(values[name])
        if "target_accept" in given:
            require_share("target_accept", given["target_accept"])
        values["target_accept"] = float(given.get("target_accept", _AS_NEEDED))
        values["random_seed"] = read_seed(given.get("random_seed"))
        return cls(**values)

    def for_executor(self, executor: Any, options: dict[str, Any]) -> "Settings":
        """An executor's workers share the cores already, so each gets one unless told otherwise."""
        return self if executor is None or options.get("cores") else replace(self, cores=1)

    def attempts(self, specification: Specification) -> list["Settings"]:
        """The settings to try in turn, until few draws diverge. What the user chose stays.

        Small models keep every third step: that takes up to a third off the Monte Carlo error of
        the scores, for a fraction of a second. Where an outlying patient makes the constraint a
        steep wall, long steps diverge on it, and a higher acceptance rate shortens them.
        """
        rows, p = specification.cohort.rows.design.shape
        small = rows * (p + len(specification.partition)) <= _SMALL_MODEL
        thin = self.thin or (3 if small else 1)
        rates = [self.target_accept] if self.target_accept else _ACCEPTANCE_RATES
        return [replace(self, thin=thin, target_accept=rate) for rate in rates]

    def with_seed(self, seed: Any) -> "Settings":
        """The same options with another seed."""
        return replace(self, random_seed=read_seed(seed))


def too_many_diverged(divergences: int, draws: int) -> bool:
    """The one limit beyond which NUTS starts again, and a finished fit warns."""
    return divergences > _MAX_DIVERGENT_SHARE * draws


def read_seed(seed: Any) -> int:
    """A whole number for any way of giving a seed, so that every result can be repeated."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    require_count("random_seed", seed, 0)
    return int(seed)
