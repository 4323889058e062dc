"""Where many numbers lie among a few knots."""

import numpy as np

from custom_steps.compiler.cache import kernel

_WORTH_COMPILING = 200_000  # numbers


@kernel(nogil=True, error_model="numpy")
def _places(x: np.ndarray, knots: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    """It counts the knots below a number, since a search would take unforeseeable branches."""
    for i in range(len(x)):
        value = min(max(x[i], knots[0]), knots[-1])
        cell = 0
        for knot in range(1, len(knots)):
            cell += knots[knot] <= value
        out[i] = slopes[cell] * (value - knots[cell]) + cell if x[i] == x[i] else np.nan


def places(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Each number's position among the knots, counted from 0 and linear between them."""
    if len(x) < _WORTH_COMPILING or len(knots) == 1:
        return np.interp(x, knots, np.arange(len(knots)))
    out = np.empty(len(x))
    x = x.view()
    x.flags.writeable = False  # as a table's column is, so that one compilation serves all
    _places(x, knots.astype(float), np.append(1 / np.diff(knots), 0.0), out)
    return out
