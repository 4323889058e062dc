"""One harness for moments and tails, on targets that each trouble a random walk."""

from functools import cache

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from custom_steps import Independence, Proposal, RandomWalk
from custom_steps.compiler.density import compile_density
from custom_steps.hamiltonian import chain as hamiltonian
from custom_steps.hamiltonian import kernel as flow
from custom_steps.metropolis import compiled_kernel, kernel
from custom_steps.metropolis.acceptance import log_acceptance
from custom_steps.metropolis.chain import Chain
from tests.support import assert_mean, assert_mixed

HALF_NORMAL = stats.halfnorm()
# Each target: its log density, and functions of a draw with their exact expectations.
TARGETS = {
    "correlated": (
        lambda x, y: -(x**2 - 1.8 * x * y + y**2) / (2 * 0.19),
        [
            (lambda x, y: x, 0),
            (lambda x, y: y**2, 1),
            (lambda x, y: x * y, 0.9),
            (lambda x, y: x > 2, stats.norm.sf(2)),
        ],
    ),
    "banana": (
        lambda x, y: -(x**2) / 2 - 2 * (y - x**2 / 2) ** 2,
        [
            (lambda x, y: x**2, 1),
            (lambda x, y: y, 0.5),
            (lambda x, y: y**2, 1),
            (lambda x, y: x < -2, stats.norm.sf(2)),
        ],
    ),
    "heavy tail": (
        lambda x, y: -3 * pt.log1p(x**2 / 5) - 3 * pt.log1p(y**2 / 5),
        [
            (lambda x, y: x, 0),
            (lambda x, y: abs(y), 2 * stats.t(5).expect(lb=0)),
            (lambda x, y: abs(x) > 4, 2 * stats.t(5).sf(4)),
        ],
    ),
    "bounded": (  # NaN below x = 0, and -inf below y = 0
        lambda x, y: pt.log(x) - x + pt.switch(y > 0, -(y**2) / 2, -np.inf),
        [
            (lambda x, y: x, 2),
            (lambda x, y: y, HALF_NORMAL.mean()),
            (lambda x, y: y**2, 1),
            (lambda x, y: x > 5, stats.gamma(2).sf(5)),
            (lambda x, y: y < 0.1, HALF_NORMAL.cdf(0.1)),
        ],
    ),
}


class AwayFromTheRejected(Proposal):
    """Asymmetric, and dependent on the whole path."""

    def centre(self, path):
        return path[0] - 0.5 * (path[-1] - path[0]) + 0.3

    def draw(self, path, rng):
        return self.centre(path) + rng.standard_normal(path[0].size)

    def log_density(self, path, candidate):
        return -0.5 * np.sum((candidate - self.centre(path)) ** 2)


TWO_WALKS = [RandomWalk(), RandomWalk(0.5)]
SAMPLERS = {
    "one stage": ([RandomWalk()], False, 50_000),
    "two stages": (TWO_WALKS, False, 50_000),
    "three stages": ([*TWO_WALKS, RandomWalk(0.25)], False, 50_000),
    "single site": (TWO_WALKS, True, 50_000),
    "independence first": ([Independence(), RandomWalk()], False, 50_000),
    "a user's proposal": ([RandomWalk(), AwayFromTheRejected()], False, 1_500),
}


@cache
def density_of(target, gradient=False):
    with pm.Model() as model:
        point = pm.Flat("point", shape=2)
        pm.Potential("target", TARGETS[target][0](point[0], point[1]))
    return compile_density(model, model.value_vars, {"point": np.ones(2)}, {}, gradient)


def check(target, proposals, single_site, draws):
    runs = []
    for rng in np.random.default_rng(0).spawn(4):
        chain = Chain(density_of(target), proposals, 2, tuning_draws=200, single_site=single_site)
        chain.move_to(np.ones(2))
        for _ in range(200):
            chain.tune(rng)
        runs.append(chain.sample(draws, 5, rng).positions)
    assert_right(target, runs)


