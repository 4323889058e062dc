"""Mira and Tenconi's logit, with an intercept for each sector.

    default ~ Bernoulli(PD)
    logit PD = alpha[sector] + features @ beta + year_effect[year]

The first two parts are in `terms.sectors`. The last is optional, and is in `terms.period_effect`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.core.predictors import Logistic
from pd_models.core.rows import ObligorRows
from pd_models.core.schema import ObligorSchema
from pd_models.core.spec import Advice, Noise, PDModel, Spec, default_noise, row_by_row
from pd_models.core.views import LongRun, Posterior, Predictor, Shift, View
from pd_models.data import columns
from pd_models.data.errors import InputError, each_warning_once
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.data.sample import Sample
from pd_models.features.encoding import Preprocess
from pd_models.kernels.logit_terms import Groups, Intercepts, LogitTerm
from pd_models.kernels.preconditioning import RoughSectorFit
from pd_models.priors.ar1 import resolve_tau_prior
from pd_models.priors.base import POSITIVE, Prior, PriorLike, as_prior, gamma, is_paper, normal
from pd_models.terms.linear import LinearEffects, SlopePriors, slope_priors
from pd_models.terms.observed import observe_defaults
from pd_models.terms.period_effect import PeriodEffect
from pd_models.terms.sectors import ExpertViews, SectorEffects, expert_views

type SectorPriors = Mapping[Any, tuple[float, float]]
"""By a sector's label, the mean and sd of an expert's view of its PD."""


@takes_tables
@each_warning_once()
def hierarchical_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    sector: str = "sector",
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
    priors: str = "default",
    beta_prior: SlopePriors | None = None,
    mu_prior: PriorLike | None = None,
    sigma2_prior: PriorLike | None = None,
    sector_priors: SectorPriors | None = None,
    varying_slopes: bool = False,
    sigma_beta_prior: PriorLike | None = None,
    year: str | None = None,
    sigma_year_prior: PriorLike | None = None,
    tau_prior: PriorLike | None = None,
    obligor: str | None = None,
) -> pm.Model:
    """A logit whose sector intercepts share a prior, so that thin sectors borrow strength.

    ``logit PD = alpha[sector] + features @ beta``, where each ``alpha`` is normal with the mean
    ``mu_alpha`` and the variance ``sigma2_alpha``. Obligors default independently given their PDs.

    Parameters
    ----------
    obligors
        A table with one row for each obligor, which holds its features and whether it defaulted.
    features
        The names of the columns that predict default. Text columns become dummies, unless
        ``preprocess`` says otherwise.
    sector
        The name of the column of sectors. In predictions, a sector that was not fitted gets an
        intercept drawn from the shared prior.
    default
        The name of the column of default flags, which may be 0 and 1, true and false, or yes and
        no.
    default_value
        The label that means default, or a list of them, where the column holds other labels than
        those flags.
    preprocess
        How the features are encoded. By default they are used as they are. ``"rank"`` replaces each
        number by its rank among the training rows, from 0 to 1, and each category by its weight of
        evidence. ``"woe"`` replaces every value by the weight of evidence of its bin, and a
        `Binning` does so under your own rules. All but the default take gaps, infinities and
        outliers. The intervals do not allow for the bins' having been learnt from the same rows.
    priors
        By default the priors apply to standardised features, so that PDs do not depend on units or
        origins. ``"paper"`` puts them on the raw coefficients, as the paper prints them.
    beta_prior
        The prior of the coefficients, as one PreliZ distribution for all or as
        ``{feature: prior}``. It is per sd of the feature, or per unit under ``priors="paper"``. By
        default it is the paper's Normal(0, 8).
    mu_prior
        The prior of the mean of the sectors' intercepts. By default it is the paper's Normal(0, 8).
    sigma2_prior
        The prior of the variance of the sectors' intercepts. By default it is the paper's Gamma, of
        mean 5 and variance 9.
    sector_priors
        An expert's view of the PD of a sector's average obligor, as ``{sector: (mean, sd)}`` in
        fractions. It is read as a Beta distribution, whose logit's mean and sd replace the shared
        prior for that sector.
    varying_slopes
        Whether each sector has slopes of its own, which are normal around ``beta``. By default all
        sectors share ``beta``.
    sigma_beta_prior
        The prior of the sd of those slopes between sectors, per sd of the feature. By default it is
        Gamma(2, 8), of mean 0.25.
    year
        The name of a column of years, which adds an AR(1) effect of the year to every logit. Years
        that were not fitted are forecast or bridged. Macro variables go in ``features``. By default
        there is no such effect.
    sigma_year_prior
        The prior of the sd of the years' effects, in log odds. By default it is Gamma(2, 6).
    tau_prior
        The prior of the correlation between the effects of two successive years. By default it is
        uniform from −1 to 1.
    obligor
        The name of a column that identifies the borrower, where one may have several rows, as in
        quarterly snapshots. The intervals then reflect the number of borrowers. A column named
        ``obligor`` is taken without being asked for.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has ``alpha[sector]``, ``mu_alpha``,
        ``sigma2_alpha`` and ``beta[feature]``, which is in the units of the encoded features.
        Varying slopes add ``beta_sector[sector, feature]`` and ``sigma_beta[feature]``. A column of
        years adds ``year_effect[year]``, ``sigma_year`` and ``tau``.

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
    schema, sample = ObligorSchema.learn(
        obligors, features, default, default_value, preprocess, roles, obligor=obligor
    )
    schema = schema.guarding_encoded(sample, sector).with_one_design_effect()
    sectors = columns.levels(columns.column(obligors, sector))
    spread_of_slopes = None
    if varying_slopes:
        spread_of_slopes = as_prior("sigma_beta_prior", sigma_beta_prior, gamma(2, 8), POSITIVE)
    year_effect = None
    if year is not None:
        sigma = as_prior("sigma_year_prior", sigma_year_prior, gamma(2, 6), POSITIVE)
        tau = resolve_tau_prior(tau_prior)
        year_effect = PeriodEffect.of_years(columns.column(obligors, year), year, sigma, tau)
    spec = HierarchicalLogit(
        design=schema,
        sector=sector,
        sectors=sectors,
        standardize=not is_paper(priors),
        beta_priors=slope_priors(schema.encoder, beta_prior, [normal(0, 8)] * len(schema.scale)),
        mu_prior=as_prior("mu_prior", mu_prior, normal(0, 8)),
        sigma2_prior=as_prior("sigma2_prior", sigma2_prior, gamma(25 / 9, 5 / 9), POSITIVE),
        expert_views=expert_views(sector_priors or {}, sectors),
        sigma_beta_prior=spread_of_slopes,
        year_effect=year_effect,
    )
    return PDModel(spec, sample.with_columns(schema.used_columns(*roles)))


