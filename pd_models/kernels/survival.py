"""Hazards along paths, as [row, period, draw]."""

from typing import NamedTuple

import numpy as np

from custom_steps.compiler.cache import kernel

Array = np.ndarray
_kernel = kernel(error_model="numpy", fastmath={"contract"}, nogil=True)


class Odds(NamedTuple):
    """The odds of an event are ``own × by_age × by_period``. Each of those is [..., draw]."""

    own: Array  # by row
    by_age: Array  # the last holds for all later ages too
    by_period: Array
    ages: Array  # each row's first
    times: Array  # each row's first, as a position in `by_period`

    def hazards(self, horizon: int) -> Array:
        return self.hazards_at(np.arange(horizon))

    def hazards_at(self, steps: Array) -> Array:
        """So many periods after each row's first. ``steps`` is [step], or [row, step]."""
        ages = np.minimum(self.ages[:, None] + steps, len(self.by_age) - 1)
        odds = self.by_age[ages]
        odds *= self.by_period[self.times[:, None] + steps]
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
    default: tuple, prepayment: tuple, competes: bool, stakes: Array, alive: Array, out: Array
) -> None:
    own, by_age, by_period, ages, times = default
    other, other_by_age, other_by_period, _, _ = prepayment
    for row in range(len(out)):
        of_row = own[row]
        other_of_row = other[row]
        open_share = alive[row]
        first = out[row, 0]
        second = out[row, 1]
        for step in range(stakes.shape[2]):
            first_stake = stakes[row, 0, step]
            second_stake = stakes[row, 1, step]
            age = by_age[min(ages[row] + step, len(by_age) - 1)]
            period = by_period[times[row] + step]
            for draw in range(len(open_share)):
                odds = of_row[draw] * age[draw] * period[draw]
                open_share[draw] /= 1 + odds  # so that odds × open_share is the marginal PD
                first[draw] += first_stake * odds * open_share[draw]
                second[draw] += second_stake * odds * open_share[draw]
            age = other_by_age[min(ages[row] + step, len(other_by_age) - 1)]
            period = other_by_period[times[row] + step]
            for draw in range(len(open_share) if competes else 0):
                open_share[draw] /= 1 + other_of_row[draw] * age[draw] * period[draw]


def losses(stakes: Array, default: Odds, prepayment: Odds | None) -> Array:
    """``stakes[row, 2, period] @ marginals``, without writing those out."""
    out = np.zeros((len(stakes), 2, default.own.shape[1]))
    alive = np.ones_like(default.own)
    _add_losses(
        tuple(default), tuple(prepayment or default), prepayment is not None, stakes, alive, out
    )
    return out
