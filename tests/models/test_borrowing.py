"""Fits that have another model as their prior."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_expit, logit

import pd_models as pdm
from tests.fits import messy_fit, sample
from tests.invariants.cases import data_warnings
from tests.models.pairs_of_portfolios import FACTORIES, OWN, borrowed_fit, neighbours
from tests.report.pages import Page, number
from tests.support import Z, assert_mean, assert_moments, mcse


def by_importance_sampling(defaults, draws=1_000_000):
    """Three grades of 100 obligors and one feature, under the priors that the manual states."""
    rng = np.random.default_rng(0)
    old = logit(np.array([0.01, 0.03, 0.1]))
    trust = expit(rng.normal(2.5, 5, draws))
    distance = np.sqrt(1 - trust**2)
    own = np.sqrt(distance**2 + trust**2 * np.exp(-10 * old.var()))
    truth = {
        "trust": trust,
        "prior_slope": rng.normal(trust, 0.05 + 0.5 * trust * distance),
        "prior_shift": rng.normal(0, rng.gamma(2, 1 / 2, draws)),
        "beta": rng.normal(0, 1.5 * own) / np.std([0, 1, 0]),
    }
    logits = old.mean() + truth["prior_shift"] + np.outer(old - old.mean(), truth["prior_slope"])
    logits += np.outer([-1 / 3, 2 / 3, -1 / 3], truth["beta"])
    weights = np.exp(defaults @ logits + 100 * log_expit(-logits).sum(axis=0))
    weights /= weights.sum()
    for name, values in truth.items():
        mean = weights @ values
        yield name, mean, np.sqrt(weights**2 @ (values - mean) ** 2)


@pytest.mark.parametrize("defaults", [(0, 0, 0), (1, 3, 9), (7, 3, 2)], ids=str)
def test_the_posterior_is_that_of_the_stated_model(defaults):
    rows = pd.DataFrame({"pd": [0.01, 0.03, 0.1], "x": [0, 1, 0]}).loc[np.repeat(range(3), 100)]
    rows["default"] = (np.arange(100) < np.c_[list(defaults)]).ravel().astype(int)
    fit = sample(pdm.logit(rows, ["x"], prior="pd"))
    assert fit.converged
    for name, mean, error in by_importance_sampling(np.array(defaults)):
        assert error < 0.02
        assert_mean(fit.idata.posterior[name].squeeze(), mean, slack=Z * error)


@pytest.mark.parametrize("name", FACTORIES)
def test_a_right_model_is_trusted_and_its_level_is_corrected(name):
    fit = borrowed_fit(name)
    summary = fit.summary()
    assert fit.converged
    assert summary.loc["trust", "median"] > 0.9
    assert summary.loc["prior_shift", "lower"] < -0.5 < summary.loc["prior_shift", "upper"]
    assert summary.attrs["prior"]["worth"] > 20
    assert "do not clearly disagree" in repr(fit)


def test_a_wrong_model_is_overruled_and_the_rows_say_where():
    rows = neighbours(3000)
    rows = rows.assign(old_pd=expit(-3 + (rows["age"] - 45) / 15))
    fit = sample(FACTORIES["additive, a column"](rows))
    alone = sample(pdm.additive_logit(rows, OWN))
    figures = fit.summary().attrs["prior"]
    assert fit.converged
    assert figures["trust"] < 0.3
    assert figures["worth"] < 5
    difference = logit(fit.predict()["mean"]) - logit(alone.predict()["mean"])
    assert difference.std() < 0.2 * logit(alone.predict()["mean"]).std()

    table = pd.DataFrame(fit.summary().attrs["disagreement"])
    assert table.loc[["age", "income"], "p_value"].max() < 1e-6
    assert any("The prior does not fit all rows" in text for text in Page(fit).cautions)


def test_a_model_that_ranks_nobody_does_not_hold_back_the_features():
    rows = neighbours().assign(old_pd=0.1)
    fit = sample(FACTORIES["ranks, a column"](rows))
    alone = sample(pdm.logit(rows, OWN, preprocess="rank")).summary().loc["beta[income]"]
    assert abs(fit.summary().loc["beta[income]", "mean"] - alone["mean"]) < 0.5 * alone["sd"]
    assert fit.summary().attrs["prior"]["worth_upper"] < 0.01


@pytest.mark.parametrize("name", FACTORIES)
def test_with_no_default_the_old_ranking_stands_at_a_lower_level(name):
    rows = neighbours().query("default == 0").head(40)
    fit = sample(FACTORIES[name](rows))
    pds = fit.predict(neighbours())["mean"]
    assert fit.converged
    assert pds.corr(neighbours()["old_pd"], "spearman") > 0.95
    assert 0.05 < pds.mean() / neighbours()["old_pd"].mean() < 0.8
    assert "can hardly test its ranking" in repr(fit)
    if name == "additive, a column":
        assert "can hardly test its ranking" in Page(fit)["borrowed from"]


def test_weights_of_evidence_of_noise_cost_a_right_model_no_trust():
    noise = np.random.default_rng(0).integers(0, 20, (600, 10))
    noise = pd.DataFrame(noise).add_prefix("code_").map("c{}".format)
    fit = sample(pdm.logit(neighbours().join(noise), [*noise], prior="old_pd", preprocess="woe"))
    assert fit.summary().loc["trust", "median"] > 0.9
    assert fit.predict()["mean"].corr(neighbours()["old_pd"]) > 0.99


def test_a_fully_trusted_fit_is_worth_about_the_defaults_that_it_was_fitted_to():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(12_000, 6)), columns=list("abcdef"))
    rows["default"] = rng.binomial(1, expit(-4.5 + rows["a"]))
    old = sample(pdm.logit(rows[:8000], list("abcdef")))
    [worth] = pdm.logit(rows[8000:], list("abcdef"), prior=old).spec.borrowed.worth(np.ones(1))
    assert worth == pytest.approx(old.data["default"].sum(), rel=0.2)


def test_a_declared_direction_holds_for_the_old_and_the_own_effect_together():
    """The old model's PD falls with income, and does so in a pair too."""
    with pytest.warns(pdm.DataWarning, match="monotone= says"):
        model = FACTORIES["additive, a fit"](neighbours(), monotone={"income": "up"})
    fit = sample(model)
    incomes = np.geomspace(0.01, 1e5, 60)
    for kind in ["own", "rent", "shared"]:
        rows = neighbours().iloc[[0] * 60].assign(income=incomes, kind=kind)
        with data_warnings():  # these rows are no portfolio
            draws = fit.predict_draws(rows).to_numpy()
        assert np.diff(logit(draws), axis=0).min() > -1e-9


