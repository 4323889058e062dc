"""Delayed-rejection Hamiltonian moves, as machine code.

The density arrives as an address, so one compilation serves every model.

A move draws a momentum and follows a trajectory. If the end is rejected, the next stage follows the
same path in steps a third as long. Let Fₖ be the map of stage k, which integrates and then flips
the momentum, and π the joint density of position and momentum. From the point z, stage k accepts
with probability::

    αₖ(z) = min(1, π(Fₖz) Rₖ(Fₖz) / (π(z) Rₖ(z)))
    Rₖ(z) = Πᵢ<ₖ (1 − αᵢ(z)) rᵢ(z)          the chance that a move from z reaches stage k
    rᵢ(z) = 1 − min(1, π(Fᵢz) / π(z))       the chance of a retry, once stage i has rejected

Rₖ(Fₖz) needs the earlier stages of a move that starts at the proposal. Those trajectories are the
*ghosts*: they are worked out, but the chain never goes there. A retry is as likely as a rejection
by the energy error alone, since finer steps would not help a path that lost only to its ghosts.

While the chain is tuned, each move changes the step size ε by a Robbins-Monro update::

    log ε ← log ε + rate × (α₁ − target_accept)
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from custom_steps.adaptation import add_product, add_transposed_product
from custom_steps.compiler.cache import kernel
from custom_steps.compiler.pointers import call_native

REFINEMENT = 3  # each stage takes this many steps for each of the stage before
LONGEST_STEP = 2.2  # at π the kicks would be infinite
_JITTER = 0.15  # the share by which a path's duration varies at random
_LOST = 50.0  # a path over which the energy varies by more is given up

# The first two levels of a `Stack`.
CURRENT = 0
PROPOSAL = 1

# A move's random numbers are one row of standard normals, of which some are turned into uniforms.
_FOR_JITTER = 0
_FOR_ROUNDING = 1
_FOR_STAGES = 2  # from here each stage has a pair, to accept and to retry; the momentum follows

_kernel = kernel(error_model="numpy", nogil=True)


class Offsets(NamedTuple):
    """Where each part of a point begins, in the one row that holds it. The position begins at 0.

    A *state* is a row that stops before the momentum. The log density and the gradient are
    neighbours, so that a flat function can write its result straight into the row.
    """

    log_density: int
    gradient: int
    momentum: int  # in standardised coordinates, where it is a standard normal
    end: int


@register_jitable
def offsets(size: int) -> Offsets:
    """Return the layout of a point that has ``size`` coordinates."""
    return Offsets(log_density=size, gradient=size + 1, momentum=2 * size + 1, end=3 * size + 1)


@register_jitable
def size_of(point: np.ndarray) -> int:
    """Return the number of coordinates of a point, which has three numbers for each."""
    return len(point) // 3


def normals_for_a_move(size: int, stages: int) -> int:
    """Return the number of standard normals that one move takes."""
    return _FOR_STAGES + 2 * stages + size


class Path(NamedTuple):
    """What all trajectories of one move share."""

    table: np.ndarray  # calls the log density and its gradient
    root: np.ndarray  # of the covariance; lower triangular, or one row for a diagonal
    duration: float  # the time for which the flow is followed
    steps: int  # the number of steps of the first stage
    tuning: bool  # whether the chain is being tuned, and so need not keep its target exact


class Stack(NamedTuple):
    """The working memory of a move, by level, which takes the place of recursion.

    Level 0 is the chain's own point, level 1 the proposal, level 2 a ghost of the proposal, level 3
    a ghost of that ghost, and so on.
    """

    points: np.ndarray  # a row each, laid out as `Offsets` says
    log_joint: np.ndarray  # log π at the point, or −∞ if the path to it was given up
    log_reach: np.ndarray  # log R at the point, for the stage that is next
    stage: np.ndarray  # the stage that is next to be tried from the point, counted from 0

    @classmethod
    def empty(cls, size: int, stages: int) -> "Stack":
        levels = stages + 1
        return cls(
            points=np.zeros((levels, offsets(size).end)),
            log_joint=np.empty(levels),
            log_reach=np.empty(levels),
            stage=np.empty(levels, np.int64),
        )


@_kernel
def log_joint(point: np.ndarray) -> float:
    """Return log π: the log density, less the kinetic energy ``|momentum|² / 2``."""
    at = offsets(size_of(point))
    total = point[at.log_density]
    for i in range(at.momentum, len(point)):
        total -= 0.5 * point[i] * point[i]
    return total


@_kernel
def trajectory(path: Path, stage: int, start: np.ndarray, end: np.ndarray) -> tuple[float, int]:
    """Integrate from ``start`` into ``end``, and flip the momentum.

    It returns log π at the end, or −∞ if the path was given up, and the number of gradients taken.

    A step of length h is a kick by what the normal approximation misses, an exact rotation, and a
    second kick. Together they come to a leapfrog step with changed coefficients, which conserves a
    standard normal's energy exactly::

        momentum += tan(h / 2) rootᵀ gradient
        position += sin(h) root momentum
        momentum += tan(h / 2) rootᵀ gradient
    """
    size = size_of(start)
    at = offsets(size)
    steps = path.steps
    for _ in range(stage):
        steps *= REFINEMENT
    kick = math.tan(path.duration / steps / 2)
    drift = math.sin(path.duration / steps)
    for i in range(len(start)):
        end[i] = start[i]
    position = end[: at.log_density]
    result = end[at.log_density :]
    gradient = end[at.gradient : at.momentum]
    momentum = end[at.momentum :]
    joint = lowest = highest = log_joint(start)
    for step in range(steps):
        add_transposed_product(momentum, kick, path.root, gradient)
        add_product(position, drift, path.root, momentum)
        failed = call_native(path.table, position, result)
        add_transposed_product(momentum, kick, path.root, gradient)
        joint = log_joint(end)
        lowest = min(lowest, joint)
        highest = max(highest, joint)
        error = highest - lowest  # the reversed path has the same, as detailed balance needs
        if path.tuning:  # a long climb from a poor start is favoured, whatever its energy error
            climb = end[at.log_density] - start[at.log_density]
            joint += 0.5 * max(0.0, climb - _LOST - 5 * size)
            error = log_joint(start) - joint
        if failed or not math.isfinite(joint) or error > _LOST:
            return -math.inf, step + 1
    for i in range(size):
        momentum[i] = -momentum[i]
    return joint, steps


@_kernel
def attempt(path: Path, stage: int, stack: Stack) -> tuple[float, float, int]:
    """Put a stage's proposal at level 1 of the stack. Return α, r and the gradients taken.

    Level 0 must hold the chain's point, with its log π and its log R for this stage. That R is
    brought up to date for the next stage.
    """
    points, joint, reach, next_stage = stack
    level = CURRENT
    gradients = 0
    next_stage[CURRENT] = stage
    while True:
        # Go down a level: follow the next stage's trajectory from this point.
        start = points[level]
        joint[level + 1], taken = trajectory(path, next_stage[level], start, points[level + 1])
        gradients += taken
        level += 1
        reach[level] = 0.0
        next_stage[level] = 0
        # Come back up from each point whose R is complete, or which is sure to be rejected.
        while (
            next_stage[level] == next_stage[level - 1] or joint[level] + reach[level] == -math.inf
        ):
            gain = joint[level] - joint[level - 1]
            alpha = math.exp(min(0.0, gain + reach[level] - reach[level - 1]))
            retry = -math.expm1(min(0.0, gain))
            level -= 1
            reach[level] += math.log((1 - alpha) * retry)
            next_stage[level] += 1
            if level == CURRENT:
                return alpha, retry, gradients


@_kernel
def _uniform(normal: float) -> float:
    """Turn a standard normal into a uniform, so that one array holds all random numbers."""
    return 0.5 * math.erfc(normal * math.sqrt(0.5))


class Draws(NamedTuple):
    """A run of draws, each the end of several moves. Every field has a row for each draw."""

    states: np.ndarray  # position, log density and gradient, laid out as `Offsets` says
    outcomes: np.ndarray  # column k counts the moves that stage k accepted, and 0 the rejected
    last_stage: np.ndarray  # the stage that accepted the last move, or 0 if none did
    gradients: np.ndarray  # the number of gradients taken, those of ghosts included
    divergences: np.ndarray  # the number of moves in which even the last stage's path was given up
    diverging: np.ndarray  # whether the last move was one of those
    energy: np.ndarray  # −log π after the last move
    acceptance: np.ndarray  # the first stage's α, summed over the moves

    @classmethod
    def empty(cls, draws: int, size: int, stages: int) -> "Draws":
        return cls(
            states=np.empty((draws, offsets(size).momentum)),
            outcomes=np.zeros((draws, stages + 1), np.int64),
            last_stage=np.zeros(draws, np.int64),
            gradients=np.zeros(draws, np.int64),
            divergences=np.zeros(draws, np.int64),
            diverging=np.zeros(draws, bool),
            energy=np.zeros(draws),
            acceptance=np.zeros(draws),
        )


@_kernel
def run(
    table: np.ndarray,
    root: np.ndarray,
    duration: float,
    log_step: float,
    most_steps: int,  # of a first stage; a path that would need more is shortened
    target_accept: float,
    rates: np.ndarray,  # by draw: how fast the step size adapts, or 0 after tuning
    normals: np.ndarray,  # [draw, move, `normals_for_a_move`]
    stack: Stack,
    out: Draws,
) -> float:
    """Move the point at level 0 along the chain, fill ``out``, and return the new log step size."""
    here = stack.points[CURRENT]
    size = size_of(here)
    at = offsets(size)
    stages = len(stack.points) - 1
    for_momentum = _FOR_STAGES + 2 * stages
    for draw in range(len(normals)):
        for move in range(normals.shape[1]):
            noise = normals[draw, move]
            step = math.exp(log_step)
            jitter = _JITTER * (2 * _uniform(noise[_FOR_JITTER]) - 1)
            time = min(duration, most_steps * step) * (1 + jitter)
            # Rounding at random lets the acceptance rate follow the step size smoothly.
            steps = int(time / step + _uniform(noise[_FOR_ROUNDING]))
            fewest_steps = int(time / LONGEST_STEP) + 1
            path = Path(table, root, time, max(steps, fewest_steps), rates[draw] > 0)
            for i in range(size):
                here[at.momentum + i] = noise[for_momentum + i]
            stack.log_joint[CURRENT] = log_joint(here)
            stack.log_reach[CURRENT] = 0.0
            accepted = 0
            diverged = False
            for stage in range(stages):
                alpha, retry, gradients = attempt(path, stage, stack)
                out.gradients[draw] += gradients
                if stage == 0:
                    out.acceptance[draw] += alpha
                    log_step += rates[draw] * (alpha - target_accept)
                    log_step = min(log_step, math.log(LONGEST_STEP))
                diverged = stage == stages - 1 and stack.log_joint[PROPOSAL] == -math.inf
                for_accepting = _FOR_STAGES + 2 * stage
                for_retrying = for_accepting + 1
                if _uniform(noise[for_accepting]) < alpha:
                    accepted = stage + 1
                    for i in range(len(here)):
                        here[i] = stack.points[PROPOSAL, i]
                if accepted or _uniform(noise[for_retrying]) >= retry:
                    break
            out.outcomes[draw, accepted] += 1
            out.last_stage[draw] = accepted
            out.divergences[draw] += diverged
            out.diverging[draw] = diverged
        out.energy[draw] = -log_joint(here)
        for i in range(at.momentum):
            out.states[draw, i] = here[i]
    return log_step
