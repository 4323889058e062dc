"""Where a chain starts: far enough out that R-hat means something, and where it can still move."""

import numpy as np

from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import FlatFunction

# Shares of the full width, to be tried in turn. The last leaves the centre itself.
NARROWING = np.r_[0.7 ** np.arange(70), 0]


def longest_fall(size: int) -> float:
    """How far a log density may lie below another in so many dimensions, and be within reach."""
    return 100 + 10 * size


def scatter(density: FlatFunction, geometry: Geometry, rng: np.random.Generator) -> np.ndarray:
    """A start in standardised coordinates. On a slope that is too steep, every move is rejected."""
    lowest = density.attempt(geometry.mean)[0] - longest_fall(density.size)
    for width in 2 * NARROWING:
        start = rng.uniform(-width, width, density.size)
        result = density.attempt(geometry.positions(start))
        if np.isfinite(result).all() and not result[0] < lowest:
            break
    return start
