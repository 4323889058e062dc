"""The former likelihood of moves, by which fits of release 0.2.0 rebuild their model.

With probabilities p and concentration c, a row of counts follows the mixture

    (1 − s) DirichletMultinomial(c p) + s DirichletMultinomial(c p / 20)

where the share of outliers s is 5%. One concentration ties the spread of the rare moves to that of
the common ones, and so inflates their means. New fits use `moves`.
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
from pd_models.kernels.moves import log_coefficient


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
    return log_coefficient(counts, xp) + mixture


class FusedMoves(LogDensityOp):
    """Inputs: the rows' chances, concentrations and counts. It omits the constant terms."""

    kernel = staticmethod(value_and_gradient)
    n_parameters = 2
    outputs_like = (None, 0, 1)

    def log_density(self, *inputs: Tensor) -> Tensor:
        chances, concentration, counts = inputs
        return (log_pmf(counts, chances, concentration, pt) - log_coefficient(counts, pt)).sum()


def overdispersed(
    pds: np.ndarray, concentration: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A draw of the chance of default that a whole cohort meets, around each of these."""
    weight = concentration / np.where(rng.random(pds.shape) < OUTLIER_SHARE, OUTLIER_LOOSENESS, 1)
    return rng.beta(weight * np.maximum(pds, LEAST), weight * np.maximum(1 - pds, LEAST))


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
    return observed, pytensor.shared(log_coefficient(counts).sum()) + fused
