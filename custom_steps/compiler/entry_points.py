"""Numba functions of arrays as C functions of a flat vector, cached across processes and data sets.

The function is ``status = f(x, out, table)``. The table lists where each argument lies and what
shape it has, so the machine code depends on neither.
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
from custom_steps.compiler.pointers import SIGNATURE, as_pointer, doubles, words

Held = Sequence[tuple[str, int]]  # the type and dimensions of each array that is not in x
Shapes = Sequence[tuple[int, ...]]
_OPENING = "def entry(x, out, address):\n    table = words(address)\n"
_SOURCE = source_digest(__name__)


class EntryPoint(NamedTuple):
    function: Any  # Numba's C function
    disk: DiskCache | None

    @property
    def address(self) -> int:
        return self.function.address


def defined(source: str, name: str, namespace: dict[str, Any]) -> Callable:
    """The function that generated source defines, with ``namespace`` as its globals."""
    exec(source, namespace)
    return namespace.pop(name)


def _packed(shapes: Shapes) -> list[int]:
    offsets = itertools.accumulate(map(math.prod, shapes), initial=0)
    return [word for offset, shape in zip(offsets, shapes) for word in (8 * offset, *shape)]


def argument_table(
    code: EntryPoint, width: int, moving: Shapes, held: Sequence[np.ndarray], results: Shapes = ()
) -> np.ndarray:
    """The arrays that are ``held`` must outlive the table."""
    addresses = [word for array in held for word in (array.ctypes.data, *array.shape)]
    return np.array(
        [code.address, width, *_packed(moving), *addresses, *_packed(results)], np.int64
    )


def _entry_point(
    key: str | None, source: str, function: Callable[[], Any], on_trial: bool
) -> EntryPoint:
    """The C function around ``function()``, which is only asked for if the cache lacks ``key``."""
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
    key: str | None, function: Callable[[], Any], moving: Sequence[int], held: Held, results: int
) -> EntryPoint:
    """For a function that returns so many arrays. ``moving`` has the dimensions of those in x.

    New code goes to disk only once it is approved.
    """
    writes = "".join(
        f"    flat{i} = np.asarray(results[{i}]).ravel()\n"
        f"    for j in range(min(len(flat{i}), table[1] - end)):\n"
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
        "    return 0 if end == table[1] else 1\n"
    )
    return _entry_point(key, source, function, on_trial=True)


@cache
def kernel_code(
    op: Any, moving: tuple[int, ...], held: Held, results: tuple[int, ...]
) -> EntryPoint:
    """For a `KernelOp`, which fills ``results`` of these dimensions in place."""
    source = f"{_OPENING}    return 0 if function(*({_arguments(moving, held, results)})) else 1\n"
    return _entry_point(op.cache_token, source, lambda: op.kernel, on_trial=False)


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Compiling makes millions of small objects, and collecting them takes a tenth of its time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 200_000) if thresholds[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _arguments(moving: Sequence[int], held: Held, results: Sequence[int] = ()) -> str:
    """Source of the tuple of arrays that the table describes."""
    arrays = [("x + ", "float64", ndim) for ndim in moving] + [("", *kind) for kind in held]
    arguments, slot = [], 2
    for base, dtype, ndim in arrays + [("out + ", "float64", ndim) for ndim in results]:
        shape = "".join(f"table[{slot + 1 + axis}], " for axis in range(ndim))
        name = np.dtype(dtype).type.__name__.replace("bool", "bool_")
        arguments.append(f"carray(as_pointer({base}table[{slot}]), ({shape}), np.{name})")
        slot += 1 + ndim
    # Python compiles a call or tuple of over 30 items to code that Numba does not support.
    return " + ".join(f"({', '.join(batch)},)" for batch in itertools.batched(arguments, 20))
