import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pd_models as pdm
from pd_models.data.sample import BinomialCounts
from pd_models.features import Binning, woe_table
from pd_models.features.column_encoders import Rank, learn_woe
from tests.fits import loans

messy = st.one_of(st.floats(), st.integers(0, 3).map(float))
rows = st.lists(st.tuples(messy, st.booleans()), max_size=80).map(
    lambda drawn: pd.DataFrame([(0.0, False), (1.0, True), *drawn], columns=["x", "default"])
)


@given(rows, st.sampled_from(["monotone", "unimodal", "free"]))
def test_any_column_gets_finite_weights_of_the_shape_asked_for(table, shape):
    encoder = learn_woe(
        table["x"], BinomialCounts.of(table["default"].to_numpy(int)), Binning(shape, penalty=0)
    )
    assert np.isfinite(encoder.encode(pd.Series([np.nan, np.inf, -np.inf, 1e300]))).all()
    steps = np.diff(encoder.woe[:-1])
    turns = np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 1e-12])))
    assert turns <= {"monotone": 0, "unimodal": 1, "free": 99}[shape]
    counted = woe_table(table, ["x"], binning=Binning(shape))[["obligors", "defaults"]].sum()
    assert counted.tolist() == [len(table), table["default"].sum()]


@given(rows)
def test_ranks_keep_the_order_and_stay_in_range(table):
    ranks = Rank.learn(table["x"]).encode(table["x"].dropna().sort_values())[:, 0]
    assert np.all(np.diff([0, *ranks, 1]) >= 0)


def test_ranks_are_mid_ranks():
    x = pd.Series([5, 1, 1, 1e8, 3.0])
    np.testing.assert_allclose(Rank.learn(x).encode(x)[:, 0], (stats.rankdata(x) - 0.5) / 5)


def test_without_smoothing_woe_and_iv_are_the_textbook_ones():
    counts = {
        (0.0, 0): 900,
        (0.0, 1): 10,
        (1.0, 0): 80,
        (1.0, 1): 30,
        (np.nan, 0): 20,
        (np.nan, 1): 10,
    }
    table = pd.DataFrame(
        [row for row, n in counts.items() for _ in range(n)], columns=["x", "default"]
    )
    bins = woe_table(table, ["x"], binning=Binning(smoothing=1e-9)).loc["x"]
    bad, good = np.array([0.2, 0.6, 0.2]), np.array([0.9, 0.08, 0.02])
    assert bins.index.tolist() == ["(-inf, 0]", "(0, inf]", "(missing)"]
    np.testing.assert_allclose(bins["woe"], np.log(bad / good))
    assert bins["iv"].sum() == pytest.approx((bad - good) @ np.log(bad / good))


def test_rare_and_unseen_categories_share_a_pool():
    values = pd.Series(["a"] * 200 + ["b"] * 200 + [f"rare{i}" for i in range(40)])
    defaulted = np.array([0] * 200 + [1, 0, 0, 0] * 50 + [1, 0] * 20)
    a, b, rare, unseen = learn_woe(values, BinomialCounts.of(defaulted), Binning()).encode(
        pd.Series(["a", "b", "rare3", "new"])
    )[:, 0]
    assert -np.inf < a < b < rare == unseen


@pytest.mark.parametrize("preprocess", ["woe", "rank"])
@pytest.mark.parametrize("factory", [pdm.logit, pdm.limited_logit, pdm.hierarchical_logit])
def test_messy_columns_need_no_cleaning(factory, preprocess):
    table = loans().assign(
        sector=loans()["term"], ratio=loans()["total_bal_il"] / loans()["inq_fi"]
    )
    assert table["ratio"].isna().any()
    assert np.isinf(table["ratio"]).any()
    model = factory(table, ["ratio", "emp_length"], preprocess=preprocess)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
