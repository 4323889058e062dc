"""From a new process to a default fit, against Bambi, or plain PyMC where Bambi lacks the model."""

import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

from benchmarks.common import ROOT, write
from benchmarks.problems import SEEDS, problems

PATIENCE = 200  # seconds, after which a run is stopped and counts as the slowest
READ = "import sys, pandas; table = pandas.read_csv('table.csv'); seed = int(sys.argv[1])\n"
CHECK = "\nimport arviz; print(max(float(r.max()) for r in arviz.rhat(idata).data_vars.values()))"
OURS = """import pd_models as pdm
idata = pdm.fit(pdm.{}, random_seed=seed, progressbar=False).idata"""
BAMBI = """import bambi
model = bambi.Model('default ~ {} + (1|{})', table, family='bernoulli')
idata = model.fit(chains=4, inference_method='nutpie', random_seed=seed, progressbar=False)"""
BY_HAND = """import pymc; from benchmarks.rivals import one_factor
with one_factor(table, centred=True):
    idata = pymc.sample(chains=4, target_accept=0.95, random_seed=seed, quiet=True)"""


def scripts(problem):
    if problem.features is None:
        return {"pd-models": OURS.format("vasicek_ar1(table)"), "hand-written": BY_HAND}
    return {
        "pd-models": OURS.format(
            f"hierarchical_logit(table, {problem.features}, {problem.sector!r})"
        ),
        "Bambi": BAMBI.format(" + ".join(problem.features), problem.sector),
    }


def cold_and_warm(script, table, seed):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/table.csv")
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
        environment = os.environ | caches | {"PYTHONPATH": str(ROOT)}
        command, result = [sys.executable, "-c", READ + script + CHECK, str(seed)], {}
        for state in ("cold, s", "warm, s"):
            began = time.perf_counter()
            try:
                printed = subprocess.check_output(
                    command, cwd=folder, env=environment, text=True, timeout=PATIENCE
                )
            except subprocess.TimeoutExpired:
                print(f"Stopped after {PATIENCE} s, with seed {seed}:\n{script}")
                printed = "nan"
            result[state] = time.perf_counter() - began
    return result | {"largest R-hat": float(printed.split()[-1])}


def main():
    runs = pd.DataFrame(
        {"model": problem.title, "library": name, **cold_and_warm(script, problem.table, seed)}
        for problem in problems()
        for seed in SEEDS
        for name, script in scripts(problem).items()
    )
    summaries = {"cold, s": "median", "warm, s": "median", "largest R-hat": "max"}
    table = runs.groupby(["model", "library"], sort=False).agg(summaries).reset_index()
    write("startup", table.round({"cold, s": 1, "warm, s": 1}), digits=4)
