"""NUTS on the compiled kernel, through nutpie."""

from ..kernel.target import Target
from ..model.draws import Samples
from ..support.progress import Report
from ..support.settings import Settings, short_seed
from .nutpie_bridge import run_nutpie
from .thinning import thinned_statistics


def sample_nuts(target: Target, report: Report, settings: Settings) -> Samples:
    """Draw from the density of an unedited ``model.pymc_model``, without compiling that graph."""
    x, statistics = run_nutpie(
        target,
        report,
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores, settings.chains),
        seed=short_seed(settings.random_seed, 64),
        target_accept=settings.target_accept,
    )
    parameters = target.parameters(x[:, settings.thin - 1 :: settings.thin], settings.cores)
    return Samples(parameters, thinned_statistics(statistics, settings.thin))
