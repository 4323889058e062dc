import numpy as np
from scipy.optimize import isotonic_regression

from pd_models.kernels.isotonic import nearest_rising


def test_it_agrees_with_scipy():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(3, 7, 20))
    weights = rng.random(7)
    expected = np.apply_along_axis(lambda y: isotonic_regression(y, weights=weights).x, 1, values)
    np.testing.assert_allclose(nearest_rising(values, weights), expected, atol=1e-7)
