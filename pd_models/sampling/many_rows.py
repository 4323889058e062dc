"""drhmc on many rows, where most moves are independence moves that are evaluated in batches.

An independence proposal y does not depend on the chain's point x, so the densities of many can be
worked out in one pass over the rows. They are then tried in turn. With the weight w = π / q of the
posterior to the proposal, each is accepted with probability ``min(1, w(y) / w(x))``.

A chain could stay for long where w is large, as in a tail that the proposal is too thin for. So
each batch follows a Hamiltonian move. Both kinds of move keep the posterior, and their order is
fixed before the run, so the chain is exact.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import FlatFunction
from custom_steps.hamiltonian.chain import Chain
from custom_steps.hamiltonian.kernel import Draws
from custom_steps.starts import dispersed_start
from pd_models.sampling import hamiltonian
from pd_models.sampling.batch_density import BatchDensity
from pd_models.sampling.chain_pool import ChainPool
from pd_models.sampling.laplace import at_each
from pd_models.sampling.progress import activity, progress_bar
from pd_models.sampling.runs import Chains, Run
from pd_models.sampling.split_t import SplitT

_BATCH = 64  # proposals after each Hamiltonian move, which costs about as much as they do
_PILOT = 1024  # proposals, from which the moves for each draw are chosen
_LONGEST_TIME = 1.6  # the autocorrelation time that the kept draws may have
_LONGEST_STAY = 6  # moves, expected at any point of the pilot; a longer one hints at far longer
_FIRST_STEP = 1.0  # a Hamiltonian step can be long, since the pilot found the posterior near normal
_STATS = ("independence_moves", "independence_accepted")

type Record = dict[str, np.ndarray]


class Walk(NamedTuple):
    """A run of independence moves. Point 0 is the start, and point i is the ith proposal."""

    visited: np.ndarray  # the chain's point after each move
    accepted: np.ndarray

    @classmethod
    def through(cls, log_weights: np.ndarray, rng: np.random.Generator) -> "Walk":
        moves = len(log_weights) - 1
        thresholds = -rng.standard_exponential(moves)  # the logs of uniforms
        visited = np.empty(moves, np.int64)
        here = 0
        for move, threshold in enumerate(thresholds):
            if log_weights[move + 1] > log_weights[here] + threshold:
                here = move + 1
            visited[move] = here
        return cls(visited, visited == np.arange(1, moves + 1))


def moves_for_each_draw(log_weights: np.ndarray) -> int | None:
    """The fewest that give nearly independent draws, by a pilot's weights, or None if it sticks.

    A chain stays at x with the chance r(x), and else forgets it. So every mth point has the
    autocorrelation time ``(1 + rᵐ) / (1 − rᵐ)``, averaged over the posterior.
    """
    if not np.isfinite(log_weights).any():
        return None
    possible = log_weights[np.isfinite(log_weights)]
    leaving = np.exp(np.minimum(0, log_weights - possible[:, None])).mean(axis=1)
    if leaving.min() < 1 / _LONGEST_STAY:
        return None

    def autocorrelation_time(moves: int) -> float:
        staying = (1 - leaving) ** moves
        return softmax(possible) @ ((1 + staying) / (1 - staying))

    return next(moves for moves in count(1) if autocorrelation_time(moves) <= _LONGEST_TIME)


class MixedMoves(NamedTuple):
    """What all chains share."""

    log_density: BatchDensity
    proposal: SplitT

    def batch(self, chain: Chain, draws: int, moves: int, rng: np.random.Generator) -> Record:
        """Take one Hamiltonian move, and then ``draws`` that are ``moves`` apart."""
        is_tuning = chain.tuned < chain.tuning_draws
        moved = chain.tune(1, rng) if is_tuning else chain.sample(1, rng)
        proposed = self.proposal.draw(draws * moves, rng)
        points = np.vstack([chain.position, proposed])
        heights = np.r_[chain.log_density, self.log_density(proposed)]
        walk = Walk.through(heights - self.proposal.log_density(points), rng)
        kept = walk.visited[moves - 1 :: moves]
        if kept[-1]:
            chain.move_to(points[kept[-1]])
        kinetic_energy = rng.chisquare(chain.size, draws) / 2
        return _hamiltonian_stats(chain, moved, draws) | {
            "positions": points[kept],
            "lp": heights[kept],
            "energy": kinetic_energy - heights[kept],
            "independence_moves": np.full(draws, moves),
            "independence_accepted": walk.accepted.reshape(draws, moves).sum(axis=1),
        }


def _hamiltonian_stats(chain: Chain, moved: Draws, draws: int) -> Record:
    """Rates hold for all draws of the batch. What is counted goes to its first draw."""
    stats = {name: np.repeat(value, draws) for name, value in chain.sample_stats(moved).items()}
    for counted in ("n_steps", "diverging"):
        stats[counted][1:] = 0
    return stats


def _sizes(total: int, largest: int) -> list[int]:
    return [min(largest, total - start) for start in range(0, total, largest)]


def sample(batched: BatchDensity, density: FlatFunction, start: Geometry, run: Run) -> Chains:
    """Mix the two kinds of move if a pilot says that it pays, and else take Hamiltonian ones."""
    if run.at_mode:
        with activity("Fitting a proposal to the posterior", run.show):
            planned = _plan(batched, density, start, run)
        if planned:
            return _sample_mixed(*planned, density, start, run)
    positions, stats = hamiltonian.sample(density, start, run)
    return Chains(positions, stats | {name: np.zeros_like(stats["n_steps"]) for name in _STATS})


def _plan(
    batched: BatchDensity, density: FlatFunction, mode: Geometry, run: Run
) -> tuple[MixedMoves, int] | None:
    """The proposal and the moves for each draw, which no chain's own draws have a part in."""
    rng = np.random.default_rng([run.seed, _PILOT])
    if not batched.agrees_with(density, mode.positions(rng.standard_normal((2, density.size)))):
        return None
    with ThreadPoolExecutor(run.cores) as pool:
        log_density = partial(at_each, batched, mapper=pool.map, part=_BATCH)
        with_gradient = partial(at_each, density.attempt, mapper=pool.map)
        proposal = SplitT.at_mode(mode, log_density).recentred(with_gradient, rng)
        pilot = proposal.draw(_PILOT, rng)
        moves = moves_for_each_draw(log_density(pilot) - proposal.log_density(pilot))
    return None if moves is None else (MixedMoves(batched, proposal), moves)


