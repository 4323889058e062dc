import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pd_models as pdm
from tests.support import reference

DATED = pd.DataFrame(
    {
        "loan": ["a", "b"],
        "origination": ["2019-11-20", "2020-02-01"],
        "entry_date": ["2020-01-15", "2020-02-01"],
        "exit_date": ["2020-04-02", "2021-01-31"],
        "default": ["yes", "no"],
    }
)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9), st.integers(0, 2)), min_size=1))
def test_each_loan_has_its_ages_once_and_its_event_last(rows):
    entry, length, end = np.transpose(rows)
    loans = pd.DataFrame({"entry_age": entry, "exit_age": entry + length, "x": entry * 2})
    table = pdm.loan_periods(loans.assign(default=end == 1, prepaid=end == 2))
    for i, own in table.groupby("loan"):
        assert own["age"].tolist() == list(range(entry[i], entry[i] + length[i]))
        assert (own["default"] + 2 * own["prepaid"]).tolist() == [0] * (length[i] - 1) + [end[i]]
        assert (own["x"] == 2 * entry[i]).all()
    assert table["loan"].nunique() == len(rows)


@pytest.mark.parametrize(
    ("frequency", "ages", "periods"),
    [
        ("month", [2, 3, 4, 5], ["2020-01", "2020-02", "2020-03", "2020-04"]),
        ("quarter", [1, 2], ["2020Q1", "2020Q2"]),
        ("year", [1], [2020]),
    ],
)
def test_dates(frequency, ages, periods):
    first = pdm.loan_periods(DATED, frequency=frequency).query("loan == 'a'")
    assert (first["age"].tolist(), first["period"].tolist()) == (ages, periods)
    assert first["default"].tolist()[-1] == first["default"].sum() == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exit_date": ["2020-01-10", "2021-01-31"]}, r"out of order.* row 0 \('2020-01-10'\)"),
        ({"entry_date": ["2019-11-02", "2020-02-01"]}, "before the origination in row 0"),
        ({"exit_date": ["2020-04-02", None]}, "no date.* row 1"),
        ({"exit_date": ["2020-04-02", "2199-12-31"]}, "placeholder date in row 1"),
        ({"exit_age": [9, 1300]}, "over 1,200 periods"),
        ({"exit_age": [2, 5]}, "no time after the entry in row 0"),
        ({"loan": "a"}, "repeated or missing loan in row 1"),
        ({"prepaid": 1}, "both default and prepayment in row 0"),
        ({"age": 40}, "needs the name 'age'"),
    ],
    ids=str,
)
def test_bad_loans_are_named(change, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.loan_periods(DATED.assign(**change))


def cumulative(table, competing):
    rates = table.groupby("age")[["default", "prepaid"]].mean()
    alive = (1 - rates["default"] - competing * rates["prepaid"]).cumprod().shift(fill_value=1)
    return (alive * rates["default"]).cumsum()


def test_real_books_give_the_checked_survival_curves():
    cars = reference("ally_auto_loans.csv.gz").eval("prepaid = status == 'repaid'")
    cars = pdm.loan_periods(cars).query("age >= 24")
    for competing, values in {
        True: [0.0258, 0.0658, 0.0904],
        False: [0.0282, 0.0865, 0.1311],
    }.items():
        np.testing.assert_allclose(cumulative(cars, competing)[[35, 47, 59]], values, atol=5e-5)
    firms = reference("sba_504_loans.csv.gz", usecols=["months", "default"]).query("months > 0")
    firms = pdm.loan_periods(firms.assign(prepaid=0), exit_age="months")
    expected = [0.0347, 0.0962, 0.1129]
    np.testing.assert_allclose(cumulative(firms, False)[[59, 119, 179]], expected, atol=5e-5)


def test_splits_by_loan_and_by_date():
    table = pdm.loan_periods(pdm.datasets.simulate_loans(200, random_seed=1))
    train, test = pdm.validation.split_histories(table, random_seed=1)
    assert (train["loan"].nunique(), test["loan"].nunique()) == (140, 60)
    assert len(train) + len(test) == len(table)
    train, test = pdm.validation.split_histories(table, after=2022)
    assert (train["period"].max(), test["period"].min()) == ("2022-12", "2023-01")


def test_records_that_stop_within_a_period_are_not_passed_off_as_a_good_one():
    loans = pd.DataFrame(
        {"origination": ["2020-01-01"] * 12, "exit_date": "2025-03-31", "default": 0}
    )
    assert len(pdm.loan_periods(loans, frequency="quarter")) == 12 * 21
    with pytest.warns(pdm.DataWarning, match="stop on 2025-03-31, within a year"):
        pdm.loan_periods(loans, frequency="year")


def test_a_model_of_histories_warns_of_defaults_that_are_not_reported_yet():
    rows = pdm.loan_periods(pdm.datasets.simulate_loans(5000, random_seed=3))
    rows = rows.assign(default=rows["default"].mask(rows["period"] >= "2025-08", 0))
    with pytest.warns(pdm.DataWarning, match="not to be reported yet: from 2025-08"):
        pdm.lifetime_logit(rows[rows["period"] >= "2021-01"], ["score"])
