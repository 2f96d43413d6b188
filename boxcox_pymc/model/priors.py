"""The two priors, as plain values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.cohort import Cohort
from ..data.partition import Partition
from ..formula.collinearity import are_indicators, variance_inflation
from ..formula.terms import name_of
from ..support.arrays import Floats
from ..support.errors import (
    DataError,
    DataWarning,
    counted,
    is_number,
    listed,
    require_choice,
    require_positive,
    warn,
)
from .hazard import Gamma

_WALK_EVENTS = 1.0  # roughly what a smooth baseline's prior is worth
_USUAL_INFLATION = 4.0  # of a coefficient's variance, which centred products stay below
_ERASING = 10.0  # a widening without which the prior decides a product


@dataclass(frozen=True)
class StandardizedPrior:
    """The default prior, which does not depend on units, origins or codings.

    With r the number of events over the total time at risk, and s_k the SD of design column k
    weighted by time at risk, β_k ~ N(0, (`beta_sd` r^γ / s_k)²) and λ_j / r ~ Gamma(shape, rate),
    truncated jointly to non-negative hazards. λ is the hazard at the mean covariates. Where other
    columns leave less than half of s_k, as in ``trt * year``, twice what is left takes its place,
    unless `beta_sd` was lowered.

    Parameters
    ----------
    beta_sd : float
        SD of each standardised coefficient.
    baseline_shape, baseline_rate : float
        The Gamma prior on each λ_j / r.
    coefficients : dict of str to (float, float), optional
        A normal prior's mean and SD, in your own units, for single coefficients.
    gamma_prior : (float, float)
        The two shapes of γ's Beta prior under ``gamma="estimate"``. Uniform by default.
    ratios : dict of str to (float, float), optional
        Earlier evidence at any γ: a hazard ratio per unit, and the SD of its logarithm. β_k / r^γ,
        which is the log hazard ratio at γ = 0 and to first order elsewhere, is normal about it.

    Examples
    --------
    >>> StandardizedPrior(ratios={"hormonal": (0.70, 0.14)}).ratios
    {'hormonal': (0.7, 0.14)}
    """

    beta_sd: float = 2.5
    baseline_shape: float = 0.5
    baseline_rate: float = 0.001
    coefficients: Mapping[str, tuple[float, float]] | None = None
    gamma_prior: tuple[float, float] = (1.0, 1.0)
    ratios: Mapping[str, tuple[float, float]] | None = None

    def __post_init__(self) -> None:
        _store_positive(self)
        shapes = _pair("gamma_prior", self.gamma_prior, "two Beta shapes")
        require_positive("Each shape in gamma_prior", min(shapes))
        object.__setattr__(self, "gamma_prior", shapes)
        for option, centre in {"coefficients": "mean", "ratios": "ratio"}.items():
            if (given := getattr(self, option)) is None:
                continue
            if not isinstance(given, Mapping):
                raise ValueError(f"{option} must be a dict, such as {{'age': ({centre}, sd)}}.")
            pairs = {
                n: _pair(f"{option}[{n!r}]", own, f"({centre}, sd)") for n, own in given.items()
            }
            for name, (_, sd) in pairs.items():
                require_positive(f"The sd in {option}[{name!r}]", sd)
            object.__setattr__(self, option, pairs)
        for name, (ratio, _) in (self.ratios or {}).items():
            require_positive(f"The ratio in ratios[{name!r}], which is not a logarithm,", ratio)
            if name in (self.coefficients or {}):
                raise ValueError(f"{name!r} is in both coefficients and ratios. Keep one of them.")


@dataclass(frozen=True)
class YinIbrahimPrior:
    """The paper's prior (equations 2.4 to 2.6), in the data's own units.

    β_k ~ N(0, beta_sd²) and λ_j ~ Gamma(shape, rate), where λ is the hazard when every covariate
    is 0. One coefficient's normal is truncated, given the rest, to non-negative hazards. Results
    depend on the time unit and on how covariates are coded: use it to reproduce the paper.

    Parameters
    ----------
    truncate : str, optional
        The coefficient to truncate. Its column must be strictly positive; by default it is the
        first such column.
    beta_sd : float
        SD of each coefficient.
    baseline_shape, baseline_rate : float
        The Gamma prior on each λ_j.

    Examples
    --------
    >>> import boxcox_pymc as bc
    >>> trial = bc.datasets.load_gbsg2()
    >>> prior = bc.YinIbrahimPrior(truncate="nodes")
    >>> model = bc.BoxCoxHazard("Surv(time, event) ~ hormonal + nodes", trial, 0.5, prior=prior)
    """

    truncate: str | None = None
    beta_sd: float = 100.0
    baseline_shape: float = 2.0
    baseline_rate: float = 0.01

    def __post_init__(self) -> None:
        _store_positive(self)
        if not isinstance(self.truncate, str | None):
            raise ValueError(f"truncate must be a coefficient's name, not {self.truncate!r}.")


Prior = StandardizedPrior | YinIbrahimPrior
PRIORS: dict[str, type[Prior]] = {"standardized": StandardizedPrior, "yin_ibrahim": YinIbrahimPrior}


@dataclass(frozen=True)
class ScaledPrior:
    """Either prior in standard units: time in 1/r, coefficients as β_k s_k / r^γ.

    `reference` is z₀ in the user's units, one row for each stratum. `truncated` is the column
    whose prior has the normalising constant of equation 2.6, if any.
    """

    reference: Floats
    beta_mean: Floats
    beta_sd: Floats
    baseline_shape: float
    baseline_rate: float
    truncated: int | None = None
    gamma_shapes: tuple[float, float] = (1.0, 1.0)


def read_prior(prior: Any) -> Prior:
    """Check a prior, or its name."""
    if prior is None or isinstance(prior, str):
        prior = "standardized" if prior is None else prior
        require_choice("prior", prior, PRIORS)
        prior = PRIORS[prior]()
    if not isinstance(prior, Prior):
        raise TypeError(f"prior must be StandardizedPrior() or YinIbrahimPrior(), not {prior!r}.")
    return prior


def warn_of_baseline_prior(prior: Prior, cohort: Cohort, partition: Partition) -> None:
    """Warn where the Gamma prior goes unused, or where the events that the prior adds make a bias.

    A share s of such events shrinks coefficients by about s, or by s √events standard errors for
    an effect of the order of 1. Small weights raise s, but not the errors that the rows allow.
    """
    if not isinstance(prior, StandardizedPrior):
        return
    outcome, default = cohort.rows.outcome, StandardizedPrior()
    own_gamma = prior.baseline_shape, prior.baseline_rate
    if partition.smooth and own_gamma != (default.baseline_shape, default.baseline_rate):
        warn(
            "baseline_shape and baseline_rate do not apply to intervals='smooth', whose prior is a "
            "random walk. Leave them out, or give a number of intervals.",
            DataWarning,
        )
    added = _WALK_EVENTS if partition.smooth else np.subtract(*own_gamma) * len(partition)
    events = outcome.events
    seen = events if cohort.roles.weights is None else max(outcome.count.sum(), events)
    if not cohort.names or added / events * seen**0.5 <= 1:
        return
    cause = (
        f"The baseline has {counted(len(partition), 'interval')} in all, for {events:,.6g} events"
    )
    remedy = (
        "Use fewer intervals or strata, intervals='smooth', or "
        "prior=StandardizedPrior(baseline_shape=0.01)."
    )
    if seen > 2 * events:
        cause = f"The weights make {counted(round(seen), 'event')} count as {events:.3g}"
        remedy = f"Scale the weights up, or pass sampling_weights={cohort.roles.weights!r}."
    warn(
        f"{cause}. The prior adds about {added:,.3g} events that owe nothing to the covariates, "
        f"which pulls coefficients about {added / (added + events):.0%} of the way to 0. {remedy}",
        DataWarning,
    )


def spreads_of(cohort: Cohort) -> Floats:
    """s_k for each design column. A curve's basis has been scaled as a whole, and has 1."""
    spreads = cohort.spreads.copy()
    spreads[cohort.encoder.covariates :] = 1.0
    if (constant := spreads <= 1e-13 * np.abs(cohort.means).max(axis=0)).any():
        raise DataError(
            f"{listed(np.array(cohort.names)[constant])} is constant"
            f"{' within each stratum' * bool(cohort.strata)}, so its effect cannot be told from "
            "the baseline. Remove it from the formula or from the data."
        )
    return spreads


