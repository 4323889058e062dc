import pickle

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.data.periods import Frequency
from tests.fits import saved_fit

PANDAS_CODES = {Frequency.YEAR: "Y", Frequency.QUARTER: "Q", Frequency.MONTH: "M"}
DAYS = st.dates(pd.Timestamp("1900-01-01").date(), pd.Timestamp("2199-12-31").date())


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


def test_users_cannot_name_the_unknown_frequency():
    with pytest.raises(pdm.InputError, match="'year', 'quarter', 'month', not 'period'"):
        Frequency.named("period")


def test_a_saved_fit_knows_its_frequency_and_results_name_it_in_plain_text():
    fit = pickle.loads(pickle.dumps(saved_fit("vasicek")))
    assert fit.model.spec.rows.frequency is Frequency.YEAR
    table = fit.forecast()
    assert type(table.attrs["period"]) is type(table.index.name) is str
