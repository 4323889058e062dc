"""drhmc's independence moves. Most tests lower the number of rows from which they are taken."""

from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.special import expit, log_expit

import pd_models as pdm
from custom_steps.adaptation import Geometry
from pd_models.sampling import batch_density, many_rows
from pd_models.sampling.compiled_model import CompiledModel
from pd_models.sampling.many_rows import Walk, moves_for_each_draw
from pd_models.sampling.split_t import SplitT
from tests.support import Z, assert_mean, assert_moments, assert_same_posterior

FEATURES = ["x0", "x1"]
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture
def from_any_size(monkeypatch):
    monkeypatch.setattr(batch_density, "FEWEST_ROWS", 0)


@cache
def portfolio(rows, sectors=8):
    """Simulated. Sector 0 is thin, and has no default."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(rows, 2)), columns=FEATURES)
    sector = np.where(np.arange(rows) < 150, 0, rng.integers(1, sectors, rows))
    logits = rng.normal(-3, 0.5, sectors)[sector] + table @ [0.5, -0.3]
    return table.assign(
        sector=sector,
        default=rng.binomial(1, expit(logits)) * (sector > 0),
        weight=rng.choice([0.5, 1, 2], rows),
        year=rng.integers(2018, 2022, rows),
    )


def is_mixed(fit):
    return bool(fit.idata.sample_stats.get("independence_moves", np.zeros(1)).all())


def test_a_walk_turns_the_proposal_into_the_target():
    rng = np.random.default_rng(1)
    points = rng.normal(0, 2, 20_001)
    log_weights = stats.norm.logpdf(points, 1, 0.7) - stats.norm.logpdf(points, 0, 2)
    walk = Walk.through(log_weights, rng)
    assert_moments(points[walk.visited][None], 1, 0.7)
    assert np.array_equal(walk.accepted, np.diff(walk.visited, prepend=0) > 0)


def test_a_walk_leaves_an_impossible_start_and_takes_no_impossible_point():
    walk = Walk.through(np.array([-np.inf, -np.inf, 0, -np.inf]), np.random.default_rng(1))
    assert walk.visited.tolist() == [0, 2, 2]


def test_the_moves_for_each_draw_follow_the_closed_form():
    """If a share s of proposals is impossible and the rest weigh the same, then r is s."""

    def moves(share):
        return moves_for_each_draw(np.where(np.arange(100) < 100 * share, -np.inf, 0))

    assert [moves(share) for share in (0, 0.2, 0.4, 0.6, 0.9, 1)] == [1, 1, 2, 3, None, None]
    assert moves_for_each_draw(np.r_[np.zeros(999), 3]) is None


@pytest.mark.parametrize("above", [[1.1, 0.9], [2, 0.9], [2, 0.5]])
def test_the_proposals_draws_follow_its_density(above):
    geometry = Geometry(np.array([1.0, -2.0]), np.array([[1.0, 0], [0.5, 0.7]]))
    proposal = SplitT(geometry, np.ones(2), np.array(above))
    axis = np.sinh(np.linspace(-5, 5, 600))
    u = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    grid = geometry.positions(u)
    mass = np.exp(proposal.log_density(grid)) * np.sqrt(1 + u**2).prod(axis=1)
    draws = proposal.draw(40_000, np.random.default_rng(1))
    for statistic in (lambda x: x[:, 0], lambda x: x[:, 1], lambda x: np.hypot(*x.T)):
        assert_mean(statistic(draws)[None], np.average(statistic(grid), weights=mass))


def test_the_proposal_finds_the_scales_and_the_centre():
    scales = {"below": np.array([1.0, 2.0]), "above": np.array([0.5, 1.0])}
    unit = Geometry(np.zeros(2), np.ones(2))
    split = SplitT.at_mode(
        unit, lambda x: -0.5 * np.sum((x / np.where(x < 0, *scales.values())) ** 2, axis=1)
    )
    assert split.below == pytest.approx(scales["below"])
    assert split.above == pytest.approx(scales["above"])

    centre = np.array([0.3, -0.2])
    even = SplitT(unit, np.ones(2), np.ones(2))
    moved = even.recentred(lambda x: np.c_[np.zeros(len(x)), centre - x], np.random.default_rng(1))
    assert moved.geometry.mean == pytest.approx(centre)


@pytest.mark.usefixtures("from_any_size")
@pytest.mark.parametrize("defaults", [0, 3])
def test_a_lopsided_posterior_matches_quadrature(defaults):
    table = pd.DataFrame({"default": (np.arange(400) < defaults).astype(int)})
    prior = pdm.priors.base.normal(-5, 1.5)
    fit = pdm.fit(pdm.logit(table, [], intercept_prior=prior), "drhmc", draws=4000, **QUIET)
    assert is_mixed(fit)

    def integral(f, upper=0):
        def integrand(x):
            log_likelihood = defaults * x + 400 * log_expit(-x)
            return f(x) * stats.norm.pdf(x, -5, 1.5) * np.exp(log_likelihood)

        return integrate.quad(integrand, -20, upper, epsabs=0)[0]

    total = integral(np.ones_like)
    mean = integral(lambda x: x) / total
    sd = np.sqrt(integral(lambda x: (x - mean) ** 2) / total)
    draws = fit.idata.posterior["intercept"].values
    assert_moments(draws, mean, sd)
    assert_mean(draws < mean - 2 * sd, integral(np.ones_like, mean - 2 * sd) / total)


MODELS = {
    "hierarchical": lambda t: pdm.hierarchical_logit(t, FEATURES),
    "additive": lambda t: pdm.additive_logit(t, FEATURES, sector="sector", interactions=0),
    "weighted": lambda t: pdm.logit(t, FEATURES, weights="weight", population_rate=0.01),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_posterior_is_that_of_hamiltonian_moves_alone(name):
    model = MODELS[name](portfolio(50_000, sectors=20))
    mixed = pdm.fit(model, "drhmc", **QUIET)
    alone = pdm.fit(model, "drhmc", target_accept=0.9, **QUIET)
    assert is_mixed(mixed)
    assert not is_mixed(alone)
    assert mixed.converged
    assert_same_posterior(mixed, alone, mixed.parameters)
    gradients = [int(fit.idata.sample_stats["n_steps"].sum()) for fit in (mixed, alone)]
    assert gradients[0] < gradients[1] / 10

    without_defaults = portfolio(50_000, sectors=20).head(1)
    ours, theirs = (
        np.asarray(fit.predict_draws(without_defaults)).reshape(4, -1) for fit in (mixed, alone)
    )
    for prob in (0.025, 0.975):
        errors = [az.mcse(draws, method="quantile", prob=prob) for draws in (ours, theirs)]
        assert abs(np.quantile(ours, prob) - np.quantile(theirs, prob)) < Z * np.hypot(*errors)


@pytest.mark.usefixtures("from_any_size")
def test_a_run_repeats_on_any_cores_and_records_the_models_density():
    model = MODELS["weighted"](portfolio(3000))
    one, two = (pdm.fit(model, "drhmc", draws=701, cores=cores, **QUIET) for cores in (1, 2))
    assert is_mixed(one)
    assert one.idata.posterior.sizes["draw"] == 701
    assert one.idata.posterior.to_dataset().equals(two.idata.posterior.to_dataset())
    assert pdm.Fit(model, one.idata).converged  # which checks the recorded density
    assert min(az.bfmi(one.idata)["energy"].values) > 0.3


def test_few_rows_keep_to_hamiltonian_moves():
    assert CompiledModel(MODELS["weighted"](portfolio(49_999))).batch_density() is None
    assert CompiledModel(MODELS["weighted"](portfolio(50_000))).batch_density()


@pytest.mark.usefixtures("from_any_size")
@pytest.mark.parametrize("name", [*MODELS, "years"])
def test_the_batch_density_is_the_models_own_with_what_the_user_added(name):
    years = {"year": "year", "varying_slopes": True}
    build = MODELS.get(name, lambda table: pdm.hierarchical_logit(table, FEATURES, **years))
    with build(portfolio(3000)) as model:
        pm.Potential("added", -(model.free_RVs[0] ** 4).sum())
    compiled = CompiledModel(model)
    density = compiled.density(gradient=True)
    points = compiled.start + np.random.default_rng(1).normal(0, 0.3, (5, density.size))
    assert compiled.batch_density()(points) == pytest.approx(density.evaluate(points)[:, 0], 1e-12)


@pytest.mark.usefixtures("from_any_size")
@pytest.mark.parametrize("fault", ["wrong density", "poor proposal"])
def test_hamiltonian_moves_take_over(fault, monkeypatch):
    model = MODELS["weighted"](portfolio(3000))
    expected = pdm.fit(model, "drhmc", target_accept=0.92 + 1e-15, **QUIET)
    if fault == "wrong density":
        right = batch_density.BatchDensity.__call__
        monkeypatch.setattr(batch_density.BatchDensity, "__call__", lambda *a: right(*a) * 1.000001)
    else:
        narrow = staticmethod(lambda mode, _: SplitT(mode, *np.full((2, len(mode.mean)), 0.3)))
        monkeypatch.setattr(many_rows.SplitT, "at_mode", narrow)
    fit = pdm.fit(model, "drhmc", **QUIET)
    assert not fit.idata.sample_stats["independence_moves"].any()
    assert fit.idata.posterior["beta"].values == pytest.approx(
        expected.idata.posterior["beta"].values
    )
