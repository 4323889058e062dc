import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

import pd_models as pdm
from pd_models.core.cycle import Factor
from pd_models.core.transition_matrices import TransitionMatrices
from pd_models.data.periods import Frequency
from pd_models.kernels import dirichlet_moves, markov
from tests.fits import migration_fit, sample, saved_fit
from tests.splits import log_probability
from tests.support import Z, assert_converged, assert_kernel_is_plain, reference
from tests.zoo import few_moves


def square(table):
    return table["mean"].unstack(sort=False)


def wide(long):
    return long.pivot_table("obligors", "rating", "to", "sum", sort=False)


def first_draw(fit):
    """It, and each cohort's counts, grade and tilted chances."""
    draw = fit.idata.posterior.isel(chain=0, draw=0)
    counts = fit.data.iloc[:, -draw.sizes["to"] :].to_numpy()
    grade = fit.model.spec.rows.grades(fit.data)
    worse = stats.norm.ppf(1 - draw["transition"].values.cumsum(axis=1)[grade, :-1])
    rho = draw["rho"].item()
    factor = draw["factor"].sel(year=fit.data["year"].to_numpy()).values[:, None]
    chances = -np.diff(stats.norm.cdf((worse - rho**0.5 * factor) / (1 - rho) ** 0.5), 1, 1, 1, 0)
    return draw, counts, grade, chances


def fused_density(model, draw):
    given = {rv: draw[rv.name].values for rv in model.free_RVs}
    return model._totals[model["moves"]].eval(given, on_unused_input="ignore", mode="FAST_COMPILE")


@pytest.mark.slow
def test_the_fused_density_is_scipys_beta_binomials_on_the_tilted_matrix():
    draw, counts, grade, chances = first_draw(migration_fit())
    dispersion = draw["dispersion"].values.T[grade]
    expected = sum(map(log_probability, counts, chances, grade, dispersion))
    assert fused_density(migration_fit().model, draw) == pytest.approx(expected)


@pytest.mark.slow
def test_a_former_fit_rebuilds_its_dirichlet_model_and_says_so():
    fit = saved_fit("migration")
    draw, counts, grade, chances = first_draw(fit)
    weight = draw["concentration"].values[grade]
    usual, outlier = (
        stats.dirichlet_multinomial.logpmf(counts, w[:, None] * chances, counts.sum(axis=1))
        for w in (weight, weight / 20)
    )
    expected = special.logsumexp([usual, outlier], axis=0, b=[[0.95], [0.05]])
    assert fused_density(fit.model, draw) == pytest.approx(expected.sum())
    assert_kernel_is_plain(dirichlet_moves.FusedMoves(), chances, weight, counts.astype(float))
    assert "fit the model again" in " ".join(str(fit.model).split())


def test_rare_moves_and_each_grades_defaults_are_expected_about_as_often_as_seen():
    fit = migration_fit()
    seen = fit.data.iloc[:, -8:].groupby(fit.data["rating"].to_numpy(), sort=False).sum().to_numpy()
    expected = sum(
        square(pdm.transition_matrix(fit, year=year)).to_numpy() * rows[["obligors"]].to_numpy()
        for year, rows in fit.data.groupby(fit.data["year"].to_numpy())
    )
    assert expected[seen < 100].sum() == pytest.approx(seen[seen < 100].sum(), rel=0.2)
    defaults = seen[:, -1]
    assert np.all(np.abs(expected[:, -1] - defaults) < 0.1 * defaults + 2 * np.sqrt(defaults + 1))


def test_on_the_bundled_moves_every_cell_is_positive_and_default_rises():
    fit, seen = migration_fit(), pdm.classical.migration(pdm.datasets.agency_transitions()).matrix
    assert_converged(fit)
    matrix, draws = square(pdm.transition_matrix(fit)), fit.idata.posterior["transition"]
    assert (np.diff(draws.sel(to="D")) > 0).all()
    np.testing.assert_allclose(draws.sum("to"), 1)
    unseen = matrix.to_numpy()[seen.iloc[:-1] == 0]
    assert 0 < unseen.min() < unseen.max() < 0.002
    np.testing.assert_allclose(np.diag(matrix)[2:], np.diag(seen)[2:-1], atol=0.04)


