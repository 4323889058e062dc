"""``sampler="drhmc"`` against ``fit``'s NUTS, on one compiled density and with tuning included."""

from dataclasses import replace
from functools import partial
from unittest import mock

import pandas as pd

import pd_models as pdm
from benchmarks.common import portfolio, spread, write
from benchmarks.problems import problems
from pd_models.sampling import fitting, hamiltonian

SEEDS = range(1, 6)
ONE_STAGE = replace(hamiltonian.HAMILTONIAN, sample=partial(hamiltonian.sample, stages=1))


def run(model, sampler, seed, **options):
    with mock.patch.dict(fitting.RUNNERS, {"one stage": ONE_STAGE}):
        return pdm.fit(model, sampler, random_seed=seed, progressbar=False, **options)


def models():
    firms, loans, cohorts = ((problem.title, problem.ours()) for problem in problems())
    yield from (firms, loans)
    for features in (9, 39):
        yield (
            f"Simulated logit, {features + 1} parameters",
            pdm.logit(*portfolio(2000, features, 1)),
        )
    yield cohorts
    yield "`rating_vasicek`", pdm.rating_vasicek(pdm.datasets.agency_cohorts("sp"))
    for form in ("logistic", "piecewise", "boxcox"):
        yield f"`pd_curve`, {form}", pdm.pd_curve(pdm.datasets.sp_grades(year=2011), form)


def rates(fit):
    ess = fit.summary()[["ess_bulk", "ess_tail"]].min().set_axis(["bulk", "tails"])
    seconds = fit.idata.posterior.attrs["sampling_time"]
    gradients = float(fit.idata.sample_stats["n_steps"].sum())
    by_cost = (ess / seconds).add_suffix(", a second"), (ess / gradients).add_suffix(", a gradient")
    return pd.concat(by_cost)


def median_and_range(values):
    return f"{values.median():.1f} ({spread(values)})"


def compare(title, model):
    samplers = ["nuts", "drhmc", "one stage"]
    for sampler in samplers:
        run(model, sampler, 0, draws=10)
    rounds = [{sampler: run(model, sampler, seed) for sampler in samplers} for seed in SEEDS]
    nuts = pd.DataFrame([rates(fits["nuts"]) for fits in rounds])
    for sampler in samplers[1:]:
        ratios = pd.DataFrame([rates(fits[sampler]) for fits in rounds]) / nuts
        yield {
            "model": title,
            "stages": 1 if sampler == "one stage" else 5,
            **ratios.iloc[:, :2].apply(median_and_range),
            **ratios.iloc[:, 2:].median().round(1),
            "converged": f"{sum(fits[sampler].converged for fits in rounds)} of {len(rounds)}",
        }


def main():
    write("hamiltonian", pd.DataFrame(row for item in models() for row in compare(*item)))
