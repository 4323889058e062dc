"""How the standardised macro drivers move, for the periods in which they are not known.

Each driver is an AR(1) series, with the lag-one autocorrelation a that it had in its history, held
between 0 and 0.97:

    x[t] = a × x[t − 1] + shock[t]

The shocks are correlated between drivers, so that the drivers keep their historical correlation
matrix R as nearly as such a process can. With products and quotients taken element by element,

    Cov(shock) = R × (1 − a aᵀ), with any negative eigenvalue raised to zero
    S = Cov(shock) / (1 − a aᵀ), rescaled to variances of 1
    Cov(x[t + h, i], x[t, j]) = a[i] ** h × S[i, j], for h ≥ 0

The values of all periods are thus jointly normal, with mean 0 and a covariance K. Given the known
values, the unknown ones are normal with

    mean = K[unknown, known] K[known, known]⁻¹ x[known]
    covariance = K[unknown, unknown] − K[unknown, known] K[known, known]⁻¹ K[known, unknown]
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_MOST_PERSISTENCE = 0.97


class DriverMoments(NamedTuple):
    """The normal distribution of the drivers over some periods. A known value has variance 0."""

    mean: np.ndarray  # as [period, driver]
    covariance: np.ndarray  # as [period, driver, period, driver]

    def deviations(self, count: int, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """``count`` arrays of random deviations from the mean, each as [period, driver, draw]."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance.reshape(self.mean.size, -1))
        root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))  # Cholesky fails if singular
        for _ in range(count):
            normals = rng.standard_normal((self.mean.size, draws))
            yield (root @ normals).reshape(*self.mean.shape, -1)


class DriverProcess(NamedTuple):
    persistence: np.ndarray  # a, by driver
    correlation: np.ndarray  # S, between the drivers in one period

    @classmethod
    def learn(cls, history: np.ndarray, correlation: np.ndarray) -> "DriverProcess":
        """From the standardised ``history[period, driver]``, in which NaN is a gap, and from R."""
        lagged_products = np.nan_to_num(history[1:] * history[:-1])
        known_periods = np.maximum(np.sum(~np.isnan(history), axis=0), 1)
        persistence = np.clip(lagged_products.sum(axis=0) / known_periods, 0, _MOST_PERSISTENCE)

        share_of_shocks = 1 - np.outer(persistence, persistence)
        eigenvalues, eigenvectors = np.linalg.eigh(correlation * share_of_shocks)
        shock_covariance = (eigenvectors * np.maximum(eigenvalues, 1e-9)) @ eigenvectors.T
        stationary = shock_covariance / share_of_shocks
        variances = np.diag(stationary)
        return cls(persistence, stationary / np.sqrt(np.outer(variances, variances)))

    def covariance(self, times: np.ndarray) -> np.ndarray:
        """K over these periods, with a row and a column for each driver in each period."""
        ahead = (times[:, None] - times)[:, None, :, None]  # as [period, 1, period, 1]
        of_the_later = np.where(ahead > 0, self.persistence[:, None, None], self.persistence)
        by_pair = of_the_later ** np.abs(ahead) * self.correlation[:, None]
        return by_pair.reshape(len(times) * len(self.persistence), -1)

    def conditional(
        self, times: np.ndarray, values: np.ndarray, wanted: np.ndarray
    ) -> DriverMoments:
        """Over the ``times`` that ``wanted`` flags, given the ``values[period, driver]`` at all.

        A value that is not known is NaN.
        """
        x = values.ravel()
        known = ~np.isnan(x)
        joint = self.covariance(times)
        regression = np.linalg.solve(joint[known][:, known], joint[known]).T
        mean = np.where(known, x, regression @ x[known])
        covariance = (joint - regression @ joint[known]) * np.outer(~known, ~known)

        drivers = len(self.persistence)
        kept = np.repeat(wanted, drivers)
        shape = (np.count_nonzero(wanted), drivers)
        return DriverMoments(
            mean[kept].reshape(shape), covariance[kept][:, kept].reshape(shape + shape)
        )
