"""Draws of a migration model's matrices, over any horizon."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.core.cycle import Factor
from pd_models.core.paths import GradePaths, Scenario
from pd_models.core.rows import MoveRows, Rows
from pd_models.core.views import View
from pd_models.data import limits
from pd_models.data.columns import Label, has_column
from pd_models.data.periods import Frequency
from pd_models.data.transitions import destinations
from pd_models.kernels import dirichlet_moves, markov, moves

_PATHS = 20_000
_LONG_RUN_DRAWS = 1000
_LONG_RUN_PATHS = 48
_SETTLING = 40  # periods after which a path has forgotten the last fitted one
RARE = 100  # a cell of the matrix in which fewer moves were observed is a rare one


class MoveCounts(NamedTuple):
    """Sums over cohorts, as [grade, state]."""

    observed: np.ndarray
    expected: np.ndarray
    by_period: bool  # whether each period had its own matrix, and not the long-run one

    def of_rare_cells(self) -> tuple[float, float]:
        """The observed and the expected total. To stay in a grade is no move."""
        is_rare = self.observed < RARE
        np.fill_diagonal(is_rare, False)
        return self.observed[is_rare].sum(), self.expected[is_rare].sum()


@dataclass(frozen=True)
class TransitionMatrices(View):
    """``rows[draw, grade, state]`` is one period's long-run matrix. ``rho`` is 0 with no cycle."""

    states: list[Label]
    rows: np.ndarray
    rho: np.ndarray
    factor: Factor
    frequency: Frequency
    dispersion: np.ndarray | None = None  # of a cohort's defaults, as [draw, grade]
    concentration: np.ndarray | None = None  # likewise; a former fit has this in its place
    needs = "a migration model"

    def _matrices(self, factors: np.ndarray, draws: slice = slice(None)) -> Iterator[np.ndarray]:
        """Each period's matrix as [path, draw, from, to], from ``factors[period, path, draw]``."""
        limits = markov.thresholds(self.rows[draws])
        for factor in factors:
            yield markov.absorbing(markov.tilted(limits, self.rho[draws], factor))

    def _product(
        self, factors: np.ndarray, horizon: float, draws: slice = slice(None)
    ) -> np.ndarray:
        """The matrix over the horizon, without the row of default. It may end within a period."""
        product = np.eye(len(self.states))
        for passed, matrix in enumerate(self._matrices(factors, draws)):
            left = horizon - passed
            product = product @ (matrix if left >= 1 else markov.part_of_a_period(matrix, left))
        return product[..., :-1, :]

    def in_the_long_run(self, horizon: float, rng: np.random.Generator) -> np.ndarray:
        """The matrix over the horizon as [draw, grade, state], averaged over the cycle.

        Bad periods come in runs, so that is an average of products, not a power of the average.
        """
        whole = int(horizon)
        left = horizon % 1
        one_period = markov.absorbing(self.rows)
        if whole > 1 and self.rho.any():
            draws = slice(None, None, max(len(one_period) // _LONG_RUN_DRAWS, 1))
            factors = self.factor.of_draws(draws).paths(_SETTLING + whole, _LONG_RUN_PATHS, rng)
            one_period = one_period[draws]
            product = self._product(factors[_SETTLING:], whole, draws).mean(axis=0)
        else:
            product = np.linalg.matrix_power(one_period, whole)[:, :-1]
        return product @ markov.part_of_a_period(one_period, left) if left else product

    def from_period(
        self, first: int, horizon: float, macro: pd.DataFrame | None, rng: np.random.Generator
    ) -> np.ndarray:
        """The matrix over a horizon that starts in the period ``first``, as [draw, grade, state].

        Each draw has its own path of the factor, which is fitted, bridged or forecast.
        """
        times = first + np.arange(int(np.ceil(horizon)))
        return self._product(self.factor.along(macro).over(times, rng), horizon)

    def moves_of(self, cohorts: pd.DataFrame, rows: Rows) -> MoveCounts | None:
        """The cohorts' moves, and the means under their own periods' matrices.

        It is None for a table that counts only their defaults.
        """
        assert isinstance(rows, MoveRows)
        assert rows.scale
        names = destinations(rows.scale)
        if not set(names) <= set(cohorts):
            return None
        counts = cohorts[names].to_numpy()
        grade = rows.grades(cohorts)
        chances = self.rows.mean(axis=0)[grade]
        by_period = rows.year is not None and has_column(cohorts, rows.year)
        if by_period:
            periods = rows.years(cohorts)
            for period in np.unique(periods):
                matrix = self.from_period(period, 1, None, np.random.default_rng(0)).mean(axis=0)
                chances[periods == period] = matrix[grade[periods == period]]
        of_grade = np.eye(len(self.states) - 1, dtype=np.int64)[:, grade]
        expected = chances * counts.sum(axis=1, keepdims=True)
        return MoveCounts(of_grade @ counts, of_grade @ expected, by_period)

    def paths(self, book: Book, grade_of_row: np.ndarray, scenario: Scenario) -> GradePaths:
        """The coming periods of obligors that start in each grade, and migrate."""
        count = math.ceil(_PATHS / len(self.rho)) if self.rho.any() else 1
        start = book.start(self.frequency, self.factor.next_period)
        coming = self.factor.paths_from(start, scenario, count)
        hazards = self._hazards(coming[: scenario.horizon])
        if start.passed:
            hazards = start.blended(hazards, self._hazards(coming[1:]))
        return GradePaths(
            book=book,
            frequency=self.frequency,
            horizon=scenario.horizon,
            first_period=start.period,
            passed=start.passed,
            calendar=self.frequency,
            migrates=True,
            grade_of_row=grade_of_row,
            of_grade=lambda grade: hazards[grade],
            overdispersed=lambda grade, pds: self._overdispersed(grade, pds, scenario.rng),
        )

    def _overdispersed(self, grade: int, pds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The default rates that a whole cohort meets, around its ``pds[period, path × draw]``."""
        if self.concentration is not None:
            concentration = np.resize(self.concentration[:, grade], pds.shape[-1])
            return dirichlet_moves.overdispersed(pds, concentration, rng)
        if self.dispersion is None:
            return pds
        # Later defaults come from several grades, each of which scatters on its own. A dispersion
        # is a variance over a squared mean, so that of their sum weighs them by squared shares.
        survivors = np.broadcast_to(np.eye(len(self.states) - 1)[grade], self.dispersion.shape)
        by_period = []
        for _ in pds:
            shares = survivors * np.maximum(self.rows[..., -1], 1e-100)
            shares = shares / shares.sum(axis=1, keepdims=True)
            by_period.append(np.resize(np.sum(shares**2 * self.dispersion, axis=1), pds.shape[-1]))
            survivors = np.einsum("dg,dgh->dh", survivors, self.rows[..., :-1])
            survivors = survivors / survivors.sum(axis=1, keepdims=True)
        return moves.overdispersed(pds, np.array(by_period), rng)

    def _hazards(self, factors: np.ndarray) -> np.ndarray:
        """The PD of those who have survived so far, as [starting grade, period, path × draw]."""
        grades = len(self.states) - 1
        subject = f"{grades:,} grades over {len(factors):,} periods"
        needed = 16 * grades * (factors.size + grades * factors[0].size)
        limits.check_memory(subject, needed, "Merge grades, or look less far ahead.")
        survivors = np.eye(grades)  # their shares in each grade, by the grade that they started in
        hazards = []
        for matrix in self._matrices(factors):
            moved = survivors @ matrix[..., :-1, :]
            hazards.append(moved[..., -1].reshape(-1, grades).T)
            survivors = moved[..., :-1] / np.maximum(1 - moved[..., -1:], 1e-300)
        return np.stack(hazards, axis=1).clip(0, 1)
