"""What the models of yearly cohorts share: prediction and leave-one-year-out, from their cycle."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.counts import CountColumns
from pd_models.likelihoods.probit import integrated_log_pmf
from pd_models.models.cycle import Cycle
from pd_models.models.grades.counted import CountSpec
from pd_models.models.spec import Noise, Posterior, Predictor
from pd_models.priors.base import UNIT, Prior, as_prior, beta, is_paper
from pd_models.priors.expert import ExpertPrior


def resolve_pd_prior(given: Any, priors: str) -> Prior:
    if is_paper(priors):
        quantiles = {0.25: 0.0075, 0.5: 0.01, 0.75: 0.0125, 0.99: 0.02}
        return as_prior("pd_prior", given, ExpertPrior(quantiles, 1e-4, 0.3, 0.005), UNIT)
    return as_prior("pd_prior", given, beta(0.5, 4.5), UNIT)


@dataclass(frozen=True)
class CohortSpec(CountSpec):
    year: str
    years: list[int]
    counts: CountColumns

    @abstractmethod
    def cycle(self, posterior: Posterior) -> Cycle: ...

    def key_columns(self, rows: pd.DataFrame) -> list[str]:
        return [self.year]

    def grade_codes(self, rows: pd.DataFrame) -> np.ndarray:
        return np.zeros(len(rows), np.int64)

    def portfolio(self, table: pd.DataFrame | None) -> pd.DataFrame:
        return pd.DataFrame(index=["portfolio"])

    def through_the_cycle(self, rows: pd.DataFrame) -> pd.DataFrame:
        dated = columns.has_column(rows, self.year)
        return rows.drop(columns=columns.column(rows, self.year).name) if dated else rows

    def outcomes(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self.counts.outcomes(rows, self._years(rows))

    def _years(self, rows: pd.DataFrame) -> np.ndarray:
        return columns.years(columns.column(rows, self.year))

    def cells(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Defaults and obligors as [year, grade], with zeros where the table has no row."""
        year, grade = np.searchsorted(self.years, self._years(table)), self.grade_codes(table)
        obligors, defaults = np.zeros((2, len(self.years), len(self.portfolio(table))), np.int64)
        obligors[year, grade], defaults[year, grade] = self.counts.read(table)
        return defaults, obligors

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        """The conditional PD of each row's year; the long-run PD if the rows have no year."""
        cycle, grade = self.cycle(posterior), self.grade_codes(rows)
        if not columns.has_column(rows, self.year):
            long_run = cycle.long_run_pd
            return lambda part: long_run[grade[part]]
        factor = cycle.factor.by_row(self._years(rows), noise)
        return lambda part: cycle.conditional_pd(grade[part], factor(part))

    def loo_terms(self, posterior: Posterior, table: pd.DataFrame) -> tuple[pd.Index, Predictor]:
        """A year's own factor is fitted to it, so it is integrated out, given the other years'."""
        cycle, (defaults, obligors) = self.cycle(posterior), self.cells(table)
        observed = np.flatnonzero(obligors.any(axis=1))

        def term(i: int) -> np.ndarray:
            mean, sd = cycle.factor.given_neighbours(self.years[i])
            centre, spread = cycle.threshold - cycle.loading * mean, cycle.loading * sd
            return integrated_log_pmf(defaults[i], obligors[i], centre.T, spread.T)

        labels = pd.Index(self.years)[observed]
        return labels, lambda part: np.array([term(i) for i in observed[part]])
