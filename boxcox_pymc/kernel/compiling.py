"""How we call Numba. Nothing is compiled until it is first used."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops run in vector registers. NaN and ∞ keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Every file that holds compiled code, or a constant that compiled code reads.
COMPILED_SOURCES = ("kernel/*.py", "sampling/*.py", "model/hazard.py", "model/coordinates.py")


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk."""
    return _cached_if_possible(function, numba.njit, nogil=True, no_cfunc_wrapper=True)


def c_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function that native code calls, and keep it on disk."""
    return _cached_if_possible(function, numba.cfunc, signature)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls, into its callers.

    Were it not inlined, the process that compiled it would run one copy and later processes the
    cached copy, which rounds its sums differently: one seed would give two sets of draws.
    It counts no references, which is faster, and so cannot make or return arrays.
    """
    return numba.njit(_nrt=False, **_OPTIONS, **_INLINED)(function)


def allocating(function: Function) -> Function:
    """`inner`, for a function that may make or return arrays."""
    return numba.njit(_nrt=True, **_OPTIONS, **_INLINED)(function)


def scalar(function: Function) -> Function:
    """Compile a function of numbers into its callers' loops, with its arithmetic in order."""
    options = _OPTIONS | {"fastmath": {"contract"}}
    return numba.njit(_nrt=False, **options, **_INLINED)(function)


@cache
def _digest_of_sources() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for pattern in COMPILED_SOURCES:
        for source in sorted(package.glob(pattern)):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _cached_if_possible(function: Any, decorator: Any, *signature: Any, **options: Any) -> Any:
    # Numba watches the function's own file only, not those that it inlines. It names the cache
    # after the function, so this name starts a new one whenever any compiled source changes.
    function.__qualname__ += f"_{_digest_of_sources()}"
    try:
        return decorator(*signature, cache=True, **_OPTIONS, **options)(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        # Neither the package's folder nor the user's cache folder can be written to.
        return decorator(*signature, **_OPTIONS, **options)(function)
