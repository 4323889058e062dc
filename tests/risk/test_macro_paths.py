"""Where the drivers explain the whole factor, a path of them leaves nothing to chance."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.special import expit

import pd_models as pdm
from tests.edited_fits import with_draws
from tests.fits import saved_fit

HISTORY = pdm.datasets.us_macro()[["year", "unemployment_change"]]
PATH = pd.DataFrame({"year": [2026, 2027, 2028], "unemployment_change": [3.0, -1.0, 1.5]})
LOAN = pd.DataFrame({"age": [1], "score": 680, "product": "car"})
MATRIX = np.array([[0.9, 0.07, 0.02, 0.01], [0.05, 0.82, 0.08, 0.05], [0.01, 0.14, 0.6, 0.25]])
RHO = 0.1


def standardised_path():
    past = HISTORY["unemployment_change"]
    return ((PATH["unemployment_change"] - past.mean()) / past.std(ddof=0)).to_numpy()


def driven_loans():
    """Unemployment raises defaults and lowers prepayments. Features and age do nothing."""
    default = {"intercept": -3, "sigma_period": 0.5, "macro_beta": -1}
    prepayment = {"intercept": -1, "sigma_period": 0.8, "macro_beta": 1}
    both = {"effect": 0, "macro_share": 1}
    values = default | both | {f"prepaid::{name}": x for name, x in (prepayment | both).items()}
    return with_draws(saved_fit("lifetime_logit"), values)


def marginal_pds():
    default = expit(-3 + 0.5 * standardised_path())
    prepayment = expit(-1 - 0.8 * standardised_path())
    still_open = np.cumprod((1 - default) * (1 - prepayment))
    return default * np.r_[1, still_open[:-1]]


def test_prepayment_follows_the_path_in_a_term_structure():
    table = pdm.risk.term_structure(driven_loans(), 3, rows=LOAN, macro=PATH)
    np.testing.assert_allclose(table["marginal_mean"], marginal_pds())


def test_prepayment_follows_the_path_in_a_credit_loss():
    options = {"maturity": 3, "rows": LOAN, "macro": PATH, "progressbar": False}
    loss = pdm.risk.expected_credit_loss(driven_loans(), 100, 0.4, **options)
    assert loss["mean"].item() == pytest.approx(40 * marginal_pds().sum())


def test_a_path_may_begin_with_the_fitted_years():
    whole = pd.concat([HISTORY.tail(4), PATH])
    table = pdm.risk.term_structure(driven_loans(), 3, rows=LOAN, macro=whole)
    np.testing.assert_allclose(table["marginal_mean"], marginal_pds())


def driven_grades():
    values = {"transition": MATRIX, "rho": RHO, "macro_beta": -1, "macro_share": 1}
    return with_draws(saved_fit("migration"), values)


def matrix_at(factor):
    """With the row of default. Each state takes a slice of a normal asset value."""
    limits = stats.norm.ppf(1 - MATRIX.cumsum(axis=1)[:, :-1])
    worse = stats.norm.cdf(limits, np.sqrt(RHO) * factor, np.sqrt(1 - RHO))
    return np.vstack([-np.diff(worse, prepend=1, append=0), [0, 0, 0, 1]])


def square(table):
    return table["mean"].unstack(sort=False)


def test_a_matrix_under_a_path_is_the_product_of_its_years():
    first, second, _ = map(matrix_at, -standardised_path())
    found = square(pdm.transition_matrix(driven_grades(), 2, macro=PATH))
    np.testing.assert_allclose(found, (first @ second)[:-1])


def test_half_of_a_year_under_a_path_is_the_root_of_its_matrix():
    first, second, _ = map(matrix_at, -standardised_path())
    found = square(pdm.transition_matrix(driven_grades(), 1.5, macro=PATH))
    np.testing.assert_allclose(found, (first @ linalg.sqrtm(second))[:-1])


def test_a_quantile_sets_a_migrations_first_year():
    table = pdm.risk.term_structure(driven_grades(), 1, quantile=0.01)
    np.testing.assert_allclose(table["mean"], matrix_at(stats.norm.ppf(0.01))[:-1, -1])
