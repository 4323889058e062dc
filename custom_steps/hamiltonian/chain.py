"""One Hamiltonian chain on a flat vector: the kernel, run under a tuning schedule.

Tuning runs in growing windows. Within each, only the step size adapts, at a rate that falls with
the number n of draws since the window opened::

    rate = 2 (10 + n)^(−3/4)

At the end of a window, `retune` learns the covariance and the paths' duration. The last quarter of
the tuning draws leaves those alone, and sets the number of moves behind each recorded draw.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pymc.step_methods.state import DataClassState, WithSamplingState, dataclass_state

from custom_steps import adaptation
from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import FlatFunction
from custom_steps.hamiltonian import kernel
from custom_steps.hamiltonian.kernel import CURRENT, Draws, Stack, offsets
from custom_steps.starts import longest_fall
from custom_steps.stepping import acceptance_shares

STAGES = 5  # the first attempt at a move, and up to four retries
TARGET_ACCEPT = 0.92
# The flow of a standard normal is a rotation, and a quarter turn, π/2, gives independent draws. A
# longer path makes them antithetic, which helps means but, from about 2 on, harms the tails.
_DURATION = 2.0
_QUARTER_TURN = math.pi / 2
_FINAL_SHARE = 0.25  # of the tuning draws, which leave the geometry alone
_MOST_STEPS = 256  # of a first stage
_MOST_EARLY_STEPS = 16  # the same, in windows that open in the first eighth of the tuning
_MOST_MOVES = 40  # behind one draw
_FRESH_LOG_STEP = math.log(0.7)  # where the step size starts


class StateParts(NamedTuple):
    """Views of the parts of a state, or of an array that has states along its last axis."""

    position: np.ndarray
    log_density: np.ndarray
    gradient: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray, size: int) -> "StateParts":
        at = offsets(size)
        return cls(
            position=states[..., : at.log_density],
            log_density=states[..., at.log_density],
            gradient=states[..., at.gradient :],
        )


@dataclass_state
class ChainState(DataClassState):
    """All of a `Chain` that changes as it runs, which PyMC saves and restores."""

    state: np.ndarray  # the current position, log density and gradient, in one row
    root: np.ndarray  # of the learnt covariance, as in a `Geometry`
    duration: float  # of a path, before its jitter
    log_step: float  # the log of the first stage's step size
    moves: int  # behind each recorded draw
    tuning_draws: int  # the number planned
    tuned: int  # the number taken so far
    history: list[np.ndarray]  # the states of the tuning draws, in batches, until tuning ends


class Chain(WithSamplingState):
    """A delayed-rejection Hamiltonian chain, which knows nothing of models.

    `ChainState` explains the attributes. Without a ``geometry``, the first scales are guessed from
    the gradient at the start. Without ``moves``, tuning chooses them.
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
        self.density = density
        self.size = size
        self.stages = stages
        self.target_accept = target_accept
        self.given_moves = moves
        self.state = np.full(offsets(size).momentum, np.nan)
        self.root = np.ones(size) if geometry is None else geometry.root
        self.duration = _DURATION
        self.log_step = _FRESH_LOG_STEP
        self.moves = moves or 1
        self.tuning_draws = tuning_draws
        self.tuned = 0
        self.history: list[np.ndarray] = []
        self._needs_scales = geometry is None
        self.dense = geometry is None or geometry.root.ndim == 2

    @property
    def position(self) -> np.ndarray:
        return self.state[: offsets(self.size).log_density]

    @property
    def log_density(self) -> float:
        return self.state[offsets(self.size).log_density]

    @property
    def is_moving(self) -> bool:
        """Whether the later half of its tuning draws so far differ at all."""
        later = np.concatenate(self.history)[self.tuned // 2 :]
        positions = StateParts.of(later, self.size).position
        return bool(np.any(positions != positions[-1]))

    @property
    def window_ends(self) -> list[int]:
        """The numbers of tuning draws after which `retune` is to be called."""
        last = round((1 - _FINAL_SHARE) * self.tuning_draws)
        return [*adaptation.window_ends(0, last), self.tuning_draws]

    def move_to(self, position: np.ndarray) -> None:
        """Put the chain at a point, at the cost of one gradient."""
        self.state = np.concatenate([position, self.density.evaluate(position)])
        if self._needs_scales and self.tuned == 0 < self.tuning_draws:
            gradient = StateParts.of(self.state, self.size).gradient
            steepness = np.nan_to_num(np.abs(gradient), posinf=1)
            self.root = np.maximum(steepness, 1) ** -0.5

    def sample(self, draws: int, rng: np.random.Generator) -> Draws:
        """Draw with the settings frozen."""
        return self._run(np.zeros(draws), self.moves, _MOST_STEPS, rng)

    def tune(self, draws: int, rng: np.random.Generator) -> Draws:
        """Take tuning draws of one move each. They must not go past the end of the window."""
        opened = max(end for end in [0, *self.window_ends] if end <= self.tuned)
        most_steps = _MOST_EARLY_STEPS if 8 * opened < self.tuning_draws else _MOST_STEPS
        rates = np.array([2 * (10 + self.tuned - opened + i) ** -0.75 for i in range(draws)])
        out = self._run(rates, 1, most_steps, rng)
        self.tuned += draws
        self.history.append(out.states)
        return out

    def _run(
        self, rates: np.ndarray, moves: int, most_steps: int, rng: np.random.Generator
    ) -> Draws:
        """Take a draw for each of the ``rates`` at which the step size is to adapt."""
        draws = len(rates)
        out = Draws.empty(draws, self.size, self.stages)
        stack = Stack.empty(self.size, self.stages)
        stack.points[CURRENT, : len(self.state)] = self.state
        for_a_move = kernel.normals_for_a_move(self.size, self.stages)
        self.log_step = kernel.run(
            self.density.table,
            np.ascontiguousarray(np.atleast_2d(self.root)),
            self.duration,
            self.log_step,
            most_steps,
            self.target_accept,
            rates,
            rng.standard_normal((draws, moves, for_a_move)),
            stack,
            out,
        )
        self.density.raise_interrupt()
        self.state = out.states[-1].copy()
        return out

    def sample_stats(self, draws: Draws) -> dict[str, np.ndarray]:
        """Return the statistics that the step records, for a run of draws."""
        moves = draws.outcomes.sum(axis=1)
        return acceptance_shares(draws.outcomes) | {
            "accepted_stage": draws.last_stage,
            "acceptance_rate": draws.acceptance / moves,
            "divergence_rate": draws.divergences / moves,
            "diverging": draws.diverging,
            "energy": draws.energy,
            "lp": draws.states[:, offsets(self.size).log_density],
            "n_steps": draws.gradients,
            "step_size": np.full(len(draws.states), math.exp(self.log_step)),
        }


def retune(chains: Sequence[Chain]) -> None:
    """At a window's end, give chains the settings that their recent draws suggest together.

    A chain that is stuck, or is still far below the rest, would spoil that. It tunes alone.
    """
    log_densities = [np.nan_to_num(chain.log_density, nan=-np.inf) for chain in chains]
    lowest = max(log_densities) - longest_fall(chains[0].size)
    sound = [chain for chain in chains if chain.is_moving and chain.log_density >= lowest]
    others = [[chain] for chain in chains if chain not in sound]
    for group in filter(None, [sound, *others]):
        _retune_together(group)


def _retune_together(chains: Sequence[Chain]) -> None:
    """Pool these chains' tuning draws, and give all of them the same new settings."""
    first = chains[0]
    size = first.size
    states = np.array([np.concatenate(chain.history) for chain in chains])
    root = first.root
    duration = first.duration
    moves = first.moves
    log_step = float(np.mean([chain.log_step for chain in chains]))
    finished = first.tuned == first.tuning_draws
    if finished:
        final = StateParts.of(states[:, -math.ceil(_FINAL_SHARE * first.tuned) :], size)
        moves = first.given_moves or _moves_for_each_draw(final.position)
    else:
        recent = _settled(states[:, first.tuned // 3 :], size)
        root = adaptation.match_gradients(root, recent.position, recent.gradient, first.dense)
        widest = adaptation.widest_spread(root, recent.position, recent.gradient)
        duration = max(_DURATION, _QUARTER_TURN * widest)
        if 2 * first.tuned < first.tuning_draws:  # a step size falls quickly, but is slow to rise
            log_step = max(log_step, _FRESH_LOG_STEP)
    for chain in chains:
        chain.root = root
        chain.duration = duration
        chain.log_step = log_step
        chain.moves = moves
        if finished:
            chain.history = []


def _settled(states: np.ndarray, size: int) -> StateParts:
    """Pool the chains' draws, but for those that were still climbing towards the posterior's mass.

    Their distance would dwarf the spread of all the rest. They are known by a log density far below
    that of the chains' last five draws.
    """
    log_density = StateParts.of(states, size).log_density
    lowest = log_density[:, -5:].min() - 20 - 10 * size
    still_climbing = log_density < lowest
    return StateParts.of(states[~still_climbing], size)


@np.errstate(all="ignore")
def _moves_for_each_draw(positions: np.ndarray) -> int:
    """Choose enough moves that a draw is worth about half an independent one.

    ``positions`` are [chain, move, coordinate]. Each coordinate is a series, and so is its distance
    from the mean, which stands for the tails. With ρ the highest autocorrelation from one move to
    the next among them, an AR(1) series would have the autocorrelation time ``(1 + ρ) / (1 − ρ)``.
    """
    if positions.shape[1] < 20:
        return 1
    centred = positions - positions.mean(axis=(0, 1))
    series = np.concatenate([centred, np.abs(centred)], axis=-1)

    def correlations(lag: int) -> np.ndarray:
        jumps = np.mean((series[:, lag:] - series[:, :-lag]) ** 2, axis=(0, 1))
        return np.clip(1 - jumps / (2 * series.var(axis=(0, 1)) + 1e-300), 0, 0.999)

    near = correlations(1)
    # A slow series may decay more slowly than lag 1 suggests. For a quick one, lag 8 is noise.
    far = correlations(8)[near > 0.7] ** (1 / 8)
    slowest = np.nan_to_num(np.r_[near, far], nan=0.999).max()
    time = (1 + slowest) / (1 - slowest)
    return int(np.clip(round(time / 2.4), 1, _MOST_MOVES))
