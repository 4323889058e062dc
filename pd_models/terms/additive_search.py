"""What `additive_logit` learns before it samples: features, knots, variances and pairs."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pd_models.core.borrowing import TYPICAL_VARIANCE
from pd_models.data import columns
from pd_models.data.errors import InputError, check_count, collecting_warnings, warn
from pd_models.data.sample import BinomialCounts, Sample
from pd_models.features.axes import Axis, Steps, learn_axis
from pd_models.features.cautions import contradicted_direction
from pd_models.features.cells import INTERCEPT, Term, cell_shares, design_of_sample, locate, spans
from pd_models.features.components import INTERCEPT_COMPONENTS, Components, components_of
from pd_models.features.design_effects import DesignEffects, TermColumns
from pd_models.features.folds import as_independent
from pd_models.features.joined_axes import carried, joined_terms
from pd_models.features.options import FeatureOptions, feature_named
from pd_models.features.pair_grids import Sides
from pd_models.features.pairs import PairSearch
from pd_models.features.selection import next_size, weakest_features
from pd_models.features.smoothing import EmpiricalBayesFit
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.kernels.sparse_logit import MANY_ROWS
from pd_models.kernels.threads import in_waves
from pd_models.terms.additive import INTERCEPT_MEAN, Additive
from pd_models.terms.old_model import OldModel

_MOST_SECTORS = 2000
_FEW_DEFAULTS = 30  # at which half of the own effects' variances is even, beside a prior
_LEAST_INFORMATION = 25.0  # keeps what matters to an interval, though few defaults cannot learn it
Interactions = str | int | Sequence[tuple[str, str]]


class WantedPairs(NamedTuple):
    named: list[tuple[Hashable, Hashable]]
    to_find: int | None  # None for as many as help

    @classmethod
    def of(cls, given: Any, features: Sequence[pd.Series]) -> "WantedPairs":
        if isinstance(given, str) and given == "auto":
            return cls([], None)
        if isinstance(given, Integral):
            return cls([], check_count("interactions", given, 0))
        usage = "interactions must be 'auto', a number, or a list of pairs such as "
        usage += "[('age', 'income')]"
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"{usage}, not {given!r}.")
        pairs = {}
        for pair in given:
            if np.shape(pair) != (2,):
                raise InputError(f"{usage}, and {pair!r} is no pair.")
            one, other = (feature_named("interactions", name, features).name for name in pair)
            if one == other or frozenset([one, other]) in pairs:
                raise InputError(f"interactions names a feature or a pair twice, in {pair!r}.")
            pairs[frozenset([one, other])] = one, other
        return cls(list(pairs.values()), 0)

    @property
    def features(self) -> set[Hashable]:
        return {name for pair in self.named for name in pair}


@dataclass(frozen=True)
class AdditiveSearch:
    """One stage of the search. The terms are the intercept, the features, any sector, and pairs."""

    observed: Sample
    sample: Sample  # the same, discounted for repeated borrowers
    features: list[pd.Series]
    terms: list[Term]
    fit: EmpiricalBayesFit

    @classmethod
    def start(
        cls,
        observed: Sample,
        sample: Sample,
        features: Sequence[pd.Series],
        options: FeatureOptions,
        sector: pd.Series | None,
    ) -> Self:
        terms, components = single_terms(observed, sample, features, options, sector)
        return cls(observed, sample, list(features), terms, _fitted(sample, terms, components))

    @property
    def axes(self) -> list[Axis]:
        """Those of the features."""
        return [term.axes[0] for term in self.terms[1 : 1 + len(self.features)]]

    def rediscounted(self) -> Self:
        """Under the design effect that is left, once the features explain what they can."""
        effects = self.design_effects()
        if effects is None:
            return self
        sample = self.observed.discounted(effects.overall)
        if np.allclose(sample.outcomes.obligors, self.sample.outcomes.obligors, rtol=0.05):
            return self
        fit = _fitted(sample, self.terms, self.fit.components, start=self.fit)
        return replace(self, sample=sample, fit=fit)

    def shortened(self, most: int, pairs: WantedPairs) -> Self:
        """With ``most`` features at the most. A feature's worth includes that of its pairs."""
        if len(pairs.features) > most:
            raise InputError(
                f"interactions names {len(pairs.features)} features, which is more than "
                "max_features."
            )
        size = len(self.features)
        if size <= most:
            return self
        with collecting_warnings():  # these pairs are not the card's
            paired = self.with_pairs(pairs)
        terms_of = {
            axis.column: [i for i, term in enumerate(paired.terms) if axis.column in term.columns]
            for axis in self.axes
            if axis.column not in pairs.features
        }
        count = size - next_size(size, most)
        dropped = weakest_features(paired.fit, self.sample.outcomes, terms_of, count)
        return self._without(set(dropped)).shortened(most, pairs)

    def _without(self, dropped: set[str]) -> Self:
        kept = [i for i, term in enumerate(self.terms) if dropped.isdisjoint(term.columns)]
        terms = [self.terms[i] for i in kept]
        return replace(
            self,
            features=[values for values in self.features if values.name not in dropped],
            terms=terms,
            fit=_fitted(self.sample, terms, [self.fit.components[i] for i in kept]),
        )

    def with_pairs(self, wanted: WantedPairs) -> Self:
        if not self.features or (not wanted.named and wanted.to_find == 0):
            return self
        sample = self.sample
        logits = self.fit.logit.logits(self.fit.mode)
        borrowers = sample.borrowers if self.observed.repeats_borrowers else None
        outcomes = as_independent(logits, sample.outcomes, borrowers)
        search = PairSearch(Sides(self.axes, self.features, sample), logits, outcomes)
        if wanted.named:
            place = {values.name: i for i, values in enumerate(self.features)}
            pairs = search.named([(place[one], place[other]) for one, other in wanted.named])
        else:
            pairs = search.best(self._strongest_features(), wanted.to_find)
        if wanted.to_find and len(pairs) < wanted.to_find:
            warn(f"The features make only {len(pairs)} pairs, not {wanted.to_find}.")
        if not pairs:
            return self
        terms = [*self.terms, *(pair.term for pair in pairs)]
        components = self.fit.components + [pair.components for pair in pairs]
        return replace(self, terms=terms, fit=_fitted(sample, terms, components, start=self.fit))

    def _strongest_features(self) -> list[int]:
        """Their positions, in the order of the mean square of their effects."""
        logit = self.fit.logit
        squares = (logit.design.matrix.T @ self.sample.outcomes.shares) * (
            logit.basis @ self.fit.mode
        ) ** 2
        sizes = [squares[cells].sum() for cells in spans(self.terms)[1:]]
        return sorted(range(len(self.features)), key=lambda i: -sizes[i])

    def contradictions(self, options: FeatureOptions) -> Iterator[str]:
        """The declared directions that the rows go against."""
        return contradictions(self.axes, self.fit, self.sample.outcomes, options)

    def design_effects(self) -> DesignEffects | None:
        if not self.observed.repeats_borrowers:
            return None
        fit = self.fit
        sds = np.sqrt(fit.variances)
        parts = zip(self.terms, spans(self.terms), fit.blocks, fit.directions_by_term)
        terms = {
            term.name: TermColumns(cells, block * sds[own])
            for term, cells, block, own in parts
            if term.axes
        }
        peak = fit.logit.mode(fit.mode, fit.variances, self.observed.outcomes)
        design = fit.logit.design.matrix
        logits = fit.logit.logits(fit.mode)
        return DesignEffects.learn(self.observed, design, terms, fit.logit.basis @ peak, logits)

    def result(self, options: FeatureOptions, offered: Sequence[pd.Series]) -> Additive:
        outcomes = self.sample.outcomes
        bases, near_mode = self.fit.standardised(outcomes)
        logit = PenalisedLogit.of(self.fit.logit.design, bases, self.fit.logit.offset)
        kept = [values.name for values in self.features]
        population = self.observed.population
        return Additive(
            terms=self.terms,
            bases=bases,
            mode=logit.mode(near_mode, np.ones(len(near_mode)), outcomes),
            monotone={name: way for name, way in options.directions.items() if name in kept},
            shares=logit.design.matrix.T @ population / population.sum(),
            left_out=[values.name for values in offered if values.name not in kept],
        )

    def beside(
        self, old: OldModel, options: FeatureOptions, offered: Sequence[pd.Series]
    ) -> Additive:
        """The terms of both models, with the prior that the own effects have at no trust.

        Few defaults say little of which features matter, and with a prior at hand a chance winner
        would pass for a difference between the portfolios. So their variances are evened out.
        """
        outcomes = self.sample.outcomes
        share = _FEW_DEFAULTS / (_FEW_DEFAULTS + outcomes.defaults.sum())
        evened = self.fit.evened(share, TYPICAL_VARIANCE, outcomes)
        own = evened.standardised(outcomes, _LEAST_INFORMATION).bases[1:]
        joined = joined_terms(self.terms[1:], old.terms, fixed=list(options.edges))
        terms = [INTERCEPT, *joined]
        kept = [name for term in joined for name in term.columns]
        population = self.observed.population
        with collecting_warnings():  # which the two models have raised
            design = design_of_sample(terms, self.observed)
        return Additive(
            terms=terms,
            bases=carried(own, self.terms[1:], terms, self.observed),
            mode=np.zeros(0),
            monotone={name: way for name, way in options.directions.items() if name in kept},
            shares=design.matrix.T @ population / population.sum(),
            left_out=[values.name for values in offered if values.name not in kept],
            intercept_mean=old.level,
        )


