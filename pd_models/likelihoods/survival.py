"""Hazards along paths, as [row, period, draw]."""

import numpy as np

from custom_steps.compiler.cache import kernel

Array = np.ndarray
_kernel = kernel(error_model="numpy", fastmath={"contract"}, nogil=True)


@_kernel
def _fill_hazards(
    own: Array, by_age: Array, by_period: Array, ages: Array, times: Array, out: Array
) -> None:
    for row in range(len(out)):
        for step in range(out.shape[1]):
            age, period = (
                by_age[min(ages[row] + step, len(by_age) - 1)],
                by_period[times[row] + step],
            )
            for draw in range(out.shape[2]):
                odds = own[row, draw] * age[draw] * period[draw]
                out[row, step, draw] = odds / (1 + odds)


def hazards(
    own: Array, by_age: Array, by_period: Array, ages: Array, times: Array, horizon: int
) -> Array:
    """From the odds of rows, ages and periods, each as [..., draw], and each row's first two."""
    out = np.empty((len(own), horizon, own.shape[1]))
    _fill_hazards(own, by_age, by_period, ages, times, out)
    return out


@_kernel
def _fill_marginals(pds: Array, prepayments: Array, alive: Array, out: Array) -> None:
    for row in range(len(out)):
        for step in range(out.shape[1]):
            for draw in range(out.shape[2]):
                out[row, step, draw] = alive[row, draw] * pds[row, step, draw]
                alive[row, draw] -= out[row, step, draw]
            for draw in range(out.shape[2] if len(prepayments) else 0):
                alive[row, draw] *= 1 - prepayments[row, step, draw]


def marginals(pds: Array, prepayments: Array | None = None) -> Array:
    """The chance, as seen today, of default in each period. Only a survivor can prepay."""
    given = pds, np.empty((0, 0, 0)) if prepayments is None else prepayments
    out, alive = np.empty(pds.shape), np.ones((len(pds), pds.shape[2]))
    _fill_marginals(*(np.require(array, float, ["C", "W"]) for array in given), alive, out)
    return out
