"""A lifetime logit's checks and long-run PDs, against direct computations."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import pd_models as pdm
from tests.edited_fits import with_draws
from tests.fits import saved_fit
from tests.released_pickles import unpickled
from tests.support import Z

PLAIN = "FAST_COMPILE"


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_horizons_auc_ranks_loans_by_their_pd_over_that_horizon(horizon):
    fit = saved_fit("lifetime_logit")
    loans = fit.data.groupby("loan").agg(
        age=("age", "min"),
        period=("period", "min"),
        score=("score", "first"),
        product=("product", "first"),
        lived=("age", "size"),
        default=("default", "max"),
        prepaid=("prepaid", "max"),
    )
    loans = loans.query("period <= 2023")  # so that the factor of all three years was fitted
    known = loans.query("lived >= @horizon or default + prepaid > 0")
    paths = pdm.risk.term_structure(fit, horizon, rows=known.drop(columns=["default", "prepaid"]))
    pds = paths["cumulative_mean"].groupby("loan").last()
    expected = roc_auc_score(known.eval("default == 1 and lived <= @horizon"), pds)
    scores = pdm.horizon_scores(fit, [horizon], fit.data[fit.data["loan"].isin(loans.index)])
    assert scores["auc"].item() == pytest.approx(expected)


def test_a_vintage_is_the_year_of_origination():
    months = ["2023-01", "2023-12", "2024-01", "2024-12"]
    loans = pd.DataFrame({"origination": months, "exit_age": [3, 5, 7, 11], "score": 680})
    rows = pdm.loan_periods(loans.assign(ltv=0.7, default=[0, 1, 0, 0], prepaid=0))
    curve = pdm.default_curve(unpickled("lifetime_monthly"), "vintage", rows)
    assert curve["at_risk"].to_dict() == {2023: 8, 2024: 18}
    assert curve["defaults"].to_dict() == {2023: 1, 2024: 0}


def test_a_loans_long_run_pd_is_its_average_over_the_cycle():
    values = {"intercept": -3, "effect": 0, "sigma_period": 0.9}
    fit = with_draws(saved_fit("lifetime_logit"), values)
    loan = pd.DataFrame({"age": [1], "score": 680, "product": "car"})
    found = pdm.risk.assign_grades(fit, {"A": 1}, rows=loan)["mean_pd"].item()
    assert found == pytest.approx(stats.norm(-3, 0.9).expect(expit), rel=1e-4)


def test_a_loans_coming_periods_share_the_surprises_that_last():
    """With a persistence near 1, next year's surprise is nearly all of the following year's."""
    values = {"intercept": -3, "effect": 0, "sigma_period": 0.5, "tau": 0.999}
    values |= {"factor": 0, "residual": 0, "macro_beta": 0, "macro_share": 0}
    fit = with_draws(saved_fit("lifetime_logit"), values)
    rows = pd.DataFrame({"age": 1, "period": [2045, 2046], "score": 680, "product": "car"})
    found = np.corrcoef(fit.predict_draws(rows))[0, 1]
    expected = 0.999 * np.sqrt((1 - 0.999**40) / (1 - 0.999**42))
    error = 1 / np.sqrt(fit.settings["chains"] * fit.settings["draws"] - 3)  # of Fisher's z
    assert abs(np.arctanh(found) - np.arctanh(expected)) < Z * error


def test_the_direction_of_a_feature_binds_default_alone():
    """Good borrowers prepay more often, so their prepayment cannot fall with their PD."""
    rows = pdm.loan_periods(pdm.datasets.simulate_loans(1000, random_seed=1))
    model = pdm.lifetime_logit(rows, ["score"], prepaid="prepaid", monotone={"score": "down"})
    for prefix, is_bound in {"": True, "prepaid::": False}.items():
        normals = np.random.default_rng(0).normal(size=len(model[f"{prefix}z"].eval(mode=PLAIN)))
        cells = pd.Series(index=model.coords[f"{prefix}cell"], dtype=float)
        rises = []
        for sign in (1, -1):
            cells[:] = model[f"{prefix}effect"].eval({f"{prefix}z": sign * normals}, mode=PLAIN)
            rises.append(np.diff(cells.filter(regex=r"score: \d")).max())
        assert (max(rises) <= 0) == is_bound


def test_the_sign_of_a_driver_binds_default_alone():
    model = pdm.lifetime_logit(
        saved_fit("lifetime_logit").data,
        ["score"],
        prepaid="prepaid",
        macro=pdm.datasets.us_macro()[["year", "unemployment_change"]],
        macro_signs={"unemployment_change": "up"},
    )
    betas = [model["macro_beta"], model["prepaid::macro_beta"]]
    default, prepayment = pm.draw(betas, 100, random_seed=1, mode=PLAIN)
    assert default.max() < 0
    assert prepayment.min() < 0 < prepayment.max()
