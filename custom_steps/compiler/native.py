"""PyTensor graphs as C functions of a flat vector.

A small graph starts on a tape, which takes no compiling. Any other, or one with a long run ahead,
is compiled by Numba and cached by its structure: on a hit it is not differentiated or compiled.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorType

from custom_steps.compiler.break_even import break_even
from custom_steps.compiler.cache import despite_pytensors_cache, source_digest
from custom_steps.compiler.entry_points import ArrayType, argument_table, graph_code
from custom_steps.compiler.flat import FlatFunction, Point, split_by_shapes
from custom_steps.compiler.graph import COMPILING, Graph, forget, graph_of, shared_inputs
from custom_steps.compiler.pointers import call_rows
from custom_steps.compiler.tape import Tape, Unsupported, check_size
from custom_steps.compiler.tracing import Traced, Tracer

_SOURCE = source_digest(__name__)  # now, before an upgrade can change the files


def can_compile(sampled: Sequence[Variable], others: Sequence[Variable]) -> bool:
    """Whether the fast routes apply: all are dense tensors, and the sampled ones are float64."""
    tensors = all(type(variable.type) is TensorType for variable in [*sampled, *others])
    return tensors and all(variable.dtype == "float64" for variable in sampled)


class NativeFunction(FlatFunction):
    """``outputs`` as a function of ``sampled``, on a tape or compiled. It is not checked.

    Parameters
    ----------
    outputs
        The graph's results.
    sampled
        The variables that make up the flat vector, in order.
    point
        A value for each sampled and fixed variable. Of the sampled ones only the shapes count.
    fixed
        Variables that keep their values until `condition` gives them others.
    gradient
        Whether the one scalar output is followed by its gradient.
    width
        The length of the result, where there is no gradient.
    taped
        Whether to try a tape before compiling.
    """

    def __init__(
        self,
        outputs: Sequence[Variable],
        sampled: Sequence[Variable],
        point: Point,
        *,
        fixed: Sequence[Variable] = (),
        gradient: bool = False,
        width: int = 1,
        taped: bool = True,
    ) -> None:
        self._sampled = list(sampled)
        self._fixed = list(fixed)
        self.shared = shared_inputs(outputs)
        self._point = {v.name: np.array(point[v.name], v.dtype) for v in [*sampled, *fixed]}
        self._gradient = gradient
        self.taped = taped  # whether it is on the tape now
        self._may_tape = taped
        self._break_even = math.inf
        with COMPILING:
            self._graph = graph_of([*sampled, *fixed, *self.shared], outputs)
        self.size = sum(self._point[variable.name].size for variable in sampled)
        self.width = 1 + self.size if gradient else width
        self._code: Any = None
        self.refresh()

    @property
    def route(self) -> str:
        return "tape" if self.taped else "compiled"

    @property
    def table(self) -> np.ndarray:
        return self._table

    @property
    def break_even(self) -> float:
        return self._break_even if self.taped else math.inf

    def refresh(self) -> None:
        shapes = [self._point[variable.name].shape for variable in self._sampled]
        data = [np.asarray(v.get_value(borrow=True), order="C") for v in self.shared]
        with COMPILING:
            if self.taped:
                with suppress(Unsupported):
                    return self._write_tape(shapes, data)
            self._code = self._code or despite_pytensors_cache(self._compile)
            self.taped = False
        # The table holds bare addresses, so the arrays must live as long as it does.
        self._given = [self._point[variable.name] for variable in self._fixed]
        self._alive: Any = data
        self._table = argument_table(self._code, self.width, shapes, self._given + data)

    def reset(self) -> None:
        self.taped = self._may_tape
        self.refresh()

    def expect(self, evaluations: float) -> None:
        if evaluations > self.break_even:
            self.taped = False
            self.refresh()

    def _write_tape(self, shapes: list[tuple[int, ...]], data: list[np.ndarray]) -> None:
        """Trace the graph for these shapes and data, or raise `Unsupported`."""
        check_size(self.size)
        tracer = Tracer(Tape(self.size), self._gradient)
        moving = split_by_shapes(np.arange(self.size), shapes)
        fixed = [self._point[variable.name] for variable in self._fixed]
        slots = [*map(tracer.tape.slots, fixed)]
        values = [*map(Traced, moving + slots), *data]
        outputs = tracer.trace(self._graph.inputs, self._graph.outputs, values)
        results = np.concatenate([np.ravel(tracer.registers(output)) for output in outputs])
        if len(results) != (1 if self._gradient else self.width):
            raise Unsupported
        self._table, constants = tracer.tape.finish(results, self._gradient)
        # The fixed variables are the first constants, and `condition` writes into these views.
        self._given = split_by_shapes(constants, [array.shape for array in fixed])
        self._alive = tracer
        nodes = len(list(toposort(self._graph.outputs)))
        self._break_even = break_even(
            tracer.tape.own_work, nodes, self._gradient, tracer.tape.has_kernels
        )

    def _compile(self) -> Any:
        """Return the graph's entry point from memory, from disk or, failing those, from Numba."""
        graph = self._graph
        differentiated = len(self._sampled) if self._gradient else 0
        config = pytensor.config
        settings = repr((differentiated, len(self._sampled), config.floatX, config.numba__fastmath))
        if settings not in graph.code:
            graph.code[settings] = graph_code(
                graph.key and f"{graph.key} {settings} {_SOURCE}",
                partial(_compile_graph, graph, differentiated),
                moving=[variable.ndim for variable in self._sampled],
                held=[ArrayType(v.dtype, v.ndim) for v in [*self._fixed, *self.shared]],
                results=graph.count + differentiated,
            )
        return graph.code[settings]

    def approve(self) -> None:
        """Let its code go to disk, now that it has been checked."""
        if self._code and self._code.disk:
            self._code.disk.approve()

    def forget(self) -> None:
        """Drop its graph and code from every cache, since they have been found wrong."""
        forget(self._graph)
        if self._code and self._code.disk:
            self._code.disk.flush()

    def condition(self, point: Point) -> None:
        for variable, given in zip(self._fixed, self._given):
            given[...] = point[variable.name]  # what the machine code reads
            self._point[variable.name][...] = point[variable.name]  # what a new tape starts from

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        if x.shape[-1] != self.size:
            raise ValueError(f"Expected vectors of length {self.size}, not {x.shape[-1]}.")
        rows = np.ascontiguousarray(x, float).reshape(-1, self.size)
        out = np.empty((len(rows), self.width))
        if call_rows(self.table, rows, out):
            raise RuntimeError("The model raised an error. Run model.debug() to see where.")
        return out.reshape(*x.shape[:-1], self.width)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(["_code", "_alive", "_given", "_table"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_outputs" not in state:
            vars(self).update(state)
            self.refresh()
            return
        # Release 0.2.0 pickled the constructor's arguments, and no copy of the graph.
        arguments = (state[name] for name in ("_outputs", "_sampled", "_point"))
        options = {"fixed": state["_fixed"], "gradient": state["_gradient"]}
        options |= {"width": state["width"], "taped": state["taped"]}
        NativeFunction.__init__(self, *arguments, **options)


def _compile_graph(graph: Graph, differentiated: int) -> Any:
    """Return a Numba function of the outputs, and the gradients for the first few inputs."""
    # Imported here, so that if it moves, only this route is lost.
    from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

    inputs = graph.inputs
    outputs = graph.outputs
    if differentiated:
        slopes = pytensor.grad(outputs[0], inputs[:differentiated], disconnected_inputs="ignore")
        outputs = [*outputs, *slopes]
    outputs = [pytensor.Out(output, borrow=True) for output in outputs]
    with pm.Model(model=None):  # out-of-range parameters give -inf, whatever model is open
        compiled = pm.compile(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    # PyTensor's own function wraps this one for its cache, and would optimise it all over again.
    function, _cache_key = numba_funcify_and_cache_key(compiled.maker.fgraph)
    return function
