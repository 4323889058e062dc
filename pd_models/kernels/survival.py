"""Hazards along paths, as [row, period, draw]."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse

from custom_steps.compiler.cache import inner, kernel
from pd_models.kernels.alignment import padded
from pd_models.kernels.lanes import WIDTH, Lanes, filled, load_at, minimum, prefetch, store_at

Array = np.ndarray
_kernel = kernel(error_model="numpy", fastmath={"contract"}, nogil=True)
_LARGEST_LOGIT = 200.0  # three such odds can be multiplied
_CERTAIN = 2.0**56  # odds whose hazard is 1 to the last digit
_STEPS_A_DIVISION = 8  # twice as many certain odds can be multiplied


def odds_of(logits: Array) -> Array:
    capped = np.minimum(logits, _LARGEST_LOGIT, order="C")
    return np.exp(capped, out=capped)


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

    def of_rows(self, rows: Array) -> "Later":
        return self._replace(design=self.design[rows], lags=self.lags[rows])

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

    def for_kernel(self) -> tuple:
        tables = self.own, self.growth, self.by_age, self.by_period
        return *map(padded, tables), self.ages.astype(np.int64), self.times.astype(np.int64)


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
        later = self.later and self.later.of_rows(rows)
        return self._replace(
            own=self.own[rows], ages=self.ages[rows], times=self.times[rows], later=later
        )

    def stretches(self, starts: Array) -> Iterator[_Stretch]:
        """From each of these steps to the next, for rows of one lag. None may span a knot."""
        later = self.later
        steady = np.empty((0, WIDTH))  # no growth, in a shape that needs no padding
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


@inner(inline="always")
def _odds(own: Lanes, by_age: Array, by_period: Array, age: int, time: int, draw: int) -> Lanes:
    shared = load_at(by_age, min(age, len(by_age) - 1), draw) * load_at(by_period, time, draw)
    return minimum(_CERTAIN, own * shared)


@_kernel
def _stretch_losses(
    default: tuple,
    prepayment: tuple,
    competes: bool,
    stakes: Array,
    lengths: Array,
    lost: Array,
    still_open: Array,
) -> None:
    """Over one `_Stretch` of each, for loans that are open at its start.

    A row has two lines in each of the last four arguments. A line ends after its length in steps.
    ``still_open`` is left alone if it is empty.

    A division takes far longer than a product, so several steps are brought to one denominator:

        Σ over t of stake[t] odds[t] / Π over s ≤ t of (1 + odds[s])
    """
    own, growth, by_age, by_period, ages, times = default
    other, other_growth, other_by_age, other_by_period, _, _ = prepayment
    draws = lost.shape[1]
    is_plain = not competes and not len(growth)
    for first in range(0, draws, WIDTH):  # outermost, so that the shared odds stay cached
        draw = min(first, draws - WIDTH)  # the last lanes may repeat some draws
        for line in range(len(lost)):
            row = line // 2
            age = ages[row]
            time = times[row]
            of_row = load_at(own, row, draw)
            other_of_row = load_at(other, row, draw)
            prefetch(own, row, draw + WIDTH)  # the processor cannot guess so long a stride
            prefetch(lost, line, draw + WIDTH)
            total = filled(0.0)
            open_share = filled(1.0)
            for start in range(0, lengths[line], _STEPS_A_DIVISION):
                numerator = filled(0.0)
                denominator = filled(1.0)
                for step in range(start, min(start + _STEPS_A_DIVISION, lengths[line])):
                    odds = _odds(of_row, by_age, by_period, age + step, time + step, draw)
                    numerator = numerator + odds * (numerator + stakes[line, np.uint64(step)])
                    denominator = denominator + odds * denominator
                    if is_plain:
                        continue
                    if len(growth):
                        of_row = of_row * load_at(growth, row, draw)
                    if competes:
                        odds = _odds(
                            other_of_row,
                            other_by_age,
                            other_by_period,
                            age + step,
                            time + step,
                            draw,
                        )
                        numerator = numerator + odds * numerator
                        denominator = denominator + odds * denominator
                    if len(other_growth):
                        other_of_row = other_of_row * load_at(other_growth, row, draw)
                open_share = open_share / denominator
                total = total + numerator * open_share
            store_at(lost, line, draw, total)
            if len(still_open):
                store_at(still_open, line, draw, open_share)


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
    rows, _, horizon = stakes.shape
    lines = stakes.reshape(2 * rows, horizon)
    lengths = np.max((lines != 0) * np.arange(1, horizon + 1), axis=1)  # to the last stake
    shape = 2 * rows, padded(default.own).shape[1]
    starts = starts[starts < max(lengths.max(), 1)]
    of_prepayment = prepayment.stretches(starts) if prepayment else repeat(None)
    parts = np.split(lines, starts[1:], axis=1)
    for start, own, other, part in zip(starts, default.stretches(starts), of_prepayment, parts):
        lost = np.empty(shape)
        still_open = np.empty(shape if len(starts) > 1 else (0, 0))
        steps = (lengths - start).clip(0, part.shape[1])
        odds = own.for_kernel(), (other or own).for_kernel()
        part = np.ascontiguousarray(part, float)
        _stretch_losses(*odds, other is not None, part, steps, lost, still_open)
        if start == 0:
            total = lost
            open_share = still_open
        else:
            total += open_share * lost
            open_share *= still_open
    return total.reshape(rows, 2, -1)[..., : default.own.shape[1]]
