"""PDs along the credit cycle: point in time, under stress, and over several years."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Annotated
from pd_models.likelihoods.vasicek import conditional_pd
from pd_models.models.cycle import Cycle, Factor
from pd_models.results.fit import Fit, fitted
from pd_models.results.forecast import forecast_table
from pd_models.risk.sources import Source


def _check_factor(factor: Any) -> float:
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
    pds: Any,
    factor: float | None = None,
    *,
    rows: pd.DataFrame | None = None,
    rho: Any = None,
    prob: float = 0.95,
) -> Any:
    """The PDs of a year with this systematic ``factor``, from through-the-cycle PDs.

    With a cohort fit and no factor, it is next year's expected PD given the last year's factor, and
    the table also has the ``through_the_cycle`` mean. The other arguments and the result are as for
    `risk_weight`; ``rho`` is as for `portfolio_loss`. Intervals reflect the parameters alone.

    ``pds`` and ``rows`` are as for `risk_weight`. ``prob`` is the intervals' probability.

    References
    ----------
    Vasicek, "The distribution of loan portfolio value".

    Examples
    --------
    >>> round(pdm.risk.point_in_time(0.01, factor=-2, rho=0.12), 4)
    0.0408
    """
    source = Source.of(pds, rows, rho)
    if factor is not None:
        level, both = _check_factor(factor), source.with_correlations(rho)
        return source.result(lambda part: conditional_pd(*both(part), level), prob)
    if not isinstance(pds, Fit) or rho is not None:
        raise InputError("Give the year's factor. Only a cohort fit knows it, with its own rho.")
    cycle, grade = source.cycle()
    coming = cycle.given_neighbours().long_run_pd
    table = source.result(lambda part: coming[grade[part]], prob)
    return table.assign(through_the_cycle=cycle.long_run_pd.mean(axis=1)[grade])


@takes_tables
def through_the_cycle(pds: Any, factor: float, *, rho: Any, prob: float = 0.95) -> Any:
    """The inverse of `point_in_time`: long-run PDs, from those of a year with this ``factor``.

    ``pds`` are plain PDs. ``rho`` is the asset correlation. ``prob`` is the intervals' probability.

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
    source, level = Source.of(pds, None, rho), _check_factor(factor)
    both = source.with_correlations(rho)

    def long_run(part: slice) -> np.ndarray:
        p, r = both(part)
        return ndtr(np.sqrt(1 - r) * ndtri(p) + np.sqrt(r) * level)

    return source.result(long_run, prob)


@takes_tables
def stressed_pd(
    pds: Any,
    quantile: float,
    *,
    rows: pd.DataFrame | None = None,
    rho: Any = None,
    prob: float = 0.95,
) -> Any:
    """`point_in_time` at a quantile of the factor. Low is bad: 0.01 is the worst year in a hundred.

    ``pds``, ``rows`` and ``rho`` are as for `point_in_time`. ``quantile`` is the chance of a worse
    year. ``prob`` is the intervals' probability.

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
    pds: Any,
    horizon: int = 5,
    *,
    quantile: float | None = None,
    rho: Any = None,
    tau: float | None = None,
    last_factor: float | None = None,
    prob: float = 0.95,
    random_seed: int | None = 0,
    rows: pd.DataFrame | None = None,
    macro: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Yearly and cumulative PDs as in ``Fit.forecast``, averaged over paths of the factor.

    ``quantile`` stresses the first year as in `stressed_pd`, from which the factor recovers at the
    rate ``tau``. A cohort fit supplies its own cycle. Plain PDs need ``rho``, ``tau`` and last
    year's ``last_factor``: by default Basel's, 0 and 0. Intervals reflect the factor as well as the
    parameters. Obligors keep their grade, and the result says so, unless the fit is of `migration`.
    ``rows`` gives each of your rows its grade's PDs. ``macro`` is a path of the fit's drivers.

    With a `lifetime_logit`, each loan gets its own PDs, and ``marginal_`` columns for the chance,
    as seen today, of default in that period. ``rows`` is then a book: a row a loan, with the age
    and any period at which its PDs start. If loans repeat it is a history, of which those open at
    the end are taken, as they are from the fitted rows by default.

    ``pds`` are a fit, or plain long-run PDs. ``horizon`` is the number of periods ahead. ``prob``
    is the intervals' probability. ``random_seed`` is a seed that repeats the result.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide", Model III.

    Examples
    --------
    >>> table = pdm.risk.term_structure(0.01, horizon=3, rho=0)
    >>> table["cumulative_mean"].round(4).tolist()
    [0.01, 0.0199, 0.0297]
    """
    if isinstance(pds, Fit):
        if any(value is not None for value in (rho, tau, last_factor)):
            raise InputError("A fit supplies its own rho, tau and last_factor. Leave them out.")
        paths = fitted(pds).paths(rows)
        if quantile is not None:
            fitted(pds).view(Cycle)  # else there is no factor to stress
    else:
        source, tau = Source.of(pds, rows, rho), tau or 0.0
        if not isinstance(tau, Real) or not -1 < tau < 1:
            raise InputError(f"tau must lie between -1 and 1, not {tau!r}.")
        if last_factor is not None and (tau == 0 or quantile is not None):
            raise InputError("last_factor plays no part without tau, or beside a quantile.")
        p, r = np.broadcast_arrays(*source.with_correlations(rho)(slice(None)))
        last = np.full((source.draws, 1), _check_factor(last_factor or 0))
        path = Factor(np.zeros(1, int), last, np.full(source.draws, tau))
        grades = None if source.form == "number" else list(source.rows.index)
        paths = Cycle(path, ndtri(p) / np.sqrt(1 - r), np.sqrt(r / (1 - r)), grades).paths()
    first = None if quantile is None else _factor_at(quantile)
    if first is not None and macro is not None:
        raise InputError(
            "Give quantile or macro, not both: each settles how bad the first year is."
        )
    table = forecast_table(paths, horizon, None, prob, random_seed, first, macro)
    if rows is None or not isinstance(pds, Fit) or isinstance(paths.labels, pd.Index):
        return table
    columns.check_table(rows)
    chosen = fitted(pds).spec.rows.grades(rows)[:, None] * horizon + np.arange(horizon)
    coming = table.index.get_level_values(-1)[:horizon]
    index = [rows.index.to_flat_index().repeat(horizon), np.tile(coming, len(rows))]
    result = Annotated(table.iloc[chosen.ravel()])
    result.index = pd.MultiIndex.from_arrays(index, names=[rows.index.name, coming.name])
    result.attrs = table.attrs
    return result
