import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import pd_models as pdm
from tests.fits import cohorts_fit, firms, firms_fit, grades, grades_fit
from tests.support import Z


def simulate(*arguments, **options):
    return pdm.risk.portfolio_loss(*arguments, **{"random_seed": 1, "progressbar": False} | options)


def exact_measures(pds, rho, obligors, confidence):
    """Expected loss and shortfall of the binomial mixture over the factor and the PDs."""
    x, weights = np.polynomial.hermite_e.hermegauss(150)
    conditional = ndtr((ndtri(pds)[:, None] - np.sqrt(rho) * x) / np.sqrt(1 - rho))
    counts = np.arange(obligors + 1)
    pmf = (
        stats.binom.pmf(counts[:, None, None], obligors, conditional).mean(axis=1)
        @ weights
        / weights.sum()
    )
    beyond = np.diff(np.maximum(np.cumsum(pmf), confidence), prepend=confidence)
    return pmf @ counts, beyond @ counts / (1 - confidence)


@pytest.mark.parametrize("rows", [1, 100], ids=["one row of 100", "100 rows of one"])
def test_against_the_exact_binomial_mixture(rows):
    draws = np.tile([0.005, 0.035], (rows, 1))
    options = {"obligors": 100 // rows, "rho": 0.2, "confidence": 0.99, "scenarios": 100_000}
    total = simulate(draws, 100 / rows, 1, **options).summary.loc["total"]
    mean, shortfall = exact_measures(draws[0], 0.2, 100, 0.99)
    assert abs(total["expected_loss"] - mean) < Z * total["expected_loss_mcse"]
    assert abs(total["expected_shortfall"] - shortfall) < Z * total["expected_shortfall_mcse"]
    assert (
        abs(
            total["plug_in_expected_shortfall"]
            - exact_measures(np.array([0.02]), 0.2, 100, 0.99)[1]
        )
        < Z * total["expected_shortfall_mcse"]
    )


def test_the_large_portfolio_limit_and_the_stated_monte_carlo_errors():
    runs = [
        simulate(
            0.01, 1, 1, obligors=10**9, rho=0.12, confidence=0.99, random_seed=seed
        ).summary.iloc[0]
        for seed in range(40)
    ]
    limit = ndtr((ndtri(0.01) + np.sqrt(0.12) * ndtri(0.99)) / np.sqrt(0.88))
    for measure, error in [
        ("value_at_risk", "value_at_risk_mcse"),
        ("expected_shortfall", "expected_shortfall_mcse"),
    ]:
        values, errors = np.transpose([run[[measure, error]] for run in runs])
        assert values.std(ddof=1) / errors.mean() == pytest.approx(1, abs=Z / np.sqrt(80))
    estimates = [run["value_at_risk"] for run in runs]
    assert abs(np.mean(estimates) - limit) < Z * stats.sem(estimates)


def test_groups_add_up_and_a_seed_repeats():
    rows = firms().iloc[::10].assign(exposure=10.0)
    loss, again = (
        simulate(firms_fit(), "exposure", rows=rows, by="sector", scenarios=10_000)
        for _ in range(2)
    )
    assert loss.summary.equals(again.summary)
    np.testing.assert_allclose(loss.losses.iloc[:, 1:].sum(axis=1), loss.losses["total"])
    expected = 4.5 * firms_fit().predict(rows)["mean"].groupby(rows["sector"]).sum()
    groups = loss.summary.iloc[1:]
    assert (
        abs(groups["expected_loss"] - expected.to_numpy()) < Z * groups["expected_loss_mcse"]
    ).all()


def test_point_in_time_follows_the_forecast():
    total = simulate(cohorts_fit(), 1, 1, obligors=10**6, point_in_time=True).summary.iloc[0]
    exact = pdm.risk.point_in_time(cohorts_fit()).iloc[0]
    assert abs(total["expected_loss"] - exact["mean"]) < Z * total["expected_loss_mcse"]
    forecast = cohorts_fit().forecast().iloc[0]
    assert abs(forecast["mean"] - exact["mean"]) < Z * forecast["sd"] / np.sqrt(40_000)


def test_pds_of_0_and_1():
    assert (simulate([0, 1], [7, 3], 1).losses == 3).all().all()
    assert pdm.risk.stressed_pd([0, 1], 0.01).tolist() == [0, 1]
    assert pdm.risk.term_structure([0, 1], 2)["cumulative_mean"].tolist() == [0, 0, 1, 1]


def test_a_grade_is_never_taken_for_one_obligor_in_silence():
    rows = grades().assign(exposure=1.0)
    counted = simulate(grades_fit(), "exposure", rows=rows, scenarios=10_000)
    named = simulate(grades_fit(), "exposure", rows=rows, obligors="obligors", scenarios=10_000)
    assert counted.summary.equals(named.summary)
    with pytest.warns(pdm.DataWarning, match="each counts as one obligor"):
        simulate(grades_fit(), 1.0, rows=rows[["rating"]], scenarios=10_000)
