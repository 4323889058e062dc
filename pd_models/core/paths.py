"""The PDs of a book's rows in each coming period, along simulated paths of the economy.

A hazard is the PD in a period, given that the loan is open at its start. A marginal PD is the
chance of default in that period as seen today:

    marginal[t] = hazard[t] × Π over s < t of (1 − hazard[s]) (1 − prepayment[s])
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.core.predictors import Linear
from pd_models.data.columns import Label
from pd_models.data.periods import Frequency
from pd_models.data.reporting_dates import Start, is_dated
from pd_models.kernels import survival
from pd_models.kernels.alignment import aligned
from pd_models.kernels.batches import row_slices
from pd_models.kernels.survival import Later, Odds, odds_of


class Scenario(NamedTuple):
    """What to simulate."""

    horizon: int  # in periods
    rng: np.random.Generator
    macro: pd.DataFrame | None = None  # a path of the drivers
    first_factor: float | None = None  # pins the factor of the first period
    start: Start | None = None  # for loans at a reporting date; later periods are then not known


@dataclass(frozen=True, kw_only=True)
class PDPaths(ABC):
    """Each method takes one of the ``batches`` of rows, and gives [row, period, draw].

    Where the rows of a batch share their paths, the first axis has length 1.
    """

    book: Book
    frequency: Frequency
    horizon: int
    first_period: int | np.ndarray = 1  # an ordinal, for all rows or for each
    calendar: Frequency = Frequency.YEAR  # how those ordinals are written
    passed: float = 0.0  # the share of the first calendar period that is over at the start
    note: str = ""  # what the later periods take for granted
    migrates: bool = False

    @abstractmethod
    def hazards(self, rows: np.ndarray) -> np.ndarray: ...

    def of_rows(self, rows: np.ndarray) -> Self:
        """The paths of these rows, which hold nothing of the others, nor any row's columns."""
        first = np.broadcast_to(self.first_period, len(self.book))[rows]
        book = Book(pd.DataFrame(index=pd.RangeIndex(len(rows))))
        return replace(self, book=book, first_period=first, **self._fields_of_rows(rows))

    def __getstate__(self) -> dict[str, Any]:
        """Without what has been cached."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @abstractmethod
    def _fields_of_rows(self, rows: np.ndarray) -> dict[str, Any]: ...

    def hazards_at(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """In one period for each row, counted from 0, as [row, draw]."""
        hazards = self.hazards(rows)
        return hazards[np.arange(len(rows)) % len(hazards), steps]

    def marginals(self, rows: np.ndarray, hazards: np.ndarray) -> np.ndarray:
        """From those rows' ``hazards``."""
        return survival.marginals(hazards)

    def expected(self, rows: np.ndarray, stakes: np.ndarray) -> np.ndarray:
        """``stakes[row, 2, period] @ marginals``, as [row, 2, draw]."""
        return stakes @ self.marginals(rows, self.hazards(rows))

    def measures(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """What a term structure shows, by the prefix of its columns."""
        hazards = self.hazards(rows)
        with np.errstate(divide="ignore"):
            cumulative = -np.expm1(np.cumsum(np.log1p(-hazards), axis=1))
        return {"": hazards, "cumulative_": cumulative}

    def cohort_rates(self) -> Iterator[np.ndarray]:
        """Row by row, the chance of default that a whole cohort meets, as [period, draw]."""
        return (self.hazards(np.array([row]))[0] for row in range(len(self.book)))

    @property
    def is_dated(self) -> bool:
        return is_dated(int(np.min(self.first_period)), self.calendar)

    @property
    def first_label(self) -> Label:
        """Of the earliest coming period."""
        return self.calendar.label(int(np.min(self.first_period)))

    @property
    def prepays(self) -> bool:
        """Whether early repayment competes with default."""
        return False

    @cached_property
    def draws(self) -> int:
        return self.hazards(np.zeros(1, np.int64)).shape[2]

    @property
    def cells_for_hazards(self) -> int:
        """The numbers that each further row in a batch adds to ``hazards``."""
        return self.horizon * self.draws

    @property
    def cells_for_expected(self) -> int:
        """And to ``expected``."""
        return self.cells_for_hazards

    def batches(self, cells_per_row: int) -> Iterator[np.ndarray]:
        """The positions of all rows, a few at a time."""
        for rows in self._alike():
            for part in row_slices(len(rows), cells_per_row):
                yield rows[part]

    def shared_path(self, rows: np.ndarray) -> int | None:
        """A number for the paths that these rows share with others; None if each has its own."""
        return None

    def _alike(self) -> list[np.ndarray]:
        """The rows that may be asked for together."""
        return [np.arange(len(self.book))]

    def index(self) -> pd.Index:
        """Labels for each row in each of its periods."""
        first = np.broadcast_to(self.first_period, len(self.book))
        calendar = self.calendar
        if self.passed:  # its periods are not the calendar's, so they are counted
            first = np.ones(len(self.book), np.int64)
            calendar = Frequency.YEAR
        times, codes = np.unique(np.add.outer(first, np.arange(self.horizon)), return_inverse=True)
        labels = pd.Index(calendar.labels(times), name=self.frequency.value)
        return self.book.index_by_period(labels[codes.ravel()])


@dataclass(frozen=True, kw_only=True)
class GradePaths(PDPaths):
    """Rows share the paths of the grade that they start in."""

    grade_of_row: np.ndarray
    of_grade: Callable[[int], np.ndarray]  # hazards, as [period, draw]
    # Adds whatever else a whole cohort of that grade shares.
    overdispersed: Callable[[int, np.ndarray], np.ndarray] | None = None

    @cached_property
    def _recent(self) -> Callable[[int], np.ndarray]:
        return lru_cache(maxsize=2)(self.of_grade)  # batches come grade by grade

    @cached_property
    def _recent_marginals(self) -> Callable[[int], np.ndarray]:
        hazards = self._recent
        return lru_cache(maxsize=2)(lambda grade: survival.marginals(hazards(grade)[None]))

    def _fields_of_rows(self, rows: np.ndarray) -> dict[str, Any]:
        grades = self.grade_of_row[rows]
        hazards = {grade: self._recent(grade) for grade in np.unique(grades)}
        return {"grade_of_row": grades, "of_grade": hazards.__getitem__, "overdispersed": None}

    def hazards(self, rows: np.ndarray) -> np.ndarray:
        return self._recent(self.grade_of_row[rows[0]])[None]

    def marginals(self, rows: np.ndarray, hazards: np.ndarray) -> np.ndarray:
        return self._recent_marginals(self.grade_of_row[rows[0]])

    def expected(self, rows: np.ndarray, stakes: np.ndarray) -> np.ndarray:
        [marginals] = self._recent_marginals(self.grade_of_row[rows[0]])
        return np.tensordot(stakes, marginals, 1)

    def cohort_rates(self) -> Iterator[np.ndarray]:
        for grade in self.grade_of_row:
            hazards = self._recent(grade)
            yield self.overdispersed(grade, hazards) if self.overdispersed else hazards

    @property
    def cells_for_hazards(self) -> int:
        return 1

    @property
    def cells_for_expected(self) -> int:
        return self.draws // 4 + 1  # a product of matrices is faster in taller batches

    def shared_path(self, rows: np.ndarray) -> int:
        return int(self.grade_of_row[rows[0]])

    def _alike(self) -> list[np.ndarray]:
        order = np.argsort(self.grade_of_row, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.grade_of_row[order])) + 1)


