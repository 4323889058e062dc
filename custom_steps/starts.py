"""Where a chain starts: far enough out that R-hat means something, and where it can still move."""

from contextlib import suppress

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_expression
from pytensor.tensor.random.type import RandomType

from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import VALUE, FlatFunction, Point
from custom_steps.compiler.graph import shared_inputs
from custom_steps.compiler.interpreter import interpret

# Shares of the full width, to be tried in turn. The last leaves the centre itself.
NARROWING = np.r_[0.7 ** np.arange(70), 0]


def initial_point(model: pm.Model) -> Point:
    """Return ``model.initial_point(0)``. Interpreting it saves a tenth of a small fit's time."""
    with suppress(Exception):  # PyMC's own route then says what is wrong
        starts = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        if not any(isinstance(variable.type, RandomType) for variable in shared_inputs(starts)):
            names = [model.rvs_to_values[rv].name for rv in model.free_RVs]
            return dict(zip(names, map(np.array, interpret(starts, {}))))
    return model.initial_point(random_seed=0)


def longest_fall(size: int) -> float:
    """Return how far below another point's a log density may lie, for a chain to climb back."""
    return 100 + 10 * size


def dispersed_start(
    density: FlatFunction, geometry: Geometry, rng: np.random.Generator
) -> np.ndarray:
    """Draw a start in standardised coordinates, uniformly within two sds of the mean.

    The range narrows until the start is within `longest_fall` of the mean's log density, because on
    a slope that is too steep every move would be rejected.
    """
    lowest = density.attempt(geometry.mean)[VALUE] - longest_fall(density.size)
    for width in 2 * NARROWING:
        start = rng.uniform(-width, width, density.size)
        result = density.attempt(geometry.positions(start))
        if np.isfinite(result).all() and not result[VALUE] < lowest:
            break
    return start
