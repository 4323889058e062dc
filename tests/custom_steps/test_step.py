"""The step inside pm.sample."""

import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods.state import equal_dataclass_values

from custom_steps import DelayedRejection, RandomWalk
from tests.support import assert_mean, assert_moments


def sample(step, **options):
    defaults = {"chains": 2, "cores": 1, "random_seed": 1, "quiet": True}
    return pm.sample(step=step, compute_convergence_checks=False, **defaults | options)


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        pm.Gamma("positive", 3, 2)
        pm.Normal("matrix", np.arange(4).reshape(2, 2), 0.5)
        pm.Dirichlet("simplex", np.array([2.0, 3.0, 5.0]))
    return model


def test_transformed_and_array_variables(model):
    with model:
        posterior = sample(DelayedRejection(), draws=3000).posterior
    assert_moments(posterior["positive"], 1.5, np.sqrt(3) / 2)
    assert_moments(posterior["matrix"][..., 1, 0], 2, 0.5)
    assert_mean(posterior["simplex"][..., 2], 0.5)


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_a_seed_repeats_a_run_whatever_the_cores(model, context):
    with model:
        step = DelayedRejection()
        serial = sample(step, draws=50, tune=100)
        parallel = sample(step, draws=50, tune=100, cores=2, mp_ctx=context)
    assert serial.posterior.to_dataset().equals(parallel.posterior.to_dataset())
    assert not np.array_equal(*serial.posterior["positive"])


def test_beside_nuts_and_metropolis():
    with pm.Model():
        coin = pm.Bernoulli("coin", 0.3)
        centre = pm.Normal("centre", coin, 1)
        child = pm.Normal("child", centre, 1)
        steps = [DelayedRejection([child]), pm.NUTS([centre]), pm.Metropolis([coin])]
        idata = sample(steps, draws=3000, tune=500)
    posterior = idata.posterior
    assert_moments(posterior["child"], 0.3, np.sqrt(2.21))
    assert_moments(posterior["child"] - posterior["centre"], 0, 1)


def test_the_cached_density_is_refreshed_only_when_the_model_has_moved(model):
    step = DelayedRejection([model["matrix"]], stages=1, moves=1, scales=0.1, model=model)
    point, _ = step.step(model.initial_point())
    point, [stats] = step.step(point)
    assert stats["n_evals"] == 1
    point, [stats] = step.step(point | {"positive_log__": np.array(2.0)})
    assert stats["n_evals"] == 2
    assert step._chain.log_density == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(point))


def test_scales_a_million_apart_with_correlation_099():
    sd = np.logspace(-3, 3, 8)
    precision = np.linalg.inv(np.full((8, 8), 0.99) + 0.01 * np.eye(8))
    with pm.Model():
        z = (pm.Flat("x", shape=8) - 5) / sd
        pm.Potential("target", -0.5 * z @ precision @ z)
        idata = sample(DelayedRejection(), chains=4)
    assert az.rhat(idata)["x"].max() <= 1.01
    assert az.ess(idata)["x"].min() > 400
    for i in range(8):
        assert_moments(idata.posterior["x"][..., i], 5, sd[i])


def test_tuning_is_frozen_afterwards_and_reset_for_the_next_chain(model):
    step = DelayedRejection(model=model)
    point = model.initial_point()
    step.setup_chain(np.random.default_rng(0), 100, 50)
    fresh = step.sampling_state
    for _ in range(100):
        point, _ = step.step(point)
    step.stop_tuning()
    root = step._chain.root.copy()
    log_step = step._chain.log_step
    for _ in range(50):
        point, _ = step.step(point)
    assert np.tril(root, -1).any()
    assert np.array_equal(root, step._chain.root)
    assert log_step == step._chain.log_step
    step.setup_chain(np.random.default_rng(0), 100, 50)
    assert np.array_equal(step._chain.root, fresh._chain.root)


@pytest.mark.parametrize("taken", [20, 200])
def test_sampling_state_round_trip(model, taken):
    step = DelayedRejection(model=model, rng=1)
    point = model.initial_point()
    for _ in range(taken):
        point, _ = step.step(point)
    twin = DelayedRejection(model=model, rng=2)
    twin.sampling_state = step.sampling_state
    assert equal_dataclass_values(twin.sampling_state, step.sampling_state)
    ours = theirs = point
    for _ in range(200):
        ours, _ = step.step(ours)
        theirs, _ = twin.step(theirs)
    assert np.array_equal(ours["matrix"], theirs["matrix"])


def test_the_papers_scheme_moves_one_site_at_fixed_scales(model):
    scales = {"positive": 1.0, "matrix": [[1, 1], [1, 1e-6]], "simplex": 0.5}
    with model:
        step = DelayedRejection(scheme="single_site", scales=scales, moves=1)
        idata = sample(step, draws=2000, tune=50, chains=1)
    jumps = np.diff(idata.posterior["matrix"].values[0], axis=0).reshape(-1, 4)
    assert (jumps != 0).sum(axis=1).max() == 1
    assert 0 < np.abs(jumps[:, 3]).max() < 1e-5
    assert step.proposals == [RandomWalk(1), RandomWalk(0.5)]
    stats = idata.sample_stats
    assert set(np.unique(stats["accepted_stage"])) == {0, 1, 2}
    assert (stats["n_evals"] == np.where(stats["accepted_stage"] == 1, 1, 2)).all()


def test_the_progress_bar_shows_each_stage(model, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    with model:
        sample(DelayedRejection(stages=3), draws=20, tune=20, quiet=False)
    assert "Stage 3" in "".join(capsys.readouterr())


def test_another_back_end_gives_the_same_chain(model):
    with model:
        steps = [
            DelayedRejection(scales=0.4, compile_kwargs=options)
            for options in (None, {"mode": "FAST_COMPILE"})
        ]
        native, interpreted = (sample(step, draws=20, tune=0).posterior["matrix"] for step in steps)
    assert [step._density.route for step in steps] == ["tape", "pytensor"]
    np.testing.assert_allclose(native, interpreted, atol=1e-9)


def test_new_data_reach_an_existing_step():
    with pm.Model():
        pm.Normal("x", pm.Data("centre", 0.0))
        step = DelayedRejection()
        pm.set_data({"centre": 50.0})
        assert_mean(sample(step).posterior["x"], 50)


def test_it_is_never_chosen_automatically(model):
    assert list(assign_step_methods(model)[1]) == [pm.NUTS]
    assert DelayedRejection.competence(model["matrix"], False) == 0


def test_discrete_variables_are_refused():
    with pm.Model():
        pm.Poisson("count", 3)
        with pytest.raises(ValueError, match=r"\['count'\] are discrete"):
            DelayedRejection()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stages": 0}, "stages must be"),
        ({"moves": 1.5}, "moves must be"),
        ({"scheme": "gibbs"}, "scheme must be"),
        ({"scales": -1}, "positive number"),
        ({"scales": {"positive": 1, "matrx": 1}}, r"Unknown: \['matrx'\]"),
        ({"proposals": [RandomWalk]}, "instance of"),
        ({"proposals": [RandomWalk()], "stages": 2}, "contradicts"),
    ],
)
def test_bad_settings(model, options, message):
    with pytest.raises(ValueError, match=message):
        DelayedRejection(model=model, **options)


def test_it_stands_without_pd_models():
    code = "import sys, custom_steps; sys.exit('pd_models' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
