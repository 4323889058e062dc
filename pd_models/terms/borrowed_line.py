"""An old model's score beside features that act in a straight line, as `terms.borrowed` says.

At no trust the coefficients have the prior Normal(0, 1.5 / √k) for each sd of k features, or the
usual one for weights of evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import linalg

from pd_models.core.schema import ObligorSchema
from pd_models.core.views import Effects, Logistic, Posterior
from pd_models.data import columns
from pd_models.data.errors import each_warning_once
from pd_models.data.records import Record
from pd_models.data.sample import Sample
from pd_models.features.axes import Steps
from pd_models.features.cells import Term, design_of, design_of_sample, spans
from pd_models.features.encoding import warn_of_empty
from pd_models.features.joined_axes import carried, joined_terms
from pd_models.kernels.logit_terms import Intercepts, Linear, LogitTerm
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.terms.borrowed import define_coefficients
from pd_models.terms.linear import usual_sds, woe_parts
from pd_models.terms.old_model import OldModel

_SD_OF_SCORE = 1.5


@dataclass(frozen=True)
class BorrowedLine(Record):
    """If every feature is a weight of evidence, the old model's terms have their bins too."""

    old: OldModel
    shares: np.ndarray  # of the population, in the cells of those terms
    woe: np.ndarray | None  # as [cell, feature], less its mean; None for other features

    @classmethod
    def learn(
        cls, old: OldModel, schema: ObligorSchema, sample: Sample, fixed: Sequence[str]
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
        return cls(old, design_of_sample(old.terms, sample).matrix.T @ population, woe)

    def _design(self, schema: ObligorSchema, sample: Sample) -> np.ndarray:
        """The old score, its errors, and the features in the units of their prior."""
        of_old = design_of_sample(self.old.terms, sample).matrix @ self.old.basis
        return np.hstack([of_old, schema.standardised(sample) * usual_sds(schema, _SD_OF_SCORE)])

    def guide(self, schema: ObligorSchema, sample: Sample) -> PenalisedLogit:
        """The logit in the directions of `borrowed.Coefficients`."""
        design = SparseDesign.of_dense(
            np.c_[self._design(schema, sample), np.ones(len(sample.table))]
        )
        return PenalisedLogit.of(design, [np.eye(design.size)], self.old.level + sample.offset)

    def define(self, model: pm.Model, schema: ObligorSchema, sample: Sample) -> list[LogitTerm]:
        """Add the variables. Returns the logit."""
        drawn = define_coefficients(model, self.old, self.guide(schema, sample), sample.outcomes)
        slopes = drawn.of_old_basis()
        at_centre = pytensor.shared(self.old.level) + drawn.shift
        at_zero = at_centre
        if drawn.own is not None:
            model.add_coord("feature", schema.encoder.names)
            per_unit = pytensor.shared(usual_sds(schema, _SD_OF_SCORE) / schema.scale)
            beta = pm.Deterministic("beta", per_unit * drawn.own, dims="feature")
            slopes = pt.concatenate([slopes, drawn.own])
            at_zero = at_centre - (beta * pytensor.shared(schema.centre)).sum()
        pm.Deterministic("intercept", at_zero)
        return [Intercepts(at_centre), Linear(self._design(schema, sample), slopes)]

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
            cells = design_of(self.old.terms, rows).matrix
        effects = self._old_effects(posterior)
        beta = _beta(posterior)
        return Logistic.of_terms(
            lambda part: cells[part] @ effects,
            lambda part: features[part] @ beta.T,
            lambda part: posterior["intercept"],
        )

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


def _beta(posterior: Posterior) -> np.ndarray:
    """A model without features has none."""
    return posterior.get("beta", np.zeros((len(posterior["intercept"]), 0)))
