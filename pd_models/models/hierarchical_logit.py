"""Mira and Tenconi's logit, with an intercept for each sector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import digamma, expit, polygamma

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction
from pd_models.likelihoods.approximation import group_approximation, rough_logit
from pd_models.likelihoods.logit import logit_log_likelihood
from pd_models.models.base import Noise, PDModel, Posterior, Predictor, Spec
from pd_models.models.obligor import Design, add_default
from pd_models.priors.base import POSITIVE, Prior, as_prior, gamma, normal
from pd_models.priors.random_effect import RandomEffect


def hierarchical_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    sector: str = "sector",
    *,
    default: str = "default",
    default_value: int | str | None = None,
    preprocess: str | None = None,
    standardize: bool = True,
    beta_prior: Any = None,
    mu_prior: Any = None,
    sigma2_prior: Any = None,
    sector_priors: Mapping[Any, tuple[float, float]] | None = None,
) -> pm.Model:
    """A logit whose sector intercepts share a prior, so that thin sectors borrow strength.

    ``logit PD = alpha[sector] + features @ beta``, with ``alpha ~ Normal(mu_alpha, sigma2_alpha)``.
    Obligors default independently given their PDs. Coefficients are in the features' own units.

    Parameters
    ----------
    obligors
        One row an obligor.
    features
        Column names. Text columns become dummies, unless ``preprocess`` says otherwise.
    sector, default
        The columns of sectors and of default flags (0/1, true/false or yes/no).
    default_value
        The label that means default, where the column uses others.
    preprocess
        ``None``, ``"rank"`` or ``"woe"``. The last two take gaps, infinities and outliers.
    standardize
        Whether the priors apply to standardised features, so that PDs do not depend on units or
        origins. ``False`` puts them on the raw coefficients, as the paper prints them.
    beta_prior, mu_prior, sigma2_prior
        By default the paper's: Normal(0, 8), Normal(0, 8), and a Gamma of mean 5 and variance 9 on
        the variance. ``beta_prior`` may be a dictionary by feature.
    sector_priors
        ``{sector: (mean, sd)}``: an expert's view of the PD of that sector's average obligor. It is
        read as a Beta distribution, whose logit's mean and sd replace that sector's prior.

    References
    ----------
    Mira and Tenconi, "Bayesian Estimate of Default Probabilities via MCMC with Delayed Rejection".

    Examples
    --------
    >>> loans = pdm.datasets.lending_club()
    >>> model = pdm.hierarchical_logit(loans, ["int_rate", "annual_inc"], sector="addr_state")
    >>> len(model.coords["sector"])
    50
    """
    design = Design.learn(obligors, features, default, default_value, preprocess, [sector])
    sectors = columns.levels(columns.column(obligors, sector))
    spec = HierarchicalLogit(
        design,
        sector,
        sectors,
        standardize,
        design.slope_priors(beta_prior, normal(0, 8)),
        as_prior("mu_prior", mu_prior, normal(0, 8)),
        as_prior("sigma2_prior", sigma2_prior, gamma(25 / 9, 5 / 9), POSITIVE),
        _expert_views(sector_priors or {}, sectors),
    )
    return PDModel(spec, design.used_columns(obligors, sector))


def _expert_views(
    given: Mapping[Any, tuple[float, float]], sectors: list[columns.Label]
) -> dict[int, list[float]]:
    views = {}
    for label, view in given.items():
        name = f"sector_priors[{label!r}]"
        [position] = columns.codes(np.array([columns.label_key(label)]), sectors)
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


@dataclass(frozen=True)
class HierarchicalLogit(Spec):
    design: Design
    sector: str
    sectors: list[columns.Label]
    standardize: bool
    beta_priors: list[Prior]
    mu_prior: Prior
    sigma2_prior: Prior
    expert_views: dict[int, list[float]]

    title = "Hierarchical logit"

    @property
    def parameters(self) -> list[str]:
        return ["alpha", "beta", "mu_alpha", "sigma2_alpha"]

    def describe(self) -> dict[str, str]:
        experts = {
            f"alpha[{self.sectors[i]}]": f"from an expert's PD of mean {mean:g} and sd {sd:g}"
            for i, (mean, sd) in self.expert_views.items()
        }
        return {
            "model": "logit PD = alpha[sector] + features @ beta",
            **self.design.describe(),
            "alpha": f"Normal(mu_alpha, variance sigma2_alpha), in {len(self.sectors)} sectors",
            **experts,
            **self.design.describe_slopes(self.beta_priors, self.standardize),
            "mu_alpha": f"{self.mu_prior}{', at average features' if self.standardize else ''}",
            "sigma2_alpha": str(self.sigma2_prior),
        }

    def _sector_keys(self, rows: pd.DataFrame) -> np.ndarray:
        return columns.required_keys(columns.column(rows, self.sector))

    def outcomes(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self.design.outcomes(rows, self._sector_keys(rows))

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        design, count = self.design, len(self.sectors)
        x, defaulted = design.standardised(table), design.defaulted(table)
        sector = columns.codes(self._sector_keys(table), self.sectors)
        model.add_coords({"sector": self.sectors, "feature": design.encoder.names})
        model.add_coord("obligor", length=len(table))

        level, rough_slopes = rough_logit(x, defaulted)
        precision, shift = group_approximation(level + x @ rough_slopes, defaulted, sector, count)
        precision, shift = pytensor.shared(precision), pytensor.shared(shift + precision * level)

        slopes = design.add_slopes(self.beta_priors, self.standardize)
        variance = self.sigma2_prior.to_pymc("sigma2_alpha")
        # What each sector tells of the common mean, once its own intercept is integrated out.
        pooled = pytensor.shared(~np.isin(range(count), list(self.expert_views)))
        weight = pooled / (1 + variance * precision)
        hint = (weight * precision).sum(), (weight * shift).sum()
        mu = design.add_intercept("mu_alpha", self.mu_prior, slopes, self.standardize, *hint)
        sigma = pt.sqrt(variance)
        if self.expert_views:
            mu, sigma = self._with_experts(mu, sigma, slopes, x, sector)
        alpha = RandomEffect("alpha_std", mu, sigma, precision, shift, dims="sector")
        pm.Deterministic("alpha", alpha - design.origin(slopes), dims="sector")

        logits = alpha[sector] + pytensor.shared(x, borrow=True) @ slopes
        total = logit_log_likelihood(alpha, slopes, x, defaulted, sector, count)
        model.set_total(add_default(defaulted, logit_p=logits), total)

    def _with_experts(
        self,
        mu: TensorVariable,
        sigma: TensorVariable,
        slopes: TensorVariable,
        x: np.ndarray,
        sector: np.ndarray,
    ) -> tuple[TensorVariable, TensorVariable]:
        chosen = pytensor.shared(np.array(list(self.expert_views)))
        means, sds = np.transpose([_logit_moments(*view) for view in self.expert_views.values()])
        typical = pytensor.shared(np.array([x[sector == i].mean(0) for i in self.expert_views]))
        ones = pt.ones(len(self.sectors))
        return (
            (mu * ones)[chosen].set(pytensor.shared(means) - typical @ slopes),
            (sigma * ones)[chosen].set(pytensor.shared(sds)),
        )

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        x = self.design.encoder.transform(rows)
        sector, labels = pd.factorize(self._sector_keys(rows))
        alpha = np.empty((len(labels), len(posterior["alpha"])))
        for i, known in enumerate(columns.codes(labels, self.sectors)):
            if known >= 0:
                alpha[i] = posterior["alpha"][:, known]
            else:
                spread = np.sqrt(posterior["sigma2_alpha"])
                alpha[i] = posterior["mu_alpha"] + spread * noise(f"sector {labels[i]}")
        return lambda part: expit(alpha[sector[part]] + x[part] @ posterior["beta"].T)
