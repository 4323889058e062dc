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
        """Draw a candidate.

        Parameters
        ----------
        path
            The current point, and then this move's rejected candidates. It must not be modified.
        rng
            The only source of randomness that may be used, so that a seed repeats a run.

        Returns
        -------
        numpy.ndarray
            The candidate, shaped like the current point.
        """

    @abstractmethod
    def log_density(self, path: Sequence[np.ndarray], candidate: np.ndarray) -> float:
        """Give the log density with which `draw` proposes a candidate.

        The acceptance rule also asks for it along reversed paths, which were never drawn.

        Parameters
        ----------
        path
            The point from which the move starts, and then its rejected candidates.
        candidate
            The point that is proposed next.

        Returns
        -------
        float
            The log density, up to a constant that depends on neither argument.
        """

    def scaled(self, factor: float) -> Self:
        """Adapt this proposal to the step size that tuning has learnt.

        Parameters
        ----------
        factor
            The step size, by which the proposal's width is to be multiplied.

        Returns
        -------
        Proposal
            A scaled copy. By default it is this very proposal, which is then not tuned.
        """
        return self


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")


@dataclass(frozen=True)
class RandomWalk(Proposal):
    """A normal step from the current point.

    Parameters
    ----------
    scale
        The step's standard deviation in each coordinate, as a multiple of the tuned step size.

    Examples
    --------
    >>> bold_then_timid = [RandomWalk(1.0), RandomWalk(0.2)]
    """

    scale: float = 1.0

    def __post_init__(self) -> None:
        _require_positive("scale", self.scale)

    def draw(self, path: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Draw ``x + scale × z``, where x is the current point and z is standard normal.

        Parameters
        ----------
        path
            The current point, and then the rejected candidates, which play no part.
        rng
            The chain's random generator.

        Returns
        -------
        numpy.ndarray
            The candidate.
        """
        return path[0] + self.scale * rng.standard_normal(path[0].size)

    def log_density(self, path: Sequence[np.ndarray], candidate: np.ndarray) -> float:
        """Give the normal log density of the step from the current point x to a candidate y.

        Parameters
        ----------
        path
            The current point, and then the rejected candidates, which play no part.
        candidate
            The point that is proposed.

        Returns
        -------
        float
            ``−|y − x|² / (2 scale²)``, which leaves out the normalising constant.
        """
        step = (candidate - path[0]) / self.scale
        return -0.5 * float(step @ step)

    def scaled(self, factor: float) -> Self:
        """Widen or narrow the walk by the step size that tuning has learnt.

        Parameters
        ----------
        factor
            The step size.

        Returns
        -------
        RandomWalk
            A copy whose ``scale`` is multiplied by ``factor``.
        """
        return replace(self, scale=self.scale * factor)


@dataclass(frozen=True)
class Independence(Proposal):
    """A Student-t draw around the learnt posterior mean, wherever the chain is.

    Where the posterior is nearly normal, each accepted draw is nearly independent of the last.
    Follow it with a ``RandomWalk``, which keeps the chain moving where it is not (Tierney and Mira,
    "Some adaptive Monte Carlo methods for Bayesian inference").

    Parameters
    ----------
    scale
        The width, in standard deviations of the learnt posterior. The step size does not change it.
    df
        The degrees of freedom. Fewer give heavier tails, which suit a posterior less nearly normal.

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
        """Draw from the multivariate Student-t around 0, which is the learnt mean.

        Parameters
        ----------
        path
            The points of the move so far, which give only the number of coordinates.
        rng
            The chain's random generator.

        Returns
        -------
        numpy.ndarray
            The candidate.
        """
        spread = self.scale * math.sqrt(self.df / rng.chisquare(self.df))
        return spread * rng.standard_normal(path[0].size)

    def log_density(self, path: Sequence[np.ndarray], candidate: np.ndarray) -> float:
        """Give the Student-t log density at a candidate y, which has d coordinates.

        Parameters
        ----------
        path
            The points of the move so far, which play no part.
        candidate
            The point that is proposed.

        Returns
        -------
        float
            ``−(df + d) / 2 × log(1 + |y|² / (df scale²))``, without the normalising constant.
        """
        distance = float(candidate @ candidate) / self.scale**2
        return -0.5 * (self.df + candidate.size) * math.log1p(distance / self.df)
