"""Where delayed rejection falls behind NUTS as parameters are added."""

import pandas as pd

import pd_models as pdm
from benchmarks.common import portfolio, write
from benchmarks.problems import SEEDS
from custom_steps import RandomWalk

DRAM = "two random walks (DRAM)"
SAMPLERS = {
    "nuts": ("nuts", None),
    "dr": ("dr", None),
    DRAM: ("dr", [RandomWalk(), RandomWalk(0.5)]),
}


def rates(features):
    table, names = portfolio(2000, features, 1)
    model, row = pdm.logit(table, names), {}
    for label, (sampler, proposals) in SAMPLERS.items():
        options = {"draws": 2000, "proposals": proposals, "progressbar": False}
        fits = {seed: pdm.fit(model, sampler, random_seed=seed, **options) for seed in SEEDS}
        row[label] = pdm.compare_samplers(model, fits)["ess_per_second"].median()
    ratios = {f"{label}, × nuts": row[label] / row["nuts"] for label in ("dr", DRAM)}
    return {"parameters": features + 1, "nuts, ESS a second": row["nuts"], **ratios}


def main():
    write("dimension", pd.DataFrame(map(rates, (1, 4, 9, 19, 39))))
