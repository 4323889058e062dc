"""Effects that keep to a direction in every draw, whatever their pairs do."""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.linalg import block_diag

from pd_models.features.axes import Axis, Knots
from pd_models.features.terms import Term, spans
from pd_models.likelihoods.skyline import Skyline

DIRECTIONS = {"up": 1.0, "down": -1.0}
_SOFTNESS = 0.2  # of the floor under a rise, in its prior sds


def _rises(effects: Tensor, cells: np.ndarray) -> Tensor:
    """From each row of ``cells`` to the next."""
    return effects[pytensor.shared(cells[1:])] - effects[pytensor.shared(cells[:-1])]


def _soft_least(rises: Tensor, width: float) -> Tensor:
    """Just below each row's least. A kink would hold the sampler to tiny steps."""
    softness, least = pytensor.shared(width + 1e-9), rises.min(axis=1)
    return least - softness * pt.log(pt.exp((least[:, None] - rises) / softness).sum(axis=1))


def _shares_of_rises(fine: Axis, coarse: Axis) -> np.ndarray:
    """How much of each of a pair's rises falls within each of the feature's own."""
    if not (isinstance(fine, Knots) and isinstance(coarse, Knots)):
        return np.eye(len(fine.ranks) - 1)
    steps = np.tri(len(coarse.knots), len(coarse.knots) - 1, -1)
    return np.diff([np.interp(fine.knots, coarse.knots, step) for step in steps.T], axis=1).T


def constrained(
    effects: Tensor,
    terms: Sequence[Term],
    bases: Sequence[np.ndarray],
    shares: np.ndarray,
    directions: Mapping[str, str],
) -> Tensor:
    """The effects, with each rise of a monotone feature lifted softly above what its pairs take.

    Where the effects already keep well to their directions, they stay as they are.
    """
    where, lifts, carried = spans(terms), [], []
    for term, basis, span in zip(terms, bases, where):
        axis = term.axes[0] if len(term.axes) == 1 else None
        if not axis or axis.column not in directions or len(axis.ranks) < 2:
            carried.append(np.zeros((term.size, 0)))
            continue
        sign, count = DIRECTIONS[directions[axis.column]], len(axis.ranks)
        least = sign * _rises(effects, span.start + np.arange(count))
        for pair, own, cells in zip(terms, bases, where):
            for side, coarse in enumerate(pair.axes if len(pair.axes) == 2 else []):
                if coarse.column == axis.column and len(coarse.ranks) > 1:
                    grid = np.arange(cells.start, cells.stop).reshape(pair.shape)
                    rises = sign * _rises(effects, np.moveaxis(grid, side, 0)[: len(coarse.ranks)])
                    lowest = _soft_least(rises, _SOFTNESS * np.sqrt(np.sum(own**2) / len(own)))
                    least += pytensor.shared(_shares_of_rises(axis, coarse)) @ lowest
        sds = np.linalg.norm(np.diff(basis[:count], axis=0), axis=1)
        softness = pytensor.shared(_SOFTNESS * (sds + 0.1 * sds.mean()) + 1e-9)
        lifts.append(softness * pt.softplus(-least / softness))
        steps = sign * np.tri(term.size, count - 1, -1) * (np.arange(term.size) < count)[:, None]
        inside = shares[span][:count]
        steps[:count] -= inside @ steps[:count] / max(inside.sum(), 1e-300)
        carried.append(steps)
    if not lifts:
        return effects
    lifting = Skyline(block_diag(*carried, np.zeros((1, 0))))
    return effects + lifting @ pt.concatenate(lifts)
