"""An intercept, and an effect for each feature and for a few pairs.

A term has an effect for each of its cells, which are a number's knots, a category's levels, or a
pair's grid. Special codes and gaps have cells of their own. The knots are up to 17 quantiles, for
which defaulters and survivors weigh the same in total, and 5, 9 or all in a pair. Categories with
under 5 rows, or beyond the commonest 100 (8 in a pair), share a cell. A row's effect is its cell's.
Between knots it is linear in the feature's value, or bilinear for a pair, and beyond them is flat.

The intercept has the prior Normal(−3, 3). Each term's effects are a sum of normal parts:

    a number    a line, √12 × (r − mean r) in the knots' ranks r, which run from 0 to 1
                + 1.5 × a random walk over the knots, less its own mean and line, whose steps
                  have the variance 6 Δr + 0.05
                + a dummy for each code
    a category  a dummy for each level
    a pair      products of its two features' parts, as `features.pair_grids` says
    a sector    a dummy for each sector
    `linear=`   a line with sd 3 for each sd of the feature, and dummies with sd 3, or 0.9 for a
                cell that has no rows. A number that has `edges=` gets dummies alone.

The features' parts are centred to average zero over the rows. `features.components` gives their
matrices. Each part but the last is scaled by a variance that approximately maximises the marginal
likelihood, pooled with the others of its kind and shrunk if the feature seems not to matter, as
`features.smoothing` says. Those variances are then held, and directions that could hardly move a
logit are dropped. So term j has the fixed prior ``Normal(0, bases[j] @ bases[j].T)``, sampled as

    z ~ Normal(0, 1)
    effect[cells of term j] = bases[j] @ z[columns of term j]
    intercept = −3 + 3 z[0]

A monotone feature's effects are then lifted to keep their direction, as `terms.monotone` says.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.core.predictors import ByCell, ByGroup, Linear
from pd_models.core.views import Effects, Posterior
from pd_models.data import columns
from pd_models.data.records import Record
from pd_models.features.axes import Axis, has_categories
from pd_models.features.cells import (
    Term,
    spans,
)
from pd_models.features.encoding import warn_of_empty
from pd_models.kernels.penalised_logit import AnyDesign, term_moments
from pd_models.kernels.skyline import Skyline
from pd_models.kernels.whitening import Whitening
from pd_models.priors.standardised import StandardNormals
from pd_models.terms.monotone import constrained

INTERCEPT_MEAN = -3.0


def _importance(effect: Tensor, covariances: Sequence[np.ndarray]) -> Tensor:
    """The sd of each term's effect over rows in which its cells have these covariances."""
    # Where all rows share a cell, rounding would pass for a variance that never converges.
    covariances = [block * (np.abs(block).max() > 1e-12) for block in covariances]
    products = effect * (Skyline(*covariances) @ effect)
    by_term = Skyline(*(np.ones((1, len(block))) for block in covariances))
    return pt.sqrt(pt.maximum(by_term @ products, 0))


@dataclass(frozen=True)
class Additive(Record):
    terms: list[Term]  # the first is the intercept
    bases: list[np.ndarray]
    mode: np.ndarray  # of z before any constraint, which guides the sampler
    monotone: dict[str, str]
    shares: np.ndarray | None = None  # of the population, by cell; an older fit lacks them
    left_out: Sequence[str] = ()  # the features that `max_features` had no room for
    intercept_mean: float = INTERCEPT_MEAN

    def moments(self, design: AnyDesign, shares: np.ndarray) -> list[np.ndarray]:
        """For each term, the mean of ``x xᵀ`` over its part x of rows that have these shares."""
        return term_moments(design, spans(self.terms), shares)

    def define(self, model: pm.Model, moments: list[np.ndarray], whitening: Whitening) -> Tensor:
        """Add the variables. Returns the effects of all cells, of which the first is the intercept.

        The ``moments`` are those of the fitted rows. The ``whitening`` guides the sampler alone.
        """
        direction = model.name_for("direction")
        model.add_coord(direction, length=len(self.mode))
        z = StandardNormals("z", whitening.mode, whitening.root, dims=direction)  # Normal(0, 1)
        return self.define_effects(model, moments, z)

    def define_effects(self, model: pm.Model, moments: list[np.ndarray], z: Tensor) -> Tensor:
        """The same, for a model that samples z together with standard normals of its own."""
        return self.define_cells(model, moments, Skyline(*self.bases) @ z)

    def define_cells(self, model: pm.Model, moments: list[np.ndarray], effects: Tensor) -> Tensor:
        """The same, from the ``effects`` of all cells before any constraint."""
        term, cell = map(model.name_for, ["term", "cell"])
        labels = [f"{own.name}: {label}" for own in self.terms[1:] for label in own.labels]
        model.add_coords({term: [own.name for own in self.terms[1:]], cell: labels})

        shares = [block.sum(axis=0) for block in moments]  # since each x adds up to 1
        effects = constrained(effects, self.terms, self.bases, np.hstack(shares), self.monotone)
        intercept = pm.Deterministic("intercept", self.intercept_mean + effects[0])
        effect = pm.Deterministic("effect", effects[1:], dims=cell)
        covariances = [block - np.outer(own, own) for block, own in zip(moments, shares)]
        pm.Deterministic("importance", _importance(effect, covariances[1:]), dims=term)
        return pt.set_subtensor(effects[0], intercept)  # all effects, with the first replaced

    @property
    def axes(self) -> list[Axis]:
        """Those of the single features."""
        return [term.axes[0] for term in self.terms if len(term.axes) == 1]

    @property
    def label_columns(self) -> list[str]:
        return [axis.column for axis in self.axes if has_categories(axis)]

    def describe(self) -> dict[str, str]:
        pairs = [term.name for term in self.terms if len(term.axes) == 2]
        lines = {
            "features": ", ".join(str(axis.column) for axis in self.axes),
            "pairs": ", ".join(pairs) or "none",
        }
        if self.left_out:
            lines["left out"] = ", ".join(map(str, self.left_out))
        if self.monotone:
            lines["monotone"] = ", ".join(f"{name} {way}" for name, way in self.monotone.items())
        lines["intercept"] = f"Normal(mu={self.intercept_mean:g}, sigma=3), at average effects"
        lines["effects"] = "normal, with each term's variances learnt from the rows and then held"
        return lines

    def cell_draws(self, posterior: Posterior) -> np.ndarray:
        """As [cell, draw]."""
        return np.ascontiguousarray(np.vstack([posterior["intercept"], posterior["effect"].T]))

    def predictor(self, posterior: Posterior, rows: pd.DataFrame) -> Linear:
        for axis in self.axes if len(rows) > 1 else []:  # one row's gap is no empty column
            warn_of_empty(columns.column(rows, axis.column))
        effects = ByCell.of_table(self.terms[1:], rows, posterior["effect"])
        return effects + ByGroup.constant(posterior["intercept"], len(rows))

    def effects(self, posterior: Posterior) -> Effects:
        importance = posterior["importance"].mean(axis=0)
        shares = None if self.shares is None else self.shares[1:]
        base = posterior["intercept"]
        return Effects.by_cell(base, self.terms[1:], posterior["effect"], importance, shares)
