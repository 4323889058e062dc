import json
import pickle
import warnings

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pd_models as pdm
from pd_models.commands.flags import setting
from pd_models.data.records import from_plain, to_plain
from tests.fits import cohorts, sample, saved_fit
from tests.invariants.models import unsampled_fit
from tests.priors.quadrature import assert_matches, one_year, vasicek_likelihood
from tests.report.pages import Page, number
from tests.support import Z, fixed_fit

GRID = np.linspace(0, 0.3, 60_001)[1:]


def expert(median):
    shape = {0.25: 0.75, 0.5: 1, 0.75: 1.25, 0.99: 2}
    return pdm.ExpertPrior({k: times * median for k, times in shape.items()}, upper=10 * median)


def three():
    experts = {"low": expert(0.004), "middle": expert(0.01), "high": expert(0.03)}
    return pdm.ExpertPrior.pool(experts, {"high": 1, "low": 2, "middle": 1})


def test_the_pool_is_the_weighted_mean_of_its_experts():
    pool = three()
    density = sum(w * expert(m).pdf(GRID) for w, m in [(0.5, 0.004), (0.25, 0.01), (0.25, 0.03)])
    np.testing.assert_allclose(pool.pdf(GRID), density)
    mean = np.average(GRID, weights=density)
    sd = np.sqrt(np.average((GRID - mean) ** 2, weights=density))
    assert [pool.mean(), pool.std()] == pytest.approx([mean, sd], rel=1e-3)
    levels = [0, 0.01, 0.5, 0.9, 1]
    np.testing.assert_allclose(pool.cdf(pool.ppf(levels)), levels, atol=1e-9)
    assert stats.kstest(pool.rvs(5000, random_seed=0), pool.cdf).pvalue > 1e-4


def test_a_pool_gives_feedback_and_predicts_defaults():
    halves = [pdm.ExpertPrior({0.5: 0.25}, upper=0.5), pdm.ExpertPrior({0.5: 0.75}, lower=0.5)]
    uniform = pdm.ExpertPrior.pool(halves).with_bandwidth(0)
    expected = [[0.5, 0.5, 1], [0.25, 0.75, 0.5], [0.25, 0.75, 0.5], np.sqrt([1, 1, 4]) / 48**0.5]
    np.testing.assert_allclose(uniform.feedback(), expected)
    row = uniform.predicted_defaults(99).loc[99]
    assert [row["mean"], row["p_none"]] == pytest.approx([49.5, 0.01], rel=1e-3)


