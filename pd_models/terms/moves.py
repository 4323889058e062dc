"""The long-run transition matrix, and the counts of moves around it.

A move goes from one grade to another, in a direction, up or down, over a distance in grades.

    level[direction] ~ Normal(−3, 1.5)
    decay[direction] ~ Normal(3, 1)
    grade_level[direction, from] ~ Normal(level[direction], 1.2)
    log_odds[from, to] ~ Normal(grade_level[direction, from] − decay[direction] × ln distance, 0.6)

Those are the log odds of the move against staying, so with ``log_odds[from, from] = 0``,

    transition[from, to] = (1 − pd[from]) × exp(log_odds[from, to]) / Σ exp(log_odds[from, :])
    transition[from, default] = pd[from]

A cohort is the obligors that start a period in one grade. Its counts come from the beta-binomial
splits of `kernels.moves`. Each kind of split has a dispersion in each grade:

    log_dispersion[split] ~ Normal(−2, 1), or Normal(−0.5, 1) for going further
    dispersion_rise ~ Normal(2, 1)
    dispersion[split, from] ~ LogNormal(log_dispersion[split] + rise[split, from], 0.7)

Defaults come in clusters where they are rare, so their rise is ``dispersion_rise × √height``, where
the height runs from 0 in the worst grade to 1 in the best. For other splits it is 0.

All normals here are given by their mean and sd. ``grade_level`` is labelled by the worse of the two
grades that a move of one step would join: for moves down from AAA, it stands under AA.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.data.columns import Label
from pd_models.data.transitions import DEFAULT
from pd_models.kernels import moves

GRADE_SD = 1.2  # wide, as few move up into a best grade that is nearly empty


def define_transition(model: pm.Model, grades: list[Label], pds: Tensor, grade_sd: float) -> Tensor:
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
    grade_level = pm.Normal(
        "grade_level", level[:, None], grade_sd, dims=("direction", "worse_rating")
    )
    expected = grade_level[direction, level_of_move] - decay[direction] * log_distance
    log_odds = pm.Normal("log_odds", expected, 0.6, dims="move")

    staying = pt.ones((pds.shape[0], pds.shape[0]))
    odds = staying[pytensor.shared(start), pytensor.shared(end)].set(pt.exp(log_odds))
    survivors = odds * ((1 - pds) / odds.sum(axis=1))[:, None]
    matrix = pt.concatenate([survivors, pds[:, None]], axis=1)
    return pm.Deterministic("transition", matrix, dims=("rating", "to"))


def define_dispersion(model: pm.Model, tails: Tensor, kinds: np.ndarray) -> Tensor:
    """That of each split, as [grade, boundary], like the long-run ``tails`` and the ``kinds``.

    It also adds ``concentration``, which sums up a grade's dispersions in one figure.
    """
    model.add_coord("split", moves.SPLITS)
    grades = len(kinds)
    root_height = np.zeros((len(moves.SPLITS), grades))
    root_height[moves.DEFAULT] = np.sqrt(np.linspace(1, 0, grades))

    typical = pm.Normal("log_dispersion", np.array([-2, -2, -2, -0.5, -0.5]), 1, dims="split")
    rise = pm.Normal("dispersion_rise", 2, 1) * pytensor.shared(root_height)
    dispersion = pm.LogNormal("dispersion", typical[:, None] + rise, 0.7, dims=("split", "rating"))

    shared_kinds = pytensor.shared(kinds)
    of_split = dispersion[shared_kinds, pytensor.shared(np.arange(grades)[:, None])]
    concentration = moves.matching_concentration(tails, of_split, shared_kinds, pt)
    pm.Deterministic("concentration", concentration, dims="rating")
    return of_split
