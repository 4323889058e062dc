"""Products with a fixed matrix in skyline storage.

Each row keeps only the *run* from its first nonzero entry to its last, which suits triangular and
block-diagonal matrices.
"""

from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from custom_steps.compiler.cache import kernel
from custom_steps.compiler.kernel_op import KernelOp

Array = np.ndarray
_kernel = kernel(error_model="numpy", fastmath={"contract", "reassoc"})


class SkylineData(NamedTuple):
    """A matrix in skyline storage, in the order in which the Ops take it."""

    entries: Tensor  # the rows' runs, one after another
    ends: Tensor  # by row: the index in ``entries`` at which its run stops
    firsts: Tensor  # by row: the column at which its run starts


@_kernel
def _product(x: Array, entries: Array, ends: Array, firsts: Array, out: Array) -> bool:
    """Fill ``out`` with ``matrix @ x``."""
    for row in range(len(ends)):
        run = entries[ends[row - 1] if row else 0 : ends[row]]
        part = x[firsts[row] :]
        total = 0.0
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
    """Fill ``d_x`` with ``matrix.T @ d_out``."""
    for j in range(len(d_x)):
        d_x[j] = 0.0
    for row in range(len(ends)):
        run = entries[ends[row - 1] if row else 0 : ends[row]]
        part = d_x[firsts[row] :]
        weight = d_out[row]
        if len(run) > len(part):
            return False
        for j in range(len(run)):
            part[j] += weight * run[j]
    return True


def _positions(entries: Tensor, ends: Tensor, firsts: Tensor) -> tuple[Tensor, Tensor]:
    """Return the row and the column of each entry."""
    index = pt.arange(entries.shape[0])
    rows = pt.searchsorted(ends, index, side="right")
    starts = pt.concatenate([[0], ends])
    return rows, firsts[rows] + index - starts[rows]


class SkylinePullback(KernelOp):
    """``matrix.T @ d_out``. The inputs are x, ``d_out`` and the matrix's `SkylineData`."""

    kernel = staticmethod(_pullback)
    n_parameters = 2
    outputs_like = (0,)  # like x

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        x, d_out, entries, ends, firsts = inputs
        rows, columns = _positions(entries, ends, firsts)
        return [pt.zeros_like(x)[columns].inc(entries * d_out[rows])]


class SkylineProduct(KernelOp):
    """``matrix @ x``. The inputs are x and the matrix's `SkylineData`."""

    kernel = staticmethod(_product)
    n_parameters = 1
    outputs_like = (2,)  # like ``ends``, with an element for each row
    pullback_op = SkylinePullback()

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        x, entries, ends, firsts = inputs
        rows, columns = _positions(entries, ends, firsts)
        return [pt.zeros(ends.shape)[rows].inc(entries * x[columns])]


def _extents(matrix: Array) -> tuple[Array, Array]:
    """Where each row's run starts and stops. A row of zeros has both at 0."""
    filled = np.pad(matrix != 0, [(0, 0), (0, 1)])  # a matrix may have no column
    stops = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
    return filled.argmax(axis=1), np.where(filled.any(axis=1), stops, 0)


class Skyline:
    """A fixed matrix, for which ``Skyline(matrix) @ vector`` builds the product in a graph.

    Several ``blocks`` stand for the matrix that has them along its diagonal.
    """

    def __init__(self, *blocks: Array) -> None:
        runs = []
        firsts = []
        before = 0
        for block in blocks:
            for row, first, stop in zip(block, *_extents(block)):
                runs.append(row[first:stop])
                firsts.append(before + first if stop else 0)
            before += block.shape[1]
        self.data = SkylineData(
            entries=pytensor.shared(np.concatenate(runs), borrow=True),
            ends=pytensor.shared(np.cumsum([len(run) for run in runs])),
            firsts=pytensor.shared(np.array(firsts)),
        )

    def __matmul__(self, vector: Tensor) -> Tensor:
        return SkylineProduct()(vector, *self.data)