@pytest.mark.parametrize("horizon", [5, 10])
def test_long_run_pds_lie_within_a_factor_of_2_of_the_published_ones(horizon):
    published = reference("sp_multiyear_1981_2016_percent.csv").query("horizon == @horizon")
    ours = 100 * square(pdm.transition_matrix(migration_fit(), horizon))["D"]
    assert (ours / published.set_index("rating")["D"])["A":"B"].between(0.5, 2).all()


def test_the_pooled_matrix_to_the_tenth_power_has_the_checked_values():
    matrix = pdm.classical.migration(pdm.datasets.agency_transitions()).matrix
    pds = 100 * np.linalg.matrix_power(matrix, 10)[2:-1, -1]
    np.testing.assert_allclose(pds, [1.12, 3.62, 15.27, 40.47, 77.09], atol=0.005)


@pytest.mark.parametrize(
    ("adjustment", "distance"), [("diagonal", 0.002736), ("weighted", 0.002686)]
)
def test_generators_of_jarrow_lando_and_turnbulls_matrix(adjustment, distance):
    matrix = markov.absorbing(reference("jlt_matrix.csv", index_col=0).to_numpy()[:7])
    found = np.abs(matrix - linalg.expm(markov.generator(matrix, adjustment))).sum()
    assert found == pytest.approx(distance, abs=1e-6)


def test_the_generator_of_a_wide_matrix_is_ctmcds():
    theirs = reference("ctmcd_generators.csv").query("method == 'DA'").iloc[:7, 2:]
    ours = pdm.classical.migration(reference("ctmcd_counts.csv")).generator
    np.testing.assert_allclose(ours.iloc[:7], theirs, atol=0.0005)


@given(st.integers(0, 999), st.floats(0.01, 0.6))
def test_tilted_rows_average_to_their_own_and_generators_are_valid(seed, rho):
    rows = 0.7 * np.eye(3, 4) + 0.3 * np.random.default_rng(seed).dirichlet(np.full(4, 0.3), 3)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    tilted = markov.tilted(markov.thresholds(rows), rho, nodes)
    np.testing.assert_allclose(np.average(tilted, 0, weights), rows, atol=1e-8)
    rates = markov.generator(markov.absorbing(rows))
    np.testing.assert_allclose(rates.sum(axis=1), 0, atol=1e-12)
    assert rates[~np.eye(4, dtype=bool)].min() >= 0


def test_two_years_are_an_average_of_products_by_quadrature():
    rows, rho, tau, draws = np.array([[0.9, 0.09, 0.01], [0.1, 0.7, 0.2]]), 0.3, 0.7, 1000
    factor = Factor(np.zeros(1, int), np.full((draws, 1), -3.0), np.full(draws, tau))
    view = TransitionMatrices(
        list("ABD"), np.tile(rows, (draws, 1, 1)), np.full(draws, rho), factor, Frequency.YEAR
    )
    ours = view.in_the_long_run(2, np.random.default_rng(0))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    first, second = (
        markov.absorbing(markov.tilted(markov.thresholds(rows), rho, level))
        for level in (nodes[:, None], tau * nodes[:, None] + np.sqrt(1 - tau**2) * nodes)
    )
    exact = np.einsum("a,b,abij->ij", weights, weights, first @ second)[:2] / weights.sum() ** 2
    errors = 4.5 * ours.std(axis=0) / np.sqrt(draws)
    assert np.all(np.abs(ours.mean(axis=0) - exact) < errors)
    assert exact[0, 2] - (rows @ markov.absorbing(rows))[0, 2] > 2 * errors[0, 2]


def test_horizons_years_and_term_structures_agree():
    fit = migration_fit()
    half, whole = (square(pdm.transition_matrix(fit, horizon)) for horizon in (0.5, 1))
    np.testing.assert_allclose(
        half.to_numpy() @ markov.absorbing(half.to_numpy()), whole, atol=2e-3
    )
    crisis = pdm.transition_matrix(fit, year=2009).xs("D", level="to")
    np.testing.assert_allclose(crisis, fit.predict(fit.data.loc[2009]), rtol=1e-6)
    assert (crisis["mean"] > whole["D"]).all()
    coming, terms = pdm.transition_matrix(fit, 5, year=2026), pdm.risk.term_structure(fit, 5)
    coming, fifth = coming.xs("D", level="to"), terms.xs(2030, level="year")
    assert np.all(
        np.abs(coming["mean"] - fifth["cumulative_mean"]) < 4.5 * coming["sd"] / 2000**0.5
    )
    assert "ignores migration" not in repr(terms)
    book = pd.DataFrame({"rating": ["B", "AA", "B"]}, index=list("xyz"))
    assert pdm.risk.term_structure(fit, 5, rows=book).loc["z"].equals(terms.loc["B"])


