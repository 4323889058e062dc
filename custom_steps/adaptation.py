"""The geometry in which a step moves, and how windows of tuning draws improve it.

The Metropolis step has draws alone, and learns by `refine`. The Hamiltonian step has their
gradients too, and learns by `match_gradients`.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import solve_triangular

from custom_steps.compiler.cache import inner

LARGEST_DENSE = 500  # beyond this, a dense covariance costs more than it saves
_BATCHES = 4  # into which a window is cut, to measure the noise of its estimates
_WINDOW_GROWTH = 1.35  # the ratio of each window's length to the last one's
_FIRST_WINDOW = 10  # draws
_sums = inner(fastmath={"reassoc", "contract"}, error_model="numpy")


class Geometry(NamedTuple):
    """A normal approximation to the target, with covariance ``root @ root.T``.

    Proposals act on the standardised coordinates ``u``, where ``x = mean + root @ u``.
    """

    mean: np.ndarray
    root: np.ndarray  # lower triangular, or a vector that stands for a diagonal

    def positions(self, u: np.ndarray) -> np.ndarray:
        """Return ``x`` for each ``u`` along the last axis."""
        return self.mean + (u * self.root if self.root.ndim == 1 else u @ self.root.T)

    def dense(self) -> "Geometry":
        """Return the same geometry with a matrix for its root."""
        return Geometry(self.mean, np.diag(self.root)) if self.root.ndim == 1 else self


@_sums
def add_product(total: np.ndarray, weight: float, root: np.ndarray, vector: np.ndarray) -> None:
    """Add ``weight * root @ vector`` to ``total``. A root of one row stands for a diagonal."""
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
    """Add ``weight * root.T @ vector`` to ``total``. A root of one row stands for a diagonal."""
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
    """Turn gradients with respect to ``x`` into gradients with respect to ``u``."""
    return gradients * root if root.ndim == 1 else gradients @ root


def standardised(root: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return ``u``, given the ``offsets`` ``x − mean``."""
    if root.ndim == 1:
        return offsets / root
    return solve_triangular(root, offsets.T, lower=True, check_finite=False).T


def window_ends(first: int, last: int) -> list[int]:
    """Return the ends of growing windows between two tuning draws. The last takes what is left."""
    ends = []
    end = first
    width = float(_FIRST_WINDOW)
    while end + width * (1 + _WINDOW_GROWTH) <= last:
        end += round(width)
        ends.append(end)
        width *= _WINDOW_GROWTH
    return [*ends, last] if last - end >= _BATCHES else ends


def _signal_share(batches: np.ndarray) -> float:
    """Return the share of an estimate's squared size that is not noise, given it by batch.

    The share is ``1 − Var(estimate) / |estimate|²``, as in James-Stein shrinkage towards zero.
    """
    size = np.sum(batches.mean(axis=0) ** 2)
    noise = np.sum(batches.var(axis=0, ddof=1)) / len(batches)
    return float(np.clip(1 - noise / size, 0, 0.999)) if size > 0 else 0.0


def refine(geometry: Geometry, positions: np.ndarray) -> Geometry:
    """Return the geometry that `_refined` gives, or the old one if the draws are too extreme."""
    with suppress(ValueError), np.errstate(all="ignore"):  # which covers LinAlgError
        refined = _refined(geometry, positions)
        if np.isfinite(refined.mean).all() and is_usable(refined.root):
            return refined
    return geometry


def _refined(geometry: Geometry, positions: np.ndarray) -> Geometry:
    """Move a geometry towards a window's mean and covariance, as far as the window can be trusted.

    All is done in the present standardised coordinates, where no scale dwarfs another, and where a
    perfect geometry would give mean 0, sds 1 and no correlation. The window's mean m, sds s and
    correlations R are each shrunk towards those, by a `_signal_share` λ of their own::

        mean ← mean + root (λ₁ m)
        root ← root diag(s^λ₂) chol(λ₃ R + (1 − λ₃) I)

    A short window in many dimensions is mostly noise, and then a good geometry is left as it is.
    """
    points = standardised(geometry.root, positions - geometry.mean)
    spread = points.std(axis=0)
    if not np.all(spread > 1e-12):
        return geometry
    batches = np.array_split((points - points.mean(axis=0)) / spread, _BATCHES)
    products = np.array([batch.T @ batch / len(batch) for batch in batches])
    variances = np.diagonal(products, axis1=1, axis2=2)
    identity = np.eye(len(spread))

    share = _signal_share(products * (1 - identity))
    correlation = share * np.atleast_2d(np.corrcoef(points.T)) + (1 - share) * identity
    log_variances = 2 * np.log(spread) + variances - 1  # of each batch, to first order
    spread **= _signal_share(log_variances)
    means = np.array([batch.mean(axis=0) for batch in np.array_split(points, _BATCHES)])
    shift = _signal_share(means) * points.mean(axis=0)
    return Geometry(
        geometry.mean + geometry.root @ shift,
        geometry.root @ (spread[:, None] * np.linalg.cholesky(correlation)),
    )


