import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pd_models as pdm
from pd_models.cli import main
from pd_models.data.errors import collecting_warnings
from pd_models.priors.borrowed import LogitNormals
from tests.fits import cohorts, cohorts_fit, sample, saved_fit
from tests.priors.quadrature import assert_matches, one_year, vasicek_likelihood
from tests.report.pages import Page, number
from tests.support import fixed_fit

GRID = special.expit(np.linspace(-22, 3, 2501))
unconverged = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")


def own(defaults=(1, 0, 2, 0, 0, 1), obligors=100):
    return pd.DataFrame({"year": range(2018, 2024), "obligors": obligors, "defaults": defaults})


def quarters():
    labels = [f"{year}Q{quarter}" for year in (2018, 2019) for quarter in range(1, 5)]
    return pd.DataFrame({"year": labels, "obligors": 300, "defaults": [0, 3, 0, 0, 2, 0, 1, 1]})


def lent(model):
    """The median of the PD that the model has borrowed."""
    return model.spec.pd_prior.source_pd[0]


def median(fit, **where):
    return float(fit.idata.posterior["pd"].sel(where).median())


@cache
def prior():
    return pdm.binomial(own(), cohorts_fit()).spec.pd_prior


def test_the_prior_is_the_other_posterior_widened_and_mixed_with_a_vague_part():
    theirs = special.logit(cohorts_fit().idata.posterior["pd"].values.ravel())
    related = stats.norm.cdf(special.logit(GRID[::10, None]), theirs, 0.75).mean(axis=1)
    expected = 0.8 * related + 0.2 * stats.beta.cdf(GRID[::10], 0.5, 4.5)
    np.testing.assert_allclose(prior().cdf(GRID[::10]), expected, atol=2e-3)
    masses = prior().pdf(GRID) * np.gradient(GRID)
    np.testing.assert_allclose((masses.cumsum() - masses / 2)[::10], expected, atol=2e-3)
    with pm.Model():
        variable = prior().to_pymc("p", shape=4000)
    draws = pm.draw(variable, random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(draws, prior().cdf).pvalue > 1e-4


def test_a_lender_without_defaults_keeps_its_upper_bound():
    """One normal with the same moments would put the mean three times as high."""
    draws = stats.beta.ppf((np.arange(4000) + 0.5) / 4000, 0.5, 5000)
    density = LogitNormals.around(draws, 0.75).pdf(GRID)
    mean = np.trapezoid(GRID * density, GRID)
    assert mean == pytest.approx(draws.mean() * np.exp(0.75**2 / 2), rel=0.01)


@pytest.mark.parametrize(
    ("obligors", "defaults", "least", "most"),
    [(600, 4, 0.9, 1), (600, 0, 0.5, 0.9), (600, 35, 0.1, 0.5), (600, 200, 0, 0.05)],
    ids=["agreement", "no default", "in the balance", "conflict"],
)
def test_the_binomial_posterior_against_quadrature(obligors, defaults, least, most):
    fit = sample(pdm.binomial(one_year(obligors, defaults), cohorts_fit()), cores=1)
    assert_matches(fit, "pd", prior(), GRID, stats.binom.pmf(defaults, obligors, GRID))
    summary = fit.summary()
    assert least < summary.attrs["prior_weights"]["pd"]["posterior"]["borrowed"] < most
    assert ("overrule" in repr(summary)) == (most <= 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "drhmc"])
@pytest.mark.parametrize(
    "table", [own(), own([9, 12, 6, 8, 15, 7]), own(0, 3000)], ids=["agrees", "higher", "lower"]
)
def test_the_vasicek_posterior_against_quadrature(table, sampler):
    fit = sample(pdm.vasicek(table, cohorts_fit(), rho=0.2), sampler, cores=1)
    assert_matches(fit, "pd", prior(), GRID, vasicek_likelihood(table, GRID, 0.2))


