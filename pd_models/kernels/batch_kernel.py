"""The binomial-logit log likelihood of many sets of parameters, in one pass over the rows.

For one set, the time goes into fetching the rows from memory. Here a block of rows stays in the
cache while all sets use it. The formulas are those of `logit_kernel`. The sets come in *packs* of
`lanes.WIDTH`, as ``[pack, parameter, lane]``, and their results as ``[pack, lane]``.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from custom_steps.compiler.cache import kernel
from pd_models.kernels import lanes
from pd_models.kernels.alignment import aligned
from pd_models.kernels.lanes import WIDTH, Lanes
from pd_models.kernels.logit_kernel import (
    ATANH_SERIES,
    BLOCK,
    EXP_SERIES,
    LN2_HIGH,
    LN2_LOW,
    ROUNDER,
    polynomial,
)
from pd_models.kernels.sparse_kernel import NEXT, OWN

Array = np.ndarray
_kernel = kernel(error_model="numpy", nogil=True)


def in_packs(sets: Array) -> Array:
    """From ``[set, parameter]``, with zeros in the spare lanes."""
    count, parameters = sets.shape
    packs = math.ceil(count / WIDTH)
    padded = np.pad(sets, [(0, packs * WIDTH - count), (0, 0)])
    return aligned(padded.reshape(packs, WIDTH, parameters).transpose(0, 2, 1))


class _Sum(NamedTuple):
    """The log likelihood of a block's rows so far, which is ``added − log(product)``."""

    added: Lanes
    product: Lanes  # of 1 + odds, over the rows of one obligor; at most 2 ** BLOCK


@njit(inline="always")
def _no_rows() -> _Sum:
    return _Sum(lanes.filled(0.0), lanes.filled(1.0))


@njit(inline="always")
def _with_row(so_far: _Sum, logits: Lanes, defaults: float, trials: float) -> _Sum:
    positive = lanes.maximum(0.0, logits)
    x = lanes.maximum(-708.0, logits - 2.0 * positive)  # −|logit|
    rounded = x * (1 / math.log(2)) + ROUNDER
    k = rounded - ROUNDER
    odds = polynomial(EXP_SERIES, x - k * LN2_HIGH - k * LN2_LOW) * lanes.power_of_two(rounded)
    added = so_far.added + defaults * logits - trials * positive
    if trials == 1:
        return _Sum(added, so_far.product + so_far.product * odds)
    s = odds / (2.0 + odds)
    return _Sum(added - trials * s * polynomial(ATANH_SERIES, s * s), so_far.product)


@njit(inline="always")
def _add_block(totals: Array, pack: int, block: _Sum, scratch: Array) -> None:
    lanes.store(totals, pack, lanes.load(totals, pack) + block.added)
    lanes.store(scratch, 0, block.product)
    for lane in range(WIDTH):
        totals[pack, lane] -= math.log(scratch[lane])


@_kernel
def add_linear(
    intercepts: Array,
    slopes: Array,
    columns: Array,
    defaults: Array,
    trials: Array,
    starts: Array,
    totals: Array,
    scratch: Array,
) -> None:
    """Add to ``totals`` for the rows of `logit_kernel`. The slopes go group by group."""
    features = len(columns)
    for group in range(len(starts) - 1):
        for start in range(starts[group], starts[group + 1], BLOCK):
            for pack in range(len(totals)):
                own_intercepts = intercepts[pack]
                own_slopes = slopes[pack]
                block = _no_rows()
                for i in range(start, min(start + BLOCK, starts[group + 1])):
                    row = np.uint64(i)
                    logits = lanes.load(own_intercepts, group)
                    for j in range(features):
                        slope = lanes.load(own_slopes, group * features + j)
                        logits = logits + columns[j, row] * slope
                    block = _with_row(block, logits, defaults[row], trials[row])
                _add_block(totals, pack, block, scratch)


@_kernel
def add_sparse(
    effects: Array,
    cells: Array,
    weights: Array,
    defaults: Array,
    trials: Array,
    totals: Array,
    scratch: Array,
) -> None:
    """Add to ``totals`` for the rows of `sparse_kernel`."""
    for start in range(0, len(cells), BLOCK):
        for pack in range(len(totals)):
            own_effects = effects[pack]
            block = _no_rows()
            for i in range(start, min(start + BLOCK, len(cells))):
                row = np.uint64(i)
                own = lanes.filled(0.0)
                following = lanes.filled(0.0)
                for j in range(cells.shape[1]):
                    k = cells[row, j]
                    own = own + weights[row, j, OWN] * lanes.load(own_effects, k)
                    following = following + weights[row, j, NEXT] * lanes.load(own_effects, k + 1)
                block = _with_row(block, own + following, defaults[row], trials[row])
            _add_block(totals, pack, block, scratch)
