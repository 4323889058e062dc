"""Telling one-year default rates that are observed each period from rates of single periods.

Both accounts of the observed rates are normal, with an unknown mean:

    single[t] = cycle[t] + binomial noise[t]
    overlapping[t] = single[t] + single[t − 1] + ..., over a year

Overlapping rates share their noise. So they move less from one period to the next than the numbers
of obligors allow, and each jump is undone exactly a year later. Each account gets the cycle, of
many shapes and sizes, that suits it best, and their likelihoods are compared.
"""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg

from pd_models.data import columns
from pd_models.data.counts import CountColumns
from pd_models.data.dates import DAY, Dates
from pd_models.data.time_keys import are_dates, tells_time

_FEWEST_YEARS = 3
_MOST_PERIODS = 120  # the last ones; more would only cost time
_EVIDENCE = 3.0  # as a log likelihood ratio
_CYCLE_SIZES = np.r_[0, np.geomspace(0.03, 3e4, 25)]  # variances, as multiples of the noise's
# Obligors come and go, so successive windows do not count quite the same defaults.
_UNSHARED_NOISE = (0.01, 0.1)
_NAMES_A_YEAR = re.compile(r"(?i)(?<!\d)(12|twelve)[ _-]?m|(?<!\d)(1|one)[ _-]?y|annual|yearly")


def tells_of_years(table: pd.DataFrame, counts: CountColumns) -> bool:
    """Whether the defaults have a name such as ``defaults_12m``, or two dates span each year."""
    name = counts.defaults if columns.has_column(table, counts.defaults) else counts.rate
    if _NAMES_A_YEAR.search(str(name)):
        return True
    dated = [Dates.read(v) for _, v in table.items() if tells_time(v) and are_dates(v)]
    days = [dates.days for dates in dated if dates.months.max() <= 1]
    spans = (np.abs(end - start) / DAY for start, end in combinations(days, 2))
    return any(np.all((span > 330) & (span < 370)) for span in spans)


def seem_to_overlap(
    periods: np.ndarray, defaults: np.ndarray, obligors: np.ndarray, per_year: int
) -> bool:
    """Whether the rates of these distinct, ordered periods look like sums over a year."""
    held = np.flatnonzero(obligors)[-_MOST_PERIODS:]
    rates = defaults[held] / obligors[held]
    if per_year == 1 or len(held) < _FEWEST_YEARS * per_year or np.ptp(rates) == 0:
        return False
    noise = np.mean(rates * (1 - rates) / obligors[held])
    if noise == 0:
        return False
    values = (rates - rates.mean()) / np.sqrt(noise)

    times = periods[held]
    apart = np.abs(times[:, None] - times)
    alone = np.eye(len(times))
    shared = np.maximum(1 - apart / per_year, 0)
    single = [_fits(values, alone, cycle) for cycle in _cycles(times, per_year)]
    overlapping = [
        _fits(values, shared + unshared * alone, cycle)
        for cycle in _summed_cycles(apart, per_year)
        for unshared in _UNSHARED_NOISE
    ]
    evidence, from_shape_alone = np.max(overlapping, axis=0) - np.max(single, axis=0)
    # An invented table may be smoother than chance allows without having the shape of sums.
    return bool(evidence > _EVIDENCE and from_shape_alone > 0)


def _cycles(times: np.ndarray, per_year: int) -> Iterator[np.ndarray]:
    """Correlation matrices of cycles that are rough, are smooth, or step from year to year."""
    years_apart = np.abs(times[:, None] - times) / per_year
    for memory in (0.125, 0.25, 0.5, 1, 2, 4):  # in years
        distance = years_apart / memory
        yield np.exp(-distance)
        yield (1 + distance) * np.exp(-distance)
    for first in range(per_year):
        years = (times - first) // per_year
        for persistence in (0.0, 0.6):
            yield persistence ** np.abs(years[:, None] - years)


def _summed_cycles(apart: np.ndarray, per_year: int) -> Iterator[np.ndarray]:
    """Correlation matrices of a rough cycle's sums over a year."""
    shifts = np.arange(1 - per_year, per_year)
    pairs = per_year - np.abs(shifts)
    lags = np.arange(apart.max() + 1)
    for memory in (0.25, 1, 4):
        by_lag = np.exp(-np.abs(lags[:, None] + shifts) / per_year / memory) @ pairs
        yield by_lag[apart] / by_lag[0]


def _fits(values: np.ndarray, noise: np.ndarray, cycle: np.ndarray) -> np.ndarray:
    """The best log likelihood under the covariance ``scale × (noise + size × cycle)``.

    It is given twice: with the scale at least the binomial's, which is 1, and with any scale.
    """
    eigenvalues, basis = linalg.eigh(cycle, noise)
    variances = 1 + _CYCLE_SIZES[:, None] * np.maximum(eigenvalues, 0)
    rotated = values @ basis
    ones = basis.sum(axis=0)
    precision_of_mean = np.sum(ones**2 / variances, axis=1)
    squares = np.sum(rotated**2 / variances, axis=1)
    squares -= np.sum(rotated * ones / variances, axis=1) ** 2 / precision_of_mean
    log_volume = np.log(variances).sum(axis=1) + np.linalg.slogdet(noise)[1]
    log_volume += np.log(precision_of_mean)  # the mean is integrated out
    freedom = len(values) - 1
    scales = np.maximum(squares / freedom, [[1], [0]])
    return np.max(-(squares / scales + freedom * np.log(scales) + log_volume) / 2, axis=1)
