"""The chance that a pair has no effect, or each of the priors of `features.pair_grids`.

A pair's chances are learnt from the other pairs. So a lone pair needs evidence that grows with the
number of candidates, while each of many weak pairs needs little, and is shrunk like its peers. All
arrays end in an axis whose first place is for no effect, and whose others are for the priors.
"""

import numpy as np
from scipy import linalg

from pd_models.features.pair_grids import PRIORS, SHAPES, SIZES

_IMAGINED = np.r_[2.0, np.full(PRIORS, 1 / PRIORS)]  # pairs, beside the real ones
_EVEN_SHARE = 0.25  # of the odds, which does not go by the features' strength
_ROUNDS = 50


def _blur() -> np.ndarray:
    """A pair speaks for the neighbouring sizes too, and a little for the other shapes."""
    count = len(SIZES)
    over_sizes = 2 * np.eye(count) + np.eye(count, k=1) + np.eye(count, k=-1)
    over_sizes /= over_sizes.sum(axis=1, keepdims=True)
    over_shapes = 0.7 * np.eye(SHAPES) + 0.3 / SHAPES
    return linalg.block_diag(1, np.kron(over_shapes, over_sizes))


_BLUR = _blur()


def odds_by_strength(ranks: np.ndarray) -> np.ndarray:
    """Strong features are likelier to interact. ``ranks[pair, side]`` is 1 for the strongest."""
    odds = 1 / ranks.prod(axis=1)
    return _EVEN_SHARE + (1 - _EVEN_SHARE) * odds / odds.mean()


def posterior_chances(
    log_bayes_factors: np.ndarray, others: np.ndarray, odds: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The chances, and the log Bayes factor of their mixture against no effect.

    ``others`` is the sum of the other pairs' chances, and ``odds`` scales those of any effect.
    """
    prior = _IMAGINED + others.clip(0) @ _BLUR
    prior[..., 1:] *= np.expand_dims(odds, -1)
    highest = log_bayes_factors.max(axis=-1)
    joint = prior * np.exp(log_bayes_factors - highest[..., None])
    total = joint.sum(axis=-1)
    return joint / total[..., None], highest + np.log(total / prior.sum(axis=-1))


def learnt_chances(
    log_bayes_factors: np.ndarray, start: np.ndarray, odds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for all pairs, of which each has the others' posteriors as its prior."""
    chances = start
    for _ in range(_ROUNDS):
        others = chances.sum(axis=0) - chances
        chances, evidence = posterior_chances(log_bayes_factors, others, odds)
    return chances, evidence
