"""A fit's groups for ArviZ, as plain datasets."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._version import __version__
from ..data.cohort import Cohort
from ..data.outcome import MOST_REPEATS, repeats
from ..model.draws import DIMENSIONS, Draws, Samples
from ..model.specification import Specification
from ..prediction.replication import replicated_times
from ..scoring.pointwise import Pointwise
from ..support.arrays import Floats, Ints
from ..support.settings import Settings

# Subjects × draws above which the two groups of that size wait to be asked for: 400 MB each.
MOST_POINTWISE_VALUES = 50_000_000

# ArviZ pairs groups by variable name, and its censored-data check reads the event indicator from
# constant_data under that name too.
_OUTCOME = "time"
_NOT_FOR_PIT = (
    "az.loo_pit and az.plot_ppc take censored times for event times, so they make a right model "
    "look miscalibrated. Use fit.plot_survival() or fit.check_fit()."
)


def has_room_for_subjects(draws: Draws) -> bool:
    """Whether the groups with a value for each subject and draw are made unasked."""
    weight = draws.specification.cohort.rows.outcome.subject_weight
    return not (weight % 1).any() and weight.sum() * len(draws) <= MOST_POINTWISE_VALUES


def small_groups(specification: Specification, samples: Samples) -> dict[str, xr.Dataset]:
    """The posterior, the sampler's statistics and the data."""
    cohort, outcome = specification.cohort, specification.cohort.rows.outcome
    labels = {"covariate": cohort.names, "interval": specification.interval_labels}
    posterior = {
        name: _by_draw(values.copy(), {dim: labels[dim] for dim in DIMENSIONS[name]})
        for name, values in samples.parameters.items()
        if values.size
    } | dict(samples.added.copy(deep=True).items())
    shown = _shown(cohort)
    first, last = (rows[shown] for rows in outcome.first_and_last_rows())
    subject = {"subject": _subjects(cohort)}
    constant: dict[str, Any] = {
        _OUTCOME: ("subject", outcome.event[last].astype(np.int64)),
        "entry": ("subject", outcome.entry[first]),
    }
    if cohort.names:
        constant["covariates"] = ("subject", "covariate"), cohort.rows.design[first]
    if cohort.rows.cluster is not None:
        constant["cluster"] = "subject", cohort.rows.cluster[first]
    if outcome.is_weighted and not _is_repeated(cohort):
        constant["weight"] = "subject", outcome.weight[first]
    observed = {_OUTCOME: ("subject", outcome.exit[last])}
    if outcome.windowed.any():  # a midpoint is not an observed time
        right = np.where(outcome.event, outcome.right, np.inf)
        observed = {"left": ("subject", outcome.left[last]), "right": ("subject", right[last])}
    named = {"covariate": cohort.names} if cohort.names else {}
    groups = {
        "posterior": xr.Dataset(posterior),
        "sample_stats": xr.Dataset(
            {n: _by_draw(v.copy(), {}) for n, v in samples.statistics.items()}
        ),
        "observed_data": xr.Dataset(observed, subject),
        "constant_data": xr.Dataset(constant, subject | named),
    }
    made_by = {"inference_library": "boxcox_pymc", "inference_library_version": __version__}
    return {name: group.assign_attrs(made_by) for name, group in groups.items() if group}


def log_likelihood_group(draws: Draws, settings: Settings) -> xr.Dataset:
    """Each subject's log-likelihood in each draw."""
    pointwise, shown = Pointwise(draws), _each_counted_once(draws.specification.cohort)
    values = pointwise.by_subject(pointwise.log_likelihood)
    return _by_subject(values if len(shown) == len(values) else values[shown], draws, settings)


def posterior_predictive_group(draws: Draws, settings: Settings) -> xr.Dataset:
    """An event time for each subject in each draw, censored at the end of all follow-up.

    ArviZ's censored-data check discards much later times and counts tied ones once, and either
    would bend its curves. So each subject's end lies a different hair beyond the last exit.
    """
    shown = _each_counted_once(draws.specification.cohort)
    times = replicated_times(draws, shown, np.random.default_rng([settings.random_seed, 1]))
    end = draws.specification.cohort.rows.outcome.right.max()
    np.minimum(times, end * (1 + 1e-14 * np.arange(1, len(times) + 1))[:, None], out=times)
    return _by_subject(times, draws, settings).assign_attrs(censored_at=end, note=_NOT_FOR_PIT)


def _by_subject(values: Floats, draws: Draws, settings: Settings) -> xr.Dataset:
    by_chain = np.moveaxis(values.reshape(len(values), settings.chains, -1), 0, -1)
    return xr.Dataset(
        {_OUTCOME: _by_draw(by_chain, {"subject": _subjects(draws.specification.cohort)})}
    )


def _by_draw(values: Any, labels: dict[str, Any]) -> xr.DataArray:
    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])} | labels
    return xr.DataArray(values, coords, list(coords))


def _is_repeated(cohort: Cohort) -> bool:
    """ArviZ knows no weights, so subjects are repeated where that is possible."""
    weight = cohort.rows.outcome.subject_weight
    return not (weight % 1).any() and weight.sum() <= max(len(weight), MOST_REPEATS)


def _shown(cohort: Cohort) -> Ints:
    weight = cohort.rows.outcome.subject_weight
    return repeats(weight) if _is_repeated(cohort) else np.arange(len(weight))


def _each_counted_once(cohort: Cohort) -> Ints:
    if not _is_repeated(cohort):
        raise ValueError(
            "ArviZ knows no weights, and these are fractions or too large to repeat the subjects. "
            "Use fit.scores() and fit.plot_survival(), which do."
        )
    return _shown(cohort)


def _subjects(cohort: Cohort) -> Any:
    """The subjects' labels, as text where netCDF cannot hold them.

    Positions stand in where ArviZ could not align repeated or nested ones.
    """
    labels = cohort.rows.outcome.subjects[_shown(cohort)]
    if labels.nlevels > 1 or labels.hasnans:
        return np.arange(len(labels))
    plain = pd.Index(labels.to_numpy())
    if not (isinstance(plain.dtype, np.dtype) and plain.dtype.kind in "biufmM"):
        plain = pd.Index([str(label).replace("\0", "") for label in labels], dtype=object)
    return plain.to_numpy() if plain.is_unique else np.arange(len(labels))
