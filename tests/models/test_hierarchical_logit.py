import tracemalloc

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import pd_models as pdm
from tests.fits import FEATURES, firms, firms_fit, sample
from tests.support import (
    Z,
    assert_converged,
    assert_mean,
    assert_moments,
    assert_same_posterior,
    fixed_fit,
    reference,
)


def test_dr_and_nuts_agree_on_every_mean_and_sd():
    nuts = firms_fit()
    dr = sample(nuts.model, "dr")
    assert_converged(dr)
    assert_same_posterior(nuts, dr, nuts.parameters)


def test_the_density_is_the_papers():
    table = firms()
    model = pdm.hierarchical_logit(table, FEATURES, priors="paper")
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    alpha, beta = np.array(table.attrs["alpha"]), np.array(table.attrs["beta"])
    x = table[FEATURES].to_numpy()
    point = {"beta": beta, "mu_alpha": -5.0, "sigma2_alpha": 2.0}
    point["alpha_std"] = alpha + x.mean(axis=0) @ beta
    expected = (
        stats.bernoulli.logpmf(table["default"], table["true_pd"]).sum()
        + stats.norm.logpdf(alpha, -5, np.sqrt(2)).sum()
        + stats.norm.logpdf([*beta, -5], 0, 8).sum()
        + stats.gamma.logpdf(2, 25 / 9, scale=9 / 5)
    )
    assert plain.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected)


@pytest.mark.parametrize("sampler", ["nuts", "drhmc"])
def test_whitening_leaves_the_posterior_exact(sampler):
    """Against importance sampling from the prior, which shares no code with the model."""
    table = pd.DataFrame({"sector": list("aaaaabbbbbbb"), "default": [0] * 8 + [1] * 4})
    fit = sample(pdm.hierarchical_logit(table, []), sampler, draws=4000)
    rng, n = np.random.default_rng(0), 4_000_000
    variance, mu = rng.gamma(25 / 9, 9 / 5, n), rng.normal(0, 8, n)
    a, b = mu + np.sqrt(variance) * rng.standard_normal((2, n))
    weights = expit(-a) ** 5 * expit(b) ** 4 * expit(-b) ** 3
    weights /= weights.sum()
    posterior = fit.idata.posterior
    for draws, prior in [(posterior["alpha"][..., 0], a), (posterior["sigma2_alpha"], variance)]:
        mean = weights @ prior
        sd = np.sqrt(weights @ (prior - mean) ** 2)
        assert_moments(draws, mean, sd, slack=Z * sd * np.sqrt(weights @ weights))


@pytest.mark.slow
def test_intervals_cover_the_truth_as_often_as_they_should():
    covered = []
    for seed in range(15):
        table = pdm.datasets.simulate_portfolio(random_seed=100 + seed)
        summary = sample(pdm.hierarchical_logit(table, FEATURES)).summary(prob=0.8).iloc[:11]
        truth = table.attrs["alpha"] + table.attrs["beta"]
        covered.append(np.mean((summary["lower"] < truth) & (summary["upper"] > truth)))
    assert abs(np.mean(covered) - 0.8) < 3 * stats.sem(covered)


@pytest.mark.slow
@pytest.mark.parametrize("sector", ["addr_state", "verification_status"])
@pytest.mark.parametrize("priors", ["default", "paper"])
def test_it_converges_in_raw_units_with_3_sectors_or_50(sector, priors):
    loans, features = pdm.datasets.lending_club(), ["annual_inc", "revol_util", "term"]
    assert_converged(sample(pdm.hierarchical_logit(loans, features, sector, priors=priors)))


