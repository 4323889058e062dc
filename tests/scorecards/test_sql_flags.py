"""A database may store as a flag what the fitted table had as a word."""

import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from tests.fits import messy, sample


@pytest.mark.slow
def test_a_flag_is_scored_as_its_word():
    table = messy().assign(rents=np.where(messy()["kind"] == "rent", "True", "False"))
    fit = sample(pdm.logit(table, ["rents"], preprocess="woe"))
    expected = fit.predict(pd.DataFrame({"rents": ["True", "False"]}), plug_in=True)["plug_in"]
    assert expected[0] > 1.2 * expected[1]
    for connection in (sqlite3.connect(":memory:"), duckdb.connect()):
        with closing(connection) as database:
            for flag, value in zip(["TRUE", "FALSE"], expected):
                query = f"SELECT {pdm.to_sql(fit)} FROM (SELECT {flag} AS rents)"
                assert database.execute(query).fetchone()[0] == pytest.approx(value)
