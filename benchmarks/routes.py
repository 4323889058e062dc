"""The route that ``fit`` chooses, against the same fit held to the tape and to compiled code."""

import math
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import nullcontext
from os import environ
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm

import pd_models as pdm
from benchmarks.common import ROOT, spread, write
from benchmarks.funnels import schools
from custom_steps.compiler import native

BREAK_EVEN = {"tape": math.inf, "compiled": 0}
SEEDS = (1, 2)
WHEN = "first run", "later run", "refit"


def regression(rows=400, features=30):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, features))
    with pm.Model() as model:
        mean = x @ pm.Normal("slopes", shape=features)
        pm.Normal("y", mean, pm.HalfNormal("noise"), observed=rng.normal(x[:, 0]))
    return model


def poisson(rows=1200, branches=20):
    rng = np.random.default_rng(0)
    branch, x = rng.integers(branches, size=rows), rng.normal(size=rows)
    counts = rng.poisson(np.exp(0.3 * x + rng.normal(0, 0.3, branches)[branch]))
    with pm.Model() as model:
        effects = pm.HalfNormal("spread") * pm.Normal("effects", shape=branches)
        rate = pm.math.exp(pm.Normal("level") + pm.Normal("slope") * x + effects[branch])
        pm.Poisson("y", rate, observed=counts)
    return model


def grades():
    return pdm.rating_vasicek(pdm.datasets.agency_cohorts("sp"))


MODELS = {
    "Regression, 400 rows by 30": regression,
    "Poisson, 1,200 rows in 20 branches": poisson,
    "Centred eight schools": schools,
    "`rating_vasicek`": grades,
}
REGRESSION, POISSON, SCHOOLS, GRADES = MODELS
FITS = [
    (REGRESSION, "drhmc", 250),
    (REGRESSION, "nuts", 1000),
    (REGRESSION, "nuts", 10_000),
    (POISSON, "drhmc", 1000),
    (POISSON, "nuts", 1000),
    (POISSON, "dr", 1000),
    (POISSON, "drhmc", 10_000),
    (SCHOOLS, "nuts", 10_000),
    (GRADES, "nuts", 1000),
]


def fit_in_turn(case, route, seed, times):
    """Prints the route, and the time of day at which each fit ended."""
    title, sampler, draws = FITS[case]
    held = mock.patch.object(native, "break_even", return_value=BREAK_EVEN.get(route))
    warnings.simplefilter("ignore", pdm.ConvergenceWarning)
    model, ends = MODELS[title](), []
    with held if route in BREAK_EVEN else nullcontext():
        for _ in range(times):
            fit = pdm.fit(model, sampler, draws=draws, random_seed=seed, progressbar=False)
            ends.append(time.time())
    print(fit.idata.posterior.attrs["route"], *ends)


def in_a_new_process(code, cache):
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    command = [sys.executable, "-c", f"from benchmarks.routes import *; {code}"]
    return subprocess.check_output(command, cwd=ROOT, env=environ | flags, text=True)


def measure(case, route, seed, used_cache):
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        cache = shutil.copytree(used_cache, Path(folder, "cache"))
        for times in (1, 2):
            began = time.time()
            taken, *ends = in_a_new_process(f"fit_in_turn{case, route, seed, times}", cache).split()
            seconds += np.diff([began, *map(float, ends)]).tolist()
    return {"taken": taken, **dict(zip(WHEN, seconds))}


def compare(case, used_cache):
    runs = {route: [] for route in ["chosen", *BREAK_EVEN]}
    for seed in SEEDS:
        for route, done in runs.items():
            done.append(measure(case, route, seed, used_cache))
    chosen, tape, compiled = map(pd.DataFrame, runs.values())
    title, sampler, draws = FITS[case]
    row = {"model": title, "sampler": sampler, "draws": f"{draws:,}"}
    row["chosen"] = " or ".join(chosen["taken"].unique())
    row["first run, s"] = f"{tape[WHEN[0]].mean():.1f} / {compiled[WHEN[0]].mean():.1f}"
    row["refit, s"] = f"{tape['refit'].mean():.1f} / {compiled['refit'].mean():.1f}"
    for when in WHEN:
        row[when] = spread(chosen[when] / np.minimum(tape[when], compiled[when]))
    return row


def warm_up():
    """Compiles what all models share, and no model's own code."""
    warnings.simplefilter("ignore", pdm.ConvergenceWarning)
    for sampler in ("nuts", "drhmc", "dr"):
        pdm.fit(grades(), sampler, draws=4, tune=10, progressbar=False)


def main():
    with tempfile.TemporaryDirectory() as used_cache:
        in_a_new_process("warm_up()", used_cache)
        write("routes", pd.DataFrame(compare(case, used_cache) for case in range(len(FITS))))
