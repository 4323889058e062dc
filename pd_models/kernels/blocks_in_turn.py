"""A logit's likelihood for one block of coefficients after another. It only guides the sampler.

Near the mode the likelihood is ``exp(shift @ θ − θ @ information @ θ / 2)``. A block's likelihood
is that, given the blocks before it, and with those after it integrated out under typical priors.
Unlike one whitening of all coefficients, this leaves each block's prior sd free to be sampled.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import linalg

from pd_models.data.sample import BinomialCounts
from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.kernels.skyline import Skyline


class Block(NamedTuple):
    """Coefficients that share a normal prior, at its typical mean and sd."""

    size: int
    mean: float
    sd: float


class BlockLikelihood(NamedTuple):
    """For ``rotation.T @ block``, whose elements it informs independently."""

    rotation: np.ndarray
    precision: np.ndarray
    shift: np.ndarray
    coupling: np.ndarray  # by which the earlier blocks lower the shift

    def given(self, earlier: Sequence[Tensor]) -> NormalApproximation:
        shift = pytensor.shared(self.shift)
        if earlier:
            shift -= Skyline(self.coupling) @ pt.concatenate(earlier)
        return NormalApproximation(pytensor.shared(self.precision), shift)


def likelihoods_in_turn(
    logit: PenalisedLogit, blocks: Sequence[Block], outcomes: BinomialCounts
) -> list[BlockLikelihood]:
    sizes = [block.size for block in blocks]
    means = np.repeat([block.mean for block in blocks], sizes)
    variances = np.repeat([block.sd**2 for block in blocks], sizes)
    about_means = PenalisedLogit(logit.design, logit.basis, logit.logits(means))
    mode = means + about_means.mode(np.zeros(len(means)), variances, outcomes, rounds=12)
    logits = logit.logits(mode)
    information = logit.information(logits, outcomes)
    shift = logit.score(logits, outcomes) + information @ mode

    found = []
    for block in reversed(blocks):
        before = slice(len(shift) - block.size)
        own = slice(before.stop, None)
        precision, rotation = linalg.eigh(information[own, own])
        precision = precision.clip(0)
        own_shift = rotation.T @ shift[own]
        coupling = rotation.T @ information[own, before]
        found.append(BlockLikelihood(rotation, precision, own_shift, coupling))

        variance = 1 / (precision + block.sd**-2)
        from_prior = rotation.sum(axis=0) * block.mean / block.sd**2
        shift = shift[before] - coupling.T @ (variance * (own_shift + from_prior))
        information = information[before, before] - (coupling.T * variance) @ coupling
    return found[::-1]
