"""All grades and years in one model: ordered PDs, and one systematic factor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.data import columns, periods
from pd_models.data.counts import CountColumns, require_obligors
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.grades import Scale, learn_scale, warn_if_rates_fall
from pd_models.likelihoods import probit
from pd_models.models.cycle import Cycle
from pd_models.models.grades.macro import Drivers, MacroLags, MacroSigns
from pd_models.models.grades.vasicek import (
    Vasicek,
    add_correlation,
    resolve_correlation,
)
from pd_models.models.rows import CountRows
from pd_models.models.spec import PDModel
from pd_models.models.views import (
    Posterior,
)
from pd_models.priors.ar1 import resolve_tau_prior
from pd_models.priors.base import POSITIVE, UNIT, Prior, as_prior, beta, gamma


@takes_tables
def rating_vasicek(
    cohorts: pd.DataFrame,
    pd_prior: Any = None,
    rho_prior: Any = None,
    tau_prior: Any = None,
    *,
    step_prior: Any = None,
    rho: float | str | None = None,
    rho_by_grade: bool = False,
    independent_years: bool = False,
    year: str = "year",
    rating: str = "rating",
    score: str | None = None,
    higher_is_safer: bool = False,
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
) -> pm.Model:
    """`vasicek_ar1` for a whole rating scale: ``pd[rating]`` rises with risk in every draw.

    One grade's PD has a prior of its own. The others follow by positive steps on the probit scale,
    so a grade with no default is held by its neighbours. Grades are read as by `pd_curve`.

    Parameters
    ----------
    cohorts
        One row for each year and rating. Any of them may be absent.
    pd_prior
        The worst grade's prior, by default Beta(1, 3); or ``{rating: prior}`` for one other grade,
        such as an `ExpertPrior` for BB.
    step_prior
        For each step in ``Φ⁻¹(pd)``, as a multiple of the typical one: 0.2 a notch on an agency
        scale, and otherwise 3.2 over the whole scale but at most 0.6 a grade. By default Gamma(2,
        2).
    rho, rho_by_grade
        The correlation is shared, unless it is fixed (a number or ``"basel"``) or by grade.
    independent_years
        Drops ``tau``, as in Model II.
    rho_prior, tau_prior
        As for `vasicek_ar1`.
    year, rating, obligors, defaults, rate
        The columns' names.
    score, higher_is_safer
        As for `pd_models.pd_curve`.
    macro, macro_lags, macro_signs
        As for `vasicek`.

    References
    ----------
    McNeil and Wendin, "Bayesian inference for generalized linear mixed models of portfolio credit
    risk".

    Examples
    --------
    >>> pdm.rating_vasicek(pdm.datasets.agency_cohorts("moodys")).coords["rating"][-2:]
    ('B', 'Caa-C')
    """
    counts = CountColumns(obligors, defaults, rate)
    table = counts.without_totals(cohorts, [year, rating])
    dates = columns.column(table, year)
    period = periods.period_of(dates, columns.label_keys(columns.column(table, rating)))
    years = periods.ordinals(dates, period)
    scale = learn_scale(table, rating, score, higher_is_safer, years)
    if len(scale.labels) < 2:
        raise InputError("rating_vasicek needs two grades or more. For one, use vasicek_ar1.")
    grade = scale.codes(table)
    repeated = pd.MultiIndex.from_arrays([years, grade]).duplicated()
    remedy = "Give one row for each year and rating."
    columns.refuse(columns.column(table, rating), repeated, "a repeated year and grade", remedy)
    n, d = counts.read(table)
    require_obligors(n, counts)
    warn_if_rates_fall(scale, grade, n, d)
    labels, fitted = periods.labels(years, period), np.unique(years).tolist()
    tidy = scale.rows().iloc[grade].assign(**{year: labels, obligors: n, defaults: d})
    tidy.index = pd.MultiIndex.from_arrays([labels, tidy.index])

    if rho_by_grade and rho is not None:
        raise InputError(
            "Give rho to fix the correlation or rho_by_grade to estimate it, not both."
        )
    if independent_years and tau_prior is not None:
        raise InputError("tau_prior plays no part with independent_years=True.")
    anchor, given = resolve_anchor(pd_prior, scale)
    spec = RatingVasicek(
        year,
        fitted,
        counts,
        as_prior("pd_prior", given, beta(1, 3), UNIT),
        resolve_correlation(rho_prior, rho, "default"),
        None if independent_years else resolve_tau_prior(tau_prior),
        scale,
        anchor,
        as_prior("step_prior", step_prior, gamma(2, 2), POSITIVE),
        rho_by_grade,
        period=period,
        drivers=Drivers.learn(macro, macro_lags, macro_signs, year, period, fitted),
    )
    return PDModel(spec, tidy.iloc[np.lexsort((grade, years))])


def resolve_anchor(pd_prior: Any, scale: Scale) -> tuple[int, Any]:
    if not isinstance(pd_prior, Mapping):
        return len(scale.labels) - 1, pd_prior
    if len(pd_prior) != 1:
        raise InputError(
            "pd_prior can name one grade only: the others follow from it and from step_prior, and "
            "priors of their own would contradict their order."
        )
    [(label, prior)] = pd_prior.items()
    return int(scale.codes(pd.DataFrame({scale.rating: [label]}))[0]), prior


@dataclass(frozen=True)
class RatingVasicek(Vasicek):
    tau_prior: Prior | None
    scale: Scale
    anchor: int
    step_prior: Prior
    rho_by_grade: bool

    title = "Vasicek over a rating scale"

    @property
    def parameters(self) -> list[str]:
        return ["pd", *self.of_the_cycle]

    @property
    def persistence(self) -> Prior | None:
        return self.tau_prior

    def describe(self) -> dict[str, str]:
        lines = super().describe()
        lines["pd"] += f" for {self.scale.labels[self.anchor]}"
        lines["rho"] += ", for each grade" if self.rho_by_grade else ""
        lines["steps"] = f"{self.step_prior} times {np.round(self.typical_steps, 2).tolist()}"
        return lines

    @property
    def typical_steps(self) -> np.ndarray:
        gaps = np.abs(np.diff(self.scale.scores))
        agency = self.scale.pooled_bottom is not None
        return gaps * (0.2 if agency else min(3.2 / gaps.sum(), 0.6 / gaps.mean()))

    @property
    def rows(self) -> CountRows:
        return CountRows(self.counts, self.year, self.scale, self.period)

    def add_ladder(self, model: PDModel, table: pd.DataFrame) -> tuple[Tensor, Tensor]:
        """The long-run PDs' probits, and the PDs."""
        model.add_coords(
            {"rating": self.scale.labels} | ({"year": self.labels} if self.years else {})
        )
        model.add_coord("worse_rating", self.scale.labels[1:])
        model.add_coord("cohort", length=len(table))
        steps = self.step_prior.to_pymc("step", dims="worse_rating")
        ladder = pt.concatenate(
            [np.zeros(1), pt.cumsum(steps * pytensor.shared(self.typical_steps))]
        )
        anchor = probit.probit(self.pd_prior.to_pymc("anchor_pd"))
        probits = anchor + ladder - ladder[pytensor.shared(self.anchor)]
        return probits, pm.Deterministic("pd", probit.inverse_probit(probits), dims="rating")

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        probits, long_run = self.add_ladder(model, table)
        shared = isinstance(self.correlation, Prior) and not self.rho_by_grade
        rho = add_correlation(self.correlation, long_run, None if shared else "rating")
        z = self.add_cycle(table, probits, rho)
        pm.Deterministic("conditional_pd", probit.inverse_probit(z), dims=("year", "rating"))
        cell = np.searchsorted(self.years, self.rows.years(table)) * len(self.scale.labels)
        cell = pytensor.shared(cell + self.rows.grades(table))
        model.set_total(*probit.add_defaults(*self.counts.read(table), z.ravel()[cell], "cohort"))

    def cycle(self, posterior: Posterior) -> Cycle:
        return replace(super().cycle(posterior), grades=self.scale.labels)
