"""Scoring a million simulated borrowers, and one, beside LightGBM's 300 trees."""

import time
import timeit

import lightgbm
import pandas as pd

import pd_models as pdm
from benchmarks.common import portfolio, spread, write

ROWS = 1_000_000
RUNS = 3


def seconds(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def in_turns(jobs, measure):
    """Each job's measures, from runs that alternate."""
    runs = [{name: measure(job) for name, job in jobs.items()} for _ in range(RUNS)]
    return pd.DataFrame(runs)


def beside(times, unit, peer):
    ratios = times.div(times[peer], axis=0)
    content = {"job": list(times), unit: [spread(times[job]) for job in times]}
    return pd.DataFrame(content | {"÷ LightGBM": [spread(ratios[job]) for job in times]})


def main(fitted_rows=100_000):
    """The time to score hardly depends on how many rows a model was fitted to."""
    table, features = portfolio(ROWS, 10, 50)
    rows = table[[*features, "sector"]].astype({"sector": "category"})
    train = rows.head(fitted_rows).assign(default=table["default"])
    options = {"random_seed": 1, "progressbar": False}
    additive = pdm.fit(pdm.additive_logit(train, features, sector="sector"), **options)
    linear = pdm.fit(pdm.hierarchical_logit(train, features), "drhmc", **options)
    trees = lightgbm.LGBMClassifier(n_estimators=300, verbose=-1).fit(rows, table["default"])

    def jobs(rows):
        return {
            "`additive_logit`, `predict`": lambda: additive.predict(rows),
            "`additive_logit`, `predict_plug_in`": lambda: additive.predict_plug_in(rows),
            "`hierarchical_logit`, `predict`": lambda: linear.predict(rows),
            "LightGBM, `predict_proba`": lambda: trees.predict_proba(rows),
            "LightGBM, `Booster.predict`": lambda: trees.booster_.predict(rows),
        }

    peer = "LightGBM, `Booster.predict`"
    for job in jobs(rows.head(200_000)).values():  # compiles the kernels, or loads them
        job()
    many = jobs(rows)
    del many["LightGBM, `predict_proba`"]  # which only calls the booster
    many["`additive_logit`, `predict(plug_in=True)`"] = lambda: additive.predict(rows, plug_in=True)
    write("scoring", beside(in_turns(many, seconds), "seconds", peer))

    one = in_turns(jobs(rows.iloc[[0]]), lambda job: 1000 * timeit.timeit(job, number=200) / 200)
    write("one_borrower", beside(one, "milliseconds", peer))
