"""The sectors of `hierarchical_logit`: their intercepts, and perhaps slopes, borrow strength.

    alpha[sector] ~ Normal(mu_alpha, variance sigma2_alpha)
    beta_sector[sector, feature] ~ Normal(beta[feature], sd sigma_beta[feature] / scale[feature])

Where an expert has a view of a sector, it replaces that sector's prior. With slopes by sector, the
intercepts are independent of them at average features.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import digamma, polygamma

from pd_models.core import predictors
from pd_models.core.predictors import ByGroup, Slopes
from pd_models.core.spec import Noise
from pd_models.core.views import Posterior
from pd_models.data import columns, labels
from pd_models.data.errors import InputError, check_fraction
from pd_models.kernels.logit_terms import Groups, Intercepts, Linear
from pd_models.kernels.preconditioning import RoughSectorFit
from pd_models.priors.base import Prior
from pd_models.priors.random_effect import RandomEffect
from pd_models.terms.linear import LinearEffects

# The mean and sd of the PD of a sector's average obligor, by the sector's position.
ExpertViews = dict[int, list[float]]


class _Coefficients(NamedTuple):
    intercept: np.ndarray  # [draw]
    slopes: np.ndarray  # [draw, feature]


@dataclass(frozen=True)
class SectorEffects:
    column: str
    names: list[columns.Label]
    linear: LinearEffects
    mu_prior: Prior
    sigma2_prior: Prior
    sigma_beta_prior: Prior | None  # None where all sectors have the same slopes
    experts: ExpertViews

    def groups(self, rows: pd.DataFrame) -> Groups:
        values = columns.column(rows, self.column)
        return Groups(labels.positions(values, self.names), len(self.names))

    def keys(self, rows: pd.DataFrame) -> np.ndarray:
        return sector_keys(columns.column(rows, self.column), self.names)

    def define(
        self, x: np.ndarray, sectors: Groups, rough: RoughSectorFit
    ) -> tuple[Intercepts, Linear]:
        """Add the variables. Returns the two terms of the logit, on standardised features x."""
        pm.modelcontext(None).add_coord("sector", self.names)
        if self.sigma_beta_prior is None:
            beta = slopes = self.linear.define_slopes()
        else:
            beta, slopes = self._define_slopes_by_sector(self.sigma_beta_prior, rough)
        features = Linear(x, slopes, sectors)

        variance = self.sigma2_prior.to_pymc("sigma2_alpha")
        pooled = pytensor.shared(~np.isin(range(sectors.size), list(self.experts)))
        of_the_mean = rough.intercepts.weighted(pooled).for_mean(variance)
        mu = self.linear.define_intercept("mu_alpha", self.mu_prior, beta, of_the_mean)
        means, sds = self._with_experts(mu, pt.sqrt(variance), features, sectors)
        alpha = RandomEffect("alpha_std", means, sds, rough.intercepts, dims="sector")
        pm.Deterministic("alpha", alpha - self.linear.at_centre(slopes), dims="sector")
        return Intercepts(alpha, sectors), features

    def _define_slopes_by_sector(
        self, prior: Prior, rough: RoughSectorFit
    ) -> tuple[Tensor, Tensor]:
        """The common slopes and each sector's, on standardised features."""
        schema = self.linear.schema
        pm.modelcontext(None).add_coord("feature", schema.encoder.names)
        dims = ("sector", "feature")
        approximation = rough.slopes()
        spread = prior.to_pymc("sigma_beta", dims="feature")
        beta = self.linear.define_slopes(approximation.for_mean(spread**2))
        slopes = RandomEffect("beta_sector_std", beta, spread, approximation, dims=dims)
        pm.Deterministic("beta_sector", slopes / pytensor.shared(schema.scale), dims=dims)
        return beta, slopes

    def _with_experts(
        self, mu: Tensor, sigma: Tensor, features: Linear, sectors: Groups
    ) -> tuple[Tensor, Tensor]:
        """Each intercept's prior mean and sd: the common ones, unless an expert has a view."""
        if not self.experts:
            return mu, sigma
        chosen = pytensor.shared(np.array(list(self.experts)))
        means, sds = np.transpose([_logit_moments(*view) for view in self.experts.values()])
        typical = np.array([features.x[sectors.of_row == i].mean(axis=0) for i in self.experts])
        slopes = features.slopes[chosen] if self.sigma_beta_prior else features.slopes
        of_features = (pytensor.shared(typical) * slopes).sum(axis=1)
        ones = pt.ones(sectors.size)
        return (
            (mu * ones)[chosen].set(pytensor.shared(means) - of_features),
            (sigma * ones)[chosen].set(pytensor.shared(sds)),
        )

    def describe(self) -> dict[str, str]:
        lines = {"alpha": f"Normal(mu_alpha, variance sigma2_alpha), in {len(self.names)} sectors"}
        for i, (mean, sd) in self.experts.items():
            lines[f"alpha[{self.names[i]}]"] = f"from an expert's PD of mean {mean:g} and sd {sd:g}"
        lines |= self.linear.describe()
        where = ", at average features" if self.linear.standardised_priors else ""
        lines["mu_alpha"] = f"{self.mu_prior}{where}"
        lines["sigma2_alpha"] = str(self.sigma2_prior)
        if self.sigma_beta_prior:
            lines["sigma_beta"] = f"{self.sigma_beta_prior}, per sd of the feature"
        return lines

    def predictor(
        self, posterior: Posterior, rows: pd.DataFrame, noise: Noise
    ) -> predictors.Linear:
        """``alpha[sector] + features @ beta``, with each sector's own slopes if it has any."""
        features = self.linear.schema.encoder.transform(rows)
        sector, keys = _coded_sectors(columns.column(rows, self.column), self.names)
        drawn = [self._coefficients(posterior, key, noise) for key in keys]
        alpha = np.reshape([own.intercept for own in drawn], (len(keys), len(posterior["alpha"])))
        intercepts = ByGroup(sector, alpha)
        if not self.sigma_beta_prior:
            return Slopes.common(features, posterior["beta"]) + intercepts
        slopes = np.reshape([own.slopes for own in drawn], (len(keys), *posterior["beta"].shape))
        return Slopes(features, sector, slopes) + intercepts

    def _coefficients(self, posterior: Posterior, key: str, noise: Noise) -> _Coefficients:
        """A fitted sector's own draws. A new sector's come from the prior that all share."""
        beta = posterior["beta"]
        known = [*map(str, self.names)]
        if key in known:
            i = known.index(key)
            slopes = posterior["beta_sector"][:, i] if self.sigma_beta_prior else beta
            return _Coefficients(posterior["alpha"][:, i], slopes)
        alpha = posterior["mu_alpha"] + np.sqrt(posterior["sigma2_alpha"]) * noise(f"sector {key}")
        if not self.sigma_beta_prior:
            return _Coefficients(alpha, beta)
        schema = self.linear.schema
        departure = posterior["sigma_beta"] * noise(f"slopes {key}", beta.shape[1]) / schema.scale
        return _Coefficients(alpha - departure @ schema.centre, beta + departure)


