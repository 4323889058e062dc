"""Simulated tables of 30 to 2,000 features, beside LightGBM, each job in a process of its own."""

import time

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.metrics import log_loss

import pd_models as pdm
from benchmarks.common import write
from benchmarks.memory import alone

ROWS = 5000
HELD_OUT = 5000
BLOCK = 10  # features that are alike


def bureau(features):
    """Skewed amounts in correlated blocks, each of which is missing for 15% of the borrowers.

    Six features matter much, three of them not in a straight line, and all matter a little.
    """
    rng = np.random.default_rng(1)
    blocks = (ROWS + HELD_OUT, features // BLOCK)
    common = np.repeat(rng.normal(size=blocks), BLOCK, axis=1)
    is_missing = np.repeat(rng.random(blocks) < 0.15, BLOCK, axis=1)
    x = np.where(is_missing, 0, 0.9 * common + 0.44 * rng.normal(size=common.shape))
    a, b, c, d, e, f = x[:, rng.choice(features, 6, replace=False)].T
    logits = 0.7 * a - 0.5 * b + 0.3 * c + 0.6 * np.abs(d) + 0.7 * (e > 1) + 0.4 * np.tanh(2 * f)
    logits += 0.6 * is_missing[:, 0] + x @ rng.normal(0, 0.4 * features**-0.5, features) - 3.5
    table = pd.DataFrame(np.where(is_missing, np.nan, np.exp(x))).add_prefix("x")
    names = list(table)
    table = table.assign(default=rng.binomial(1, expit(logits)))
    return table[:ROWS], table[ROWS:], names


def additive(features):
    train, test, names = bureau(features)
    began = time.perf_counter()
    fit = pdm.fit(pdm.additive_logit(train, names), random_seed=1, progressbar=False)
    seconds = time.perf_counter() - began
    loss = log_loss(test["default"], fit.predict(test)["mean"])
    return {"seconds": seconds, "converged": fit.converged, "log loss": loss}


def trees(features):
    """Small trees and a slow rate suit so few defaults. Five folds choose the number of trees."""
    import lightgbm  # here, so that it adds nothing to the other job's memory

    train, test, names = bureau(features)
    settings = {"objective": "binary", "learning_rate": 0.05, "num_leaves": 4, "verbose": -1}
    settings |= {"feature_fraction": 0.3, "seed": 1}
    began = time.perf_counter()
    data = lightgbm.Dataset(train[names], train["default"])
    stop = lightgbm.early_stopping(30, verbose=False)
    losses = lightgbm.cv(settings, data, 1000, callbacks=[stop])["valid binary_logloss-mean"]
    model = lightgbm.train(settings, data, len(losses))
    seconds = time.perf_counter() - began
    loss = log_loss(test["default"], model.predict(test[names]))
    return {"seconds": seconds, "converged": "", "log loss": loss}


def main(sizes=(30, 300, 200, 2000)):
    for features in (10, 210):  # so that neither route compiles below
        alone(additive, features)
    rows = [
        {"features": f"{features:,}", "model": name} | alone(job, features)
        for features in sizes
        for name, job in {"`additive_logit`": additive, "LightGBM": trees}.items()
    ]
    write("wide", pd.DataFrame(rows).round({"seconds": 1}), digits=4)
