"""Have the sampler ready: loaded from disk, or the first time compiled on two cores."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..kernel import likelihood, rates
from ..kernel.density import native_density
from ..support import compat
from ..support.threads import available_cores, once
from .nutpie_bridge import callbacks

# Stages 2 and 3 need no tables, so the package's __init__ and its imports are left out.
_JOB = """
import gc, importlib.util as util, sys
gc.disable()
sys.modules["boxcox_pymc"] = util.module_from_spec(util.find_spec("boxcox_pymc"))
from boxcox_pymc.kernel import likelihood, rates
rates.native_rates(), likelihood.native_likelihood()
gc.freeze()
"""


@once
def prepare() -> None:
    """Compile the kernel and import the sampler.

    Not in two threads: Numba records warnings while it types a function, and an import that ran
    beside it could leave every later warning recorded and never shown.
    """
    with _without_collecting_garbage(), _likelihood_compiled_elsewhere():
        native_density()
        callbacks()
        compat.import_nutpie()
    rates.native_rates()
    likelihood.native_likelihood()


@contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """Compiling and importing keep most of what they make, and spend a tenth of the time on it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextmanager
def _likelihood_compiled_elsewhere() -> Iterator[None]:
    """Numba compiles one thing at a time, so another process caches the likelihood on disk.

    If it cannot, nothing is lost but the time.
    """
    helper, python = None, sys.executable or ""
    can_help = available_cores() > 1 and Path(python).name.startswith("python")
    if can_help and rates.is_cached() is False:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with suppress(OSError):
            none = subprocess.DEVNULL
            helper = subprocess.Popen(
                [python, "-P", "-c", _JOB], env=environment, stdin=none, stdout=none, stderr=none
            )
    try:
        yield
        if helper:
            helper.wait()
    finally:
        if helper:
            helper.kill()
            helper.wait()
