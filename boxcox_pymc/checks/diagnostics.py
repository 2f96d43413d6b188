"""Summarise the parameters, and decide whether a fit can be trusted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..model.draws import Samples
from ..scores.criteria import pareto_k
from ..support.arrays import Floats
from ..support.errors import counted, listed
from ..support.finding import Finding
from ..support.settings import too_many
from ..support.threads import chunks
from . import mixing

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7
_HARMLESS_GAP = 0.5  # an eighth of the smallest gap between models that a grid calls clear
_NO_GAP = 0.01
_AT_ONCE = 32  # parameters


def estimates(names: pd.Index, draws: Floats, prob: float) -> pd.DataFrame:
    """Posterior means, SDs and highest-density intervals."""
    ordered = np.sort(_by_parameter(draws).reshape(len(names), -1), axis=1)
    inside, each = int(prob * ordered.shape[1]), np.arange(len(names))
    first = (ordered[:, inside:] - ordered[:, : ordered.shape[1] - inside]).argmin(axis=1)
    limits = {"hdi_lower": ordered[each, first], "hdi_upper": ordered[each, first + inside]}
    moments = {"mean": ordered.mean(axis=1), "sd": ordered.std(axis=1, ddof=1)}
    return pd.DataFrame({"estimate": np.median(ordered, axis=1)} | moments | limits, names)


def convergence(names: pd.Index, draws: Floats) -> pd.DataFrame:
    """Effective sample sizes and R-hat. A lone chain is compared with its own other half."""
    if len(names) > _AT_ONCE:  # so that the work stays in the processor's cache
        parts = chunks(len(names), _AT_ONCE)
        return pd.concat(convergence(names[part], draws[..., part]) for part in parts)
    own = _by_parameter(draws)
    with np.errstate(all="ignore"):  # a chain that never moved gives NaN, which counts as failing
        bulk, r_hat = mixing.ess_bulk_and_r_hat(own)
        if len(draws) == 1:
            r_hat = mixing.ess_bulk_and_r_hat(mixing.split(own))[1]
        sizes = {"ess_bulk": bulk, "ess_tail": mixing.ess_tail(own)}
    return pd.DataFrame(sizes | {"r_hat": r_hat}, names)


def efficiency(draws: Floats) -> float:
    """The mean ESS per draw, from which ``az.loo`` sets the length of the Pareto tail."""
    return 1.0 if len(draws) == 1 else float(_ess(_unit_free(draws)).mean() / draws[..., 0].size)


def geweke_z(draws: Floats) -> Floats:
    """Geweke's (1992) z for the first tenth against the last half, pooled over the chains."""
    length, draws = draws.shape[1], _unit_free(draws)
    early, late = draws[:, : max(length // 10, 4)], draws[:, -(length // 2) :]
    with np.errstate(all="ignore"):
        variance = sum(part.var(axis=(0, 1)) / _ess(part) for part in (early, late))
        return (early.mean(axis=(0, 1)) - late.mean(axis=(0, 1))) / np.sqrt(variance)


def _ess(draws: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return mixing.ess(mixing.split(_by_parameter(draws)))


def _by_parameter(draws: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(draws, 2, 0))


def _unit_free(draws: Floats) -> Floats:
    """So that squares neither overflow nor vanish."""
    return draws / np.maximum(np.abs(draws).max(axis=(0, 1)), 1e-300)


@dataclass(frozen=True)
class Health:
    """How well the chains mixed."""

    divergences: int
    min_ess: float
    max_r_hat: float
    total_draws: int
    steps: int
    saturated: int

    @classmethod
    def of(cls, convergence: pd.DataFrame, samples: Samples) -> "Health":
        """Take the worst over the parameters."""
        return cls(
            divergences=samples.divergences,
            min_ess=float(convergence[["ess_bulk", "ess_tail"]].to_numpy().min()),
            max_r_hat=float(convergence["r_hat"].to_numpy().max()),
            total_draws=samples.parameters["baseline"][..., 0].size,
            steps=samples.steps,
            saturated=samples.saturated,
        )

    @property
    def has_mixed(self) -> bool:
        """Whether R-hat and the effective sample sizes pass."""
        return self.max_r_hat <= MAX_R_HAT and self.min_ess >= MIN_ESS

    def problems(self, method: str) -> list[str]:
        """What is wrong with the sampling, each with its remedy."""
        longer = (
            "draws= and tune=" if method != "gibbs" else "draws= or thin=, or use method='nuts'"
        )
        found = []
        if too_many(self.divergences, self.steps):
            found.append(
                f"{self.divergences:,} of {self.steps:,} steps diverged, so estimates may be "
                "biased. Raise target_accept (0.999, say), or look for skewed covariates and "
                "mistyped values."
            )
        if too_many(self.saturated, self.steps):
            found.append(
                f"{self.saturated:,} of {self.steps:,} steps reached the maximum tree depth, so "
                "the chains move slowly and may have missed the tails. Look for skewed "
                "covariates and mistyped values, or fix a small gamma, as in gamma=0."
            )
        if not self.max_r_hat <= MAX_R_HAT:
            found.append(
                f"R-hat reaches {np.ceil(1000 * self.max_r_hat) / 1000:.3f}, above {MAX_R_HAT}, so "
                f"the chains disagree. Raise {longer}."
            )
        if not self.min_ess >= MIN_ESS:
            found.append(
                f"The effective sample size (ESS) falls to {self.min_ess:.0f}, below {MIN_ESS}, so "
                f"means and intervals are imprecise. Raise {longer}."
            )
        return found


def pareto_problems(
    pointwise: pd.DataFrame,
    subjects: pd.Index,
    total_draws: int,
    floor: bool,
    unit: str = "subject",
) -> list[Finding]:
    """Name the subjects whose leave-one-out scores cannot be trusted.

    Few draws lower the limit. Under the floor, an event whose hazard can come near zero has a k
    near the limit by nature. In both cases a k just beyond it counts only where the three estimates
    of those subjects' scores disagree.
    """
    k = pareto_k(pointwise)
    limit = min(1 - 1 / np.log10(total_draws), MAX_PARETO_K)
    worst = np.argsort(-k)[: np.count_nonzero(~(k.round(2) <= round(limit, 2)))]
    gap = np.ptp(pointwise[["lpml", "elpd_loo", "elpd_waic"]].to_numpy()[worst], axis=1).sum()
    near_the_limit = k.max() < (1 if floor else MAX_PARETO_K)
    if gap < (_HARMLESS_GAP if near_the_limit else _NO_GAP):
        return []
    remedy = (
        f"They sway the fit so much that their scores are unreliable: LPML, LOO and WAIC differ by "
        f"{gap:.2g} over them, and all may be too high. Estimates and predictions are not "
        "affected. Check their data, transform skewed covariates, or raise draws=."
    )
    fault = (
        f"Pareto k is above {limit:.2g}, and up to {k.max():.2f}, for {counted(len(worst), unit)}"
    )
    return [Finding("pareto", fault, remedy, listed(subjects[worst]))]
