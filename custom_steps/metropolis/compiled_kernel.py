"""The kernel as machine code, for the built-in proposals on a natively compiled density.

It takes the same random numbers as ``kernel.run`` in the same order, so the two give one chain.
The density arrives as an address, so one cached compilation serves every model.
"""

import math
from collections.abc import Sequence

import numpy as np

from custom_steps.adaptation import Geometry
from custom_steps.compiler.cache import kernel
from custom_steps.compiler.flat import VALUE, FlatFunction
from custom_steps.compiler.pointers import call_native
from custom_steps.metropolis.acceptance import finite_or_impossible, log_acceptance
from custom_steps.metropolis.kernel import Draws, State
from custom_steps.proposals import Independence, Proposal, RandomWalk


def supports(proposals: Sequence[Proposal]) -> bool:
    """Whether all proposals are built in. A subclass is not, since it may override ``draw``."""
    return all(type(proposal) in (RandomWalk, Independence) for proposal in proposals)


@kernel()
def _log_proposal(
    points: np.ndarray, start: int, end: int, width: int, scale: float, df: float
) -> float:
    """Return the log density of proposing point ``end`` from ``start``, up to a constant.

    It is that of `Independence`, or of `RandomWalk` where ``df`` is 0.
    """
    distance = 0.0
    for i in range(width):
        step = points[end, i] if df else points[end, i] - points[start, i]
        distance += step * step
    distance /= scale * scale
    return -0.5 * (df + width) * math.log1p(distance / df) if df else -0.5 * distance


@kernel(fastmath={"reassoc", "contract"})
def _row_dot(root: np.ndarray, row: int, first: int, vector: np.ndarray, length: int) -> float:
    """Return ``root[row, first : first + length] @ vector[:length]``."""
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
    scales: np.ndarray,  # by stage
    dfs: np.ndarray,  # by stage; 0 marks a random walk
    single_site: bool,
    moves: int,
    rng: np.random.Generator,
    out: Draws,
) -> None:
    """Fill ``out``. A move changes the ``width`` coordinates from ``first`` on: one, or all."""
    size = position.size
    stages = scales.size
    first = 0
    width = 1 if single_site else size
    points = np.empty((stages + 1, width))  # the path, standardised; row 0 is the current point
    log_target = np.empty(stages + 1)
    log_proposal = np.empty((stages + 1, stages + 1))
    log_flow = np.empty((stages + 1, stages + 1))
    trial = position.copy()  # the latest candidate, on the model's scale
    value = np.empty(1)
    accepted = 0
    for draw in range(len(out.positions)):
        for move in range(moves):
            if single_site:
                first = int(rng.random() * size)
            if single_site or move == 0:  # standardise the position, by forward substitution
                for i in range(width):
                    row = first + i
                    known = mean[row] + _row_dot(root, row, first, points[0], i)
                    points[0, i] = (position[row] - known) / root[row, row]
            log_target[0] = finite_or_impossible(log_density)
            accepted = 0
            for stage in range(1, stages + 1):
                df = dfs[stage - 1]
                spread = scales[stage - 1]
                if df:
                    spread *= math.sqrt(df / rng.chisquare(df))
                for i in range(width):
                    centre = 0.0 if df else points[0, i]
                    points[stage, i] = centre + spread * rng.standard_normal()
                    row = first + i
                    trial[row] = mean[row] + _row_dot(root, row, first, points[stage], i + 1)
                if call_native(table, trial, value):
                    raise RuntimeError("The model's log density raised an error at a proposal.")
                log_target[stage] = finite_or_impossible(value[VALUE])
                for i in range(stage):
                    scale = scales[stage - i - 1]
                    df = dfs[stage - i - 1]
                    log_proposal[i, stage] = _log_proposal(points, i, stage, width, scale, df)
                    log_proposal[stage, i] = _log_proposal(points, stage, i, width, scale, df)
                log_alpha = log_acceptance(stage, log_target, log_proposal, log_flow)
                if rng.random() < math.exp(log_alpha):
                    accepted = stage
                    log_density = value[VALUE]
                    break
            for i in range(width):
                if accepted:
                    position[first + i] = trial[first + i]
                    points[0, i] = points[accepted, i]
                else:
                    trial[first + i] = position[first + i]
            out.outcomes[draw, accepted] += 1
        for i in range(size):
            out.positions[draw, i] = position[i]
        out.log_density[draw] = log_density
        out.last_stage[draw] = accepted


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
    """Do what ``kernel.run`` does, without holding the interpreter lock."""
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
        out,
    )
    return out
