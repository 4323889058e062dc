"""Whatever takes a pandas table takes a Polars or an Arrow one."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import pd_models as pdm
from tests.fits import cohorts, grades, loans, saved_fit
from tests.test_public_api import PUBLIC


def test_no_function_that_takes_a_table_is_left_out():
    methods = [*vars(pdm.Fit).values(), *vars(pdm.classical.ClassicalFit).values()]
    taking = [
        function
        for function in filter(inspect.isfunction, [*PUBLIC.values(), *methods])
        for name, argument in inspect.signature(function).parameters.items()
        if function.__name__[0] != "_" and ("DataFrame" in str(argument) or name == "pds")
    ]
    assert len(taking) > 40
    assert [function for function in taking if not hasattr(function, "__wrapped__")] == []


CALLS = [
    (loans, lambda t: pdm.features.woe_table(t, ["term", "int_rate"])),
    (loans, lambda t: pdm.classical.logit(t, ["term"]).predict(rows=t)),
    (loans, lambda t: pdm.logit(t, ["term", "int_rate"]).training_table),
    (loans, lambda t: saved_fit("logit").predict(t)),
    (loans, lambda t: pdm.validation.split(t, random_seed=1)[1]),
    (loans, lambda t: pd.Series([pdm.validation.gini(t["default"], t["int_rate"])])),
    (
        loans,
        lambda t: (
            pdm.validation.bootstrap(
                t["default"], {"a": t["int_rate"]}, resamples=9, random_seed=1
            ).samples
        ),
    ),
    (loans, lambda t: pdm.risk.capital(0.01, t["funded_amnt"], by=t["term"])),
    (cohorts, lambda t: pdm.vasicek(t).training_table),
    (cohorts, lambda t: pdm.validation.backtest(t["defaults"], 0.01, t["obligors"])),
    (grades, lambda t: pdm.risk.most_prudent_pd(t)),
]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(("table", "call"), CALLS, ids=range(len(CALLS)))
def test_the_result_is_that_of_pandas(table, call, convert):
    np.testing.assert_array_equal(call(convert(table())), call(table()))
