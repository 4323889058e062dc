import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pd_models import validation
from pd_models.validation.backtests import portfolio_backtest
from tests.support import Z

GRADES = pd.DataFrame(
    {"obligors": [300, 0, 120, 40], "pd": [0.002, 0.01, 0.03, 0.25], "rho": [0.3, 0.2, 0.02, 0.1]}
)


def correlated(rows, defaults):
    rows = rows.assign(defaults=np.where(rows.index == 0, defaults, 0))
    return portfolio_backtest(rows, np.zeros(len(rows)))["correlated"].item()


def given_factor(rows, factor):
    shifted = stats.norm.ppf(rows["pd"]) - np.sqrt(rows["rho"].to_numpy()) * factor
    return stats.norm.cdf(shifted / np.sqrt(1 - rows["rho"].to_numpy()))


@pytest.mark.parametrize("defaults", [0, 1, 14, 35, 90])
def test_unlike_grades_against_convolution(defaults):
    def tail(factor):
        total = np.ones(1)
        for n, p in zip(GRADES["obligors"], given_factor(GRADES, factor)):
            total = np.convolve(total, stats.binom.pmf(range(n + 1), n, p))
        return total[defaults:].sum()

    nodes = np.linspace(-8, 8, 321)
    expected = np.average([tail(node) for node in nodes], weights=stats.norm.pdf(nodes))
    assert correlated(GRADES, defaults) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("rho", [0, 0.001, 0.2, 0.9])
@pytest.mark.parametrize(("obligors", "defaults"), [(50, 3), (10**6, 10_200)])
def test_one_grade_is_the_grades_own_test(obligors, defaults, rho):
    rows = pd.DataFrame({"obligors": [obligors], "pd": 0.01, "rho": rho})
    expected = validation.backtest(defaults, 0.01, obligors, rho=rho)["correlated"].item()
    assert correlated(rows, defaults) == pytest.approx(expected, rel=1e-3)


def test_obligors_against_simulation():
    rng, years = np.random.default_rng(0), 20_000
    rows = pd.DataFrame({"obligors": 1, "pd": [0, 1, *rng.beta(0.5, 15, 500)]})
    rows["rho"] = 0.24 - 0.12 * rows["pd"] ** 0.1
    pds = given_factor(rows, rng.standard_normal((years, 1)))
    share = np.mean((rng.random(pds.shape) < pds).sum(axis=1) >= 35)
    assert abs(correlated(rows, 35) - share) < Z * np.sqrt(share * (1 - share) / years)


def test_each_year_has_its_own_test_and_an_empty_one_none():
    rows = pd.DataFrame(
        {"obligors": [100, 300, 0], "defaults": [1, 8, 0], "pd": [0.01, 0.02, 0.01], "rho": 0.1}
    )
    table = portfolio_backtest(rows, np.array([2020, 2020, 2021]))
    assert table.loc[2020, "jeffreys"] == pytest.approx(stats.beta.cdf(7 / 400, 9.5, 391.5))
    assert table["correlated_light"].tolist() == ["green", ""]


@pytest.mark.parametrize("expected", [0.001, 0.06, 0.15, 0.5, 1, 5, 40])
def test_the_jeffreys_light_keeps_near_its_level_however_few_defaults_are_expected(expected):
    defaults = np.arange(80)
    table = validation.backtest(defaults, expected / 150, 150)
    chances = stats.binom.pmf(defaults, 150, expected / 150)
    assert chances[table["jeffreys_light"] != "green"].sum() < 0.1
    assert chances[table["jeffreys_light"] == "red"].sum() < 0.002
    assert table["jeffreys_light"].iloc[-1] == "red"
    rows = table[["obligors", "defaults", "pd"]].head(3).assign(rho=0.1)
    assert portfolio_backtest(rows, rows.index)["jeffreys_light"].equals(
        table["jeffreys_light"][:3]
    )
