"""Jacobs and Kiefer's Model II: a systematic factor, independent from year to year.

factor[year] ~ Normal(0, 1)
conditional_pd[year] = Φ((Φ⁻¹(pd) − √rho × factor[year]) / √(1 − rho))
defaults[year] ~ Binomial(obligors[year], conditional_pd[year])
"""

from dataclasses import dataclass, field

import pandas as pd
import pymc as pm

from pd_models.core.borrowed_pd import PDPrior
from pd_models.core.cohort import CohortSpec, resolve_pd_prior
from pd_models.core.cycle import Cycle
from pd_models.core.spec import Advice, PDModel
from pd_models.core.views import (
    Posterior,
)
from pd_models.data.cohorts import CohortRows
from pd_models.data.counts import CountColumns
from pd_models.data.frames import takes_tables
from pd_models.data.keywords import renamed
from pd_models.data.sample import Sample
from pd_models.kernels import probit
from pd_models.priors.base import Prior, PriorLike, StatedPrior
from pd_models.terms.factor import SystematicFactor
from pd_models.terms.macro import Drivers, MacroLags, MacroSigns
from pd_models.terms.observed import observe_counts
from pd_models.terms.one_factor import Correlation, OneFactor, resolve_correlation


@takes_tables
@renamed("rate", to="default_rate")
def vasicek(
    cohorts: pd.DataFrame,
    pd_prior: PDPrior | None = None,
    rho_prior: PriorLike | None = None,
    *,
    rho: float | str | None = None,
    priors: str = "default",
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    default_rate: str = "default_rate",
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
    window: str | None = None,
) -> pm.Model:
    """Model II, Basel's one-factor model: ``pd`` in the long run, and asset correlation ``rho``.

    ``conditional_pd[year] = Φ((Φ⁻¹(pd) − √rho factor[year]) / √(1 − rho))``. The factors are
    independent standard normals, and a low one is a bad year.

    Parameters
    ----------
    cohorts
        A table of obligors and defaults with one row a year, in any order. Half-years, quarters or
        months may stand in for years, and the PDs are then for one such period.
    pd_prior
        The prior of the long-run PD, as a PreliZ distribution or an `ExpertPrior`. By default it is
        Beta(0.5, 4.5), which is like Jeffreys's prior near zero and has a mean of 10%. Another
        `Fit` of cohorts, or ``{grade: fit}`` for one of its grades, lends its long-run PD. That is
        widened for the difference between portfolios, and the data can overrule it.
    rho_prior
        The prior of the asset correlation. By default it is Beta(2, 8), of mean 0.2 and sd 0.12.
    rho
        Fixes the asset correlation, in place of ``rho_prior``: a fraction, or ``"basel"`` for
        Basel's corporate formula at ``pd``. By default the correlation is estimated.
    priors
        ``"paper"`` makes the paper's priors the defaults: its expert's for ``pd``, smoothed at a
        bandwidth of 0.005, and Beta(12.6, 50.4) for ``rho``. A prior that you give is used either
        way.
    year
        The name of the column of periods, which holds years, dates, or labels such as ``2020Q1``.
    obligors
        The name of the column that counts the obligors at the start of the period.
    defaults
        The name of the column that counts the defaults among them.
    rate
        The former name of ``default_rate``. It still works, but give only one of the two.
    default_rate
        The name of a column of default rates, as fractions. It is read only where the table has no
        column of defaults.
    macro
        A table of macroeconomic drivers of the factor, with the column of periods and a column for
        each driver. It must cover the fitted periods, less any lag. Earlier rows count as the
        economy's history, and later ones are not used. By default the factor has no drivers.
    macro_lags
        The number of periods after which a driver acts on the factor, as one number for all or as
        ``{driver: periods}``. By default each acts in its own period.
    macro_signs
        The way that PDs go as a driver rises, as ``{driver: "up" or "down"}``. It holds in every
        draw. A driver that is not named may act either way.
    window
        How long each row's defaults were counted for: ``"year"``, ``"half-year"``, ``"quarter"`` or
        ``"month"``. By default it is the spacing of the dates. Pass ``"year"`` for one-year rates
        that are observed each quarter or month. The PDs are then yearly, and are fitted to the
        rows that lie whole years apart, which count each default once.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has the long-run ``pd``, the asset correlation
        ``rho``, the systematic ``factor[year]``, and each year's ``conditional_pd[year]``.

        With ``macro`` it also has ``macro_beta[driver]``, the factor's change for one sd of each
        driver, and ``macro_share``, the share of the factor's variance that the drivers explain.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> pdm.vasicek(pdm.datasets.agency_cohorts("sp", rating="BB"), rho="basel").free_RVs
    [pd, factor]
    """
    counts = CountColumns(obligors, defaults, default_rate)
    rows = CohortRows.read(cohorts, year, counts, window).to_fit()
    drivers = Drivers.learn(
        macro, macro_lags, macro_signs, year, rows.window, rows.distinct_periods
    )
    spec = Vasicek(
        year=year,
        years=rows.distinct_periods,
        counts=counts,
        period=rows.window,
        overlapping=rows.overlapping,
        pd_prior=resolve_pd_prior(pd_prior, priors, rows, year, counts),
        correlation=resolve_correlation(rho_prior, rho, priors),
        drivers=drivers,
    )
    return PDModel.of_table(spec, rows.tidy(year, counts))


@dataclass(frozen=True)
class Vasicek(CohortSpec):
    pd_prior: Prior
    correlation: Correlation
    drivers: Drivers | None = field(default=None, kw_only=True)

    title = "Vasicek (Model II)"

    @property
    def advice(self) -> Advice:
        return self.advice_for_priors(target_accept=0.95)

    @property
    def stated_priors(self) -> list[StatedPrior]:
        return [StatedPrior("pd", "pd", self.pd_prior), *self.one_factor.stated_priors]

    @property
    def one_factor(self) -> OneFactor:
        return OneFactor(self.correlation, SystematicFactor(self.years, None, self.drivers))

    def define(self, model: PDModel, sample: Sample) -> None:
        model.add_coord("year", self.labels)
        cells = probit.cell_approximation(*self.by_cell(sample))  # it guides the sampler alone

        long_run = self.pd_prior.to_pymc("pd")
        rho = self.one_factor.define_rho(long_run)
        probits = self.one_factor.define_probits(probit.probit(long_run), rho, cells)
        pm.Deterministic("conditional_pd", probit.inverse_probit(probits), dims="year")
        observe_counts(model, probits, sample, dim="year")

    def cycle(self, posterior: Posterior) -> Cycle:
        return self.one_factor.cycle(posterior, self.period)

    def describe(self) -> dict[str, str]:
        return self.one_factor.describe(str(self.pd_prior)) | self.describe_rows()

    @property
    def parameters(self) -> list[str]:
        return ["pd", *self.one_factor.parameters, "conditional_pd"]
