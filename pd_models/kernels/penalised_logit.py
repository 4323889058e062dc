"""The mode and the curvature of a logit whose effects have a normal prior.

With ``logit = offset + X B z`` and ``z ~ Normal(0, V)`` for a diagonal V, the log posterior is

    Σ [defaults × logit − obligors × log(1 + exp(logit))] − zᵀ V⁻¹ z / 2

Its gradient is ``score − V⁻¹ z``, and its precision ``information + V⁻¹``, where

    score = (X B)ᵀ (defaults − obligors × PD)
    information = (X B)ᵀ diag(obligors × PD × (1 − PD)) X B
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit, log_expit

from pd_models.data.errors import InputError
from pd_models.data.sample import BinomialCounts
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.kernels.spell_logit import SpellDesign

AnyDesign = SparseDesign | SpellDesign
_DENSE_ROWS = 1024  # of a wide design, that are written out at a time
_STEP_LENGTHS = 0.5 ** np.arange(30)


def log_likelihoods(logits: np.ndarray, outcomes: BinomialCounts) -> np.ndarray:
    return outcomes.obligors * log_expit(-logits) + outcomes.defaults * logits


def curvatures(logits: np.ndarray, outcomes: BinomialCounts) -> np.ndarray:
    return outcomes.obligors * expit(logits) * expit(-logits)


def consecutive(sizes: Sequence[int]) -> list[slice]:
    """Where parts of these sizes lie, one after another."""
    return [slice(start, stop) for start, stop in pairwise([0, *np.cumsum(sizes).tolist()])]


def block_diagonal(blocks: Sequence[np.ndarray]) -> sparse.csr_array:
    return sparse.block_diag([sparse.coo_array(block) for block in blocks], format="csr")


def term_moments(design: AnyDesign, cells: Sequence[slice], shares: np.ndarray) -> list[np.ndarray]:
    """For each term's ``cells``, the mean of ``x xᵀ`` over rows that have these ``shares``."""
    if isinstance(design, SparseDesign) and design.is_wide:
        return [design.of_columns([own]).gram(shares) for own in cells]
    moments = design.gram(shares)
    return [moments[own, own] for own in cells]


class Precision(Protocol):
    """The posterior's precision at some point."""

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """Newton's step."""

    def covariances(self, by_term: Sequence[slice]) -> list[np.ndarray]:
        """Of each term's directions, with all others integrated out."""


@dataclass(frozen=True)
class DensePrecision:
    root: np.ndarray  # the lower Cholesky factor

    @classmethod
    def of(cls, information: np.ndarray, variances: np.ndarray) -> "DensePrecision":
        precision = np.array(information, order="F")
        precision[np.diag_indices_from(precision)] += 1 / variances
        try:
            return cls(linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False))
        except linalg.LinAlgError as error:  # the prior is lost in the information's rounding
            raise InputError(
                "The effects cannot be learnt, as happens when a few rows count for very many "
                "obligors. A row of weight 3 counts as three, so if the weights are exposures or "
                "sampling weights, divide them by their mean."
            ) from error

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self.root, True), gradient, check_finite=False)

    def covariance(self) -> np.ndarray:
        lower, _ = linalg.lapack.dpotri(self.root, lower=True)
        return lower + np.tril(lower, -1).T

    def covariances(self, by_term: Sequence[slice]) -> list[np.ndarray]:
        inverse, _ = linalg.lapack.dtrtri(self.root, lower=True)
        return [inverse[:, own].T @ inverse[:, own] for own in by_term]


