"""Jacobs and Kiefer's Model II: a systematic factor, independent from year to year."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import ndtri

from pd_models.data.counts import CountColumns, cohorts_by_period
from pd_models.data.errors import InputError, check_choice, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.likelihoods import probit
from pd_models.likelihoods.hint import Hint
from pd_models.likelihoods.vasicek import basel_correlation
from pd_models.models.cycle import Cycle, Factor
from pd_models.models.grades.cohort import CohortSpec, resolve_pd_prior
from pd_models.models.grades.macro import Drivers, MacroLags, MacroSigns
from pd_models.models.spec import Advice, PDModel
from pd_models.models.views import (
    Posterior,
)
from pd_models.priors.ar1 import add_ar1_factor
from pd_models.priors.base import UNIT, Prior, as_prior, beta, is_paper
from pd_models.priors.random_effect import RandomEffect

# A prior, a fixed number, or "basel".
Correlation = Prior | float | str


@takes_tables
def vasicek(
    cohorts: pd.DataFrame,
    pd_prior: Any = None,
    rho_prior: Any = None,
    *,
    rho: float | str | None = None,
    priors: str = "default",
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
) -> pm.Model:
    """Model II, Basel's one-factor model: ``pd`` in the long run, and asset correlation ``rho``.

    ``conditional_pd[year] = Φ((Φ⁻¹(pd) − √rho factor[year]) / √(1 − rho))``. The factors are
    independent standard normals, and a low one is a bad year. The other arguments are as for
    `binomial`.

    Parameters
    ----------
    cohorts
        A table of counts, as for `binomial`.
    rho_prior
        By default Beta(2, 8), of mean 0.2 and sd 0.12. The paper's is Beta(12.6, 50.4).
    rho
        Fixes the correlation: a number, or ``"basel"`` for the corporate formula at ``pd``.
    macro
        Drivers of the factor: the column ``year``, and a column for each. ``macro_beta`` is then
        the factor's change for one sd of each, and ``macro_share`` the share of its variance that
        they explain. Earlier years count as the economy's history; later ones are not used.
    macro_lags, macro_signs
        ``{driver: periods}``, or one number for all; and ``{driver: "up" or "down"}``, the way
        that PDs go as it rises.
    pd_prior, priors
        As for `binomial`.
    obligors, defaults, rate
        The columns' names.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> pdm.vasicek(pdm.datasets.agency_cohorts("sp", rating="BB"), rho="basel").free_RVs
    [pd, factor]
    """
    counts = CountColumns(obligors, defaults, rate)
    table, years, period = cohorts_by_period(cohorts, year, counts)
    drivers = Drivers.learn(macro, macro_lags, macro_signs, year, period, years)
    chosen = resolve_pd_prior(pd_prior, priors), resolve_correlation(rho_prior, rho, priors)
    return PDModel(Vasicek(year, years, counts, *chosen, period=period, drivers=drivers), table)


def resolve_correlation(rho_prior: Any, rho: float | str | None, priors: str) -> Correlation:
    if rho is None:
        default = beta(12.6, 50.4) if is_paper(priors) else beta(2, 8)
        return as_prior("rho_prior", rho_prior, default, UNIT)
    if rho_prior is not None:
        raise InputError("Give rho_prior to estimate the correlation or rho to fix it, not both.")
    if isinstance(rho, str):
        check_choice("rho", rho, ["basel"])
        return rho
    return check_fraction("rho", rho)


def add_correlation(correlation: Correlation, long_run_pd: Tensor, dims: Any = None) -> Tensor:
    if isinstance(correlation, Prior):
        return correlation.to_pymc("rho", dims=dims)
    if correlation == "basel":
        return pm.Deterministic("rho", basel_correlation(long_run_pd), dims=dims)
    return pm.Deterministic("rho", pytensor.shared(correlation) + 0 * long_run_pd, dims=dims)


def describe_correlation(correlation: Correlation) -> str:
    if isinstance(correlation, Prior):
        return str(correlation)
    return "Basel's corporate formula" if correlation == "basel" else f"fixed at {correlation:g}"


@dataclass(frozen=True)
class Vasicek(CohortSpec):
    pd_prior: Prior
    correlation: Correlation
    drivers: Drivers | None = field(default=None, kw_only=True)

    title = "Vasicek (Model II)"
    advice = Advice(0.95)

    @property
    def parameters(self) -> list[str]:
        return ["pd", *self.of_the_cycle, "conditional_pd"]

    @property
    def persistence(self) -> Prior | None:
        """The prior of ``tau``, if the factor is an AR(1)."""
        return None

    @property
    def of_the_cycle(self) -> list[str]:
        estimated = ["rho"] if isinstance(self.correlation, Prior) else []
        driven = ["macro_beta", "macro_share"] if self.drivers else []
        return [*estimated, *(["tau"] if self.persistence else []), *driven, "factor"]

    def describe(self) -> dict[str, str]:
        noise = (
            "AR(1) with variance 1"
            if self.persistence
            else "standard normal, independent over years"
        )
        driven = "drivers @ macro_beta + √(1 − macro_share) × a residual: "
        return {
            "model": "conditional_pd[year] = Φ((Φ⁻¹(pd) − √rho factor[year]) / √(1 − rho))",
            "factor": driven + noise if self.drivers else noise,
            "pd": str(self.pd_prior),
            "rho": describe_correlation(self.correlation),
            **({"tau": str(self.persistence)} if self.persistence else {}),
            **(self.drivers.describe() if self.drivers else {}),
        }

    def add_noise(self, name: str, hint: Hint) -> Tensor:
        if self.persistence is None:
            return RandomEffect(name, 0.0, 1.0, hint, dims="year")
        return add_ar1_factor(name, self.years, self.persistence.to_pymc("tau"), hint)

    def add_factor(self, hint: Hint) -> Tensor:
        if self.drivers:
            return self.drivers.add_factor(self.years, hint, self.add_noise)
        return self.add_noise("factor", hint)

    def add_cycle(self, table: pd.DataFrame, probits: Tensor, rho: Tensor) -> Tensor:
        """``Φ⁻¹(conditional_pd)`` by year, and by grade if the long-run ``probits`` are."""
        threshold, loading = probits / pt.sqrt(1 - rho), pt.sqrt(rho / (1 - rho))
        cells = probit.cell_hint(*self.cells(table)).as_data()
        factor = self.add_factor(cells.less(threshold).over(-loading).sum(axis=1))
        return threshold - loading * (factor[:, None] if probits.ndim else factor)

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        model.add_coord("year", self.labels)
        long_run = self.pd_prior.to_pymc("pd")
        rho = add_correlation(self.correlation, long_run)
        z = self.add_cycle(table, probit.probit(long_run), rho)
        pm.Deterministic("conditional_pd", probit.inverse_probit(z), dims="year")
        model.set_total(*probit.add_defaults(*self.counts.read(table), z, "year"))

    def rho_draws(self, posterior: Posterior) -> np.ndarray:
        """The correlation, shaped as ``pd`` is."""
        long_run = posterior["pd"]
        if isinstance(self.correlation, Prior):
            return np.broadcast_to(posterior["rho"].T, long_run.T.shape).T
        fixed = basel_correlation(long_run) if self.correlation == "basel" else self.correlation
        return np.broadcast_to(fixed, long_run.shape)

    def cycle(self, posterior: Posterior) -> Cycle:
        long_run, rho = np.atleast_2d(posterior["pd"].T, self.rho_draws(posterior).T)
        tau = posterior["tau"] if self.persistence else np.zeros(len(posterior["pd"]))
        factor = Factor(np.array(self.years), posterior["factor"], tau)
        factor = self.drivers.driving(factor, posterior) if self.drivers else factor
        terms = ndtri(long_run) / np.sqrt(1 - rho), np.sqrt(rho / (1 - rho))
        return Cycle(factor, *terms, period=self.period)
