"""Sample the PyMC graph itself, and read draws of it however they were made."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..kernel.target import Target
from ..model.draws import DIMENSIONS, Samples
from ..support import compat
from ..support.arrays import Floats
from ..support.errors import DataError, listed
from ..support.settings import Settings, short_seed
from .thinning import STATISTICS, thinned_statistics

_REMEDY = "Pass what pm.sample(model=model.pymc_model) returns, for this very model."
_DEEPEST_TREE = 2**10 - 1  # leapfrog steps, in the samplers that do not flag it
_FARTHEST_MEAN = 3  # posterior SDs from the mode
_WIDEST_RATIO = 10  # between the draws' spread and that at the mode
_CHECKED_DRAWS = 50


def sample_graph(
    graph: Any, target: Target, edits: tuple[str, ...], shown: bool, settings: Settings
) -> Samples:
    """Run ``pm.sample``. Our own checks take the place of its."""
    options: dict[str, Any] = {"compute_convergence_checks": False, "progressbar": shown}
    # PyMC writes into the dicts that it is given.
    options |= {n: dict(v) if isinstance(v, dict) else v for n, v in settings.options.items()}
    options = {name: value for name, value in options.items() if value is not None}
    if "step" not in options:
        options["target_accept"] = settings.target_accept
    if "var_names" in options:  # the fit is read from the free variables
        free = [variable.name for variable in graph.free_RVs]
        options["var_names"] = list(dict.fromkeys([*options["var_names"], *free]))
    with compat.usual_dimensions():
        idata = compat.import_pymc().sample(
            draws=settings.draws * settings.thin,
            tune=settings.tune,
            chains=settings.chains,
            cores=min(settings.cores, settings.chains),
            random_seed=short_seed(settings.random_seed, 64),
            model=graph,
            **compat.with_nuts_options_passed_on(options),
        )
    sizes = compat.group(idata, "posterior").sizes
    if (sizes.get("chain"), sizes.get("draw")) != (settings.chains, settings.draws * settings.thin):
        raise KeyboardInterrupt  # which pm.sample swallows, to return the draws made so far
    return read_draws(idata, graph, target, edits, settings.thin, our_own=True)


def read_draws(
    idata: Any,
    graph: Any,
    target: Target,
    edits: tuple[str, ...],
    thin: int = 1,
    our_own: bool = False,
) -> Samples:
    """Check that draws are of this graph, and take the parameters and statistics out of them."""
    posterior = compat.group(idata, "posterior")
    if not {"chain", "draw"} <= set(posterior.dims):
        raise DataError(
            f"This {type(idata).__name__} has no posterior by chain and draw. {_REMEDY}"
        )
    posterior = posterior.transpose("chain", "draw", ...)
    free = {variable.name for variable in graph.free_RVs} - {"x"}
    # nutpie also returns the transformed variables.
    foreign = {str(n) for n in posterior if n not in graph.named_vars and not str(n).endswith("__")}
    if odd := sorted(foreign | (free - set(posterior))):
        raise DataError(f"These draws and this model differ in {listed(odd)}. {_REMEDY}")
    statistics = _statistics(compat.group(idata, "sample_stats"), posterior)
    parameters = _parameters(posterior, target, edited=bool(edits))
    if not (free or (our_own and edits)) and "x" in posterior and "lp" in statistics:
        density = _density_of(graph) if edits else target.log_density
        _require_our_density(posterior["x"].to_numpy(), statistics["lp"], density)
    added = posterior[
        [n for n in posterior if n in graph.named_vars and n not in ("x", *parameters)]
    ]
    added = xr.Dataset(
        {n: v.drop_vars(["chain", "draw"], errors="ignore") for n, v in added.items()}
    )
    for name in free:
        added[name].attrs["free"] = 1
    kept = slice(thin - 1, None, thin)
    return Samples(
        {name: values[:, kept] for name, values in parameters.items()},
        thinned_statistics(statistics, thin),
        edits,
        added.isel(draw=kept) if added else added,
    )


def _parameters(posterior: xr.Dataset, target: Target, edited: bool) -> dict[str, Floats]:
    """From x if it is there, which the other variables must then agree with."""
    model, d = target.model, len(target.coordinates)
    labels = {"covariate": model.cohort.names, "interval": model.interval_labels}
    for name, ours in labels.items():
        if name in posterior.coords and posterior[name].to_numpy().tolist() != ours:
            raise DataError(
                f"These draws have the {name}s {listed(posterior[name].to_numpy())}, and this "
                f"model {listed(ours)}. {_REMEDY}"
            )
    given = {
        name: posterior[name].to_numpy().astype(float) for name in DIMENSIONS if name in posterior
    }
    if "x" in posterior:
        if posterior["x"].shape[2:] != (d,):
            raise DataError(f"These draws are of a model with other parameters. {_REMEDY}")
        parameters = target.parameters(posterior["x"].to_numpy().astype(float))
        differ = [
            name
            for name in given.keys() & parameters.keys()
            if not np.allclose(given[name], parameters[name], 1e-4, 1e-4 * given[name].std((0, 1)))
        ]
    else:
        near = target.parameters(np.random.default_rng(0).normal(size=(500, d)))
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        parameters = {n: given.get(n, np.empty((*shape, 0))) for n in near}
        differ = [
            name
            for name, values in parameters.items()
            if values.shape[2:] != near[name].shape[1:]
            or (not edited and _far_apart(np.concatenate(values), near[name]))
        ]
    if differ := differ or [name for name, v in parameters.items() if not np.isfinite(v).all()]:
        raise DataError(
            f"The draws of {listed(sorted(differ))} are missing, or are those of another model: "
            f"other data, γ, cuts, prior or constraint. {_REMEDY}"
        )
    return parameters


def _far_apart(ours: Floats, theirs: Floats) -> bool:
    (low, middle, high), (lower, centre, upper) = (
        np.quantile(draws, [0.16, 0.5, 0.84], axis=0) for draws in (ours, theirs)
    )
    spreads = np.sort([high - low, upper - lower], axis=0) / 2
    moved = np.abs(middle - centre) > _FARTHEST_MEAN * spreads[1]
    return bool((moved | (spreads[1] > _WIDEST_RATIO * spreads[0])).any())


def _density_of(graph: Any) -> Callable[[Floats], float]:
    """That of x, without waiting for a compiler."""
    logp = graph.compile_logp(mode="FAST_COMPILE")
    return np.errstate(all="ignore")(lambda x: logp({"x": x}))


def _require_our_density(x: Floats, recorded: Floats, density: Callable[[Floats], float]) -> None:
    """Catch draws of a twin with other edits. Some samplers record minus the log density."""
    ours = np.array([density(point) for point in x[0, :_CHECKED_DRAWS]])
    theirs = recorded[0, :_CHECKED_DRAWS]
    if min(np.std(theirs - ours), np.std(theirs + ours)) > 0.01:
        raise DataError(
            f"These draws were made under another density, as before or after an edit. {_REMEDY}"
        )


def _statistics(group: xr.Dataset, posterior: xr.Dataset) -> dict[str, Any]:
    """The numeric ones, under ArviZ's names."""
    found = {}
    for name, values in group.items():
        if values.dtype.kind in "biuf" and {"chain", "draw"} <= set(values.dims):
            others = [dim for dim in values.dims if dim not in ("chain", "draw")]
            own = values.max(others).transpose("chain", "draw").to_numpy()
            if own.shape == (posterior.sizes["chain"], posterior.sizes["draw"]):
                found[STATISTICS.get(str(name), str(name))] = own
    if "n_steps" in found:
        found.setdefault("reached_max_treedepth", found["n_steps"] == _DEEPEST_TREE)
    return found