def learn_widening(prior: Prior, cohort: Cohort) -> Floats:
    """What each default prior's SD is multiplied by, so that it cannot decide a collinear effect.

    Beside trt:year, the coefficient of trt is its effect in the year 0, and the product is almost
    2000 trt. Each must be free to undo the other, so it is scaled by the spread that it has left.
    """
    if isinstance(prior, YinIbrahimPrior):
        return np.ones(len(cohort.names))
    rows, count, spreads = cohort.rows, cohort.encoder.ordinary, spreads_of(cohort)
    shares, correlation = rows.outcome.at_risk / rows.outcome.at_risk.sum(), np.zeros((count,) * 2)
    for part in rows.parts():
        standard = ((rows.design[part] - cohort.means[rows.stratum[part]]) / spreads)[:, :count]
        correlation += (standard.T * shares[part]) @ standard
    inflation = np.ones(len(spreads))
    inflation[:count] = variance_inflation(correlation)
    # Indicators are collinear if their reference is rare, and there the prior is needed.
    binary = np.flatnonzero(are_indicators(rows.design[:, :count]))
    inflation[binary] /= variance_inflation(correlation[np.ix_(binary, binary)])
    widening = np.sqrt(np.maximum(inflation / _USUAL_INFLATION, 1))
    for name in prior.ratios or ():
        shared = sum(name in own for own in cohort.formula.columns_by_term) > 1
        if shared and widening[_position(name, cohort, "ratios=")] > 1:
            raise DataError(
                f"ratios= names {name!r}, which beside a power or a product is an effect at 0, and "
                "not an overall one. Centre that covariate, as in trt * center(age), or "
                "center(age) + I(center(age)**2)."
            )
    if prior.beta_sd >= StandardizedPrior.beta_sd:
        return widening
    # A prior that the user has tightened is meant to shrink, but not by where a measurement has 0.
    if (erased := widening > _ERASING).any():
        raise DataError(
            f"{listed(np.array(cohort.names)[erased])} are so nearly collinear that beta_sd="
            f"{prior.beta_sd:g} would erase what tells them apart. In a product or a power, centre "
            "the measurement, as in trt * center(year). Or leave out beta_sd=."
        )
    return np.ones(len(widening))


