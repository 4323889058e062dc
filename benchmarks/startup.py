"""From a new process to a default fit of the paper-sized portfolio, against Bambi."""

import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

import pd_models as pdm
from benchmarks.common import write

READ = "import sys, pandas; table = pandas.read_csv('firms.csv'); seed = int(sys.argv[1])\n"
CHECK = "\nimport arviz; print(max(float(r.max()) for r in arviz.rhat(idata).data_vars.values()))"
SCRIPTS = {
    "pd-models": """import pd_models as pdm
model = pdm.hierarchical_logit(table, ['x1', 'x2', 'x3', 'x4'])
idata = pdm.fit(model, random_seed=seed, progressbar=False).idata""",
    "Bambi": """import bambi
model = bambi.Model('default ~ x1 + x2 + x3 + x4 + (1|sector)', table, family='bernoulli')
idata = model.fit(chains=4, inference_method='nutpie', random_seed=seed, progressbar=False)""",
}


def cold_and_warm(script, seed):
    with tempfile.TemporaryDirectory() as folder:
        pdm.datasets.simulate_portfolio(random_seed=1).to_csv(f"{folder}/firms.csv")
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
        command, result = [sys.executable, "-c", READ + script + CHECK, str(seed)], {}
        for state in ("cold, s", "warm, s"):
            began = time.perf_counter()
            printed = subprocess.check_output(
                command, cwd=folder, env=os.environ | caches, text=True
            )
            result[state] = time.perf_counter() - began
    return result | {"R-hat": float(printed.split()[-1])}


def main():
    runs = [{"library": name, **cold_and_warm(script, 1)} for name, script in SCRIPTS.items()]
    write("startup", pd.DataFrame(runs), digits=4)
