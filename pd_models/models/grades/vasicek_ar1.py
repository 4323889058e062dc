"""Jacobs and Kiefer's Model III: a systematic factor that persists from year to year."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor

from pd_models.data.counts import CountColumns, cohort_table
from pd_models.data.frames import takes_tables
from pd_models.likelihoods.hint import Hint
from pd_models.models.cycle import Cycle
from pd_models.models.grades.cohort import resolve_pd_prior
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
) -> pm.Model:
    """Model III: as `vasicek`, but factors h years apart have correlation ``tau ** h``.

    A year that the table lacks is a gap which the factor bridges.

    Parameters
    ----------
    tau_prior
        By default uniform on −1 to 1, as in the paper.
    stationary
        By default the factor has variance 1. ``False`` gives its innovations variance 1, as the
        paper prints it; ``pd`` is then no longer the long-run PD, nor ``rho`` the correlation.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> pdm.vasicek_ar1(pdm.datasets.agency_cohorts("sp", rating="BB"), priors="paper").free_RVs
    [pd, rho, tau, factor]
    """
    counts = CountColumns(obligors, defaults, rate)
    table = cohort_table(cohorts, year, counts)
    chosen = resolve_pd_prior(pd_prior, priors), resolve_correlation(rho_prior, rho, priors)
    persistence = resolve_tau_prior(tau_prior), stationary
    return PDModel(VasicekAR1(year, table.index.tolist(), counts, *chosen, *persistence), table)


@dataclass(frozen=True)
class VasicekAR1(Vasicek):
    tau_prior: Prior
    stationary: bool

    title = "Vasicek with an AR(1) factor (Model III)"

    @property
    def parameters(self) -> list[str]:
        *scalars, factor, conditional = super().parameters
        return [*scalars, "tau", factor, conditional]

    def describe(self) -> dict[str, str]:
        unit = "variance 1" if self.stationary else "innovations of variance 1"
        return super().describe() | {"factor": f"AR(1) with {unit}", "tau": str(self.tau_prior)}

    def add_factor(self, hint: Hint) -> Tensor:
        tau = self.tau_prior.to_pymc("tau")
        variance = 1.0 if self.stationary else 1 / (1 - tau**2)
        return add_ar1_factor("factor", self.years, tau, hint, variance)

    def cycle(self, posterior: Posterior) -> Cycle:
        cycle = super().cycle(posterior)
        if self.stationary:
            return cycle
        sd = (1 - posterior["tau"] ** 2) ** -0.5
        factor = replace(cycle.factor, draws=cycle.factor.draws / sd[:, None])
        return replace(cycle, factor=factor, loading=cycle.loading * sd)
