import numpy as np
import pytest
from scipy.signal import lfilter

from pd_models import validation
from tests.support import Z


@pytest.mark.parametrize("phi", [-0.4, 0.0, 0.5, 0.95])
def test_autocorrelation_time_of_an_ar1_series(phi):
    series = lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=(4, 100_000)))
    exact, window = (1 + phi) / (1 - phi), 6 * (1 + abs(phi)) / (1 - abs(phi))
    error = max(exact, 1) * np.sqrt(2 * (2 * window + 1) / series.size)  # Sokal's formula
    assert abs(validation.autocorrelation_time(series) - exact) < Z * error


def test_a_stuck_chain_has_no_autocorrelation_time():
    assert np.isnan(validation.autocorrelation_time(np.ones(100)))