def _centred(
    root: np.ndarray, positions: np.ndarray, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws and their gradients in standardised coordinates, each less its mean."""
    u = standardised(root, positions - positions.mean(axis=0))
    slopes = pulled_back(root, gradients - gradients.mean(axis=0))
    return u, slopes


def _unexplained(u: np.ndarray, slopes: np.ndarray) -> float:
    """Return the share of the gradients' variance that no normal target accounts for.

    A normal's gradient is linear in ``u``, so this is the residual of a regression. Where the draws
    are too few for one, it is the residual from the standard normal's gradient, ``−u``.
    """
    count, size = u.shape
    residual = (u + slopes).var(axis=0)
    # LAPACK would print a complaint about numbers that are not finite.
    if count >= 2 * size + 2 and np.isfinite(residual).all():
        coefficients, *_ = np.linalg.lstsq(u, slopes)
        residual = (slopes - u @ coefficients).var(axis=0) * count / (count - size - 1)
    shares = residual / (slopes.var(axis=0) + 1e-300)
    return float(np.mean(np.minimum(shares, 1)))


def match_gradients(
    root: np.ndarray, positions: np.ndarray, gradients: np.ndarray, dense: bool = True
) -> np.ndarray:
    """Return the root that `_matched` gives.

    If the draws are too extreme for that, only the scales change, and failing that nothing does.
    """
    for full in [True, False] if dense else [False]:
        with suppress(ValueError), np.errstate(all="ignore"):  # which covers LinAlgError
            if is_usable(matched := _matched(root, positions, gradients, full)):
                return matched
    return root


def _matched(
    root: np.ndarray, positions: np.ndarray, gradients: np.ndarray, dense: bool
) -> np.ndarray:
    """Return a root under which draws and their gradients vary alike.

    With C the draws' covariance and G = L Lᵀ the gradients', the new covariance S solves::

        S G S = C,    so    S = L⁻ᵀ (Lᵀ C L)^½ L⁻¹

    For a normal target that is exact from a few draws, however little they have moved. Directions
    that they miss stay as they are. The diagonal case, ``scale = √(sd(draw) / sd(gradient))``, is
    solved first, and is all that is done unless the root is to be ``dense``.
    """
    if not np.isfinite(gradients).all():
        return root
    u, slopes = _centred(root, positions, gradients)
    count, size = u.shape
    draw_sd = u.std(axis=0)
    slope_sd = slopes.std(axis=0)
    scales = np.clip(np.sqrt(draw_sd / slope_sd), 1e-3, 1e3)
    # Where the gradient is constant, only the draws' own spread says anything.
    scales = np.where(slope_sd > 1e-12, scales, np.clip(draw_sd, 0.1, 10))
    scales = np.where(draw_sd > 1e-12, scales, 1.0)
    root = root * scales
    u = u / scales
    slopes = slopes * scales
    if size > LARGEST_DENSE or not dense:
        return root
    # The ridge stands for the present geometry. It counts for more where the draws are noisy.
    variances = np.maximum(u.var(axis=0), slopes.var(axis=0)) + 1e-24
    ridge = np.diag(variances * (1e-9 + 2 * _unexplained(u, slopes) * size / count))
    draw_covariance = u.T @ u / count + ridge
    slope_covariance = slopes.T @ slopes / count + ridge
    lower = np.linalg.cholesky(slope_covariance)
    values, vectors = np.linalg.eigh(lower.T @ draw_covariance @ lower)
    values = np.maximum(values, 1e-15 * values[-1])
    half = solve_triangular(lower.T, vectors * values**0.25)  # S = half @ half.T
    update = np.linalg.qr(half.T, mode="r").T  # a triangular root of the same S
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
    for _ in range(10):  # power iteration, towards the first principal component
        direction = (u @ direction) @ u
        direction /= np.linalg.norm(direction) + 1e-300
    u = np.c_[u, u @ direction]
    slopes = np.c_[slopes, slopes @ direction]
    variances = u.var(axis=0) / np.maximum(-np.mean(u * slopes, axis=0), 1)
    bulk = stats.iqr(u, axis=0, scale="normal")  # a heavy tail would make every path long
    widest = float(np.minimum(np.sqrt(variances), bulk).max())
    return widest if np.isfinite(widest) else 1.0
