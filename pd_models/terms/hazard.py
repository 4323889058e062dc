"""One way in which a loan can end, by default or by prepayment.

    logit hazard = intercept + Σ effect(feature) + effect(age) − sigma_period × factor[period]

The intercept and the effects are those of `Additive`, and the last part is a `PeriodEffect`. While
the effects' variances are learnt, the periods have a fixed correlation, 0.9 × 0.6 ** years apart.

That is the hazard of the period in which the features are known. Where they change within loans, a
`LaterHazard` gives those of the following periods.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.core.book import Book
from pd_models.core.paths import BookOdds, Scenario
from pd_models.core.predictors import ByCell, ByGroup, Linear, Repeated
from pd_models.core.views import Posterior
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
from pd_models.kernels.survival import Later, odds_of
from pd_models.kernels.whitening import HazardApproximation, typical_cycle
from pd_models.terms.additive import INTERCEPT_MEAN, Additive
from pd_models.terms.fading import LaterHazard
from pd_models.terms.period_effect import PeriodEffect

LATER = "later"  # PyMC puts "later::" before the names of that hazard's variables


@dataclass(frozen=True)
class Hazard(Record):
    additive: Additive  # its last term is the age's
    calendar: PeriodEffect | None
    cycle_sd: float  # a first estimate of sigma_period, which guides the sampler
    oldest: int  # the age past which its effect is flat
    later: LaterHazard | None = None

    @classmethod
    def learn(
        cls,
        spells: Spells,
        events: np.ndarray,
        period_effect: PeriodEffect | None,
        options: FeatureOptions,
        monotone: dict[str, str],
        changing: Sequence[str],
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
        additive = Additive(terms, bases, mode, monotone)
        later = None
        if changing and len(np.unique(events[spells.horizons > 0])) == 2:
            # An effect that is straight in the feature's own period is not so once it has moved.
            linear = [name for name in options.linear if name not in changing]
            later_options = options._replace(linear=linear)
            axes = [_learn_term(values, seen, later_options)[0] for values, seen in variables]
            later = LaterHazard.learn(axes, spells, events, period_effect, changing, linear)
        return cls(
            additive=additive,
            calendar=period_effect,
            cycle_sd=float(np.sqrt(fit.variances[-1])),
            oldest=int(spells.ages.max()),
            later=later,
        )

    def define(self, model: pm.Model, spells: Spells, events: np.ndarray) -> list[LogitTerm]:
        """Add the variables, and return the terms of the logit."""
        design = spells.design(self.additive.terms, dated=self.calendar is not None)
        outcomes = BinomialCounts.of(events)
        approximation = self._approximation(design, outcomes)

        moments = self.additive.moments(design, outcomes.shares)
        effects = self.additive.define(model, moments, approximation.terms)
        logit: list[LogitTerm] = [BySpell(design, effects)]
        if self.calendar:
            by_period = self.calendar.define(approximation.periods(effects))
            logit.append(Intercepts(by_period, Groups(spells.period_of_row, len(spells.times))))
        return logit

    def define_later(self, spells: Spells, events: np.ndarray) -> None:
        """Add the later periods' variables and their likelihood, if features change."""
        if self.later:
            with pm.Model(LATER) as inner:
                self.later.define(inner, spells, events, self.calendar)

    def _approximation(self, design: SpellDesign, outcomes: BinomialCounts) -> HazardApproximation:
        """It guides the sampler alone."""
        bases = list(self.additive.bases)
        if self.calendar:
            bases.append(self.cycle_sd * typical_cycle(self.calendar.times, self.calendar.per_year))
        return HazardApproximation(self.additive.mode, design, bases, INTERCEPT_MEAN, outcomes)

    def _of_features(self, posterior: Posterior, rows: pd.DataFrame) -> ByCell:
        """The intercept and the features' effects."""
        for axis in self.additive.axes[:-1]:
            warn_of_empty(columns.column(rows, axis.column))
        effects = self.additive.cell_draws(posterior)[: -self.additive.terms[-1].size]
        return ByCell.of_table(self.additive.terms[:-1], rows, effects.T)

    def _of_ages(self, effects: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """As [age, draw], from ``effects[cell, draw]`` whose last cells are the age's."""
        column = self.additive.axes[-1].column
        design = design_of(self.additive.terms[-1:], pd.DataFrame({column: ages}))
        return design.matrix @ effects[-design.size :]

    def predictor(self, posterior: Posterior, spells: Spells) -> Linear:
        """The logit without the period's effect."""
        of_features = self._of_features(posterior, spells.features)
        by_age = self._of_ages(self.additive.cell_draws(posterior), spells.ages.to_numpy())
        return Repeated(of_features, spells.spell_of_row) + ByGroup(spells.age_of_row, by_age)

    def odds(
        self,
        posterior: Posterior,
        book: Book,
        ages: np.ndarray,
        times: np.ndarray,
        scenario: Scenario,
    ) -> BookOdds:
        """Along one path of the factor for each draw, for loans from these ages and times on."""
        later = self._later(posterior, book, times, scenario)
        return BookOdds(
            logits=self._of_features(posterior, book.rows),
            by_age=self._by_age(self.additive.cell_draws(posterior)),
            by_period=self._by_period(posterior, times, scenario),
            ages=ages.astype(np.int64),
            times=times - times.min(),
            later=later,
        )

    def _later(
        self, posterior: Posterior, book: Book, times: np.ndarray, scenario: Scenario
    ) -> Later | None:
        if self.later is None:
            return None
        posterior = under(LATER, posterior)
        effects = self.later.effects(posterior, self.additive.monotone)
        design = self.later.design(book.rows)
        knots = self.later.horizon.knots.astype(np.int64)
        by_age = self._by_age(effects.age)
        # There is one economy, so this factor meets the same shocks as the first period's.
        by_period = self._by_period(posterior, times, scenario._replace(rng=deepcopy(scenario.rng)))
        by_period = by_period ** self.later.loadings[:, None, None]
        return Later(knots, design, effects.by_knot, by_age, by_period, book.feature_lags)

    def _by_age(self, effects: np.ndarray) -> np.ndarray:
        return odds_of(self._of_ages(effects, np.arange(self.oldest + 1)))

    def _by_period(self, posterior: Posterior, times: np.ndarray, scenario: Scenario) -> np.ndarray:
        """The odds as [period, draw], from the earliest of the ``times`` on."""
        start = scenario.start or Start(times.min())
        coming = np.arange(times.min(), times.max() + start.periods_touched(scenario.horizon))
        by_period = np.ones((len(coming), len(posterior["intercept"])))
        if self.calendar:
            by_period = odds_of(self.calendar.path(posterior, coming, scenario))
        if start.passed:  # each coming period lies partly in two of the calendar's
            by_period = (1 - start.passed) * by_period[:-1] + start.passed * by_period[1:]
        return by_period


def under(name: str, posterior: Posterior) -> Posterior:
    """The variables of the inner model of this name, without its prefix."""
    prefix = f"{name}::"
    return {
        variable.removeprefix(prefix): draws
        for variable, draws in posterior.items()
        if variable.startswith(prefix)
    }


def _learn_term(
    values: pd.Series, outcomes: BinomialCounts, options: FeatureOptions
) -> tuple[Axis, Components]:
    linear = values.name in options.linear
    axis = learn_axis(values, outcomes, options)
    if linear and isinstance(axis, Knots):
        axis = axis.straight(values)
    location = axis.locate(values)
    shares = cell_shares(axis, location, outcomes)
    if linear:
        return axis, plain_components(axis, shares, location, outcomes)
    return axis, components_of(axis, shares)
