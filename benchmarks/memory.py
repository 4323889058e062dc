"""Time and peak memory on large simulated portfolios, each job in a process of its own."""

import importlib
import json
import subprocess
import sys
import time

import pandas as pd

import pd_models as pdm
from benchmarks.common import ROOT, portfolio, write


def peak_megabytes():
    # Not getrusage, whose peak is inherited from the parent process.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1000


def alone(job, *arguments):
    """The job's figures and peak memory, from a process of its own."""
    called = json.dumps([job.__module__, job.__name__, *arguments])
    command = [sys.executable, "-m", "benchmarks.memory", called]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def fit_and_predict(rows):
    table, names = portfolio(rows, 10, 50)
    began = time.perf_counter()
    fit = pdm.fit(pdm.hierarchical_logit(table, names), "drhmc", random_seed=1, progressbar=False)
    fitted = time.perf_counter()
    fit.predict(table)
    times = {"build and fit, s": fitted - began, "predict, s": time.perf_counter() - fitted}
    return {"rows": f"{rows:,}", **times, "converged": fit.converged}


def large_loss():
    table, names = portfolio(100_000, 4, 7)
    model = pdm.hierarchical_logit(table.head(10_000), names)
    fit = pdm.fit(model, random_seed=1, progressbar=False)
    began = time.perf_counter()
    loss = pdm.risk.portfolio_loss(
        fit, 1.0, rows=table, by="sector", scenarios=10_000, random_seed=1, progressbar=False
    )
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "expected loss": loss.summary.loc["total", "expected_loss"]}


def main():
    alone(fit_and_predict, 60_000)  # so that nothing below compiles
    write("rows", pd.DataFrame([alone(fit_and_predict, 10_000_000)]))
    write("loss", pd.DataFrame([alone(large_loss)]))


if __name__ == "__main__":
    module, job, *arguments = json.loads(sys.argv[1])
    print(
        json.dumps(
            getattr(importlib.import_module(module), job)(*arguments)
            | {"peak MB": peak_megabytes()}
        )
    )
