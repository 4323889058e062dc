import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special

from pd_models.kernels.probit import FusedProbit
from tests.support import assert_kernel_is_plain
from tests.zoo import MODELS


@pytest.mark.parametrize(("defaults", "survivors"), [(0, 1), (1, 0), (3, 5000)])
def test_accuracy_from_end_to_end(defaults, survivors):
    for z in [*np.linspace(-45, 45, 901), -30.001, 30.001, -1e4, 1e4]:
        value, slope = FusedProbit().run(*np.array([[z], [defaults], [survivors]], float))
        expected = defaults * special.log_ndtr(z) + survivors * special.log_ndtr(-z)
        up, down = np.sqrt(2 / np.pi) / special.erfcx(np.array([-z, z]) / np.sqrt(2))
        assert value == pytest.approx(expected, rel=1e-12, abs=1e-13)
        assert slope[0] == pytest.approx(defaults * up - survivors * down, rel=1e-11, abs=1e-13)


def test_nan_is_passed_on():
    value, slope = FusedProbit().run(np.array([np.nan]), np.zeros(1), np.ones(1))
    assert np.isnan(value)
    assert np.isnan(slope[0])


def test_the_plain_graph():
    assert_kernel_is_plain(FusedProbit(), np.linspace(-6, 6, 5), np.arange(5.0), np.full(5, 9.0))


@pytest.mark.parametrize("name", ["vasicek", "vasicek_ar1", "rating_vasicek"])
def test_the_models_fused_density_is_its_pointwise_one(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    totals = [model.logp(), sum(term.sum() for term in model.logp(sum=False))]
    outputs = [out for logp in totals for out in (logp, *pt.grad(logp, model.value_vars))]
    point = {k: v + rng.normal(size=v.shape) for k, v in model.initial_point().items()}
    results = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")(point)
    for ours, theirs in zip(results, results[len(results) // 2 :]):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)
