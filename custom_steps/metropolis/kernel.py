"""The delayed-rejection kernel in Python: any proposal, any density, no tuning."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from custom_steps.adaptation import Geometry
from custom_steps.metropolis.acceptance import finite_or_impossible, log_acceptance
from custom_steps.proposals import Proposal

LogDensity = Callable[[np.ndarray], float]


class State(NamedTuple):
    """A point with its cached log density."""

    position: np.ndarray
    log_density: float


class Draws(NamedTuple):
    """A run of draws, each the end of several moves. Every field has a row for each draw."""

    positions: np.ndarray  # the flat vector, on the sampler's scale
    log_density: np.ndarray  # at that position
    last_stage: np.ndarray  # the stage that accepted the last move, or 0 if none did
    outcomes: np.ndarray  # column k counts the moves that stage k accepted, and 0 the rejected

    @classmethod
    def empty(cls, draws: int, size: int, stages: int) -> "Draws":
        return cls(
            positions=np.empty((draws, size)),
            log_density=np.empty(draws),
            last_stage=np.empty(draws, np.int64),
            outcomes=np.zeros((draws, stages + 1), np.int64),
        )

    @property
    def evaluations(self) -> np.ndarray:
        """The density evaluations in each draw. A rejected move has tried every stage."""
        stages = self.outcomes.shape[1] - 1
        return self.outcomes @ np.array([stages, *range(1, stages + 1)])


class Path:
    """The points that one move has visited, and what the acceptance rule needs of them."""

    def __init__(self, start: State, proposals: Sequence[Proposal]) -> None:
        size = len(proposals) + 1
        self.points = [start.position]
        self._proposals = proposals
        self._log_target = np.full(size, finite_or_impossible(start.log_density))
        self._log_proposal = np.empty((size, size))
        self._log_flow = np.empty((size, size))

    def extend(self, candidate: State) -> float:
        """Add the next stage's candidate, and return the log probability of accepting it."""
        stage = len(self.points)
        points = self.points
        points.append(candidate.position)
        self._log_target[stage] = finite_or_impossible(candidate.log_density)
        for i in range(stage):
            density = self._proposals[stage - i - 1].log_density
            forwards = density(points[i:stage], points[stage])
            backwards = density(points[stage:i:-1], points[i])
            self._log_proposal[i, stage] = finite_or_impossible(forwards)
            self._log_proposal[stage, i] = finite_or_impossible(backwards)
        return log_acceptance(stage, self._log_target, self._log_proposal, self._log_flow)


def move(
    state: State, log_density: LogDensity, proposals: Sequence[Proposal], rng: np.random.Generator
) -> tuple[State, int]:
    """Make one move. Return the new state, and the stage that accepted it or 0 if none did."""
    path = Path(state, proposals)
    for stage, proposal in enumerate(proposals, start=1):
        point = np.asarray(proposal.draw(path.points, rng), dtype=float)
        if point.shape != state.position.shape:
            raise ValueError(
                f"{type(proposal).__name__}.draw returned shape {point.shape}; "
                f"it must match the current point, {state.position.shape}."
            )
        candidate = State(point, log_density(point))
        if rng.random() < math.exp(path.extend(candidate)):
            return candidate, stage
    return state, 0


def _standardised_move(
    state: State,
    log_density: LogDensity,
    proposals: Sequence[Proposal],
    geometry: Geometry,
    sites: slice,
    rng: np.random.Generator,
) -> tuple[State, int]:
    """Move the coordinates in ``sites``, with proposals that see them standardised."""
    mean = geometry.mean[sites]
    root = geometry.root[sites, sites]

    def place(standardised: np.ndarray) -> np.ndarray:
        position = state.position.copy()
        position[sites] = mean + root @ standardised
        return position

    start = solve_triangular(root, state.position[sites] - mean, lower=True, check_finite=False)
    end, stage = move(
        State(start, state.log_density), lambda u: log_density(place(u)), proposals, rng
    )
    return (State(place(end.position), end.log_density) if stage else state), stage


def run(
    state: State,
    log_density: LogDensity,
    proposals: Sequence[Proposal],
    geometry: Geometry,
    single_site: bool,
    draws: int,
    moves: int,
    rng: np.random.Generator,
) -> Draws:
    """Take ``draws`` draws of ``moves`` moves each, on all coordinates or on one at random."""
    size = state.position.size
    out = Draws.empty(draws, size, len(proposals))
    sites = slice(None)
    for draw in range(draws):
        for _ in range(moves):
            if single_site:
                site = int(rng.random() * size)
                sites = slice(site, site + 1)
            state, stage = _standardised_move(state, log_density, proposals, geometry, sites, rng)
            out.outcomes[draw, stage] += 1
        out.positions[draw] = state.position
        out.log_density[draw] = state.log_density
        out.last_stage[draw] = stage
    return out
