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
    """Whether the cost that is being differentiated depends on this cotangent's output."""
    return not isinstance(cotangent.type, DisconnectedType)


class KernelOp(Op):
    """An Op that is worked out by a Numba function. Its inputs are parameters, and then data.

    Parameters are cast to float64 and can be differentiated. Data keep their types and cannot. A
    subclass sets the attributes below, and writes `plain`.

    Attributes
    ----------
    kernel
        A ``staticmethod`` around a function that `cache.kernel` has compiled. It takes the inputs
        and then the outputs, all as contiguous arrays, in which a scalar has no dimensions. It must
        fill every element of the outputs, which arrive uninitialised. It returns False if the
        shapes disagree, and True otherwise. So it need neither make NumPy arrays nor raise, both of
        which are slow to compile. Several threads may run it at once.
    n_parameters
        The number of leading inputs that are parameters.
    outputs_like
        For each output, the position of the input whose shape it has, or None for a scalar. With
        the inputs ``(x, scale)``, ``(None, 0)`` declares a scalar and an array shaped like ``x``.
    pullback_op
        The Op that gives the gradient. It takes the parameters, a cotangent for each output, and
        the data, and returns a cotangent for each parameter. Without one, `plain` is
        differentiated, and a graph that needs the gradient cannot run on a tape.
    cache_token
        Set for each subclass from its module's source and imports, so that a cache never gives
        stale machine code.
    """

    __props__ = ()
    kernel: Any
    n_parameters: ClassVar[int]
    outputs_like: ClassVar[tuple[int | None, ...]]
    pullback_op: ClassVar["KernelOp | None"] = None
    cache_token: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.cache_token = cls.__name__ + source_digest(cls.__module__)

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        """Build the same outputs from PyTensor's own Ops, for JAX and for further derivatives."""
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        tensors[: self.n_parameters] = [t.astype("float64") for t in tensors[: self.n_parameters]]
        shapes = [() if i is None else tensors[i].type.shape for i in self.outputs_like]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [() if i is None else shapes[i] for i in self.outputs_like]

    def run(self, *inputs: np.ndarray) -> list[np.ndarray]:
        """Run the kernel on NumPy arrays, and return its outputs."""
        outputs = [np.empty(() if i is None else inputs[i].shape) for i in self.outputs_like]
        contiguous = [np.require(array, requirements=["C", "W"]) for array in inputs]
        if not self.kernel(*contiguous, *outputs):
            raise ValueError(_MISMATCH)
        return outputs

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        for cell, result in zip(storage, self.run(*inputs)):
            cell[0] = result

    def gradients(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        """Return the parameters' cotangents, by `pullback_op` or else through the plain graph."""
        parameters = inputs[: self.n_parameters]
        data = inputs[self.n_parameters :]
        if self.pullback_op:
            pairs = zip(cotangents, outputs)
            filled = [c if is_connected(c) else pt.zeros_like(output) for c, output in pairs]
            return self.pullback_op(*parameters, *filled, *data, return_list=True)
        free = [parameter.type() for parameter in parameters]
        plain = self.plain(*free, *data)
        known = {output: c for output, c in zip(plain, cotangents) if is_connected(c)}
        found = pytensor.grad(None, free, known_grads=known, disconnected_inputs="ignore")
        return graph_replace(found, dict(zip(free, parameters)), strict=False)

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Any]:
        data = range(self.n_parameters, len(inputs))
        for_data = [grad_not_implemented(self, i, inputs[i]) for i in data]
        return [*self.gradients(inputs, outputs, cotangents), *for_data]


class LogDensityOp(KernelOp):
    """A summed log density and its gradient, which one pass over the data gives together.

    The outputs are the scalar value and then its gradient for each parameter, so ``outputs_like``
    is ``(None, 0, 1, ...)``. Models use the value alone, and differentiating it picks up the
    others. A subclass writes `log_density` in place of `plain`, and needs no ``pullback_op``.

    Attributes
    ----------
    value_only
        An optional, faster Op with the same inputs, whose one output is the value. It takes this
        Op's place wherever no gradient is used.
    """

    value_only: ClassVar[KernelOp | None] = None

    def log_density(self, *inputs: Tensor) -> Tensor:
        """Build the value from PyTensor's own Ops. `plain` derives the gradients from it."""
        raise NotImplementedError

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        parameters = inputs[: self.n_parameters]
        data = inputs[self.n_parameters :]
        free = [parameter.type() for parameter in parameters]
        value = self.log_density(*free, *data)
        return graph_replace([value, *pytensor.grad(value, free)], dict(zip(free, parameters)))

    def gradients(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        _value, *gradients = outputs
        of_value, *of_gradients = cotangents
        if any(map(is_connected, of_gradients)):  # a second derivative, as for a Hessian
            return super().gradients(inputs, outputs, cotangents)
        return [of_value * gradient for gradient in gradients]


@register_specialize
@node_rewriter([LogDensityOp])
def _skip_unused_gradient(fgraph: Any, node: Apply) -> dict[Tensor, Tensor] | None:
    """Put ``value_only`` in the place of a log density whose gradients nothing reads."""
    value, *gradients = node.outputs
    if node.op.value_only is None or any(fgraph.clients[gradient] for gradient in gradients):
        return None
    return {value: node.op.value_only(*node.inputs)}


@register_funcify_and_cache_key(KernelOp)
def _numba_implementation(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    """Wrap a kernel for PyTensor's Numba back end, which expects the outputs to be returned."""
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
    """Put the plain graph in a kernel's place, for the back ends that cannot call Numba."""
    return node.op.plain(*node.inputs)


optdb.register(
    "custom_steps_plain", in2out(_use_plain_graph), "jax", "pytorch", "mlx", position=0.05
)
