"""Addresses in compiled code. A native function is ``status = f(x, out, table)``, of addresses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from custom_steps.compiler.cache import inner, kernel

SIGNATURE = types.int64(types.int64, types.int64, types.int64)
allocate = types.ExternalFunction("malloc", types.int64(types.int64))
free = types.ExternalFunction("free", types.void(types.int64))


def _cast_to(pointer: Any) -> Callable:
    @intrinsic
    def cast(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(types.int64), generate

    return cast


def _caller(result: Any, *parameters: Any) -> Callable:
    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            kinds = [context.get_value_type(kind) for kind in (result, *parameters)]
            function = builder.inttoptr(given[0], ir.FunctionType(kinds[0], kinds[1:]).as_pointer())
            values = [builder.extract_value(given[1], i) for i in range(len(parameters))]
            return builder.call(function, values)

        return result(types.int64, types.Tuple(parameters)), generate

    return call


as_pointer = _cast_to(types.voidptr)  # for ``numba.carray``
doubles, words = _cast_to(types.CPointer(types.float64)), _cast_to(types.CPointer(types.int64))
call_address = _caller(types.int64, types.int64, types.int64, types.int64)
call_special = _caller(types.float64, types.float64, types.int64)  # one of SciPy's Cython functions


@inner()
def call_native(table: np.ndarray, x: np.ndarray, out: np.ndarray) -> int:
    """Evaluate the function that ``table`` describes. A result other than 0 means it raised."""
    return call_address(table[0], (x.ctypes.data, out.ctypes.data, table.ctypes.data))


@kernel(nogil=True)
def call_rows(table: np.ndarray, x: np.ndarray, out: np.ndarray) -> int:
    failures = 0
    for row in range(len(x)):
        failures += call_native(table, x[row], out[row])
    return failures
