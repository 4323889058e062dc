"""The geometry in which a step moves, and how windows of tuning draws improve it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import solve_triangular

from custom_steps.compiler.cache import inner

LARGEST_DENSE = 500  # beyond this, a dense covariance costs more than it saves
_BATCHES = 4
_WINDOW_GROWTH = 1.35
_FIRST_WINDOW = 10
_sums = inner(fastmath={"reassoc", "contract"}, error_model="numpy")


class Geometry(NamedTuple):
    """Proposals act on ``u``, where ``x = mean + root @ u``.

    ``root`` is lower triangular, or a vector that stands for a diagonal.
    """

    mean: np.ndarray
    root: np.ndarray

    def positions(self, u: np.ndarray) -> np.ndarray:
        return self.mean + (u * self.root if self.root.ndim == 1 else u @ self.root.T)

    def dense(self) -> "Geometry":
        return Geometry(self.mean, np.diag(self.root)) if self.root.ndim == 1 else self


@_sums
def add_product(total: np.ndarray, weight: float, root: np.ndarray, vector: np.ndarray) -> None:
    """``total += weight * root @ vector``. A root of one row is a diagonal."""
    if len(root) == 1:
        for i in range(len(total)):
            total[i] += weight * root[0, i] * vector[i]
        return
    for i in range(len(total)):
        product = 0.0
        for j in range(i + 1):
            product += root[i, j] * vector[j]
        total[i] += weight * product


@_sums
def add_transposed_product(
    total: np.ndarray, weight: float, root: np.ndarray, vector: np.ndarray
) -> None:
    if len(root) == 1:
        for i in range(len(total)):
            total[i] += weight * root[0, i] * vector[i]
        return
    for i in range(len(total)):
        scaled = weight * vector[i]
        for j in range(i + 1):
            total[j] += root[i, j] * scaled


def is_usable(root: np.ndarray) -> bool:
    """Whether a root is finite, and can be inverted."""
    diagonal = root if root.ndim == 1 else np.diag(root)
    return bool(np.isfinite(root).all() and np.all(diagonal > 0))


def pulled_back(root: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Gradients for ``u``, from those for ``x``."""
    return gradients * root if root.ndim == 1 else gradients @ root


def standardised(root: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """``u``, from ``x − mean``."""
    if root.ndim == 1:
        return offsets / root
    return solve_triangular(root, offsets.T, lower=True, check_finite=False).T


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
    """`_refined`, or the geometry as it is where the draws are too extreme to work with."""
    with suppress(ValueError), np.errstate(all="ignore"):  # a LinAlgError is one
        refined = _refined(geometry, positions)
        if np.isfinite(refined.mean).all() and is_usable(refined.root):
            return refined
    return geometry


def _refined(geometry: Geometry, positions: np.ndarray) -> Geometry:
    """Move a geometry towards a window's mean and covariance, as far as the window can be trusted.

    All is done in the present standardised coordinates, where no scale dwarfs another. A short
    window in many dimensions is mostly noise, and then a good geometry is left as it is.
    """
    points = standardised(geometry.root, positions - geometry.mean)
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


def _centred(root: np.ndarray, positions: np.ndarray, gradients: np.ndarray) -> list[np.ndarray]:
    u = standardised(root, positions - positions.mean(axis=0))
    return [u, pulled_back(root, gradients - gradients.mean(axis=0))]


def _unexplained(u: np.ndarray, slopes: np.ndarray) -> float:
    """The share of the gradients' variance that no normal target accounts for."""
    count, size = u.shape
    left = (u + slopes).var(axis=0)
    if count >= 2 * size + 2 and np.isfinite(left).all():  # LAPACK would print its complaint
        left = (slopes - u @ np.linalg.lstsq(u, slopes)[0]).var(axis=0) * count / (count - size - 1)
    return float(np.mean(np.minimum(left / (slopes.var(axis=0) + 1e-300), 1)))


def match_gradients(
    root: np.ndarray, positions: np.ndarray, gradients: np.ndarray, dense: bool = True
) -> np.ndarray:
    """`_matched`; where the draws are too extreme for that, its scales alone, or no change."""
    for full in [True, False] if dense else [False]:
        with suppress(ValueError), np.errstate(all="ignore"):  # a LinAlgError is one
            if is_usable(matched := _matched(root, positions, gradients, full)):
                return matched
    return root


def _matched(
    root: np.ndarray, positions: np.ndarray, gradients: np.ndarray, dense: bool
) -> np.ndarray:
    """A root under which draws and their gradients vary alike.

    Its covariance S solves ``S Cov(gradient) S = Cov(position)``. For a normal target that is exact
    from a few draws, however little they have moved. Directions that they miss stay as they are.
    """
    if not np.isfinite(gradients).all():
        return root
    u, slopes = _centred(root, positions, gradients)
    (count, size), spreads = u.shape, (u.std(axis=0), slopes.std(axis=0))
    scales = np.clip(np.sqrt(spreads[0] / spreads[1]), 1e-3, 1e3)
    # Where the gradient is constant, only the draws' own spread says anything.
    scales = np.where(spreads[1] > 1e-12, scales, np.clip(spreads[0], 0.1, 10))
    scales = np.where(spreads[0] > 1e-12, scales, 1.0)
    root, u, slopes = root * scales, u / scales, slopes * scales
    if size > LARGEST_DENSE or not dense:
        return root
    # The ridge stands for the present geometry. It counts for more where the draws are noisy.
    variances = np.maximum(u.var(axis=0), slopes.var(axis=0)) + 1e-24
    ridge = np.diag(variances * (1e-9 + 2 * _unexplained(u, slopes) * size / count))
    lower = np.linalg.cholesky(slopes.T @ slopes / count + ridge)
    values, vectors = np.linalg.eigh(lower.T @ (u.T @ u / count + ridge) @ lower)
    half = solve_triangular(lower.T, vectors * np.maximum(values, 1e-15 * values[-1]) ** 0.25)
    update = np.linalg.qr(half.T, mode="r").T  # triangular, with the same product
    update *= np.sign(np.diag(update))
    return root[:, None] * update if root.ndim == 1 else root @ update


@np.errstate(all="ignore")
def widest_spread(root: np.ndarray, positions: np.ndarray, gradients: np.ndarray) -> float:
    """The largest sd in standardised coordinates, along an axis or the first principal component.

    A draw's covariance with its gradient is −1 in the long run. Dividing by the sample's own takes
    out most of the noise, which would else make some direction look wide by chance.
    """
    if not np.isfinite(gradients).all():
        return 1.0
    u, slopes = _centred(root, positions, gradients)
    direction = np.ones(u.shape[1])
    for _ in range(10):
        direction = (u @ direction) @ u
        direction /= np.linalg.norm(direction) + 1e-300
    u, slopes = np.c_[u, u @ direction], np.c_[slopes, slopes @ direction]
    variances = u.var(axis=0) / np.maximum(-np.mean(u * slopes, axis=0), 1)
    bulk = stats.iqr(u, axis=0, scale="normal")  # a heavy tail would make every path long
    widest = float(np.minimum(np.sqrt(variances), bulk).max())
    return widest if np.isfinite(widest) else 1.0
