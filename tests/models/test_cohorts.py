"""Models I, II and III. Reference values are from quadrature and grid integration."""

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

import pd_models as pdm
from tests.fits import cohorts, cohorts_fit, sample
from tests.priors.test_expert import papers
from tests.support import (
    Z,
    assert_converged,
    assert_mean,
    assert_moments,
    assert_same_posterior,
    fixed_fit,
    reference,
)

ONE_COHORT = pd.DataFrame({"year": [2009], "obligors": [2642], "defaults": [24]})
PRIORS = {"pd_prior": pz.Beta(1, 19), "rho_prior": pz.Beta(12.6, 50.4)}
# (mean, sd) of pd, rho and tau, and next year's mean PD
EXACT = {
    ("A", "II"): [(0.00084, 0.00051), (0.1946, 0.0488)],
    ("A", "III"): [(0.00216, 0.00433), (0.1985, 0.0496), (0.044, 0.678), 0.00076],
    ("BB", "II"): [(0.01423, 0.00407), (0.1555, 0.0389)],
    ("BB", "III"): [(0.01779, 0.01036), (0.1703, 0.0442), (0.321, 0.480), 0.01391],
    ("B", "II"): [(0.05605, 0.01010), (0.1315, 0.0346)],
    ("B", "III"): [(0.05761, 0.02470), (0.1704, 0.0465), (0.738, 0.199), 0.06938],
    ("CEREP", "II"): [(0.00662, 0.00199), (0.1807, 0.0376)],
    ("CEREP", "III"): [(0.00874, 0.00548), (0.1893, 0.0427), (0.543, 0.206), 0.00405],
}
MODELS = {"II": pdm.vasicek, "III": pdm.vasicek_ar1}


def series(name):
    years = np.arange(2000, 2020)
    if name == "CEREP":
        return cohorts()
    if name == "no default":
        return pd.DataFrame({"year": years, "obligors": 500, "defaults": 0})
    if name == "three years":
        return pd.DataFrame({"year": years[:3], "obligors": 400, "defaults": [2, 7, 3]})
    if name == "200,000":
        rng = np.random.default_rng(0)
        factor = rng.multivariate_normal(0 * years, 0.5 ** abs(years[:, None] - years))
        pds = ndtr((ndtri(0.01) - np.sqrt(0.15) * factor) / np.sqrt(0.85))
        table = {"year": years, "obligors": 200_000, "defaults": rng.binomial(200_000, pds)}
        return pd.DataFrame(table)
    return reference("sp_1981_2000.csv").query("rating == @name")


@pytest.mark.parametrize("sampler", ["nuts", "drhmc", "dr"])
@pytest.mark.parametrize(
    ("bandwidth", "mean", "sd", "interval"),
    [(0, 0.009563, 0.001536, (0.00676, 0.01247)), (0.005, 0.009487, 0.001732, (0.00635, 0.01312))],
)
def test_model_one_under_the_experts_prior(sampler, bandwidth, mean, sd, interval):
    draws = sample(pdm.binomial(ONE_COHORT, papers(bandwidth)), sampler, draws=5000).idata.posterior
    assert_moments(draws["pd"], mean, sd, slack=5e-7)
    assert_mean(draws["pd"] < interval[0], 0.025, slack=1e-3)
    assert_mean(draws["pd"] > interval[1], 0.025, slack=1e-3)


def test_model_one_is_conjugate():
    fit, defaults = sample(pdm.binomial(cohorts())), cohorts()["defaults"].sum()
    exact = stats.beta(0.5 + defaults, 4.5 + cohorts()["obligors"].sum() - defaults)
    assert_moments(fit.idata.posterior["pd"], exact.mean(), exact.std())
    assert fit.forecast(2)["mean"].tolist() == pytest.approx([fit.summary()["mean"]["pd"]] * 2)


@pytest.mark.parametrize("sampler", ["nuts", "drhmc", "dr"])
@pytest.mark.parametrize(("name", "model"), EXACT)
def test_posteriors_match_the_grid(name, model, sampler):
    fit = sample(MODELS[model](series(name), **PRIORS), sampler, draws=2500)
    for parameter, (mean, sd) in zip(["pd", "rho", "tau"], EXACT[name, model]):
        assert_moments(fit.idata.posterior[parameter], mean, sd, slack=0.02 * sd + 5e-6)
    if model == "III":
        draws = fit.predict_draws(pd.DataFrame({"year": [series(name)["year"].max() + 1]}))
        next_year, row = EXACT[name, model][-1], fit.forecast().iloc[0]
        assert_mean(draws.to_numpy().reshape(4, -1), next_year, slack=0.02 * row["sd"])
        assert abs(row["mean"] - next_year) < (0.02 + Z / np.sqrt(10_000)) * row["sd"]


