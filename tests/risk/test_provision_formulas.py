"""Scenarios, linked LGDs, intervals and stages, against their formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pd_models as pdm
from tests.edited_fits import with_draws
from tests.fits import saved_fit
from tests.released_pickles import unpickled
from tests.support import Z


def frye_jacobs(rate, mean_pd, lgd, rho):
    risk = (stats.norm.ppf(mean_pd) - stats.norm.ppf(mean_pd * lgd)) / np.sqrt(1 - rho)
    return stats.norm.cdf(stats.norm.ppf(rate) - risk) / rate


def test_weights_are_matched_to_scenarios_by_name():
    loss = pdm.risk.expected_credit_loss(
        {"good": 0.01, "bad": 0.1}, 100, 1, stage=1, weights={"bad": 0.2, "good": 0.8}
    )
    assert loss["mean"].item() == pytest.approx(0.8 * 1 + 0.2 * 10)


@given(
    st.lists(st.sampled_from([0, 1e-9, 1e-4, 0.02, 0.3, 1]), min_size=3, max_size=3),
    st.sampled_from([0, 0.05, 0.4, 1]),
    st.sampled_from([0.4, 1, 3.5]),
)
def test_a_linked_lgd_keeps_the_mean_over_plain_scenarios(rates, lgd, life):
    chances = {"good": 0.3, "base": 0.5, "bad": 0.2}
    options = {"weights": chances, "maturity": life, "lgd_model": "frye_jacobs"}
    loss = pdm.risk.expected_credit_loss(dict(zip(chances, rates)), 1, lgd, **options)
    lifetime_pds = 1 - (1 - np.array(rates)) ** life
    fixed = lgd * lifetime_pds @ [*chances.values()]
    assert loss["mean"].item() == pytest.approx(fixed, rel=1e-6, abs=1e-14)


def test_plain_scenarios_share_one_risk_index():
    """By Frye and Jacobs, the probit of each loss rate lies k below that of its default rate."""
    rates = {"good": 0.01, "base": 0.03, "bad": 0.2}
    options = {"weights": {"good": 0.3, "base": 0.5, "bad": 0.2}, "lgd_model": "frye_jacobs"}
    loss = pdm.risk.expected_credit_loss(rates, 1, 0.4, stage=1, **options)
    indexes = stats.norm.ppf([*rates.values()]) - stats.norm.ppf(loss[list(rates)].iloc[0])
    np.testing.assert_allclose(indexes, indexes[0])
    assert indexes[0] > 0


def test_a_linked_lgd_is_the_given_one_in_the_outlook_without_a_path():
    """The path fixes the year's rate, and the LGD follows from where that lies among the usual."""
    fit = with_draws(unpickled("vasicek_macro"), {"pd": 0.02, "rho": 0.15, "macro_beta": -1})
    fit = with_draws(fit, {"macro_share": 1})
    adverse = pdm.datasets.us_scenarios("severely adverse")
    rate = fit.forecast(macro=adverse)["mean"].item()
    usual = fit.forecast(prob=2 * stats.norm.cdf(1) - 1).iloc[0]
    variance = (np.diff(stats.norm.ppf([usual["lower"], usual["upper"]])).item() / 2) ** 2
    lgd = frye_jacobs(rate, usual["mean"], 0.4, variance / (1 + variance))
    options = {"rows": pd.DataFrame(index=[0]), "macro": adverse, "lgd_model": "frye_jacobs"}
    loss = pdm.risk.expected_credit_loss(fit, 1, 0.4, stage=1, progressbar=False, **options)
    assert lgd > 0.44
    # The forecast has 40,000 paths, from whose quantiles the variance was taken.
    assert loss["mean"].item() == pytest.approx(rate * lgd, rel=Z / np.sqrt(40_000))


def test_the_totals_interval_has_the_probability_asked_for():
    fit = saved_fit("lifetime_logit")
    loans = pd.DataFrame({"age": [1, 2], "period": 2020, "score": [600, 700], "product": "car"})
    options = {"rows": loans, "prob": 0.5, "progressbar": False}
    loss = pdm.risk.expected_credit_loss(fit, [100, 300], 1, stage=1, **options)
    totals = [100, 300] @ fit.predict_draws(loans).to_numpy()
    found = loss.totals.loc["total", ["lower", "upper"]]
    np.testing.assert_allclose(found, np.quantile(totals, [0.25, 0.75]))


@pytest.mark.parametrize(("pd_then_and_now", "ratio"), [(0.0, 2), (0.02, 1)])
def test_a_pd_that_has_not_risen_stays_in_stage_1(pd_then_and_now, ratio):
    assert pdm.risk.stages(pd_then_and_now, pd_then_and_now, ratio=ratio)["stage"].item() == 1
