"""Numba functions of arrays as C functions of a flat vector, cached across processes and data sets.

An *entry point* is a generated wrapper, ``status = entry(x, out, table)``. The table lists where
each array lies and what shape it has, so the machine code depends on neither. There are three kinds
of array:

- *moving* arrays are the pieces of ``x``, and differ at every call;
- *held* arrays, such as data, lie at addresses of their own;
- *results* are the pieces of ``out``.
"""

import gc
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from custom_steps.compiler.cache import DiskCache, c_function, cached_c_function, source_digest
from custom_steps.compiler.pointers import (
    HEADER_WORDS,
    SIGNATURE,
    WIDTH,
    WORD,
    as_pointer,
    doubles,
    words,
)

Shapes = Sequence[tuple[int, ...]]
_OPENING = "def entry(x, out, address):\n    table = words(address)\n"
_SOURCE = source_digest(__name__)


class ArrayType(NamedTuple):
    """All that machine code knows of an array before it is called."""

    dtype: str
    ndim: int


class EntryPoint(NamedTuple):
    """A compiled wrapper."""

    function: Any  # Numba's C function
    disk: DiskCache | None  # where it is cached, unless it cannot be

    @property
    def address(self) -> int:
        return self.function.address


def defined(source: str, name: str, namespace: dict[str, Any]) -> Callable:
    """Run generated source with ``namespace`` as its globals, and return its function ``name``."""
    exec(source, namespace)
    return namespace.pop(name)


def _packed(shapes: Shapes) -> list[int]:
    """Return the offset in bytes and then the shape of each array, when they lie end to end."""
    offsets = itertools.accumulate(map(math.prod, shapes), initial=0)
    return [word for offset, shape in zip(offsets, shapes) for word in (WORD * offset, *shape)]


def argument_table(
    code: EntryPoint, width: int, moving: Shapes, held: Sequence[np.ndarray], results: Shapes = ()
) -> np.ndarray:
    """Build the table with which to call an entry point.

    After the header come the moving arrays, the held ones and the results. Each has a word for its
    place and then a word for the length of each axis. The place is an offset into ``x`` or ``out``,
    or the address of a held array, which must therefore outlive the table.
    """
    addresses = [word for array in held for word in (array.ctypes.data, *array.shape)]
    header = [code.address, width]
    return np.array([*header, *_packed(moving), *addresses, *_packed(results)], np.int64)


def _entry_point(
    key: str | None, source: str, function: Callable[[], Any], on_trial: bool
) -> EntryPoint:
    """Compile the wrapper in ``source``. Only if the cache lacks it is ``function()`` called."""
    namespace = {"np": np, "carray": numba.carray, "as_pointer": as_pointer}
    namespace |= {"doubles": doubles, "words": words}
    namespace["__name__"] = __name__  # Numba imports this module to load the cached copy
    entry = defined(source, "entry", namespace)
    disk = DiskCache(f"entry {key} {source} {_SOURCE}", on_trial) if key else None
    if disk and (code := cached_c_function(entry, SIGNATURE, disk)):
        return EntryPoint(code, disk)
    with _fewer_collections():
        namespace["function"] = function()
        code = c_function(entry, SIGNATURE, disk) if disk else numba.cfunc(SIGNATURE)(entry)
    return EntryPoint(code, disk)


def graph_code(
    key: str | None,
    function: Callable[[], Any],
    moving: Sequence[int],
    held: Sequence[ArrayType],
    results: int,
) -> EntryPoint:
    """Wrap a compiled graph, whose ``results`` arrays are copied into ``out`` one after another.

    ``function()`` builds the graph's Numba function, and ``moving`` has the number of dimensions of
    each array in ``x``. New code goes to disk only once it is approved.
    """
    writes = "".join(
        f"    flat{i} = np.asarray(results[{i}]).ravel()\n"
        f"    for j in range(min(len(flat{i}), table[{WIDTH}] - end)):\n"
        f"        doubles(out)[end + j] = flat{i}[j]\n"
        f"    end += len(flat{i})\n"
        for i in range(results)
    )
    source = (
        f"{_OPENING}    try:\n"
        f"        results = function(*({_arguments(moving, held)}))\n"
        "    except Exception:\n"
        "        return 1\n"
        f"    end = 0\n{writes}"
        f"    return 0 if end == table[{WIDTH}] else 1\n"
    )
    return _entry_point(key, source, function, on_trial=True)


@cache
def kernel_code(
    op: Any, moving: tuple[int, ...], held: Sequence[ArrayType], results: tuple[int, ...]
) -> EntryPoint:
    """Wrap a `KernelOp`'s kernel. ``moving`` and ``results`` give each array's dimensions."""
    source = f"{_OPENING}    return 0 if function(*({_arguments(moving, held, results)})) else 1\n"
    return _entry_point(op.cache_token, source, lambda: op.kernel, on_trial=False)


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Collect garbage less often. Compiling would otherwise spend a tenth of its time on it."""
    thresholds = gc.get_threshold()
    youngest, *_ = thresholds  # 0 means that collection is off
    gc.set_threshold(max(youngest, 200_000) if youngest else 0)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _arguments(
    moving: Sequence[int], held: Sequence[ArrayType], results: Sequence[int] = ()
) -> str:
    """Write the source of the tuple of arrays that an `argument_table` describes."""
    arrays = [("x + ", ArrayType("float64", ndim)) for ndim in moving]
    arrays += [("", kind) for kind in held]
    arrays += [("out + ", ArrayType("float64", ndim)) for ndim in results]
    arguments = []
    slot = HEADER_WORDS
    for base, (dtype, ndim) in arrays:
        shape = "".join(f"table[{slot + 1 + axis}], " for axis in range(ndim))
        name = np.dtype(dtype).type.__name__.replace("bool", "bool_")
        arguments.append(f"carray(as_pointer({base}table[{slot}]), ({shape}), np.{name})")
        slot += 1 + ndim
    # Python compiles a call or tuple of over 30 items to code that Numba does not support.
    return " + ".join(f"({', '.join(batch)},)" for batch in itertools.batched(arguments, 20))
