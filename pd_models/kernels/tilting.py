"""How the systematic factor tilts each cohort's row of the long-run matrix."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.kernels.probit import inverse_probit, probit

_TYPICAL_CONCENTRATION = 150.0


def tilted_tails(
    tails: Tensor, rho: Tensor, factor: Tensor, grade: np.ndarray, grades: int
) -> Tensor:
    """The `moves.tails_of` cohorts with these grades and factors, from the long-run ones.

    Their differences are the rows of `markov.tilted`.
    """
    thresholds = probit(tails) / pt.sqrt(1 - rho)
    is_below = np.arange(grades) >= grade[:, None]  # as [cohort, boundary]
    push = (pt.sqrt(rho / (1 - rho)) * factor)[:, None] * pytensor.shared(2.0 * is_below - 1)
    return inverse_probit(thresholds[pytensor.shared(grade)] - push)


def factor_approximation(
    counts: np.ndarray, grade: np.ndarray, year: np.ndarray
) -> NormalApproximation:
    """A normal approximation to the likelihood of each year's shift of the probits towards default.

    A cohort's share of downgrades, and that of upgrades, is taken as binomial around its grade's
    pooled share p, with its size deflated for overdispersion to n. Each adds the Fisher information
    ``n φ(Φ⁻¹(p))² / (p (1 − p))`` to its year's precision.
    """
    totals = counts.sum(axis=1)
    states = np.arange(counts.shape[1])
    effective_size = totals / (1 + totals / _TYPICAL_CONCENTRATION)
    precision = np.zeros(len(counts))
    shift = np.zeros(len(counts))
    for side in (1, -1):
        moved = np.sum(counts * (side * (states - grade[:, None]) > 0), axis=1)
        pooled = (np.bincount(grade, moved) + 0.01) / (np.bincount(grade, totals) + 1)
        usual = pooled[grade]
        slope = np.exp(-0.5 * special.ndtri(usual) ** 2) / np.sqrt(2 * np.pi)
        weight = effective_size * slope / (usual * (1 - usual))
        precision += weight * slope
        shift += side * weight * (moved / np.maximum(totals, 1) - usual)
    return NormalApproximation(np.bincount(year, precision), np.bincount(year, shift)).as_data()
