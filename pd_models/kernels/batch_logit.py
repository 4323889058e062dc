"""The fused logit likelihoods, for many sets of their parameters at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pd_models.kernels import batch_kernel, lanes
from pd_models.kernels.logit import FusedLogit
from pd_models.kernels.sparse_logit import SparseLogit


class BatchLikelihood(NamedTuple):
    add: Callable[..., None]  # a kernel of `batch_kernel`
    defaults_input: int  # which of the Op's inputs has each row's defaults

    def __call__(self, parameters: list[np.ndarray], data: list[np.ndarray]) -> np.ndarray:
        """Each set's log likelihood, from the Op's inputs. Parameters have a first axis by set."""
        sets = len(parameters[0])
        packed = [batch_kernel.in_packs(values.reshape(sets, -1)) for values in parameters]
        totals = np.zeros((len(packed[0]), lanes.WIDTH))
        self.add(*packed, *data, totals, np.empty(lanes.WIDTH))
        return totals.ravel()[:sets]


# By the Op whose value each gives.
BATCH_LIKELIHOODS: dict[type, BatchLikelihood] = {
    FusedLogit: BatchLikelihood(batch_kernel.add_linear, defaults_input=3),
    SparseLogit: BatchLikelihood(batch_kernel.add_sparse, defaults_input=3),
}
