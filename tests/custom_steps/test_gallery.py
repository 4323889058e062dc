"""The fast routes against PyMC's own value and gradient, on models of many kinds."""

import numpy as np
import pytensor
import pytest

from custom_steps.compiler.checked import CheckedFunction
from custom_steps.compiler.density import compile_density
from custom_steps.compiler.flat import Layout
from custom_steps.starts import initial_point
from tests import gallery

pytestmark = [
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
    pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS"),
]
OFF_THE_TAPE = [
    *("VonMises", "MvNormal", "MvStudentT"),
    *("GaussianRandomWalk", "correlated", "gaussian_process"),
]
ON_THE_TAPE = [name for name in gallery.NAMES if name not in OFF_THE_TAPE]


@pytest.fixture(autouse=True)
def _no_c_compiler():
    """PyMC's side would spend half a minute on some inner graphs."""
    with pytensor.config.change_flags(cxx=""):
        yield


def assert_as_pymc(name, route, monkeypatch):
    # A sound model must pass the cheap check, or every fit of it would wait for the dear one.
    monkeypatch.setattr(
        CheckedFunction, "_pytensor_function", lambda *a, **k: pytest.fail("doubted")
    )
    model = gallery.build(name)
    start = model.initial_point()
    np.testing.assert_allclose(
        *(np.hstack([*map(np.ravel, p.values())]) for p in (start, initial_point(model))),
        atol=1e-12,
    )
    density = compile_density(model, model.value_vars, start, {}, gradient=True)
    density.expect(0 if route == "tape" else np.inf)
    assert density.route == route
    layout = Layout.of(model.value_vars, start)
    points = np.random.default_rng(0).normal(layout.flatten(start), 0.5, (3, layout.size))
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        theirs = model.compile_fn([model.logp(), model.dlogp()])
        expected = [np.hstack(theirs(layout.split(x))) for x in points]
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(density.evaluate(points), expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", ON_THE_TAPE)
def test_on_the_tape(name, monkeypatch):
    assert_as_pymc(name, "tape", monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*OFF_THE_TAPE, *ON_THE_TAPE[1::8], "with_data"])
def test_compiled(name, monkeypatch):
    assert_as_pymc(name, "compiled", monkeypatch)
