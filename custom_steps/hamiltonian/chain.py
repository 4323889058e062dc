"""One chain on a flat vector: the kernel, run under a tuning schedule."""

import math
from collections.abc import Sequence

import numpy as np
from pymc.step_methods.state import DataClassState, WithSamplingState, dataclass_state

from custom_steps import adaptation
from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import FlatFunction
from custom_steps.hamiltonian import kernel
from custom_steps.hamiltonian.kernel import Draws
from custom_steps.starts import longest_fall
from custom_steps.stepping import acceptance_shares

STAGES, TARGET_ACCEPT = 5, 0.92
# A quarter turn, π/2, gives independent draws of a normal. Going on makes them antithetic, which
# gains in the bulk; from about here the tails lose.
_DURATION, _QUARTER_TURN = 2.0, math.pi / 2
_FINAL_SHARE = 0.25  # of the tuning draws, which leave the geometry alone
_MOST_STEPS, _MOST_EARLY_STEPS, _MOST_MOVES = 256, 16, 40
_FRESH_LOG_STEP = math.log(0.7)


@dataclass_state
class ChainState(DataClassState):
    state: np.ndarray
    root: np.ndarray
    duration: float
    log_step: float
    moves: int
    tuning_draws: int
    tuned: int
    history: list[np.ndarray]


