"""A rolling back-test of cohort models: fit up to one year, and predict the next."""

from collections.abc import Mapping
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

from pd_models.data import columns
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError, check_count, check_fraction, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Tables
from pd_models.likelihoods.binomial_mixture import count_summary
from pd_models.likelihoods.probit import integrated_log_pmf
from pd_models.models.cycle import Cycle
from pd_models.models.views import PDPaths
from pd_models.results.fit import fitted
from pd_models.sampling.fitting import fit
from pd_models.studies.cross_validation import Method, check_methods
from pd_models.studies.executors import run_tasks, values_of


@dataclass(frozen=True, repr=False)
class RollingBacktest(Tables):
    """The result of `rolling_backtest`.

    ``summary`` has a row a method: its number of ``forecasts``, their mean ``log_score``, their
    intervals' ``coverage``, and the count of ``unconverged`` ones. ``forecasts`` has the predicted
    rows, with ``defaults_mean``, ``defaults_lower``, ``defaults_upper``, ``log_score``, ``covered``
    and ``converged``.
    """

    summary: pd.DataFrame
    forecasts: pd.DataFrame


def _forecast(
    method: Method,
    train: pd.DataFrame,
    test: pd.DataFrame,
    counts: CountColumns,
    year: int,
    prob: float,
    seed: int,
) -> pd.DataFrame:
    result, (n, d) = method(train), counts.read(test)
    if isinstance(result, Real):
        given = check_fraction("A method's PD", result, closed=True)
        pds, converged, cycle = np.full((len(test), 1), given), True, None
    else:
        if isinstance(result, pm.Model):
            result = fit(result, random_seed=seed, progressbar=False)
        inside = fitted(result)
        inside.view(PDPaths)  # any other model would pass off its fitted PDs as a forecast
        pds, converged, cycle = (
            result.predict_draws(test).to_numpy(),
            result.converged,
            inside.find(Cycle),
        )
    if cycle is None:
        terms = stats.binom.logpmf(d[:, None], n[:, None], pds)
    else:  # by quadrature, because draws of the factor would seldom reach a crisis year's tail
        coming, cells = cycle.given_neighbours(year), (inside.spec.rows.grades(test), ..., None)
        terms = integrated_log_pmf(
            d[:, None, None], n[:, None, None], coming.threshold[cells], coming.loading[cells]
        )
    scores = logsumexp(terms, axis=1) - np.log(terms.shape[1])
    table = pd.DataFrame([count_summary(size, row, prob) for size, row in zip(n, pds)], test.index)
    table = table.drop(columns="sd").add_prefix("defaults_")
    covered = (table["defaults_lower"] <= d) & (d <= table["defaults_upper"])
    return pd.concat([test, table], axis=1).assign(
        log_score=scores, covered=covered, converged=converged
    )


@takes_tables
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
    executor: Executor | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> RollingBacktest:
    """Predict each year's default counts from ``start`` on, from the years before it alone.

    A method is a function from the earlier rows to a cohort model, a `Fit`, or a plain PD. With
    ``by``, it is applied to each group's rows apart. Each row is scored by the log probability of
    its count, and by whether its interval covers it; intervals of whole numbers tend to over-cover.
    Fits that did not converge are scored and counted. ``executor`` is as for `fit_many`.

    ``methods`` is a dictionary of methods by name. ``cohorts`` is a table of counts, as for
    `binomial`. ``year``, ``obligors``, ``defaults`` and ``rate`` name the columns. ``prob`` is the
    intervals' probability. ``random_seed`` is a seed that repeats the result. ``progressbar`` says
    whether to show progress.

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
    counts = CountColumns(obligors, defaults, rate)
    table = counts.without_totals(cohorts, [year, by] if by else [year])
    years = columns.years(columns.column(table, year))
    groups = columns.required_keys(columns.column(table, by)) if by else np.full(len(table), "all")
    if not years.min() < check_count("start", start, 0) <= years.max():
        raise InputError(f"start must be a year from {years.min() + 1} to {years.max()}.")
    seed = int(np.random.default_rng(resolve_seed(random_seed)).integers(2**31))
    tasks: dict[Any, Any] = {}
    targets = sorted(set(zip(groups[years >= start], years[years >= start].tolist())))
    if first := [(group, t) for group, t in targets if years[groups == group].min() == t]:
        warn(f"Not forecast, for lack of an earlier year: {columns.listed(first)}.")
    for name, method in methods.items():
        for group, target in (pair for pair in targets if pair not in first):
            train, test = (
                table[(groups == group) & chosen] for chosen in (years < target, years == target)
            )
            tasks[name, group, target] = partial(
                _forecast, method, train, test, counts, target, prob, seed
            )
    results = values_of(run_tasks(tasks, executor, "Back-test", progressbar))
    forecasts = pd.concat(list(results.values()), keys=[key[0] for key in tasks], names=["method"])
    summary = forecasts.groupby("method", sort=False).agg(
        forecasts=("log_score", "size"),
        log_score=("log_score", "mean"),
        coverage=("covered", "mean"),
        unconverged=("converged", lambda converged: int((~converged).sum())),
    )
    return RollingBacktest(summary, forecasts)
