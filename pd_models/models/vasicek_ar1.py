"""Jacobs and Kiefer's Model III: a systematic factor that persists from year to year.

It is Model II, in `models.vasicek`, with

    factor[year] = tau × factor[year − 1] + √(1 − tau²) × Normal(0, 1)
"""

from dataclasses import dataclass

import pandas as pd
import pymc as pm

from pd_models.core.borrowed_pd import PDPrior
from pd_models.core.cohort import resolve_pd_prior
from pd_models.core.spec import PDModel
from pd_models.data.cohorts import CohortRows
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.keywords import renamed
from pd_models.models.vasicek import Vasicek
from pd_models.priors.ar1 import resolve_tau_prior
from pd_models.priors.base import Prior, PriorLike
from pd_models.priors.borrowed import BorrowedPD
from pd_models.terms.factor import SystematicFactor
from pd_models.terms.macro import Drivers, MacroLags, MacroSigns
from pd_models.terms.one_factor import OneFactor, resolve_correlation


@takes_tables
@renamed("rate", to="default_rate")
def vasicek_ar1(
    cohorts: pd.DataFrame,
    pd_prior: PDPrior | None = None,
    rho_prior: PriorLike | None = None,
    tau_prior: PriorLike | None = None,
    *,
    rho: float | str | None = None,
    stationary: bool = True,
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
    """Model III: as `vasicek`, but factors h years apart have correlation ``tau ** h``.

    A bad year thus tends to be followed by another, and forecasts start from the state of the last
    year. A year that the table lacks is a gap, which the factor bridges.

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
    tau_prior
        The prior of ``tau``, the correlation between the factors of two successive periods. With
        ``macro`` it is that of their residuals, which the drivers do not explain. By default it is
        uniform from −1 to 1.
    rho
        Fixes the asset correlation, in place of ``rho_prior``: a fraction, or ``"basel"`` for
        Basel's corporate formula at ``pd``. By default the correlation is estimated.
    stationary
        Whether the factor has variance 1, as it does by default. ``False`` gives its innovations
        variance 1, as the paper prints it. ``pd`` is then no longer the long-run PD, nor ``rho``
        the asset correlation, and ``macro`` cannot be used.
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
        ``rho``, the systematic ``factor[year]``, its autocorrelation ``tau``, and each year's
        ``conditional_pd[year]``.

        With ``macro`` it also has ``macro_beta[driver]``, the factor's change for one sd of each
        driver, and ``macro_share``, the share of the factor's variance that the drivers explain.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> pdm.vasicek_ar1(pdm.datasets.agency_cohorts("sp", rating="BB"), priors="paper").free_RVs
    [pd, rho, tau, factor]
    """
    counts = CountColumns(obligors, defaults, default_rate)
    rows = CohortRows.read(cohorts, year, counts, window).to_fit()
    drivers = Drivers.learn(
        macro, macro_lags, macro_signs, year, rows.window, rows.distinct_periods
    )
    if drivers and not stationary:
        raise InputError("macro needs a factor of variance 1. Leave stationary=False out.")
    spec = VasicekAR1(
        year=year,
        years=rows.distinct_periods,
        counts=counts,
        period=rows.window,
        overlapping=rows.overlapping,
        pd_prior=resolve_pd_prior(pd_prior, priors, rows, year, counts),
        correlation=resolve_correlation(rho_prior, rho, priors),
        drivers=drivers,
        tau_prior=resolve_tau_prior(tau_prior),
        stationary=stationary,
    )
    if isinstance(spec.pd_prior, BorrowedPD) and not stationary:
        raise InputError(
            "A fit as pd_prior lends a long-run PD, which pd is not under stationary=False. Leave "
            "that out."
        )
    return PDModel.of_table(spec, rows.tidy(year, counts))


@dataclass(frozen=True)
class VasicekAR1(Vasicek):
    tau_prior: Prior
    stationary: bool

    title = "Vasicek with an AR(1) factor (Model III)"

    @property
    def one_factor(self) -> OneFactor:
        factor = SystematicFactor(self.years, self.tau_prior, self.drivers, self.stationary)
        return OneFactor(self.correlation, factor)
