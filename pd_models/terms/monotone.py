"""Effects that keep to a direction in every draw, whatever their pairs do.

Take a feature that must raise the PD, and two of its neighbouring knots. Let d be the rise of its
own effect between them. A pair with this feature adds a rise of its own, which depends on the cell
of the other feature. Let p be a soft minimum of that rise over those cells:

    p = −w × log Σ exp(−rise / w),    w = 0.2 × the root mean square of the pair's prior sds

Where a pair has fewer knots, each of its rises is shared out in proportion to the feature's value.
Then d is lifted to

    d + s × softplus(−(d + Σ p) / s),    s = 0.2 × (d's prior sd + 0.1 × the mean of such sds)

which makes the whole rise positive, and leaves one that is well above zero as it is. The effects
are then centred on the rows again. For a feature that must lower the PD, all signs are reversed.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.features.axes import Axis, Knots
from pd_models.features.cells import Term, spans
from pd_models.features.options import DIRECTIONS
from pd_models.kernels.skyline import Skyline

_SOFTNESS = 0.2  # of the floor under a rise, in its prior sds


def _rises(effects: Tensor, cells: np.ndarray) -> Tensor:
    """From each row of ``cells`` to the next."""
    return effects[pytensor.shared(cells[1:])] - effects[pytensor.shared(cells[:-1])]


def _soft_least(rises: Tensor, width: float) -> Tensor:
    """Just below each row's least. A kink would hold the sampler to tiny steps."""
    softness = pytensor.shared(width + 1e-9)
    least = rises.min(axis=1)
    return least - softness * pt.log(pt.exp((least[:, None] - rises) / softness).sum(axis=1))


def _shares_of_rises(fine: Axis, coarse: Axis) -> np.ndarray:
    """As [fine interval, coarse interval]: the share of the latter that the former covers."""
    if not (isinstance(fine, Knots) and isinstance(coarse, Knots)):
        return np.eye(len(fine.ranks) - 1)
    steps = np.tri(len(coarse.knots), len(coarse.knots) - 1, -1)
    return np.diff([np.interp(fine.knots, coarse.knots, step) for step in steps.T], axis=1).T


class _Placed(NamedTuple):
    term: Term
    basis: np.ndarray
    cells: slice


def constrained(
    effects: Tensor,
    terms: Sequence[Term],
    bases: Sequence[np.ndarray],
    shares: np.ndarray,
    directions: Mapping[str, str],
) -> Tensor:
    """The effects of all cells, which have these ``shares`` of the rows, after the lifts."""
    placed = list(map(_Placed, terms, bases, spans(terms)))
    pairs = [own for own in placed if len(own.term.axes) == 2]
    lifts = []
    blocks = []
    for term, basis, cells in placed:
        axis = term.axes[0] if len(term.axes) == 1 else None
        if not axis or axis.column not in directions or len(axis.ranks) < 2:
            blocks.append(np.zeros((term.size, 0)))
            continue
        sign = DIRECTIONS[directions[axis.column]]
        knots = len(axis.ranks)
        least = sign * _rises(effects, cells.start + np.arange(knots))
        for of_pair in _least_rises_of_pairs(effects, axis, sign, pairs):
            least += of_pair
        sds = np.linalg.norm(np.diff(basis[:knots], axis=0), axis=1)
        softness = pytensor.shared(_SOFTNESS * (sds + 0.1 * sds.mean()) + 1e-9)
        lifts.append(softness * pt.softplus(-least / softness))
        blocks.append(sign * _centred_steps(shares[cells], knots))
    if not lifts:
        return effects
    return effects + Skyline(*blocks) @ pt.concatenate(lifts)


def _least_rises_of_pairs(
    effects: Tensor, axis: Axis, sign: float, pairs: Sequence[_Placed]
) -> Iterator[Tensor]:
    """For each pair with this feature, its least rise between each two of the feature's knots."""
    for pair, basis, cells in pairs:
        for side, coarse in enumerate(pair.axes):
            if coarse.column == axis.column and len(coarse.ranks) > 1:
                grid = np.arange(cells.start, cells.stop).reshape(pair.shape)
                rises = sign * _rises(effects, np.moveaxis(grid, side, 0)[: len(coarse.ranks)])
                lowest = _soft_least(rises, _SOFTNESS * np.sqrt(np.sum(basis**2) / len(basis)))
                yield pytensor.shared(_shares_of_rises(axis, coarse)) @ lowest


def _centred_steps(shares: np.ndarray, knots: int) -> np.ndarray:
    """As [cell, rise]: what a lift of 1 in that rise adds to each cell."""
    steps = np.zeros((len(shares), knots - 1))
    steps[:knots] = np.tri(knots, knots - 1, -1)
    steps[:knots] -= shares[:knots] @ steps[:knots] / max(shares[:knots].sum(), 1e-300)
    return steps
