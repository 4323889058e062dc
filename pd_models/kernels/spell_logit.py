"""A logit whose rows each combine a spell, an age and a period, of which there are far fewer."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from custom_steps.compiler.kernel_op import LogDensityOp
from pd_models.kernels import spell_kernel
from pd_models.kernels.sparse_logit import SparseDesign, sparse_logits


class SpellLogit(LogDensityOp):
    """Inputs: the padded effects of cells; those of ages and of periods; the spells' cells and
    weights; and the table from `SpellDesign.runs`."""

    kernel = staticmethod(spell_kernel.value_and_gradient)
    n_parameters = 3
    outputs_like = (None, 0, 1, 2)

    def log_density(self, *inputs: Tensor) -> Tensor:
        padded, by_age, by_period, cells, weights, runs = inputs
        age = runs[:, spell_kernel.FIRST_AGE]
        period = runs[:, spell_kernel.FIRST_PERIOD]
        length = runs[:, spell_kernel.LENGTH]
        event = runs[:, spell_kernel.EVENT]
        spell = pt.repeat(pt.arange(runs.shape[0]), length)
        step = pt.arange(spell.shape[0]) - (length.cumsum() - length)[spell]
        logits = sparse_logits(padded, cells, weights)[spell]
        logits += by_age[age[spell] + step] + by_period[period[spell] + step]
        return (event[spell] * pt.eq(step + 1, length[spell]) * logits - pt.softplus(logits)).sum()


class Block(NamedTuple):
    """Some columns of a design: a small ``design``, of which row i takes the row ``of_row[i]``."""

    design: SparseDesign
    of_row: np.ndarray

    @property
    def distinct_rows(self) -> int:
        return len(self.design.cells)

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, by_row, self.distinct_rows)


@dataclass(frozen=True)
class SpellDesign:
    """The design of loans' histories. It does what a `SparseDesign` does, without writing it out.

    Its columns are the cells of the intercept and the features, those of the age, and, if it is
    ``dated``, one for each period.
    """

    spells: Block
    ages: Block
    periods: Block
    dated: bool

    @property
    def cells(self) -> int:
        """The number of columns before the periods'."""
        return self.spells.design.size + self.ages.design.size

    @property
    def size(self) -> int:
        return self.cells + self.dated * self.periods.design.size

    @cached_property
    def _blocks(self) -> list[tuple[Block, slice]]:
        """Each block, and the columns that it fills."""
        first_age = self.spells.design.size
        blocks = [(self.spells, slice(0, first_age)), (self.ages, slice(first_age, self.cells))]
        if self.dated:
            blocks.append((self.periods, slice(self.cells, self.size)))
        return blocks

    def _product(self, effects: np.ndarray) -> np.ndarray:
        parts = ((block.design.matrix @ effects[own])[block.of_row] for block, own in self._blocks)
        return reduce(np.add, parts)

    def _transposed_product(self, by_row: np.ndarray) -> np.ndarray:
        totals = [block.design.matrix.T @ block.sums(by_row) for block, _ in self._blocks]
        return np.concatenate(totals)

    @property
    def matrix(self) -> LinearOperator:
        shape = (len(self.spells.of_row), self.size)
        return LinearOperator(shape, self._product, self._transposed_product, dtype=float)

    def gram(self, by_row: np.ndarray) -> np.ndarray:
        """``X.T @ diag(by_row) @ X``."""
        gram = np.zeros((self.size, self.size))
        for block, own in self._blocks:
            gram[own, own] = block.design.gram(block.sums(by_row))
        for (first, rows), (second, columns) in combinations(self._blocks, 2):
            shape = (first.distinct_rows, second.distinct_rows)
            shared = sparse.csr_array((by_row, (first.of_row, second.of_row)), shape)
            crossed = (first.design.matrix.T.tocsr() @ shared @ second.design.matrix).toarray()
            gram[rows, columns] = crossed
            gram[columns, rows] = crossed.T
        return gram

    def runs(self, events: np.ndarray) -> np.ndarray:
        """A row a spell: its first age, its first period, its length, and whether it ends in the
        event."""

        def first_in_spell(block: Block) -> np.ndarray:
            least = np.full(self.spells.distinct_rows, block.distinct_rows, np.int32)
            np.minimum.at(least, self.spells.of_row, block.of_row)
            return least

        lengths = np.bincount(self.spells.of_row, minlength=self.spells.distinct_rows)
        starts = [first_in_spell(self.ages), first_in_spell(self.periods)]
        table = np.column_stack([*starts, lengths, self.spells.sums(events)])
        return table.astype(np.int64, order="C")
