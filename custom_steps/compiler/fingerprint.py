"""A digest of a PyTensor graph's structure, under which its machine code can be cached.

Shared variables count by type alone, so models that differ only in such data share a digest. A
wrong match would run the wrong code, so anything not fully understood has no digest at all.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import GradClip, GradScale
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.graph.type import Type
from pytensor.scalar.basic import ScalarOp
from pytensor.tensor.elemwise import Elemwise

LARGEST_SETTING = 8  # a constant with more elements counts as data


class _Opaque(Exception):
    """A part of the graph whose behaviour its description would not settle."""


def fingerprint(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> str | None:
    """Digest of the function from ``inputs`` to ``outputs``, or None if it cannot be trusted.

    An Op from outside PyTensor and PyMC takes part by having a ``cache_token`` string that changes
    whenever its implementation does.
    """
    try:
        return _graph(inputs, outputs)
    except _Opaque:
        return None


def _graph(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> str:
    """Return a digest in which each variable is named by the Ops and inputs that lead to it."""
    names = {variable: f"input {i} {_type(variable.type)}" for i, variable in enumerate(inputs)}

    def name(variable: Variable) -> str:
        if variable in names:
            return names[variable]
        if not isinstance(variable, Constant):
            raise _Opaque
        return f"constant {_type(variable.type)} {_value(variable.data)}"

    # Nodes are named by content, so the order in which they are met does not matter.
    for node in toposort(outputs, blockers=inputs):
        digest = _digest(_op(node.op), *map(name, node.inputs))
        for i, output in enumerate(node.outputs):
            names[output] = f"{digest} {i} {_type(output.type)}"
    return _digest(*(names[variable] for variable in inputs), *map(name, outputs))


def _digest(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _type(kind: Type) -> str:
    return f"{type(kind).__name__} {getattr(kind, 'dtype', '')} {getattr(kind, 'shape', '')}"


def _op(op: Op) -> str:
    """Return a digest of an Op's class and settings, or raise `_Opaque`."""
    kind = type(op)
    token = getattr(op, "cache_token", "")
    parts = [kind.__module__, kind.__qualname__, token]
    if not token and kind.__module__.partition(".")[0] not in ("pytensor", "pymc"):
        raise _Opaque
    if isinstance(op, GradClip | GradScale):  # their settings are not among their __props__
        raise _Opaque
    if isinstance(op, OpFromGraph):
        if op.pullback_overrides is not None and not token:
            raise _Opaque
        inner = graph_inputs(op.inner_outputs)
        if any(isinstance(v, Constant) and np.size(v.data) > LARGEST_SETTING for v in inner):
            raise _Opaque  # a copy of the outer graph would still point at this array
        parts.append(_graph(op.inner_inputs, op.inner_outputs))
    elif isinstance(op, HasInnerGraph):
        raise _Opaque
    elif isinstance(op, Elemwise):
        parts += [_op(op.scalar_op), _value(sorted(op.inplace_pattern.items()))]
    elif isinstance(op, ScalarOp):
        parts.append(str(op))
    elif not hasattr(op, "__props__"):
        raise _Opaque
    if not isinstance(op, Elemwise):
        parts += [_value(getattr(op, prop)) for prop in getattr(op, "__props__", ())]
    return _digest(*parts)


def _value(value: Any) -> str:
    """Describe a constant or an Op's setting in full, or raise `_Opaque`."""
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        return repr([_value(item) for item in value])
    if isinstance(value, slice):
        return f"slice {_value([value.start, value.stop, value.step])}"
    if isinstance(value, Op):
        return _op(value)
    if isinstance(value, Type):
        return _type(value)
    if isinstance(value, type) and issubclass(value, Exception):
        return value.__qualname__
    raise _Opaque
