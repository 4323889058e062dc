"""Cross-validation in which the whole workflow is refitted inside each fold."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from pd_models import validation
from pd_models.classical.result import ClassicalFit
from pd_models.data import columns
from pd_models.data.errors import ConvergenceWarning, InputError, check_count, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.results.fit import Fit
from pd_models.sampling.fitting import fit
from pd_models.studies.executors import DaskClient, run_tasks, values_of
from pd_models.validation.resampling import Resampled, summarise_resamples

type Method = Callable[[pd.DataFrame], pm.Model | Fit | ClassicalFit | float]
"""A whole workflow, from training rows to a model or its result. Each study says which it takes."""

_METRICS = {
    "gini": validation.gini,
    "ks": validation.ks,
    "log_loss": validation.log_loss,
    "brier_score": validation.brier_score,
}


def check_methods(methods: Mapping[str, Method]) -> None:
    if not isinstance(methods, Mapping) or not methods or not all(map(callable, methods.values())):
        raise InputError("methods must map names to functions of the training rows.")


class _FoldResult(NamedTuple):
    metrics: dict[str, float]
    converged: bool


def _score_fold(
    method: Method, train: pd.DataFrame, test: pd.DataFrame, defaulted: np.ndarray, seed: int
) -> _FoldResult:
    result: Any = method(train)
    if isinstance(result, pm.Model):
        result = fit(result, random_seed=seed, progressbar=False)
    pds = result.predict(test)["mean"].to_numpy()
    metrics = {name: metric(defaulted, pds) for name, metric in _METRICS.items()}
    return _FoldResult(metrics, getattr(result, "converged", True))


@takes_tables
def cross_validate(
    methods: Mapping[str, Method],
    obligors: pd.DataFrame,
    *,
    folds: int = 5,
    repeats: int = 3,
    default: str = "default",
    default_value: DefaultValue = None,
    prob: float = 0.95,
    executor: Executor | DaskClient | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Resampled:
    """Repeated stratified cross-validation: Gini, KS, log loss and Brier score of each method.

    A method sees nothing but the training rows, so the binning, screening and SMOTE that it does
    are refitted in every fold. All methods meet the same folds. Folds overlap, so their spread is
    not a standard error (Bengio and Grandvalet, "No unbiased estimator of the variance of K-fold
    cross-validation").

    Parameters
    ----------
    methods
        The methods to compare, by name. Each is a function from training rows to a model, a `Fit`
        or a classical result. A model is fitted with the default settings.
    obligors
        A table with one row an obligor, which holds the features and the column of defaults.
    folds
        Into how many parts the rows are divided, each with about the same default rate. Every part
        is held out once.
    repeats
        How many times the rows are divided afresh.
    default
        The name of the column that says whether each obligor defaulted.
    default_value
        The label, or several labels, that mean default in that column. By default 1, true and yes
        do.
    prob
        The share of the folds' values that lies between ``lower`` and ``upper``.
    executor
        Where the fits run: any ``concurrent.futures`` executor, or a Dask client. By default they
        run on local processes, one for each core.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.
    progressbar
        Whether to show a progress bar.

    Returns
    -------
    Resampled
        Its ``summary`` has the ``mean``, ``sd``, ``lower``, ``upper`` and share of ``wins`` of each
        method in ``gini``, ``ks``, ``log_loss`` and ``brier_score``. Its ``samples`` has a row for
        each fold of each repeat.

    Examples
    --------
    >>> methods = {"woe": lambda rows: pdm.classical.logit(rows, ["int_rate"], preprocess="woe")}
    >>> result = pdm.cross_validate(methods, loans, repeats=1, random_seed=1, progressbar=False)
    >>> round(float(result.summary.loc[("gini", "woe"), "mean"]), 1)
    0.5
    """
    from sklearn.model_selection import RepeatedStratifiedKFold

    check_methods(methods)
    defaulted = training_flags(obligors, default, default_value)
    rarer = np.bincount(defaulted, minlength=2).min()
    if rarer < check_count("folds", folds, 2):
        raise InputError(f"{folds} folds need as many defaulters and survivors, not {rarer}.")
    seed = int(np.random.default_rng(resolve_seed(random_seed)).integers(2**31))
    splitter = RepeatedStratifiedKFold(
        n_splits=folds, n_repeats=check_count("repeats", repeats), random_state=seed
    )
    unlabelled = obligors.drop(columns=columns.column(obligors, default).name)
    tasks: dict[Any, Any] = {}
    for fold, (train, test) in enumerate(splitter.split(defaulted, defaulted)):
        rows = obligors.iloc[train], unlabelled.iloc[test], defaulted[test]
        for name, method in methods.items():
            tasks[name, fold] = partial(_score_fold, method, *rows, seed + fold)
    results = values_of(run_tasks(tasks, executor, "Cross-validation", progressbar))

    count = folds * repeats
    for name in methods:
        if unconverged := sum(not results[name, fold].converged for fold in range(count)):
            warn(
                f"{unconverged} of {count} fits of {name!r} did not converge. "
                "They are scored like the rest.",
                ConvergenceWarning,
            )
    samples = {
        (metric, name): [results[name, fold].metrics[metric] for fold in range(count)]
        for metric in _METRICS
        for name in methods
    }
    return summarise_resamples(pd.DataFrame(samples), prob)
