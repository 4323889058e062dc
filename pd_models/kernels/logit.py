"""The summed Bernoulli-logit likelihood as one PyTensor Op."""

from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps.compiler.kernel_op import KernelOp, LogDensityOp
from pd_models.kernels import logit_kernel


class FusedLogitValue(KernelOp):
    """The log likelihood alone.

    Inputs: ``intercepts[group]``, ``slopes[group, feature]``, ``columns[feature, row]``,
    ``defaults[row]``, ``trials[row]``, and ``starts``, the bounds of each group's run of rows.
    """

    kernel = staticmethod(logit_kernel.value_and_gradient)
    n_parameters = 2
    outputs_like = (None,)

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        intercepts, slopes, columns, defaults, trials, starts = inputs
        group = (pt.arange(defaults.shape[0])[:, None] >= starts[1:]).sum(axis=1)
        logits = intercepts[group] + (slopes[group] * columns.T).sum(axis=1)
        terms = defaults * pt.softplus(-logits) + (trials - defaults) * pt.softplus(logits)
        return [-terms.sum()]


class FusedLogit(LogDensityOp):
    """The log likelihood, and its gradients for the groups' intercepts and slopes."""

    kernel = staticmethod(logit_kernel.value_and_gradient)
    n_parameters = 2
    outputs_like = (None, 0, 1)
    value_only = FusedLogitValue()

    def log_density(self, *inputs: TensorVariable) -> TensorVariable:
        return self.value_only.plain(*inputs)[0]


class DistinctRows(NamedTuple):
    """The data of the likelihood, in the order that the Ops take them."""

    columns: np.ndarray  # as [feature, row]
    defaults: np.ndarray
    trials: np.ndarray
    starts: np.ndarray  # each group's first row, and then the number of rows


def collapse(
    design: np.ndarray,
    defaulted: np.ndarray,
    group: np.ndarray,
    groups: int,
    trials: np.ndarray | None = None,
) -> DistinctRows:
    """Sort the rows by group, and merge identical ones into binomial counts."""
    # Sorting on one mixture of the columns brings equal rows together; equality is then checked.
    key = np.zeros(len(design))
    for j, values in enumerate(design.T):
        key += np.cos(j + 1.0) * values
    order = np.lexsort((key, group))
    is_new = (np.diff(group[order], prepend=-1) != 0) | (np.diff(key[order], prepend=np.nan) != 0)
    alike = np.flatnonzero(~is_new)
    for values in design.T:
        is_new[alike] |= values[order[alike]] != values[order[alike - 1]]
    kept = order[is_new]
    merged = np.cumsum(is_new) - 1
    return DistinctRows(
        columns=np.take(design.T, kept, axis=1),
        defaults=np.bincount(merged, defaulted[order]).astype(float),
        trials=np.bincount(merged, None if trials is None else trials[order]).astype(float),
        starts=np.searchsorted(group[kept], np.arange(groups + 1)),
    )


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
    distinct = collapse(design, defaulted, group, groups, trials)
    columns, defaults, counts, starts = (pytensor.shared(part, borrow=True) for part in distinct)
    group_count = starts.shape[0] - 1
    if intercepts.ndim == 0:
        intercepts = pt.alloc(intercepts, group_count)
    if slopes.ndim == 1:
        slopes = pt.alloc(slopes, group_count, slopes.shape[0])
    log_likelihood, *_ = FusedLogit()(intercepts, slopes, columns, defaults, counts, starts)
    return log_likelihood
