"""How the standardised macro drivers move, for the periods in which they are not known.

Each driver is an AR(1) series:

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

Time runs in the drivers' own steps. One that holds its value through each year of a monthly model
moves once a year. If the drivers' steps differ, t counts the shortest, and a slower driver is read
at the start of each of its own.

The persistence a gives the autocorrelations over a year the sum that they had in the history:

    a + a² + ... + aᵐ = r[1] + r[2] + ... + r[m],    for a driver with m steps a year

It is held between 0 and what leaves 0.97 after a year. By r[1] alone, a smooth series, such as one
that was interpolated from years, would seem to last far longer than it does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pd_models.data.periods import Frequency

_MOST_PERSISTENCE = 0.97  # over a year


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


class Clock(NamedTuple):
    """When each driver takes a new value."""

    spans: np.ndarray  # the model's periods for which it holds one
    lags: np.ndarray
    per_year: int  # the model's periods

    @classmethod
    def learn(
        cls, times: np.ndarray, history: np.ndarray, lags: list[int], period: Frequency
    ) -> "Clock":
        """From the unlagged ``history[period, driver]``, however its table was written."""
        longer = [f for f in Frequency if f.is_known and f.months >= period.months]
        spans = [period.periods_in(frequency) for frequency in longer]  # the last is 1

        def holds(values: np.ndarray, span: int) -> bool:
            steps = np.diff(values)[times[1:] % span > 0]
            steps = steps[~np.isnan(steps)]
            return span == 1 or (len(steps) > 0 and not steps.any())

        held = [next(span for span in spans if holds(values, span)) for values in history.T]
        return cls(np.array(held), np.array(lags), period.per_year)

    def ticks(self, times: np.ndarray) -> np.ndarray:
        """The time t at which each lagged driver took its value, as [period, driver]."""
        starts = times[:, None] - (times[:, None] - self.lags) % self.spans
        return starts // self.spans.min()


class DriverProcess(NamedTuple):
    persistence: np.ndarray  # a, by driver
    correlation: np.ndarray  # S, between the drivers at one time
    clock: Clock

    @classmethod
    def learn(cls, history: np.ndarray, correlation: np.ndarray, clock: Clock) -> "DriverProcess":
        """From the standardised ``history[period, driver]``, in which NaN is a gap, and from R."""
        by_lag = np.array([_autocorrelation(history, lag + 1) for lag in range(clock.per_year)])
        in_own_steps = [_persistence(r[span - 1 :: span]) for r, span in zip(by_lag.T, clock.spans)]
        persistence = np.array(in_own_steps) ** (clock.spans.min() / clock.spans)

        share_of_shocks = 1 - np.outer(persistence, persistence)
        eigenvalues, eigenvectors = np.linalg.eigh(correlation * share_of_shocks)
        shock_covariance = (eigenvectors * np.maximum(eigenvalues, 1e-9)) @ eigenvectors.T
        stationary = shock_covariance / share_of_shocks
        variances = np.diag(stationary)
        return cls(persistence, stationary / np.sqrt(np.outer(variances, variances)), clock)

    def covariance(self, times: np.ndarray) -> np.ndarray:
        """K over these times, with a row and a column for each driver at each."""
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
        drivers = len(self.persistence)
        ticks, position = np.unique(self.clock.ticks(times), return_inverse=True)
        cell = position.reshape(values.shape) * drivers + np.arange(drivers)  # its row of K
        is_given = ~np.isnan(values)
        # A path may vary within a driver's step. What follows it then starts from its mean.
        x = _means(cell[is_given], values[is_given], len(ticks) * drivers)
        known = ~np.isnan(x)
        joint = self.covariance(ticks)
        regression = np.linalg.solve(joint[known][:, known], joint[known]).T
        mean = np.where(known, x, regression @ x[known])
        covariance = (joint - regression @ joint[known]) * np.outer(~known, ~known)

        kept = cell[wanted]
        return DriverMoments(
            np.where(is_given, values, mean[cell])[wanted], covariance[kept][:, :, kept]
        )


def _means(cell: np.ndarray, values: np.ndarray, cells: int) -> np.ndarray:
    """The mean of each cell's values; NaN if it has none."""
    counts = np.bincount(cell, minlength=cells)
    return np.bincount(cell, values, cells) / np.where(counts, counts, np.nan)


def _autocorrelation(history: np.ndarray, lag: int) -> np.ndarray:
    """Of each standardised driver."""
    lagged_products = np.nan_to_num(history[lag:] * history[:-lag])
    return lagged_products.sum(axis=0) / np.maximum(np.sum(~np.isnan(history), axis=0), 1)


def _persistence(autocorrelations: np.ndarray) -> float:
    """From a driver's autocorrelations after each of its own steps in a year."""
    steps = np.arange(1, len(autocorrelations) + 1)
    total = np.clip(autocorrelations.sum(), 0, np.sum(_MOST_PERSISTENCE ** (steps / len(steps))))
    if len(steps) == 1:
        return float(total)
    return optimize.brentq(lambda a: np.sum(a**steps) - total, 0, 1)
