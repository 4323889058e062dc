"""The order of rows and of columns changes nothing."""

import numpy as np
import pytest
from hypothesis import strategies as st

from tests.invariants.cases import (
    DRAWS_ALONE,
    NO_TABLE,
    PASS_A_MODEL_ON,
    assert_every_function_is_placed,
    for_all,
    parameters,
)
from tests.invariants.figures import assert_same, figures
from tests.invariants.models import FACTORIES
from tests.invariants.registry import CALLS
from tests.zoo import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")

NOT_APPLICABLE = NO_TABLE | DRAWS_ALONE | PASS_A_MODEL_ON
NOT_APPLICABLE |= {"It hands its table whole to the curves, which have cases.": "compare_curves"}
QUICK = {"additive_logit", "logit", "vasicek"}
SLOW = {name for name, call in CALLS.items() if call.slow or call.costly} - QUICK


def reordered(table, seed):
    rng = np.random.default_rng(seed)
    columns = rng.permutation(table.shape[1])
    if (np.diff(columns) > 0).all():
        columns = columns[::-1]
    return table.iloc[rng.permutation(len(table)), columns]


@pytest.mark.parametrize("call", parameters(CALLS, SLOW))
def test_order(call):
    expected = figures(call.run(call.table()))

    def check(seed):
        found = figures(call.run(reordered(call.table(), seed)))
        assert_same(expected, found, rows_by_label=call.by_row or call.by_group)

    for_all(st.integers(0, 2**32), check, first=1, generated=0 if call.costly else 2)


def test_no_model_is_left_out():
    assert sorted(FACTORIES) == sorted(MODELS)


def test_every_public_function_is_placed():
    assert_every_function_is_placed(CALLS, NOT_APPLICABLE)
