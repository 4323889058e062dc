"""The priors of drivers and of moves are those that the manual states."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pd_models as pdm
from tests.fits import cohorts, loans, saved_fit
from tests.zoo import few_moves

PLAIN = "FAST_COMPILE"
DRIVERS = ["gdp_growth", "unemployment_change", "treasury_3m"]


def driven(**options):
    macro = pdm.datasets.us_macro()[["year", *DRIVERS]]
    return pdm.vasicek(cohorts(), macro=macro, **options)


def test_the_drivers_share_is_the_variance_that_they_explain_over_their_history():
    model = driven()
    betas, shares = pm.draw([model["macro_beta"], model["macro_share"]], 5, 1, mode=PLAIN)
    history = stats.zscore(pdm.datasets.us_macro()[DRIVERS].to_numpy())
    np.testing.assert_allclose(shares, np.var(history @ betas.T, axis=0), rtol=1e-5)


def test_a_sign_binds_the_driver_that_it_names():
    model = driven(macro_signs={"gdp_growth": "down"})
    betas = pm.draw(model["macro_beta"], 100, 1, mode=PLAIN)
    assert (betas.min(axis=0) > 0).tolist() == [True, False, False]
    assert (betas.max(axis=0) > 0).all()


def test_the_odds_of_a_move_fall_as_a_power_of_its_distance():
    model = saved_fit("migration").model
    levels = np.array([[-2.0, -2.5], [-3.0, -3.5]])  # up from B and CCC, down from BB and B
    decays = np.array([2.0, 4.0])
    expected = {
        "BB to B": -3.0,
        "BB to CCC": -3.0 - 4 * np.log(2),
        "B to BB": -2.0,
        "B to CCC": -3.5,
        "CCC to BB": -2.5 - 2 * np.log(2),
        "CCC to B": -2.5,
    }
    log_odds = np.linspace(-6, -1, 6)
    given = {model["grade_level"]: levels, model["decay"]: decays}
    found = pm.logp(model["log_odds"], log_odds).eval(given, mode=PLAIN)
    assert found == pytest.approx(stats.norm.logpdf(log_odds, list(expected.values()), 0.6))


def test_the_levels_of_grades_are_wider_apart_than_in_a_former_fit():
    levels = np.array([[-2.0, -2.5], [-3.0, -3.5]])
    for model, sd in [(pdm.migration(few_moves()), 1.2), (saved_fit("migration").model, 0.7)]:
        found = pm.logp(model["grade_level"], levels).eval({model["level"]: [-1, -4]}, mode=PLAIN)
        assert found == pytest.approx(stats.norm.logpdf(levels, [[-1], [-4]], sd))


def test_the_dispersion_of_defaults_alone_rises_towards_the_best_grade():
    model = pdm.migration(few_moves())
    typical = np.array([-2.0, -1.5, -1.0, -0.5, 0.0])
    expected = np.tile(typical[:, None], 3)
    expected[0] += 1.5 * np.sqrt([1, 0.5, 0])
    given = {model["log_dispersion"]: typical, model["dispersion_rise"]: 1.5}
    found = pm.logp(model["dispersion"], np.full((5, 3), 0.3)).eval(given, mode=PLAIN)
    assert found == pytest.approx(stats.lognorm.logpdf(0.3, 0.7, scale=np.exp(expected)))


def test_a_lifetime_model_says_that_the_residual_of_its_drivers_is_the_ar1_series():
    assert "a residual: AR(1) with variance 1" in str(saved_fit("lifetime_logit").model)


def test_an_ordered_categorical_is_a_scale_of_its_own():
    counts = pdm.datasets.agency_cohorts("sp").query("rating in ['BBB', 'BB', 'CCC-C']")
    ordered = counts.astype({"rating": pd.CategoricalDtype(["BBB", "BB", "CCC-C"], ordered=True)})
    assert pdm.rating_vasicek(counts).spec.ladder.typical_steps == pytest.approx([0.6, 1.2])
    assert pdm.rating_vasicek(ordered).spec.ladder.typical_steps == pytest.approx([0.6, 0.6])


def test_rare_categories_and_light_sectors_have_no_cell_of_their_own():
    rows = loans().head(900)
    rows = rows.assign(
        kind=["four"] * 4 + ["five"] * 5 + ["common"] * 891,
        trade=["single", "light"] + ["large"] * 898,
        weight=[1, 0.5] + [1] * 898,
    )
    model = pdm.additive_logit(rows, ["kind"], sector="trade", weights="weight")
    cells = " ".join(model.coords["cell"])
    named = {label for label in ["four", "five", "single", "light"] if label in cells}
    assert named == {"five", "single"}
