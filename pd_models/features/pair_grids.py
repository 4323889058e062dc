"""One pair of features on a grid of cells, and what the rows say of it under each of a few priors.

A pair's directions are the products of its two features' directions, less what those features
could do alone. A prior gives them one of three shapes, from smooth to sharp, and one of a few
sizes. In units of its sds, let the likelihood have information with eigenvalues λ, and score s
along their eigenvectors. The Bayes factor against no pair is then

    log BF = ½ Σ [s² / (1 + λ) − log(1 + λ)]
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pd_models.data.sample import BinomialCounts, Sample
from pd_models.features.axes import Axis, Knots, Location
from pd_models.features.cells import Term, cell_shares, locate
from pd_models.features.components import components_of
from pd_models.kernels import pair_kernel

SIZES = np.geomspace(0.015, 4, 15)  # the prior sds of a pair's coefficients
# By kind of component, its weight on each side of a smooth, a middling and a sharp pair.
_WEIGHTS = {
    "line": (1.3, 1.0, 0.45),
    "curve": (0.4, 1.0, 1.35),
    "code": (1.5, 2.0, 2.5),
    "category": (1.5, 1.5, 1.5),
}
SHAPES = 3
PRIORS = SHAPES * len(SIZES)  # by shape, and then by size
_MIDDLING = 1
_SD_ALONE = 0.3  # of what a feature's own effect may take over from a pair
_LEAST_SPREAD = 0.02  # of a side's direction over the rows
_NEGLIGIBLE = 0.02  # a direction's prior variance, in units of what the rows could resolve


class Residuals(NamedTuple):
    """The slope of each row's log likelihood, and its curvature.

    A third of the curvature is the squared residual. That makes a score test agree with the
    likelihood ratio to the third order, so that one unlikely default cannot pass for a pair.
    """

    slopes: np.ndarray
    curvatures: np.ndarray

    @classmethod
    def at(cls, logits: np.ndarray, outcomes: BinomialCounts) -> "Residuals":
        pds = expit(logits)
        expected = outcomes.obligors * pds
        slopes = outcomes.defaults - expected
        return cls(slopes, expected * (1 - pds) + slopes * (1 - 2 * pds) / 3)


@dataclass(frozen=True)
class Side:
    """A feature as one side of a pair."""

    axis: Axis
    location: Location
    directions: np.ndarray  # as [cell, direction]
    weights: np.ndarray  # as [shape, direction]
    spreads: np.ndarray  # each direction's sd over the rows, in the middling shape

    @classmethod
    def of(cls, axis: Axis, location: Location, shares: np.ndarray) -> "Side":
        """Each component is turned to its principal directions over cells with these ``shares``."""
        directions = []
        weights = []
        for kind, matrix in components_of(axis, shares).items():
            _, sizes, turn = np.linalg.svd(np.sqrt(shares)[:, None] * matrix, full_matrices=False)
            directions.append(matrix @ turn[sizes > _LEAST_SPREAD].T)
            weights.append(np.outer(_WEIGHTS[kind], np.ones(directions[-1].shape[1])))
        matrix, by_shape = np.hstack(directions), np.hstack(weights)
        return cls(
            axis, location, matrix, by_shape, by_shape[_MIDDLING] * np.sqrt(shares @ matrix**2)
        )


class Sides:
    """Each feature's side of a pair with up to so many knots, made when it is first asked for."""

    def __init__(self, axes: Sequence[Axis], features: Sequence[pd.Series], sample: Sample) -> None:
        self._axes = axes
        self._features = features
        self._sample = sample
        self._made: dict[tuple[int, int], Side] = {}

    def __call__(self, feature: int, knots: int) -> Side:
        own = self._axes[feature]
        key = feature, min(knots, len(own.knots)) if isinstance(own, Knots) else 0
        if key not in self._made:
            outcomes = self._sample.outcomes
            axis = own.coarse(self._features[feature], outcomes, knots)
            location = self._sample.encoded(locate, axis)
            self._made[key] = Side.of(axis, location, cell_shares(axis, location, outcomes))
        return self._made[key]


