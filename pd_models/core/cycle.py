"""The credit cycle: draws of an AR(1) factor in the observed years, and of any other year.

    factor[t] = tau × factor[t − 1] + √(1 − tau²) × shock[t],    shock[t] ~ Normal(0, 1)

The factor has a variance of 1 in every year, and a low factor is a bad year.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pd_models.core.book import Book
from pd_models.core.paths import GradePaths, Scenario
from pd_models.core.predictors import ByGroup
from pd_models.core.views import View
from pd_models.data import limits
from pd_models.data.columns import EARLIEST_YEAR, Label
from pd_models.data.errors import InputError
from pd_models.data.periods import Frequency
from pd_models.data.reporting_dates import Start

_PATHS = 40_000  # each posterior draw is followed along several, to steady the tail quantiles
_BYTES_A_STEP = 40  # of a path, with the PDs that are worked out along it
_NO_MIGRATION = (
    "This ignores migration: obligors keep their grade, so later PDs are too low for good grades "
    "and too high for bad ones."
)


@dataclass(frozen=True)
class Factor:
    """``draws[draw, year]`` of a stationary factor of variance 1, and ``tau[draw]``."""

    years: np.ndarray
    draws: np.ndarray
    tau: np.ndarray

    @property
    def next_period(self) -> int:
        return int(self.years[-1]) + 1

    def given_neighbours(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """Mean and sd in a year, given the nearest other observed year on each side.

        A neighbour f that lies h years away, with ``c = tau ** h``, adds ``c² / (1 − c²)`` to the
        prior's precision of 1, and ``c f / (1 − c²)`` to the precision times the mean.
        """
        precision = np.ones(len(self.tau))
        shift = np.zeros(len(self.tau))
        before = np.flatnonzero(self.years < year)
        after = np.flatnonzero(self.years > year)
        for i in [*before[-1:], *after[:1]]:
            carried = self.tau ** abs(year - self.years[i])
            precision += carried**2 / (1 - carried**2)
            shift += carried * self.draws[:, i] / (1 - carried**2)
        return shift / precision, precision**-0.5

    def in_year(self, year: int, shock: np.ndarray) -> np.ndarray:
        """The fitted draws if the year was observed; else a bridge or forecast, by ``shock``."""
        if year in self.years:
            return self.draws[:, np.searchsorted(self.years, year)]
        mean, sd = self.given_neighbours(year)
        return mean + sd * shock

    def by_row(
        self, years: np.ndarray, noise: Callable[[str], np.ndarray], linked: bool = False
    ) -> ByGroup:
        """The factor in each row's year, as [row, draw]. Rows of one year share their draws.

        With ``linked``, the coming years are correlated with each other as the AR(1) process says.
        A sum over years needs that, and each year's own distribution is the same either way.
        """
        distinct, position = np.unique(years, return_inverse=True)
        if self.years[0] >= EARLIEST_YEAR and np.any(distinct < 100):
            raise InputError(
                f"The rows have the year {distinct[0]}, but the fitted years have four digits. "
                "Write it in full."
            )
        shocks = {year: noise(f"year {year}") for year in distinct}
        total = 0
        variance = 0
        for year in range(self.next_period, distinct.max(initial=0) + 1) if linked else []:
            total = self.tau * total + noise(f"year {year}")
            variance = self.tau**2 * variance + 1
            if year in shocks:
                shocks[year] = total / np.sqrt(variance)
        draws = [self.in_year(year, shocks[year]) for year in distinct]
        table = np.reshape(draws, (len(distinct), len(self.tau)))
        return ByGroup(position, table)

    def before(self, period: int) -> Self:
        """The factor as it was known when this period began."""
        known = self.years < period
        if not known.any():
            raise InputError("as_of lies before the end of the fit's first period.")
        if known.all():
            return self
        return replace(self, years=self.years[known], draws=self.draws[:, known])

    def along(self, macro: pd.DataFrame | None, start: int | None = None) -> "Factor":
        """The factor under a path of the macro drivers, which must begin by the period ``start``.

        This one has no drivers, and takes no path.
        """
        if macro is not None:
            raise InputError("macro plays no part here: the model was built without macro=.")
        return self

    def of_draws(self, chosen: slice) -> Self:
        return replace(self, draws=self.draws[chosen], tau=self.tau[chosen])

    def over(self, years: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One path through these years, as [year, draw]: fitted, bridged or forecast."""
        last = self.years[-1]
        coming = self.paths(max(years[-1] - last, 1), 1, rng)[:, 0]
        path = np.empty((len(years), len(self.tau)))
        for i, year in enumerate(years):
            if year > last:
                path[i] = coming[year - last - 1]
            else:
                path[i] = self.in_year(year, rng.standard_normal(len(self.tau)))
        return path

    def paths_from(self, start: Start, scenario: Scenario, count: int) -> np.ndarray:
        """Through the calendar periods that a scenario touches, as [period, path, draw]."""
        factor = self.before(start.period).along(scenario.macro, start.period)
        return factor.paths(
            start.periods_touched(scenario.horizon),
            count,
            scenario.rng,
            scenario.first_factor,
            skipped=start.period - factor.next_period,
        )

    def paths(
        self,
        horizon: int,
        count: int,
        rng: np.random.Generator,
        first: float | None = None,
        skipped: int = 0,
    ) -> np.ndarray:
        """The coming years after the ``skipped`` ones, as [year, path, draw].

        ``first`` pins the first of them.
        """
        needed = _BYTES_A_STEP * int(horizon) * count * len(self.tau)
        limits.check_memory(f"Paths over {horizon:,} periods", needed, "Look less far ahead.")
        shocks = rng.standard_normal((horizon, count, len(self.tau)))
        paths = np.empty_like(shocks)
        level = self.draws[:, -1]
        for step, shock in enumerate(shocks):
            carried = self.tau ** (1 + skipped) if step == 0 else self.tau
            level = carried * level + np.sqrt(1 - carried**2) * shock
            if step == 0 and first is not None:
                level = np.full_like(level, first)
            paths[step] = level
        return paths


