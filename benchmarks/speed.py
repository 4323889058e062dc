"""Effective draws a second, against plain PyMC, at equal draws and with the sides taking turns."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import pd_models as pdm
from benchmarks.common import spread, write
from benchmarks.gradient import gradient_timer
from benchmarks.problems import problems

DRAWS, SEEDS = (1000, 5000), (1, 2)
PLAIN = "plain PyMC"
FIELDS = ["seconds", "whole", "sampling", "mean", "error"]


def library(build, sampler, draws, seed, **options):
    return pdm.fit(
        build(), sampler, draws=draws, random_seed=seed, progressbar=False, **options
    ).idata


def by_hand(build, draws, seed, **options):
    options |= {"chains": 4, "cores": 2, "quiet": True, "compute_convergence_checks": False}
    return pm.sample(draws, model=build(), random_seed=seed, **options)


def measure(run, draws, seed, names):
    began = time.perf_counter()
    posterior = run(draws, seed).posterior
    seconds = time.perf_counter() - began
    flat = np.concatenate([posterior[name].values.reshape(4, draws, -1) for name in names], axis=-1)
    ess = az.ess({"x": flat})["x"].values
    mean, sd = flat.mean(axis=(0, 1)), flat.std(axis=(0, 1))
    rates = ess.min() / seconds, ess.min() / posterior.attrs["sampling_time"]
    return pd.Series([seconds, *rates, mean, sd / np.sqrt(ess)], FIELDS)


def best_plain_form(problem):
    """Centred or not, whichever is faster. These pilots also fill the caches."""
    forms = [
        partial(by_hand, partial(problem.theirs, centred), target_accept=problem.target_accept)
        for centred in (True, False)
    ]
    return max(forms, key=lambda run: measure(run, 1000, 0, problem.parameters)["sampling"])


def compare(problem):
    runs = {name: partial(library, problem.ours, name) for name in ("nuts", "drhmc", "dr")}
    for run in runs.values():
        run(10, 0)
    runs[PLAIN] = best_plain_form(problem)
    for draws in DRAWS:
        rounds = [
            {name: measure(run, draws, seed, problem.parameters) for name, run in runs.items()}
            for seed in SEEDS
        ]
        plain = pd.DataFrame([done[PLAIN] for done in rounds])
        for name in list(runs)[:-1]:
            ours = pd.DataFrame([done[name] for done in rounds])
            errors = np.hypot(np.stack(ours["error"]), np.stack(plain["error"]))
            yield {
                "model": problem.title,
                "draws": f"{draws:,}",
                "sampler": name,
                "seconds": ours["seconds"].median(),
                f"{PLAIN}, s": plain["seconds"].median(),
                f"ESS a second, × {PLAIN}": spread(ours["whole"] / plain["whole"]),
                "sampling alone": spread(ours["sampling"] / plain["sampling"]),
                "largest z": np.max(np.abs(np.stack(ours["mean"] - plain["mean"])) / errors),
            }


def gradient_under_load(problem):
    """What a gradient costs alone, beside a second thread, and inside the sampler."""
    model = problem.ours()
    timers = [gradient_timer(model, 10_000, seed) for seed in (1, 2)]

    def under_nuts(cores, seed):
        idata = library(lambda: model, "nuts", 5000, seed, cores=cores, tune=200)
        steps = float(idata.sample_stats["n_steps"].sum()) * 5200 / 5000
        return cores * idata.posterior.attrs["sampling_time"] / steps

    with ThreadPoolExecutor(2) as pool:
        rounds = [
            {
                "alone": timers[0](),
                "two at once": np.mean(list(pool.map(lambda timer: timer(), timers))),
                "NUTS, one core": under_nuts(1, seed),
                "NUTS, two cores": under_nuts(2, seed),
            }
            for seed in SEEDS
        ]
    return {"µs a gradient": problem.title, **(1e6 * pd.DataFrame(rounds)).apply(spread)}


def main():
    write("under_load", pd.DataFrame(map(gradient_under_load, problems())))
    write("speed", pd.DataFrame(row for problem in problems() for row in compare(problem)))