def assert_right(target, positions):
    x, y = np.moveaxis(positions, -1, 0)
    for function, expected in TARGETS[target][1]:
        assert_mixed(function(x, y))
        assert_mean(function(x, y), expected)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("jitter", [0, 0.01])
def test_the_harness_fails_frozen_chains(jitter):
    rng = np.random.default_rng(0)
    for starts in rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], (50, 4, 1)):
        with pytest.raises(AssertionError, match="not mixed"):
            assert_right("correlated", starts + jitter * rng.normal(size=(4, 1000, 2)))


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("target", TARGETS)
def test_moments_and_tails(target, sampler):
    check(target, *SAMPLERS[sampler])


def test_the_harness_fails_a_kernel_that_drops_the_first_stage_densities(monkeypatch):
    @numba.njit
    def without_q1(stage, log_target, log_proposal, log_flow):
        log_proposal[stage - 1, stage] = log_proposal[stage, stage - 1] = 0
        return log_acceptance(stage, log_target, log_proposal, log_flow)

    monkeypatch.setattr(compiled_kernel, "log_acceptance", without_q1)
    monkeypatch.setattr(compiled_kernel, "_run", numba.njit(compiled_kernel._run.py_func))
    with pytest.raises(AssertionError, match="expected"):
        [check(target, *SAMPLERS["two stages"]) for target in TARGETS]


def check_hamiltonian(target, **options):
    runs = []
    for rng in np.random.default_rng(0).spawn(4):
        chain = hamiltonian.Chain(density_of(target, True), 2, tuning_draws=300, **options)
        chain.move_to(np.ones(2))
        for end in chain.window_ends:
            chain.tune(end - chain.tuned, rng)
            hamiltonian.retune([chain])
        runs.append(chain.sample(15_000, rng))
    assert_right(target, [run.states[:, :2] for run in runs])
    return sum(run.outcomes.sum(axis=0) for run in runs)


@pytest.mark.parametrize("target", ["correlated", "banana", "heavy tail"])
@pytest.mark.parametrize("options", [{}, {"stages": 1}, {"target_accept": 0.3}], ids=str)
def test_hamiltonian_moments_and_tails(target, options):
    outcomes = check_hamiltonian(target, moves=2, **options)
    if target == "banana" and "target_accept" in options:
        assert outcomes[2:].sum() > 0.1 * outcomes.sum()  # so the later stages were put to the test


def test_hamiltonian_moves_cope_with_walls(monkeypatch):
    monkeypatch.setattr(hamiltonian, "_MOST_STEPS", 4)  # no step is fine enough for a wall
    check_hamiltonian("bounded", stages=2, moves=10)


def test_the_harness_fails_a_kernel_that_drops_the_ghosts(monkeypatch):
    trajectory = flow.trajectory

    @numba.njit
    def without_ghosts(path, stage, stack):
        points = stack.points
        joint = stack.log_joint
        joint[1], gradients = trajectory(path, stage, points[0], points[1])
        alpha = np.exp(min(0.0, joint[1] - joint[0]))
        return alpha, 1 - alpha, gradients

    monkeypatch.setattr(flow, "attempt", without_ghosts)
    monkeypatch.setattr(flow, "run", numba.njit(flow.run.py_func))
    with pytest.raises(AssertionError, match="expected"):
        check_hamiltonian("banana", moves=2, target_accept=0.3)


@pytest.mark.parametrize("single_site", [False, True])
@pytest.mark.parametrize("target", ["banana", "bounded"])
def test_the_compiled_kernel_takes_the_python_kernels_path(target, single_site):
    density = density_of(target)
    start = np.ones(2)
    geometry = kernel.Geometry(np.array([0.3, 0.5]), np.array([[1.2, 0], [0.4, 0.8]]))
    proposals = [RandomWalk(3), Independence(1.5, df=4), RandomWalk(0.5)]
    settings = (kernel.State(start, density(start)), density, proposals, geometry, single_site)
    python, compiled = (
        module.run(*settings, 300, 3, np.random.default_rng(1))
        for module in (kernel, compiled_kernel)
    )
    assert python.outcomes.sum(axis=0).min() > 20
    for ours, theirs in zip(python, compiled):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
