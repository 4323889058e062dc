"""The hazard h periods ahead, for h of 1 or more, given today's features.

    logit hazard = intercept + effect(h) + Σ effect(today's feature, h) + slope(h) × overlap
                   + effect(age then) − loading(h) × sigma_period × factor[period then]

Every feature's effect may change with h: that of arrears fades, and that of a fixed score which
predicts arrears grows. It is linear in h between knots, and flat past the longest horizon seen.
`features.components` gives the priors, whose variances are learnt as those of `Additive` are, and
`features.overlap` the overlap. The factor is not that of the first period, whose hazard misses
whatever a bad economy does by way of the features. Those who default soon are mostly on their way
already, so the first horizons have loadings of their own, which are learnt and then held fixed.

The likelihood is that of the weighted pairs of `features.landmarks`. It enters the model as a
normal approximation, so that sampling costs the same however many pairs there are.

A monotone effect is the nearest one that keeps its direction, in each draw and at each knot of h,
whatever the overlap adds to it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import sparse
from scipy.special import expit

from pd_models.core.views import Posterior
from pd_models.data.records import Record
from pd_models.data.sample import BinomialCounts
from pd_models.features.axes import Axis, Knots, Location
from pd_models.features.cells import INTERCEPT, Term, assemble, cell_shares, locate, spans
from pd_models.features.components import (
    INTERCEPT_COMPONENTS,
    components_of,
    fading_components,
    level_by_horizon,
    plain_components,
    slope_by_horizon,
)
from pd_models.features.landmarks import Landmarks, horizon_axis
from pd_models.features.options import DIRECTIONS
from pd_models.features.overlap import Overlap
from pd_models.features.smoothing import EmpiricalBayesFit
from pd_models.features.spells import Spells
from pd_models.kernels.isotonic import nearest_rising
from pd_models.kernels.skyline import Skyline
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.kernels.whitening import HazardApproximation, typical_cycle
from pd_models.priors.standardised import StandardNormals
from pd_models.terms.additive import INTERCEPT_MEAN
from pd_models.terms.period_effect import PeriodEffect

_SETTLED_SD = 0.25  # of a change in the loans' logits
_LOADINGS = 4  # one from each of the first knots on; the last is 1
_LOADING_SD = 0.5  # of their prior, around 1
_TINY = 1e-12  # a band may have no pairs


class _Pairs(NamedTuple):
    """The landmarks of some histories, and where each pair lies on the axes."""

    axes: Sequence[Axis]  # the features', and then the age's
    locations: list[Location]
    horizons: np.ndarray
    periods: np.ndarray
    outcomes: BinomialCounts

    @classmethod
    def of(cls, axes: Sequence[Axis], spells: Spells, events: np.ndarray) -> "_Pairs":
        by_spell = [locate(axis, spells.features) for axis in axes[:-1]]
        pairs = Landmarks.of(spells, events, by_spell)
        locations = [location.of_rows(pairs.spell) for location in by_spell]
        locations.append(axes[-1].locate(spells.ages).of_rows(spells.age_of_row[pairs.row]))
        return cls(axes, locations, pairs.horizon, spells.period_of_row[pairs.row], pairs.outcomes)

    def shares(self, outcomes: BinomialCounts) -> list[np.ndarray]:
        return [cell_shares(*place, outcomes) for place in zip(self.axes, self.locations)]

    def design(self, horizon: Knots, overlap: Overlap | None = None) -> SparseDesign:
        """The cells of the `_terms`, and then the overlap's slopes."""
        *of_features, of_age = self.locations
        ahead = horizon.locate(pd.Series(self.horizons))
        locations = [[], [ahead], *([ahead, own] for own in of_features), [of_age]]
        design = assemble(_terms(self.axes, horizon), locations, len(self.horizons))
        if overlap:
            by_horizon = assemble([Term([horizon])], [[ahead]], len(self.horizons))
            design = design.beside(by_horizon.times(overlap.of(of_features)))
        return design

    def bands(self, horizon: Knots) -> np.ndarray:
        """Each pair's position among the loadings."""
        return np.searchsorted(horizon.knots[:_LOADINGS], self.horizons, side="right") - 1


def _terms(axes: Sequence[Axis], horizon: Knots) -> list[Term]:
    *of_features, of_age = axes
    grids = [Term([horizon, axis]) for axis in of_features]
    return [INTERCEPT, Term([horizon]), *grids, Term([of_age])]


class LaterEffects(NamedTuple):
    """The draws of the effects, at the horizon's knots."""

    level: np.ndarray  # as [knot, 1, draw], with the intercept
    features: list[np.ndarray]  # each as [knot, cell, draw]
    slope: np.ndarray  # of the overlap, as [knot, 1, draw]
    age: np.ndarray  # as [cell, draw]

    @property
    def by_knot(self) -> np.ndarray:
        """All but the age's, as [knot, cell, draw]."""
        return np.concatenate([self.level, *self.features, self.slope], axis=1)


