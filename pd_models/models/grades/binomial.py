"""Jacobs and Kiefer's Model I: one PD for every year."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from scipy.special import ndtri

from pd_models.data.counts import CountColumns, cohorts_by_period
from pd_models.data.frames import takes_tables
from pd_models.models.cycle import Cycle, Factor
from pd_models.models.grades.cohort import CohortSpec, resolve_pd_prior
from pd_models.models.spec import Advice, PDModel
from pd_models.models.views import (
    Posterior,
)
from pd_models.priors.base import Prior


@takes_tables
def binomial(
    cohorts: pd.DataFrame,
    pd_prior: Any = None,
    *,
    priors: str = "default",
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
) -> pm.Model:
    """Model I: every obligor of every year defaults independently, with one probability ``pd``.

    It ignores good and bad years, so its intervals are too narrow where defaults cluster.

    Parameters
    ----------
    cohorts
        One row a year, in any order.
    pd_prior
        By default Beta(0.5, 4.5): Jeffreys's prior near zero, with a mean of 10%.
    priors
        ``"paper"`` makes the paper's priors the defaults: here its expert's, at bandwidth 0.005.
    year, obligors, defaults, rate
        Column names. ``rate`` is read only where there is no ``defaults`` column.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> pdm.binomial(pdm.datasets.agency_cohorts("sp", rating="BB")).free_RVs
    [pd]
    """
    counts = CountColumns(obligors, defaults, rate)
    table, years, period = cohorts_by_period(cohorts, year, counts)
    spec = Binomial(year, years, counts, resolve_pd_prior(pd_prior, priors), period=period)
    return PDModel(spec, table)


@dataclass(frozen=True)
class Binomial(CohortSpec):
    pd_prior: Prior

    title = "Binomial (Model I)"
    advice = Advice(0.9)

    @property
    def parameters(self) -> list[str]:
        return ["pd"]

    def describe(self) -> dict[str, str]:
        return {"model": "defaults[year] ~ Binomial(obligors[year], pd)", "pd": str(self.pd_prior)}

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        model.add_coord("year", self.labels)
        obligors, defaults = map(pytensor.shared, self.counts.read(table))
        pm.Binomial(
            "defaults", obligors, self.pd_prior.to_pymc("pd"), observed=defaults, dims="year"
        )

    def cycle(self, posterior: Posterior) -> Cycle:
        zero = np.zeros_like(posterior["pd"])
        factor = Factor(np.array(self.years), np.zeros((len(zero), len(self.years))), zero)
        return Cycle(factor, ndtri(posterior["pd"])[None], zero[None], period=self.period)
