"""Jacobs and Kiefer's Model III: a systematic factor that persists from year to year."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor

from pd_models.data.counts import CountColumns, cohorts_by_period
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.likelihoods.hint import Hint
from pd_models.models.cycle import Cycle
from pd_models.models.grades.cohort import resolve_pd_prior
from pd_models.models.grades.macro import Drivers, MacroLags, MacroSigns
from pd_models.models.grades.vasicek import Vasicek, resolve_correlation
from pd_models.models.spec import PDModel
from pd_models.models.views import (
    Posterior,
)
from pd_models.priors.ar1 import add_ar1_factor, resolve_tau_prior
from pd_models.priors.base import Prior


@takes_tables
def vasicek_ar1(
    cohorts: pd.DataFrame,
    pd_prior: Any = None,
    rho_prior: Any = None,
    tau_prior: Any = None,
    *,
    rho: float | str | None = None,
    stationary: bool = True,
    priors: str = "default",
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
) -> pm.Model:
    """Model III: as `vasicek`, but factors h years apart have correlation ``tau ** h``.

    A year that the table lacks is a gap which the factor bridges.

    Parameters
    ----------
    cohorts
        A table of counts, as for `binomial`.
    tau_prior
        By default uniform on −1 to 1, as in the paper.
    stationary
        By default the factor has variance 1. ``False`` gives its innovations variance 1, as the
        paper prints it; ``pd`` is then no longer the long-run PD, nor ``rho`` the correlation.
    pd_prior, rho_prior, priors
        As for `vasicek`.
    year, obligors, defaults, rate
        The columns' names.
    macro, macro_lags, macro_signs
        As for `vasicek`.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> pdm.vasicek_ar1(pdm.datasets.agency_cohorts("sp", rating="BB"), priors="paper").free_RVs
    [pd, rho, tau, factor]
    """
    counts = CountColumns(obligors, defaults, rate)
    table, years, period = cohorts_by_period(cohorts, year, counts)
    drivers = Drivers.learn(macro, macro_lags, macro_signs, year, period, years)
    if drivers and not stationary:
        raise InputError("macro needs a factor of variance 1. Leave stationary=False out.")
    chosen = resolve_pd_prior(pd_prior, priors), resolve_correlation(rho_prior, rho, priors)
    persistence = resolve_tau_prior(tau_prior), stationary
    spec = VasicekAR1(year, years, counts, *chosen, *persistence, period=period, drivers=drivers)
    return PDModel(spec, table)


@dataclass(frozen=True)
class VasicekAR1(Vasicek):
    tau_prior: Prior
    stationary: bool

    title = "Vasicek with an AR(1) factor (Model III)"

    @property
    def persistence(self) -> Prior:
        return self.tau_prior

    def describe(self) -> dict[str, str]:
        printed = {"factor": "AR(1) with innovations of variance 1"}
        return super().describe() | ({} if self.stationary else printed)

    def add_noise(self, name: str, hint: Hint) -> Tensor:
        if self.stationary:
            return super().add_noise(name, hint)
        tau = self.tau_prior.to_pymc("tau")
        return add_ar1_factor(name, self.years, tau, hint, 1 / (1 - tau**2))

    def cycle(self, posterior: Posterior) -> Cycle:
        cycle = super().cycle(posterior)
        if self.stationary:
            return cycle
        sd = (1 - posterior["tau"] ** 2) ** -0.5
        factor = replace(cycle.factor, draws=cycle.factor.draws / sd[:, None])
        return replace(cycle, factor=factor, loading=cycle.loading * sd)
