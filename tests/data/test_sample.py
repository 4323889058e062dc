import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pd_models.core.schema import ObligorSchema
from pd_models.data.sample import Sample

ROWS = st.lists(st.tuples(st.integers(0, 1), st.integers(1, 9)), max_size=20)


@given(ROWS, st.floats(0.001, 0.9))
def test_the_population_has_the_declared_default_rate(rows, rate):
    table = pd.DataFrame([(0, 1), (1, 1), *rows], columns=["default", "weight"])
    _, sample = ObligorSchema.learn(
        table, [], "default", None, weights="weight", population_rate=rate
    )
    assert np.average(table["default"], weights=sample.population) == pytest.approx(rate)


def test_weights_belong_to_the_training_rows():
    table = pd.DataFrame({"default": [0, 1, 0], "weight": [3.0, 2.0, 1.0]})
    schema, learnt = ObligorSchema.learn(table, [], "default", None, weights="weight")
    for sample in (learnt, schema.sample(table, training=True)):
        assert sample.outcomes.obligors.tolist() == [3, 2, 1]
        assert sample.outcomes.defaults.tolist() == [0, 2, 0]
    assert schema.sample(table[["default"]]).outcomes.obligors.tolist() == [1, 1, 1]


def test_each_encoder_runs_once_also_after_columns_are_dropped():
    sample = Sample.of_obligors(pd.DataFrame({"a": [1], "b": [2]}), np.zeros(1, int))
    calls = []

    def encode(name, table):
        calls.append(name)
        return table[name].item()

    assert [sample.encoded(encode, name) for name in ("a", "b", "a")] == [1, 2, 1]
    assert sample.with_columns(["b"]).encoded(encode, "b") == 2
    assert calls == ["a", "b"]
