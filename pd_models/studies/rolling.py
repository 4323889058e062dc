"""A rolling back-test: fit up to one year, and predict the defaults that follow."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats
from scipy.special import logsumexp

from pd_models.core.cycle import Cycle
from pd_models.core.rows import CountRows
from pd_models.core.spec import Spec
from pd_models.core.views import Cohorts
from pd_models.data import columns
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError, check_count, check_fraction, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.keywords import renamed
from pd_models.data.tables import Tables
from pd_models.kernels.binomial_mixture import count_summary
from pd_models.kernels.probit import integrated_log_pmf
from pd_models.priors.borrowed import BorrowedPD
from pd_models.results.fit import fitted
from pd_models.results.workers import DaskClient
from pd_models.sampling.fitting import fit
from pd_models.studies.cross_validation import Method, check_methods
from pd_models.studies.executors import Task, run_tasks, values_of
from pd_models.studies.rolling_loans import LoanBacktest


@dataclass(frozen=True, repr=False)
class RollingBacktest(Tables):
    """The result of `rolling_backtest`.

    Attributes
    ----------
    summary
        A row a method: its number of ``forecasts``, their mean ``log_score``, their intervals'
        ``coverage``, and the count of ``unconverged`` ones. If several horizons were asked for,
        there is a row for each method and horizon.
    forecasts
        The predicted rows of each method, with ``defaults_mean``, ``defaults_lower``,
        ``defaults_upper``, ``log_score``, ``covered`` and ``converged``. For loan histories a row
        is one starting ``year`` and ``horizon``, with the ``obligors`` that were then open, their
        ``defaults``, and how many were ``censored``. Both tables then have ``macro_given``, which
        says whether the forecasts knew the drivers' true path.
    """

    summary: pd.DataFrame
    forecasts: pd.DataFrame


def _warn_if_the_prior_looks_ahead(spec: Spec, year: int) -> None:
    for prior in (stated.prior for stated in spec.stated_priors):
        if isinstance(prior, BorrowedPD) and prior.last_year and prior.last_year >= year:
            warn(
                f"The fit given as pd_prior has seen the years up to {prior.last_year}, so the "
                f"forecast of {year} knows what was still to come. Fit it to earlier years alone."
            )


def _forecast(
    method: Method,
    train: pd.DataFrame,
    test: pd.DataFrame,
    counts: CountColumns,
    year: int,
    prob: float,
    seed: int,
) -> pd.DataFrame:
    """The ``test`` rows of one year, with the forecasts and scores of a fit to ``train``."""
    result: Any = method(train)
    n, d = counts.read(test)
    if isinstance(result, Real):
        given = check_fraction("A method's PD", result, closed=True)
        pds = np.full((len(test), 1), given)
        converged = True
        cycle = None
    else:
        if isinstance(result, pm.Model):
            result = fit(result, random_seed=seed, progressbar=False)
        inside = fitted(result)
        inside.view(Cohorts)  # any other model would pass off its fitted PDs as a forecast
        _warn_if_the_prior_looks_ahead(inside.spec, year)
        pds = result.predict_draws(test).to_numpy()
        converged = result.converged
        cycle = inside.find(Cycle)
    if cycle is None:
        terms = stats.binom.logpmf(d[:, None], n[:, None], pds)
    else:  # by quadrature, because draws of the factor would seldom reach a crisis year's tail
        rows = inside.spec.rows
        periods = np.full(len(test), year)
        if isinstance(rows, CountRows) and rows.year and columns.has_column(test, rows.year):
            periods = rows.years(test)  # which may be quarters
        coming = {period: cycle.given_neighbours(period) for period in set(periods)}
        cells = [(coming[period], grade) for period, grade in zip(periods, rows.grades(test))]
        threshold = np.array([own.threshold[grade] for own, grade in cells])
        loading = np.array([own.loading[grade] for own, grade in cells])
        terms = integrated_log_pmf(
            d[:, None, None], n[:, None, None], threshold[..., None], loading[..., None]
        )
    scores = logsumexp(terms, axis=1) - np.log(terms.shape[1])
    table = pd.DataFrame([count_summary(size, row, prob) for size, row in zip(n, pds)], test.index)
    table = table.drop(columns="sd").add_prefix("defaults_")
    covered = (table["defaults_lower"] <= d) & (d <= table["defaults_upper"])
    return pd.concat([test, table], axis=1).assign(
        log_score=scores, covered=covered, converged=converged
    )


def _cohort_tasks(
    methods: Mapping[str, Method],
    table: pd.DataFrame,
    start: int,
    by: str | None,
    year: str,
    counts: CountColumns,
    prob: float,
    seed: int,
) -> dict[Any, Task]:
    """A forecast for each method, group and year."""
    years = columns.years(columns.column(table, year))
    groups = columns.required_keys(columns.column(table, by)) if by else np.full(len(table), "all")
    if not years.min() < start <= years.max():
        raise InputError(f"start must be a year from {years.min() + 1} to {years.max()}.")
    tasks: dict[Any, Task] = {}
    targets = sorted(set(zip(groups[years >= start].tolist(), years[years >= start].tolist())))
    if first := [(group, t) for group, t in targets if years[groups == group].min() == t]:
        warn(f"Not forecast, for lack of an earlier year: {columns.listed(first)}.")
    for name, method in methods.items():
        for group, target in (pair for pair in targets if pair not in first):
            train = table[(groups == group) & (years < target)]
            test = table[(groups == group) & (years == target)]
            tasks[name, group, target] = partial(
                _forecast, method, train, test, counts, target, prob, seed
            )
    return tasks


def _summary(forecasts: pd.DataFrame, keys: list[str], of_loans: bool) -> pd.DataFrame:
    grouped = forecasts.groupby(keys, sort=False)
    summary = grouped.agg(
        forecasts=("log_score", "size"),
        log_score=("log_score", "mean"),
        coverage=("covered", "mean"),
        unconverged=("converged", lambda converged: int((~converged).sum())),
    )
    return summary.assign(macro_given=grouped["macro_given"].any()) if of_loans else summary


@takes_tables
@renamed("rate", to="default_rate")
def rolling_backtest(
    methods: Mapping[str, Method],
    cohorts: pd.DataFrame,
    start: int,
    *,
    by: str | None = None,
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    prob: float = 0.95,
    executor: Executor | DaskClient | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    default_rate: str = "default_rate",
    horizon: int | Sequence[int] | None = None,
    period: str = "period",
    macro: pd.DataFrame | None = None,
) -> RollingBacktest:
    """Predict each year's default counts from ``start`` on, from the years before it alone.

    Each row is scored by the log probability of its count, and by whether its interval covers it.
    Intervals of whole numbers tend to over-cover. Fits that did not converge are scored and
    counted.

    Given loan histories, it forecasts how many of the loans that are open when each year begins
    will default within the ``horizon``. The interval is for the realised count: it covers the
    parameters, the factor's path, and which loans default. Features are those of each loan's last
    row before that year. Prepayment is forecast if the model has it. A loan whose rows stop for any
    other reason is censored, and its forecast stops with them.

    Parameters
    ----------
    methods
        The methods to compare, by name. Each is a function from the earlier years' rows to a cohort
        or lifetime model, a `Fit`, or a plain PD for one period. A model is fitted with the default
        settings.
    cohorts
        A table of obligors and defaults with one row a year, or one for each year and grade or
        group. Or loan histories that name their loans and periods, as from `loan_periods`.
    start
        The first year to predict. The table needs at least one year before it.
    by
        The name of a column whose groups are fitted and predicted separately. By default a method
        sees all the earlier rows at once.
    year
        The name of the column of years.
    obligors
        The name of the column that counts the obligors at the start of the period.
    defaults
        The name of the column that counts the defaults among them.
    rate
        The former name of ``default_rate``. It still works, but give only one of the two.
    prob
        The probability that each equal-tailed interval covers, as a fraction.
    executor
        Where the fits run: any ``concurrent.futures`` executor, or a Dask client. By default they
        run on local processes, one for each core.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.
    progressbar
        Whether to show a progress bar.
    default_rate
        The name of a column of default rates, as fractions. It is read only where the table has no
        column of defaults.
    horizon
        For loan histories: the number of their periods to forecast, such as 36 for three years of
        months, or a list of such numbers, which share each year's fit. By default it is one year.
        A year is forecast only over the horizons that end within the histories. The limit is
        12,000.
    period
        For loan histories: the name of the column of calendar periods. The other columns are those
        that each method's model names.
    macro
        For loan histories: the path that the drivers really took. Models that have drivers are then
        forecast along it, which tests them as if the economy had been foreseen. By default the
        drivers are forecast too, and nothing later is known of them.

    Returns
    -------
    RollingBacktest
        Its ``summary`` has each method's number of ``forecasts``, mean ``log_score``, ``coverage``
        and count of ``unconverged`` forecasts. Its ``forecasts`` has every predicted row.

    References
    ----------
    Gneiting and Raftery, "Strictly Proper Scoring Rules, Prediction, and Estimation".

    Examples
    --------
    >>> methods = {"pooled": lambda rows: rows["defaults"].sum() / rows["obligors"].sum()}
    >>> result = pdm.rolling_backtest(methods, cohorts, start=2020, progressbar=False)
    >>> int(result.summary.loc["pooled", "forecasts"])
    6
    """
    check_methods(methods)
    counts = CountColumns(obligors, defaults, default_rate)
    check_count("start", start, 0)
    seed = int(np.random.default_rng(resolve_seed(random_seed)).integers(2**31))
    columns.check_table(cohorts)
    has = partial(columns.has_column, cohorts)
    of_loans = horizon is not None or (has(period) and has("age") and not has(obligors))
    if of_loans:
        backtest = LoanBacktest.of(cohorts, period, horizon, by, macro, prob, seed)
        tasks = backtest.tasks(methods, start)
    elif macro is not None:
        raise InputError("macro is for loan histories. Cohorts are forecast without a given path.")
    else:
        table = counts.without_totals(cohorts, [year, by] if by else [year])
        tasks = _cohort_tasks(methods, table, start, by, year, counts, prob, seed)
    results = values_of(run_tasks(tasks, executor, "Back-test", progressbar))
    names = [name for name, _group, _year in tasks]
    forecasts = pd.concat(list(results.values()), keys=names, names=["method"])
    if macro is not None and not forecasts["macro_given"].any():
        warn("macro played no part, because no method's model was built with macro=.")
    keys = ["method", "horizon"] if isinstance(horizon, Iterable) else ["method"]
    return RollingBacktest(_summary(forecasts, keys, of_loans), forecasts)
