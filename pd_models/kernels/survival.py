"""Hazards along paths, as [row, period, draw]."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse

from custom_steps.compiler.cache import kernel

Array = np.ndarray
_kernel = kernel(error_model="numpy", fastmath={"contract"}, nogil=True)
_LARGEST_LOGIT = 200.0  # three such odds can be multiplied


def odds_of(logits: Array) -> Array:
    return np.ascontiguousarray(np.exp(np.minimum(logits, _LARGEST_LOGIT)))


class Later(NamedTuple):
    """What replaces the first three of `Odds` after the period of a row's features.

    A row's own logit is then linear in the horizon between knots, and flat after the last.
    """

    knots: Array  # horizons, from 1
    design: sparse.csr_array  # as [row, cell]
    effects: Array  # as [knot, cell, draw]
    by_age: Array
    by_period: Array  # as [knot, period, draw], from each of the first knots on
    lags: Array  # each row's first horizon: how many periods old its features are

    def at_knot(self, knot: int) -> Array:
        """The rows' own logits, as [row, draw]."""
        return self.design @ self.effects[knot]

    def band(self, horizons: Array) -> Array:
        """Their positions along the first axis of ``by_period``."""
        return np.searchsorted(self.knots[1 : len(self.by_period)], horizons, side="right")

    def logits(self, horizons: Array) -> Array:
        """As [row, step, draw], for ``horizons[row, step]``."""
        place = np.interp(horizons, self.knots, np.arange(len(self.knots)))
        below = place.astype(np.int64)
        above = np.ceil(place).astype(np.int64)
        by_knot = np.stack([self.at_knot(knot) for knot in range(above.max() + 1)], axis=1)
        rows = np.arange(len(by_knot))[:, None]
        logits = by_knot[rows, below]
        logits += (by_knot[rows, above] - logits) * (place - below)[..., None]
        return logits


class _Stretch(NamedTuple):
    """`Odds` over some steps, in each of which ``own`` is multiplied by ``growth``."""

    own: Array
    growth: Array  # empty if there is none
    by_age: Array
    by_period: Array
    ages: Array
    times: Array


class Odds(NamedTuple):
    """The odds of an event are ``own × by_age × by_period``. Each of those is [..., draw]."""

    own: Array  # by row
    by_age: Array  # the last holds for all later ages too
    by_period: Array
    ages: Array  # each row's first
    times: Array  # each row's first, as a position in `by_period`
    later: Later | None = None  # where features change

    def hazards(self, horizon: int) -> Array:
        return self.hazards_at(np.arange(horizon))

    def hazards_at(self, steps: Array) -> Array:
        """So many periods after each row's first. ``steps`` is [step], or [row, step]."""
        ages = np.minimum(self.ages[:, None] + steps, len(self.by_age) - 1)
        times = self.times[:, None] + steps
        if (later := self.later) is None:
            odds = self.by_age[ages]
            odds *= self.by_period[times]
            odds *= self.own[:, None]
        else:
            horizons = later.lags[:, None] + steps
            odds = later.by_age[ages]
            odds *= later.by_period[later.band(horizons), times]
            odds *= odds_of(later.logits(horizons))
            first = np.nonzero(horizons == 0)
            odds[first] = (
                self.by_age[ages[first]] * self.by_period[times[first]] * self.own[first[0]]
            )
        return np.divide(odds, 1 + odds, out=odds)

    def of_rows(self, rows: Array) -> "Odds":
        later = self.later
        if later is not None:
            later = later._replace(design=later.design[rows], lags=later.lags[rows])
        return self._replace(
            own=self.own[rows], ages=self.ages[rows], times=self.times[rows], later=later
        )

    def stretches(self, starts: Array) -> Iterator[_Stretch]:
        """From each of these steps to the next, for rows of one lag. None may span a knot."""
        later = self.later
        steady = np.empty((0, 0))
        at_knot = lru_cache(maxsize=2)(later.at_knot) if later else None
        for start in starts:
            ages = self.ages + start
            times = self.times + start
            if later is None or at_knot is None or (horizon := later.lags[0] + start) == 0:
                yield _Stretch(self.own, steady, self.by_age, self.by_period, ages, times)
                continue
            knots = later.knots
            knot = int(np.searchsorted(knots, horizon, side="right")) - 1
            logits = at_knot(knot)
            growth = steady
            if horizon < knots[-1] and (width := knots[knot + 1] - knots[knot]) > 1:
                slope = (at_knot(knot + 1) - logits) / width
                growth = odds_of(slope)
                logits = logits + (horizon - knots[knot]) * slope
            by_period = later.by_period[later.band(horizon)]
            yield _Stretch(odds_of(logits), growth, later.by_age, by_period, ages, times)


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
    """Over one `_Stretch` of each. It uses up any ``own`` that grows."""
    own, growth, by_age, by_period, ages, times = default
    other, other_growth, other_by_age, other_by_period, _, _ = prepayment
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
            for draw in range(growth.shape[1]):
                of_row[draw] *= growth[row, draw]
            if not competes:
                continue
            age = other_by_age[min(ages[row] + step, len(other_by_age) - 1)]
            period = other_by_period[times[row] + step]
            for draw in range(len(open_share)):
                open_share[draw] /= 1 + other_of_row[draw] * age[draw] * period[draw]
            for draw in range(other_growth.shape[1]):
                other_of_row[draw] *= other_growth[row, draw]


def losses(stakes: Array, default: Odds, prepayment: Odds | None) -> Array:
    """``stakes[row, 2, period] @ marginals``, without writing those out."""
    fading = [odds.later for odds in (default, prepayment) if odds and odds.later]
    if not fading:
        return _losses(stakes, default, prepayment, np.zeros(1, np.int64))
    knots = np.concatenate([later.knots for later in fading])
    lags = fading[0].lags
    out = np.empty((len(stakes), 2, default.own.shape[1]))
    for lag in np.unique(lags):
        rows = np.flatnonzero(lags == lag)
        starts = np.union1d(0, (knots - lag).clip(0))
        other = prepayment.of_rows(rows) if prepayment else None
        out[rows] = _losses(stakes[rows], default.of_rows(rows), other, starts)
    return out


def _losses(stakes: Array, default: Odds, prepayment: Odds | None, starts: Array) -> Array:
    """Stretch by stretch, from each of the ``starts`` to the next."""
    out = np.zeros((len(stakes), 2, default.own.shape[1]))
    alive = np.ones_like(default.own)
    starts = starts[starts < stakes.shape[2]]
    of_prepayment = prepayment.stretches(starts) if prepayment else repeat(None)
    parts = np.split(stakes, starts[1:], axis=2)
    for own, other, part in zip(default.stretches(starts), of_prepayment, parts):
        part = np.ascontiguousarray(part)
        _add_losses(tuple(own), tuple(other or own), other is not None, part, alive, out)
    return out
