"""A model's training rows: what they hint at, and their likelihood."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.likelihoods.hint import Hint
from pd_models.likelihoods.logit import logit_log_likelihood
from pd_models.models.obligor.design import Design
from pd_models.models.spec import PDModel


@dataclass(frozen=True)
class Sample:
    model: PDModel
    x: np.ndarray  # standardised
    defaulted: np.ndarray

    @classmethod
    def of(cls, model: PDModel, design: Design, table: pd.DataFrame) -> "Sample":
        model.add_coord("feature", design.encoder.names)
        model.add_coord("obligor", length=len(table))
        return cls(model, design.standardised(table), design.defaulted(table))

    def level_hint(self) -> Hint:
        rate = (self.defaulted.sum() + 0.5) / (len(self.x) + 1)
        return (
            Hint(1.0, np.log(rate / (1 - rate))).weighted(len(self.x) * rate * (1 - rate)).as_data()
        )

    def observe(
        self, intercepts: Tensor, slopes: Tensor, group: np.ndarray | None = None, groups: int = 1
    ) -> None:
        """``logit PD = intercepts[group] + x @ slopes``. Slopes may go by group as well."""
        x, own = (
            pytensor.shared(self.x, borrow=True),
            pytensor.shared(group) if group is not None else ...,
        )
        logits = intercepts[own] + (
            (x * slopes[own]).sum(axis=1) if slopes.ndim == 2 else x @ slopes
        )
        total = logit_log_likelihood(intercepts, slopes, self.x, self.defaulted, group, groups)
        self._add(total, logit_p=logits)

    def observe_limited(self, omega: Tensor, level: Tensor, slopes: Tensor) -> None:
        """``PD = omega × logistic(level + x @ slopes)``."""
        x, defaulted, sound = self.x, self.defaulted, self.defaulted == 0
        # 1 − ω σ(η) = σ(−η) / σ(−η − log(1 − ω)), so two fused passes give the sum.
        total = (
            logit_log_likelihood(level, slopes, x, defaulted)
            - logit_log_likelihood(level + pt.log1p(-omega), slopes, x[sound], defaulted[sound])
            + pytensor.shared(float(defaulted.sum())) * pt.log(omega)
        )
        self._add(total, p=omega * pt.sigmoid(level + pytensor.shared(x, borrow=True) @ slopes))

    def _add(self, total: Tensor, **chance: Tensor) -> None:
        observed = pm.Bernoulli("default", **chance, observed=self.defaulted, dims="obligor")
        self.model.set_total(observed, total)
