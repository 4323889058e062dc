"""Tierney and Mira's acceptance rule, for any number of stages, in log space.

A move visits a path of points: 0 is the current one, and 1, 2, ... are the candidates. The *flow*
from ``i`` to ``j`` is the density of being at ``i``, proposing and rejecting every point between
them in turn, and then proposing ``j``. With π the target and q the proposals' densities::

    α(0 → k)        = min(1, flow(k → 0) / flow(0 → k))
    flow(i → i + 1) = π(i) q(i → i + 1)
    flow(i → j + 1) = max(0, flow(i → j) − flow(j → i)) q(i → j + 1)

The maximum is the part of the flow that the stage before has rejected. The same holds along the
reversed path, so each flow follows from shorter ones. With two stages this is the familiar::

    flow(0 → 2) = π(0) q(0 → 1) (1 − α(0 → 1)) q(0 → 2)

The Python kernel and the compiled kernel both call these functions.
"""

import math

import numpy as np
from numba.extending import register_jitable


@register_jitable
def finite_or_impossible(log_density: float) -> float:
    """Count NaN and both infinities as a density of zero."""
    return log_density if math.isfinite(log_density) else -math.inf


@register_jitable
def _rejected(log_flow: np.ndarray, start: int, end: int) -> float:
    """Return the log of ``max(0, flow(start → end) − flow(end → start))``."""
    out = log_flow[start, end]
    back = log_flow[end, start]
    if back >= out:
        return -math.inf
    return out + math.log(-math.expm1(back - out))


@register_jitable
def log_acceptance(
    stage: int, log_target: np.ndarray, log_proposal: np.ndarray, log_flow: np.ndarray
) -> float:
    """Log probability of accepting point ``stage`` of a path whose earlier points were rejected.

    ``log_target[i]`` is the target's log density at point ``i``. ``log_proposal[i, j]`` is the log
    density with which stage ``|j − i|`` proposes ``j`` from ``i``, after the points between them.
    ``log_flow`` is working memory: pass the same square array for stages 1, 2, ... in order.
    """
    for i in range(stage - 1, -1, -1):
        if i == stage - 1:
            out = log_target[i]
            back = log_target[stage]
        else:
            out = _rejected(log_flow, i, stage - 1)
            back = _rejected(log_flow, stage, i + 1)
        log_flow[i, stage] = finite_or_impossible(out + log_proposal[i, stage])
        log_flow[stage, i] = finite_or_impossible(back + log_proposal[stage, i])
    if log_flow[stage, 0] == -math.inf:
        return -math.inf
    return min(0.0, log_flow[stage, 0] - log_flow[0, stage])
