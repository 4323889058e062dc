"""Delayed rejection for ``fit``: the step's own chains, on threads, with no per-draw overhead.

The first stage is an independence draw from the learnt normal approximation, and the second a
random walk. A pilot run sets the moves for each draw, so that draws are nearly independent.
"""

import math
from collections.abc import Sequence

import numpy as np

from custom_steps import DelayedRejection, Independence, RandomWalk
from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import FlatFunction
from custom_steps.metropolis.chain import Chain
from custom_steps.metropolis.kernel import Draws
from custom_steps.metropolis.step import sample_stats
from custom_steps.starts import dispersed_start
from pd_models.sampling.chain_pool import ChainPool, stage_note
from pd_models.sampling.progress import progress_bar
from pd_models.sampling.runs import Chains, Run, Runner
from pd_models.validation.chains import autocorrelation_time

_PILOT_DRAWS = 500


def _moves_for_each_draw(pilots: Sequence[Draws], pilot_moves: int) -> int:
    """Return the longest autocorrelation time in the pilot runs, in moves, up to a cap.

    Each coordinate is a series, and so is its distance from the mean, which stands for the tails.
    """
    positions = np.array([pilot.positions for pilot in pilots])
    spreads = np.abs(positions - positions.mean(axis=(0, 1)))
    series = np.moveaxis(np.concatenate([positions, spreads], axis=-1), -1, 0)
    slowest = np.nan_to_num([autocorrelation_time(one) for one in series], nan=math.inf).max()
    most_moves = 30 * positions.shape[-1] + 100
    return math.ceil(min(slowest * pilot_moves, most_moves))


def _sample(density: FlatFunction, start: Geometry, run: Run) -> Chains:
    size = density.size
    geometry = start.dense() if run.at_mode else None
    proposals = run.proposals or [Independence(df=max(6, size)), RandomWalk()]
    chains = [
        Chain(density, proposals, size, tuning_draws=run.tune, geometry=geometry)
        for _ in range(run.chains)
    ]
    pilot_moves = math.ceil(size / 4)

    def warm_up(chain: Chain, rng: np.random.Generator) -> Draws:
        chain.move_to(start.positions(dispersed_start(density, start, rng)))
        for draws in pool.batches(run.tune):
            for _ in range(draws):
                chain.tune(rng)
            update(advance=draws)
        return chain.sample(_PILOT_DRAWS, pilot_moves, rng)

    def sample(chain: Chain, rng: np.random.Generator) -> dict[str, np.ndarray]:
        batches = []
        for draws in pool.batches(run.draws):
            batches.append(chain.sample(draws, moves, rng))
            update(advance=draws, note=stage_note(batches[-1].outcomes))
        joined = Draws(*map(np.concatenate, zip(*batches)))
        return {"positions": joined.positions, "lp": joined.log_density, **sample_stats(joined)}

    bar = progress_bar("Delayed rejection", run.chains * (run.tune + run.draws), run.show)
    with bar as update, ChainPool(run, chains) as pool:
        density.expect(run.chains * (run.tune * chains[0].tuning_moves + run.draws * size))
        pilots = pool.on_every_chain(warm_up)
        moves = _moves_for_each_draw(pilots, pilot_moves)
        # The evaluations that one move of every chain takes.
        cost = sum(pilot.evaluations.mean() for pilot in pilots) / pilot_moves
        density.expect(cost * moves * run.draws)
        return Chains.of(pool.on_every_chain(sample))


DELAYED_REJECTION = Runner(
    step=lambda model, run: DelayedRejection(model=model, proposals=run.proposals),
    sample=_sample,
    options=("proposals",),
    tune_at_mode=200,
)
