"""Transition matrices, as [..., from, to]. The last state is default."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.special import ndtr, ndtri


def absorbing(rows: np.ndarray) -> np.ndarray:
    """The square matrix, with a row added for default, which no obligor leaves."""
    last = np.broadcast_to(np.eye(rows.shape[-1])[-1], (*rows.shape[:-2], 1, rows.shape[-1]))
    return np.concatenate([rows, last], axis=-2)


def thresholds(rows: np.ndarray) -> np.ndarray:
    """``Φ⁻¹`` of the chance of ending in each state from the second on, or in a worse one."""
    better = np.cumsum(rows[..., :-1], axis=-1)
    worse = np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]
    return np.where(worse < 0.5, 1, -1) * ndtri(np.minimum(worse, better))


def tilted(limits: np.ndarray, rho: ArrayLike, factor: ArrayLike) -> np.ndarray:
    """The rows of the matrix in a year with this factor, from the long-run matrix's `thresholds`.

        P(this state or a worse one) = Φ((threshold − √rho × factor) / √(1 − rho))

    Over a standard normal factor they average to the long-run rows.
    """
    rho = np.asarray(rho)[..., None, None]
    factor = np.asarray(factor)[..., None, None]
    worse = ndtr((limits - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    return -np.diff(worse, axis=-1, prepend=1, append=0)


def generator(matrix: np.ndarray, adjustment: str = "weighted") -> np.ndarray:
    """The matrix's logarithm, with its negative rates set to 0 and each row made to sum to 0.

    The ``"diagonal"`` adjustment takes the excess from the diagonal, and the ``"weighted"`` one
    from all entries by their size (Israel, Rosenthal and Wei, "Finding generators for Markov chains
    via empirical transition matrices, with applications to credit ratings").
    """
    values, vectors = np.linalg.eig(matrix)
    if np.all(np.linalg.cond(vectors) < 1e6) and np.all(np.abs(values) > 1e-12):
        log_values = np.log(values.astype(complex))[..., None, :]
        rates = ((vectors * log_values) @ np.linalg.inv(vectors)).real
    else:
        rates = np.real(linalg.logm(matrix))
    diagonal = np.eye(matrix.shape[-1], dtype=bool)
    negative = np.where(diagonal, 0, np.minimum(rates, 0))
    rates = rates - negative
    excess = -negative.sum(axis=-1, keepdims=True)
    sizes = np.abs(rates)
    if adjustment == "diagonal":
        return rates - excess * diagonal
    return rates - excess * sizes / np.maximum(sizes.sum(axis=-1, keepdims=True), 1e-300)


def part_of_a_period(matrix: np.ndarray, share: float) -> np.ndarray:
    """The matrix over this share of its period, ``exp(share × generator)``."""
    return np.maximum(linalg.expm(share * generator(matrix)), 0)
