"""Funnels, many parameters, and no mode."""

import _thread
import signal
import threading
import tracemalloc

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pd_models as pdm
from benchmarks.funnels import CASES
from pd_models.sampling import hamiltonian, pymc_loop
from pd_models.sampling.compiled_model import CompiledModel
from pd_models.sampling.modes import find_modes
from pd_models.sampling.runs import Run
from tests.fits import sample
from tests.support import assert_mean, assert_moments

FUNNEL, SCHOOLS = CASES.values()
each_funnel = pytest.mark.parametrize("case", [FUNNEL, SCHOOLS], ids=["funnel", "schools"])
may_not_converge = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")


def test_the_schools_exact_tail_is_the_checked_one():
    assert SCHOOLS.exact == pytest.approx(0.0745, abs=1e-4)


@pytest.mark.slow
@may_not_converge
@each_funnel
def test_drhmc_gets_a_funnels_tail_right(case):
    drawn = sample(case.build(), "drhmc", draws=12_000).idata  # a visit to the mouth is long
    assert_mean(case.neck(drawn.posterior), case.exact)
    assert_moments(drawn.posterior["v"], *((0, 3) if case is FUNNEL else (0.802, 1.171)))
    assert drawn.sample_stats["accept_stage_3"].mean() > 0


@pytest.mark.slow
@may_not_converge
@each_funnel
@pytest.mark.parametrize("sampler", ["nuts", "drhmc"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_on_a_funnel_fit_is_right_or_says_that_it_has_not_converged(case, sampler, seed):
    fit = sample(case.build(), sampler, random_seed=seed)
    if fit.converged:
        assert_mean(case.neck(fit.idata.posterior), case.exact)
    else:
        assert "NOT CONVERGED" in repr(fit)


@may_not_converge
@pytest.mark.parametrize("sampler", ["nuts", "drhmc"])
def test_many_parameters_get_a_diagonal_geometry(sampler):
    sds = np.geomspace(0.01, 100, 3000)
    with pm.Model() as model:
        pm.Normal("x", 1, sds)
    tracemalloc.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pdm.Fit, "problems", [])  # 3,000 diagnoses would take longer than the fit
        fit = sample(model, sampler, draws=150, tune=200, chains=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2  # one dense matrix
    z = (fit.idata.posterior["x"].values[0] - 1) / sds
    for third in np.split(z, 3, axis=1):
        assert_moments(third[:, ::10].T, 0, 1)


def test_drhmc_needs_no_mode():
    with pm.Model() as model:
        pm.Laplace("peak", 2, 30)
        pm.Potential("plateau", -(pm.math.maximum(abs(pm.Flat("flat")) - 5, 0) ** 2))
    drawn = sample(model, "drhmc", draws=3000).idata.posterior
    assert_moments(drawn["peak"], 2, 30 * np.sqrt(2))
    assert_mean(abs(drawn["flat"]) < 5, 10 / (10 + np.sqrt(np.pi)))


def poisson_regression(low, high):
    """On a feature in its own units, so that a slope of 1 overflows or nearly does."""
    rng = np.random.default_rng(0)
    feature = rng.uniform(low, high, 60)
    with pm.Model() as model:
        effects = pm.Normal("effects", 0, pm.HalfNormal("spread"), shape=6)
        rate = pm.math.exp(pm.Normal("slope") * feature + effects[np.arange(60) % 6])
        pm.Poisson("y", rate, observed=rng.poisson(np.exp(feature / high)))
    return model


@may_not_converge
@pytest.mark.parametrize("sampler", ["nuts", "drhmc", "dr"])
@pytest.mark.parametrize("high", [70, 850, 10**5])
def test_no_chain_stays_on_a_steep_slope(sampler, high):
    model = poisson_regression(0.3 * high, high)
    for seed in range(3):
        drawn = sample(model, sampler, draws=20, tune=150, random_seed=seed).idata.posterior
        assert abs(high * drawn["slope"].mean("draw") - 1).max() < 0.75  # its sd is about 0.15


def test_pymcs_own_steps_start_within_reach_too():
    model = poisson_regression(20, 70)
    run = Run(draws=4, tune=0, chains=8, cores=1, seed=1, show=False)
    starts = pymc_loop._dispersed_starts(model, run, [])
    slopes = [abs(float(start["slope"])) for start in starts]
    assert 0 < min(slopes) <= max(slopes) < 0.1


def test_a_start_with_no_usable_curvature_is_dropped_from_the_search(monkeypatch):
    compiled = CompiledModel(poisson_regression(300, 850))
    density = compiled.density(gradient=True)
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: np.linalg.inv(0 * matrix))
    assert find_modes(density, compiled.start, np.random.default_rng(0)) == []


@pytest.mark.parametrize("prior_mean", [0.1, -0.1])
@pytest.mark.parametrize(("sampler", "floor"), [("dr", 0), ("nuts", 0.0003), ("drhmc", 0.0003)])
def test_a_start_on_a_plateau_does_not_hide_the_peak(sampler, floor, prior_mean):
    rng = np.random.default_rng(0)
    cents = rng.lognormal(15, 0.6, 200)
    defaulted = rng.random(200) < 0.2
    with pm.Model() as model:
        logits = pm.Normal("slope", prior_mean) * cents
        pm.Bernoulli("default", floor + 0.9 * pm.math.invlogit(logits), observed=defaulted)
    grid = np.linspace(-1.5e-6, 0, 3000)
    pds = floor + 0.9 * special.expit(np.outer(grid, cents))
    weights = special.softmax(stats.bernoulli.logpmf(defaulted, pds).sum(axis=1))
    assert_mean(1e6 * sample(model, sampler).idata.posterior["slope"], 1e6 * grid @ weights)


def test_nuts_crosses_a_flat_stretch_and_flags_one_with_no_end():
    with pm.Model() as model:
        pm.Potential("plateau", -(pm.math.maximum(abs(pm.Flat("x")) - 5, 0) ** 2))
    drawn = sample(model, draws=3000, target_accept=0.95).idata.posterior
    assert_mean(abs(drawn["x"]) < 5, 10 / (10 + np.sqrt(np.pi)))
    with model:
        pm.Flat("of_an_empty_column")
    with pytest.warns(pdm.ConvergenceWarning, match="of_an_empty_column"):
        sample(model, draws=200, tune=200)


def test_nuts_says_so_if_it_cannot_start():
    with pm.Model() as model:
        shift = pm.Normal("x") * pm.Data("empty_column", 0.0)
        pm.Potential("no_finite_gradient", pm.math.sqrt(shift))
    with pytest.raises(pdm.InputError, match="could not start"):
        sample(model)


@pytest.fixture
def _ctrl_c_is_heard():
    """A process that a shell starts in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_ctrl_c_is_heard")
def test_ctrl_c_stops_the_chains(monkeypatch):
    notes = []

    def interrupt_at_the_first_note(outcomes):
        if not notes:
            _thread.interrupt_main()
        notes.append(len(outcomes))

    monkeypatch.setattr(hamiltonian, "stage_note", interrupt_at_the_first_note)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        sample(FUNNEL.build(), "drhmc", draws=10**6)
    assert sum(notes) < 10**5
    assert threading.active_count() == threads
