"""`additive_logit` with few defaults, on simulated truths, and on a large table."""

import time
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import pd_models as pdm
from benchmarks.boosting import METHODS, measure
from benchmarks.common import holdouts, spread, with_few_defaults, write
from benchmarks.memory import alone
from pd_models.studies.executors import run_tasks, values_of

CUTS, TRUTHS = 4, 8
SHAPES = [np.tanh, lambda x: np.sin(1.5 * x), lambda x: x**2 / 2, lambda x: x, special.softplus]


def simulated(rows, seed, features=8, interacting=False):
    """Smooth effects of random sizes, of skewed and correlated features. A third are useless."""
    rng = np.random.default_rng(seed)
    sizes = rng.normal(0, 1.6 / np.sqrt(features), features) * (np.arange(features) % 3 < 2)
    z = rng.normal(size=(rows, features)) * 0.9 + rng.normal(size=(rows, 1)) * 0.44
    logits = sum(size * SHAPES[j % 5](z[:, j]) for j, size in enumerate(sizes))
    logits = logits - logits.mean() - 2.7 + interacting * np.tanh(z[:, 0]) * np.tanh(z[:, 1])
    table = pd.DataFrame(stats.lognorm.ppf(special.ndtr(z), 1)).add_prefix("x")
    names, pds = list(table), special.expit(logits)
    return table.assign(true_pd=pds, default=rng.binomial(1, pds)), names


def coverage(rows, interacting, seed):
    table, names = simulated(rows + 2000, seed, interacting=interacting)
    fit = pdm.fit(pdm.additive_logit(table[:rows], names), random_seed=seed, progressbar=False)
    truth, bands = table["true_pd"][rows:], fit.predict(table[rows:])
    pairs = sum("×" in term for term in fit.model.coords["term"])
    return 100 * truth.between(bands["lower"], bands["upper"]).mean(), pairs


def coverages():
    cases = [(1000, False), (10_000, False), (10_000, True)]
    tasks = {(case, s): partial(coverage, *case, s) for case in cases for s in range(TRUTHS)}
    results = values_of(run_tasks(tasks, None, "Coverage", True))
    for case in cases:
        covered, pairs = np.transpose([results[case, seed] for seed in range(TRUTHS)])
        yield {
            "rows": f"{case[0]:,}",
            "true pairs": int(case[1]),
            "covered, %": covered.mean(),
            "range over the truths": spread(covered),
            "pairs kept, on average": pairs.mean(),
        }


def few_defaults():
    tasks = {
        (data, name, cut): partial(
            measure, method, with_few_defaults(train, np.random.default_rng(cut)), *rest
        )
        for data, train, *rest in holdouts(five=True)
        for name, method in list(METHODS.items())[:2]
        for cut in range(CUTS)
    }
    table = pd.DataFrame(values_of(run_tasks(tasks, None, "Few defaults", True))).T
    means = table[["Gini", "log loss"]].astype(float).groupby(level=[0, 1], sort=False).mean()
    means = means.unstack(sort=False)
    means.loc["**Mean**"] = means.mean()
    return means.set_axis(map(", ".join, means.columns), axis=1).reset_index(names="data")


def large(rows):
    table, names = simulated(rows, 1, features=50, interacting=True)
    began = time.perf_counter()
    fit = pdm.fit(pdm.additive_logit(table, names), random_seed=1, progressbar=False)
    return {"rows": f"{rows:,}", "seconds": time.perf_counter() - began, "converged": fit.converged}


def main():
    write("additive_few_defaults", few_defaults())
    write("additive_coverage", pd.DataFrame(coverages()))
    write("additive_rows", pd.DataFrame(alone(large, rows) for rows in (25_000, 100_000)))
