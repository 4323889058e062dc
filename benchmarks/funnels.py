"""Two funnels with known tails: drhmc, one stage of it, nutpie and walnutpie, for equal times."""

import ctypes
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy import integrate, stats

from benchmarks.common import write
from benchmarks.hamiltonian import run
from benchmarks.problems import SEEDS
from custom_steps.adaptation import Geometry
from pd_models.sampling import nuts
from pd_models.sampling.compiled_model import CompiledModel

# Rubin, "Estimation in parallel randomized experiments".
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
DRAWS = 2000


def funnel():
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 3) / 2), shape=9)
    return model


def schools():
    with pm.Model() as model:
        tau = pm.HalfCauchy("tau", 5)
        pm.Deterministic("v", pm.math.log(tau))
        theta = pm.Normal("theta", pm.Normal("mu", 0, 5), tau, shape=8)
        pm.Normal("effects", theta, ERRORS, observed=EFFECTS)
    return model


def schools_tail():
    """P(log tau < −1), with the effects and their mean integrated out."""

    def density(tau):
        covariance = np.diag(ERRORS**2 + tau**2) + 25
        return stats.halfcauchy.pdf(tau, scale=5) * stats.multivariate_normal.pdf(
            EFFECTS, cov=covariance
        )

    below, above = (
        integrate.quad(density, *ends, epsabs=0)[0] for ends in [(0, np.exp(-1)), (np.exp(-1), 500)]
    )
    return below / (below + above)


class Case(NamedTuple):
    build: Callable  # the first coordinate that is sampled is v
    bound: float
    exact: float

    def neck(self, posterior):
        return posterior["v"].values < self.bound


CASES = {
    "Neal's funnel, P(v < −5)": Case(funnel, -5, stats.norm.cdf(-5 / 3)),
    "Centred eight schools, P(log τ < −1)": Case(schools, -1, schools_tail()),
}


def by_fit(sampler, **options):
    def sample(model, draws, seed):
        posterior = run(model, sampler, seed, draws=draws, **options).idata.posterior
        return posterior["v"].values, posterior.attrs["sampling_time"]

    return sample


def by_walnuts(model, draws, seed):
    """On the same compiled density, with finer steps and longer paths than its defaults allow."""
    import walnutpie

    density = CompiledModel(model).density(gradient=True)
    plain = Geometry(np.zeros(density.size), np.ones(density.size))
    held = nuts._as_compiled_model(density, plain, None)
    callback = walnutpie.logp_cfunc_type(held.compiled_logp_func.address)
    lengths = {"min_warmup_iter": 1000, "min_sampling_iter": draws, "max_sampling_iter": draws}
    began = time.perf_counter()
    chains = walnutpie.walnuts_pyfunc(
        (callback, ctypes.c_void_p(held.user_data.ctypes.data)),
        num_params=density.size,
        seed=seed,
        max_step_halvings=10,
        max_trajectory_doublings=8,
        **lengths,
    )
    return np.array([np.asarray(chain)[:, 0] for chain in chains]), time.perf_counter() - began


RIVALS = {
    "drhmc, one stage": by_fit("one stage"),
    "nutpie": by_fit("nuts", target_accept=0.95),
    "walnutpie": by_walnuts,
}


def compare(title, case):
    model, runs = case.build(), {name: [] for name in ["drhmc", *RIVALS]}
    for seed in SEEDS:
        runs["drhmc"].append(by_fit("drhmc")(model, DRAWS, seed))
        for name, sample in RIVALS.items():
            pilot = sample(model, DRAWS, seed)[1]
            runs[name].append(sample(model, int(DRAWS * runs["drhmc"][-1][1] / pilot), seed))
    for name, done in runs.items():
        tails = [np.mean(v < case.bound) for v, _ in done]
        yield {
            "target": title,
            "exact": f"{case.exact:.4f}",
            "sampler": name,
            "three runs": ", ".join(f"{tail:.4f}" for tail in tails),
            "seconds": np.median([seconds for _, seconds in done]),
        }


def main():
    write("funnels", pd.DataFrame(row for item in CASES.items() for row in compare(*item)), 2)
