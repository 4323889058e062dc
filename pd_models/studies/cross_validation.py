"""Cross-validation in which the whole workflow is refitted inside each fold."""

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from pd_models import validation
from pd_models.classical.result import ClassicalFit
from pd_models.data.errors import (
    ConvergenceWarning,
    InputError,
    check_count,
    collecting_warnings,
    resolve_seed,
    warn,
)
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.features.cautions import warn_of_unnamed_borrowers
from pd_models.results.fit import Fit
from pd_models.results.workers import DaskClient
from pd_models.sampling.fitting import fit
from pd_models.studies.executors import Outcome, run_tasks, values_of
from pd_models.studies.roles import Reading, Roles, roles_of
from pd_models.validation.partitions import partition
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


class _Fold(NamedTuple):
    train: pd.DataFrame
    test: pd.DataFrame  # without its outcomes
    defaulted: np.ndarray
    weights: np.ndarray  # the test rows', in the population
    seed: int


class _FoldResult(NamedTuple):
    roles: Roles
    metrics: dict[str, float]
    converged: bool = True


def _score_fold(method: Method, fold: _Fold, assumed: Roles) -> _FoldResult:
    """A model that has more roles than were ``assumed`` is not fitted, as the folds will change."""
    result: Any = method(fold.train)
    roles = roles_of(result, fold.train)
    if roles.add_to(assumed):
        return _FoldResult(roles, {})
    if roles.default in fold.test:  # which lacks the outcome that is scored
        warn(
            f"A model was fitted to the outcome {roles.default!r}, but is scored against another. "
            f"If that is not meant, pass default={roles.default!r} to cross_validate."
        )
    if isinstance(result, pm.Model):
        result = fit(result, random_seed=fold.seed, progressbar=False)
    pds = result.predict(fold.test)["mean"].to_numpy()
    metrics = {
        name: metric(fold.defaulted, pds, weights=fold.weights) for name, metric in _METRICS.items()
    }
    return _FoldResult(roles, metrics, getattr(result, "converged", True))


class _Misread(Exception):
    """The methods' models read the table otherwise than the folds did."""

    def __init__(self, roles: Roles) -> None:
        self.roles = roles


@dataclass(frozen=True)
class _Study:
    methods: Mapping[str, Method]
    declared: Reading
    folds: int
    repeats: int
    seed: int
    run: Callable[..., dict[Hashable, Outcome]]

    def outcomes(self) -> dict[Hashable, Outcome]:
        """The folds are first drawn as the arguments say, and again if a model knows better.

        So no method is called more often than it must be, unless it has something to add.
        """
        try:
            with collecting_warnings() as raised:  # they hold only if the table was read rightly
                outcomes = self._first_attempt()
        except _Misread as misread:
            return self.run(self._tasks(replace(self.declared, stated=misread.roles)))
        for category, message in raised:
            warn(message, category)
        return outcomes

    def _first_attempt(self) -> dict[Hashable, Outcome]:
        try:
            tasks = self._tasks(self.declared)
        except InputError:  # the rows are too few, but a model may know that they are counts
            self._check(self._roles_on_all_rows())
            raise
        first_fold: dict[str, Roles] = {}

        def on_done(key: tuple[str, int], outcome: Outcome) -> None:
            name, fold = key
            if fold == 0:
                first_fold[name] = Roles() if outcome.error else outcome.value.roles
                if len(first_fold) == len(self.methods):
                    self._check({name: first_fold[name] for name in self.methods})

        return self.run(tasks, on_done=on_done)

    def _roles_on_all_rows(self) -> dict[str, Roles]:
        table = self.declared.table
        found = {}
        for name, method in self.methods.items():
            with suppress(InputError):
                found[name] = roles_of(method(table), table)
        return found

    def _check(self, found: Mapping[str, Roles]) -> None:
        reading = self.declared.with_roles_of(found)
        if reading.roles != self.declared.roles or reading.counts != self.declared.counts:
            raise _Misread(reading.stated)

    def _tasks(self, reading: Reading) -> dict[Hashable, Callable[[], _FoldResult]]:
        sample = reading.sample
        if sample.borrowers is None:
            warn_of_unnamed_borrowers(sample.table)
        units = partition(sample, reading.counts)
        if (rarer := units.rarer_class()) < self.folds:
            raise InputError(
                f"{self.folds} folds need as many defaulters and survivors, not {rarer}, where "
                f"whole {units.unit} are held out. Ask for fewer folds."
            )
        population = sample.population
        tasks: dict[Hashable, Callable[[], _FoldResult]] = {}
        for number, division in enumerate(units.folds(self.folds, self.repeats, self.seed)):
            fold = _Fold(
                train=division.train,
                test=division.test.drop(columns=reading.default),
                defaulted=sample.defaults[division.tested],
                weights=population[division.tested] * division.shares,
                seed=self.seed + number,
            )
            for name, method in self.methods.items():
                tasks[name, number] = partial(_score_fold, method, fold, reading.roles)
        return tasks


@takes_tables
def cross_validate(
    methods: Mapping[str, Method],
    obligors: pd.DataFrame,
    *,
    folds: int = 5,
    repeats: int = 3,
    default: str = "default",
    default_value: DefaultValue = None,
    obligor: str | None = None,
    weights: str | None = None,
    population_rate: float | None = None,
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

    ``obligor``, ``weights`` and ``population_rate`` are by default those of the methods' models.
    All methods are scored alike, so if two of them name different ones, say here which is meant.

    Parameters
    ----------
    methods
        The methods to compare, by name. Each is a function from training rows to a model, a `Fit`
        or a classical result. A model is fitted with the default settings.
    obligors
        A table of obligors, which holds the features and the column of defaults.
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
    obligor
        The name of the column that identifies each row's borrower, all of whose rows are then held
        out together. If no model names one either, a column named ``obligor`` is taken.
    weights
        The name of a column that says how many obligors each row stands for. In a table of counts,
        each row's obligors are dealt among the folds. It is taken for one if no borrowers are
        named, the weights are whole, and at least half of the defaulters agree with some survivor
        in every feature. Other rows are kept whole.
    population_rate
        The population's default rate, as a fraction, if defaults were oversampled. The log loss and
        the Brier score are then the population's.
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
    check_methods(methods)
    declared = Reading.of(
        obligors, default, default_value, Roles(obligor, weights, population_rate)
    )
    study = _Study(
        methods,
        declared,
        folds=check_count("folds", folds, 2),
        repeats=check_count("repeats", repeats),
        seed=int(np.random.default_rng(resolve_seed(random_seed)).integers(2**31)),
        run=partial(run_tasks, executor=executor, label="Cross-validation", show=progressbar),
    )
    results = values_of(study.outcomes())

    count = folds * repeats
    for name in methods:
        if not all(results[name, fold].metrics for fold in range(count)):
            raise InputError(
                f"The models of {name!r} name weights, borrowers or a population's rate in only "
                "some folds. Pass weights=, obligor= or population_rate= to cross_validate."
            )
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