@pytest.mark.parametrize("priors", [{}, PRIORS], ids=["default priors", "reference priors"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["A", "BB", "B", "CEREP", "200,000", "no default", "three years"])
def test_no_sampler_needs_tuning(name, model, priors):
    fit = sample(MODELS[model](series(name), **priors))
    assert_converged(fit)
    scalars = [parameter for parameter in ("pd", "rho", "tau") if parameter in fit.parameters]
    assert min(az.ess(fit.idata, var_names=scalars).values()) >= 1000


def test_a_missing_year_is_a_gap_and_order_does_not_matter():
    missing = cohorts()["year"].isin([2009, 2010])
    absent = sample(pdm.vasicek_ar1(cohorts()[~missing].iloc[::-1]), draws=2000)
    blank = cohorts().assign(obligors=lambda t: t["obligors"] * ~missing)
    empty = sample(pdm.vasicek_ar1(blank.assign(defaults=blank["defaults"] * ~missing)), draws=2000)
    assert_same_posterior(absent, empty, ["pd", "rho", "tau"])
    bridged = absent.predict_draws(pd.DataFrame({"year": [2009]})).to_numpy()
    latent = empty.idata.posterior["conditional_pd"].sel(year=2009)
    assert_mean(latent, bridged.mean(), slack=Z * bridged.std() / np.sqrt(2000))


@pytest.mark.parametrize(("stationary", "variance"), [(True, 1), (False, 1 / (1 - 0.6**2))])
def test_the_factors_prior(stationary, variance):
    table = pd.DataFrame({"year": [2000, 2001, 2004], "obligors": 100, "defaults": [0, 9, 1]})
    model = pdm.vasicek_ar1(table, tau_prior=pz.Uniform(0.5999, 0.6001), stationary=stationary)
    x = pm.draw(model["factor"], 5000, random_seed=1, mode="FAST_COMPILE").T[:, None]
    assert_mean(x[2] ** 2, variance)
    assert_mean(x[0] * x[1], 0.6 * variance)
    assert_mean(x[1] * x[2], 0.6**3 * variance)


@pytest.mark.parametrize(
    "options", [{"stationary": False}, {"rho": 0.2}, {"rho": "basel"}], ids=str
)
def test_prediction_agrees_with_the_models_own_graph(options):
    model = pdm.vasicek_ar1(cohorts(), **options)
    prior = pm.sample_prior_predictive(
        20, model=model, compile_kwargs={"mode": "FAST_COMPILE"}, random_seed=1
    )
    prior["posterior"] = prior["prior"]
    with pytest.warns(pdm.ConvergenceWarning):
        predicted = pdm.Fit(model, prior).predict_draws()
    np.testing.assert_allclose(predicted.T, prior.prior["conditional_pd"][0], rtol=1e-8)
    if options.get("rho") == "basel":
        weight = (1 - np.exp(-50 * prior.prior["pd"])) / (1 - np.exp(-50))
        np.testing.assert_allclose(prior.prior["rho"], 0.12 * weight + 0.24 * (1 - weight))


def test_the_likelihood_is_finite_far_out():
    model = pdm.vasicek(ONE_COHORT)
    pointwise = pm.logp(model["defaults"].owner.op(*model["defaults"].owner.inputs), [24])
    point = {model["pd"]: 0.5, model["rho"]: 0.5, model["factor"]: [-9.0]}  # z = 9
    expected = stats.binom.logpmf(24, 2642, 0.5) + 2642 * np.log(2) + 2618 * stats.norm.logsf(9)
    assert pointwise.eval(point, mode="FAST_COMPILE")[0] == pytest.approx(expected)


def test_forecast_on_a_fixed_posterior():
    values = {"pd": 0.01, "rho": 0.2, "tau": 0.7, "factor": [-2.0], "conditional_pd": [0.0]}
    table = fixed_fit(pdm.vasicek_ar1(ONE_COHORT), **values).forecast(40, obligors=1000)
    error = Z * table["sd"] / np.sqrt(40_000)

    def conditional(x):
        return ndtr((ndtri(0.01) - np.sqrt(0.2) * x) / np.sqrt(0.8))

    def mean_after(x, years):
        carried = 0.7**years
        return ndtr((ndtri(0.01) - np.sqrt(0.2) * carried * x) / np.sqrt(1 - 0.2 * carried**2))

    assert table.index[0] == 2010
    assert (abs(table["mean"] - mean_after(-2, np.arange(1, 41))) < error).all()
    assert abs(table["mean"].iloc[-1] - 0.01) < error.iloc[-1]
    first = stats.norm(-1.4, np.sqrt(0.51))
    survival = first.expect(lambda x: (1 - conditional(x)) * (1 - mean_after(x, 1)))
    assert abs(table["cumulative_mean"].iloc[1] - (1 - survival)) < 2 * error.iloc[0]
    upper = table["defaults_upper"].iloc[0]
    level = quad(lambda x: first.pdf(x) * stats.binom.cdf(upper, 1000, conditional(x)), -8, 5)[0]
    assert level == pytest.approx(0.975, abs=Z * np.sqrt(0.025 / 40_000) + 0.001)


def test_rows_without_a_year_get_the_long_run_pd():
    predicted = cohorts_fit().predict(pd.DataFrame(index=["loan"]))
    assert predicted["mean"].iloc[0] == pytest.approx(cohorts_fit().summary()["mean"]["pd"])


def test_the_papers_priors_are_one_keyword_away():
    text = repr(pdm.vasicek_ar1(cohorts(), priors="paper"))
    assert "0.99: 0.02" in text
    assert "Beta(alpha=12.6, beta=50.4)" in text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: pdm.datasets.agency_cohorts("sp"), "a repeated year .* rating_vasicek"),
        (lambda t: t.assign(defaults=t["obligors"] + 1), "more defaults than obligors"),
        (lambda t: t.assign(defaults=-1), "negative counts"),
        (lambda t: t.assign(obligors=t["obligors"] + 0.5), "fractional counts"),
        (lambda t: t.assign(year=t["year"] + 0.5), "no whole year"),
        (lambda t: t.assign(year=t["year"].mask(t.index == 4)), "missing years in row 4"),
        (lambda t: t.assign(obligors=0, defaults=0), "nothing to fit"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.vasicek(change(cohorts()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 12}, "looks like per cent"),
        ({"rho": 0.1, "rho_prior": pz.Beta(2, 2)}, "not both"),
        ({"tau_prior": pz.Normal(0, 1)}, "between -1 and 1"),
        ({"pd_prior": pdm.ExpertPrior({0.5: 1.0}, upper=3)}, "never per cent"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.vasicek_ar1(cohorts(), **options)
