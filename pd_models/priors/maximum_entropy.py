"""The maximum-entropy density through given quantiles, smoothed and reflected.

Between quantiles it is uniform, or, when a mean is given too, proportional to ``exp(tilt * x)``.
``xp`` is NumPy or ``pytensor.tensor``, so that the sampler and the user see one formula.

With that raw density f, the bandwidth h and Epanechnikov's kernel ``K(u) = 0.75 (1 − u²)``, the
smoothed density is ``g(x) = ∫ K((x − t) / h) f(t) dt / h``. What spills over an end is reflected,
so the prior is ``g(x) + g(2 lower − x) + g(2 upper − x)``.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq


def tilt_for_mean(edges: np.ndarray, masses: np.ndarray, mean: float) -> float:
    """The tilt that gives this mean before smoothing."""
    widths = np.diff(edges)

    def excess(steepness: float) -> float:
        t = np.sinh(steepness) * widths / widths.max()  # the tilt across each piece
        # Where each piece's mean lies, as a share of its width. Near t = 0 a series stands in.
        nearly_flat = np.abs(t) < 1e-4
        safe = np.where(nearly_flat, 1.0, t)
        position = np.where(nearly_flat, 0.5 + t / 12, 0.5 + 0.5 / np.tanh(safe / 2) - 1 / safe)
        return masses @ (edges[:-1] + widths * position) - mean

    return float(np.sinh(brentq(excess, -60, 60, xtol=1e-14)) / widths.max())


@dataclass(frozen=True)
class SmoothedPieces:
    """A density in pieces, one between each two quantiles, and its smoothed form.

    Attributes
    ----------
    edges
        The lower end, the quantiles and the upper end.
    masses
        The probability of each piece.
    tilt
        The slope of the log density within every piece.
    bandwidth
        The kernel's half-width, or 0 for no smoothing.
    """

    edges: np.ndarray
    masses: np.ndarray
    tilt: float
    bandwidth: float

    @property
    def _decay(self) -> np.ndarray:
        # expm1 and log1p are exact for tiny arguments, so a tilt of 0 is no special case.
        """How far the log density falls across each piece, from its denser end."""
        return np.maximum(abs(self.tilt) * np.diff(self.edges), 1e-30)

    def _from_heavy_end(self, share: Any) -> Any:
        """A share of a piece's width, measured from the end at which it is denser."""
        return 1 - share if self.tilt > 0 else share

    def _piece_density(self, share: Any, xp: Any) -> Any:
        """Each piece's density at a ``share`` of its width; the last axis is the piece."""
        peak = self.masses / np.diff(self.edges) * self._decay / -np.expm1(-self._decay)
        return peak * xp.exp(-self._decay * self._from_heavy_end(share)) if self.tilt else peak

    def _shares(self, x: Any, xp: Any) -> Any:
        """The share of each piece's width that lies below ``x``; the last axis is the piece."""
        return xp.clip((x[..., None] - self.edges[:-1]) / np.diff(self.edges), 0.0, 1.0)

    def _raw_cdf(self, x: np.ndarray) -> np.ndarray:
        within = np.expm1(-self._decay * self._from_heavy_end(self._shares(x, np)))
        return self._from_heavy_end(within / np.expm1(-self._decay)) @ self.masses

    def raw_ppf(self, q: Any, xp: Any = np) -> Any:
        """Quantiles before smoothing."""
        below = np.cumsum(self.masses) - self.masses
        within = self._from_heavy_end(xp.clip((q[..., None] - below) / self.masses, 0.0, 1.0))
        with np.errstate(divide="ignore"):
            share = xp.minimum(-xp.log1p(within * np.expm1(-self._decay)) / self._decay, 1.0)
        return self.edges[0] + (self._from_heavy_end(share) * np.diff(self.edges)).sum(axis=-1)

    def _convolve(self, x: Any, kernel: Any, xp: Any) -> Any:
        """The integral of ``kernel((x − t) / bandwidth)`` times the raw density, within reach of x.

        Two Gauss-Legendre nodes are exact for uniform pieces, and give the closed form's cubics.
        """
        widths = np.diff(self.edges)
        h = self.bandwidth
        count = 12 + math.ceil(min(abs(self.tilt) * h, 500)) if self.tilt else 2
        nodes, weights = np.polynomial.legendre.leggauss(count)
        low = self._shares(x - h, xp)[..., None, :]
        high = self._shares(x + h, xp)[..., None, :]
        share = low + (high - low) * (1 + nodes[:, None]) / 2
        u = xp.clip((x[..., None, None] - self.edges[:-1] - widths * share) / h, -1.0, 1.0)
        mass = self._piece_density(share, xp) * (high - low) * (widths * weights[:, None] / 2)
        return (kernel(u) * mass).sum(axis=(-2, -1))

    def _mirrored(self, x: Any) -> Any:
        """``x`` and its reflections in the lower and the upper end, along a new last axis."""
        return x[..., None] * np.array([1.0, -1, -1]) + 2 * np.array([0, *self.edges[[0, -1]]])

    def pdf(self, x: Any, xp: Any = np) -> Any:
        if self.bandwidth:
            density = self._convolve(self._mirrored(x), lambda u: 0.75 * (1 - u**2), xp)
            density = density.sum(axis=-1) / self.bandwidth
        else:
            piece = (x[..., None] >= self.edges[1:-1]).sum(axis=-1)
            chosen = xp.abs(piece[..., None] - np.arange(len(self.masses))) < 0.5
            density = (chosen * self._piece_density(self._shares(x, xp), xp)).sum(axis=-1)
        return xp.where((x < self.edges[0]) | (x > self.edges[-1]), 0.0, density)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        if not self.bandwidth:
            return self._raw_cdf(x)
        images = self._mirrored(np.clip(x, self.edges[0], self.edges[-1]))
        near = self._convolve(images, lambda u: 0.5 + 0.75 * u - 0.25 * u**3, np)
        unreflected = self._raw_cdf(images - self.bandwidth) + near
        return np.clip(1 + unreflected @ [1, -1, -1], 0, 1)

    def draw(self, uniform: Any, beta_2_2: Any, xp: Any = np) -> Any:
        """Draws, from uniform ones and Beta(2, 2) ones, which have the Epanechnikov shape."""
        lower, upper = self.edges[[0, -1]]
        x = self.raw_ppf(uniform, xp) + self.bandwidth * (2 * beta_2_2 - 1)
        return xp.where(x < lower, 2 * lower - x, xp.where(x > upper, 2 * upper - x, x))
