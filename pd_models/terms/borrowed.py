"""Another model as the prior, which the data may overrule.

    logit PD = old level + prior_shift + prior_slope × old score + old errors + own effects

The old score is the old model's log odds, less their mean over the new rows, which is its level.

    logit trust ~ Normal(2.5, 5)
    distance = √(1 − trust²)
    prior_slope ~ Normal(trust, 0.05 + 0.5 × trust × distance)
    old errors = √(prior_slope² + 0.1²) × a draw of the old fit's effects less their estimates
    own effects = √(distance² + trust² × flatness) × a draw from their prior at no trust
    flatness = exp(−10 × the variance of the old score)
    prior_shift ~ Normal(0, shift_sd),    shift_sd ~ Gamma(2, 2)

So trust is about the correlation between the two portfolios' true log odds. At 1 the new rows
update the old posterior, and at 0 they stand alone. The level has a heavy-tailed prior of its own,
since a model may rank well where its default rate does not carry over. The flatness is near 0
unless the old model hardly tells borrowers apart, which is no reason to think that nothing does.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import expit

from pd_models.core.borrowing import Borrowing, PriorSds
from pd_models.core.schema import ObligorSchema
from pd_models.core.spec import Advice
from pd_models.core.views import Shift
from pd_models.data.sample import BinomialCounts, Sample
from pd_models.kernels.blocks_in_turn import Block, likelihoods_in_turn
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.priors.random_effect import RandomEffect
from pd_models.priors.rotated import RotatedEffects
from pd_models.terms.old_model import OldModel
from pd_models.validation.disagreement import whole_portfolio, worst_bands

PARAMETERS = ["trust", "prior_slope", "prior_shift"]
LATENT = ("logit_trust", "shift_sd", "old_error")
SHIFT = Shift.of("intercept", "prior_shift")
ADVICE = Advice(target_accept=0.85, sampler="drhmc")
_LEAST_SLOPE = 0.1  # keeps the errors' sd smooth where the slope passes 0
_TYPICAL_TRUST = 0.95  # it guides the sampler alone


class Coefficients(NamedTuple):
    """In the order of the directions of the logit that guides the sampler."""

    slope: Tensor
    errors: Tensor
    own: Tensor | None  # None if there are no features
    shift: Tensor

    def of_old_basis(self) -> Tensor:
        return pt.concatenate([self.slope[None], self.errors])


def define_coefficients(
    model: pm.Model, old: OldModel, logit: PenalisedLogit, outcomes: BinomialCounts
) -> Coefficients:
    """The ``logit`` has the directions of `Coefficients`, and guides the sampler alone."""
    errors_count = old.errors.shape[1]
    own_count = logit.directions - errors_count - 2
    typical = PriorSds.at(_TYPICAL_TRUST, 1 - _TYPICAL_TRUST, old.flatness)
    blocks = [
        Block(1, _TYPICAL_TRUST, typical.slope),
        Block(errors_count, 0, _TYPICAL_TRUST),
        Block(own_count, 0, typical.own),
        Block(1, 0, 2),
    ]
    of_slope, of_errors, of_own, of_shift = likelihoods_in_turn(logit, blocks, outcomes)

    logit_trust = pm.Normal("logit_trust", 2.5, 5)
    trust = pm.Deterministic("trust", pt.sigmoid(logit_trust))
    sds = PriorSds.at(trust, pt.sigmoid(-logit_trust), pytensor.shared(old.flatness))
    slope = RandomEffect("prior_slope", trust, sds.slope, of_slope.given([]).sum(axis=0))
    earlier = [slope[None]]

    model.add_coord("old_direction", length=errors_count)
    errors_sd = pt.sqrt(slope**2 + _LEAST_SLOPE**2)
    likelihood = of_errors.given(earlier)
    errors = RotatedEffects(
        "old_error", errors_sd, likelihood, of_errors.rotation, dims="old_direction"
    )
    earlier.append(errors)

    own = None
    if own_count:
        model.add_coord("direction", length=own_count)
        own = RotatedEffects("z", sds.own, of_own.given(earlier), of_own.rotation, dims="direction")
        earlier.append(own)

    shift_sd = pm.Gamma("shift_sd", 2, 2)
    shift = RandomEffect("prior_shift", 0, shift_sd, of_shift.given(earlier).sum(axis=0))
    return Coefficients(slope, errors, own, shift)


def assessed(
    old: OldModel,
    logit: PenalisedLogit,
    features: Sequence[pd.Series],
    categories: Collection[str],
    schema: ObligorSchema,
    sample: Sample,
) -> Borrowing:
    """The ``logit`` has the directions of `Coefficients`, and the ``features`` are both models'."""
    only_slope = np.eye(1, logit.directions)[0]
    logits = logit.logits(only_slope)
    weights = sample.outcomes.obligors * expit(logits) * expit(-logits) + 1e-300
    moments = logit.in_basis(logit.design.gram(weights / weights.sum()))
    variances = np.diag(moments) - moments[-1] ** 2  # the last direction is 1 in every row
    errors = variances[1 : 1 + old.errors.shape[1]].sum()
    return Borrowing(
        source=old.name,
        cautions=list(old.cautions),
        features=len(features),
        flatness=old.flatness,
        score_variance=float(variances[0]),
        error_variance=float(errors) if old.is_a_fit else 0.0,
        level=whole_portfolio(logits, sample.outcomes, schema.design_effect),
        bands=worst_bands(features, categories, logits, sample.outcomes, schema.design_effect),
    )


def describe(old: OldModel) -> dict[str, str]:
    return {
        "prior": old.name,
        "intercept": f"{old.level:.3g} + prior_shift, at average features",
        "trust": "logistic(Normal(mu=2.5, sigma=5))",
        "own effects' scale": f"√(1 − {1 - old.flatness:.3g} × trust²)",
        "prior_slope": "Normal(mu=trust, sigma=0.05 + 0.5 × trust × √(1 − trust²))",
        "prior_shift": "Normal(mu=0, sigma=Gamma(alpha=2, beta=2))",
    }
