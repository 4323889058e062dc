"""Long-run PDs that rise along a rating scale, in every draw.

    anchor_pd ~ pd_prior
    step[grade] ~ step_prior, for each grade but the best
    Φ⁻¹(pd[grade]) = Φ⁻¹(pd[the grade above]) + step[grade] × typical_step[grade]
    pd[the anchor grade] = anchor_pd

A typical step is 0.2 for each notch of an agency's scale. On another scale the typical steps follow
the gaps between the grades' scores, and add up to 3.2, but average at most 0.6. An ordered
categorical declares a scale of its own, even if its labels are an agency's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.core.borrowed_pd import OwnCohorts, PDPrior, pd_prior_of
from pd_models.data.columns import Label
from pd_models.data.errors import InputError
from pd_models.data.grades import Scale
from pd_models.kernels.probit import inverse_probit, probit
from pd_models.priors.base import (
    POSITIVE,
    Prior,
    PriorLike,
    StatedPrior,
    as_prior,
    beta,
    gamma,
)
from pd_models.priors.mixture import Mixture

type AnchorPrior = PDPrior | Mapping[Label, PDPrior]
"""The prior of the worst grade's PD, or ``{grade: prior}`` for one other grade."""

# A whole scale is slow to sample, and its many rows seldom leave the parts of a prior in balance.
MOST_THINNING = 4


class GradePDs(NamedTuple):
    pds: Tensor
    probits: Tensor


@dataclass(frozen=True)
class Ladder:
    scale: Scale
    anchor: int  # the position of the grade whose PD has a prior of its own
    pd_prior: Prior
    step_prior: Prior

    @classmethod
    def of(
        cls, own: OwnCohorts, pd_prior: AnchorPrior | None, step_prior: PriorLike | None
    ) -> "Ladder":
        scale = own.kind.scale
        assert scale
        anchor = len(scale.labels) - 1
        # An internal grade B need not be another fit's, unless the user says so.
        label = scale.labels[anchor] if scale.pooled_bottom else None
        if isinstance(pd_prior, Mapping):
            if len(pd_prior) != 1:
                raise InputError(
                    "pd_prior can name one grade only: the others follow from it and from "
                    "step_prior, and priors of their own would contradict their order."
                )
            [(label, pd_prior)] = pd_prior.items()
            anchor = scale.codes(pd.DataFrame({scale.rating: [label]})).item()
        return cls(
            scale,
            anchor,
            pd_prior=pd_prior_of(pd_prior, beta(1, 3), own, label),
            step_prior=as_prior("step_prior", step_prior, gamma(2, 2), POSITIVE),
        )

    @property
    def typical_steps(self) -> np.ndarray:
        gaps = np.abs(np.diff(self.scale.scores))
        agency = self.scale.pooled_bottom is not None
        return gaps * (0.2 if agency else min(3.2 / gaps.sum(), 0.6 / gaps.mean()))

    @property
    def stated_prior(self) -> StatedPrior:
        return StatedPrior(f"pd[{self.scale.labels[self.anchor]}]", "anchor_pd", self.pd_prior)

    def define(self, model: pm.Model) -> GradePDs:
        model.add_coords({"rating": self.scale.labels, "worse_rating": self.scale.labels[1:]})
        step = self.step_prior.to_pymc("step", dims="worse_rating")
        rises = pt.cumsum(step * pytensor.shared(self.typical_steps))
        above_best = pt.concatenate([np.zeros(1), rises])
        anchor = probit(self.pd_prior.to_pymc("anchor_pd"))
        probits = anchor + above_best - above_best[pytensor.shared(self.anchor)]
        return GradePDs(pm.Deterministic("pd", inverse_probit(probits), dims="rating"), probits)

    def describe(self) -> dict[str, str]:
        grade = self.scale.labels[self.anchor]
        prior = self.pd_prior
        return {
            "pd": f"for {grade}, {prior}" if isinstance(prior, Mixture) else f"{prior} for {grade}",
            "steps": f"{self.step_prior} times {np.round(self.typical_steps, 2).tolist()}",
        }
