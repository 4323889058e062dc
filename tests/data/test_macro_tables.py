import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from pd_models.data.periods import Frequency
from pd_models.terms.macro import Drivers

QUARTERS = pd.period_range("2018Q1", "2021Q4", freq="Q")
GROWTH = np.random.default_rng(0).normal(size=16)
LABELLED = pd.DataFrame({"period": QUARTERS.astype(str), "growth": GROWTH})
GROWTH_ALONE = LABELLED[["growth"]]


def learnt(table, period=Frequency.MONTH, lags=None):
    fitted = [*range(2018 * period.per_year, 2022 * period.per_year)]
    return Drivers.learn(table, lags, None, "period", period, fitted)


TABLES = {
    "first days": LABELLED.assign(period=QUARTERS.start_time),
    "last days, backwards": LABELLED.assign(period=QUARTERS.strftime("%d/%m/%Y")).iloc[::-1],
    "FRED's name": GROWTH_ALONE.assign(observation_date=QUARTERS.start_time.astype(str)),
    "an index": GROWTH_ALONE.set_axis(QUARTERS),
    "two columns": GROWTH_ALONE.assign(year=QUARTERS.year, quarter=QUARTERS.quarter),
    "two levels": GROWTH_ALONE.set_index(
        [QUARTERS.year.rename("year"), QUARTERS.quarter.rename("q")]
    ),
    "a year and a date": GROWTH_ALONE.assign(year=QUARTERS.year, date=QUARTERS.end_time),
    "keys": LABELLED.assign(year=QUARTERS.year, scenario="past", weight=1.0).reset_index(),
    "labels as the index": GROWTH_ALONE.set_axis(QUARTERS.astype(str)),
    "dates under any name": GROWTH_ALONE.assign(Stichtag=QUARTERS.strftime("%d.%m.%Y")),
    "two dates": GROWTH_ALONE.assign(released=(QUARTERS + 1).start_time, date=QUARTERS.start_time),
    "three columns": GROWTH_ALONE.assign(
        year=QUARTERS.year, month=QUARTERS.month, day=QUARTERS.day
    ),
    "the Fed's names": GROWTH_ALONE.assign(
        **{"Scenario Name": "Actual", "Date": QUARTERS.strftime("%Y Q%q")}
    ),
    "a saved index": LABELLED.assign(**{"Unnamed: 0": range(16)}),
}


@pytest.mark.parametrize("period", [Frequency.MONTH, Frequency.QUARTER])
@pytest.mark.parametrize("name", TABLES)
def test_quarters_serve_however_they_are_written_and_keys_are_no_drivers(name, period):
    drivers = learnt(TABLES[name], period)
    assert drivers.names == ["growth"]
    assert drivers.history[:, 0].tolist() == GROWTH.repeat(period.per_year // 4).tolist()


@pytest.mark.parametrize("counter", [np.arange(7, 23), QUARTERS.year, QUARTERS.strftime("%Y%m")])
def test_a_column_that_only_counts_is_a_driver_if_it_is_asked_for(counter):
    table = LABELLED.assign(t=counter)
    with pytest.warns(pdm.DataWarning, match="'t', which only counts"):
        assert learnt(table).names == ["growth"]
    assert learnt(table, lags={"t": 0}).names == ["growth", "t"]


@pytest.mark.parametrize("name", ["index", "q", "probability"])
def test_a_driver_may_have_the_name_of_a_key(name):
    assert learnt(LABELLED.assign(**{name: np.cos(np.arange(16))})).names == ["growth", name]


def test_an_index_of_years_needs_no_name():
    drivers = learnt(GROWTH_ALONE.set_axis(range(2006, 2022)))
    assert drivers.history[-12:, 0].tolist() == [GROWTH[-1]] * 12


def test_a_path_may_go_on_from_quarters_to_years():
    drivers = learnt(LABELLED)
    path = pd.DataFrame({"period": ["2023", "2022Q2", "2022H2", "2022Q1"], "growth": GROWTH[:4]})
    coming = drivers.extended(drivers.history, path, None)[48:, 0]
    assert coming.tolist() == GROWTH[[3, 1, 2, 0]].repeat([3, 3, 6, 12]).tolist()
    with pytest.raises(pdm.InputError, match="overlaps others in rows 0"):
        drivers.extended(drivers.history, path.replace("2023", "2022"), None)


def test_what_cannot_be_matched_is_named():
    for name in ("first days", "two columns"):
        with pytest.raises(
            pdm.InputError, match="a row a quarter, and the model's period is a year"
        ):
            learnt(TABLES[name], Frequency.YEAR)
    with pytest.raises(pdm.InputError, match="no column 'period'"):
        learnt(GROWTH_ALONE)
    with pytest.raises(pdm.InputError, match="'from', 'to' all hold dates"):
        learnt(GROWTH_ALONE.assign(**{"from": QUARTERS.start_time, "to": QUARTERS.end_time}))
    with pytest.raises(pdm.InputError, match="lacks 'growth' for '2018-07', '2018-08', '2018-09'"):
        learnt(TABLES["first days"].drop(index=2))
    with pytest.warns(pdm.DataWarning, match="fiscal"):
        learnt(LABELLED.assign(period=pd.date_range("2018-01-31", periods=16, freq="3ME")))
