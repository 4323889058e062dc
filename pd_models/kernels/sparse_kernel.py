"""Loops over a sparse design X, in which a row touches a few pairs of neighbouring coefficients.

Each row has the same number of *slots*. A slot names a coefficient ``k = cells[row, slot]``, and
has a weight for it and a weight for the next one, as linear interpolation needs::

    logit[row] = Σ weights[row, slot, OWN] effects[k] + weights[row, slot, NEXT] effects[k + 1]
"""

import numpy as np
from numba import carray

from custom_steps.compiler.cache import kernel
from custom_steps.compiler.pointers import WORD, allocate, doubles, free
from pd_models.kernels.logit_kernel import block_value, residuals, smaller_odds

Array = np.ndarray
_ROWS = 64  # at a time, so that their design is still in the cache for the gradient
# The last axis of the weights.
OWN = 0
NEXT = 1
_ONE = np.uint64(1)  # indices are unsigned, which spares Numba's test for negative ones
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
    """Fill in the binomial-logit log likelihood, and its gradient for the ``effects``."""
    block = allocate(2 * WORD * _ROWS)
    logits = carray(doubles(block), _ROWS)
    work = carray(doubles(block + WORD * _ROWS), _ROWS)
    total = 0.0
    slots = cells.shape[1]
    for cell in range(len(gradient)):
        gradient[cell] = 0.0
    for start in range(0, len(cells), _ROWS):
        size = min(_ROWS, len(cells) - start)
        counts = (defaults[start:], trials[start:])
        for i in range(size):
            row = np.uint64(start + i)
            own = 0.0
            next_ = 0.0
            for j in range(slots):
                k = np.uint64(cells[row, j])
                own += weights[row, j, OWN] * effects[k]
                next_ += weights[row, j, NEXT] * effects[k + _ONE]
            logits[i] = own + next_
        smaller_odds(logits, work, size)
        total += block_value(logits, work, *counts, size)
        residuals(logits, work, *counts, size)
        for i in range(size):
            row = np.uint64(start + i)
            residual = work[i]
            for j in range(slots):
                k = np.uint64(cells[row, j])
                own = weights[row, j, OWN]
                next_ = weights[row, j, NEXT]
                gradient[k] += own * residual
                gradient[k + _ONE] += next_ * residual
    free(block)
    value[()] = total
    return True


@_kernel
def add_half_gram(cells: Array, weights: Array, by_row: Array, out: Array) -> None:
    """Add to ``out`` a matrix H for which ``H + H.T = X.T @ diag(by_row) @ X``.

    Each pair of a row's slots is visited once, and a slot paired with itself counts half.
    """
    for start in range(0, len(cells), 4 * _ROWS):
        for j in range(cells.shape[1]):  # outermost, so that few rows of `out` are in use
            for i in range(start, min(start + 4 * _ROWS, len(cells))):
                row = np.uint64(i)
                own = by_row[row] * weights[row, j, OWN]
                next_ = by_row[row] * weights[row, j, NEXT]
                first = out[cells[row, j]]
                second = out[cells[row, j] + _ONE]
                for other in range(j + 1 if by_row[row] else 0):
                    k = np.uint64(cells[row, other])
                    share = 0.5 if other == j else 1.0
                    a = share * weights[row, other, OWN]
                    b = share * weights[row, other, NEXT]
                    first[k] += own * a
                    first[k + _ONE] += own * b
                    second[k] += next_ * a
                    second[k + _ONE] += next_ * b


@_kernel
def quadratic_forms(cells: Array, weights: Array, matrix: Array, out: Array) -> None:
    """Fill ``out`` with the diagonal of ``X @ matrix @ X.T``, for a symmetric matrix."""
    for row in range(len(cells)):
        total = 0.0
        for j in range(cells.shape[1]):
            first = matrix[cells[row, j]]
            second = matrix[cells[row, j] + _ONE]
            for other in range(j + 1):
                k = np.uint64(cells[row, other])
                a = weights[row, other, OWN]
                b = weights[row, other, NEXT]
                product = weights[row, j, OWN] * (a * first[k] + b * first[k + _ONE])
                product += weights[row, j, NEXT] * (a * second[k] + b * second[k + _ONE])
                total += product if other == j else 2 * product
        out[row] = total