@dataclass(frozen=True)
class LaterHazard(Record):
    axes: list[Axis]  # the features', and then the age's
    shares: list[np.ndarray]  # of the pairs in each axis's cells; half are those with the event
    horizon: Knots
    overlap: Overlap
    bases: list[np.ndarray]  # by term, and last the overlap's: the effects are ``basis @ z``
    mode: np.ndarray  # of z
    cycle_sd: float  # a first estimate of sigma_period
    loadings: np.ndarray  # on the periods' effects, from each of the first knots on

    @classmethod
    def learn(
        cls,
        axes: list[Axis],
        spells: Spells,
        events: np.ndarray,
        calendar: PeriodEffect | None,
        changing: Collection[str],
        linear: Collection[str],
    ) -> "LaterHazard":
        pairs = _Pairs.of(axes, spells, events)
        outcomes = pairs.outcomes
        horizon = horizon_axis(spells.horizons.max())
        # Events and survivors count alike, so that a rare state such as arrears is not overlooked.
        balanced = BinomialCounts(outcomes.defaults, outcomes.balanced(outcomes.rate))
        shares = pairs.shares(balanced)
        components = [INTERCEPT_COMPONENTS, level_by_horizon(horizon)]
        for axis, location, seen in zip(axes, pairs.locations, shares):
            if axis.column in linear:
                own = plain_components(axis, seen, location, balanced)
            else:
                own = components_of(axis, seen)
            components.append(own if axis is axes[-1] else fading_components(own, seen, horizon))
        first = EmpiricalBayesFit.learn(pairs.design(horizon), components, outcomes, INTERCEPT_MEAN)

        cells = first.logit.basis @ first.mode
        grids = [cells[own] for own in spans(_terms(axes, horizon))[2:-1]]
        overlap = Overlap.learn(
            effects=[_by_knot(grid[:, None], horizon)[..., 0] for grid in grids],
            shares=shares,
            changes=[axis.column in changing for axis in axes],
        )
        components = [*components, slope_by_horizon(horizon)]
        terms = len(components)
        design = pairs.design(horizon, overlap)
        if calendar:
            components.append({"period": typical_cycle(calendar.times, calendar.per_year)})
            design = design.beside(SparseDesign.dummies(pairs.periods, len(calendar.times)))
        fit = EmpiricalBayesFit.learn(design, components, outcomes, INTERCEPT_MEAN, first)
        cycle_sd = float(np.sqrt(fit.variances[-1]))
        loadings = np.ones(1)
        if calendar and len(horizon.knots) > 1:
            loadings = _learn_loadings(fit, pairs, pairs.bands(horizon))
        bases, mode = fit.standardised(outcomes).of_first(terms)
        return cls(axes, shares, horizon, overlap, bases, mode, cycle_sd, loadings)

    @property
    def longest(self) -> int:
        """The horizon past which the features' effects are flat."""
        return int(self.horizon.knots[-1])

    @property
    def is_still_fading(self) -> bool:
        """Whether the features' effects moved much over the later half of the horizons seen."""
        knots = self.horizon.knots
        if len(knots) < 3:  # too few to tell
            return True
        halfway = np.abs(knots[:-1] - self.longest / 2).argmin()
        at_mode = self.effects({"z": self.mode[None], "intercept": np.zeros(1)}, {})
        variance = 0.0
        for effects, shares in zip(at_mode.features, self.shares):
            change = effects[-1, :, 0] - effects[halfway, :, 0]
            variance += shares @ (change - shares @ change) ** 2
        return variance > _SETTLED_SD**2

    def define(
        self, model: pm.Model, spells: Spells, events: np.ndarray, calendar: PeriodEffect | None
    ) -> None:
        """Add the variables, and the pairs' likelihood."""
        approximation = self._approximation(_Pairs.of(self.axes, spells, events), calendar)
        direction, score = map(model.name_for, ["direction", "score_direction"])
        model.add_coord(direction, length=len(self.mode))
        z = StandardNormals("z", approximation.terms.mode, approximation.terms.root, dims=direction)
        effects = Skyline(*self.bases) @ z
        intercept = pm.Deterministic("intercept", INTERCEPT_MEAN + effects[0])
        unknowns = z
        if calendar:
            by_period = approximation.periods(pt.set_subtensor(effects[0], intercept))
            unknowns = pt.concatenate([z, calendar.define(by_period)])
        root, centre = approximation.as_observation()
        model.add_coord(score, length=len(centre))
        # Zeros are observed, since draws are matched to a model by its observations' exact values.
        misfit = Skyline(root) @ unknowns - pytensor.shared(centre)
        zeros = np.zeros(len(centre))
        pm.Normal("score", misfit, 1, observed=zeros, dims=score)

    def _approximation(self, pairs: _Pairs, calendar: PeriodEffect | None) -> HazardApproximation:
        bases = list(self.bases)
        design = pairs.design(self.horizon, self.overlap)
        if calendar:
            bases.append(self.cycle_sd * typical_cycle(calendar.times, calendar.per_year))
            periods = SparseDesign.dummies(pairs.periods, len(calendar.times))
            design = design.beside(periods.times(self.loadings[pairs.bands(self.horizon)]))
        return HazardApproximation.unbiased(
            self.mode, design, bases, INTERCEPT_MEAN, pairs.outcomes
        )

    def effects(self, posterior: Posterior, monotone: Mapping[str, str]) -> LaterEffects:
        ends = np.cumsum([basis.shape[1] for basis in self.bases])
        normals = np.split(posterior["z"].T, ends[:-1])
        _, level, *grids, of_age, slope = map(np.matmul, self.bases, normals)
        by_axis = [*(_by_knot(grid, self.horizon) for grid in grids), of_age]
        slope = _by_knot(slope, self.horizon)
        for number, (axis, effects, shares) in enumerate(zip(self.axes, by_axis, self.shares)):
            if axis.column in monotone:
                sign = DIRECTIONS[monotone[axis.column]]
                ordered = effects[..., : len(axis.ranks), :]
                least = 0 if axis is self.axes[-1] else self._least_rise(number, sign * slope)
                rising = nearest_rising(sign * ordered - least, shares[: len(axis.ranks)])
                ordered[:] = sign * (least + rising)
        return LaterEffects(
            level=posterior["intercept"] + _by_knot(level, self.horizon),
            features=by_axis[:-1],
            slope=slope,
            age=of_age,
        )

    def _least_rise(self, feature: int, slope: np.ndarray) -> np.ndarray:
        """As [knot, cell, draw]: an effect that rises as much as the overlap can ever fall."""
        extremes = self.overlap.extremes(feature)[:, : len(self.axes[feature].ranks)]
        steps = np.diff(extremes, prepend=extremes[:, :1])
        falls = np.maximum(-slope * steps.min(axis=0)[:, None], -slope * steps.max(axis=0)[:, None])
        return falls.cumsum(axis=1)

    def design(self, loans: pd.DataFrame) -> sparse.csr_array:
        """Times `LaterEffects.by_knot`, it gives the logits less the age's and period's effects."""
        axes = self.axes[:-1]
        locations = [locate(axis, loans) for axis in axes]
        terms = [INTERCEPT, *(Term([axis]) for axis in axes)]
        design = assemble(terms, [[], *([own] for own in locations)], len(loans))
        overlap = assemble([INTERCEPT], [[]], len(loans)).times(self.overlap.of(locations))
        return design.beside(overlap).matrix


