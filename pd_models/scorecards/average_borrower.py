"""A card's effects, measured from those of the population that it was fitted to.

A term's part is its effect less its average. A pair's part, f(a, b) − E f(A, B), is shared between
its features by their Shapley values, in which the other feature is drawn from the population:

    a's share = ½ × [f(a, b) − E f(A, B) + E f(a, B) − E f(A, b)]
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pd_models.core.views import Obligors
from pd_models.data.errors import collecting_warnings
from pd_models.features.cells import Term, design_of, spans
from pd_models.results.fit import Fit, Fitted, fitted
from pd_models.scorecards.deployed import DeployedCard, EffectTable


@dataclass(frozen=True)
class CentredCard:
    card: DeployedCard  # each of whose tables averages 0
    shares: list[np.ndarray]  # of the population in each table's cells; all 0 if they are unknown

    @classmethod
    def of(cls, fit: Fit) -> "CentredCard":
        return cls.around(DeployedCard.of_any_score(fit), _cell_shares(fitted(fit)))

    @classmethod
    def around(cls, card: DeployedCard, cell_shares: np.ndarray) -> "CentredCard":
        terms = [table.term for table in card.tables]
        shares = [cell_shares[own].reshape(term.shape) for term, own in zip(terms, spans(terms))]
        averages = [np.sum(table.effects * own) for table, own in zip(card.tables, shares)]
        tables = [
            EffectTable(table.term, table.effects - average)
            for table, average in zip(card.tables, averages)
        ]
        return cls(DeployedCard(card.base + sum(averages), tables, card.note), shares)

    def by_feature(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each feature's own part, and its share of the parts of its pairs."""
        parts = {feature: np.zeros(len(rows)) for feature in self.card.axes}
        for table, shares in zip(self.card.tables, self.shares):
            for axis, part in zip(table.term.axes, _shared_out(table, shares, rows)):
                parts[axis.column] += part
        return parts


def _shared_out(table: EffectTable, shares: np.ndarray, rows: pd.DataFrame) -> Iterator[np.ndarray]:
    """A centred term's part, for each of its features in turn."""
    whole = table.of_rows(rows)
    if len(table.term.axes) == 1:
        yield whole
        return
    first, second = (Term([axis]) for axis in table.term.axes)
    first_alone = EffectTable(first, table.effects @ shares.sum(axis=0)).of_rows(rows)
    second_alone = EffectTable(second, shares.sum(axis=1) @ table.effects).of_rows(rows)
    yield (whole + first_alone - second_alone) / 2
    yield (whole + second_alone - first_alone) / 2


def _cell_shares(model: Fitted) -> np.ndarray:
    """Those that the fit stored, or else those of its rows. Zeros leave the effects as they are."""
    effects = model.score_effects
    if effects.shares is not None:
        return effects.shares
    if model.table is None or _is_centred(model):
        return np.zeros(sum(term.size for term in effects.terms))
    population = model.population()
    with collecting_warnings():  # which were raised when the model was built
        design = design_of(effects.terms, model.table)
    return design.matrix.T @ population / population.sum()


def _is_centred(model: Fitted) -> bool:
    """Loans' effects and weights of evidence already average 0 over the rows, as sampled."""
    obligors = model.find(Obligors)
    return obligors is None or (bool(obligors.schema.encoder.parts) and not obligors.schema.offset)
