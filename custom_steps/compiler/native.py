"""PyTensor graphs as C functions of a flat vector, cached across processes and data sets.

The function is ``status = f(x, out, table)``. The table lists where each argument lies and what
shape it has, so the machine code depends on the graph's structure alone. On a cache hit the graph
is neither differentiated, rewritten nor compiled.
"""

import gc
import hashlib
import itertools
import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
from llvmlite import ir
from numba import types
from numba.core.caching import NullCache
from numba.core.errors import TypingError
from numba.extending import intrinsic, register_jitable
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key
from pytensor.tensor import TensorType

from custom_steps.compiler.cache import (
    DiskCache,
    c_function,
    despite_pytensors_cache,
    kernel,
    source_digest,
)
from custom_steps.compiler.fingerprint import fingerprint

_SIGNATURE = types.int64(types.int64, types.int64, types.int64)
_loaded: dict[str, Any] = {}
_compiling = threading.Lock()  # PyTensor's rewrites are not thread-safe


@intrinsic
def as_pointer(typing_context: Any, address: Any) -> Any:
    """An integer address as a pointer, for ``numba.carray``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@intrinsic
def _call_address(typing_context: Any, function: Any, x: Any, out: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        pointer = builder.inttoptr(arguments[0], ir.FunctionType(word, [word] * 3).as_pointer())
        return builder.call(pointer, arguments[1:])

    return types.int64(*[types.int64] * 4), generate


@kernel(nogil=True)
def call_native(table: np.ndarray, x: np.ndarray, out: np.ndarray) -> int:
    """Evaluate the function that ``table`` describes. A result other than 0 means it raised."""
    return _call_address(table[0], x.ctypes.data, out.ctypes.data, table.ctypes.data)


@kernel(nogil=True)
def _call_rows(table: np.ndarray, x: np.ndarray, out: np.ndarray) -> int:
    failures = 0
    for row in range(len(x)):
        failures += call_native(table, x[row], out[row])
    return failures


@register_jitable
def _write(out: np.ndarray, start: int, values: np.ndarray) -> int:
    flat = np.asarray(values).ravel()
    end = start + flat.size
    if end <= out.size:
        for i in range(flat.size):
            out[start + i] = flat[i]
    return end


def shared_inputs(outputs: Sequence[Variable]) -> list[SharedVariable]:
    return [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]


def can_compile(sampled: Sequence[Variable], others: Sequence[Variable]) -> bool:
    """Native functions take dense float64 tensors, beside dense tensors that are held fixed."""
    tensors = all(type(variable.type) is TensorType for variable in [*sampled, *others])
    return tensors and all(variable.dtype == "float64" for variable in sampled)


class NativeFunction:
    """``outputs``, flattened and joined, as a function of ``sampled``, flattened and joined.

    ``point`` gives the shapes, and values for the ``fixed`` variables. With ``gradient``, the one
    scalar output is followed by its gradient. ``width`` is the length of the result.
    """

    def __init__(
        self,
        outputs: Sequence[Variable],
        sampled: Sequence[Variable],
        point: Mapping[str, np.ndarray],
        *,
        fixed: Sequence[Variable] = (),
        gradient: bool = False,
        width: int = 1,
    ) -> None:
        self._outputs, self._sampled, self._fixed = list(outputs), list(sampled), list(fixed)
        self._shared = shared_inputs(outputs)
        self._point = {v.name: np.array(point[v.name], v.dtype) for v in [*sampled, *fixed]}
        self._gradient = gradient
        self.size = sum(self._point[variable.name].size for variable in sampled)
        self.width = 1 + self.size if gradient else width
        self._load()

    def _load(self) -> None:
        held = [*self._fixed, *self._shared]
        with _compiling:
            self._code = _machine_code(self._outputs, self._sampled, held, self._gradient)
        self.refresh()

    def refresh(self) -> None:
        """Pick up the current values of shared variables, as after ``pm.set_data``."""
        # The table holds bare addresses, so the arrays must live as long as it does.
        self._arrays = [self._point[variable.name] for variable in self._fixed]
        self._arrays += [np.asarray(v.get_value(borrow=True), order="C") for v in self._shared]
        table, offset = [self._code.address, self.width], 0
        for variable in self._sampled:
            shape = self._point[variable.name].shape
            table += [8 * offset, *shape]
            offset += math.prod(shape)
        for array in self._arrays:
            table += [array.ctypes.data, *array.shape]
        self.table = np.array(table, np.int64)

    def condition(self, point: Mapping[str, np.ndarray]) -> None:
        """Hold the fixed variables at their values in ``point``."""
        for variable in self._fixed:
            self._point[variable.name][...] = point[variable.name]

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """The result at a vector, or at each vector along the last axis of an array."""
        if x.shape[-1] != self.size:
            raise ValueError(f"Expected vectors of length {self.size}, not {x.shape[-1]}.")
        rows = np.ascontiguousarray(x, float).reshape(-1, self.size)
        out = np.empty((len(rows), self.width))
        if _call_rows(self.table, rows, out):
            raise RuntimeError("The model raised an error. Run model.debug() to see where.")
        return out.reshape(*x.shape[:-1], self.width)

    def __call__(self, x: np.ndarray) -> float:
        return float(self.evaluate(x)[0])

    def raise_interrupt(self) -> None:
        """Nothing to do: machine code hears no Ctrl-C."""

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_code", "_arrays", "table")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._load()


@cache
def _environment() -> str:
    versions = [module.__version__ for module in (pm, pytensor, numba, np)]
    return repr([versions, source_digest(__name__)])


def _machine_code(
    outputs: list[Variable], sampled: list[Variable], held: list[Variable], gradient: bool
) -> Any:
    results = 1 + len(sampled) if gradient else len(outputs)
    source = _entry_point(sampled, held, results)
    key = fingerprint([*sampled, *held], outputs)
    if key is not None:
        settings = (gradient, pytensor.config.floatX, pytensor.config.numba__fastmath)
        key = hashlib.sha256(repr((key, source, settings, _environment())).encode()).hexdigest()
        if key in _loaded:
            return _loaded[key]
    namespace = {"np": np, "carray": numba.carray, "as_pointer": as_pointer, "write": _write}
    namespace["__name__"] = __name__  # Numba imports this module to load the cached copy
    entry = compile_numba_function_src(source, "entry", namespace)
    disk = DiskCache(f"entry {key}") if key and pytensor.config.numba__cache else NullCache()

    def compile_anew() -> Any:
        namespace["graph"] = _compile_graph(outputs, sampled, held, gradient)
        return c_function(entry, _SIGNATURE, disk)

    try:
        code = c_function(entry, _SIGNATURE, disk)  # `graph` is undefined: only a copy succeeds
    except TypingError:
        code = None
    if code is None:
        with _fewer_collections():
            code = despite_pytensors_cache(compile_anew)
    if key is not None:
        _loaded[key] = code
    return code


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Compiling makes millions of small objects, and collecting them takes a tenth of its time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 200_000) if thresholds[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _compile_graph(
    outputs: list[Variable], sampled: list[Variable], held: list[Variable], gradient: bool
) -> Any:
    inputs = [variable.type() for variable in [*sampled, *held]]
    outputs = clone_replace(outputs, dict(zip([*sampled, *held], inputs)))
    if gradient:
        cost = rewrite_pregrad(outputs[0])
        outputs = [cost, *pytensor.grad(cost, inputs[: len(sampled)], disconnected_inputs="ignore")]
    outputs = [pytensor.Out(output, borrow=True) for output in outputs]
    with pm.Model(model=None):  # out-of-range parameters give -inf, whatever model is open
        compiled = pm.compile(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    # PyTensor's own function wraps this one for its cache, and would optimise it all over again.
    return numba_funcify_and_cache_key(compiled.maker.fgraph)[0]


def _entry_point(sampled: list[Variable], held: list[Variable], results: int) -> str:
    """Source of the C function: unpack the table, call the graph, write its results."""
    arguments, slot = [], 2
    for i, variable in enumerate([*sampled, *held]):
        address = f"x + table[{slot}]" if i < len(sampled) else f"table[{slot}]"
        shape = "".join(f"table[{slot + 1 + axis}], " for axis in range(variable.ndim))
        dtype = np.dtype(variable.dtype).type.__name__.replace("bool", "bool_")
        arguments.append(f"carray(as_pointer({address}), ({shape}), np.{dtype})")
        slot += 1 + variable.ndim
    # Python compiles a call or tuple of over 30 items to code that Numba does not support.
    joined = " + ".join(f"({', '.join(batch)},)" for batch in itertools.batched(arguments, 20))
    writes = "".join(f"    end = write(out, end, results[{i}])\n" for i in range(results))
    return (
        "def entry(x, out_address, table_address):\n"
        f"    table = carray(as_pointer(table_address), ({slot},), np.int64)\n"
        "    out = carray(as_pointer(out_address), (table[1],), np.float64)\n"
        "    try:\n"
        f"        results = graph(*({joined}))\n"
        "    except Exception:\n"
        "        return 1\n"
        f"    end = 0\n{writes}"
        "    return 0 if end == out.size else 1\n"
    )
