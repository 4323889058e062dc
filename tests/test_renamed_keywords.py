"""A keyword's new name and its former one give the same result."""

import pandas as pd
import pytest

import pd_models as pdm
from tests.fits import cohorts, grades
from tests.released_pickles import in_this_process


def with_rates(table):
    return table.assign(share=table["defaults"] / table["obligors"]).drop(columns="defaults")


def backtest(table, **names):
    return in_this_process(pdm.rolling_backtest, {"flat": lambda _: 0.01}, table, 2022, **names)


def rows_read_by(factory):
    return lambda table, **names: factory(table, **names).training_table


def graded_cohorts():
    return pdm.datasets.agency_cohorts("moodys")


READERS_OF_RATES = {
    "binomial": (cohorts, rows_read_by(pdm.binomial)),
    "vasicek": (cohorts, rows_read_by(pdm.vasicek)),
    "vasicek_ar1": (cohorts, rows_read_by(pdm.vasicek_ar1)),
    "rating_vasicek": (graded_cohorts, rows_read_by(pdm.rating_vasicek)),
    "pd_curve": (grades, rows_read_by(pdm.pd_curve)),
    "classical.pd_curve": (
        grades,
        lambda table, **names: pdm.classical.pd_curve(table, **names).params,
    ),
    "classical.vasicek": (
        cohorts,
        lambda table, **names: pdm.classical.vasicek(table, **names).params,
    ),
    "rolling_backtest": (cohorts, lambda table, **names: backtest(table, **names).summary),
    "long_run_average": (
        cohorts,
        lambda table, **names: pd.Series(pdm.risk.long_run_average(table, **names)),
    ),
    "most_prudent_pd": (grades, pdm.risk.most_prudent_pd),
}


@pytest.mark.parametrize("name", READERS_OF_RATES)
def test_default_rate_and_rate_name_the_same_column(name):
    counts, result = READERS_OF_RATES[name]
    rates = with_rates(counts())
    expected = result(counts())
    assert result(rates, default_rate="share").equals(expected)
    assert result(rates, rate="share").equals(expected)
    with pytest.raises(pdm.InputError, match="default_rate and rate were both given"):
        result(rates, rate="share", default_rate="share")


@pytest.mark.slow
def test_compare_curves_takes_either_name():
    rates = with_rates(grades())
    quiet = {"random_seed": 1, "progressbar": False}
    new = pdm.compare_curves(rates, default_rate="share", **quiet)
    former = pdm.compare_curves(rates, rate="share", **quiet)
    assert new.pds.equals(former.pds)


@pytest.mark.parametrize(
    ("function", "before"), [(pdm.risk.risk_weight, [0.45]), (pdm.risk.capital, [100, 0.45])]
)
def test_maturity_years_and_maturity_are_the_same(function, before):
    years = pd.Series([1.0, 4.0], ["a", "b"])  # these alone give the rows their number and labels
    expected = function(0.01, *before, years)
    assert function(0.01, *before, maturity=years).equals(expected)
    assert function(0.01, *before, maturity_years=years).equals(expected)
    assert not function(0.01, *before, maturity_years=years + 1).equals(expected)
    with pytest.raises(pdm.InputError, match="maturity_years and maturity were both given"):
        function(0.01, *before, years, maturity_years=years)


@pytest.mark.parametrize(
    ("options", "blamed"),
    [
        ({"rate": 5}, "rate"),
        ({"discount_rate": 5}, "discount_rate"),
        ({"rate": "coupon"}, "coupon"),
        ({"discount_rate": "coupon"}, "coupon"),
        ({"maturity": 0}, "maturity"),
        ({"remaining_periods": 0}, "remaining_periods"),
    ],
)
def test_an_error_names_the_column_or_keyword_that_the_caller_used(options, blamed):
    book = pd.DataFrame({"coupon": [5.0]})
    with pytest.raises(pdm.InputError, match=f"Column '{blamed}' has"):
        pdm.risk.expected_credit_loss(0.01, 100, 0.4, stage=1, rows=book, **options)


@pytest.mark.parametrize("keyword", ["maturity", "maturity_years"])
def test_so_does_an_error_of_capital(keyword):
    with pytest.raises(pdm.InputError, match=f"Column '{keyword}' has"):
        pdm.risk.capital(0.01, 100, **{keyword: -1})


def test_an_error_names_the_column_that_the_caller_named():
    pds = pd.DataFrame([[0.01, 0.02]])
    rows = pd.DataFrame({"left": [3]})
    with pytest.raises(pdm.InputError, match="Column 'left' has more periods than pds"):
        pdm.risk.expected_credit_loss(pds, 100, 0.4, maturity="left", rows=rows)
    with pytest.raises(pdm.InputError, match="no column 'shar'"):
        pdm.vasicek(with_rates(cohorts()), default_rate="shar")
