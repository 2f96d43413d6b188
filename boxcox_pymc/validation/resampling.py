"""Estimates with intervals, from resampling the subjects."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..checks.bins import grouped
from ..support.arrays import Floats
from ..support.progress import Report, ignore
from ..support.threads import map_in_threads, one_blas_thread
from .measures import MEASURES, Measures, Outcomes
from .subjects import FEWEST_CLUSTERS, Subjects

_RESAMPLES = 500
_LEAST_DEFINED = 0.9  # of the resamples; the rest would be a biased sample of them


def resamples_clusters(subjects: Subjects) -> bool:
    """Whether there are enough clusters to resample them, and not the subjects."""
    return subjects.cluster is not None and len(np.unique(subjects.cluster)) >= FEWEST_CLUSTERS


def measure_table(
    subjects: Subjects,
    risks: Floats,
    times: Floats,
    prob: float,
    rng: np.random.Generator,
    report: Report = ignore,
) -> pd.DataFrame:
    """Every measure at each time, with its percentile interval. `risks` is (subject, time)."""
    each = [Measures(subjects, *own) for own in zip(risks.T, times, strict=True)]
    estimate, resampled = _resampled(
        subjects, lambda weight: np.concatenate([own(weight) for own in each]), rng, report
    )
    limits = pd.DataFrame(resampled).quantile([(1 - prob) / 2, (1 + prob) / 2]).to_numpy()
    lower, upper = np.where(np.isfinite(resampled).mean(axis=0) < _LEAST_DEFINED, np.nan, limits)
    labels = {"time": times.repeat(len(MEASURES)), "measure": list(MEASURES) * len(times)}
    return pd.DataFrame(labels | {"estimate": estimate, "lower": lower, "upper": upper})


def calibration_table(
    subjects: Subjects, risk: Floats, time: float, groups: int, prob: float
) -> pd.DataFrame:
    """The mean predicted risk and the observed one, in groups of about equal size.

    The observed risk is NaN in a group whose follow-up stops short of the time.
    """
    group, rows = np.zeros(len(subjects), np.int64), []
    for own in (subjects.fold == fold for fold in np.unique(subjects.fold)):
        group[own] = grouped(risk[own], subjects.weight[own], groups)[1]
    for members in (group == number for number in np.unique(group)):
        some = subjects.take(members)
        outcomes = Outcomes(some, time)
        observed, resampled = _resampled(some, outcomes.risk, np.random.default_rng(0))
        if outcomes.censored[some.time == some.time.max()].any() and some.time.max() < time:
            observed = np.nan
        # As many uncensored subjects as would give this variance.
        share, variance = float(np.clip(observed, 0, 1)), float(np.var(resampled))
        known = max(some.count(~outcomes.censored), 1)
        size = share * (1 - share) / variance if variance > 1e-20 else known
        predicted = np.average(risk[members], weights=some.weight)
        rows.append([predicted, observed, *_wilson(share, size, prob)])
    return pd.DataFrame(rows, columns=["predicted", "observed", "lower", "upper"])


def _resampled(
    subjects: Subjects,
    statistic: Callable[[Floats], Floats | float],
    rng: np.random.Generator,
    report: Report = ignore,
) -> tuple[Floats | float, Floats]:
    """A statistic of the weights, and its values in the resamples."""
    weight, clustered = subjects.weight, resamples_clusters(subjects)
    unit = pd.factorize(subjects.cluster)[0] if clustered else np.arange(len(subjects))
    counted, units = not (clustered or subjects.sampled or (weight == 1).all()), unit.max() + 1

    def resample(own: np.random.Generator) -> Floats | float:
        if counted:
            total = max(round(weight.sum()), 1)
            return statistic(own.multinomial(total, weight / weight.sum()).astype(np.float64))
        return statistic(weight * np.bincount(own.integers(units, size=units), None, units)[unit])

    with one_blas_thread():
        estimate, values = statistic(weight), []
    # Threads would only wait for each other on a small cohort.
    cores = None if len(subjects) > 10_000 else 1
    for value in map_in_threads(resample, rng.spawn(_RESAMPLES), cores):
        values.append(value)
        report(len(values) / _RESAMPLES)
    return estimate, np.array(values)


def _wilson(share: float, size: float, prob: float) -> tuple[float, float]:
    """Wilson's interval, which has a width even for a group without events."""
    pull = ndtri((1 + prob) / 2) ** 2 / size
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - half) / (1 + pull), (share + pull / 2 + half) / (1 + pull)
