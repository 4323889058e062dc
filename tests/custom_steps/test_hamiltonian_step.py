"""`DelayedRejectionHMC` as a user of ``pm.sample`` meets it."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from custom_steps import DelayedRejectionHMC
from tests.support import assert_mean, assert_moments

COVARIANCE = np.array([[1e-6, 0.99], [0.99, 1e6]])


def sample(model, step=None, **options):
    usual = {"tune": 500, "chains": 2, "cores": 1, "random_seed": 1, "quiet": True}
    return pm.sample(model=model, step=step or DelayedRejectionHMC(model=model), **usual | options)


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        x = pm.Flat("x", shape=2) - np.array([5.0, -3000])
        pm.Potential("normal", -0.5 * x @ (np.linalg.inv(COVARIANCE) @ x))
        pm.Gamma("size", 4, 2e-3)
    return model


@pytest.fixture(scope="module")
def idata(model):
    return sample(model, discard_tuned_samples=False, quiet=False)


def test_it_learns_a_badly_scaled_geometry_from_far_away(idata):
    assert_moments(idata.posterior["x"][..., 0], 5, 1e-3)
    assert_moments(idata.posterior["x"][..., 1], -3000, 1e3)
    assert_moments(idata.posterior["size"], 2000, 1000)
    assert idata.sample_stats["n_steps"].mean() < 8
    assert az.ess(idata)["x"].min() > 1000


def test_tuning_stops_before_the_draws_that_are_kept(idata):
    assert idata.warmup_sample_stats["step_size"].std("draw").min() > 0
    assert np.ptp(idata.sample_stats["step_size"].values, axis=1).max() == 0


def test_arviz_reads_the_statistics(model, idata):
    recorded = idata.sample_stats
    draw = idata.posterior.isel(chain=1, draw=7)
    point = {"x": draw["x"].values, "size_log__": np.log(draw["size"].values)}
    assert recorded["lp"][1, 7] == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(point))
    assert_mean(recorded["energy"] + recorded["lp"], 3 / 2)  # the kinetic energy
    assert az.bfmi(idata)["energy"].min() > 0.5
    assert recorded["diverging"].dtype == bool
    assert not recorded["diverging"].any()
    assert_mean((recorded["accepted_stage"] == 1) - recorded["acceptance_rate"], 0)
    az.plot_energy(idata)


def test_spawned_workers_give_the_same_draws(model, idata):
    assert sample(model, cores=2, mp_ctx="spawn").posterior["x"].equals(idata.posterior["x"])
    assert not sample(model, random_seed=2, draws=5).posterior["x"].isin(idata.posterior["x"]).any()


def test_in_a_compound_step_with_a_discrete_variable():
    with pm.Model() as model:
        high = pm.Bernoulli("high", 0.3)
        x = pm.Normal("x", 1.5 * high, 1)
        pm.Normal("seen", x, 1, observed=2.0)
        uncompiled = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
        steps = [DelayedRejectionHMC([x]), pm.BinaryGibbsMetropolis([high], **uncompiled)]
    draws = sample(model, steps, draws=2000).posterior
    weights = np.array([0.7, 0.3]) * stats.norm.pdf(2, [0, 1.5], np.sqrt(2))
    share = weights[1] / weights.sum()
    assert_mean(draws["high"], share)
    assert_mean(draws["x"], 1 + 0.75 * share)


def test_another_back_end_takes_the_same_path(model):
    options = {"tune": 12, "draws": 5, "chains": 1, "initvals": {"x": np.array([5.0, -3000])}}
    step = DelayedRejectionHMC(model=model, compile_kwargs={"mode": "FAST_COMPILE"})
    ours = sample(model, **options)
    theirs = sample(model, step, **options)
    np.testing.assert_allclose(ours.posterior["x"], theirs.posterior["x"], rtol=1e-5)


def test_ctrl_c_passes_through_the_kernel_from_another_back_end(model):
    step = DelayedRejectionHMC(model=model, compile_kwargs={"mode": "FAST_COMPILE"})
    point = step.step(model.initial_point())[0]

    def interrupted(*values):
        raise KeyboardInterrupt

    step._density._function = interrupted
    with pytest.raises(KeyboardInterrupt):
        step.step(point)


@pytest.mark.parametrize(
    "options", [{"stages": 0}, {"stages": 11}, {"moves": 1.5}, {"target_accept": 90}], ids=str
)
def test_bad_options_are_named(model, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        DelayedRejectionHMC(model=model, **options)


def test_discrete_variables_are_refused():
    with pm.Model(), pytest.raises(ValueError, match=r"DelayedRejectionHMC\(\[...\]\)"):
        DelayedRejectionHMC([pm.Poisson("count", 3)])
