"""Whom the rows of a table stand for, and how they fared."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit, logit

from pd_models.data import columns
from pd_models.data.errors import InputError


class BinomialCounts(NamedTuple):
    """By row. A row of weight 3 stands for three obligors."""

    defaults: np.ndarray
    obligors: np.ndarray

    @classmethod
    def of(cls, defaulted: np.ndarray, weights: np.ndarray | None = None) -> "BinomialCounts":
        weights = np.ones(len(defaulted)) if weights is None else weights
        return cls(weights * defaulted, weights)

    @property
    def rate(self) -> float:
        return float(self.defaults.sum() / self.obligors.sum())

    @property
    def shares(self) -> np.ndarray:
        """Each row's share of the obligors."""
        return self.obligors / self.obligors.sum()

    def balanced(self, rate: float) -> np.ndarray:
        """Weights under which defaulters and survivors count alike, so that a thin tail is seen."""
        return self.defaults / rate + (self.obligors - self.defaults) / (1 - rate)

    def shift_to_rate(self, logits: np.ndarray) -> float:
        """What must be added to these log odds for them to expect the defaults that occurred."""
        total = self.defaults.sum()
        return brentq(lambda by: self.obligors @ expit(logits + by) - total, -700, 700)

    def by_bin(self, bins: np.ndarray, count: int = 0) -> "BinomialCounts":
        return BinomialCounts(*(np.bincount(bins, values, count) for values in self))

    def where(self, rows: np.ndarray) -> "BinomialCounts":
        return BinomialCounts(self.defaults[rows], self.obligors[rows])


def design_effect(values: np.ndarray, weights: np.ndarray, borrowers: np.ndarray | None) -> float:
    """How many times the variance of ``Σ weight × value`` exceeds that of independent rows.

    The values must average about 0, as residuals do. Borrowers are independent, so the ratio is

        Σ over borrowers of (Σ over its rows of weight × value)² / Σ over rows of weight × value²

    It is 4 if each borrower has four copies of one row, and is never taken to be below 1.
    """
    if borrowers is None or not (as_if_independent := weights @ values**2):
        return 1.0
    by_borrower = np.bincount(borrowers, weights * values)
    return max(1.0, float(by_borrower @ by_borrower / as_if_independent))


def as_sampled(pds: np.ndarray, offset: float) -> np.ndarray:
    """The chances of default in a sample whose log odds are ``offset`` above the population's."""
    return expit(logit(pds) + offset) if offset else pds


