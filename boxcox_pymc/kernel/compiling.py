"""How we call Numba. Nothing is compiled until it is first used."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops run in vector registers. NaN and ∞ keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Beside a function's own folder, the files that hold code or constants which it may inline.
SHARED_SOURCES = ("kernel/*.py", "model/hazard.py", "model/coordinates.py")
# For a constant argument: Numba would compile the function again for a literal's own type.
as_variable: Any = numba.int64
_PACKAGE = Path(__file__).parents[1]


class _ForInlining(Compiler):  # type: ignore[misc]
    """Leave a function to be optimised once, inside the entry point that it ends up in.

    Numba would optimise it and make machine code of it on its own, and again in each caller up the
    chain, which doubles the wait for a first fit. A Numba without these hooks still does that.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        hooks = "_optimize_final_module", "_get_module_for_linking", "_final_module", "_finalized"
        if all(hasattr(library, name) for name in hooks):
            library._optimize_final_module = partial(_set_aside, library)
            self.state.library = library
        return super().compile_extra(function)

    # CPython keeps frames in blocks of 16 kB, and maps a new one for every call across an edge,
    # where Numba's deep stack often lies. A frame this large brings a block with room for the rest.
    compile_extra.__code__ = compile_extra.__code__.replace(co_stacksize=2**16)


def _set_aside(library: Any) -> None:
    library._finalized = True
    library._get_module_for_linking()  # which keeps a copy for the callers
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"


_INLINED = {
    "forceinline": True,
    "no_rewrites": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _ForInlining,
}


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk."""
    return _cached_if_possible(function, numba.njit, nogil=True, no_cfunc_wrapper=True)


def c_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function that native code calls, and keep it on disk."""
    return _cached_if_possible(function, numba.cfunc, signature)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls, into its callers.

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


def is_compiled(function: Callable[..., Any]) -> bool | None:
    """Whether the disk cache seems to hold a function, or None if it never can."""
    function = inspect.unwrap(function)
    try:
        folder = Path(FunctionCache(function).cache_path)
    except RuntimeError:
        return None
    version = "".join(map(str, sys.version_info[:2]))
    return any(folder.glob(f"*.{_versioned_name(function)}-*.py{version}*.nbi"))


def _versioned_name(function: Callable[..., Any]) -> str:
    """Numba watches the function's own file only, not those that it inlines.

    It names the cache after the function, so this name starts a new one whenever any changes.
    """
    return f"{function.__name__}_{_digest_of_sources(Path(inspect.getfile(function)).parent)}"


@cache
def _digest_of_sources(folder: Path) -> str:
    shared = (source for pattern in SHARED_SOURCES for source in _PACKAGE.glob(pattern))
    sources = sorted({*shared, *folder.glob("*.py")})
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]


def _cached_if_possible(function: Any, decorator: Any, *signature: Any, **options: Any) -> Any:
    function.__qualname__ = _versioned_name(function)
    try:
        return decorator(*signature, cache=True, **_OPTIONS, **options)(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        # Neither the package's folder nor the user's cache folder can be written to.
        return decorator(*signature, **_OPTIONS, **options)(function)
