"""Draws of each performing loan's loss, for a few loans at a time.

    loss = Σ over scenarios of weight × Σ over periods of marginal PD × LGD × discounted balance

Stage 1 sums over twelve months, and stage 2 over the loan's life.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import batched, groupby
from typing import NamedTuple

import numpy as np

from pd_models.core.paths import PDPaths
from pd_models.data.errors import InputError
from pd_models.risk.provisions.period_tables import ByPeriod
from pd_models.risk.provisions.schedules import Schedule
from pd_models.risk.recovery import linked_lgd, probits, risk_index, risk_index_over_scenarios

_BATCHES_IN_A_TASK = 256  # which take a worker a few seconds


class Outcome(NamedTuple):
    """What one scenario holds for the loans."""

    weight: float
    paths: PDPaths
    exposures: ByPeriod
    lgd: ByPeriod

    def of_loans(self, loans: np.ndarray) -> "Outcome":
        paths = self.paths.of_rows(loans)
        return Outcome(self.weight, paths, self.exposures.of(loans), self.lgd.of(loans))


class Losses(NamedTuple):
    draws: np.ndarray  # at each loan's stage, weighted over scenarios, as [loan, draw]
    by_horizon: np.ndarray  # the means over twelve months and over the life, as [loan, 2]
    by_scenario: np.ndarray  # the means at each loan's stage, as [loan, scenario]


class _Vasicek(NamedTuple):
    pd: np.ndarray
    rho: np.ndarray


@dataclass(frozen=True)
class LoanLosses:
    """All that the losses of a book depend on. ``of`` computes them for one of its ``batches``."""

    scenarios: Sequence[Outcome]
    schedule: Schedule
    stages: np.ndarray
    is_linked: bool  # whether the LGD rises with the default rate
    # For that, a fit's paths under no scenario, over which the LGD keeps its average.
    reference: PDPaths | None = None
    _cycles: dict[int, _Vasicek] = field(default_factory=dict, repr=False)  # by shared path

    def __post_init__(self) -> None:
        if self.is_linked and self.draws * len(self.scenarios) == 1:
            raise InputError(
                "lgd_model needs default rates that vary: a fit, or several scenarios."
            )

    @property
    def draws(self) -> int:
        return self.scenarios[0].paths.draws

    def batches(self) -> Iterator[np.ndarray]:
        paths = self.scenarios[0].paths
        return paths.batches(
            paths.horizon * paths.draws if self.is_linked else paths.cells_for_expected
        )

    def shares(self) -> Iterator[np.ndarray]:
        """The loans of a worker's task: some batches, which share their paths or have their own."""
        for _, alike in groupby(self.batches(), self.scenarios[0].paths.shared_path):
            yield from map(np.concatenate, batched(alike, _BATCHES_IN_A_TASK))

    def of_loans(self, loans: np.ndarray) -> "LoanLosses":
        """All that the losses of these loans depend on, and nothing of the others."""
        return LoanLosses(
            scenarios=[each.of_loans(loans) for each in self.scenarios],
            schedule=self.schedule.of_loans(loans),
            stages=self.stages[loans],
            is_linked=self.is_linked,
            reference=self.reference and self.reference.of_rows(loans),
        )

    def of(self, loans: np.ndarray) -> Losses:
        k = self._risk_index(loans) if self.is_linked else None
        at_stage = np.arange(len(loans)), self.stages[loans] - 1
        draws = np.zeros((len(loans), self.draws))
        by_horizon = np.zeros((len(loans), 2))
        by_scenario = []
        for each in self.scenarios:
            # As [loan, horizon, draw].
            if k is None:
                losses = self._with_given_lgd(each, loans)
            else:
                losses = self._with_linked_lgd(each, loans, k)
            means = losses.mean(axis=2)
            draws += each.weight * losses[at_stage]
            by_horizon += each.weight * means
            by_scenario.append(means[at_stage])
        return Losses(draws, by_horizon, np.column_stack(by_scenario))

    def _exposures(self, scenario: Outcome, loans: np.ndarray) -> np.ndarray:
        """Discounted, over twelve months and over the life, as [loan, horizon, period]."""
        lifetime = self.schedule.discounted(loans, scenario.exposures)
        within_a_year = np.arange(self.schedule.horizon) < self.schedule.frequency.per_year
        return np.stack([lifetime * within_a_year, lifetime], axis=1)

    def _with_given_lgd(self, scenario: Outcome, loans: np.ndarray) -> np.ndarray:
        lgd = self.schedule.over_the_horizon(loans, scenario.lgd)
        stakes = self._exposures(scenario, loans) * lgd[:, None]
        paths = scenario.paths
        last = self.schedule.last_periods(loans)
        if last is None:
            return paths.expected(loans, stakes)
        is_last = np.arange(self.schedule.horizon) == last.step[:, None, None]
        share = last.share_of_pd(paths.hazards_at(loans, last.step))[:, None]
        before = paths.expected(loans, stakes * ~is_last)
        return before + share * paths.expected(loans, stakes * is_last)

    def _marginals(self, paths: PDPaths, loans: np.ndarray, hazards: np.ndarray) -> np.ndarray:
        """With only its own part of each loan's last period."""
        marginals = paths.marginals(loans, hazards)
        if (last := self.schedule.last_periods(loans)) is None:
            return marginals
        marginals = np.broadcast_to(marginals, (len(loans), *marginals.shape[1:])).copy()
        share = last.share_of_pd(paths.hazards_at(loans, last.step))
        marginals[np.arange(len(loans)), last.step] *= share
        return marginals

    def _with_linked_lgd(self, scenario: Outcome, loans: np.ndarray, k: np.ndarray) -> np.ndarray:
        """With Frye and Jacobs's LGD in each period."""
        hazards = scenario.paths.hazards(loans)
        marginals = self._marginals(scenario.paths, loans, hazards)
        return self._exposures(scenario, loans) @ (marginals * linked_lgd(hazards, k))

    def _risk_index(self, loans: np.ndarray) -> np.ndarray:
        """The k at which the LGD keeps its average, as [loan, period, 1]."""
        lgd = self.schedule.over_the_horizon(loans, self.scenarios[0].lgd)[..., None]
        if self.reference is not None:
            cycle = self._cycle(self.reference, loans)
            return risk_index(cycle.pd, lgd, cycle.rho)
        rates = [each.paths.hazards(loans) for each in self.scenarios]
        defaults = [
            each.weight * self._marginals(each.paths, loans, hazards)
            for each, hazards in zip(self.scenarios, rates)
        ]
        return risk_index_over_scenarios(np.array(rates), np.array(defaults), lgd)

    def _cycle(self, reference: PDPaths, loans: np.ndarray) -> _Vasicek:
        path = reference.shared_path(loans)
        if path is None:
            return _matching_vasicek(reference.hazards(loans))
        if path not in self._cycles:
            self._cycles[path] = _matching_vasicek(reference.hazards(loans))
        return self._cycles[path]


def _matching_vasicek(rates: np.ndarray) -> _Vasicek:
    """For each loan and period, a Vasicek distribution like that of the draws of its default rate.

    It has their mean, and the variance of their probits, which is ``rho / (1 − rho)``.
    """
    variance = probits(rates).var(axis=-1, keepdims=True)
    return _Vasicek(rates.mean(axis=-1, keepdims=True), variance / (1 + variance))
