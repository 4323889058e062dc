import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import pd_models as pdm
from tests.fits import FEATURES, firms
from tests.support import reference


def test_the_papers_classical_model_matches_newtons_method():
    table = firms().assign(x1=lambda t: 5e4 + 1e4 * t["x1"], six=lambda t: 1 * (t["sector"] == 6))
    ours = pdm.classical.logit(table, FEATURES, indicators={"sector": 6})
    theirs = smf.logit("default ~ x1 + x2 + x3 + x4 + six", table).fit(disp=False)
    summary = ours.summary()
    np.testing.assert_allclose(summary["estimate"], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(summary[["lower", "upper"]], theirs.conf_int(), rtol=1e-5)
    np.testing.assert_allclose(summary["p_value"], theirs.pvalues, rtol=1e-4)
    assert ours.aic == pytest.approx(theirs.aic)
    expected = theirs.get_prediction(table.head()).summary_frame()
    np.testing.assert_allclose(ours.predict(table.head()), expected, rtol=1e-5)


@pytest.fixture
def mid():
    table = reference("zelig_mid.csv")
    options = {"default": "conflict", "population_rate": 1042 / 303772}
    return lambda **more: pdm.classical.logit(table, list(table.columns[1:]), **options, **more)


def test_weighting_matches_zelig(mid):
    printed = [-6.61889, 1.67218, 4.01640, 0.28836, 0.06629, -0.08143, -0.11707]
    errors = [0.31748, 0.27842, 0.22954, 0.41574, 0.01925, 0.02996, 0.01336]
    np.testing.assert_allclose(mid().params, printed, atol=1e-5)
    np.testing.assert_allclose(mid().se, errors, atol=1e-5)


def test_the_intercept_shift(mid):
    computed = [-7.514048, 2.432525, 4.121869, 1.053351, 0.048164, -0.064825, -0.063197]
    np.testing.assert_allclose(mid(correction="shift").params, computed, atol=2e-6)


@pytest.mark.parametrize("correction", ["weighting", "shift"])
def test_either_correction_reaches_the_population_rate_once(correction):
    table = pd.DataFrame({"default": [1] * 430 + [0] * 1277})
    options = {"population_rate": 50 / 1327, "correction": correction, "bias_correction": False}
    predicted = pdm.classical.logit(table, [], **options).predict(table)
    assert predicted["mean"].iloc[0] == pytest.approx(50 / 1327)


@pytest.mark.parametrize(
    "leak", [lambda t: t["default"] + t["x1"] / 100, lambda t: (t.index < 60) & (t["default"] == 0)]
)
def test_complete_and_partial_separation_are_named(leak):
    with pytest.warns(pdm.DataWarning, match="separated by 'leak':"):
        result = pdm.classical.logit(firms().assign(leak=leak), ["x2", "leak", "x3"])
    assert result.se.isna().all()
    assert result.predict(firms().assign(leak=leak))["sd"].isna().all()


def test_an_extreme_row_is_not_separation():
    table = firms().assign(x3=lambda t: t["x3"].mask(t.index == 0, 60))
    assert pdm.classical.logit(table, FEATURES).se.notna().all()


def test_collinear_features_have_no_standard_errors():
    with pytest.warns(pdm.DataWarning, match="collinear"):
        result = pdm.classical.logit(firms().assign(x4=lambda t: t["x1"] + t["x2"]), FEATURES)
    assert result.se.isna().all()


def test_no_default_at_all():
    with pytest.raises(pdm.InputError, match="no default"):
        pdm.classical.logit(firms().assign(default=0), FEATURES)


def test_a_corrected_fit_has_no_aic_and_a_correction_needs_a_rate():
    table = pdm.datasets.simulate_scorecard(random_seed=1)
    corrected = pdm.classical.logit(table, ["v1"], population_rate=0.005)
    for result in (corrected, pdm.classical.smote_logit(table, ["v4"], random_seed=1)):
        assert np.isnan(result.aic)
        assert "AIC" not in repr(result)
    with pytest.raises(pdm.InputError, match="without a population_rate"):
        pdm.classical.logit(table, ["v1"], correction="shift")
