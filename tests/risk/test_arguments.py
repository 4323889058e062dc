"""What the risk functions take and give back, and what they refuse to ignore."""

import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from pd_models import risk
from tests.fits import saved_fit

QUICK = {"confidence": 0.9, "scenarios": 200, "random_seed": 1, "progressbar": False}
BOOK = pd.DataFrame({"pd": [0.01, 0.02], "grade": [2, 1]}, ["x", "y"])


def test_a_result_is_labelled_exactly_when_an_argument_is():
    expected = risk.risk_weight([0.01, 0.02])
    assert isinstance(risk.risk_weight(0.01), float)
    assert isinstance(risk.risk_weight(0.01, lgd=[0.4, 0.5]), np.ndarray)
    for weights in [
        risk.risk_weight([0.01, 0.02], lgd=pd.Series(0.45, BOOK.index)),
        risk.risk_weight("pd", rows=BOOK),
        risk.risk_weight(BOOK["pd"][::-1], rows=BOOK),
    ]:
        assert weights.to_dict() == dict(zip("xy", expected))


def test_groups_keep_their_labels_so_that_tables_join():
    assert risk.capital("pd", 100, rows=BOOK, by="grade").index.tolist() == ["total", 2, 1]
    assert risk.capital(0.01, 100, by=["a", "b"]).index.tolist() == ["total", "a", "b"]
    history = pd.DataFrame({"year": 1, "rating": [1, 2], "obligors": 100, "defaults": [1, 3]})
    both = risk.long_run_average(history, by="rating"), risk.most_prudent_pd(history)
    assert pd.concat(both, axis=1).shape == (2, 2)
    for fit in map(saved_fit, ["pd_curve", "rating_vasicek"]):
        assert risk.risk_weight(fit).index.name == risk.compare_bounds(fit).index.name == "rating"


def test_a_fit_without_a_factor_takes_basels_correlation():
    fit = saved_fit("binomial")
    assert risk.stressed_pd(fit, 0.001).equals(risk.stressed_pd(fit, 0.001, rho="basel"))
    for call in [
        lambda: risk.point_in_time(fit),
        lambda: risk.term_structure(fit, quantile=0.01),
        lambda: risk.portfolio_loss(fit, 1, obligors=9, point_in_time=True, **QUICK),
    ]:
        with pytest.raises(pdm.InputError, match="with a systematic factor"):
            call()


def test_a_fits_own_portfolio_has_its_counts_or_asks_for_them():
    curve = saved_fit("pd_curve")
    given = risk.portfolio_loss(curve, 1, obligors=curve.data["obligors"], **QUICK)
    assert risk.portfolio_loss(curve, 1, **QUICK).summary.equals(given.summary)
    with pytest.raises(pdm.InputError, match="obligors="):
        risk.portfolio_loss(saved_fit("vasicek"), 1, **QUICK)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.stressed_pd(0.01, 0.999), "good year.*0.001"),
        (lambda: risk.term_structure(0.01, quantile=0.99), "good year"),
        (lambda: risk.risk_weight(0.01, maturity=60), "months"),
        (lambda: risk.risk_weight(0.01, sales=1e7), "EUR million"),
        (lambda: pdm.validation.population_stability([0.5, 0.5], [0.1, 0.9]), "counts=True"),
    ],
)
def test_likely_slips_warn(call, message):
    with pytest.warns(pdm.DataWarning, match=message):
        call()


def test_no_argument_is_ignored():
    with pytest.raises(pdm.InputError, match="last_factor plays no part"):
        risk.term_structure(0.01, last_factor=-3)
    with pytest.raises(pdm.InputError, match="tau plays no part"):
        risk.most_prudent_pd(saved_fit("pd_curve").data, rho=0.12, tau=0.8)


def test_no_seed_draws_afresh():
    fit = saved_fit("vasicek_ar1")
    assert not fit.forecast(random_seed=None).equals(fit.forecast(random_seed=None))


def test_a_segment_named_like_a_total_is_kept():
    table = pd.DataFrame({"year": 1, "s": ["Retail", "All other"], "obligors": [100, 50]})
    with pytest.warns(pdm.DataWarning, match="named like a total"):
        rates = risk.long_run_average(table.assign(defaults=1), by="s")
    assert rates.to_dict() == {"Retail": 0.01, "All other": 0.02}
