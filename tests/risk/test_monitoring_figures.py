"""The figures of a master scale and of a yearly review, each worked out directly."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

import pd_models as pdm
from tests.fits import loans, saved_fit

SCALE = {"A": 0.03, "B": 0.08, "C": 1}


def pds_of(rows):
    return saved_fit("additive_logit").predict(rows)["mean"]


def earlier():
    return loans().iloc[1000:3000]


def later():
    return loans().tail(3000).query("int_rate > 9")


@cache
def review():
    return pdm.monitor(saved_fit("additive_logit"), later(), SCALE, development=earlier())


def test_a_proposed_scale_is_even_in_log_odds_between_two_percentiles():
    pds = expit(np.linspace(-8, 0, 101))
    scale = pdm.risk.master_scale(pds, 4)
    expected = expit(np.linspace(logit(pds[1]), logit(pds[99]), 5))[1:-1]
    np.testing.assert_allclose(scale["upper"], [*expected, 1], rtol=0.005)  # three digits are kept


def test_a_grades_share_and_mean_pd():
    scale = pdm.risk.master_scale([0.01, 0.02, 0.05, 0.1, 0.2, 0.6], SCALE)
    np.testing.assert_allclose(scale["share"], [2 / 6, 1 / 6, 3 / 6])
    np.testing.assert_allclose(scale["mean_pd"], [0.015, 0.05, 0.3])


def test_a_number_of_grades_proposes_the_scale_from_the_development_rows():
    fit = saved_fit("additive_logit")
    bounds = pdm.risk.master_scale(fit, 5)["upper"]
    expected = pd.cut(pds_of(later()), [0, *bounds]).value_counts(sort=False)
    assert pdm.monitor(fit, later(), 5).grades["obligors"].tolist() == expected.tolist()


def test_the_auc_is_compared_with_that_of_the_rows_given_as_development():
    then, now = (pdm.validation.delong(t["default"], pds_of(t)) for t in (earlier(), later()))
    found = review().discrimination.loc["auc"]
    se = np.hypot(then.se, now.se)
    assert found["development"] == pytest.approx(
        roc_auc_score(earlier()["default"], pds_of(earlier()))
    )
    assert found["se"] == pytest.approx(se)
    assert found["p_value"] == pytest.approx(stats.norm.cdf(now.estimate, then.estimate, se))


def test_concentration():
    for name, rows in {"development": earlier(), "now": later()}.items():
        shares = pd.cut(pds_of(rows), [0, *SCALE.values()]).value_counts(normalize=True)
        found = review().concentration.loc[name]
        assert found["largest_share"] == pytest.approx(shares.max())
        assert found["herfindahl"] == pytest.approx((shares**2).sum())


@pytest.mark.parametrize(
    ("long", "light"), [(64, "green"), (67, "amber"), (73, "amber"), (75, "red")]
)
def test_a_stability_index_is_amber_above_a_tenth_and_red_above_a_quarter(long, light):
    def rows(count):
        return loans().head(100).assign(term=["term_60"] * count + ["term_36"] * (100 - count))

    fit = saved_fit("additive_logit")
    found = pdm.monitor(fit, rows(long), SCALE, development=rows(50)).stability.loc["term"]
    assert found["psi"] == pytest.approx((long / 100 - 0.5) * logit(long / 100))
    assert found["light"] == light


def test_the_portfolios_correlated_test_takes_basels_correlation():
    scale = pd.DataFrame({"rating": ["A"], "upper": 1.0, "pd": 0.01})
    rows = loans().tail(500)
    weight = np.expm1(-50 * 0.01) / np.expm1(-50)
    rho = 0.12 * weight + 0.24 * (1 - weight)

    def tail(factor):
        rate = stats.norm.cdf(stats.norm.ppf(0.01), np.sqrt(rho) * factor, np.sqrt(1 - rho))
        return stats.binom.sf(rows["default"].sum() - 1, len(rows), rate)

    found = pdm.monitor(saved_fit("additive_logit"), rows, scale).portfolio["correlated"].item()
    assert found == pytest.approx(stats.norm.expect(tail), rel=1e-4)
