"""What ``prior=`` takes, and how it reads it. Nothing is sampled."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import pd_models as pdm
from pd_models.features.cells import design_of
from tests import fits
from tests.fits import messy, messy_fit, saved_fit
from tests.invariants.cases import data_warnings
from tests.models.pairs_of_portfolios import FACTORIES, OWN, neighbours


def old_of(model):
    return getattr(model.spec, "line", model.spec).old


def old_log_odds(model, rows):
    old = old_of(model)
    return old.level + design_of(old.terms, rows).matrix @ old.effects


def plug_in_log_odds(fit, rows):
    return logit(fit.predict(rows, plug_in=True)["plug_in"])


@pytest.mark.parametrize(
    ("name", "error"),
    [("additive, a fit", 1e-7), ("additive, a column", 0.035), ("ranks, a column", 0.035)],
)
def test_the_prior_is_centred_on_the_old_log_odds_of_any_borrower(name, error):
    model = FACTORIES[name](neighbours())
    rows = messy().assign(age=40, old_pd=messy_fit().predict(plug_in=True)["plug_in"])
    with data_warnings():  # of a category that the new rows lacked
        found = old_log_odds(model, rows)
    np.testing.assert_allclose(found, logit(rows["old_pd"]), atol=error)


def test_a_fit_without_a_card_is_tabulated():
    old = fits.firms_fit()
    rows = pdm.datasets.simulate_portfolio(800, random_seed=2)
    model = pdm.additive_logit(rows, ["x1"], prior=old)
    errors = old_log_odds(model, rows) - plug_in_log_odds(old, rows)
    assert np.quantile(np.abs(errors), 0.9) < 1e-6  # the tables are flat beyond their last knots


@pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    "name", ["additive_logit", "logit", "limited_logit", "hierarchical_logit_extended"]
)
def test_every_saved_fit_of_obligors_lends_its_ranking(name):
    old = saved_fit(name)
    with data_warnings() as messages:
        model = pdm.logit(old.data, [], prior=old)
    assert any("count twice" in message for message in messages)
    found = pd.Series(old_log_odds(model, old.data), old.data.index)
    assert found.corr(old.predict()["mean"], "spearman") > 0.9


def test_a_fit_saved_without_its_rows_is_the_same_prior(tmp_path):
    messy_fit().save(tmp_path / "old.nc", include_data=False)
    bare = pdm.additive_logit(neighbours(), OWN, prior=pdm.load(tmp_path / "old.nc"))
    whole = FACTORIES["additive, a fit"](neighbours())
    np.testing.assert_allclose(old_of(bare).basis, old_of(whole).basis)


def test_the_errors_are_the_old_fits_uncertainty_about_differences():
    rows = neighbours()
    old = old_of(pdm.additive_logit(rows, [], prior=messy_fit()))
    draws = logit(messy_fit().predict_draws(rows).to_numpy())
    expected = (draws - draws.mean(axis=0)).var(axis=1).mean()
    found = np.sum((design_of(old.terms, rows).matrix @ old.errors) ** 2, axis=1).mean()
    assert 0.95 * expected < found <= 1.001 * expected


def test_columns_match_in_any_case_and_a_lost_one_is_named():
    rows = neighbours().rename(columns=str.upper).drop(columns="MONTHS")
    with pytest.warns(pdm.DataWarning, match="lacks 'months', which the fit given as prior uses"):
        model = pdm.additive_logit(rows, ["income"], prior=messy_fit())
    assert model.coords["term"] == ("INCOME", "KIND", "SECTOR", "INCOME × KIND")


def test_another_unit_than_the_old_models_is_named():
    rows = neighbours().assign(months=neighbours()["months"] * 30)
    with pytest.warns(pdm.DataWarning, match="'months' may be broken"):
        pdm.additive_logit(rows, OWN, prior=messy_fit())


def test_a_borrower_without_a_pd_starts_from_the_mean_pd():
    rows = neighbours().assign(old_pd=neighbours()["old_pd"].mask(lambda pds: pds.index % 5 == 0))
    found = expit(old_log_odds(FACTORIES["additive, a column"](rows), rows.head(2)))
    assert found[0] == pytest.approx(rows["old_pd"].mean())


def test_max_features_says_that_it_leaves_the_old_ones():
    with pytest.warns(pdm.DataWarning, match="card has [45] features"):
        FACTORIES["additive, a fit"](neighbours(), max_features=2)


@pytest.mark.parametrize("factory", [pdm.additive_logit, pdm.logit])
@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: "per_cent", "no PDs.*divide per cents"),
        (lambda: "default", "holds no PD between 0 and 1"),
        (lambda: "bureau", "bureau"),
        (lambda: "share", "another role"),
        (lambda: neighbours()["old_pd"], "Add these PDs to the table"),
        (lambda: messy_fit().model, "must be a Fit.*Put its one-year PDs in a column"),
        (fits.cohorts_fit, "one row an obligor.*Put its one-year PDs in a column"),
        (fits.loans_fit, "needs the columns 'int_rate'"),
    ],
)
def test_what_is_no_prior_is_refused(factory, prior, message):
    rows = neighbours().assign(
        per_cent=100 * neighbours()["old_pd"], share=neighbours()["age"] / 100
    )
    with pytest.raises(pdm.InputError, match=message):
        factory(rows, ["share"], prior=prior())


@pytest.mark.parametrize("stated", [{"priors": "paper"}, {"odds_ratios": {"age": (1, 2)}}])
def test_a_logit_takes_one_kind_of_prior(stated):
    with pytest.raises(pdm.InputError, match="Keep one of the two"):
        pdm.logit(neighbours(), ["age"], prior="old_pd", **stated)


def test_the_worth_of_a_column_follows_what_it_tells():
    def worth(pds):
        model = pdm.additive_logit(neighbours().assign(old_pd=pds), [], prior="old_pd")
        return model.spec.borrowed.worth(np.array([0.99])).item()

    pds = neighbours()["old_pd"]
    assert worth(0.1) == 0
    assert worth(np.where(pds > pds.median(), 0.11, 0.1)) < 0.1
    assert 10 < worth(pds) < 100
    assert worth(pds.mask(pds.index % 4 == 0)) == pytest.approx(worth(pds), rel=0.3)


@pytest.mark.parametrize("name", ["additive, a fit", "woe, a fit"])
def test_the_old_special_codes_stay_apart_from_the_users_bins(name):
    factory = pdm.additive_logit if "additive" in name else partial(pdm.logit, preprocess="woe")
    model = factory(neighbours(), ["months"], prior=messy_fit(), edges={"months": [12, 36]})
    coded = neighbours().query("months == -7")
    np.testing.assert_allclose(old_log_odds(model, coded), logit(coded["old_pd"]), atol=1e-6)


@pytest.mark.parametrize("empty", [{"income": np.nan}, {"months": -7}, {"kind": None}], ids=str)
def test_an_old_feature_without_any_value_is_named_and_kept_for_the_report(empty):
    with data_warnings() as messages:
        model = pdm.additive_logit(neighbours().assign(**empty), [], prior=messy_fit())
    [message] = (text for text in messages if "only gaps or special codes" in text)
    assert repr(*empty) in message
    assert message in model.spec.borrowed.cautions


def test_pds_that_were_rounded_to_0_or_1_lie_just_beyond_the_others():
    rows = neighbours().assign(old_pd=np.resize([0, 0.01, 0.2, 0.8, 1], 600))
    with pytest.warns(pdm.DataWarning, match="exactly 0 or 1 in 240 rows"):
        found = old_log_odds(pdm.additive_logit(rows, [], prior="old_pd"), rows)
    np.testing.assert_allclose(expit(found[:5]), [0.005, 0.01, 0.2, 0.8, 0.9])


def test_an_error_of_the_old_fit_says_whose_it_is():
    rows = fits.firms().head(300).assign(x2=np.nan)
    with pytest.raises(pdm.InputError, match=r"The fit given as prior cannot score.*'x2'"):
        pdm.additive_logit(rows, ["x1"], prior=fits.firms_fit())


def test_rows_that_are_all_current_have_no_default():
    rows = neighbours().assign(default="Current")
    model = pdm.additive_logit(rows, [], prior="old_pd", default_value="Charged Off")
    assert model.spec.borrowed.level.defaults == 0


def test_a_shadow_rating_lends_its_ranking():
    shadow = saved_fit("shadow_rating")
    rows = shadow.data.assign(default=0)
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        found = old_log_odds(pdm.additive_logit(rows, [], prior=shadow), rows)
    assert pd.Series(found, rows.index).corr(shadow.predict()["mean"], "spearman") > 0.98
