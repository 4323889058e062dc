"""Two funnels with known tails: drhmc, one stage of it, nutpie and walnutpie, for equal times."""

import ctypes
import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple
from unittest import mock

import numba
import numpy as np
import pandas as pd
import pymc as pm
from numba import types
from scipy import integrate, stats

from benchmarks.common import write
from benchmarks.hamiltonian import run
from benchmarks.problems import SEEDS
from custom_steps.compiler import native
from custom_steps.compiler.pointers import call_native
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


@cache
def log_density_callback():
    doubles = types.CPointer(types.float64)

    @numba.cfunc(types.int32(types.uint64, doubles, doubles, doubles, types.voidptr))
    def callback(size, x, gradient, value, table):
        n = np.int64(size)
        out = np.empty(n + 1)
        call_native(numba.carray(table, 1, np.int64), numba.carray(x, n), out)
        finite = np.isfinite(out.sum())
        value[0] = out[0] if finite else -np.inf
        for i in range(n):
            gradient[i] = out[i + 1] if finite else 0.0
        return 0

    return callback


def by_walnuts(model, draws, seed):
    """On the same compiled density, with finer steps and longer paths than its defaults allow."""
    import walnutpie

    density = CompiledModel(model).density(gradient=True)
    density.expect(np.inf)
    callback = walnutpie.logp_cfunc_type(log_density_callback().address)
    lengths = {"min_warmup_iter": 1000, "min_sampling_iter": draws, "max_sampling_iter": draws}
    began = time.perf_counter()
    chains = walnutpie.walnuts_pyfunc(
        (callback, ctypes.c_void_p(density.table.ctypes.data)),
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
            draws = DRAWS
            for _ in range(3):  # each run's time sets the next one's length
                done = sample(model, draws, seed)
                draws = max(int(draws * runs["drhmc"][-1][1] / done[1]), 100)
            runs[name].append(done)
    for name, done in runs.items():
        tails = [np.mean(v < case.bound) for v, _ in done]
        yield {
            "target": title,
            "exact": f"{case.exact:.4f}",
            "sampler": name,
            "three runs": ", ".join(f"{tail:.4f}" for tail in tails),
            "seconds": np.median([seconds for _, seconds in done]),
        }


@mock.patch.object(native, "break_even", mock.Mock(return_value=0))  # compiled code for all
def main():
    write("funnels", pd.DataFrame(row for item in CASES.items() for row in compare(*item)), 2)
