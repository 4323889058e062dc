"""Out-of-time tests of the cohort models, and of the hierarchical logit's extensions."""

from functools import partial

import numpy as np
import pandas as pd

import pd_models as pdm
from benchmarks.common import holdouts, write
from benchmarks.out_of_time import PAGE

START = 2008
SCORED = ["BBB", "BB", "B", "CCC-C", "Baa", "Ba", "Caa-C"]  # the better grades almost never default


def pooled_rate(rows):
    return rows["defaults"].sum() / rows["obligors"].sum()


def rolling(agency):
    history = pdm.datasets.agency_cohorts(agency)
    backtest = partial(pdm.rolling_backtest, start=START, random_seed=1)
    single = {
        "pooled rate": pooled_rate,
        "Model I": pdm.binomial,
        "Model II": pdm.vasicek,
        "Model III": pdm.vasicek_ar1,
    }
    apart = backtest(single, history[history["rating"].isin(SCORED)], by="rating")
    joint = backtest({"rating_vasicek": pdm.rating_vasicek}, history)
    forecasts = pd.concat([apart.forecasts, joint.forecasts]).query("rating in @SCORED")
    for method, rows in forecasts.groupby("method", sort=False):
        yield {
            "agency": agency,
            "method": method,
            "forecasts": len(rows),
            "mean log score": rows["log_score"].mean(),
            "coverage of 95% intervals": rows["covered"].mean(),
            "from unconverged fits": int((~rows["converged"]).sum()),
        }


def extensions(train, test, features):
    features, baseline = [name for name in features if name != "sector"], None
    options = {
        "neither": {},
        "sector slopes": {"varying_slopes": True},
        "year effect": {"year": "year"},
    }
    options["both"] = options["sector slopes"] | options["year effect"]
    for name, chosen in options.items():
        model = pdm.hierarchical_logit(train, features, preprocess="woe", **chosen)
        fit = pdm.fit(model, random_seed=1, progressbar=False)
        pds = fit.predict(test)["mean"]
        losses = -np.log(pds.where(test["default"] == 1, 1 - pds))
        baseline = losses if baseline is None else baseline
        yield {
            "extension": name,
            "Gini": pdm.validation.gini(test["default"], pds),
            "log loss": losses.mean(),
            "change, %": 100 * (losses - baseline).mean() / baseline.mean(),
            "its se": 100 * (losses - baseline).sem() / baseline.mean(),
            "converged": fit.converged,
        }


def main():
    scores = [row for agency in ("sp", "moodys") for row in rolling(agency)]
    write("rolling", pd.DataFrame(scores), page=PAGE)
    for name, *data in holdouts():
        if name == "Slovak firms":
            write("extensions", pd.DataFrame(extensions(*data)), page=PAGE)