def single_terms(
    observed: Sample,
    sample: Sample,
    features: Sequence[pd.Series],
    options: FeatureOptions,
    sector: pd.Series | None,
) -> tuple[list[Term], list[Components]]:
    """The intercept, the features and any sector, with the components of their priors."""
    outcomes = sample.outcomes

    def learn(values: pd.Series) -> tuple[Axis, Components, list]:
        with collecting_warnings() as said:  # so that they come in the features' order
            axis = learn_axis(values, outcomes, options)
            shares = cell_shares(axis, sample.encoded(locate, axis), outcomes)
        return axis, components_of(axis, shares), said

    terms = [INTERCEPT]
    components = [INTERCEPT_COMPONENTS]
    is_long = len(sample.table) >= MANY_ROWS
    for axis, own, said in in_waves(learn, zip(features)) if is_long else map(learn, features):
        terms.append(Term([axis]))
        components.append(own)
        for category, message in said:
            warn(message, category)
    if sector is not None:
        columns.required_keys(sector)
        sectors = Steps.of_categories(sector, observed.outcomes, _MOST_SECTORS, fewest_rows=1)
        terms.append(Term([sectors]))
        # Not centred on the rows, so the intercept is that of a sector not yet seen.
        components.append({"sector": np.eye(terms[-1].size)})
    return terms, components


def contradictions(
    axes: Sequence[Axis],
    fit: EmpiricalBayesFit,
    outcomes: BinomialCounts,
    options: FeatureOptions,
    event: str = "default",
) -> Iterator[str]:
    """The declared directions that a fit of the odds of this ``event`` goes against."""
    if not options.directions:
        return
    parts = zip(fit.blocks, fit.directions_by_term, fit.term_covariances(outcomes))
    for axis, (block, own, covariance) in zip(axes, list(parts)[1:]):
        if direction := options.directions.get(axis.column):
            effects = block @ fit.mode[own]
            spread = block @ covariance @ block.T
            yield from contradicted_direction(axis, direction, effects, spread, event)


def _fitted(
    sample: Sample,
    terms: list[Term],
    components: list[Components],
    start: EmpiricalBayesFit | None = None,
) -> EmpiricalBayesFit:
    design = design_of_sample(terms, sample)
    offset = INTERCEPT_MEAN + sample.offset
    return EmpiricalBayesFit.learn(design, components, sample.outcomes, offset, start)
