from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pd_models as pdm
from tests.fits import firms, loans

REDUNDANT = {
    "sum": lambda t: t["x2"] + t["x3"],
    "other unit": lambda t: 1e6 - 100 * (t["x2"] + t["x3"]),
    "single precision": lambda t: (t["x2"] + t["x3"]).astype("float32"),
}
METHODS = [
    pdm.classical.logit,
    pdm.classical.limited_logit,
    partial(pdm.classical.logit, population_rate=0.002),
]


@pytest.mark.filterwarnings("ignore:The estimate of omega")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", REDUNDANT)
def test_a_redundant_column_is_named_and_changes_no_pd(method, kind):
    table = firms().assign(copy=REDUNDANT[kind])
    with pytest.warns(pdm.DataWarning, match="held at 0: 'copy'\\."):
        result = method(table, ["x2", "x3", "copy", "x4"])
    without = method(table, ["x2", "x3", "x4"])
    np.testing.assert_allclose(
        result.predict(table)["mean"], without.predict(table)["mean"], rtol=1e-4
    )
    assert result.aic == pytest.approx(without.aic, nan_ok=True)


def test_grades_beside_their_sub_grades():
    table = loans().assign(grade=lambda t: t["sub_grade"].astype(str).str[0])
    with pytest.warns(pdm.DataWarning, match="collinear|separated"):
        result = pdm.classical.logit(table, ["grade", "sub_grade"])
    rates = table.groupby("sub_grade")["default"].transform("mean")  # the model is saturated
    np.testing.assert_allclose(result.predict(table)["mean"], rates, atol=1e-8)


def test_features_that_share_their_gaps_keep_their_standard_errors():
    table = firms().copy()
    table.loc[::9, ["x2", "x3"]] = np.nan
    with pytest.warns(pdm.DataWarning, match=r"held at 0: 'x3\[missing\]'"):
        result = pdm.classical.logit(table, ["x2", "x3"], preprocess="rank")
    x = sm.add_constant(result._linear_score[0].transform(table)[:, :3])
    expected = sm.Logit(table["default"].to_numpy(), x).fit(disp=False)
    np.testing.assert_allclose(result.predict(table)["mean"], expected.predict(), rtol=1e-6)
    np.testing.assert_allclose(result.se[:4], expected.bse, rtol=1e-6)


@pytest.mark.parametrize("method", ["chawla", "box"])
def test_synthetic_rows_do_not_hide_a_redundant_column(method):
    table = pd.get_dummies(firms().assign(region=lambda t: t["sector"] % 3), columns=["region"])
    features = ["x3", "region_0", "region_1", "region_2"]
    with pytest.warns(pdm.DataWarning, match="held at 0: 'region_2'"):
        result = pdm.classical.smote_logit(table, features, method=method, random_seed=1)
    assert result.predict(table)["mean"].mean() == pytest.approx(table["default"].mean(), rel=0.1)


def test_screening_keeps_one_of_two_copies_even_if_any_correlation_is_allowed():
    table = loans().assign(copy=lambda t: t["int_rate"] / 100)
    assert pdm.features.screen(table, ["int_rate", "copy"], max_correlation=1)["kept"].sum() == 1