def read_weights(table: pd.DataFrame, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    if not isinstance(name, Hashable):
        raise InputError("weights must be the name of a column. Add them to the table first.")
    values = columns.column(table, name)
    weights = columns.numbers(values)
    columns.refuse(values, weights < 0, "negative weights", "Give weights of 0 or more.")
    if not weights.any():
        raise InputError(f"Every weight in {name!r} is zero.")
    return weights


def count_as_text(value: float) -> str:
    """A number of obligors, which weights may have made fractional."""
    return f"{value:,.1f}".removesuffix(".0")


def whole_if_possible(counts: np.ndarray) -> np.ndarray:
    whole = np.round(counts)
    return whole.astype(np.int64) if np.allclose(counts, whole, rtol=0, atol=1e-9) else counts


@dataclass(frozen=True, kw_only=True)
class Sample:
    """A table of observed rows, with what they mean. It is built where the table enters.

    A row is one obligor, which has 0 or 1 ``defaults``, or a cohort of several.
    """

    table: pd.DataFrame
    defaults: np.ndarray
    obligors: np.ndarray
    weights: np.ndarray | None = None  # how many such rows each stands for, if not 1
    offset: float = 0.0  # the logit of its default rate, less that of the population's
    borrowers: np.ndarray | None = None  # numbered from 0, where several rows may be of one
    grouping: Callable[[pd.DataFrame], ArrayLike] | None = None  # gives sectors, grades or years
    _encoded: dict[int, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of_obligors(cls, table: pd.DataFrame, defaulted: np.ndarray, **others: Any) -> Self:
        ones = np.broadcast_to(np.int64(1), len(table))
        return cls(table=table, defaults=defaulted, obligors=ones, **others)

    @cached_property
    def outcomes(self) -> BinomialCounts:
        """Defaults and obligors under the weights, as a likelihood counts them."""
        weights = np.ones(len(self.table)) if self.weights is None else self.weights
        return BinomialCounts(weights * self.defaults, weights * self.obligors)

    @property
    def population(self) -> np.ndarray:
        """How many of the population each row stands for, once oversampling is undone.

        The total is that of the obligors.
        """
        obligors = self.outcomes.obligors
        if not self.offset:
            return obligors
        relative = obligors * np.exp(-self.offset * self.defaults)
        return relative * (obligors.sum() / relative.sum())

    @property
    def repeats_borrowers(self) -> bool:
        """Whether some borrower stands for more than one obligor."""
        if self.borrowers is None:
            return False
        return bool(np.bincount(self.borrowers, self.outcomes.obligors).max() > 1)

    def discounted(self, design_effect: float) -> Self:
        """With the weights of the independent rows that these are worth."""
        if design_effect == 1:
            return self
        return replace(self, weights=self.outcomes.obligors / design_effect)

    def as_sampled(self, pds: np.ndarray) -> np.ndarray:
        """The rows' chances of default in this sample, from their PDs in the population."""
        return as_sampled(pds, self.offset)

    def design_effect(self, pds: np.ndarray) -> float:
        """That of the number of defaults, given the rows' PDs in the population.

        The PDs are first scaled to that number, so that a wrong level is not taken for dependence.
        """
        if self.borrowers is None:
            return 1.0
        weights = self.outcomes.obligors
        expected = self.as_sampled(pds)
        level = self.outcomes.defaults.sum() / max(weights @ expected, 1e-300)
        residuals = self.defaults - np.minimum(level * expected, 1)
        return design_effect(residuals, weights, self.borrowers)

    @cached_property
    def first_design_effect(self) -> float:
        """That under one PD for all rows, which serves until a model has been fitted."""
        return self.design_effect(np.full(len(self.table), 0.5))

    @cached_property
    def for_bins(self) -> Self:
        return self.discounted(self.first_design_effect)

    def describe(self) -> str:
        defaults, obligors = self.outcomes
        return f"{defaults.sum():,.0f} defaults among {obligors.sum():,.0f}"

    @property
    def has_both_outcomes(self) -> bool:
        return 0 < self.outcomes.rate < 1

    @cached_property
    def with_both_outcomes(self) -> Self:
        """If it lacks one outcome, all rows share half a case of it, so that bins can be learnt."""
        if self.has_both_outcomes:
            return self
        share = 0.5 / (self.outcomes.obligors.sum() + 1)
        return replace(self, defaults=np.full(len(self.table), abs(self.outcomes.rate - share)))

    def as_counted(self) -> pd.DataFrame:
        """Each row's ``obligors``, ``defaults`` and ``group``, without its weight."""
        group = self.grouping(self.table) if self.grouping else None
        content = {"obligors": self.obligors, "defaults": self.defaults, "group": group}
        return pd.DataFrame(content, self.table.index)

    def with_columns(self, names: Sequence[str]) -> Self:
        """With only these columns of the table."""
        kept = [columns.column(self.table, name) for name in names]
        kept = list({values.name: values for values in kept}.values())
        return replace(self, table=pd.concat(kept, axis=1))

    def encoded[E, T](self, encode: Callable[[E, pd.DataFrame], T], encoder: E) -> T:
        """``encode(encoder, table)``, worked out once for each encoder. It must not be changed."""
        if id(encoder) not in self._encoded:
            self.remember(encoder, encode(encoder, self.table))
        _, result = self._encoded[id(encoder)]
        return result

    def remember(self, encoder: object, result: object) -> None:
        """Give `encoded` a result that is at hand already."""
        # The encoder is kept beside its result, so that no other object can take its id.
        self._encoded[id(encoder)] = (encoder, result)


@dataclass(frozen=True, kw_only=True)
class RatedSample(Sample):
    """Obligors that have ratings. Their ``defaults`` flag the ratings worse than a pivot grade."""

    grades: np.ndarray  # each row's position on the scale, from 0 for the best

    @property
    def mid_ranks(self) -> np.ndarray:
        """Of each row's rating among all, from 0 to 1."""
        shares = np.bincount(self.grades, self.outcomes.shares)
        return (np.cumsum(shares) - shares / 2)[self.grades]

    def describe(self) -> str:
        sizes = np.bincount(self.grades, self.outcomes.obligors)
        return f"{sizes.sum():,.0f} ratings in {np.count_nonzero(sizes)} grades"

    def as_counted(self) -> pd.DataFrame:
        """With the grades for outcomes, so that other ratings are told apart as other data."""
        return super().as_counted().assign(defaults=self.grades)