@dataclass(frozen=True)
class Cycle(View):
    """``PD = Φ(threshold − loading × factor)``, with both as [grade, draw].

    ``grades`` is None for a model of one portfolio.
    """

    factor: Factor
    threshold: np.ndarray
    loading: np.ndarray
    grades: list[Label] | None = None
    frequency: Frequency = Frequency.YEAR
    needs = "a model of yearly cohorts with a systematic factor, such as vasicek_ar1"

    @classmethod
    def flat(
        cls, pds: np.ndarray, years: list[int], grades: list[Label] | None, frequency: Frequency
    ) -> "Cycle":
        """For a model with no factor, whose ``pds[grade, draw]`` are those of every year."""
        draws = pds.shape[1]
        factor = Factor(np.array(years), np.zeros((draws, len(years))), np.zeros(draws))
        return cls(factor, ndtri(pds), np.zeros_like(pds), grades, frequency)

    @property
    def long_run_pd(self) -> np.ndarray:
        return ndtr(self.threshold / np.sqrt(1 + self.loading**2))

    @property
    def rho(self) -> np.ndarray:
        return self.loading**2 / (1 + self.loading**2)

    def given_neighbours(
        self, year: int | None = None, macro: pd.DataFrame | None = None
    ) -> "Cycle":
        """The cycle of one year, by default the coming one, given the factor in the other years.

        That year's factor is normal with some mean and sd. Writing it as ``mean + sd × x`` gives a
        cycle in the standard normal x, with the threshold ``threshold − loading × mean`` and the
        loading ``loading × sd``.
        """
        year = self.factor.next_period if year is None else year
        mean, sd = self.factor.along(macro).given_neighbours(year)
        return replace(
            self, threshold=self.threshold - self.loading * mean, loading=self.loading * sd
        )

    def conditional_pd(self, grade: int | np.ndarray, factor: np.ndarray) -> np.ndarray:
        return ndtr(self.threshold[grade] - self.loading[grade] * factor)

    def paths(self, book: Book, grade_of_row: np.ndarray, scenario: Scenario) -> GradePaths:
        """The coming periods of obligors that keep their grades."""
        count = math.ceil(_PATHS / self.threshold.shape[1])
        start = book.start(self.frequency, self.factor.next_period)
        coming = self.factor.paths_from(start, scenario, count)

        def of_grade(grade: int) -> np.ndarray:
            pds = self.conditional_pd(grade, coming).reshape(len(coming), -1)
            return start.blended(pds[:-1], pds[1:]) if start.passed else pds

        return GradePaths(
            book=book,
            frequency=self.frequency,
            horizon=scenario.horizon,
            first_period=start.period,
            passed=start.passed,
            calendar=self.frequency,
            note=_NO_MIGRATION,
            grade_of_row=grade_of_row,
            of_grade=of_grade,
        )
