import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.data.periods import Frequency
from tests.fits import saved_fit

PANDAS_CODES = {Frequency.YEAR: "Y", Frequency.QUARTER: "Q", Frequency.MONTH: "M"}
DAYS = st.dates(pd.Timestamp("1971-01-01").date(), pd.Timestamp("2048-12-31").date())


@pytest.mark.parametrize(("frequency", "code"), PANDAS_CODES.items())
@given(days=st.lists(DAYS, min_size=1, max_size=5))
def test_periods_are_those_of_pandas_and_their_labels_read_back(frequency, code, days):
    dates = pd.to_datetime(pd.Series(days))
    ordinals = frequency.ordinals(dates)
    labels = frequency.labels(ordinals)
    assert list(map(str, labels)) == dates.dt.to_period(code).astype(str).tolist()
    assert frequency.ordinals(pd.Series(labels)).tolist() == ordinals.tolist()


@pytest.mark.parametrize(("frequency", "code"), PANDAS_CODES.items())
def test_the_frequency_is_read_from_dates_that_share_their_keys(frequency, code):
    dates = pd.Series(pd.date_range("2020-01-01", periods=6, freq=f"{code}E"))
    assert Frequency.of_dates(dates) is frequency
    assert Frequency.of_dates(dates, range(6)) is Frequency.YEAR
    assert Frequency.MONTH.periods_in(frequency) * frequency.per_year == 12


@settings(max_examples=30)
@given(
    frequency=st.sampled_from([f for f in Frequency if f.is_known]),
    first=st.integers(0, 11),
    count=st.integers(2, 12),
    form=st.sampled_from(["ME", "MS", "BME"]),
)
def test_the_spacing_sets_the_period_in_whichever_month_it_starts(frequency, first, count, form):
    days = pd.date_range("2010-01-01", periods=200, freq=form)[first :: frequency.months][:count]
    assert Frequency.of_dates(pd.Series(days[::-1])) is frequency
    ordinals = frequency.ordinals(pd.Series(days))
    assert set(np.diff(ordinals)) == {1}
    assert Frequency.of_dates(pd.Series(frequency.labels(ordinals))) is frequency


@pytest.mark.parametrize(
    ("dates", "frequency"),
    [
        ("2020Q2 2020Q3 2021Q1 2021Q3", "quarter"),
        ("2020H2", "half-year"),
        ("2020-12", "year"),
        ("2018-12-31 2019-12-31 2020-03-31 2021-03-31", "year"),
        ("2008/09 2009/10 2010/11 2011/12", "year"),
        ("2010/11 2011/12 2012/13", "year"),
        ("01/04/2020 01/04/2021", "year"),
        ("2000 2005 2010 2015", "year"),
    ],
)
def test_gaps_and_fiscal_years_leave_the_period_as_it_is(dates, frequency):
    values = pd.Series(dates.split())
    assert Frequency.of_dates(values) == frequency
    assert pd.Index(Frequency(frequency).ordinals(values)).is_unique


@pytest.mark.parametrize("months", [2, 4, 5, 9])
def test_a_spacing_that_is_no_period_is_refused(months):
    days = pd.Series(pd.date_range("2020-01-31", periods=9, freq=f"{months}ME"))
    with pytest.raises(pdm.InputError, match=f"{months} months apart"):
        Frequency.of_dates(days)


def test_numbered_quarters_are_not_read_as_months():
    with pytest.raises(pdm.InputError, match="may mean quarters"):
        Frequency.of_dates(
            pd.Series([100 * year + q for year in (2020, 2021) for q in (1, 2, 3, 4)])
        )


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        ("2016-12 2017-12 2018-12 2019-12 2020-03 2020-06", "as quarters.* 12 months apart"),
        ("2014-12 2016-12 2018-12 2020-12", "as years.* 24 months apart"),
        ("2020Q2 2020Q4 2021Q2", "every other quarter"),
    ],
)
def test_rows_that_may_cover_more_than_a_period_are_warned_of(dates, words):
    with pytest.warns(pdm.DataWarning, match=words):
        Frequency.of_dates(pd.Series(dates.split()))


def test_half_years_are_labelled_and_read_back():
    ordinals = Frequency.HALF_YEAR.ordinals(pd.Series(["2020-06-30", "2020-07-01", "H1 2021"]))
    assert Frequency.HALF_YEAR.labels(ordinals) == ["2020H1", "2020H2", "2021H1"]
    with pytest.raises(pdm.InputError, match="longer than a quarter"):
        Frequency.QUARTER.ordinals(pd.Series(["2020H1"]))


def test_users_cannot_name_the_unknown_frequency():
    with pytest.raises(pdm.InputError, match="'half-year', 'quarter', 'month', not 'period'"):
        Frequency.named("period")


def test_a_saved_fit_knows_its_frequency_and_results_name_it_in_plain_text():
    fit = pickle.loads(pickle.dumps(saved_fit("vasicek")))
    assert fit.model.spec.rows.frequency is Frequency.YEAR
    table = fit.forecast()
    assert json.dumps([table.attrs["period"], table.index.name]) == '["year", "year"]'
    stored = pickle.loads(pickle.dumps(table))
    assert type(stored.attrs["period"]) is type(stored.index.name) is str
