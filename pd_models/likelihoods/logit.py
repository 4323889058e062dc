"""The summed Bernoulli-logit likelihood as one PyTensor Op."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps.compiler.kernel_op import KernelOp, LogDensityOp
from pd_models.likelihoods import logit_kernel


class FusedLogitValue(KernelOp):
    """The log likelihood alone.

    Inputs: ``intercepts[group]``, ``slopes[group, feature]``, ``columns[feature, row]``,
    ``defaults[row]``, ``trials[row]``, and ``starts``, the bounds of each group's run of rows.
    """

    kernel = staticmethod(logit_kernel.value_and_gradient)
    n_parameters, outputs_like = 2, (None,)

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        intercepts, slopes, columns, defaults, trials, starts = inputs
        group = (pt.arange(defaults.shape[0])[:, None] >= starts[1:]).sum(axis=1)
        logits = intercepts[group] + (slopes[group] * columns.T).sum(axis=1)
        terms = defaults * pt.softplus(-logits) + (trials - defaults) * pt.softplus(logits)
        return [-terms.sum()]


class FusedLogit(LogDensityOp):
    """The log likelihood, and its gradients for the groups' intercepts and slopes."""

    kernel = staticmethod(logit_kernel.value_and_gradient)
    n_parameters, outputs_like = 2, (None, 0, 1)
    value_only = FusedLogitValue()

    def log_density(self, *inputs: TensorVariable) -> TensorVariable:
        return self.value_only.plain(*inputs)[0]


def collapse(
    design: np.ndarray,
    defaulted: np.ndarray,
    group: np.ndarray,
    groups: int,
    trials: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Sort rows by group and merge identical ones: ``columns, defaults, trials, starts``."""
    # Sorting on one mixture of the columns brings equal rows together; equality is then checked.
    key = np.zeros(len(design))
    for j, values in enumerate(design.T):
        key += np.cos(j + 1.0) * values
    order = np.lexsort((key, group))
    is_new = (np.diff(group[order], prepend=-1) != 0) | (np.diff(key[order], prepend=np.nan) != 0)
    alike = np.flatnonzero(~is_new)
    for values in design.T:
        is_new[alike] |= values[order[alike]] != values[order[alike - 1]]
    kept, merged = order[is_new], np.cumsum(is_new) - 1
    return [
        np.take(design.T, kept, axis=1),
        np.bincount(merged, defaulted[order]).astype(float),
        np.bincount(merged, None if trials is None else trials[order]).astype(float),
        np.searchsorted(group[kept], np.arange(groups + 1)),
    ]


def logit_log_likelihood(
    intercepts: TensorVariable,
    slopes: TensorVariable,
    design: np.ndarray,
    defaulted: np.ndarray,
    group: np.ndarray | None = None,
    groups: int = 1,
    trials: np.ndarray | None = None,
) -> TensorVariable:
    """Sum of Bernoulli log likelihoods. Coefficients are shared, or have a first axis by group."""
    group = np.zeros(len(design), np.int64) if group is None else group
    data = [
        pytensor.shared(a, borrow=True) for a in collapse(design, defaulted, group, groups, trials)
    ]
    rows = data[-1].shape[0] - 1
    if intercepts.ndim == 0:
        intercepts = pt.alloc(intercepts, rows)
    if slopes.ndim == 1:
        slopes = pt.alloc(slopes, rows, slopes.shape[0])
    return FusedLogit()(intercepts, slopes, *data)[0]
