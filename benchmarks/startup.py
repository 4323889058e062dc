"""From a new process to a default fit, beside plain PyMC under nutpie."""

import os
import shutil
import subprocess
import sys
import tempfile
import time

import pandas as pd

from benchmarks.common import ROOT, spread, write
from benchmarks.problems import problems

SEEDS, PLAIN = (1, 2), "plain PyMC"
READ = "import sys, pandas; table = pandas.read_csv('table.csv'); seed = int(sys.argv[1])\n"
OURS = "import pd_models as pdm; pdm.fit(pdm.{}, random_seed=seed, progressbar=False)"
BY_HAND = """import pymc, rivals
pymc.sample(model=rivals.{}, chains=4, cores=2, target_accept={}, random_seed=seed, quiet=True)"""


def scripts(problem):
    """Ours, and plain PyMC's in its faster form."""
    if problem.features is None:
        calls = "vasicek_ar1(table)", "one_factor(table, centred=True)"
    else:
        given = f"table, {problem.features}, {problem.sector!r}"
        calls = f"hierarchical_logit({given})", f"hierarchical({given}, centred=True)"
    return OURS.format(calls[0]), BY_HAND.format(calls[1], problem.target_accept)


def seconds(script, folder, seed=0):
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
    environment = os.environ | caches | {"PYTHONPATH": str(ROOT)}
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", script, str(seed)], cwd=folder, env=environment, check=True
    )
    return time.perf_counter() - began


def cold_and_warm(script, table, seed):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/table.csv")
        shutil.copy(ROOT / "benchmarks/rivals.py", folder)
        cold, warm = (seconds(READ + script, folder, seed) for _ in range(2))
        return {"cold": cold, "warm": warm, "imports": seconds("import pymc, arviz", folder)}


def compare(problem):
    sides = dict(zip(["pd-models", PLAIN], scripts(problem)))
    rounds = [
        {name: cold_and_warm(script, problem.table, seed) for name, script in sides.items()}
        for seed in SEEDS
    ]
    runs = {name: pd.DataFrame([done[name] for done in rounds]) for name in sides}
    imports = pd.concat(runs)["imports"].median()
    for name, run in runs.items():
        yield {
            "model": problem.title,
            "library": name,
            "cold, s": spread(run["cold"]),
            "ours over this": ""
            if name == "pd-models"
            else spread(runs["pd-models"]["cold"] / run["cold"]),
            "warm, s": spread(run["warm"]),
            "beyond the imports, s": spread(run["warm"] - imports),
        }


def main():
    write("startup", pd.DataFrame([row for problem in problems() for row in compare(problem)]))
