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


@dataclass(frozen=True)
class Spells:
    features: pd.DataFrame  # a row a spell
    ages: pd.Series  # those that occur, in order
    times: np.ndarray  # the periods that occur, in order
    # Each row's position among those three.
    spell_of_row: np.ndarray
    age_of_row: np.ndarray
    period_of_row: np.ndarray

    @classmethod
    def of_histories(cls, histories: Histories, features: Sequence[str], age: str) -> "Spells":
        rows, is_first = histories.order
        after_an_end = np.r_[False, histories.ended[rows[:-1]]]
        order = Order(rows, is_first | after_an_end)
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
