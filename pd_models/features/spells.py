"""Loan histories cut into spells: runs of periods in which a loan's features stay the same."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.panel import PanelColumns
from pd_models.features.evidence import Evidence
from pd_models.features.terms import Term, design_of
from pd_models.likelihoods.sparse_logit import SparseDesign
from pd_models.likelihoods.spell_logit import FactoredDesign


@dataclass(frozen=True)
class Spells:
    """``picks`` holds each row's position among the spells, the ``ages`` and the ``times``."""

    features: pd.DataFrame  # a row a spell
    ages: pd.Series
    times: np.ndarray
    picks: list[np.ndarray]

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        names: PanelColumns,
        features: Sequence[str],
        times: np.ndarray,
        ended: np.ndarray | None = None,
    ) -> "Spells":
        """A spell also stops at a row that has ``ended``."""
        (order, starts), ages = names.in_order(table), names.ages(table)
        found = [columns.column(table, name) for name in features]
        starts[1:] |= (np.diff(ages[order]) != 1) | (np.diff(times[order]) != 1)
        for values in found:
            starts[1:] |= np.diff(pd.factorize(values)[0][order]) != 0
        if ended is not None:
            starts[1:] |= ended[order[:-1]] > 0
        spell = np.empty(len(table), np.int32)
        spell[order] = np.cumsum(starts) - 1
        firsts = pd.DataFrame(
            {v.name: v.array.take(order[starts]) for v in found}, table.index[order[starts]]
        )
        (age, ages), (time, times) = (pd.factorize(values, sort=True) for values in (ages, times))
        picks = [spell, age.astype(np.int32), time.astype(np.int32)]
        return cls(firsts, pd.Series(ages, name=names.age), times, picks)

    def where(self, rows: np.ndarray) -> "Spells":
        """Without the last rows of some."""
        return replace(self, picks=[pick[rows] for pick in self.picks])

    def by_spell(self, evidence: Evidence) -> Evidence:
        return evidence.by_bin(self.picks[0], len(self.features))

    def by_age(self, evidence: Evidence) -> Evidence:
        return evidence.by_bin(self.picks[1], len(self.ages))

    def design(self, terms: Sequence[Term], dated: bool) -> FactoredDesign:
        """The last term is the age's. If ``dated``, a cell for each period follows."""
        parts = [design_of(terms[:-1], self.features), design_of(terms[-1:], self.ages.to_frame())]
        if dated:
            count = len(self.times)
            cells, weights = (
                np.arange(count, dtype=np.uint32)[:, None],
                np.tile([1.0, 0], (count, 1, 1)),
            )
            parts.append(SparseDesign(cells, weights, count + 1))
        return FactoredDesign(parts, self.picks[: len(parts)])

    def runs(self, events: np.ndarray) -> np.ndarray:
        """Each spell's first age, first period and length, and whether it ends in the event."""
        spell, count = self.picks[0], len(self.features)
        firsts = np.full((2, count), [[len(self.ages)], [len(self.times)]], np.int32)
        for least, pick in zip(firsts, self.picks[1:]):
            np.minimum.at(least, spell, pick)
        sums = np.bincount(spell, minlength=count), np.bincount(spell, events, count)
        return np.column_stack([*firsts, *sums]).astype(np.int64, order="C")
