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

from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.features.encoding import Preprocess, encoding_once
from pd_models.likelihoods.hint import Hint
from pd_models.models.obligor.design import Design, plus_product
from pd_models.models.obligor.sample import Sample
from pd_models.models.obligor.sectors import ExpertViews, Sectors, expert_views, sector_keys
from pd_models.models.obligor.year_effect import YearEffect, average_pd
from pd_models.models.rows import Rows
from pd_models.models.spec import Advice, Noise, PDModel, Spec, default_noise, row_by_row
from pd_models.models.views import (
    Logistic,
    LongRun,
    Posterior,
    Predictor,
    Shift,
    View,
)
from pd_models.priors.base import POSITIVE, Prior, as_prior, gamma, is_paper, normal
from pd_models.priors.random_effect import RandomEffect


@takes_tables
def hierarchical_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    sector: str = "sector",
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
    priors: str = "default",
    beta_prior: Any = None,
    mu_prior: Any = None,
    sigma2_prior: Any = None,
    sector_priors: Mapping[Any, tuple[float, float]] | None = None,
    varying_slopes: bool = False,
    sigma_beta_prior: Any = None,
    year: str | None = None,
    sigma_year_prior: Any = None,
    tau_prior: Any = None,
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
        The label that means default, or a list of them, where the column uses others.
    preprocess
        ``None``, ``"rank"`` or ``"woe"``. The last two take gaps, infinities and outliers.
    priors
        By default the priors apply to standardised features, so that PDs do not depend on units or
        origins. ``"paper"`` puts them on the raw coefficients, as the paper prints them.
    beta_prior, mu_prior, sigma2_prior
        By default the paper's: Normal(0, 8), Normal(0, 8), and a Gamma of mean 5 and variance 9 on
        the variance. ``beta_prior`` may be a dictionary by feature.
    sector_priors
        ``{sector: (mean, sd)}``: an expert's view of the PD of that sector's average obligor. It is
        read as a Beta distribution, whose logit's mean and sd replace that sector's prior.
    varying_slopes, sigma_beta_prior
        Gives each sector its own slopes, ``beta_sector``, normal around ``beta``. Their spread
        ``sigma_beta``, per sd of the feature, has the prior Gamma(2, 8).
    year, sigma_year_prior, tau_prior
        A column of years adds ``year_effect``: an AR(1) series with sd ``sigma_year``, by default
        Gamma(2, 6), and correlation ``tau``, by default uniform. Macro variables go in
        ``features``. Other years are forecast or bridged.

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
    if sigma_beta_prior is not None and not varying_slopes:
        raise InputError("sigma_beta_prior plays no part without varying_slopes=True.")
    if year is None and (sigma_year_prior is not None or tau_prior is not None):
        raise InputError("sigma_year_prior and tau_prior play no part unless year names a column.")
    roles = [sector] if year is None else [sector, year]
    with encoding_once():
        design = Design.learn(obligors, features, default, default_value, preprocess, roles)
        sectors = columns.levels(columns.column(obligors, sector))
        spec = HierarchicalLogit(
            design,
            sector,
            sectors,
            not is_paper(priors),
            design.slope_priors(beta_prior, [normal(0, 8)] * len(design.scale)),
            as_prior("mu_prior", mu_prior, normal(0, 8)),
            as_prior("sigma2_prior", sigma2_prior, gamma(25 / 9, 5 / 9), POSITIVE),
            expert_views(sector_priors or {}, sectors),
            as_prior("sigma_beta_prior", sigma_beta_prior, gamma(2, 8), POSITIVE)
            if varying_slopes
            else None,
            None if year is None else YearEffect.learn(obligors, year, sigma_year_prior, tau_prior),
        )
        return PDModel(spec, design.used_columns(obligors, *roles))


