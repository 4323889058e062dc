"""A plain PyMC model's fit saves, loads, pickles and summarises."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pd_models as pdm
from tests.fits import cohorts, sample
from tests.support import assert_moments

COORDINATES = {
    "text": ["製", "é"],
    "dates": pd.date_range("2020", periods=2),
    "zoned": pd.date_range("2020", periods=2, tz="UTC"),
    "days": [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
    "periods": pd.period_range("2020", periods=2, freq="Q"),
    "pairs": pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]),
    "intervals": pd.interval_range(0, 2),
    "mixed": [None, "b"],
    "flags": [True, False],
}


@pytest.mark.parametrize("kind", COORDINATES)
def test_whatever_the_coordinates(kind, tmp_path):
    with pm.Model(coords={"table": COORDINATES[kind]}) as model:
        pm.Normal("y", pm.Normal("spec", dims="table"), 1, observed=np.ones(2), dims="table")
    fit = sample(model)
    assert_moments(fit.idata.posterior["spec"][..., 0], 0.5, 0.5**0.5)
    fit.save(tmp_path / "fit.nc")
    loaded, unpickled = pdm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))
    for other in (loaded, unpickled, pdm.Fit(unpickled.model, loaded.idata)):
        assert other.summary().equals(fit.summary())
    with pytest.raises(pdm.InputError, match="was not saved"):
        _ = loaded.model


def test_pymcs_own_attributes_are_not_shadowed():
    model = pdm.binomial(cohorts())
    assert model.table().row_count == pm.printing.model_table(model).row_count
    ours = set(vars(model)) - set(vars(pm.Model())) - set(model.named_vars)
    assert not ours & set(dir(pm.Model))
