"""A fast route that is wrong is found out, given up, and kept off the disk."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest

from custom_steps import DelayedRejection, DelayedRejectionHMC
from custom_steps.compiler import arithmetic, cache, graph, native
from custom_steps.compiler.checked import CheckedFunction
from custom_steps.compiler.density import compile_density
from custom_steps.compiler.machine import Code
from custom_steps.compiler.native import NativeFunction
from tests.support import assert_moments

x = pt.dvector("x")
START = {"x": np.zeros(3)}
AT = np.array([[0.3, -0.7, 1.1]])
pytestmark = pytest.mark.filterwarnings("error:The fast code")


@pytest.fixture(autouse=True)
def _pytensor_interprets():
    """So that its own route takes no compiling."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def given_up(reason="does not give what PyMC gives"):
    return pytest.warns(UserWarning, match=f"{reason}.*PyTensor's own is used")


def checked(cost):
    function = CheckedFunction([cost], [x], START, gradient=True)
    function.check(AT)
    return function


def test_a_wrong_value(monkeypatch):
    monkeypatch.setitem(arithmetic._DIRECT, ps.Exp, Code.EXPM1)  # which has the same gradient
    with given_up():
        function = checked(pt.exp(x).sum())
    assert function.route == "pytensor"
    np.testing.assert_allclose(function.evaluate(AT[0]), [np.exp(AT).sum(), *np.exp(AT[0])])


@pytest.mark.parametrize("coordinate", range(3))
def test_a_gradient_that_is_one_per_cent_off_in_any_coordinate(coordinate, monkeypatch):
    evaluate = NativeFunction.evaluate
    error = 1 + 0.01 * (np.arange(4) == 1 + coordinate)
    monkeypatch.setattr(NativeFunction, "evaluate", lambda self, at: error * evaluate(self, at))
    with given_up():
        checked((np.array([1, 30, 1000]) * pt.exp(x)).sum())


@pytest.mark.parametrize(
    "cost",
    [
        lambda: pt.log(1 + pt.exp(2000 * x)).sum(),
        lambda: pt.maximum(x - 0.3, 0).sum(),
        lambda: pytensor.gradient.grad_scale(x, 5.0).sum(),
        lambda: pt.log(x).sum(),
    ],
    ids=["it overflows as written", "a kink", "a gradient of the user's", "an impossible point"],
)
def test_what_only_looks_wrong_keeps_its_route(cost):
    assert checked(cost()).route != "pytensor"


def test_wrong_code_never_reaches_the_disk_and_right_code_does(monkeypatch, tmp_path):
    cost = pt.sin(x).sum()
    compile_graph = native._compile_graph
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    monkeypatch.setattr(graph, "_by_key", {})
    with monkeypatch.context() as patch, given_up():
        other = graph.Graph([x], [pt.cos(x).sum()], None)
        patch.setattr(native, "_compile_graph", lambda _, count: compile_graph(other, count))
        checked(cost)
    assert not list(tmp_path.glob("entry-*"))
    assert checked(cost).route == "compiled"
    [entry] = tmp_path.glob("entry-*")

    monkeypatch.setattr(graph, "_by_key", {})  # as in a new process, where the entry is wrong
    monkeypatch.setattr(NativeFunction, "evaluate", lambda self, at: np.ones((*at.shape[:-1], 4)))
    with given_up():
        checked(cost)
    assert not entry.exists()


def test_code_is_not_on_the_disk_until_it_is_checked(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    monkeypatch.setattr(graph, "_by_key", {})
    function = CheckedFunction([pt.sin(x).sum()], [x], START, gradient=True)
    function.evaluate(AT[0])
    assert not list(tmp_path.glob("entry-*"))
    function.check(AT)
    assert list(tmp_path.glob("entry-*"))


def test_a_compiler_that_fails(monkeypatch):
    monkeypatch.delattr("pytensor.link.numba.dispatch.basic.numba_funcify_and_cache_key")
    with given_up("could not be built"):
        assert checked(pt.tan(x).sum())(AT[0]) == pytest.approx(np.tan(AT).sum())


def test_the_other_route_is_checked_when_its_turn_comes(monkeypatch):
    function = checked((x**2).sum() + 0.125)
    other = graph.Graph([x], [x.sum()], None)
    compile_graph = native._compile_graph
    monkeypatch.setattr(native, "_compile_graph", lambda _, count: compile_graph(other, count))
    with given_up():
        function.expect(np.inf)
    assert function(np.ones(3)) == 3.125


def test_an_array_that_changes_between_two_checks_changes_nothing():
    scales = np.array([1.0, 2.0, 3.0])
    function = checked((scales * x**2).sum())
    scales *= 10
    function.expect(np.inf)
    assert function.route == "compiled"
    assert function(np.ones(3)) == 6


@pytest.mark.parametrize("kind", [DelayedRejection, DelayedRejectionHMC])
def test_a_step_on_a_wrong_tape_still_draws_from_the_posterior(kind, monkeypatch):
    monkeypatch.setitem(arithmetic._FOLDED, ps.Add, Code.SUB)
    with pm.Model():
        pm.Normal("level", 3, 0.5)
        with given_up():
            step = kind(compile_kwargs={"mode": "NUMBA"})
        idata = pm.sample(step=step, tune=200, chains=2, cores=1, random_seed=1, quiet=True)
    assert_moments(idata.posterior["level"], 3, 0.5)


def test_a_model_that_checks_no_bounds_is_not_held_to_them():
    with pm.Model(check_bounds=False) as model:
        pm.Categorical("y", pt.exp(pm.Normal("weights", shape=2)), observed=1)
    point = {"weights": np.ones(2)}
    density = compile_density(model, model.value_vars, point, {"mode": "NUMBA"})
    assert np.isfinite(density(np.ones(2)))
    assert density(np.ones(2)) == pytest.approx(model.compile_logp()(point))


def test_a_step_checks_again_where_its_tuning_has_led(monkeypatch):
    monkeypatch.setitem(arithmetic._DIRECT, ps.Expm1, Code.LOG1P)  # alike at zero
    with pm.Model():
        level = pm.Normal("level", 10, 1, initval=0)
        pm.Potential("wall", -pt.expm1(pt.maximum(level - 5, 0)) / 100)
        step = DelayedRejectionHMC(compile_kwargs={"mode": "NUMBA"})
        with given_up():
            pm.sample(5, step=step, tune=100, chains=1, random_seed=1, quiet=True)
