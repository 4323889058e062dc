"""Machine code is shared between graphs only where they compute the same function."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.ops import wrap_py

from custom_steps.compiler import graph, native
from custom_steps.compiler.fingerprint import fingerprint
from custom_steps.compiler.native import NativeFunction

x = pt.dmatrix("x")
y = pt.dmatrix("y")


def weighted_squares(weights):
    vector = pt.dvector("vector")
    cost = (pytensor.shared(weights) * vector**2).sum()
    point = {"vector": np.zeros(weights.shape)}
    return NativeFunction([cost], [vector], point, gradient=True, taped=False)


def test_other_data_of_another_size_reuse_the_cached_code(monkeypatch):
    first = weighted_squares(np.array([1.0, 2.0]))
    first.approve()
    monkeypatch.setattr(graph, "_by_key", {})  # as in a new process
    monkeypatch.setattr(native, "_compile_graph", lambda *args: pytest.fail("compiled again"))
    second = weighted_squares(np.array([3.0, 4.0, 5.0]))
    assert first.evaluate(np.ones(2)).tolist() == [3, 2, 4]
    assert second.evaluate(np.ones(3)).tolist() == [12, 6, 8, 10]


def test_different_functions_have_different_fingerprints():
    graphs = [
        *(x - y, y - x, x + y, x * 2, x * 3, x * 2.5, pt.exp(x), pt.expm1(x), x.T, x @ y),
        *(x.sum(0), x.sum(1), x.max(0), x[0], x[1], x[:, 0], x[1:], x[:1], x[::-1]),
        *(x.cumsum(0), x.cumprod(0), x.astype("int32"), x.astype("float32"), x > y, x >= y),
        *(x[0].set(1), x[0].inc(1), pt.special.softmax(x, axis=0), pt.special.softmax(x, axis=1)),
        *(pt.linalg.solve_triangular(x, y, lower=lower) for lower in (True, False)),
    ]
    digests = [fingerprint([x, y], [one]) for one in graphs]
    assert None not in digests
    assert len(set(digests)) == len(graphs)


def test_names_do_not_count():
    other = pt.dmatrix("other")
    assert fingerprint([x], [pt.exp(x).sum()]) == fingerprint([other], [pt.exp(other).sum()])


def test_a_users_op_is_never_cached():
    black_box = wrap_py([pt.dmatrix], [pt.dmatrix])(lambda value: value)
    assert fingerprint([x], [black_box(x)]) is None
    assert fingerprint([x], [pytensor.gradient.grad_scale(x, 5.0)]) is None


def test_an_error_inside_the_graph_is_raised():
    vector = pt.dvector("vector")
    cost = pytensor.raise_op.assert_op(vector.sum(), vector[0] > 0)
    function = NativeFunction([cost], [vector], {"vector": np.ones(2)})
    assert function(np.ones(2)) == 2
    with pytest.raises(RuntimeError, match="raised an error"):
        function(-np.ones(2))
