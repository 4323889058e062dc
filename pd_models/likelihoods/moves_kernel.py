"""The log likelihood of rows of moves, less their multinomial coefficients, with its gradient."""

import math

import numpy as np
from numba import carray

from custom_steps.compiler.cache import inner, kernel
from custom_steps.compiler.pointers import allocate, doubles, free

Array = np.ndarray
WILD, WILDNESS = 0.05, 20.0  # the chance of a wild row, and how many times as loose it is
LEAST = 1e-30  # for a probability that a difference has rounded to 0
_STIRLING = 10.0  # from here on, the series below are good to 1e-12
_inner = inner(error_model="numpy", fastmath={"contract"})


@_inner
def _corrections(x: float) -> tuple[float, float]:
    """``ln Γ(x) − (x − ½) ln x + x − ½ ln 2π``, and ``ψ(x) − ln x``."""
    r = 1 / x
    s = r * r
    value = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    return value, -r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))


@_inner
def _log_rising(x: float, count: float) -> tuple[float, float]:
    """``ln Γ(x + count) − ln Γ(x)``, and its derivative."""
    product, slope = 1.0, 0.0
    while count > 0 and x < _STIRLING:
        slope, product = slope * x + product, product * x
        x, count = x + 1, count - 1
    value, slope = math.log(product) if product != 1 else 0.0, slope / product
    if count == 0:
        return value, slope
    low, high, growth = _corrections(x), _corrections(x + count), math.log1p(count / x)
    value += (x - 0.5) * growth + count * (math.log(x + count) - 1) + high[0] - low[0]
    return value, slope + growth + high[1] - low[1]


@_inner
def _row(chances: Array, counts: Array, weight: float, slopes: Array) -> tuple[float, float]:
    """The value and its slope in the log weight. It fills in the slopes in the chances."""
    value = by_weight = total = 0.0
    for k in range(len(counts)):
        shape = weight * max(chances[k], LEAST)
        term, slope = _log_rising(shape, counts[k])
        value, by_weight, total = value + term, by_weight + shape * slope, total + counts[k]
        slopes[k] = weight * slope if chances[k] > LEAST else 0.0
    term, slope = _log_rising(weight, total)
    return value - term, by_weight - weight * slope


@kernel(error_model="numpy", fastmath={"contract"})
def value_and_gradient(
    chances: Array, weights: Array, counts: Array, value: Array, d_chances: Array, d_weights: Array
) -> bool:
    if chances.shape != counts.shape or len(weights) != len(counts):
        return False
    block, total = allocate(8 * counts.shape[1]), 0.0
    d_wild = carray(doubles(block), counts.shape[1])
    for i in range(len(counts)):
        usual = _row(chances[i], counts[i], weights[i], d_chances[i])
        wild = _row(chances[i], counts[i], weights[i] / WILDNESS, d_wild)
        top = max(usual[0], wild[0])
        parts = (1 - WILD) * math.exp(usual[0] - top), WILD * math.exp(wild[0] - top)
        total, share = total + top + math.log(parts[0] + parts[1]), parts[1] / (parts[0] + parts[1])
        d_weights[i] = (usual[1] + share * (wild[1] - usual[1])) / weights[i]
        for k in range(len(d_wild)):
            d_chances[i, k] += share * (d_wild[k] - d_chances[i, k])
    free(block)
    value[()] = total
    return True
