"""Loan histories cut into spells: runs of periods in which a loan's features stay the same."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.panel import Histories, Order, PanelColumns
from pd_models.data.sample import BinomialCounts
from pd_models.features.cells import Term, design_of
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.kernels.spell_logit import Block, SpellDesign

_MOST_LOANS_A_ROW = 2 / 3  # with more runs than this, a table is not sorted by loan


@dataclass(frozen=True)
class Spells:
    features: pd.DataFrame  # a row a spell
    ages: pd.Series  # those that occur, in order
    times: np.ndarray  # the periods that occur, in order
    loan_of_spell: np.ndarray  # a loan's spells lie together, in order of age
    # Each row's position among the spells, the ages and the periods.
    spell_of_row: np.ndarray
    age_of_row: np.ndarray
    period_of_row: np.ndarray

    @classmethod
    def of_histories(cls, histories: Histories, features: Sequence[str], age: str) -> "Spells":
        rows, is_first = histories.order
        after_an_end = np.r_[False, histories.ended[rows[:-1]]]
        # Where loans have no names, these tell one from the next.
        of_another_vintage = np.diff((histories.times - histories.ages)[rows], prepend=0) != 0
        order = Order(rows, is_first | after_an_end | of_another_vintage)
        ages = pd.Series(histories.ages, name=age)
        return cls._cut(histories.table, features, order, ages, histories.times)

    @classmethod
    def of_rows(cls, rows: pd.DataFrame, features: Sequence[str], names: PanelColumns) -> "Spells":
        """For prediction. The rows need no outcomes, and their periods play no part."""
        ages = names.ages(rows)
        order = Order.of(names.loans(rows), ages)
        return cls._cut(rows, features, order, pd.Series(ages, name=names.age), ages)

    @classmethod
    def _cut(
        cls,
        table: pd.DataFrame,
        features: Sequence[str],
        order: Order,
        ages: pd.Series,
        times: np.ndarray,
    ) -> "Spells":
        found = [columns.column(table, name) for name in features]
        starts = order.is_first.copy()
        starts[1:] |= np.diff(ages.to_numpy()[order.rows]) != 1
        starts[1:] |= np.diff(times[order.rows]) != 1
        for values in found:
            codes, _ = pd.factorize(values)
            starts[1:] |= np.diff(codes[order.rows]) != 0
        spell_of_row = np.empty(len(table), np.int32)
        spell_of_row[order.rows] = np.cumsum(starts) - 1
        first_rows = order.rows[starts]
        content = {values.name: values.array.take(first_rows) for values in found}
        age_of_row, distinct_ages = pd.factorize(ages.to_numpy(), sort=True)
        period_of_row, distinct_times = pd.factorize(times, sort=True)
        return cls(
            features=pd.DataFrame(content, table.index[first_rows]),
            ages=pd.Series(distinct_ages, name=ages.name),
            times=distinct_times,
            loan_of_spell=np.cumsum(order.is_first[starts]) - 1,
            spell_of_row=spell_of_row,
            age_of_row=age_of_row.astype(np.int32),
            period_of_row=period_of_row.astype(np.int32),
        )

    def where(self, kept: np.ndarray) -> "Spells":
        """Without some rows, each of which must be the last of its spell."""
        return replace(
            self,
            spell_of_row=self.spell_of_row[kept],
            age_of_row=self.age_of_row[kept],
            period_of_row=self.period_of_row[kept],
        )

    def changing(self, loans_are_named: bool) -> list[str] | None:
        """The features that change within loans, or None if the loans cannot be followed.

        A loan with no name runs on while its age and period do. That finds the loans of a table
        that is sorted by loan, but now and then joins two, whose features then seem to change.
        """
        by_chance = 0.0
        if not loans_are_named:
            loans = self.loan_of_spell[-1] + 1
            if loans > _MOST_LOANS_A_ROW * len(self.spell_of_row) and len(self.features.columns):
                return None
            joins = self._joins_by_chance()
            by_chance = 3 * joins + 5 * (joins > 0)
        goes_on = np.diff(self.loan_of_spell) == 0
        return [
            name
            for name, values in self.features.items()
            if np.sum(goes_on & (np.diff(pd.factorize(values)[0]) != 0)) > by_chance
        ]

    def _joins_by_chance(self) -> float:
        """How many loans would start just where the one before them ends, in a random order."""
        loans = self.loan_of_spell[self.spell_of_row]
        width = len(self.times) + 1
        places = pd.Series(self.age_of_row.astype(np.int64) * width + self.period_of_row)
        by_loan = places.groupby(loans)
        starts = by_loan.min().value_counts(normalize=True)
        return float(starts.reindex(by_loan.max() + width + 1).sum())

    @property
    def horizons(self) -> np.ndarray:
        """By row, the number of periods since its loan's first."""
        ages = self.ages.to_numpy()[self.age_of_row]
        loans = self.loan_of_spell[self.spell_of_row]
        first_ages = np.full(loans.max() + 1, ages.max())
        np.minimum.at(first_ages, loans, ages)
        return ages - first_ages[loans]

    def by_spell(self, outcomes: BinomialCounts) -> BinomialCounts:
        return outcomes.by_bin(self.spell_of_row, len(self.features))

    def by_age(self, outcomes: BinomialCounts) -> BinomialCounts:
        return outcomes.by_bin(self.age_of_row, len(self.ages))

    def design(self, terms: Sequence[Term], dated: bool) -> SpellDesign:
        """The last term is the age's. If ``dated``, a column for each period follows."""
        *of_features, of_age = terms
        return SpellDesign(
            spells=Block(design_of(of_features, self.features), self.spell_of_row),
            ages=Block(design_of([of_age], self.ages.to_frame()), self.age_of_row),
            periods=Block(SparseDesign.identity(len(self.times)), self.period_of_row),
            dated=dated,
        )
