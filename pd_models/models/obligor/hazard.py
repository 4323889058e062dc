"""One way in which a loan can end: ``logit hazard = additive terms − sigma_period × factor``."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import linalg
from scipy.special import expit

from pd_models.data.records import Record
from pd_models.features.axes import Axis, Knots, learn_axis
from pd_models.features.evidence import Evidence, FeatureOptions
from pd_models.features.spells import Spells
from pd_models.features.terms import Term, design_of, locate
from pd_models.likelihoods.hint import Hint
from pd_models.likelihoods.skyline import Skyline
from pd_models.likelihoods.sparse_logit import sparse_logits
from pd_models.likelihoods.spell_logit import SpellLogit
from pd_models.likelihoods.survival import Odds
from pd_models.models.cycle import Factor
from pd_models.models.grades.macro import Drivers
from pd_models.models.obligor.additive import INTERCEPT, Additive
from pd_models.models.obligor.pairs import cell_shares
from pd_models.models.obligor.smoothing import (
    INTERCEPT_MEAN,
    Smoothed,
    Smoother,
    components_of,
    plain_components,
)
from pd_models.models.views import Posterior, Predictor
from pd_models.priors.ar1 import add_ar1_factor
from pd_models.priors.base import Prior

_LARGEST_LOGIT = 200.0  # three such odds can be multiplied


def _usual_cycle(times: np.ndarray, per_year: int) -> np.ndarray:
    """A root of a typical covariance of periods, for learning the terms and guiding the sampler."""
    apart = np.abs(times[:, None] - times)
    return linalg.cholesky(0.9 * 0.6 ** (apart / per_year) + 0.1 * (apart == 0), lower=True)


@dataclass(frozen=True)
class Calendar(Record):
    """The periods that were fitted, and the priors of their factor."""

    times: list[int]
    per_year: int
    sigma_prior: Prior
    tau_prior: Prior
    drivers: Drivers | None

    def add(self, hint: Hint) -> Tensor:
        """Each period's effect on the logit."""

        def add_noise(name: str, hint: Hint) -> Tensor:
            return add_ar1_factor(name, self.times, self.tau_prior.to_pymc("tau"), hint)

        sigma = self.sigma_prior.to_pymc("sigma_period")
        if self.drivers:
            return -sigma * self.drivers.add_factor(self.times, hint.over(-sigma), add_noise)
        return -sigma * add_noise("factor", hint.over(-sigma))

    def factor(self, posterior: Posterior) -> Factor:
        factor = Factor(np.array(self.times), posterior["factor"], posterior["tau"])
        return self.drivers.driving(factor, posterior) if self.drivers else factor


