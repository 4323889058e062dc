"""Draws of a migration model's matrices, over any horizon."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pd_models.data.columns import Label
from pd_models.likelihoods import markov
from pd_models.models.cycle import Cycle, Factor
from pd_models.models.views import PDPaths, Predictor, View

_PATHS = 20_000
_LONG_RUN_DRAWS, _LONG_RUN_PATHS, _SETTLING = 1000, 48, 40


@dataclass(frozen=True)
class Moves(View):
    """``rows[draw, grade, state]`` is one period's long-run matrix. ``rho`` is 0 with no cycle."""

    states: list[Label]
    rows: np.ndarray
    rho: np.ndarray
    factor: Factor
    period: str
    needs = "a migration model"

    def _matrices(self, factors: np.ndarray, draws: Any = slice(None)) -> Iterator[np.ndarray]:
        """Each period's, as [path, draw, from, to], from ``factors[period, path, draw]``."""
        limits = markov.thresholds(self.rows[draws])
        for factor in factors:
            yield markov.absorbing(markov.tilted(limits, self.rho[draws], factor))

    def _product(self, factors: np.ndarray, horizon: float, draws: Any = slice(None)) -> np.ndarray:
        product = np.eye(len(self.states))
        for passed, matrix in enumerate(self._matrices(factors, draws)):
            left = horizon - passed
            product = product @ (matrix if left >= 1 else markov.part_of_a_period(matrix, left))
        return product[..., :-1, :]

    def in_the_long_run(self, horizon: float, rng: np.random.Generator) -> np.ndarray:
        """As [draw, grade, state], averaged over the cycle.

        Bad periods come in runs, so that is an average of products, not a power of the average.
        """
        whole, left = int(horizon), horizon % 1
        one, product = markov.absorbing(self.rows), None
        if whole > 1 and self.rho.any():
            draws = slice(None, None, max(len(one) // _LONG_RUN_DRAWS, 1))
            factors = self.factor.of_draws(draws).paths(_SETTLING + whole, _LONG_RUN_PATHS, rng)
            one, product = one[draws], self._product(factors[_SETTLING:], whole, draws).mean(axis=0)
        else:
            product = np.linalg.matrix_power(one, whole)[:, :-1]
        return product @ markov.part_of_a_period(one, left) if left else product

    def from_period(
        self, first: int, horizon: float, macro: Any, rng: np.random.Generator
    ) -> np.ndarray:
        """As [draw, grade, state], with each draw's own factors: fitted, bridged or forecast."""
        times = first + np.arange(int(np.ceil(horizon)))
        return self._product(self.factor.along(macro).over(times, rng), horizon)

    def paths(self, cycle: Cycle) -> PDPaths:
        """The coming periods of obligors that start in each grade, and migrate."""

        def simulate(
            horizon: int, rng: np.random.Generator, first: float | None, macro: Any
        ) -> Predictor:
            count = -(-_PATHS // len(self.rho)) if self.rho.any() else 1
            factors = self.factor.along(macro).paths(horizon, count, rng, first)
            alive, pds = np.eye(len(self.states) - 1), []
            for matrix in self._matrices(factors):
                moved = alive @ matrix[..., :-1, :]
                pds.append(moved[..., -1].reshape(-1, len(self.states) - 1).T)
                alive = moved[..., :-1] / np.maximum(1 - moved[..., -1:], 1e-300)
            return np.stack(pds, axis=1).clip(0, 1).__getitem__

        return replace(cycle.paths(), simulate=simulate, migrates=True, note="")