class Chain(WithSamplingState):
    """A delayed-rejection Hamiltonian chain, which knows nothing of models.

    Tuning runs in growing windows. The step size adapts within each, and `retune` learns the rest
    between them, from one chain or from several.
    """

    _state_class = ChainState

    def __init__(
        self,
        density: FlatFunction,
        size: int,
        *,
        tuning_draws: int,
        stages: int = STAGES,
        target_accept: float = TARGET_ACCEPT,
        moves: int | None = None,
        geometry: Geometry | None = None,
    ) -> None:
        self.density, self.size, self.stages = density, size, stages
        self.target_accept, self.given_moves = target_accept, moves
        self.state = np.full(2 * size + 1, np.nan)
        self.root = np.ones(size) if geometry is None else geometry.root
        self.duration, self.log_step, self.moves = _DURATION, _FRESH_LOG_STEP, moves or 1
        self.tuning_draws, self.tuned = tuning_draws, 0
        self.history: list[np.ndarray] = []
        self._needs_scales = geometry is None
        self.dense = geometry is None or geometry.root.ndim == 2

    @property
    def position(self) -> np.ndarray:
        return self.state[: self.size]

    @property
    def log_density(self) -> float:
        return self.state[self.size]

    @property
    def is_moving(self) -> bool:
        """Whether the later half of its tuning draws so far differ at all."""
        positions = np.concatenate(self.history)[self.tuned // 2 :, : self.size]
        return bool(np.any(positions != positions[-1]))

    @property
    def window_ends(self) -> list[int]:
        last = round((1 - _FINAL_SHARE) * self.tuning_draws)
        return [*adaptation.window_ends(0, last), self.tuning_draws]

    def move_to(self, position: np.ndarray) -> None:
        """Put the chain at a point, at the cost of one gradient."""
        self.state = np.concatenate([position, self.density.evaluate(position)])
        if self._needs_scales and self.tuned == 0 < self.tuning_draws:
            steepness = np.nan_to_num(np.abs(self.state[self.size + 1 :]), posinf=1)
            self.root = np.maximum(steepness, 1) ** -0.5

    def sample(self, draws: int, rng: np.random.Generator) -> Draws:
        """Draw with the settings frozen."""
        return self._run(np.zeros(draws), self.moves, _MOST_STEPS, rng)

    def tune(self, draws: int, rng: np.random.Generator) -> Draws:
        """Take tuning draws, up to the window's end at most."""
        opened = max(end for end in [0, *self.window_ends] if end <= self.tuned)
        most_steps = _MOST_EARLY_STEPS if 8 * opened < self.tuning_draws else _MOST_STEPS
        rates = np.array([2 * (10 + self.tuned - opened + i) ** -0.75 for i in range(draws)])
        out = self._run(rates, 1, most_steps, rng)
        self.tuned += draws
        self.history.append(out.states)
        return out

    def _run(self, rates: np.ndarray, moves: int, most: int, rng: np.random.Generator) -> Draws:
        draws, levels = len(rates), self.stages + 1
        out = Draws(
            states=np.empty((draws, len(self.state))),
            outcomes=np.zeros((draws, levels), np.int64),
            last_stage=np.zeros(draws, np.int64),
            gradients=np.zeros(draws, np.int64),
            divergences=np.zeros(draws, np.int64),
            diverging=np.zeros(draws, bool),
            energy=np.zeros(draws),
            acceptance=np.zeros(draws),
        )
        points = np.zeros((levels, 3 * self.size + 1))
        points[0, : len(self.state)] = self.state
        stack = points, np.empty(levels), np.empty(levels), np.empty(levels, np.int64)
        normals = rng.standard_normal((draws, moves, 2 * levels + self.size))
        root = np.ascontiguousarray(np.atleast_2d(self.root))
        settings = self.duration, self.log_step, most, self.target_accept
        self.log_step = kernel.run(self.density.table, root, *settings, rates, normals, stack, out)
        self.density.raise_interrupt()
        self.state = out.states[-1].copy()
        return out

    def sample_stats(self, draws: Draws) -> dict[str, np.ndarray]:
        moves = draws.outcomes.sum(axis=1)
        return acceptance_shares(draws.outcomes) | {
            "accepted_stage": draws.last_stage,
            "acceptance_rate": draws.acceptance / moves,
            "divergence_rate": draws.divergences / moves,
            "diverging": draws.diverging,
            "energy": draws.energy,
            "lp": draws.states[:, self.size],
            "n_steps": draws.gradients,
            "step_size": np.full(len(draws.states), math.exp(self.log_step)),
        }


def retune(chains: Sequence[Chain]) -> None:
    """At a window's end, give chains the settings that their recent draws suggest together.

    A chain that is stuck, or is still far below the rest, would spoil that. It tunes alone.
    """
    heights = [np.nan_to_num(chain.log_density, nan=-np.inf) for chain in chains]
    lowest = max(heights) - longest_fall(chains[0].size)
    sound = [chain for chain in chains if chain.is_moving and chain.log_density >= lowest]
    others = [[chain] for chain in chains if chain not in sound]
    for group in filter(None, [sound, *others]):
        _retune_together(group)


def _retune_together(chains: Sequence[Chain]) -> None:
    first, size = chains[0], chains[0].size
    states = np.array([np.concatenate(chain.history) for chain in chains])
    root, duration, moves = first.root, first.duration, first.moves
    log_step = float(np.mean([chain.log_step for chain in chains]))
    finished = first.tuned == first.tuning_draws
    if finished:
        final = states[:, -math.ceil(_FINAL_SHARE * first.tuned) :, :size]
        moves = first.given_moves or _moves_for_each_draw(final)
    else:
        recent = _settled(states[:, first.tuned // 3 :], size)
        positions, gradients = recent[:, :size], recent[:, size + 1 :]
        root = adaptation.match_gradients(root, positions, gradients, first.dense)
        widest = adaptation.widest_spread(root, positions, gradients)
        duration = max(_DURATION, _QUARTER_TURN * widest)
        if 2 * first.tuned < first.tuning_draws:  # a step size falls quickly, but is slow to rise
            log_step = max(log_step, _FRESH_LOG_STEP)
    for chain in chains:
        chain.root, chain.duration, chain.log_step, chain.moves = root, duration, log_step, moves
        if finished:
            chain.history = []


def _settled(states: np.ndarray, size: int) -> np.ndarray:
    """The draws, less those of a journey from far away, which would dwarf all the rest."""
    on_the_way = states[..., size] < states[:, -5:, size].min() - 20 - 10 * size
    return states[~on_the_way]


@np.errstate(all="ignore")
def _moves_for_each_draw(positions: np.ndarray) -> int:
    """Enough that a draw is worth about half an independent one, in the bulk and in the tails."""
    if positions.shape[1] < 20:
        return 1
    centred = positions - positions.mean(axis=(0, 1))
    series = np.concatenate([centred, np.abs(centred)], axis=-1)

    def correlations(lag: int) -> np.ndarray:
        jumps = np.mean((series[:, lag:] - series[:, :-lag]) ** 2, axis=(0, 1))
        return np.clip(1 - jumps / (2 * series.var(axis=(0, 1)) + 1e-300), 0, 0.999)

    near = correlations(1)
    far = correlations(8)[near > 0.7] ** (1 / 8)  # elsewhere it would be noise
    slowest = np.nan_to_num(np.r_[near, far], nan=0.999).max()
    time = (1 + slowest) / (1 - slowest)  # were it an AR(1) series
    return int(np.clip(round(time / 2.4), 1, _MOST_MOVES))
