"""A number is the same number in single precision, or rounded to a spreadsheet's 15 digits."""

import numpy as np
import pandas as pd


def stored_as(values: pd.Series) -> np.dtype:
    """The kind of float that holds the column; double precision unless it says otherwise."""
    dtype = getattr(values.dtype, "categories", values).dtype
    dtype = getattr(dtype, "numpy_dtype", dtype)
    return dtype if isinstance(dtype, np.dtype) and dtype.kind == "f" else np.dtype(float)


def snap(x: np.ndarray, edges: np.ndarray, stored: np.dtype) -> np.ndarray:
    """``x``, with each value that is one of the sorted ``edges`` but for rounding moved onto it.

    Edges are values of training rows, so other rows often lie exactly on one, and the last bit
    would decide their bin. Whole numbers in double precision have not been rounded, and stay.
    """
    if len(edges) == 0:
        return x
    coarse = np.result_type(stored if stored.itemsize < 8 else np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        if 0 < np.ptp(edges) < 1e-4 * np.abs(edges).max():  # too close for single precision
            coarse = stored
        rounded = x.astype(coarse)
        rounded_edges = edges.astype(coarse)
    nearest = np.minimum(np.searchsorted(rounded_edges, rounded), len(edges) - 1)
    same = (rounded == rounded_edges[nearest]) & np.isfinite(rounded)
    if stored.itemsize >= 8:
        same &= (x != np.round(x)) | (edges[nearest] != np.round(edges[nearest]))
    return np.where(same, edges[nearest], x)
