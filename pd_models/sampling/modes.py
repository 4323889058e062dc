"""The search for a posterior's other modes. Chains that all start in one cannot see them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from custom_steps.adaptation import LARGEST_DENSE, Geometry, standardised
from custom_steps.compiler.flat import VALUE, FlatFunction
from pd_models.sampling.laplace import Mapper, climb, laplace

_WIDTHS = (1, 1, 2, 4, 10, 30)  # of the starts around PyMC's own; pm.sample uses 1
WIDTHS_FOR_MANY_ROWS = (1, 4)  # where each climb is dear, and only the prior can add a mode
_LEAST_SHARE = 0.01  # of the mass; a lighter mode is ignored
_VALLEY = 1.0  # the least fall in log density between two modes
_SPIKE = 10.0  # or the least rise from one to the other


class Mode(NamedTuple):
    """A local maximum of the posterior."""

    geometry: Geometry  # the Laplace approximation there
    share: float  # of the posterior's mass, by the modes' approximations


def _standardised(geometry: Geometry, points: np.ndarray) -> np.ndarray:
    return standardised(geometry.root, points - geometry.mean)


def _apart(density: FlatFunction, point: np.ndarray, geometry: Geometry) -> bool:
    """Whether a valley lies between a point and a mode, or the point is a spike on its slope."""
    if np.sum(_standardised(geometry, point) ** 2) < 4:
        height, of_the_mode = density.attempt(np.array([point, geometry.mean]))[:, VALUE]
        return height > of_the_mode + _SPIKE
    heights = density.attempt(np.linspace(point, geometry.mean, 12))[:, VALUE]
    return not heights.min() > min(heights[0], heights[-1]) - _VALLEY


def _least_mass(density: FlatFunction, start: np.ndarray, rng: np.random.Generator) -> float:
    """Return a lower bound on the posterior's log mass, by Jensen's inequality.

    It is the mean log ratio of the density to a standard normal around ``start``, less one sd for
    safety. Like the modes' masses, it leaves out the factor ``(2π)^(size / 2)``.
    """
    noise = rng.standard_normal((10, density.size))
    ratios = density.attempt(start + noise)[:, VALUE] + 0.5 * np.sum(noise**2, axis=1)
    return ratios.mean() - ratios.std() if np.isfinite(ratios).all() else -np.inf


def find_modes(
    density: FlatFunction,
    start: np.ndarray,
    rng: np.random.Generator,
    widths: Sequence[float] = _WIDTHS,
    mapper: Mapper = map,
) -> list[Mode]:
    """Return the modes that matter, heaviest first. The list is empty if no mode is clear.

    The searches start in opposite pairs, since a second mode is so often the first one's mirror
    image. One starts at the origin, where features in large units cannot have pushed a PD onto a
    plateau. A mode's mass is taken to be its density times the determinant of its root.
    """
    first = laplace(density, start, mapper)
    found = [first] if first else []
    if not 0 < density.size <= LARGEST_DENSE:
        return []
    offsets = rng.uniform(-1, 1, (len(widths), density.size)) * np.c_[list(widths)]
    root = first.root if first else np.eye(density.size)
    origin = [np.zeros_like(start)] if start.any() else []

    @np.errstate(all="ignore")
    def top_above(point: np.ndarray) -> np.ndarray | None:
        if not np.isfinite(density.attempt(point)).all():
            return None
        return climb(density, Geometry(point, root), near=first)

    unclear = 0
    with np.errstate(all="ignore"):
        for top in mapper(top_above, [*origin, *(start + offsets), *(start - offsets)]):
            if top is None or not all(_apart(density, top, known) for known in found):
                continue
            if (mode := laplace(density, top, mapper)) is None:
                unclear += 1
            elif all(_apart(density, mode.mean, known) for known in found):
                found.append(mode)
            if unclear == 3:  # a funnel has no end of these, and each is slow
                break
    if not found:
        return []
    masses = [density(mode.mean) + np.log(np.diag(mode.root)).sum() for mode in found]
    if max(masses) < _least_mass(density, start, rng) + np.log(_LEAST_SHARE):
        return []  # as at the tip of a funnel, which is high but holds nothing
    modes = sorted(map(Mode, found, softmax(masses)), key=lambda mode: -mode.share)
    return [mode for mode in modes if mode.share >= _LEAST_SHARE]


def chains_by_mode(modes: list[Mode], chains: int) -> list[int]:
    """Return the number of chains for each mode.

    Each mode gets one, heaviest first. Each further chain goes to the mode that is furthest below
    its share.
    """
    counts = (np.arange(len(modes)) < chains).astype(int)
    for _ in range(chains - counts.sum()):
        counts[np.argmax([mode.share for mode in modes] - counts / chains)] += 1
    return counts.tolist()


def _visited_shares(modes: list[Mode], positions: np.ndarray) -> np.ndarray:
    """Return the share of the draws that each mode's normal approximation explains best."""
    draws = positions.reshape(-1, positions.shape[-1])
    fits = [
        np.log(share / np.diag(geometry.root).prod(dtype=np.longdouble))
        - 0.5 * np.sum(_standardised(geometry, draws) ** 2, axis=1)
        for geometry, share in modes
    ]
    return np.bincount(np.argmax(fits, axis=0), minlength=len(modes)) / len(draws)


def mode_attributes(modes: list[Mode], positions: np.ndarray) -> dict[str, Any]:
    """Return what the diagnostics need to tell whether the draws have visited every mode."""
    if len(modes) < 2:
        return {}
    return {
        "modes": len(modes),
        "mode_shares": np.array([mode.share for mode in modes]),
        "mode_visits": _visited_shares(modes, positions),
    }
