import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import pd_models as pdm
from pd_models.results.summaries import skew_note
from pd_models.studies.model_comparison import pointwise_loo
from tests.fits import cohorts, cohorts_fit, firms_fit, grades, sample, saved_fit
from tests.support import Z, fixed_fit, mcse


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
    assert table["worth_in_defaults"].tolist() == pytest.approx([1, 50], rel=1e-4)
    expected = 2 * stats.betabinom.cdf(d, n, 1, 99)
    assert table.loc["weak", "conflict_p"] == pytest.approx(expected, abs=Z / np.sqrt(4000))
    shift = (wrong.mean() - weak.mean()) / weak.std()
    assert table.loc["wrong", "shift"] == pytest.approx(shift, rel=Z / np.sqrt(2 * 1000))


def test_loo_says_when_there_are_too_few_draws():
    with pytest.raises(pdm.InputError, match="at least 100 draws"):
        pdm.compare_models({"short": saved_fit("pd_curve")})


def test_a_unit_on_which_all_draws_agree_scores_its_likelihood():
    row = pdm.compare_models({"known": fixed_fit(pdm.binomial(cohorts()), pd=0.01)}).loc["known"]
    expected = stats.binom.logpmf(cohorts()["defaults"], cohorts()["obligors"], 0.01).sum()
    assert row[["elpd", "p_loo"]].tolist() == pytest.approx([expected, 0])


@pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")
@pytest.mark.slow
def test_a_grade_with_no_obligors_counts_in_no_score():
    table = grades().assign(obligors=lambda t: t["obligors"].mask(t.index.isin([0, 5]), 0))
    fit, kept = sample(pdm.pd_curve(table)), table.query("obligors > 0")
    pointwise = stats.binom.logpmf(kept[["defaults"]], kept[["obligors"]], fit.predict_draws(kept))
    groups = {"posterior": {"beta0": fit.idata.posterior["beta0"].values}}
    groups["log_likelihood"] = {"defaults": pointwise.T.reshape(4, -1, len(kept))}
    expected = az.loo(az.from_dict(groups))
    scores = pdm.compare_models({"with": fit, "without": sample(pdm.pd_curve(kept))})
    np.testing.assert_allclose(
        list(scores.loc["with", ["elpd", "se"]]), [expected.elpd, expected.se], rtol=0.01
    )
    assert pdm.compare_priors({"with": fit}, "beta0").notna().all(axis=None)
    assert pdm.risk.compare_bounds(fit).notna().all(axis=None)
    assert np.isfinite(pdm.plots.shrinkage(fit).lines[1].get_xdata()).all()


@pytest.mark.slow
def test_curves_are_compared_with_an_empty_grade():
    table = grades().assign(obligors=lambda t: t["obligors"].mask(t.index == 0, 0))
    result = pdm.compare_curves(table, table, random_seed=1, progressbar=False)
    assert np.isfinite(result.scores[["hosmer_lemeshow", "holdout_log_score"]]).all(axis=None)
    assert result.scores["elpd_loo"].notna().sum() == 3


def test_only_a_skewed_positive_quantity_is_noted():
    rows = {"pd": [0.0019, 0.0006, 1e-4], "beta": [0.01, 0.001, -1], "rho": [0.2, 0.19, 0.1]}
    table = pd.DataFrame.from_dict(rows, "index", columns=["mean", "median", "lower"])
    assert "for pd (0.0019 against 0.0006)" in skew_note(table)
    assert skew_note(table.drop("pd")) is None
