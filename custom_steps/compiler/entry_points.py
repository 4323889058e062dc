"""Numba functions of arrays as C functions of a flat vector, cached across processes and data sets.

The function is ``status = f(x, out, table)``. The table lists where each argument lies and what
shape it has, so the machine code depends on neither.
"""

import gc
import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.errors import TypingError
from pytensor.link.numba.cache import compile_numba_function_src

from custom_steps.compiler.cache import DiskCache, c_function, source_digest
from custom_steps.compiler.pointers import SIGNATURE, as_pointer, doubles

_loaded: dict[str, Any] = {}


def argument_table(
    code: Any, width: int, shapes: Sequence[tuple[int, ...]], held: Sequence[np.ndarray]
) -> np.ndarray:
    """For arguments of these shapes in ``x``, and then arrays that must outlive the table."""
    table, offset = [code.address, width], 0
    for shape in shapes:
        table += [8 * offset, *shape]
        offset += math.prod(shape)
    for array in held:
        table += [array.ctypes.data, *array.shape]
    return np.array(table, np.int64)


def entry_point(
    key: str | None,
    function: Callable[[], Any],
    moving: Sequence[int],
    held: Sequence[tuple[str, int]],
    results: int | None,
) -> Any:
    """The C function around ``function()``, which is only asked for if the cache lacks ``key``.

    ``moving`` gives the dimensions of the arguments in ``x``, and ``held`` the types and dimensions
    of the others. ``results`` counts the arrays returned, and is None for one outside a tuple.
    """
    source = _source(moving, held, results)
    if key is not None:
        key = hashlib.sha256(repr((key, source, source_digest(__name__))).encode()).hexdigest()
        if key in _loaded:
            return _loaded[key]
    namespace = {"np": np, "carray": numba.carray, "as_pointer": as_pointer, "doubles": doubles}
    namespace["__name__"] = __name__  # Numba imports this module to load the cached copy
    entry = compile_numba_function_src(source, "entry", namespace)
    disk, code = DiskCache(f"entry {key}") if key else NullCache(), None
    with suppress(TypingError):  # `function` is undefined, so only a cached copy succeeds
        code = c_function(entry, SIGNATURE, disk)
    if code is None:
        with _fewer_collections():
            namespace["function"] = function()
            code = c_function(entry, SIGNATURE, disk)
    if key is not None:
        _loaded[key] = code
    return code


def kernel_code(op: Any, moving: Sequence[int], held: Sequence[tuple[str, int]]) -> Any:
    results = len(op.outputs_like) if op.outputs_like[1:] else None
    return entry_point(op.cache_token, lambda: op.kernel, moving, held, results)


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Compiling makes millions of small objects, and collecting them takes a tenth of its time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 200_000) if thresholds[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _source(moving: Sequence[int], held: Sequence[tuple[str, int]], results: int | None) -> str:
    """Unpack the table, call the function, write its results."""
    arguments, slot = [], 2
    for i, (dtype, ndim) in enumerate([*(("float64", ndim) for ndim in moving), *held]):
        address = f"x + table[{slot}]" if i < len(moving) else f"table[{slot}]"
        shape = "".join(f"table[{slot + 1 + axis}], " for axis in range(ndim))
        name = np.dtype(dtype).type.__name__.replace("bool", "bool_")
        arguments.append(f"carray(as_pointer({address}), ({shape}), np.{name})")
        slot += 1 + ndim
    # Python compiles a call or tuple of over 30 items to code that Numba does not support.
    joined = " + ".join(f"({', '.join(batch)},)" for batch in itertools.batched(arguments, 20))
    writes = "".join(
        f"    for value in np.asarray({result}).flat:\n"
        "        if end < table[1]:\n"
        "            out[end] = value\n"
        "        end += 1\n"
        for result in (
            ["results"] if results is None else map("results[{}]".format, range(results))
        )
    )
    return (
        "def entry(x, out_address, table_address):\n"
        f"    table = carray(as_pointer(table_address), ({slot},), np.int64)\n"
        "    try:\n"
        f"        results = function(*({joined}))\n"
        "    except Exception:\n"
        "        return 1\n"
        f"    out, end = doubles(out_address), 0\n{writes}"
        "    return 0 if end == table[1] else 1\n"
    )