def sector_keys(values: pd.Series, names: list[columns.Label]) -> np.ndarray:
    """Each row's sector, spelt as in the fit; an unseen one in a spelling of its value."""
    position, keys = _coded_sectors(values, names)
    return keys[position]


def _coded_sectors(values: pd.Series, names: list[columns.Label]) -> tuple[np.ndarray, np.ndarray]:
    """The same, as each row's position among the distinct keys, and those."""
    position, written = columns.coded_keys(values)
    if "" in written:
        columns.required_keys(values)
    known = labels.positions(values, names)
    labels.warn_of_unseen(
        values, known < 0, "Their effects are drawn from those of sectors at large."
    )
    known_by_key = np.empty(len(written), np.int64)
    known_by_key[position] = known
    keys = [
        labels.readings(key)[0] if i < 0 else str(names[i]) for key, i in zip(written, known_by_key)
    ]
    distinct, of_key = np.unique(np.array(keys, object), return_inverse=True)
    return of_key[position], distinct


def expert_views(
    given: Mapping[Any, tuple[float, float]], sectors: list[columns.Label]
) -> ExpertViews:
    views = {}
    for label, view in given.items():
        name = f"sector_priors[{label!r}]"
        [position] = labels.positions(pd.Series([label], name=name), sectors)
        if position < 0:
            raise InputError(f"{name} is not among the sectors, {columns.listed(sectors, 25)}.")
        if np.shape(view) != (2,):
            raise InputError(f"{name} must be the mean and sd of a PD, such as (0.01, 0.005).")
        mean, sd = (check_fraction(name, value) for value in view)
        if sd**2 >= mean * (1 - mean):
            limit = np.sqrt(mean * (1 - mean))
            raise InputError(f"{name}: a PD of mean {mean:g} has an sd below {limit:.3g}.")
        views[int(position)] = [mean, sd]
    return views


def _logit_moments(mean: float, sd: float) -> tuple[float, float]:
    """Mean and sd of the logit of a Beta variable."""
    a, b = np.array([mean, 1 - mean]) * (mean * (1 - mean) / sd**2 - 1)
    return digamma(a) - digamma(b), np.sqrt(polygamma(1, a) + polygamma(1, b))
