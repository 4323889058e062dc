"""The tape against PyTensor's own evaluation and gradients."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from custom_steps.compiler import pointers
from custom_steps.compiler.machine import TapeTable
from custom_steps.compiler.native import NativeFunction
from pd_models.sampling.compiled_model import CompiledModel
from tests.zoo import MODELS

x = pt.dmatrix("x")
START = {"x": np.zeros((2, 3))}
WEIGHTS = np.arange(6.0).reshape(2, 3) - 2
# Each keeps the shape, and is finite everywhere.
STEPS = {
    "arithmetic": lambda a: (a * x - 1) / (2 + x**2) + 0 * a,
    "powers": lambda a: (
        (1 + a**2) ** pt.sigmoid(x) - pt.sqrt(abs(a) + 1) + pt.reciprocal(3 + a * a)
    ),
    "logarithms": lambda a: pt.log(1.5 + pt.erf(a)) + pt.log1p(a**2) - pt.softplus(a),
    "exponentials": lambda a: pt.exp(-(a**2)) + pt.expm1(pt.erfc(a)),
    "special": lambda a: pt.gammaln(1 + a**2) + pt.erfcx(a**2) + pt.erfcinv(1 + pt.erf(a) / 2),
    "signs": lambda a: pt.sign(a - 0.11) * a + pt.log1mexp(-0.01 - a**2),
    "extremes": lambda a: pt.maximum(a, 0.11) + pt.minimum(x, -0.21) * pt.clip(a, -0.51, 0.41),
    "logic": lambda a: pt.switch(((a > 0.01) & (x <= 0.3)) | ~pt.neq(a, a + 1), a, -x) * (a >= -9),
    "a constant test": lambda a: pt.switch(pytensor.shared(WEIGHTS) > 0, a, 2 * x[0]),
    "sums": lambda a: a.sum(axis=0) / 3 + a.mean() * x + a.cumsum(axis=1) / 4,
    "reductions": lambda a: a + x.max(axis=1, keepdims=True) * x.prod(axis=0) + pt.all(x > -9),
    "indexing": lambda a: a[::-1, [2, 0, 0]] + a[0, 1].set(x[1, 2]),
    "reshaping": lambda a: pt.concatenate([a[:, 1:], x[:, :1]], 1) + a.T.reshape((2, 3)),
    "stacking": lambda a: pt.stack([a[0, 0], x[1, 1], 3.0]) + pt.alloc(a[1, 0], *a.shape),
    "products": lambda a: (a @ x.T) @ WEIGHTS / 9 + (a @ x[0])[:, None] / 3,
    "an inner graph": lambda a: a - pt.special.logsumexp(a, axis=1, keepdims=True),
}


def assert_as_pytensor(cost, at):
    taped = NativeFunction([cost], [x], START, gradient=True)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):  # which inner graphs follow too
        theirs = pytensor.function([x], [cost, pytensor.grad(cost, x)])(at)
    assert taped.taped
    expected = np.r_[theirs[0], theirs[1].ravel()]
    np.testing.assert_allclose(taped.evaluate(at.ravel()), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("step", STEPS)
def test_each_operation(step):
    at = np.random.default_rng(0).normal(size=(2, 3))
    assert_as_pytensor((STEPS[step](1.1 * x) * WEIGHTS).sum(), at)


@settings(max_examples=15)
@given(st.lists(st.sampled_from(list(STEPS)), min_size=2, max_size=3), st.integers(0, 99))
def test_operations_in_any_order(steps, seed):
    value = x
    for step in steps:
        value = STEPS[step](value)
    assert_as_pytensor((value * WEIGHTS).sum(), np.random.default_rng(seed).normal(size=(2, 3)))


def test_a_tapes_table_starts_with_the_header_of_every_table():
    assert TapeTable._fields[pointers.CODE_ADDRESS] == "code_address"
    assert TapeTable._fields[pointers.WIDTH] == "width"


def test_signs_and_log1mexp_at_their_extremes():
    at = np.array([-800, -40, -1e-20, 0, 2, np.nan])
    with np.errstate(all="ignore"):
        exact = [0, -np.exp(-40), np.log(1e-20), -np.inf, np.nan, np.nan, *np.sign(at)]
    taped = NativeFunction([pt.log1mexp(x), pt.sign(x)], [x], START, width=12)
    assert taped.taped
    np.testing.assert_allclose(taped.evaluate(at), exact, rtol=1e-12)


def test_a_branch_that_is_not_taken_spoils_no_gradient():
    taped = NativeFunction([pt.switch(x > 0, pt.sqrt(x), x).sum()], [x], START, gradient=True)
    assert taped.evaluate(np.array([4.0, -1, -1, -1, -1, -1])).tolist() == [-3, 0.25, *[1] * 5]


def test_it_keeps_pymcs_guards_against_overflow_and_impossible_parameters():
    with pm.Model() as model:
        pm.Potential("far", pt.log(1 + pt.exp(pm.Flat("level"))))
        pm.Normal("seen", 0, pm.Flat("sd"), observed=1.0)
    density = CompiledModel(model).density(gradient=True)
    far, further = density.evaluate(np.array([[1000.0, 1], [2000, 1]]))
    assert density.route == "tape"
    assert (further[0] - far[0], far[1]) == pytest.approx((1000, 1))
    assert density(np.array([0.0, -1])) == -np.inf


def test_new_data_and_held_variables_reach_the_tape_also_after_pickling():
    data = pytensor.shared(np.ones(3))
    held = pt.lscalar("held")
    cost = (x * data).sum() + pt.exp(held)
    taped = NativeFunction([cost], [x], START | {"held": np.array(0)}, fixed=[held])
    assert (taped.taped, taped(np.ones(6))) == (True, 7)
    data.set_value(np.full(3, 2.0))
    taped.refresh()
    taped.condition({"held": np.array(1)})
    for function in (taped, pickle.loads(pickle.dumps(taped))):
        assert function(np.ones(6)) == pytest.approx(12 + np.e)


def test_what_the_tape_lacks_is_compiled():
    function = NativeFunction([pt.sin(x).sum()], [x], START, gradient=True)
    assert not function.taped
    np.testing.assert_allclose(function.evaluate(np.ones(6)), [6 * np.sin(1), *[np.cos(1)] * 6])


@pytest.mark.parametrize("name", MODELS)
def test_every_model_runs_on_the_tape_as_pymc_would_run_it(name):
    model = MODELS[name]()
    compiled = CompiledModel(model)
    rng = np.random.default_rng(0)
    point = {k: v + rng.normal(0, 0.3, v.shape) for k, v in model.initial_point().items()}
    logp = model.logp()
    flat = np.hstack([point[v.name].ravel() for v in model.value_vars])
    outputs = [logp, *pytensor.grad(logp, model.value_vars)]
    theirs = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")(point)
    density = compiled.density(gradient=True)
    assert density.route == "tape"
    np.testing.assert_allclose(density.evaluate(flat), np.hstack([*map(np.ravel, theirs)]), 1e-8)
    assert compiled.density(gradient=False)(flat) == pytest.approx(theirs[0])
