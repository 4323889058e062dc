"""`additive_logit` at its defaults, beside the WoE logit, LightGBM and EBM on the same rows."""

import time
from functools import partial

import numpy as np
import pandas as pd

import pd_models as pdm
from benchmarks.common import holdouts, write


def bayesian(factory, train, features):
    fit = pdm.fit(factory(train, features), random_seed=1, progressbar=False)
    return lambda rows: fit.predict(rows)["mean"].to_numpy(), fit.converged


def lightgbm(train, features):
    """With 4 or 16 leaves, and the rounds, chosen by four-fold cross-validation."""
    import lightgbm as lgb

    text = {name: pd.CategoricalDtype(train[name].unique()) for name in train.select_dtypes("str")}

    def matrix(rows):
        known = {name: rows[name].where(rows[name].isin(k.categories)) for name, k in text.items()}
        return rows[features].assign(**known).astype(text)

    data, tried = lgb.Dataset(matrix(train), train["default"], free_raw_data=False), []
    for leaves in (4, 16):
        options = {
            "objective": "binary",
            "learning_rate": 0.04,
            "num_leaves": leaves,
            "verbose": -1,
        }
        stop = [lgb.early_stopping(50, verbose=False)]
        losses = lgb.cv(options, data, 3000, nfold=4, callbacks=stop)["valid binary_logloss-mean"]
        tried.append((losses[-1], len(losses), options))
    _, rounds, options = min(tried, key=lambda run: run[0])
    model = lgb.train(options, data, rounds)
    return lambda rows: model.predict(matrix(rows)), ""


def ebm(train, features):
    from interpret.glassbox import ExplainableBoostingClassifier

    model = ExplainableBoostingClassifier(n_jobs=-1).fit(train[features], train["default"])
    return lambda rows: model.predict_proba(rows[features])[:, 1], ""


METHODS = {
    "`additive_logit`": partial(bayesian, pdm.additive_logit),
    "WoE logit": partial(bayesian, partial(pdm.logit, preprocess="woe")),
    "LightGBM": lightgbm,
    "EBM": ebm,
}


def measure(method, train, test, features):
    began = time.perf_counter()
    predict, converged = method(train, features)
    seconds, pds = time.perf_counter() - began, predict(test)
    return {
        "Gini": pdm.validation.gini(test["default"], pds),
        "log loss": pdm.validation.log_loss(test["default"], pds),
        "seconds": round(seconds, 1),
        "converged": converged,
    }


def main():
    small = pdm.datasets.simulate_portfolio(1500, random_seed=1)
    for method in METHODS.values():  # so that no time below is a compiler's or an import's
        method(small, ["x1", "x2"])
    table = pd.DataFrame(
        {"data": data, "method": name, **measure(method, *rows)}
        for data, *rows in holdouts(five=True)
        for name, method in METHODS.items()
    )
    means = table.groupby("method", sort=False)[["Gini", "log loss"]].mean().reset_index()
    means = means.assign(data="**Mean**", seconds=np.nan, converged="")
    write("boosting", pd.concat([table, means]), digits=4)
