"""The gradient against its floor; growth with rows, years and dimension; and memory."""

import time
import timeit

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor
from scipy.special import expit
from threadpoolctl import threadpool_limits

import pd_models as pdm
from benchmarks import machine_code
from benchmarks.common import write
from benchmarks.speed import SEEDS, WALKS
from pd_models.inference.compiled_model import CompiledModel


def microseconds(call, number):
    return 1e6 * np.median(timeit.repeat(call, number=number, repeat=7)) / number


def gradient_time(model, number):
    compiled = CompiledModel(model)
    density, points = compiled.density(gradient=True), np.tile(compiled.start + 0.1, (number, 1))
    return microseconds(lambda: density.evaluate(points), 1) / number


def portfolio(rows, features, sectors, seed=1):
    rng = np.random.default_rng(seed)
    x, sector = rng.normal(size=(rows, features)), rng.integers(sectors, size=rows)
    logits = rng.normal(-4, 0.5, sectors)[sector] + x @ rng.normal(0, features**-0.5, features)
    table = pd.DataFrame(x, copy=False).add_prefix("x")
    names = list(table)
    return table.assign(sector=sector, default=rng.binomial(1, expit(logits))), names


def peak_megabytes():
    # Not getrusage, whose peak is inherited from the parent process.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1000


def alone(function, *arguments):
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def fit_and_predict(rows):
    table, names = portfolio(rows, 10, 50)
    began = time.perf_counter()
    fit = pdm.fit(pdm.hierarchical_logit(table, names), random_seed=1, progressbar=False)
    fitted = time.perf_counter()
    fit.predict(table)
    times = {"fit, s": fitted - began, "predict, s": time.perf_counter() - fitted}
    per_row = 1000 * gradient_time(fit.model, 2_000_000 // rows) / rows
    return {
        "rows": f"{rows:,}",
        "gradient, ns a row": per_row,
        **times,
        "peak MB": peak_megabytes(),
        "converged": fit.converged,
    }


def large_loss():
    table, names = portfolio(100_000, 4, 7)
    fit = pdm.fit(
        pdm.hierarchical_logit(table.head(10_000), names), random_seed=1, progressbar=False
    )
    began = time.perf_counter()
    pdm.risk.portfolio_loss(
        fit, 1.0, rows=table, by="sector", scenarios=10_000, random_seed=1, progressbar=False
    )
    return {
        "borrowers": "100,000",
        "scenarios": "10,000",
        "seconds": time.perf_counter() - began,
        "peak MB": peak_megabytes(),
    }


def against_the_floor():
    rows = []
    for seed in SEEDS:
        firms, names = pdm.datasets.simulate_portfolio(random_seed=seed), ["x1", "x2", "x3", "x4"]
        x, slopes = np.asfortranarray(firms[names]), np.full(4, 0.1)
        floor = microseconds(lambda x=x, slopes=slopes: np.exp(x @ slopes) @ x, 1000)
        ours = gradient_time(pdm.hierarchical_logit(firms, names), 1000)
        rows.append(
            {"value and gradient, µs": ours, "NumPy floor, µs": floor, "ratio": ours / floor}
        )
    return pd.DataFrame(rows).median().to_frame().T


def by_years():
    for years in (25, 250, 2500):
        table = pd.DataFrame({"year": range(years), "obligors": 1000, "defaults": 10})
        yield {
            "years": years,
            "gradient, µs a year": gradient_time(pdm.vasicek_ar1(table), 200) / years,
        }


def by_dimension():
    samplers = {"nuts": ("nuts", {}), "dr": ("dr", {})}
    samplers["two random walks"] = ("dr", {"proposals": WALKS["two random walks (DRAM)"]})
    for features in (1, 4, 12, 30):
        table, names = portfolio(2000, features, 1)
        model, row = pdm.logit(table, names), {"parameters": features + 1}
        for label, (sampler, options) in samplers.items():
            fits = [
                pdm.fit(model, sampler, random_seed=s, progressbar=False, **options) for s in SEEDS
            ]
            rates = pdm.compare_samplers(model, dict(enumerate(fits)))["ess_per_second"]
            row[f"{label}, ESS a second"] = rates.median()
        yield row


def main():
    write("machine_code", machine_code.main())
    with threadpool_limits(1):
        write("gradient", against_the_floor())
        write("years", pd.DataFrame(by_years()))
    write("dimension", pd.DataFrame(by_dimension()))
    write("rows", pd.DataFrame([alone(fit_and_predict, rows) for rows in (10**4, 10**5, 10**6)]))
    write("loss", pd.DataFrame([alone(large_loss)]))
