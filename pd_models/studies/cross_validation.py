"""Cross-validation in which the whole workflow is refitted inside each fold."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pd_models import validation
from pd_models.data import columns
from pd_models.data.errors import ConvergenceWarning, InputError, check_count, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.sampling.fitting import fit
from pd_models.studies.executors import run_tasks, values_of
from pd_models.validation.resampling import Resampled, summarise_resamples

Method = Callable[[pd.DataFrame], Any]
_METRICS = {
    "gini": validation.gini,
    "ks": validation.ks,
    "log_loss": validation.log_loss,
    "brier_score": validation.brier_score,
}


def check_methods(methods: Mapping[str, Method]) -> None:
    if not isinstance(methods, Mapping) or not methods or not all(map(callable, methods.values())):
        raise InputError("methods must map names to functions of the training rows.")


def _score_fold(
    method: Method, train: pd.DataFrame, test: pd.DataFrame, defaulted: np.ndarray, seed: int
) -> tuple[dict[str, float], bool]:
    result = method(train)
    if isinstance(result, pm.Model):
        result = fit(result, random_seed=seed, progressbar=False)
    pds = result.predict(test)["mean"].to_numpy()
    doubtful = not getattr(result, "converged", True)
    return {name: metric(defaulted, pds) for name, metric in _METRICS.items()}, doubtful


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
    executor: Executor | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Resampled:
    """Repeated stratified cross-validation: Gini, KS, log loss and Brier score of each method.

    A method is a function from training rows to a model, a `Fit` or a classical result. It sees
    nothing else, so the binning, screening and SMOTE that it does are refitted in every fold. All
    methods meet the same folds. Folds overlap, so their spread is not a standard error (Bengio and
    Grandvalet, "No unbiased estimator of the variance of K-fold cross-validation").

    ``executor`` is as for `fit_many`.

    ``methods`` is a dictionary of methods by name. ``obligors`` is a table with a row an obligor.
    ``folds`` and ``repeats`` are the number of folds, and of times that they are dealt. ``default``
    and ``default_value`` are as for `pd_models.logit`. ``prob`` is the intervals' probability.
    ``random_seed`` is a seed that repeats the result. ``progressbar`` says whether to show
    progress.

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
    if (rarer := np.bincount(defaulted, minlength=2).min()) < check_count("folds", folds, 2):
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
        if doubtful := sum(results[name, fold][1] for fold in range(count)):
            warn(
                f"{doubtful} of {count} fits of {name!r} did not converge. "
                "They are scored like the rest.",
                ConvergenceWarning,
            )
    samples = {
        (metric, name): [results[name, fold][0][metric] for fold in range(count)]
        for metric in _METRICS
        for name in methods
    }
    return summarise_resamples(pd.DataFrame(samples), prob)
