"""The distribution of a large portfolio's default rate under one Gaussian factor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, owens_t

from pd_models.data.errors import InputError, check_fraction


def conditional_pd(pd: Any, rho: Any, factor: Any) -> Any:
    """The PD given the factor: ``Φ((Φ⁻¹(pd) − √rho factor) / √(1 − rho))``. Low is a bad year."""
    return ndtr((ndtri(pd) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def probit_terms(pds: np.ndarray, rhos: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The threshold and the loading of the conditional PD, ``Φ(threshold − loading × factor)``."""
    return ndtri(pds) / np.sqrt(1 - rhos), np.sqrt(rhos / (1 - rhos))


def basel_correlation(pd: Any, low: float = 0.12, high: float = 0.24, decay: float = 50) -> Any:
    """Basel's asset correlation, by default for corporates (CRE31). It takes tensors too.

    It is ``low w + high (1 − w)``, where ``w = (1 − exp(−decay pd)) / (1 − exp(−decay))``.
    """
    amplitude = (low - high) / np.expm1(-decay)
    return amplitude * np.exp(-decay * pd) + (high - amplitude)


@dataclass(frozen=True)
class VasicekDistribution:
    """The yearly default rate of a very large portfolio under one Gaussian factor.

    With a standard normal factor x, the rate is ``Φ((Φ⁻¹(pd) − √rho x) / √(1 − rho))``.

    Parameters
    ----------
    pd
        The long-run PD, which is the mean of the rate, as a fraction strictly between 0 and 1.
    rho
        The asset correlation, strictly between 0 and 1. The higher it is, the more the rate varies.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide", equation 5.

    Examples
    --------
    >>> round(pdm.VasicekDistribution(pd=0.01, rho=0.2).std(), 5)
    0.01546
    """

    pd: float
    rho: float

    def __post_init__(self) -> None:
        check_fraction("pd", self.pd)
        check_fraction("rho", self.rho)

    def _factor(self, rate: Any) -> Any:
        """The value of the factor at which the default rate is ``rate``."""
        z = ndtri(np.clip(rate, 0, 1))
        return (ndtri(self.pd) - np.sqrt(1 - self.rho) * z) / np.sqrt(self.rho)

    def pdf(self, rate: ArrayLike) -> float | np.ndarray:
        """The probability density of the default rate.

        Parameters
        ----------
        rate
            A default rate as a fraction, or an array of them.

        Returns
        -------
        float or ndarray
            The density at each rate. It is 0 at and beyond the ends, 0 and 1.
        """
        with np.errstate(invalid="ignore"):
            exponent = (ndtri(rate) ** 2 - self._factor(rate) ** 2) / 2
        outside = (np.asarray(rate) <= 0) | (np.asarray(rate) >= 1)
        return np.where(outside, 0.0, np.sqrt(1 / self.rho - 1) * np.exp(exponent))[()]

    def cdf(self, rate: ArrayLike) -> float | np.ndarray:
        """The distribution function of the default rate.

        Parameters
        ----------
        rate
            A default rate as a fraction, or an array of them.

        Returns
        -------
        float or ndarray
            The chance that a year's default rate is at most ``rate``.
        """
        return ndtr(-self._factor(rate))

    def ppf(self, q: ArrayLike) -> float | np.ndarray:
        """The quantile function, which is the inverse of `cdf`.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them. Basel's capital rests on 0.999.

        Returns
        -------
        float or ndarray
            The default rate that a year stays at or below with probability ``q``.
        """
        if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
            raise InputError("Quantile levels must be fractions between 0 and 1, never per cent.")
        return conditional_pd(self.pd, self.rho, -ndtri(q))

    def mean(self) -> float:
        """The mean of the yearly default rate.

        Returns
        -------
        float
            The long-run ``pd``, whatever the correlation.
        """
        return self.pd

    def std(self) -> float:
        """The standard deviation of the yearly default rate.

        Returns
        -------
        float
            ``√(joint − pd²)``, where ``joint`` is the chance that two obligors both default. That
            chance is computed through Owen's T function.
        """
        joint = self.pd - 2 * owens_t(ndtri(self.pd), np.sqrt((1 - self.rho) / (1 + self.rho)))
        return float(np.sqrt(max(joint - self.pd**2, 0)))