def test_the_new_fit_stands_alone_and_says_what_it_borrowed(tmp_path):
    cohorts_fit().save(tmp_path / "other.nc", include_data=False)
    fit = sample(pdm.binomial(own(), pdm.load(tmp_path / "other.nc")), cores=1)
    fit.save(tmp_path / "new.nc")
    (tmp_path / "other.nc").unlink()
    loaded = pdm.load(tmp_path / "new.nc")
    assert repr(loaded) == repr(fit)
    pdm.Fit(loaded.model, fit.idata)  # which checks the rebuilt density against the recorded one
    page = Page(loaded)
    for text in (repr(loaded), repr(loaded.model), page["Model and priors"]):
        assert f"2000 to 2025), which has a median of {100 * median(cohorts_fit()):.3g}%" in text
        assert f"worth {prior().worth:.1f} " in text
    left = loaded.summary().attrs["prior_weights"]["pd"]["posterior"]["borrowed"]
    cells = page.cells("Model and priors")["borrowed"]
    assert [*map(number, cells)] == pytest.approx([0.8, left], abs=1e-3)


@pytest.mark.slow
def test_compare_priors_gives_the_worth_that_the_summary_states():
    fits = {"own": None, "borrowed": cohorts_fit()}
    fits = {name: sample(pdm.binomial(own(), given), cores=1) for name, given in fits.items()}
    with warnings.catch_warnings(action="error"):
        worths = pdm.compare_priors(fits)["worth_in_defaults"]
    assert worths.tolist() == pytest.approx([0.5, prior().worth])


@unconverged
def test_a_pd_is_converted_to_the_models_own_period():
    quarterly = fixed_fit(pdm.binomial(quarters()), pd=0.01)
    assert lent(pdm.binomial(own(), quarterly)) == pytest.approx(1 - 0.99**4)
    model = pdm.binomial(quarters(), cohorts_fit())
    assert lent(model) == pytest.approx(1 - (1 - median(cohorts_fit())) ** 0.25)
    assert "converted from a year to a quarter" in repr(model)


@unconverged
def test_a_migrating_grade_is_converted_by_its_matrix():
    fit = saved_fit("migration")
    grade = fit.model.coords["rating"][-3]
    quarter = lent(pdm.binomial(quarters(), {grade: fit}))
    halves = pdm.transition_matrix(fit, 0.25, prob=1e-9)
    assert quarter == pytest.approx(halves.loc[(grade, "D"), "lower"])
    assert quarter < 0.9 * (1 - (1 - median(fit, rating=grade)) ** 0.25)


@unconverged
@pytest.mark.parametrize("name", ["rating_vasicek", "migration", "pd_curve"])
def test_one_grade_of_several_is_named(name):
    fit = saved_fit(name)
    assert lent(pdm.binomial(own(), {"B": fit})) == pytest.approx(median(fit, rating="B"))
    with pytest.raises(pdm.InputError, match=r"has the grades.*Name the one to borrow"):
        pdm.binomial(own(), fit)
    with pytest.raises(pdm.InputError, match="has no grade 'Z'"):
        pdm.binomial(own(), {"Z": fit})


@unconverged
def test_a_scale_borrows_for_one_grade():
    fit = saved_fit("rating_vasicek")
    moodys = pdm.datasets.agency_cohorts("moodys").query("year > 2020")
    numbered = moodys.assign(rating=moodys.groupby("year").cumcount() + 1)
    worst = fit.model.coords["rating"][-1]
    for table, given, anchor, grade in [
        (moodys, fit, "Caa-C", worst),
        (moodys, {"Ba": fit}, "Ba", "BB"),
        (numbered, {4: {"BB": fit}}, 4, "BB"),
    ]:
        model = pdm.rating_vasicek(table, given)
        assert lent(model) == pytest.approx(median(fit, rating=grade))
        assert f"for {anchor}, worth" in repr(model)
    with pytest.raises(pdm.InputError, match="Name the one to borrow"):
        pdm.rating_vasicek(numbered, fit)


@pytest.mark.slow
@pytest.mark.parametrize("factory", [pdm.rating_vasicek, pdm.migration])
def test_a_whole_scale_is_fitted_with_a_borrowed_prior(factory):
    moves = {"BB": [85, 8, 0], "B": [6, 70, 4]}
    rows = [[year, grade, *counts] for year in (2030, 2031) for grade, counts in moves.items()]
    table = pd.DataFrame(rows, columns=["year", "rating", "BB", "B", "D"])
    if factory is pdm.rating_vasicek:
        table = table[["year", "rating"]].assign(obligors=90, defaults=table["D"])
    fit = sample(factory(table, {"BB": cohorts_fit()}), cores=1)
    draws = fit.idata.posterior["pd"].sel(rating="BB").values
    vague = 0.2 * stats.beta.pdf(draws, 0.5, 4.5) / prior().pdf(draws)
    weights = fit.summary().attrs["prior_weights"]["pd[BB]"]["posterior"]
    assert weights["vague"] == pytest.approx(vague.mean())
    assert weights["vague"] < 0.2


