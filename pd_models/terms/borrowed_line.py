"""An old model's score beside features that act in a straight line, as `terms.borrowed` says.

At no trust, k coefficients each have the prior Normal(0, 1.5 / √k) for an sd of their feature, or
Normal(0, 1.7 / √k) for a unit of weight of evidence. The likelihood sees weights of evidence as
`features.cross_fitting` gives them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import linalg

from pd_models.core.predictors import ByCell, ByGroup, Logistic, Slopes
from pd_models.core.schema import ObligorSchema
from pd_models.core.views import Effects, Posterior
from pd_models.data import columns
from pd_models.data.errors import each_warning_once
from pd_models.data.records import Record
from pd_models.data.sample import Sample
from pd_models.features.axes import Steps
from pd_models.features.cells import Term, design_of_sample, spans
from pd_models.features.column_encoders import Woe
from pd_models.features.cross_fitting import CrossFitted
from pd_models.features.encoding import Encoder, warn_of_empty
from pd_models.features.joined_axes import carried, joined_terms
from pd_models.kernels.logit_terms import Intercepts, Linear, LogitTerm
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.terms.borrowed import define_coefficients
from pd_models.terms.linear import woe_parts
from pd_models.terms.old_model import OldModel


@dataclass(frozen=True)
class BorrowedLine(Record):
    """If every feature is a weight of evidence, the old model's terms have their bins too."""

    old: OldModel
    shares: np.ndarray  # of the population, in the cells of those terms
    woe: np.ndarray | None  # as [cell, feature], less its mean; None for other features
    cross_fitted: CrossFitted | None  # if any feature is a weight of evidence

    @classmethod
    def learn(
        cls,
        old: OldModel,
        schema: ObligorSchema,
        sample: Sample,
        learn_encoder: Callable[[Sample], Encoder],
        fixed: Sequence[str],
    ) -> Self:
        """The features that are ``fixed`` keep the bins that the user gave them."""
        parts = woe_parts(schema.encoder)
        woe = None
        if len(parts) == len(schema.encoder.parts):
            own = [Term([Steps(part)]) for part in parts]
            old = old.on(joined_terms(own, old.terms, fixed), sample)
            centred = [np.c_[part.woe - mean] for part, mean in zip(parts, schema.centre)]
            woe = linalg.block_diag(*carried(centred, own, old.terms, sample))
        population = sample.population / sample.population.sum()
        shares = design_of_sample(old.terms, sample).matrix.T @ population
        cross_fitted = None
        if parts:
            cross_fitted = CrossFitted.learn(learn_encoder, _keys(old, schema, sample), sample)
        return cls(old, shares, woe, cross_fitted)

    def design(self, schema: ObligorSchema, sample: Sample) -> np.ndarray:
        """The old score, its errors, and the centred features in the units of their prior."""
        of_old = design_of_sample(self.old.terms, sample).matrix @ self.old.basis
        if self.cross_fitted:
            features = self.cross_fitted.centred(_keys(self.old, schema, sample), sample)
        else:
            features = sample.encoded(Encoder.transform, schema.encoder) - schema.centre
        return np.hstack([of_old, features * _prior_sds(schema)])

    def guide(self, x: np.ndarray, sample: Sample) -> PenalisedLogit:
        """The logit of that design, in the directions of `borrowed.Coefficients`."""
        design = SparseDesign.of_dense(np.c_[x, np.ones(len(x))])
        return PenalisedLogit.of(design, [np.eye(design.size)], self.old.level + sample.offset)

    def define(self, model: pm.Model, schema: ObligorSchema, sample: Sample) -> list[LogitTerm]:
        """Add the variables. Returns the logit."""
        x = self.design(schema, sample)
        outcomes = schema.discounted(sample).outcomes
        drawn = define_coefficients(model, self.old, self.guide(x, sample), outcomes)
        slopes = drawn.of_old_basis()
        at_centre = pytensor.shared(self.old.level) + drawn.shift
        at_zero = at_centre
        if drawn.own is not None:
            model.add_coord("feature", schema.encoder.names)
            per_unit = pytensor.shared(_prior_sds(schema))
            beta = pm.Deterministic("beta", per_unit * drawn.own, dims="feature")
            slopes = pt.concatenate([slopes, drawn.own])
            at_zero = at_centre - (beta * pytensor.shared(schema.centre)).sum()
        pm.Deterministic("intercept", at_zero)
        return [Intercepts(at_centre), Linear(x, slopes)]

    def _old_effects(self, posterior: Posterior) -> np.ndarray:
        """As [cell, draw]."""
        return self.old.basis @ np.vstack([posterior["prior_slope"], posterior["old_error"].T])

    def predictor(
        self, schema: ObligorSchema, posterior: Posterior, rows: pd.DataFrame
    ) -> Logistic:
        with each_warning_once():
            features = schema.encoder.transform(rows)
            for axis in self.old.axes:
                warn_of_empty(columns.column(rows, axis.column))
            old = ByCell.of_table(self.old.terms, rows, self._old_effects(posterior).T)
        intercept = ByGroup.constant(posterior["intercept"], len(rows))
        return Logistic(old + Slopes.common(features, _beta(posterior)) + intercept)

    def effects(self, schema: ObligorSchema, posterior: Posterior) -> Effects | None:
        """One table for each feature of either model, if all own ones are weights of evidence."""
        if self.woe is None:
            return None
        beta = _beta(posterior)
        effects = (self._old_effects(posterior) + self.woe @ beta.T).T
        base = posterior["intercept"] + beta @ schema.centre
        terms = self.old.terms
        sds = [np.sqrt(effects[:, cells] ** 2 @ self.shares[cells]) for cells in spans(terms)]
        return Effects.by_cell(base, terms, effects, np.mean(sds, axis=1), self.shares)


def _prior_sds(schema: ObligorSchema) -> np.ndarray:
    """At no trust, for a unit of each encoded feature."""
    is_woe = [isinstance(part, Woe) for part in schema.encoder.parts for _ in part.names]
    return np.where(is_woe, 1.7, 1.5 / schema.scale) / np.sqrt(max(len(is_woe), 1))


def _keys(old: OldModel, schema: ObligorSchema, sample: Sample) -> np.ndarray:
    """The old score, which folds should share evenly, nudged so that unlike rows do not tie."""
    features = sample.encoded(Encoder.transform, schema.encoder) * _prior_sds(schema)
    nudges = 0.01 * features @ np.cos(np.arange(features.shape[1]))
    return design_of_sample(old.terms, sample).matrix @ old.effects + nudges


def _beta(posterior: Posterior) -> np.ndarray:
    """A model without features has none."""
    return posterior.get("beta", np.zeros((len(posterior["intercept"]), 0)))
