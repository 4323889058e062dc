import arviz as az
import numpy as np
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import pd_models as pdm
from pd_models.inference.model_comparison import pointwise_loo
from tests.fits import cohorts, cohorts_fit, firms_fit, sample, saved_fit
from tests.support import Z, mcse


@pytest.mark.parametrize("factory", [pdm.vasicek, pdm.vasicek_ar1])
@pytest.mark.slow
def test_loo_matches_exact_refits(factory):
    table = cohorts().iloc[:12]
    loo = pointwise_loo(sample(factory(table), draws=4000))
    for i, row in table.iterrows():
        pds = sample(factory(table.drop(index=i)), draws=2000).predict_draws(table.loc[[i]])
        chances = stats.binom.pmf(row["defaults"], row["obligors"], pds).reshape(4, -1)
        # The refit's error dominates, since it averages over the factor by simulation.
        error = np.sqrt(2) * mcse(chances)
        assert abs(np.exp(loo.loc[row["year"], "elpd"]) - chances.mean()) < Z * error


def test_without_a_latent_factor_it_is_arvizs_loo():
    fit = sample(pdm.binomial(cohorts().query("defaults < 5")))
    expected = az.loo(pm.compute_log_likelihood(fit.idata, model=fit.model, progressbar=False))
    row = pdm.compare_models({"I": fit}).loc["I"]
    np.testing.assert_allclose(
        list(row[["elpd", "se", "p_loo"]]), [expected.elpd, expected.se, expected.p], rtol=1e-3
    )


def test_unreliable_units_are_named():
    outlier = cohorts().assign(defaults=lambda t: t["defaults"].mask(t["year"] == 2005, 400))
    with pytest.warns(pdm.DataWarning, match="unreliable.*2005"):
        table = pdm.compare_models({"I": sample(pdm.binomial(outlier))})
    assert "2005" in table.loc["I", "warning"]


def test_fits_to_different_data_are_refused():
    shifted = sample(pdm.binomial(cohorts().assign(year=lambda t: t["year"] + 1)))
    for other in (shifted, firms_fit()):
        with pytest.raises(pdm.InputError, match="different data"):
            pdm.compare_models({"a": cohorts_fit(), "b": other})


def test_prior_sensitivity_and_conflict_against_the_conjugate_model():
    n, d = cohorts()[["obligors", "defaults"]].sum()
    shapes = {"weak": (1, 99), "wrong": (50, 950)}
    fits = {
        name: sample(pdm.binomial(cohorts(), pz.Beta(*shape))) for name, shape in shapes.items()
    }
    with pytest.warns(pdm.DataWarning, match="'wrong' conflicts with the data"):
        table = pdm.compare_priors(fits)
    weak, wrong = (stats.beta(a + d, b + n - d) for a, b in shapes.values())
    assert table["conflict"].tolist() == [False, True]
    expected = 2 * stats.betabinom.cdf(d, n, 1, 99)
    assert table.loc["weak", "conflict_p"] == pytest.approx(expected, abs=Z / np.sqrt(4000))
    shift = (wrong.mean() - weak.mean()) / weak.std()
    assert table.loc["wrong", "shift"] == pytest.approx(shift, rel=Z / np.sqrt(2 * 1000))


def test_loo_says_when_there_are_too_few_draws():
    with pytest.raises(pdm.InputError, match="at least 100 draws"):
        pdm.compare_models({"short": saved_fit("pd_curve")})
