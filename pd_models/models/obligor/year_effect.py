"""An AR(1) effect of the year on every obligor's logit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import expit

from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.records import Record
from pd_models.likelihoods.approximation import group_hint
from pd_models.models.cycle import Factor
from pd_models.models.obligor.sectors import Sectors
from pd_models.models.spec import Noise
from pd_models.models.views import (
    Posterior,
    Predictor,
)
from pd_models.priors.ar1 import add_ar1_factor, resolve_tau_prior
from pd_models.priors.base import POSITIVE, Prior, as_prior, gamma


@dataclass(frozen=True)
class YearEffect(Record):
    column: str
    years: list[int]
    sigma_prior: Prior
    tau_prior: Prior

    @classmethod
    def learn(
        cls, table: pd.DataFrame, column: str, sigma_prior: Any, tau_prior: Any
    ) -> "YearEffect":
        years = np.unique(columns.years(columns.column(table, column))).tolist()
        if len(years) < 2:
            raise InputError(f"Column {column!r} holds one year. A year effect needs two or more.")
        sigma = as_prior("sigma_year_prior", sigma_prior, gamma(2, 6), POSITIVE)
        return cls(column, years, sigma, resolve_tau_prior(tau_prior))

    def describe(self) -> dict[str, str]:
        return {"sigma_year": str(self.sigma_prior), "tau": str(self.tau_prior)}

    def add_and_observe(
        self, sectors: Sectors, table: pd.DataFrame, alpha: Tensor, slopes: Tensor
    ) -> None:
        """Add the effect, and then the likelihood, whose groups are each sector's years."""
        sample, count = sectors.sample, len(self.years)
        sample.model.add_coord("year", self.years)
        year = np.searchsorted(self.years, columns.years(columns.column(table, self.column)))
        hint = group_hint(sectors.rough_logits, sample.defaulted, year, count).as_data()
        sigma, tau = self.sigma_prior.to_pymc("sigma_year"), self.tau_prior.to_pymc("tau")
        effect = add_ar1_factor(
            "year_effect", self.years, tau, hint.less(sectors.excess(alpha)), sigma**2
        )
        slopes = pt.repeat(slopes, effect.shape[0], axis=0) if slopes.ndim == 2 else slopes
        intercepts = (alpha[:, None] + effect).ravel()
        sample.observe(intercepts, slopes, sectors.of_row * count + year, sectors.count * count)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        """Draws of each row's effect."""
        sigma = posterior["sigma_year"]
        factor = Factor(
            np.array(self.years), posterior["year_effect"] / sigma[:, None], posterior["tau"]
        )
        in_years = factor.by_row(columns.years(columns.column(rows, self.column)), noise)
        return lambda part: sigma * in_years(part)


def average_pd(logits: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The PD averaged over a normal effect on the logit. A wider one needs more nodes."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(int(min(8 + 10 * sigma.max() ** 2, 100)))
    terms = (w * expit(logits + z * sigma) for z, w in zip(nodes, weights / weights.sum()))
    return sum(terms, np.zeros(()))
