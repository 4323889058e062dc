"""All grades and years in one model: ordered PDs, and one systematic factor.

    conditional_pd[year, grade] = Φ((Φ⁻¹(pd[grade]) − √rho × factor[year]) / √(1 − rho))
    defaults[year, grade] ~ Binomial(obligors[year, grade], conditional_pd[year, grade])

The long-run PDs are in `terms.ladder`, and the factor in `terms.factor`.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from pd_models.core.borrowed_pd import OwnCohorts
from pd_models.core.cohort import CohortSpec
from pd_models.core.cycle import Cycle
from pd_models.core.rows import CountRows
from pd_models.core.spec import Advice, PDModel
from pd_models.core.views import (
    Posterior,
)
from pd_models.data import columns, limits
from pd_models.data.cohorts import CohortRows
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.grades import Scale, learn_scale, warn_if_rates_fall
from pd_models.data.keywords import renamed
from pd_models.data.sample import Sample
from pd_models.kernels import probit
from pd_models.priors.ar1 import resolve_tau_prior
from pd_models.priors.base import Prior, PriorLike, StatedPrior
from pd_models.terms.factor import SystematicFactor
from pd_models.terms.ladder import MOST_THINNING, AnchorPrior, Ladder
from pd_models.terms.macro import Drivers, MacroLags, MacroSigns
from pd_models.terms.observed import observe_counts
from pd_models.terms.one_factor import Correlation, OneFactor, resolve_correlation


@takes_tables
@renamed("rate", to="default_rate")
def rating_vasicek(
    cohorts: pd.DataFrame,
    pd_prior: AnchorPrior | None = None,
    rho_prior: PriorLike | None = None,
    tau_prior: PriorLike | None = None,
    *,
    step_prior: PriorLike | None = None,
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
    default_rate: str = "default_rate",
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
    window: str | None = None,
) -> pm.Model:
    """`vasicek_ar1` for a whole rating scale: ``pd[rating]`` rises with risk in every draw.

    One grade's PD has a prior of its own. The others follow by positive steps on the probit scale,
    so the PD of a grade with no default is bounded by those of its neighbours. All grades share one
    systematic factor.

    Parameters
    ----------
    cohorts
        A table of obligors and defaults with one row for each year and grade, of which any may be
        absent. It needs 2 to 2,000 grades. Half-years, quarters or months may stand in for years,
        and the PDs are then for one such period.
    pd_prior
        The prior of the worst grade's long-run PD, which by default is Beta(1, 3). Give
        ``{grade: prior}`` to put it on one other grade instead, such as an `ExpertPrior` for BB.
        The prior may be another `Fit`, as in `vasicek`. Of one with several grades the grade of
        the same name is borrowed, or that in ``{grade: {the fit's grade: fit}}``.
    rho_prior
        The prior of the asset correlation. By default it is Beta(2, 8), of mean 0.2 and sd 0.12.
    tau_prior
        The prior of ``tau``, the correlation between the factors of two successive periods. With
        ``macro`` it is that of their residuals, which the drivers do not explain. By default it is
        uniform from −1 to 1.
    step_prior
        The prior of each step in ``Φ⁻¹(pd)`` from one grade to the next, as a multiple of the
        typical step. That is 0.2 a notch on an agency's scale. On another scale, or with an
        ordered categorical, the typical steps add up to 3.2, but average at most 0.6. By default
        the prior is Gamma(2, 2), of mean 1.
    rho
        Fixes the asset correlation, in place of ``rho_prior``: a fraction, or ``"basel"`` for
        Basel's corporate formula at each grade's PD. By default the correlation is estimated.
    rho_by_grade
        Whether to estimate a correlation for each grade, each under ``rho_prior``. By default all
        grades share one.
    independent_years
        Whether the factor is independent from year to year, as in `vasicek`, so that there is no
        ``tau``. By default it is an AR(1) series.
    year
        The name of the column of periods, which holds years, dates, or labels such as ``2020Q1``.
    rating
        The name of the column of grades. Agency labels are put in order and scored by notch, from
        AAA = 1 to CCC/C = 17. Numbers, labels such as R1 to R10, and an ordered categorical give
        their own order. Any other labels keep the order of the rows.
    score
        The name of a column that places each grade on a numeric scale. By default a column named
        ``score`` is used if there is one, and otherwise the scores follow from the grades' labels.
    higher_is_safer
        Whether the best grade has the highest score. By default it has the lowest.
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
        The model, ready for `fit`. Its posterior has the long-run ``pd[rating]``, the asset
        correlation ``rho``, the systematic ``factor[year]``, its autocorrelation ``tau``, and
        ``conditional_pd[year, rating]``.

        With ``macro`` it also has ``macro_beta[driver]``, the factor's change for one sd of each
        driver, and ``macro_share``, the share of the factor's variance that the drivers explain.

    References
    ----------
    McNeil and Wendin, "Bayesian inference for generalized linear mixed models of portfolio credit
    risk".

    Examples
    --------
    >>> pdm.rating_vasicek(pdm.datasets.agency_cohorts("moodys")).coords["rating"][-2:]
    ('B', 'Caa-C')
    """
    counts = CountColumns(obligors, defaults, default_rate)
    rows = CohortRows.read(cohorts, year, counts, window, by=rating).to_fit()
    limits.COHORT_GRADES.check("The table has", columns.column(rows.table, rating).nunique())
    by_row = rows.obligors, rows.defaults
    scale = learn_scale(rows.table, rating, score, higher_is_safer, rows.periods, counts=by_row)
    if len(scale.labels) < 2:
        raise InputError("rating_vasicek needs two grades or more. For one, use vasicek_ar1.")
    grade = scale.codes(rows.table)
    repeated = pd.MultiIndex.from_arrays([rows.periods, grade]).duplicated()
    remedy = "Give one row for each year and rating."
    ratings = columns.column(rows.table, rating)
    columns.refuse(ratings, repeated, "a repeated year and grade", remedy)
    warn_if_rates_fall(scale, grade, rows.obligors, rows.defaults)
    labels = rows.window.labels(rows.periods)
    fitted = rows.distinct_periods
    content = {year: labels, obligors: rows.obligors, defaults: rows.defaults}
    tidy = scale.rows().iloc[grade].assign(**content)
    tidy.index = pd.MultiIndex.from_arrays([labels, tidy.index])
    tidy = tidy.iloc[np.lexsort((grade, rows.periods))]

    if rho_by_grade and rho is not None:
        raise InputError(
            "Give rho to fix the correlation or rho_by_grade to estimate it, not both."
        )
    if independent_years and tau_prior is not None:
        raise InputError("tau_prior plays no part with independent_years=True.")
    own = OwnCohorts(CountRows(counts, year, scale, rows.window), tidy)
    ladder = Ladder.of(own, pd_prior, step_prior)
    spec = RatingVasicek(
        year=year,
        years=fitted,
        counts=counts,
        period=rows.window,
        overlapping=rows.overlapping,
        pd_prior=ladder.pd_prior,
        correlation=resolve_correlation(rho_prior, rho),
        drivers=Drivers.learn(macro, macro_lags, macro_signs, year, rows.window, fitted),
        tau_prior=None if independent_years else resolve_tau_prior(tau_prior),
        scale=scale,
        anchor=ladder.anchor,
        step_prior=ladder.step_prior,
        rho_by_grade=rho_by_grade,
    )
    return PDModel.of_table(spec, tidy)


@dataclass(frozen=True)
class RatingVasicek(CohortSpec):
    pd_prior: Prior
    correlation: Correlation
    drivers: Drivers | None = field(default=None, kw_only=True)
    tau_prior: Prior | None
    scale: Scale
    anchor: int
    step_prior: Prior
    rho_by_grade: bool

    title = "Vasicek over a rating scale"

    @property
    def advice(self) -> Advice:
        advice = self.advice_for_priors(target_accept=0.95)
        return advice._replace(thinning=min(advice.thinning, MOST_THINNING))

    @property
    def stated_priors(self) -> list[StatedPrior]:
        return [self.ladder.stated_prior, *self.one_factor.stated_priors]

    @property
    def ladder(self) -> Ladder:
        return Ladder(self.scale, self.anchor, self.pd_prior, self.step_prior)

    @property
    def one_factor(self) -> OneFactor:
        factor = SystematicFactor(self.years, self.tau_prior, self.drivers)
        return OneFactor(self.correlation, factor)

    def define(self, model: PDModel, sample: Sample) -> None:
        model.add_coord("year", self.labels)
        model.add_coord("cohort", length=len(sample.table))
        cell_of_row = pytensor.shared(self.cell_of_row(sample.table))
        cells = probit.cell_approximation(*self.by_cell(sample))  # it guides the sampler alone

        long_run = self.ladder.define(model)
        rho = self.one_factor.define_rho(long_run.pds, self.rho_by_grade)
        probits = self.one_factor.define_probits(long_run.probits, rho, cells)
        pm.Deterministic("conditional_pd", probit.inverse_probit(probits), dims=("year", "rating"))
        observe_counts(model, probits.ravel()[cell_of_row], sample, dim="cohort")

    def cycle(self, posterior: Posterior) -> Cycle:
        return self.one_factor.cycle(posterior, self.period, self.scale.labels)

    def describe(self) -> dict[str, str]:
        of_ladder = self.ladder.describe()
        lines = self.one_factor.describe(of_ladder["pd"]) | of_ladder
        lines["rho"] += ", for each grade" if self.rho_by_grade else ""
        return lines | self.describe_rows()

    @property
    def parameters(self) -> list[str]:
        return ["pd", *self.one_factor.parameters]

    @property
    def rows(self) -> CountRows:
        return CountRows(self.counts, self.year, self.scale, self.period, bool(self.overlapping))
