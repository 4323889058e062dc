"""What the models of yearly cohorts share: prediction and leave-one-year-out, from their cycle."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pd_models.core.borrowed_pd import OwnCohorts, pd_prior_of
from pd_models.core.cycle import Cycle
from pd_models.core.predictors import ByGroup, ByRow, Divisible
from pd_models.core.rows import CountRows
from pd_models.core.spec import Advice, Noise, Spec
from pd_models.core.views import (
    Cohorts,
    Forecast,
    LeaveOut,
    LongRun,
    Posterior,
    Predictor,
    View,
)
from pd_models.data import columns
from pd_models.data.cohorts import CohortRows
from pd_models.data.counts import CountColumns
from pd_models.data.periods import Frequency
from pd_models.data.sample import BinomialCounts, Sample
from pd_models.kernels.probit import integrated_log_pmf
from pd_models.priors.base import Prior, beta, is_paper
from pd_models.priors.expert import ExpertPrior


def resolve_pd_prior(
    given: Any, priors: str, rows: CohortRows, year: str, counts: CountColumns
) -> Prior:
    default: Prior = beta(0.5, 4.5)
    if is_paper(priors):
        quantiles = {0.25: 0.0075, 0.5: 0.01, 0.75: 0.0125, 0.99: 0.02}
        default = ExpertPrior(quantiles, 1e-4, 0.3, 0.005)
    own = OwnCohorts(CountRows(counts, year, frequency=rows.window), rows.tidy(year, counts))
    return pd_prior_of(given, default, own)


def cohort_pds(cycle: Cycle, kind: CountRows, rows: pd.DataFrame, noise: Noise) -> Divisible:
    """The conditional PD of each row's year; the long-run PD if the rows have no year."""
    if kind.year is None or not columns.has_column(rows, kind.year):
        return long_run_pds(cycle, kind, rows)
    grade = kind.grades(rows)
    factor = cycle.factor.by_row(kind.years(rows), noise)
    return ByRow(cycle.conditional_pd, [grade, factor])


def long_run_pds(cycle: Cycle, kind: CountRows, rows: pd.DataFrame) -> ByGroup:
    return ByGroup(kind.grades(rows), cycle.long_run_pd)


def views_of_cycle(cycle: Cycle, kind: CountRows) -> list[View]:
    """A cycle that moves no PD is no view of its own."""
    long_run = LongRun(partial(long_run_pds, cycle, kind))
    return [long_run, cycle] if cycle.loading.any() else [long_run]


@dataclass(frozen=True)
class CohortSpec(Spec):
    """A model of counts by period, in which obligors keep their grades."""

    year: str  # the column
    years: list[int]  # the ordinals of the fitted periods
    counts: CountColumns
    period: Frequency = field(default=Frequency.YEAR, kw_only=True)
    overlapping: int = field(default=0, kw_only=True)  # rows that were left out for that reason

    def advice_for_priors(self, target_accept: float) -> Advice:
        """At a jump NUTS shrinks its steps until the chains stand still."""
        jumps = any(stated.prior.has_jumps for stated in self.stated_priors)
        return Advice(target_accept, self.prior_thinning, "dr" if jumps else "nuts")

    def describe_rows(self) -> dict[str, str]:
        if not self.overlapping:
            return {}
        return {"windows": f"end to end; {self.overlapping:,} rows that overlap them are left out"}

    @property
    def labels(self) -> list[columns.Label]:
        return self.period.labels(self.years)

    @abstractmethod
    def cycle(self, posterior: Posterior) -> Cycle: ...

    @property
    def rows(self) -> CountRows:
        return CountRows(
            self.counts, self.year, frequency=self.period, overlap=bool(self.overlapping)
        )

    def cell_of_row(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's position in a flattened [year, grade] array."""
        year = np.searchsorted(self.years, self.rows.years(table))
        return year * self.rows.grade_count + self.rows.grades(table)

    def by_cell(self, sample: Sample) -> BinomialCounts:
        """As [year, grade], with zeros where the table has no row."""
        cells = sample.outcomes.by_bin(
            self.cell_of_row(sample.table), len(self.years) * self.rows.grade_count
        )
        return BinomialCounts(*(counts.reshape(len(self.years), -1) for counts in cells))

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Divisible:
        return cohort_pds(self.cycle(posterior), self.rows, rows, noise)

    def views(self, posterior: Posterior) -> list[View]:
        cycle = self.cycle(posterior)
        leave_out = LeaveOut(partial(self._by_year, cycle))
        forecast = Forecast(
            lambda book, scenario: cycle.paths(book, self.rows.grades(book.rows), scenario)
        )
        return [*views_of_cycle(cycle, self.rows), leave_out, forecast, Cohorts(cycle.grades)]

    def _by_year(self, cycle: Cycle, table: pd.DataFrame) -> tuple[pd.Index, Predictor]:
        """A year's own factor is fitted to it, so it is integrated out, given the other years'."""
        defaults, obligors = self.by_cell(self.rows.sample(table))
        observed = np.flatnonzero(obligors.any(axis=1))

        def term(i: int) -> np.ndarray:
            year = cycle.given_neighbours(self.years[i])
            return integrated_log_pmf(defaults[i], obligors[i], year.threshold.T, year.loading.T)

        labels = pd.Index(self.labels)[observed]
        return labels, lambda part: np.array([term(i) for i in observed[part]])
