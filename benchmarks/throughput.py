"""The bootstrap, and a batch of segments, each against a plain loop."""

import time

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import roc_auc_score

import pd_models as pdm
from benchmarks import rivals
from benchmarks.common import write
from benchmarks.speed import by_hand


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def bootstrap():
    firms, rng = pdm.datasets.simulate_scorecard(random_seed=1), np.random.default_rng(1)
    y, score = firms["default"].to_numpy(), firms["true_pd"].to_numpy()

    def loop():
        for _ in range(10_000):
            rows = rng.integers(len(y), size=len(y))
            roc_auc_score(y[rows], score[rows])
            stats.ks_2samp(score[rows][y[rows] == 1], score[rows][y[rows] == 0], method="asymp")

    ours = np.median([seconds(lambda: pdm.validation.bootstrap(y, score)) for _ in range(3)])
    return "Bootstrap of Gini and KS: 10,000 resamples of 1,327 rows", ours, seconds(loop)


def batch(timed_by_hand=5):
    """The loop costs the same for each segment, so a sample of it is timed and scaled."""
    rng, segments = np.random.default_rng(1), {}
    for i in range(100):
        sizes = rng.integers(200, 2000, rng.integers(15, 26))
        pds = pdm.VasicekDistribution(rng.uniform(0.005, 0.05), 0.1).ppf(rng.random(len(sizes)))
        counts = {
            "year": range(len(sizes)),
            "obligors": sizes,
            "defaults": rng.binomial(sizes, pds),
        }
        segments[i] = pd.DataFrame(counts)

    def by_loop(tables):
        for table in tables:
            by_hand(
                lambda t=table: rivals.one_factor(t, False, persistent=False),
                1000,
                1,
                target_accept=0.95,
            )

    tables = list(segments.values())
    by_loop(tables[:1])
    pdm.fit(pdm.vasicek(tables[0]), progressbar=False)
    ours = seconds(lambda: pdm.fit_many(pdm.vasicek, segments, random_seed=1, progressbar=False))
    loop = seconds(lambda: by_loop(tables[1 : 1 + timed_by_hand])) * 100 / timed_by_hand
    return (
        f"Model II on 100 simulated segments (the loop is scaled from {timed_by_hand})",
        ours,
        loop,
    )


def main():
    table = pd.DataFrame([bootstrap(), batch()], columns=["task", "pd-models, s", "plain loop, s"])
    write("throughput", table.assign(ratio=table["plain loop, s"] / table["pd-models, s"]))
