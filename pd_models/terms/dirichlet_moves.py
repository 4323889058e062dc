"""The former counts of moves. Fits of release 0.2.0 were drawn from this, and no new one is.

Given a cohort's probabilities p, its counts are

    log_concentration ~ Normal(5.5, 1.5)
    concentration[from] ~ LogNormal(log_concentration, 1)
    moves ~ 0.95 DirichletMultinomial(concentration × p)
            + 0.05 DirichletMultinomial(concentration × p / 20)

The second part is for outliers, and a probability counts as at least 1e-30. The long-run matrix is
that of `terms.moves`, but for the sd of ``grade_level``.
"""

import numpy as np
import pymc as pm
import pytensor
from pytensor.tensor import TensorVariable as Tensor

from pd_models.core.spec import PDModel
from pd_models.kernels import dirichlet_moves, moves

GRADE_SD = 0.7
DESCRIPTION = (
    f"Dirichlet-multinomial, with {dirichlet_moves.OUTLIER_SHARE:.0%} outliers. This former "
    "likelihood overstates rare moves, and so the best grades' PDs: fit the model again"
)


def define_concentration() -> Tensor:
    """By grade. The higher it is, the nearer a cohort's counts are to multinomial."""
    typical = pm.Normal("log_concentration", 5.5, 1.5)
    return pm.LogNormal("concentration", typical, 1, dims="rating")


def observe_moves(
    model: PDModel, tails: Tensor, concentration: Tensor, counts: np.ndarray, kinds: np.ndarray
) -> None:
    """Each argument has a row for each cohort."""
    model.add_coord("cohort", length=len(counts))
    chances = moves.chances_of(tails, pytensor.shared(kinds))
    model.set_total(*dirichlet_moves.add_moves(counts, chances, concentration))
