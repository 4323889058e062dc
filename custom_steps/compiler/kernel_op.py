"""PyTensor Ops that run a Numba kernel, and fall back on a plain graph where they must."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.rewriting.basic import register_specialize

from custom_steps.compiler.cache import source_digest
from custom_steps.compiler.entry_points import defined

Tensors = Sequence[Tensor]
_MISMATCH = "The shapes of a kernel's inputs do not agree."


def is_connected(cotangent: Tensor) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


class KernelOp(Op):
    """An Op whose ``kernel`` is a Numba function. Its inputs are parameters, and then data.

    The kernel takes the inputs and then the outputs to fill, all as contiguous arrays. It returns
    whether their shapes agree. So it need neither allocate nor raise, which are slow to compile.
    """

    __props__ = ()
    kernel: Any
    n_parameters: ClassVar[int]
    # Each output is shaped like the input at this position; None stands for a scalar.
    outputs_like: ClassVar[tuple[int | None, ...]]
    # Takes the parameters, a weight for each output, and the data. Gives the parameters' weights.
    pullback_op: ClassVar["KernelOp | None"] = None
    # Changes with the source, so that no stale machine code is loaded from a cache.
    cache_token: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.cache_token = cls.__name__ + source_digest(cls.__module__)

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        """The same outputs from stock Ops, for JAX and for derivatives that have no kernel."""
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        tensors[: self.n_parameters] = [t.astype("float64") for t in tensors[: self.n_parameters]]
        shapes = [() if i is None else tensors[i].type.shape for i in self.outputs_like]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [() if i is None else shapes[i] for i in self.outputs_like]

    def run(self, *inputs: np.ndarray) -> list[np.ndarray]:
        outputs = [np.empty(() if i is None else inputs[i].shape) for i in self.outputs_like]
        if not self.kernel(
            *(np.require(array, requirements=["C", "W"]) for array in inputs), *outputs
        ):
            raise ValueError(_MISMATCH)
        return outputs

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        for cell, result in zip(storage, self.run(*inputs)):
            cell[0] = result

    def gradients(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        """The pullback to the parameters. With no kernel for it, through the plain graph."""
        parameters, data = inputs[: self.n_parameters], inputs[self.n_parameters :]
        if self.pullback_op:
            pairs = zip(cotangents, outputs)
            weights = [w if is_connected(w) else pt.zeros_like(output) for w, output in pairs]
            return self.pullback_op(*parameters, *weights, *data, return_list=True)
        free = [parameter.type() for parameter in parameters]
        plain = self.plain(*free, *data)
        known = {out: weight for out, weight in zip(plain, cotangents) if is_connected(weight)}
        found = pytensor.grad(None, free, known_grads=known, disconnected_inputs="ignore")
        return graph_replace(found, dict(zip(free, parameters)), strict=False)

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Any]:
        data = range(self.n_parameters, len(inputs))
        for_data = [grad_not_implemented(self, i, inputs[i]) for i in data]
        return [*self.gradients(inputs, outputs, cotangents), *for_data]


class LogDensityOp(KernelOp):
    """A summed log density, and then its gradient for each parameter, from one pass."""

    value_only: ClassVar[KernelOp | None] = None  # a faster Op for where no gradient is used

    def log_density(self, *inputs: Tensor) -> Tensor:
        """The first output from stock Ops."""
        raise NotImplementedError

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        parameters, data = inputs[: self.n_parameters], inputs[self.n_parameters :]
        free = [parameter.type() for parameter in parameters]
        value = self.log_density(*free, *data)
        return graph_replace([value, *pytensor.grad(value, free)], dict(zip(free, parameters)))

    def gradients(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        if any(map(is_connected, cotangents[1:])):  # a second derivative, as for a Hessian
            return super().gradients(inputs, outputs, cotangents)
        return [cotangents[0] * gradient for gradient in outputs[1:]]


@register_specialize
@node_rewriter([LogDensityOp])
def _skip_unused_gradient(fgraph: Any, node: Apply) -> dict[Tensor, Tensor] | None:
    if node.op.value_only is None or any(fgraph.clients[output] for output in node.outputs[1:]):
        return None
    return {node.outputs[0]: node.op.value_only(*node.inputs)}


@register_funcify_and_cache_key(KernelOp)
def _numba_implementation(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    inputs = [f"in{i}" for i in range(len(node.inputs))]
    given = [f"np.ascontiguousarray({n})" if v.ndim else n for n, v in zip(inputs, node.inputs)]
    empty = [f"np.empty({'()' if i is None else f'in{i}.shape'})" for i in op.outputs_like]
    outputs = ", ".join(f"out{i}" for i in range(len(empty)))
    source = (
        f"def run({', '.join(inputs)}):\n"
        f"    {outputs} = {', '.join(empty)}\n"
        f"    if not kernel({', '.join(given)}, {outputs}):\n"
        f"        raise ValueError({_MISMATCH!r})\n"
        f"    return {outputs}\n"
    )
    namespace = {"np": np, "kernel": op.kernel, "__name__": __name__}
    return numba.njit(defined(source, "run", namespace)), op.cache_token


@node_rewriter([KernelOp])
def _use_plain_graph(fgraph: Any, node: Apply) -> list[Tensor]:
    return node.op.plain(*node.inputs)


optdb.register(
    "custom_steps_plain", in2out(_use_plain_graph), "jax", "pytorch", "mlx", position=0.05
)
