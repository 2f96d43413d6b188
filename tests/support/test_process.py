"""What happens at import, at compile time, on Ctrl-C and without a disk cache."""

import inspect
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import event
from numba.core.dispatcher import Dispatcher

import boxcox_pymc as bc
from boxcox_pymc.kernel.compiling import SHARED_SOURCES
from boxcox_pymc.sampling import preparing

from ..cohorts import FORMULA, plain_model, random_cohort


def python(*arguments, **options):
    command = [sys.executable, "-W", "error", *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_import_compiles_nothing_and_leaves_heavy_packages_alone():
    script = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import boxcox_pymc
print(len(compiled.buffer), {"matplotlib", "pymc", "arviz", "nutpie"} & set(sys.modules))
"""
    assert python("-c", script) == "0 set()\n"


@pytest.mark.parametrize("method", ["nuts", pytest.param("gibbs", marks=pytest.mark.slow)])
def test_later_fits_compile_nothing(method):
    def fit(seed, n, gamma, **options):
        model = plain_model(FORMULA, random_cohort(seed, n), gamma, **options)
        model.fit(method=method, random_seed=1)

    fit(1, 300, 0.5)
    with event.install_recorder("numba:compile") as compiled:
        fit(2, 300, 0.3)
        fit(3, 400, 0, intervals=2, strata="site")
    assert compiled.buffer == []


@pytest.mark.slow
def test_threads_that_start_cold_load_the_kernel_once_and_leave_all_as_it_was():
    script = """
import warnings
from concurrent.futures import ThreadPoolExecutor
from numba.core import ccallback
from threadpoolctl import threadpool_info
import boxcox_pymc as bc

built, build = [], ccallback.CFunc.compile
ccallback.CFunc.compile = lambda self: (built.append(self.__name__), build(self))
trial, before = bc.datasets.load_gbsg2()[:100], threadpool_info()
def fit(seed):
    return bc.BoxCoxHazard("Surv(time, event) ~ age", trial, 0, 1).fit(random_seed=seed % 2)
with ThreadPoolExecutor(4) as pool:
    fits = list(pool.map(fit, range(4)))
    assert all(own in threadpool_info() for own in before)
assert built and len(built) == len(set(built)), built
assert fits[0].summary().equals(fits[2].summary())
try:
    warnings.warn("still an error")
except UserWarning:
    print("done")
"""
    assert python("-c", script) == "done\n"


@pytest.mark.slow
def test_the_second_process_caches_the_likelihood_without_the_rest_of_the_package(tmp_path):
    """A fit would only wait longer if it failed, so no other test can tell."""
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python("-c", f"{preparing._JOB}print('pandas' in sys.modules)", env=cold) == "False\n"
    script = """
from boxcox_pymc.kernel import likelihood, rates
print(rates.native_rates().cache_hits, likelihood.native_likelihood().cache_hits)
"""
    assert python("-c", script, env=cold) == "1 1\n"


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("method", ["nuts", pytest.param("gibbs", marks=pytest.mark.slow)])
def test_ctrl_c_stops_a_fit_that_would_take_hours(method):
    script = f"""
import os, signal, boxcox_pymc as bc
from contextlib import contextmanager
signal.signal(signal.SIGINT, signal.default_int_handler)
@contextmanager
def interrupting(*options):
    yield lambda share, doing=None: share > 0 and os.kill(os.getpid(), {signal.SIGINT.value})
bc.api.model.progress_bar = interrupting
trial = bc.datasets.load_gbsg2().sample(100_000, replace=True)
try:
    bc.BoxCoxHazard("Surv(time, event) ~ age", trial, 0.7, 5).fit(tune=1_000_000, method={method!r})
except KeyboardInterrupt:
    print("stopped")
"""
    assert python("-c", script, timeout=600) == "stopped\n"


@pytest.mark.slow
def test_a_read_only_install_gives_the_same_draws_without_its_disk_cache(tmp_path):
    """Files stand where the cache folders would go, which stops the root user too."""
    package = copy_of_package(tmp_path, "__pycache__")
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / "numba").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    script = """
import boxcox_pymc as bc
model = bc.BoxCoxHazard("Surv(time, event) ~ age + size", bc.datasets.load_gbsg2(), 0.5, 5)
scores = [model.fit(method=name, random_seed=1).scores()["lpml"] for name in ("nuts", "gibbs")]
"""
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONUTF8": "1"}
    printed = python("-c", f"{script}print(bc.__file__, scores)", cwd=tmp_path, env=environment)
    assert printed.startswith(str(package))
    exec(script, here := {})
    assert printed.endswith(f"{here['scores']}\n")
    assert not list(tmp_path.rglob("*.nbi"))


def copy_of_package(folder, *without):
    package = folder / "boxcox_pymc"
    shutil.copytree(Path(bc.__file__).parent, package, ignore=shutil.ignore_patterns(*without))
    return package


def test_the_cache_key_covers_every_file_whose_compiled_code_another_folder_imports():
    package = Path(bc.__file__).parent
    shared = {source for pattern in SHARED_SOURCES for source in package.glob(pattern)}
    borrowed = {
        Path(inspect.getfile(value.py_func))
        for name, module in list(sys.modules.items())
        if name.startswith("boxcox_pymc.")
        for value in vars(module).values()
        if isinstance(value, Dispatcher)
        and Path(inspect.getfile(value.py_func)).parent != Path(module.__file__).parent
        and any(
            isinstance(own, Dispatcher) and own.__module__ == name for own in vars(module).values()
        )
    }
    assert len(borrowed) > 1
    assert borrowed <= shared


@pytest.mark.slow
def test_an_upgrade_that_changes_an_inlined_file_is_not_served_from_the_old_cache(tmp_path):
    preparing.prepare()  # so that the copy has a cache
    inlined = copy_of_package(tmp_path, "*.pyc*", "*.tmp.*") / "kernel" / "hazard.py"
    script = """
import boxcox_pymc as bc
data = bc.simulate({"x": [0.0] * 300}, {}, gamma=0, baseline=1, random_seed=1)
model = bc.BoxCoxHazard("Surv(time, event) ~ 1", data, 0, 1)
print(model.fit(random_seed=1).summary()["mean"].item())
"""
    before = float(python("-c", script, cwd=tmp_path))
    source, slope = inlined.read_text("utf-8"), "return exp(log_power * (1 / gamma - 1))"
    assert slope in source
    inlined.write_text(source.replace(slope, f"{slope} / 2"), "utf-8")
    assert float(python("-c", script, cwd=tmp_path)) == pytest.approx(2 * before, rel=0.02)
