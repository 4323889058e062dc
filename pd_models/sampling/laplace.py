"""A normal approximation at the mode, which gives the samplers their start and their geometry."""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from custom_steps.adaptation import LARGEST_DENSE, Geometry, is_usable, standardised
from custom_steps.compiler.flat import FlatFunction
from pd_models.data.errors import InputError


def _curvature(density: FlatFunction, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    ahead, behind = (density.attempt(point + sign * np.diag(steps))[:, 1:] for sign in (1, -1))
    curvature = (behind - ahead) / (2 * steps[:, None])
    return (curvature + curvature.T) / 2


def _short_steps(density: FlatFunction, point: np.ndarray) -> np.ndarray:
    """For differences. The usual step would leap over the slope of a feature in large units."""
    steps = np.full(density.size, 1e-5)
    height = density.attempt(point)[0]
    for _ in range(4):
        too_long = ~(np.abs(density.attempt(point + np.diag(steps))[:, 0] - height) < 1)
        if not too_long.any():
            break
        steps[too_long] /= 100
    return steps


def climb(density: FlatFunction, geometry: Geometry, near: Geometry | None = None) -> np.ndarray:
    """Uphill from a geometry's mean. Once within two sds of the mode ``near``, it stops."""
    target = None if near is None else standardised(near.root, near.mean - geometry.mean)

    def stop_if_near(u: np.ndarray) -> None:
        if target is not None and np.sum((u - target) ** 2) < 4:
            raise StopIteration

    def cost(u: np.ndarray) -> tuple[float, np.ndarray]:
        result = density.attempt(geometry.mean + geometry.root @ u)
        if not np.all(np.isfinite(result)):
            return 1e30, np.zeros_like(u)  # finite, so that the line search backs off
        return -result[0], -geometry.root.T @ result[1:]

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


def laplace(density: FlatFunction, start: np.ndarray) -> Geometry | None:
    """The mode and a root of the covariance there, or None if there is no clear mode.

    A funnel has none. Each round climbs in the coordinates that the one before has learnt, which
    copes with badly scaled models.
    """
    if not np.isfinite(density.attempt(start)[0]):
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
            local = np.diag(_curvature(density, mode, _short_steps(density, mode)))
            # Steps of half a conditional sd see past kinks, and past rounding error.
            scales = 1 / np.sqrt(np.clip(np.abs(local), 0.1, None))
            scaled = _curvature(density, mode, scales / 2) * np.outer(scales, scales)
            if not np.all(np.isfinite(scaled)):
                return None
            values, vectors = np.linalg.eigh(scaled)
            covariance = (vectors / np.maximum(np.abs(values), 1e-9)) @ vectors.T
            geometry = Geometry(mode, scales[:, None] * np.linalg.cholesky(covariance))
            if not is_usable(geometry.root):
                return None
            slope = geometry.root.T @ density.attempt(mode)[1:]
            if values[0] > 0 and slope @ slope < 1:
                return geometry
    return None
