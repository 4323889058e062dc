"""Tierney and Mira's acceptance rule, for any number of stages, in log space.

A move visits a path of points: 0 is the current one, and 1, 2, ... are the candidates. The *flow*
from ``i`` to ``j`` is the density of being at ``i``, proposing and rejecting every point between
them in turn, and then proposing ``j``. Candidate ``k`` is accepted with probability
``min(1, flow(k → 0) / flow(0 → k))``, so the flow that a stage rejects is
``max(0, flow(i → j) − flow(j → i))``, and each flow follows from a shorter one.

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
    out, back = log_flow[start, end], log_flow[end, start]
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
            out, back = log_target[i], log_target[stage]
        else:
            out, back = _rejected(log_flow, i, stage - 1), _rejected(log_flow, stage, i + 1)
        log_flow[i, stage] = finite_or_impossible(out + log_proposal[i, stage])
        log_flow[stage, i] = finite_or_impossible(back + log_proposal[stage, i])
    if log_flow[stage, 0] == -math.inf:
        return -math.inf
    return min(0.0, log_flow[stage, 0] - log_flow[0, stage])
