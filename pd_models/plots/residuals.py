"""How far the defaults in each bin of a feature lie from those that the whole model expects.

    residual = logit(the bin's default rate) − logit(its rows' mean PD)

Added to the feature's effect, that is a partial residual. The interval is Jeffreys's, for as many
independent and equal trials as would give the rate its variance. That variance is

    Σ over rows of weight × s² + ρ × Σ over ordered pairs of one borrower's rows of s × s'

where s² = PD (1 − PD), and ρ is the correlation of a borrower's outcomes, pooled over the bins.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from pd_models.data.errors import tail_probabilities
from pd_models.data.sample import Sample

_LEAST_PD = 1e-12


class BinResiduals(NamedTuple):
    """In log odds, by bin. An empty bin has NaN, and one without a default has −∞."""

    rows: np.ndarray  # under the weights
    residual: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Residuals:
    """Observed rows, and each one's chance of default in that sample."""

    sample: Sample
    chances: np.ndarray

    @classmethod
    def of(cls, sample: Sample, pds: np.ndarray) -> "Residuals":
        """The PDs are moved to the rows' own level, which calibration and oversampling leave."""
        logits = logit(pds.clip(_LEAST_PD, 1 - _LEAST_PD))
        # Rows without both outcomes have no level.
        shift = sample.outcomes.shift_to_rate(logits) if sample.has_both_outcomes else 0.0
        return cls(sample, expit(logits + shift).clip(_LEAST_PD, 1 - _LEAST_PD))

    def by_bin(self, bins: np.ndarray, count: int, prob: float) -> BinResiduals:
        """``bins`` has each row's bin, from 0 to below ``count``."""
        defaults, rows = self.sample.outcomes.by_bin(bins, count)
        expected = np.bincount(bins, self.sample.outcomes.obligors * self.chances, count)
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = np.minimum(defaults / rows, 1)
            fitted = expected / rows
            variance = self._variances(bins, count, defaults / expected)
            trials = rows**2 * fitted * (1 - fitted) / variance
        posterior = stats.beta(trials * rate + 0.5, trials * (1 - rate) + 0.5)
        lower, upper = map(posterior.ppf, tail_probabilities(prob))
        return BinResiduals(
            rows=rows,
            residual=logit(rate) - logit(fitted),
            lower=logit(np.where(rate == 0, 0, np.minimum(lower, rate))) - logit(fitted),
            upper=logit(np.where(rate == 1, 1, np.maximum(upper, rate))) - logit(fitted),
        )

    def _variances(self, bins: np.ndarray, count: int, levels: np.ndarray) -> np.ndarray:
        """Those of the bins' defaults, which are ``levels`` times as many as were expected."""
        weights = self.sample.outcomes.obligors
        variances = self.chances * (1 - self.chances)
        if_independent = np.bincount(bins, weights * variances, count)
        if self.sample.borrowers is None:
            return if_independent
        cluster, keys = pd.factorize(self.sample.borrowers.astype(np.int64) * count + bins)

        def over_pairs(values: np.ndarray) -> np.ndarray:
            """By bin, the sum of the products of two different rows of one borrower."""
            products = np.bincount(cluster, weights * values) ** 2
            products -= np.bincount(cluster, weights * values**2)
            return np.bincount(keys % count, products, count)

        # At each bin's own level, so that a wrong shape is not taken for dependence.
        levelled = np.minimum(np.nan_to_num(levels)[bins] * self.chances, 1)
        found = over_pairs(self.sample.defaults - levelled).sum()
        possible = over_pairs(np.sqrt(levelled * (1 - levelled))).sum()
        correlation = np.clip(found / possible, 0, 1) if possible > 0 else 0
        return if_independent + correlation * np.maximum(over_pairs(np.sqrt(variances)), 0)