@dataclass
class PenalisedLogit:
    design: AnyDesign  # X
    basis: sparse.csr_array  # B
    offset: np.ndarray | float  # one number, or one for each row

    steps: ClassVar[int] = 3  # under one precision, which costs far more than a step

    @classmethod
    def of(
        cls, design: AnyDesign, blocks: Sequence[np.ndarray], offset: np.ndarray | float
    ) -> "PenalisedLogit":
        """With a block of the basis for each term."""
        return cls(design, block_diagonal(blocks), offset)

    @property
    def directions(self) -> int:
        """The length of z."""
        return self.basis.shape[1]

    def logits(self, z: np.ndarray) -> np.ndarray:
        return self.offset + self.design.matrix @ (self.basis @ z)

    def score(self, logits: np.ndarray, outcomes: BinomialCounts) -> np.ndarray:
        residuals = outcomes.defaults - outcomes.obligors * expit(logits)
        return self.basis.T @ (self.design.matrix.T @ residuals)

    def in_basis(self, gram: np.ndarray) -> np.ndarray:
        """``Bᵀ gram B``."""
        return self.basis.T @ (self.basis.T @ gram).T

    def dense_rows(self) -> Iterator[tuple[slice, np.ndarray]]:
        """``X B`` written out, some rows at a time."""
        matrix = self.design.matrix
        for start in range(0, matrix.shape[0], _DENSE_ROWS):
            rows = slice(start, start + _DENSE_ROWS)
            yield rows, (matrix[rows] @ self.basis).toarray()

    def dense(self) -> np.ndarray:
        """``X B``."""
        matrix = np.empty((self.design.matrix.shape[0], self.directions))
        for rows, values in self.dense_rows():
            matrix[rows] = values
        return matrix

    def gram(self, by_row: np.ndarray) -> np.ndarray:
        """``(X B)ᵀ diag(by_row) X B``, for weights that are not negative."""
        if not (isinstance(self.design, SparseDesign) and self.design.is_wide):
            return self.in_basis(self.design.gram(by_row))
        upper = np.zeros((self.directions, self.directions), order="F")
        for rows, values in self.dense_rows():
            values *= np.sqrt(by_row[rows, None])
            linalg.blas.dsyrk(1.0, values.T, beta=1.0, c=upper, overwrite_c=True)
        upper += np.triu(upper, 1).T
        return upper

    def information(self, logits: np.ndarray, outcomes: BinomialCounts) -> np.ndarray:
        return self.gram(curvatures(logits, outcomes))

    def precision(
        self, z: np.ndarray, variances: np.ndarray, outcomes: BinomialCounts
    ) -> Precision:
        return DensePrecision(self.precision_root(z, variances, outcomes))

    def precision_root(
        self, z: np.ndarray, variances: np.ndarray, outcomes: BinomialCounts
    ) -> np.ndarray:
        """The lower Cholesky factor of the posterior's precision at z."""
        return DensePrecision.of(self.information(self.logits(z), outcomes), variances).root

    def newton_steps(
        self, z: np.ndarray, variances: np.ndarray, outcomes: BinomialCounts, precision: Precision
    ) -> np.ndarray:
        """A few steps towards the mode under one precision, each halved until it gains."""

        def log_posterior(z: np.ndarray, logits: np.ndarray) -> float:
            return log_likelihoods(logits, outcomes).sum() - 0.5 * z @ (z / variances)

        logits = self.logits(z)
        height = log_posterior(z, logits)
        for _ in range(self.steps):
            gradient = self.score(logits, outcomes) - z / variances
            step = precision.solve(gradient)
            if gradient @ step < 1e-3:
                break
            change = self.logits(step) - self.offset
            for length in _STEP_LENGTHS:
                reached = log_posterior(z + length * step, logits + length * change)
                if reached > height:
                    z = z + length * step
                    logits = logits + length * change
                    height = reached
                    break
        return z

    def mode(
        self, z: np.ndarray, variances: np.ndarray, outcomes: BinomialCounts, rounds: int = 2
    ) -> np.ndarray:
        """Roughly, from a start at z. Each round works out the precision anew."""
        for _ in range(rounds):
            start = z
            z = self.newton_steps(z, variances, outcomes, self.precision(z, variances, outcomes))
            if np.abs(z - start).max() < 0.1:
                break
        return z
