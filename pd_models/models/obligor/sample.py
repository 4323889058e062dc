"""A model's training rows: what they hint at, and their likelihood."""

from dataclasses import dataclass
from typing import Any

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
    design: Design
    table: pd.DataFrame
    x: np.ndarray  # standardised
    defaulted: np.ndarray

    @classmethod
    def of(cls, model: PDModel, design: Design, table: pd.DataFrame) -> "Sample":
        model.add_coord("feature", design.encoder.names)
        return cls(model, design, table, design.standardised(table), design.defaulted(table))

    def level_hint(self) -> Hint:
        defaults, obligors = map(np.sum, self.design.evidence(self.table))
        rate = (defaults + 0.5) / (obligors + 1)
        hint = Hint(1.0, np.log(rate / (1 - rate))).less(self.design.offset)
        return hint.weighted(obligors * rate * (1 - rate)).as_data()

    def observe(
        self, intercepts: Tensor, slopes: Tensor, group: np.ndarray | None = None, groups: int = 1
    ) -> None:
        """``logit PD = intercepts[group] + x @ slopes``. Slopes may go by group as well."""
        if self.design.offset:
            intercepts = intercepts + pytensor.shared(self.design.offset)
        x, own = (
            pytensor.shared(self.x, borrow=True),
            pytensor.shared(group) if group is not None else ...,
        )
        logits = intercepts[own] + (
            (x * slopes[own]).sum(axis=1) if slopes.ndim == 2 else x @ slopes
        )
        defaults, trials = self.design.evidence(self.table)
        total = logit_log_likelihood(intercepts, slopes, self.x, defaults, group, groups, trials)
        add_defaults(self.model, self.design, self.table, total, logit_p=logits)

    def observe_limited(self, omega: Tensor, level: Tensor, slopes: Tensor) -> None:
        """``PD = omega × logistic(level + x @ slopes)``."""
        x, defaulted, sound = self.x, self.defaulted, self.defaulted == 0
        # 1 − ω σ(η) = σ(−η) / σ(−η − log(1 − ω)), so two fused passes give the sum.
        total = (
            logit_log_likelihood(level, slopes, x, defaulted)
            - logit_log_likelihood(level + pt.log1p(-omega), slopes, x[sound], defaulted[sound])
            + pytensor.shared(float(defaulted.sum())) * pt.log(omega)
        )
        pds = omega * pt.sigmoid(level + pytensor.shared(x, borrow=True) @ slopes)
        add_defaults(self.model, self.design, self.table, total, p=pds)


def add_defaults(
    model: PDModel, design: Design, table: pd.DataFrame, total: Tensor, **chance: Tensor
) -> None:
    """Add the observed flags, whose log likelihoods sum to ``total``."""
    model.add_coord("obligor", length=len(table))
    seen: dict[str, Any] = {"observed": design.defaulted(table), "dims": "obligor"}
    if design.weights is None:
        observed = pm.Bernoulli("default", **chance, **seen)
    else:
        given = chance["logit_p"], pytensor.shared(design.evidence(table).obligors)
        seen |= {"dist": _flags, "logp": _weighted, "class_name": "WeightedBernoulli"}
        observed = pm.CustomDist("default", *given, **seen)
    model.set_total(observed, total)


def _flags(logits: Tensor, weights: Tensor, size: Tensor) -> Tensor:
    return pm.Bernoulli.dist(logit_p=logits, size=size)


def _weighted(flags: Tensor, logits: Tensor, weights: Tensor) -> Tensor:
    return weights * (flags * logits - pt.softplus(logits))
