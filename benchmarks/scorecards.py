"""Scorecards on real hold-outs: with all the training rows, and with only 50 defaults."""

from functools import partial

import numpy as np
import pandas as pd

import pd_models as pdm
from benchmarks.common import holdouts, with_few_defaults, write
from pd_models.studies.executors import run_tasks, values_of

REPEATS = 20


def optbinning_route(train, test, features):
    from optbinning import BinningProcess
    from sklearn.linear_model import LogisticRegression

    text = [name for name in features if not pd.api.types.is_numeric_dtype(train[name])]
    train, test = (rows.astype(dict.fromkeys(text, object)) for rows in (train, test))
    bins = BinningProcess(features, categorical_variables=text).fit(
        train[features], train["default"]
    )
    x, new = (bins.transform(rows[features], metric_missing="empirical") for rows in (train, test))
    return LogisticRegression(max_iter=1000).fit(x, train["default"]).predict_proba(new)[:, 1]


def scores(train, test, features, seed, screened):
    """Gini and log loss of each method; and the number of Bayesian fits that did not converge."""
    sample = partial(pdm.fit, random_seed=seed, progressbar=False)
    results = {"Bayesian logit, all features": sample(pdm.logit(train, features, preprocess="woe"))}
    if screened:  # the paper's four methods follow its screening
        kept = {
            "features": list(pdm.features.screen(train, features).query("kept").index),
            "preprocess": "woe",
        }
        results |= {
            "Bayesian logit": sample(pdm.logit(train, **kept)),
            "classical logit": pdm.classical.logit(train, **kept),
            "limited logit": pdm.classical.limited_logit(train, **kept),
            "SMOTE logit": pdm.classical.smote_logit(train, **kept, method="box", random_seed=seed),
        }
    predicted = {name: result.predict(test)["mean"].to_numpy() for name, result in results.items()}
    predicted["optbinning route, all features"] = optbinning_route(train, test, features)
    return [
        {
            "method": name,
            "Gini": pdm.validation.gini(test["default"], pds),
            "log loss": pdm.validation.log_loss(test["default"], pds),
            "not converged": int(not getattr(results.get(name), "converged", True)),
        }
        for name, pds in predicted.items()
    ]


def main():
    tasks = {}
    for name, train, test, features in holdouts():
        tasks[name, -1] = partial(scores, train, test, features, 1, False)
        for seed in range(REPEATS):
            few = with_few_defaults(train, np.random.default_rng(seed))
            tasks[name, seed] = partial(scores, few, test, features, seed, True)
    results = values_of(run_tasks(tasks, None, "Scorecards", True))
    table = pd.DataFrame(
        {"data": key[0], "seed": key[1], **row} for key, rows in results.items() for row in rows
    )
    write("scorecards", table.query("seed < 0").drop(columns="seed"), digits=4)

    few = table.query("seed >= 0").copy()
    few["win"] = few["Gini"] == few.groupby(["data", "seed"])["Gini"].transform("max")
    columns = {
        "mean Gini": ("Gini", "mean"),
        "its se": ("Gini", "sem"),
        "median log loss": ("log loss", "median"),
        "best Gini": ("win", "sum"),
        "not converged": ("not converged", "sum"),
    }
    write("few_defaults", few.groupby(["data", "method"], sort=False).agg(**columns).reset_index())
