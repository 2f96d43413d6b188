"""A fit's groups for ArviZ, as plain datasets."""

from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..data.cohort import Cohort
from ..data.nonparametric import life_table
from ..data.outcome import MOST_REPEATS, Outcome
from ..model.draws import BLOCK, DIMENSIONS, Draws, Samples
from ..model.model import Model
from ..model.naming import coordinates
from ..prediction.replication import replicated_times
from ..scores.frailty import frailty_draws
from ..scores.pointwise import Pointwise
from ..support.arrays import Floats, Ints
from ..support.settings import Settings
from ..support.threads import chunks

# Subjects × draws above which the two groups of that size wait to be asked for: 400 MB each.
MOST_POINTWISE_VALUES = 50_000_000
_HAIR = 1e-9


def groups(draws: Draws, samples: Samples, settings: Settings) -> dict[str, xr.Dataset]:
    """Every group that this model has, but for those too large to make unasked."""
    cohort, found = draws.model.cohort, _small_groups(draws.model, samples)
    large = {
        "log_likelihood": lambda: log_likelihood_group(draws.model, samples, settings),
        "posterior_predictive": lambda: posterior_predictive_group(draws, settings),
    }
    if len(_shown(cohort)) * len(draws) <= MOST_POINTWISE_VALUES:
        found |= {n: make() for n, make in large.items() if not _why_not(n, cohort)}
    return found


def _small_groups(model: Model, samples: Samples) -> dict[str, xr.Dataset]:
    """The posterior, the sampler's statistics and the data."""
    cohort, labels = model.cohort, coordinates(model)
    posterior = {
        name: _by_draw(values.copy(), {dim: labels[dim] for dim in DIMENSIONS[name]})
        for name, values in samples.parameters.items()
        if values.size
    } | dict(samples.added.copy(deep=True).items())
    unit, shown = cohort.outcome.unit, _shown(cohort)
    first, last = (rows[shown] for rows in _until_first_event(cohort.rows.outcome))
    observed, constant = (
        xr.Dataset({name: (unit, own) for name, own in part.items()}, {unit: np.arange(len(shown))})
        for part in (_observed(cohort, last), _constant(cohort, first, last))
    )
    if cohort.names:
        design = (unit, "covariate"), cohort.rows.design[first]
        constant = constant.assign(covariates=design).assign_coords(covariate=cohort.names)
    statistics = {name: _by_draw(values.copy(), {}) for name, values in samples.statistics.items()}
    found = {
        "posterior": xr.Dataset(posterior),
        "sample_stats": xr.Dataset(statistics),
        "observed_data": observed,
        "constant_data": constant,
    }
    made_by = {"inference_library": "boxcox_pymc", "inference_library_version": __version__}
    return {name: group.assign_attrs(made_by) for name, group in found.items() if group}


def log_likelihood_group(model: Model, samples: Samples, settings: Settings) -> xr.Dataset:
    """Each subject's or cell's log-likelihood in each draw."""
    draws = Draws.of(model, samples.for_scores)
    shown, pointwise = _shown_in("log_likelihood", model.cohort), Pointwise(draws)
    values = pointwise.by_subject(pointwise.log_likelihood)
    return _by_unit(values if len(shown) == len(values) else values[shown], draws, settings)


def posterior_predictive_group(draws: Draws, settings: Settings) -> xr.Dataset:
    """In each draw, a count for each cell, or a time for each subject, censored as theirs were."""
    cohort, rng = draws.model.cohort, np.random.default_rng([settings.random_seed, 1])
    shown = _shown_in("posterior_predictive", cohort)
    if not cohort.outcome.has_subjects:
        return _by_unit(rng.poisson(_mean_counts(draws)[shown]), draws, settings)
    times = replicated_times(draws, shown, rng)
    _censor(times, cohort.rows.outcome, shown, rng)
    return _by_unit(times, draws, settings)