def _learn_loadings(fit: EmpiricalBayesFit, pairs: _Pairs, bands: np.ndarray) -> np.ndarray:
    """From a ``fit`` whose last term is the periods', with a loading of 1 in every band.

    One Newton step gives each band's slope on those effects. Its ratio to the last band's is then
    shrunk towards 1.
    """
    defaults, obligors = pairs.outcomes
    pds = expit(fit.logit.logits(fit.mode))
    weights = obligors * pds * (1 - pds)
    cycle = (fit.blocks[-1] @ fit.mode[fit.directions_by_term[-1]])[pairs.periods]
    cycle -= (np.bincount(bands, weights * cycle) / (np.bincount(bands, weights) + _TINY))[bands]
    information = np.bincount(bands, weights * cycle**2) + _TINY
    slopes = 1 + np.bincount(bands, (defaults - obligors * pds) * cycle) / information
    reference = max(slopes[-1], 1)  # the effects were shrunk, so a lower slope is noise
    # Every band sees nearly all outcomes, although it has only a share of their weight.
    shares = (np.bincount(bands, weights) + _TINY) / weights.sum()
    variances = shares / (information * reference**2)
    credibility = _LOADING_SD**2 / (_LOADING_SD**2 + variances)
    return np.maximum(1 + credibility * (slopes - slopes[-1]) / reference, 0)


def _by_knot(effects: np.ndarray, horizon: Knots) -> np.ndarray:
    """From a term's [cell, draw], of which the horizon is the first axis, to [knot, cell, draw]."""
    grid = effects.reshape(len(horizon.labels), -1, effects.shape[1])
    return grid[: len(horizon.knots)]  # without the cell for gaps, which a horizon never has
