"""Weights of evidence for each row that were learnt without it.

Those that were learnt from all rows seem to predict them even if the feature is noise. Beside
another model's score, that would be taken for a fault of the score.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pd_models.data.errors import collecting_warnings
from pd_models.data.records import Record
from pd_models.data.sample import Sample
from pd_models.features.encoding import Encoder
from pd_models.features.folds import FOLDS, Folds


@dataclass(frozen=True)
class CrossFitted(Record):
    """The folds follow from the rows' ``scores``, and from no order of the rows."""

    encoders: list[Encoder]  # each learnt without one fold

    @classmethod
    def learn(cls, learn: Callable[[Sample], Encoder], scores: np.ndarray, sample: Sample) -> Self:
        folds = _folds(scores, sample)
        counted = sample.for_bins.outcomes
        seen = (replace(sample, weights=folds.seen(k, counted).obligors) for k in range(FOLDS))
        with collecting_warnings():  # which were raised for all rows
            return cls([learn(part if part.outcomes.obligors.any() else sample) for part in seen])

    def centred(self, scores: np.ndarray, sample: Sample) -> np.ndarray:
        """The design matrix, less its means."""
        shares = sample.outcomes.shares
        with collecting_warnings():
            designs = (sample.encoded(Encoder.transform, encoder) for encoder in self.encoders)
            held_out = _folds(scores, sample).held_out
            parts = [own[:, None] * (x - shares @ x) for own, x in zip(held_out, designs)]
        return np.sum(parts, axis=0)


def _folds(scores: np.ndarray, sample: Sample) -> Folds:
    borrowers = sample.borrowers if sample.repeats_borrowers else None
    return Folds.of(scores, sample.outcomes, borrowers)
