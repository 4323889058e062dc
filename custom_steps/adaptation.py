"""The geometry in which a step moves, and how windows of tuning draws improve it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

_BATCHES = 4
_WINDOW_GROWTH = 1.35
_FIRST_WINDOW = 10


class Geometry(NamedTuple):
    """Proposals act on ``u``, where ``x = mean + root @ u`` and ``root`` is lower triangular."""

    mean: np.ndarray
    root: np.ndarray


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
