"""Effective draws a second, against hand-written PyMC. Time is the whole warm call."""

import time
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from matplotlib import pyplot

import pd_models as pdm
from benchmarks import rivals
from benchmarks.common import RESULTS, write
from custom_steps import RandomWalk
from pd_models.demo import FEATURES

SECONDS, SEEDS = 10, (1, 2, 3)
NUTPIE, METROPOLIS = "hand-written, nutpie", "hand-written, pm.Metropolis"
WALKS = {
    "two random walks (DRAM)": [RandomWalk(), RandomWalk(0.5)],
    "one random walk": [RandomWalk()],
}


def problems():
    """Name, our factory, the rival's by form, the parameters, and the rival's target_accept."""
    firms, loans = pdm.datasets.simulate_portfolio(random_seed=1), pdm.datasets.lending_club()
    names = ["alpha_std", "beta_std", "mu_alpha_std", "sigma2_alpha"]
    for title, arguments in {
        "Simulated paper-sized portfolio": (firms, ["x1", "x2", "x3", "x4"], "sector"),
        "Lending Club": (
            loans,
            [*(name for name in FEATURES if name != "term"), "term"],
            "addr_state",
        ),
    }.items():
        ours = partial(pdm.hierarchical_logit, *arguments)
        yield title, ours, partial(rivals.hierarchical, *arguments), names, 0.8
    cohorts = pdm.datasets.agency_cohorts("sp", rating="BB")
    ours, theirs = partial(pdm.vasicek_ar1, cohorts), partial(rivals.one_factor, cohorts)
    yield "Model III", ours, theirs, ["pd", "rho", "tau", "factor"], 0.95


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


def compare(title, ours, theirs, names, target_accept):
    forms = {
        centred: partial(by_hand, partial(theirs, centred), target_accept=target_accept)
        for centred in (True, False)
    }
    pilots = {
        centred: measure(run, 1000, 0, names) for centred, run in forms.items()
    }  # also warms up
    centred = max(pilots, key=lambda form: pilots[form]["ess"])
    runs = {
        NUTPIE: forms[centred],
        METROPOLIS: partial(by_hand, partial(theirs, centred), metropolis=True),
    }
    runs |= {f'fit(sampler="{name}")': partial(library, ours, name) for name in ("nuts", "dr")}
    if title.startswith("Simulated"):
        runs |= {
            f"fit, {name}": partial(library, ours, "dr", proposals=walk)
            for name, walk in WALKS.items()
        }

    if title == "Lending Club":  # there a converged Metropolis run takes many minutes
        del runs[METROPOLIS]

    results = {}
    for name, run in runs.items():
        if name == NUTPIE:
            pilot = pilots[centred]
        elif name == METROPOLIS:
            run(10, 0)
            pilot = {"draws": 1000, "seconds": SECONDS}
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
            "× Metropolis": rates[name] / rates.get(METROPOLIS, np.nan),
            "× nutpie, sampling alone": net[name] / net[NUTPIE],
            "largest z": np.max(gaps),
        }


def plot(table):
    groups = dict(list(table.groupby("model", sort=False)))
    heights = [len(rows) for rows in groups.values()]
    figure, panels = pyplot.subplots(
        len(groups), figsize=(8, 6), sharex=True, height_ratios=heights, layout="constrained"
    )
    for ax, (title, rows) in zip(panels, groups.items()):
        colours = ["C0" if name.startswith("fit") else "0.6" for name in rows["sampler"]]
        bars = ax.barh(rows["sampler"], rows["ESS a second"], color=colours, log=True)
        ax.bar_label(bars, [f" {ratio:.3g}×" for ratio in rows["× nutpie"]])
        ax.set(title=title, xlim=(0.1, 4 * table["ESS a second"].max()))
        ax.invert_yaxis()
    panels[-1].set_xlabel("Smallest bulk ESS a second (labels: against hand-written nutpie)")
    figure.savefig(RESULTS / "speed.png", dpi=100)


def main():
    rows = []
    for problem in problems():
        rows.extend(compare(*problem))
        write("speed", pd.DataFrame(rows))
    plot(pd.DataFrame(rows))
