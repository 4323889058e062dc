"""The Hamiltonian kernel's two exact properties: its flow, and its detailed balance."""

from unittest import mock

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_steps import adaptation
from custom_steps.compiler.native import NativeFunction
from custom_steps.hamiltonian import kernel

STATES = 8


def involution(order):
    """Pairs off the states, as a trajectory with a flip of the momentum does."""
    partner = np.empty(STATES, int)
    partner[order[::2]] = order[1::2]
    partner[order[1::2]] = order[::2]
    return partner


def transitions(log_joint, maps, lost):
    """The matrix of one move, with each trajectory's end and energy injected."""

    def trajectory(path, stage, start, end):
        here = int(start[0])
        end[0] = there = maps[stage][here]
        return -np.inf if (stage, min(here, there)) in lost else log_joint[there], 1

    matrix = np.zeros((STATES, STATES))
    levels = len(maps) + 1
    with mock.patch.multiple(kernel, trajectory=trajectory, math=np), np.errstate(divide="ignore"):
        for state in range(STATES):
            stack = kernel.Stack(
                points=np.full((levels, 1), state),
                log_joint=np.full(levels, log_joint[state]),
                log_reach=np.zeros(levels),
                stage=np.zeros(levels, int),
            )
            going = 1.0
            for stage in range(len(maps)):
                alpha, retry, _ = kernel.attempt.py_func(None, stage, stack)
                matrix[state, stack.points[kernel.PROPOSAL, 0]] += going * alpha
                if (going := going * (1 - alpha) * retry) == 0:
                    break
    return matrix


@given(
    st.lists(st.floats(-4, 4), min_size=STATES, max_size=STATES),
    st.lists(st.permutations(range(STATES)), min_size=3, max_size=4),
    st.sets(st.tuples(st.integers(0, 3), st.integers(0, STATES - 1)), max_size=6),
)
def test_detailed_balance_over_three_and_four_stages(log_joint, orders, lost):
    matrix = transitions(log_joint, [*map(involution, orders)], lost)
    flow = np.exp(log_joint)[:, None] * matrix
    np.testing.assert_allclose(flow, flow.T, atol=1e-12)
    assert matrix.sum(axis=1).max() <= 1 + 1e-12


def test_the_third_stage_carries_some_of_that_flow():
    rng = np.random.default_rng(0)
    log_joint = rng.normal(0, 2, STATES)
    maps = [involution(rng.permutation(STATES)) for _ in range(3)]
    two, three = (transitions(log_joint, maps[:stages], {(0, 0), (1, 1)}) for stages in (2, 3))
    assert (three - two).max() > 0.01


def integrate(log_density, root, stage, point):
    x = pt.dvector("x")
    density = NativeFunction([log_density(x)], [x], {"x": np.zeros(2)}, gradient=True)
    start = np.r_[point[:2], density.evaluate(point[:2]), point[2:]]
    end = np.empty(7)
    joint, steps = kernel.trajectory(
        kernel.Path(density.table, root, 1.3, 2, False), stage, start, end
    )
    return np.r_[end[:2], end[5:]], joint - kernel.log_joint(start), steps


@pytest.mark.parametrize("stage", [0, 2])
def test_a_normal_is_rotated_exactly(stage):
    root = np.array([[2.0, 0], [1, 0.5]])
    mean = np.array([3.0, -1])
    z = np.array([0.3, -1.2])
    p = np.array([0.9, 0.4])

    def normal(x):
        return -0.5 * ((np.linalg.inv(root) @ (x - mean)) ** 2).sum()

    end, error, steps = integrate(normal, root, stage, np.r_[mean + root @ z, p])
    cos = np.cos(1.3)
    sin = np.sin(1.3)
    np.testing.assert_allclose(end, np.r_[mean + root @ (z * cos + p * sin), z * sin - p * cos])
    assert (error, steps) == (pytest.approx(0, abs=1e-12), 2 * 3**stage)


@pytest.mark.parametrize("root", [np.array([[0.9, 0], [0.3, 0.7]]), np.array([[0.9, 0.7]])])
def test_a_trajectory_undoes_itself(root):
    def quartic(x):
        return -(x**2 * x**2).sum() / 4 - x[0] * x[1]

    start = np.array([0.3, -1.2, 0.9, 0.4])
    there = integrate(quartic, root, 1, start)[0]
    assert np.abs(there - start).max() > 0.5
    np.testing.assert_allclose(integrate(quartic, root, 1, there)[0], start)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_gradients_reveal_a_normals_covariance_from_draws_that_barely_moved(seed, size):
    rng = np.random.default_rng(seed)
    true = (np.eye(size) + np.tril(rng.normal(size=(size, size)), -1)) * 10 ** rng.uniform(
        -2, 2, (size, 1)
    )
    covariance = true @ true.T
    root = np.ones(size)
    for _ in range(6):
        positions = 5 + 0.1 * rng.normal(size=(60, size)) @ true.T
        gradients = -np.linalg.solve(covariance, positions.T).T
        root = adaptation.match_gradients(root, positions, gradients)
    whitened = np.linalg.solve(root, true)
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(size), atol=0.01)
