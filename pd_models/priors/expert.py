"""A prior from an expert's quantiles."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy.integrate import quad

from pd_models.data.errors import InputError, check_fraction, collecting_warnings, warn
from pd_models.priors.base import Prior, checked_levels, inverse_cdf, predicted_defaults
from pd_models.priors.maximum_entropy import SmoothedPieces, tilt_for_mean
from pd_models.priors.pool import ExpertPool, Experts, ExpertWeights

# How many times further from its end of the range an unstated tail may take the mean.
_MOST_PULL = 2.25


class ExpertPrior(Prior):
    """The least informative density that has an expert's quantiles, smoothed.

    It is the maximum-entropy density on ``lower`` to ``upper``, smoothed by the Epanechnikov kernel
    and reflected at both ends. It can be the prior of any bounded parameter. Smoothing moves the
    quantiles and the mean: show the expert `feedback`.

    Beyond the outermost quantiles the density is flat up to the ends of the range. There is a
    warning if such a tail, which nobody stated, drives the mean.

    Parameters
    ----------
    quantiles
        The expert's statements as ``{level: value}``, such as ``{0.5: 0.01}`` for a median of 1%.
        The values must rise with the levels, and lie strictly inside the range.
    lower
        The lowest value that the parameter can take. It must be finite.
    upper
        The highest value that the parameter can take. It must be finite.
    bandwidth
        The kernel's half-width, in the parameter's own units and at most the width of the range. 0
        leaves the density in pieces, one between each two quantiles. By default it is half the
        width of the narrowest piece.
    mean
        A mean that the expert also states. Like the quantiles, it is met before smoothing. By
        default the density is flat within each piece.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> quantiles = {0.25: 0.0075, 0.5: 0.01, 0.75: 0.0125, 0.99: 0.02}
    >>> prior = pdm.ExpertPrior(quantiles, lower=1e-4, upper=0.3, bandwidth=0)
    >>> round(prior.mean(), 5)
    0.01145
    """

    def __init__(
        self,
        quantiles: Mapping[float, float],
        lower: float = 0.0,
        upper: float = 1.0,
        bandwidth: float | None = None,
        *,
        mean: float | None = None,
    ) -> None:
        self.quantiles = _checked_quantiles(quantiles, lower, upper)
        self.lower = float(lower)
        self.upper = float(upper)
        self.stated_mean = mean
        edges = np.array([lower, *self.quantiles.values(), upper], float)
        masses = np.diff([0, *self.quantiles, 1])
        bandwidth = np.diff(edges).min() / 2 if bandwidth is None else bandwidth
        if not isinstance(bandwidth, Real) or not 0 <= float(bandwidth) <= upper - lower:
            raise InputError(
                f"bandwidth must lie between 0 and the range's width, {upper - lower:g}, not "
                f"{bandwidth!r}. It is the kernel's half-width, in the parameter's own units."
            )
        self.bandwidth = float(bandwidth)
        least = masses @ edges[:-1]
        most = masses @ edges[1:]
        if mean is not None and not (isinstance(mean, Real) and least < mean < most):
            raise InputError(
                f"These quantiles rule out a mean of {mean!r}: it must lie between {least:.4g} and "
                f"{most:.4g}. Give fractions, never per cent, or revise the quantiles."
            )
        tilt = 0.0 if mean is None else tilt_for_mean(edges, masses, mean)
        self._pieces = SmoothedPieces(edges, masses, tilt, self.bandwidth)
        for caution in self._cautions():
            warn(caution)

    def _cautions(self) -> list[str]:
        """Sets the mean against the one with a tail's mass moved onto the nearest quantile."""
        if self.stated_mean is not None or not self.quantiles:
            return []
        edges = self._pieces.edges
        masses = self._pieces.masses
        mean = masses @ (edges[:-1] + edges[1:]) / 2
        pulls = masses * np.diff(edges) / 2
        if mean - self.lower > _MOST_PULL * (mean - pulls[-1] - self.lower):
            tail = f"{masses[-1]:.3g} evenly from {edges[-2]:g} up to upper={self.upper:g}"
            remedy = "Set upper to the highest value that the expert thinks possible"
            level = 1 - min(0.01, masses[-1] / 10)
        elif self.upper - mean > _MOST_PULL * (self.upper - mean - pulls[0]):
            tail = f"{masses[0]:.3g} evenly from {edges[1]:g} down to lower={self.lower:g}"
            remedy = "Set lower to the lowest value that the expert thinks possible"
            level = min(0.01, masses[0] / 10)
        else:
            return []
        return [
            f"These quantiles imply a mean of {mean:.3g}, beside a median of "
            f"{self._pieces.raw_ppf(np.array(0.5)):.3g}, because the prior spreads a probability "
            f"of {tail}. {remedy}, or also state the {level:g} quantile, or give mean=."
        ]

    def _content(self) -> dict[str, Any]:
        names = ["quantiles", "lower", "upper", "bandwidth"]
        return {name: getattr(self, name) for name in names} | {"mean": self.stated_mean}

    def __repr__(self) -> str:
        given = (f"{k}={v}" for k, v in self._content().items() if v is not None)
        return f"ExpertPrior({', '.join(given)})"

    @staticmethod
    def pool(experts: Experts, weights: ExpertWeights | None = None) -> ExpertPool:
        """Join several experts' priors into one, in which the data decide whom to believe.

        The pool's density is the weighted mean of theirs. After a cohort model is fitted, its
        summary and its report give each expert's weight before and after the data.

        Parameters
        ----------
        experts
            A list of `ExpertPrior`, or a dictionary of them by name. A PreliZ distribution with a
            finite range may stand among them, such as a vague one in case they are all wrong.
        weights
            How far each expert is trusted before the data, as a list in their order or a dictionary
            by name. They are scaled to add up to 1. By default they are equal.

        Returns
        -------
        ExpertPool
            A prior that has the methods of an `ExpertPrior`, and is taken wherever one is.

        Examples
        --------
        >>> lending = pdm.ExpertPrior({0.5: 0.004, 0.99: 0.012}, upper=0.05)
        >>> risk = pdm.ExpertPrior({0.5: 0.015, 0.99: 0.04}, upper=0.1)
        >>> pdm.ExpertPrior.pool({"lending": lending, "risk": risk}, [3, 1]).weights
        [0.75, 0.25]
        """
        return ExpertPool.of(experts, weights)

    def with_bandwidth(self, bandwidth: float) -> "ExpertPrior":
        """The same statements, smoothed more or less.

        Parameters
        ----------
        bandwidth
            The kernel's half-width, in the parameter's own units. 0 leaves the density unsmoothed.

        Returns
        -------
        ExpertPrior
            A new prior with the same quantiles, range and stated mean.
        """
        with collecting_warnings():  # they were given when the statements were made
            return ExpertPrior(
                self.quantiles, self.lower, self.upper, bandwidth, mean=self.stated_mean
            )

    def pdf(self, x: ArrayLike) -> float | np.ndarray:
        """The probability density, after smoothing.

        Parameters
        ----------
        x
            A value of the parameter, or an array of them.

        Returns
        -------
        float or ndarray
            The density at each value. It is 0 outside the range.
        """
        return self._pieces.pdf(np.asarray(x, float))[()]

    def cdf(self, x: ArrayLike) -> float | np.ndarray:
        """The distribution function, after smoothing.

        Parameters
        ----------
        x
            A value of the parameter, or an array of them.

        Returns
        -------
        float or ndarray
            The prior probability that the parameter is at most ``x``.
        """
        return self._pieces.cdf(np.asarray(x, float))[()]

    def ppf(self, q: ArrayLike) -> float | np.ndarray:
        """The quantile function, which is the inverse of `cdf`.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them.

        Returns
        -------
        float or ndarray
            The value that the parameter lies below with prior probability ``q``.
        """
        # Smoothing moves no draw by more than the bandwidth, which brackets the bisection.
        raw = self._pieces.raw_ppf(checked_levels(q))
        low = np.clip(raw - self.bandwidth, self.lower, self.upper)
        high = np.clip(raw + self.bandwidth, self.lower, self.upper)
        return inverse_cdf(self, q, (low, high))

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> float | np.ndarray:
        """Draw random values from the smoothed prior.

        Parameters
        ----------
        size
            The number of draws, or the shape of an array of them. By default one number is drawn.
        random_seed
            A seed or a NumPy generator, to make the draws repeat. With None, each call draws
            afresh.

        Returns
        -------
        float or ndarray
            Independent draws, in the shape of ``size``.
        """
        rng = np.random.default_rng(random_seed)
        return self._pieces.draw(np.asarray(rng.random(size)), rng.beta(2, 2, size))[()]

    def _moment(self, power: int) -> float:
        """The mean of ``(x − lower) ** power``, by integrating the survival function."""
        ends = self.ppf([0, 1e-6, 0.1, *self.quantiles, 0.9, 1 - 1e-4, 1 - 1e-8, 1])

        def integrand(x: float) -> float:
            return power * (x - self.lower) ** (power - 1) * (1 - self.cdf(x))

        integrals = (quad(integrand, *span, epsabs=1e-13) for span in pairwise(np.unique(ends)))
        return sum(value for value, _error in integrals)

    def mean(self) -> float:
        """The mean, after smoothing.

        Returns
        -------
        float
            The mean, by numerical integration. It can differ a little from a stated one.
        """
        return self.lower + self._moment(1)

    def std(self) -> float:
        """The standard deviation, after smoothing.

        Returns
        -------
        float
            The standard deviation in the parameter's own units, by numerical integration.
        """
        return math.sqrt(self._moment(2) - self._moment(1) ** 2)

    def feedback(self) -> pd.DataFrame:
        """Set what the expert stated beside what the prior implies.

        Returns
        -------
        DataFrame
            A row for each stated quantile, the ``mean`` and the ``sd``. The columns are ``stated``,
            which is NaN where nothing was, and the values under the ``unsmoothed`` and the
            ``smoothed`` prior.
        """
        levels = list(self.quantiles)
        table = {"stated": [*self.quantiles.values(), self.stated_mean, None]}
        for name, prior in {"unsmoothed": self.with_bandwidth(0), "smoothed": self}.items():
            table[name] = [*np.asarray(prior.ppf(levels)), prior.mean(), prior.std()]
        index = [f"quantile {level:g}" for level in levels] + ["mean", "sd"]
        return pd.DataFrame(table, index, dtype=float)

    def predicted_defaults(
        self, obligors: int | Sequence[int], *, prob: float = 0.95
    ) -> pd.DataFrame:
        """The number of defaults that this prior on a PD predicts.

        Defaults are taken as independent given the PD.

        Parameters
        ----------
        obligors
            The number of obligors in the portfolio, or several such sizes.
        prob
            The probability that each equal-tailed interval covers, as a fraction.

        Returns
        -------
        DataFrame
            A row for each size, with the ``mean``, ``sd``, ``lower`` and ``upper`` of the number of
            defaults, and ``p_none``, the chance of no default.
        """
        return predicted_defaults(self, obligors, prob)

    def to_pymc(self, name: str, **kwargs: object) -> TensorVariable:
        """Add a variable with this prior to the open PyMC model.

        Parameters
        ----------
        name
            The variable's name in the model.
        **kwargs
            Further keywords for ``pymc.CustomDist``, such as ``dims`` or ``shape``.

        Returns
        -------
        TensorVariable
            The random variable. It starts at the prior's median, and is sampled through an interval
            transform.
        """
        return self._custom_variable(name, float(self.ppf(0.5)), **kwargs)

    def _without_corners(self) -> "ExpertPrior":
        """The papers' expert is smoothed over the span of the quartiles, and so is any other."""
        span = np.ptp(self._pieces.raw_ppf(np.array([0.25, 0.75])))
        return self.with_bandwidth(max(self.bandwidth, span))

    def _density(self, value: TensorVariable) -> TensorVariable:
        return self._pieces.pdf(value, pt)

    def _draw(self, size: TensorVariable) -> TensorVariable:
        return self._pieces.draw(pm.Uniform.dist(size=size), pm.Beta.dist(2, 2, size=size), pt)


def _checked_quantiles(quantiles: Any, lower: Any, upper: Any) -> dict[float, float]:
    def finite(value: Any) -> bool:
        return isinstance(value, Real) and math.isfinite(value)

    if not (finite(lower) and finite(upper) and lower < upper):
        raise InputError(f"The range must be finite, with lower below upper: {lower!r}, {upper!r}.")
    if not isinstance(quantiles, Mapping) or not all(map(finite, quantiles.values())):
        raise InputError("quantiles must map levels to numbers, such as {0.5: 0.01}.")
    pairs = sorted(
        (check_fraction("A quantile's level", q), float(x)) for q, x in quantiles.items()
    )
    for level, value in pairs:
        if not lower < value < upper:
            per_cent = lower < value / 100 < upper
            hint = "It looks like per cent: give fractions." if per_cent else "Widen the range."
            raise InputError(
                f"The {level:g} quantile, {value:g}, is not inside {lower:g} to {upper:g}. {hint}"
            )
    for (level, value), (next_level, next_value) in pairwise(pairs):
        if next_value <= value:
            raise InputError(
                f"The quantiles are out of order: the {next_level:g} quantile, {next_value:g}, "
                f"must exceed the {level:g} quantile, {value:g}."
            )
    return dict(pairs)
