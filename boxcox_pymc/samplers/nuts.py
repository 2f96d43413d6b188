"""NUTS on the change of variables, through nutpie."""

from ..density.target import Target, in_user_units
from ..specification import Specification
from ..threads import one_blas_thread
from .nutpie_bridge import run_nutpie
from .settings import Report, Samples, Settings


def sample_nuts(specification: Specification, settings: Settings, report: Report) -> Samples:
    """Draw from the posterior of the density that ``model.pymc_model`` holds."""
    target = Target.of(specification)
    run = run_nutpie(
        target,
        len(specification.partition),
        report,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores, settings.chains),
        seed=settings.random_seed,
        target_accept=settings.target_accept,
    )
    with one_blas_thread():
        theta = target.centre + run.x @ target.factor.T
    return Samples(in_user_units(specification, theta, run.log_baseline), run.statistics)
