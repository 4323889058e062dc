"""Reference values were computed apart from the library, on scores 1 to 17."""

import numpy as np
import pytest
from scipy.special import boxcox, expit

import pd_models as pdm
from tests.fits import grades


def curve(year, form):
    return pdm.classical.pd_curve(pdm.datasets.sp_grades(year), form)


@pytest.mark.parametrize(
    ("year", "params", "errors", "loglik"),
    [
        (2011, [-22.7074, 1.2293], [2.528, 0.1571], -12.955),
        (2012, [-25.2049, 1.4076], [2.305, 0.1423], -17.296),
    ],
)
def test_logistic(year, params, errors, loglik):
    result = curve(year, "logistic")
    np.testing.assert_allclose(result.params, params, atol=1e-4)
    np.testing.assert_allclose(result.se, errors, rtol=5e-4)
    assert result.loglik == pytest.approx(loglik, abs=5e-4)
    assert result.aic == pytest.approx(4 - 2 * loglik, abs=1e-3)


def test_the_papers_2012_scores_give_its_intercept():
    table = pdm.datasets.sp_grades(2012).assign(score=[1, 2, *range(4, 19)])
    assert pdm.classical.pd_curve(table).params["beta0"] == pytest.approx(-26.612, abs=1e-3)


@pytest.mark.parametrize(
    ("year", "lam", "loglik"), [(2011, 3.564, -11.221), (2012, 4.467, -14.560)]
)
def test_box_cox(year, lam, loglik):
    result = curve(year, "boxcox")
    assert result.params["lam"] == pytest.approx(lam, abs=1e-3)
    assert result.loglik == pytest.approx(loglik, abs=5e-4)
    (_, slope, lam), x = result.params, np.arange(1.0, 18)
    term, table = boxcox(x, lam), pdm.datasets.sp_grades(year)
    jacobian = np.array([x**0, term, slope * (x**lam * np.log(x) - term) / lam])
    pds = result.predict(table)["mean"].to_numpy()
    information = (jacobian * table["obligors"].to_numpy() * pds * (1 - pds)) @ jacobian.T
    np.testing.assert_allclose(result.se, np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-4)


def test_the_printed_2011_box_cox_coefficients_are_no_fit():
    assert expit(-13.966 + 5.739 * (12**0.485 - 1) / 0.485) > 0.999
    assert curve(2011, "boxcox").predict(grades())["mean"].max() < 0.2


def test_piecewise_2011():
    with pytest.warns(pdm.DataWarning, match="kink"):
        result = curve(2011, "piecewise")
    assert result.params["knot"] == pytest.approx(13)
    assert result.loglik == pytest.approx(-10.854, abs=5e-4)


def test_piecewise_2012_has_a_singular_hessian():
    with pytest.warns(pdm.DataWarning, match="singular.*Bayesian"):
        result = curve(2012, "piecewise")
    assert result.loglik == pytest.approx(-11.577, abs=5e-4)
    assert result.summary().loc["knot", "upper"] == pytest.approx(17)  # level from 16 on
    assert result.se.isna().all()


@pytest.mark.parametrize("form", ["logistic", "piecewise", "boxcox"])
def test_defaults_in_the_worst_grade_alone_are_separated(form):
    with pytest.warns(pdm.DataWarning, match="separated.*Bayesian"):
        result = pdm.classical.pd_curve(grades().assign(defaults=[0] * 16 + [20]), form)
    assert result.se.isna().all()
