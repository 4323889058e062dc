"""Delayed-rejection HMC for ``fit``: the step's own chains, on threads, tuned together."""

from functools import partial

import numpy as np

from custom_steps import DelayedRejectionHMC
from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import FlatFunction
from custom_steps.hamiltonian.chain import STAGES, TARGET_ACCEPT, Chain, StateParts, retune
from custom_steps.hamiltonian.kernel import Draws
from custom_steps.starts import dispersed_start
from pd_models.sampling.chain_pool import ChainPool, stage_note
from pd_models.sampling.progress import progress_bar
from pd_models.sampling.runs import Chains, Run, Runner

_SETTLED_SHARE = 0.2  # of the tuning; moves before it say little of what later ones cost


def sample(density: FlatFunction, start: Geometry, run: Run, stages: int = STAGES) -> Chains:
    """Run the chains. They stop together at the end of each tuning window, to pool their draws."""
    assert run.target_accept
    chains = [
        Chain(
            density,
            density.size,
            tuning_draws=run.tune,
            stages=stages,
            target_accept=run.target_accept,
            geometry=start if run.at_mode else None,
        )
        for _ in range(run.chains)
    ]

    def place(chain: Chain, rng: np.random.Generator) -> None:
        chain.move_to(start.positions(dispersed_start(density, start, rng)))

    def tune(chain: Chain, rng: np.random.Generator, until: int) -> float:
        """Tune up to draw ``until``, and return the gradients that a move took on average."""
        gradients = []
        for size in pool.batches(until - chain.tuned):
            gradients.append(chain.tune(size, rng).gradients)
            update(advance=size)
        return np.concatenate(gradients).mean() if gradients else 0.0

    def draw(chain: Chain, rng: np.random.Generator) -> dict[str, np.ndarray]:
        batches = []
        chain.moves = max(chain.moves, run.thinning)
        for size in pool.batches(run.draws):
            batches.append(chain.sample(size, rng))
            update(advance=size, note=stage_note(batches[-1].outcomes))
        joined = Draws(*map(np.concatenate, zip(*batches)))
        positions = StateParts.of(joined.states, density.size).position
        return {"positions": positions, **chain.sample_stats(joined)}

    total = run.chains * (run.tune + run.draws)
    with progress_bar("DR-HMC", total, run.show) as update, ChainPool(run, chains) as pool:
        pool.on_every_chain(place)
        for end in chains[0].window_ends if run.tune else []:
            costs = pool.on_every_chain(partial(tune, until=end))
            retune(chains)
            if end >= _SETTLED_SHARE * run.tune:
                moves_left = [
                    run.tune - end + run.draws * max(chain.moves, run.thinning) for chain in chains
                ]
                density.expect(np.dot(costs, moves_left))
        return Chains.of(pool.on_every_chain(draw))


HAMILTONIAN = Runner(
    step=lambda model, run: DelayedRejectionHMC(
        model=model, target_accept=run.target_accept or TARGET_ACCEPT
    ),
    sample=sample,
    options=("target_accept",),
    uses_gradient=True,
    tune_at_mode=200,
    target_accept=TARGET_ACCEPT,
)
