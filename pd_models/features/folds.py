"""Which rows are independent, for choices that are made inside a model, and folds of those.

They involve no chance, and no order of rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pd_models.data.sample import BinomialCounts, design_effect

FOLDS = 4


class Folds(NamedTuple):
    """A row is held out with its whole unit; or, with no units, its obligors are dealt out."""

    held_out: np.ndarray  # as [fold, row], the share of the row's obligors

    @classmethod
    def of(
        cls, logits: np.ndarray, outcomes: BinomialCounts, borrowers: np.ndarray | None
    ) -> "Folds":
        """The units are the borrowers, or else the rows that may be copies of one."""
        risk = logits.round(9)
        units = _copies(logits, outcomes) if borrowers is None else borrowers
        if units is not None:
            return cls(_whole_units(units, risk, outcomes))
        pieces = np.maximum(np.round(outcomes.obligors), outcomes.obligors > 0)
        return cls(_dealt(pieces, np.lexsort([risk, outcomes.defaults > 0])))

    def seen(self, fold: int, outcomes: BinomialCounts) -> BinomialCounts:
        return BinomialCounts(*(counts * (1 - self.held_out[fold]) for counts in outcomes))


def as_independent(
    logits: np.ndarray, outcomes: BinomialCounts, borrowers: np.ndarray | None
) -> BinomialCounts:
    """The counts, scaled down until a score varies no more than its information says.

    If defaulters come in d copies and survivors in s, then at a PD of p the score's variance is
    ``(1 − p) d + p s`` times its information.
    """
    pds = expit(logits)
    inflation: np.ndarray | float = 1.0
    if borrowers is not None:
        rates = outcomes.defaults / np.maximum(outcomes.obligors, 1e-300)
        inflation = design_effect(rates - pds, outcomes.obligors, borrowers)
    elif (units := _copies(logits, outcomes)) is not None:
        defaults, obligors = outcomes.by_bin(units)
        # Rows that are alike but end differently are no copies.
        copies = np.where((defaults == 0) | (defaults == obligors), obligors, 1)[units]
        survivors = outcomes.obligors - outcomes.defaults
        of_defaulters = np.average(copies, weights=outcomes.defaults * (1 - pds) ** 2)
        of_survivors = np.average(copies, weights=survivors * pds**2)
        inflation = np.maximum((1 - pds) * of_defaulters + pds * of_survivors, 1)
    return BinomialCounts(*(counts / inflation for counts in outcomes))


def _copies(logits: np.ndarray, outcomes: BinomialCounts) -> np.ndarray | None:
    """A number for each row, which it shares with those that are alike, as their logits show.

    Such rows may be copies of one borrower. But where most defaulters are just like some survivor,
    they are the cells of a table of counts, and there are no copies.
    """
    _, alike = np.unique(logits.round(9), return_inverse=True)
    defaults, obligors = outcomes.by_bin(alike)
    return alike if defaults[obligors > defaults].sum() <= defaults.sum() / 2 else None


def _whole_units(units: np.ndarray, risk: np.ndarray, outcomes: BinomialCounts) -> np.ndarray:
    defaults, obligors = outcomes.by_bin(units)
    mean_risk = np.bincount(units, outcomes.obligors * risk) / np.maximum(obligors, 1e-300)
    order = np.lexsort([mean_risk.round(9), defaults > 0])
    return _dealt((obligors > 0).astype(float), order)[:, units]


def _dealt(pieces: np.ndarray, order: np.ndarray) -> np.ndarray:
    """As [fold, item], the share of each item's pieces, when all are dealt in turn like cards."""
    after = np.empty(len(order))
    after[order] = np.cumsum(pieces[order])
    fold = np.arange(FOLDS)[:, None]
    received = np.ceil((after - fold) / FOLDS) - np.ceil((after - pieces - fold) / FOLDS)
    return received / np.maximum(pieces, 1)
