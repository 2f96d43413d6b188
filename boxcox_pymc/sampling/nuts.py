"""NUTS on the change of variables, through nutpie."""

from ..kernel.target import Target, in_user_units
from ..model.draws import Samples
from ..model.specification import Specification
from ..support.progress import Report
from ..support.settings import Settings, short_seed
from .nutpie_bridge import run_nutpie


def sample_nuts(specification: Specification, settings: Settings, report: Report) -> Samples:
    """Draw from the posterior of the density that ``model.pymc_model`` holds."""
    run = run_nutpie(
        Target.of(specification),
        len(specification.partition),
        settings.thin,
        report,
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores, settings.chains),
        seed=short_seed(settings.random_seed, 64),
        target_accept=settings.target_accept,
    )
    return Samples(in_user_units(specification, run.theta, run.log_baseline), run.statistics)
