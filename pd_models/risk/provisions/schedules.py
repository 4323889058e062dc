"""What each loan stands to lose in each coming period.

With n periods of life and a growth of g a period, the balance after t periods is today's times

    1                                         for a bullet loan
    (n − t) / n                               in equal steps
    (1 − (1 + g)^(t − n)) / (1 − (1 + g)^−n)  for an annuity

A life may end within a period. That last period's loss is discounted from the life's end.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.periods import Frequency
from pd_models.risk.provisions.period_tables import ByPeriod

_LOWEST_RATE = -0.05


class LastPeriods(NamedTuple):
    """The period in which each loan's life ends."""

    step: np.ndarray  # counted from 0
    share: np.ndarray  # of that period, for which the loan is open

    def share_of_pd(self, hazards: np.ndarray) -> np.ndarray:
        """Of the whole period's ``hazards[loan, draw]``, at a rate that is constant within it."""
        hazards = np.maximum(hazards, 1e-300)
        with np.errstate(divide="ignore"):
            return -np.expm1(self.share[:, None] * np.log1p(-hazards)) / hazards


@dataclass(frozen=True)
class Schedule:
    """Each loan's remaining life, discount rate and way of repaying."""

    lives: np.ndarray | None  # the periods that each loan has left; None for twelve months alone
    rate: np.ndarray  # effective, and yearly
    amortisation: str
    frequency: Frequency
    horizon: int  # the periods of the whole book's longest life

    @classmethod
    def of(
        cls, lives: np.ndarray | None, rate: np.ndarray, amortisation: str, frequency: Frequency
    ) -> "Schedule":
        horizon = frequency.per_year if lives is None else math.ceil(lives.max())
        return cls(lives, rate, amortisation, frequency, horizon)

    def of_loans(self, loans: np.ndarray) -> "Schedule":
        lives = None if self.lives is None else self.lives[loans]
        return replace(self, lives=lives, rate=self.rate[loans])

    def discounted(self, loans: np.ndarray, exposures: ByPeriod) -> np.ndarray:
        """The balance at each period's start, discounted from its end, as [loan, period]."""
        passed = np.arange(self.horizon)
        balances = self.over_the_horizon(loans, exposures)
        life = self.horizon if self.lives is None else self.lives[loans, None]
        growth = np.log1p(self.rate[loans, None]) / self.frequency.per_year
        if self.amortisation != "bullet":
            # Equal steps are the limit of an annuity whose rate tends to 0.
            force = growth * (self.amortisation == "annuity")
            force = np.where(np.abs(force) < 1e-200, 1e-200, force)
            left = np.maximum(life - passed, 0)
            balances = balances * np.expm1(-force * left) / np.expm1(-force * life)
        return balances * (passed < life) * np.exp(-growth * np.minimum(passed + 1, life))

    def over_the_horizon(self, loans: np.ndarray, given: ByPeriod) -> np.ndarray:
        """As [loan, period], or as [loan, 1] if one value holds in every period."""
        values = given.values[loans, : self.horizon]
        if given.lengths is None:
            return values
        return np.pad(values, [(0, 0), (0, self.horizon - values.shape[1])])

    def last_periods(self, loans: np.ndarray) -> LastPeriods | None:
        """None if all these lives are whole periods."""
        if self.lives is None or not np.any(self.lives[loans] % 1):
            return None
        step = np.ceil(self.lives[loans]).astype(np.int64) - 1
        return LastPeriods(step, self.lives[loans] - step)


def interest_rates(values: pd.Series) -> np.ndarray:
    """Yearly rates as fractions, which may be a little below zero."""
    rates = columns.numbers(values)
    is_implausible = (rates < _LOWEST_RATE) | (rates > 1)
    remedy = "Give fractions, never per cent."
    columns.refuse(values, is_implausible, f"values outside {_LOWEST_RATE} to 1", remedy)
    return rates


def periods_owed(exposures: ByPeriod) -> np.ndarray:
    """Until the last period in which each loan owes anything."""
    owes = exposures.values > 0
    return np.where(owes.any(axis=1), owes.shape[1] - np.argmax(owes[:, ::-1], axis=1), 1)
