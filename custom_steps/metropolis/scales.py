"""A random walk's scales: one for each coordinate, and the step size."""

import math

import numpy as np

from custom_steps.metropolis.acceptance import finite_or_impossible
from custom_steps.metropolis.kernel import LogDensity, State


def search_scales(
    state: State, log_density: LogDensity, log_scales: np.ndarray, rng: np.random.Generator
) -> tuple[State, np.ndarray]:
    """Make one Metropolis sweep over the coordinates. Return the new state and log scales.

    A coordinate's scale is doubled if its move is accepted, and multiplied by 0.7 if not. So a
    scale that is wrong by 10⁶ is found in some forty sweeps. The scales settle where a third of the
    moves are accepted. Far from the mode half are, so there they keep growing.
    """
    log_scales = log_scales.copy()
    for site, noise in enumerate(rng.standard_normal(log_scales.size)):
        trial = state.position.copy()
        trial[site] += math.exp(log_scales[site]) * noise
        value = finite_or_impossible(log_density(trial))
        accepted = value > finite_or_impossible(state.log_density) - rng.exponential()
        if accepted:
            state = State(trial, value)
        log_scales[site] += math.log(2 if accepted else 0.7)
    return state, np.clip(log_scales, -200, 200)


def default_log_step(size: int) -> float:
    """The best random-walk step on a standard normal target (Gelman, Roberts and Gilks)."""
    return math.log(2.38 / math.sqrt(size))


def adapt_log_step(log_step: float, accepted: int, tried: int, size: int, age: int) -> float:
    """Return the log step size after a Robbins-Monro update towards the best acceptance rate.

    That rate is 0.44 in one dimension and 0.234 in many. With ``age`` the number of draws since the
    window opened::

        log ε ← log ε + 2 (accepted / tried − target) / (1 + age)^0.6

    An update from fewer than four tries is scaled down in proportion.
    """
    target = 0.234 + 0.206 / size
    surplus = accepted - target * tried
    return log_step + 2 * surplus / max(tried, 4) / (1 + age) ** 0.6