def test_a_forecast_of_counts_includes_the_rows_own_scatter():
    row = migration_fit().forecast(obligors=10**6).loc["B"].iloc[0]
    assert row["defaults_mean"] / 10**6 == pytest.approx(row["mean"], rel=0.03)
    assert row["defaults_sd"] / 10**6 > 1.1 * row["sd"]


def test_later_defaults_scatter_as_the_sum_of_those_of_the_grades_that_were_reached():
    rows, draws = np.array([[0.7, 0.2999, 1e-4], [0.1, 0.8997, 3e-4]]), 200_000
    dispersion, rng = np.array([1.5, 0.2]), np.random.default_rng(0)
    view = TransitionMatrices(
        list("ABD"), rows[None], np.zeros(1), None, Frequency.YEAR, dispersion[None]
    )
    own_rates = rng.gamma(1 / dispersion, dispersion * rows[:, -1], (draws, 2))
    expected = np.array([own_rates[:, 0], own_rates @ rows[0, :2]])
    pds = np.array([[1e-4], [rows[0, :2] @ rows[:, -1]]])
    found = view._overdispersed(0, pds * np.ones(draws), rng)
    squares = (np.array([found, expected]) / pds - 1) ** 2
    gaps = squares[0] - squares[1]
    assert np.all(np.abs(gaps.mean(axis=1)) < Z * stats.sem(gaps, axis=1))


@pytest.mark.slow
def test_a_pooled_matrix_long_or_wide(tmp_path):
    long = few_moves().groupby(["rating", "to"], sort=False, as_index=False)["obligors"].sum()
    printed = wide(long).assign(Total=lambda table: table.sum(axis=1))
    fit = sample(pdm.migration(printed))
    assert fit.data.equals(pdm.migration(long.iloc[::-1]).training_table)
    ours, shares = pdm.transition_matrix(fit), pdm.classical.migration(long).matrix.iloc[:-1]
    assert (
        pd.Series(shares.to_numpy().ravel(), ours.index).between(ours["lower"], ours["upper"]).all()
    )
    cube = np.linalg.matrix_power(markov.absorbing(fit.idata.posterior["transition"].values), 3)
    third = pdm.risk.term_structure(fit, 3).xs(3, level="year")["cumulative_mean"]
    np.testing.assert_allclose(third, cube[..., :-1, -1].mean(axis=(0, 1)))
    fit.save(tmp_path / "fit.nc")
    pdm.load(tmp_path / "fit.nc").report(tmp_path / "report.html", holdout=printed)
    with pytest.raises(pdm.InputError, match="pooled matrix"):
        pdm.transition_matrix(fit, year=2020)


@pytest.mark.parametrize(
    ("rule", "row"), [("drop", [80, 15, 5]), ("stay", [100, 15, 5]), ("default", [80, 15, 25])]
)
def test_withdrawals(rule, row):
    table = pd.DataFrame([[80, 15, 5, 20], [5, 50, 30, 0]], ["BB", "B"], ["BB", "B", "SD", "WR"])
    model = pdm.migration(table, withdrawals=rule)
    assert model.training_table.iloc[0, -4:].tolist() == [sum(row), *row]
    assert model.spec.describe()["withdrawals"].startswith("20 ")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: pd.concat([t, t.head(1)]), "a repeated move"),
        (lambda t: t.assign(obligors=t["obligors"] / 7), "fractional counts"),
        (lambda t: t.drop(columns="to"), "neither a column 'to'"),
        (lambda t: t.assign(to=t["to"].mask(t.index == t.index[0])), "missing values"),
        (lambda t: wide(t).assign(total=5), "not its row's sum"),
        (lambda t: t.query("rating == 'B' and to in ['B', 'D']"), "two grades or more"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.migration(change(few_moves()))


def test_the_plot_shows_the_matrix():
    shown = pdm.plots.transition_matrix(migration_fit(), year=2009).texts[-1].get_text()
    assert (
        shown == f"{100 * pdm.transition_matrix(migration_fit(), year=2009)['mean'].iloc[-1]:.1f}"
    )
