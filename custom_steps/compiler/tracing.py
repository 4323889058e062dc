"""A PyTensor graph, written on a `Tape` for the present shapes and data.

Whatever does not depend on the sampled variables is worked out here, once, by PyTensor itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from custom_steps.compiler.arithmetic import scalar_rule
from custom_steps.compiler.entry_points import ArrayType, argument_table, kernel_code
from custom_steps.compiler.flat import split_by_shapes
from custom_steps.compiler.interpreter import perform
from custom_steps.compiler.kernel_op import KernelOp, LogDensityOp
from custom_steps.compiler.machine import Code
from custom_steps.compiler.tape import Registers, Tape, Unsupported, check_size

# These only move their first input's elements about, so they work on register numbers too.
_MOVING = (
    DimShuffle,
    basic.Alloc,
    basic.ExtractDiag,
    Reshape,
    SpecifyShape,
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
)
# These write their second input into their first.
_SETTING = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)
# These return their input as it is.
_PASSING = (ViewOp, basic.ScalarFromTensor, basic.TensorFromScalar)


@dataclass(frozen=True)
class Traced:
    """An array that is known only once the tape runs."""

    registers: Registers

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.registers)


def _perform(node: Apply, values: Sequence[Any]) -> list[Any]:
    try:
        return perform(node, values)
    except Exception as error:  # perhaps in a branch that is never taken
        raise Unsupported from error


class Tracer:
    """Writes graphs on one tape. A value is either a `Traced` array or a known NumPy array.

    With ``gradient``, the kernels that it calls are made ready for the backward pass as well.
    """

    def __init__(self, tape: Tape, gradient: bool) -> None:
        self.tape = tape
        self._gradient = gradient
        self._alive: list[np.ndarray] = []  # the kernels' tables hold bare addresses

    def registers(self, value: Any) -> Registers:
        """Return a value's registers. A known value is put on the tape as a constant."""
        return value.registers if isinstance(value, Traced) else self.tape.constant(value)

    def trace(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], values: Sequence[Any]
    ) -> list[Any]:
        """Return the outputs' values, given the inputs'. Raise `Unsupported` if no tape can."""
        known = dict(zip(inputs, values))

        def value_of(variable: Variable) -> Any:
            return variable.data if isinstance(variable, Constant) else known[variable]

        nodes = list(toposort(outputs, blockers=inputs))
        used = {*outputs, *(variable for node in nodes for variable in node.inputs)}
        for node in nodes:
            if isinstance(node.op, LogDensityOp):
                _value, *gradients = node.outputs
                if used.intersection(gradients):
                    raise Unsupported  # it would need a second derivative
            known.update(zip(node.outputs, self._node(node, [*map(value_of, node.inputs)])))
        return [*map(value_of, outputs)]

    def _node(self, node: Apply, values: list[Any]) -> list[Any]:
        """Return one node's outputs. They are known, unless an input is traced."""
        op = node.op
        if isinstance(op, OpFromGraph) and op.pullback_overrides is None:
            return self.trace(op.inner_inputs, op.inner_outputs, values)
        if isinstance(op, CheckAndRaise):
            return [self._checked(op, *values)]
        if not any(isinstance(value, Traced) for value in values):
            return _perform(node, values)
        if isinstance(op, Shape | Shape_i):
            return _perform(node, [np.asarray(values[0].registers)])
        if any(getattr(v, "dtype", "") not in ("float64", "bool") for v in node.outputs):
            raise Unsupported  # registers neither round nor overflow as those would
        if isinstance(op, KernelOp):
            return [*map(Traced, self._kernel(op, values))]
        return [Traced(np.asarray(self._array(node, values)))]

    def _checked(self, op: CheckAndRaise, value: Any, *conditions: Any) -> Any:
        """Trace an assertion. An impossible parameter gives −∞, as under ``pm.compile``."""
        in_doubt = [c for c in conditions if isinstance(c, Traced) or not np.all(c)]
        if not in_doubt:
            return value
        if not (isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf):
            raise Unsupported
        holds = scalar_rule(self.tape, ps.and_, "bool")(*map(self.registers, in_doubt))
        switch = scalar_rule(self.tape, ps.switch, "float64")
        return Traced(switch(holds, self.registers(value), self.tape.constant(-np.inf)))

    def _array(self, node: Apply, values: list[Any]) -> Registers:
        """Trace an Op that has one output. Each kind of Op that a tape supports has a case here."""
        op = node.op
        tape = self.tape
        operand, *others = values
        if type(op) in _PASSING:
            return operand.registers
        if isinstance(op, _MOVING):
            if isinstance(op, basic.Alloc) and not any(isinstance(v, Traced) for v in others):
                check_size(math.prod(map(int, others)))  # before an array of this shape is made
            return self._moved(node, values, arrays=1)
        if isinstance(op, _SETTING) and op.set_instead_of_inc:
            return self._moved(node, values, arrays=2)
        if isinstance(op, basic.Join):
            return np.concatenate([*map(self.registers, values)], op.axis)
        if isinstance(op, basic.MakeVector):
            return np.array([*map(self.registers, values)])
        if isinstance(op, Elemwise):
            return self._elementwise(node, values)
        if isinstance(op, CAReduce):
            return self._reduced(op, operand.registers, node.outputs[0].dtype)
        if isinstance(op, CumOp) and op.mode == "add" and operand.registers.size:
            rows = np.moveaxis(operand.registers, op.axis, 0)
            sums = accumulate(rows, lambda a, b: tape.apply(Code.ADD, a, b))
            return np.moveaxis(np.array([*sums]), 0, op.axis)
        if isinstance(op, Dot):
            return self._product(*values)
        raise Unsupported

    def _product(self, left: Any, right: Any) -> Registers:
        """Trace a matrix product as products of elements, summed over the shared axis."""
        if left.shape[-1] != right.shape[0]:
            raise Unsupported
        a = self.registers(left)
        b = self.registers(right)
        if b.ndim == 2:
            a = a[..., None, :]
        return self.tape.sum(self.tape.apply(Code.MUL, a, b.T))

    def _moved(self, node: Apply, values: list[Any], arrays: int) -> Registers:
        """Run an Op on the register numbers of its first inputs. The others must be known."""
        indices = values[arrays:]
        if any(isinstance(value, Traced) for value in indices):
            raise Unsupported
        numbers = [np.array(self.registers(value), float) for value in values[:arrays]]
        [moved] = _perform(node, numbers + indices)
        return np.asarray(moved).astype(np.int64)

    def _elementwise(self, node: Apply, values: list[Any]) -> Registers:
        # NumPy would stretch any axis of length 1; PyTensor only those that are declared so.
        for axis in range(node.outputs[0].ndim):
            fixed = [not variable.type.broadcastable[axis] for variable in node.inputs]
            if len({value.shape[axis] for value, kept in zip(values, fixed) if kept}) > 1:
                raise Unsupported
        scalar_op = node.op.scalar_op
        if isinstance(scalar_op, ps.Switch):
            condition, *branches = values
            if not isinstance(condition, Traced):
                return np.where(condition, *map(self.registers, branches))
        rule = scalar_rule(self.tape, scalar_op, node.outputs[0].dtype)
        return rule(*map(self.registers, values))

    def _reduced(self, op: CAReduce, terms: Registers, dtype: str) -> Registers:
        """Trace a reduction. A sum is one instruction, and any other is taken by halves."""
        axes = range(terms.ndim) if op.axis is None else op.axis
        terms = np.moveaxis(terms, axes, range(-len(axes), 0))
        kept = terms.shape[: terms.ndim - len(axes)]
        terms = terms.reshape(*kept, math.prod(terms.shape[len(kept) :]))
        if isinstance(op.scalar_op, ps.Add):
            return self.tape.sum(terms)
        rule = scalar_rule(self.tape, op.scalar_op, dtype)
        if not terms.shape[-1]:
            return self.tape.constant(np.full(kept, op.scalar_op.identity))
        left_over = []
        while (half := terms.shape[-1] // 2) > 0:
            if terms.shape[-1] % 2:
                left_over.append(terms[..., -1])
            terms = rule(terms[..., :half], terms[..., half : 2 * half])
        return reduce(rule, left_over, terms[..., 0])

    def _kernel(self, op: KernelOp, values: list[Any]) -> list[Registers]:
        """Trace a call of a kernel. Its parameters are registers, and its data stay in place."""
        parameters = values[: op.n_parameters]
        data = values[op.n_parameters :]
        if any(isinstance(value, Traced) for value in data):
            raise Unsupported
        if isinstance(op, LogDensityOp) and not self._gradient:
            op = op.value_only or op
        shapes = [value.shape for value in parameters]
        data = [np.asarray(array, order="C") for array in data]
        pullback = None
        results = [() if i is None else np.shape(values[i]) for i in op.outputs_like]
        if self._gradient and not isinstance(op, LogDensityOp):
            if op.pullback_op is None:
                raise Unsupported
            pullback = self._table(op.pullback_op, shapes + results, data, shapes)
        x = np.concatenate([self.registers(value).ravel() for value in parameters])
        flat = self.tape.call(self._table(op, shapes, data, results), x, pullback)
        return split_by_shapes(flat, results)

    def _table(self, op: KernelOp, shapes: list, data: list, results: list) -> np.ndarray:
        """Compile a kernel for these kinds of arrays, and return the table that calls it."""
        self._alive += data
        held = tuple(ArrayType(array.dtype.name, array.ndim) for array in data)
        code = kernel_code(op, tuple(map(len, shapes)), held, tuple(map(len, results)))
        return argument_table(code, sum(map(math.prod, results)), shapes, data, results)