def _censor(times: Floats, outcome: Outcome, shown: Ints, rng: np.random.Generator) -> None:
    """End each (subject, draw) by a draw from the reverse Kaplan–Meier curve, given their entry.

    A time that many share, such as the end of a trial, would tie with the observed one. Moving it
    by a hair, downward in a random share of each subject's draws, keeps ArviZ's PIT uniform.
    """
    first, last = (rows[shown] for rows in _until_first_event(outcome))
    entry, exit, event = outcome.entry[first], outcome.right[last], outcome.event[last]
    # Someone whose event falls on the day of a censoring was not at risk of that.
    table = life_table(entry, np.where(event, np.nextafter(exit, entry), exit), ~event)
    shares = np.diff(table["nelson_aalen"], prepend=0).clip(max=1 - _HAIR)
    spent, ends = -np.cumsum(np.log1p(-shares)), np.append(table.index, exit.max())
    before = np.append(0, spent)[np.searchsorted(table.index, entry, "right") * (entry > 0)]
    for part in chunks(len(times), BLOCK // times.shape[1]):
        own = times[part]
        reached = before[part, None] + rng.exponential(size=own.shape)
        hairs = _HAIR * (rng.random(own.shape) - rng.random((len(own), 1)))
        np.minimum(own, ends[np.searchsorted(spent, reached)] * (1 + hairs), out=own)


def _until_first_event(outcome: Outcome) -> tuple[Ints, Ints]:
    """Each subject's first row, and that of their first event or else their last."""
    first, last = outcome.first_and_last_rows()
    events = (order := outcome.in_subject_order())[outcome.event[order]]
    subjects, earliest = np.unique(outcome.subject[events], return_index=True)
    last = last.copy()
    last[subjects] = events[earliest]
    return first, last


def _mean_counts(draws: Draws) -> Floats:
    """The Poisson mean of each (cell, draw), given its cluster's frailty."""
    rows, pointwise = draws.model.cohort.rows, Pointwise(draws)
    spent = pointwise.by_subject(lambda members: pointwise.rates(members)[0])
    if rows.cluster is not None:
        spent *= frailty_draws(pointwise, np.arange(rows.cluster.max() + 1))[rows.cluster]
    if rows.expected is not None:
        spent += rows.expected[:, None]
    return rows.outcome.size[:, None] * spent


def _observed(cohort: Cohort, last: Ints) -> dict[str, Any]:
    outcome = cohort.rows.outcome
    if not cohort.outcome.has_subjects:
        return {"events": outcome.count[last].astype(np.int64)}
    if outcome.windowed.any():  # a midpoint is not an observed time
        right = np.where(outcome.event, outcome.right, np.inf)
        return {"left": outcome.left[last], "right": right[last]}
    return {"time": outcome.exit[last]}


def _constant(cohort: Cohort, first: Ints, last: Ints) -> dict[str, Any]:
    rows, outcome = cohort.rows, cohort.rows.outcome
    found: dict[str, Any] = {}
    if cohort.outcome.has_subjects:
        found = {"event": outcome.event[last].astype(np.int64), "entry": outcome.entry[first]}
        # az.plot_ppc_censored asks here which times were seen. It takes no replicate as censored,
        # so it must compare times on study, which all were.
        found["time"] = np.ones(len(first), np.int64)
    else:
        found["person_time"] = ((outcome.exit - outcome.entry) * outcome.size)[first]
        if cohort.outcome.has_time:
            found |= {"start": outcome.entry[first], "stop": outcome.exit[first]}
    if rows.cluster is not None or cohort.roles.cluster is not None:
        found["cluster"] = (cohort.sampling_units if rows.cluster is None else rows.cluster)[first]
    if rows.background is not None:
        found["background"] = rows.background[last]
    if outcome.is_weighted and not _is_repeated(cohort):
        found["weight"] = outcome.weight[first]
    return found


def _why_not(group: str, cohort: Cohort) -> str | None:
    """Why a model cannot have one of the large groups, if it cannot."""
    if group == "log_likelihood" and not cohort.roles.scores_hold:
        return (
            "With sampling_weights= or cluster=, the draws are not those of a posterior, so LOO "
            "and WAIC are not valid. Compare models with fit.validate()."
        )
    if cohort.rows.outcome.is_weighted and not _is_repeated(cohort):
        return (
            "ArviZ knows no weights, and these are not whole counts small enough to repeat the "
            "subjects by. Use the fit's own scores, checks and figures, which do."
        )
    is_excess = cohort.roles.background is not None and cohort.outcome.has_subjects
    if group == "posterior_predictive" and is_excess:
        return (
            "This model is of the excess hazard alone, so its event times are not comparable with "
            "the observed ones. Use fit.plot_survival() or fit.check_fit()."
        )
    return None


def _by_unit(values: Any, draws: Draws, settings: Settings) -> xr.Dataset:
    """ArviZ pairs this with the observed data by the variable's name."""
    cohort = draws.model.cohort
    by_chain = np.moveaxis(values.reshape(len(values), settings.chains, -1), 0, -1)
    name = "time" if cohort.outcome.has_subjects else "events"
    return xr.Dataset({name: _by_draw(by_chain, {cohort.outcome.unit: np.arange(len(values))})})


def _by_draw(values: Any, labels: dict[str, Any]) -> xr.DataArray:
    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])} | labels
    return xr.DataArray(values, coords, list(coords))


def _is_repeated(cohort: Cohort) -> bool:
    """ArviZ knows no weights, so subjects are repeated where weights are counts and allow it."""
    weight = cohort.rows.outcome.subject_weight
    counts = cohort.roles.sampling_weights is None and not (weight % 1).any()
    return counts and weight.sum() <= max(len(weight), MOST_REPEATS)


def _shown(cohort: Cohort) -> Ints:
    weight = cohort.rows.outcome.subject_weight
    return np.repeat(np.arange(len(weight)), weight.astype(np.int64) if _is_repeated(cohort) else 1)


def _shown_in(group: str, cohort: Cohort) -> Ints:
    if reason := _why_not(group, cohort):
        raise ValueError(reason)
    return _shown(cohort)
