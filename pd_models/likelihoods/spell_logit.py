"""A logit whose rows each combine a spell, an age and a period, of which there are far fewer."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from custom_steps.compiler.kernel_op import LogDensityOp
from pd_models.likelihoods import spell_kernel
from pd_models.likelihoods.sparse_logit import SparseDesign, sparse_logits


class SpellLogit(LogDensityOp):
    """Inputs: the effects of cells, ages and periods; the spells' cells and weights; and for each
    spell its first age, its first period, its length, and whether it ends in the event."""

    kernel = staticmethod(spell_kernel.value_and_gradient)
    n_parameters, outputs_like = 3, (None, 0, 1, 2)

    def log_density(self, *inputs: Tensor) -> Tensor:
        effects, by_age, by_period, cells, weights, spells = inputs
        age, period, length, event = (spells[:, i] for i in range(4))
        spell = pt.repeat(pt.arange(spells.shape[0]), length)
        step = pt.arange(spell.shape[0]) - (length.cumsum() - length)[spell]
        logits = sparse_logits(effects, cells, weights)[spell]
        logits += by_age[age[spell] + step] + by_period[period[spell] + step]
        return (event[spell] * pt.eq(step + 1, length[spell]) * logits - pt.softplus(logits)).sum()


@dataclass(frozen=True)
class FactoredDesign:
    """Small designs side by side, of which row i takes the rows ``picks[part][i]``.

    It does what a `SparseDesign` does, without ever writing its rows out.
    """

    parts: list[SparseDesign]
    picks: list[np.ndarray]

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([part.size - 1 for part in self.parts]).tolist()
        return [slice(end - part.size + 1, end) for part, end in zip(self.parts, ends)]

    @property
    def size(self) -> int:
        return self.spans[-1].stop + 1

    def _times(self, effects: np.ndarray) -> np.ndarray:
        pieces = zip(self.parts, self.spans, self.picks)
        return sum((part.matrix @ np.r_[effects[span], 0])[pick] for part, span, pick in pieces)  # type: ignore[return-value]

    def _sums(self, by_row: np.ndarray) -> list[np.ndarray]:
        return [np.bincount(i, by_row, len(part.cells)) for part, i in zip(self.parts, self.picks)]

    def _transposed(self, by_row: np.ndarray) -> np.ndarray:
        totals = [(part.matrix.T @ sums)[:-1] for part, sums in zip(self.parts, self._sums(by_row))]
        return np.r_[*totals, 0]

    @property
    def matrix(self) -> LinearOperator:
        return LinearOperator(
            (len(self.picks[0]), self.size), self._times, self._transposed, dtype=float
        )

    def gram(self, by_row: np.ndarray) -> np.ndarray:
        gram = np.zeros((self.size, self.size))
        for part, span, sums in zip(self.parts, self.spans, self._sums(by_row)):
            gram[span, span] = part.gram(sums)[:-1, :-1]
        for i, j in combinations(range(len(self.parts)), 2):
            first, second = self.parts[i].matrix, self.parts[j].matrix
            shape = first.shape[0], second.shape[0]
            shared = sparse.csr_array((by_row, (self.picks[i], self.picks[j])), shape)
            block = (first.T.tocsr() @ shared @ second).toarray()[:-1, :-1]
            gram[self.spans[i], self.spans[j]], gram[self.spans[j], self.spans[i]] = block, block.T
        return gram
