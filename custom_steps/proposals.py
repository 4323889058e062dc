"""Proposals: one for each stage of a move."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np


class Proposal(ABC):
    """Base class of proposals. Subclass it to write your own, symmetric or not.

    Both methods receive the ``path``: the current point, then the candidates that earlier stages
    of this move rejected. Points are flat vectors in standardised coordinates, where the learnt
    posterior has mean 0 and covariance 1. With fixed ``scales`` they are the model's unconstrained
    values over those scales. Single-site updates pass vectors of length 1.

    Examples
    --------
    >>> class Drift(Proposal):
    ...     def draw(self, path, rng):
    ...         return path[0] + 0.5 + rng.standard_normal(path[0].size)
    ...
    ...     def log_density(self, path, candidate):
    ...         return -0.5 * np.sum((candidate - path[0] - 0.5) ** 2)
    >>> float(Drift().log_density([np.zeros(1)], np.array([2.5])))
    -2.0
    """

    @abstractmethod
    def draw(self, path: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Draw a candidate. Use no randomness but ``rng``, and do not modify ``path``."""

    @abstractmethod
    def log_density(self, path: Sequence[np.ndarray], candidate: np.ndarray) -> float:
        """Log density of ``draw`` at ``candidate``, up to a constant that is free of the path.

        ``path`` is the points tried so far, the current one first.
        """

    def scaled(self, factor: float) -> Self:
        """This proposal under the step size that tuning has learnt. By default it is unchanged.

        ``factor`` is that size.
        """
        return self


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")


@dataclass(frozen=True)
class RandomWalk(Proposal):
    """A normal step from the current point, of ``scale`` times the tuned step size.

    Examples
    --------
    >>> bold_then_timid = [RandomWalk(1.0), RandomWalk(0.2)]
    """

    scale: float = 1.0

    def __post_init__(self) -> None:
        _require_positive("scale", self.scale)

    def draw(self, path: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
        return path[0] + self.scale * rng.standard_normal(path[0].size)

    def log_density(self, path: Sequence[np.ndarray], candidate: np.ndarray) -> float:
        step = (candidate - path[0]) / self.scale
        return -0.5 * float(step @ step)

    def scaled(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor)


@dataclass(frozen=True)
class Independence(Proposal):
    """A Student-t draw around the learnt posterior mean, wherever the chain is.

    Where the posterior is nearly normal, each accepted draw is nearly independent of the last.
    Follow it with a ``RandomWalk``, which keeps the chain moving where it is not (Tierney and Mira,
    "Some adaptive Monte Carlo methods for Bayesian inference").

    ``scale`` is its width, in the posterior's sds. ``df`` is its degrees of freedom.

    Examples
    --------
    >>> jump_then_walk = [Independence(), RandomWalk()]
    """

    scale: float = 1.0
    df: float = 10.0

    def __post_init__(self) -> None:
        _require_positive("scale", self.scale)
        _require_positive("df", self.df)

    def draw(self, path: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
        spread = self.scale * math.sqrt(self.df / rng.chisquare(self.df))
        return spread * rng.standard_normal(path[0].size)

    def log_density(self, path: Sequence[np.ndarray], candidate: np.ndarray) -> float:
        distance = float(candidate @ candidate) / self.scale**2
        return -0.5 * (self.df + candidate.size) * math.log1p(distance / self.df)
