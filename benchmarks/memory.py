"""Peak memory and time on large simulated portfolios, each in a process of its own."""

import time

import pandas as pd
from loky import ProcessPoolExecutor

import pd_models as pdm
from benchmarks.common import portfolio, write


def peak_megabytes():
    # Not getrusage, whose peak is inherited from the parent process.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1000


def alone(function, *arguments):
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def fit_and_predict(rows):
    table, names = portfolio(rows, 10, 50)
    began = time.perf_counter()
    fit = pdm.fit(pdm.hierarchical_logit(table, names), random_seed=1, progressbar=False)
    fitted = time.perf_counter()
    fit.predict(table)
    times = {"fit, s": fitted - began, "predict, s": time.perf_counter() - fitted}
    return {"rows": f"{rows:,}", **times, "peak MB": peak_megabytes(), "converged": fit.converged}


def large_loss():
    table, names = portfolio(100_000, 4, 7)
    fit = pdm.fit(
        pdm.hierarchical_logit(table.head(10_000), names), random_seed=1, progressbar=False
    )
    began = time.perf_counter()
    pdm.risk.portfolio_loss(
        fit, 1.0, rows=table, by="sector", scenarios=10_000, random_seed=1, progressbar=False
    )
    return {
        "borrowers": "100,000",
        "scenarios": "10,000",
        "seconds": time.perf_counter() - began,
        "peak MB": peak_megabytes(),
    }


def main():
    alone(fit_and_predict, 10**4)  # fills the cache, so that no row below counts compilation
    write("rows", pd.DataFrame([alone(fit_and_predict, rows) for rows in (10**4, 10**5, 10**6)]))
    write("loss", pd.DataFrame([alone(large_loss)]))
