"""A proposal for a posterior that is nearly normal, but leans to one side along some axes.

It follows Geweke, "Bayesian inference in econometric models using Monte Carlo integration". In the
standardised coordinates of the Laplace approximation, each axis has one scale below the centre and
another above it. Most axes are normal on each side. Those that lean far, such as the intercept of
a sector without defaults, share the longer tails of a multivariate t.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from custom_steps.adaptation import Geometry, standardised
from custom_steps.compiler.flat import GRADIENT

type ByPoint = Callable[[np.ndarray], np.ndarray]  # a result for each row of positions
_DISTANCES = np.array([1.5, 4.0])  # sds from the mode, at which each side must be covered
_NARROWEST = 0.25
_WIDEST = 4.0
_FAR_LEAN = 0.25  # the log ratio of an axis's two scales
_FEWEST_DEGREES = 4  # of freedom; each leaning axis adds one, or too few draws would be accepted
_GRADIENT_PAIRS = 16


@dataclass(frozen=True)
class SplitT:
    geometry: Geometry  # its mean is the centre
    below: np.ndarray  # the scale of each axis, in the geometry's units
    above: np.ndarray

    @classmethod
    def at_mode(cls, geometry: Geometry, log_density: ByPoint) -> "SplitT":
        """Each scale is that of the narrowest normal that falls no faster than the density."""
        size = len(geometry.mean)
        [peak] = log_density(geometry.mean[None])

        def scales(side: int) -> np.ndarray:
            steps = side * _DISTANCES[:, None, None] * np.eye(size)
            heights = log_density(geometry.positions(steps.reshape(-1, size))).reshape(-1, size)
            falls = np.maximum(peak - heights, 1e-9)
            needed = _DISTANCES[:, None] / np.sqrt(2 * falls)
            return needed.max(axis=0).clip(_NARROWEST, _WIDEST)

        return cls(geometry, below=scales(-1), above=scales(1))

    def recentred(self, with_gradient: ByPoint, rng: np.random.Generator) -> "SplitT":
        """Moved from the mode towards the mass, by one Newton step of variational inference.

        The step is the mean gradient of the log ratio of the density to the split normal. Opposite
        pairs of draws cancel most of its noise.
        """
        half = rng.standard_normal((_GRADIENT_PAIRS, len(self.below)))
        normals = np.concatenate([half, -half])
        scales = self._scales(normals)
        gradients = with_gradient(self.geometry.positions(normals * scales))[:, GRADIENT]
        slopes = gradients @ self.geometry.dense().root + normals / scales
        step = slopes.mean(axis=0) * self.below * self.above
        if not np.isfinite(step).all():
            return self
        return replace(self, geometry=self.geometry._replace(mean=self.geometry.positions(step)))

    def _scales(self, u: np.ndarray) -> np.ndarray:
        return np.where(u < 0, self.below, self.above)

    @property
    def _leaning(self) -> np.ndarray:
        return np.abs(np.log(self.above / self.below)) > _FAR_LEAN

    @property
    def _degrees(self) -> int:
        return _FEWEST_DEGREES + self._leaning.sum()

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        shape = (count, len(self.below))
        sizes = np.abs(rng.standard_normal(shape))
        sizes[:, self._leaning] /= np.sqrt(rng.chisquare(self._degrees, (count, 1)) / self._degrees)
        is_below = rng.random(shape) < self.below / (self.below + self.above)
        return self.geometry.positions(sizes * np.where(is_below, -self.below, self.above))

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """At each row, up to a constant."""
        u = standardised(self.geometry.root, positions - self.geometry.mean)
        squares = (u / self._scales(u)) ** 2
        leaning = self._leaning
        of_normal = -squares[:, ~leaning].sum(axis=1) / 2
        power = (self._degrees + leaning.sum()) / 2
        return of_normal - power * np.log1p(squares[:, leaning].sum(axis=1) / self._degrees)
