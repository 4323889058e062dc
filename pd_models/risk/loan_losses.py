"""Draws of each loan's loss, for a few loans at a time."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from pd_models.data.errors import InputError
from pd_models.likelihoods import survival
from pd_models.models.views import Lifetimes, with_marginals
from pd_models.results.summaries import row_slices
from pd_models.risk.outlooks import Outlook, Weighted
from pd_models.risk.recovery import frye_jacobs, probits
from pd_models.risk.schedules import Schedule


class LoanLosses:
    """``linked`` says whether LGDs rise with the default rate."""

    def __init__(
        self,
        outlook: Outlook,
        schedule: Schedule,
        lgd: np.ndarray,
        stages: np.ndarray,
        linked: bool,
    ) -> None:
        self.outlook, self._schedule, self._lgd, self._stages = outlook, schedule, lgd, stages
        self._horizon = (
            schedule.per_year if schedule.maturity is None else int(schedule.maturity.max())
        )
        self._weights, self._scenarios = zip(*outlook.scenarios(self._horizon))
        self.draws = self._scenarios[0](slice(0, 1)).shape[2]
        if linked and self.draws * len(self._scenarios) == 1:
            raise InputError(
                "lgd_model needs default rates that vary: a fit, or several scenarios."
            )
        self._usual = outlook.usual(self._horizon) if linked else None
        self._fused = isinstance(self._scenarios[0], Lifetimes) and not linked
        self._paths: Callable = self._simulate if outlook.shared is None else cache(self._simulate)

    def parts(self) -> Iterator[tuple[np.ndarray, slice]]:
        """Loans and their paths: one each, or one that they share."""
        shared, cells = self.outlook.shared, (4 if self._fused else self._horizon) * self.draws
        if shared is None:
            yield from ((np.arange(p.start, p.stop), p) for p in row_slices(len(self._lgd), cells))
            return
        for path in np.unique(shared).tolist():
            loans = np.flatnonzero(shared == path)
            for part in row_slices(len(loans), cells if self._usual else self.draws // 4 + 1):
                yield loans[part], slice(path, path + 1)

    def _simulate(self, start: int, stop: int) -> tuple[list, tuple | None]:
        part = slice(start, stop)
        simulated = [with_marginals(pds, part) for pds in self._scenarios]
        return simulated, _vasicek_terms(self._usual, part) if self._usual else None

    def _by_scenario(self, spans: np.ndarray, lgd: np.ndarray, paths: slice) -> list[np.ndarray]:
        """Each as [loan, twelve months or lifetime, draw]."""
        if self._fused:
            return [lgd * survival.losses(spans, *pds.odds(paths)) for pds in self._scenarios]
        simulated, usual = self._paths(paths.start, paths.stop)
        if usual:
            return [spans @ (m * frye_jacobs(pds, usual[0], lgd, usual[1])) for pds, m in simulated]
        return [
            lgd * (np.tensordot(spans, m[0], 1) if len(m) == 1 else spans @ m) for _, m in simulated
        ]

    def __call__(self, loans: np.ndarray, paths: slice) -> tuple[np.ndarray, np.ndarray]:
        """The weighted loss as [loan, draw]; and the means of both horizons and each scenario."""
        at_stake, stage = self._schedule.discounted(loans, self._horizon), self._stages[loans]
        spans = np.stack(
            [at_stake * (np.arange(self._horizon) < self._schedule.per_year), at_stake], 1
        )
        lgd = self._lgd[loans, None, None]
        losses = np.array(self._by_scenario(spans, lgd, paths))
        losses[:, stage == 3] = (lgd * self._schedule.balances[loans, :1, None])[stage == 3]
        weighted, own = (
            np.tensordot(self._weights, losses, 1),
            (np.arange(len(loans)), np.minimum(stage, 2) - 1),
        )
        named = losses[: len(self.outlook.names)].mean(axis=3)[:, *own]
        return weighted[own], np.hstack([weighted.mean(axis=2), named.T])


def _vasicek_terms(outlook: Weighted, part: slice) -> tuple[np.ndarray, np.ndarray]:
    """The PD and the correlation of a Vasicek distribution like that of these default rates."""
    weights, rates = zip(*((weight, pds(part)) for weight, pds in outlook))

    def mean(values: np.ndarray) -> np.ndarray:
        return np.average(values.mean(axis=-1, keepdims=True), 0, weights)

    levels = probits(np.array(rates))
    variance = mean((levels - mean(levels)) ** 2)
    return mean(np.array(rates)), variance / (1 + variance)
