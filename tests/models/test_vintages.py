"""The effect of the year of origination in `lifetime_logit`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit

import pd_models as pdm
from pd_models.features.axes import Vintages
from pd_models.features.components import components_of
from tests.fits import sample
from tests.support import Z

BAD_YEAR = 2016


@cache
def histories():
    """Loans of 2012 to 2021, of which one year's are worse. None defaults in its first year."""
    rng = np.random.default_rng(1)
    made = rng.integers(2012, 2022, 5000)
    default_age = 1 + rng.geometric(expit(-2.5 + (made == BAD_YEAR)))
    exit_age = np.minimum(default_age, 2022 - made)
    loans = {"origination": made, "exit_age": exit_age, "default": default_age == exit_age}
    return pdm.loan_periods(pd.DataFrame(loans).assign(made=made), frequency="year")


def test_vintages_differ_more_the_further_apart_but_follow_no_trend():
    years = np.array([1990, 2000, 2001, 2003])
    axis = Vintages.of(pd.Series([*years, 2001], name="made"))
    shares = np.array([0.2, 0.2, 0.4, 0.2, 0])
    [matrix] = components_of(axis, shares).values()
    variances = np.square(matrix[:4, None] - matrix[:4]).sum(axis=2)
    np.testing.assert_allclose(variances, 2 * (1 - 0.8 ** np.abs(years[:, None] - years)))
    np.testing.assert_allclose(shares @ matrix, 0, atol=1e-12)


@pytest.mark.slow
def test_a_bad_vintage_is_found_and_one_too_young_to_tell_stays_uncertain(tmp_path):
    table = histories()
    fit = sample(pdm.lifetime_logit(table, [], vintage="made", period=None))
    rows = pd.DataFrame({"age": 2, "made": range(2012, 2024)})
    logits = logit(fit.predict_draws(rows).set_axis(rows["made"]))
    above_the_rest = logits - logits.loc[2012:2019].drop(BAD_YEAR).mean()

    theirs = smf.logit(f"default ~ I(1 * (made == {BAD_YEAR}))", table.query("age > 0"))
    theirs = theirs.fit(disp=False)
    assert Z * theirs.bse.iloc[1] < 0.4
    assert abs(above_the_rest.loc[BAD_YEAR].mean() - theirs.params.iloc[1]) < Z * theirs.bse.iloc[1]
    assert above_the_rest.loc[2021].std() > 2 * above_the_rest.loc[BAD_YEAR].std()
    np.testing.assert_allclose(logits.loc[2023], logits.loc[2021])

    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(pdm.load(tmp_path / "fit.nc").predict(rows), fit.predict(rows))


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        (lambda rows: rows["made"] * 100 + 3, {}, "no plain year"),
        (lambda rows: rows["made"] + 0.5, {}, "no whole year"),
        (lambda rows: rows["made"].mask(rows["loan"] == 7), {}, "missing"),
        (lambda rows: pd.to_datetime(rows["made"].astype(str)), {}, "holds dates"),
        (lambda rows: rows["made"], {"features": ["made"]}, "another role"),
        (lambda rows: rows["made"], {"vintage": "period"}, "another role"),
        (lambda rows: rows["made"], {"linear": ["made"]}, "linear names 'made'"),
    ],
)
def test_what_is_no_vintage_is_refused(made, options, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.lifetime_logit(
            histories().assign(made=made), **{"features": [], "vintage": "made"} | options
        )


def test_the_later_periods_of_a_changing_feature_have_the_vintages_too():
    table = histories().assign(late=lambda rows: (rows["loan"] + rows["age"]) % 3 == 0)
    spec = pdm.lifetime_logit(table, ["late"], vintage="made").spec
    assert spec.changes.names == ["late"]
    assert isinstance(spec.default.later.axes[1], Vintages)
