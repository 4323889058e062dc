"""Draws of each loan's loss, for a few loans at a time.

    loss = Σ over scenarios of weight × Σ over periods of marginal PD × LGD × discounted balance

Stage 1 sums over twelve months, and stage 2 over the loan's life. Stage 3 is LGD × today's balance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pd_models.core.paths import PDPaths
from pd_models.data.errors import InputError
from pd_models.risk.provisions.scenarios import Weighted
from pd_models.risk.provisions.schedules import Schedule
from pd_models.risk.recovery import frye_jacobs, probits


class Losses(NamedTuple):
    draws: np.ndarray  # at each loan's stage, weighted over scenarios, as [loan, draw]
    by_horizon: np.ndarray  # the means over twelve months and over the life, as [loan, 2]
    by_scenario: np.ndarray  # the means at each loan's stage, as [loan, scenario]


@dataclass(frozen=True)
class LoanLosses:
    """All that the losses of a book depend on. ``of`` computes them for one of its ``batches``."""

    scenarios: Sequence[Weighted]
    schedule: Schedule
    lgd: np.ndarray
    stages: np.ndarray
    # Where the LGD rises with the default rate: the scenarios under which it averages `lgd`.
    reference: Sequence[Weighted] | None
    _cycles: dict[int, "_Vasicek"] = field(default_factory=dict, repr=False)  # by shared path

    def __post_init__(self) -> None:
        if self.reference and self.draws * len(self.scenarios) == 1:
            raise InputError(
                "lgd_model needs default rates that vary: a fit, or several scenarios."
            )

    @property
    def draws(self) -> int:
        return self.scenarios[0].paths.draws

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.scenarios if each.name]

    def batches(self) -> Iterator[np.ndarray]:
        paths = self.scenarios[0].paths
        return paths.batches(
            paths.horizon * paths.draws if self.reference else paths.cells_for_expected
        )

    def of(self, loans: np.ndarray) -> Losses:
        lifetime = self.schedule.discounted(loans)
        twelve_months = lifetime * (
            np.arange(self.schedule.horizon) < self.schedule.frequency.per_year
        )
        exposures = np.stack([twelve_months, lifetime], axis=1)
        lgd = self.lgd[loans, None, None]
        stage = self.stages[loans]

        # As [scenario, loan, horizon, draw].
        if self.reference:
            cycle = self._cycle(self.reference, loans)
            losses = np.array(
                [
                    _with_linked_lgd(each.paths, loans, exposures, lgd, cycle)
                    for each in self.scenarios
                ]
            )
        else:
            losses = np.array(
                [lgd * each.paths.expected(loans, exposures) for each in self.scenarios]
            )
        losses[:, stage == 3] = (lgd * self.schedule.balances[loans, :1, None])[stage == 3]

        weighted = np.tensordot([each.weight for each in self.scenarios], losses, 1)
        row = np.arange(len(loans))
        horizon = np.minimum(stage, 2) - 1
        by_scenario = losses[: len(self.names)].mean(axis=3)[:, row, horizon].T
        return Losses(weighted[row, horizon], weighted.mean(axis=2), by_scenario)

    def _cycle(self, reference: Sequence[Weighted], loans: np.ndarray) -> "_Vasicek":
        path = reference[0].paths.shared_path(loans)
        if path is None:
            return _matching_vasicek(reference, loans)
        if path not in self._cycles:
            self._cycles[path] = _matching_vasicek(reference, loans)
        return self._cycles[path]


class _Vasicek(NamedTuple):
    pd: np.ndarray
    rho: np.ndarray


def _matching_vasicek(scenarios: Sequence[Weighted], loans: np.ndarray) -> _Vasicek:
    """For each loan and period, a Vasicek distribution like that of its default rates.

    It has their mean, and the variance of their probits, which is ``rho / (1 − rho)``.
    """
    weights = [each.weight for each in scenarios]
    rates = np.array([each.paths.hazards(loans) for each in scenarios])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.average(values.mean(axis=-1, keepdims=True), 0, weights)

    levels = probits(rates)
    variance = mean((levels - mean(levels)) ** 2)
    return _Vasicek(mean(rates), variance / (1 + variance))


def _with_linked_lgd(
    paths: PDPaths, loans: np.ndarray, exposures: np.ndarray, lgd: np.ndarray, cycle: _Vasicek
) -> np.ndarray:
    """The losses as [loan, horizon, draw], with Frye and Jacobs's LGD in each period."""
    hazards = paths.hazards(loans)
    return exposures @ (
        paths.marginals(loans, hazards) * frye_jacobs(hazards, cycle.pd, lgd, cycle.rho)
    )
