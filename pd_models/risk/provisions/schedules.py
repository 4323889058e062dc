"""What each loan stands to lose in each coming period.

With n periods of life and a growth of g a period, the balance after t periods is today's times

    1                                         for a bullet loan
    (n − t) / n                               in equal steps
    (1 − (1 + g)^(t − n)) / (1 − (1 + g)^−n)  for an annuity
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.periods import Frequency
from pd_models.data.types import NumbersByRow

_LONGEST = 1200


def by_period(name: str, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Read a table with a row for each loan and a column for each period.

    It returns the values, with 0 in the empty cells at each row's end, and each row's length.
    """
    if "mean" in table or "cumulative_mean" in table:
        raise InputError(
            f"{name} must have a column a period. "
            "From a term structure, that is table['mean'].unstack()."
        )
    if table.columns.name == "draw" or any(columns.has_column(table, k) for k in ("loan", "id")):
        raise InputError(
            f"Each column of {name} must be a period: not a draw, nor the loans' names, "
            "which go in the index."
        )
    columns.check_table(table)
    values = np.column_stack([columns.numbers(column, gaps=True) for _, column in table.items()])
    lengths = np.sum(~np.isnan(values), axis=1)
    loans = table.index.to_series(name=name)
    inside = np.arange(values.shape[1]) < lengths[:, None]
    holes = (inside & ~np.isfinite(values)).any(axis=1) | (lengths == 0)
    columns.refuse(loans, holes, "a gap", "Fill it in. Only periods after maturity may be empty.")
    columns.refuse(loans, (values < 0).any(axis=1), "negative values", "Give values of 0 or more.")
    return np.where(inside, values, 0), lengths


class _Exposures(NamedTuple):
    balances: np.ndarray
    lives: np.ndarray | None


@dataclass(frozen=True)
class Schedule:
    """Each loan's balance, remaining life and discount rate."""

    balances: np.ndarray  # as [loan, 1] if they amortise by a rule, and else as [loan, period]
    lives: np.ndarray | None  # the periods that each loan has left; None for twelve months alone
    rate: np.ndarray  # effective, and yearly
    amortisation: str  # or "given"
    frequency: Frequency

    @classmethod
    def of(
        cls,
        book: Book,
        frequency: Frequency,
        periods_with_pds: np.ndarray | None,
        *,
        exposure: NumbersByRow | pd.DataFrame,
        remaining_periods: NumbersByRow | None,
        discount_rate: NumbersByRow,
        amortisation: str,
    ) -> "Schedule":
        check_choice("amortisation", amortisation, ["bullet", "linear", "annuity"])
        if not isinstance(exposure, Mapping) and np.ndim(exposure) == 2:
            if amortisation != "bullet":
                raise InputError(
                    "amortisation plays no part where each period's exposure is given."
                )
            amortisation = "given"
            balances, lives = _given_exposures(book, exposure, remaining_periods)
        else:
            given = periods_with_pds if remaining_periods is None else remaining_periods
            lives = None if given is None else _lives(book.series("remaining_periods", given))
            balances = book.amounts("exposure", exposure)[:, None]
        if lives is None and amortisation != "bullet":
            raise InputError("amortisation needs each loan's maturity, as remaining_periods=.")
        if lives is not None and frequency is Frequency.YEAR and lives.max() > 50:
            warn(f"The longest life is {lives.max():,} years. Are the remaining periods in months?")
        if lives is not None and periods_with_pds is not None:
            remedy = "Give a PD for every period of each loan's life."
            too_long = lives > periods_with_pds
            name = remaining_periods if isinstance(remaining_periods, str) else "remaining_periods"
            columns.refuse(book.series(name, lives), too_long, "more periods than pds", remedy)
        return cls(
            balances, lives, book.fractions("discount_rate", discount_rate), amortisation, frequency
        )

    @property
    def horizon(self) -> int:
        return self.frequency.per_year if self.lives is None else int(self.lives.max())

    def discounted(self, loans: np.ndarray) -> np.ndarray:
        """The balance at each period's start, discounted from its end, as [loan, period]."""
        passed = np.arange(self.horizon)
        balances = self.balances[loans]
        life = self.horizon if self.lives is None else self.lives[loans, None]
        growth = np.log1p(self.rate[loans, None]) / self.frequency.per_year
        if self.amortisation == "given":
            balances = balances[:, : self.horizon]
        elif self.amortisation != "bullet":
            # Equal steps are the limit of an annuity whose rate tends to 0.
            force = np.maximum(growth * (self.amortisation == "annuity"), 1e-200)
            left = np.maximum(life - passed, 0)
            balances = balances * np.expm1(-force * left) / np.expm1(-force * life)
        return balances * (passed < life) * np.exp(-growth * (passed + 1))


def _lives(given: pd.Series) -> np.ndarray:
    lives = columns.counts(given)
    problem = f"no life of 1 to {_LONGEST:,} periods"
    columns.refuse(given, (lives < 1) | (lives > _LONGEST), problem, "Give a loan that is due 1.")
    return lives


def _given_exposures(
    book: Book, exposure: Any, remaining_periods: NumbersByRow | None
) -> _Exposures:
    """By default a loan lives until the last period in which it owes anything."""
    table = pd.DataFrame(exposure).iloc[book.positions_in("exposure", exposure)]
    balances, lengths = by_period("exposure", table)
    if remaining_periods is None:
        last_owed = balances.shape[1] - np.argmax(balances[:, ::-1] > 0, axis=1)
        return _Exposures(balances, np.where(balances.any(axis=1), last_owed, 1))
    given = book.series("remaining_periods", remaining_periods)
    lives = _lives(given)
    columns.refuse(
        given, lives > lengths, "more periods than exposure", "Give every period's exposure."
    )
    return _Exposures(balances, lives)
