"""The mode of a penalised logit, followed while its prior's variances change.

On many rows the mode soon all but stops, and so does the curvature. The log likelihood is then its
expansion around a nearby point c, under which the mode needs no pass over the rows:

    mode = (information + V⁻¹)⁻¹ (score + information c)
"""

from typing import NamedTuple

import numpy as np

from pd_models.data.sample import BinomialCounts
from pd_models.kernels.grouped_logit import GroupedLogit
from pd_models.kernels.penalised_logit import DensePrecision, PenalisedLogit, Precision
from pd_models.kernels.sparse_logit import MANY_ROWS

_NEAR = 0.05  # the most that any cell's effect may be from the expansion's centre


class _Expansion(NamedTuple):
    centre: np.ndarray
    score: np.ndarray
    information: np.ndarray


class ModePath:
    def __init__(self, logit: PenalisedLogit, outcomes: BinomialCounts) -> None:
        self._logit = logit
        self._outcomes = outcomes
        self._expands = len(outcomes.obligors) >= MANY_ROWS and not isinstance(logit, GroupedLogit)
        self._expansion: _Expansion | None = None

    def step(self, z: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, Precision]:
        """From z towards the mode under these variances. Also gives the precision near z."""
        logit = self._logit
        outcomes = self._outcomes
        if not self._expands:
            precision = logit.precision(z, variances, outcomes)
            return logit.newton_steps(z, variances, outcomes, precision), precision

        if self._expansion is None:
            logits = logit.logits(z)
            score = logit.score(logits, outcomes)
            self._expansion = _Expansion(z, score, logit.information(logits, outcomes))
        centre, score, information = self._expansion
        precision = DensePrecision.of(information, variances)
        move = precision.solve(score - centre / variances)
        if np.abs(logit.basis @ move).max() < _NEAR:
            return centre + move, precision
        self._expansion = None
        return logit.newton_steps(z, variances, outcomes, precision), precision
