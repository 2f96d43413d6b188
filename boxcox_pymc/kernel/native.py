"""Reach arrays and functions by their addresses, from compiled code."""

from typing import Any

from numba import types
from numba.core.cgutils import ir
from numba.extending import intrinsic


@intrinsic
def doubles_at(typing_context: Any, address: Any) -> Any:
    """A pointer to doubles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.double)(address), generate


@intrinsic
def call(typing_context: Any, address: Any, integers: Any) -> Any:
    """Call a C function that takes a tuple's 64-bit integers and returns nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_value(arguments[1], n) for n in range(len(integers))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(address, types.UniTuple(types.int64, len(integers))), generate
