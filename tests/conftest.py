"""Data and fits that many tests share."""

import gc
import os
import pickle
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings

import boxcox_pymc as bc
from boxcox_pymc.sampling.preparing import prepare

from .cohorts import allowing, only_the_constraint, plain_model
from .expected import E1690, GBSG2

PUBLISHED = {"intervals": (1, 5, 10), "constraint": "paper"}  # the grid of the references

gc.set_threshold(50_000)  # with so many libraries loaded, each full collection is slow
matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking would refit for minutes
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_xdist_setupnodes():
    prepare()  # or else every worker would compile the kernel for itself


@pytest.fixture(scope="session")
def e1690_file():
    beside = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("BOXCOX_PYMC_E1690") or beside)
    path = path / "e1690.missing.dat" if path.is_dir() else path
    if not path.is_file():
        reason = "E1690 is not in ../shared/data, and BOXCOX_PYMC_E1690 does not point to it"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


@pytest.fixture(scope="session")
def e1690(e1690_file):
    return bc.datasets.load_e1690(e1690_file)


@pytest.fixture
def gbsg2():
    return bc.datasets.load_gbsg2()


@pytest.fixture(scope="session")
def gbsg2_grid(tmp_path_factory):
    """Fitted by the first of this run's workers that needs it."""
    own = tmp_path_factory.getbasetemp()
    shared = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "grid.pickle"
    if shared.exists():
        return pickle.loads(shared.read_bytes())
    with allowing(bc.MisfitWarning):
        grid = bc.fit_grid(GBSG2, bc.datasets.load_gbsg2(), **PUBLISHED, random_seed=1)
    (own / "grid.part").write_bytes(pickle.dumps(grid))
    (own / "grid.part").replace(shared)
    return grid


@pytest.fixture(scope="session")
def e1690_grid(e1690):
    with allowing(bc.MisfitWarning):
        return bc.fit_grid(E1690, e1690, **PUBLISHED, random_seed=1)


@pytest.fixture(scope="session")
def paper_grid(e1690):
    """With twice the paper's 10,000 draws: the references' noise uses much of the tolerance."""
    prior = bc.YinIbrahimPrior("treatment")
    with allowing(bc.MisfitWarning):
        return bc.fit_grid(E1690, e1690, prior=prior, draws=5000, random_seed=1)


@pytest.fixture(scope="session")
def fit():
    with only_the_constraint(), allowing(bc.MisfitWarning):
        return plain_model(GBSG2, bc.datasets.load_gbsg2(), 0.5, 5).fit(random_seed=1)


@pytest.fixture(scope="session")
def free_fit():
    with (
        pytest.warns(bc.SamplingWarning, match="^The constraint decides this fit"),
        allowing(bc.MisfitWarning),
    ):
        return plain_model(GBSG2, bc.datasets.load_gbsg2(), "estimate", 5).fit(random_seed=1)


@pytest.fixture
def pyplot():
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")