@dataclass(frozen=True)
class HierarchicalLogit(Spec):
    design: ObligorSchema
    sector: str
    sectors: list[columns.Label]
    standardize: bool  # whether the priors are for standardised features
    beta_priors: list[Prior]
    mu_prior: Prior
    sigma2_prior: Prior
    expert_views: ExpertViews
    sigma_beta_prior: Prior | None
    year_effect: PeriodEffect | None

    title = "Hierarchical logit"

    @property
    def sector_effects(self) -> SectorEffects:
        return SectorEffects(
            column=self.sector,
            names=self.sectors,
            linear=LinearEffects(self.design, self.beta_priors, self.standardize),
            mu_prior=self.mu_prior,
            sigma2_prior=self.sigma2_prior,
            sigma_beta_prior=self.sigma_beta_prior,
            experts=self.expert_views,
        )

    def define(self, model: PDModel, sample: Sample) -> None:
        sample = self.design.discounted(sample)
        x = self.design.standardised(sample)
        sectors = self.sector_effects.groups(sample.table)
        rough = RoughSectorFit(x, sample.outcomes, sectors)  # it guides the sampler alone

        alpha, features = self.sector_effects.define(x, sectors, rough)
        logit: list[LogitTerm] = [alpha, features]
        if self.year_effect:
            times = self.year_effect.times
            model.add_coord("year", times)
            years = Groups(np.searchsorted(times, self._years(sample.table)), len(times))
            by_year = self.year_effect.define(rough.periods(years, alpha.effects))
            logit.append(Intercepts(by_year, years))
        observe_defaults(model, logit, sample)

    def _years(self, rows: pd.DataFrame) -> np.ndarray:
        return columns.years(columns.column(rows, self.rows.year))

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Logistic:
        self.design.check_feeds(rows)
        logits = self.sector_effects.predictor(posterior, rows, noise)
        if self.year_effect:
            logits += self.year_effect.predictor(posterior, self._years(rows), noise)
        return Logistic(logits)

    def views(self, posterior: Posterior) -> list[View]:
        shift = Shift.of("alpha", "alpha_std", "mu_alpha", "mu_alpha_std")
        views = [shift, row_by_row(self, posterior)]
        if year_effect := self.year_effect:

            def long_run(rows: pd.DataFrame) -> Predictor:
                self.design.check_feeds(rows)
                logits = self.sector_effects.predictor(posterior, rows, default_noise(posterior))
                return year_effect.averaged(posterior, logits)

            views.append(LongRun(long_run))
        return views

    def describe(self) -> dict[str, str]:
        equation = "logit PD = alpha[sector] + features @ beta"
        equation += "_sector[sector]" if self.sigma_beta_prior else ""
        equation += " + year_effect[year]" if self.year_effect else ""
        return {
            "model": equation,
            **self.design.describe(),
            **self.sector_effects.describe(),
            **(self.year_effect.describe() if self.year_effect else {}),
        }

    @property
    def parameters(self) -> list[str]:
        slopes = ["beta_sector", "sigma_beta"] if self.sigma_beta_prior else []
        years = ["year_effect", *self.year_effect.parameters] if self.year_effect else []
        return ["alpha", "beta", "mu_alpha", "sigma2_alpha", *slopes, *years]

    @property
    def advice(self) -> Advice:
        if self.sigma_beta_prior or self.year_effect:
            return Advice(target_accept=0.97, thinning=2)
        return Advice()

    @property
    def rows(self) -> ObligorRows:
        encoder = self.design.encoder
        return ObligorRows(
            self.design,
            features=[*encoder.features, self.sector],
            label_columns=[self.sector, *encoder.categorical],
            sector_of=self.sector_effects.keys,
            year=self.year_effect.column if self.year_effect else None,
        )