@dataclass(frozen=True)
class BookOdds:
    """The `Odds` of a whole book, whose loans' own draws are worked out for a few at a time."""

    logits: Linear
    by_age: np.ndarray
    by_period: np.ndarray
    ages: np.ndarray
    times: np.ndarray
    later: Later | None

    @cached_property
    def _shared(self) -> tuple[np.ndarray, np.ndarray]:
        return aligned(self.by_age), aligned(self.by_period)

    def __call__(self, rows: np.ndarray) -> Odds:
        own = odds_of(self.logits(rows))
        later = self.later and self.later.of_rows(rows)
        return Odds(own, *self._shared, self.ages[rows], self.times[rows], later)

    def of_rows(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            logits=self.logits.of_rows(rows),
            ages=self.ages[rows],
            times=self.times[rows],
            later=self.later and self.later.of_rows(rows),
        )


@dataclass(frozen=True, kw_only=True)
class LoanPaths(PDPaths):
    """Each loan has its own paths, and may be repaid early."""

    default: BookOdds
    prepayment: BookOdds | None

    def _fields_of_rows(self, rows: np.ndarray) -> dict[str, Any]:
        prepayment = self.prepayment and self.prepayment.of_rows(rows)
        return {"default": self.default.of_rows(rows), "prepayment": prepayment}

    def hazards(self, rows: np.ndarray) -> np.ndarray:
        return self.default(rows).hazards(self.horizon)

    def hazards_at(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self.default(rows).hazards_at(steps[:, None])[:, 0]

    @property
    def prepays(self) -> bool:
        return self.prepayment is not None

    def marginals(self, rows: np.ndarray, hazards: np.ndarray) -> np.ndarray:
        if self.prepayment is None:
            return survival.marginals(hazards)
        return survival.marginals(hazards, self.prepayment(rows).hazards(self.horizon))

    def expected(self, rows: np.ndarray, stakes: np.ndarray) -> np.ndarray:
        prepayment = self.prepayment(rows) if self.prepayment else None
        return survival.losses(stakes, self.default(rows), prepayment)

    def measures(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        hazards = self.hazards(rows)
        marginals = self.marginals(rows, hazards)
        return {"": hazards, "cumulative_": marginals.cumsum(axis=1), "marginal_": marginals}

    @property
    def cells_for_expected(self) -> int:
        return self.draws  # the fused kernel writes no period out


@dataclass(frozen=True, kw_only=True)
class PlainPaths(PDPaths):
    """PDs that the user gives, as a single draw."""

    pds: np.ndarray  # as [row, period], or as [row, 1] if they are the same in every period
    prepayments: np.ndarray | None = None  # likewise

    def _fields_of_rows(self, rows: np.ndarray) -> dict[str, Any]:
        prepayments = None if self.prepayments is None else self.prepayments[rows]
        return {"pds": self.pds[rows], "prepayments": prepayments}

    def _over_the_horizon(self, values: np.ndarray) -> np.ndarray:
        given = values[:, : self.horizon]
        return np.broadcast_to(given, (len(given), self.horizon))[..., None]

    def hazards(self, rows: np.ndarray) -> np.ndarray:
        return self._over_the_horizon(self.pds[rows])

    def marginals(self, rows: np.ndarray, hazards: np.ndarray) -> np.ndarray:
        if self.prepayments is None:
            return survival.marginals(hazards)
        return survival.marginals(hazards, self._over_the_horizon(self.prepayments[rows]))
