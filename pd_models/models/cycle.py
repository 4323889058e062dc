"""The credit cycle: draws of an AR(1) factor in the observed years, and of any other year."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from pd_models.data.columns import Label
from pd_models.data.errors import InputError
from pd_models.models.views import PDPaths, Predictor, View

_PATHS = 40_000  # each posterior draw is followed along several, to steady the tail quantiles
_NO_MIGRATION = (
    " This ignores migration: obligors keep their grade, so later PDs are too low for good grades "
    "and too high for bad ones."
)


@dataclass(frozen=True)
class Factor:
    """``draws[draw, year]`` of a stationary factor of variance 1, and ``tau[draw]``."""

    years: np.ndarray
    draws: np.ndarray
    tau: np.ndarray

    def given_neighbours(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """Mean and sd in a year, given the nearest other observed year on each side."""
        precision, shift = np.ones(len(self.tau)), np.zeros(len(self.tau))
        before, after = np.flatnonzero(self.years < year), np.flatnonzero(self.years > year)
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
    ) -> Callable[[slice], np.ndarray]:
        """The factor in each row's year, as [row, draw]. Rows of one year share their draws.

        With ``linked``, the coming years' surprises last into each other, as sums over years need.
        """
        distinct, position = np.unique(years, return_inverse=True)
        shocks, total, variance = {year: noise(f"year {year}") for year in distinct}, 0, 0
        for year in range(self.years[-1] + 1, distinct.max(initial=0) + 1) if linked else []:
            total, variance = self.tau * total + noise(f"year {year}"), self.tau**2 * variance + 1
            if year in shocks:
                shocks[year] = total / np.sqrt(variance)
        draws = [self.in_year(year, shocks[year]) for year in distinct]
        table = np.reshape(draws, (len(distinct), len(self.tau)))
        return lambda part: table[position[part]]

    def along(self, macro: Any) -> "Factor":
        """Under a path of the macro drivers, if one is given."""
        if macro is not None:
            raise InputError("macro plays no part here: the model was built without macro=.")
        return self

    def of_draws(self, chosen: slice) -> Self:
        return replace(self, draws=self.draws[chosen], tau=self.tau[chosen])

    def over(self, years: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One path through these years, as [year, draw]: fitted, bridged or forecast."""
        last = self.years[-1]
        coming = self.paths(max(years[-1] - last, 1), 1, rng)[:, 0]
        return np.array(
            [
                coming[y - last - 1]
                if y > last
                else self.in_year(y, rng.standard_normal(len(self.tau)))
                for y in years
            ]
        )

    def paths(
        self, horizon: int, count: int, rng: np.random.Generator, first: float | None = None
    ) -> np.ndarray:
        """The coming years, as [year, path, draw]. ``first`` pins the first of them."""
        shocks = rng.standard_normal((horizon, count, len(self.tau)))
        paths, level = np.empty_like(shocks), self.draws[:, -1]
        for step, shock in enumerate(shocks):
            level = self.tau * level + np.sqrt(1 - self.tau**2) * shock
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
    period: str = "year"
    needs = "a model of yearly cohorts with a systematic factor, such as vasicek_ar1"

    @property
    def long_run_pd(self) -> np.ndarray:
        return ndtr(self.threshold / np.sqrt(1 + self.loading**2))

    @property
    def rho(self) -> np.ndarray:
        return self.loading**2 / (1 + self.loading**2)

    def given_neighbours(self, year: int | None = None, macro: Any = None) -> "Cycle":
        """What is left of the cycle in a year, by default the coming one, given the other years."""
        year = self.factor.years[-1] + 1 if year is None else year
        mean, sd = self.factor.along(macro).given_neighbours(year)
        return replace(
            self, threshold=self.threshold - self.loading * mean, loading=self.loading * sd
        )

    def conditional_pd(self, grade: Any, factor: Any) -> np.ndarray:
        return ndtr(self.threshold[grade] - self.loading[grade] * factor)

    def paths(self) -> PDPaths:
        """The coming years of obligors that keep their grades."""
        draws = self.threshold.shape[1]

        def simulate(
            horizon: int, rng: np.random.Generator, first: float | None, macro: Any
        ) -> Predictor:
            factor = self.factor.along(macro).paths(horizon, -(-_PATHS // draws), rng, first)
            return lambda part: self.conditional_pd((part, None, None), factor).reshape(
                -1, horizon, factor[0].size
            )

        return PDPaths(
            self.grades, int(self.factor.years[-1]) + 1, simulate, self.period, note=_NO_MIGRATION
        )
