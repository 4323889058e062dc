"""The summed Bernoulli-logit likelihood as one PyTensor Op."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.basic import register_specialize

from pd_models.likelihoods import logit_kernel
from pd_models.likelihoods.kernel_op import KernelOp

Tensors = Sequence[TensorVariable]


class FusedLogit(KernelOp):
    """The log likelihood, and its gradients for the groups' intercepts and slopes.

    Inputs: ``intercepts[group]``, ``slopes[group, feature]``, ``columns[feature, row]``,
    ``defaults[row]``, ``trials[row]``, and ``starts``, the bounds of each group's run of rows.
    """

    kernel = staticmethod(logit_kernel.value_and_gradient)
    n_outputs = 3

    def make_node(self, *inputs: TensorVariable) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        outputs = [pt.dscalar(), tensors[0].type(), tensors[1].type()]
        return Apply(self, tensors, outputs[: self.n_outputs])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[0], shapes[1]][: self.n_outputs]

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        intercepts, slopes, columns, defaults, trials, starts = inputs
        group = (pt.arange(defaults.shape[0])[:, None] >= starts[1:]).sum(axis=1)
        logits = intercepts[group] + (slopes[group] * columns.T).sum(axis=1)
        terms = defaults * pt.softplus(-logits) + (trials - defaults) * pt.softplus(logits)
        residuals = defaults - trials * pt.sigmoid(logits)
        d_intercepts = pt.zeros_like(intercepts)[group].inc(residuals)
        d_slopes = pt.zeros_like(slopes)[group].inc(residuals[:, None] * columns.T)
        return [-terms.sum(), d_intercepts, d_slopes][: self.n_outputs]

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Any]:
        for_data = [grad_not_implemented(self, i, inputs[i]) for i in range(2, len(inputs))]
        given = [not isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents]
        if not any(given[1:]):
            _, *gradients = outputs if len(outputs) == 3 else FusedLogit()(*inputs)
            return [cotangents[0] * gradient for gradient in gradients] + for_data
        # Second derivatives, as for a Hessian, go through the plain graph.
        free = [inputs[0].type(), inputs[1].type()]
        plain = self.plain(*free, *inputs[2:])
        known = {out: cotangent for out, cotangent, use in zip(plain, cotangents, given) if use}
        gradients = pytensor.grad(None, free, known_grads=known)
        return graph_replace(gradients, dict(zip(free, inputs))) + for_data


class FusedLogitValue(FusedLogit):
    """The log likelihood alone."""

    kernel = staticmethod(logit_kernel.value)
    n_outputs = 1


@register_specialize
@node_rewriter([FusedLogit])
def _skip_unused_gradient(fgraph: Any, node: Apply) -> dict[TensorVariable, TensorVariable] | None:
    if len(node.outputs) == 1 or any(fgraph.clients[output] for output in node.outputs[1:]):
        return None
    return {node.outputs[0]: FusedLogitValue()(*node.inputs)}


def collapse(
    design: np.ndarray, defaulted: np.ndarray, group: np.ndarray, groups: int
) -> list[np.ndarray]:
    """Sort rows by group and merge identical ones: ``columns, defaults, trials, starts``."""
    # Sorting on one mixture of the columns brings equal rows together; equality is then checked.
    key = np.zeros(len(design))
    for j, values in enumerate(design.T):
        key += np.cos(j + 1.0) * values
    order = np.lexsort((key, group))
    is_new = np.diff(group[order], prepend=-1) != 0
    for values in design.T:
        is_new |= np.diff(values[order], prepend=np.nan) != 0
    kept, merged = order[is_new], np.cumsum(is_new) - 1
    return [
        np.ascontiguousarray(design[kept].T),
        np.bincount(merged, defaulted[order]).astype(float),
        np.bincount(merged).astype(float),
        np.searchsorted(group[kept], np.arange(groups + 1)),
    ]


def logit_log_likelihood(
    intercepts: TensorVariable,
    slopes: TensorVariable,
    design: np.ndarray,
    defaulted: np.ndarray,
    group: np.ndarray | None = None,
    groups: int = 1,
) -> TensorVariable:
    """Sum of Bernoulli log likelihoods. Coefficients are shared, or have a first axis by group."""
    group = np.zeros(len(design), np.int64) if group is None else group
    data = [pytensor.shared(a, borrow=True) for a in collapse(design, defaulted, group, groups)]
    rows = data[-1].shape[0] - 1
    if intercepts.ndim == 0:
        intercepts = pt.alloc(intercepts, rows)
    if slopes.ndim == 1:
        slopes = pt.alloc(slopes, rows, slopes.shape[0])
    return FusedLogit()(intercepts, slopes, *data)[0]
