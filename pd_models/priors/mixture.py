"""A prior that is one of several, each with a probability, among which the data choose.

    prior(x) = Σ weight[part] × density[part](x)
    posterior weight[part] = the posterior mean of weight[part] × density[part](x) / prior(x)

The part is summed out, so samplers see one continuous variable, and the weights follow from its
draws.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import expit

from pd_models.priors.base import Prior, inverse_cdf

_LEAST_SIDE = 0.005  # of the mass; a valley with less on one side need not be crossed
_EASY_VALLEY = 2.0  # the fall in density that samplers cross without help
_MOST_THINNING = 100
_LEAST_JUMP = 0.1  # in the log density


@dataclass(frozen=True)
class Mixture(Prior):
    """Priors with finite ranges, by name, and their weights, which add up to 1."""

    parts: dict[str, Prior]
    weights: list[float]

    @abstractmethod
    def verdict(self, posterior_weights: pd.Series) -> str:
        """What the data made of the parts, in sentences."""

    @property
    def _weighted(self) -> list[tuple[float, Prior]]:
        return [(w, part) for w, part in zip(self.weights, self.parts.values()) if w > 0]

    @property
    def lower(self) -> float:  # type: ignore[override]
        return min(part.lower for _, part in self._weighted)

    @property
    def upper(self) -> float:  # type: ignore[override]
        return max(part.upper for _, part in self._weighted)

    def pdf(self, x: ArrayLike) -> Any:
        return sum(weight * part.pdf(x) for weight, part in self._weighted)

    def cdf(self, x: ArrayLike) -> Any:
        return np.minimum(sum(weight * part.cdf(x) for weight, part in self._weighted), 1.0)

    def ppf(self, q: ArrayLike) -> Any:
        return inverse_cdf(self, q)

    def posterior_weights(self, draws: np.ndarray) -> pd.Series:
        """Each part's probability given the data, from posterior draws of the parameter."""
        return pd.Series(self.chances_of_parts(draws).mean(axis=1), list(self.parts))

    def chances_of_parts(self, draws: np.ndarray) -> np.ndarray:
        """As [part, draw]: the probability that each draw came from each part."""
        inside = np.clip(np.ravel(draws), *np.nextafter([self.lower, self.upper], self._middle))
        joint = np.array(
            [w * part.pdf(inside) for w, part in zip(self.weights, self.parts.values())]
        )
        return joint / joint.sum(axis=0)

    @property
    def _middle(self) -> float:
        return (self.lower + self.upper) / 2

    def _as_sampled(self) -> np.ndarray:
        """The density that samplers see, at even steps of the log odds within the range."""
        share = expit(np.linspace(-20, 20, 4001))
        return self.pdf(self.lower + (self.upper - self.lower) * share) * share * (1 - share)

    @cached_property
    def has_jumps(self) -> bool:
        """One part's range may end within another's, and unsmoothed parts have steps."""
        steps = np.abs(np.diff(np.log(np.maximum(self._as_sampled(), 1e-300))))
        neighbours = np.maximum(steps[:-2], steps[2:])
        return bool(np.any(steps[1:-1] > _LEAST_JUMP + 2 * neighbours))

    @cached_property
    def thinning(self) -> int:
        """A chain crosses a valley between two parts about as seldom as the valley is deep."""
        density = self._as_sampled()
        below = np.cumsum(density) / density.sum()
        density = density[(below > _LEAST_SIDE) & (below < 1 - _LEAST_SIDE)]
        rim = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
        depth = np.max(rim / np.maximum(density, 1e-300), initial=1)
        return math.ceil(min(depth / _EASY_VALLEY, _MOST_THINNING))

    def _without_corners(self) -> "Mixture":
        return replace(self, parts={k: part._without_corners() for k, part in self.parts.items()})

    def _density(self, value: Tensor) -> Tensor:
        return sum(weight * part._density(value) for weight, part in self._weighted)

    def _draw(self, size: Tensor) -> Tensor:
        weights, parts = zip(*self._weighted)
        chance = pm.Uniform.dist(size=size)
        drawn = parts[0]._draw(size)
        for below, part in zip(np.cumsum(weights), parts[1:]):
            drawn = pt.where(chance > below, part._draw(size), drawn)
        return drawn

    def to_pymc(self, name: str, **kwargs: Any) -> Tensor:
        _, heaviest = max(self._weighted, key=lambda pair: pair[0])
        return self._custom_variable(name, float(heaviest.ppf(0.5)), **kwargs)
