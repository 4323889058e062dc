"""Drivers revert at their own pace, whatever the model's period."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from pd_models.data.periods import Frequency
from pd_models.terms.macro import Drivers


def outlook(table, period, years_lagged, path=None):
    """The drivers' mean and covariance in the four coming years, by the model's periods."""
    lags = {"y": years_lagged * period.per_year}
    fitted = [*range(2010 * period.per_year, 2020 * period.per_year)]
    drivers = Drivers.learn(table, lags, None, "year", period, fitted)
    known = drivers.history if path is None else drivers.extended(drivers.history, path, None)
    return drivers.outlook(fitted[-1] + 1 + np.arange(4 * period.per_year), known, fitted[-1])


def yearly_drivers():
    x, noise = np.random.default_rng(0).normal(size=(2, 30))
    return pd.DataFrame({"year": range(1990, 2020), "x": x, "y": np.cumsum(noise + x)})


@pytest.mark.parametrize("period", [Frequency.HALF_YEAR, Frequency.MONTH])
@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("path", [None, pd.DataFrame({"year": [2020], "x": 2.0, "y": 1.0})])
def test_yearly_drivers_move_in_shorter_periods_as_they_do_in_years(period, lag, path):
    by_year = outlook(yearly_drivers(), Frequency.YEAR, lag, path)
    found = outlook(yearly_drivers(), period, lag, path)
    year = np.arange(4).repeat(period.per_year)
    np.testing.assert_allclose(found.mean, by_year.mean[year], atol=1e-6)
    np.testing.assert_allclose(found.covariance, by_year.covariance[year][:, :, year], atol=1e-6)


def test_a_yearly_driver_beside_a_monthly_one_keeps_its_own_pace():
    yearly = yearly_drivers()["y"].to_numpy()
    months = pd.period_range("1990-01", "2019-12", freq="M")
    noise = np.random.default_rng(1).normal(size=(30, 12))
    noise = np.ravel(noise - noise.mean(axis=1, keepdims=True))  # so it says nothing of the years
    table = pd.DataFrame({"year": months, "x": noise, "y": yearly.repeat(12)})
    z = (yearly - yearly.mean()) / yearly.std()
    persistence = (z[1:] @ z[:-1] / 30) ** np.arange(1, 5).repeat(12)
    found = outlook(table, Frequency.MONTH, 0)
    np.testing.assert_allclose(found.mean[:, 1], z[-1] * persistence, rtol=1e-3)
    np.testing.assert_allclose(np.diag(found.covariance[:, 1, :, 1]), 1 - persistence**2, rtol=1e-3)


def persistence_of_months(values):
    months = pd.period_range(end="2019-12", periods=len(values), freq="M")
    found = outlook(pd.DataFrame({"year": months, "y": values}), Frequency.MONTH, 0)
    return found.mean[1, 0] / found.mean[0, 0]


def test_a_monthly_ar1_series_keeps_its_persistence():
    values = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=6000))
    assert persistence_of_months(values) == pytest.approx(0.9, abs=0.025)  # four standard errors


def test_years_without_memory_gain_little_by_being_interpolated():
    """Their autocorrelation is the cubic B-spline. Its first lag would leave 0.88 after a year."""
    years = np.random.default_rng(0).normal(size=500)
    found = persistence_of_months(np.interp(np.arange(6000) / 12, np.arange(500), years))
    apart = np.arange(1, 13) / 12
    truth = np.mean(1 - 1.5 * apart**2 + 0.75 * apart**3)
    assert np.mean(found ** np.arange(1, 13)) == pytest.approx(truth, abs=0.06)
