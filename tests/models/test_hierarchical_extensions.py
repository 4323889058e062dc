import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import pd_models as pdm
from pd_models.results.fit import fitted as inside
from tests.fits import sample
from tests.support import assert_converged, assert_moments, fixed_fit

BOTH = {"varying_slopes": True, "year": "year"}


@pytest.fixture(scope="module")
def simulated():
    rng, rows = np.random.default_rng(0), 12_000
    sector, year, x = (
        rng.integers(6, size=rows),
        rng.integers(10, size=rows),
        rng.normal(3, 2, rows),
    )
    lags = np.abs(np.subtract.outer(range(10), range(10)))
    truth = {"alpha": rng.normal(-4, 0.7, 6), "beta_sector": rng.normal(0.4, 0.15, 6)}
    truth["year_effect"] = rng.multivariate_normal(np.zeros(10), 0.16 * 0.5**lags)
    pds = expit(
        truth["alpha"][sector] + truth["beta_sector"][sector] * x + truth["year_effect"][year]
    )
    return pd.DataFrame(
        {"sector": sector, "year": year, "x": x, "default": rng.random(rows) < pds}
    ), truth


@pytest.mark.slow
def test_sector_slopes_and_year_effects_are_recovered(simulated):
    table, truth = simulated
    fit = sample(pdm.hierarchical_logit(table, ["x"], **BOTH))
    assert_converged(fit)
    for name, values in truth.items():
        draws = inside(fit).posterior[name].reshape(4000, -1)
        assert np.abs((draws.mean(axis=0) - values) / draws.std(axis=0)).max() < 3.5
        assert stats.pearsonr(draws.mean(axis=0), values).statistic > 0.85
    rows = table.head(5)
    posterior = inside(fit).posterior
    logits = posterior["alpha"][:, rows["sector"]] + posterior["year_effect"][:, rows["year"]]
    logits += posterior["beta_sector"][:, rows["sector"], 0] * rows["x"].to_numpy()
    np.testing.assert_allclose(fit.predict_draws(rows).T, expit(logits))


def test_the_fused_sum_is_the_plain_one(simulated):
    model = pdm.hierarchical_logit(simulated[0], ["x"], sector_priors={1: (0.05, 0.02)}, **BOTH)
    point = model.initial_point()
    total, terms = (model.compile_logp(sum=s, mode="FAST_COMPILE")(point) for s in (True, False))
    assert total == pytest.approx(sum(np.sum(term) for term in terms), rel=1e-10)


def test_a_new_sector_in_a_new_year_draws_from_the_population(simulated):
    table = simulated[0]
    values = {"alpha": np.zeros(6), "beta": [0.5], "mu_alpha": -4.0, "sigma2_alpha": 0.09}
    values |= {"beta_sector": np.zeros((6, 1)), "sigma_beta": [0.2], "sigma_year": 0.5, "tau": 0.6}
    model = pdm.hierarchical_logit(table, ["x"], **BOTH)
    fit = fixed_fit(model, 20_000, year_effect=np.ones(10), **values)
    with pytest.warns(pdm.DataWarning, match="unseen"):
        draws = fit.predict_draws(pd.DataFrame({"sector": ["new"], "year": [10], "x": [7.0]}))
    distance = (7 - table["x"].mean()) / table["x"].std(ddof=0)
    assert_moments(
        logit(draws), -4 + 3.5 + 0.6, np.sqrt(0.09 + (0.2 * distance) ** 2 + 0.25 * 0.64)
    )


@pytest.mark.parametrize("sigma", [0.1, 0.5, 1.5])
def test_risk_gets_the_long_run_pd_whatever_the_year(simulated, sigma):
    values = {"alpha": np.full(6, -4), "beta": [0.5], "mu_alpha": -4.0, "sigma2_alpha": 0.09}
    values |= {"year_effect": np.linspace(-1, 1, 10), "sigma_year": sigma, "tau": 0.6}
    fit = fixed_fit(pdm.hierarchical_logit(simulated[0], ["x"], year="year"), **values)
    rows = pd.DataFrame({"sector": 1, "year": [0, 9, 30], "x": 1.0})
    long_run = stats.norm(-3.5, sigma).expect(expit)
    for given in (rows, rows.drop(columns="year")):
        weights, stressed = (
            pdm.risk.risk_weight(fit, rows=given),
            pdm.risk.stressed_pd(fit, 0.01, rows=given),
        )
        np.testing.assert_allclose(weights["mean"], pdm.risk.risk_weight(long_run), rtol=1e-6)
        np.testing.assert_allclose(
            stressed["mean"], pdm.risk.stressed_pd(long_run, 0.01), rtol=1e-6
        )
    np.testing.assert_allclose(fit.predict(rows)["mean"][:2], expit([-4.5, -2.5]))