def test_it_converges_on_sectors_of_5_rows():
    table = firms().iloc[2000:2250].assign(sector=np.arange(250) // 5)
    assert_converged(sample(pdm.hierarchical_logit(table, FEATURES)))


def test_pds_do_not_depend_on_units_or_origin():
    moved = firms().assign(x1=lambda t: t["x1"] * 1e6 + 3e7, x2=lambda t: t["x2"] + 2000)
    ours = sample(pdm.hierarchical_logit(moved, FEATURES)).predict_draws(moved.iloc[[70]])
    theirs = firms_fit().predict_draws(firms().iloc[[70]]).to_numpy()
    error = theirs.std() / np.sqrt(1000)
    assert_mean(ours.to_numpy().reshape(4, -1), theirs.mean(), slack=Z * error)


def test_cbpp_lands_near_lme4():
    herds = reference("lme4_cbpp.csv")
    cows = herds.loc[herds.index.repeat(herds["size"])]
    cows["default"] = cows.groupby(level=0).cumcount() < cows["incidence"]
    cows["period"] = cows["period"].astype("category")
    summary = sample(pdm.hierarchical_logit(cows, ["period"], "herd")).summary()
    effects = summary.loc[["mu_alpha", *(f"beta[period[{i}]]" for i in (2, 3, 4))]]
    assert (abs(effects["mean"] - [-1.399, -0.992, -1.129, -1.580]) < effects["sd"] / 2).all()
    assert summary.loc["sigma2_alpha", "lower"] < 0.412 < summary.loc["sigma2_alpha", "upper"]


def test_priors_can_be_replaced_and_an_expert_can_set_a_sectors():
    table = firms().iloc[::20].assign(x1=lambda t: t["x1"] + 10 * t["sector"])
    model = pdm.hierarchical_logit(
        table,
        ["x1", "x2"],
        beta_prior={"x1": pz.Normal(1, 0.5), "x2": pz.HalfNormal(1)},
        mu_prior=pz.StudentT(4, -4, 1),
        sector_priors={2: (0.02, 0.005)},
    )
    options = {"var_names": ["alpha", "beta"], "compile_kwargs": {"mode": "FAST_COMPILE"}}
    prior = pm.sample_prior_predictive(4000, model=model, random_seed=1, **options).prior
    typical = table[table["sector"] == 2][["x1", "x2"]].mean().to_numpy()
    pds = expit(prior["alpha"].sel(sector=2).values + prior["beta"].values @ typical)
    assert_moments(pds, 0.02, 0.005, slack=2e-4)  # a logit-normal is not quite a Beta
    assert (prior["beta"].sel(feature="x2") > 0).all()
    assert_mean(prior["beta"].sel(feature="x1"), 1 / table["x1"].std(ddof=0))


@pytest.fixture
def fixed():
    table = pd.DataFrame({"sector": ["a", "b", "b"], "x": [0.0, 1, 5], "default": [0, 1, 0]})
    model = pdm.hierarchical_logit(table, ["x"])
    return fixed_fit(
        model, 20_000, alpha=[-3.0, -2.0], beta=[0.5], mu_alpha=-4.0, sigma2_alpha=0.25
    )


def test_prediction_on_a_fixed_posterior(fixed):
    rows = pd.DataFrame({"sector": ["b", "new", "a"], "x": [2.0, 0, -2]}, index=["p", "q", "p"])
    before, result = rows.copy(), fixed.predict(rows, plug_in=True)
    assert list(result.index) == ["p", "q", "p"]
    np.testing.assert_allclose(result["plug_in"], expit([-1, -4, -4]))
    np.testing.assert_allclose(result.iloc[0, :4], [expit(-1), 0, expit(-1), expit(-1)], atol=1e-12)
    assert_moments(np.log(1 / fixed.predict_draws(rows).iloc[[1]] - 1), 4, 0.5)
    with pytest.warns(pdm.DataWarning, match="unseen"):
        assert fixed.predict(rows.iloc[[1]]).equals(result.iloc[[1], :4])
    assert rows.equals(before)


def test_prediction_never_holds_rows_by_draws():
    fit, table = firms_fit(), firms()
    assert max(values.size for values in fit.idata.posterior.values()) == 4000 * 7
    tracemalloc.start()
    result = fit.predict(table, prob=0.8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(table) * 4000 * 8 / 2
    draws = fit.predict_draws(table.tail(3)).to_numpy()
    expected = [draws.mean(1), draws.std(1, ddof=1), *np.quantile(draws, [0.1, 0.9], axis=1)]
    np.testing.assert_allclose(result.tail(3).T, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(x1=t["x1"].mask(t.index == 7)), r"'x1' has missing .* row 7 .* Fill"),
        (lambda t: t.assign(x1=t["x1"].mask(t.index < 5, np.inf)), r"rows 0 \(inf\), .* 2 more"),
        (lambda t: t.assign(default=t["default"] * 2), "'default' has labels other than"),
        (lambda t: t.assign(default=t["default"].mask(t.index == 3)), "'default' has missing"),
        (lambda t: t.assign(sector=t["sector"].mask(t.index == 3)), "'sector' has missing"),
        (lambda t: t.assign(x2=1.5), "'x2' is constant"),
        (lambda t: t.assign(x2=100 * t["x1"] + 1), "'x2' duplicates 'x1'"),
        (lambda t: t.rename(columns={"x4": "x_4"}), "no column 'x4'. Did you mean 'x_4'"),
        (lambda t: pd.concat([t, t["x1"]], axis=1), "2 columns are named 'x1'"),
        (lambda t: t.assign(x1=t["x1"].astype(object).mask(t.index == 9, "tbc")), "row 9 .'tbc'"),
        (lambda t: t.iloc[:0], "no rows"),
        (lambda t: t.to_numpy(), "Expected a pandas DataFrame"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.hierarchical_logit(change(firms()), FEATURES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": "x1"}, "must be a list"),
        ({"features": ["x1", "X1 "]}, "listed twice"),
        ({"features": ["default"]}, "another role"),
        ({"default_value": "bad"}, "never has the value 'bad'"),
        ({"sigma2_prior": pz.Normal(0, 1)}, "sigma2_prior ranges from -inf"),
        ({"mu_prior": stats.norm()}, "must be a PreliZ distribution"),
        ({"beta_prior": {"x9": pz.Normal(0, 1)}}, "beta_prior names 'x9'"),
        ({"sector_priors": {9: (0.01, 0.01)}}, "not among the sectors"),
        ({"sector_priors": {1: (2, 1)}}, "looks like per cent"),
        ({"sector_priors": {1: (0.01, 0.2)}}, "has an sd below"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.hierarchical_logit(firms(), **{"features": FEATURES} | options)
