"""A normal approximation at the mode, which gives the samplers their start and their geometry."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from custom_steps.adaptation import LARGEST_DENSE, Geometry, is_usable, standardised
from custom_steps.compiler.flat import GRADIENT, VALUE, FlatFunction
from pd_models.data.errors import InputError

type Mapper = Callable[[Callable, Iterable], Iterable]  # `map`, or that of a pool of threads


def at_each(
    function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, mapper: Mapper, part: int = 8
) -> np.ndarray:
    """Return a function's result for each row of ``points``, which it gets a ``part`` at a time."""
    return np.concatenate([*mapper(function, np.split(points, range(part, len(points), part)))])


def _curvature(
    density: FlatFunction, point: np.ndarray, steps: np.ndarray, mapper: Mapper
) -> np.ndarray:
    """Return the negative Hessian, from central differences of the gradient."""
    ahead = at_each(density.attempt, point + np.diag(steps), mapper)[:, GRADIENT]
    behind = at_each(density.attempt, point - np.diag(steps), mapper)[:, GRADIENT]
    curvature = (behind - ahead) / (2 * steps[:, None])
    return (curvature + curvature.T) / 2


def _short_steps(density: FlatFunction, point: np.ndarray, mapper: Mapper) -> np.ndarray:
    """Return a step for each coordinate, over which the log density changes by less than 1.

    The usual step for differences would be far too long for the slope of a feature in large units.
    """
    steps = np.full(density.size, 1e-5)
    at_point = density.attempt(point)[VALUE]
    for _ in range(4):
        changes = at_each(density.attempt, point + np.diag(steps), mapper)[:, VALUE] - at_point
        too_long = ~(np.abs(changes) < 1)  # NaN counts too
        if not too_long.any():
            break
        steps[too_long] /= 100
    return steps


def climb(density: FlatFunction, geometry: Geometry, near: Geometry | None = None) -> np.ndarray:
    """Maximise the log density by L-BFGS, from a geometry's mean and in its coordinates.

    The search stops early once it is within two sds of the known mode ``near``.
    """
    target = None if near is None else standardised(near.root, near.mean - geometry.mean)

    def stop_if_near(u: np.ndarray) -> None:
        if target is not None and np.sum((u - target) ** 2) < 4:
            raise StopIteration

    def cost(u: np.ndarray) -> tuple[float, np.ndarray]:
        result = density.attempt(geometry.mean + geometry.root @ u)
        if not np.all(np.isfinite(result)):
            return 1e30, np.zeros_like(u)  # finite, so that the line search backs off
        return -result[VALUE], -geometry.root.T @ result[GRADIENT]

    found = minimize(
        cost,
        np.zeros(density.size),
        jac=True,
        method="L-BFGS-B",
        tol=1e-9,
        callback=stop_if_near,
        options={"maxfun": 2000},
    )
    return geometry.mean + geometry.root @ found.x


def laplace(density: FlatFunction, start: np.ndarray, mapper: Mapper = map) -> Geometry | None:
    """Return the mode and a root of the covariance there, or None if there is no clear mode.

    The covariance is the inverse of the negative Hessian. A mode is clear if that is positive
    definite and the gradient puts the true mode within one sd; a funnel has none. Each round climbs
    in the coordinates that the one before has learnt, which copes with badly scaled models.
    """
    if not np.isfinite(density.attempt(start)[VALUE]):
        raise InputError(
            "The model's log density is not finite at its starting point. Check that the priors "
            "allow the data and that the data's lengths agree, and run model.debug() to see which "
            "variable is at fault."
        )
    if not 0 < density.size <= LARGEST_DENSE:
        return None
    geometry = Geometry(start, np.eye(density.size))
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # no usable curvature
        for _ in range(3):
            mode = climb(density, geometry)
            short_steps = _short_steps(density, mode, mapper)
            local = np.diag(_curvature(density, mode, short_steps, mapper))
            # Steps of half a conditional sd see past kinks, and past rounding error.
            scales = 1 / np.sqrt(np.clip(np.abs(local), 0.1, None))
            scaled = _curvature(density, mode, scales / 2, mapper) * np.outer(scales, scales)
            if not np.all(np.isfinite(scaled)):
                return None
            values, vectors = np.linalg.eigh(scaled)
            covariance = (vectors / np.maximum(np.abs(values), 1e-9)) @ vectors.T
            geometry = Geometry(mode, scales[:, None] * np.linalg.cholesky(covariance))
            if not is_usable(geometry.root):
                return None
            slope = geometry.root.T @ density.attempt(mode)[GRADIENT]
            if values.min() > 0 and slope @ slope < 1:
                return geometry
    return None
