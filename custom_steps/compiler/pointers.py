"""Addresses in compiled code, and the one convention by which native functions are called.

Every native function is ``status = f(x, out, table)``, and takes three addresses. It reads the flat
vector ``x``, writes its results to ``out``, and returns 0 unless it failed.

The *table* is an array of 64-bit words. Its header says where ``f`` is and how long ``out`` is, so
a sampler needs nothing but the table to call any model. The words after the header are the
function's own: see `machine.TapeTable` and `entry_points.argument_table`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from custom_steps.compiler.cache import inner, kernel

WORD = 8  # bytes in a double, an integer or an address
CODE_ADDRESS = 0  # the word of a table that holds its function's address
WIDTH = 1  # the word of a table that holds the length of ``out``
HEADER_WORDS = 2

SIGNATURE = types.int64(types.int64, types.int64, types.int64)
allocate = types.ExternalFunction("malloc", types.int64(types.int64))
free = types.ExternalFunction("free", types.void(types.int64))


def _cast_to(pointer: Any) -> Callable:
    """Make a function for compiled code that turns an address into a pointer of this type."""

    @intrinsic
    def cast(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(types.int64), generate

    return cast


def reader_of(record: Any) -> Callable:
    """Make a function for compiled code that reads a NamedTuple of integers from an address."""
    kind = types.NamedUniTuple(types.int64, len(record._fields), record)

    @intrinsic
    def read(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(kind).as_pointer()
            return builder.load(builder.inttoptr(arguments[0], pointer))

        return kind(types.int64), generate

    return read


def _caller(result: Any, *parameters: Any) -> Callable:
    """Make ``call(address, arguments)``, by which compiled code calls a C function of this type."""

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            location, packed = given
            returned, *taken = map(context.get_value_type, (result, *parameters))
            function = builder.inttoptr(location, ir.FunctionType(returned, taken).as_pointer())
            values = [builder.extract_value(packed, i) for i in range(len(parameters))]
            return builder.call(function, values)

        return result(types.int64, types.Tuple(parameters)), generate

    return call


as_pointer = _cast_to(types.voidptr)  # for ``numba.carray``
doubles = _cast_to(types.CPointer(types.float64))
words = _cast_to(types.CPointer(types.int64))
call_address = _caller(types.int64, types.int64, types.int64, types.int64)
# SciPy's Cython functions take a flag after their argument, which is always 0 here.
call_special = _caller(types.float64, types.float64, types.int64)


@inner()
def call_native(table: np.ndarray, x: np.ndarray, out: np.ndarray) -> int:
    """Evaluate the function that ``table`` describes. A result other than 0 means it raised."""
    return call_address(table[CODE_ADDRESS], (x.ctypes.data, out.ctypes.data, table.ctypes.data))


@kernel(nogil=True)
def call_rows(table: np.ndarray, x: np.ndarray, out: np.ndarray) -> int:
    """Evaluate the function at each row of ``x``, and return the number of rows that failed."""
    failures = 0
    for row in range(len(x)):
        failures += call_native(table, x[row], out[row])
    return failures
