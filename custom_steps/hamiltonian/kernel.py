"""The moves, as machine code. The density arrives as an address, so one compilation serves all.

A move keeps its points on a stack: the chain's own, the proposal, the proposal's ghost, and so on.
A point is a row of position, log density, gradient and momentum. The momentum is standardised.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.adaptation import add_product, add_transposed_product
from custom_steps.compiler.cache import kernel
from custom_steps.compiler.pointers import call_native

REFINEMENT = 3  # each stage takes this many steps for each of the stage before
LONGEST_STEP = 2.2  # at π the kicks would be infinite
_JITTER = 0.15
_LOST = 50.0  # a path over which the energy varies by more is given up
_kernel = kernel(error_model="numpy", nogil=True)


class Path(NamedTuple):
    """What all trajectories of one move share."""

    table: np.ndarray
    root: np.ndarray
    duration: float
    steps: int  # of the first stage
    tuning: bool


@_kernel
def log_joint(point: np.ndarray) -> float:
    size = len(point) // 3
    total = point[size]
    for i in range(2 * size + 1, len(point)):
        total -= 0.5 * point[i] * point[i]
    return total


@_kernel
def trajectory(path: Path, stage: int, start: np.ndarray, end: np.ndarray) -> tuple[float, int]:
    """Integrate, and flip the momentum. Returns the log joint density, and the gradients taken.

    A kick by what the normal approximation misses, an exact rotation and a second kick come to a
    leapfrog step with these two coefficients. A standard normal's energy is then conserved exactly.
    """
    size, steps = len(start) // 3, path.steps
    for _ in range(stage):
        steps *= REFINEMENT
    kick, drift = math.tan(path.duration / steps / 2), math.sin(path.duration / steps)
    for i in range(len(start)):
        end[i] = start[i]
    position, result, gradient = end[:size], end[size:], end[size + 1 : 2 * size + 1]
    momentum = end[2 * size + 1 :]
    joint = lowest = highest = log_joint(start)
    for step in range(steps):
        add_transposed_product(momentum, kick, path.root, gradient)
        add_product(position, drift, path.root, momentum)
        failed = call_native(path.table, position, result)
        add_transposed_product(momentum, kick, path.root, gradient)
        joint = log_joint(end)
        lowest, highest = min(lowest, joint), max(highest, joint)
        spread = highest - lowest  # the same in reverse
        if path.tuning:  # a long climb from a poor start is welcome, however roughly it was made
            joint += 0.5 * max(0.0, result[0] - start[size] - _LOST - 5 * size)
            spread = log_joint(start) - joint
        if failed or not math.isfinite(joint) or spread > _LOST:
            return -math.inf, step + 1
    for i in range(size):
        momentum[i] = -momentum[i]
    return joint, steps


@_kernel
def attempt(
    path: Path, stage: int, points: np.ndarray, joint: np.ndarray, reach: np.ndarray, at: np.ndarray
) -> tuple[float, float, int]:
    """Put a stage's proposal in ``points[1]``. Returns α, the chance of a retry, and the gradients.

    ``reach`` is the log probability that a move from a point gets as far as stage ``at``. α weighs
    the proposal's against the chain's own, and so needs the proposal's earlier stages: the ghosts.

    A retry is as likely as the path's own energy error would reject. It would not help a path that
    was accurate, and lost only to its ghosts.
    """
    level, gradients, at[0] = 0, 0, stage
    while True:
        joint[level + 1], taken = trajectory(path, at[level], points[level], points[level + 1])
        level, gradients = level + 1, gradients + taken
        reach[level], at[level] = 0.0, 0
        while at[level] == at[level - 1] or joint[level] + reach[level] == -math.inf:
            gain = joint[level] - joint[level - 1]
            alpha = math.exp(min(0.0, gain + reach[level] - reach[level - 1]))
            retry = -math.expm1(min(0.0, gain))
            level -= 1
            reach[level] += math.log((1 - alpha) * retry)
            at[level] += 1
            if level == 0:
                return alpha, retry, gradients


@_kernel
def _uniform(normal: float) -> float:
    return 0.5 * math.erfc(normal * math.sqrt(0.5))


class Draws(NamedTuple):
    states: np.ndarray  # [draw, position then log density then gradient]
    outcomes: np.ndarray  # [draw, stage]: the moves that each accepted, after those that none did
    last_stage: np.ndarray
    gradients: np.ndarray
    divergences: np.ndarray  # the moves in which even the last stage lost its path
    diverging: np.ndarray  # whether the last move was one
    energy: np.ndarray
    acceptance: np.ndarray  # the first stage's α, summed over the moves


@_kernel
def run(
    table: np.ndarray,
    root: np.ndarray,
    duration: float,
    log_step: float,
    most_steps: int,
    target_accept: float,
    rates: np.ndarray,  # by draw: how fast the step size adapts, if at all
    normals: np.ndarray,  # [draw, move, 2 + 2 stages + size]
    stack: tuple[np.ndarray, ...],
    out: Draws,
) -> float:
    """Move ``points[0]`` along the chain, and return the log step size."""
    points, joint, reach, at = stack  # type: ignore[misc]
    here, size, stages = points[0], points.shape[1] // 3, len(points) - 1
    for draw in range(len(normals)):
        for move in range(normals.shape[1]):
            noise, step = normals[draw, move], math.exp(log_step)
            time = min(duration, most_steps * step) * (1 + _JITTER * (2 * _uniform(noise[0]) - 1))
            # Rounding at random lets the acceptance rate follow the step size smoothly.
            steps = max(int(time / step + _uniform(noise[1])), int(time / LONGEST_STEP) + 1)
            path = Path(table, root, time, steps, rates[draw] > 0)
            for i in range(size):
                here[2 * size + 1 + i] = noise[2 + 2 * stages + i]
            joint[0], reach[0], accepted = log_joint(here), 0.0, 0
            diverged = False
            for stage in range(stages):
                alpha, retry, gradients = attempt(path, stage, points, joint, reach, at)
                out.gradients[draw] += gradients
                if stage == 0:
                    out.acceptance[draw] += alpha
                    log_step += rates[draw] * (alpha - target_accept)
                    log_step = min(log_step, math.log(LONGEST_STEP))
                diverged = stage == stages - 1 and joint[1] == -math.inf
                if _uniform(noise[2 + 2 * stage]) < alpha:
                    accepted = stage + 1
                    for i in range(len(here)):
                        here[i] = points[1, i]
                if accepted or _uniform(noise[3 + 2 * stage]) >= retry:
                    break
            out.outcomes[draw, accepted] += 1
            out.last_stage[draw] = accepted
            out.divergences[draw] += diverged
            out.diverging[draw] = diverged
        out.energy[draw] = -log_joint(here)
        for i in range(2 * size + 1):
            out.states[draw, i] = here[i]
    return log_step
