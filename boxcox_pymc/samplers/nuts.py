"""NUTS on the change of variables, through nutpie."""

from ..density.target import Target, in_user_units
from ..specification import Specification
from .nutpie_bridge import run_nutpie
from .settings import Report, Samples, Settings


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
        seed=settings.random_seed,
        target_accept=settings.target_accept,
    )
    return Samples(in_user_units(specification, run.theta, run.log_baseline), run.statistics)
