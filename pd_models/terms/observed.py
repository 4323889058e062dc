"""The likelihoods. Each adds the observed variable, and gives the model a fused form of its sum.

A flag is ``Bernoulli(logistic(logit))``, where the logit is the sum of a list of terms.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.core.spec import PDModel
from pd_models.data.sample import BinomialCounts, Sample
from pd_models.kernels import moves, probit
from pd_models.kernels.logit_terms import (
    ByCell,
    Intercepts,
    Linear,
    LogitTerm,
    log_likelihood,
    logits,
)
from pd_models.kernels.ordered_logit import Flags, graph_of_log_chances


def observe_flags(
    model: PDModel, name: str, logit: Sequence[LogitTerm], flags: np.ndarray, dim: str
) -> None:
    model.add_coord(dim, length=len(flags))
    observed = pm.Bernoulli(name, logit_p=logits(logit), observed=flags, dims=dim)
    model.set_total(observed, log_likelihood(logit, BinomialCounts.of(flags)))


def observe_defaults(model: PDModel, logit: Sequence[LogitTerm], sample: Sample) -> None:
    """The ``logit`` is the population's. That of an oversampled table is higher, by
    ``offset = logit(its weighted default rate) − logit(population_rate)``.

    A row's log likelihood is multiplied by its weight.
    """
    if sample.offset:
        logit = [*logit, Intercepts(pytensor.shared(sample.offset))]
    if sample.weights is None:
        observe_flags(model, "default", logit, sample.defaults, "obligor")
        return
    model.add_coord("obligor", length=len(sample.table))
    observed = _weighted_defaults(logits(logit), sample)
    model.set_total(observed, log_likelihood(logit, sample.outcomes))


def _weighted_defaults(logits: Tensor, sample: Sample) -> Tensor:
    return pm.CustomDist(
        "default",
        logits,
        pytensor.shared(sample.weights),
        dist=_flags,
        logp=_weighted,
        class_name="WeightedBernoulli",
        observed=sample.defaults,
        dims="obligor",
    )


def _flags(logits: Tensor, weights: Tensor, size: Tensor) -> Tensor:
    return pm.Bernoulli.dist(logit_p=logits, size=size)


def _weighted(flags: Tensor, logits: Tensor, weights: Tensor) -> Tensor:
    return weights * (flags * logits - pt.softplus(logits))


def observe_limited_defaults(
    model: PDModel, omega: Tensor, intercept: Tensor, features: Linear, sample: Sample
) -> None:
    """``default ~ Bernoulli(omega × logistic(intercept + features))``."""
    model.add_coord("obligor", length=len(sample.table))
    pds = omega * pt.sigmoid(intercept + features.by_row())
    if sample.weights is None:
        observed = pm.Bernoulli("default", p=pds, observed=sample.defaults, dims="obligor")
    else:
        observed = _weighted_defaults(pt.log(pds) - pt.log1p(-pds), sample)
    # 1 − ω σ(η) = σ(−η) / σ(−η − log(1 − ω)), so two fused passes give the sum.
    outcomes = sample.outcomes
    sound = sample.defaults == 0
    unlimited = features.log_likelihood([Intercepts(intercept)], outcomes)
    lowered = Intercepts(intercept + pt.log1p(-omega))
    survivors = Linear(features.x[sound], features.slopes)
    of_survivors = survivors.log_likelihood([lowered], outcomes.where(sound))
    of_defaults = pytensor.shared(float(outcomes.defaults.sum())) * pt.log(omega)
    model.set_total(observed, unlimited - of_survivors + of_defaults)


def observe_ratings(model: PDModel, effects: Tensor, cuts: Tensor, flags: Flags) -> None:
    """``rating ~ OrderedLogistic(design @ effects, cuts)``, from 0 for the best grade.

    A row's log likelihood is multiplied by its weight.
    """
    model.add_coord("obligor", length=len(flags.grades))
    observed = pm.CustomDist(
        "rating",
        ByCell(flags.of_rows, effects).by_row(),
        cuts,
        pytensor.shared(flags.weights),
        dist=_ratings,
        logp=_weighted_ratings,
        signature="(),(k),()->()",
        class_name="WeightedOrderedLogistic",
        observed=flags.grades,
        dims="obligor",
    )
    model.set_total(observed, flags.log_likelihood(effects, cuts))


def _ratings(scores: Tensor, cuts: Tensor, weights: Tensor, size: Tensor) -> Tensor:
    return (pm.Logistic.dist(scores, 1, size=size)[..., None] > cuts).sum(axis=-1)


def _weighted_ratings(grades: Tensor, scores: Tensor, cuts: Tensor, weights: Tensor) -> Tensor:
    return weights * graph_of_log_chances(grades, scores, cuts.ravel())


def observe_counts(model: PDModel, probits: Tensor, sample: Sample, dim: str) -> None:
    """``defaults ~ Binomial(obligors, Φ(probits))``."""
    model.set_total(*probit.add_defaults(sample.obligors, sample.defaults, probits, dim))


def observe_moves(
    model: PDModel, tails: Tensor, dispersion: Tensor, counts: np.ndarray, kinds: np.ndarray
) -> None:
    """The overdispersed splits of `kernels.moves`. Each argument has a row for each cohort."""
    model.add_coord("cohort", length=len(counts))
    model.set_total(*moves.add_moves(counts, tails, dispersion, kinds))


def observe_pooled_moves(model: PDModel, probabilities: Tensor, counts: np.ndarray) -> None:
    """``moves ~ Multinomial(obligors, probabilities)``, by cohort."""
    model.add_coord("cohort", length=len(counts))
    obligors = pytensor.shared(counts.sum(axis=1))
    observed = pytensor.shared(counts)
    pm.Multinomial("moves", obligors, probabilities, observed=observed, dims=("cohort", "to"))
