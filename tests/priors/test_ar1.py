import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pd_models.priors.ar1 import AR1Factor, _Whitened
from pd_models.priors.ar1_ops import AR1LogDensity, Colour, ColourPullback
from tests.support import Z, assert_kernel_is_plain

GAPS = np.array([0, 1, 1, 3, 1, 2])


def covariance(tau, variance, gaps):
    years = np.cumsum(gaps)
    return variance * tau ** np.abs(years[:, None] - years)


def draw_inputs(tau, gaps, seed=0):
    rng = np.random.default_rng(seed)
    noise, shift = rng.normal(size=(2, len(gaps)))
    return noise, np.array(tau), np.array(1.7), 3 * rng.random(len(gaps)), shift, gaps


@given(st.floats(-0.99, 0.99), st.lists(st.integers(1, 4), max_size=8), st.integers(0, 99))
def test_kernels_match_dense_linear_algebra(tau, later_gaps, seed):
    inputs = draw_inputs(tau, np.array([0, *later_gaps]), seed)
    noise, tau, variance, approximation, shift, gaps = inputs
    prior = covariance(tau, variance, gaps)
    joint = np.linalg.inv(prior) + np.diag(approximation)
    root = np.linalg.cholesky(joint)
    x, log_jacobian = Colour().run(*inputs)
    expected = np.linalg.solve(joint, shift) + np.linalg.solve(root.T, noise)
    np.testing.assert_allclose(x, expected, atol=1e-10)
    assert log_jacobian == pytest.approx(-np.log(np.diag(root)).sum())
    density = stats.multivariate_normal(cov=prior).logpdf(x)
    assert AR1LogDensity().run(x, tau, variance, gaps)[0] == pytest.approx(density)


@pytest.mark.parametrize("tau", [-0.7, 0.0, 0.9])
def test_values_and_gradients_are_those_of_the_plain_graph(tau):
    *parameters, gaps = draw_inputs(tau, GAPS)
    assert_kernel_is_plain(AR1LogDensity(), *parameters[:3], gaps)
    assert_kernel_is_plain(Colour(), *parameters, gaps)
    assert_kernel_is_plain(ColourPullback(), *parameters, np.arange(6.0), np.array(0.3), gaps)


def test_first_and_second_derivatives_match_finite_differences():
    *parameters, gaps = draw_inputs(0.6, GAPS)

    def cost(*inputs):
        x, log_jacobian = Colour()(*inputs, gaps)
        return AR1LogDensity()(x, *inputs[1:3], gaps)[0] + log_jacobian

    options = {"rng": np.random.default_rng(0), "mode": "FAST_COMPILE", "n_tests": 1}
    pytensor.gradient.verify_grad(cost, parameters, **options)
    pytensor.gradient.verify_grad(lambda *x: pt.grad(cost(*x), x[1]), parameters, **options)


def test_the_transform_goes_there_and_back():
    noise, *inputs = map(pt.as_tensor, draw_inputs(-0.7, GAPS))
    back = _Whitened().forward(_Whitened().backward(noise, *inputs), *inputs)
    np.testing.assert_allclose(back.eval(mode="FAST_COMPILE"), noise.data)


def test_draws_have_the_priors_covariance_whatever_the_hint():
    factor, count = AR1Factor.dist(*draw_inputs(0.8, GAPS)[1:]), 4000
    draws, expected = pm.draw(factor, count, random_seed=1), covariance(0.8, 1.7, GAPS)
    error = np.sqrt((1.7**2 + expected**2) / count)
    assert np.all(np.abs(draws.T @ draws / count - expected) < Z * error)


def test_a_value_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="shapes"):
        AR1LogDensity().run(np.zeros(9), np.array(0.5), np.array(1.0), GAPS)