def scale_prior(
    prior: Prior,
    cohort: Cohort,
    gamma: Gamma,
    centre: Floats,
    truncated: int | None,
    widening: Floats,
) -> ScaledPrior:
    """Express a prior in the cohort's standard units."""
    mean, spreads = np.zeros(len(cohort.names)), spreads_of(cohort)
    # Under "estimate" nothing is given in the user's units, so any γ serves.
    units = cohort.event_rate ** (0.0 if gamma == "estimate" else gamma) / spreads
    if isinstance(prior, YinIbrahimPrior):
        return ScaledPrior(
            reference=np.zeros_like(centre),
            beta_mean=mean,
            beta_sd=prior.beta_sd / units,
            baseline_shape=prior.baseline_shape,
            baseline_rate=prior.baseline_rate * cohort.event_rate,
            truncated=truncated,
        )
    sd = prior.beta_sd * widening
    for name, (own_mean, own_sd) in (prior.coefficients or {}).items():
        k = _position(name, cohort, "coefficients=")
        mean[k], sd[k] = own_mean / units[k], own_sd / units[k]
    for name, (ratio, own_sd) in (prior.ratios or {}).items():
        k = _position(name, cohort, "ratios=")
        if any(name.startswith(name_of(curve)) for curve in cohort.formula.curves):
            raise DataError(
                f"ratios= names {name!r}, whose coefficient is not per unit. Write that covariate "
                "without s(), and name it so."
            )
        off_centre = np.abs(cohort.means.mean(axis=0)) > 0.25 * spreads
        products = (n for n in np.array(cohort.names)[off_centre].tolist() if n != name)
        if found := [own for own in products if name in own.split(":")]:
            raise DataError(
                f"ratios= names {name!r}, which beside {listed(found)} is the effect where the "
                "other covariate is 0, and not an overall one. Centre that covariate, as in "
                "trt * center(age), or leave out the product."
            )
        if any(own.cuts is not None and k in own.columns for own in cohort.encoder.drifts):
            raise DataError(
                f"ratios= names {name!r}, which has a coefficient for each period, so the earlier "
                "study would count once in each. Write tv() without cuts=, or leave tv() out."
            )
        mean[k], sd[k] = np.log(ratio) * spreads[k], own_sd * spreads[k]
    return ScaledPrior(
        centre, mean, sd, prior.baseline_shape, prior.baseline_rate, None, prior.gamma_prior
    )


def truncated_column(prior: Prior, cohort: Cohort, constrained: bool) -> int | None:
    """The column whose coefficient the paper's prior truncates."""
    if not isinstance(prior, YinIbrahimPrior):
        return None
    if (name := prior.truncate) is None and (not cohort.names or not constrained):
        return None
    positive = [int(k) for k in np.flatnonzero((cohort.rows.design > 0).all(axis=0))]
    wanted = positive[:1] if name is None else [_position(name, cohort, "truncate=")]
    if not wanted or wanted[0] not in positive:
        choices = listed(cohort.names[k] for k in positive)
        raise DataError(
            "YinIbrahimPrior truncates the coefficient of a strictly positive column, but "
            f"{'there is none' if name is None else f'{name!r} has values of 0 or below'}. Recode "
            f"one (0/1 as 1/2, say){f', truncate one of {choices}' if choices else ''}, or use the "
            "default prior."
        )
    return wanted[0]


def _position(name: str, cohort: Cohort, option: str) -> int:
    names = cohort.names[: cohort.encoder.ordinary]
    if name in cohort.names[len(names) : cohort.encoder.covariates]:
        raise DataError(f"{option} names {name!r}, which shrink() gives a prior. Write it outside.")
    if name not in names:
        raise DataError(
            f"{option} names {name!r}, which is not a coefficient of this model. "
            f"They are {listed(names, 30) or 'none'}."
        )
    return names.index(name)


def _store_positive(prior: Prior) -> None:
    for name in ("beta_sd", "baseline_shape", "baseline_rate"):
        require_positive(name, getattr(prior, name))
        object.__setattr__(prior, name, float(getattr(prior, name)))


def _pair(name: str, pair: Any, meaning: str) -> tuple[float, float]:
    if not isinstance(pair, tuple | list | np.ndarray) or [*map(is_number, pair)] != [True, True]:
        raise ValueError(f"{name} must be {meaning}, as finite numbers, not {pair!r}.")
    return float(pair[0]), float(pair[1])
