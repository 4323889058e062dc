"""A penalised logit with too many terms for one matrix over all their directions.

The terms are divided into small *groups*, so that those that are most alike are in one. Each group
has the block of the precision that belongs to it, and the blocks between groups are never formed.

- Newton's step is still that of the whole precision. It is found by conjugate gradients, which
  need only products with the design, and which the blocks precondition.
- A term's covariance integrates out the other terms of its group exactly. Those of other groups are
  taken as noise in each row's logit, of variance v. That leaves the share κ of the information:

      κ = Σ w / (1 + h v) / Σ w,    v = the other groups' degrees of freedom / Σ w

  where h is a row's ``PD × (1 − PD)``, and w is h times its obligors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit

from pd_models.data.sample import BinomialCounts
from pd_models.kernels.penalised_logit import (
    DensePrecision,
    PenalisedLogit,
    block_diagonal,
    consecutive,
    curvatures,
)
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.kernels.threads import in_waves

_TOLERANCE = 0.01  # of the gradient, that a step may leave
_MOST_ITERATIONS = 40


class Group(NamedTuple):
    terms: list[int]
    directions: np.ndarray  # those of its terms, among all
    logit: PenalisedLogit  # of its terms alone


@dataclass
class GroupedLogit(PenalisedLogit):
    groups: list[Group]

    steps: ClassVar[int] = 1  # since a step costs as much as a precision

    @classmethod
    def in_groups(
        cls,
        design: SparseDesign,
        blocks: Sequence[np.ndarray],
        offset: np.ndarray | float,
        groups: Sequence[list[int]],
    ) -> "GroupedLogit":
        """With a block of the basis for each term, and each term's position in one group."""
        cells = consecutive([len(block) for block in blocks])
        directions = consecutive([block.shape[1] for block in blocks])

        def group(terms: list[int]) -> Group:
            columns = design.of_columns([cells[term] for term in terms])
            logit = PenalisedLogit.of(columns, [blocks[term] for term in terms], 0.0)
            return Group(terms, np.r_[*(directions[term] for term in terms)], logit)

        return cls(design, block_diagonal(blocks), offset, list(map(group, groups)))

    def precision(
        self, z: np.ndarray, variances: np.ndarray, outcomes: BinomialCounts
    ) -> "GroupedPrecision":
        return GroupedPrecision(self, self.logits(z), variances, outcomes)


class GroupedPrecision:
    def __init__(
        self,
        logit: GroupedLogit,
        logits: np.ndarray,
        variances: np.ndarray,
        outcomes: BinomialCounts,
    ) -> None:
        self._logit = logit
        self._variances = variances
        self._per_obligor = expit(logits) * expit(-logits)
        self._curvatures = curvatures(logits, outcomes)
        self.blocks = list(in_waves(self._covariance_of, zip(logit.groups)))  # by group

    def _covariance_of(self, group: Group) -> np.ndarray:
        """Given the other groups."""
        information = group.logit.gram(self._curvatures)
        return DensePrecision.of(information, self._variances[group.directions]).covariance()

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        design = self._logit.design.matrix
        basis = self._logit.basis
        sds = np.sqrt(self._variances)  # the units in which the tolerance holds

        def times_precision(scaled: np.ndarray) -> np.ndarray:
            by_row = self._curvatures * (design @ (basis @ (sds * scaled)))
            return sds * (basis.T @ (design.T @ by_row)) + scaled

        def times_blocks(scaled: np.ndarray) -> np.ndarray:
            product = scaled / sds
            for group, block in zip(self._logit.groups, self.blocks):
                product[group.directions] = block @ product[group.directions]
            return product / sds

        shape = (len(sds), len(sds))
        step, _ = cg(  # every iterate leads uphill, so one that falls short will do
            LinearOperator(shape, times_precision, dtype=float),
            sds * gradient,
            rtol=_TOLERANCE,
            maxiter=_MOST_ITERATIONS,
            M=LinearOperator(shape, times_blocks, dtype=float),
        )
        return sds * step

    def covariances(self, by_term: Sequence[slice]) -> list[np.ndarray]:
        groups = self._logit.groups
        freedom = [
            np.sum(1 - np.diag(block) / self._variances[group.directions])
            for group, block in zip(groups, self.blocks)
        ]
        found = {}
        for group, block, own_freedom in zip(groups, self.blocks, freedom):
            share = self._share_left(sum(freedom) - own_freedom)
            sizes = [by_term[term].stop - by_term[term].start for term in group.terms]
            for term, own in zip(group.terms, consecutive(sizes)):
                prior = np.diag(1 / self._variances[by_term[term]])
                precision = share * np.linalg.inv(block[own, own]) + (1 - share) * prior
                found[term] = np.linalg.inv(precision)
        return [found[term] for term in range(len(by_term))]

    def _share_left(self, degrees_of_freedom: float) -> float:
        """κ."""
        variance = degrees_of_freedom / self._curvatures.sum()
        return np.average(1 / (1 + self._per_obligor * variance), weights=self._curvatures)
