"""The binomial-logit likelihood on a sparse design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse

from custom_steps.compiler.kernel_op import LogDensityOp
from pd_models.likelihoods import sparse_kernel


def sparse_logits(effects: Tensor, cells: Tensor, weights: Tensor) -> Tensor:
    return (effects[cells] * weights[..., 0] + effects[cells + 1] * weights[..., 1]).sum(axis=1)


class SparseLogit(LogDensityOp):
    """Inputs: the effects, a design's cells and weights, and each row's defaults and trials."""

    kernel = staticmethod(sparse_kernel.value_and_gradient)
    n_parameters, outputs_like = 1, (None, 0)

    def log_density(self, *inputs: Tensor) -> Tensor:
        logits, (defaults, trials) = sparse_logits(*inputs[:3]), inputs[3:]
        return -(defaults * pt.softplus(-logits) + (trials - defaults) * pt.softplus(logits)).sum()


@dataclass(frozen=True)
class SparseDesign:
    """``weights[row, slot]`` are those of ``cells[row, slot]`` and of the cell after it."""

    cells: np.ndarray
    weights: np.ndarray
    size: int

    @cached_property
    def matrix(self) -> sparse.csr_array:
        rows, slots = self.cells.shape
        indices = (self.cells.view(np.int32)[..., None] + np.arange(2, dtype=np.int32)).ravel()
        starts = np.arange(rows + 1, dtype=sparse.get_index_dtype(maxval=len(indices))) * 2 * slots
        return sparse.csr_array((self.weights.ravel(), indices, starts), (rows, self.size))

    def gram(self, by_row: np.ndarray) -> np.ndarray:
        """``X.T @ diag(by_row) @ X``."""
        half = np.zeros((self.size, self.size))
        sparse_kernel.add_half_gram(self.cells, self.weights, by_row, half)
        return half + half.T

    def logits_and_log_likelihood(
        self, effects: Tensor, defaults: np.ndarray, trials: np.ndarray
    ) -> tuple[Tensor, Tensor]:
        arrays = self.cells, self.weights, defaults, trials
        data = [pytensor.shared(array, borrow=True) for array in arrays]
        checked = pt.specify_shape(effects, pytensor.shared(np.array(self.size)))
        return sparse_logits(effects, *data[:2]), SparseLogit()(checked, *data)[0]