@dataclass(frozen=True)
class Hazard(Record):
    """The age's term is the last. ``cycle_sd`` is a first estimate, for the sampler alone."""

    additive: Additive
    calendar: Calendar | None
    cycle_sd: float
    oldest: int  # the age past which its effect is flat

    @classmethod
    def learn(
        cls,
        spells: Spells,
        events: np.ndarray,
        calendar: Calendar | None,
        options: FeatureOptions,
        monotone: dict[str, str],
        linear: Collection[str],
    ) -> "Hazard":
        evidence, terms, components = (
            Evidence.of(events),
            [INTERCEPT],
            [{"intercept": np.ones((1, 1))}],
        )
        by_spell = spells.by_spell(evidence)
        found = [(values, by_spell) for _, values in spells.features.items()]
        for values, seen in [*found, (spells.ages, spells.by_age(evidence))]:
            axis: Axis = learn_axis(values, seen, options)
            if values.name in linear and isinstance(axis, Knots):
                axis = axis.straight(values)
            shares = cell_shares(axis, locate(axis, values.to_frame()), seen)
            terms.append(Term([axis]))
            plain = values.name in linear
            components.append(
                plain_components(axis, shares, values, seen)
                if plain
                else components_of(axis, shares)
            )
        if calendar:
            components.append({"period": _usual_cycle(spells.times, calendar.per_year)})
        fit = Smoothed.learn(
            spells.design(terms, bool(calendar)), components, evidence, INTERCEPT_MEAN
        )
        bases = fit.bases(evidence)
        kept = bases[0][: len(terms)]
        mode = bases[1][: sum(basis.shape[1] for basis in kept)]
        return cls(
            Additive(terms, kept, mode, monotone),
            calendar,
            float(np.sqrt(fit.variances[-1])),
            int(spells.ages.max()),
        )

    def define(self, model: pm.Model, spells: Spells, events: np.ndarray) -> tuple[Tensor, Tensor]:
        """Add the variables. Returns the rows' logits, and their fused log likelihood."""
        additive, calendar, evidence = self.additive, self.calendar, Evidence.of(events)
        design, count = spells.design(additive.terms, bool(calendar)), len(additive.mode)
        cycle = [self.cycle_sd * _usual_cycle(spells.times, calendar.per_year)] if calendar else []
        smoother = Smoother.of(design, [*additive.bases, *cycle], INTERCEPT_MEAN)
        mode = np.pad(additive.mode, (0, smoother.basis.shape[1] - count))
        mode = smoother.mode(mode, np.ones(len(mode)), evidence, rounds=8)
        logits = smoother.logits(mode)
        gram = design.gram(expit(logits) * expit(-logits))
        # The terms are standardised with the periods integrated out; the periods, given the terms.
        covariance = linalg.inv(smoother.basis.T @ (smoother.basis.T @ gram).T + np.eye(len(mode)))
        root = linalg.cholesky(linalg.inv(covariance[:count, :count]), lower=True)
        effects = additive.add_effects(
            model, mode[:count], root, design.gram(np.full(len(events), 1 / len(events)))
        )

        cells = design.spans[1].stop + 1
        by_period = pt.zeros(pytensor.shared(np.array(len(spells.times))))
        if calendar:
            periods, centre = design.spans[2], smoother.basis @ mode
            centre[0] += INTERCEPT_MEAN
            pull = (design.matrix.T @ (events - expit(logits)) + gram @ centre)[periods]
            coupling = np.pad(gram[periods, : cells - 1], [(0, 0), (0, 1)])
            shift = pytensor.shared(pull) - Skyline(coupling) @ effects
            by_period = calendar.add(Hint(pytensor.shared(np.diag(gram)[periods].copy()), shift))
        own, of_age = design.parts[:2]
        by_age = Skyline(np.pad(of_age.matrix.toarray(), [(0, 0), (own.size - 1, 0)])) @ effects
        data = [
            pytensor.shared(a, borrow=True) for a in (own.cells, own.weights, spells.runs(events))
        ]
        parts = sparse_logits(effects, *data[:2]), by_age, by_period
        by_row = sum(
            part[pytensor.shared(pick, borrow=True)] for part, pick in zip(parts, spells.picks)
        )
        return by_row, SpellLogit()(effects, by_age, by_period, *data)[0]

    def _parts(
        self, posterior: Posterior, features: pd.DataFrame, ages: pd.Series
    ) -> tuple[Callable, np.ndarray]:
        """The logit's parts, as [row, draw]: for any rows of the features, and for each age."""
        terms, effects = self.additive.terms, self.additive.cell_draws(posterior, features, -1)
        own, of_age = design_of(terms[:-1], features), design_of(terms[-1:], ages.to_frame())
        return lambda rows: own.matrix[rows] @ effects[: own.size], of_age.matrix @ effects[
            own.size - 1 :
        ]

    def logits(self, posterior: Posterior, spells: Spells) -> Predictor:
        """In an average period."""
        own, by_age = self._parts(posterior, spells.features, spells.ages)

        def of(part: slice) -> np.ndarray:
            spell, of_row = np.unique(spells.picks[0][part], return_inverse=True)
            return own(spell)[of_row] + by_age[spells.picks[1][part]]

        return of

    def paths(
        self, posterior: Posterior, book: pd.DataFrame, ages: pd.Series, times: np.ndarray
    ) -> Callable[..., Callable[[slice], Odds]]:
        """The simulator of paths, for loans whose coming period has these ages and times."""
        own, by_age = self._parts(
            posterior, book, pd.Series(np.arange(self.oldest + 1), name=ages.name)
        )
        age_odds, starts, offsets = (
            _odds(by_age),
            ages.to_numpy(np.int64, copy=True),
            times - times.min(),
        )

        def simulate(horizon: int, rng: np.random.Generator, macro: Any) -> Callable[[slice], Odds]:
            coming = np.arange(times.min(), times.max() + horizon)
            period_odds = np.ones((len(coming), by_age.shape[1]))
            if self.calendar:
                factor = self.calendar.factor(posterior).along(macro).over(coming, rng)
                period_odds = _odds(-posterior["sigma_period"] * factor)
            return lambda part: Odds(
                _odds(own(part)), age_odds, period_odds, starts[part], offsets[part]
            )

        return simulate


def _odds(logits: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.exp(np.minimum(logits, _LARGEST_LOGIT)))
