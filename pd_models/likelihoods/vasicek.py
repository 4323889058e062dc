"""The distribution of a large portfolio's default rate under one Gaussian factor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from pd_models.data.errors import InputError, check_fraction


def conditional_pd(pd: Any, rho: Any, factor: Any) -> Any:
    """The PD given the factor. A low factor is a bad year."""
    return ndtr((ndtri(pd) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def basel_correlation(pd: Any, low: float = 0.12, high: float = 0.24, decay: float = 50) -> Any:
    """Basel's asset correlation, by default for corporates (CRE31). It takes tensors too."""
    reach = (low - high) / np.expm1(-decay)
    return reach * np.exp(-decay * pd) + (high - reach)


@dataclass(frozen=True)
class VasicekDistribution:
    """The yearly default rate of a very large portfolio with mean ``pd`` and correlation ``rho``.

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
        z = ndtri(np.clip(rate, 0, 1))
        return (ndtri(self.pd) - np.sqrt(1 - self.rho) * z) / np.sqrt(self.rho)

    def pdf(self, rate: Any) -> Any:
        """The density at ``rate``."""
        with np.errstate(invalid="ignore"):
            exponent = (ndtri(rate) ** 2 - self._factor(rate) ** 2) / 2
        outside = (np.asarray(rate) <= 0) | (np.asarray(rate) >= 1)
        return np.where(outside, 0.0, np.sqrt(1 / self.rho - 1) * np.exp(exponent))[()]

    def cdf(self, rate: Any) -> Any:
        """The distribution function at ``rate``."""
        return ndtr(-self._factor(rate))

    def ppf(self, q: Any) -> Any:
        """The quantile function at ``q``."""
        if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
            raise InputError("Quantile levels must be fractions between 0 and 1, never per cent.")
        return conditional_pd(self.pd, self.rho, -ndtri(q))

    def mean(self) -> float:
        """The mean, which is ``pd``."""
        return self.pd

    def std(self) -> float:
        """The standard deviation, through Owen's T function for the chance of a joint default."""
        joint = self.pd - 2 * owens_t(ndtri(self.pd), np.sqrt((1 - self.rho) / (1 + self.rho)))
        return float(np.sqrt(max(joint - self.pd**2, 0)))
