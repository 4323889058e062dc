"""The effect of the calendar period on every borrower's logit.

    effect[period] = −sigma × factor[period]

The factor is the AR(1) series of `SystematicFactor`, so the effect has sd ``sigma``. Loans'
histories have the variables ``sigma_period`` and ``factor``. Obligors with a column of years have
``sigma_year``, and the effect itself as ``year_effect``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import expit

from pd_models.core.cycle import Factor
from pd_models.core.paths import Scenario
from pd_models.core.predictors import ByGroup
from pd_models.core.spec import Noise
from pd_models.core.views import Posterior, Predictor
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.records import Record
from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.priors.ar1 import add_ar1_factor
from pd_models.priors.base import Prior
from pd_models.terms.factor import SystematicFactor
from pd_models.terms.macro import Drivers


@dataclass(frozen=True)
class PeriodEffect(Record, stored_as="Calendar", replaces=["YearEffect"]):
    times: list[int]  # the ordinals of the fitted periods
    per_year: int  # sets the persistence that is assumed while the effects' priors are learnt
    sigma_prior: Prior
    tau_prior: Prior
    drivers: Drivers | None
    column: str | None = None  # of years, in a table of obligors

    @classmethod
    def of_years(cls, values: pd.Series, column: str, sigma: Prior, tau: Prior) -> "PeriodEffect":
        years = np.unique(columns.years(values)).tolist()
        if len(years) < 2:
            raise InputError(f"Column {column!r} holds one year. A year effect needs two or more.")
        return cls(years, 1, sigma, tau, None, column)

    @classmethod
    def _upgraded(cls, stored: dict[str, Any]) -> dict[str, Any]:
        if "years" not in stored:
            return stored
        held = dict(stored, per_year=1, drivers=None)  # it was stored as a YearEffect
        held["times"] = held.pop("years")
        return held

    @property
    def _factor(self) -> SystematicFactor:
        return SystematicFactor(self.times, self.tau_prior, self.drivers)

    @property
    def _sigma(self) -> str:
        return "sigma_period" if self.column is None else "sigma_year"

    @property
    def parameters(self) -> list[str]:
        return [self._sigma, *self._factor.parameters]

    def define(self, approximation: NormalApproximation) -> Tensor:
        """Each period's effect. The approximation to its likelihood guides the sampler alone."""
        sigma = self.sigma_prior.to_pymc(self._sigma)
        if self.column is None:
            return -sigma * self._factor.define(approximation.scaled(-sigma))
        tau = self.tau_prior.to_pymc("tau")
        return add_ar1_factor("year_effect", self.times, tau, approximation, variance=sigma**2)

    def describe_factor(self) -> str:
        return f"{self._factor.describe()['factor']}, over {len(self.times):,} periods"

    def describe(self) -> dict[str, str]:
        lines = {self._sigma: str(self.sigma_prior), "tau": str(self.tau_prior)}
        return lines | (self.drivers.describe() if self.drivers else {})

    def _scaled_series(self, posterior: Posterior) -> tuple[np.ndarray, Factor]:
        """The effect as a multiple of a series of variance 1."""
        sigma = posterior[self._sigma]
        if self.column is None:
            return -sigma, self._factor.draws(posterior)
        series = posterior["year_effect"] / sigma[:, None]
        return sigma, Factor(np.array(self.times), series, posterior["tau"])

    def predictor(
        self, posterior: Posterior, times: np.ndarray, noise: Noise, linked: bool = False
    ) -> ByGroup:
        """For rows of these periods. ``linked`` is as for `Factor.by_row`."""
        multiple, series = self._scaled_series(posterior)
        by_row = series.by_row(times, noise, linked)
        return ByGroup(by_row.group, multiple * by_row.draws)

    def path(self, posterior: Posterior, times: np.ndarray, scenario: Scenario) -> np.ndarray:
        """One path through these periods for each draw, as [period, draw]."""
        multiple, series = self._scaled_series(posterior)
        if scenario.start:
            series = series.before(scenario.start.period)
        return multiple * series.along(scenario.macro, times[0]).over(times, scenario.rng)

    def averaged(self, posterior: Posterior, logits: Predictor) -> Predictor:
        """Long-run PDs, from logits without this effect, by Gauss-Hermite quadrature over it."""
        sigma = posterior[self._sigma]
        count = int(min(8 + 10 * sigma.max() ** 2, 100))  # a wider effect needs more nodes
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        weights = weights / weights.sum()

        def pds(part: slice) -> np.ndarray:
            own = logits(part)
            terms = (weight * expit(own + node * sigma) for node, weight in zip(nodes, weights))
            return sum(terms, np.zeros(()))

        return pds
