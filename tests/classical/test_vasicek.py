import numpy as np
import pytest

import pd_models as pdm
from tests.fits import cohorts
from tests.support import reference


@pytest.mark.parametrize(
    ("rating", "pd", "rho"), [("BB", 0.010588, 0.0585), ("B", 0.050167, 0.0492)]
)
def test_maximum_likelihood(rating, pd, rho):
    result = pdm.classical.vasicek(reference("sp_1981_2000.csv").query("rating == @rating"))
    assert result.params["pd"] == pytest.approx(pd, abs=1e-6)
    assert result.params["rho"] == pytest.approx(rho, abs=1e-4)


def test_the_boundary_is_reported():
    table = reference("sp_1981_2000.csv").query("rating == 'BBB'")
    with pytest.warns(pdm.DataWarning, match="boundary at 0"):
        result = pdm.classical.vasicek(table)
    row = result.summary().loc["rho"]
    assert row["estimate"] == row["lower"] == 0 < row["upper"]
    assert np.isnan(row["se"])
    pooled = table["defaults"].sum() / table["obligors"].sum()
    assert result.predict(table)["mean"].iloc[0] == pytest.approx(pooled, rel=1e-5)


def test_no_default_has_no_maximum():
    with pytest.raises(pdm.InputError, match="Bayesian"):
        pdm.classical.vasicek(cohorts().assign(defaults=0))