def test_the_same_rows_are_not_counted_twice(tmp_path):
    cohorts_fit().save(tmp_path / "bare.nc", include_data=False)
    revised = cohorts().assign(defaults=lambda t: t["defaults"] + (t["year"] == 2025))
    whole_scale = pdm.datasets.agency_cohorts("sp")
    for build in [
        partial(pdm.vasicek, cohorts(), cohorts_fit()),
        partial(pdm.binomial, cohorts().tail(4), cohorts_fit()),
        partial(pdm.binomial, revised, cohorts_fit()),
        partial(pdm.binomial, cohorts()[::-1], pdm.load(tmp_path / "bare.nc")),
        partial(pdm.rating_vasicek, whole_scale, {"BB": cohorts_fit()}),
    ]:
        with pytest.raises(pdm.InputError, match="would count twice"):
            build()
    with pytest.warns(pdm.DataWarning, match="If they are the same, they count twice"):
        pdm.binomial(cohorts().tail(1), cohorts_fit())
    with collecting_warnings() as raised:
        pdm.binomial(pdm.datasets.agency_cohorts("moodys", rating="Ba"), cohorts_fit())
    assert raised == []


def test_a_lender_that_has_not_converged_is_warned_of_and_reported():
    stuck = fixed_fit(pdm.binomial(cohorts()), pd=0.01)
    with pytest.warns(pdm.ConvergenceWarning, match="given as pd_prior has not converged"):
        model = pdm.binomial(own(), stuck)
    cautions = Page(fixed_fit(model, pd=0.01)).cautions
    assert any("given as pd_prior has not converged" in text for text in cautions)


def test_a_back_test_warns_of_a_lender_that_has_seen_its_future():
    methods = {"borrowed": partial(pdm.binomial, pd_prior=cohorts_fit())}
    with ThreadPoolExecutor(1) as pool:
        run = partial(pdm.rolling_backtest, executor=pool, random_seed=1, progressbar=False)
        with pytest.warns(pdm.DataWarning, match="has seen the years up to 2025"):
            run(methods, own().assign(year=range(2020, 2026)), 2025)
        later = run(methods, own().assign(year=range(2021, 2027)), 2026)
    assert later.summary.loc["borrowed", "forecasts"] == 1


def test_the_command_line_takes_a_saved_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cohorts_fit().save("other.nc")
    own().to_csv("own.csv", index=False)
    command = ["fit", "binomial", "own.csv", "--seed", "1", "--quiet", "--force", "--set"]
    for given in ("other.nc", "{'BB': 'other.nc'}"):
        assert main([*command, f"pd_prior={given}"]) == 0
        assert lent(pdm.load("fit.nc").model) == pytest.approx(median(cohorts_fit()))
    assert main([*command, "pd_prior=other.nc", "-o", "other.nc"]) == 2
    assert "is an input" in capsys.readouterr().err


@unconverged
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"pd_prior": saved_fit("logit")}, "must be of cohorts or grades"),
        (lambda: {"pd_prior": pdm.binomial(cohorts())}, "not yet fitted"),
        (lambda: {"pd_prior": pdm.classical.vasicek(cohorts())}, "no posterior to borrow"),
        (lambda: {"pd_prior": "other.nc"}, "pd_models.load"),
        (lambda: {"pd_prior": dict.fromkeys("ab", cohorts_fit())}, "one grade of one fit"),
        (lambda: {"rho_prior": cohorts_fit()}, "only pd_prior can borrow"),
        (lambda: {"pd_prior": cohorts_fit(), "stationary": False}, "stationary=False"),
    ],
)
def test_what_cannot_lend_is_refused(options, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.vasicek_ar1(own(), **options())
