"""Arrow keeps a column's text as one run of bytes, which NumPy searches faster than a regex."""

import numpy as np
import pyarrow as pa


def offsets(cells: pa.Array) -> np.ndarray:
    """Where each cell starts, and where the last one ends."""
    return np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)


def joined(cells: pa.Array) -> bytes:
    bounds = offsets(cells)
    return cells.buffers()[2][bounds[0] : bounds[-1]].to_pybytes()


def at(cells: pa.Array, position: int) -> np.ndarray:
    """Each cell's byte at that position, from its end if negative; 0 where it has none."""
    bounds = offsets(cells)
    characters = np.frombuffer(cells.buffers()[2], np.uint8)
    if not len(characters):
        return np.zeros(len(cells), np.uint8)
    starts = bounds[:-1]
    ends = bounds[1:]
    index = (ends if position < 0 else starts) + position
    return characters.take(index, mode="clip") * (index >= starts if position < 0 else index < ends)


def between(characters: np.ndarray, first: str, last: str) -> np.ndarray:
    return (ord(first) <= characters) & (characters <= ord(last))
