"""Laplace approximations to the posterior of an additive logit, in whose units it is sampled.

They guide the sampler, and never change a posterior, but for a model that observes one in place of
its rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor
from pytensor.tensor import TensorVariable as Tensor
from scipy import linalg, sparse
from scipy.special import expit

from pd_models.data.sample import BinomialCounts
from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.kernels.penalised_logit import AnyDesign, PenalisedLogit
from pd_models.kernels.skyline import Skyline
from pd_models.kernels.sparse_logit import SparseDesign

_WIDEST_VARIANCE = 8.0  # of a logit, up to which its mean PD follows from a short series


class Whitening(NamedTuple):
    mode: np.ndarray
    root: np.ndarray  # the lower Cholesky factor of the precision there

    @classmethod
    def at(cls, mode: np.ndarray, logit: PenalisedLogit, outcomes: BinomialCounts) -> "Whitening":
        return cls(mode, logit.precision_root(mode, np.ones(len(mode)), outcomes))


def typical_cycle(times: Sequence[int] | np.ndarray, per_year: int) -> np.ndarray:
    """A root of the periods' typical correlation: 10% noise, and a cycle that fades 40% a year."""
    apart = np.abs(np.subtract.outer(times, times))
    return linalg.cholesky(0.9 * 0.6 ** (apart / per_year) + 0.1 * (apart == 0), lower=True)


class HazardApproximation:
    """For the terms, with the periods integrated out; and for the periods, given the terms.

    ``bases`` are the terms', and then the periods' if the design has any. ``start`` is near the
    mode of the terms' directions. ``lift`` is added to the rows' logits.
    """

    def __init__(
        self,
        start: np.ndarray,
        design: AnyDesign,
        bases: Sequence[np.ndarray],
        offset: float,
        outcomes: BinomialCounts,
        lift: np.ndarray | float = 0.0,
    ) -> None:
        logit = PenalisedLogit.of(design, bases, offset + lift)
        of_terms = slice(len(start))
        mode = np.pad(start, (0, logit.directions - len(start)))
        mode = logit.mode(mode, np.ones(len(mode)), outcomes, rounds=8)
        logits = logit.logits(mode)
        expected = outcomes.obligors * expit(logits)
        gram = design.gram(expected * expit(-logits))
        covariance = linalg.inv(logit.in_basis(gram) + np.eye(len(mode)))
        root = linalg.cholesky(linalg.inv(covariance[of_terms, of_terms]), lower=True)
        self.terms = Whitening(mode[of_terms], root)

        # The log likelihood is about ``shift @ b − b @ gram @ b / 2``, in all columns' effects b.
        effects = logit.basis @ mode
        effects[0] += offset
        self._shift = design.matrix.T @ (outcomes.defaults - expected) + gram @ effects
        self._gram = gram
        self._offset = offset
        self._basis = logit.basis
        self._covariance = covariance
        self._pds = expit(logits)
        is_dated = len(mode) > len(start)
        self._cells = design.size - is_dated * len(bases[-1])

    @classmethod
    def unbiased(
        cls,
        start: np.ndarray,
        design: SparseDesign,
        bases: Sequence[np.ndarray],
        offset: float,
        outcomes: BinomialCounts,
    ) -> "HazardApproximation":
        """One whose mean PDs, and not those at its mode, give the observed number of events.

        A logit of variance v has a mean PD as if it were higher by about ``(½ − PD) v``. Allowing
        for that is a step from Laplace's approximation towards the variational one.
        """
        first = cls(start, design, bases, offset, outcomes)
        variances = design.variances(first._basis @ (first._basis @ first._covariance).T)
        lift = (0.5 - first._pds) * np.minimum(variances, _WIDEST_VARIANCE)
        return cls(first.terms.mode, design, bases, offset, outcomes, lift)

    def as_observation(self) -> tuple[np.ndarray, np.ndarray]:
        """R and r, for which the likelihood is that of ``r ~ Normal(R @ x, 1)``.

        x holds the terms' directions, and then the periods' effects.
        """
        of_terms = self._basis[: self._cells, : len(self.terms.mode)]
        periods = sparse.eye_array(len(self._gram) - self._cells)
        basis = sparse.block_diag([of_terms, periods], format="csr")
        information = basis.T @ (basis.T @ self._gram).T
        shift = basis.T @ (self._shift - self._offset * self._gram[0])
        # The intercept and the periods share a direction, of which the rows say nothing.
        ridge = 1e-8 * np.diag(1 + np.diag(information))
        root = linalg.cholesky(information + ridge)
        return root, linalg.solve_triangular(root, shift, trans="T")

    def periods(self, effects: Tensor) -> NormalApproximation:
        """Each period's likelihood, given the ``effects`` of the terms' cells."""
        cells = slice(self._cells)
        periods = slice(self._cells, None)
        precision = pytensor.shared(np.diag(self._gram)[periods].copy())
        coupling = Skyline(self._gram[periods, cells]) @ effects
        return NormalApproximation(precision, pytensor.shared(self._shift[periods]) - coupling)
