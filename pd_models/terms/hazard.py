"""One way in which a loan can end, by default or by prepayment.

    logit hazard = intercept + Σ effect(feature) + effect(age) − sigma_period × factor[period]

The intercept and the effects are those of `Additive`, and the last part is a `PeriodEffect`. While
the effects' variances are learnt, the periods have a fixed correlation, 0.9 × 0.6 ** years apart.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.core.paths import Scenario
from pd_models.core.views import Posterior, Predictor
from pd_models.data import columns
from pd_models.data.records import Record
from pd_models.data.reporting_dates import Start
from pd_models.data.sample import BinomialCounts
from pd_models.features.axes import Axis, Knots, learn_axis
from pd_models.features.cells import INTERCEPT, Term, cell_shares, design_of
from pd_models.features.components import (
    INTERCEPT_COMPONENTS,
    Components,
    components_of,
    plain_components,
)
from pd_models.features.encoding import warn_of_empty
from pd_models.features.options import FeatureOptions
from pd_models.features.smoothing import EmpiricalBayesFit
from pd_models.features.spells import Spells
from pd_models.kernels.logit_terms import BySpell, Groups, Intercepts, LogitTerm
from pd_models.kernels.spell_logit import SpellDesign
from pd_models.kernels.survival import Odds
from pd_models.kernels.whitening import HazardApproximation, typical_cycle
from pd_models.terms.additive import INTERCEPT_MEAN, Additive
from pd_models.terms.period_effect import PeriodEffect

_LARGEST_LOGIT = 200.0  # three such odds can be multiplied


@dataclass(frozen=True)
class Hazard(Record):
    additive: Additive  # its last term is the age's
    calendar: PeriodEffect | None
    cycle_sd: float  # a first estimate of sigma_period, which guides the sampler
    oldest: int  # the age past which its effect is flat

    @classmethod
    def learn(
        cls,
        spells: Spells,
        events: np.ndarray,
        period_effect: PeriodEffect | None,
        options: FeatureOptions,
        monotone: dict[str, str],
    ) -> "Hazard":
        outcomes = BinomialCounts.of(events)
        by_spell = spells.by_spell(outcomes)
        variables = [(values, by_spell) for _, values in spells.features.items()]
        variables.append((spells.ages, spells.by_age(outcomes)))
        terms = [INTERCEPT]
        components = [INTERCEPT_COMPONENTS]
        for values, seen in variables:
            axis, own = _learn_term(values, seen, options)
            terms.append(Term([axis]))
            components.append(own)
        if period_effect:  # so that good and bad periods are not taken for effects of age
            components.append({"period": typical_cycle(spells.times, period_effect.per_year)})

        design = spells.design(terms, dated=period_effect is not None)
        fit = EmpiricalBayesFit.learn(design, components, outcomes, INTERCEPT_MEAN)
        bases, mode = fit.standardised(outcomes).of_first(len(terms))
        return cls(
            additive=Additive(terms, bases, mode, monotone),
            calendar=period_effect,
            cycle_sd=float(np.sqrt(fit.variances[-1])),
            oldest=int(spells.ages.max()),
        )

    def define(self, model: pm.Model, spells: Spells, events: np.ndarray) -> list[LogitTerm]:
        """Add the variables, and return the terms of the logit."""
        design = spells.design(self.additive.terms, dated=self.calendar is not None)
        outcomes = BinomialCounts.of(events)
        approximation = self._approximation(design, outcomes)

        effects = self.additive.define(model, design.gram(outcomes.shares), approximation.terms)
        logit: list[LogitTerm] = [BySpell(design, effects)]
        if self.calendar:
            by_period = self.calendar.define(approximation.periods(effects))
            logit.append(Intercepts(by_period, Groups(spells.period_of_row, len(spells.times))))
        return logit

    def _approximation(self, design: SpellDesign, outcomes: BinomialCounts) -> HazardApproximation:
        """It guides the sampler alone."""
        bases = list(self.additive.bases)
        if self.calendar:
            bases.append(self.cycle_sd * typical_cycle(self.calendar.times, self.calendar.per_year))
        return HazardApproximation(self.additive.mode, design, bases, INTERCEPT_MEAN, outcomes)

    def _of_features(self, posterior: Posterior, rows: pd.DataFrame) -> Callable[..., np.ndarray]:
        """The intercept and the features' effects, as [row, draw], for any choice of the rows."""
        for axis in self.additive.axes[:-1]:
            warn_of_empty(columns.column(rows, axis.column))
        design = design_of(self.additive.terms[:-1], rows)
        effects = self.additive.cell_draws(posterior)[: design.size]
        return lambda chosen: design.matrix[chosen] @ effects

    def _of_ages(self, posterior: Posterior, ages: np.ndarray) -> np.ndarray:
        """As [age, draw]."""
        column = self.additive.axes[-1].column
        design = design_of(self.additive.terms[-1:], pd.DataFrame({column: ages}))
        return design.matrix @ self.additive.cell_draws(posterior)[-design.size :]

    def predictor(self, posterior: Posterior, spells: Spells) -> Predictor:
        """The logit without the period's effect."""
        of_features = self._of_features(posterior, spells.features)
        by_age = self._of_ages(posterior, spells.ages.to_numpy())

        def logits(part: slice) -> np.ndarray:
            distinct, of_row = np.unique(spells.spell_of_row[part], return_inverse=True)
            return of_features(distinct)[of_row] + by_age[spells.age_of_row[part]]

        return logits

    def odds(
        self,
        posterior: Posterior,
        loans: pd.DataFrame,
        ages: np.ndarray,
        times: np.ndarray,
        scenario: Scenario,
    ) -> Callable[[np.ndarray], Odds]:
        """Along one path of the factor for each draw, for loans from these ages and times on."""
        of_features = self._of_features(posterior, loans)
        by_age = _odds(self._of_ages(posterior, np.arange(self.oldest + 1)))
        start = scenario.start or Start(times.min())
        coming = np.arange(times.min(), times.max() + start.periods_touched(scenario.horizon))
        by_period = np.ones((len(coming), by_age.shape[1]))
        if self.calendar:
            by_period = _odds(self.calendar.path(posterior, coming, scenario))
        if start.passed:  # each coming period lies partly in two of the calendar's
            by_period = (1 - start.passed) * by_period[:-1] + start.passed * by_period[1:]
        first_ages = ages.astype(np.int64)
        first_periods = times - times.min()
        return lambda rows: Odds(
            _odds(of_features(rows)), by_age, by_period, first_ages[rows], first_periods[rows]
        )


def _learn_term(
    values: pd.Series, outcomes: BinomialCounts, options: FeatureOptions
) -> tuple[Axis, Components]:
    linear = values.name in options.linear
    axis = learn_axis(values, outcomes, options)
    if linear and isinstance(axis, Knots):
        axis = axis.straight(values)
    shares = cell_shares(axis, axis.locate(values), outcomes)
    if linear:
        return axis, plain_components(axis, shares, values, outcomes)
    return axis, components_of(axis, shares)


def _odds(logits: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.exp(np.minimum(logits, _LARGEST_LOGIT)))
