"""Effective draws a second, against hand-written PyMC. Time is the whole warm call."""

import time
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from matplotlib import pyplot

import pd_models as pdm
from benchmarks.common import RESULTS, write
from benchmarks.problems import PORTFOLIO, SEEDS, problems
from custom_steps import RandomWalk

SECONDS = 10
NUTPIE, METROPOLIS = "hand-written, nutpie", "hand-written, pm.Metropolis"
WALKS = {
    "two random walks (DRAM)": [RandomWalk(), RandomWalk(0.5)],
    "one random walk": [RandomWalk()],
}


def library(build, sampler, draws, seed, **options):
    return pdm.fit(
        build(), sampler, draws=draws, random_seed=seed, progressbar=False, **options
    ).idata


def by_hand(build, draws, seed, metropolis=False, **options):
    with build():
        options |= (
            {"step": pm.Metropolis(blocked=True), "tune": min(draws, 500)} if metropolis else {}
        )
        return pm.sample(
            draws,
            chains=4,
            random_seed=seed,
            quiet=True,
            compute_convergence_checks=False,
            **options,
        )


def measure(run, draws, seed, names):
    began = time.perf_counter()
    posterior = run(draws, seed).posterior
    seconds = time.perf_counter() - began
    flat = np.concatenate([posterior[name].values.reshape(4, draws, -1) for name in names], axis=-1)
    ess = az.ess({"x": flat})["x"].values
    mean, sd = flat.mean(axis=(0, 1)), flat.std(axis=(0, 1))
    return {
        "draws": draws,
        "seconds": seconds,
        "sampling": posterior.attrs["sampling_time"],
        "ess": ess.min(),
        "mean": mean,
        "error": sd / np.sqrt(ess),
    }


def long_runs(run, names, pilot):
    """One run a seed, each lengthened until it lasts long enough."""
    results, last = [], pilot
    for seed in SEEDS:
        while True:
            stretch = 1 if last["seconds"] >= SECONDS else 1.25 * SECONDS / last["seconds"]
            last = measure(run, int(last["draws"] * stretch), seed, names)
            if last["seconds"] >= SECONDS:
                break
        results.append(last)
    return results


def compare(problem):
    title, _, ours, theirs, names, target_accept, *_ = problem
    forms = {
        centred: partial(by_hand, partial(theirs, centred), target_accept=target_accept)
        for centred in (True, False)
    }
    # These pilots also fill the caches.
    pilots = {centred: measure(run, 1000, 0, names) for centred, run in forms.items()}
    centred = max(pilots, key=lambda form: pilots[form]["ess"])
    runs = {
        NUTPIE: forms[centred],
        METROPOLIS: partial(by_hand, partial(theirs, centred), metropolis=True),
    }
    runs |= {f'fit(sampler="{name}")': partial(library, ours, name) for name in ("nuts", "dr")}
    if title == PORTFOLIO:
        runs |= {
            f"fit, {name}": partial(library, ours, "dr", proposals=walk)
            for name, walk in WALKS.items()
        }

    results = {}
    for name, run in runs.items():
        if name == NUTPIE:
            pilot = pilots[centred]
        elif name == METROPOLIS:
            run(10, 0)
            pilot = {"draws": 500 if title == "Lending Club" else 1000, "seconds": SECONDS}
        else:
            run(10, 0)
            pilot = measure(run, 4000, 0, names)
        results[name] = long_runs(run, names, pilot)
    net = {
        name: np.median([r["ess"] / r["sampling"] for r in done]) for name, done in results.items()
    }
    rates = {
        name: np.median([r["ess"] / r["seconds"] for r in done]) for name, done in results.items()
    }
    reference = results['fit(sampler="nuts")'][0]
    for name, done in results.items():
        gaps = [
            np.abs(r["mean"] - reference["mean"]) / np.hypot(r["error"], reference["error"])
            for r in done
        ]
        form = f" ({'centred' if centred else 'non-centred'})" if name.startswith("hand") else ""
        yield {
            "model": title,
            "sampler": name + form,
            "seconds": np.median([r["seconds"] for r in done]),
            "ESS": np.median([r["ess"] for r in done]),
            "ESS a second": rates[name],
            "× nutpie": rates[name] / rates[NUTPIE],
            "× Metropolis": rates[name] / rates[METROPOLIS],
            "× nutpie, sampling alone": net[name] / net[NUTPIE],
            "largest z": np.max(gaps),
        }


def plot(table):
    groups = dict(list(table.groupby("model", sort=False)))
    rates = table["ESS a second"]
    heights = [len(rows) for rows in groups.values()]
    figure, panels = pyplot.subplots(
        len(groups), figsize=(8, 6), sharex=True, height_ratios=heights, layout="constrained"
    )
    for ax, (title, rows) in zip(panels, groups.items()):
        colours = ["C0" if name.startswith("fit") else "0.6" for name in rows["sampler"]]
        bars = ax.barh(rows["sampler"], rows["ESS a second"], color=colours, log=True)
        ax.bar_label(bars, [f" {ratio:.3g}×" for ratio in rows["× nutpie"]])
        ax.set(title=title, xlim=(rates.min() / 3, 6 * rates.max()))
        ax.invert_yaxis()
    panels[-1].set_xlabel("Smallest bulk ESS a second (labels: against hand-written nutpie)")
    figure.savefig(RESULTS / "speed.png", dpi=100)


def main():
    rows = []
    for problem in problems():
        rows.extend(compare(problem))
        write("speed", pd.DataFrame(rows))
    plot(pd.DataFrame(rows))
