"""The compiler's own copy of a graph, and how long it is remembered.

PyTensor's constants point at the user's arrays. So the copy has arrays of its own, which no later
change can reach, and a copy that holds data is forgotten with the model that it came from.
"""

import threading
from collections import deque
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable, clone_get_equiv
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor import TensorConstant

from custom_steps.compiler.fingerprint import LARGEST_SETTING, fingerprint

COMPILING = threading.RLock()  # PyTensor's rewrites are not thread-safe


def shared_inputs(outputs: Sequence[Variable]) -> list[SharedVariable]:
    """Return the shared variables that a graph reads: its data and its random generators."""
    return [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]


def _constants(outputs: Sequence[Variable]) -> list[TensorConstant]:
    return [v for v in graph_inputs(outputs) if isinstance(v, TensorConstant)]


def _own_copy(constant: TensorConstant) -> TensorConstant:
    if getattr(constant.tag, "is_a_copy", False):
        return constant
    copy = type(constant)(constant.type, deepcopy(constant.data))  # it may be sparse
    copy.tag.is_a_copy = True
    return copy


def detached(
    outputs: Sequence[Variable], replaced: Mapping[Variable, Variable] | None = None
) -> list[Variable]:
    """Copy a whole graph, so that it may be rewritten and shares no memory with the user's."""
    copies = {constant: _own_copy(constant) for constant in _constants(outputs)}
    copies |= replaced or {}
    copies = clone_get_equiv([*graph_inputs(outputs)], outputs, copy_inputs=False, memo=copies)
    return [copies[output] for output in outputs]


def with_own_arrays(outputs: Sequence[Variable]) -> list[Variable]:
    """Copy a graph's constant arrays, and only the nodes that depend on them.

    This is quicker than `detached`, and is enough for a graph that is only read.
    """
    copies = {constant: _own_copy(constant) for constant in _constants(outputs) if constant.ndim}
    for node in toposort(outputs):
        if any(variable in copies for variable in node.inputs):
            copy = node.clone_with_new_inputs([copies.get(v, v) for v in node.inputs])
            copies.update(zip(node.outputs, copy.outputs))
    return [copies.get(output, output) for output in outputs]


class Graph:
    """A copy of a graph that refers to no model, so that models of one structure can share it."""

    def __init__(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], key: str | None
    ) -> None:
        self.key = key  # its fingerprint, or None if it cannot be cached
        self.inputs = [variable.type() for variable in inputs]
        self._outputs = detached(outputs, dict(zip(inputs, self.inputs)))
        self.count = len(outputs)
        self.holds_data = any(c.data.size > LARGEST_SETTING for c in _constants(outputs))
        self.code: dict[str, Any] = {}  # entry points by their settings, constants compiled in

    @cached_property
    def outputs(self) -> list[Variable]:
        """The outputs after PyMC's rewrites against overflow, which can outlast a small fit."""
        return rewrite_pregrad(detached(self._outputs))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"code": {}}


_by_key: WeakValueDictionary[str, Graph] = WeakValueDictionary()
# `_by_key` finds a graph, and these two keep it alive. One without data stays while it is recent.
# One with data stays as long as its model, for which the model's first variable stands.
_recent: deque[Graph] = deque(maxlen=64)
_by_model: WeakKeyDictionary[Variable, deque[Graph]] = WeakKeyDictionary()


def graph_of(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Graph:
    """Return the remembered copy of a graph with this structure and constants, or a new one."""
    key = fingerprint(inputs, outputs)
    if key is None:
        return Graph(inputs, outputs, None)
    graph = _by_key.get(key) or _by_key.setdefault(key, Graph(inputs, outputs, key))
    keeper = _by_model.setdefault(inputs[0], deque(maxlen=4)) if graph.holds_data else _recent
    if graph in keeper:
        keeper.remove(graph)
    keeper.append(graph)
    return graph


def forget(graph: Graph) -> None:
    """Drop a graph, so that the next model of this structure starts afresh."""
    if graph.key:
        _by_key.pop(graph.key, None)
