"""Starts from which a chain can move, and tuning that survives one that cannot."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_steps import adaptation
from custom_steps.adaptation import Geometry
from custom_steps.compiler.native import NativeFunction
from custom_steps.hamiltonian.chain import Chain, retune
from custom_steps.starts import dispersed_start

x = pt.dvector("x")


@pytest.fixture(scope="module")
def steep():
    """A Poisson rate's logarithm, which rises by 200 for each unit of the first coordinate."""
    cost = 2000 * x[0] - 10 * pt.exp(200 * x[0]) - 0.5 * x[1] ** 2
    return NativeFunction([cost], [x], {"x": np.zeros(2)}, gradient=True)


def test_starts_differ_and_lie_within_reach_of_the_centre(steep):
    rng = np.random.default_rng(0)
    around = Geometry(np.zeros(2), np.ones(2))
    starts = np.array([dispersed_start(steep, around, rng) for _ in range(100)])
    assert len(np.unique(starts[:, 0])) == 100
    assert steep.evaluate(starts)[:, 0].min() >= steep(np.zeros(2)) - 120


def tuned(density, starts):
    chains = [Chain(density, 2, tuning_draws=200) for _ in starts]
    rngs = np.random.default_rng(0).spawn(len(chains))
    for chain, start in zip(chains, starts):
        chain.move_to(np.array(start))
    for end in chains[0].window_ends:
        for chain, rng in zip(chains, rngs):
            chain.tune(end - chain.tuned, rng)
        retune(chains)
    return chains


@pytest.mark.parametrize("far", [2.2, 3.6], ids=["at -1e192", "at minus infinity"])
def test_a_stuck_chain_changes_nothing_for_the_others(steep, far):
    starts = [[0.001, 1], [-0.001, -1]]
    alone = tuned(steep, starts)
    beside = tuned(steep, [*starts, [far, 0]])
    assert not beside[2].log_density > -1e100
    for first, second in zip(alone, beside):
        np.testing.assert_array_equal(first.root, second.root)
        assert (first.log_step, first.moves) == (second.log_step, second.moves)


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 999), st.integers(-300, 300), st.integers(-300, 300), st.integers(4, 30))
def test_no_draws_are_too_extreme_to_tune_on(seed, spread, steepness, count):
    rng = np.random.default_rng(seed)
    positions, gradients = rng.normal(size=(2, count, 3)).cumsum(axis=-1)
    positions[0] *= 10.0**spread
    gradients[:, 0] *= 10.0**steepness
    root = adaptation.match_gradients(np.ones(3), positions, gradients)
    refined = adaptation.refine(Geometry(np.zeros(3), np.eye(3)), positions)
    for found in (root, refined.root):
        assert np.isfinite(found).all()
        assert (found if found.ndim == 1 else np.diag(found)).min() > 0
    assert np.isfinite(adaptation.widest_spread(root, positions, gradients))
