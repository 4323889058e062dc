"""Counts of moves from a grade, which vary by more than a multinomial's, and now and then far more.

A row is Dirichlet-multinomial. With the chance `WILD`, it is `WILDNESS` times as loose. That chance
is fixed: if it were learnt, the posterior would have a second mode, in which most rows are wild.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from custom_steps.compiler.kernel_op import LogDensityOp
from pd_models.likelihoods.hint import Hint
from pd_models.likelihoods.moves_kernel import LEAST, WILD, WILDNESS, value_and_gradient

_TYPICAL_CONCENTRATION = 150.0


def _log_ways(counts: Any, lgamma: Any = special.gammaln) -> Any:
    return lgamma(counts.sum(axis=-1) + 1.0) - lgamma(counts + 1.0).sum(axis=-1)


def log_pmf(counts: Any, chances: Any, concentration: Any, xp: Any = np) -> Any:
    """Of rows, along the last axis. ``xp`` is NumPy or ``pytensor.tensor``."""
    lgamma = special.gammaln if xp is np else pt.gammaln

    def given(weight: Any) -> Any:
        shapes = weight[..., None] * xp.maximum(chances, LEAST)
        cells = (lgamma(shapes + counts) - lgamma(shapes)).sum(axis=-1)
        return cells + lgamma(weight) - lgamma(weight + counts.sum(axis=-1))

    usual, wild = given(concentration), given(concentration / WILDNESS)
    return _log_ways(counts, lgamma) + xp.logaddexp(np.log1p(-WILD) + usual, np.log(WILD) + wild)


class FusedMoves(LogDensityOp):
    """Inputs: the rows' chances, concentrations and counts. It leaves out the coefficients."""

    kernel = staticmethod(value_and_gradient)
    n_parameters, outputs_like = 2, (None, 0, 1)

    def log_density(self, *inputs: Tensor) -> Tensor:
        return (
            log_pmf(inputs[2], inputs[0], inputs[1], pt) - _log_ways(inputs[2], pt.gammaln)
        ).sum()


def scattered(pds: np.ndarray, concentration: Any, rng: np.random.Generator) -> np.ndarray:
    """A draw of the chance of default that a whole cohort meets, around each of these."""
    weight = concentration / np.where(rng.random(pds.shape) < WILD, WILDNESS, 1)
    return rng.beta(weight * np.maximum(pds, LEAST), weight * np.maximum(1 - pds, LEAST))


def tilt_hint(counts: np.ndarray, grade: np.ndarray, year: np.ndarray) -> Hint:
    """For each year's shift of the probits towards default, from its moves down and up."""
    totals, states = counts.sum(axis=1), np.arange(counts.shape[1])
    worth = totals / (1 + totals / _TYPICAL_CONCENTRATION)
    precision, shift = np.zeros((2, len(counts)))
    for side in (1, -1):
        moved = np.sum(counts * (side * (states - grade[:, None]) > 0), axis=1)
        usual = ((np.bincount(grade, moved) + 0.01) / (np.bincount(grade, totals) + 1))[grade]
        slope = np.exp(-0.5 * special.ndtri(usual) ** 2) / np.sqrt(2 * np.pi)
        weight = worth * slope / (usual * (1 - usual))
        precision += weight * slope
        shift += side * weight * (moved / np.maximum(totals, 1) - usual)
    return Hint(np.bincount(year, precision), np.bincount(year, shift))


def _logp(counts: Tensor, total: Tensor, chances: Tensor, concentration: Tensor) -> Tensor:
    return log_pmf(counts, chances, concentration, pt)


def _dist(total: Tensor, chances: Tensor, concentration: Tensor, size: Tensor) -> Tensor:
    weight = concentration / pt.switch(pm.Uniform.dist(size=total.shape) < WILD, WILDNESS, 1)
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
    return observed, pytensor.shared(_log_ways(counts).sum()) + fused