def test_the_graph_has_the_same_density_and_draws():
    pool = pdm.ExpertPrior.pool([expert(0.01), pz.Uniform(0.05, 0.2), pz.Beta(1, 9)], [2, 1, 1])
    with pm.Model():
        variable = pool.to_pymc("p", shape=4000)
    at = np.linspace(0.001, 0.3, 4000)
    value = pt.vector()
    logp = pm.logp(variable, value)
    graph = pm.compile([value], [logp, pt.grad(logp.sum(), value)], mode="FAST_COMPILE")
    density, gradient = graph(at)
    np.testing.assert_allclose(np.exp(density), pool.pdf(at))
    assert np.isfinite(gradient).all()
    draws = pm.draw(variable, random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(draws, pool.cdf).pvalue > 1e-4


@pytest.mark.parametrize(("obligors", "defaults"), [(150, 1), (5000, 300)])
def test_posterior_and_weights_against_quadrature(obligors, defaults):
    fit = sample(pdm.binomial(one_year(obligors, defaults), three()), cores=1)
    assert_matches(fit, "pd", three(), GRID, stats.binom.pmf(defaults, obligors, GRID))


@pytest.mark.slow
def test_chains_cross_between_experts_who_are_far_apart():
    pool = pdm.ExpertPrior.pool([expert(0.002), expert(0.03)])
    fit = sample(pdm.binomial(one_year(150, 1), pool), cores=1)
    assert_matches(fit, "pd", pool, GRID, stats.binom.pmf(1, 150, GRID))


@pytest.mark.slow
def test_a_pool_on_the_correlation_against_quadrature():
    pool = pdm.ExpertPrior.pool([expert(0.05), expert(0.1)])
    table = cohorts().head(10)
    fit = sample(pdm.vasicek(table, pz.Beta(2, 98), pool), cores=1)
    rhos = np.linspace(0.001, 0.8, 400)
    pds = np.linspace(0.0005, 0.15, 150)
    weights = stats.beta.pdf(pds, 2, 98)
    likelihood = np.array([vasicek_likelihood(table, pds, rho) @ weights for rho in rhos])
    assert_matches(fit, "rho", pool, rhos, likelihood)


def test_only_a_pool_whose_density_jumps_is_sampled_without_gradients():
    short = pdm.ExpertPrior({0.5: 0.005}, upper=0.012)
    smooth = pdm.ExpertPrior.pool([short, pdm.ExpertPrior({0.5: 0.007}, upper=0.012)])
    ending = pdm.ExpertPrior.pool([short, expert(0.02)])
    pools = [smooth, smooth.with_bandwidth(0), ending]
    samplers = [pdm.binomial(cohorts(), pool).spec.advice.sampler for pool in pools]
    assert samplers == ["nuts", "dr", "dr"]
    with pytest.warns(pdm.DataWarning, match=r"pd\[BB\] has a jump.*same lower and upper"):
        pdm.migration(pdm.datasets.agency_transitions().query("year == 2020"), {"BB": ending})


@pytest.mark.slow
def test_a_range_that_ends_within_the_posterior_against_quadrature():
    pool = pdm.ExpertPrior.pool([pdm.ExpertPrior({0.5: 0.005}, upper=0.012), expert(0.02)])
    table = pd.DataFrame({"year": range(6), "obligors": 100, "defaults": [1, 0, 2, 3, 0, 1]})
    fit = sample(pdm.vasicek(table, pool, rho=0.15), cores=1)
    grid = GRID[:40_000:10]
    assert_matches(fit, "pd", pool, grid, vasicek_likelihood(table, grid, 0.15))


def test_the_summary_and_the_report_say_whom_the_data_favour(tmp_path):
    fit = fixed_fit(pdm.binomial(cohorts(), three()), pd=0.011)
    fit.save(tmp_path / "fit.nc", include_data=False)
    with pytest.warns(pdm.ConvergenceWarning):
        fit = pdm.load(tmp_path / "fit.nc")
    joint = np.array([2, 1, 1]) * [expert(m).pdf(0.011) for m in (0.004, 0.01, 0.03)]
    weights = pd.DataFrame(fit.summary().attrs["prior_weights"]["pd"])
    np.testing.assert_allclose(weights["posterior"], joint / joint.sum())
    assert "The data favour middle. They moved the weight of low from 50% to 1%" in repr(fit)
    cells = Page(fit).cells("Model and priors")["middle"]
    assert [*map(number, cells)] == pytest.approx(weights.loc["middle"].tolist(), abs=1e-3)


def test_experts_who_agree_have_no_favourite():
    pool = pdm.ExpertPrior.pool([expert(0.01), expert(0.0101), expert(0.03)], [9, 1, 0])
    assert "favour no expert clearly" in pool.verdict(pool.posterior_weights(np.array([0.01])))
    assert pool.upper == pytest.approx(0.101)


def test_the_report_repeats_the_warning_of_a_long_tail():
    with pytest.warns(pdm.DataWarning):
        pool = pdm.ExpertPrior.pool({"hasty": pdm.ExpertPrior({0.5: 0.01})})
    cautions = Page(fixed_fit(pdm.binomial(cohorts(), pool), pd=0.01)).cautions
    assert any("hasty: These quantiles imply a mean of 0.255" in text for text in cautions)


def test_a_pool_is_stored_plotted_and_typed_on_the_command_line():
    pool = pdm.ExpertPrior.pool([three(), expert(0.02)])
    for copy in (
        from_plain(json.loads(json.dumps(to_plain(pool)))),
        pickle.loads(pickle.dumps(pool)),
    ):
        np.testing.assert_array_equal(copy.pdf(GRID[::199]), pool.pdf(GRID[::199]))
    whole, *experts = (
        line for line in pdm.plots.expert_prior(three()).lines if len(line.get_xdata()) > 4
    )
    np.testing.assert_allclose(sum(line.get_ydata() for line in experts), whole.get_ydata())
    _, typed = setting("pd_prior=ExpertPrior.pool([ExpertPrior({0.5: 0.5}), Beta(1, 9)], [1, 3])")
    assert typed.mean() == pytest.approx(0.25 * 0.5 + 0.75 * 0.1)


def test_a_pool_is_a_target_of_calibration():
    calibrated = pdm.calibrate(saved_fit("pd_curve"), three())
    assert calibrated.settings["calibrated_to"] == pytest.approx(three().mean(), rel=Z * 1e-3)


@pytest.mark.parametrize(
    ("experts", "weights", "message"),
    [
        ([], None, "list of ExpertPriors"),
        (expert(0.01), None, "list of ExpertPriors"),
        ([{0.5: 0.01}], None, "Give each expert as an ExpertPrior"),
        ([expert(0.01), None], None, "'expert 2' is None"),
        ([pz.Normal(0, 1)], None, "no finite range"),
        ({1: expert(0.01), "1": expert(0.01)}, None, "differ as text"),
        ([expert(0.01), pz.Uniform(0.2, 0.3)], None, "from 0.1 to 0.2"),
        ([expert(0.01)] * 2, [1], "each of the 2 experts"),
        ([expert(0.01)] * 2, [1, -1], "0 or more"),
        ([expert(0.01)] * 2, [1, np.nan], "0 or more"),
        ([expert(0.01)] * 2, [0, 0], "not all 0"),
        ({"a": expert(0.01)}, {"b": 1}, "name each expert once"),
    ],
)
def test_bad_pools_are_refused(experts, weights, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.ExpertPrior.pool(experts, weights)


def test_a_pool_conflicts_if_the_defaults_lie_between_all_its_experts():
    rows = pd.DataFrame({"year": range(2018, 2026), "obligors": 5000, "defaults": 40})
    wide = pz.Uniform(0, 0.3)
    apart = pdm.ExpertPrior.pool([expert(0.001), pz.Beta(40, 760)])
    priors = {"apart": apart, "one is right": pdm.ExpertPrior.pool([expert(0.008), wide])}
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        fits = {name: unsampled_fit(pdm.binomial(rows, prior)) for name, prior in priors.items()}
    with pytest.warns(pdm.DataWarning, match="'apart' conflicts.*surprise each"):
        assert pdm.compare_priors(fits)["conflict"].tolist() == [True, False]
