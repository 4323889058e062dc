"""The long-run transition matrix, and the counts of moves around it.

A move goes from one grade to another, in a direction, up or down, over a distance in grades.

    level[direction] ~ Normal(−3, 1.5)
    decay[direction] ~ Normal(3, 1)
    grade_level[direction, from] ~ Normal(level[direction], 0.7)
    log_odds[from, to] ~ Normal(grade_level[direction, from] − decay[direction] × ln distance, 0.6)

Those are the log odds of the move against staying, so with ``log_odds[from, from] = 0``,

    transition[from, to] = (1 − pd[from]) × exp(log_odds[from, to]) / Σ exp(log_odds[from, :])
    transition[from, default] = pd[from]

A cohort is the obligors that start a period in one grade. Given its probabilities p, its counts are

    log_concentration ~ Normal(5.5, 1.5)
    concentration[from] ~ LogNormal(log_concentration, 1)
    moves ~ 0.95 DirichletMultinomial(concentration × p)
            + 0.05 DirichletMultinomial(concentration × p / 20)

The second part is for outliers, and a probability counts as at least 1e-30. All normals here are
given by their mean and sd. ``grade_level`` is labelled by the worse of the two grades that a move
of one step would join: for moves down from AAA, it stands under AA.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.data.columns import Label
from pd_models.data.transitions import DEFAULT


def define_transition(model: pm.Model, grades: list[Label], pds: Tensor) -> Tensor:
    """The long-run matrix, whose last column is these ``pds``."""
    start, end = np.nonzero(~np.eye(len(grades), dtype=bool))
    model.add_coords({"direction": ["up", "down"], "to": [*map(str, grades), DEFAULT]})
    model.add_coord("move", length=len(start))
    is_down = (end > start).astype(np.int64)
    direction = pytensor.shared(is_down)
    log_distance = pytensor.shared(np.log(np.abs(end - start)))
    # The best grade has no move up, and the worst none down, so each direction lacks one level.
    level_of_move = pytensor.shared(start - 1 + is_down)

    level = pm.Normal("level", -3, 1.5, dims="direction")
    decay = pm.Normal("decay", 3, 1, dims="direction")
    grade_level = pm.Normal("grade_level", level[:, None], 0.7, dims=("direction", "worse_rating"))
    expected = grade_level[direction, level_of_move] - decay[direction] * log_distance
    log_odds = pm.Normal("log_odds", expected, 0.6, dims="move")

    staying = pt.ones((pds.shape[0], pds.shape[0]))
    odds = staying[pytensor.shared(start), pytensor.shared(end)].set(pt.exp(log_odds))
    survivors = odds * ((1 - pds) / odds.sum(axis=1))[:, None]
    matrix = pt.concatenate([survivors, pds[:, None]], axis=1)
    return pm.Deterministic("transition", matrix, dims=("rating", "to"))


def define_concentration() -> Tensor:
    """By grade. The higher it is, the nearer a cohort's counts are to multinomial."""
    typical = pm.Normal("log_concentration", 5.5, 1.5)
    return pm.LogNormal("concentration", typical, 1, dims="rating")
