import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

import pd_models as pdm
from pd_models import validation
from tests.fits import firms


def test_scores_match_scikit_learn():
    y, p = firms()["default"], firms()["true_pd"]
    assert validation.brier_score(y, p) == pytest.approx(metrics.brier_score_loss(y, p))
    assert validation.log_loss(y, p) == pytest.approx(metrics.log_loss(y, p))
    rows = [y >= 0, y == 0, y == 1]
    expected = [metrics.root_mean_squared_error(y[chosen], p[chosen]) for chosen in rows]
    np.testing.assert_allclose(validation.rmse(y, p), expected)
    shares = validation.correct_classification(y, p, [0.05]).iloc[0]
    np.testing.assert_allclose(shares[::-1], metrics.recall_score(y, p > 0.05, average=None))


def test_certain_predictions_give_the_limits():
    assert validation.log_loss([0, 1], [0, 1]) == 0
    assert validation.log_loss([0, 1], [0, 0]) == np.inf


@pytest.mark.parametrize(
    ("defaulted", "pds", "message"),
    [
        ([0, 1], [0.1], "do not line up"),
        ([0, 1], [1.5, 20], "never per cent"),
        ([0, 2], [0.1, 0.2], "labels other than"),
        ([0, 1], [0.1, np.nan], "missing"),
        ([], [], "is empty"),
        (pd.Series([0, 1]), pd.Series([0.1, 0.2], [1, 0]), "indexes differ"),
    ],
)
def test_bad_input(defaulted, pds, message):
    with pytest.raises(pdm.InputError, match=message):
        validation.brier_score(defaulted, pds)


@given(st.lists(st.tuples(st.integers(0, 4), st.booleans()), min_size=12), st.integers(0, 99))
def test_a_split_keeps_every_stratum_to_the_nearest_row(rows, seed):
    table = pd.DataFrame(rows, columns=["sector", "default"])
    train, test = validation.split(table, "sector", random_seed=seed)
    assert sorted([*train.index, *test.index]) == list(table.index)
    gaps = test.value_counts().sub(0.3 * table.value_counts(), fill_value=0)
    assert gaps.abs().max() <= 1
