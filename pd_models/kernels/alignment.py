"""Arrays of draws, laid out for kernels that load them as lanes."""

import math

import numpy as np

from pd_models.kernels.lanes import LINE, WIDTH


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """They start at a line of the cache, since a load across two lines takes twice as long."""
    size = math.prod(shape)
    spare = np.zeros(size + LINE)
    start = -spare.ctypes.data % LINE // spare.itemsize
    return spare[start : start + size].reshape(shape)


def aligned(values: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(values.shape)
    copy[:] = values
    return copy


def padded(by_draw: np.ndarray) -> np.ndarray:
    """As the kernels take it: contiguous doubles, with at least `WIDTH` along the last axis."""
    if (missing := WIDTH - by_draw.shape[-1]) > 0:
        by_draw = np.pad(by_draw, [(0, 0)] * (by_draw.ndim - 1) + [(0, missing)])
    return np.ascontiguousarray(by_draw, float)
