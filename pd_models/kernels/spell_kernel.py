"""A hazard's likelihood over spells: runs of periods in which a loan's features stay the same.

The odds in a period are a product of the spell's, the age's and the period's. So a row costs no
exponential or logarithm, and a spell's rows lie side by side in the two tables.
"""

import math

import numpy as np
from numba import carray

from custom_steps.compiler.cache import inner, kernel
from custom_steps.compiler.pointers import WORD, allocate, doubles, free
from pd_models.kernels.sparse_kernel import NEXT, OWN

Array = np.ndarray
FIRST_AGE, FIRST_PERIOD, LENGTH, EVENT = range(4)  # the columns of `runs`
_ONE = np.uint64(1)


@inner(error_model="numpy", fastmath={"contract", "reassoc"})
def _survive(
    own: float, by_age: Array, by_period: Array, d_age: Array, d_period: Array, length: int
) -> tuple[float, float]:
    """The log chance of no event in a spell, and the sum of its hazards."""
    product = 1.0
    expected = 0.0
    for k in range(np.uint64(length)):
        odds = own * by_age[k] * by_period[k]
        hazard = odds / (1 + odds)
        product = product * (1 + odds)
        expected = expected + hazard
        d_age[k] -= hazard
        d_period[k] -= hazard
    if product < 1e300:
        return -math.log(product), expected
    total = 0.0
    for j in range(length):
        total -= math.log1p(own * by_age[j] * by_period[j])
    return total, expected


@kernel(error_model="numpy", fastmath={"contract"}, nogil=True)
def value_and_gradient(
    effects: Array,
    by_age: Array,
    by_period: Array,
    cells: Array,
    weights: Array,
    runs: Array,
    value: Array,
    d_effects: Array,
    d_age: Array,
    d_period: Array,
) -> bool:
    block = allocate(WORD * (len(by_age) + len(by_period)))
    total = 0.0
    age_odds = carray(doubles(block), len(by_age))
    period_odds = carray(doubles(block + WORD * len(by_age)), len(by_period))
    for j in range(len(effects)):
        d_effects[j] = 0.0
    for j in range(len(by_age)):
        age_odds[j] = math.exp(by_age[j])
        d_age[j] = 0.0
    for j in range(len(by_period)):
        period_odds[j] = math.exp(by_period[j])
        d_period[j] = 0.0
    for i in range(len(runs)):
        age = runs[i, FIRST_AGE]
        period = runs[i, FIRST_PERIOD]
        length = runs[i, LENGTH]
        event = runs[i, EVENT]
        logit = 0.0
        for j in range(cells.shape[1]):
            k = np.uint64(cells[i, j])
            logit += weights[i, j, OWN] * effects[k] + weights[i, j, NEXT] * effects[k + _ONE]
        tables = age_odds[age:], period_odds[period:], d_age[age:], d_period[period:]
        survival, expected = _survive(math.exp(logit), *tables, length)
        total += survival
        if event:
            total += logit + by_age[age + length - 1] + by_period[period + length - 1]
            d_age[age + length - 1] += 1
            d_period[period + length - 1] += 1
        for j in range(cells.shape[1]):
            k = np.uint64(cells[i, j])
            d_effects[k] += weights[i, j, OWN] * (event - expected)
            d_effects[k + _ONE] += weights[i, j, NEXT] * (event - expected)
    free(block)
    value[()] = total
    return True
