"""Loops over the rows for one pair of features, whose effect is bilinear on a grid of cells.

On each side a row lies in a ``cell``, and a share ``onward`` of the way to the next one. The
arrays by cell have one spare line on each side, so that the last cell needs no branch.
"""

import numpy as np

from custom_steps.compiler.cache import kernel

Array = np.ndarray
_kernel = kernel(error_model="numpy", fastmath={"contract"}, nogil=True)


@_kernel
def add_moments(
    lines: Array,
    down: Array,
    columns: Array,
    across: Array,
    residuals: Array,
    curvatures: Array,
    score: Array,
    gram: Array,
) -> None:
    """Add ``Xᵀ residuals`` to ``score[line, column]``, and ``Xᵀ diag(curvatures) X`` to ``gram``.

    The latter is indexed as [line, column, line, column].
    """
    height, width = score.shape
    # By the first corner of a row's square, and by the powers of `down` and of `across`.
    sums = np.zeros((height, width, 3, 3))
    for row in range(len(lines)):
        i = np.uint64(lines[row])
        j = np.uint64(columns[row])
        a = down[row]
        b = across[row]
        of_line = residuals[row] * (1 - a)
        of_next = residuals[row] * a
        score[i, j] += of_line * (1 - b)
        score[i, j + np.uint64(1)] += of_line * b
        score[i + np.uint64(1), j] += of_next * (1 - b)
        score[i + np.uint64(1), j + np.uint64(1)] += of_next * b
        for power, share in enumerate(((1 - a) * (1 - a), (1 - a) * a, a * a)):
            weight = curvatures[row] * share
            sums[i, j, power, 0] += weight * (1 - b) * (1 - b)
            sums[i, j, power, 1] += weight * (1 - b) * b
            sums[i, j, power, 2] += weight * b * b
    for line in range(height - 1):
        for column in range(width - 1):
            for corners in range(16):
                p, q, r, s = corners >> 3, corners >> 2 & 1, corners >> 1 & 1, corners & 1
                gram[line + p, column + q, line + r, column + s] += sums[line, column, p + r, q + s]


@_kernel
def add_effects(
    lines: Array, down: Array, columns: Array, across: Array, effects: Array, logits: Array
) -> None:
    """Add each row's part of ``effects[line, column]`` to its logit."""
    for row in range(len(lines)):
        i = lines[row]
        j = columns[row]
        b = across[row]
        on_line = effects[i, j] * (1 - b) + effects[i, j + 1] * b
        on_next = effects[i + 1, j] * (1 - b) + effects[i + 1, j + 1] * b
        logits[row] += on_line + down[row] * (on_next - on_line)