def _sample_mixed(
    mixed: MixedMoves, moves: int, density: FlatFunction, start: Geometry, run: Run
) -> Chains:
    assert run.target_accept
    moves = max(moves, run.thinning)
    tuning_batches = _sizes(run.tune, _BATCH)
    draws_in_a_batch = math.ceil(_BATCH / moves)

    def run_chain(chain: Chain, rng: np.random.Generator) -> Record:
        chain.log_step = math.log(_FIRST_STEP)
        chain.move_to(start.positions(dispersed_start(density, start, rng)))
        for draws in tuning_batches:
            pool.stop_if_interrupted()
            mixed.batch(chain, draws, 1, rng)
            update(advance=draws)
        batches = []
        for draws in _sizes(run.draws, draws_in_a_batch):
            pool.stop_if_interrupted()
            batches.append(mixed.batch(chain, draws, moves, rng))
            accepted = batches[-1]["independence_accepted"].mean() / moves
            update(advance=draws, note=f"independent proposals accepted: {accepted:.0%}")
        return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

    tuning = len(tuning_batches)
    chains = [
        Chain(
            density,
            density.size,
            tuning_draws=tuning,
            target_accept=run.target_accept,
            geometry=start,
        )
        for _ in range(run.chains)
    ]
    total = run.chains * (run.tune + run.draws)
    with progress_bar("DR-HMC", total, run.show) as update, ChainPool(run, chains) as pool:
        return Chains.of(pool.on_every_chain(run_chain))
