import numpy as np
import pymc as pm
import pytest

import pd_models as pdm
from tests.fits import history_fit, sample
from tests.support import assert_converged, reference


def history(name):
    return reference("sp_1981_2000.csv") if name == "1981" else pdm.datasets.agency_cohorts(name)


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"rho_by_grade": True}, marks=pytest.mark.slow)], ids=str
)
@pytest.mark.parametrize("name", ["sp", "moodys", "1981"])
def test_it_converges_with_ordered_pds(name, options):
    fit = sample(pdm.rating_vasicek(history(name), **options))
    assert_converged(fit)
    posterior = fit.idata.posterior
    assert (np.diff(posterior["pd"]) > 0).all()
    own = posterior["conditional_pd"].values.reshape(4000, -1)
    np.testing.assert_allclose(fit.predict_draws().T, own, rtol=1e-6)


@pytest.mark.slow
def test_with_independent_years_it_lands_near_maximum_likelihood():
    summary = sample(pdm.rating_vasicek(history("1981"), independent_years=True)).summary().iloc[:6]
    likeliest = [0.000427, 0.002286, 0.00976, 0.05039, 0.2079, 0.0553]
    assert (abs(summary["mean"] - likeliest) < summary["sd"]).all()


def test_a_grade_with_no_default_is_held_by_its_neighbours():
    table = history("sp").query("rating == 'AAA'")
    assert table["defaults"].sum() == 0
    alone = sample(pdm.vasicek_ar1(table)).summary().loc["pd", "upper"]
    assert history_fit().summary().loc["pd[AAA]", "upper"] < alone / 2


def test_an_expert_can_bear_on_one_grade_and_rho_can_be_basels():
    expert = pdm.ExpertPrior({0.5: 0.021}, lower=0.02, upper=0.022)
    model = pdm.rating_vasicek(history("sp"), {"BB": expert}, rho="basel")
    pds, rho = pm.draw([model["pd"], model["rho"]], 50, random_seed=1, mode="FAST_COMPILE")
    assert (np.diff(pds) > 0).all()
    assert np.all(np.abs(pds[:, 4] - 0.021) <= 0.001)
    np.testing.assert_allclose(rho, 0.12 + 0.12 * np.exp(-50 * pds))


def test_an_unbalanced_table_in_any_order():
    table = history("sp").sample(frac=0.7, random_state=1).query("year != 2010")
    fit = sample(pdm.rating_vasicek(table))
    rates = (table["defaults"] / table["obligors"]).to_numpy()
    assert np.corrcoef(fit.predict(table)["mean"], rates)[0, 1] > 0.9
    sizes = dict.fromkeys(fit.model.coords["rating"], 100)
    assert fit.forecast(2, obligors=sizes).loc["BB"].index.tolist() == [2026, 2027]


def test_bad_input():
    table, prior = history("sp"), pdm.ExpertPrior({0.5: 0.01}, upper=0.03)
    with pytest.raises(pdm.InputError, match="a repeated year and grade"):
        pdm.rating_vasicek(table.iloc[[0, 1, 2, 0]])
    with pytest.raises(pdm.InputError, match="one grade only"):
        pdm.rating_vasicek(table, {"A": prior, "B": prior})
    with pytest.raises(pdm.InputError, match="not fitted"):
        pdm.rating_vasicek(table, {"BB+": prior})
