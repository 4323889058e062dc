"""Counts of moves from a grade, which are overdispersed, and now and then outliers.

With probabilities p and concentration c, a row of counts follows the mixture

    (1 − s) DirichletMultinomial(c p) + s DirichletMultinomial(c p / 20)

The share of outliers s is fixed at 5%. If it were learnt, the posterior would have a second mode,
in which most rows are outliers.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from custom_steps.compiler.kernel_op import LogDensityOp
from pd_models.kernels.dirichlet_moves_kernel import (
    LEAST,
    OUTLIER_LOOSENESS,
    OUTLIER_SHARE,
    value_and_gradient,
)
from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.kernels.probit import inverse_probit, probit

_TYPICAL_CONCENTRATION = 150.0


def _log_coefficient(counts: Any, lgamma: Any = special.gammaln) -> Any:
    """The log of each row's multinomial coefficient."""
    return lgamma(counts.sum(axis=-1) + 1.0) - lgamma(counts + 1.0).sum(axis=-1)


def log_pmf(counts: Any, chances: Any, concentration: Any, xp: Any = np) -> Any:
    """The log probability of each row of counts. ``xp`` is NumPy or ``pytensor.tensor``."""
    lgamma = special.gammaln if xp is np else pt.gammaln

    def dirichlet_multinomial(weight: Any) -> Any:
        shapes = weight[..., None] * xp.maximum(chances, LEAST)
        cells = (lgamma(shapes + counts) - lgamma(shapes)).sum(axis=-1)
        return cells + lgamma(weight) - lgamma(weight + counts.sum(axis=-1))

    usual = dirichlet_multinomial(concentration)
    outlier = dirichlet_multinomial(concentration / OUTLIER_LOOSENESS)
    mixture = xp.logaddexp(np.log1p(-OUTLIER_SHARE) + usual, np.log(OUTLIER_SHARE) + outlier)
    return _log_coefficient(counts, lgamma) + mixture


class FusedMoves(LogDensityOp):
    """Inputs: the rows' chances, concentrations and counts. It omits the constant terms."""

    kernel = staticmethod(value_and_gradient)
    n_parameters = 2
    outputs_like = (None, 0, 1)

    def log_density(self, *inputs: Tensor) -> Tensor:
        chances, concentration, counts = inputs
        return (
            log_pmf(counts, chances, concentration, pt) - _log_coefficient(counts, pt.gammaln)
        ).sum()


def overdispersed(
    pds: np.ndarray, concentration: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A draw of the chance of default that a whole cohort meets, around each of these."""
    weight = concentration / np.where(rng.random(pds.shape) < OUTLIER_SHARE, OUTLIER_LOOSENESS, 1)
    return rng.beta(weight * np.maximum(pds, LEAST), weight * np.maximum(1 - pds, LEAST))


def tilted_rows(
    transition: Tensor, rho: Tensor, factor: Tensor, grade: np.ndarray, grades: int
) -> Tensor:
    """The probabilities of cohorts with these grades and factors, as `markov.tilted` gives them.

    Each tail is summed from its own end, where a small probability keeps its digits.
    """
    better = transition[:, :-1].cumsum(axis=1)
    worse = transition[:, :0:-1].cumsum(axis=1)[:, ::-1]
    is_below = np.arange(grades) >= np.arange(grades)[:, None]  # as [grade, threshold]
    tails = pt.switch(pytensor.shared(is_below), worse, better)
    thresholds = probit(tails) / pt.sqrt(1 - rho)
    sides = pytensor.shared(np.where(is_below, 1.0, -1.0)[grade])
    push = (pt.sqrt(rho / (1 - rho)) * factor)[:, None] * sides
    # The chance of ending below each threshold, less 1 where that lies above the grade.
    beyond = sides * inverse_probit(thresholds[pytensor.shared(grade)] - push)
    edge = pt.zeros((beyond.shape[0], 1))
    bounded = pt.concatenate([edge, beyond, edge], axis=1)
    return bounded[:, :-1] - bounded[:, 1:] + pytensor.shared(np.eye(grades + 1)[grade])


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


def _logp(counts: Tensor, total: Tensor, chances: Tensor, concentration: Tensor) -> Tensor:
    return log_pmf(counts, chances, concentration, pt)


def _dist(total: Tensor, chances: Tensor, concentration: Tensor, size: Tensor) -> Tensor:
    weight = concentration / pt.switch(
        pm.Uniform.dist(size=total.shape) < OUTLIER_SHARE, OUTLIER_LOOSENESS, 1
    )
    return pm.DirichletMultinomial.dist(total, weight[:, None] * pt.maximum(chances, LEAST))


def add_moves(counts: np.ndarray, chances: Tensor, concentration: Tensor) -> tuple[Tensor, Tensor]:
    """The observed rows, and their fused log likelihood."""
    observed = pm.CustomDist(
        "moves",
        pytensor.shared(counts.sum(axis=1)),
        chances,
        concentration,
        dist=_dist,
        logp=_logp,
        signature="(),(k),()->(k)",
        class_name="ScatteredMoves",
        observed=pytensor.shared(counts),
        dims=("cohort", "to"),
    )
    fused = FusedMoves()(chances, concentration, pytensor.shared(counts.astype(float)))[0]
    return observed, pytensor.shared(_log_coefficient(counts).sum()) + fused