class Grid(NamedTuple):
    first: Side
    second: Side

    @property
    def term(self) -> Term:
        return Term([self.first.axis, self.second.axis])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.first.directions), len(self.second.directions)

    @property
    def cells(self) -> int:
        return len(self.first.directions) * len(self.second.directions)

    def added(self, effects: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """The ``logits`` with each row's part of these effects of the cells."""
        padded = np.zeros(np.add(self.shape, 1))
        padded[:-1, :-1] = effects.reshape(self.shape)
        total = logits.copy()
        pair_kernel.add_effects(*self.first.location, *self.second.location, padded, total)
        return total

    def moments(self, residuals: Residuals) -> tuple[np.ndarray, np.ndarray]:
        """The score and the information, by cell."""
        height, width = self.shape
        score = np.zeros((height + 1, width + 1))
        gram = np.zeros(2 * score.shape)
        pair_kernel.add_moments(
            *self.first.location, *self.second.location, *residuals, score, gram
        )
        return score[:-1, :-1].ravel(), gram[:-1, :-1, :-1, :-1].reshape(self.cells, -1)

    def products(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The ``most`` largest, as [cell, direction], and their weights as [shape, direction]."""
        first, second = self
        spreads = np.outer(first.spreads, second.spreads)
        least = np.sort(spreads, axis=None)[-most:].min(initial=np.inf)
        i, j = np.nonzero(spreads > 0.9999 * least)  # a tie must not go by the order of columns
        products = first.directions[:, None, i] * second.directions[None, :, j]
        return products.reshape(self.cells, len(i)), first.weights[:, i] * second.weights[:, j]

    def middling(self, most: int) -> np.ndarray:
        """The same in the middling shape, as a component of the prior."""
        products, weights = self.products(most)
        return products * weights[_MIDDLING]

    def without_single_effects(self, directions: np.ndarray, gram: np.ndarray) -> np.ndarray:
        """What is left of the ``directions`` after a ridge regression on the two features alone."""
        height, width = self.shape
        first, second = (side.directions * side.weights[_MIDDLING] for side in self)
        level = np.full((self.cells, 1), 10.0)  # the intercept is all but free
        alone = np.hstack([level, first.repeat(width, axis=0), np.tile(second, (height, 1))])
        weighted = alone.T @ gram
        precision = weighted @ alone + np.eye(len(weighted)) / _SD_ALONE**2
        return directions - alone @ np.linalg.solve(precision, weighted @ directions)


@dataclass(frozen=True)
class PairLikelihood:
    """The normal approximation to the likelihood of a pair's effects, given all other terms."""

    grid: Grid
    score: np.ndarray  # by cell, where the pair has no effect
    gram: np.ndarray  # the information, by cell
    directions: np.ndarray  # as [cell, direction]
    rotations: np.ndarray  # as [shape, direction, eigenvector], times the shape's weights
    eigenvalues: np.ndarray  # as [shape, eigenvector], at a size of 1
    scores: np.ndarray  # the same

    @classmethod
    def of(
        cls, grid: Grid, residuals: Residuals, most: int, present: np.ndarray | None = None
    ) -> "PairLikelihood":
        """With ``most`` directions. The residuals already allow for the ``present`` effects."""
        score, gram = grid.moments(residuals)
        if present is not None:
            score = score + gram @ present
        products, weights = grid.products(most)
        directions = grid.without_single_effects(products, gram)
        information = directions.T @ gram @ directions
        eigenvalues, turns = np.linalg.eigh(weights[:, :, None] * information * weights[:, None, :])
        rotations = weights[:, :, None] * turns
        scores = score @ directions @ rotations
        return cls(grid, score, gram, directions, rotations, eigenvalues.clip(0), scores)

    @property
    def _modes(self) -> np.ndarray:
        """As [shape, size, eigenvector]."""
        return self.scores[:, None] / (self.eigenvalues[:, None] + SIZES[:, None] ** -2.0)

    @property
    def log_bayes_factors(self) -> np.ndarray:
        """Of no effect, which is 0, and of each prior."""
        penalties = np.log1p(self.eigenvalues[:, None] * SIZES[:, None] ** 2)
        return np.append(0, 0.5 * np.sum(self.scores[:, None] * self._modes - penalties, axis=2))

    @property
    def effects(self) -> np.ndarray:
        """The posterior means by cell, with no effect and under each prior."""
        by_direction = self._modes @ self.rotations.transpose(0, 2, 1)
        by_cell = by_direction.reshape(PRIORS, -1) @ self.directions.T
        return np.vstack([np.zeros(len(self.score)), by_cell])

    def gain(self, effects: np.ndarray) -> float:
        """What these effects, if true, add to the log likelihood of as many new rows."""
        return 0.5 * effects @ self.gram @ effects

    @property
    def worths(self) -> np.ndarray:
        """The posterior mean of the true effects' `gain`, with no effect and under each prior."""
        eigenvalues = self.eigenvalues[:, None]
        variances = 1 / (eigenvalues + SIZES[:, None] ** -2.0)
        return np.append(0, 0.5 * np.sum(eigenvalues * (self._modes**2 + variances), axis=2))

    def basis(self, chances: np.ndarray) -> np.ndarray:
        """A root of the covariance of the one prior that stands for a mixture with these chances.

        It has the likeliest shape, and the size that gives the nearest worth.
        """
        shape = chances[1:].reshape(SHAPES, -1).sum(axis=1).argmax()
        by_size = self.worths[1:].reshape(SHAPES, -1)[shape]
        size = SIZES[np.abs(by_size - chances @ self.worths).argmin()]
        kept = self.eigenvalues[shape] * size**2 > _NEGLIGIBLE
        kept[-1] = True
        return size * self.directions @ self.rotations[shape][:, kept]
