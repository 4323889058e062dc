"""A graph worked out as it was written, node by node, by each Op's own Python code.

Nothing is rewritten, compiled or remembered, so this is quick to start and shares no fault with
the fast routes.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.scalar import Softplus


def perform(node: Apply, values: Sequence[Any]) -> list[Any]:
    """Work out one node's outputs from the values of its inputs."""
    with np.errstate(all="ignore"):
        if isinstance(node.op, OpFromGraph):  # its own code would compile the inner graph
            return interpret(node.op.inner_outputs, dict(zip(node.op.inner_inputs, values)))
        if isinstance(getattr(node.op, "scalar_op", None), Softplus):  # its own goes row by row
            return [np.asarray(np.logaddexp(0, values[0]), node.outputs[0].dtype)]
        inputs = {variable: [value] for variable, value in zip(node.inputs, values)}
        storage = inputs | {variable: [None] for variable in node.outputs}
        computed = {variable: [variable in inputs] for variable in storage}
        node.op.make_thunk(node, storage, computed, [], impl="py")()
    return [storage[variable][0] for variable in node.outputs]


def interpret(outputs: Sequence[Variable], given: Mapping[Variable, Any]) -> list[Any]:
    """Work out a graph's outputs. ``given`` has a value for each input that holds none itself."""
    known = dict(given)

    def value_of(variable: Variable) -> Any:
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, SharedVariable):
            return variable.get_value(borrow=True)
        return known[variable]

    nodes = list(toposort(outputs, blockers=list(given)))
    uses = Counter([*outputs, *(variable for node in nodes for variable in node.inputs)])
    for node in nodes:
        known.update(zip(node.outputs, perform(node, [*map(value_of, node.inputs)])))
        for variable in node.inputs:
            uses[variable] -= 1
            if not uses[variable]:  # free it early, as it may have a million rows
                known.pop(variable, None)
    return [*map(value_of, outputs)]
