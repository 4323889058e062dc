import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.data import periods
from pd_models.data.periods import Frequency

DAYS = st.lists(st.dates(datetime.date(1902, 1, 1), datetime.date(2140, 1, 1)), max_size=3)
FORMS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%m-%Y", "%d/%m/%Y", "%m/%d/%Y", "%m-%d-%Y"),
    *("%d.%m.%Y", "%d%b%Y"),
    *("%d %B %Y", "%B %d, %Y", "%a, %d %b %Y", "%d%b%Y:%H:%M:%S", "%m/%d/%Y %I:%M %p"),
    *("%Y-%m-%dT23:30:00-05:00", "%Y-%m-%dT%H:%M:%SZ"),
]


def read(*values):
    return periods.days(pd.Series(values, name="date")).astype(str).tolist()


@settings(max_examples=40)
@given(days=DAYS, form=st.sampled_from(FORMS))
def test_a_column_that_has_one_reading_is_read(days, form):
    days = [*days, datetime.date(2000, 12, 31)]  # it tells the day from the month
    assert read(*(day.strftime(form) for day in days)) == [*map(str, days)]


def test_other_spellings_of_one_day():
    new_york = pd.Timestamp("2000-06-30 23:00", tz="America/New_York")
    spellings = [
        *("Jun-2000", "June 2000", "06/2000", "6.2000", "2000M6", "2000 Jun", 200006, 20000630),
        *("2000H1", "H1 2000", "2000-S1", "2000Q2", "2Q2000", "Q2/2000", "30th of June 2000"),
        *("30062000", 36707, 36707.75, datetime.date(2000, 6, 30), new_york, pd.Period("2000Q2")),
    ]
    assert set(read(*spellings)) == {"2000-06-30"}
    for column in (
        pd.Series([new_york]),
        pd.Series([new_york], dtype="category"),
        pd.Series([new_york.date()], dtype="date32[pyarrow]"),
        pd.Series([pd.Period("2001Q1", "Q-MAR")]),
        pd.Series([20000630.0]),
    ):
        assert periods.days(column).astype(str).tolist() == ["2000-06-30"]
        assert Frequency.YEAR.ordinals(column).tolist() == [2000]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (["01-02-2020", "03-03-2020"], "2020-02-01 if the day comes first, and 2020-01-02 if"),
        (["01/02/2020", "13/01/2020", "01/14/2020"], "day first, such as '13/01/2020', with"),
        (["31-Dec-55"], "Write the year in full"),
        (["31/01/2020", "30/02/2020"], r"can be read in row 1 \('30/02/2020'\)\."),
        (["2020-13-01"], "can be read in row 0"),
        ([None], "can be read in row 0"),
    ],
)
def test_what_has_no_single_reading_is_named(values, words):
    with pytest.raises(pdm.InputError, match=words):
        read(*values)


def test_ambiguous_quarters_are_not_taken_for_repeated_years():
    cohorts = pd.DataFrame({"year": ["01/01/2020", "01/04/2020"], "obligors": 9, "defaults": 1})
    with pytest.raises(pdm.InputError, match="2020-04-01 if the day comes first"):
        pdm.binomial(cohorts)


def test_placeholders_are_told_from_long_maturities():
    placeholders = [
        *("9999-12-31", "31/12/9999", "31DEC9999", 99991231, 2958465, "2999-12-31", "4712-12-31"),
        *("1900-01-01", "1899-12-30", "0001-01-01", "0000-00-00", 99999999, datetime.date.max),
    ]
    others = ["2030-06-30", "2099-12-31", "2126-12-31", None, "soon"]
    found = periods.are_open_ended(pd.Series([*placeholders, *others]))
    assert found.tolist() == [True] * len(placeholders) + [False] * len(others)
    assert read("2030-06-30", "2126-12-31") == ["2030-06-30", "2126-12-31"]
    with pytest.raises(pdm.InputError, match="open-ended or placeholder date in row 1"):
        read("2030-06-30", "9999-12-31")


def test_a_series_may_run_through_a_placeholders_day():
    years = pd.Series(pd.date_range("1870-01-01", "2160-01-01", freq="YS"))
    assert Frequency.YEAR.ordinals(years).tolist() == [*range(1870, 2161)]


@pytest.mark.parametrize("frequency", ["year", "month"])
@pytest.mark.parametrize(
    ("column", "day"),
    [
        ("exit_date", "9999-12-31"),
        ("exit_date", "2099-12-31"),
        ("origination", "1900-01-01"),
        ("origination", "1970-01-01"),
    ],
)
def test_a_placeholder_adds_no_time_at_risk(column, day, frequency):
    loans = pd.DataFrame(
        {"origination": "2020-01-05", "exit_date": "2020-12-31", "default": [1, 0]}
    )
    loans.loc[1, column] = day
    with pytest.raises(pdm.InputError, match=f"'{column}' has an open-ended or placeholder date"):
        pdm.loan_periods(loans, frequency=frequency)


def test_the_year_9999_is_no_cohort():
    with pytest.raises(pdm.InputError, match="placeholder"):
        Frequency.YEAR.ordinals(pd.Series([2020, 9999]))
    assert Frequency.YEAR.ordinals(pd.Series(np.arange(1, 4))).tolist() == [1, 2, 3]
