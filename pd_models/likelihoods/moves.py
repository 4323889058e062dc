"""Counts of moves from a grade, which vary by more than a multinomial's, and now and then far more.

A row is Dirichlet-multinomial. With the chance ``wild``, it is `WILDNESS` times as loose.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import gammaln

WILDNESS = 20.0
_LEAST = 1e-30  # for a probability that a difference has rounded to 0


def _mixed(usual: Any, wilder: Any, wild: Any, xp: Any) -> Any:
    return xp.logaddexp(xp.log1p(-wild) + usual, xp.log(wild) + wilder)


def log_pmf(counts: Any, chances: Any, concentration: Any, wild: Any, xp: Any = np) -> Any:
    """Of rows, along the last axis. ``xp`` is NumPy or ``pytensor.tensor``."""
    lgamma, total = gammaln if xp is np else pt.gammaln, counts.sum(axis=-1)

    def given(weight: Any) -> Any:
        shapes = weight[..., None] * xp.maximum(chances, _LEAST)
        cells = (lgamma(shapes + counts) - lgamma(shapes)).sum(axis=-1)
        return cells + lgamma(weight) - lgamma(weight + total)

    ways = lgamma(total + 1.0) - lgamma(counts + 1.0).sum(axis=-1)
    return ways + _mixed(given(concentration), given(concentration / WILDNESS), wild, xp)


def scattered(
    pds: np.ndarray, concentration: Any, wild: Any, rng: np.random.Generator
) -> np.ndarray:
    """A draw of the chance of default that a whole cohort meets, around each of these."""
    weight = concentration / np.where(rng.random(pds.shape) < wild, WILDNESS, 1)
    return rng.beta(weight * np.maximum(pds, _LEAST), weight * np.maximum(1 - pds, _LEAST))


def _logp(
    counts: Tensor, total: Tensor, chances: Tensor, concentration: Tensor, wild: Tensor
) -> Tensor:
    return log_pmf(counts, chances, concentration, wild, pt)


def _dist(
    total: Tensor, chances: Tensor, concentration: Tensor, wild: Tensor, size: Tensor
) -> Tensor:
    is_wild = pm.Uniform.dist(size=total.shape) < wild
    weight = concentration / pt.switch(is_wild, WILDNESS, 1)
    return pm.DirichletMultinomial.dist(total, weight[:, None] * pt.maximum(chances, _LEAST))


def add_moves(
    counts: np.ndarray, chances: Tensor, concentration: Tensor, wild: Tensor
) -> tuple[Tensor, Tensor]:
    """The observed rows, and their summed log likelihood, from the cells with moves alone."""
    totals = counts.sum(axis=1)
    observed = pm.CustomDist(
        "moves",
        pytensor.shared(totals),
        chances,
        concentration,
        wild,
        dist=_dist,
        logp=_logp,
        signature="(),(k),(),()->(k)",
        class_name="ScatteredMoves",
        observed=pytensor.shared(counts),
        dims=("cohort", "to"),
    )
    row, column = map(pytensor.shared, np.nonzero(counts))
    seen, sizes = pytensor.shared(counts[counts > 0].astype(float)), pytensor.shared(totals * 1.0)
    # Each row's cells among those with moves. The empty ones point past them, at a zero.
    places = np.where(
        counts > 0, np.cumsum(counts > 0).reshape(counts.shape) - 1, np.sum(counts > 0)
    )
    places, shares = pytensor.shared(places), pt.maximum(chances[row, column], _LEAST)

    def given(weight: Tensor) -> Tensor:
        shapes = weight[row] * shares
        cells = pt.concatenate([pt.gammaln(shapes + seen) - pt.gammaln(shapes), np.zeros(1)])
        return cells[places].sum(axis=1) + pt.gammaln(weight) - pt.gammaln(weight + sizes)

    ways = pytensor.shared(gammaln(totals + 1).sum() - gammaln(counts + 1).sum())
    mixed = _mixed(given(concentration), given(concentration / WILDNESS), wild, pt)
    return observed, ways + mixed.sum()
