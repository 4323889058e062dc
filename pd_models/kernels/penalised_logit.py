"""The mode and the curvature of a logit whose effects have a normal prior.

With ``logit = offset + X B z`` and ``z ~ Normal(0, V)`` for a diagonal V, the log posterior is

    Σ [defaults × logit − obligors × log(1 + exp(logit))] − zᵀ V⁻¹ z / 2

Its gradient is ``score − V⁻¹ z``, and its precision ``information + V⁻¹``, where

    score = (X B)ᵀ (defaults − obligors × PD)
    information = (X B)ᵀ diag(obligors × PD × (1 − PD)) X B
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit, log_expit

from pd_models.data.sample import BinomialCounts
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.kernels.spell_logit import SpellDesign

AnyDesign = SparseDesign | SpellDesign
_STEPS = 3  # under one curvature, which costs far more than a step
_STEP_LENGTHS = 0.5 ** np.arange(30)


def log_likelihoods(logits: np.ndarray, outcomes: BinomialCounts) -> np.ndarray:
    return outcomes.obligors * log_expit(-logits) + outcomes.defaults * logits


@dataclass
class PenalisedLogit:
    design: AnyDesign  # X
    basis: sparse.csr_array  # B
    offset: np.ndarray | float  # one number, or one for each row

    @classmethod
    def of(
        cls, design: AnyDesign, blocks: Sequence[np.ndarray], offset: np.ndarray | float
    ) -> "PenalisedLogit":
        """With a block of the basis for each term."""
        return cls(design, sparse.csr_array(linalg.block_diag(*blocks)), offset)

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

    def information(self, logits: np.ndarray, outcomes: BinomialCounts) -> np.ndarray:
        return self.in_basis(self.design.gram(outcomes.obligors * expit(logits) * expit(-logits)))

    def precision_root(
        self, z: np.ndarray, variances: np.ndarray, outcomes: BinomialCounts
    ) -> np.ndarray:
        """The lower Cholesky factor of the posterior's precision at z."""
        precision = self.information(self.logits(z), outcomes) + np.diag(1 / variances)
        return linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False)

    def newton_steps(
        self, z: np.ndarray, variances: np.ndarray, outcomes: BinomialCounts, root: np.ndarray
    ) -> np.ndarray:
        """A few steps towards the mode under one precision, each halved until it gains."""

        def log_posterior(z: np.ndarray, logits: np.ndarray) -> float:
            return log_likelihoods(logits, outcomes).sum() - 0.5 * z @ (z / variances)

        logits = self.logits(z)
        height = log_posterior(z, logits)
        for _ in range(_STEPS):
            gradient = self.score(logits, outcomes) - z / variances
            step = linalg.cho_solve((root, True), gradient, check_finite=False)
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
            z = self.newton_steps(
                z, variances, outcomes, self.precision_root(z, variances, outcomes)
            )
            if np.abs(z - start).max() < 0.1:
                break
        return z
