"""The binomial-probit log likelihood and its gradient, from one ``erfc`` a cell.

Without the binomial coefficient, which is constant, a cell has::

    log likelihood = defaults log Φ(z) + survivors log Φ(−z)
    its slope in z = defaults φ(z) / Φ(z) − survivors φ(z) / Φ(−z)

Both are worked out from the smaller tail, Φ(−|z|), which is the chance of the *rare* outcome.
"""

import math

import numpy as np

from custom_steps.compiler.cache import inner, kernel

_FAR = 30.0  # erfc underflows at 37 sds; from here the series below is exact to 1e-13
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@inner(error_model="numpy")
def _tails(distance: float) -> tuple[float, float, float, float]:
    """Return log Φ(−distance), log Φ(distance), and the ratio of φ(distance) to each Φ."""
    log_density = -0.5 * distance * distance - _LOG_ROOT_2PI
    if distance > _FAR:
        w = 1 / (distance * distance)
        # The asymptotic series of Mills' ratio, Φ(−distance) / φ(distance).
        mills = (1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w))))) / distance
        return log_density + math.log(mills), 0.0, 1 / mills, 0.0
    tail = 0.5 * math.erfc(distance * math.sqrt(0.5))
    density = math.exp(log_density)
    return math.log(tail), math.log1p(-tail), density / tail, density / (1 - tail)


@kernel(error_model="numpy")
def value_and_gradient(
    z: np.ndarray,
    defaults: np.ndarray,
    survivors: np.ndarray,
    value: np.ndarray,
    gradient: np.ndarray,
) -> bool:
    """Fill in the log likelihood of all cells, and its gradient for each cell's ``z``."""
    if not len(z) == len(defaults) == len(survivors):
        return False
    total = 0.0
    for i in range(len(z)):
        log_rare, log_common, rare_slope, common_slope = _tails(abs(z[i]))
        rare = defaults[i] if z[i] < 0 else survivors[i]
        common = survivors[i] if z[i] < 0 else defaults[i]
        total += rare * log_rare + common * log_common
        outwards = common * common_slope - rare * rare_slope  # the slope in |z|
        gradient[i] = -outwards if z[i] < 0 else outwards
    value[()] = total
    return True
