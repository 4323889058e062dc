"""Products with a fixed matrix that keeps one run of entries a row, as triangles and blocks do."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from custom_steps.compiler.cache import kernel
from custom_steps.compiler.kernel_op import KernelOp

Array = np.ndarray
_kernel = kernel(error_model="numpy", fastmath={"contract", "reassoc"})


@_kernel
def _product(x: Array, entries: Array, ends: Array, firsts: Array, out: Array) -> bool:
    for row in range(len(ends)):
        run, part, total = entries[ends[row - 1] if row else 0 : ends[row]], x[firsts[row] :], 0.0
        if len(run) > len(part):
            return False
        for j in range(len(run)):
            total += run[j] * part[j]
        out[row] = total
    return True


@_kernel
def _pullback(
    x: Array, d_out: Array, entries: Array, ends: Array, firsts: Array, d_x: Array
) -> bool:
    for j in range(len(d_x)):
        d_x[j] = 0.0
    for row in range(len(ends)):
        run, part = entries[ends[row - 1] if row else 0 : ends[row]], d_x[firsts[row] :]
        weight = d_out[row]
        if len(run) > len(part):
            return False
        for j in range(len(run)):
            part[j] += weight * run[j]
    return True


def _positions(entries: Tensor, ends: Tensor, firsts: Tensor) -> tuple[Tensor, Tensor]:
    index = pt.arange(entries.shape[0])
    rows = pt.searchsorted(ends, index, side="right")
    return rows, firsts[rows] + index - pt.concatenate([[0], ends])[rows]


class SkylinePullback(KernelOp):
    kernel = staticmethod(_pullback)
    n_parameters, outputs_like = 2, (0,)

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        rows, columns = _positions(*inputs[2:])
        return [pt.zeros_like(inputs[0])[columns].inc(inputs[2] * inputs[1][rows])]


class SkylineProduct(KernelOp):
    """Inputs: the vector; the runs, joined; where each ends; and the column at which it starts."""

    kernel = staticmethod(_product)
    n_parameters, outputs_like = 1, (2,)
    pullback_op = SkylinePullback()

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        rows, columns = _positions(*inputs[1:])
        return [pt.zeros(inputs[2].shape)[rows].inc(inputs[1] * inputs[0][columns])]


class Skyline:
    """``Skyline(matrix) @ vector``, in a graph."""

    def __init__(self, matrix: Array) -> None:
        filled = matrix != 0
        firsts = filled.argmax(axis=1)
        lasts = np.where(filled.any(axis=1), matrix.shape[1] - filled[:, ::-1].argmax(axis=1), 0)
        entries = np.concatenate([row[a:b] for row, a, b in zip(matrix, firsts, lasts)])
        arrays = [entries, np.cumsum(lasts - firsts), firsts]
        self.data = [*map(pytensor.shared, arrays)]

    def __matmul__(self, vector: Tensor) -> Tensor:
        return SkylineProduct()(vector, *self.data)