def test_the_report_says_what_the_summary_says():
    fit = borrowed_fit("additive, a fit")
    page = Page(fit, holdout=neighbours(seed=2))
    section = page["borrowed from"]
    assert not any("very table" in caution for caution in page.cautions)
    for line in fit.summary().attrs["note"].splitlines()[:3]:
        assert line in section
    table = pd.DataFrame(fit.summary().attrs["disagreement"])
    shown = page.cells("borrowed from")
    assert set(shown) == {*OWN, "months", "sector"}
    assert number(shown["age"][3]) == table.loc["age", "defaults"]
    expected = number(section.split("The prior expects")[1])
    assert expected == pytest.approx(neighbours()["old_pd"].sum(), abs=0.06)


def test_a_borrowed_fit_lends_in_turn():
    first = borrowed_fit("additive, a column")
    rows = neighbours(seed=3)
    second = sample(pdm.additive_logit(rows, [], prior=first))
    assert second.predict(rows)["mean"].corr(first.predict(rows)["mean"]) > 0.99
    with pytest.raises(pdm.InputError, match="no PDs"):
        second.predict(rows.head(1).assign(old_pd=5))


def test_a_fit_that_ranks_nobody_here_loses_its_trust_even_without_own_features():
    rows = neighbours(3000)
    rows = rows.assign(default=np.random.default_rng(0).permutation(rows["default"]))
    figures = sample(pdm.additive_logit(rows, [], prior=messy_fit())).summary().attrs["prior"]
    assert figures["trust"] < 0.3
    assert figures["worth"] < 1


def test_four_copies_of_each_borrower_count_as_one():
    copies = pd.concat([neighbours().assign(firm=range(600))] * 4)
    fit = sample(FACTORIES["additive, a column"](copies, obligor="firm"))
    once = borrowed_fit("additive, a column").idata.posterior["prior_shift"]
    slack = Z * (mcse(once) + mcse(once, "sd"))
    assert_moments(fit.idata.posterior["prior_shift"], once.mean().item(), once.std().item(), slack)


def test_oversampled_defaults_give_the_populations_level():
    rows = neighbours(3000)
    kept = rows[(rows["default"] == 1) | (rows.index % 4 == 0)]
    fit = sample(FACTORIES["ranks, a column"](kept, population_rate=rows["default"].mean()))
    assert fit.predict(rows)["mean"].mean() == pytest.approx(rows["default"].mean(), rel=0.1)
