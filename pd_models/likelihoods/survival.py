"""Hazards along paths, as [row, period, draw]."""

from typing import NamedTuple

import numpy as np

from custom_steps.compiler.cache import kernel

Array = np.ndarray
_kernel = kernel(error_model="numpy", fastmath={"contract"}, nogil=True)


class Odds(NamedTuple):
    """Of rows, ages and periods, each as [..., draw]; and each row's first age and period."""

    own: Array
    by_age: Array
    by_period: Array
    ages: Array
    times: Array

    def hazards(self, horizon: int) -> Array:
        ages = np.minimum(self.ages[:, None] + np.arange(horizon), len(self.by_age) - 1)
        odds = self.by_age[ages]
        odds *= self.by_period[self.times[:, None] + np.arange(horizon)]
        odds *= self.own[:, None]
        return np.divide(odds, 1 + odds, out=odds)


def marginals(pds: Array, prepayments: Array | float = 0.0) -> Array:
    """The chance, as seen today, of default in each period. Only a survivor can prepay."""
    alive = (1 - pds) * (1 - prepayments)
    for step in range(1, pds.shape[1]):
        alive[:, step] *= alive[:, step - 1]
    return np.concatenate([pds[:, :1], pds[:, 1:] * alive[:, :-1]], axis=1)


@_kernel
def _add_losses(
    default: tuple, prepayment: tuple, competes: bool, weights: Array, alive: Array, out: Array
) -> None:
    ages, times = default[3], default[4]
    for row in range(len(out)):
        own, other, left, first, second = (
            default[0][row],
            prepayment[0][row],
            alive[row],
            out[row, 0],
            out[row, 1],
        )
        for step in range(weights.shape[2]):
            near, far = weights[row, 0, step], weights[row, 1, step]
            age, period = (
                default[1][min(ages[row] + step, len(default[1]) - 1)],
                default[2][times[row] + step],
            )
            for draw in range(len(left)):
                odds = own[draw] * age[draw] * period[draw]
                left[draw] /= 1 + odds
                first[draw] += near * odds * left[draw]
                second[draw] += far * odds * left[draw]
            age = prepayment[1][min(ages[row] + step, len(prepayment[1]) - 1)]
            period = prepayment[2][times[row] + step]
            for draw in range(len(left) if competes else 0):
                left[draw] /= 1 + other[draw] * age[draw] * period[draw]


def losses(weights: Array, default: Odds, prepayment: Odds | None) -> Array:
    """``weights[row, 2, period] @ marginals``, without writing those out."""
    out, alive = np.zeros((len(weights), 2, default.own.shape[1])), np.ones_like(default.own)
    _add_losses(
        tuple(default), tuple(prepayment or default), prepayment is not None, weights, alive, out
    )
    return out
