"""The kernel as machine code, for the built-in proposals on a natively compiled density.

It takes the same random numbers as ``kernel.run`` in the same order, so the two give one chain.
The density arrives as an address, so one cached compilation serves every model.
"""

import math
from collections.abc import Sequence

import numpy as np

from custom_steps.adaptation import Geometry
from custom_steps.compiler.cache import kernel
from custom_steps.compiler.flat import FlatFunction
from custom_steps.compiler.pointers import call_native
from custom_steps.metropolis.acceptance import finite_or_impossible, log_acceptance
from custom_steps.metropolis.kernel import Draws, State
from custom_steps.proposals import Independence, Proposal, RandomWalk


def supports(proposals: Sequence[Proposal]) -> bool:
    """A subclass may override ``draw``, so only the exact types count."""
    return all(type(proposal) in (RandomWalk, Independence) for proposal in proposals)


@kernel()
def _log_proposal(
    points: np.ndarray, start: int, end: int, width: int, scale: float, df: float
) -> float:
    distance = 0.0
    for i in range(width):
        step = points[end, i] if df else points[end, i] - points[start, i]
        distance += step * step
    distance /= scale * scale
    return -0.5 * (df + width) * math.log1p(distance / df) if df else -0.5 * distance


@kernel(fastmath={"reassoc", "contract"})
def _row_dot(root: np.ndarray, row: int, first: int, vector: np.ndarray, length: int) -> float:
    weights = root[row, first:]
    total = 0.0
    for j in range(length):
        total += weights[j] * vector[j]
    return total


@kernel(nogil=True)
def _run(
    table: np.ndarray,
    position: np.ndarray,
    log_density: float,
    mean: np.ndarray,
    root: np.ndarray,
    scales: np.ndarray,
    dfs: np.ndarray,  # 0 marks a random walk
    single_site: bool,
    moves: int,
    rng: np.random.Generator,
    positions: np.ndarray,
    log_densities: np.ndarray,
    last_stage: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    size, stages = position.size, scales.size
    first, width = 0, 1 if single_site else size
    points = np.empty((stages + 1, width))
    log_target = np.empty(stages + 1)
    log_proposal = np.empty((stages + 1, stages + 1))
    log_flow = np.empty((stages + 1, stages + 1))
    trial, value = position.copy(), np.empty(1)
    accepted = 0
    for draw in range(len(positions)):
        for move in range(moves):
            if single_site:
                first = int(rng.random() * size)
            if single_site or move == 0:
                for i in range(width):
                    row = first + i
                    known = mean[row] + _row_dot(root, row, first, points[0], i)
                    points[0, i] = (position[row] - known) / root[row, row]
            log_target[0] = finite_or_impossible(log_density)
            accepted = 0
            for stage in range(1, stages + 1):
                df, spread = dfs[stage - 1], scales[stage - 1]
                if df:
                    spread *= math.sqrt(df / rng.chisquare(df))
                for i in range(width):
                    points[stage, i] = (
                        0.0 if df else points[0, i]
                    ) + spread * rng.standard_normal()
                    row = first + i
                    trial[row] = mean[row] + _row_dot(root, row, first, points[stage], i + 1)
                if call_native(table, trial, value):
                    raise RuntimeError("The model's log density raised an error at a proposal.")
                log_target[stage] = finite_or_impossible(value[0])
                for i in range(stage):
                    scale, df = scales[stage - i - 1], dfs[stage - i - 1]
                    log_proposal[i, stage] = _log_proposal(points, i, stage, width, scale, df)
                    log_proposal[stage, i] = _log_proposal(points, stage, i, width, scale, df)
                log_alpha = log_acceptance(stage, log_target, log_proposal, log_flow)
                if rng.random() < math.exp(log_alpha):
                    accepted, log_density = stage, value[0]
                    break
            for i in range(width):
                if accepted:
                    position[first + i], points[0, i] = trial[first + i], points[accepted, i]
                else:
                    trial[first + i] = position[first + i]
            outcomes[draw, accepted] += 1
        for i in range(size):
            positions[draw, i] = position[i]
        log_densities[draw], last_stage[draw] = log_density, accepted


def run(
    state: State,
    log_density: FlatFunction,
    proposals: Sequence[Proposal],
    geometry: Geometry,
    single_site: bool,
    draws: int,
    moves: int,
    rng: np.random.Generator,
) -> Draws:
    """As ``kernel.run``, without holding the interpreter lock."""
    out = Draws.empty(draws, state.position.size, len(proposals))
    _run(
        log_density.table,
        state.position.copy(),
        float(state.log_density),
        np.ascontiguousarray(geometry.mean),
        np.ascontiguousarray(geometry.root),
        np.array([getattr(proposal, "scale", 1.0) for proposal in proposals], float),
        np.array([getattr(proposal, "df", 0.0) for proposal in proposals], float),
        single_site,
        moves,
        rng,
        *out,
    )
    return out
