"""Exactness on a finite state space, where the transition matrix can be written down."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_steps import Proposal
from custom_steps.metropolis import kernel
from custom_steps.metropolis.acceptance import log_acceptance
from custom_steps.metropolis.kernel import Path, State, move

STATES = 5


class Table(Proposal):
    """Proposes by a table whose leading axes are the last points of the path."""

    def __init__(self, table):
        self.table = table / table.sum(axis=-1, keepdims=True)

    def row(self, path):
        used = path if self.table.ndim > 2 else path[:1]
        return self.table[tuple(int(point[0]) for point in used)]

    def draw(self, path, rng):
        return np.array([rng.choice(STATES, p=self.row(path))], float)

    def log_density(self, path, candidate):
        with np.errstate(divide="ignore"):
            return float(np.log(self.row(path)[int(candidate[0])]))


def make_proposals(kind, stages, rng):
    if kind == "symmetric":
        distance = np.abs(np.subtract.outer(range(STATES), range(STATES)))
        ring = np.minimum(distance, STATES - distance)
        return [Table(np.exp(-ring * (0.4 + stage))) for stage in range(stages)]
    tables = [rng.random((STATES,) * (stage + 2)) + 0.01 for stage in range(stages)]
    if kind == "with impossible moves":
        tables = [np.where(t < np.median(t, axis=-1, keepdims=True), 0, t) for t in tables]
    return [Table(table) for table in tables]


def transition_matrix(target, proposals):
    with np.errstate(divide="ignore"):
        states = [State(np.array([i], float), np.log(p)) for i, p in enumerate(target)]
    matrix = np.zeros((STATES, STATES))

    def explore(visited, reach):
        if len(visited) > len(proposals):
            matrix[visited[0], visited[0]] += reach
            return
        row = proposals[len(visited) - 1].row([states[i].position for i in visited])
        for candidate in np.flatnonzero(row):
            path = Path(states[visited[0]], proposals)
            accept = math.exp([path.extend(states[i]) for i in [*visited[1:], candidate]][-1])
            matrix[visited[0], candidate] += reach * row[candidate] * accept
            if accept < 1:
                explore([*visited, candidate], reach * row[candidate] * (1 - accept))

    for start in range(STATES):
        explore([start], 1.0)
    return matrix


def imbalance(target, matrix):
    flow = target[:, None] * matrix
    return np.abs(flow - flow.T).max()


KINDS = ["symmetric", "asymmetric", "with impossible moves"]
TARGET = np.array([0.05, 0.4, 0.15, 0.3, 0.1])


@pytest.mark.parametrize("stages", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_detailed_balance(kind, stages):
    matrix = transition_matrix(TARGET, make_proposals(kind, stages, np.random.default_rng(0)))
    np.testing.assert_allclose(matrix.sum(axis=1), 1, atol=1e-12)
    assert imbalance(TARGET, matrix) < 1e-12
    assert np.trace(matrix) < STATES - 0.1


@given(
    st.lists(st.just(0.0) | st.floats(1e-9, 1), min_size=STATES - 1, max_size=STATES - 1),
    st.sampled_from(KINDS),
    st.integers(0, 1000),
)
def test_detailed_balance_on_any_target(weights, kind, seed):
    target = np.array([1.0, *weights]) / (1 + sum(weights))
    matrix = transition_matrix(target, make_proposals(kind, 3, np.random.default_rng(seed)))
    assert imbalance(target, matrix) < 1e-12


@pytest.mark.parametrize("kind", KINDS[:2])
def test_each_stage_dominates_in_peskuns_order(kind):
    proposals = make_proposals(kind, 3, np.random.default_rng(1))
    off_diagonal = ~np.eye(STATES, dtype=bool)
    one, two, three = (transition_matrix(TARGET, proposals[:k])[off_diagonal] for k in (1, 2, 3))
    assert np.all(two >= one)
    assert np.all(three >= two)
    assert three.sum() > two.sum() > one.sum()


def test_dropping_the_first_stage_densities_breaks_the_balance(monkeypatch):
    def without_q1(stage, log_target, log_proposal, log_flow):
        log_proposal[stage - 1, stage] = log_proposal[stage, stage - 1] = 0
        return log_acceptance(stage, log_target, log_proposal, log_flow)

    monkeypatch.setattr(kernel, "log_acceptance", without_q1)
    matrix = transition_matrix(TARGET, make_proposals("symmetric", 2, None))
    assert imbalance(TARGET, matrix) > 1e-4


def test_second_stage_is_tierney_and_miras_formula():
    first, second = proposals = make_proposals("asymmetric", 2, np.random.default_rng(2))
    p = TARGET
    q1 = first.table
    q2 = second.table
    x, y1, y2 = (1, 0, 2)

    def alpha1(a, b):
        return min(1, p[b] * q1[b, a] / (p[a] * q1[a, b]))

    expected = (p[y2] * q1[y2, y1] * q2[y2, y1, x] * (1 - alpha1(y2, y1))) / (
        p[x] * q1[x, y1] * q2[x, y1, y2] * (1 - alpha1(x, y1))
    )
    states = [State(np.array([i], float), math.log(p[i])) for i in (x, y1, y2)]
    path = Path(states[0], proposals)
    path.extend(states[1])
    assert 0 < expected < 1
    assert math.exp(path.extend(states[2])) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("value", [math.nan, -math.inf, math.inf])
def test_a_density_that_is_not_finite_is_rejected(value):
    start = State(np.zeros(1), -1.0)
    rng = np.random.default_rng(0)
    assert move(start, lambda x: value, make_proposals("symmetric", 3, rng), rng) == (start, 0)
