"""PDs along the credit cycle: point in time, under stress, and over several years."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pd_models.core.book import GradeBook
from pd_models.core.cycle import Cycle, Factor
from pd_models.core.paths import PDPaths, Scenario
from pd_models.core.views import Forecast
from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.frames import takes_tables
from pd_models.data.pd_tables import naming_period
from pd_models.data.periods import DateOrPeriod
from pd_models.data.types import Draws, NumberOrNumbers, NumbersByRow, Predictions
from pd_models.kernels.vasicek import conditional_pd, probit_terms
from pd_models.results.fit import Fit, fitted
from pd_models.results.forecast import seeded_scenario, term_table
from pd_models.risk.books import fits_book
from pd_models.risk.long_run import LongRunPDs
from pd_models.risk.types import PDs


def _check_factor(factor: object) -> float:
    if not isinstance(factor, Real) or not np.isfinite(float(factor)):
        raise InputError(f"factor must be a number of sds, where low is bad, not {factor!r}.")
    return float(factor)


def _factor_at(quantile: float) -> float:
    if check_fraction("quantile", quantile) > 0.5:
        warn(
            f"A low factor is bad, so quantile={quantile:g} is a good year. For a year as rare but "
            f"bad, pass {1 - quantile:g}."
        )
    return ndtri(quantile)


@takes_tables
def point_in_time(
    pds: PDs,
    factor: float | None = None,
    *,
    rows: pd.DataFrame | None = None,
    rho: NumbersByRow | None = None,
    prob: float = 0.95,
) -> float | np.ndarray | pd.Series | pd.DataFrame:
    """Point-in-time PDs: those of a year with a given systematic factor, from long-run PDs.

    The PD of that year is ``Φ((Φ⁻¹(PD) − √rho factor) / √(1 − rho))``.

    Parameters
    ----------
    pds
        Long-run (through-the-cycle) PDs, as fractions: plain numbers, the name of a column of
        ``rows``, a `Fit`, or draws as [row, draw].
    factor
        The year's systematic factor, in standard deviations. A low factor is bad: −2 is a year as
        bad as one in 44. It may be left out for a cohort fit with its own ``rho``. The result is
        then the coming year's expected PD, given the last fitted year's factor.
    rows
        The table whose columns other arguments may name. For a fit, these are the obligors or
        grades to predict, by default those that it was fitted to.
    rho
        The asset correlation, from 0 to below 1: one value, one for each row, or the name of a
        column of ``rows``. ``"basel"`` takes Basel's formula for corporates. By default it is the
        fit's own if it has one, and otherwise Basel's.
    prob
        The probability that each equal-tailed interval covers, as a fraction.

    Returns
    -------
    float, ndarray, Series or DataFrame
        Plain PDs give plain PDs: a Series if any argument is labelled, and otherwise an array or
        one number. A fit or draws give a table of each row's ``mean``, ``sd``, ``lower`` and
        ``upper``. Its intervals reflect the parameters alone. Without a ``factor``, the table also
        has the long-run mean, as ``through_the_cycle``.

    References
    ----------
    Vasicek, "The distribution of loan portfolio value".

    Examples
    --------
    >>> round(pdm.risk.point_in_time(0.01, factor=-2, rho=0.12), 4)
    0.0408
    """
    source = LongRunPDs.of(pds, rows, rho)
    if factor is not None:
        level = _check_factor(factor)
        parameters_of = source.with_correlations(rho)
        return source.result(lambda part: conditional_pd(*parameters_of(part), level), prob)
    if not isinstance(pds, Fit) or rho is not None:
        raise InputError("Give the year's factor. Only a cohort fit knows it, with its own rho.")
    cycle, grade = source.cycle()
    coming = cycle.given_neighbours().long_run_pd
    table = source.result(lambda part: coming[grade[part]], prob)
    table = table.assign(through_the_cycle=cycle.long_run_pd.mean(axis=1)[grade])
    return naming_period(table, source.frequency)


@takes_tables
def through_the_cycle(
    pds: Predictions | Draws, factor: float, *, rho: NumberOrNumbers, prob: float = 0.95
) -> float | np.ndarray | pd.Series | pd.DataFrame:
    """Long-run PDs, from those of a year with a given systematic factor.

    This is the inverse of `point_in_time`. The long-run PD is ``Φ(√(1 − rho) Φ⁻¹(PD) + √rho
    factor)``.

    Parameters
    ----------
    pds
        That year's PDs, as fractions: plain numbers, or draws as [row, draw]. A fit is refused,
        because a cohort fit's ``pd`` is already the long-run one.
    factor
        The year's systematic factor, in standard deviations. A low factor is bad: −2 is a year as
        bad as one in 44.
    rho
        The asset correlation, from 0 to below 1: one value, or one for each row. Basel's formula
        cannot be asked for, because it depends on the long-run PD.
    prob
        The probability that each equal-tailed interval covers, as a fraction. It plays a part only
        for draws.

    Returns
    -------
    float, ndarray, Series or DataFrame
        Plain PDs give plain PDs: a Series if any argument is labelled, and otherwise an array or
        one number. Draws give a table of each row's ``mean``, ``sd``, ``lower`` and ``upper``.

    References
    ----------
    Vasicek, "The distribution of loan portfolio value".

    Examples
    --------
    >>> round(pdm.risk.through_the_cycle(0.0408, factor=-2, rho=0.12), 4)
    0.01
    """
    if isinstance(pds, Fit) or rho is None or isinstance(rho, str):
        raise InputError("Give plain PDs and a numeric rho. A cohort fit's pd is already long-run.")
    source = LongRunPDs.of(pds, None, rho)
    level = _check_factor(factor)
    parameters_of = source.with_correlations(rho)

    def long_run(part: slice) -> np.ndarray:
        in_that_year, rhos = parameters_of(part)
        return ndtr(np.sqrt(1 - rhos) * ndtri(in_that_year) + np.sqrt(rhos) * level)

    return source.result(long_run, prob)


@takes_tables
def stressed_pd(
    pds: PDs,
    quantile: float,
    *,
    rows: pd.DataFrame | None = None,
    rho: NumbersByRow | None = None,
    prob: float = 0.95,
) -> float | np.ndarray | pd.Series | pd.DataFrame:
    """The PDs of a bad year, such as the worst in a hundred.

    This is `point_in_time` with the systematic factor at ``Φ⁻¹(quantile)``.

    Parameters
    ----------
    pds
        Long-run (through-the-cycle) PDs, as fractions: plain numbers, the name of a column of
        ``rows``, a `Fit`, or draws as [row, draw].
    quantile
        The chance of a worse year, as a fraction: 0.01 is the worst year in a hundred. A value
        above 0.5 is a good year, and raises a warning.
    rows
        The table whose columns other arguments may name. For a fit, these are the obligors or
        grades to predict, by default those that it was fitted to.
    rho
        The asset correlation, from 0 to below 1: one value, one for each row, or the name of a
        column of ``rows``. ``"basel"`` takes Basel's formula for corporates. By default it is the
        fit's own if it has one, and otherwise Basel's.
    prob
        The probability that each equal-tailed interval covers, as a fraction.

    Returns
    -------
    float, ndarray, Series or DataFrame
        Plain PDs give plain PDs: a Series if any argument is labelled, and otherwise an array or
        one number. A fit or draws give a table of each row's ``mean``, ``sd``, ``lower`` and
        ``upper``. Its intervals reflect the parameters alone.

    References
    ----------
    Vasicek, "The distribution of loan portfolio value".

    Examples
    --------
    >>> round(pdm.risk.stressed_pd(0.01, quantile=0.001, rho=0.12), 4)
    0.0903
    """
    return point_in_time(pds, _factor_at(quantile), rows=rows, rho=rho, prob=prob)


@takes_tables
def term_structure(
    pds: PDs,
    horizon: int = 5,
    *,
    quantile: float | None = None,
    rho: NumbersByRow | None = None,
    tau: float | None = None,
    last_factor: float | None = None,
    prob: float = 0.95,
    random_seed: int | None = 0,
    rows: pd.DataFrame | None = None,
    macro: pd.DataFrame | None = None,
    as_of: DateOrPeriod | None = None,
) -> pd.DataFrame:
    """The PD in each coming period, and the cumulative PD, over simulated paths of the cycle.

    A fit of `lifetime_logit` gives each loan its own PDs, and a fit of `migration` lets obligors
    move between grades. In every other case obligors keep their grade, and the result says so.

    Parameters
    ----------
    pds
        A fit of `lifetime_logit`, `migration` or a cohort model, which supplies its own cycle. Or
        long-run one-year PDs, as fractions: plain numbers, the name of a column of ``rows``, or
        draws as [row, draw].
    horizon
        The number of periods ahead. They are the fit's periods, and years for plain PDs. The
        limit is 12,000.
    quantile
        Stresses the first period, by giving the chance of a worse one: 0.01 is the worst in a
        hundred. The factor then recovers as its autocorrelation allows. It needs plain PDs or a fit
        of cohorts or grades with a cycle, and cannot be given with ``macro``. By default there is
        no stress.
    rho
        For plain PDs, the asset correlation: one value, one for each row, or the name of a column
        of ``rows``. By default it is Basel's for corporates.
    tau
        For plain PDs, the factor's autocorrelation from one year to the next, between −1 and 1. By
        default it is 0, so that the years are independent.
    last_factor
        For plain PDs, last year's systematic factor in standard deviations, where low is bad. By
        default it is 0. It needs a ``tau``, and cannot be given with ``quantile``.
    prob
        The probability that each equal-tailed interval covers, as a fraction.
    random_seed
        The seed of the factor's simulated paths. It is fixed by default, so that the result
        repeats, and None takes a fresh one.
    rows
        The book: a table with a row for each loan. With a fit of grades, each row gets its grade's
        PDs. A lifetime fit needs each loan's features, and the age and any period at which its PDs
        start. It takes a table in which loans repeat as histories, and uses the loans that are open
        at their end. By default the book is the fit's own open loans or grades.
    macro
        The coming values of the fit's macro drivers, with a row for each period. By default the
        drivers' future is taken as unknown.
    as_of
        For a fit, the reporting date, as in `expected_credit_loss`. The periods start on the next
        day. If that is within one of the fit's periods, they are numbered from 1.

    Returns
    -------
    DataFrame
        A row for each loan or grade in each period. The columns ``mean``, ``sd``, ``lower`` and
        ``upper`` describe the PD in that period, for an obligor that has survived to its start. The
        same four with the prefix ``cumulative_`` describe the PD up to its end. A lifetime fit adds
        four with the prefix ``marginal_``, for the chance of default in that period as seen today.
        Intervals reflect the factor as well as the parameters.

        ``attrs["left_out"]`` counts the input rows that are not in the result, by reason, such as
        ``"defaulted"`` or ``"prepaid"``. It is empty if every row is there.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide", Model III.

    Examples
    --------
    >>> table = pdm.risk.term_structure(0.01, horizon=3, rho=0)
    >>> table["cumulative_mean"].round(4).tolist()
    [0.01, 0.0199, 0.0297]
    """
    if quantile is not None and macro is not None:
        raise InputError(
            "Give quantile or macro, not both: each settles how bad the first year is."
        )
    first_factor = None if quantile is None else _factor_at(quantile)
    scenario = seeded_scenario(horizon, random_seed, macro, first_factor)
    if not isinstance(pds, Fit):
        if as_of is not None:
            raise InputError("as_of needs a fit. Plain PDs have no calendar.")
        return term_table(
            _paths_of_plain_pds(pds, rows, rho, tau or 0.0, last_factor, scenario), prob
        )
    if any(value is not None for value in (rho, tau, last_factor)):
        raise InputError("A fit supplies its own rho, tau and last_factor. Leave them out.")
    fit = fitted(pds)
    forecast = fit.view(Forecast)
    if quantile is not None:
        fit.view(Cycle)  # refuses a fit that has no factor to stress
    book = fits_book(fit, rows, as_of)
    in_default = fit.spec.rows.rated_default(book.rows)
    if in_default.all():
        raise InputError("Every row is rated as defaulted, and so has no coming PDs.")
    if len(defaulted := book.index[in_default]):
        warn(f"Left out, as they are rated as defaulted: row {columns.listed(defaulted)}.")
    return term_table(forecast.paths(book.without(in_default, "defaulted"), scenario), prob)


def _paths_of_plain_pds(
    pds: PDs,
    rows: pd.DataFrame | None,
    rho: NumbersByRow | None,
    tau: float,
    last_factor: float | None,
    scenario: Scenario,
) -> PDPaths:
    """Each PD is the long-run PD of a grade of its own, in a cycle with this rho and tau."""
    source = LongRunPDs.of(pds, rows, rho).yearly()
    if not isinstance(tau, Real) or not -1 < tau < 1:
        raise InputError(f"tau must lie between -1 and 1, not {tau!r}.")
    if last_factor is not None and (tau == 0 or scenario.first_factor is not None):
        raise InputError("last_factor plays no part without tau, or beside a quantile.")
    long_run, rhos = source.with_correlations(rho)(slice(None)).broadcast()
    last = np.full((source.draws, 1), _check_factor(last_factor or 0))
    factor = Factor(years=np.zeros(1, int), draws=last, tau=np.full(source.draws, tau))
    cycle = Cycle(factor, *probit_terms(long_run, rhos))
    grades = None if source.form == "number" else list(source.book.index)
    book = GradeBook(source.book.rows, grades=grades)
    return cycle.paths(book, np.arange(len(book)), scenario)
