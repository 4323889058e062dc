"""Loops over a sparse design, in which a row touches a few pairs of neighbouring coefficients."""

import numpy as np
from numba import carray

from custom_steps.compiler.cache import kernel
from custom_steps.compiler.pointers import allocate, doubles, free
from pd_models.likelihoods.logit_kernel import block_value, residuals, smaller_odds

Array = np.ndarray
_ROWS = 64  # at a time, so that their design is still in the cache for the gradient
_NEXT = np.uint64(1)
_kernel = kernel(error_model="numpy", fastmath={"contract"}, nogil=True)


@_kernel
def value_and_gradient(
    effects: Array,
    cells: Array,
    weights: Array,
    defaults: Array,
    trials: Array,
    value: Array,
    gradient: Array,
) -> bool:
    block = allocate(16 * _ROWS)
    logits, work = carray(doubles(block), _ROWS), carray(doubles(block + 8 * _ROWS), _ROWS)
    total, slots = 0.0, cells.shape[1]
    for cell in range(len(gradient)):
        gradient[cell] = 0.0
    for start in range(0, len(cells), _ROWS):
        size, counts = min(_ROWS, len(cells) - start), (defaults[start:], trials[start:])
        for i in range(size):
            row, own, next_ = np.uint64(start + i), 0.0, 0.0
            for j in range(slots):
                k = np.uint64(cells[row, j])
                own += weights[row, j, 0] * effects[k]
                next_ += weights[row, j, 1] * effects[k + _NEXT]
            logits[i] = own + next_
        smaller_odds(logits, work, size)
        total += block_value(logits, work, *counts, size)
        residuals(logits, work, *counts, size)
        for i in range(size):
            row, residual = np.uint64(start + i), work[i]
            for j in range(slots):
                k, own, next_ = np.uint64(cells[row, j]), weights[row, j, 0], weights[row, j, 1]
                gradient[k] += own * residual
                gradient[k + _NEXT] += next_ * residual
    free(block)
    value[()] = total
    return True


@_kernel
def add_half_gram(cells: Array, weights: Array, by_row: Array, out: Array) -> None:
    """Add what, with its transpose, makes ``X.T @ diag(by_row) @ X``."""
    for start in range(0, len(cells), 4 * _ROWS):
        for j in range(cells.shape[1]):  # outermost, so that few rows of `out` are in use
            for i in range(start, min(start + 4 * _ROWS, len(cells))):
                row = np.uint64(i)
                own, next_ = by_row[row] * weights[row, j, 0], by_row[row] * weights[row, j, 1]
                first, second = out[cells[row, j]], out[cells[row, j] + _NEXT]
                for other in range(j + 1 if by_row[row] else 0):
                    k, share = np.uint64(cells[row, other]), 0.5 if other == j else 1.0
                    a, b = share * weights[row, other, 0], share * weights[row, other, 1]
                    first[k] += own * a
                    first[k + _NEXT] += own * b
                    second[k] += next_ * a
                    second[k + _NEXT] += next_ * b
