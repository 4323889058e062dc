"""Delayed rejection for ``fit``: the step's own chains, on threads, with no per-draw overhead.

The first stage is an independence draw from the learnt normal approximation, and the second a
random walk. A pilot run sets the moves for each draw, so that draws are nearly independent.
"""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from custom_steps import DelayedRejection, Independence, RandomWalk
from custom_steps.adaptation import Geometry
from custom_steps.compiler.native import NativeFunction
from custom_steps.metropolis.chain import Chain
from custom_steps.metropolis.kernel import Draws
from custom_steps.metropolis.step import sample_stats
from pd_models.sampling.laplace import scatter
from pd_models.sampling.progress import progress_bar
from pd_models.sampling.runs import Chains, Run, Runner
from pd_models.validation.chains import autocorrelation_time

_PILOT_DRAWS = 500
_BATCH = 50  # draws between updates of the progress bar


def _moves_for_each_draw(pilots: Sequence[Draws], pilot_moves: int) -> int:
    positions = np.array([pilot.positions for pilot in pilots])
    spreads = np.abs(positions - positions.mean(axis=(0, 1)))
    series = np.moveaxis(np.concatenate([positions, spreads], axis=-1), -1, 0)
    slowest = np.nan_to_num([autocorrelation_time(one) for one in series], nan=math.inf).max()
    return math.ceil(min(slowest * pilot_moves, 30 * positions.shape[-1] + 100))


def _sample(density: NativeFunction, start: Geometry, run: Run) -> Chains:
    size, rngs = density.size, np.random.default_rng(run.seed).spawn(run.chains)
    proposals = run.proposals or [Independence(df=max(6, size)), RandomWalk()]
    draws, tune, geometry = run.draws, run.tune, start if run.at_mode else None
    walkers = [Chain(density, proposals, size, tuning_draws=tune, geometry=geometry) for _ in rngs]
    pilot_moves = math.ceil(size / 4)
    interrupted = threading.Event()

    def warm_up(chain: Chain, rng: np.random.Generator) -> Draws:
        chain.move_to(start.mean + start.root @ scatter(density, start, rng))
        while chain.tuned < tune and not interrupted.is_set():
            chain.tune(rng)
            update(advance=1)
        return chain.sample(_PILOT_DRAWS, pilot_moves, rng)

    def sample(chain: Chain, rng: np.random.Generator) -> dict[str, np.ndarray]:
        batches = []
        for done in range(0, draws, _BATCH):
            batches.append(chain.sample(min(_BATCH, draws - done), moves, rng))
            shares = batches[-1].outcomes.mean(axis=0)[1:] / moves
            note = "accepted by stage: " + ", ".join(f"{share:.0%}" for share in shares)
            update(advance=len(batches[-1].positions), note=note)
            if interrupted.is_set():
                break
        joined = Draws(*map(np.concatenate, zip(*batches)))
        return {"positions": joined.positions, "lp": joined.log_density, **sample_stats(joined)}

    def on_every_chain(work: Callable[..., Any]) -> list[Any]:
        with ThreadPoolExecutor(run.cores) as pool:
            try:
                return list(pool.map(work, walkers, rngs))
            except BaseException:
                interrupted.set()
                raise

    with progress_bar("Delayed rejection", run.chains * (tune + draws), run.show) as update:
        moves = _moves_for_each_draw(on_every_chain(warm_up), pilot_moves)
        runs = on_every_chain(sample)
    stats = {name: np.array([one[name] for one in runs]) for name in runs[0]}
    return Chains(stats.pop("positions"), stats)


DELAYED_REJECTION = Runner(
    step=lambda model, run: DelayedRejection(model=model, proposals=run.proposals),
    sample=_sample,
    options=("proposals",),
    tune_at_mode=200,
)
