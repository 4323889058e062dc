import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from pd_models.likelihoods.recurrences import Linear, Pivots
from pd_models.priors.ar1 import _Whitened


def test_whitening_matches_dense_linear_algebra():
    rng, years, tau = np.random.default_rng(0), np.array([0, 1, 2, 5, 6, 8]), -0.7
    precision, shift, noise = 3 * rng.random(6), *rng.normal(size=(2, 6))
    joint = np.linalg.inv(tau ** np.abs(years[:, None] - years)) + np.diag(precision)
    root = np.linalg.cholesky(joint)
    carried = np.array([0, *tau ** np.diff(years)])
    inputs = list(map(pt.as_tensor, (carried, 1 - carried**2, precision, shift)))
    transform = _Whitened()
    x = transform.backward(pt.as_tensor(noise), *inputs)
    outputs = [x, transform.forward(x, *inputs), transform.log_jac_det(x, *inputs)]
    x, back, log_jacobian = pytensor.function([], outputs, mode="FAST_COMPILE")()
    np.testing.assert_allclose(x, np.linalg.solve(joint, shift) + np.linalg.solve(root.T, noise))
    np.testing.assert_allclose(back, noise)
    assert log_jacobian == pytest.approx(-np.log(np.diag(root)).sum())


@pytest.mark.parametrize("op", [Linear(), Pivots()], ids=str)
def test_gradients_and_the_plain_graph(op):
    rng = np.random.default_rng(0)
    values, inputs = [3 + rng.random(5), rng.random(5)], pt.dvectors("a", "b")
    pytensor.gradient.verify_grad(op, values, rng=rng, mode="FAST_COMPILE")
    plain = pytensor.function(inputs, op.plain(*inputs)[0], mode=Mode("py", None))
    np.testing.assert_allclose(plain(*values), op.kernel(*values))
