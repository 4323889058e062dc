"""What tuning learns: a scale for each coordinate, a covariance, and a step size."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from custom_steps.metropolis.acceptance import finite_or_impossible
from custom_steps.metropolis.kernel import Geometry, LogDensity, State

_BATCHES = 4
_WINDOW_GROWTH = 1.35
_FIRST_WINDOW = 10


def search_scales(
    state: State, log_density: LogDensity, log_scales: np.ndarray, rng: np.random.Generator
) -> tuple[State, np.ndarray]:
    """One Metropolis sweep that doubles a coordinate's step on success and trims it on failure.

    Steps change geometrically, so a scale that is wrong by 10⁶ is found in some forty sweeps. They
    settle where a third is accepted. Far from the mode half is, so there they keep growing.
    """
    log_scales = log_scales.copy()
    for site, noise in enumerate(rng.standard_normal(log_scales.size)):
        trial = state.position.copy()
        trial[site] += math.exp(log_scales[site]) * noise
        value = finite_or_impossible(log_density(trial))
        accepted = value > finite_or_impossible(state.log_density) - rng.exponential()
        if accepted:
            state = State(trial, value)
        log_scales[site] += math.log(2 if accepted else 0.7)
    return state, np.clip(log_scales, -200, 200)


def window_ends(first: int, last: int) -> list[int]:
    """Ends of the growing windows between two tuning draws; the last one takes the remainder."""
    ends, end, width = [], first, float(_FIRST_WINDOW)
    while end + width * (1 + _WINDOW_GROWTH) <= last:
        end += round(width)
        ends.append(end)
        width *= _WINDOW_GROWTH
    return [*ends, last] if last - end >= _BATCHES else ends


def _signal_share(batches: np.ndarray) -> float:
    """The share of an estimate's squared size that the noise between batches does not explain."""
    size = np.sum(batches.mean(axis=0) ** 2)
    noise = np.sum(batches.var(axis=0, ddof=1)) / len(batches)
    return float(np.clip(1 - noise / size, 0, 0.999)) if size > 0 else 0.0


def refine(geometry: Geometry, positions: np.ndarray) -> Geometry:
    """Move a geometry towards a window's mean and covariance, as far as the window can be trusted.

    All is done in the present standardised coordinates, where no scale dwarfs another. A short
    window in many dimensions is mostly noise, and then a good geometry is left as it is.
    """
    points = solve_triangular(geometry.root, (positions - geometry.mean).T, lower=True).T
    spread = points.std(axis=0)
    if not np.all(spread > 1e-12):
        return geometry
    batches = np.array_split((points - points.mean(axis=0)) / spread, _BATCHES)
    products = np.array([batch.T @ batch / len(batch) for batch in batches])
    variances = np.diagonal(products, axis1=1, axis2=2)
    identity = np.eye(len(spread))

    trust = _signal_share(products * (1 - identity))
    correlation = trust * np.atleast_2d(np.corrcoef(points.T)) + (1 - trust) * identity
    spread **= _signal_share(2 * np.log(spread) + variances - 1)
    means = np.array([batch.mean(axis=0) for batch in np.array_split(points, _BATCHES)])
    shift = _signal_share(means) * points.mean(axis=0)
    return Geometry(
        geometry.mean + geometry.root @ shift,
        geometry.root @ (spread[:, None] * np.linalg.cholesky(correlation)),
    )


def default_log_step(size: int) -> float:
    """The best random-walk step on a standard normal target (Gelman, Roberts and Gilks)."""
    return math.log(2.38 / math.sqrt(size))


def adapt_log_step(log_step: float, accepted: int, tried: int, size: int, age: int) -> float:
    """A Robbins-Monro step towards the best acceptance: 0.44 in one dimension, 0.234 in many."""
    target = 0.234 + 0.206 / size
    return log_step + 2 * (accepted - target * tried) / max(tried, 4) / (1 + age) ** 0.6
