"""What the models of yearly cohorts share: prediction and leave-one-year-out, from their cycle."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.counts import CountColumns
from pd_models.likelihoods.probit import integrated_log_pmf
from pd_models.models.cycle import Cycle
from pd_models.models.rows import CountRows
from pd_models.models.spec import Noise, Spec
from pd_models.models.views import (
    LeaveOut,
    LongRun,
    Posterior,
    Predictor,
    View,
)
from pd_models.priors.base import UNIT, Prior, as_prior, beta, is_paper
from pd_models.priors.expert import ExpertPrior


def resolve_pd_prior(given: Any, priors: str) -> Prior:
    if is_paper(priors):
        quantiles = {0.25: 0.0075, 0.5: 0.01, 0.75: 0.0125, 0.99: 0.02}
        return as_prior("pd_prior", given, ExpertPrior(quantiles, 1e-4, 0.3, 0.005), UNIT)
    return as_prior("pd_prior", given, beta(0.5, 4.5), UNIT)


@dataclass(frozen=True)
class CohortSpec(Spec):
    year: str
    years: list[int]
    counts: CountColumns
    period: str = field(default="year", kw_only=True)  # `years` counts these, as in `data.periods`

    @property
    def labels(self) -> list[columns.Label]:
        return periods.labels(self.years, self.period)

    @abstractmethod
    def cycle(self, posterior: Posterior) -> Cycle: ...

    @property
    def rows(self) -> CountRows:
        return CountRows(self.counts, self.year, period=self.period)

    def cells(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Defaults and obligors as [year, grade], with zeros where the table has no row."""
        year, grade = np.searchsorted(self.years, self.rows.years(table)), self.rows.grades(table)
        shape = len(self.years), len(self.rows.portfolio(table))
        obligors, defaults = np.zeros((2, *shape), np.int64)
        obligors[year, grade], defaults[year, grade] = self.counts.read(table)
        return defaults, obligors

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        """The conditional PD of each row's year; the long-run PD if the rows have no year."""
        cycle = self.cycle(posterior)
        if not columns.has_column(rows, self.year):
            return self._long_run(cycle, rows)
        grade, factor = self.rows.grades(rows), cycle.factor.by_row(self.rows.years(rows), noise)
        return lambda part: cycle.conditional_pd(grade[part], factor(part))

    def views(self, posterior: Posterior) -> list[View]:
        cycle = self.cycle(posterior)
        views = [LongRun(partial(self._long_run, cycle)), LeaveOut(partial(self._by_year, cycle))]
        return [*views, cycle.paths(), *([cycle] if cycle.loading.any() else [])]

    def _long_run(self, cycle: Cycle, rows: pd.DataFrame) -> Predictor:
        pds, grade = cycle.long_run_pd, self.rows.grades(rows)
        return lambda part: pds[grade[part]]

    def _by_year(self, cycle: Cycle, table: pd.DataFrame) -> tuple[pd.Index, Predictor]:
        """A year's own factor is fitted to it, so it is integrated out, given the other years'."""
        defaults, obligors = self.cells(table)
        observed = np.flatnonzero(obligors.any(axis=1))

        def term(i: int) -> np.ndarray:
            year = cycle.given_neighbours(self.years[i])
            return integrated_log_pmf(defaults[i], obligors[i], year.threshold.T, year.loading.T)

        labels = pd.Index(self.labels)[observed]
        return labels, lambda part: np.array([term(i) for i in observed[part]])
