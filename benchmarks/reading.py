"""``read_table`` against ``pandas.read_csv`` on clean files, each read in a process of its own."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pd_models as pdm
from benchmarks.common import write
from benchmarks.memory import alone, peak_megabytes

ROWS, REPEATS = 10**6, 3


def files(rows):
    """Name, table and ``to_csv`` options of each file. All have 20 columns."""
    rng = np.random.default_rng(1)
    ratios = pd.DataFrame(rng.normal(size=(rows, 20))).add_prefix("ratio_")
    rounded = ratios.round(4)
    loans = rounded.iloc[:, :13].mask(rng.random((rows, 13)) < 0.05)
    loans = loans.assign(
        loan=[f"L{i}" for i in range(rows)],
        account=[f"{i:09}" for i in rng.permutation(rows)],
        sector=rng.choice(["Retail", "Bäckerei", "Oil, gas", "Real estate"], rows),
        industry=rng.choice(["01.10", "41.20", "47.11"], rows),
        opened=np.datetime64("2010-01-01") + rng.integers(5000, size=rows),
        amount=rng.integers(10**6, size=rows),
        default=rng.binomial(1, 0.02, rows),
    )
    yield "ratios, 4 decimals", rounded, {}
    yield "ratios, 17 digits", ratios, {}
    yield "loans: text, codes, dates, gaps", loans, {}
    yield "loans, with decimal commas", loans, {"sep": ";", "decimal": ","}


def measure(ours, path, options):
    """Seconds, and how far the read raises the process's peak memory."""
    read, options = (pdm.read_table, {}) if ours else (pd.read_csv, options)
    before, began = peak_megabytes(), time.perf_counter()
    read(path, **options)
    return {"seconds": time.perf_counter() - began, "MB": peak_megabytes() - before}


def compare(path, options):
    runs = [alone(measure, ours, str(path), options) for ours in [True, False] * REPEATS]
    runs = pd.DataFrame(runs)[["seconds", "MB"]].to_numpy().reshape(REPEATS, 2, 2)
    (seconds, megabytes), (pandas_seconds, pandas_megabytes) = np.median(runs, axis=0)
    return {
        "file MB": path.stat().st_size / 1e6,
        "read_table, s": seconds,
        "pandas, s": pandas_seconds,
        "time ratio": seconds / pandas_seconds,
        "read_table, MB": megabytes,
        "pandas, MB": pandas_megabytes,
        "memory ratio": megabytes / pandas_megabytes,
    }


def main():
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, table, options in files(ROWS):
            table.to_csv(path, index=False, **options)
            results.append({"a million rows by 20 columns": name, **compare(path, options)})
    write("reading", pd.DataFrame(results))