@dataclass(frozen=True)
class HierarchicalLogit(Spec):
    design: Design
    sector: str
    sectors: list[columns.Label]
    standardize: bool
    beta_priors: list[Prior]
    mu_prior: Prior
    sigma2_prior: Prior
    expert_views: ExpertViews
    sigma_beta_prior: Prior | None
    year_effect: YearEffect | None

    title = "Hierarchical logit"

    @property
    def advice(self) -> Advice:
        return Advice(0.97, 2) if self.sigma_beta_prior or self.year_effect else Advice()

    @property
    def parameters(self) -> list[str]:
        slopes = ["beta_sector", "sigma_beta"] if self.sigma_beta_prior else []
        years = ["year_effect", "sigma_year", "tau"] if self.year_effect else []
        return ["alpha", "beta", "mu_alpha", "sigma2_alpha", *slopes, *years]

    def describe(self) -> dict[str, str]:
        experts = {
            f"alpha[{self.sectors[i]}]": f"from an expert's PD of mean {mean:g} and sd {sd:g}"
            for i, (mean, sd) in self.expert_views.items()
        }
        equation, extras = "logit PD = alpha[sector] + features @ beta", {}
        if self.sigma_beta_prior:
            equation += "_sector[sector]"
            extras["sigma_beta"] = f"{self.sigma_beta_prior}, per sd of the feature"
        if self.year_effect:
            equation += " + year_effect[year]"
            extras |= self.year_effect.describe()
        return {
            "model": equation,
            **self.design.describe(),
            "alpha": f"Normal(mu_alpha, variance sigma2_alpha), in {len(self.sectors)} sectors",
            **experts,
            **self.design.describe_slopes(self.beta_priors, self.standardize),
            "mu_alpha": f"{self.mu_prior}{', at average features' if self.standardize else ''}",
            "sigma2_alpha": str(self.sigma2_prior),
            **extras,
        }

    @property
    def rows(self) -> Rows:
        year = self.year_effect.column if self.year_effect else None
        return self.design.rows(self.sector, sector_of=self._sector_keys, year=year)

    def _sector_keys(self, rows: pd.DataFrame) -> np.ndarray:
        return sector_keys(columns.column(rows, self.sector), self.sectors)

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        design, sample = self.design, Sample.of(model, self.design, table)
        sectors = Sectors(sample, columns.column(table, self.sector), self.sectors)

        if self.sigma_beta_prior:
            beta, slopes = self._add_sector_slopes(self.sigma_beta_prior, sectors.slope_hint())
        else:
            beta = slopes = design.add_slopes(self.beta_priors, self.standardize)
        variance = self.sigma2_prior.to_pymc("sigma2_alpha")
        hint = sectors.mean_hint(variance, self.expert_views)
        mu = design.add_intercept("mu_alpha", self.mu_prior, beta, self.standardize, hint)
        mu, sigma = sectors.with_experts(self.expert_views, mu, pt.sqrt(variance), slopes)
        alpha = RandomEffect("alpha_std", mu, sigma, sectors.hint, dims="sector")
        pm.Deterministic("alpha", alpha - design.origin(slopes), dims="sector")

        if self.year_effect:
            self.year_effect.add_and_observe(sectors, table, alpha, slopes)
        else:
            sample.observe(alpha, slopes, sectors.of_row, sectors.count)

    def _add_sector_slopes(self, prior: Prior, hint: Hint) -> tuple[TensorVariable, TensorVariable]:
        """The common slopes and each sector's, on standardised features."""
        spread, dims = prior.to_pymc("sigma_beta", dims="feature"), ("sector", "feature")
        beta = self.design.add_slopes(self.beta_priors, self.standardize, hint.for_mean(spread**2))
        slopes = RandomEffect("beta_sector_std", beta, spread, hint, dims=dims)
        pm.Deterministic("beta_sector", slopes / pytensor.shared(self.design.scale), dims=dims)
        return beta, slopes

    def _coefficients(
        self, posterior: Posterior, label: str, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws of a sector's intercept and slopes; from the population if the sector is new."""
        slopes, names = posterior["beta"], [*map(str, self.sectors)]
        if label in names:
            known = names.index(label)
            own = posterior["beta_sector"][:, known] if self.sigma_beta_prior else slopes
            return posterior["alpha"][:, known], own
        alpha = posterior["mu_alpha"] + np.sqrt(posterior["sigma2_alpha"]) * noise(
            f"sector {label}"
        )
        if not self.sigma_beta_prior:
            return alpha, slopes
        departure = (
            posterior["sigma_beta"] * noise(f"slopes {label}", slopes.shape[1]) / self.design.scale
        )
        return alpha - departure @ self.design.centre, slopes + departure

    def _logits(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        """Without the year's effect."""
        x = self.design.encoder.transform(rows)
        sector, names = pd.factorize(self._sector_keys(rows))
        fitted = [self._coefficients(posterior, label, noise) for label in names]
        alpha = np.reshape([pair[0] for pair in fitted], (len(names), len(posterior["alpha"])))

        def of(part: slice) -> np.ndarray:
            logits = alpha[sector[part]]
            if not self.sigma_beta_prior:
                return plus_product(logits, x[part], posterior["beta"])
            for i in np.unique(sector[part]):
                members = sector[part] == i
                logits[members] += x[part][members] @ fitted[i][1].T
            return logits

        return of

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        logits = self._logits(posterior, rows, noise)
        year = self.year_effect.predictor(posterior, rows, noise) if self.year_effect else None
        return Logistic(lambda part: logits(part) + year(part) if year else logits(part))

    def views(self, posterior: Posterior) -> list[View]:
        def long_run(rows: pd.DataFrame) -> Predictor:
            logits = self._logits(posterior, rows, default_noise(posterior))
            return lambda part: average_pd(logits(part), posterior["sigma_year"])

        shift = Shift.of("alpha", "alpha_std", "mu_alpha", "mu_alpha_std")
        return [
            shift,
            row_by_row(self, posterior),
            *([LongRun(long_run)] if self.year_effect else []),
        ]
