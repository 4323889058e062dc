"""Jacobs and Kiefer's Model I: one PD for every year.

defaults[year] ~ Binomial(obligors[year], pd)
"""

from dataclasses import dataclass

import pandas as pd
import pymc as pm
import pytensor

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
from pd_models.priors.base import Prior, StatedPrior


@takes_tables
@renamed("rate", to="default_rate")
def binomial(
    cohorts: pd.DataFrame,
    pd_prior: PDPrior | None = None,
    *,
    priors: str = "default",
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    default_rate: str = "default_rate",
    window: str | None = None,
) -> pm.Model:
    """Model I: every obligor of every year defaults independently, with one probability ``pd``.

    It ignores good and bad years, so its intervals are too narrow where defaults cluster.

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
    priors
        ``"paper"`` makes the prior of the paper's expert the default, smoothed at a bandwidth of
        0.005. A ``pd_prior`` that you give is used either way.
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
    window
        How long each row's defaults were counted for: ``"year"``, ``"half-year"``, ``"quarter"`` or
        ``"month"``. By default it is the spacing of the dates. Pass ``"year"`` for one-year rates
        that are observed each quarter or month. The PDs are then yearly, and are fitted to the
        rows that lie whole years apart, which count each default once.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has one variable, ``pd``, the probability of
        default within one period.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> pdm.binomial(pdm.datasets.agency_cohorts("sp", rating="BB")).free_RVs
    [pd]
    """
    counts = CountColumns(obligors, defaults, default_rate)
    rows = CohortRows.read(cohorts, year, counts, window).to_fit()
    spec = Binomial(
        year=year,
        years=rows.distinct_periods,
        counts=counts,
        period=rows.window,
        overlapping=rows.overlapping,
        pd_prior=resolve_pd_prior(pd_prior, priors, rows, year, counts),
    )
    return PDModel.of_table(spec, rows.tidy(year, counts))


@dataclass(frozen=True)
class Binomial(CohortSpec):
    pd_prior: Prior

    title = "Binomial (Model I)"

    @property
    def advice(self) -> Advice:
        return self.advice_for_priors(target_accept=0.9)

    @property
    def stated_priors(self) -> list[StatedPrior]:
        return [StatedPrior("pd", "pd", self.pd_prior)]

    @property
    def parameters(self) -> list[str]:
        return ["pd"]

    def describe(self) -> dict[str, str]:
        model = "defaults[year] ~ Binomial(obligors[year], pd)"
        return {"model": model, "pd": str(self.pd_prior)} | self.describe_rows()

    def define(self, model: PDModel, sample: Sample) -> None:
        model.add_coord("year", self.labels)
        long_run = self.pd_prior.to_pymc("pd")
        obligors = pytensor.shared(sample.obligors)
        defaults = pytensor.shared(sample.defaults)
        pm.Binomial("defaults", obligors, long_run, observed=defaults, dims="year")

    def cycle(self, posterior: Posterior) -> Cycle:
        return Cycle.flat(posterior["pd"][None], self.years, None, self.period)
