import numpy as np
import pytest
from scipy import stats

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


def test_the_pds_interval_is_its_profile_likelihoods():
    table = pdm.datasets.agency_cohorts("sp", rating="BBB")
    result = pdm.classical.vasicek(table)
    factor = np.linspace(-8, 8, 801)[:, None]
    weights = stats.norm.pdf(factor[:, 0]) / stats.norm.pdf(factor).sum()

    def loglik(pd, rho):
        pds = stats.norm.cdf((stats.norm.ppf(pd) - rho**0.5 * factor) / (1 - rho) ** 0.5)
        return np.log(weights @ stats.binom.pmf(table["defaults"], table["obligors"], pds)).sum()

    for end in result.summary().loc["pd", ["lower", "upper"]]:
        best = max(loglik(end, rho) for rho in np.linspace(0, 0.9, 91))
        assert 2 * (result.loglik - best) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)
