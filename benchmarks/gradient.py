"""The time of one log density with its gradient: against its floor, and by rows and years."""

import timeit
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import log_ndtr
from threadpoolctl import threadpool_limits

import pd_models as pdm
from benchmarks import machine_code
from benchmarks.common import portfolio, write
from benchmarks.problems import SEEDS, problems
from custom_steps.compiler.native import NativeFunction
from pd_models.sampling.compiled_model import CompiledModel

ROUNDS = 9


def microseconds(timers):
    """The timers take turns, so that a slow spell of the machine falls on all of them."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)]
    return 1e6 * pd.DataFrame(rounds).median()


def gradient_timer(model, calls, seed, taped=True):
    compiled, point = CompiledModel(model), model.initial_point()
    density = NativeFunction([model.logp()], model.value_vars, point, gradient=True, taped=taped)
    points = compiled.start + np.random.default_rng(seed).normal(0, 0.1, (calls, density.size))
    return lambda: timeit.timeit(partial(density.evaluate, points), number=1) / calls


def floor_timer(table, features, calls):
    """Two matrix-vector products and one exp; for yearly cohorts, log Φ of both signs."""
    if features is None:
        z = np.linspace(-3, -2, len(table))
        return lambda: timeit.timeit(lambda: log_ndtr(z) + log_ndtr(-z), number=calls) / calls
    x = np.asfortranarray(pd.get_dummies(table[features], drop_first=True), float)
    slopes = 0.1 / np.abs(x).max(axis=0)
    return lambda: timeit.timeit(lambda: np.exp(x @ slopes) @ x, number=calls) / calls


def against_the_floor(problem):
    def measure(seed):
        timers = {
            "pd-models, µs": gradient_timer(problem.ours(), 1000, seed),
            "plain PyMC, µs": gradient_timer(problem.theirs(True), 100, seed, taped=False),
            "NumPy floor, µs": floor_timer(problem.table, problem.features, 1000),
        }
        times = microseconds(timers)
        ours, plain, floor = times
        return {**times, "× plain PyMC": ours / plain, "× floor": ours / floor}

    return {"model": problem.title, **pd.DataFrame(map(measure, SEEDS)).median()}


def by_rows(seed):
    timers = {}
    for rows in (10**4, 10**5, 10**6):
        (table, names), calls = portfolio(rows, 10, 50, seed), 4 * 10**6 // rows
        timers[rows, "pd-models"] = gradient_timer(
            pdm.hierarchical_logit(table, names), calls, seed
        )
        timers[rows, "NumPy floor"] = floor_timer(table, names, calls)
    return pd.Series({key: 1000 * time / key[0] for key, time in microseconds(timers).items()})


def by_years():
    timers = {}
    for years in (25, 250, 2500):
        table = pd.DataFrame({"year": range(years), "obligors": 1000, "defaults": 10})
        timers[years] = gradient_timer(pdm.vasicek_ar1(table), 200, 1)
    for years, time in microseconds(timers).items():
        yield {"years": years, "gradient, µs a year": time / years}


def main():
    write("machine_code", machine_code.main())
    with threadpool_limits(1):
        write("gradient", pd.DataFrame(map(against_the_floor, problems())))
        table = pd.DataFrame(map(by_rows, SEEDS)).median().unstack(sort=False)
        table = table.add_suffix(", ns a row").rename("{:,}".format)
        write("gradient_by_rows", table.reset_index(names="rows"))
        write("years", pd.DataFrame(by_years()))
