import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from pd_models.data.sample import BinomialCounts
from pd_models.validation.disagreement import whole_portfolio, worst_bands
from tests.support import Z


def test_a_band_has_the_binomial_tail_times_the_number_of_tests():
    kind = pd.Series(np.repeat(["a", "b", "c"], [500, 300, 200]), name="kind")
    defaulted = np.isin(np.arange(1000), [*range(5), *range(500, 503), *range(800, 812)])
    [band] = worst_bands([kind], ["kind"], np.full(1000, -7.0), BinomialCounts.of(defaulted), 1)
    assert (band.label, band.obligors, band.defaults) == ("c", 200, 12)
    assert band.expected == pytest.approx(4)
    tail = stats.binomtest(12, 20, 0.2, alternative="greater").pvalue
    assert band.p_value == pytest.approx(2 * 3 * tail)


def test_the_level_is_tested_on_both_sides_and_for_independent_rows():
    logits, outcomes = np.full(1000, logit(0.02)), BinomialCounts.of(np.arange(1000) < 8)
    assert whole_portfolio(logits, outcomes, 1).p_value == pytest.approx(
        2 * stats.binom.cdf(8, 1000, 0.02)
    )
    assert whole_portfolio(logits, outcomes, 4).p_value == pytest.approx(
        2 * stats.binom.cdf(2, 250, 0.02)
    )


def alarms(rows, change, runs):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(rows, 4)), columns=list("abcd"))
    logits = (-4 + x["a"] - x["b"]).to_numpy()
    for _ in range(runs):
        outcomes = BinomialCounts.of(rng.binomial(1, expit(logits + 0.5 + change * x["c"])))
        bands = worst_bands([x[name] for name in x], [], logits, outcomes, 1)
        yield next((band.feature for band in bands if band.p_value < 0.05), None)


@pytest.mark.parametrize("rows", [100, 3000])
def test_rows_that_agree_but_for_the_level_seldom_raise_an_alarm(rows):
    share = np.mean([feature is not None for feature in alarms(rows, 0, 200)])
    assert share <= 0.05 + Z * np.sqrt(0.05 * 0.95 / 200)


def test_a_feature_that_the_old_model_misses_is_named_first():
    assert set(alarms(3000, 0.8, 10)) == {"c"}
