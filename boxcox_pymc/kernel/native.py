"""Hand named tuples of arrays to compiled functions by their addresses.

nutpie passes its callback one address, and Numba would optimise a function all over again for each
caller that knew it by name. A tuple's annotations give its layout, so no order is kept by hand.
Nothing is copied: whoever hands over a tuple keeps it alive.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, get_type_hints

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from ..model.coordinates import Matrix
from ..support.arrays import Floats, Ints
from .compiling import c_callback

_TYPES = {
    float: types.float64,
    int: types.int64,
    slice: types.slice2_type,
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    Matrix: types.float64[:, ::1],
}
_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")


def laid_out(value: Any) -> Ints:
    """A named tuple as Numba holds it in memory."""
    return np.array(list(_words(value, type(value))), np.int64)


def native(function: Callable[[int], float]) -> Any:
    """Compile a function of one tuple's address, for `call` and for its own ``ctypes``."""
    return c_callback(function, types.float64(types.int64))


def loader(kind: Any) -> Any:
    """A function for compiled code, from an address to the named tuple of this kind there."""

    @intrinsic
    def load(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if context.data_model_manager[_TYPES[Floats]]._fields != _ARRAY_FIELDS:
                raise RuntimeError("This Numba lays out arrays in a new way. Install an older one.")
            pointer = context.get_value_type(signature.return_type).as_pointer()
            value = builder.load(builder.inttoptr(arguments[0], pointer))
            return impl_ret_borrowed(context, builder, signature.return_type, value)

        return _numba_type(kind)(types.int64), generate

    return load


@intrinsic
def call(typing_context: Any, function: Any, value: Any) -> Any:
    """Call the `native` function at an address with a tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = cgutils.ir.IntType(64)
        kind = cgutils.ir.FunctionType(cgutils.ir.DoubleType(), [word]).as_pointer()
        address = builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[1]), word)
        return builder.call(builder.inttoptr(arguments[0], kind), [address])

    return types.float64(types.int64, value), generate


def _numba_type(kind: Any) -> Any:
    if kind in _TYPES:
        return _TYPES[kind]
    fields = _fields(kind).values()
    return types.BaseTuple.from_types([_numba_type(own) for own in fields], kind)


def _words(value: Any, kind: Any) -> Iterator[int]:
    if kind in (float, int):
        yield np.array(value, _TYPES[kind].name).view(np.int64).item()
    elif kind is slice:
        yield from (value.start, value.stop, 1)
    elif kind in _TYPES:
        wanted = _TYPES[kind]
        alike = value.dtype == wanted.dtype.name and value.ndim == wanted.ndim
        if not (alike and value.flags.c_contiguous):
            raise TypeError(f"The kernel takes {wanted}, not {value.dtype} of shape {value.shape}.")
        strides = [8 * value.shape[-1], 8][-value.ndim :]
        yield from (0, 0, value.size, 8, value.ctypes.data, *value.shape, *strides)
    else:
        for name, own in _fields(kind).items():
            yield from _words(getattr(value, name), own)


@cache
def _fields(kind: Any) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)
